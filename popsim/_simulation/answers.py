"""The right output, by the scenario's `answer` or by its plugins."""

from collections.abc import Iterator, Mapping
from typing import Any

from popsim._blueprint.blueprint import Blueprint
from popsim._engines.population import Counts
from popsim._hooks.hookset import HookSet
from popsim._states.views import State


class _CountsByState(Mapping[State, int]):
    """Hashing states is slow, and most readers only go through the items."""

    def __init__(self, states: list[State], numbers: list[int]) -> None:
        self._states, self._numbers = states, numbers
        self._hashed: dict[State, int] = {}

    def __len__(self) -> int:
        return len(self._states)

    def __iter__(self) -> Iterator[State]:
        return iter(self._states)

    def __getitem__(self, state: State) -> int:
        self._hashed = self._hashed or dict(self.items())
        return self._hashed[state]

    def items(self) -> Any:
        return list(zip(self._states, self._numbers, strict=True))


def right_answer(blueprint: Blueprint, hooks: HookSet, first: Counts | None, last: Counts) -> str | None:
    """For a phase with these counts at its beginning and at its end."""
    if blueprint.answer:
        right = blueprint.answer.outputs_for(first) if first else []
        return right[0] if len(right) == 1 else None
    codes, numbers = last
    counts = _CountsByState(list(map(blueprint.space.state, codes.tolist())), numbers.tolist())
    answer = next(hooks.answers("answer", counts=counts), None)
    is_about_other_outputs = blueprint.scenario.outputs and answer not in blueprint.columns.outputs
    return None if is_about_other_outputs else answer
