"""`copy.deepcopy` and `pickle` for models. Both give the `RunState` to a model that has not started.

A deep copy shares the blueprint. A pickle holds the scenario and its code, and is prepared again on loading.
"""

import io
import pickle
import types
from collections.abc import Mapping
from contextlib import suppress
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
from popsim._reflection.copying import Copier, is_view, place_in_base, put, view_into
from popsim._simulation.replay.plugin_memory import twin_plugins
from popsim._simulation.replay.run_state import RunState
from popsim._states.views import State
from popsim._version import __version__

# Of the private attributes that every model has, just these are copied.
_CARRIED_OVER = {"_row", "_own_collector", "_latest_step", "_latest_goal", "_event_list", "_event_generators"}
_OF_EVERY_AGENT = {"_session", "model", "unique_id", "index"}


class Copyable(Protocol):
    """`Model`, as far as this module needs it."""

    _session: Session
    _views: dict[int, Agent]

    @classmethod
    def _unstarted(cls, blueprint: Blueprint, seed: int, plugins: PluginSet) -> Self: ...

    def _view(self, index: int) -> Agent: ...


Model = TypeVar("Model", bound=Copyable)


class _Belongings(NamedTuple):
    """What Mesa and the user keep on the model and on its agents."""

    model: Mapping[str, Any]
    agents: Mapping[int, Mapping[str, Any]]


class _Recipe(NamedTuple):
    """What it takes to make the model again, before its start."""

    version: str
    kind: type[Copyable]
    document: Document
    code: PackedCode
    seed: int
    engine: EngineChoice


def _anchors(model: Copyable) -> tuple[object, ...]:
    return *model._session.run.anchors, model._session.simulation


def _belongings(model: Copyable) -> _Belongings:
    of_agents = {
        index: {name: value for name, value in vars(agent).items() if name not in _OF_EVERY_AGENT}
        for index, agent in model._views.items()
    }
    built_in = model._session.built_in_attributes
    own = {
        name: value
        for name, value in vars(model).items()
        if name in _CARRIED_OVER
        or not (name.startswith("_") and name in built_in or name in ("random", "rng"))
    }
    return _Belongings(own, {index: values for index, values in of_agents.items() if values != {"pos": None}})


def _take_over(model: Copyable, state: RunState, belongings: _Belongings) -> None:
    put(model, belongings.model.items())
    for index, values in belongings.agents.items():
        put(model._view(index), values.items())
    model._session.simulation.resume(state)
    model._session.simulation.keep_snapshots()


def deep_copy(model: Model, memo: dict[int, Any]) -> Model:
    blueprint, run = model._session.blueprint, model._session.run
    for place in run.plugins.touched:
        if isinstance(run.plugins.objects[place], types.ModuleType):
            raise EngineError(
                f"the model cannot be copied: plugin {run.plugins.names[place]} is a module; make it a class"
            )
    run.memory.refuse_python_generators("the model cannot be copied")
    state, belongings = model._session.simulation.state(), _belongings(model)
    twin = model._unstarted(blueprint, run.seed, twin_plugins(blueprint))
    twin._session.run.use_engine(state.first_engine)
    copier = Copier(_anchors(model), _anchors(twin), memo)
    of_agents = {index: copier.values(values) for index, values in belongings.agents.items()}
    _take_over(twin, state.for_another_run(copier), _Belongings(copier.values(belongings.model), of_agents))
    return twin


class _Pickler(cloudpickle.Pickler):
    """Once it has `keys`, it writes a key in place of each object that loading makes anew."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.keys: dict[int, tuple[object, ...]] = {}

    def persistent_id(self, thing: object) -> object:
        return ("state", thing._code) if self.keys and isinstance(thing, State) else self.keys.get(id(thing))

    def reducer_override(self, thing: Any) -> Any:
        if is_view(thing) and thing.size:
            return view_into, (thing.base, *place_in_base(thing))
        return super().reducer_override(thing)


def _made_anew(model: Copyable) -> dict[tuple[object, ...], object]:
    found: dict[tuple[object, ...], object] = {
        ("anchor", place): each for place, each in enumerate(_anchors(model))
    }
    return found | {
        ("code", *key): each for key, each in model._session.blueprint.loader.definitions().items()
    }


def pickled(model: Copyable) -> bytes:
    """Two pickles in a row. The second can be read only once the first has been made into a model."""
    blueprint, run = model._session.blueprint, model._session.run
    run.memory.refuse_python_generators("the model cannot be pickled")
    state = model._session.simulation.state()
    keys = {id(each): key for key, each in _made_anew(model).items()}
    fresh = Copier(blueprint.plugins.anchors, run.plugins.anchors)
    # A set-up may not give the same twice. What cannot be pickled, such as an open file, is left to it.
    at_start = {
        (place, name): fresh(value)
        for place, values in enumerate(blueprint.fresh)
        for name, value in values.items()
    }
    left_out = {id(value): ("fresh", *key) for key, value in at_start.items() if not _can_pickle(value, keys)}
    file = io.BytesIO()
    pickler = _Pickler(file)
    try:
        pickler.dump(
            _Recipe(
                __version__,
                type(model),
                blueprint.document,
                blueprint.loader.packed(),
                run.seed,
                state.first_engine,
            )
        )
        pickler.keys = keys | left_out
        pickler.dump((at_start, state, _belongings(model)))
    except (TypeError, pickle.PicklingError) as error:
        raise pickle.PicklingError(f"the model holds something that cannot be pickled: {error}") from error
    return file.getvalue()


def _can_pickle(value: object, keys: dict[int, tuple[object, ...]]) -> bool:
    pickler = _Pickler(io.BytesIO())
    pickler.keys = keys
    with suppress(TypeError, pickle.PicklingError):
        pickler.dump(value)
        return True
    return False


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes) -> None:
        super().__init__(io.BytesIO(data))
        self.made_anew: dict[tuple[object, ...], object] = {}
        self.state_class: type[State] = State

    def persistent_load(self, key: tuple[Any, ...]) -> object:
        return self.state_class(key[1]) if key[0] == "state" else self.made_anew[key]


def unpickled(data: bytes) -> Copyable:
    """Only `pickle` calls this, on bytes that the user has chosen to load."""
    unpickler = _Unpickler(data)
    recipe: _Recipe = unpickler.load()
    if recipe.version != __version__:
        raise EngineError(f"the model was pickled by popsim {recipe.version}, and this is {__version__}")
    blueprint = prepare(recipe.document, recipe.seed, loader=CodeLoader(recipe.document, recipe.code))
    fresh = tuple(dict(values) for values in blueprint.fresh)
    model = recipe.kind._unstarted(replace(blueprint, fresh=fresh), recipe.seed, blueprint.plugins)
    run = model._session.run
    run.use_engine(recipe.engine)
    unpickler.state_class = blueprint.space.state
    unpickler.made_anew = _made_anew(model) | {
        ("fresh", place, name): value for place, values in enumerate(fresh) for name, value in values.items()
    }
    at_start, state, belongings = unpickler.load()
    for (place, name), value in at_start.items():
        fresh[place][name] = value
    run.plugins.touched.update(range(len(fresh)))
    _take_over(model, state, belongings)
    return model
