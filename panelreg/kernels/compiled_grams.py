"""Compiled products of sparse tables with each other: C'C, and P'SP."""

import numpy as np
from scipy import sparse

from panelreg.kernels import plain
from panelreg.kernels.compiled_codes import number_sets, unite
from panelreg.kernels.compiled_tables import add_entry
from panelreg.kernels.jit import (
    CODES,
    COUNT,
    OUT_CODES,
    OUT_VALUES,
    VALUES,
    csr_parts,
    kernel,
    prefetch,
)
from panelreg.support.arrays import Floats, Ints

_MOST_BLOCK_ENTRIES = 2**22
_MOST_RESERVED_ENTRIES = 2**27
_TABLE, _OUT_TABLE = (CODES, CODES, VALUES), (OUT_CODES, OUT_CODES, OUT_VALUES)


def merged_levels(
    matrix: sparse.csr_array, groups: Ints, shares: Floats, n_groups: int
) -> sparse.csr_array:
    """Return P'SP, where row i of P has shares[i] in column groups[i]."""
    steps = np.arange(groups.size + 1, dtype=np.int32)
    members = sparse.csc_array((shares, groups, steps), (n_groups, groups.size)).tocsr()
    starts = np.zeros(n_groups + 1, np.int32)
    indices, data = np.empty(matrix.nnz + 1, np.int32), np.empty(matrix.nnz + 1)
    _merge(*csr_parts(members), *csr_parts(matrix), groups, starts, indices, data, shares)
    return sparse.csr_array((data[: starts[-1]], indices[: starts[-1]], starts), (n_groups,) * 2)


@kernel(*_TABLE, *_TABLE, CODES, *_OUT_TABLE, VALUES)
def _merge(
    member_starts: Ints, members: Ints, member_shares: Floats,
    starts: Ints, indices: Ints, data: Floats, groups: Ints,
    out_starts: Ints, out_indices: Ints, out_data: Floats, shares: Floats,
) -> None:  # fmt: skip
    slot_of = np.full(out_starts.size - 1, -1, np.int32)
    size = 0
    for group in range(slot_of.size):
        start = size
        for member in range(np.uint32(member_starts[group]), np.uint32(member_starts[group + 1])):
            row, share = members[member], member_shares[member]
            for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
                other = np.uint32(indices[entry])
                value = share * data[entry] * shares[other]
                size = add_entry(groups[other], value, start, size, slot_of, out_indices, out_data)
        out_starts[group + 1] = size


def _less_sparse_gram(minuend: sparse.csr_array, table: sparse.csr_array) -> sparse.csr_array:
    per_row, size = np.diff(table.indptr).astype(np.int64), table.shape[1]
    # Only the pages that are written take memory.
    most = min(int(per_row @ per_row) + minuend.nnz, size * size) + 1
    if most > _MOST_RESERVED_ENTRIES:
        return plain.less_gram(minuend, table)
    starts, indices, data = np.zeros(size + 1, np.int32), np.empty(most, np.int32), np.empty(most)
    transposed = table.T.tocsr()
    _less_product(
        *csr_parts(minuend), *csr_parts(transposed), *csr_parts(table), starts, indices, data
    )
    return sparse.csr_array((data[: starts[-1]], indices[: starts[-1]], starts), (size, size))


@kernel(*_TABLE, *_TABLE, *_TABLE, *_OUT_TABLE)
def _less_product(
    own_starts: Ints, own_indices: Ints, own_data: Floats,
    left_starts: Ints, left_indices: Ints, left_data: Floats,
    right_starts: Ints, right_indices: Ints, right_data: Floats,
    starts: Ints, indices: Ints, data: Floats,
) -> None:  # fmt: skip
    """Fill the last table with the first less the product of the second and third."""
    slot_of = np.full(starts.size - 1, -1, np.int32)
    size = 0
    for row in range(slot_of.size):
        start = size
        for left in range(np.uint32(left_starts[row]), np.uint32(left_starts[row + 1])):
            if left + 16 < left_indices.size:  # rows of the third table come in no order
                prefetch(right_starts, left_indices[left + 16])
                soon = right_starts[left_indices[left + 6]]
                prefetch(right_indices, soon)
                prefetch(right_data, soon)
                prefetch(right_data, soon + 8)
            inner, factor = left_indices[left], -left_data[left]
            for right in range(np.uint32(right_starts[inner]), np.uint32(right_starts[inner + 1])):
                value = factor * right_data[right]
                size = add_entry(right_indices[right], value, start, size, slot_of, indices, data)
        for own in range(np.uint32(own_starts[row]), np.uint32(own_starts[row + 1])):
            size = add_entry(own_indices[own], own_data[own], start, size, slot_of, indices, data)
        starts[row + 1] = size


def less_gram(minuend: sparse.csr_array, table: sparse.csr_array) -> sparse.csr_array:
    """Where the table's columns fall into small connected sets, add C'C up in dense blocks."""
    starts, indices, data = csr_parts(table)
    size = table.shape[1]
    labels = _linked_columns(starts, indices, size)
    widths = np.bincount(labels)
    if int(widths @ widths) > _MOST_BLOCK_ENTRIES:
        return _less_sparse_gram(minuend, table)
    members = np.argsort(labels, kind="stable").astype(np.int32)
    block_start = np.cumsum(widths) - widths
    place = (np.argsort(members) - block_start[labels]).astype(np.int32)
    row_starts = np.append(0, np.cumsum(widths[labels])).astype(np.int32)
    halves = np.zeros(row_starts[-1])
    _add_half_products(starts, indices, data, row_starts, place, halves)
    shift = np.repeat(block_start[labels] - row_starts[:-1], widths[labels])
    half = sparse.csr_array(
        (halves, members[np.arange(halves.size) + shift], row_starts), (size, size)
    )
    return sparse.csr_array(minuend - (half + half.T))


@kernel(CODES, CODES, COUNT)
def _linked_columns(starts: Ints, indices: Ints, size: int) -> Ints:
    """Number the sets of columns that rows connect."""
    parent = np.arange(size, dtype=np.int32)
    for row in range(starts.size - 1):
        for entry in range(starts[row] + 1, starts[row + 1]):
            left, right = indices[np.uint32(entry - 1)], indices[np.uint32(entry)]
            if parent[np.uint32(left)] != parent[np.uint32(right)]:
                unite(parent, left, right)
    return number_sets(parent)


@kernel(CODES, CODES, VALUES, CODES, CODES, OUT_VALUES)
def _add_half_products(
    starts: Ints, indices: Ints, data: Floats, row_starts: Ints, place: Ints, halves: Floats
) -> None:
    """Fill H with H + H' = C'C, taking each pair of a row's entries once."""
    for row in range(starts.size - 1):
        for a in range(starts[row], starts[row + 1]):
            column, value = np.uint32(indices[np.uint32(a)]), data[np.uint32(a)]
            base = row_starts[column]
            halves[np.uint32(base + place[column])] += value * value / 2
            for b in range(a + 1, starts[row + 1]):
                other = np.uint32(indices[np.uint32(b)])
                halves[np.uint32(base + place[other])] += value * data[np.uint32(b)]
