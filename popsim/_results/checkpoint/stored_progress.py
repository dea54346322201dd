"""The key `progress` of a checkpoint's state: where the run is among its records, events and engines.

Every key and the order of every list are spelled out here, so that no class's fields decide the format.
"""

from typing import Any, NamedTuple

import numpy as np

from popsim._append_only import AppendOnlyList
from popsim._config.stop import ENDINGS
from popsim._engines.clock import Era, Moment
from popsim._engines.population import Counts
from popsim._events.queue import QueueState
from popsim._results.checkpoint.codec import Json
from popsim._simulation.current_engine import Handover, SwitchingState
from popsim._simulation.ending import EndingState
from popsim._simulation.event_log import DoneEvent, EventLogState
from popsim._simulation.recording.history import History
from popsim._simulation.recording.recorder import RecorderState
from popsim._simulation.replay.edit_log import EditLogState
from popsim._simulation.replay.journal import Journal
from popsim._simulation.replay.run_state import RunState


class StoredProgress(NamedTuple):
    """The parts of a `RunState` that this key holds."""

    moment: Moment
    eras: AppendOnlyList[Era]
    recorder: RecorderState
    events: EventLogState
    edits: EditLogState
    ending: EndingState
    switching: SwitchingState


def write_moment(moment: Moment) -> list[Any]:
    return [moment.interactions, moment.time]


def read_moment(stored: list[Any]) -> Moment:
    interactions, time = stored
    return Moment(interactions=interactions, time=time)


def _write_counts(counts: Counts | None) -> list[list[int]] | None:
    return None if counts is None else [counts.codes.tolist(), counts.numbers.tolist()]


def _read_counts(stored: list[list[int]] | None) -> Counts | None:
    if stored is None:
        return None
    codes, numbers = stored
    return Counts(codes=np.array(codes, np.uint32), numbers=np.array(numbers, np.int64))


def write(state: RunState) -> Json:
    events = state.events
    ending = state.ending
    edits = state.edits
    assert events.queue is not None, "a run's own state has a queue"
    return {
        "moment": write_moment(state.moment),
        "eras": [[era.first, era.n, era.changes, write_moment(era.origin)] for era in state.eras],
        "record_number": state.recorder.next_number,
        "record_due": write_moment(state.recorder.next_due),
        "steer_due": state.recorder.steer_due,
        "done": [
            [done.event, write_moment(done.moment), _write_counts(done.before), _write_counts(done.after)]
            for done in events.done
        ],
        "times_done": list(events.queue.times_done),
        "true_conditions": sorted(events.queue.true_conditions),
        "retuned_by": list(events.queue.option_events),
        "conditions_due": events.conditions_due,
        "answer": events.answer,
        "edits_done": edits.done,
        "edited": sorted(edits.unchecked),
        "placed_at": write_moment(edits.placed_at) if edits.placed_at else None,
        "ended": ending.how.name if ending.how else None,
        "ended_at": ending.time,
        "reached": ending.pending.name if ending.pending else None,
        "handovers": [
            [write_moment(each.moment), each.engine, list(each.states)] for each in state.switching.handovers
        ],
        "looked_at": state.switching.compared_at,
        "regret": state.switching.regret,
    }


def read(stored: Json, history: History, journal: Journal) -> StoredProgress:
    """The stored parts of a state. The history and the journal are stored under other keys, and passed in."""
    eras = (
        Era(first=first, n=n, changes=changes, origin=read_moment(origin))
        for first, n, changes, origin in stored["eras"]
    )
    return StoredProgress(
        moment=read_moment(stored["moment"]),
        eras=AppendOnlyList(eras),
        recorder=RecorderState(
            history=history,
            length=history.length,
            next_number=stored["record_number"],
            next_due=read_moment(stored["record_due"]),
            steer_due=stored["steer_due"],
        ),
        events=_read_events(stored),
        edits=EditLogState(
            journal=journal,
            done=stored["edits_done"],
            unchecked=frozenset(stored["edited"]),
            placed_at=read_moment(stored["placed_at"]) if stored["placed_at"] else None,
        ),
        ending=EndingState(
            how=ENDINGS.get(stored["ended"]), time=stored["ended_at"], pending=ENDINGS.get(stored["reached"])
        ),
        switching=_read_switching(stored),
    )


def _read_events(stored: Json) -> EventLogState:
    done = (
        DoneEvent(
            event=event, moment=read_moment(moment), before=_read_counts(before), after=_read_counts(after)
        )
        for event, moment, before, after in stored["done"]
    )
    queue = QueueState(
        times_done=tuple(stored["times_done"]),
        true_conditions=frozenset(stored["true_conditions"]),
        option_events=tuple(stored["retuned_by"]),
    )
    return EventLogState(
        queue=queue,
        done=AppendOnlyList(done),
        conditions_due=stored["conditions_due"],
        answer=stored["answer"],
    )


def _read_switching(stored: Json) -> SwitchingState:
    handovers = tuple(
        Handover(moment=read_moment(moment), engine=engine, states=tuple(states))
        for moment, engine, states in stored["handovers"]
    )
    return SwitchingState(handovers=handovers, compared_at=stored["looked_at"], regret=stored["regret"])
