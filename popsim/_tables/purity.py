"""Refuses a hook whose table would be wrong: one that keeps state or draws its own random numbers."""

import random
import sys
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from popsim._errors import PluginError
from popsim._tables.fingerprint import fingerprint
from popsim._tables.stage import Stage

_REPEATS = 48
_CLOCKS = {"time", "time_ns", "perf_counter", "perf_counter_ns", "monotonic", "monotonic_ns"}
WAY_OUT = (
    "A tabulated hook must depend on its arguments and options alone. Use `chance(p)` for randomness "
    "and a field for memory, or set `pure = False` on the class to have it called at every interaction"
)

Call = tuple[int, int]


def _impure(stage: Stage, before: int, reason: str) -> PluginError:
    first, second = stage.space.pair(before)
    return PluginError(f"plugin {stage.name} is impure: on the pair {first}, {second} it {reason}. {WAY_OUT}")


def _traces(stage: Stage) -> tuple[Hashable, Hashable]:
    generators = random.getstate(), fingerprint(np.random.get_state())
    return generators, fingerprint([stage.plugin, stage.hook])


def _complaint(old: tuple[Hashable, Hashable], new: tuple[Hashable, Hashable]) -> str:
    return "drew its own random numbers" if old[0] != new[0] else "changed its own state"


def _outside_input(explore: Callable[[int, int], Any], call: Call) -> tuple[Any, str | None]:
    """Explore under a profiler, which sees the sources of randomness that leave no trace."""
    found: list[str] = []

    def watch(frame: Any, event: str, called: Any) -> None:
        if event != "c_call" or frame.f_globals.get("__name__") == "logging":
            return
        if called.__name__ == "urandom" or isinstance(called.__self__, random.Random):
            found.append("drew its own random numbers")
        elif called.__name__ in _CLOCKS and called.__module__ == "time":
            found.append("read the clock")

    if sys.getprofile() is not None:  # the user's own profiler could not be put back
        return explore(*call), None
    sys.setprofile(watch)
    try:
        return explore(*call), found[0] if found else None
    finally:
        sys.setprofile(None)


def audited(stage: Stage, explore: Callable[[int, int], Any], calls: Sequence[Call]) -> list[Any]:
    """`explore` for each call, stopping early after a result of None, with the hook under watch."""
    start = _traces(stage)
    results = []
    for call in calls:
        results.append(explore(*call))
        if results[-1] is None:
            break
    end = _traces(stage)
    if end != start:
        raise _blame(stage, explore, calls[: len(results)], _complaint(start, end))
    if not results or results[-1] is None:
        return results
    # A spread of calls, and one call for each of many distinct results, reaches most branches.
    chosen = set(range(0, len(calls), len(calls) // _REPEATS + 1))
    distinct = list({result: index for index, result in enumerate(results)}.values())
    chosen.update(distinct[:: len(distinct) // _REPEATS + 1])
    for index in sorted(chosen, reverse=True):
        result, reason = _outside_input(explore, calls[index])
        if reason or result != results[index]:
            raise _impure(stage, calls[index][0], reason or "gave two different results")
    return results


def _blame(
    stage: Stage, explore: Callable[[int, int], Any], calls: Sequence[Call], reason: str
) -> PluginError:
    """Halve the calls until one is left that leaves a trace."""
    while len(calls) > 1:
        half, start = calls[: len(calls) // 2], _traces(stage)
        for call in half:
            explore(*call)
        calls = half if _traces(stage) != start else calls[len(half) :]
    return _impure(stage, calls[0][0], reason)
