"""Exponential variates by the ziggurat of Marsaglia and Tsang (2000), which mostly needs no logarithm.

The density exp(-x) is covered by a stack of rectangles of equal area, the *layers*. A point is drawn
uniformly from a random layer, and its x is the result if the point lies under the density.
"""

import math

import numpy as np
from numpy import uint64

from popsim._arrays import Floats, Stream
from popsim._jit.compiling import helper
from popsim._jit.random_bits import draw, uniform

_LAYERS = 256
# The x at which the tail begins. With this value, 256 layers of equal area just reach the density's top.
_TAIL_START = 7.69711747013104972


def _layer_widths() -> Floats:
    """The width of each layer from the bottom up, and then 0.

    The lowest layer is widened by the area of the tail.
    """
    area = (_TAIL_START + 1) * math.exp(-_TAIL_START)
    widths = [_TAIL_START + 1, _TAIL_START]
    while len(widths) < _LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()
_HEIGHTS = np.exp(-_WIDTHS)  # [layer]: the height of its lower edge, for all layers but the lowest


@helper
def exponential(stream: Stream) -> float:
    """An exponential variate with mean 1. It is never 0."""
    while True:
        # The lowest 8 bits choose the layer, and the highest 52 the position in it.
        random_bits = draw(stream)
        layer = random_bits & uint64(_LAYERS - 1)
        above = layer + uint64(1)
        x = (np.int64(random_bits >> uint64(12)) + 0.5) * 2.0**-52 * _WIDTHS[layer]
        if x < _WIDTHS[above]:  # at this x, the whole layer is under the density
            return x
        if layer == 0:  # the tail is itself exponential
            return _TAIL_START - math.log(uniform(stream))
        if _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[above] - _HEIGHTS[layer]) < math.exp(-x):
            return x
