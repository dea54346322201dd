"""A finished trial as the row that is stored for it."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from popsim._blueprint.blueprint import Blueprint
from popsim._config.stop import ENDINGS
from popsim._engines.clock import Moment
from popsim._engines.population import Counts
from popsim._results.convergence import PhaseRecords, convergence, verdict
from popsim._results.summary import findings, plain
from popsim._simulation.recording.record import Record
from popsim._simulation.simulation import Simulation
from popsim._statistics.trial_columns import HISTORY, OUTCOMES, RESERVED, VERDICTS, prefixed, size_column
from popsim._sweeps import histories
from popsim._sweeps.short_trials import TrialRecords

_NO_COUNTS = Counts(np.zeros(0, np.uint32), np.zeros(0, np.int64))

Row = dict[str, Any]


def row_of_record(blueprint: Blueprint, record: Record) -> Row:
    """A record's columns. The number of agents is named `final_n`, as a sweep's n is that of the start."""
    row: Row = record.row(blueprint.columns)
    size = blueprint.columns.size
    if size.shows(record.n) and size.name not in record.measures:
        final_name = size_column(row)
        return {final_name if name == size.name else name: value for name, value in row.items()}
    return row


def _row(blueprint: Blueprint, last: Record, ended: str | None, phase: Mapping[str, Any] | None) -> Row:
    """What every trial's row has: its last record, its ending, and the verdict of its last `phase`."""
    row = row_of_record(blueprint, last)
    if last.measures or blueprint.columns.formulas.names:
        row = plain(row)
    if not RESERVED.isdisjoint(row):
        row = {prefixed(name) if name in RESERVED else name: value for name, value in row.items()}
    row["ended"] = ended
    if phase:
        row |= {name: phase[name] for name in VERDICTS if name not in row}
        row |= dict(zip(OUTCOMES, (phase["right_share"], phase["majority_time"], phase["time"]), strict=True))
    return row


def is_intact(row: Any, numeric: Iterable[str], with_history: bool) -> bool:
    """Whether a value from the store is a trial's row.

    Unless the trial failed, it has the `numeric` columns.
    """
    if not isinstance(row, dict):
        return False
    ended = row.get("ended")
    if ended == "error":
        return isinstance(row.get("error"), str)
    if not (isinstance(ended, str) and ended in ENDINGS):
        return False
    if with_history and not histories.is_intact(row.get(HISTORY)):
        return False
    return all(isinstance(row.get(name), int | float) for name in numeric)


def of_simulation(simulation: Simulation, with_history: bool) -> Row:
    """The row of a trial that has ended, with the data of the plugins' findings."""
    blueprint = simulation.blueprint
    run = simulation.run
    phases = [each for each in convergence(simulation) if each["winner_share"] is not None]
    row = _row(blueprint, run.history.last, run.ending.name, phases[-1] if phases else None)
    if shape := blueprint.scheduling.shape_of(run.who_meets):
        row |= {"graph.edges": shape.edges, "graph.components": shape.components}
    for finding in findings(simulation):
        if finding.passed is not None:
            row["passed"] = row.get("passed", True) and bool(finding.passed)
        data = plain(finding.data).items()
        row |= {f"{finding.name}.{key}": value for key, value in data if not isinstance(value, list | dict)}
    if with_history:
        numbers = run.history.frame(blueprint.columns).select_dtypes(["number", "bool"])
        row[HISTORY] = histories.packed(dict(numbers.items()))
    return row


def of_short_trial(blueprint: Blueprint, records: TrialRecords, start: Counts, with_history: bool) -> Row:
    """The row of a trial that `ShortTrials` has run. It is the same as `of_simulation` would give."""
    columns = blueprint.columns
    n = blueprint.scenario.n
    phase = None
    if columns.outputs and len(records.times) > 1:
        # As in `convergence`, the record at time 0 does not belong to the phase.
        votes = records.columns[1:, list(columns.outputs.values())].T
        phase_records = PhaseRecords(
            elapsed=records.times[1:],
            votes=votes,
            sizes=np.full(votes.shape[1], n),
            counts_at_start=start if blueprint.answer.is_given else None,
            counts_at_end=records.counts_at_the_end,
            is_final=records.ending.is_final,
        )
        phase = verdict(blueprint, blueprint.plugins.hooks, phase_records)
    moment = Moment(records.interactions.item(-1), records.times.item(-1))
    last = Record(moment, records.columns[-1].tolist(), {}, _NO_COUNTS, n)
    row = _row(blueprint, last, records.ending.name, phase)
    if with_history:
        table = {
            "time": records.times,
            "interactions": records.interactions,
            **dict(zip(columns.names, records.columns.T, strict=True)),
        }
        row[HISTORY] = histories.packed(table | columns.formulas.over(table, len(records.times)))
    return row
