"""Refuses a hook whose table would be wrong: one that keeps state or draws its own random numbers."""

import gc
import random
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from popsim._arrays import Words
from popsim._errors import PluginError
from popsim._reflection.fingerprint import Fingerprints, attributes
from popsim._reflection.surroundings import surroundings
from popsim._tables.stage import Stage

_REPEATS = 48
_WATCHED_VALUES = 300
_DREW = "drew its own random numbers"
_CLOCKS = {"time", "time_ns", "perf_counter", "perf_counter_ns", "monotonic", "monotonic_ns"}
WAY_OUT = (
    "A tabulated hook must depend on its arguments and options alone. Use `chance(p)` for randomness "
    "and a field for memory, or set `pure = False` on the class to have it called at every interaction. "
    "A protocol's function returns {pair: probability} instead, or takes the option `pure: false`"
)

Call = Sequence[int]  # `before` and `after`
Calls = Words  # a row for each
Explore = Callable[[int, int], Any]
ExploreAll = Callable[[Calls], list[Any]]


class ImpureHook(PluginError):
    """Unlike a hook that fails, it may pass when it is tried again."""


def _impure(stage: Stage, before: int, reason: str) -> PluginError:
    first, second = stage.space.pair(before)
    return ImpureHook(
        f"plugin {stage.name} is impure: on the pair {first!r}, {second!r} it {reason}. {WAY_OUT}"
    )


class _Traces(NamedTuple):
    generators: object  # the global ones
    own: object  # the plugin's attributes
    around: object  # all else that the hook could keep state in
    values: object  # those of the fields, if they can be changed in place


def _traces(stage: Stage, lengths: dict[int, int] | None = None, watched: int = _WATCHED_VALUES) -> _Traces:
    """With `lengths`, entries that are added to a dict around the hook do not count: that is a memo.

    `watched` is how many of each field's values to look at.
    """
    prints, outer = Fingerprints(thorough=False), Fingerprints(thorough=False, lengths=lengths)
    generators = random.getstate(), prints.of(np.random.get_state(legacy=False))
    own = prints.of([attributes(stage.plugin), type(stage.plugin), stage.hook])
    outer.met += prints.met
    values = [slot.field.values[:watched] for slot in stage.space.physical]
    return _Traces(generators, own, surroundings(outer), Fingerprints(thorough=False).of(values))


def _outside_input(explore: Explore, call: Call) -> tuple[Any, str | None]:
    """Explore under a profiler, which sees the sources of randomness that leave no trace."""
    found: list[str] = []

    def watch(frame: Any, event: str, called: Any) -> None:
        if event != "c_call" or frame.f_globals.get("__name__") == "logging":
            return
        if called.__name__ == "urandom" or isinstance(called.__self__, random.Random):
            found.append(_DREW)
        elif called.__name__ in _CLOCKS and called.__module__ == "time":
            found.append("read the clock")

    if sys.getprofile() is not None:  # the user's own profiler could not be put back
        return explore(*call), None
    collecting = gc.isenabled()
    gc.disable()  # a collection runs other people's callbacks, and some of them read the clock
    sys.setprofile(watch)
    try:
        return explore(*call), found[0] if found else None
    finally:
        sys.setprofile(None)
        if collecting:
            gc.enable()


def audited(stage: Stage, explore: Explore, explore_all: ExploreAll, calls: Calls) -> list[Any]:
    """`explore_all`, with the hook under watch. It gives a result for each call, up to the first None."""
    try:
        return _audit(stage, explore, explore_all, calls)
    except ImpureHook:
        raise
    except PluginError as error:
        failed = stage.failed_on
        if failed and _draws(stage, explore, failed):  # the cause to name: the failure may be bad luck
            raise _impure(stage, failed[0], _DREW) from error
        raise


def _audit(stage: Stage, explore: Explore, explore_all: ExploreAll, calls: Calls) -> list[Any]:
    lengths: dict[int, int] = {}
    start = _traces(stage, lengths)
    results = explore_all(calls)
    end, done = _traces(stage, lengths), calls[: len(results)]
    if end.values != start.values:
        raise _impure(
            stage,
            _culprit(stage, explore, done)[0],
            "changed a field's value in place, and not by assignment",
        )
    if (end.own, end.around) != (start.own, start.around):
        raise _impure(stage, _culprit(stage, explore, done)[0], "changed its own state")
    if end.generators != start.generators:
        call = _culprit(stage, explore, done)
        # Another thread may have drawn the numbers, but hardly during each of five short calls.
        if all(_leaves_a_trace(stage, explore, [call]) for _ in range(5)):
            raise _impure(stage, call[0], _DREW)
    if not results or results[-1] is None:
        return results
    # A spread of calls, and one call for each of many distinct results, reaches most branches.
    chosen = set(range(0, len(calls), len(calls) // _REPEATS + 1))
    distinct = list({result: index for index, result in enumerate(results)}.values())
    chosen.update(distinct[:: len(distinct) // _REPEATS + 1])
    settled = _traces(stage, watched=0).around
    for index in sorted(chosen, reverse=True):
        result, reason = _outside_input(explore, call := calls[index].tolist())
        if reason or result != results[index]:
            doubt = ", unless popsim_tabulate does not agree with it" if stage.bulk_hook else ""
            raise _impure(stage, call[0], reason or f"gave two different results{doubt}")
    if (
        _traces(stage, watched=0).around != settled
    ):  # a memo would have nothing more to learn from these calls
        raise _impure(stage, _culprit(stage, explore, calls)[0], "changed its own state")
    return results


def _draws(stage: Stage, explore: Explore, call: Call) -> bool:
    """Whether a call that may fail uses random numbers of its own."""

    def attempt(*words: int) -> None:
        with suppress(PluginError):
            explore(*words)

    start = _traces(stage).generators
    return _outside_input(attempt, call)[1] == _DREW or _traces(stage).generators != start


def _leaves_a_trace(stage: Stage, explore: Explore, calls: Sequence[Call]) -> bool:
    start = _traces(stage)
    for call in calls:
        explore(*call)
    return _traces(stage) != start


def _culprit(stage: Stage, explore: Explore, suspects: Calls) -> Call:
    """Halve the calls until one is left that leaves a trace."""
    calls = suspects.tolist()
    while len(calls) > 1:
        half = calls[: len(calls) // 2]
        calls = half if _leaves_a_trace(stage, explore, half) else calls[len(half) :]
    return calls[0]
