"""Reads an *equation*: one rule or reaction, such as `A + B -> 2 C @ 0.5`."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import popsim
from popsim import OptionError

from .spelling import Spellings, visible

# An arrow. Group 1 matches if it goes both ways.
_ARROW = re.compile(r"(<-+>|<=+>|[⇌⇄↔⟷])|-+>|=+>|[→⟶⇒]")
# A term such as A, 2A, 2 A or 2*A. The groups are the number of copies and the name.
_TERM = re.compile(r"(?:(\d+)(?:\s*\*\s*|\s+|(?=[^\W\d]|\ue000)))?([^\s*@,<>]+)")
# A name in quotes. The groups are the number of copies, the quotation mark and the name. A mark that follows
# a name opens nothing: it is a prime, as in A' or 1'.
_QUOTED = re.compile(r"(?:^|(?<=[\s+,(>→⟶⇒⇌⇄↔⟷*]))(\d*(?!')|)(['\"`])(.+?)\2(?=$|[\s+,)@<=→⟶⇒⇌⇄↔⟷-])")
_STAND_IN = "\ue000"  # a character with no meaning, which is followed by the number of a quoted name
NOTHING = ("0", "∅", "Ø", "ø", "⌀")  # the ways to write an empty side
_MOST_COPIES = 10_000


class Equation(NamedTuple):
    """A rule or a reaction, taken apart. Each side has a state's name once for each copy."""

    left: tuple[str, ...]
    right: tuple[str, ...]
    reversible: bool
    numbers: list[str]  # after the @, as written


@contextmanager
def blamed(option: str, index: int, text: object) -> Iterator[None]:
    """Inside, a ValueError is about this entry of the option's list."""
    try:
        yield
    except ValueError as error:
        raise OptionError((option, index), f"in {text!r}: {error}") from None


def listed(texts: str | Sequence[str], option: str) -> Sequence[str]:
    """The equations of an option, which is a list of them or a text with one in each line."""
    lines = [line for line in texts.splitlines() if line.strip()] if isinstance(texts, str) else texts
    if not lines:
        raise OptionError(option, "expected at least one, such as A + B -> B + B")
    return lines


def parse(text: str, mentioned: set[str], spellings: Spellings) -> Equation:
    """Read one equation. A side may be empty, and a name in quotes or backticks may hold any character.

    `mentioned` has the names of states that the rest of the scenario uses.
    """
    quoted: dict[str, str] = {}  # the names in quotes, by the placeholders that stand in for them

    def stand_in(match: re.Match[str]) -> str:
        copies, _, name = match.groups()
        if match[0].removeprefix(copies) in mentioned:  # the quotes are part of the state's name
            return match[0]
        placeholder = f"{_STAND_IN}{len(quoted)}"
        quoted[placeholder] = name
        return copies + placeholder

    def states_of(side: str) -> tuple[str, ...]:
        return tuple(spellings.settled(quoted.get(name, name)) for name in _side(side.strip(), mentioned))

    body, at_sign, after_at = _QUOTED.sub(stand_in, visible(text)).partition("@")
    arrows = list(_ARROW.finditer(body))
    if len(arrows) != 1:
        hint = "" if arrows or "+" in body else "; between [ and ], a rule with commas needs quotes"
        raise ValueError(f"expected one arrow, as in A + B -> C + D{hint}")
    (arrow,) = arrows
    left = states_of(body[: arrow.start()])
    right = states_of(body[arrow.end() :])
    if re.search(r"\d,\d", after_at) and "(" not in after_at:
        raise ValueError("a comma between digits is ambiguous; write 0.5, or for two rates 1, 2")
    after_at = re.sub(rf"{_STAND_IN}\d+", lambda match: f"`{quoted.get(match[0])}`", after_at)
    numbers = _split_at_outer_commas(after_at) if at_sign else []
    return Equation(left, right, reversible=bool(arrow[1]), numbers=numbers)


def _split_at_outer_commas(text: str) -> list[str]:
    """The text, split at the commas that are not in parentheses."""
    parts: list[str] = []
    for piece in text.split(","):
        if parts and parts[-1].count("(") > parts[-1].count(")"):
            parts[-1] += f",{piece}"
        else:
            parts.append(piece)
    return parts


def number_after_at(text: str, setup: "popsim.Setup") -> float:
    """The value of a rate or a probability, which may be a formula in n."""
    number = setup.number(text)
    if number < 0:
        raise ValueError("the number after @ is negative")
    return number


def _side(text: str, mentioned: set[str]) -> list[str]:
    """The names on one side of an equation, which is written as `A + 2 B` or as `(A, B)`."""
    if not text or (text in NOTHING and text not in mentioned):
        return []
    names: list[str] = []
    if pair := re.fullmatch(r"\(([^()]*,[^()]*)\)", text):
        text = pair[1]
    for term in map(str.strip, re.split("[+,]", text)):
        match = _TERM.fullmatch(term)
        if not match:
            raise ValueError(
                f"expected a state such as A or 2 A, not {term!r}; a name such as `X*` "
                "or `Ca2+` needs backticks"
            )
        copies = int(match[1] or 1)
        if not 1 <= copies <= _MOST_COPIES:
            raise ValueError(
                f"expected a state such as A or 2 A, with 1 to {_MOST_COPIES:,} copies, not {term!r}"
            )
        names += [match[2]] * copies
    return names
