"""Exponential variates by the ziggurat of Marsaglia and Tsang (2000), which mostly needs no logarithm."""

import math

import numpy as np
from numpy import uint64

from popsim._arrays import Floats, Stream
from popsim._jit.compiling import helper
from popsim._jit.random_bits import draw, uniform

_LAYERS = 256
_TAIL = 7.69711747013104972  # where it begins, so that the layers have one area and just reach the top


def _widths() -> Floats:
    """From the bottom up, and then 0. The lowest layer is widened by the area of the tail."""
    area, widths = (_TAIL + 1) * math.exp(-_TAIL), [_TAIL + 1, _TAIL]
    while len(widths) < _LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTHS = _widths()
_HEIGHTS = np.exp(-_WIDTHS)


@helper
def exponential(stream: Stream) -> float:
    """With mean 1, and above 0."""
    while True:
        word = draw(stream)
        layer = word & uint64(_LAYERS - 1)
        above = layer + uint64(1)
        x = (np.int64(word >> uint64(12)) + 0.5) * 2.0**-52 * _WIDTHS[layer]
        if x < _WIDTHS[above]:
            return x
        if layer == 0:
            return _TAIL - math.log(uniform(stream))
        if _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[above] - _HEIGHTS[layer]) < math.exp(-x):
            return x
