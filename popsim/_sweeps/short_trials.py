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


class _TrialEnd(NamedTuple):
    """When and how a trial has ended."""

    moment: Moment
    ending: Ending


class TrialRecords(NamedTuple):
    """The records of one short trial. If the sweep does not need the others, there is only the last."""

    ending: Ending
    interactions: Ints  # [record]
    times: Floats  # [record]
    columns: Ints  # [record, column]
    codes: Codes  # all states
    final_counts: Ints  # [state]: the counts at the end

    @property
    def counts_at_the_end(self) -> Counts:
        occupied = self.final_counts.nonzero()[0]
        return Counts(self.codes[occupied], self.final_counts[occupied])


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
        is_possible = self._can_run() and not (needs_records and blueprint.rate)
        self._record_positions: Ints = np.zeros(0, np.int64)  # the number of interactions at each record
        if is_possible and needs_records:
            self._record_positions = self._positions_of_records()
        counts_per_trial = (len(self._record_positions) + 1) * (blueprint.catalog.size or 1)
        self.at_once = min(_MOST_COUNTS // counts_per_trial, _MOST_AT_ONCE)  # how many trials a call may have
        self.is_suitable = is_possible and self.at_once >= _LEAST_AT_ONCE  # whether to use `run_together`

    def _can_run(self) -> bool:
        """Whether the scenario is simple enough for the compiled loop, and its trials may be short enough."""
        blueprint = self._blueprint
        workload = blueprint.workload
        settings = blueprint.scenario.run
        is_undisturbed = not (blueprint.events or blueprint.has_run_time_hooks or blueprint.is_single_use)
        is_uniform = not (blueprint.scheduling.name or blueprint.arrangement)
        has_fixed_start = all(group.code is not None for group in workload.groups if group.agents)
        ends_soon = (
            settings.ends_at_fixed_time
            and workload.interactions_by(settings.horizon) < self._most_interactions
        )
        return (
            is_undisturbed
            and is_uniform
            and has_fixed_start
            and blueprint.engine.name == "agents"
            and blueprint.scenario.n <= self._most_interactions
            and (ends_soon or isinstance(settings.until, AtSilence))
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
        settings = blueprint.scenario.run
        clocks = list(map(blueprint.clock, seeds))
        horizons = [moment_at(clock, settings.horizon) for clock in clocks]
        limits = [min(horizon.interactions, self._most_interactions) for horizon in horizons]
        runs = run_many(
            self.start(),
            complete,
            fused,
            seeds,
            limits,
            self._record_positions,
            to_silence=not settings.ends_at_fixed_time,
        )
        trial_ends: list[_TrialEnd | None] = []
        for clock, horizon, limit, interactions_done in zip(
            clocks, horizons, limits, runs.ends.tolist(), strict=True
        ):
            if interactions_done < limit:
                trial_ends.append(_TrialEnd(clock.after(interactions_done), SILENT))
            elif settings.ends_at_fixed_time and interactions_done == horizon.interactions:
                trial_ends.append(_TrialEnd(horizon, TIME))
            else:
                trial_ends.append(None)
        return self._records_of(runs, trial_ends, complete.codes)

    def _records_of(
        self, runs: Runs, trial_ends: list[_TrialEnd | None], codes: Codes
    ) -> list[TrialRecords | None]:
        """The records of each trial. They are worked out in one table, which is then cut apart."""
        # A trial has a row for each scheduled record before its end, and one for the end.
        lengths = self._record_positions.searchsorted(runs.ends) + 1
        first_rows = np.cumsum(lengths) - lengths
        last_rows = first_rows + lengths - 1
        trial_of_row = np.repeat(np.arange(len(lengths)), lengths)
        record_of_row = np.arange(lengths.sum()) - np.repeat(first_rows, lengths)
        is_scheduled = record_of_row < np.repeat(lengths - 1, lengths)

        # Every row first gets the values of its trial's end, and the scheduled records then get their own.
        counts = runs.counts[trial_of_row]
        interactions = runs.ends[trial_of_row]
        counts[is_scheduled] = runs.censuses[trial_of_row[is_scheduled], record_of_row[is_scheduled]]
        interactions[is_scheduled] = self._record_positions[record_of_row[is_scheduled]]
        times = interactions / self._blueprint.scenario.n
        times[last_rows] = [end.moment.time if end else 0 for end in trial_ends]
        columns = self._blueprint.columns.rows(codes, counts)

        records: list[TrialRecords | None] = []
        row_slices = map(slice, first_rows.tolist(), (last_rows + 1).tolist())
        for end, rows, final_counts in zip(trial_ends, row_slices, runs.counts, strict=True):
            if end is None:
                records.append(None)
            else:
                records.append(
                    TrialRecords(
                        end.ending, interactions[rows], times[rows], columns[rows], codes, final_counts
                    )
                )
        return records
