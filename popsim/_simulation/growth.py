"""Warns of a network that may explode, long before it has reached the limit for molecules."""

import weakref

from popsim import _limits
from popsim._errors import warn
from popsim._simulation.run import Run

# The work grows as the square root of the count, so this is a thirtieth of the way to the limit.
_ALARMING_COUNT = _limits.POPULATION // 1000
_WARNED: weakref.WeakSet[Run] = weakref.WeakSet()


def warn_if_it_explodes(run: Run) -> None:
    """Warn once in a run, when its molecules have become very many, and twice as many as at the start."""
    starting_n = run.blueprint.scenario.n
    if run.n < max(_ALARMING_COUNT, 2 * starting_n) or run in _WARNED:
        return
    _WARNED.add(run)
    warn(
        f"the network may explode: by time {run.moment.time:.4g} it has grown from {starting_n:,} to "
        f"{run.n:.2g} molecules. At {_limits.POPULATION:.0e} the run ends with an error, and getting there "
        "may take half a minute or more. To stop sooner, give run.until an earlier time, or a condition such "
        "as `n > 1e9`, with run.max_time as the latest time"
    )
