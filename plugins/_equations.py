"""Reads `A + B -> 2 C @ 0.5`."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import popsim
from popsim import OptionError

from ._names import Spellings, visible

_ARROW = re.compile(r"(<-+>|<=+>|[⇌⇄↔⟷])|-+>|=+>|[→⟶⇒]")
_TERM = re.compile(r"(?:(\d+)(?:\s*\*\s*|\s+|(?=[^\W\d])))?([^\s*@,<>]+)")
_NOTHING = ("0", "∅", "Ø", "ø", "⌀")


class Equation(NamedTuple):
    left: tuple[str, ...]
    right: tuple[str, ...]
    reversible: bool
    numbers: list[float]  # after the @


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


def parse(text: str, setup: "popsim.Setup", spellings: Spellings) -> Equation:
    body, at, after = visible(text).partition("@")
    if len(arrows := list(_ARROW.finditer(body))) != 1:
        hint = "" if arrows or "+" in body else "; between [ and ], a rule with commas needs quotes"
        raise ValueError(f"expected one arrow, as in A + B -> C + D{hint}")
    sides = body[: arrows[0].start()], body[arrows[0].end() :]
    for side in map(str.strip, sides):
        if not side or (side in _NOTHING and side not in map(str, setup.mentioned)):
            raise ValueError(
                f"{side or 'an empty side'} means nothing, so the number of agents would change, and popsim "
                "keeps it constant. For a pool of spare agents, give them a state with a name of its own"
            )
    left, right = (tuple(map(spellings.settled, _side(side))) for side in sides)
    if len(left) != len(right):
        raise ValueError(f"it is unbalanced: {len(left)} go in and {len(right)} come out, but n is constant")
    if re.search(r"\d,\d", after) and "(" not in after:
        raise ValueError("a comma between digits is ambiguous; write 0.5, or for two rates 1, 2")
    numbers = [setup.number(part) for part in re.split(r",(?![^(]*\))", after)] if at else []
    if any(each < 0 for each in numbers):
        raise ValueError("the number after @ is negative")
    return Equation(left, right, bool(arrows[0][1]), numbers)


def _side(text: str) -> tuple[str, ...]:
    names: list[str] = []
    if pair := re.fullmatch(r"\s*\(([^()]*,[^()]*)\)\s*", text):
        text = pair[1]
    for term in re.split("[+,]", text):
        if not (match := _TERM.fullmatch(term.strip())) or not 1 <= int(match[1] or 1) <= 9:
            raise ValueError(f"expected a state such as A or 2 A, not {term.strip()!r}")
        names += [match[2]] * int(match[1] or 1)
    return tuple(names)
