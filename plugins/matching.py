"""A scheduler of synchronous rounds."""

import numpy as np
from numpy.typing import NDArray

from popsim import Blocks, hookimpl

__all__ = ["Matching"]

_PAIRS_AT_ONCE = 1024  # A block has about this many pairs, or one round if that has more.


class Matching:
    """Rounds in which everyone meets one random partner. If n is odd, a random agent sits out.

    This is the scheduler `matching`. It has no options.

    Examples:
        >>> model = popsim.load("epidemic", seed=1, n=6, scheduler="matching")
        >>> sorted(agent for _ in range(3) for agent in model.interact().agents)
        [0, 1, 2, 3, 4, 5]
    """

    @hookimpl
    def popsim_schedule(self) -> Blocks:
        return Blocks(_rounds)


def _rounds(number: int, n: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """One block of pairs, which consists of whole rounds."""
    random = np.random.RandomState(rng.bit_generator)  # Its numbers are the same in all releases of NumPy.
    rounds = [random.permutation(n)[: n - n % 2] for _ in range(max(1, 2 * _PAIRS_AT_ONCE // n))]
    return np.concatenate(rounds).reshape(-1, 2)
