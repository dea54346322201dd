"""The rate equations of a network, and where their solution loses its digits."""

import numpy as np
from scipy import sparse

from popsim._arrays import Floats
from popsim._errors import EngineError
from popsim._solvers.count_model import CountModel
from popsim._tables.network import NONE, Network, changes_of

RESOLUTION = 1e-20  # in agents. A count that falls below a thousand times this has lost its digits.


class Equations:
    def __init__(self, network: Network, scale: float) -> None:
        self._network, self._changes = (
            network,
            sparse.csr_array(changes_of(network).T * network.rates * scale),
        )

    def slope(self, time: float, counts: Floats) -> Floats:
        padded = np.append(counts, 1.0)
        return self._changes @ (padded[self._network.first] * padded[self._network.second])

    def jacobian(self, time: float, counts: Floats) -> Floats:
        first, second, padded = self._network.first, self._network.second, np.append(counts, 1.0)
        states, reactions = np.concatenate([first, second]), np.tile(np.arange(len(first)), 2)
        slopes, is_real = np.concatenate([padded[second], padded[first]]), states != NONE
        by_state = (slopes[is_real], (reactions[is_real], states[is_real]))
        return (self._changes @ sparse.csr_array(by_state, shape=(len(first), len(counts)))).toarray()


class Faded:
    """The states whose counts have lost their digits on the way to 0.

    That is harmless unless they can regrow.
    """

    def __init__(self, subject: CountModel) -> None:
        self._subject, self._next_look = subject, 0.0
        self._were_large = self._have_faded = np.zeros(subject.size, bool)

    def follow(self, equations: Equations, time: float, counts: Floats) -> None:
        self._have_faded = self._have_faded | self._were_large
        self._were_large = counts > 1000 * RESOLUTION
        self._have_faded &= ~self._were_large
        if time >= self._next_look:
            self.look(equations, time, counts)

    def look(self, equations: Equations, time: float, counts: Floats) -> None:
        """Also after events, which may put a count at exactly 0."""
        self._were_large, self._next_look = counts > 1000 * RESOLUTION, 1.02 * time
        if not len(faded := np.flatnonzero(self._have_faded & ~self._were_large)):
            return
        slopes = equations.jacobian(time, counts)[np.ix_(faded, faded)]
        if np.linalg.eigvals(slopes).real.max() * time > 1:
            raise EngineError(
                f"the mean field cannot go on at time {time:.6g}: the count of "
                f"{self._subject.name_of(faded[0])} has fallen below {1000 * RESOLUTION:g}, where it has no "
                "digits left, and would now grow again. In a run, it would have died out"
            )
