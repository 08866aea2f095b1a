"""Compiled loops over identifier codes. Unsigned indices spare numba a test for negatives."""

import numpy as np

from panelreg.kernels import plain
from panelreg.kernels.jit import CODES, COUNT, OUT_CODES, kernel
from panelreg.support.arrays import Ints


def level_counts(codes: Ints, n_levels: int) -> Ints:
    return _count(codes, n_levels, 0)


@kernel(CODES, COUNT, COUNT)
def _count(codes: Ints, n_cells: int, shift: int) -> Ints:
    counts = np.zeros(n_cells, np.int64)
    half = codes.size // 2
    for i in range(half):  # two distant rows at a time, as in `level_sums`
        counts[np.uint32(codes[i] + shift)] += 1
        counts[np.uint32(codes[np.uint64(i + half)] + shift)] += 1
    if codes.size % 2:
        counts[codes[-1] + shift] += 1
    return counts


def compact(codes: Ints, n_cells: int) -> tuple[Ints, Ints]:
    counts = _count(codes, n_cells + 1, 1)[1:]
    used = np.flatnonzero(counts)
    if used.size < n_cells:
        renumbered = np.full(n_cells, -1, np.int32)
        renumbered[used] = np.arange(used.size, dtype=np.int32)
        _renumber(codes, renumbered)
    return used, counts[used]


@kernel(OUT_CODES, CODES)
def _renumber(codes: Ints, renumbered: Ints) -> None:
    for i in range(codes.size):
        if codes[i] >= 0:
            codes[i] = renumbered[np.uint32(codes[i])]


@kernel(CODES, COUNT, CODES)
def is_nested(inner: Ints, n_inner: int, outer: Ints) -> bool:
    partner = np.full(n_inner, -1, np.int32)
    for i in range(inner.size):
        level = np.uint32(inner[i])
        if partner[level] != outer[i]:
            if partner[level] >= 0:
                return False
            partner[level] = outer[i]
    return True


def are_distinct_pairs(first: Ints, n_first: int, second: Ints, n_second: int) -> bool:
    if n_first * n_second > 64 * first.size:
        return plain.are_distinct_pairs(first, n_first, second, n_second)
    return _marks_no_cell_twice(first, n_first, second, n_second)


@kernel(CODES, COUNT, CODES, COUNT)
def _marks_no_cell_twice(first: Ints, n_first: int, second: Ints, n_second: int) -> bool:
    seen = np.zeros(n_first * n_second // 8 + 1, np.uint8)
    for i in range(first.size):
        cell = first[i] * n_second + second[i]
        byte, bit = np.uint64(cell >> 3), 1 << (cell & 7)
        if seen[byte] & bit:
            return False
        seen[byte] |= bit
    return True


@kernel(OUT_CODES, COUNT, COUNT)
def unite(parent: Ints, left: int, right: int) -> None:
    """Join two nodes' sets: union-find with path halving, the smallest node being the root."""
    a, b = parent[left], parent[right]
    while parent[a] != a:
        parent[a] = parent[parent[a]]
        a = parent[a]
    while parent[b] != b:
        parent[b] = parent[parent[b]]
        b = parent[b]
    parent[a] = parent[b] = parent[left] = parent[right] = min(a, b)


@kernel(CODES)
def number_sets(parent: Ints) -> Ints:
    labels = np.empty(parent.size, np.int32)
    count = 0
    for node in range(parent.size):
        if parent[node] == node:
            labels[node] = count
            count += 1
        else:
            labels[node] = labels[parent[node]]
    return labels


@kernel(CODES, COUNT, CODES, COUNT)
def components(first: Ints, n_first: int, second: Ints, n_second: int) -> Ints:
    parent = np.arange(n_first + n_second, dtype=np.int32)
    for i in range(first.size):
        left, right = first[i], n_first + second[i]
        if parent[np.uint32(left)] != parent[np.uint32(right)]:
            unite(parent, left, right)
    return number_sets(parent)
