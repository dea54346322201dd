"""Runs an engine for one block of interactions, and lets detectors, listeners and observers see it.

A *block* is as many interactions as the engine does in one call. No event or edit falls inside one.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from popsim import _limits
from popsim._engines.interaction import interactions
from popsim._engines.interface import (
    NO_CENSUS,
    AgentEngine,
    Census,
    CountEngine,
    Fence,
    Log,
    Rounds,
    TimedEngine,
)
from popsim._hooks.hookset import Hook
from popsim._reflection.fingerprint import attributes
from popsim._simulation import handover
from popsim._simulation.adaptive_pairs import next_pair
from popsim._simulation.census import census_for
from popsim._simulation.hook_calls import announce_placement
from popsim._simulation.mode import Actor
from popsim._simulation.run import Run
from popsim._simulation.stopping.conditions import Condition
from popsim._simulation.stopping.detectors import Detector
from popsim._simulation.stopping.fencing import conditions_on_counts, fence_and_end
from popsim._simulation.stopping.silence import Silence

_OBSERVED_BLOCK = 1024  # the most interactions in a block, while a plugin has `popsim_observe`


def step(
    run: Run, engine: AgentEngine | CountEngine, end: int, detectors: Sequence[Detector]
) -> list[Detector]:
    """Do one block toward `end` interactions, or compare the engines if that is due.

    Returns the detectors that have hit. The engine is then just after the interaction at which they did.
    """
    if comparison := handover.next_comparison(run):
        if run.engine.position >= comparison:
            handover.compare_on_agents(run)
            return []
        end = min(end, comparison)
    pending = census_for(run, end, detectors)
    if pending:
        end = min(end, pending.end.interactions)
    elif run.mode.calls_hooks:
        end = min(end, run.recorder.next_due.interactions)
    census = pending.census if pending else NO_CENSUS
    try:
        if engine.has_agents:
            return _step_agents(run, engine, end, detectors, census)
        return _step_counts(run, engine, end, detectors, census)
    finally:
        if pending:
            pending.keep_records()


def _step_agents(
    run: Run, engine: AgentEngine, end: int, detectors: Sequence[Detector], census: Census
) -> list[Detector]:
    """`step` on explicit agents, where detectors search the engine's log of the block."""
    observers = run.hooks["observe"] if run.mode.calls_hooks else ()
    # A pair that the user has forced, or that a hook chooses, is a block of its own.
    next_forced = run.journal.next_meeting(engine.position)
    is_forced = next_forced == engine.position
    if next_forced:
        end = min(end, next_forced)
    pair = None
    if run.choosers:
        pair = next_pair(run)
    elif is_forced:
        pair = run.journal.meetings[engine.position]
    if observers or detectors:
        end = min(end, engine.position + _longest_block(run, observers, detectors))
    silences = [
        detector for detector in detectors if isinstance(detector, Silence) and not detector.is_about_edges
    ]
    to_silence = bool(silences)
    counts_as_it_goes = census is not NO_CENSUS or (to_silence and engine.census_codes is not None)
    # An engine that counts as it goes halts at silence by itself, so those detectors need no log.
    scanned = [detector for detector in detectors if not (counts_as_it_goes and detector in silences)]
    logged = bool(pair or observers or scanned or run.listeners)
    try:
        if pair:
            log = engine.meet(*pair, run.journal.flips.get(engine.position))
        elif counts_as_it_goes:
            log = engine.advance_counting(end, to_silence, census, logged=logged)
        else:
            log = engine.advance(end, logged=logged, tally=to_silence)
    finally:
        run.catch_up()
    if not logged:
        return [detector for detector in detectors if detector.begin()]
    hits: list[Detector] = []
    if searching := [detector for detector in detectors if not detector.stepwise]:
        hits, log = _cut_at_first_hit(run, engine, log, searching)
    for listener in run.listeners:
        listener.saw(log)
    if observers:
        _call_observers(run, engine, observers, log)
    if is_forced:
        announce_placement(run)
    # These are asked last, as they may read what the observers have noted. For them, a block has one step.
    return hits + [detector for detector in detectors if detector.stepwise and detector.begin()]


def _cut_at_first_hit(
    run: Run, engine: AgentEngine, log: Log, detectors: Sequence[Detector]
) -> tuple[list[Detector], Log]:
    """Take back the interactions after the first hit, if there is one.

    Returns the detectors that hit there, and what is left of the log.
    """
    if not len(log.pairs):
        return [], log
    steps = [detector.scan(log) for detector in detectors]
    first = min((step for step in steps if step >= 0), default=None)
    if first is None:
        return [], log
    engine.rewind(log, first + 1)
    run.catch_up()
    hits = [detector for detector, step in zip(detectors, steps, strict=True) if step == first]
    return hits, log.cut(first + 1)


def _longest_block(run: Run, observers: Sequence[Hook], detectors: Sequence[Detector]) -> int:
    """The most interactions that a block may have, with these observers and detectors."""
    # A transition with `pure = False` cannot be taken back, and may depend on what an observer has just seen.
    if run.engine.rules.live or _may_act(run, observers) or any(detector.stepwise for detector in detectors):
        return 1
    return _OBSERVED_BLOCK if observers else _limits.INTERACTIONS


def _may_act(run: Run, observers: Sequence[Hook]) -> bool:
    """Whether one of the observers has `pure = False`, and so may change the run."""
    return not all(run.plugins.is_pure(observer.plugin_index) for observer in observers)


def _call_observers(run: Run, engine: AgentEngine, observers: Sequence[Hook], log: Log) -> None:
    """Call `popsim_observe` for each interaction of the log."""
    may_act = _may_act(run, observers)
    # A pure observer must not change an attribute that a transition reads. Its own are checked after each
    # interaction, as one that it turns on and off again would not show at the end of the block.
    observing_plugins = {observer.plugin_index for observer in observers}
    settings = [
        (run.plugins.objects[index], name)
        for index, name in run.rule_history.read
        if index in observing_plugins and not may_act
    ]
    old_values = [attributes(plugin).get(name) for plugin, name in settings]
    shown = 0
    try:
        with run.acted_on_by(Actor.HOOK):
            for event in interactions(log, run.blueprint.space, run.clock, run.nodes):
                shown += 1
                # An observer cannot change an agent if the engine is past the interaction that it is shown.
                is_late = event.index + 1 < run.engine.position
                run.actor = Actor.LATE_OBSERVER if is_late else Actor.HOOK
                for observer in observers:
                    observer(event=event)
                if any(
                    attributes(plugin).get(name) is not old_value
                    for (plugin, name), old_value in zip(settings, old_values, strict=True)
                ):
                    run.rule_history.refuse_changes_by("popsim_observe")
            if may_act:
                run.follow_settings()
            else:
                run.rule_history.refuse_changes_by("popsim_observe")
    finally:
        if shown < len(log.pairs):  # an observer has failed, and must not miss the rest if the run goes on
            engine.rewind(log, shown)
            run.catch_up()
            for listener in run.listeners:
                listener.rewound()


def _step_counts(
    run: Run, engine: CountEngine, end: int, detectors: Sequence[Detector], census: Census
) -> list[Detector]:
    """`step` on an engine that only counts agents, where conditions are asked after each of its rounds."""
    to_silence = any(isinstance(detector, Silence) for detector in detectors)
    conditions = conditions_on_counts(detectors)
    position_before = engine.position
    cost_before = engine.cost
    hits: list[Detector] = []
    fence, end = fence_and_end(run, detectors, end)
    if fence:
        trace = partial(engine.trace, end, to_silence, fence, census)
        hits += trace_to_first_hit(engine, trace, fence, conditions)
    else:
        engine.advance(end, to_silence, census)
    run.catch_up()
    hits += [detector for detector in detectors if detector not in conditions and detector.begin()]
    if not hits:
        handover.compare_after_rounds(run, engine.cost - cost_before, engine.position - position_before)
    return hits


def trace_to_first_hit(
    engine: CountEngine | TimedEngine,
    trace: Callable[[int | None], Rounds],
    fence: Fence,
    conditions: Sequence[Condition],
) -> list[Condition]:
    """Run an engine without agents, and take it back to the first round after which a condition held.

    A *round* is as many interactions as the engine does in one go. `trace` runs the engine for at most so
    many rounds, or with None for a whole block. Returns the conditions that have hit.
    """
    population = engine.save().copy()
    position = engine.position
    rounds = trace(None)
    if not len(rounds.positions):
        return []
    columns = dict(zip(fence.tests, rounds.passing.astype(np.float64), strict=True))
    rows = [condition.first_row(rounds.positions, columns, rounds.times) for condition in conditions]
    first = min((row for row in rows if row >= 0), default=None)
    if first is None:
        return []
    engine.restore(population, position)  # the same random numbers lead to that round again
    trace(first + 1)
    return [condition for condition, row in zip(conditions, rows, strict=True) if row == first]
