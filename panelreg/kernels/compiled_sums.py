"""Compiled loops that add columns up over the rows, or take amounts from them by level."""

from collections.abc import Sequence

import numpy as np
from numba import types

from panelreg.kernels import plain
from panelreg.kernels.jit import CODES, COUNT, OUT_VALUES, VALUES, flat, kernel
from panelreg.kernels.plain import LANES
from panelreg.kernels.quads import add_to, from_quads, lane, load, quad, zero_quads
from panelreg.support.arrays import Floats, Ints

_NARROW = 20  # with more columns, BLAS is quicker
_TILE_ROWS = 128


def level_sums(codes: Ints, n_levels: int, values: Floats, times: Floats | None = None) -> Floats:
    sums = np.zeros(n_levels)
    _add_by_level(codes, flat(values), flat(times), sums)
    return sums


@kernel(CODES, VALUES, VALUES, OUT_VALUES)
def _add_by_level(codes: Ints, values: Floats, times: Floats, sums: Floats) -> None:
    # Four distant rows at a time: in sorted data, neighbours would wait on the same sum.
    quarter = max((codes.size // 4 - 1) | 1, 0)  # odd, or years in step would meet as well
    if times.size:
        for i in range(quarter):
            for part in range(4):
                row = np.uint64(i + part * quarter)
                sums[np.uint32(codes[row])] += values[row] * times[row]
    else:
        for i in range(quarter):
            for part in range(4):
                row = np.uint64(i + part * quarter)
                sums[np.uint32(codes[row])] += values[row]
    for i in range(4 * quarter, codes.size):
        sums[codes[i]] += values[i] * times[i] if times.size else values[i]


def level_products(
    codes: Ints, columns: Sequence[Floats | None], times: Floats, out: Floats
) -> None:
    sums = zero_quads(len(out))
    lanes = [*columns, *[None] * (LANES - len(columns))]
    _add_products(codes, flat(times), *map(flat, lanes), sums)
    from_quads(sums, out)


@kernel(CODES, VALUES, VALUES, VALUES, VALUES, VALUES, OUT_VALUES)
def _add_products(
    codes: Ints, times: Floats, a: Floats, b: Floats, c: Floats, d: Floats, sums: Floats
) -> None:
    for i in range(codes.size):
        row = quad(
            a[i] if a.size else 1.0,
            b[i] if b.size else 1.0,
            c[i] if c.size else 1.0,
            d[i] if d.size else 1.0,
        )
        add_to(sums, codes[i], row * times[i])


def subtract_levels(column: Floats, codes: Ints, amounts: Floats, times: Floats | None) -> None:
    _subtract_levels(column, codes, flat(amounts), flat(times))


@kernel(OUT_VALUES, CODES, VALUES, VALUES)
def _subtract_levels(column: Floats, codes: Ints, amounts: Floats, times: Floats) -> None:
    if times.size:
        for i in range(codes.size):
            column[i] -= amounts[np.uint32(codes[i])] * times[i]
    else:
        for i in range(codes.size):
            column[i] -= amounts[np.uint32(codes[i])]


def deviation_sums(column: Floats, centre: float, weights: Floats | None) -> tuple[float, float]:
    return _deviation_sums(flat(column), centre, flat(weights))


@kernel(VALUES, types.float64, VALUES)
def _deviation_sums(column: Floats, centre: float, weights: Floats) -> tuple[float, float]:
    # Separate sums for 64 lanes run as vector instructions, and round less than one long sum.
    first, second = np.zeros(64), np.zeros(64)
    for start in range(0, column.size, 64):
        for place in range(min(64, column.size - start)):
            row = np.uint64(start + place)
            deviation = column[row] - centre
            weighted = deviation * weights[row] if weights.size else deviation
            first[place] += weighted
            second[place] += weighted * deviation
    return first.sum(), second.sum()


def cross_products(block: Floats, rows: slice, scale: Floats | None, ones: bool = False) -> Floats:
    if block.shape[1] > _NARROW or not block.flags.f_contiguous:
        return plain.cross_products(block, rows, scale, ones)
    start, end, _ = rows.indices(len(block))
    values = block.reshape(-1, order="F")
    return _cross_products(values, *block.shape, start, end, flat(scale), ones)


@kernel(VALUES, COUNT, COUNT, COUNT, COUNT, VALUES, COUNT)
def _cross_products(
    values: Floats, n_rows: int, n_columns: int, start: int, end: int, scale: Floats, ones: int
) -> Floats:
    width, height = n_columns + ones, _TILE_ROWS // LANES
    tile, sums = np.zeros(width * _TILE_ROWS), np.zeros(LANES * width * width)
    for first in range(start, end, _TILE_ROWS):
        count, done = min(_TILE_ROWS, end - first), np.uint64(first - start)
        if count < _TILE_ROWS:
            tile[:] = 0
        for j in range(width):
            into, source = np.uint64(j * _TILE_ROWS), np.uint64(j * n_rows + first)
            for i in range(np.uint64(count)):
                value = values[source + i] if j < n_columns else 1.0
                tile[into + i] = value * scale[done + i] if scale.size else value
        for j in range(width):
            for k in range(j + 1):
                even = odd = quad(0.0, 0.0, 0.0, 0.0)  # two sums, so neither waits for the other
                for i in range(0, height, 2):
                    even += load(tile, j * height + i) * load(tile, k * height + i)
                    odd += load(tile, j * height + i + 1) * load(tile, k * height + i + 1)
                add_to(sums, j * width + k, even + odd)
    products = np.empty((width, width))
    for j in range(width):
        for k in range(j + 1):
            total = load(sums, j * width + k)
            halves = lane(total, 0) + lane(total, 1), lane(total, 2) + lane(total, 3)
            products[j, k] = products[k, j] = halves[0] + halves[1]
    return products
