"""Elimination without subtraction (Grassmann, Taksar and Heyman, 1985), in a band.

Where a chain takes 10^16 moves to get out, the usual elimination loses all digits, and this loses none.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from popsim._arrays import Floats
from popsim._jit.compiling import kernel
from popsim._solvers.deadline import Deadline

_MOST_WORK, _MOST_ENTRIES = 5e10, 1e8


def sojourn_times(rates: csr_array, exits: Floats, inflow: Floats, deadline: Deadline) -> Floats | None:
    """As in `linear.py`. None if the band is too wide."""
    order = reverse_cuthill_mckee(csr_array(rates + rates.T), symmetric_mode=True)
    entries, size = rates[order][:, order].tocoo(), len(order)
    width = int(np.abs(entries.row - entries.col).max(initial=1))
    if size * width**2 > _MOST_WORK or size * width > _MOST_ENTRIES:
        return None
    band, times = np.zeros((size, 2 * width + 1)), np.empty(size)
    band[entries.row, entries.col - entries.row + width] = entries.data
    times[order] = deadline.wait_for(lambda: _eliminate(band, exits[order], inflow[order]), 0)
    return times


@kernel(allocates=True)
def _eliminate(band: Floats, exits: Floats, inflow: Floats) -> Floats:
    """`band[i, j - i + width]` is the rate from i to j.

    Each configuration in turn passes on what comes to it.
    """
    size, width = len(exits), band.shape[1] // 2
    totals, times = np.empty(size), np.empty(size)
    for gone in range(size):
        later = min(width, size - 1 - gone)
        totals[gone] = exits[gone]
        for step in range(1, later + 1):
            totals[gone] += band[gone, width + step]
        for origin in range(1, later + 1):
            inflow[gone + origin] += inflow[gone] * (band[gone, width + origin] / totals[gone])
            share = band[gone + origin, width - origin] / totals[gone]
            exits[gone + origin] += share * exits[gone]
            for step in range(1, later + 1 if share else 0):
                band[gone + origin, width + step - origin] += share * band[gone, width + step]
    for gone in range(size - 1, -1, -1):
        arriving = inflow[gone]
        for origin in range(1, min(width, size - 1 - gone) + 1):
            arriving += times[gone + origin] * band[gone + origin, width - origin]
        times[gone] = arriving / totals[gone]
    return times
