"""What both engines say about a population, and what they are told."""

from typing import NamedTuple

import numpy as np

from popsim._states.catalog import Catalog

Group = tuple[int | None, int]  # so many agents in this state; None for uniformly random states


class Counts(NamedTuple):
    """The occupied states in ascending order, and how many agents each holds."""

    codes: np.ndarray
    numbers: np.ndarray


class Move(NamedTuple):
    origin: int
    target: int
    agents: int


def random_choices(catalog: Catalog) -> tuple[np.ndarray, np.ndarray]:
    """The states that are not sources, as `passes.random_states` takes them."""
    assert catalog.bound is not None
    free = np.array([(slot.shift, len(slot.values), slot.mask) for slot in catalog.free], np.int64)
    return catalog.bound[~catalog.is_source.over(catalog.bound)], free.reshape(-1, 3)
