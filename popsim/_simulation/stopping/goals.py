"""Says, for each kind of `Stop`, how a run detects it."""

from collections.abc import Callable
from functools import partial

from popsim._config.stop import AtCondition, AtFunction, AtSilence, Stop
from popsim._simulation.run import Run
from popsim._simulation.stopping.conditions import Condition, Unreachable
from popsim._simulation.stopping.detectors import Detector, FunctionHolds, ModelTest
from popsim._simulation.stopping.silence import Silence


def detector_of(run: Run, stop: Stop, ask: Callable[[ModelTest], object], anew: bool = False) -> Detector:
    """The detector for any stop but a time. Raises ValueError if the stop makes no sense for this run.

    `ask` calls a user's function with the model. With `anew`, a stop that holds already does not count until
    it has ceased to hold.
    """
    detector: Detector
    match stop:
        case AtSilence():
            if impure_plugin_name := run.blueprint.workload.impure_plugin_name:
                raise ValueError(f"silence cannot be known, as plugin {impure_plugin_name} says pure = False")
            detector = Silence(run, anew)
        case AtCondition():
            detector = Condition(run, stop, anew)
        case AtFunction(function=function) if function:
            detector = FunctionHolds(partial(ask, function), anew)
        case _:
            raise ValueError(f"a run cannot wait for {stop.written} here")
    detector.ending = stop.ending
    return detector


def giving_up_on(run: Run, detector: Detector, last_time: float) -> list[Detector]:
    """A list with a detector that hits once the given one no longer can.

    The list is empty unless the given one is a condition on counts, and no hook can break a silence.
    """
    hooks_may_act = run.blueprint.has_impure_plugin or run.hooks["steer"] or run.choosers
    if isinstance(detector, Condition) and not detector.stepwise and not hooks_may_act:
        return [Unreachable(run, detector, last_time)]
    return []
