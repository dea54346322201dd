"""Reads `A + B -> 2 C @ 0.5`."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import popsim
from popsim import OptionError

from .spelling import Spellings, visible

_ARROW = re.compile(r"(<-+>|<=+>|[⇌⇄↔⟷])|-+>|=+>|[→⟶⇒]")
_TERM = re.compile(r"(?:(\d+)(?:\s*\*\s*|\s+|(?=[^\W\d]|\ue000)))?([^\s*@,<>]+)")
# A quote that follows a name is a prime, as in A' or 1'.
_QUOTED = re.compile(r"(?:^|(?<=[\s+,(>→⟶⇒⇌⇄↔⟷*]))(\d*(?!')|)(['\"`])(.+?)\2(?=$|[\s+,)@<=→⟶⇒⇌⇄↔⟷-])")
_STAND_IN = "\ue000"  # a character with no meaning, which is followed by the number of a quoted name
NOTHING = ("0", "∅", "Ø", "ø", "⌀")
_MOST_COPIES = 10_000


class Equation(NamedTuple):
    left: tuple[str, ...]
    right: tuple[str, ...]
    reversible: bool
    numbers: list[str]  # after the @, as written


@contextmanager
def blamed(option: str, place: int, text: object) -> Iterator[None]:
    """Inside, a ValueError is about this entry of the option's list."""
    try:
        yield
    except ValueError as error:
        raise OptionError((option, place), f"in {text!r}: {error}") from None


def listed(texts: str | Sequence[str], option: str) -> Sequence[str]:
    lines = [line for line in texts.splitlines() if line.strip()] if isinstance(texts, str) else texts
    if not lines:
        raise OptionError(option, "expected at least one, such as A + B -> B + B")
    return lines


def parse(text: str, mentioned: set[str], spellings: Spellings) -> Equation:
    """A side may be empty. A name in quotes or backticks may hold any character.

    `mentioned` has the names of states that the rest of the scenario uses.
    """
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[0].removeprefix(match[1]) in mentioned:  # the quotes are part of its name
            return match[0]
        quoted[key := f"{_STAND_IN}{len(quoted)}"] = match[3]
        return match[1] + key

    body, at, after = _QUOTED.sub(stand_in, visible(text)).partition("@")
    if len(arrows := list(_ARROW.finditer(body))) != 1:
        hint = "" if arrows or "+" in body else "; between [ and ], a rule with commas needs quotes"
        raise ValueError(f"expected one arrow, as in A + B -> C + D{hint}")
    left, right = (
        tuple(spellings.settled(quoted.get(name, name)) for name in _side(side.strip(), mentioned))
        for side in (body[: arrows[0].start()], body[arrows[0].end() :])
    )
    if re.search(r"\d,\d", after) and "(" not in after:
        raise ValueError("a comma between digits is ambiguous; write 0.5, or for two rates 1, 2")
    return Equation(left, right, bool(arrows[0][1]), _at_outer_commas(after) if at else [])


def _at_outer_commas(text: str) -> list[str]:
    parts: list[str] = []
    for piece in text.split(","):
        if parts and parts[-1].count("(") > parts[-1].count(")"):
            parts[-1] += f",{piece}"
        else:
            parts.append(piece)
    return parts


def number_after_at(text: str, setup: "popsim.Setup") -> float:
    if (number := setup.number(text)) < 0:
        raise ValueError("the number after @ is negative")
    return number


def _side(text: str, mentioned: set[str]) -> list[str]:
    if not text or (text in NOTHING and text not in mentioned):
        return []
    names: list[str] = []
    if pair := re.fullmatch(r"\(([^()]*,[^()]*)\)", text):
        text = pair[1]
    for term in map(str.strip, re.split("[+,]", text)):
        if not (match := _TERM.fullmatch(term)):
            raise ValueError(
                f"expected a state such as A or 2 A, not {term!r}; a name such as `X*` "
                "or `Ca2+` needs backticks"
            )
        if not 1 <= int(match[1] or 1) <= _MOST_COPIES:
            raise ValueError(
                f"expected a state such as A or 2 A, with 1 to {_MOST_COPIES:,} copies, not {term!r}"
            )
        names += [match[2]] * int(match[1] or 1)
    return names
