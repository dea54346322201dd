"""Exact binomial, hypergeometric, Poisson and gamma variates, for counts up to 10^15.

Small means are drawn by inversion. Large ones use the ratio of uniforms (Stadlober, 1990): a candidate
`center + width * (v - 1/2) / u` is accepted if u^2 is at most its density divided by that of the mode. The
logarithm of that ratio is built from `log_rising` terms, which are small themselves, so no digits are lost
as they would be in differences of log-gamma.
"""

import math

import numpy as np

from popsim._arrays import Ints, Stream
from popsim._jit.compiling import helper, kernel
from popsim._jit.random_bits import integer_below, uniform

_STIRLING_FROM = 64  # from this argument on, the terms of Stirling's series used here are exact in doubles
_LOG_FACTORIALS = np.array([math.lgamma(count + 1) for count in range(4 * _STIRLING_FROM)])
_INVERSION_BELOW = 16.0  # the mean below which inversion is quicker than the ratio of uniforms
# Stadlober's width for the ratio of uniforms is _WIDTH_SCALE * sqrt(variance + 1/2) + _WIDTH_SHIFT.
_WIDTH_SCALE = 2 * math.sqrt(2 / math.e)
_WIDTH_SHIFT = 3 - 2 * math.sqrt(3 / math.e)


@helper
def _stirling_error(x: float) -> float:
    """log x! - ((x + 1/2) log x - x + log(2 pi) / 2), for x >= _STIRLING_FROM."""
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
    """log((base + step)! / base!) - step * log(base + 1/2). The step may be negative.

    This is the logarithm of a rising factorial, less its large linear part.
    """
    middle = base + 0.5
    if min(base, base + step) < _STIRLING_FROM:
        return _log_factorial(base + step) - _log_factorial(base) - step * math.log(middle)
    # Stirling's series in y = x + 1/2: log x! = y log y - y + c - 1/(24y) + 7/(2880y^3) - 31/(40320y^5).
    start = 1.0 / middle  # 1/y for x = base
    end = 1.0 / (middle + step)  # 1/y for x = base + step
    t = step * start
    # The leading terms come to middle * ((1 + t) log(1 + t) - t), which for small t needs its power series.
    if abs(t) < 0.02:
        tail = 1 / 20 - t * (1 / 30 - t * (1 / 42 - t * (1 / 56 - t * (1 / 72 - t / 90))))
        leading = step * t * (1 / 2 - t * (1 / 6 - t * (1 / 12 - t * tail)))
    else:
        leading = (middle + step) * math.log1p(t) - step
    correction_at_end = end * (1 / 24 - end * end * (7 / 2880 - end * end * (31 / 40320)))
    correction_at_start = start * (1 / 24 - start * start * (7 / 2880 - start * start * (31 / 40320)))
    return leading - correction_at_end + correction_at_start


@helper
def _accepts(u: float, log_ratio: float) -> bool:
    """Whether 2 log u <= log_ratio. An upper and a lower bound mostly settle that without a logarithm."""
    if u * (4.0 - u) - 3.0 <= log_ratio:
        return True
    return u * (u - log_ratio) < 1.0 and 2.0 * math.log(u) <= log_ratio


@helper
def _hypergeometric_by_inversion(stream: Stream, marked: int, others: int, draws: int) -> int:
    """A hypergeometric variate with a small mean, by a search from 0 upward. It needs draws <= others."""
    total = marked + others
    # The distribution is symmetric in `marked` and `draws`.
    few, many = min(marked, draws), max(marked, draws)
    u = uniform(stream)
    if u * total < total - float(few) * many:  # P(0) is at least 1 - mean
        return 0
    log_part = log_rising(total, -few) - log_rising(total - many, -few)
    mass_of_zero = math.exp(log_part + few * math.log1p(-many / (total + 0.5)))
    while True:
        mass = mass_of_zero
        found = 0
        while u > mass and found < few and mass > 0:
            u -= mass
            mass *= float(few - found) * (many - found) / ((found + 1.0) * (total - few - many + found + 1))
            found += 1
        if u <= mass:
            return found
        u = uniform(stream)  # the rounded masses add up to less than u, so the search begins again


@kernel()
def _log_density_ratio(mode: int, b: int, c: int, d: int, k: int) -> float:
    """log(P(mode + k) / P(mode)) for a hypergeometric distribution.

    At the mode, b items are marked and not drawn, c are drawn and not marked, and d are neither.
    """
    slope = math.log((b + 0.5) * (c + 0.5) / ((mode + 0.5) * (d + 0.5)))
    return k * slope - log_rising(mode, k) - log_rising(b, -k) - log_rising(c, -k) - log_rising(d, k)


@helper
def _hypergeometric_by_ratio(stream: Stream, marked: int, others: int, draws: int) -> int:
    """A hypergeometric variate with a large mean, by the ratio of uniforms.

    Most candidates are settled by a parabola that approximates the log density, with a bound on its error.
    The bound holds because the log density is a sum of terms log(1 + x), and |log(1 + x) - x| <= x^2 for
    |x| <= 1/2.
    """
    total = float(marked + others)
    share = marked / total
    mean = draws * share
    variance = mean * (1.0 - share) * ((total - draws) / (total - 1))
    width = _WIDTH_SCALE * math.sqrt(variance + 0.5) + _WIDTH_SHIFT
    mode = int((draws + 1.0) * ((marked + 1.0) / (total + 2.0)))
    # The two-by-two table at the mode. Its first cell, a, is the mode itself.
    b = marked - mode  # marked and not drawn
    c = draws - mode  # drawn and not marked
    d = others - draws + mode  # neither
    over_a, over_b, over_c, over_d = 1 / (mode + 0.5), 1 / (b + 0.5), 1 / (c + 0.5), 1 / (d + 0.5)
    # At k above the mode, the parabola is slope * k - curvature * k^2.
    slope = (b + 0.5) * (c + 0.5) * over_a * over_d - 1.0
    curvature = 0.5 * (over_a + over_b + over_c + over_d)
    cubic = (over_a * over_a + over_b * over_b + over_c * over_c + over_d * over_d) / 3
    center = mean - mode + 0.5
    # The largest |k| for which the bound on the parabola's error holds, or -1 if it holds for none.
    reach = 0.5 * min(mode, b, c, d) if abs(slope) < 0.5 else -1.0
    while True:
        u = uniform(stream)
        k = np.floor(center + width * (uniform(stream) - 0.5) / u)
        height = 2.0 * math.log(u)
        margin = k * (slope - k * curvature) - height
        if abs(k) <= reach and abs(margin) > abs(k) * (slope * slope + k * k * cubic + 1e-15):
            if margin > 0:  # the margin exceeds the parabola's error, so its sign decides
                return mode + int(k)
        elif -mode <= k <= min(b, c) and height <= _log_density_ratio(mode, b, c, d, int(k)):
            return mode + int(k)


@kernel()
def hypergeometric(stream: Stream, marked: int, total: int, draws: int) -> int:
    """How many of `draws` items, taken without replacement from `total`, are among the `marked`."""
    # By symmetry, it is enough to handle m marked items and d draws that are each at most half of the total.
    counts_unmarked = 2 * marked > total
    counts_undrawn = 2 * draws > total
    m = total - marked if counts_unmarked else marked
    d = total - draws if counts_undrawn else draws
    if m == 0 or d == 0:
        found = 0
    elif min(m, d) <= 4:
        found = 0
        for taken in range(min(m, d)):
            # Adding the comparison avoids a branch that the processor could not predict.
            found += integer_below(stream, total - taken) < max(m, d) - found
    elif float(m) * d < _INVERSION_BELOW * total:
        found = _hypergeometric_by_inversion(stream, m, total - m, d)
    else:
        found = _hypergeometric_by_ratio(stream, m, total - m, d)
    if counts_undrawn:
        found = m - found
    return draws - found if counts_unmarked else found


@helper
def _binomial_by_inversion(stream: Stream, trials: int, p: float) -> int:
    """A binomial variate with a small mean, by a search from 0 upward."""
    u = uniform(stream)
    if u < 1.0 - trials * p:  # P(0) is at least 1 - mean
        return 0
    mass_of_zero = math.exp(trials * math.log1p(-p))
    odds = p / (1.0 - p)
    while True:
        mass = mass_of_zero
        found = 0
        while u > mass and found < trials and mass > 0:
            u -= mass
            mass *= odds * (trials - found) / (found + 1.0)
            found += 1
        if u <= mass:
            return found
        u = uniform(stream)  # the rounded masses add up to less than u, so the search begins again


@helper
def _binomial_by_ratio(stream: Stream, trials: int, p: float) -> int:
    """A binomial variate with a large mean, by the ratio of uniforms."""
    mean = trials * p
    width = _WIDTH_SCALE * math.sqrt(mean * (1.0 - p) + 0.5) + _WIDTH_SHIFT
    mode = int((trials + 1.0) * p)
    failures = trials - mode
    slope = math.log((failures + 0.5) * p / ((mode + 0.5) * (1.0 - p)))
    while True:
        u = uniform(stream)
        offset = mean - mode + 0.5 + width * (uniform(stream) - 0.5) / u
        if offset < -mode or offset >= failures + 1:
            continue
        k = int(math.floor(offset))
        if _accepts(u, k * slope - log_rising(mode, k) - log_rising(failures, -k)):
            return mode + k


@kernel()
def binomial(stream: Stream, trials: int, p: float) -> int:
    """How many of the independent `trials` succeed, each with probability p."""
    rarer = min(p, 1.0 - p)  # successes or failures are counted, whichever are less likely
    if trials == 0 or rarer <= 0:
        found = 0
    elif trials * rarer < _INVERSION_BELOW:
        found = _binomial_by_inversion(stream, trials, rarer)
    else:
        found = _binomial_by_ratio(stream, trials, rarer)
    return trials - found if p > 0.5 else found


@helper
def gamma(stream: Stream, shape: float) -> float:
    """A gamma variate with scale 1 and a shape of at least 1, by the method of Marsaglia and Tsang (2000)."""
    d = shape - 1 / 3
    while True:
        normal = math.sqrt(-2 * math.log(uniform(stream))) * math.cos(2 * math.pi * uniform(stream))
        t = normal / math.sqrt(9 * d)
        if t <= -1:
            continue
        # The remainder of log(1 + t) after three terms. With a large shape, t is so small that the
        # subtraction would cancel all digits, and the next three terms are taken instead.
        series = -(t**4) * (1 / 4 - t * (1 / 5 - t / 6))
        remainder = series if abs(t) < 1e-3 else math.log1p(t) - t + t * t / 2 - t**3 / 3
        if math.log(uniform(stream)) < 3 * d * remainder:
            return d * (1 + t) ** 3


@kernel()
def poisson(stream: Stream, mean: float) -> int:
    """A Poisson variate: by multiplying uniforms if the mean is small, and else by the ratio of uniforms."""
    if mean < _INVERSION_BELOW:
        found = 0
        product = uniform(stream)
        mass_of_zero = math.exp(-mean)
        while product > mass_of_zero:
            found += 1
            product *= uniform(stream)
        return found
    width = _WIDTH_SCALE * math.sqrt(mean + 0.5) + _WIDTH_SHIFT
    mode = int(mean)
    slope = math.log1p((mean - mode - 0.5) / (mode + 0.5))
    while True:
        u = uniform(stream)
        offset = mean - mode + 0.5 + width * (uniform(stream) - 0.5) / u
        if -mode <= offset < 64 * width:  # further above the mode, the density is 0 in doubles
            k = int(math.floor(offset))
            if _accepts(u, k * slope - log_rising(mode, k)):
                return mode + k


def multivariate_hypergeometric(pool: Ints, count: int, stream: Stream) -> Ints:
    """A multivariate hypergeometric variate.

    `pool` has a number of agents for each state. `count` of them are drawn without replacement, and the
    result says how many come from each state.
    """
    taken = np.zeros_like(pool)
    if not count:
        return taken
    left = int(pool.sum())
    for state in pool.nonzero()[0]:
        taken[state] = hypergeometric(stream, pool[state], left, count)
        count -= int(taken[state])
        left -= int(pool[state])
    return taken
