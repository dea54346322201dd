"""What `rules`, `reactions` and `function` share: agents with the one field `state`.

The *law* of a pair of states lists the pairs that it may become, with their probabilities. A state is
*catalytic* if no outcome changes its count.
"""

import contextlib
import inspect
import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

import popsim
from popsim import Field, State, hookimpl

from .spelling import Change, Spellings, likely_slips
from .state_columns import columns_of, parts_of

States = tuple[Hashable, Hashable]  # of the initiator and the responder
Law = Sequence[tuple[States, float]]  # with the probability that is missing to 1, the pair stays as it is
Result = States | list[tuple[States, float]] | None  # a law, or just a certain outcome, or None for no change
ROUNDING = 1e-9  # by how much probabilities may miss a sum of 1
_MOST_WARNINGS = 8


class OneField:
    """The base of such a protocol. A subclass defines `law`, and calls `declare` in its `popsim_setup`."""

    def law(self, a: Hashable, b: Hashable) -> Law:
        """What an initiator in state `a` and a responder in state `b` may become."""
        raise NotImplementedError

    def results(self, initiators: Sequence[Hashable], responders: Sequence[Hashable]) -> Sequence[Result]:
        """The laws of many pairs, in the short form of `Result`."""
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
        """Say which states the protocol has. `spellings` gives further names for some of them.

        `changing` has the states that are not catalytic, or is None if more states are yet to be found. In
        that case `sampled` are states that may well come up, and `seem_all` says that no others were seen.
        """
        setup.require_rest()
        self._states = list(dict.fromkeys(states))
        seen = Spellings()
        for state in self._states:
            if isinstance(state, str):
                seen.settled(state)  # refuses a name that looks like another
        self._names = {**(spellings or {}), **{state: state for state in self._states}}
        self._open = changing is None
        self._known = sampled or self._states
        self._are_all_known = seem_all or not self._open
        self._catalytic = frozenset(() if changing is None else set(self._states) - changing)
        self._default = self._names.get(setup.spelled(setup.rest, self._names), self._states[0])

    def warn_of_slips(
        self, setup: "popsim.Setup", option: str, texts: Sequence[str], changes: Sequence[Change]
    ) -> None:
        """Warn of likely typing errors in the rules or reactions, which the `option` lists as `texts`."""
        states = dict.fromkeys(state for change in changes for state in (*change.left, *change.right))
        mentioned = {setup.spelled(name, states) for name in setup.mentioned}
        may_be_in_any_state = setup.places_at_random or any(map(_can_change_agents, setup.plugins))
        present = None if may_be_in_any_state else mentioned
        warnings = dict(likely_slips(changes, present, mentioned))  # one for each rule at most
        for index, warning in list(warnings.items())[:_MOST_WARNINGS]:
            setup.warn(self, f"in {texts[index]!r}: {warning}", (option, index))
        if len(warnings) > _MOST_WARNINGS:
            left_out = len(warnings) - _MOST_WARNINGS
            setup.warn(self, f"{left_out:,} more are in doubt for the same reasons", option)

    @hookimpl
    def popsim_fields(self) -> list[Field]:
        parts = parts_of(self._states)
        with contextlib.suppress(ValueError):  # if the name of a part is reserved, the field gets no parts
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
        outcome = _drawn(self.law(before[0].state, before[1].state), chance)
        if outcome is not None:
            after[0].state, after[1].state = outcome

    @hookimpl
    def popsim_tabulate(self, initiators: Sequence[Hashable], responders: Sequence[Hashable]) -> list[Any]:
        entries: list[Any] = []
        for result in self.results(initiators, responders):
            if type(result) is tuple:
                entries.append(result)
            elif result:
                entries.append(partial(_drawn, result))
            else:
                entries.append(None)
        return entries

    @hookimpl
    def popsim_columns(self) -> dict[str, Callable[[State], bool]]:
        return columns_of(self._known, self._states, self._are_all_known)


def _can_change_agents(plugin: object) -> bool:
    """Whether a plugin has a hook that might put an agent into any state."""
    marks = {name: getattr(each, "popsim_impl", None) for name, each in inspect.getmembers_static(plugin)}
    hooks = {mark["specname"] or name for name, mark in marks.items() if isinstance(mark, dict)}
    return not hooks.isdisjoint({"popsim_transition", "popsim_steer", "popsim_restart", "popsim_divide"})


def _total_probability(choices: Sequence[tuple[Any, float]]) -> float:
    return sum([p for _, p in choices])


def _drawn(law: Iterable[Any], chance: Callable[[float], bool]) -> States | None:
    """A random outcome of the law, or None for no change.

    Each coin flip halves the outcomes that are left.
    """
    choices: list[tuple[States | None, float]] = list(law)
    missing = 1 - _total_probability(choices)
    if missing > ROUNDING:
        choices.append((None, missing))
    while len(choices) > 1:
        rarer, likelier = choices[::2], choices[1::2]
        if _total_probability(likelier) < _total_probability(rarer):
            rarer, likelier = likelier, rarer
        # Flipping for the rarer half keeps the digits of a tiny probability.
        choices = rarer if chance(_total_probability(rarer) / _total_probability(choices)) else likelier
    return choices[0][0]


def changing_states(laws: Iterable[tuple[States, Law]]) -> set[Hashable]:
    """The states whose count some outcome changes. The others are catalytic."""
    number_of: dict[Hashable, int] = {}
    # A reaction of one agent counts as that of two alike.
    outcomes = [(pair[0], pair[-1], result[0], result[-1]) for pair, law in laws for result, _ in law]
    numbered = [number_of.setdefault(state, len(number_of)) for outcome in outcomes for state in outcome]
    changing = changing_numbers(numbered)
    return {state for state, number in number_of.items() if number in changing}


def changing_numbers(outcomes: Sequence[int]) -> set[int]:
    """The numbers of the states whose count some outcome changes.

    `outcomes` has four numbers for each outcome: a, b, x and y, for a pair (a, b) that becomes (x, y).
    """
    states = np.array(outcomes, np.int64).reshape(-1, 4).T  # [one of the four, outcome]
    a, b, x, y = states
    gains = (states == x).astype(np.int8) + (states == y) - (states == a) - (states == b)
    return set(np.unique(states[gains != 0]).tolist())


def as_law(result: Result) -> Law:
    """A result in the long form."""
    return [(result, 1.0)] if isinstance(result, tuple) else result or []


def as_result(law: Law) -> Result:
    """A law in the short form, in which a certain outcome stands alone."""
    return law[0][0] if len(law) == 1 and law[0][1] == 1 else list(law)


def law_of(result: Any) -> Law:
    """The checked law for a user's pair of states, mapping of pairs to probabilities, or None."""
    if result is None:
        return []
    outcomes = result.items() if isinstance(result, dict | Mapping) else [(result, 1.0)]
    law = []
    for pair, p in outcomes:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError(
                f"expected a pair of states, or a mapping of pairs to probabilities, not {pair!r}"
            )
        if not (type(p) is float or isinstance(p, numbers.Real)) or not 0 <= float(p) <= 1:
            raise ValueError(f"expected a probability from 0 to 1, not {p!r}")
        states = (pair[0], pair[1])
        try:
            hash(states)
        except TypeError as error:
            raise ValueError(
                f"states must be hashable, as tuples and frozen dataclasses are: {error}"
            ) from None
        if p:
            law.append((states, float(p)))
    total = _total_probability(law)
    if total > 1 + ROUNDING:
        raise ValueError(f"the probabilities add up to {total:g}, above 1")
    return law


def swapped(law: Law) -> Law:
    """The law with the two agents of each outcome exchanged."""
    return [((y, x), p) for (x, y), p in law]
