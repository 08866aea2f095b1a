"""Compiled loops that add the rows up into tables of levels by levels."""

import numba
import numpy as np
from scipy import sparse

from panelreg.kernels.compiled_codes import level_counts
from panelreg.kernels.jit import CODES, OUT_CODES, OUT_VALUES, VALUES, flat, kernel
from panelreg.support.arrays import Floats, Ints


@numba.njit(inline="always")
def add_entry(
    column: int, value: float, start: int, size: int, slot_of: Ints, indices: Ints, data: Floats
) -> int:
    """Add to the row that fills slots `start` to `size`, and return its new end.

    `slot_of` holds each column's latest slot. There is no branch, since none could be predicted.
    """
    known = slot_of[np.uint32(column)]
    is_new = known < start
    slot = np.uint32(known + is_new * (size - known))
    data[np.uint32(size)] = 0.0
    data[slot] += value
    indices[slot], slot_of[np.uint32(column)] = column, slot
    return size + is_new


def crosstab(
    rows: Ints, row_scale: Floats, columns: Ints, column_scale: Floats, values: Floats | None
) -> sparse.csr_array:
    starts = np.zeros(row_scale.size + 1, np.int32)
    np.cumsum(level_counts(rows, row_scale.size), out=starts[1:])
    indices, data = np.empty(rows.size, np.int32), np.empty(rows.size)
    size = _crosstab(rows, row_scale, columns, column_scale, flat(values), starts, indices, data)
    shape = (row_scale.size, column_scale.size)
    return sparse.csr_array((data[:size], indices[:size], starts), shape=shape)


@kernel(CODES, VALUES, CODES, VALUES, VALUES, OUT_CODES, OUT_CODES, OUT_VALUES)
def _crosstab(
    rows: Ints,
    row_scale: Floats,
    columns: Ints,
    column_scale: Floats,
    values: Floats,
    starts: Ints,
    indices: Ints,
    data: Floats,
) -> int:
    """Sort the entries by row, then merge those of a row that share a column."""
    ends = starts[:-1].copy()
    for i in range(rows.size):
        row = np.uint32(rows[i])
        slot = np.uint32(ends[row])
        ends[row] += 1
        indices[slot] = columns[i]
        if values.size:
            data[slot] = values[i]
    slot_of = np.full(column_scale.size, -1, np.int32)
    size = 0
    for level in range(ends.size):
        first, start = np.uint32(starts[level]), size
        starts[level] = start
        for entry in range(first, np.uint32(ends[level])):
            value = data[entry] if values.size else 1.0
            size = add_entry(indices[entry], value, start, size, slot_of, indices, data)
        for entry in range(np.uint32(start), np.uint32(size)):
            data[entry] *= row_scale[level] * column_scale[np.uint32(indices[entry])]
    starts[-1] = size
    return size


def dense_crosstab(
    rows: Ints, row_scale: Floats, columns: Ints, column_scale: Floats, values: Floats | None
) -> Floats:
    table = np.zeros((row_scale.size, column_scale.size))
    _dense_crosstab(rows, row_scale, columns, column_scale, flat(values), table.reshape(-1))
    return table


@kernel(CODES, VALUES, CODES, VALUES, VALUES, OUT_VALUES)
def _dense_crosstab(
    rows: Ints, row_scale: Floats, columns: Ints, column_scale: Floats, values: Floats, out: Floats
) -> None:
    width = column_scale.size
    for i in range(rows.size):
        out[np.uint64(rows[i] * width + columns[i])] += values[i] if values.size else 1.0
    for row in range(row_scale.size):
        for column in range(width):
            out[np.uint64(row * width + column)] *= row_scale[row] * column_scale[column]
