"""A function of one state, called once per combination of the fields that it reads."""

import itertools
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import States
from popsim._states.space import Space
from popsim._states.views import State

_TABLE_LIMIT = 1 << 24

Result = TypeVar("Result", bound=Hashable)
# Is entered around calls of a user's code, to see what that code depends on.
ReadWatcher = AbstractContextManager[None]
_NO_WATCHER = nullcontext()


class StateFunction(Generic[Result]):
    def __init__(
        self, space: Space, function: Callable[[State], Result], watcher: ReadWatcher = _NO_WATCHER
    ) -> None:
        self._space, self._function, self._watcher = space, function, watcher
        self._results: dict[Result, int] = {}
        self._listed: list[Result] = []
        self._array = np.zeros(0)
        self._restart(0)

    def _restart(self, mask: int) -> None:
        self.mask = mask
        self._known: dict[int, int] = {}
        # One more than the result's number, so that untouched pages mean "not known".
        self._table = np.zeros(mask + 1, np.int32) if mask < _TABLE_LIMIT else None

    def _number(self, code: int) -> int:
        number = self._known.get(code & self.mask)
        if number is None:
            state = self._space.state(code)
            result = self._function(state)
            if state._read & ~self.mask:
                self._restart(self.mask | state._read)
            number = self._known[code & self.mask] = self._results.setdefault(result, len(self._listed))
            if number == len(self._listed):
                self._listed.append(result)
        return number

    def __call__(self, code: int) -> Result:
        number = self._known.get(code & self.mask)
        if number is None:
            with self._watcher:
                number = self._number(code)
        return self._listed[number]

    def numbers(self, codes: States) -> NDArray[np.int32]:
        """For each code, the row of `results` that belongs to it."""
        while True:
            mask, keys = self.mask, codes & np.uint32(self.mask)
            if self._table is not None:
                found = self._table.take(keys)
                if np.count_nonzero(found) == found.size:  # on a few codes, far quicker than all()
                    return found - 1
            distinct, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
            numbers = np.fromiter(map(self._known.get, distinct.tolist(), itertools.repeat(-1)), np.int32)
            if len(new := np.flatnonzero(numbers < 0)):
                with self._watcher:
                    numbers[new] = list(map(self._number, codes.ravel()[first[new]].tolist()))
            if mask == self.mask:
                if self._table is not None:
                    self._table[distinct] = numbers + 1
                return numbers[inverse].reshape(codes.shape)

    @property
    def results(self) -> NDArray[Any]:
        if len(self._array) != len(self._listed):
            self._array = np.array(self._listed)
        return self._array

    def over(self, codes: States) -> NDArray[Any]:
        numbers = self.numbers(codes)
        return self.results.take(numbers, axis=0)
