"""The global random generators of Python and NumPy, for hooks that say `pure = False`."""

import random
from typing import Any, NamedTuple, cast

import numpy as np

# The objects behind `random.random()` and `np.random.random()`. A plugin may hold them, and SciPy does.
GLOBAL_GENERATORS = tuple(cast(Any, each).__self__ for each in (random.random, np.random.random))


class GlobalStates(NamedTuple):
    """As the generators give them, but with lists for arrays, so that states can be compared."""

    python: tuple[Any, ...]
    numpy: dict[str, Any]


def without_arrays(state: Any) -> Any:
    if isinstance(state, dict):
        return {key: without_arrays(part) for key, part in state.items()}
    return state.tolist() if isinstance(state, np.ndarray) else state


def _present() -> GlobalStates:
    return GlobalStates(random.getstate(), without_arrays(np.random.get_state(legacy=False)))


def _set(states: GlobalStates) -> None:
    random.setstate(states.python)
    np.random.set_state(states.numpy)


class GlobalGenerators:
    """Inside `with`, the global generators are a run's own. Outside they are as the caller left them."""

    def __init__(self, key: int) -> None:
        self._is_inside = False
        self._waiting = _present()  # the states of whoever does not have the generators now
        with self:
            random.seed(key)
            # Both are Mersenne Twisters that are seeded alike, and one key would give both the same numbers.
            np.random.seed([*divmod(key, 1 << 32), 1])

    def __enter__(self) -> None:
        self.swap()

    def __exit__(self, *_: object) -> None:
        self.swap()

    def swap(self) -> None:
        incoming, self._waiting = self._waiting, _present()
        _set(incoming)
        self._is_inside = not self._is_inside

    def save(self) -> GlobalStates:
        return _present() if self._is_inside else self._waiting

    def restore(self, states: GlobalStates) -> None:
        if self._is_inside:
            _set(states)
        else:
            self._waiting = states
