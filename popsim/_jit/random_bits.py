"""Random bits as a function of the seed, of who asks, and of a position, for compiled and for Python code.

The generator is SplitMix64 (Steele, Lea and Flood, 2014), which can be read at any position: its output is
a hash of a counter.

- A *salt* is a number that says who asks, so that each use of randomness gets a sequence of its own.
- A *key* names one sequence. It is made from the run's seed and a salt.
- A *stream* is for reading a sequence in order. It is an array that holds only the counter.

Compiled code relies on 64-bit overflow and Python has none, so three functions come in both forms. The
Python forms have names that begin with `python_`, but for `stream_key`.
"""

import numpy as np
from numpy import uint64

from popsim._arrays import Stream
from popsim._jit.compiling import helper
from popsim._jit.intrinsics import high_product

ALL_BITS = 2**64 - 1
GAMMA = 0x9E3779B97F4A7C15  # what SplitMix64 adds to its counter from one position to the next
_FIRST_MULTIPLIER = 0xBF58476D1CE4E5B9
_SECOND_MULTIPLIER = 0x94D049BB133111EB

# popsim's own salts. To change one changes the run that a seed gives. Each call of `chance` in a transition
# hook has a salt too, from `Stage.salt`.
PAIRS = 1  # who meets in each interaction
START = 2  # the random states of the initial population
EVENTS = 3  # the agents and states that events and users' edits choose
COUNTS = 4  # all draws of the engines that keep only counts
CLOCK = 5  # the times of interactions, in continuous time
GLOBAL_GENERATORS = 6  # the seeds of `random` and `numpy.random` during a run
SET_UP = 7  # the seeds of those two generators while plugins are set up
SCHEDULE = 8  # what `popsim_schedule` draws, such as a random graph
WEIGHTS = 9  # the choice among a graph's edges by weight
BLOCKS = 10  # the generator that a plugin gets for each block of pairs
PLACEMENT = 11  # which node each agent starts on


def python_mix(x: int) -> int:
    """`mix`, in Python's integers."""
    x &= ALL_BITS
    x = ((x ^ (x >> 30)) * _FIRST_MULTIPLIER) & ALL_BITS
    x = ((x ^ (x >> 27)) * _SECOND_MULTIPLIER) & ALL_BITS
    return x ^ (x >> 31)


def stream_key(seed: int, salt: int) -> int:
    """The key of the sequence for this seed and salt. It is `salted_key`, in Python's integers."""
    return python_mix(python_mix(seed + GAMMA) ^ salt)


def python_bits_at(key: int, position: int) -> int:
    """`bits_at`, in Python's integers."""
    return python_mix(key + position * GAMMA)


def new_stream(seed: int, salt: int, position: int = 0) -> Stream:
    """A stream for this seed and salt. Streams made with different values of `position` are unrelated."""
    return np.array([python_bits_at(stream_key(seed, salt), position)], uint64)


@helper
def mix(x: uint64) -> uint64:
    """The hash by which SplitMix64 turns its counter into 64 random bits."""
    x = (x ^ (x >> uint64(30))) * uint64(_FIRST_MULTIPLIER)
    x = (x ^ (x >> uint64(27))) * uint64(_SECOND_MULTIPLIER)
    return x ^ (x >> uint64(31))


@helper
def salted_key(seed: uint64, salt: uint64) -> uint64:
    """The key of the sequence for this seed and salt."""
    return mix(mix(seed + uint64(GAMMA)) ^ salt)


@helper
def bits_at(key: uint64, position: uint64) -> uint64:
    """The 64 random bits at this position of the key's sequence."""
    return mix(key + position * uint64(GAMMA))


@helper
def draw(stream: Stream) -> uint64:
    """The next 64 random bits of the stream."""
    stream[0] += uint64(GAMMA)
    return mix(stream[0])


@helper
def uniform(stream: Stream) -> float:
    """A uniform variate strictly between 0 and 1, with 52 random bits."""
    return (int(np.int64(draw(stream) >> uint64(12))) + 0.5) * 2.0**-52


@helper
def integer_below(stream: Stream, bound: int) -> int:
    """An exactly uniform integer from 0 to bound - 1, by multiplication with rejection (Lemire, 2019)."""
    limit = uint64(bound)
    x = draw(stream)
    # A draw is rejected if the low 64 bits of the product are below 2^64 mod limit. The first comparison
    # follows from the second, and nearly always saves its division.
    while x * limit < limit and x * limit < (uint64(0) - limit) % limit:
        x = draw(stream)
    return int(np.int64(high_product(x, limit)))
