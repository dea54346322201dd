"""Brings the state in an earlier checkpoint up to the present format, a version at a time."""

from popsim._engines.clock import moment_at
from popsim._results.checkpoint.codec import Json
from popsim._results.job import Job
from popsim._simulation.run import Run


def up_to_date(state: Json, version: int, job: Job, run: Run) -> Json:
    """`run` is at its start."""
    state = _from_version_1(state, job, run) if version <= 1 else state
    state = _from_version_2(state) if version <= 2 else state
    return _from_version_3(state, run) if version <= 3 else state


def _from_version_1(state: Json, job: Job, run: Run) -> Json:
    """It had no generators, so these stay as at the start, and only a run of the command could make one."""
    progress = {name: value for name, value in state["progress"].items() if name != "records"}
    unknown: list[list[list[int]]] = [[[], []]] * progress["events_done"]
    return state | {
        "progress": progress
        | {
            "steer_due": False,
            "edits_done": 0,
            "reached": None,
            "placed_at": None,
            "edited": [],
            "before_events": unknown,
            "ended_at": progress["moment"][1],
        },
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
    """A run had one engine throughout."""
    return state | {
        "progress": state["progress"] | {"handovers": [], "looked_at": 0, "regret": 0.0},
        "engine": [*state["engine"], False],
    }


def _from_version_3(state: Json, run: Run) -> Json:
    """Each event came once, at its time, and n was fixed."""
    progress, events = dict(state["progress"]), run.blueprint.events
    count, before = progress.pop("events_done"), progress.pop("before_events")
    after = progress.pop("after_events", None) or [None] * count
    done = [
        [place, moment_at(run.clock, events[place].time_of(0)), before[place], after[place]]
        for place in range(count)
    ]
    progress |= {
        "done": done,
        "times_done": [int(place < count) for place in range(len(events))],
        "true_conditions": [],
        "conditions_due": False,
        "retuned_by": [],
        "answer": None,
        "eras": [],
    }
    return state | {"progress": progress, "roster": None, "flips": []}
