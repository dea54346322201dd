"""Arrays that are read at random, placed where the processor can address them cheaply."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

_PAGE = 1 << 21
Number = TypeVar("Number", bound=np.generic)


def copied(array: NDArray[Number]) -> NDArray[Number]:
    copy = on_large_pages(len(array), array.dtype)
    copy[:] = array
    return copy


def on_large_pages(size: int, dtype: np.dtype[Number]) -> NDArray[Number]:
    """An empty array. NumPy asks for 2 MB pages from 4 MB on, and gets them on aligned addresses."""
    length = size * dtype.itemsize
    if length < _PAGE // 8:
        return np.empty(size, dtype)
    raw = np.empty(length + 2 * _PAGE, np.uint8)
    start = -raw.ctypes.data % _PAGE
    return raw[start : start + length].view(dtype)
