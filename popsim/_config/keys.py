"""Readers for the values of a scenario's keys.

Each `as_` function takes the value as it was written, and the number of agents n. It returns the checked
value, or raises ValueError.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from popsim._config.values import boolean, choice, within
from popsim._errors import OptionError, fold
from popsim._expressions.arithmetic import amount_of_agents, integer, names_n, number, shown
from popsim._expressions.expression import Expression
from popsim._expressions.syntax import is_condition

FORMAT_VERSION = 1


def whole_from_to(least: int, most: int) -> Callable[[Any, Any], int]:
    """A reader for whole numbers in this range."""

    def convert(value: Any, _: Any) -> int:
        result = integer(value, None)
        if not least <= result <= most:
            raise ValueError(f"expected a whole number from {least} to {most:,}, not {shown(value)}")
        return result

    return convert


def as_version(value: Any, _: Any) -> int:
    if integer(value, None) != FORMAT_VERSION:
        raise ValueError(
            f"this popsim reads version {FORMAT_VERSION}, not {value}; a newer popsim may read it"
        )
    return FORMAT_VERSION


def as_seed(value: Any, n: Any) -> int | None:
    return None if value is None else whole_from_to(0, 2**64 - 1)(value, n)


def as_time(value: Any, n: int) -> float:
    if isinstance(value, str) and re.search("[%％]", value) and not names_n(value):
        raise ValueError(f"{value} is a percentage, and not a time")
    time = number(value, n)
    if time < 0:
        raise ValueError(f"expected a time that is not negative, not {shown(value)}")
    return float(time)


def as_period(value: Any, n: int) -> float:
    time = number(value, n)
    if time <= 0:
        raise ValueError(f"expected a number above 0, not {shown(value)}")
    return float(time)


def is_reference(text: str) -> bool:
    """Whether the text has the form of a reference to a Python object, as `mine.py:is_done` does."""
    return bool(re.fullmatch(r"[^<>=`]*[A-Za-z_]\w*:[A-Za-z_][\w.]*", text))


class RoundedCounts(dict[Any, int]):
    """Numbers of agents, by the names of states. `amounts` has them as they were before rounding."""

    amounts: Mapping[Any, float] = {}


def _counts(value: Any, n: int, must_fit_n: bool = True) -> dict[Any, int]:
    """The rounded counts in a mapping from states to amounts, such as {A: 30%, B: n/2}."""
    if not isinstance(value, Mapping):
        raise ValueError(f"expected states and their counts, such as {{X0: 300}}, not {shown(value)}")
    amounts = {name: within(name, amount_of_agents, amount, n) for name, amount in value.items()}
    counts = RoundedCounts({name: round(amount) for name, amount in amounts.items()})
    excess = sum(counts.values()) - n
    if excess and abs(sum(amounts.values()) - n) < 0.01:
        # Shares that add up to n must still do so when rounded. Those that were rounded furthest give way.
        for name in sorted(counts, key=lambda name: (amounts[name] - counts[name]) * excess)[: abs(excess)]:
            counts[name] -= 1 if excess > 0 else -1
    total = 0
    for name, count in counts.items():
        total += count
        if must_fit_n and total > n:
            raise OptionError((name,), above_n_message(counts, n))
    counts.amounts = amounts
    return counts


def above_n_message(counts: Mapping[Any, int], n: int) -> str:
    """The message for counts that add up to more than n."""
    return f"the counts add up to {sum(counts.values()):,}, above n = {n:,}"


def as_new_counts(value: Any, n: int) -> dict[Any, int]:
    """The counts in an event. Whether they fit into n is checked later, as other events may add agents."""
    return _counts(value, n, must_fit_n=False)


def as_some_agents(value: Any, n: int) -> int | dict[Any, int]:
    """A number of agents, or a number for each of some states."""
    return as_new_counts(value, n) if isinstance(value, Mapping) else _count(value, n)


def _count(value: Any, n: int) -> int:
    amount = amount_of_agents(value, n)
    if 0 < amount <= 0.5:
        raise ValueError(f"that is {amount:.3g} agents at n = {n:,}, which rounds to none")
    return round(amount)


def as_scrambled(value: Any, n: int) -> bool | int:
    """An event's `scramble`: true for all agents, or a number of them."""
    try:
        return boolean(value)
    except ValueError:
        if isinstance(value, str) and value.isalpha() and value != "n":
            raise ValueError(f"expected true, or a number of agents such as 5%, not {shown(value)}") from None
        return _count(value, n)


def as_options(value: Any, _: Any) -> dict[str, Any]:
    """An event's `options`, by dotted names. {leaks: {rate: 0.1}} is the same as {leaks.rate: 0.1}."""
    if not isinstance(value, Mapping):
        raise ValueError(
            f"expected options and their values, such as {{leaks.rate: 0.01}}, not {shown(value)}"
        )
    options: dict[str, Any] = {}
    for key, item in value.items():
        if isinstance(item, Mapping) and "." not in str(key):
            options |= {f"{key}.{name}": each for name, each in item.items()}
        else:
            options[str(key)] = item
    return options


def as_function(value: Any, _: Any) -> str | Callable[[Any], object]:
    """A function, or a reference to one that is loaded later."""
    if not (callable(value) or (isinstance(value, str) and is_reference(value))):
        raise ValueError(f"expected a function of the model, as in mine.py:storm, not {shown(value)}")
    return value if callable(value) else str(value)


def as_placement(value: Any, _: Any) -> str | dict[Any, list[Any]] | None:
    """`random`, `ordered`, or a list of nodes for each of some states."""
    if value is None:
        return None
    if not isinstance(value, Mapping):
        return choice(value, ("random", "ordered"))
    several = list | set | range | np.ndarray
    return {name: list(nodes) if isinstance(nodes, several) else [nodes] for name, nodes in value.items()}


def as_initial(value: Any, n: int) -> tuple[dict[Any, int], Any]:
    """The counts by state, and the value of `rest`, which is None if that is not given."""
    if not isinstance(value, Mapping):
        return _counts({} if value is None else value, n), None
    rest_keys = [key for key in value if fold(key) == "rest"]
    if len(rest_keys) > 1:
        raise OptionError((rest_keys[1],), "the key 'rest' is repeated")
    counts = _counts({key: count for key, count in value.items() if key not in rest_keys}, n)
    if not rest_keys:
        return counts, None
    rest = value[rest_keys[0]]
    if rest is None or isinstance(rest, Mapping | list):
        raise OptionError("rest", f"expected a state or `random`, not {shown(rest)}")
    return counts, rest


def as_grid(value: Any, _: Any) -> dict[str, list[Any]]:
    """A sweep's `grid`: a list of values for each of some dotted keys."""
    if not isinstance(value, Mapping):
        raise ValueError(f"expected keys and lists of values, such as {{n: [1e3, 1e4]}}, not {shown(value)}")
    grid = {}
    for key, values in value.items():
        if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or not len(values):
            raise OptionError((key,), f"expected a list with at least one value, not {shown(values)}")
        grid[key] = list(values)
    return grid


def _by_name(value: Any, example: str, convert: Callable[[Any], Any]) -> dict[str, Any]:
    """A mapping from distinct names to converted values. A refusal shows the `example`."""
    if not isinstance(value, Mapping | None):
        raise ValueError(f"expected a mapping such as {example}, not {shown(value)}")
    entries = {str(name): within(name, convert, item) for name, item in (value or {}).items()}
    if len(entries) < len(value or {}) or "" in entries:
        raise ValueError("a name is repeated, or is empty")
    return entries


def _states(value: Any) -> list[Any]:
    """The states that give one output, as a list even if there is just one."""
    states = list(value) if isinstance(value, list | set | range) else [value]
    if not states or any(each is None or callable(each) or isinstance(each, list) for each in states):
        raise ValueError(
            f"expected states, values of fields, or a condition on the fields, not {shown(value)}"
        )
    return states


def _formula(value: Any) -> str:
    """The text of a formula, once it is known to parse."""
    if not isinstance(value, str | int | float):
        raise ValueError(f"expected a formula, not {shown(value)}")
    return Expression(str(value)).source


def as_outputs(value: Any, _: Any) -> dict[str, list[Any]]:
    """The states that give each output. A plain list of states gives each an output of its own."""
    is_list = isinstance(value, list | tuple) and not any(isinstance(each, list | Mapping) for each in value)
    return _by_name({each: each for each in value} if is_list else value, "{A: [A, a], B: [B, b]}", _states)


def as_answer(value: Any, _: Any) -> dict[str, str | None]:
    """The condition under which each output is right. An output alone gets None, and is always right."""
    if isinstance(value, str | int) and not is_condition(str(value)):
        return {str(value): None}
    return _by_name(value, "{A: A > B, B: B > A}", _formula)


def as_columns(value: Any, _: Any) -> dict[str, str]:
    return _by_name(value, "{lead: A - B}", _formula)
