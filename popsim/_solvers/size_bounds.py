"""Bounds on the number of a chain's configurations, which are known without listing them.

The lower bound comes from a *grid*: a reachable configuration, and some reactions that can each fire up to a
number of times from there, in any order. If their effects are linearly independent, every combination of
firings leads to another configuration.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from popsim._arrays import Ints
from popsim._solvers.reachability import LARGEST_COUNT
from popsim._tables.network import Network, propensities, stoichiometry

_RESERVE = 2  # the agents that a grid leaves in a state that it drains, so that no reaction lacks a reactant
_MOST_CANDIDATES = 32  # the effects that are tried as the dimensions of one grid
_MOST_GRIDS = 20

# Whether the stop may hold at a corner plus any sum of parts of the edges, which are [dimension, state].
MayStop = Callable[[Ints, Ints], bool]


class _Grid(NamedTuple):
    corner: Ints  # [state]: the counts before any firing
    effects: Ints  # [dimension, state]
    firings: Ints  # [dimension]: the most times that its reaction fires

    @property
    def size(self) -> int:
        return math.prod(firings + 1 for firings in self.firings.tolist())

    @property
    def edges(self) -> Ints:
        """[dimension, state]: the change of the counts by all firings of one reaction."""
        return self.effects * self.firings[:, None]

    @property
    def center(self) -> Ints:
        return self.corner + (self.firings // 2) @ self.effects


def is_sure_to_exceed(limit: int, network: Network, start: Ints, may_stop: MayStop | None) -> bool:
    """Whether more than `limit` configurations are certain to be reached from the `start`, before any stop.

    Each grid begins at the center of the one before, where more states have agents.
    """
    corner = start
    largest_size = 1
    for _ in range(_MOST_GRIDS):
        grid = _grid_at(corner, network)
        while may_stop and grid.size > 1 and may_stop(grid.corner, grid.edges):
            grid = grid._replace(firings=grid.firings // 2)
        if grid.size > limit:
            return True
        corner = grid.center
        if grid.size <= largest_size or corner.max() > LARGEST_COUNT:
            break
        largest_size = grid.size
    return False


def _grid_at(corner: Ints, network: Network) -> _Grid:
    """A large grid at these counts. The reactions that drain a state get equal shares of its agents."""
    spare = np.maximum(corner - _RESERVE, 0)  # [state]
    effects = _independent_effects(corner, spare, network)
    losses = np.maximum(-effects, 0)
    drains = np.count_nonzero(losses, axis=0)  # [state]: how many of the reactions drain it
    allowed = np.where(losses > 0, spare // np.maximum(losses * drains, 1), LARGEST_COUNT)
    # The gain of one reaction is kept within the largest count, so that the sums stay exact.
    most_by_gain = LARGEST_COUNT // effects.max(axis=1, initial=1)
    return _Grid(corner, effects, np.minimum(allowed.min(axis=1), most_by_gain))


def _independent_effects(counts: Ints, spare: Ints, network: Network) -> Ints:
    """[dimension, state]: effects that are possible at these counts, and drain only states with `spare`
    agents.

    They are linearly independent, and those that can happen most often are preferred.
    """
    possible = np.unique(network.effects[propensities(network, counts) > 0])
    allowed = np.where(network.changes < 0, spare[network.states] // np.abs(network.changes), LARGEST_COUNT)
    firings = np.minimum.reduceat(allowed, network.starts[:-1])[possible]  # [possible effect]
    best = np.argsort(-firings, kind="stable")[:_MOST_CANDIDATES]
    chosen = np.zeros((0, network.size), np.int64)
    for effect in possible[best[firings[best] > 0]]:
        entries = slice(network.starts[effect], network.starts[effect + 1])
        extended = np.pad(chosen, ((0, 1), (0, 0)))
        extended[-1, network.states[entries]] = network.changes[entries]
        # In doubt, the numerical rank is too low, which only weakens the bound.
        if np.linalg.matrix_rank(extended) == len(extended):
            chosen = extended
    return chosen


def is_sure_to_fit(limit: int, network: Network, n: int) -> bool:
    """Whether there are at most `limit` ways to divide n agents among the network's states."""
    return math.comb(n + network.size - 1, network.size - 1) <= limit


def largest_n_that_fits(network: Network, max_configurations: int) -> int:
    """The largest n for which the chain is sure to have at most `max_configurations`.

    If the effects span d dimensions, then d counts decide the others, and there are at most C(n + d, d).
    """
    changes = stoichiometry(network).astype(np.float64)
    dimensions = max(int(np.linalg.matrix_rank((changes.T @ changes).toarray())), 1)
    low, high = 1, max_configurations
    while low < high:
        middle = (low + high + 1) // 2
        if math.comb(middle + dimensions, dimensions) <= max_configurations:
            low = middle
        else:
            high = middle - 1
    return low
