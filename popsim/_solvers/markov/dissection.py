"""An order of elimination that keeps a factorization sparse: nested dissection (George, 1973).

Configurations are points of a lattice, and a move changes a count by little. So those in which one count has
a middling value separate the others into two parts. Each part comes first, and is divided in turn.
"""

import numpy as np

from popsim._arrays import Ints
from popsim._jit.compiling import helper, kernel
from popsim._solvers.reachability import Configurations

_LEAF = 6


@helper
def _best_cut(points: Configurations, members: Ints, reach: Ints) -> tuple[int, int, int]:
    """The state and the count at which to cut, and how many points that takes. State -1 if none divides."""
    best_state, best_count, best_size, best_score = -1, 0, 0, np.inf
    for state in range(points.shape[1]):
        total = 0
        for member in members:
            total += points[member, state]
        count, below, inside = round(total / len(members) - (reach[state] - 1) / 2), 0, 0
        for member in members:
            below += points[member, state] < count
            inside += count <= points[member, state] < count + reach[state]
        smaller = min(below, len(members) - below - inside)
        if smaller and inside / smaller < best_score:
            best_state, best_count, best_size, best_score = state, count, inside, inside / smaller
    return best_state, best_count, best_size


@kernel(allocates=True)
def dissected(points: Configurations, reach: Ints) -> tuple[Ints, float]:
    """The order, and the sum of the separators' cubes, in proportion to which elimination takes time.

    `reach` is the most by which a move changes each count.
    """
    order, spare = np.arange(len(points)), np.empty(len(points), np.int64)
    parts, cost = [(0, len(points))], 0.0
    while parts:
        start, end = parts.pop()
        state, count, size = _best_cut(points, order[start:end], reach) if end - start > _LEAF else (-1, 0, 0)
        cost += float(end - start if state < 0 else size) ** 3
        if state < 0:
            continue
        filled = start
        for low, high in ((-1, count), (count + reach[state], 1 << 32), (count, count + reach[state])):
            first = filled
            for member in order[start:end]:
                if low <= points[member, state] < high:
                    spare[filled] = member
                    filled += 1
            if first < filled <= end - size:
                parts.append((first, filled))
        for place in range(start, end):
            order[place] = spare[place]
    return order, cost
