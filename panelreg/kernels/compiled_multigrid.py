"""The compiled loops of `absorb.multigrid`. Vectors are quads."""

import numpy as np
from numba import types

from panelreg.kernels.jit import CODES, OUT_VALUES, VALUES, kernel
from panelreg.kernels.quads import add_to, load, quad, store
from panelreg.support.arrays import Floats, Ints


@kernel(CODES, CODES, VALUES, CODES, VALUES)
def pair_levels(starts: Ints, indices: Ints, data: Floats, owners: Ints, smooth: Floats) -> Ints:
    """Number groups of levels of one owner, from 0; a level whose `smooth` is 0 gets −1.

    A level pairs with its closest free neighbour, unless that link has less than half the strength
    of its best one, whose group it then joins.
    """
    groups = np.full(owners.size, -1, np.int32)
    count = 0
    for level in range(owners.size):
        if groups[level] >= 0 or smooth[level] == 0:
            continue
        best, best_link, free, free_link = -1, 0.0, -1, 0.0
        for entry in range(np.uint32(starts[level]), np.uint32(starts[level + 1])):
            other = np.uint32(indices[entry])
            if other != level and owners[other] == owners[level]:
                link = -data[entry] * smooth[other]
                if link > best_link:
                    best, best_link = indices[entry], link
                if link > free_link and groups[other] < 0:
                    free, free_link = indices[entry], link
        if 2 * free_link < best_link:
            groups[level] = groups[best]
        else:
            groups[level] = count
            if free >= 0:
                groups[free] = count
            count += 1
    return groups


@kernel(CODES, CODES, VALUES)
def below_diagonal(starts: Ints, indices: Ints, data: Floats) -> tuple[Ints, Ints, Floats]:
    size = 0
    for row in range(starts.size - 1):
        for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            size += indices[entry] < row
    own_starts = np.zeros(starts.size, np.int32)
    own_indices, own_data = np.empty(size + 1, np.int32), np.empty(size + 1)
    size = 0
    for row in range(starts.size - 1):
        for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            own_indices[np.uint32(size)], own_data[np.uint32(size)] = indices[entry], data[entry]
            size += indices[entry] < row
        own_starts[row + 1] = size
    return own_starts, own_indices[:size], own_data[:size]


@kernel(CODES, CODES, VALUES, VALUES, VALUES, OUT_VALUES, OUT_VALUES)
def relax_forwards(
    starts: Ints,
    indices: Ints,
    data: Floats,
    inverse: Floats,
    right: Floats,
    solution: Floats,
    left_over: Floats,
) -> None:
    """For S = L + D + L', given L and D⁻¹: x = (L + D)⁻¹b, and b − Sx, which is −L'x."""
    for row in range(inverse.size):
        first, end = np.uint32(starts[row]), np.uint32(starts[row + 1])
        value = load(right, row)
        for entry in range(first, end):
            value -= load(solution, indices[entry]) * data[entry]
        store(solution, row, value * inverse[row])
        store(left_over, row, quad(0.0, 0.0, 0.0, 0.0))
        value *= -inverse[row]
        for entry in range(first, end):
            add_to(left_over, indices[entry], value * data[entry])


@kernel(CODES, CODES, VALUES, VALUES, OUT_VALUES, OUT_VALUES)
def relax_backwards(
    starts: Ints, indices: Ints, data: Floats, inverse: Floats, right: Floats, solution: Floats
) -> None:
    """Replace x by (L' + D)⁻¹(b − Lx). This overwrites b."""
    for row in range(inverse.size - 1, -1, -1):
        first, end = np.uint32(starts[row]), np.uint32(starts[row + 1])
        value = quad(0.0, 0.0, 0.0, 0.0)
        for entry in range(first, end):
            value -= load(solution, indices[entry]) * data[entry]
        value += load(right, row)
        store(solution, row, value * inverse[row])
        value *= -inverse[row]
        for entry in range(first, end):
            add_to(right, indices[entry], value * data[entry])


@kernel(CODES, VALUES, VALUES, OUT_VALUES)
def add_to_groups(groups: Ints, shares: Floats, fine: Floats, coarse: Floats) -> None:
    for level in range(groups.size):
        add_to(coarse, groups[level], load(fine, level) * shares[level])


@kernel(CODES, VALUES, types.float64, VALUES, OUT_VALUES)
def add_from_groups(
    groups: Ints, shares: Floats, factor: float, coarse: Floats, fine: Floats
) -> None:
    for level in range(groups.size):
        add_to(fine, level, load(coarse, groups[level]) * (factor * shares[level]))
