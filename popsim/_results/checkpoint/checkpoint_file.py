"""A `RunState` as a file, so that the run can go on. docs/results.md describes the format."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from popsim._append_only import AppendOnlyList
from popsim._blueprint.engine_choice import EngineChoice
from popsim._engines.clock import BEGINNING, Era, Moment
from popsim._engines.population import Counts
from popsim._errors import EngineError, ScenarioError
from popsim._global_generators import GlobalStates
from popsim._inspection.life import Placed, Tracker
from popsim._reflection.copying import Copier
from popsim._reflection.fingerprint import ABSENT, PLAIN
from popsim._results.checkpoint import archive
from popsim._results.checkpoint.codec import Codec, Unstorable
from popsim._results.checkpoint.migrations import up_to_date
from popsim._results.job import Job
from popsim._schedulers.roster import Roster
from popsim._simulation.listeners import Placement
from popsim._simulation.recording.history import History
from popsim._simulation.recording.record import Record
from popsim._simulation.replay.generators import GeneratorStates, MesaStates
from popsim._simulation.replay.journal import AgentEdit, Arrival, Departure, Edit, Journal, PluginEdit
from popsim._simulation.replay.plugin_memory import Remembered
from popsim._simulation.replay.run_state import DoneEvent, Handover, Progress, RuleChange, RunState
from popsim._simulation.run import Run
from popsim._simulation.simulation import Simulation

FORMAT_VERSION = 4
NAME = "checkpoint.npz"
_MANY_RECORDS = 2048

Json = dict[str, Any]
Arrays = dict[str, np.ndarray]


def save(folder: Path, job: Job, simulation: Simulation, tracker: Tracker | None) -> None:
    interactions, arrays = simulation.run.moment.interactions, Arrays()
    header: Json = {
        "format_version": FORMAT_VERSION,
        "job": vars(job),
        "interactions": interactions,
        "state": None,
    }
    try:
        if (
            simulation.run.moment > BEGINNING
            or simulation.run.journal.edits
            or simulation.run.journal.meetings
        ):
            with simulation.control.taken(lenient=True):
                header["state"] = _stored(simulation.run, Codec(simulation, arrays))
            header["state"]["placed"] = tracker.placed_agents if tracker else []
            arrays |= {"trace": tracker.rows} if tracker else {}
    except (Unstorable, RecursionError) as error:  # the seed still leads back here
        header["unstorable"], arrays = str(error), {}
    archive.write(folder / NAME, header, arrays)


def _stored(run: Run, codec: Codec) -> Json:
    state = run.state()
    tape, generators = state.tape, state.generators
    interactions, times, _ = tape.series([])
    if tape.length > _MANY_RECORDS:
        archive.give_way()
    (codes, counts), sizes = tape.all_counts()
    codec.arrays |= {
        "population": state.population,
        "record_interactions": interactions,
        "record_times": times,
        "record_sizes": sizes,
        "codes": codes,
        "counts": counts,
    }
    if state.journal.chosen:
        codec.arrays["chosen"] = np.array(state.journal.chosen, np.uint64)
    changed = _changed_since_set_up(run, state.remembered, codec)
    return {
        "progress": _stored_progress(state.progress),
        "roster": state.roster and codec.encode_copy(tuple(state.roster)),
        "engine": state.engine,
        "measures": [record.measures for record in tape] if tape.owners else [{}] * tape.length,
        "measure_owners": tape.owners,
        "learned_values": ["list", *map(codec.encode_copy, state.learned_values)],
        "plugins": {str(place): codec.encode(values) for place, values in changed.items() if values},
        "tags": codec.encode(dict(state.remembered.tags)),
        "before_tags": codec.encode_copy(dict(state.remembered.before_tags)),
        "generators": [codec.encode(each and tuple(each)) for each in generators],
        "rule_changes": [[at, codec.encode_copy(dict(before))] for at, before in state.rule_changes],
        "edits": [_stored_edit(edit, codec) for edit in state.journal.edits],
        "meetings": list(state.journal.meetings.items()),
        "flips": [[number, list(answers.items())] for number, answers in state.journal.flips.items()],
        "hooks_have_acted": state.journal.hooks_have_acted,
    }


def _stored_progress(progress: Progress) -> Json:
    def listed(counts: Counts | None) -> list[list[int]] | None:
        return None if counts is None else [counts.codes.tolist(), counts.numbers.tolist()]

    return vars(progress) | {
        "edited": sorted(progress.edited),
        "true_conditions": sorted(progress.true_conditions),
        "done": [
            [event, moment, listed(before), listed(after)] for event, moment, before, after in progress.done
        ],
        "eras": list(progress.eras),
    }


def _changed_since_set_up(run: Run, remembered: Remembered, codec: Codec) -> dict[int, Json]:
    """The rest need not be stored, which is as well, since much of it could not be."""
    ours, originals = run.plugins.fingerprints(), run.blueprint.plugins.fingerprints()
    active = run.hooks.places("measure", "observe", "restart", "steer", "schedule")
    changed: dict[int, Json] = {}
    for place, values in remembered.plugins.items():
        fresh = run.blueprint.fresh[place]
        changed[place] = dict.fromkeys(fresh.keys() - values.keys(), ABSENT)
        for name, value in values.items():
            was = fresh.get(name, ABSENT)
            # A fingerprint can miss a change inside a library's object, so it does not count for these.
            is_suspect = (place in active or not run.plugins.is_pure(place)) and type(value) not in PLAIN
            if (value is was or not is_suspect) and ours.of(value) == originals.of(was):
                codec.leave_out(value)
            else:
                changed[place][name] = value
    return changed


def _stored_edit(edit: Edit, codec: Codec) -> Json:
    if isinstance(edit, Departure):
        return {"moment": edit.moment, "leaves": edit.agent}
    if isinstance(edit, Arrival):
        return {"moment": edit.moment, "joins": [edit.code, edit.agents]}
    if isinstance(edit, AgentEdit):
        return {"moment": edit.moment, "agent": edit.agent, "changes": codec.encode_copy(dict(edit.changes))}
    generators = codec.encode(edit.generators and tuple(edit.generators))
    return {
        "moment": edit.moment,
        "attributes": codec.encode_copy(dict(edit.attributes)),
        "tags": codec.encode_copy(dict(edit.tags)),
        "generators": generators,
    }


class Checkpoint:
    def __init__(self, folder: Path) -> None:
        self._path = folder / NAME
        header, self._arrays = archive.read(self._path)
        self._version: Any = header.get("format_version")
        if self._version not in range(1, FORMAT_VERSION + 1):
            raise ScenarioError(
                f"{self._path}: this popsim reads versions 1 to {FORMAT_VERSION}, not {self._version}; "
                "try a newer popsim"
            )
        self.job, self.interactions = Job(**header["job"]), header["interactions"]
        self._stored: Json | None = header["state"]
        self.unstorable: str | None = header.get("unstorable")

    def restore(self, simulation: Simulation, tracker: Tracker | None = None) -> None:
        """Take a simulation at its start to the saved moment, if there is one."""
        if self._stored is None:
            return
        run = simulation.run
        stored = up_to_date(self._stored, self._version, self.job, run)
        try:
            state = self._state(run, stored, Codec(simulation, self._arrays))
        except Unstorable as error:
            self.unstorable = str(error)
            return
        simulation.resume(state)
        if tracker:
            tracker.rows = self._arrays["trace"]
            tracker.placed_agents = [
                Placed(Moment(*moment), agent, before, after, Placement(*placement))
                for moment, agent, before, after, placement in stored["placed"]
            ]

    def _state(self, run: Run, stored: Json, codec: Codec) -> RunState:
        learned = codec.decode(stored["learned_values"])
        try:
            run.blueprint.space.learn(learned)  # now, since the records have these states
        except EngineError:
            raise Unstorable("the protocol's states") from None
        mesa, global_states = map(codec.decode, stored["generators"])
        tape = self._tape(run, stored)
        return RunState(
            progress=_progress(stored["progress"]),
            engine=EngineChoice(*stored["engine"]),
            population=self._arrays["population"],
            roster=stored["roster"] and Roster(*codec.decode(stored["roster"])),
            learned_values=learned,
            remembered=_remembered(run, stored, codec),
            generators=GeneratorStates(
                mesa and MesaStates(*mesa), global_states and GlobalStates(*global_states)
            ),
            rule_changes=tuple(RuleChange(at, codec.decode(before)) for at, before in stored["rule_changes"]),
            tape=tape,
            records=tape.length,
            journal=_journal(stored, codec),
        )

    def _tape(self, run: Run, stored: Json) -> History:
        arrays, tape = self._arrays, History()
        tape.owners = dict(stored["measure_owners"])
        spans = itertools.pairwise([0, *np.cumsum(arrays["record_sizes"]).tolist()])
        moments = map(Moment, arrays["record_interactions"].tolist(), arrays["record_times"].tolist())
        for moment, (start, end), measures in zip(moments, spans, stored["measures"], strict=True):
            counts = Counts(arrays["codes"][start:end], arrays["counts"][start:end])
            tape.add(
                Record(
                    moment, run.blueprint.columns.values(counts), measures, counts, int(counts.numbers.sum())
                )
            )
        return tape


def _progress(stored: Json) -> Progress:
    def counts(listed: list[list[int]] | None) -> Counts | None:
        return (
            None if listed is None else Counts(np.array(listed[0], np.uint32), np.array(listed[1], np.int64))
        )

    rebuilt: Json = {
        name: stored[name] and Moment(*stored[name]) for name in ("moment", "record_due", "placed_at")
    }
    rebuilt |= {name: tuple(stored[name]) for name in ("times_done", "retuned_by")}
    rebuilt |= {
        "edited": set(stored["edited"]),
        "true_conditions": frozenset(stored["true_conditions"]),
        "done": AppendOnlyList(
            DoneEvent(event, Moment(*moment), counts(before), counts(after))
            for event, moment, before, after in stored["done"]
        ),
        "eras": AppendOnlyList(
            Era(first, n, changes, Moment(*origin)) for first, n, changes, origin in stored["eras"]
        ),
        "handovers": tuple(
            Handover(Moment(*moment), engine, tuple(states)) for moment, engine, states in stored["handovers"]
        ),
    }
    return Progress(**(stored | rebuilt))


def _remembered(run: Run, stored: Json, codec: Codec) -> Remembered:
    changed = {int(place): codec.decode(values) for place, values in stored["plugins"].items()}
    copier = Copier(run.blueprint.plugins.anchors, run.plugins.anchors)
    plugins: dict[int, Mapping[str, Any]] = {}
    for place in changed.keys() | run.blueprint.changed_by_hooks:
        values = copier.values(run.blueprint.fresh[place]) | changed.get(place, {})
        plugins[place] = {name: value for name, value in values.items() if value is not ABSENT}
    return Remembered(plugins, codec.decode(stored["tags"]), codec.decode(stored["before_tags"]))


def _journal(stored: Json, codec: Codec) -> Journal:
    journal = Journal()
    for edit in stored["edits"]:
        moment = Moment(*edit["moment"])
        if "leaves" in edit:
            journal.edits.append(Departure(moment, edit["leaves"]))
        elif "joins" in edit:
            journal.edits.append(Arrival(moment, *edit["joins"]))
        elif "agent" in edit:
            journal.edits.append(AgentEdit(moment, edit["agent"], codec.decode(edit["changes"])))
        else:
            mesa = codec.decode(edit["generators"])
            journal.edits.append(
                PluginEdit(
                    moment,
                    codec.decode(edit["attributes"]),
                    codec.decode(edit["tags"]),
                    mesa and MesaStates(*mesa),
                )
            )
    for interaction, (initiator, responder) in stored["meetings"]:
        journal.add_meeting(interaction, (initiator, responder))
    journal.flips = {number: dict(answers) for number, answers in stored["flips"]}
    journal.chosen.extend(codec.arrays["chosen"].tolist() if "chosen" in codec.arrays else ())
    journal.hooks_have_acted = stored["hooks_have_acted"]
    return journal
