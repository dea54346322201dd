"""`copy.deepcopy` and `pickle` for models. Both make a model that has not started, and give it a `RunState`.

A deep copy shares the blueprint. A pickle holds the scenario and its code, which are prepared again on
loading.
"""

import io
import pickle
import types
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import cloudpickle

from popsim._blueprint.blueprint import Blueprint
from popsim._blueprint.engine_choice import EngineChoice
from popsim._blueprint.prepare import prepare
from popsim._config.code import CodeLoader, PackedCode
from popsim._config.document import Document
from popsim._errors import EngineError
from popsim._hooks.plugin_set import PluginSet
from popsim._model.agent import Agent
from popsim._model.session import Session
from popsim._reflection.copying import Copier, is_view, layout_in_base, put, view_into
from popsim._simulation.replay.plugin_memory import twin_plugins
from popsim._simulation.replay.run_state import RunState
from popsim._states.views import State
from popsim._version import __version__

# Of the private attributes that every model has, a copy takes over just these. The last two are Mesa's.
_COPIED_PRIVATE_ATTRIBUTES = {
    "_row_to_collect",
    "_own_collector",
    "_interactions_at_latest_step",
    "_latest_run_until",
    "_event_list",
    "_event_generators",
}
# Mesa's random generators, whose states are copied as a part of the `RunState`.
_GENERATOR_ATTRIBUTES = {"random", "rng"}
_BUILT_IN_AGENT_ATTRIBUTES = {"_session", "model", "unique_id", "index"}

# What a pickle holds in place of an object that loading makes anew. Its first item names the kind of object.
_Key = tuple[Any, ...]


class Copyable(Protocol):
    """The part of `Model` that this module needs. It cannot import `Model`, which imports it."""

    _session: Session
    _agent_objects: dict[int, Agent]

    @classmethod
    def _unstarted(cls, blueprint: Blueprint, seed: int, plugins: PluginSet) -> Self: ...

    def _view(self, index: int) -> Agent: ...


AnyModel = TypeVar("AnyModel", bound=Copyable)


class _Attributes(NamedTuple):
    """The attributes that Mesa and the user keep on the model and on its agents, outside the `RunState`."""

    of_model: Mapping[str, Any]
    of_agents: Mapping[int, Mapping[str, Any]]  # The key is an agent's number.


class _Recipe(NamedTuple):
    """What it takes to make the model again, as it was before its start."""

    version: str
    model_class: type[Copyable]
    document: Document
    code: PackedCode
    seed: int
    engine: EngineChoice
    warnings: tuple[str, ...]


def _anchors(model: Copyable) -> tuple[object, ...]:
    """The objects that are never copied. A reference to one becomes a reference to the copy's own."""
    return *model._session.run.anchors, model._session.simulation


def _attributes_to_copy(model: Copyable) -> _Attributes:
    """Gather the attributes of the model and its agents that a new model would not have by itself."""
    of_model = {}
    for name, value in vars(model).items():
        is_internal = name.startswith("_") and name in model._session.built_in_attributes
        if name in _COPIED_PRIVATE_ATTRIBUTES or not (is_internal or name in _GENERATOR_ATTRIBUTES):
            of_model[name] = value
    of_agents = {}
    for number, agent in model._agent_objects.items():
        values = {
            name: value for name, value in vars(agent).items() if name not in _BUILT_IN_AGENT_ATTRIBUTES
        }
        if values != {"pos": None}:  # Every new `Agent` has this attribute, which Mesa's spaces use.
            of_agents[number] = values
    return _Attributes(of_model, of_agents)


def _resume(model: Copyable, state: RunState, attributes: _Attributes) -> None:
    """Give a model that has not started the state and the attributes of another."""
    put(model, attributes.of_model.items())
    for number, values in attributes.of_agents.items():
        put(model._view(number), values.items())
    model._session.simulation.resume(state)
    model._session.simulation.keep_snapshots()


def deep_copy(model: AnyModel, memo: dict[int, Any]) -> AnyModel:
    """Make a second model at the same moment, with plugin objects of its own."""
    blueprint = model._session.blueprint
    run = model._session.run
    for index in run.plugins.maybe_changed:
        if isinstance(run.plugins.objects[index], types.ModuleType):
            raise EngineError(
                f"the model cannot be copied: plugin {run.plugins.names[index]} is a module; make it a class"
            )
    run.memory.refuse_python_generators("the model cannot be copied")
    state = model._session.simulation.state()
    attributes = _attributes_to_copy(model)

    twin = model._unstarted(blueprint, run.seed, twin_plugins(blueprint))
    twin._session.run.use_engine(state.first_engine)
    copier = Copier(_anchors(model), _anchors(twin), memo)
    of_agents = {number: copier.values(values) for number, values in attributes.of_agents.items()}
    twin_state = state.for_another_run(copier)
    of_model = copier.values(attributes.of_model)
    _resume(twin, twin_state, _Attributes(of_model, of_agents))
    return twin


class _Pickler(cloudpickle.Pickler):
    """Writes a key in place of each object in `keys`, and once it has any keys, in place of each `State`."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.keys: dict[int, _Key] = {}  # The key for each object, by the object's `id`.

    def persistent_id(self, thing: object) -> object:
        # The class of a state is made for its scenario, and so cannot be pickled by name.
        if self.keys and isinstance(thing, State):
            return "state", thing._code
        return self.keys.get(id(thing))

    def reducer_override(self, thing: Any) -> Any:
        """Keep a NumPy view a view of its base. NumPy's own pickling would make it an independent array."""
        if is_view(thing) and thing.size:
            return view_into, (thing.base, *layout_in_base(thing))
        return super().reducer_override(thing)


def _objects_made_anew(model: Copyable) -> dict[_Key, object]:
    """The objects that loading makes anew, by key: the anchors, and what the scenario's code defines."""
    objects: dict[_Key, object] = {}
    for index, anchor in enumerate(_anchors(model)):
        objects["anchor", index] = anchor
    for key, definition in model._session.blueprint.loader.definitions().items():
        objects["code", *key] = definition
    return objects


def pickled(model: Copyable) -> bytes:
    """Write the model as two pickles in a row: its `_Recipe`, and then its state.

    The second refers to objects of the model, so it can be read only once the first has been made into one.
    """
    blueprint = model._session.blueprint
    run = model._session.run
    run.memory.refuse_python_generators("the model cannot be pickled")
    state = model._session.simulation.state()
    keys = {id(thing): key for key, thing in _objects_made_anew(model).items()}

    # The plugins' attributes as their set-up left them are stored too, as a second set-up may give others.
    copier = Copier(blueprint.plugins.anchors, run.plugins.anchors)
    after_setup = {
        (plugin_index, name): copier(value)
        for plugin_index, values in enumerate(blueprint.attributes_after_setup)
        for name, value in values.items()
    }
    # An attribute that cannot be pickled, such as an open file, is taken from the second set-up after all.
    unpicklable = {
        id(value): ("fresh", *attribute)
        for attribute, value in after_setup.items()
        if not _can_pickle(value, keys)
    }

    file = io.BytesIO()
    pickler = _Pickler(file)
    try:
        recipe = _Recipe(
            version=__version__,
            model_class=type(model),
            document=blueprint.document,
            code=blueprint.loader.packed(),
            seed=run.seed,
            engine=state.first_engine,
            warnings=blueprint.warnings,
        )
        pickler.dump(recipe)
        pickler.keys = keys | unpicklable
        pickler.dump((after_setup, state, _attributes_to_copy(model)))
    except (TypeError, pickle.PicklingError) as error:
        raise pickle.PicklingError(f"the model holds something that cannot be pickled: {error}") from error
    return file.getvalue()


def _can_pickle(value: object, keys: dict[int, _Key]) -> bool:
    """Whether the value can be pickled, given that the objects in `keys` need not be."""
    pickler = _Pickler(io.BytesIO())
    pickler.keys = keys
    try:
        pickler.dump(value)
    except (TypeError, pickle.PicklingError):
        return False
    return True


class _Unpickler(pickle.Unpickler):
    """Turns the keys that `_Pickler` wrote into the objects of the new model."""

    def __init__(self, data: bytes) -> None:
        super().__init__(io.BytesIO(data))
        self.objects: dict[_Key, object] = {}
        self.state_class: type[State] = State

    def persistent_load(self, key: _Key) -> object:
        if key[0] == "state":
            return self.state_class(key[1])
        return self.objects[key]


def unpickled(data: bytes) -> Copyable:
    """Make a model from what `pickled` wrote. Only `pickle` calls this, on bytes that the user loads."""
    unpickler = _Unpickler(data)
    recipe: _Recipe = unpickler.load()
    if recipe.version != __version__:
        raise EngineError(f"the model was pickled by popsim {recipe.version}, and this is {__version__}")
    blueprint = prepare(recipe.document, recipe.seed, loader=CodeLoader(recipe.document, recipe.code))
    # Each plugin's attributes after the new set-up. Those in the pickle replace them further down.
    fresh = tuple(dict(values) for values in blueprint.attributes_after_setup)
    model = recipe.model_class._unstarted(
        replace(blueprint, attributes_after_setup=fresh, warnings=recipe.warnings),
        recipe.seed,
        blueprint.plugins,
    )
    run = model._session.run
    run.use_engine(recipe.engine)

    unpickler.state_class = blueprint.space.state
    unpickler.objects = _objects_made_anew(model)
    for plugin_index, values in enumerate(fresh):
        for name, value in values.items():
            unpickler.objects["fresh", plugin_index, name] = value
    after_setup, state, attributes = unpickler.load()

    for (plugin_index, name), value in after_setup.items():
        fresh[plugin_index][name] = value
    # Marking every plugin as changed makes the run restore its attributes, from `state` or else from
    # `attributes_after_setup`.
    run.plugins.maybe_changed.update(range(len(fresh)))
    _resume(model, state, attributes)
    return model
