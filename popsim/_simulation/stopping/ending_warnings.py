"""Warnings about how a run has ended."""

import math
from collections.abc import Iterator

from popsim._simulation.run import Run


def fell_silent(until: object, time: float) -> str:
    return f"the run fell silent at time {time:.10g} without reaching {_goal(until)}"


def cut_short(run: Run, until: object, time: float) -> str:
    following = run.clock.after(run.clock.at_time(time).interactions + 1)
    if math.isinf(following.time) and not run.blueprint.keeps_time:
        return f"the recorded contacts ran out before the run reached {_goal(until)}"
    return cut_short_at(until, time)


def cut_short_at(until: object, time: float) -> str:
    return f"max_time cut the run at time {time:.10g}, before it reached {_goal(until)}"


def _goal(until: object) -> str:
    if until == "silent":
        return "silence"
    if until == "consensus":
        return "a consensus"
    return f"its condition {getattr(until, '__name__', until)}"


def about_the_ending(run: Run) -> list[str]:
    """For a run that rests at the scenario's end, or has gone past it."""
    doubts = [*run.blueprint.columns.doubts(), *_about_the_answer(run)] if run.progress.ended else []
    return [*_about_the_stop(run), *doubts]


def _about_the_answer(run: Run) -> Iterator[str]:
    if (answer := run.blueprint.answer) is None:
        return
    beginnings = {0.0: run.tape.at(0).counts}
    beginnings |= {done.moment.time: done.after for done in run.progress.done if done.after}
    for time, counts in beginnings.items():
        if len(right := answer.outputs_for(counts)) > 1:
            names = " and ".join(right)
            yield f"at time {time:g}, the answer's conditions for {names} all hold, so none counts as right"


def _about_the_stop(run: Run) -> list[str]:
    until, progress = run.blueprint.scenario.run.until, run.progress
    if progress.ended == "max_time":
        return [cut_short(run, until, progress.ended_at)]
    if progress.ended == "silent" and until != "silent":
        return [fell_silent(until, progress.ended_at)]
    if progress.ended == "silent" and (steering := run.hooks["steer"]):
        return [
            f"the run is silent at time {progress.ended_at:.10g} under the rules of that moment, but plugin "
            f"{steering[0].plugin_name} has popsim_steer, and might have changed them later"
        ]
    return []
