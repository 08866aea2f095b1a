"""Coding short text identifiers, such as CUSIPs, by packing each into two integers."""

import numpy as np
import pandas as pd
import pyarrow as pa
from numba import types

from panelreg.kernels.jit import OUT_CODES, kernel
from panelreg.support.arrays import Ints

_MOST_BYTES = 15  # the sixteenth holds the length
_FIRST_TABLE_SIZE = 2**18
_TOO_LONG, _FULL = -1, -2


def code_short_text(column: pd.Series) -> tuple[Ints, Ints] | None:
    """Return each row's code, in sorted order of the texts, and a row of each level.

    None means that the column is not Arrow-backed short text without gaps.
    """
    if not isinstance(column.array, pd.arrays.ArrowExtensionArray):
        return None
    texts = column.array.__arrow_array__()
    if texts.null_count or texts.type not in (pa.string(), pa.large_string()):
        return None
    whole = texts.cast(pa.large_string())
    whole = whole.chunk(0) if whole.num_chunks == 1 else whole.combine_chunks()
    _, offsets, characters = whole.buffers()
    starts = np.frombuffer(offsets, np.int64)[whole.offset : whole.offset + len(whole) + 1]
    data = np.frombuffer(characters or b"", np.uint8)
    codes, size = np.empty(len(whole), np.int32), _FIRST_TABLE_SIZE
    while True:
        keys, rows = np.empty((size // 2, 2), np.uint64), np.empty(size // 2, np.int32)
        count = _code(starts, data, np.full(size, -1, np.int32), keys, rows, codes)
        if count != _FULL:
            break
        size *= 8
    if count == _TOO_LONG:
        return None
    order = np.lexsort(keys[:count].T[::-1])
    rank = np.empty(count, np.int32)
    rank[order] = np.arange(count, dtype=np.int32)
    return rank.take(codes), rows[order]


@kernel(
    types.Array(types.int64, 1, "C", readonly=True),
    types.Array(types.uint8, 1, "C", readonly=True),
    OUT_CODES,
    types.uint64[:, ::1],
    OUT_CODES,
    OUT_CODES,
)
def _code(starts: Ints, data: Ints, table: Ints, keys: Ints, rows: Ints, codes: Ints) -> int:
    """Number the texts by first appearance, with a hash table of open addresses."""
    count, mask = 0, np.uint64(table.size - 1)
    for row in range(codes.size):
        start, length = starts[row], starts[row + 1] - starts[row]
        if length > _MOST_BYTES:
            return _TOO_LONG
        high, low = np.uint64(0), np.uint64(length)  # first bytes highest, so that keys sort
        for i in range(min(length, 8)):
            high |= np.uint64(data[np.uint64(start + i)]) << np.uint64(56 - 8 * i)
        for i in range(8, length):
            low |= np.uint64(data[np.uint64(start + i)]) << np.uint64(120 - 8 * i)
        mixed = high ^ (low * np.uint64(0x9E3779B97F4A7C15))
        mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
        mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
        slot = (mixed >> np.uint64(32)) & mask
        code = table[slot]
        while code >= 0 and (keys[code, 0] != high or keys[code, 1] != low):
            slot = (slot + np.uint64(1)) & mask
            code = table[slot]
        if code < 0:
            if count == rows.size:
                return _FULL
            code = table[slot] = count
            keys[count, 0], keys[count, 1], rows[count] = high, low, row
            count += 1
        codes[row] = code
    return count
