"""Compiled products of a sparse table of levels by levels with a few dense columns."""

import numpy as np
from scipy import sparse

from panelreg.kernels.jit import CODES, OUT_VALUES, VALUES, csr_parts, kernel, prefetch
from panelreg.kernels.quads import (
    add_to,
    from_quads,
    lane_batches,
    load,
    quad,
    to_quads,
    zero_quads,
)
from panelreg.support.arrays import Floats, Ints

_CACHED_NUMBERS = 2**18  # longer vectors are worth loading ahead


def less_times(minuend: Floats, table: sparse.csr_array, vectors: Floats) -> None:
    for batch in lane_batches(vectors.shape[1]):
        by_row = to_quads(minuend[:, batch])
        _less_times(*csr_parts(table), to_quads(vectors[:, batch]), by_row)
        from_quads(by_row, minuend[:, batch])


def transposed_times(table: sparse.csr_array, vectors: Floats) -> Floats:
    result = np.empty((table.shape[1], vectors.shape[1]), order="F")
    for batch in lane_batches(vectors.shape[1]):
        by_column = zero_quads(len(result))
        _add_transposed_times(*csr_parts(table), to_quads(vectors[:, batch]), by_column)
        from_quads(by_column, result[:, batch])
    return result


def less_gram_times(minuend: Floats, table: sparse.csr_array, vectors: Floats) -> None:
    for batch in lane_batches(vectors.shape[1]):
        by_column = to_quads(minuend[:, batch])
        _less_gram_times(*csr_parts(table), to_quads(vectors[:, batch]), by_column)
        from_quads(by_column, minuend[:, batch])


@kernel(CODES, CODES, VALUES, VALUES, OUT_VALUES)
def _less_times(starts: Ints, indices: Ints, data: Floats, vectors: Floats, out: Floats) -> None:
    for row in range(starts.size - 1):
        total = quad(0.0, 0.0, 0.0, 0.0)
        for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            total -= load(vectors, indices[entry]) * data[entry]
        add_to(out, row, total)


@kernel(CODES, CODES, VALUES, VALUES, OUT_VALUES)
def _add_transposed_times(
    starts: Ints, indices: Ints, data: Floats, vectors: Floats, out: Floats
) -> None:
    for row in range(starts.size - 1):
        value = load(vectors, row)
        for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            add_to(out, indices[entry], value * data[entry])


@kernel(CODES, CODES, VALUES, VALUES, OUT_VALUES)
def _less_gram_times(
    starts: Ints, indices: Ints, data: Floats, vectors: Floats, out: Floats
) -> None:
    is_far = vectors.size > _CACHED_NUMBERS
    for row in range(starts.size - 1):
        first, end = np.uint32(starts[row]), np.uint32(starts[row + 1])
        total = quad(0.0, 0.0, 0.0, 0.0)
        for entry in range(first, end):
            if is_far:
                soon = 4 * indices[min(entry + 32, indices.size - 1)]
                prefetch(vectors, soon)
                prefetch(out, soon)
            total -= load(vectors, indices[entry]) * data[entry]
        for entry in range(first, end):
            add_to(out, indices[entry], total * data[entry])
