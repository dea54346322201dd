"""What `rules`, `reactions` and `function` share: agents with the one field `state`."""

import contextlib
import inspect
import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

import popsim
from popsim import Field, State, hookimpl

from .spelling import Change, Spellings, doubts
from .state_columns import columns_of, parts_of

States = tuple[Hashable, Hashable]
Law = Sequence[tuple[States, float]]  # what is missing to 1 changes nothing
Result = States | list[tuple[States, float]] | None  # a law, or in short a certain outcome or none
ROUNDING = 1e-9
_FEW = 8


class OneField:
    """A subclass gives `law`, and calls `declare` in its `popsim_setup`."""

    def law(self, a: Hashable, b: Hashable) -> Law:
        raise NotImplementedError

    def results(self, initiators: Sequence[Hashable], responders: Sequence[Hashable]) -> Sequence[Result]:
        """`law` for many pairs."""
        return list(map(as_result, map(self.law, initiators, responders)))

    def declare(
        self,
        setup: "popsim.Setup",
        states: Iterable[Hashable],
        changing: set[Hashable] | None,
        spellings: Mapping[Hashable, Hashable] | None = None,
        sampled: Sequence[Hashable] = (),
        seem_all: bool = False,
    ) -> None:
        """`changing` has the states that are not catalytic, or is None if more states are yet to be found.

        In that case `sampled` are states that may well come up, and with `seem_all` no others were seen.
        """
        setup.require_rest()
        self._states = list(dict.fromkeys(states))
        seen = Spellings()
        for state in self._states:
            if isinstance(state, str):
                seen.settled(state)  # which refuses one that passes for another
        self._names = {**(spellings or {}), **{state: state for state in self._states}}
        self._open = changing is None
        self._known, self._are_all_known = sampled or self._states, seem_all or not self._open
        self._catalytic = frozenset(() if changing is None else set(self._states) - changing)
        self._default = self._names.get(setup.spelled(setup.rest, self._names), self._states[0])

    def warn_of_slips(
        self, setup: "popsim.Setup", option: str, texts: Sequence[str], changes: Sequence[Change]
    ) -> None:
        states = dict.fromkeys(state for change in changes for state in (*change.left, *change.right))
        mentioned = {setup.spelled(name, states) for name in setup.mentioned}
        others_may_place = setup.places_at_random or any(map(_can_change_agents, setup.plugins))
        found = dict(doubts(changes, None if others_may_place else mentioned, mentioned))
        for place, doubt in list(found.items())[:_FEW]:
            setup.warn(self, f"in {texts[place]!r}: {doubt}", (option, place))
        if len(found) > _FEW:
            setup.warn(self, f"{len(found) - _FEW:,} more are in doubt for the same reasons", option)

    @hookimpl
    def popsim_fields(self) -> list[Field]:
        parts = parts_of(self._states)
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
        if (result := _drawn(self.law(before[0].state, before[1].state), chance)) is not None:
            after[0].state, after[1].state = result

    @hookimpl
    def popsim_tabulate(self, initiators: Sequence[Hashable], responders: Sequence[Hashable]) -> list[Any]:
        return [
            result if type(result) is tuple else partial(_drawn, result) if result else None
            for result in self.results(initiators, responders)
        ]

    @hookimpl
    def popsim_columns(self) -> dict[str, Callable[[State], bool]]:
        return columns_of(self._known, self._states, self._are_all_known)


def _can_change_agents(plugin: object) -> bool:
    """Whether it has a hook that might put an agent into any state."""
    marks = {name: getattr(each, "popsim_impl", None) for name, each in inspect.getmembers_static(plugin)}
    hooks = {mark["specname"] or name for name, mark in marks.items() if isinstance(mark, dict)}
    return not hooks.isdisjoint({"popsim_transition", "popsim_steer", "popsim_restart", "popsim_divide"})


def _mass(choices: Sequence[tuple[Any, float]]) -> float:
    return sum([p for _, p in choices])


def _drawn(law: Iterable[Any], chance: Callable[[float], bool]) -> States | None:
    choices: list[tuple[States | None, float]] = list(law)
    if (missing := 1 - _mass(choices)) > ROUNDING:
        choices.append((None, missing))
    while len(choices) > 1:
        # Asking for the rarer half keeps the digits of a tiny probability.
        halves = choices[::2], choices[1::2]
        masses = _mass(halves[0]), _mass(halves[1])
        rarer = masses[1] < masses[0]
        choices = halves[rarer if chance(masses[rarer] / _mass(choices)) else not rarer]
    return choices[0][0]


def changing_states(laws: Iterable[tuple[States, Law]]) -> set[Hashable]:
    """The states whose count some outcome changes. The others are catalytic."""
    places: dict[Hashable, int] = {}
    # A reaction of one agent counts as that of two alike.
    outcomes = [(pair[0], pair[-1], result[0], result[-1]) for pair, law in laws for result, _ in law]
    numbered = [places.setdefault(state, len(places)) for outcome in outcomes for state in outcome]
    changing = changing_places(numbered)
    return {state for state, place in places.items() if place in changing}


def changing_places(outcomes: Sequence[int]) -> set[int]:
    """The same for states given by numbers, with four for each outcome: the pair, and what it becomes."""
    a, b, x, y = all_four = np.array(outcomes, np.int64).reshape(-1, 4).T
    gains = (all_four == x).astype(np.int8) + (all_four == y) - (all_four == a) - (all_four == b)
    return set(np.unique(all_four[gains != 0]).tolist())


def as_law(result: Result) -> Law:
    return [(result, 1.0)] if isinstance(result, tuple) else result or []


def as_result(law: Law) -> Result:
    return law[0][0] if len(law) == 1 and law[0][1] == 1 else list(law)


def law_of(result: Any) -> Law:
    """From a pair of states, a mapping of pairs to probabilities, or None."""
    chances = {} if result is None else result if isinstance(result, dict | Mapping) else None
    law = []
    for pair, p in [(result, 1.0)] if chances is None else chances.items():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError(
                f"expected a pair of states, or a mapping of pairs to probabilities, not {pair!r}"
            )
        if not (type(p) is float or isinstance(p, numbers.Real)) or not 0 <= float(p) <= 1:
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
