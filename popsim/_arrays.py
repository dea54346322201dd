"""Names for the kinds of array that tables, kernels and engines hand to each other."""

import numpy as np
from numpy.typing import NDArray

# A state is an integer code, with each field in bits of its own (see `Space`).
Codes = NDArray[np.uint32]
# A code for each agent, in 1, 2 or 4 bytes, whichever the fields need.
States = NDArray[np.unsignedinteger]
# 64 bits each. Two agents, or two codes, make a word: the initiator's in the low half.
Words = NDArray[np.uint64]
# A single word: the place in a sequence of random bits. Each draw moves it on.
Stream = NDArray[np.uint64]
# Rows with named columns. The dtype that is named beside each use lists them.
Rows = NDArray[np.void]

Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
