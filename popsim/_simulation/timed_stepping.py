"""Runs an engine that keeps time itself for one call, or *block*, and watches for the detectors to hit."""

import math
from collections.abc import Sequence

from popsim._engines.clock import Moment, earliest
from popsim._engines.interface import NO_FENCE, NO_TIMED_CENSUS, Rounds, TimedEngine
from popsim._errors import EngineError
from popsim._simulation.census import timed_census_for
from popsim._simulation.growth import warn_if_it_explodes
from popsim._simulation.run import Run
from popsim._simulation.stepping import trace_to_first_hit
from popsim._simulation.stopping.detectors import Detector
from popsim._simulation.stopping.fencing import conditions_on_counts, fence_and_end
from popsim._simulation.stopping.silence import Silence


def react(run: Run, engine: TimedEngine, due: Moment, detectors: Sequence[Detector]) -> list[Detector]:
    """Do one block toward the time or the number of reactions that is `due`, whichever comes first.

    Returns the detectors that have hit. The engine is then just after the reaction at which they did.
    """
    if math.isinf(due.time) and engine.rules.is_silent(*engine.counts()):
        raise EngineError(f"the network is silent after {engine.position:,} reactions, and no more will come")
    pending = timed_census_for(run, due, detectors)
    end = earliest(due, pending.end if pending else run.recorder.next_due)
    census = pending.census if pending else NO_TIMED_CENSUS
    to_silence = math.isinf(due.time) or any(isinstance(detector, Silence) for detector in detectors)
    conditions = conditions_on_counts(detectors)
    fence, last_reaction = fence_and_end(run, detectors, end.interactions, end.time)

    def trace(rounds: int | None) -> Rounds:
        return engine.react(Moment(last_reaction, end.time), to_silence, fence or NO_FENCE, census, rounds)

    hits = trace_to_first_hit(engine, trace, fence or NO_FENCE, conditions)
    run.moment = Moment(engine.position, engine.time)
    if pending:
        pending.keep_records()
    run.recorder.renew(run.clock)
    warn_if_it_explodes(run)
    other_hits = [detector for detector in detectors if detector not in conditions and detector.begin()]
    return [*hits, *other_hits]
