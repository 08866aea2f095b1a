"""Stata's missing values .a to .z, as NaNs that carry their letter in spare bits."""

import string

import numpy as np

from panelreg.support.arrays import Floats, Ints

_SHIFT = 44  # high enough to survive in single precision
_NANS = (np.array([np.nan]).view(np.uint64) | np.arange(1, 27, dtype=np.uint64) << _SHIFT).view(
    float
)
LETTERED_MISSING = dict(zip(string.ascii_lowercase, _NANS.tolist(), strict=True))


def letter_numbers(values: Floats) -> Ints:
    """Return 1 to 26 where a NaN among `values` (n,) has a letter, and 0 at a plain NaN."""
    return (np.ascontiguousarray(values, float).view(np.uint64) >> _SHIFT & 31).astype(np.int64)
