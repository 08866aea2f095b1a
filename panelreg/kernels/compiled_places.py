"""`places.neighbour_sums`, compiled."""

import math

import numpy as np
from numba import types

from panelreg.kernels.jit import OUT_VALUES, VALUES, kernel
from panelreg.kernels.quads import LANES, load, quad, store
from panelreg.support.arrays import Floats, Ints

_RANGES = types.Array(types.int64, 1, "C", readonly=True)


def neighbour_sums(
    places: Floats,
    ranges: Ints,
    scores: Floats,
    rows: slice,
    reach: float,
    is_flat: bool,
    is_tapered: bool,
) -> tuple[Floats, int]:
    first, last, _ = rows.indices(len(places))
    sums, count = [], 0
    for start in range(0, scores.shape[1], LANES):
        part, found = np.zeros((len(scores), LANES)), np.empty((last - first, LANES))
        part[:, : scores.shape[1] - start] = scores[:, start : start + LANES]
        count = _sum(
            places.ravel(),
            ranges.ravel(),
            part.ravel(),
            found.ravel(),
            first,
            reach,
            is_flat,
            is_tapered,
        )
        sums.append(found)
    return np.hstack(sums)[:, : scores.shape[1]], count


@kernel(
    VALUES, _RANGES, VALUES, OUT_VALUES, types.int64, types.float64, types.boolean, types.boolean
)
def _sum(
    places: Floats, ranges: Ints, scores: Floats, sums: Floats, first: int, reach: float,
    is_flat: bool, is_tapered: bool,
) -> int:  # fmt: skip
    limit = reach**2 if is_flat else (2 * math.sin(reach / 2)) ** 2 if reach < math.pi else 5.0
    count = 0
    for row in range(sums.size // 4):
        i = first + row
        a, b, c, d = places[4 * i], places[4 * i + 1], places[4 * i + 2], places[4 * i + 3]
        total = quad(0.0, 0.0, 0.0, 0.0)
        for run in range(4):
            for j in range(
                np.uint64(ranges[8 * i + 2 * run]), np.uint64(ranges[8 * i + 2 * run + 1])
            ):
                at = np.uint64(4) * j
                north, east = a - places[at], b - places[at + np.uint64(1)]
                if is_flat:
                    east = min(abs(east), 360 - abs(east))
                    east *= c * places[at + np.uint64(2)] - d * places[at + np.uint64(3)]
                    square = north * north + east * east
                else:
                    square = north * north + east * east + (c - places[at + np.uint64(2)]) ** 2
                weight = 1.0 if square <= limit else 0.0
                count += square <= limit
                if is_tapered and weight:
                    root = math.sqrt(square)
                    weight = 1 - (root if is_flat else 2 * math.asin(min(root / 2, 1.0))) / reach
                total += load(scores, j) * weight
        store(sums, row, total)
    return count
