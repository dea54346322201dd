"""Unsigned 64-bit constants for compiled code.

Numba takes a plain literal as signed. Arithmetic that mixes the two kinds gives a float or a signed integer,
and a signed index costs a check for negative values at each use.
"""

from numpy import uint64

ONE = uint64(1)
TWO = uint64(2)

# A *word* is a pair of 32-bit numbers in one 64-bit integer. They are `word & LOW_HALF`, which is the
# initiator's, and `word >> HALF_BITS`, which is the responder's.
LOW_HALF = uint64(0xFFFFFFFF)
HALF_BITS = uint64(32)
