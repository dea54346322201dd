"""Trials so short that setting up a `Simulation` for each would take most of their time."""

from typing import NamedTuple

import numpy as np

from popsim._arrays import Codes, Floats, Ints, States
from popsim._blueprint.blueprint import Blueprint
from popsim._config.stop import SILENT, TIME, AtSilence, Ending
from popsim._engines.agents.many_runs import Runs, run_many
from popsim._engines.clock import Moment, moment_at
from popsim._engines.population import Counts
from popsim._simulation.handover import first_comparison
from popsim._simulation.recording.record_schedule import RecordSchedule

_MOST_COUNTS = 1 << 22  # the most counts of states that the records of one call's trials may hold
_LEAST_AT_ONCE = 16  # with room for fewer trials in a call, running them together does not pay
_MOST_AT_ONCE = 1024

_End = tuple[Moment, Ending]  # when and how a trial has ended


class TrialRecords(NamedTuple):
    """The records of one short trial. If the sweep does not need the others, there is only the last."""

    ending: Ending
    interactions: Ints  # [record]
    times: Floats  # [record]
    columns: Ints  # [record, column]
    codes: Codes  # all states
    last: Ints  # [state]: the counts at the end

    @property
    def counts_at_the_end(self) -> Counts:
        occupied = self.last.nonzero()[0]
        return Counts(self.codes[occupied], self.last[occupied])


class ShortTrials:
    """Runs many trials of one grid point in a single compiled call, on explicit agents.

    It goes only as far as a single run would before it may change engines. A trial that is not over by then
    must be run again on its own.
    """

    def __init__(self, blueprint: Blueprint, needs_records: bool) -> None:
        """The caller has made sure that no plugin needs the trials' models."""
        self._blueprint = blueprint
        self._rules = blueprint.table_cache.first.rules
        self._most_interactions = first_comparison(blueprint)
        # In continuous time, each trial has its records at other positions, which one call cannot do.
        self.is_worthwhile = self._can_run() and not (needs_records and blueprint.rate)
        self._record_positions: Ints = np.zeros(0, np.int64)  # the number of interactions at each record
        if self.is_worthwhile and needs_records:
            self._record_positions = self._positions_of_records()
        counts_per_trial = (len(self._record_positions) + 1) * (blueprint.catalog.size or 1)
        self.at_once = min(_MOST_COUNTS // counts_per_trial, _MOST_AT_ONCE)  # how many trials a call may have
        if self.at_once < _LEAST_AT_ONCE:
            self.is_worthwhile = False

    def _can_run(self) -> bool:
        """Whether the scenario is simple enough for the compiled loop, and its trials may be short enough."""
        blueprint = self._blueprint
        workload = blueprint.workload
        run = blueprint.scenario.run
        is_undisturbed = not (blueprint.events or blueprint.has_run_time_hooks or blueprint.is_single_use)
        is_uniform = not (blueprint.scheduling.name or blueprint.arrangement)
        has_fixed_start = all(group.code is not None for group in workload.groups if group.agents)
        ends_soon = run.ends_at_fixed_time and workload.interactions_by(run.horizon) < self._most_interactions
        return (
            is_undisturbed
            and is_uniform
            and has_fixed_start
            and blueprint.engine.name == "agents"
            and blueprint.scenario.n <= self._most_interactions
            and (ends_soon or isinstance(run.until, AtSilence))
            and self._rules.fused is not None
        )

    def _positions_of_records(self) -> Ints:
        clock = self._blueprint.clock(0)
        end = min(
            moment_at(clock, self._blueprint.scenario.run.horizon).interactions, self._most_interactions
        )
        return RecordSchedule(self._blueprint, clock).positions_before(end)

    def start(self) -> States:
        """The state of each agent at the start."""
        groups = [group for group in self._blueprint.workload.groups if group.agents]
        codes = np.array([group.code for group in groups], self._blueprint.space.dtype)
        return np.repeat(codes, [group.agents for group in groups])

    def run_together(self, seeds: list[int]) -> list[TrialRecords | None]:
        """Run a trial for each of up to `at_once` seeds. One that is not over in time gets None."""
        blueprint = self._blueprint
        complete = self._rules.complete
        fused = self._rules.fused
        assert complete is not None and fused is not None
        run = blueprint.scenario.run
        clocks = list(map(blueprint.clock, seeds))
        horizons = [moment_at(clock, run.horizon) for clock in clocks]
        limits = [min(horizon.interactions, self._most_interactions) for horizon in horizons]
        runs = run_many(
            self.start(),
            complete,
            fused,
            seeds,
            limits,
            self._record_positions,
            to_silence=not run.ends_at_fixed_time,
        )
        ends: list[_End | None] = []
        for clock, horizon, limit, reached in zip(clocks, horizons, limits, runs.ends.tolist(), strict=True):
            if reached < limit:
                ends.append((clock.after(reached), SILENT))
            elif run.ends_at_fixed_time and reached == horizon.interactions:
                ends.append((horizon, TIME))
            else:
                ends.append(None)
        # If most trials must be run again on their own, later ones had better begin that way.
        self.is_worthwhile = 2 * ends.count(None) <= len(ends) + 1
        return self._records_of(runs, ends, complete.codes)

    def _records_of(self, runs: Runs, ends: list[_End | None], codes: Codes) -> list[TrialRecords | None]:
        """The records of each trial. They are worked out in one table, which is then cut apart."""
        # A trial has a row for each scheduled record before its end, and one for the end.
        lengths = self._record_positions.searchsorted(runs.ends) + 1
        stops = np.cumsum(lengths)
        starts = stops - lengths
        trial_of_row = np.repeat(np.arange(len(lengths)), lengths)
        record_of_row = np.arange(stops[-1]) - np.repeat(starts, lengths)
        is_scheduled = record_of_row < np.repeat(lengths - 1, lengths)

        # Every row first gets the values of its trial's end, and the scheduled records then get their own.
        counts = runs.counts[trial_of_row]
        interactions = runs.ends[trial_of_row]
        counts[is_scheduled] = runs.censuses[trial_of_row[is_scheduled], record_of_row[is_scheduled]]
        interactions[is_scheduled] = self._record_positions[record_of_row[is_scheduled]]
        times = interactions / self._blueprint.scenario.n
        times[stops - 1] = [end[0].time if end else 0 for end in ends]
        columns = self._blueprint.columns.rows(codes, counts)

        records: list[TrialRecords | None] = []
        row_slices = map(slice, starts.tolist(), stops.tolist())
        for end, rows, last in zip(ends, row_slices, runs.counts, strict=True):
            if end is None:
                records.append(None)
            else:
                _, ending = end
                records.append(
                    TrialRecords(ending, interactions[rows], times[rows], columns[rows], codes, last)
                )
        return records
