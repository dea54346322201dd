"""Runs an engine for one block of interactions, with no event in it, and watches for detectors."""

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
from popsim._simulation.census import passing_for
from popsim._simulation.hook_calls import announce_placement
from popsim._simulation.mode import Actor
from popsim._simulation.run import Run
from popsim._simulation.stopping.conditions import Condition
from popsim._simulation.stopping.detectors import Detector
from popsim._simulation.stopping.fencing import fence_and_end
from popsim._simulation.stopping.silence import Silence

_OBSERVED_BLOCK = 1024


def step(
    run: Run, engine: AgentEngine | CountEngine, end: int, detectors: Sequence[Detector]
) -> list[Detector]:
    """One block toward `end` interactions.

    Returns the detectors that cut it short, each at its very interaction.
    """
    if (look := handover.next_look(run)) and run.engine.position >= look:
        handover.look(run)
        return []
    end = min(end, look or end)
    if passing := passing_for(run, end, detectors):
        end = min(end, passing.end.interactions)
    elif run.mode.calls_hooks:
        end = min(end, run.recorder.next_due.interactions)
    census = passing.census if passing else NO_CENSUS
    try:
        if engine.has_agents:
            return _step_agents(run, engine, end, detectors, census)
        return _step_counts(run, engine, end, detectors, census)
    finally:
        if passing:
            passing.keep()


def _step_agents(
    run: Run, engine: AgentEngine, end: int, detectors: Sequence[Detector], census: Census
) -> list[Detector]:
    observers = run.hooks["observe"] if run.mode.calls_hooks else ()
    meeting = run.journal.next_meeting(engine.position)
    is_forced, end = meeting == engine.position, min(end, meeting or end)
    pair = next_pair(run) if run.choosers else run.journal.meetings[engine.position] if is_forced else None
    if observers or detectors:
        end = min(end, engine.position + _longest_block(run, observers, detectors))
    silences = [
        detector for detector in detectors if isinstance(detector, Silence) and not detector.is_about_edges
    ]
    to_silence = bool(silences)
    counts_as_it_goes = census is not NO_CENSUS or (to_silence and engine.census_codes is not None)
    # Silence needs no log where the engine finds it.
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
    hits, log = _cut_at_first_hit(run, engine, log, detectors) if detectors else ([], log)
    for listener in run.listeners:
        listener.saw(log)
    if observers:
        _show(run, engine, observers, log)
    if is_forced:
        announce_placement(run)
    return hits


def _cut_at_first_hit(
    run: Run, engine: AgentEngine, log: Log, detectors: Sequence[Detector]
) -> tuple[list[Detector], Log]:
    steps = [detector.scan(log) if len(log.pairs) else -1 for detector in detectors]
    first = min((step for step in steps if step >= 0), default=None)
    if first is None:
        return [], log
    engine.rewind(log, first + 1)
    run.catch_up()
    return [detector for detector, step in zip(detectors, steps, strict=True) if step == first], log.cut(
        first + 1
    )


def _longest_block(run: Run, observers: Sequence[Hook], detectors: Sequence[Detector]) -> int:
    # A live transition cannot be undone, and may depend on what an observer saw in the interaction before.
    if run.engine.rules.live or _may_act(run, observers) or any(detector.stepwise for detector in detectors):
        return 1
    return _OBSERVED_BLOCK if observers else _limits.INTERACTIONS


def _may_act(run: Run, observers: Sequence[Hook]) -> bool:
    return not all(run.plugins.is_pure(observer.place) for observer in observers)


def _show(run: Run, engine: AgentEngine, observers: Sequence[Hook], log: Log) -> None:
    may_act = _may_act(run, observers)
    # A setting that an observer turns on and off again would not show at the end of the block.
    own = {observer.place for observer in observers}
    settings = [
        (run.plugins.objects[place], name)
        for place, name in run.rule_history.read
        if place in own and not may_act
    ]
    values = [attributes(plugin).get(name) for plugin, name in settings]
    shown = 0
    try:
        with run.acted_on_by(Actor.HOOK):
            for event in interactions(log, run.blueprint.space, run.clock, run.nodes):
                shown += 1
                is_late = event.index + 1 < run.engine.position
                run.actor = Actor.LATE_OBSERVER if is_late else Actor.HOOK
                for observer in observers:
                    observer(event=event)
                if any(
                    attributes(plugin).get(name) is not was
                    for (plugin, name), was in zip(settings, values, strict=True)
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
    to_silence = any(isinstance(detector, Silence) for detector in detectors)
    conditions = [
        detector for detector in detectors if isinstance(detector, Condition) and not detector.stepwise
    ]
    position, cost = engine.position, engine.cost
    hits: list[Detector] = []
    fence, end = fence_and_end(run, detectors, end)
    if fence:
        hits += follow(engine, partial(engine.trace, end, to_silence, fence, census), fence, conditions)
    else:
        engine.advance(end, to_silence, census)
    run.catch_up()
    hits += [detector for detector in detectors if detector not in conditions and detector.begin()]
    if not hits:
        handover.weigh_rounds(run, engine.cost - cost, engine.position - position)
    return hits


def follow(
    engine: CountEngine | TimedEngine,
    trace: Callable[[int | None], Rounds],
    fence: Fence,
    conditions: Sequence[Condition],
) -> list[Condition]:
    """Go on for some rounds, and then back to the first after which a condition held, if there is one."""
    population, position = engine.save().copy(), engine.position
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
