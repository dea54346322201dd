"""Follows the exact law of a scenario's counts, through its events and to its stop.

A *law* is a probability for each configuration. From one event to the next there is one Markov chain, whose
starts are the configurations that are possible after the earlier event.
"""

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
from popsim._expressions.expression import Expression
from popsim._solvers.count_model import CountModel
from popsim._solvers.deadline import Deadline
from popsim._solvers.markov.absorption import Absorption, absorption_of, long_run_of
from popsim._solvers.markov.mixture import Mixture
from popsim._solvers.markov.transient import Evolution
from popsim._solvers.reachability import (
    LARGEST_COUNT,
    Configurations,
    CountTooLarge,
    MarkovChain,
    TooManyConfigurations,
    explore,
)
from popsim._solvers.size_bounds import is_sure_to_exceed, is_sure_to_fit, largest_n_that_fits
from popsim._solvers.timeline import Timeline
from popsim._tables.network import Network


class ChainSolver:
    """Solves one scenario. After `solve`, its public attributes hold the answers."""

    def __init__(self, model: CountModel, deadline: Deadline, max_configurations: int) -> None:
        self.configurations = 0  # the size of the largest chain
        self.error = 0.0  # a bound on the numerical error, summed over the chains
        self.time = math.nan  # the expected time of the stop
        self.never = 0.0  # the probability that the stop never comes
        self.rows: list[dict[str, Any]] = []  # the expected columns at each record
        self.means: list[Floats] = []  # the expected count of each state at each record
        self.endings = pd.DataFrame()  # the columns at the stop, with the probability of each row

        self._model = model
        self._blueprint = model.blueprint
        self._deadline = deadline
        self._max_configurations = max_configurations
        self._timeline = Timeline(model)
        counts, self._agents_at_random = model.start()
        self._mixture = Mixture(counts[None], np.ones(1), deadline)  # the law at the timeline's moment
        # `long_run` reuses these two, if they are set: the chain since the last event with its present law,
        # and the absorption of a chain that no stop has cut short.
        self._current_chain: tuple[MarkovChain, Floats] | None = None
        self._uncut_absorption: tuple[MarkovChain, Absorption] | None = None
        stop = self._blueprint.scenario.run.until
        self._condition = None  # stays None for a time, and for silence
        if not isinstance(stop, AtTime | AtSilence):
            self._condition = model.condition(stop, ("run", "until"), "solve")
        self._check_events()

    def _check_events(self) -> None:
        blueprint = self._blueprint
        for event in blueprint.events:
            if event.condition:
                raise ScenarioError(f"{event.origin}solve treats events at a time, and not those with `when`")
        if not blueprint.scenario.run.ends_at_fixed_time and self._timeline.repeats_forever:
            raise blueprint.document.error(
                ("run", "until"), "with events that repeat without end, solve needs a time here"
            )

    @property
    def event_times(self) -> list[float]:
        return self._timeline.event_times

    def solve(self) -> None:
        timeline = self._timeline
        run = self._blueprint.scenario.run
        with self._advice_if_too_large():
            self._model.add_at_random(self._mixture, self._agents_at_random)
            if run.ends_at_fixed_time:
                self._advance_to(run.horizon, is_recorded=True)
                self._current_chain = self._current_chain or self._explore()
                self.time = timeline.time
                self.endings = self._endings_table(self._mixture.rows, self._mixture.law)
            else:
                self._advance_to(timeline.last_event_time, is_recorded=False)
                timeline.do_events(self._mixture)
                self._advance_to_the_stop()

    @contextmanager
    def _advice_if_too_large(self) -> Iterator[None]:
        """Inside, TooManyConfigurations becomes an error that says what the user can do."""
        try:
            yield
        except TooManyConfigurations as error:
            hint = f"Any n up to {largest_n_that_fits(self._network(), error.affordable):,} is sure to fit"
            if self._blueprint.is_open:
                hint = "Counts with no bound have no end of them; a stop such as X >= 100 sets one"
            raise EngineError(f"{error}. {hint}, and `mean_field` has the limit of large n") from None

    def _network(self) -> Network:
        return self._model.network(self._timeline.n, self._timeline.queue.option_events)

    def _refuse_if_known_too_large(self, condition: Expression | None) -> None:
        """Refuse the chain from the present law without exploring it, if it is certain not to fit."""
        timeline = self._timeline
        if self._mixture.rows.max() > LARGEST_COUNT:
            raise CountTooLarge("an event can lead to" if timeline.event_times else "the start has")
        network = self._network()
        limit = self._max_configurations
        if not self._blueprint.keeps_time and is_sure_to_fit(limit, network, timeline.n):
            return
        may_stop = partial(self._model.may_hold, condition) if condition else None
        if is_sure_to_exceed(limit, network, self._mixture.rows[0], may_stop):
            raise TooManyConfigurations.above(limit)

    def _explore(self, condition: Expression | None = None) -> tuple[MarkovChain, Floats]:
        """The chain that starts from the present law, and that law over all of the chain's configurations.

        The chain stops where the `condition` holds.
        """
        self._refuse_if_known_too_large(condition)
        starts = self._mixture.rows.astype(np.int32)
        stops = partial(self._model.holds, condition) if condition else None
        chain = explore(self._network(), starts, self._deadline, stops, self._max_configurations)
        size = len(chain.configurations)
        self.configurations = max(self.configurations, size)
        return chain, np.pad(self._mixture.law, (0, size - len(starts)))

    def _advance_to(self, end: float, is_recorded: bool) -> None:
        """Move the law forward to the time `end`. Events that come at just that time are left undone."""
        timeline = self._timeline
        if is_recorded:
            self._record(self._mixture.rows, self._mixture.law)
        while moments := timeline.begin_stretch(end, self._mixture, is_recorded):
            chain, law = self._explore()
            steps_per_time = None if self._blueprint.is_continuous else timeline.n
            evolution = Evolution(chain, steps_per_time, self._deadline)
            with self._deadline.task("time"):
                for moment, is_record in moments:
                    law = evolution.after(law, moment.time - timeline.time, timeline.time, end)
                    timeline.moment = moment
                    if is_record:
                        self._record(chain.configurations, law)
            self._current_chain = chain, law
            self._mixture = Mixture(chain.configurations, law, self._deadline)
            self.error += evolution.error

    def _record(self, configurations: Configurations, law: Floats) -> None:
        self.rows.append(self._timeline.clock_columns() | self._expected_columns(configurations, law))
        self.means.append(law @ configurations)

    def _expected_columns(
        self, configurations: Configurations, law: Floats, has_clock: bool = True
    ) -> dict[str, float]:
        """The mean of each column under this law. Without a clock, formulas in the time are left out."""
        model = self._model
        mean_counts = law @ configurations
        means = {name: column.item() for name, column in model.counted(mean_counts[None]).items()}
        if self._blueprint.columns.formulas.names:
            # The mean of a formula is not the formula of the means, so each configuration is evaluated.
            are_possible = law > 0
            probabilities = law[are_possible]
            clock = self._timeline.clock_columns() if has_clock else {}
            table = clock | model.counted(configurations[are_possible])
            for name, column in model.formulas(table, len(probabilities)).items():
                means[name] = float(probabilities @ column)
        return means

    def _advance_to_the_stop(self) -> None:
        """Find where and when the condition first holds, or the chain falls silent. No event is left."""
        condition = self._condition
        chain, law = self._explore(condition)
        with self._deadline.task("solving, step"):
            absorption = absorption_of(chain, law, _largest_changes(self._network()), self._deadline)
        are_silent = np.diff(chain.rates.indptr) == 0
        are_stops: Flags = chain.are_stops if condition else are_silent
        labels, are_bottom = absorption.components
        never_stop = are_bottom[labels] & ~are_stops
        self.never = float(absorption.arrivals[never_stop].sum())
        self.error += absorption.error
        self.time = math.inf if never_stop.any() else self._timeline.time + absorption.time
        self.endings = self._endings_table(chain.configurations[are_stops], absorption.arrivals[are_stops])
        self._current_chain = None
        self._uncut_absorption = None if condition else (chain, absorption)

    def _endings_table(self, configurations: Configurations, law: Floats) -> pd.DataFrame:
        """Each combination of the columns' values with its probability, the likeliest first.

        If no column counts agents, the counts of the states serve as the columns.
        """
        model = self._model
        columns = model.counted(configurations.astype(np.int64))
        if not columns:
            columns = {model.name_of(state): configurations[:, state] for state in range(model.size)}
        keys = [pd.Series(column, name=name) for name, column in columns.items()]
        sums = pd.Series(law).groupby(keys).sum()
        table = sums.index.to_frame(index=False)
        table = table.assign(**model.formulas(dict(table.items()), len(table)))
        table.insert(table.shape[1], "probability", sums.to_numpy(), allow_duplicates=True)
        return table.iloc[np.argsort(-sums.to_numpy(), kind="stable")].reset_index(drop=True)

    def long_run(self, deadline: Deadline) -> tuple[dict[str, float], float]:
        """The mean of each column as time goes to infinity, past the scenario's stop, and an error bound."""
        timeline = self._timeline
        if timeline.repeats_forever:
            raise EngineError("there is no long run to settle in, as an event repeats without end")
        self._deadline = deadline
        self._mixture.deadline = deadline
        with self._advice_if_too_large():
            if timeline.has_events_left:
                self._advance_to(max(timeline.last_event_time, timeline.time), is_recorded=False)
                timeline.do_events(self._mixture)
                self._current_chain = None
            with deadline.task("the long run, step"):
                chain, absorption = self._uncut_absorption or self._absorption_without_stop()
                shares, error = long_run_of(chain, absorption, _largest_changes(self._network()), deadline)
        return self._expected_columns(chain.configurations, shares, has_clock=False), self.error + error

    def _absorption_without_stop(self) -> tuple[MarkovChain, Absorption]:
        chain, law = self._current_chain or self._explore()
        return chain, absorption_of(chain, law, _largest_changes(self._network()), self._deadline)


def _largest_changes(network: Network) -> Ints:
    """For each state, the most by which one reaction changes its count, but at least 1."""
    largest = np.ones(network.size, np.int64)
    np.maximum.at(largest, network.states, np.abs(network.changes))
    return largest
