"""The counts of the mean field, in the form in which events change them."""

from typing import Any

import numpy as np

from popsim._arrays import Floats, Ints
from popsim._events.ensemble import Ensemble


class Average(Ensemble):
    """An ensemble of one case: the expected counts in the limit of large n."""

    def __init__(self, counts: Floats) -> None:
        self.rows = counts[None].astype(np.float64)

    @property
    def counts(self) -> Floats:
        """The expected count of each state, as a view of the one row."""
        return self.rows[0]

    def draw(self, origins: Ints, targets: Ints | None, amounts: Any) -> None:
        """Take the same share of each origin."""
        available = np.maximum(self.total(origins), 1e-300)  # never 0, as it divides
        drawn = self.rows[0, origins] * np.minimum(amounts / available, 1)
        self.rows[0, origins] -= drawn
        if targets is not None:
            np.add.at(self.rows[0], targets, drawn)

    def spread(self, origin: int, targets: Ints) -> None:
        """Give each target an equal share of the origin."""
        self.rows[0, targets] += self.rows[0, origin] / len(targets)
        self.rows[0, origin] = 0
