"""Sojourn times by elimination without subtraction (Grassmann, Taksar and Heyman, 1985), in a band matrix.

If a chain takes 10^16 moves to leave a set of configurations, Gaussian elimination loses all digits. This
slower method loses none.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from popsim._arrays import Floats
from popsim._jit.compiling import kernel
from popsim._solvers.deadline import Deadline

_MOST_WORK = 5e10  # the limit on size * width^2, to which the time is proportional
_MOST_ENTRIES = 1e8  # the limit on size * width, to which the memory is proportional


def sojourn_times(rates: csr_array, exits: Floats, inflow: Floats, deadline: Deadline) -> Floats | None:
    """The expected time in each configuration of a set until the chain leaves it.

    None if the band is too wide.

    `rates` are those within the set, `exits` those out of it, and `inflow` is the probability of entering at
    each configuration.
    """
    order = reverse_cuthill_mckee(csr_array(rates + rates.T), symmetric_mode=True)
    size = len(order)
    entries = rates[order][:, order].tocoo()
    width = int(np.abs(entries.row - entries.col).max(initial=1))
    if size * width**2 > _MOST_WORK or size * width > _MOST_ENTRIES:
        return None
    band = np.zeros((size, 2 * width + 1))
    band[entries.row, entries.col - entries.row + width] = entries.data
    times = np.empty(size)
    times[order] = deadline.wait_for(lambda: _eliminate(band, exits[order], inflow[order]))
    return times


@kernel(allocates=True)
def _eliminate(band: Floats, exits: Floats, inflow: Floats) -> Floats:
    """The sojourn times, where `band[i, j - i + width]` is the rate from i to j.

    The arguments are used up.
    """
    size = len(exits)
    width = band.shape[1] // 2
    totals = np.empty(size)  # [configuration]: the rate out of it, at the time of its elimination

    # Each configuration in turn is the pivot: what leads to it is redirected to where it leads.
    for pivot in range(size):
        later = min(width, size - 1 - pivot)  # how many configurations after the pivot are in its band
        totals[pivot] = exits[pivot]
        for offset in range(1, later + 1):
            totals[pivot] += band[pivot, width + offset]
        for offset in range(1, later + 1):
            other = pivot + offset
            inflow[other] += inflow[pivot] * (band[pivot, width + offset] / totals[pivot])
            share = band[other, width - offset] / totals[pivot]
            exits[other] += share * exits[pivot]
            if share:
                for target_offset in range(1, later + 1):
                    band[other, width + target_offset - offset] += share * band[pivot, width + target_offset]

    # Back substitution, from the last pivot to the first.
    times = np.empty(size)
    for pivot in range(size - 1, -1, -1):
        arriving = inflow[pivot]
        for offset in range(1, min(width, size - 1 - pivot) + 1):
            arriving += times[pivot + offset] * band[pivot + offset, width - offset]
        times[pivot] = arriving / totals[pivot]
    return times
