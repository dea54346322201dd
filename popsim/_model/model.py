"""The model that users hold. It is at home in Mesa, and leaves the work to its `Session`."""

import math
import operator
import os
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import mesa
import numpy as np
import pandas as pd
from mesa.agent import AgentSet
from numpy.typing import NDArray

from popsim import _limits
from popsim._blueprint.blueprint import Blueprint
from popsim._blueprint.prepare import prepare
from popsim._config.document import Document, Source
from popsim._config.stop import AtTime
from popsim._engines.clock import BEGINNING
from popsim._engines.interaction import Interaction
from popsim._errors import EngineError
from popsim._events.event import too_few
from popsim._figures.request import Request
from popsim._hooks.plugin_set import PluginSet
from popsim._hooks.setup import Setup
from popsim._inspection.explain import Explanation, explain
from popsim._inspection.life import Turns, Watch, life
from popsim._inspection.shadow import Change, Shadow, shadow_of
from popsim._inspection.turn_tables import paragraph
from popsim._inspection.why import Chain, why
from popsim._model import copies, mesa_support
from popsim._model.agent import Agent
from popsim._model.everyone import Everyone
from popsim._model.session import Session, Which
from popsim._results import frames
from popsim._results.convergence import convergence
from popsim._results.run_folder import save
from popsim._results.summary import phase_in_words, summarize
from popsim._simulation import edits
from popsim._simulation.event_target import options_at
from popsim._simulation.recording.record import Cell
from popsim._simulation.simulation import fresh_seed

if TYPE_CHECKING:
    import networkx
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Who = int | Agent | Hashable  # the last for the name of a node

_SHOWN_VERDICTS = 5


def open_model(document: Document, prefers_agents: str | None = None) -> "Model":
    """`load`, for popsim's own commands. `prefers_agents` is as for `prepare`."""
    blueprint = prepare(document, fresh_seed(), prefers_agents)
    model = model_of(blueprint, blueprint.seed)
    model._session.warn_of_the_start()
    return model


def model_of(blueprint: Blueprint, seed: int) -> "Model":
    """A model on the blueprint's own plugin objects, which no other model may be using."""
    model = Model._unstarted(blueprint, seed, blueprint.plugins)
    model._start()
    return model


def session_of(model: "Model") -> Session:
    """The door through which popsim's front ends reach what is not public."""
    return model._session


class _ByNumerals(Counter[Any]):
    """The states of rules are text, so a plain Counter would say 0 for `counts()[1]`."""

    def __missing__(self, key: Any) -> int:
        return self.get(str(key), 0)


class Model(mesa.Model):
    """A population at one moment of its run. The arguments are those of `load`; `rng` may name the seed."""

    __signature__ = mesa_support.SignatureWithoutSeed()

    def __init__(self, scenario: Source, seed: int | None = None, **overrides: Any) -> None:
        seed = mesa_support.chosen_seed(seed, overrides.pop("rng", None))
        overrides |= {} if seed is None else {"seed": seed}
        blueprint = prepare(Document.open(scenario).with_values(overrides), fresh_seed())
        self._attach(blueprint, blueprint.seed, blueprint.plugins)
        self._start()
        self._session.warn_of_the_start()

    @classmethod
    def _unstarted(cls, blueprint: Blueprint, seed: int, plugins: PluginSet) -> Self:
        model = cls.__new__(cls)
        model._attach(blueprint, seed, plugins)
        return model

    def _attach(self, blueprint: Blueprint, seed: int, plugins: PluginSet) -> None:
        mesa_support.refuse_unusable_release()
        super().__init__(rng=seed)
        mesa_support.stop_mesas_clock(self)
        self._views: dict[int, Agent] = {}
        self._everyone = Everyone(self._view, self.random)
        self._row: dict[str, Cell] = {}  # what the collector is to take next
        self._latest_goal = BEGINNING, 0.0  # where `run_until` last came to rest, and the time asked for
        self._latest_step = 0  # where `steps` last grew, in interactions
        self._own_collector: mesa_support.Collector | None = None
        self.datacollector: Any = None  # the user may put in any other
        self._session = Session(blueprint, seed, plugins, self)

    def _start(self) -> None:
        self._session.start()
        self._row = self._session.run.history.last.row(self._session.blueprint.columns)
        self.datacollector = self._own_collector = collector = mesa_support.Collector(self._row)
        if not (mesa_support.COUNTS_IN_STEPS and self.running):
            collector.collect(self)

    def __setattr__(self, name: str, value: object) -> None:
        """An attribute that a hook sets on the model belongs to the run, and goes back with it."""
        session = vars(self).get("_session")
        if session and name not in session.built_in_attributes:
            session.run.memory.note_setting((None, name), by_hook=session.run.is_in_hook)
        super().__setattr__(name, value)

    def __copy__(self) -> Self:
        """Two models cannot share one run, so every copy is a deep one."""
        return self.__deepcopy__({})

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return copies.deep_copy(self, memo)

    def __reduce__(self) -> tuple[object, ...]:
        return copies.unpickled, (copies.pickled(self),)

    # What it is, and where

    @property
    def n(self) -> int:
        return self._session.run.n

    @property
    def seed(self) -> int:
        return self._session.run.seed

    @property
    def engine(self) -> str:
        """The engine in use: `agents`, `counts`, `leaps` or `plain`."""
        return self._session.run.current_engine.as_reported.name

    @property
    def setup(self) -> Setup:
        return self._session.run.plugins.setup

    @property
    def interactions(self) -> int:
        """How many there have been so far."""
        return self._session.run.moment.interactions

    @property
    def time(self) -> float:
        """Parallel time, which grows by 1/n in each interaction, or the time of reactions or contacts."""
        return self._session.time if "_session" in vars(self) else 0.0

    @time.setter
    def time(self, value: float) -> None:
        if "_session" in vars(self):  # before that, it is Mesa's own __init__
            raise AttributeError("time cannot be set; use run(until=...) or seek()")

    # Moving

    def interact(self) -> Interaction:
        """Do one interaction."""
        return self._session.interact()

    def meet(self, initiator: Who, responder: Who) -> Interaction:
        """Do one interaction, with this pair in place of the scheduler's."""
        return self._session.meet(self._index(initiator), self._index(responder))

    def step(self) -> None:
        """Do one unit of time, or less if the scenario's stop comes, and add a row to `datacollector`."""
        session, run = self._session, self._session.run
        self.steps += 1
        awaits_stop = not (session.blueprint.scenario.run.is_timed or run.ending.has_come)
        session.advance(self.time + 1, to_end=awaits_stop)
        self._latest_step = self.interactions
        if (collector := self._own_collector) and collector is self.datacollector:
            last = run.history.last
            self._row = (
                last.row(session.blueprint.columns) if last.moment == run.moment else session.present_row()
            )
            collector.collect(self)

    def run(
        self,
        until: float | str | Callable[["Model"], bool] | None = None,
        *,
        changes: Who | Iterable[Who] | None = None,
        enters: Which = None,
        max_time: float | None = None,
        progress: bool | None = None,
    ) -> Interaction | None:
        """Run to a time, or with no argument to the scenario's end.

        It stops early, at the very interaction, if `until` is "silent", a condition on the columns or a
        function of the model, and comes true; if an agent in `changes` changes; or if any agent `enters`
        a state, given as a name, as field values or as a test. It then returns that interaction, or
        None if an event was the cause. It waits for these until `max_time`. That is by default the scenario's
        `run.max_time` for an `until`, and else the scenario's end. If `until` does not come true, it warns.

        `until` may also be "consensus". By default, `progress` shows in a terminal or a notebook, once the
        run has taken a second.
        """
        session = self._session
        detectors = []
        if changes is not None:
            detectors.append(session.when_agents_change(self._indices(changes)))
        if enters is not None:
            detectors.append(session.when_an_agent_enters(enters))
        end = None if max_time is None else session.future(max_time)
        if isinstance(until, str) or callable(until):
            stop = session.stop_at(until)
            if not isinstance(stop, AtTime):
                with session.showing_progress(progress, None):
                    return session.wait_for(stop, detectors, end)
            until = stop.time
        if until is not None:
            end = session.future(until) if end is None else min(session.future(until), end)
        planned = session.blueprint.scenario.run
        known_end = planned.horizon if end is None and planned.is_timed else end
        with session.showing_progress(progress, known_end):
            return session.run_to(end, detectors).interaction

    def run_for(self, duration: float) -> None:
        """Calls in a row add up their durations, though each ends at a whole interaction."""
        rest, asked = self._latest_goal
        self.run_until((asked if rest == self._session.run.moment else self.time) + duration)

    def run_until(self, end_time: float) -> None:
        """As in Mesa: `step()` for each whole unit of time on the way."""
        session, moment_at = self._session, self._session.simulation.moment_at
        while moment_at(self.time + 1) <= moment_at(session.future(end_time)):
            self.step()
        session.advance(end_time)
        self._latest_goal = session.run.moment, end_time

    def seek(self, interactions: int) -> None:
        """Go to just after that many interactions, back or forward."""
        if not 0 <= (count := operator.index(interactions)) < _limits.INTERACTIONS:
            raise ValueError(f"expected a number of interactions from 0 on, not {interactions}")
        self._session.seek(self._session.run.clock.after(count))

    # The population, and the results so far

    def counts(self, *fields: str) -> Counter[Any]:
        """Agents by the values of these fields, or of all: keys are tuples, or values for one field."""
        space, (codes, numbers) = self._session.blueprint.space, self._session.run.engine.counts()
        columns = [space.column(codes, name).tolist() for name in fields or space.names]
        keys = columns[0] if len(columns) == 1 else zip(*columns, strict=True)
        is_numerals = any(isinstance(key, str) and key.isdecimal() for key in columns[0])
        counts: Counter[Any] = _ByNumerals() if is_numerals else Counter()
        for key, number in zip(keys, numbers.tolist(), strict=True):
            counts[key] += number
        return counts

    @property
    def history(self) -> pd.DataFrame:
        """The records so far, with the columns of history.csv."""
        return self._session.run.history.frame(self._session.blueprint.columns)

    @property
    def state_history(self) -> pd.DataFrame:
        """The counts of the occupied states at each record, with the columns of states.csv."""
        return self._session.run.history.states(self._session.blueprint.space)

    @property
    def event_history(self) -> pd.DataFrame:
        """A row for each time that an event has come so far, with the columns of events.csv."""
        return frames.event_frame(self._session.run)

    def time_after(self, interactions: int) -> float:
        """The time at which so many interactions were done."""
        time = self._session.run.clock.after(operator.index(interactions)).time
        if math.isinf(time) and self._session.blueprint.keeps_time:
            raise EngineError("this run keeps the times of its records, and not those of single reactions")
        return time

    def options_at(self, time: float) -> AbstractContextManager[None]:
        """Inside `with`, the plugins have the options that the events up to this time had given them."""
        return options_at(self._session.run, time)

    def summary(self) -> Mapping[str, Any]:
        """The run so far, as in summary.json."""
        return summarize(self._session.simulation)

    def figure(self) -> "Figure":
        """The run so far, as in figure.png."""
        from popsim._results.figure import draw

        return draw(self._session.simulation)

    def plot(
        self,
        *columns: str,
        by: str | None = None,
        kind: str | None = None,
        log: str | None = None,
        at: float | None = None,
        label: str | None = None,
        ax: "Axes | None" = None,
        mean_field: bool = False,
    ) -> "Axes":
        """Draw columns of the history, or the counts `by` a field, on `ax` or on new axes. Returns the axes.

        `kind` is "lines", "stack", "heatmap", or "bars" for the record `at` one time. `log` names the
        logarithmic axes: "x", "y", "xy" or "none". `label` tells this run from others on the same axes.
        With `mean_field`, the limit of large n is laid over the lines.
        """
        from popsim._figures.canvas import on_axes
        from popsim._figures.runs import plot_runs
        from popsim._results.figure import data_of
        from popsim._results.references import mean_field_beside

        request, data = Request.checked(columns, by, kind, log, at), data_of(self._session.simulation)
        limits = [mean_field_beside(self._session.blueprint, self.time)] if mean_field else []
        return on_axes(ax, lambda axes: plot_runs(axes, [data, *limits], request, label))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the run so far to a result folder, with the files that the command writes."""
        save(self._session.simulation, Path(folder))

    def view(self) -> Any:
        """The live page for this model, to show in a cell of a notebook. It needs the extra `view`."""
        # The page is built on this class. pyproject.toml states this import as the one exception to the
        # layers.
        from popsim._page.notebook import view

        return view(self)

    # Single agents

    def _index(self, agent: Who, ever: bool = False) -> int:
        return self._session.checked_index(agent.index if isinstance(agent, Agent) else agent, ever)

    def _indices(self, agents: Who | Iterable[Who], ever: bool = False) -> list[int]:
        is_name = isinstance(agents, str) or (
            isinstance(agents, tuple) and self._session.run.nodes.is_label(agents)
        )
        several: Any = agents if isinstance(agents, Iterable) and not is_name else [agents]
        return [self._index(each, ever) for each in several]

    def _view(self, index: int) -> Agent:
        if index not in self._views:
            self._views[index] = Agent(self._session, index)
        return self._views[index]

    def agent(self, index: Who) -> Agent:
        """The agent with this number, or on the node with this name."""
        return self._view(self._index(index))

    def agent_numbers(self) -> NDArray[np.int64]:
        """Of the agents that are there, in ascending order."""
        return self._session.agents().roster.all_numbers.astype(np.int64)

    def add_agents(self, state: Hashable, count: int = 1) -> list[Agent]:
        """Have so many agents join in the named state. Returns them."""
        if operator.index(count) < 0:
            raise ValueError(f"expected a count that is not negative, not {count}")
        with self._session.editing() as run:
            first, code = run.agents.roster.issued, self.setup.state(state)._code
            if count:
                edits.add(run, code, operator.index(count))
        return list(map(self._view, range(first, first + count)))

    def remove_all_agents(self) -> None:
        raise EngineError(too_few(0))

    def neighbors(self, agent: Who) -> list[Agent]:
        """On a graph, the agents that this one can meet. If it is directed, as their initiator."""
        return list(map(self._view, frames.neighbors(self._session.run, self._index(agent))))

    def to_networkx(self) -> "networkx.Graph":
        """The graph as it is now, with each agent's fields as the attributes of its node."""
        return frames.as_networkx(self._session.run)

    @property
    def agents(self) -> AgentSet:
        """All agents, as Mesa's AgentSet. They are made at the first use."""
        run = self._session.run
        if run.is_in_hook:  # it may shuffle them in place
            run.memory.note_setting((None, "_order_of_agents"), by_hook=True)
        elif mesa_support.COUNTS_IN_STEPS and self._latest_step != self.interactions:
            # A collector files the agents' rows under `steps`, and would overwrite those of an earlier time.
            self.steps += 1
            self._latest_step = self.interactions
        return self._everyone.of(self._session.agents().roster)

    def _follow_the_population(self) -> None:
        if self._session.run.has_single_agents:
            self._everyone.follow(self._session.run.agents.roster)

    @property
    def _order_of_agents(self) -> tuple[int, ...] | None:
        """In `agents`. It is an attribute, so that it can go back with the run."""
        return self._everyone.order

    @_order_of_agents.setter
    def _order_of_agents(self, order: tuple[int, ...] | None) -> None:
        self._everyone.put_in_order(order)

    @property
    def agent_types(self) -> list[type]:
        return [Agent]

    @property
    def agents_by_type(self) -> dict[type, AgentSet]:
        return {Agent: self.agents}

    def to_frame(self) -> pd.DataFrame:
        """A row per agent, a column per field."""
        self._session.agents()
        return frames.agent_frame(self._session.run)

    def life(self, agent: Who) -> Turns:
        """Each interaction that the agent has had so far, and each change by an event or an edit."""
        return life(self._session.simulation, self._index(agent, ever=True))

    def why(self, agent: Who, field: str | None = None) -> Chain:
        """The meetings that led to the agent's value of a field; by default its color, or its state."""
        return why(self._session.simulation, self._index(agent), field)

    def explain(self, interaction: int | Interaction | None = None) -> Explanation:
        """Which plugin changed which field, and each flip, in a past interaction; by default the latest."""
        self._session.agents()
        index = interaction.index if isinstance(interaction, Interaction) else interaction
        return explain(
            self._session.simulation, self.interactions - 1 if index is None else operator.index(index)
        )

    def watch(self, agents: Who | Iterable[Who]) -> Watch:
        """Collect these agents' turns from now on."""
        return Watch(self._session.run, self._indices(agents, ever=True))

    def shadow(self, change: Change | None = None) -> Shadow:
        """A copy of the agents, with the fields that `change` gives, to see the same pairs and flips."""
        self._session.agents()
        return shadow_of(self._session.simulation, change or (lambda state: None))

    def __repr__(self) -> str:
        return (
            f"<Model {' + '.join(self._session.run.plugins.names)}: n={self.n:,}, seed={self.seed}, "
            f"time={self.time:.10g}, {self.interactions:,} interactions, {self.engine} engine>"
        )

    def _repr_html_(self) -> str:
        table = pd.DataFrame([self._session.present_row()]).to_html(index=False, max_cols=20)
        verdicts = convergence(self._session.simulation)[-_SHOWN_VERDICTS:] if self.interactions else []
        lines = [repr(self)[1:-1], *map(phase_in_words, verdicts)]
        return "".join(map(paragraph, lines)) + table
