"""Follows the exact law of a scenario's counts, through its events and to its stop."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from popsim._arrays import Flags, Floats, Ints
from popsim._config.stop import AtSilence, AtTime
from popsim._errors import EngineError, ScenarioError
from popsim._solvers.count_model import CountModel
from popsim._solvers.deadline import Deadline
from popsim._solvers.markov.absorption import Absorption, absorption_of, long_run_of
from popsim._solvers.markov.mixture import Mixture
from popsim._solvers.markov.transient import Evolution
from popsim._solvers.reachability import (
    LARGEST_COUNT,
    Configurations,
    MarkovChain,
    TooManyConfigurations,
    explore,
    largest_sure_size,
)
from popsim._solvers.timeline import Timeline
from popsim._tables.network import Network


class Solver:
    """After `solve`, its attributes hold the answers."""

    def __init__(self, subject: CountModel, deadline: Deadline, most: int) -> None:
        self._subject, self._deadline, self._most = subject, deadline, most
        self._timeline, self._blueprint = Timeline(subject), subject.blueprint
        self.configurations, self.error = 0, 0.0  # the most at any stage, and the sum over the stages
        self.time, self.never = math.nan, 0.0
        self.rows: list[dict[str, Any]] = []  # the expected columns at each record
        self.means: list[Floats] = []  # and the expected counts
        self.endings = pd.DataFrame()
        self._uncut: tuple[MarkovChain, Absorption] | None = (
            None  # the last chain, if it serves for the long run too
        )
        self._latest: tuple[MarkovChain, Floats] | None = None  # the chain and its law, until the next event
        counts, self._at_random = subject.start()
        self._law = Mixture(counts[None], np.ones(1), deadline)
        stop = self._blueprint.scenario.run.until
        self._condition = None  # stays None for a time, and for silence
        if not isinstance(stop, AtTime | AtSilence):
            self._condition = subject.condition(stop, ("run", "until"), "solve")
        self._check()

    def _check(self) -> None:
        blueprint = self._blueprint
        for event in (each for each in blueprint.events if each.written.when):
            raise ScenarioError(f"{event.origin}solve treats events at a time, and not those with `when`")
        if not blueprint.scenario.run.is_timed and self._timeline.repeats_forever:
            raise blueprint.document.error(
                ("run", "until"), "with events that repeat without end, solve needs a time here"
            )

    @property
    def event_times(self) -> list[float]:
        return self._timeline.event_times

    def solve(self) -> None:
        timeline, run = self._timeline, self._blueprint.scenario.run
        with self._within_limits():
            if timeline.n > LARGEST_COUNT:
                raise TooManyConfigurations(f"n is above {LARGEST_COUNT:,}, the limit", self._most)
            self._subject.add_at_random(self._law, self._at_random)
            if run.is_timed:
                self._go_through(run.horizon, is_recorded=True)
                self._latest = self._latest or self._explored()
                self.time, self.endings = timeline.time, self._grouped(self._law.rows, self._law.law)
            else:
                self._go_through(timeline.last_event, is_recorded=False)
                timeline.do_events(self._law)
                self._go_to_the_stop()

    @contextmanager
    def _within_limits(self) -> Iterator[None]:
        try:
            yield
        except TooManyConfigurations as error:
            hint = f"Any n up to {largest_sure_size(self._network(), error.found):,} is sure to fit"
            if self._blueprint.is_open:
                hint = "Counts with no bound have no end of them; a stop such as X >= 100 sets one"
            raise EngineError(f"{error}. {hint}, and `mean_field` has the limit of large n") from None

    def _network(self) -> Network:
        return self._subject.network(self._timeline.n, self._timeline.queue.option_events)

    def _explored(self, stops: Any = None) -> tuple[MarkovChain, Floats]:
        """The chain from the present law, and that law over all its configurations."""
        chain = explore(self._network(), self._law.rows.astype(np.int32), self._deadline, stops, self._most)
        self.configurations = max(self.configurations, len(chain.are_stops))
        return chain, np.pad(self._law.law, (0, len(chain.are_stops) - len(self._law.law)))

    def _go_through(self, end: float, is_recorded: bool) -> None:
        """Up to this time, and short of the events that come at it."""
        timeline = self._timeline
        if is_recorded:
            self._record(self._law.rows, self._law.law)
        while times := timeline.times_until(end, self._law, is_recorded):
            chain, law = self._explored()
            evolution = Evolution(
                chain, None if self._blueprint.is_continuous else timeline.n, self._deadline
            )
            with self._deadline.task("time"):
                for moment, is_record in times:
                    law = evolution.after(law, moment.time - timeline.time, (timeline.time, end))
                    timeline.moment = moment
                    if is_record:
                        self._record(chain.configurations, law)
            self._latest = chain, law
            self._law, self.error = (
                Mixture(chain.configurations, law, self._deadline),
                self.error + evolution.error,
            )

    def _record(self, configurations: Configurations, law: Floats) -> None:
        self.rows.append(self._timeline.head() | self._expected(configurations, law))
        self.means.append(law @ configurations)

    def _expected(
        self, configurations: Configurations, law: Floats, is_timed: bool = True
    ) -> dict[str, float]:
        """A formula's mean is not the formula of the means."""
        subject = self._subject
        means = {
            name: column.item() for name, column in subject.counted((law @ configurations)[None]).items()
        }
        if self._blueprint.columns.formulas.names:
            configurations, law = configurations[law > 0], law[law > 0]
            table = (self._timeline.head() if is_timed else {}) | subject.counted(configurations)
            means |= {name: float(law @ column) for name, column in subject.formulas(table, len(law)).items()}
        return means

    def _go_to_the_stop(self) -> None:
        condition = self._condition
        chain, law = self._explored(condition and partial(self._subject.holds, condition))
        with self._deadline.task("solving, step"):
            fate = absorption_of(chain, law, _reach(self._network()), self._deadline)
        are_stops: Flags = chain.are_stops if condition else np.diff(chain.rates.indptr) == 0
        are_traps = fate.components.are_bottom[fate.components.labels] & ~are_stops
        self.never, self.error = float(fate.arrivals[are_traps].sum()), self.error + fate.error
        self.time = math.inf if are_traps.any() else self._timeline.time + fate.time
        self.endings = self._grouped(chain.configurations[are_stops], fate.arrivals[are_stops])
        self._latest, self._uncut = None, None if condition else (chain, fate)

    def _grouped(self, configurations: Configurations, law: Floats) -> pd.DataFrame:
        """By the columns, or if there are none, by the counts of the states."""
        subject = self._subject
        counted = subject.counted(configurations.astype(np.int64))
        counted = counted or {
            subject.name_of(state): configurations[:, state] for state in range(subject.size)
        }
        sums = pd.Series(law).groupby([pd.Series(each, name=name) for name, each in counted.items()]).sum()
        table = sums.index.to_frame(index=False)
        table = table.assign(**subject.formulas(dict(table.items()), len(table)))
        table.insert(table.shape[1], "probability", sums.to_numpy(), allow_duplicates=True)
        return table.iloc[np.argsort(-sums.to_numpy(), kind="stable")].reset_index(drop=True)

    def long_run(self, deadline: Deadline) -> tuple[dict[str, float], float]:
        """The mean of each column as time goes to infinity, past the scenario's stop, and the error."""
        if self._timeline.repeats_forever:
            raise EngineError("there is no long run to settle in, as an event repeats without end")
        self._deadline = self._law.deadline = deadline
        with self._within_limits():
            if self._timeline.has_events_left:
                self._go_through(max(self._timeline.last_event, self._timeline.time), is_recorded=False)
                self._timeline.do_events(self._law)
                self._latest = None
            with deadline.task("the long run, step"):
                chain, fate = self._uncut or self._whole_fate()
                shares, own_error = long_run_of(chain, fate, _reach(self._network()), deadline)
        return self._expected(chain.configurations, shares, is_timed=False), self.error + own_error

    def _whole_fate(self) -> tuple[MarkovChain, Absorption]:
        chain, law = self._latest or self._explored()
        return chain, absorption_of(chain, law, _reach(self._network()), self._deadline)


def _reach(network: Network) -> Ints:
    reach = np.ones(network.size, np.int64)
    np.maximum.at(reach, network.states, np.abs(network.changes))
    return reach
