"""Who meets whom. An engine with agents takes its pairs from a `Scheduler`, a block at a time."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy import uint64

from popsim._arrays import Words
from popsim._jit.compiling import helper, kernel
from popsim._jit.random_bits import ALL_BITS, GAMMA, PAIRS, bits, mix, plain_bits, plain_mix, stream_key
from popsim._schedulers.edge_sampling import EdgeTable
from popsim._schedulers.roster import Roster

_HALF, _LOW = uint64(32), uint64(0xFFFFFFFF)
_NONE_LISTED = np.zeros(0, uint64)


class PairBlock(NamedTuple):
    """The pairs of `size` interactions, from number `first` on, in a form that a kernel can unroll.

    A scheduler either lists them in `listed`, a word for each, or leaves that array empty. The kernel
    then draws uniform pairs from the sequence `key`, a few at a time, so that they never leave the cache.
    """

    first: int
    size: int
    key: uint64
    listed: Words


class Scheduler(Protocol):
    """It must give the same pair whenever it is asked about an interaction, since runs go back and replay.

    Its pairs are of slots, and not of agents' numbers.
    """

    def starting_roster(self, n: int) -> Roster: ...

    def block(self, first: int, size: int, roster: Roster) -> PairBlock:
        """The pairs of these interactions, or of the first few of them."""

    def pair(self, index: int, roster: Roster) -> tuple[int, int]:
        """The initiator and the responder of one interaction."""

    def edges(self, roster: Roster) -> EdgeTable | None:
        """The pairs that can meet, unless all may."""


class UniformScheduler:
    """Each of the n(n - 1) ordered pairs is equally likely."""

    def __init__(self, seed: int) -> None:
        self._key = stream_key(seed, PAIRS)

    def starting_roster(self, n: int) -> Roster:
        return Roster.of(n)

    def block(self, first: int, size: int, roster: Roster) -> PairBlock:
        return PairBlock(first, size, uint64(self._key), _NONE_LISTED)

    def pair(self, index: int, roster: Roster) -> tuple[int, int]:
        return plain_pair(self._key, index, roster.n)

    def edges(self, roster: Roster) -> None:
        return None


def plain_pair(key: int, position: int, n: int) -> tuple[int, int]:
    """What `draw_pairs` computes, in plain integers."""
    ordered_pairs = n * (n - 1)
    x = plain_bits(key, position)
    while x * ordered_pairs & ALL_BITS < 2**64 % ordered_pairs:
        x = plain_mix(x + GAMMA)
    first, second = divmod(x * ordered_pairs >> 64, n - 1)
    return first, second + (second >= first)


@helper
def _scaled_to_pair(x: uint64, n: uint64) -> tuple[uint64, uint64]:
    """x * n(n-1) / 2^64 as the word of a pair, and the remainder of that division.

    It multiplies 32-bit halves, because those are the products that vector instructions offer.
    """
    size, others = n & _LOW, (n - uint64(1)) & _LOW
    low = (x & _LOW) * size
    high = (x >> _HALF) * size + (low >> _HALF)
    first = high >> _HALF
    low = (low & _LOW) * others
    high = (high & _LOW) * others + (low >> _HALF)
    second = high >> _HALF
    second += uint64(np.int64(second) >= np.int64(first))
    return first | (second << _HALF), (high << _HALF) | (low & _LOW)


@kernel()
def draw_pairs(pairs: Words, key: uint64, first: uint64, n: uint64, floor: uint64) -> None:
    """Fill `pairs` with the words of the interactions from number `first` on.

    A draw whose remainder is below `floor`, which is 2^64 mod n(n-1), is made again, so that the pairs
    are exactly uniform. That is rare, and has a loop of its own to leave the first free of branches.
    """
    rejected = uint64(0)
    counter = key + first * uint64(GAMMA)
    for step in range(len(pairs)):
        pairs[step], remainder = _scaled_to_pair(mix(counter), n)
        rejected |= uint64(remainder < floor)
        counter += uint64(GAMMA)
    if not rejected:
        return
    for step in range(len(pairs)):
        x = bits(key, first + uint64(step))
        while x * (n * (n - uint64(1))) < floor:
            x = mix(x + uint64(GAMMA))
            pairs[step], _ = _scaled_to_pair(x, n)


@helper
def part_of(block: PairBlock, first: int, end: int) -> PairBlock:
    return PairBlock(first, end - first, block.key, block.listed[first - block.first :])


@helper
def unroll(block: PairBlock, skipped: int, n: int, pairs: Words) -> None:
    """Fill `pairs` with the block's pairs after the first `skipped`. Places past its end get anything."""
    if len(block.listed):
        for step in range(min(len(pairs), block.size - skipped)):
            pairs[step] = block.listed[skipped + step]
    else:
        ordered_pairs = uint64(n) * uint64(n - 1)
        floor = (uint64(0) - ordered_pairs) % ordered_pairs
        draw_pairs(pairs, block.key, uint64(block.first + skipped), uint64(n), floor)
