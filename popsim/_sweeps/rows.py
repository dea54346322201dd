"""A finished trial as the row that is stored for it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from popsim._blueprint.blueprint import Blueprint
from popsim._engines.clock import Moment
from popsim._engines.population import Counts
from popsim._results.convergence import PhaseRecords, convergence, verdict
from popsim._results.summary import findings, plain
from popsim._simulation.recording.record import Record
from popsim._simulation.simulation import Simulation
from popsim._statistics.shares import FINAL_N
from popsim._sweeps import histories
from popsim._sweeps.short_trials import TrialRecords

OUTCOMES = ("right_share", "majority_time", "convergence_time")
VERDICTS = ("winner", "right_answer")  # a column of the run that has such a name keeps it
RESERVED = frozenset(("trial", "seed", "ended", "passed", "error", histories.KEY, *OUTCOMES))
_NO_COUNTS = Counts(np.zeros(0, np.uint32), np.zeros(0, np.int64))

Row = dict[str, Any]


def row_of_record(blueprint: Blueprint, record: Record) -> Row:
    """In a sweep, n is the number of agents at the start."""
    row: Row = record.row(blueprint.columns)
    if (size := blueprint.columns.size).shows(record.n) and size.name not in record.measures:
        return {FINAL_N if name == size.name else name: value for name, value in row.items()}
    return row


def _row(blueprint: Blueprint, last: Record, ended: str | None, phase: Mapping[str, Any] | None) -> Row:
    row = row_of_record(blueprint, last)
    if last.measures or blueprint.columns.formulas.names:
        row = plain(row)
    if not RESERVED.isdisjoint(row):
        row = {f"record.{name}" if name in RESERVED else name: value for name, value in row.items()}
    row["ended"] = ended
    if phase:
        row |= {name: phase[name] for name in VERDICTS if name not in row}
        row |= dict(zip(OUTCOMES, (phase["right_share"], phase["majority_time"], phase["time"]), strict=True))
    return row


def of_simulation(simulation: Simulation, with_history: bool) -> Row:
    blueprint, run = simulation.blueprint, simulation.run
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
        row[histories.KEY] = histories.packed(dict(numbers.items()))
    return row


def of_course(blueprint: Blueprint, course: TrialRecords, start: Counts, with_history: bool) -> Row:
    """The same for one of the `ShortTrials`."""
    columns, phase = blueprint.columns, None
    if columns.outputs and len(course.times) > 1:
        votes = course.columns[1:, list(columns.outputs.values())].T
        known = PhaseRecords(
            course.times[1:],
            votes,
            np.full(votes.shape[1], blueprint.scenario.n),
            start if blueprint.answer.is_given else None,
            course.counts_at_the_end,
            course.ending.is_final,
        )
        phase = verdict(blueprint, blueprint.plugins.hooks, known)
    moment = Moment(course.interactions.item(-1), course.times.item(-1))
    row = _row(
        blueprint,
        Record(moment, course.columns[-1].tolist(), {}, _NO_COUNTS, blueprint.scenario.n),
        course.ending.name,
        phase,
    )
    if with_history:
        table = {
            "time": course.times,
            "interactions": course.interactions,
            **dict(zip(columns.names, course.columns.T, strict=True)),
        }
        row[histories.KEY] = histories.packed(table | columns.formulas.over(table, len(course.times)))
    return row
