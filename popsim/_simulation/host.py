"""What a run needs of the model that its hooks are given."""

import random
from typing import Protocol

import numpy as np


class Host(Protocol):
    """The model that a run belongs to, which is a `popsim.Model`.

    A sweep's trial has none if no hook asks for it.
    """

    random: random.Random
    rng: np.random.Generator
    running: bool

    def _follow_the_population(self) -> None:
        """Bring the model's set of agents up to date, as agents may have come or gone."""

    def _view(self, index: int) -> object:
        """The `Agent` with this number. It is the same object at each call."""
