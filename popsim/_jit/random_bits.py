"""Random bits as a function of (seed, who asks, when), for compiled and for plain code.

The generator is SplitMix64 (Steele, Lea and Flood, 2014), read at any position. A *key* names one
sequence of it, and is made from the run's seed and a *salt* that says who asks. Bounded integers are
exact, by multiplication with rejection (Lemire, 2019).
"""

import numpy as np
from numpy import uint64

from popsim._arrays import Stream
from popsim._jit.compiling import helper
from popsim._jit.intrinsics import high_product

ALL_BITS = 2**64 - 1
GAMMA = 0x9E3779B97F4A7C15  # the distance from one position of a sequence to the next
_FIRST, _SECOND = 0xBF58476D1CE4E5B9, 0x94D049BB133111EB

# popsim's own salts. Each flip of each hook has one too, from `Stage.salt`.
PAIRS, START, EVENTS, COUNTS, CLOCK, GLOBAL_GENERATORS, SET_UP = range(1, 8)
SCHEDULE, WEIGHTS, BLOCKS, PLACEMENT = range(8, 12)


def plain_mix(x: int) -> int:
    x &= ALL_BITS
    x = (x ^ x >> 30) * _FIRST & ALL_BITS
    x = (x ^ x >> 27) * _SECOND & ALL_BITS
    return x ^ x >> 31


def stream_key(seed: int, salt: int) -> int:
    return plain_mix(plain_mix(seed + GAMMA) ^ salt)


def plain_bits(key: int, position: int) -> int:
    return plain_mix(key + position * GAMMA)


def new_stream(seed: int, salt: int, position: int = 0) -> Stream:
    return np.array([plain_bits(stream_key(seed, salt), position)], uint64)


@helper
def mix(x: uint64) -> uint64:
    x = (x ^ (x >> uint64(30))) * uint64(_FIRST)
    x = (x ^ (x >> uint64(27))) * uint64(_SECOND)
    return x ^ (x >> uint64(31))


@helper
def salted(seed: uint64, salt: uint64) -> uint64:
    """`stream_key`, compiled."""
    return mix(mix(seed + uint64(GAMMA)) ^ salt)


@helper
def bits(key: uint64, position: uint64) -> uint64:
    """`plain_bits`, compiled."""
    return mix(key + position * uint64(GAMMA))


@helper
def draw(stream: Stream) -> uint64:
    stream[0] += uint64(GAMMA)
    return mix(stream[0])


@helper
def uniform(stream: Stream) -> float:
    """Strictly between 0 and 1."""
    return (int(np.int64(draw(stream) >> uint64(12))) + 0.5) * 2.0**-52


@helper
def below(stream: Stream, bound: int) -> int:
    """Uniform from 0 to bound - 1."""
    limit = uint64(bound)
    x = draw(stream)
    while x * limit < limit and x * limit < (uint64(0) - limit) % limit:
        x = draw(stream)
    return int(np.int64(high_product(x, limit)))
