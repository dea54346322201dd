"""Goes back in a run without single agents, whose path depends on where it has halted."""

import math
from collections.abc import Sequence

from popsim._config.stop import read_stop
from popsim._engines.clock import BEGINNING, Moment
from popsim._errors import warn
from popsim._simulation.recording.history import History
from popsim._simulation.replay.journal import Leg
from popsim._simulation.run import Run
from popsim._simulation.simulation import Simulation
from popsim._simulation.stopping.detectors import Detector, FunctionHolds
from popsim._simulation.stopping.goals import detector_of


def retrace(simulation: Simulation, target: Moment) -> None:
    """Make the caller's earlier calls again, up to the target. Halting there leaves the later path behind."""
    run = simulation.run
    recorded = run.history.copy()
    legs = run.journal.legs
    interactions, _, _ = recorded.series([])
    if math.isfinite(target.time):
        _repeat_legs(simulation, legs, BEGINNING, target)
    else:
        # A leap never crosses a number of reactions that the run is to halt at, so heading for one changes
        # the path well before it. The run therefore heads for the time of the last record first.
        later = int(interactions.searchsorted(target.interactions))
        _repeat_legs(simulation, legs, recorded.at(max(later - 1, 0)).moment, target)
        if later < recorded.length and interactions[later] == target.interactions:
            # This record has just the reactions that are asked for, so its counts must be the result.
            record = recorded.at(later)
            if not record.shows_the_same_as(record._replace(counts=run.engine.counts())):
                _repeat_legs(simulation, legs, record.moment, record.moment)
    _warn_of_another_past(run, recorded)


def _repeat_legs(simulation: Simulation, legs: Sequence[Leg], last_record: Moment, target: Moment) -> None:
    """Run from the start to the target, with a halt at `last_record` on the way."""
    run = simulation.run
    passes_the_end = run.ending.has_come and not _is_before(target, _moment_of_the_end(run))
    run.journal.legs = []  # they are written down again on the way
    simulation.go_back(run.snapshots.latest(target))
    run.leave_the_known_future(keep_edits=True)
    for leg in legs:
        if not _is_before(leg.start, target):
            break
        if run.moment < leg.start:  # the run still had single agents then
            simulation.advance(leg.start)
        detectors = _detectors_of(leg, run)
        if _ends_by(leg, target):
            simulation.advance(leg.goal, (), detectors, leg.to_end, leg.pauses)
            continue
        if passes_the_end:  # the engine did not know ahead where the scenario's stop would come
            simulation.advance(leg.goal, (), detectors, to_end=True, pauses=leg.pauses)
        for goal in (max(last_record, run.moment), target):
            simulation.advance(goal, (), detectors, leg.to_end, leg.pauses)
    simulation.advance(max(last_record, run.moment))
    simulation.advance(target)


def _moment_of_the_end(run: Run) -> Moment:
    """An ended run has a record there."""
    _, times, _ = run.history.series([])
    return run.history.at(int(times.searchsorted(run.ending.time))).moment


def _is_before(moment: Moment, target: Moment) -> bool:
    """On an engine that keeps time itself, a target may be known by its interactions alone."""
    if math.isinf(target.time) or math.isinf(moment.time):
        return moment.interactions < target.interactions
    return moment.time < target.time


def _ends_by(leg: Leg, target: Moment) -> bool:
    """Whether the whole leg lies before the target."""
    if _is_before(leg.end, target) or leg.end.time == target.time:
        return True
    has_hit_there = leg.end.interactions == target.interactions and bool(leg.awaited or leg.to_end)
    return math.isinf(target.time) and has_hit_there


def _detectors_of(leg: Leg, run: Run) -> list[Detector]:
    detectors: list[Detector] = []
    for until, anew in leg.awaited:
        if until is None:  # the user's function is not called again, as it is known where it came true
            detectors.append(FunctionHolds(lambda: run.engine.position >= leg.end.interactions))
        else:
            detectors.append(detector_of(run, read_stop(until, run.n), ask=bool, anew=anew))
    return detectors


def _warn_of_another_past(run: Run, recorded: History) -> None:
    """The last record before the present tells whether the replay has kept to the path."""
    index = min(run.history.length, recorded.length) - 1
    then, now = recorded.at(index), run.history.at(index)
    if then.moment.time == now.moment.time and not then.shows_the_same_as(now):
        warn(
            f"going back has led to another run from the same distribution: the record at time "
            f"{now.moment.time:.10g} has other counts than before. With `engine: agents`, a run "
            "always repeats"
        )
