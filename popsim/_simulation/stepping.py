"""Runs either engine through a stretch with no record or event in it, watching for stops."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from popsim import _limits
from popsim._engines.agents import AgentsEngine
from popsim._simulation.interaction import interactions
from popsim._simulation.listeners import Listener
from popsim._simulation.records import next_record, next_records
from popsim._simulation.stops import Condition, Silence, Stop, is_silent
from popsim._simulation.tape import RecordRows

if TYPE_CHECKING:
    from popsim._engines.counts import CountsEngine
    from popsim._simulation.simulation import Simulation


_QUIET_RECORDS = 1000


def step_agents(
    simulation: "Simulation",
    engine: AgentsEngine,
    end: int,
    listeners: Sequence[Listener],
    stops: Sequence[Stop],
) -> list[Stop]:
    """One block of interactions toward `end`. Returns the stops that cut it short."""
    observers = simulation.blueprint.hooks["observe"] if simulation.recording else []
    # A live hook cannot be undone, and may depend on what an observer saw in the interaction before.
    singly = any(stop.stepwise for stop in stops) or (engine.rules.live and (observers or stops))
    end = min(end, engine.position + (1 if singly else 1024 if observers else _limits.INTERACTIONS))
    meetings = simulation.timeline.meetings
    try:
        if forced := meetings.get(engine.position):
            log = engine.meet(*forced)
        else:
            end = min([end, *(index for index in meetings if index > engine.position)])
            tally = any(stop.needs_counts for stop in stops)
            log = engine.advance(end, logged=bool(listeners or observers or stops), tally=tally)
    finally:
        simulation.catch_up()
    steps = [stop.scan(simulation, log) if len(log.pairs) else -1 for stop in stops]
    first = min((step for step in steps if step >= 0), default=None)
    if first is not None:
        engine.rewind(log, first + 1)
        log, simulation.moment = log.cut(first + 1), simulation.clock.after(engine.position)
    for listener in listeners:
        listener.saw(log)
    for event in interactions(log, simulation.blueprint.space, simulation.clock) if observers else ():
        for observer in observers:
            observer(event=event)
    if forced:
        simulation.notify("restart")
    return [stop for stop, step in zip(stops, steps, strict=True) if step == first]


def record_in_bulk(simulation: "Simulation", engine: AgentsEngine, limit: int) -> None:
    """Take many records up to interaction `limit` in one call, if no hook has a part in them."""
    blueprint, run, n = simulation.blueprint, simulation.blueprint.scenario.run, len(engine.states)
    hooks = blueprint.hooks
    if hooks["measure"] or hooks["steer"] or hooks["observe"] or simulation.timeline.meetings:
        return
    if blueprint.rate or run.records_per_decade or not 2 <= run.record_every * n <= 1 << 14:
        return
    stops, times, moments = next_records(run.record_every, n, simulation.record_number, limit)
    if len(stops) < 4:
        return
    blueprint.check_settings(engine.rules)
    codes, counts = engine.count_at(stops)
    simulation.tape.add_rows(RecordRows(moments, times, blueprint.columns.rows(codes, counts), codes, counts))
    simulation.moment = moments[-1]
    simulation.record_number, simulation.record_due = next_record(
        blueprint, simulation.clock, simulation.record_number + len(stops) - 1, simulation.moment
    )


def waits_in_vain(simulation: "Simulation", stop: Stop) -> bool:
    """Whether the run is silent without its condition, so that it can leap to `max_time`."""
    blueprint, engine = simulation.blueprint, simulation.engine
    if not isinstance(stop, Condition) or stop.stepwise or stop.is_timed or simulation.timeline.meetings:
        return False
    if (
        blueprint.hooks["steer"]
        or blueprint.hooks["observe"]
        or engine.rules.complete is None
        or not is_silent(simulation)
    ):
        return False
    run = blueprint.scenario.run
    if (
        not run.records_per_decade
        and run.max_time - simulation.moment.time > _QUIET_RECORDS * run.record_every
    ):
        simulation.record_due = simulation.horizon
    return True


def step_counts(
    simulation: "Simulation", engine: "CountsEngine", end: int, stops: Sequence[Stop]
) -> list[Stop]:
    """Some rounds toward `end`. Conditions are checked after each round, silence at each interaction."""
    followed = [stop for stop in stops if isinstance(stop, Condition) and not stop.stepwise]
    tests = {name: test for stop in followed for name, test in stop.tests.items()}
    to_silence = any(isinstance(stop, Silence) for stop in stops)
    rounds = 1 if any(stop.stepwise for stop in stops) else None
    hits: list[Stop] = []
    if followed:
        saved = engine.save().copy(), engine.position
        positions, skipped, values = engine.trace(end, list(tests.values()), to_silence, rounds)
        columns = dict(zip(tests, values.astype(np.float64), strict=True))
        rows = [stop.first_row(simulation, positions, columns) if len(positions) else -1 for stop in followed]
        first = min((row for row in rows if row >= 0), default=None)
        if first is not None:  # the same random numbers lead to that round again
            hits += [stop for stop, row in zip(followed, rows, strict=True) if row == first]
            engine.restore(*saved)
            engine.advance(end, to_silence, first)
            # Time passes during a skip, and may meet the condition before its reaction.
            nulls = range(engine.position + 1, positions[first] if skipped[first] else 0)
            sooner = min(stop.first_null(simulation, nulls) for stop in followed)
            if sooner < len(nulls):
                hits = [stop for stop in followed if stop.first_null(simulation, nulls) == sooner]
                engine.position = nulls[sooner]
            else:
                engine.advance(end, to_silence, 1)
    else:
        engine.advance(end, to_silence, rounds)
    simulation.catch_up()
    return hits + [stop for stop in stops if stop not in followed and stop.begin(simulation)]
