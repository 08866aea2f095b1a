"""A compiled pass over rows in the order of one effect, which eliminates that effect."""

import numpy as np

from panelreg.kernels.jit import CODES, OUT_VALUES, VALUES, kernel
from panelreg.kernels.quads import add_to, load, quad, store
from panelreg.support.arrays import Floats, Ints


@kernel(CODES, CODES, CODES, VALUES, VALUES, VALUES, OUT_VALUES, OUT_VALUES)
def eliminate(
    starts: Ints, second: Ints, third: Ints, weights: Floats, inverse_totals: Floats,
    vectors: Floats, levels: Floats, sums: Floats,
) -> None:  # fmt: skip
    """With z = vectors[second] + vectors[third], take each level's mean of z from `levels`, then
    add w·(z + levels) to `sums` at both codes. The last three arguments are quads."""
    for level in range(starts.size - 1):
        first, end = np.uint32(starts[level]), np.uint32(starts[level + 1])
        total = quad(0.0, 0.0, 0.0, 0.0)
        for row in range(first, end):
            a, b = np.uint32(second[row]), np.uint32(third[row])
            total += (load(vectors, a) + load(vectors, b)) * weights[row]
        own = load(levels, level) - total * inverse_totals[level]
        store(levels, level, own)
        for row in range(first, end):
            a, b = np.uint32(second[row]), np.uint32(third[row])
            value = (load(vectors, a) + load(vectors, b) + own) * weights[row]
            add_to(sums, a, value)
            add_to(sums, b, value)
