"""The values in which a run and its engine describe a population, and changes to it.

A state is given by its *code*, an integer in which each field has bits of its own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import Codes, Flags, Ints, States

# What an engine saves of its population: one flat array, whose layout is the engine's own. Checkpoints store
# it, so a layout must never change.
SavedPopulation = NDArray[np.integer]


class Group(NamedTuple):
    """A number of agents that start in the same state, or in random states."""

    # None gives each agent a uniformly random state, among those that are not *sources* (fixed inputs).
    code: int | None
    agents: int


class Counts(NamedTuple):
    """The occupied states in ascending order, and how many agents each holds."""

    codes: Codes
    numbers: Ints


class Move(NamedTuple):
    """A request to move a number of agents from the state with the code `origin` to that with `target`."""

    origin: int
    target: int
    agents: int


class Sample(NamedTuple):
    """A request to draw a number of agents uniformly, from those whose states pass a test."""

    test: Callable[[States], Flags]  # takes an array of codes, and gives a flag for each
    agents: int
