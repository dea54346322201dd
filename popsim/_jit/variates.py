"""Exact binomial, hypergeometric, Poisson and gamma variates, for counts up to 10^15.

Small means are drawn by inversion. Large ones use the ratio of uniforms (Stadlober, 1990), with the
density as a ratio to the mode's. That ratio is built from `log_rising` terms that are small
themselves, so no digits are lost as they are in differences of log-gamma.
"""

import math

import numpy as np

from popsim._arrays import Ints, Stream
from popsim._jit.compiling import helper, kernel
from popsim._jit.random_bits import below, uniform

_SMALL = 64
_LOG_FACTORIALS = np.array([math.lgamma(count + 1) for count in range(4 * _SMALL)])
_INVERSION_MEAN = 16.0
_HAT_SCALE, _HAT_SHIFT = 2 * math.sqrt(2 / math.e), 3 - 2 * math.sqrt(3 / math.e)


@helper
def _stirling_error(x: float) -> float:
    """log x! - ((x + 1/2) log x - x + log(2 pi) / 2), for x >= _SMALL."""
    inverse = 1.0 / x
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square / 1260))


@helper
def _log_factorial(count: int) -> float:
    if count < len(_LOG_FACTORIALS):
        return _LOG_FACTORIALS[count]
    x = float(count)
    return (x + 0.5) * math.log(x) - x + 0.5 * math.log(2 * math.pi) + _stirling_error(x)


@kernel()
def log_rising(base: int, step: int) -> float:
    """log((base + step)! / base!) - step * log(base + 1/2). The step may be negative."""
    middle = base + 0.5
    if min(base, base + step) < _SMALL:
        return _log_factorial(base + step) - _log_factorial(base) - step * math.log(middle)
    # Stirling's series about x + 1/2: log x! = y log y - y + c - 1/(24y) + 7/(2880y^3) - 31/(40320y^5).
    start, end = 1.0 / middle, 1.0 / (middle + step)
    t = step * start
    if abs(t) < 0.02:  # (1 + t) log(1 + t) - t
        tail = 1 / 20 - t * (1 / 30 - t * (1 / 42 - t * (1 / 56 - t * (1 / 72 - t / 90))))
        main = step * t * (1 / 2 - t * (1 / 6 - t * (1 / 12 - t * tail)))
    else:
        main = (middle + step) * math.log1p(t) - step
    at_end = end * (1 / 24 - end * end * (7 / 2880 - end * end * (31 / 40320)))
    at_start = start * (1 / 24 - start * start * (7 / 2880 - start * start * (31 / 40320)))
    return main - at_end + at_start


@helper
def _accepts(u: float, log_ratio: float) -> bool:
    """Whether 2 log u <= log_ratio; two bounds on the logarithm mostly settle it."""
    if u * (4.0 - u) - 3.0 <= log_ratio:
        return True
    return u * (u - log_ratio) < 1.0 and 2.0 * math.log(u) <= log_ratio


@helper
def _few_marked(stream: Stream, marked: int, others: int, draws: int) -> int:
    """Hypergeometric by inversion from 0. Needs draws <= others."""
    total = marked + others
    few, many = min(marked, draws), max(marked, draws)
    u = uniform(stream)
    if u * total < total - float(few) * many:  # P(0) is at least 1 - mean
        return 0
    log_zero = log_rising(total, -few) - log_rising(total - many, -few)
    zero = math.exp(log_zero + few * math.log1p(-many / (total + 0.5)))
    while True:
        p, found = zero, 0
        while u > p and found < few and p > 0:
            u -= p
            p *= float(few - found) * (many - found) / ((found + 1.0) * (total - few - many + found + 1))
            found += 1
        if u <= p:
            return found
        u = uniform(stream)  # rounding left a sliver of probability over


@kernel()
def _log_density_ratio(mode: int, b: int, c: int, d: int, k: int) -> float:
    """Of k above the mode, where the other cells of the two-by-two table are b, c and d."""
    slope = math.log((b + 0.5) * (c + 0.5) / ((mode + 0.5) * (d + 0.5)))
    return k * slope - log_rising(mode, k) - log_rising(b, -k) - log_rising(c, -k) - log_rising(d, k)


@helper
def _many_marked(stream: Stream, marked: int, others: int, draws: int) -> int:
    """Most candidates are settled by a parabola, with a bound on how far the log density is from it.

    The log density is a sum of terms log(1 + x), and |log(1 + x) - x| <= x^2 for |x| <= 1/2.
    """
    total = float(marked + others)
    share = marked / total
    mean = draws * share
    width = _HAT_SCALE * math.sqrt(mean * (1.0 - share) * ((total - draws) / (total - 1)) + 0.5) + _HAT_SHIFT
    mode = int((draws + 1.0) * ((marked + 1.0) / (total + 2.0)))
    b, c, d = marked - mode, draws - mode, others - draws + mode
    over_a, over_b, over_c, over_d = 1 / (mode + 0.5), 1 / (b + 0.5), 1 / (c + 0.5), 1 / (d + 0.5)
    slope = (b + 0.5) * (c + 0.5) * over_a * over_d - 1.0
    curve = 0.5 * (over_a + over_b + over_c + over_d)
    cubic = (over_a * over_a + over_b * over_b + over_c * over_c + over_d * over_d) / 3
    centre, near = mean - mode + 0.5, 0.5 * min(mode, b, c, d) if abs(slope) < 0.5 else -1.0
    while True:
        u = uniform(stream)
        k, height = np.floor(centre + width * (uniform(stream) - 0.5) / u), 2.0 * math.log(u)
        margin = k * (slope - k * curve) - height
        if abs(k) <= near and abs(margin) > abs(k) * (slope * slope + k * k * cubic + 1e-15):
            if margin > 0:
                return mode + int(k)
        elif -mode <= k <= min(b, c) and height <= _log_density_ratio(mode, b, c, d, int(k)):
            return mode + int(k)


@kernel()
def hypergeometric(stream: Stream, marked: int, total: int, draws: int) -> int:
    """How many of `draws` items, taken without replacement from `total`, are among the `marked`."""
    swapped, left_out = 2 * marked > total, 2 * draws > total
    m = total - marked if swapped else marked
    d = total - draws if left_out else draws
    if m == 0 or d == 0:
        found = 0
    elif min(m, d) <= 4:
        found = 0
        for taken in range(min(m, d)):
            found += below(stream, total - taken) < max(m, d) - found
    elif float(m) * d < _INVERSION_MEAN * total:
        found = _few_marked(stream, m, total - m, d)
    else:
        found = _many_marked(stream, m, total - m, d)
    if left_out:
        found = m - found
    return draws - found if swapped else found


@helper
def _rare_successes(stream: Stream, trials: int, p: float) -> int:
    u = uniform(stream)
    if u < 1.0 - trials * p:
        return 0
    zero, odds = math.exp(trials * math.log1p(-p)), p / (1.0 - p)
    while True:
        mass, found = zero, 0
        while u > mass and found < trials and mass > 0:
            u -= mass
            mass *= odds * (trials - found) / (found + 1.0)
            found += 1
        if u <= mass:
            return found
        u = uniform(stream)


@helper
def _many_successes(stream: Stream, trials: int, p: float) -> int:
    mean = trials * p
    width = _HAT_SCALE * math.sqrt(mean * (1.0 - p) + 0.5) + _HAT_SHIFT
    mode = int((trials + 1.0) * p)
    rest = trials - mode
    slope = math.log((rest + 0.5) * p / ((mode + 0.5) * (1.0 - p)))
    while True:
        u = uniform(stream)
        offset = mean - mode + 0.5 + width * (uniform(stream) - 0.5) / u
        if offset < -mode or offset >= rest + 1:
            continue
        k = int(math.floor(offset))
        if _accepts(u, k * slope - log_rising(mode, k) - log_rising(rest, -k)):
            return mode + k


@kernel()
def binomial(stream: Stream, trials: int, p: float) -> int:
    rarer = min(p, 1.0 - p)
    if trials == 0 or rarer <= 0:
        found = 0
    elif trials * rarer < _INVERSION_MEAN:
        found = _rare_successes(stream, trials, rarer)
    else:
        found = _many_successes(stream, trials, rarer)
    return trials - found if p > 0.5 else found


@helper
def gamma(stream: Stream, shape: float) -> float:
    """Marsaglia and Tsang (2000), with a series where a large shape would cancel all digits."""
    d = shape - 1 / 3
    while True:
        normal = math.sqrt(-2 * math.log(uniform(stream))) * math.cos(2 * math.pi * uniform(stream))
        t = normal / math.sqrt(9 * d)
        if t <= -1:
            continue
        series = -(t**4) * (1 / 4 - t * (1 / 5 - t / 6))
        excess = series if abs(t) < 1e-3 else math.log1p(t) - t + t * t / 2 - t**3 / 3
        if math.log(uniform(stream)) < 3 * d * excess:
            return d * (1 + t) ** 3


@kernel()
def poisson(stream: Stream, mean: float) -> int:
    if mean < _INVERSION_MEAN:
        found, product, least = 0, uniform(stream), math.exp(-mean)
        while product > least:
            found, product = found + 1, product * uniform(stream)
        return found
    width, mode = _HAT_SCALE * math.sqrt(mean + 0.5) + _HAT_SHIFT, int(mean)
    slope = math.log1p((mean - mode - 0.5) / (mode + 0.5))
    while True:
        u = uniform(stream)
        offset = mean - mode + 0.5 + width * (uniform(stream) - 0.5) / u
        if -mode <= offset < 64 * width:  # beyond that, the density is 0 in doubles
            k = int(math.floor(offset))
            if _accepts(u, k * slope - log_rising(mode, k)):
                return mode + k


def sample_of(pool: Ints, count: int, stream: Stream) -> Ints:
    """How many of `count` agents, drawn without replacement, come from each part of the pool."""
    taken, left = np.zeros_like(pool), int(pool.sum())
    for index in pool.nonzero()[0] if count else ():
        taken[index] = hypergeometric(stream, pool[index], left, count)
        count -= int(taken[index])
        left -= int(pool[index])
    return taken
