"""Runs an engine that keeps time itself for one block of reactions, and watches for detectors."""

import math
from collections.abc import Sequence

from popsim._engines.clock import Moment, earliest
from popsim._engines.interface import NO_FENCE, NO_TIMED_CENSUS, Rounds, TimedEngine
from popsim._errors import EngineError
from popsim._simulation.census import timed_passing_for
from popsim._simulation.run import Run
from popsim._simulation.stepping import follow
from popsim._simulation.stopping.conditions import Condition
from popsim._simulation.stopping.detectors import Detector
from popsim._simulation.stopping.fencing import fence_and_end
from popsim._simulation.stopping.silence import Silence


def react(run: Run, engine: TimedEngine, due: Moment, detectors: Sequence[Detector]) -> list[Detector]:
    """One block toward the time or the number of reactions that is `due`, whichever comes first.

    Returns the detectors that cut it short, each at its very reaction.
    """
    if math.isinf(due.time) and engine.rules.is_silent(*engine.counts()):
        raise EngineError(f"the network is silent after {engine.position:,} reactions, and no more will come")
    passing = timed_passing_for(run, due, detectors)
    end = earliest(due, passing.end if passing else run.recorder.next_due)
    census = passing.census if passing else NO_TIMED_CENSUS
    to_silence = math.isinf(due.time) or any(isinstance(detector, Silence) for detector in detectors)
    conditions = [
        detector for detector in detectors if isinstance(detector, Condition) and not detector.stepwise
    ]
    fence, last = fence_and_end(run, detectors, end.interactions, end.time)

    def trace(rounds: int | None) -> Rounds:
        return engine.react(Moment(last, end.time), to_silence, fence or NO_FENCE, census, rounds)

    hits = follow(engine, trace, fence or NO_FENCE, conditions)
    run.moment = Moment(engine.position, engine.time)
    if passing:
        passing.keep()
    run.recorder.renew(run.clock)
    return [*hits, *(detector for detector in detectors if detector not in conditions and detector.begin())]
