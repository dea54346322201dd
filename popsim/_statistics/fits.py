"""Fits of how the means of a sweep grow with n: as a + b ln n, or as a power of n."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

FIT_KINDS = ("against_ln_n", "log_log")  # a line in ln n through the means, or through their logarithms
_LEAST_R_SQUARED = 0.9
_SLACK = 0.1  # the part of a mean by which a fit may miss its confidence interval


def line_through(x: np.ndarray, y: np.ndarray) -> dict[str, float]:
    """The least-squares line through these points, and its R^2."""
    slope, intercept = np.polyfit(x, y, 1).tolist()
    r_squared = 1 - np.var(y - slope * x) / np.var(y) if np.ptp(y) else 1.0
    return {"intercept": intercept, "slope": slope, "r_squared": float(r_squared)}


def fitted(kind: str, sizes: np.ndarray, means: np.ndarray, half_widths: np.ndarray) -> dict[str, Any] | None:
    """A line of this kind through the means at these values of n. None if their logarithms do not exist.

    Its `fits` is true only if it comes close to each mean's confidence interval, given by `half_widths`.
    """
    is_power = kind == "log_log"
    if is_power and not (means > 0).all():
        return None
    line = line_through(np.log(sizes), np.log(means) if is_power else means)
    predicted = line["intercept"] + line["slope"] * np.log(sizes)
    if is_power:
        predicted = np.exp(predicted)
    is_close = np.abs(predicted - means) <= half_widths + _SLACK * np.abs(means)
    return line | {"fits": bool(is_close.all() and line["r_squared"] >= _LEAST_R_SQUARED)}


def formula(kind: str, line: Mapping[str, float]) -> str:
    """A fitted line as text, such as "2.1 n^0.5"."""
    if kind == "log_log":
        return f"{math.exp(line['intercept']):.3g} n^{line['slope']:.3g}"
    return f"{line['intercept']:.3g} {line['slope']:+.3g} ln n"
