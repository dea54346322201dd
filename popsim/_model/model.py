"""The model that users hold."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import mesa
import pandas as pd

from popsim import _interrupts
from popsim._config.document import Document, Source
from popsim._engines.agents import Log
from popsim._engines.clock import Moment
from popsim._model.mesa_model import MesaModel
from popsim._model.shadow import Shadow
from popsim._results.summary import summarize
from popsim._simulation.blueprint import Blueprint
from popsim._simulation.interaction import Interaction, interactions
from popsim._simulation.setup import Setup
from popsim._simulation.simulation import Simulation, fresh_seed
from popsim._states.views import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def load(scenario: Source, seed: int | None = None, **overrides: Any) -> "Model":
    """The model for a scenario: a path, a shipped name or a mapping.

    Overrides replace keys, as `--set` does: `n=1000`, or `**{"run.until": 40}`.
    """
    return Model(scenario, seed, **overrides)


class Model(MesaModel):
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
        self._simulation.start()
        self._row = self._simulation.tape.last.row(given.columns.names)
        reporters = {name: partial(_reported, name) for name in self._row}
        self.datacollector = self._own_collector = mesa.DataCollector(model_reporters=reporters)
        self.datacollector.collect(self)
        self.running = not self._simulation.ended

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
        latest = _Latest(self._simulation)
        self._advance(self._simulation.clock.after(self.interactions + 1), listeners=[latest])
        return latest.event

    def step(self) -> None:
        """Do one unit of time, and add a row to the model's own `datacollector`."""
        simulation = self._simulation
        self.steps += 1
        self._advance(simulation.moment_at(self.time + 1))
        if self.datacollector is self._own_collector:
            is_recorded = simulation.tape.last.moment == simulation.moment
            record = simulation.tape.last if is_recorded else simulation.measure()
            self._row = record.row(self._blueprint.columns.names)
            self.datacollector.collect(self)

    def run(self, until: float | None = None) -> None:
        """Run to a time, or with no argument to the scenario's end."""
        simulation = self._simulation
        self._advance(simulation.horizon if until is None else self._future(until))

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

    def _advance(self, target: Moment, **options: Any) -> None:
        simulation = self._simulation
        with _interrupts.deferred():
            try:
                while (event := self._next_scheduled(target.time)) is not None:
                    simulation.advance(min(target, simulation.moment_at(event.time)), **options)
                    event.execute()
                simulation.advance(target, **options)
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

    def shadow(self, change: Callable[[State], Mapping[str, Any] | None] = lambda state: None) -> Shadow:
        """A copy of the agents, with the fields that `change` gives, to see the same pairs and flips."""
        return Shadow(self._agents_engine(), change)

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


def _reported(name: str, model: Model) -> Any:
    return model._row.get(name)


class _Latest:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation

    def saw(self, log: Log) -> None:
        for event in interactions(log, self._simulation.blueprint.space, self._simulation.clock):
            self.event = event
