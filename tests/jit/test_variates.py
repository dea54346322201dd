"""The samplers against their exact laws, computed from ratios of successive probabilities."""

import math

import numpy as np
import pytest
from numba import njit
from support import fits

from popsim._jit.random_bits import new_stream
from popsim._jit.variates import binomial, hypergeometric, log_rising

DRAWS = 200_000


@njit
def hypergeometrics(stream, marked, total, draws):
    return np.array([hypergeometric(stream, marked, total, draws) for _ in range(DRAWS)])


@njit
def binomials(stream, trials, p):
    return np.array([binomial(stream, trials, p) for _ in range(DRAWS)])


def follows(sample, mean, variance, least, most, ratio):
    """`ratio(k)` is P(k + 1) / P(k). Values are pooled into at most 100 cells."""
    reach = int(8 * math.sqrt(variance)) + 20
    low, high = max(least, int(mean) - reach), min(most, int(mean) + reach)
    logs = np.concatenate([[0], np.cumsum(np.log(ratio(np.arange(low, high, dtype=float))))])
    law, width = np.exp(logs - logs.max()), (high - low) // 100 + 1
    assert low <= sample.min() and sample.max() <= high
    cells = np.bincount(np.arange(high - low + 1) // width, law / law.sum())
    return fits(np.bincount((sample - low) // width, minlength=len(cells)), cells)


def is_hypergeometric(sample, marked, total, draws):
    mean, others = draws * marked / total, total - marked
    variance = mean * others / total * (total - draws) / (total - 1)

    def ratio(k):
        return (marked - k) * (draws - k) / ((k + 1) * (others - draws + k + 1))

    return follows(sample, mean, variance, max(0, draws - others), min(marked, draws), ratio)


@pytest.mark.parametrize(
    ("marked", "total", "draws"),
    [
        (3, 10, 4),
        (7, 10, 8),
        (12, 30, 14),
        (40, 80, 40),
        (90, 200, 150),
        (300, 1000, 70),
        (5000, 10**4, 5000),
        (400, 10**6, 2000),
        (10**6, 10**9, 17_000),
        (300, 10**12, 10**9),
        (10**6, 10**12, 5 * 10**6),
        (51 * 10**10, 10**12, 10**6),
        (10**12 - 100, 10**12, 3 * 10**11),
        (4 * 10**11, 10**12, 5 * 10**11),
        (10**14, 10**15, 10**8),
    ],
)
def test_hypergeometric(marked, total, draws):
    assert is_hypergeometric(
        hypergeometrics(new_stream(1, total), marked, total, draws), marked, total, draws
    )


def test_drawing_with_replacement_would_be_noticed():
    assert not is_hypergeometric(binomials(new_stream(1, 1), 10**11, 0.4), 4 * 10**11, 10**12, 10**11)


@pytest.mark.parametrize(
    ("trials", "p"),
    [
        (1, 0.3),
        (10, 0.5),
        (40, 0.45),
        (100, 0.9),
        (10**4, 0.002),
        (10**12, 1e-12),
        (10**12, 3e-11),
        (10**12, 0.7),
    ],
)
def test_binomial(trials, p):
    sample = binomials(new_stream(2, trials), trials, p)
    mean = trials * p
    assert follows(sample, mean, mean * (1 - p), 0, trials, lambda k: (trials - k) / (k + 1) * p / (1 - p))


@pytest.mark.parametrize("base", [0, 5, 63, 64, 300, 10**4, 10**9, 10**12])
@pytest.mark.parametrize("step", [1, -1, 7, -60, 190, 5000])
def test_log_rising_keeps_its_digits(base, step):
    step = max(step, -base)
    factors = range(1, step + 1) if step > 0 else range(step + 1, 1)
    exact = math.copysign(1, step) * math.fsum(math.log1p((k - 0.5) / (base + 0.5)) for k in factors)
    assert log_rising(base, step) == pytest.approx(exact, rel=1e-11, abs=1e-12 if base < 10**4 else 0)
