"""The `Scheduler`, from which an engine with agents takes its pairs, and the one for uniformly random pairs.

Schedulers know agents by their *slots*, which are their indices in the engine's array. A pair is a 64-bit
*word* with two slots, the initiator's in the low half. A *key* names a sequence of random bits, of which
interaction k uses position k (see `random_bits.py`).
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy import uint64

from popsim._arrays import Words
from popsim._jit.compiling import helper, kernel
from popsim._jit.random_bits import (
    ALL_BITS,
    GAMMA,
    PAIRS,
    bits_at,
    mix,
    python_bits_at,
    python_mix,
    stream_key,
)
from popsim._jit.unsigned import HALF_BITS, LOW_HALF, ONE
from popsim._schedulers.edge_sampling import AliasTable
from popsim._schedulers.roster import Roster

_NONE_LISTED = np.zeros(0, uint64)


class PairBlock(NamedTuple):
    """The pairs of `size` interactions, from number `first` on. A kernel reads them with `fill_pairs`.

    A scheduler either lists them in `listed`, a word for each, or leaves that array empty. The kernel
    then draws uniform pairs from the sequence `key`, a few at a time, so that they never leave the cache.
    """

    first: int
    size: int
    key: uint64
    listed: Words


class Scheduler(Protocol):
    """Decides who meets in each interaction.

    It must give the same pair whenever it is asked about an interaction, since runs go back and replay.
    """

    def starting_roster(self, n: int) -> Roster:
        """The numbers that the n agents have at the start."""

    def block(self, first: int, size: int, roster: Roster) -> PairBlock:
        """The pairs of the `size` interactions from number `first` on, or of the first few of them."""

    def pair(self, index: int, roster: Roster) -> tuple[int, int]:
        """The slots of the initiator and the responder of one interaction."""

    def edges(self, roster: Roster) -> AliasTable | None:
        """The pairs that can meet, or None if any two agents may."""


class UniformScheduler:
    """The standard scheduler: each of the n(n - 1) ordered pairs is equally likely."""

    def __init__(self, seed: int) -> None:
        self._key = stream_key(seed, PAIRS)

    def starting_roster(self, n: int) -> Roster:
        return Roster.of(n)

    def block(self, first: int, size: int, roster: Roster) -> PairBlock:
        return PairBlock(first, size, uint64(self._key), _NONE_LISTED)

    def pair(self, index: int, roster: Roster) -> tuple[int, int]:
        return python_pair(self._key, index, roster.n)

    def edges(self, roster: Roster) -> None:
        return None


def python_pair(key: int, position: int, n: int) -> tuple[int, int]:
    """The pair that `draw_pairs` gives for one interaction, computed in Python's integers."""
    ordered_pairs = n * (n - 1)
    x = python_bits_at(key, position)
    while ((x * ordered_pairs) & ALL_BITS) < 2**64 % ordered_pairs:
        x = python_mix(x + GAMMA)
    initiator, responder = divmod((x * ordered_pairs) >> 64, n - 1)
    if responder >= initiator:  # the responder was counted among the n - 1 other agents
        responder += 1
    return initiator, responder


@helper
def _scaled_to_pair(x: uint64, n: uint64) -> tuple[uint64, uint64]:
    """Turn 64 random bits into the pair with the rank x * n(n-1) / 2^64. Returns its word and the remainder.

    It multiplies 32-bit halves, because those are the products that vector instructions offer.
    """
    size = n & LOW_HALF
    others = (n - ONE) & LOW_HALF
    # The whole part of x * n / 2^64 is the initiator.
    low = (x & LOW_HALF) * size
    high = (x >> HALF_BITS) * size + (low >> HALF_BITS)
    initiator = high >> HALF_BITS
    # The fraction that is left, times n - 1, gives the responder among the other agents.
    low = (low & LOW_HALF) * others
    high = (high & LOW_HALF) * others + (low >> HALF_BITS)
    responder = high >> HALF_BITS
    responder += uint64(np.int64(responder) >= np.int64(initiator))  # skips the initiator, without a branch
    return initiator | (responder << HALF_BITS), (high << HALF_BITS) | (low & LOW_HALF)


@kernel()
def draw_pairs(pairs: Words, key: uint64, first: uint64, n: uint64, least_remainder: uint64) -> None:
    """Fill `pairs` with uniformly random pairs of n agents, for the interactions from number `first` on.

    A draw whose remainder is below `least_remainder`, which is 2^64 mod n(n-1), is made again, so that the
    pairs are exactly uniform (Lemire, 2019). That is rare, and has a loop of its own, so that the first loop
    has no branch and can use vector instructions.
    """
    any_rejected = uint64(0)
    counter = key + first * uint64(GAMMA)
    for step in range(len(pairs)):
        pairs[step], remainder = _scaled_to_pair(mix(counter), n)
        any_rejected |= uint64(remainder < least_remainder)
        counter += uint64(GAMMA)
    if not any_rejected:
        return
    for step in range(len(pairs)):
        x = bits_at(key, first + uint64(step))
        while x * (n * (n - ONE)) < least_remainder:
            x = mix(x + uint64(GAMMA))
            pairs[step], _ = _scaled_to_pair(x, n)


@helper
def sub_block(block: PairBlock, first: int, end: int) -> PairBlock:
    """The part of a block from interaction number `first` up to, but not including, number `end`."""
    return PairBlock(first, end - first, block.key, block.listed[first - block.first :])


@helper
def fill_pairs(block: PairBlock, skipped: int, n: int, pairs: Words) -> None:
    """Fill `pairs` with the block's pairs after the first `skipped`. Items past its end mean nothing."""
    if len(block.listed):
        for step in range(min(len(pairs), block.size - skipped)):
            pairs[step] = block.listed[skipped + step]
    else:
        ordered_pairs = uint64(n) * uint64(n - 1)
        least_remainder = (uint64(0) - ordered_pairs) % ordered_pairs
        draw_pairs(pairs, block.key, uint64(block.first + skipped), uint64(n), least_remainder)
