"""Draws a graph's edges, uniformly or by weight.

An edge or a pair is a 64-bit *word* with the indices of two agents, the initiator's in the low half. A *key*
names a sequence of random bits, of which interaction k uses position k (see `random_bits.py`).
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from popsim._arrays import Codes, Floats, Words
from popsim._jit.compiling import helper, kernel
from popsim._jit.intrinsics import prefetch
from popsim._jit.random_bits import GAMMA, bits_at, mix
from popsim._jit.unsigned import HALF_BITS, LOW_HALF, ONE

_PREFETCH_DISTANCE = uint64(32)  # how many interactions ahead an edge is loaded into the cache
_NO_PROBABILITIES = np.zeros(0)
_NO_ALIASES = np.zeros(0, np.uint32)


class AliasTable(NamedTuple):
    """A graph's edges, with their weights in the form of Walker's alias method.

    An edge is drawn uniformly, and then either kept or replaced by its alias. In a graph without weights,
    the last two arrays are empty.
    """

    edges: Words  # [edge]: the indices of its two agents
    is_directed: bool
    keep_probabilities: Floats  # [edge]: the probability that it is kept when it is drawn
    aliases: Codes  # [edge]: the edge that replaces it otherwise


def alias_table(edges: Words, weights: Floats | None, is_directed: bool) -> AliasTable:
    if weights is None or not len(edges):
        return AliasTable(edges, is_directed, _NO_PROBABILITIES, _NO_ALIASES)
    relative = weights / weights.max()  # so that their sum cannot overflow
    shares = relative / relative.mean()
    aliases = np.arange(len(edges), dtype=np.uint32)
    light_first = np.argsort(shares >= 1, kind="stable")  # False sorts before True
    _assign_aliases(shares, aliases, light_first)
    return AliasTable(edges, is_directed, shares, aliases)


@kernel()
def _assign_aliases(shares: Floats, aliases: Codes, order: np.ndarray) -> None:
    """Fill in `aliases` by Vose's method, and turn `shares` into the probabilities of keeping each edge.

    The shares come as weights with mean 1. An edge is *light* if its share is below 1, and else *heavy*.
    `order` lists the light ones first. The first heavy edge becomes the alias of one light edge after
    another, and gives each what it lacks of 1, until it is light itself.
    """
    heavy = 0
    for light in range(len(order)):
        while heavy < len(order) and (heavy <= light or shares[order[heavy]] < 1):
            heavy += 1
        if heavy == len(order) or shares[order[light]] >= 1:
            shares[order[light]] = 1  # it differs from 1 only by rounding
            continue
        aliases[order[light]] = order[heavy]
        shares[order[heavy]] -= 1 - shares[order[light]]


@helper
def _scaled(x: uint64, bound: uint64) -> tuple[uint64, uint64]:
    """The quotient and remainder of x * bound / 2^64, for a bound below 2^32.

    It multiplies 32-bit halves, because those are the products that vector instructions offer.
    """
    low = (x & LOW_HALF) * (bound & LOW_HALF)
    high = (x >> HALF_BITS) * (bound & LOW_HALF) + (low >> HALF_BITS)
    return high >> HALF_BITS, (high << HALF_BITS) | (low & LOW_HALF)


@helper
def _draw_below(draws: Words, bound: uint64, key: uint64, first: uint64) -> None:
    """Fill `draws` with exactly uniform integers below `bound`, for the interactions from number `first` on.

    A draw whose remainder is below 2^64 mod bound must be made again (Lemire, 2019). That is rare, and has a
    loop of its own, so that the first loop has no branch and can use vector instructions.
    """
    least_remainder = (uint64(0) - bound) % bound
    any_rejected = uint64(0)
    counter = key + first * uint64(GAMMA)
    for step in range(len(draws)):
        draws[step], remainder = _scaled(mix(counter), bound)
        any_rejected |= uint64(remainder < least_remainder)
        counter += uint64(GAMMA)
    if not any_rejected:
        return
    for step in range(len(draws)):
        x = bits_at(key, first + uint64(step))
        while x * bound < least_remainder:
            x = mix(x + uint64(GAMMA))
            draws[step], _ = _scaled(x, bound)


@kernel()
def draw_edges(pairs: Words, table: AliasTable, key: uint64, weights_key: uint64, first: uint64) -> None:
    """Fill `pairs` with the pairs of the interactions from number `first` on.

    It first fills the array with *arcs*. In a directed graph an arc is the index of an edge. In an undirected
    one it has a further, lowest bit, which says whether the edge's two agents swap roles. The edges are then
    looked up in a loop of their own, so that the processor can wait for many of them at once.
    """
    swap_bit = uint64(not table.is_directed)  # 1 or 0, which is both the mask of that bit and its width
    size = uint64(len(pairs))
    _draw_below(pairs, uint64(len(table.edges)) << swap_bit, key, first)
    if len(table.keep_probabilities):
        for step in range(size):
            edge = pairs[step] >> swap_bit
            u = np.int64(bits_at(weights_key, first + step) >> uint64(11)) * 2.0**-53
            if u >= table.keep_probabilities[edge]:
                pairs[step] = (uint64(table.aliases[edge]) << swap_bit) | (pairs[step] & swap_bit)
    for step in range(size):
        prefetch(table.edges, pairs[min(step + _PREFETCH_DISTANCE, size - ONE)] >> swap_bit)
        word = table.edges[pairs[step] >> swap_bit]
        # A rotation by 32 bits swaps the roles, and one by 0 keeps them. This needs no branch.
        rotation = (pairs[step] & swap_bit) * HALF_BITS
        pairs[step] = (word << rotation) | (word >> rotation)


@kernel()
def swap_roles_at_random(pairs: Words, key: uint64, first: uint64) -> None:
    """Swap the initiator and the responder with probability 1/2, in the interactions from `first` on."""
    for step in range(uint64(len(pairs))):
        # A rotation by 32 bits swaps the roles, and one by 0 keeps them. This needs no branch.
        rotation = (bits_at(key, first + step) & ONE) * HALF_BITS
        pairs[step] = (pairs[step] << rotation) | (pairs[step] >> rotation)
