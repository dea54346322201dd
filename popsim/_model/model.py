"""The model that users hold."""

import html
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import mesa
import numpy as np
import pandas as pd

from popsim import _interrupts
from popsim._config.document import Document, Source
from popsim._engines.clock import Moment
from popsim._engines.interface import Log
from popsim._model.inspectable import InspectableModel, Which, Who
from popsim._results.summary import summarize
from popsim._simulation.blueprint import Blueprint
from popsim._simulation.interaction import Interaction, interactions
from popsim._simulation.listeners import Listener, Placement
from popsim._simulation.setup import Setup
from popsim._simulation.simulation import Simulation, fresh_seed
from popsim._simulation.stops import Holds, Stop, stop_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def load(scenario: Source, seed: int | None = None, **overrides: Any) -> "Model":
    """The model for a scenario: a path, a shipped name or a mapping.

    Overrides replace keys, as `--set` does: `n=1000`, or `**{"run.until": 40}`.
    """
    return Model(scenario, seed, **overrides)


class Model(InspectableModel):
    """A population at one moment of its run. The arguments are those of `load`."""

    def __init__(self, scenario: Source, seed: int | None = None, **overrides: Any) -> None:
        given: Any = scenario  # popsim's own callers may have a Blueprint or a Document already
        if not isinstance(given, Blueprint):
            overrides |= {} if seed is None else {"seed": seed}
            given, seed = Blueprint(Document.open(given).with_values(overrides)), None
        seed = given.scenario.seed if seed is None else seed
        seed = fresh_seed() if seed is None else seed
        super().__init__(seed)
        self._blueprint, self._space = given, given.space
        self._simulation = Simulation(given, seed, self)
        self._start()
        self._row = self._simulation.tape.last.row(given.columns.names)
        reporters = {name: partial(_reported, name) for name in self._row}
        self.datacollector = self._own_collector = mesa.DataCollector(model_reporters=reporters)
        self.running = not self._simulation.ended
        # Mesa 3.3's batch_run takes row `steps - 1` for the last, so there the rows begin after a step.
        if not (self.running and mesa.__version__.startswith("3.3.")):
            self.datacollector.collect(self)

    @property
    def n(self) -> int:
        return self._blueprint.scenario.n

    @property
    def seed(self) -> int:
        return self._simulation.seed

    @property
    def engine(self) -> str:
        """The engine in use: `agents`, `counts` or `plain`."""
        return self._blueprint.engine

    @property
    def setup(self) -> Setup:
        return self._blueprint.setup

    @property
    def interactions(self) -> int:
        """How many there have been so far."""
        return self._simulation.moment.interactions

    def interact(self) -> Interaction:
        """Do one interaction."""
        self._agents_engine()
        latest = _Latest(self._simulation, through_events=True)
        self._advance(self._simulation.clock.after(self.interactions + 1), listeners=[latest])
        return latest.event()

    def meet(self, initiator: Who, responder: Who) -> Interaction:
        """Do one interaction, with this pair in place of the scheduler's."""
        pair = self._indices([initiator, responder])
        if pair[0] == pair[1]:
            raise ValueError(f"agent {pair[0]} cannot meet itself")
        self._simulation.force(*pair)
        return self.interact()

    def step(self) -> None:
        """Do one unit of time, or less if the scenario's stop comes, and add a row to `datacollector`."""
        simulation = self._simulation
        self.steps += 1
        awaits_stop = isinstance(self._blueprint.scenario.run.until, str) and not simulation.ended
        self._advance(simulation.moment_at(self.time + 1), to_end=awaits_stop)
        if self.datacollector is self._own_collector:
            is_recorded = simulation.tape.last.moment == simulation.moment
            record = simulation.tape.last if is_recorded else simulation.measure()
            self._row = record.row(self._blueprint.columns.names)
            self.datacollector.collect(self)

    def run(
        self,
        until: float | str | Callable[["Model"], bool] | None = None,
        *,
        changes: Who | Iterable[Who] | None = None,
        enters: Which = None,
        max_time: float | None = None,
    ) -> Interaction | None:
        """Run to a time, or with no argument to the scenario's end.

        It stops early, at the very interaction, if `until` is "silent", a condition on the columns or a
        function of the model, and comes true; if an agent in `changes` changes; or if any agent `enters`
        a state, given as a name, as field values or as a test. It then returns that interaction, or
        None if an event was the cause. It waits for these until `max_time`. That is by default the scenario's
        `run.max_time` for an `until`, and else the scenario's end.
        """
        simulation, stops = self._simulation, self._agent_stops(changes, enters)
        if isinstance(until, str):
            stops.append(stop_for(simulation, until))
        elif callable(until):
            stops.append(Holds(partial(until, self)))
        ends = [
            self._future(end)
            for end in (until, max_time)
            if not (end is None or isinstance(end, str) or callable(end))
        ]
        if until is not None and not ends:
            ends = [simulation.moment_at(self._blueprint.scenario.run.max_time)]
        return self._run_to(min(ends, default=None), stops)[1]

    def _run_to(self, target: Moment | None, stops: Sequence[Stop]) -> tuple[list[Stop], Interaction | None]:
        simulation = self._simulation
        latest = _Latest(simulation, through_events=False)
        listeners = [latest] if stops else []
        hits = self._advance(
            target or simulation.horizon, listeners=listeners, stops=stops, to_end=target is None
        )
        return hits, latest.event() if hits else None

    def run_for(self, duration: float) -> None:
        self.run_until(self.time + duration)

    def run_until(self, end_time: float) -> None:
        """As in Mesa: `step()` for each whole unit of time on the way."""
        end = self._future(end_time)
        while self._simulation.moment_at(self.time + 1) <= end:
            self.step()
        self._advance(end)

    def _future(self, time: float) -> Moment:
        if not math.isfinite(time) or (moment := self._simulation.moment_at(time)) < self._simulation.moment:
            raise ValueError(f"expected a finite time from {self.time:g} on, not {time!r}")
        return moment

    def _advance(self, target: Moment, **options: Any) -> list[Stop]:
        simulation = self._simulation
        with _interrupts.deferred():
            try:
                while (event := self._next_scheduled(target.time)) is not None:
                    due = min(target, simulation.moment_at(event.time))
                    hits = simulation.advance(due, **options)
                    if hits or simulation.moment < due:
                        self._event_list.add_event(event)
                        return hits
                    event.execute()
                return simulation.advance(target, **options)
            finally:
                self.running = self.running and not simulation.ended

    def counts(self, *fields: str) -> Counter[Any]:
        """Agents by the values of these fields, or of all: keys are tuples, or values for one field."""
        codes, numbers = self._simulation.engine.counts()
        columns = [self._space.column(codes, name).tolist() for name in fields or self._space.names]
        keys = columns[0] if len(columns) == 1 else zip(*columns, strict=True)
        counts: Counter[Any] = Counter()
        for key, number in zip(keys, numbers.tolist(), strict=True):
            counts[key] += number
        return counts

    def _table(self, rows: str, columns: str) -> pd.DataFrame:
        """Counts by two fields, or by one if they are the same."""
        codes, numbers = self._simulation.engine.counts()
        order = self._space.canonical_order(codes)
        keys = [self._space.column(codes[order], name) for name in (rows, columns)]
        keys[1] = keys[1] if rows != columns else np.full(len(codes), rows)
        table = pd.Series(numbers[order]).groupby(keys, sort=False).sum().unstack(fill_value=0, sort=False)
        return table.sort_index() if keys[0].dtype != object else table

    @property
    def history(self) -> pd.DataFrame:
        """The records so far, with the columns of history.csv."""
        return self._simulation.tape.history(self._blueprint.columns.names)

    @property
    def state_history(self) -> pd.DataFrame:
        """The counts of the occupied states at each record, with the columns of states.csv."""
        return self._simulation.tape.states(self._space)

    def to_frame(self) -> pd.DataFrame:
        """A row per agent, a column per field."""
        states = self._agents_engine().states
        frame = pd.DataFrame({name: self._space.column(states, name) for name in self._space.names})
        return frame.rename_axis("agent")

    def summary(self) -> Mapping[str, Any]:
        """The run so far, as in summary.json."""
        return summarize(self._simulation)

    def figure(self) -> "Figure":
        """The run so far, as in figure.png."""
        from popsim._results.figure import draw

        return draw(self._simulation)

    def __repr__(self) -> str:
        names = " + ".join(entry.name for entry in self._blueprint.entries)
        return (
            f"<Model {names}: n={self.n:,}, seed={self.seed}, time={self.time:.10g}, "
            f"{self.interactions:,} interactions, {self.engine} engine>"
        )

    def _repr_html_(self) -> str:
        row = self._simulation.present_row()
        return (
            f"<p>{html.escape(repr(self)[1:-1])}</p>{pd.DataFrame([row]).to_html(index=False, max_cols=20)}"
        )


def _reported(name: str, model: Model) -> Any:
    return model._row.get(name)


class _Latest(Listener):
    def __init__(self, simulation: Simulation, through_events: bool) -> None:
        self._simulation, self._through_events = simulation, through_events
        self._log: Log | None = None

    def saw(self, log: Log) -> None:
        self._log = log

    def placed(self, simulation: Simulation, placement: Placement) -> None:
        self._log = self._log if self._through_events else None

    def event(self) -> Any:
        """The last interaction seen, if any."""
        if self._log is None:
            return None
        space, clock = self._simulation.blueprint.space, self._simulation.clock
        return next(interactions(self._log, space, clock, [len(self._log.pairs) - 1]))
