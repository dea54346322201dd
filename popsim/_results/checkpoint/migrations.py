"""Brings the state in an earlier checkpoint up to the present format, a version at a time."""

from popsim._engines.clock import moment_at
from popsim._results.checkpoint.codec import Json
from popsim._results.job import Job
from popsim._simulation.run import Run


def up_to_date(state: Json, version: int, job: Job, run: Run) -> Json:
    """The state in the present format. `run` is a run of the same scenario, at its start."""
    if version <= 1:
        state = _from_version_1(state, job, run)
    if version <= 2:
        state = _from_version_2(state)
    if version <= 3:
        state = _from_version_3(state, run)
    if version <= 4:
        state = _from_version_4(state)
    return state


def _from_version_1(state: Json, job: Job, run: Run) -> Json:
    """Version 1 was written only by the command, so it has no edits by a user.

    It has no states of generators either, so these stay as they are at the start.
    """
    progress = {name: value for name, value in state["progress"].items() if name != "records"}
    # The population before each event was not kept, and empty counts stand for that.
    unknown: list[list[list[int]]] = [[[], []]] * progress["events_done"]
    progress |= {
        "steer_due": False,
        "edits_done": 0,
        "reached": None,
        "placed_at": None,
        "edited": [],
        "before_events": unknown,
        "ended_at": progress["moment"][1],
    }
    return state | {
        "progress": progress,
        "engine": [run.current_engine.first.name, job.engine_reason],
        "measure_owners": run.history.owners,
        "learned_values": state["learned_values"] or ["list"],
        "tags": ["dict"],
        "before_tags": ["dict"],
        "generators": [None, None],
        "rule_changes": [],
        "edits": [],
        "meetings": [],
        "hooks_have_acted": run.blueprint.has_run_time_hooks,
    }


def _from_version_2(state: Json) -> Json:
    """Up to version 2, a run had one engine throughout."""
    return state | {
        "progress": state["progress"] | {"handovers": [], "looked_at": 0, "regret": 0.0},
        "engine": [*state["engine"], False],
    }


def _from_version_3(state: Json, run: Run) -> Json:
    """Up to version 3, each event came once, at its time, and n was fixed."""
    progress = dict(state["progress"])
    events = run.blueprint.events
    count = progress.pop("events_done")
    before = progress.pop("before_events")
    after = progress.pop("after_events", None) or [None] * count
    done = [
        [index, moment_at(run.clock, events[index].time_of(0)), before[index], after[index]]
        for index in range(count)
    ]
    progress |= {
        "done": done,
        "times_done": [int(index < count) for index in range(len(events))],
        "true_conditions": [],
        "conditions_due": False,
        "retuned_by": [],
        "answer": None,
        "eras": [],
    }
    return state | {"progress": progress, "roster": None, "flips": []}


def _from_version_4(state: Json) -> Json:
    """It did not keep the calls that had moved a run on counts."""
    return state | {"legs": []}
