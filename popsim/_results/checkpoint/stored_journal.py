"""The keys of a checkpoint's state that hold the journal: what the user has done to the run."""

import numpy as np

from popsim._engines.clock import Moment
from popsim._results.checkpoint.codec import Codec, Json
from popsim._results.checkpoint.stored_plugins import read_mesa_states, write_mesa_states
from popsim._results.checkpoint.stored_progress import read_moment, write_moment
from popsim._simulation.replay.journal import (
    AgentEdit,
    Arrival,
    Awaited,
    Departure,
    Edit,
    Journal,
    Leg,
    PluginEdit,
)


def write(journal: Journal, codec: Codec) -> Json:
    """The journal's keys. The pairs that a hook has chosen go into `codec.arrays`."""
    if journal.chosen:
        codec.arrays["chosen"] = np.array(journal.chosen, np.uint64)
    return {
        "edits": [{"moment": write_moment(edit.moment)} | _write_edit(edit, codec) for edit in journal.edits],
        "meetings": list(journal.meetings.items()),
        "flips": [[number, list(answers.items())] for number, answers in journal.flips.items()],
        "hooks_have_acted": journal.hooks_have_acted,
        "legs": list(map(_write_leg, journal.legs)),
    }


def _write_edit(edit: Edit, codec: Codec) -> Json:
    """The keys of an edit other than its moment. They also tell the kind of the edit."""
    match edit:
        case Departure():
            return {"leaves": edit.agent}
        case Arrival():
            return {"joins": [edit.code, edit.agents]}
        case AgentEdit():
            return {"agent": edit.agent, "changes": codec.encode_copy(dict(edit.changes))}
    return {
        "attributes": codec.encode_copy(dict(edit.attributes)),
        "tags": codec.encode_copy(dict(edit.tags)),
        "generators": write_mesa_states(edit.generators, codec),
    }


def read(stored: Json, codec: Codec) -> Journal:
    journal = Journal()
    journal.edits = [_read_edit(edit, codec) for edit in stored["edits"]]
    for interaction, (initiator, responder) in stored["meetings"]:
        journal.add_meeting(interaction, (initiator, responder))
    journal.flips = {number: dict(answers) for number, answers in stored["flips"]}
    if "chosen" in codec.arrays:
        journal.chosen.extend(codec.arrays["chosen"].tolist())
    journal.hooks_have_acted = stored["hooks_have_acted"]
    journal.legs = list(map(_read_leg, stored["legs"]))
    return journal


def _read_edit(stored: Json, codec: Codec) -> Edit:
    moment = read_moment(stored["moment"])
    if "leaves" in stored:
        return Departure(moment, agent=stored["leaves"])
    if "joins" in stored:
        code, agents = stored["joins"]
        return Arrival(moment, code=code, agents=agents)
    if "agent" in stored:
        return AgentEdit(moment, agent=stored["agent"], changes=codec.decode(stored["changes"]))
    return PluginEdit(
        moment,
        attributes=codec.decode(stored["attributes"]),
        tags=codec.decode(stored["tags"]),
        generators=read_mesa_states(stored["generators"], codec),
    )


def _write_leg(leg: Leg) -> Json:
    return {
        "start": write_moment(leg.start),
        "end": write_moment(leg.end),
        "goal": write_moment(leg.goal) if isinstance(leg.goal, Moment) else float(leg.goal),
        "pauses": list(map(float, leg.pauses)),
        "to_end": leg.to_end,
        "awaited": [[each.until, each.anew] for each in leg.awaited],
    }


def _read_leg(stored: Json) -> Leg:
    goal = stored["goal"]
    return Leg(
        start=read_moment(stored["start"]),
        end=read_moment(stored["end"]),
        goal=read_moment(goal) if isinstance(goal, list) else goal,
        pauses=tuple(stored["pauses"]),
        to_end=stored["to_end"],
        awaited=tuple(Awaited(until=until, anew=anew) for until, anew in stored["awaited"]),
    )
