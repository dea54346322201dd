"""The keys of a checkpoint's state that hold what plugins remember, and the random generators."""

from collections.abc import Mapping
from typing import Any

from popsim._global_generators import GlobalStates
from popsim._reflection.copying import Copier
from popsim._reflection.fingerprint import ABSENT, PLAIN
from popsim._results.checkpoint.codec import Codec, Json
from popsim._simulation.replay.generators import GeneratorStates, MesaStates
from popsim._simulation.replay.plugin_memory import Remembered
from popsim._simulation.run import Run


def write_remembered(remembered: Remembered, run: Run, codec: Codec) -> Json:
    """The keys for the plugins' attributes, and for the *tags* that hooks have set on agents or the model."""
    changed = _changed_since_set_up(remembered, run, codec)
    return {
        "plugins": {str(index): codec.encode(values) for index, values in changed.items() if values},
        "tags": codec.encode(dict(remembered.tags)),
        "before_tags": codec.encode_copy(dict(remembered.original_tags)),
    }


def _changed_since_set_up(remembered: Remembered, run: Run, codec: Codec) -> dict[int, Json]:
    """By the plugin's index, the attributes that may differ from those after the set-up.

    Only these are stored. The others come from the set-up again, and many of them could not be stored.
    """
    present_fingerprints = run.plugins.fingerprints()
    original_fingerprints = run.blueprint.plugins.fingerprints()
    active = run.hooks.plugins_with("measure", "observe", "restart", "steer", "schedule")
    changed: dict[int, Json] = {}
    for index, values in remembered.plugins.items():
        fresh = run.blueprint.attributes_after_setup[index]
        may_have_acted = index in active or not run.plugins.is_pure(index)
        changed[index] = dict.fromkeys(fresh.keys() - values.keys(), ABSENT)
        for name, value in values.items():
            original = fresh.get(name, ABSENT)
            # A fingerprint can miss a change inside a library's object. So it is not trusted for the objects
            # of a plugin whose hooks may have changed them.
            is_suspect = may_have_acted and type(value) not in PLAIN and value is not original
            if not is_suspect and present_fingerprints.of(value) == original_fingerprints.of(original):
                codec.leave_out(value)
            else:
                changed[index][name] = value
    return changed


def read_remembered(stored: Json, run: Run, codec: Codec) -> Remembered:
    """The plugins' attributes after their set-up, with the stored changes, and the tags."""
    changed = {int(index): codec.decode(values) for index, values in stored["plugins"].items()}
    copier = Copier(run.blueprint.plugins.anchors, run.plugins.anchors)
    plugins: dict[int, Mapping[str, Any]] = {}
    for index in changed.keys() | run.blueprint.changed_by_hooks:
        values = copier.values(run.blueprint.attributes_after_setup[index]) | changed.get(index, {})
        plugins[index] = {name: value for name, value in values.items() if value is not ABSENT}
    return Remembered(
        plugins, tags=codec.decode(stored["tags"]), original_tags=codec.decode(stored["before_tags"])
    )


def write_mesa_states(states: MesaStates | None, codec: Codec) -> Any:
    return None if states is None else codec.encode((states.random, states.rng, states.spawned))


def read_mesa_states(stored: Any, codec: Codec) -> MesaStates | None:
    if stored is None:
        return None
    random, rng, spawned = codec.decode(stored)
    return MesaStates(random=random, rng=rng, spawned=spawned)


def write_generators(states: GeneratorStates, codec: Codec) -> list[Any]:
    """The states of the model's generators, and those of the modules `random` and `numpy.random`."""
    of_modules = None
    if states.globals:
        of_modules = codec.encode((states.globals.python, states.globals.numpy))
    return [write_mesa_states(states.mesa, codec), of_modules]


def read_generators(stored: list[Any], codec: Codec) -> GeneratorStates:
    of_model, of_modules = stored
    global_states = None
    if of_modules is not None:
        python, numpy = codec.decode(of_modules)
        global_states = GlobalStates(python=python, numpy=numpy)
    return GeneratorStates(mesa=read_mesa_states(of_model, codec), globals=global_states)
