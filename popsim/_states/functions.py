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

_MAX_CACHE_ENTRIES = 1 << 24  # the greatest length of the array that caches the results

Result = TypeVar("Result", bound=Hashable)
# A context that is entered around calls of a user's code, to see what that code depends on.
ReadWatcher = AbstractContextManager[None]
_NO_WATCHER = nullcontext()


class StateFunction(Generic[Result]):
    """Caches a function of a state, by the bits of the code that the function has been seen to read.

    Those bits are `mask`, and a code's *key* is `code & mask`. The distinct results are numbered from 0.
    """

    def __init__(
        self, space: Space, function: Callable[[State], Result], watcher: ReadWatcher = _NO_WATCHER
    ) -> None:
        self._space = space
        self._function = function
        self._watcher = watcher
        self._number_of_result: dict[Result, int] = {}
        self._result_list: list[Result] = []  # [number]
        self._result_array = np.zeros(0)  # the same, made when it is needed
        self._clear_cache(0)

    def _clear_cache(self, mask: int) -> None:
        """Start again with keys of these bits."""
        self.mask = mask
        self._number_of_key: dict[int, int] = {}
        # [key]: one more than the result's number. So 0 means "not known", and unused pages take no memory.
        self._table = np.zeros(mask + 1, np.int32) if mask < _MAX_CACHE_ENTRIES else None

    def _number(self, code: int) -> int:
        """The number of the result for this code. The function is called if that is not known yet."""
        number = self._number_of_key.get(code & self.mask)
        if number is None:
            state = self._space.state(code)
            result = self._function(state)
            if state._read & ~self.mask:
                self._clear_cache(self.mask | state._read)
            number = self._number_of_result.setdefault(result, len(self._result_list))
            if number == len(self._result_list):
                self._result_list.append(result)
            self._number_of_key[code & self.mask] = number
        return number

    def __call__(self, code: int) -> Result:
        number = self._number_of_key.get(code & self.mask)
        if number is None:
            with self._watcher:
                number = self._number(code)
        return self._result_list[number]

    def numbers(self, codes: States) -> NDArray[np.int32]:
        """For each code, the row of `results` that belongs to it."""
        while True:  # once more whenever the function has read a further field
            mask = self.mask
            keys = codes & np.uint32(mask)
            if self._table is not None:
                found = self._table.take(keys)
                if np.count_nonzero(found) == found.size:  # on a few codes, far quicker than all()
                    return found - 1
            distinct, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
            cached = map(self._number_of_key.get, distinct.tolist(), itertools.repeat(-1))
            numbers = np.fromiter(cached, np.int32)
            missing = np.flatnonzero(numbers < 0)
            if len(missing):
                with self._watcher:
                    numbers[missing] = list(map(self._number, codes.ravel()[first[missing]].tolist()))
            if mask == self.mask:
                if self._table is not None:
                    self._table[distinct] = numbers + 1
                return numbers[inverse].reshape(codes.shape)

    @property
    def results(self) -> NDArray[Any]:
        """The distinct results so far, by their numbers."""
        if len(self._result_array) != len(self._result_list):
            self._result_array = np.array(self._result_list)
        return self._result_array

    def over(self, codes: States) -> NDArray[Any]:
        """The function's result for each code."""
        numbers = self.numbers(codes)
        return self.results.take(numbers, axis=0)
