"""Reads `A + B -> 2 C @ 0.5`."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from popsim import OptionError

_ARROW = re.compile(r"(<-+>|<=+>|[⇌⇄↔⟷])|-+>|=+>|[→⟶⇒]")
_TERM = re.compile(r"(?:(\d+)(?:\s*\*\s*|\s+|(?=[^\W\d])))?([^\s*@,<>]+)")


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


def parse(text: str, number: Callable[[str], float]) -> Equation:
    body, at, after = text.partition("@")
    if len(arrows := list(_ARROW.finditer(body))) != 1:
        raise ValueError("expected one arrow, as in A + B -> C + D")
    left, right = _side(body[: arrows[0].start()]), _side(body[arrows[0].end() :])
    if len(left) != len(right):
        raise ValueError(f"it is unbalanced: {len(left)} go in and {len(right)} come out, but n is constant")
    if re.search(r"\d,\d", after) and "(" not in after:
        raise ValueError("a comma between digits is ambiguous; write 0.5, or for two rates 1, 2")
    numbers = [number(part) for part in re.split(r",(?![^(]*\))", after)] if at else []
    if any(each < 0 for each in numbers):
        raise ValueError("the number after @ is negative")
    return Equation(left, right, bool(arrows[0][1]), numbers)


def _side(text: str) -> tuple[str, ...]:
    names: list[str] = []
    for term in text.split("+"):
        if not (match := _TERM.fullmatch(term.strip())) or not 1 <= int(match[1] or 1) <= 9:
            raise ValueError(f"expected a state such as A or 2 A, not {term.strip()!r}")
        names += [match[2]] * int(match[1] or 1)
    return tuple(names)
