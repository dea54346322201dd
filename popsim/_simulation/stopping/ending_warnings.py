"""Warnings about how a run has ended."""

import math
from collections.abc import Iterator

from popsim._config.stop import MAX_TIME, SILENT, Stop
from popsim._simulation.run import Run


def cut_short_warning(run: Run, stop: Stop, time: float) -> str:
    """The warning for a run that has given up on its stop at this time."""
    next_interaction = run.clock.after(run.clock.at_time(time).interactions + 1)
    if math.isinf(next_interaction.time) and not run.blueprint.keeps_time:
        return f"the recorded contacts ran out before the run reached {stop.goal}"
    return stop.cut_short_warning(time)


def of_an_ended_run(run: Run) -> list[str]:
    """The warnings about the stop, the columns and the answer. There are none before the scenario's end."""
    if not run.ending.has_come:
        return []
    return [*_about_the_stop(run), *run.blueprint.columns.warnings(), *_about_the_answer(run)]


def _about_the_stop(run: Run) -> Iterator[str]:
    """Warns of a run that has not reached its stop, and of a silence that a hook might have ended."""
    stop = run.blueprint.scenario.run.until
    ending = run.ending
    if ending.how == MAX_TIME:
        yield cut_short_warning(run, stop, ending.time)
    elif not stop.is_reached_by(ending.name):
        yield stop.fell_silent_warning(ending.time)
    elif ending.how == SILENT and run.hooks["steer"]:
        yield (
            f"the run is silent at time {ending.time:.10g} under the rules of that moment, but plugin "
            f"{run.hooks['steer'][0].plugin_name} has popsim_steer, and might have changed them later"
        )


def _about_the_answer(run: Run) -> Iterator[str]:
    """Warns of each phase at whose beginning the conditions of several outputs hold."""
    answer = run.blueprint.answer
    if not answer.is_given:
        return
    beginnings = {0.0: run.history.at(0).counts}
    beginnings |= {done.moment.time: done.after for done in run.events.done if done.after}
    for time, counts in beginnings.items():
        right = answer.outputs_for(counts)
        if len(right) > 1:
            names = " and ".join(right)
            yield f"at time {time:g}, the answer's conditions for {names} all hold, so none counts as right"
