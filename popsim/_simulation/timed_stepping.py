"""Runs an engine that keeps time itself for one block of reactions, and watches for stops."""

import math
from collections.abc import Sequence

from popsim._engines.clock import Moment, earliest
from popsim._engines.interface import NO_FENCE, NO_TIMED_CENSUS, Rounds, TimedEngine
from popsim._errors import EngineError
from popsim._simulation.census import timed_passing_for
from popsim._simulation.run import Run
from popsim._simulation.stepping import follow
from popsim._simulation.stopping.conditions import Condition
from popsim._simulation.stopping.detectors import Silence, Stop
from popsim._simulation.stopping.fencing import fence_and_end


def react(run: Run, engine: TimedEngine, due: Moment, stops: Sequence[Stop]) -> list[Stop]:
    """One block toward the time or the number of reactions that is `due`, whichever comes first.

    Returns the stops that cut it short, each at its very reaction.
    """
    if math.isinf(due.time) and engine.rules.is_silent(*engine.counts()):
        raise EngineError(f"the network is silent after {engine.position:,} reactions, and no more will come")
    passing = timed_passing_for(run, due, stops)
    end = earliest(due, passing.end if passing else run.progress.record_due)
    census = passing.census if passing else NO_TIMED_CENSUS
    to_silence = math.isinf(due.time) or any(isinstance(stop, Silence) for stop in stops)
    conditions = [stop for stop in stops if isinstance(stop, Condition) and not stop.stepwise]
    fence, last = fence_and_end(run, stops, end.interactions, end.time)

    def trace(rounds: int | None) -> Rounds:
        return engine.react(Moment(last, end.time), to_silence, fence or NO_FENCE, census, rounds)

    hits = follow(engine, trace, fence or NO_FENCE, conditions)
    run.progress.moment = Moment(engine.position, engine.time)
    if passing:
        passing.keep()
    run.progress.record_due = run.clock.renewed(run.progress.record_due)
    return [*hits, *(stop for stop in stops if stop not in conditions and stop.begin())]
