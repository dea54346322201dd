"""A second simulation that goes over a run's past, and leaves the run as it is."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager

from popsim import _interrupts
from popsim._simulation.simulation import Simulation


@contextmanager
def twin_of(simulation: Simulation) -> Iterator[Simulation]:
    """It is nowhere until it is given a snapshot to `restore`."""
    blueprint, model = simulation.blueprint, simulation.model
    twin = copy.copy(simulation)
    twin.engine, twin.timeline = copy.copy(simulation.engine), copy.copy(simulation.timeline)
    twin.tape, twin.timeline.spacing = simulation.tape.copy(), None
    twin.listeners, twin.on_progress = [], None
    # Other hooks need to run only if the transitions may depend on them.
    twin.recording = bool(blueprint.live or blueprint.hooks["steer"])
    held, model._simulation = blueprint.memory.held(), twin
    try:
        with _interrupts.deferred():
            yield twin
    finally:
        model._simulation = simulation
        twin.listeners, twin.engine = [], None  # frees their arrays now, not at the next collection
        blueprint.memory.put_back(held)
