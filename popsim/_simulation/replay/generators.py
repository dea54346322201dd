"""The random generators that hooks may draw from, besides `chance`."""

from typing import Any, NamedTuple

import numpy as np

from popsim._global_generators import GlobalGenerators, GlobalStates, without_arrays
from popsim._jit.random_bits import GLOBAL_GENERATORS, stream_key
from popsim._simulation.host import Host


class MesaStates(NamedTuple):
    """The states of a Mesa model's two generators, `model.random` and `model.rng`."""

    random: tuple[Any, ...]
    rng: dict[str, Any]
    spawned: int  # how many generators `model.rng.spawn` has made


class GeneratorStates(NamedTuple):
    """The states of all generators.

    None stands for those that the run lacks, or that are to stay as they are.
    """

    mesa: MesaStates | None
    globals: GlobalStates | None  # the generators of the modules `random` and `numpy.random`


def spawned_by(rng: np.random.Generator) -> int:
    """How many child generators `rng.spawn` has made."""
    return getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)


class Generators:
    """Saves and restores the model's generators.

    If a plugin has `pure = False`, the run also has states of its own for Python's and NumPy's global
    generators.
    """

    def __init__(self, seed: int, model: Host | None, has_impure_plugin: bool) -> None:
        self._model = model
        self._globals = GlobalGenerators(stream_key(seed, GLOBAL_GENERATORS)) if has_impure_plugin else None
        self.at_start = self.save()

    def swap_globals(self) -> None:
        """Exchange the caller's states of the global generators for the run's, or back."""
        if self._globals:
            self._globals.swap()

    def mesa_states(self) -> MesaStates | None:
        model = self._model
        if model is None:
            return None
        bits = model.rng.bit_generator
        return MesaStates(model.random.getstate(), without_arrays(bits.state), spawned_by(model.rng))

    def save(self) -> GeneratorStates:
        return GeneratorStates(self.mesa_states(), self._globals.save() if self._globals else None)

    def restore(self, states: GeneratorStates) -> None:
        """Set the generators' states.

        The objects stay the same, since plugins and agent sets may hold them.
        """
        if self._globals and states.globals:
            self._globals.restore(states.globals)
        if self._model and states.mesa:
            _restore_mesa_states(self._model, states.mesa)


def _restore_mesa_states(model: Host, states: MesaStates) -> None:
    model.random.setstate(states.random)
    kind = states.rng["bit_generator"]
    if type(model.rng.bit_generator).__name__ != kind:  # the user has put in another kind of generator
        model.rng = np.random.Generator(getattr(np.random, kind)())
    bits: Any = model.rng.bit_generator
    bits.state = states.rng
    if spawned_by(model.rng) != states.spawned:
        seeds = np.random.SeedSequence(**bits.seed_seq.state | {"n_children_spawned": states.spawned})
        bits.__setstate__((states.rng, seeds))  # NumPy has no other way to set the number of children
