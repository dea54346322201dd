"""The key `state` of a checkpoint's header, and the arrays beside it: a `RunState` in its stored form."""

import itertools

import numpy as np

from popsim._blueprint.engine_choice import EngineChoice
from popsim._engines.clock import Moment
from popsim._engines.population import Counts
from popsim._errors import EngineError
from popsim._inspection.life import PlacedAgent, Tracker
from popsim._results.checkpoint import archive, stored_journal, stored_plugins, stored_progress
from popsim._results.checkpoint.codec import Arrays, Codec, Json, Unstorable, roster_from, roster_parts
from popsim._results.checkpoint.stored_progress import read_moment, write_moment
from popsim._simulation.listeners import Placement
from popsim._simulation.recording.history import History
from popsim._simulation.recording.record import Record
from popsim._simulation.replay.run_state import RuleChange, RunState
from popsim._simulation.run import Run

_MANY_RECORDS = 2048  # with more, collecting them may take longer than Ctrl-C should wait


def write(run: Run, tracker: Tracker | None, codec: Codec) -> Json:
    """The run's present state as JSON. Its arrays go into `codec.arrays`."""
    state = run.state()
    engine = state.first_engine
    codec.arrays["population"] = state.population
    return {
        "progress": stored_progress.write(state),
        "engine": [engine.name, engine.reason, engine.adapts],
        **_write_history(state.recorder.history, codec.arrays),
        **stored_plugins.write_remembered(state.remembered, run, codec),
        "roster": codec.encode_copy(roster_parts(state.roster)) if state.roster else None,
        "learned_values": ["list", *map(codec.encode_copy, state.learned_values)],
        "generators": stored_plugins.write_generators(state.generators, codec),
        "rule_changes": [
            [each.interaction, codec.encode_copy(dict(each.before))] for each in state.rule_changes
        ],
        **stored_journal.write(state.edits.journal, codec),
        "placed": _write_trace(tracker, codec.arrays) if tracker else [],
    }


def read(stored: Json, run: Run, codec: Codec) -> RunState:
    """The stored state, for a `run` of the same scenario that is at its start."""
    learned_values = codec.decode(stored["learned_values"])
    try:
        run.blueprint.space.learn(learned_values)  # first, since the records have states with these values
    except EngineError:
        raise Unstorable("the protocol's states") from None
    history = _read_history(stored, codec.arrays, run)
    progress = stored_progress.read(stored["progress"], history, stored_journal.read(stored, codec))
    name, reason, adapts = stored["engine"]
    return RunState(
        **progress._asdict(),
        first_engine=EngineChoice(name=name, reason=reason, adapts=adapts),
        population=codec.arrays["population"],
        roster=roster_from(codec.decode(stored["roster"])) if stored["roster"] else None,
        learned_values=learned_values,
        remembered=stored_plugins.read_remembered(stored, run, codec),
        generators=stored_plugins.read_generators(stored["generators"], codec),
        rule_changes=tuple(
            RuleChange(interaction=interaction, before=codec.decode(before))
            for interaction, before in stored["rule_changes"]
        ),
    )


def _write_history(history: History, arrays: Arrays) -> Json:
    """The keys for the measured columns. The records' moments and counts go into `arrays`."""
    arrays["record_interactions"], arrays["record_times"], _ = history.series([])
    if history.length > _MANY_RECORDS:
        archive.abandon_if_overdue()
    counts, arrays["record_sizes"] = history.all_counts()
    arrays["codes"] = counts.codes
    arrays["counts"] = counts.numbers
    measures = [record.measures for record in history] if history.owners else [{}] * history.length
    return {"measures": measures, "measure_owners": history.owners}


def _read_history(stored: Json, arrays: Arrays, run: Run) -> History:
    """The stored records. Their columns that count agents are worked out again from the counts."""
    history = History()
    history.owners = dict(stored["measure_owners"])
    spans = itertools.pairwise([0, *np.cumsum(arrays["record_sizes"]).tolist()])
    moments = map(Moment, arrays["record_interactions"].tolist(), arrays["record_times"].tolist())
    for moment, (start, end), measures in zip(moments, spans, stored["measures"], strict=True):
        counts = Counts(arrays["codes"][start:end], arrays["counts"][start:end])
        columns = run.blueprint.columns.values(counts)
        history.add(Record(moment, columns, measures, counts, n=int(counts.numbers.sum())))
    return history


def _write_trace(tracker: Tracker, arrays: Arrays) -> list[list[object]]:
    """What events and edits have done to the agents of `--trace`. Their interactions go into `arrays`."""
    arrays["trace"] = tracker.rows
    stored: list[list[object]] = []
    for placed in tracker.placed_agents:
        placement = placed.placement
        cause = [placement.kind, placement.text, placement.mask, placement.total]
        stored.append([write_moment(placed.moment), placed.agent, placed.before, placed.after, cause])
    return stored


def read_trace(stored: Json, arrays: Arrays, tracker: Tracker) -> None:
    """Give the tracker of `--trace` what it had collected."""
    tracker.rows = arrays["trace"]
    tracker.placed_agents = []
    for moment, agent, before, after, (kind, text, mask, total) in stored["placed"]:
        placement = Placement(kind=kind, text=text, mask=mask, total=total)
        placed = PlacedAgent(
            read_moment(moment), agent=agent, before=before, after=after, placement=placement
        )
        tracker.placed_agents.append(placed)
