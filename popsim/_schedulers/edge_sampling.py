"""Draws a graph's edges, uniformly or by weight."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from popsim._arrays import Codes, Floats, Words
from popsim._jit.compiling import helper, kernel
from popsim._jit.intrinsics import prefetch
from popsim._jit.random_bits import GAMMA, bits, mix

_HALF, _LOW, _ONE = uint64(32), uint64(0xFFFFFFFF), uint64(1)
_AHEAD = uint64(32)  # edges
_UNWEIGHTED = np.zeros(0), np.zeros(0, np.uint32)


class EdgeTable(NamedTuple):
    """Weights are held as in Walker's alias method: a uniformly drawn edge stays, or gives way to another."""

    edges: Words  # [edge]: the two slots
    is_directed: bool
    stays: Floats  # [edge]: the probability that it stays; empty without weights
    aliases: Codes  # [edge]: the edge that is taken otherwise


def edge_table(edges: Words, weights: Floats | None, is_directed: bool) -> EdgeTable:
    if weights is None or not len(edges):
        return EdgeTable(edges, is_directed, *_UNWEIGHTED)
    relative = weights / weights.max()
    stays, aliases = relative / relative.mean(), np.arange(len(edges), dtype=np.uint32)
    _pair_off(stays, aliases, np.argsort(stays >= 1, kind="stable"))
    return EdgeTable(edges, is_directed, stays, aliases)


@kernel()
def _pair_off(stays: Floats, aliases: Codes, order: np.ndarray) -> None:
    """Vose's method. `stays` comes as weights of mean 1, and `order` lists those below 1 first.

    The first heavy edge fills up one light edge after another, until it is light itself and joins them.
    """
    heavy = 0
    for light in range(len(order)):
        while heavy < len(order) and (heavy <= light or stays[order[heavy]] < 1):
            heavy += 1
        if heavy == len(order) or stays[order[light]] >= 1:
            stays[order[light]] = 1  # what is missing is rounding
            continue
        aliases[order[light]] = order[heavy]
        stays[order[heavy]] -= 1 - stays[order[light]]


@helper
def _scaled(x: uint64, bound: uint64) -> tuple[uint64, uint64]:
    """x * bound / 2^64 and its remainder, from the 32-bit products that vector instructions offer."""
    low = (x & _LOW) * (bound & _LOW)
    high = (x >> _HALF) * (bound & _LOW) + (low >> _HALF)
    return high >> _HALF, high << _HALF | low & _LOW


@helper
def _draw_below(draws: Words, bound: uint64, key: uint64, first: uint64) -> None:
    """Exactly uniform, as in `draw_pairs`. The bound is below 2^32."""
    floor, rejected, counter = (uint64(0) - bound) % bound, uint64(0), key + first * uint64(GAMMA)
    for step in range(len(draws)):
        draws[step], remainder = _scaled(mix(counter), bound)
        rejected |= uint64(remainder < floor)
        counter += uint64(GAMMA)
    for step in range(len(draws) if rejected else 0):
        x = bits(key, first + uint64(step))
        while x * bound < floor:
            x = mix(x + uint64(GAMMA))
            draws[step], _ = _scaled(x, bound)


@kernel()
def draw_edges(pairs: Words, table: EdgeTable, key: uint64, weights_key: uint64, first: uint64) -> None:
    """Fill `pairs` with the words of the interactions from number `first` on.

    One draw gives an *arc*, which is an edge with a direction. The edges are looked up in a loop of their
    own, so that the processor can wait for many of them at once.
    """
    two_ways, size = uint64(not table.is_directed), uint64(len(pairs))
    _draw_below(pairs, uint64(len(table.edges)) << two_ways, key, first)
    if len(table.stays):
        for step in range(size):
            edge = pairs[step] >> two_ways
            if np.int64(bits(weights_key, first + step) >> uint64(11)) * 2.0**-53 >= table.stays[edge]:
                pairs[step] = uint64(table.aliases[edge]) << two_ways | pairs[step] & two_ways
    for step in range(size):
        prefetch(table.edges, pairs[min(step + _AHEAD, size - _ONE)] >> two_ways)
        word, turn = table.edges[pairs[step] >> two_ways], (pairs[step] & two_ways) * _HALF
        pairs[step] = word << turn | word >> turn


@kernel()
def turn_at_random(pairs: Words, key: uint64, first: uint64) -> None:
    """Exchange the initiator and the responder in each pair, with probability 1/2."""
    for step in range(uint64(len(pairs))):
        turn = (bits(key, first + step) & _ONE) * _HALF
        pairs[step] = pairs[step] << turn | pairs[step] >> turn
