"""Finds the names in the formula after an @, and checks that none of them means another thing than it seems.

Such a formula is worked out once, before the run. So it cannot follow a count, the time, or n as it changes.
"""

import re
from collections.abc import Collection, Iterator

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"  # superscripts, which `\w` would take for parts of a name
_NUMBER = r"(?:\d[\d_]*(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = rf"`[^`]*`|[^\W\d{_RAISED}][^\W{_RAISED}]*"
# Numbers, calls and the `of` after a percentage are matched only to be skipped. Group 1 is a name.
_TOKEN = re.compile(rf"{_NUMBER}|%\s*of\b|(?!per\b)(?:{_NAME})\s*\(|({_NAME})")
_CLOCKS = ("time", "interactions")
_SIZES = ("n", "N")


def names_in(formula: str) -> Iterator[re.Match[str]]:
    """The names of values in a formula, as they are written. The names of functions are left out."""
    return (match for match in _TOKEN.finditer(formula) if match[1])


def names_of(formula: str) -> list[str]:
    """The text of each of the `names_in` a formula."""
    return [match[0] for match in names_in(formula)]


def refuse_what_changes(formula: str, states: Collection[str], parameters: Collection[str] = ()) -> None:
    """Raise ValueError if the formula names the time or one of the states."""
    for name in names_of(formula):
        if name in (*_SIZES, *parameters):
            continue
        if name.strip("`") in states:
            raise ValueError(
                f"the number after @ is a constant, and cannot follow the count of {name}. The counts on the "
                "left side are factors of the rate already, so a catalyst goes on both sides"
            )
        if name in _CLOCKS:
            raise ValueError(
                f"the number after @ is a constant, and cannot follow the {name}. An event with `options` "
                "can change it at a given time"
            )


def warnings_about_n(
    names: Collection[str], states: Collection[str], n: str, n_changes: bool
) -> Iterator[str]:
    """Warnings for a formula with these names, in which n and N stand for the starting size `n`."""
    for name in _SIZES:
        if name not in names:
            continue
        if name in states:
            yield (
                f"{name} after the @ is the size of the population at the start, {n}, and not the count of "
                f"the state {name}. If that is meant, write the number"
            )
        elif n_changes:
            yield (
                f"{name} after the @ stays at its starting value, {n}, while the size of the population "
                "changes. If that is meant, write the number"
            )
