"""The columns that count agents by a test of their state."""

from collections.abc import Callable

import numpy as np

from popsim._engines.population import Counts
from popsim._simulation.hookset import Hook
from popsim._states.functions import StateFunction
from popsim._states.space import Space
from popsim._states.views import State

BUILT_IN = ("time", "interactions")


class Columns:
    def __init__(self, space: Space, tests: dict[str, tuple[Hook, Callable[[State], bool]]]) -> None:
        self.names = tuple(tests)
        self.owners = {name: hook.entry for name, (hook, _) in tests.items()}  # measures join them
        self._tests = tests
        self._all = StateFunction(space, lambda state: tuple(self._passes(name, state) for name in tests))
        self._space = space
        self._single: dict[str, StateFunction] = {}

    def _passes(self, name: str, state: State) -> bool:
        hook, test = self._tests[name]
        try:
            return bool(test(state))
        except Exception as error:
            raise hook.failure(error, state) from error

    def test(self, name: str) -> StateFunction:
        if name not in self._single:
            self._single[name] = StateFunction(self._space, lambda state: self._passes(name, state))
        return self._single[name]

    def rows(self, codes: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """`values` for each row of counts of these states, in a small population."""
        return (counts.astype(np.float32) @ self._all.over(codes).astype(np.float32)).astype(np.int64)

    def values(self, counts: Counts) -> list[int]:
        if not self.names:
            return []
        rows = self._all.numbers(counts.codes)
        # Doubles hold any count exactly, as n is below 2^53.
        totals = np.bincount(rows, counts.numbers, len(self._all.results))
        return (totals @ self._all.results).astype(np.int64).tolist()
