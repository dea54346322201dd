"""Random bits as a function of (seed, who asks, when), for compiled and for plain code.

The generator is SplitMix64 (Steele, Lea and Flood, 2014), read at any position. Bounded integers are
exact, by multiplication with rejection (Lemire, 2019).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

U64: Any = np.uint64
_ALL = 2**64 - 1
_GAMMA, _FIRST, _SECOND = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
PAIRS, START, EVENTS, COUNTS, CLOCK = range(1, 6)

helper: Callable[[Any], Any] = njit(error_model="numpy", forceinline=True, _nrt=False)


def kernel(signature: str | None = None) -> Callable[[Any], Any]:
    """With a signature, a kernel is ready at import, so no later scenario has to compile it."""
    return njit(signature, cache=True, nogil=True, error_model="numpy")


def bare_kernel(signature: str | None = None) -> Callable[[Any], Any]:
    """A kernel that allocates nothing. Numba then counts no references, which is dear in a tight loop."""
    return njit(signature, cache=True, nogil=True, error_model="numpy", _nrt=False)


def plain_mix(x: int) -> int:
    x &= _ALL
    x = (x ^ x >> 30) * _FIRST & _ALL
    x = (x ^ x >> 27) * _SECOND & _ALL
    return x ^ x >> 31


def stream_key(seed: int, salt: int) -> int:
    return plain_mix(plain_mix(seed + _GAMMA) ^ salt)


def plain_bits(key: int, position: int) -> int:
    return plain_mix(key + position * _GAMMA)


def plain_pair(key: int, position: int, n: int) -> tuple[int, int]:
    """The scheduler, in plain integers: `draw_pairs` computes the same."""
    x = plain_bits(key, position)
    while x * n * (n - 1) & _ALL < 2**64 % (n * (n - 1)):
        x = plain_mix(x + _GAMMA)
    first, second = divmod(x * n * (n - 1) >> 64, n - 1)
    return first, second + (second >= first)


@intrinsic
def high_product(context: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


@intrinsic
def prefetch(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, flag(0), flag(3), flag(1)])
        return context.get_dummy_value()

    return types.void(array, types.uint64), generate


@helper
def mix(x: Any) -> Any:
    x = (x ^ (x >> U64(30))) * U64(_FIRST)
    x = (x ^ (x >> U64(27))) * U64(_SECOND)
    return x ^ (x >> U64(31))


@helper
def bits(key: Any, position: Any) -> Any:
    return mix(key + position * U64(_GAMMA))


@helper
def salted(seed: Any, salt: Any) -> Any:
    return mix(mix(seed + U64(_GAMMA)) ^ salt)


@helper
def _pair(x: Any, n: Any) -> Any:
    """x * n(n-1) / 2^64 as initiator | responder << 32, and the remainder.

    Products of 32-bit halves are what vector instructions offer.
    """
    half, low_half = U64(32), U64(0xFFFFFFFF)
    size, others = n & low_half, (n - U64(1)) & low_half
    low = (x & low_half) * size
    high = (x >> half) * size + (low >> half)
    first = high >> half
    low = (low & low_half) * others
    high = (high & low_half) * others + (low >> half)
    second = high >> half
    second += U64(np.int64(second) >= np.int64(first))
    return first | (second << half), (high << half) | (low & low_half)


@bare_kernel()
def draw_pairs(pairs: Any, key: Any, first: Any, n: Any, floor: Any) -> None:
    """The pairs from interaction `first` on: exactly uniform, as remainders below `floor` are redrawn."""
    rejected = U64(0)
    counter = key + first * U64(_GAMMA)
    for step in range(len(pairs)):
        pairs[step], remainder = _pair(mix(counter), n)
        rejected |= U64(remainder < floor)
        counter += U64(_GAMMA)
    for step in range(len(pairs) if rejected else 0):
        x = bits(key, first + U64(step))
        while x * (n * (n - U64(1))) < floor:
            x = mix(x + U64(_GAMMA))
            pairs[step] = _pair(x, n)[0]


@bare_kernel()
def draw_answers(answers: Any, seed: Any, first: Any, questions: Any) -> None:
    """For each interaction from `first` on, a bit per question, which is a row (salt, threshold)."""
    for step in range(len(answers)):
        answers[step] = 0
    for question in range(len(questions)):
        counter = salted(seed, questions[question, 0]) + first * U64(_GAMMA)
        threshold, bit = questions[question, 1], U64(1) << U64(question)
        for step in range(len(answers)):
            answers[step] |= bit if mix(counter) < threshold else U64(0)
            counter += U64(_GAMMA)


@helper
def draw(stream: Any) -> Any:
    """The next bits of a stream, which is an array of one word."""
    stream[0] += U64(_GAMMA)
    return mix(stream[0])


@helper
def uniform(stream: Any) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(draw(stream) >> U64(12)) + 0.5) * 2.0**-52


@helper
def below(stream: Any, bound: int) -> Any:
    limit = U64(bound)
    x = draw(stream)
    while x * limit < limit and x * limit < (U64(0) - limit) % limit:
        x = draw(stream)
    return np.int64(high_product(x, limit))


def new_stream(seed: int, salt: int, position: int = 0) -> np.ndarray:
    return np.array([plain_bits(stream_key(seed, salt), position)], np.uint64)
