"""Trials so short that setting up a `Simulation` for each would take most of their time."""

from typing import NamedTuple

import numpy as np

from popsim._arrays import Codes, Floats, Ints, States
from popsim._blueprint.blueprint import Blueprint
from popsim._config.stop import SILENT, TIME, AtSilence, Ending
from popsim._engines.agents.many_runs import Runs, run_many
from popsim._engines.clock import Moment, moment_at
from popsim._engines.population import Counts
from popsim._simulation.handover import first_look
from popsim._simulation.recording.record_schedule import RecordSchedule

_MOST_COUNTS = 1 << 22  # in the records of all trials of one call
_LEAST_AT_ONCE = 16


class TrialRecords(NamedTuple):
    """A trial's records. Without a need for the others, there is only the last."""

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
    """Runs many at once, up to where a handover could first come. Those not over by then get None."""

    def __init__(self, blueprint: Blueprint, needs_records: bool) -> None:
        """The caller has made sure that no plugin needs the trials' models."""
        self._blueprint, self._rules = blueprint, blueprint.table_cache.first.rules
        self._longest = first_look(blueprint)
        self._records: Ints = np.zeros(0, np.int64)  # their positions
        # In continuous time, each trial has its records at other positions.
        self.is_worthwhile = self._can_run() and not (needs_records and blueprint.rate)
        if self.is_worthwhile and needs_records:
            self._records = self._positions_of_records()
        self.at_once = min(_MOST_COUNTS // ((len(self._records) + 1) * (blueprint.catalog.size or 1)), 1024)
        self.is_worthwhile &= self.at_once >= _LEAST_AT_ONCE

    def _can_run(self) -> bool:
        blueprint, work, run = self._blueprint, self._blueprint.workload, self._blueprint.scenario.run
        is_undisturbed = not (blueprint.events or blueprint.has_run_time_hooks or blueprint.is_single_use)
        return (
            is_undisturbed
            and not (blueprint.scheduling.name or blueprint.arrangement)
            and blueprint.engine.name == "agents"
            and blueprint.scenario.n <= self._longest
            and (
                isinstance(run.until, AtSilence)
                or (run.is_timed and work.interactions_by(run.horizon) < self._longest)
            )
            and all(group.code is not None for group in work.groups if group.agents)
            and self._rules.fused is not None
        )

    def _positions_of_records(self) -> Ints:
        clock = self._blueprint.clock(0)
        end = min(moment_at(clock, self._blueprint.scenario.run.horizon).interactions, self._longest)
        return RecordSchedule(self._blueprint, clock).positions_before(end)

    def start(self) -> States:
        groups = [group for group in self._blueprint.workload.groups if group.agents]
        codes = np.array([group.code for group in groups], self._blueprint.space.dtype)
        return np.repeat(codes, [group.agents for group in groups])

    def courses(self, seeds: list[int]) -> list[TrialRecords | None]:
        """For up to `at_once` seeds."""
        blueprint, complete, fused = self._blueprint, self._rules.complete, self._rules.fused
        assert complete is not None and fused is not None
        run, clocks = blueprint.scenario.run, list(map(blueprint.clock, seeds))
        horizons = [moment_at(clock, run.horizon) for clock in clocks]
        ends = [min(horizon.interactions, self._longest) for horizon in horizons]
        runs = run_many(
            self.start(), complete, fused, seeds, ends, self._records, to_silence=not run.is_timed
        )
        lasts: list[tuple[Moment, Ending] | None] = []
        for clock, horizon, end, reached in zip(clocks, horizons, ends, runs.ends.tolist(), strict=True):
            is_due = run.is_timed and reached == horizon.interactions
            if reached < end:
                lasts.append((clock.after(reached), SILENT))
            elif is_due:
                lasts.append((horizon, TIME))
            else:
                lasts.append(None)
        self.is_worthwhile = 2 * lasts.count(None) <= len(lasts) + 1
        return self._courses(runs, lasts, complete.codes)

    def _courses(
        self, runs: Runs, lasts: list[tuple[Moment, Ending] | None], codes: Codes
    ) -> list[TrialRecords | None]:
        """The records of all trials are worked out together, end to end, and then cut apart."""
        lengths = self._records.searchsorted(runs.ends) + 1  # with each trial's last record
        ends = np.cumsum(lengths)
        trials, numbers = (
            np.repeat(np.arange(len(lengths)), lengths),
            np.arange(ends[-1]) - np.repeat(ends - lengths, lengths),
        )
        is_earlier = numbers < np.repeat(lengths - 1, lengths)
        counts, interactions = runs.counts[trials], runs.ends[trials]
        counts[is_earlier] = runs.censuses[trials[is_earlier], numbers[is_earlier]]
        interactions[is_earlier] = self._records[numbers[is_earlier]]
        times = interactions / self._blueprint.scenario.n
        times[ends - 1] = [last[0].time if last else 0 for last in lasts]
        columns = self._blueprint.columns.rows(codes, counts)
        parts = map(slice, (ends - lengths).tolist(), ends.tolist())
        return [
            last and TrialRecords(last[1], interactions[part], times[part], columns[part], codes, final)
            for last, part, final in zip(lasts, parts, runs.counts, strict=True)
        ]
