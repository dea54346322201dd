"""What `rules`, `reactions` and `function` share: agents with the one field `state`."""

import contextlib
import dataclasses
import enum
import numbers
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import popsim
from popsim import Field, State, hookimpl

States = tuple[Hashable, Hashable]
Law = Sequence[tuple[States, float]]  # what is missing to 1 changes nothing
ROUNDING = 1e-9
_FEW = 8


class OneField:
    """A subclass gives `law`, and calls `declare` in its `popsim_setup`."""

    def law(self, a: Hashable, b: Hashable) -> Law:
        raise NotImplementedError

    def declare(
        self,
        setup: "popsim.Setup",
        states: Iterable[Hashable],
        laws: Iterable[tuple[States, Law]] | None,
        spellings: Mapping[Hashable, Hashable] | None = None,
    ) -> None:
        """`laws` has every pair that reacts, or is None if more states are yet to be found."""
        setup.require_rest()
        self._states = list(dict.fromkeys(states))
        self._names = {**(spellings or {}), **{state: state for state in self._states}}
        self._open = laws is None
        self._catalytic = frozenset(() if laws is None else set(self._states) - _changing(laws))
        self._default = self._names.get(setup.spelled(setup.rest, self._names), self._states[0])

    @hookimpl
    def popsim_fields(self) -> list[Field]:
        parts = _parts(self._states)
        with contextlib.suppress(ValueError):  # if a part's name is reserved, there is just the whole
            return [Field("state", self._states, self._default, open=self._open, parts=parts)]
        return [Field("state", self._states, self._default, open=self._open)]

    @hookimpl
    def popsim_states(self) -> dict[Hashable, dict[str, Hashable]]:
        return {name: {"state": state} for name, state in self._names.items()}

    @hookimpl
    def popsim_is_source(self, state: State) -> bool:
        return bool(self._catalytic) and state.state in self._catalytic

    @hookimpl
    def popsim_transition(
        self, before: Sequence[State], after: Sequence[State], chance: Callable[[float], bool]
    ) -> None:
        choices: list[tuple[States | None, float]] = list(self.law(before[0].state, before[1].state))
        if (missing := 1 - _mass(choices)) > ROUNDING:
            choices.append((None, missing))
        while len(choices) > 1:
            # Asking for the rarer half keeps the digits of a tiny probability.
            rarer, other = sorted((choices[::2], choices[1::2]), key=_mass)
            choices = rarer if chance(_mass(rarer) / _mass(choices)) else other
        if (result := choices[0][0]) is not None:
            after[0].state, after[1].state = result

    @hookimpl
    def popsim_columns(self) -> dict[str, Callable[[State], bool]]:
        by_part = {
            part if value is True else f"{part}_{getattr(value, 'name', value)}": _has(part, value)
            for part in _parts(self._states)
            for value in _few_values(self._states, part, self._open)
            if part not in ("time", "interactions")
        }
        if self._open or (by_part and len(self._states) > _FEW):
            return by_part
        spell = str if len(set(map(str, self._states))) == len(self._states) else repr
        return by_part | {spell(value): _is(value) for value in self._states}


def _few_values(states: Sequence[Any], part: str, more_to_come: bool) -> list[Any]:
    """The values of a part that get a column: True for a flag, or each of a few names."""
    values = list(dict.fromkeys(getattr(state, part) for state in states))
    if all(isinstance(value, bool) for value in values):
        return [True]
    if isinstance(values[0], enum.Enum):
        return list(type(values[0]))
    return (
        values
        if all(isinstance(value, str) for value in values) and len(values) <= _FEW and not more_to_come
        else []
    )


def _has(part: str, value: Any) -> Callable[[State], bool]:
    return lambda state: getattr(state.state, part, None) == value


def _mass(choices: Sequence[tuple[Any, float]]) -> float:
    return sum(p for _, p in choices)


def _is(value: Hashable) -> Callable[[State], bool]:
    return lambda state: state.state == value


def _changing(laws: Iterable[tuple[States, Law]]) -> set[Hashable]:
    """The states whose count some outcome changes. The others are catalytic."""
    found: set[Hashable] = set()
    for pair, law in laws:
        for result, _ in law:
            if result != pair and not found.issuperset(pair + result):
                found.update((Counter(pair) - Counter(result)) + (Counter(result) - Counter(pair)))
    return found


def _parts(states: Sequence[Any]) -> Sequence[str]:
    kind = type(states[0])
    names = (
        [each.name for each in dataclasses.fields(kind)]
        if dataclasses.is_dataclass(kind)
        else getattr(kind, "_fields", ())
    )
    return names if all(type(state) is kind for state in states) and "state" not in names else ()


def law_of(result: Any) -> Law:
    """From a pair of states, a mapping of pairs to probabilities, or None."""
    chances = {} if result is None else result if isinstance(result, Mapping) else None
    law = []
    for pair, p in [(result, 1.0)] if chances is None else chances.items():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError(
                f"expected a pair of states, or a mapping of pairs to probabilities, not {pair!r}"
            )
        if not isinstance(p, numbers.Real) or not 0 <= float(p) <= 1:
            raise ValueError(f"expected a probability from 0 to 1, not {p!r}")
        try:
            hash(states := (pair[0], pair[1]))
        except TypeError as error:
            raise ValueError(
                f"states must be hashable, as tuples and frozen dataclasses are: {error}"
            ) from None
        law += [(states, float(p))] if p else []
    if _mass(law) > 1 + ROUNDING:
        raise ValueError(f"the probabilities add up to {_mass(law):g}, above 1")
    return law


def swapped(law: Law) -> Law:
    return [((y, x), p) for (x, y), p in law]
