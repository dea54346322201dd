"""Refuses a hook whose table would be wrong: one that keeps state or draws its own random numbers.

A hook is *pure* if its result depends only on its arguments and its plugin's options. An *audit* checks that
while the hook is tabulated. It compares fingerprints of all that the hook can reach before and after the
calls, and it repeats a sample of the calls under a profiler.
"""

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

_SAMPLE_SIZE = 48  # the most calls in each of the two samples that an audit repeats
_WATCHED_VALUES = 300  # the most values of each field that are checked for changes in place
_DREW_NUMBERS = "drew its own random numbers"
_CHANGED_STATE = "changed its own state"
_CLOCKS = {"time", "time_ns", "perf_counter", "perf_counter_ns", "monotonic", "monotonic_ns"}
# The advice at the end of a message about an impure hook.
PURITY_ADVICE = (
    "A tabulated hook must depend on its arguments and options alone. Use `chance(p)` for randomness "
    "and a field for memory, or set `pure = False` on the class to have it called at every interaction. "
    "A protocol's function returns {pair: probability} instead, or takes the option `pure: false`"
)

Call = Sequence[int]  # the hook's arguments `before` and `after`, each as a pair of state codes in 64 bits
Calls = Words  # an array with a `Call` in each row
# Tabulates the hook for one call. The result is None if the hook read a field that its table did not expect.
Explore = Callable[[int, int], Any]
# Does the same for many calls, and stops after the first None.
ExploreAll = Callable[[Calls], list[Any]]


class ImpureHook(PluginError):
    """A hook failed its audit.

    Other errors of a hook may be put off until their pair meets. This one must not be, because the hook might
    pass when it is tried again.
    """


def _impurity_error(stage: Stage, before: int, reason: str) -> PluginError:
    first, second = stage.space.pair(before)
    return ImpureHook(
        f"plugin {stage.name} is impure: on the pair {first!r}, {second!r} it {reason}. {PURITY_ADVICE}"
    )


class _ReachableState(NamedTuple):
    """Fingerprints of all that a hook could change."""

    generators: object  # the global generators of `random` and NumPy
    plugin: object  # the plugin's attributes, its class and the hook
    surroundings: object  # globals, closures and all else that the hook's code can reach
    field_values: object  # the values of the fields, which may be mutable objects


def _reachable_state(
    stage: Stage, dict_lengths: dict[int, int] | None = None, watched_values: int = _WATCHED_VALUES
) -> _ReachableState:
    """Take the fingerprints, with the first `watched_values` values of each field.

    Two calls that share one `dict_lengths` ignore the entries that were added to dicts in the surroundings
    in between. That lets a hook memoize its results.
    """
    of_plugin = Fingerprints(thorough=False)
    of_surroundings = Fingerprints(thorough=False, lengths=dict_lengths)
    generators = random.getstate(), of_plugin.of(np.random.get_state(legacy=False))
    plugin = of_plugin.of([attributes(stage.plugin), type(stage.plugin), stage.hook])
    of_surroundings.met += of_plugin.met  # the surroundings are those of the code that was met in the plugin
    values = [slot.field.values[:watched_values] for slot in stage.space.field_slots]
    return _ReachableState(
        generators, plugin, surroundings(of_surroundings), Fingerprints(thorough=False).of(values)
    )


def _explore_under_profiler(explore: Explore, call: Call) -> tuple[Any, str | None]:
    """Make a call, and watch for uses of random generators and clocks, which fingerprints may not show.

    Returns the call's result, and what the hook did wrong, if anything.
    """
    offenses: list[str] = []

    def watch(frame: Any, event: str, called: Any) -> None:
        # A hook may log, although `logging` reads the clock.
        if event != "c_call" or frame.f_globals.get("__name__") == "logging":
            return
        if called.__name__ == "urandom" or isinstance(called.__self__, random.Random):
            offenses.append(_DREW_NUMBERS)
        elif called.__name__ in _CLOCKS and called.__module__ == "time":
            offenses.append("read the clock")

    if sys.getprofile() is not None:  # the user is profiling, and that profiler could not be put back
        return explore(*call), None
    was_collecting = gc.isenabled()
    gc.disable()  # a garbage collection runs other people's callbacks, and some of them read the clock
    sys.setprofile(watch)
    try:
        result = explore(*call)
    finally:
        sys.setprofile(None)
        if was_collecting:
            gc.enable()
    return result, offenses[0] if offenses else None


def audited(stage: Stage, explore: Explore, explore_all: ExploreAll, calls: Calls) -> list[Any]:
    """The result of `explore_all(calls)`. Raises ImpureHook if the stage's hook proves not to be pure."""
    try:
        return _audit(stage, explore, explore_all, calls)
    except ImpureHook:
        raise
    except PluginError as error:
        # A hook that draws its own numbers may fail only by bad luck, so that is the cause to name.
        failed_call = stage.failed_on
        if failed_call and _draws_own_numbers(stage, explore, failed_call):
            raise _impurity_error(stage, failed_call[0], _DREW_NUMBERS) from error
        raise


def _audit(stage: Stage, explore: Explore, explore_all: ExploreAll, calls: Calls) -> list[Any]:
    dict_lengths: dict[int, int] = {}
    start = _reachable_state(stage, dict_lengths)
    results = explore_all(calls)
    end = _reachable_state(stage, dict_lengths)
    _check_unchanged(stage, explore, calls[: len(results)], start, end)
    if results and results[-1] is not None:
        _check_repeatable(stage, explore, calls, results)
    return results


def _check_unchanged(
    stage: Stage, explore: Explore, calls: Calls, start: _ReachableState, end: _ReachableState
) -> None:
    """Raise ImpureHook if the fingerprints from before and after these calls differ."""
    if end.field_values != start.field_values:
        before, _ = _culprit(stage, explore, calls)
        raise _impurity_error(stage, before, "changed a field's value in place, and not by assignment")
    if end.plugin != start.plugin or end.surroundings != start.surroundings:
        before, _ = _culprit(stage, explore, calls)
        raise _impurity_error(stage, before, _CHANGED_STATE)
    if end.generators != start.generators:
        call = _culprit(stage, explore, calls)
        # Another thread may have drawn the numbers, but hardly during each of five short calls.
        if all(_changes_anything(stage, explore, [call]) for _ in range(5)):
            raise _impurity_error(stage, call[0], _DREW_NUMBERS)


def _check_repeatable(stage: Stage, explore: Explore, calls: Calls, results: list[Any]) -> None:
    """Repeat a sample of the calls, and raise ImpureHook unless they quietly give the same results."""
    # Evenly spaced calls, and one call for each of many distinct results, reach most of the hook's code.
    chosen = set(range(0, len(calls), len(calls) // _SAMPLE_SIZE + 1))
    one_for_each_result = list({result: index for index, result in enumerate(results)}.values())
    chosen.update(one_for_each_result[:: len(one_for_each_result) // _SAMPLE_SIZE + 1])
    at_start = _reachable_state(stage, watched_values=0).surroundings
    for index in sorted(chosen, reverse=True):
        call = calls[index].tolist()
        result, offense = _explore_under_profiler(explore, call)
        if offense:
            raise _impurity_error(stage, call[0], offense)
        if result != results[index]:
            caveat = ", unless popsim_tabulate does not agree with it" if stage.bulk_hook else ""
            raise _impurity_error(stage, call[0], f"gave two different results{caveat}")
    # This time new entries in dicts count, because a memo would learn nothing from repeated calls.
    if _reachable_state(stage, watched_values=0).surroundings != at_start:
        before, _ = _culprit(stage, explore, calls)
        raise _impurity_error(stage, before, _CHANGED_STATE)


def _draws_own_numbers(stage: Stage, explore: Explore, call: Call) -> bool:
    """Whether the hook uses random numbers of its own in this call, which may fail."""

    def attempt(before: int, after: int) -> None:
        with suppress(PluginError):
            explore(before, after)

    at_start = _reachable_state(stage).generators
    _, offense = _explore_under_profiler(attempt, call)
    return offense == _DREW_NUMBERS or _reachable_state(stage).generators != at_start


def _changes_anything(stage: Stage, explore: Explore, calls: Sequence[Call]) -> bool:
    """Whether making these calls changes any fingerprint."""
    start = _reachable_state(stage)
    for call in calls:
        explore(*call)
    return _reachable_state(stage) != start


def _culprit(stage: Stage, explore: Explore, suspects: Calls) -> Call:
    """Find a call that changes a fingerprint, by bisection, so that the message can name its pair."""
    calls = suspects.tolist()
    while len(calls) > 1:
        half = calls[: len(calls) // 2]
        calls = half if _changes_anything(stage, explore, half) else calls[len(half) :]
    return calls[0]
