"""`Model`: how it is made, copied and shown. Its other members come from the bases, one for each topic."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import pandas as pd

from popsim._blueprint.blueprint import Blueprint
from popsim._blueprint.prepare import prepare
from popsim._config.document import Document, Source
from popsim._config.plugin_entries import with_a_copy_of_its_graph
from popsim._events.given_objects import note_use
from popsim._hooks.plugin_set import PluginSet
from popsim._inspection.turn_tables import paragraph
from popsim._model import copies, mesa_support
from popsim._model.agent_members import AgentMembers
from popsim._model.inspection_members import InspectionMembers
from popsim._model.mesa_members import MesaMembers
from popsim._model.result_members import ResultMembers
from popsim._model.running_members import RunningMembers
from popsim._model.session import Session
from popsim._results.convergence import convergence
from popsim._results.summary import phase_in_words
from popsim._simulation.simulation import fresh_seed

_SHOWN_PHASES = 5  # A notebook shows the verdicts of this many phases, the latest ones.


class Model(RunningMembers, ResultMembers, AgentMembers, InspectionMembers, MesaMembers):
    """A population at one moment of its run.

    `popsim.load` is the usual way to get one. A model is also a `mesa.Model`, so Mesa's data collectors and
    `batch_run` work with it. `copy.deepcopy` and `pickle` give a second model at the same moment, which goes
    on exactly as the first does.

    The members that deal with single agents need an engine that keeps them, and otherwise raise
    `EngineError`. With `engine="agents"`, they are always there. With the default, `auto`, asking for an
    agent before the first interaction is enough, unless the population is too large.

    Args:
        scenario: The path of a scenario file, the name of a shipped scenario, or a mapping with a scenario's
            keys.
        seed: The seed of the run. By default it is the scenario's, or a fresh one if that has none.
        **overrides: Values that replace keys of the scenario, as `--set` does. `rng` is Mesa's name for the
            seed, and may also be a generator or a seed sequence of NumPy.

    Attributes:
        datacollector: A `mesa.DataCollector` that takes the columns of `history` at each `step`. You may
            replace it with your own.
        running: Mesa's flag, which turns false when the scenario has come to its end.

    Raises:
        ScenarioError: If the scenario or an override is wrong, or if both `seed` and `rng` are given.
        PluginError: If a plugin fails while the run starts.

    Examples:
        >>> model = popsim.Model("epidemic", seed=1, n=100, engine="agents")
        >>> model.run(until=2)
        >>> model
        <Model rules: n=100, seed=1, time=2, 200 interactions, agents engine>
    """

    __signature__ = mesa_support.SignatureWithoutSeed()

    def __init__(self, scenario: Source, seed: int | None = None, **overrides: Any) -> None:
        seed = mesa_support.chosen_seed(seed, overrides.pop("rng", None))
        if seed is not None:
            overrides["seed"] = seed
        document = with_a_copy_of_its_graph(Document.open(scenario).with_values(overrides))
        blueprint = prepare(document, fresh_seed())
        for index in blueprint.changed_by_hooks:
            if blueprint.entries[index].arguments is None:  # it was given as an object
                note_use(blueprint.plugins.objects[index])
        self._attach(blueprint, blueprint.seed, blueprint.plugins)
        self._start()
        self._session.warn_of_the_start()

    @classmethod
    def _unstarted(cls, blueprint: Blueprint, seed: int, plugins: PluginSet) -> Self:
        """Make a model that has no population yet, to be started or to be given the state of another."""
        model = cls.__new__(cls)
        model._attach(blueprint, seed, plugins)
        return model

    def _attach(self, blueprint: Blueprint, seed: int, plugins: PluginSet) -> None:
        """Give the model all its attributes, and its session."""
        self._agent_objects = {}
        self._set_up_mesa(seed)
        # The session comes last, as it takes all attributes that exist by then to be built in.
        self._session = Session(blueprint, seed, plugins, self)

    def _start(self) -> None:
        """Place the agents, and take the first record."""
        self._session.start()
        self._start_collecting()

    def __copy__(self) -> Self:
        """Two models cannot share one run, so every copy is a deep one."""
        return self.__deepcopy__({})

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return copies.deep_copy(self, memo)

    def __reduce__(self) -> tuple[object, ...]:
        return copies.unpickled, (copies.pickled(self),)

    def view(self) -> Any:
        """Make the live page for this model, to show in a notebook.

        Moving the run on the page moves the model. When another cell moves the model, the page follows.

        Returns:
            A widget, which shows if it is the last value of a cell.

        Raises:
            ScenarioError: If popsim's extra `view` is not installed.
        """
        # The page is built on this class. pyproject.toml lists this import as the exception to the layers.
        from popsim._page.notebook import view

        return view(self)

    def __repr__(self) -> str:
        return (
            f"<Model {' + '.join(self._session.run.plugins.names)}: n={self.n:,}, seed={self.seed}, "
            f"time={self.time:.10g}, {self.interactions:,} interactions, {self.engine} engine>"
        )

    def _repr_html_(self) -> str:
        table = pd.DataFrame([self._session.present_row()]).to_html(index=False, max_cols=20)
        lines = [repr(self)[1:-1]]
        if self.interactions:
            latest_phases = convergence(self._session.simulation)[-_SHOWN_PHASES:]
            lines += map(phase_in_words, latest_phases)
        return "".join(map(paragraph, lines)) + table


def open_model(
    document: Document, agents_preferred_by: str | None = None, warnings: Sequence[str] | None = None
) -> Model:
    """Make the model of a scenario that has been read already, for popsim's own commands.

    `agents_preferred_by` names a caller that would like explicit agents, if `auto` can afford them.
    `warnings` take the place of the scenario's own, for a run that goes on from its folder.
    """
    blueprint = prepare(document, fresh_seed(), agents_preferred_by)
    if warnings is not None:
        blueprint = replace(blueprint, warnings=tuple(warnings))
    model = model_of(blueprint, blueprint.seed)
    model._session.warn_of_the_start()
    return model


def model_of(blueprint: Blueprint, seed: int) -> Model:
    """Start a model on the blueprint's own plugin objects, which no other model may be using."""
    model = Model._unstarted(blueprint, seed, blueprint.plugins)
    model._start()
    return model


def session_of(model: Model) -> Session:
    """The model's session, through which popsim's front ends reach what is not public."""
    return model._session
