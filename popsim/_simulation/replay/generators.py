"""The random generators that hooks may draw from, besides `chance`."""

from typing import Any, NamedTuple

import numpy as np

from popsim._global_generators import GlobalGenerators, GlobalStates, without_arrays
from popsim._jit.random_bits import GLOBAL_GENERATORS, stream_key
from popsim._simulation.host import Host


class MesaStates(NamedTuple):
    """Of `model.random` and `model.rng`."""

    random: tuple[Any, ...]
    rng: dict[str, Any]
    spawned: int  # how many generators `model.rng.spawn` has made


class GeneratorStates(NamedTuple):
    """None for generators that the run does not have, or that are to stay as they are."""

    mesa: MesaStates | None
    globals: GlobalStates | None


def spawned_by(rng: np.random.Generator) -> int:
    return getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)


class Generators:
    def __init__(self, seed: int, model: Host | None, has_impure_plugin: bool) -> None:
        self._model = model
        self._globals = GlobalGenerators(stream_key(seed, GLOBAL_GENERATORS)) if has_impure_plugin else None
        self.at_start = self.save()

    def swap_globals(self) -> None:
        """Between the caller's states and the run's."""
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
        """The objects stay the same, since plugins and sets of agents may hold them."""
        if self._globals and states.globals:
            self._globals.restore(states.globals)
        if self._model and states.mesa:
            self._model.random.setstate(states.mesa.random)
            kind = states.mesa.rng["bit_generator"]
            if type(self._model.rng.bit_generator).__name__ != kind:  # the user has put in another
                self._model.rng = np.random.Generator(getattr(np.random, kind)())
            bits: Any = self._model.rng.bit_generator
            bits.state = states.mesa.rng
            if spawned_by(self._model.rng) != states.mesa.spawned:
                seeds = np.random.SeedSequence(
                    **bits.seed_seq.state | {"n_children_spawned": states.mesa.spawned}
                )
                bits.__setstate__((states.mesa.rng, seeds))  # NumPy has no other way to set it
