"""One compiled pass over the rows that takes effects from four columns and sums what is left."""

from collections.abc import Sequence

import numpy as np

from panelreg.kernels.jit import CODES, OUT_VALUES, VALUES, flat, kernel, prefetch
from panelreg.kernels.plain import LANES, UnitColumns, level_spans
from panelreg.kernels.quads import (
    add_to,
    from_quads,
    lane,
    lane_batches,
    load,
    quad,
    store,
    to_quads,
    zero_quads,
)
from panelreg.support.arrays import Floats, Ints

_PIECES_AT_ONCE = 3
_NO_CODES, _NO_VALUES = np.empty(0, np.int32), np.empty(0)


def sweep(
    columns: Sequence[Floats],
    weights: Floats | None,
    pieces: Sequence[UnitColumns],
    amounts: Floats | None = None,
) -> tuple[Floats, Floats]:
    spans = level_spans(pieces)
    sums, squares = np.empty((spans[-1].stop, len(columns)), order="F"), np.empty(len(columns))
    groups = [slice(i, i + _PIECES_AT_ONCE) for i in range(0, len(pieces), _PIECES_AT_ONCE)]
    for batch in lane_batches(len(columns)):
        own, absent = columns[batch], [_NO_VALUES] * len(pieces)
        taken = absent
        if amounts is not None:
            taken = [
                to_quads(amounts[span, batch], piece.scale)
                for span, piece in zip(spans, pieces, strict=True)
            ]
            for group in groups[1:]:  # no sum may be made before all is taken
                _run(own, weights, pieces[group], taken[group], absent[group])
                taken[group] = absent[group]
        totals = [zero_quads(piece.scale.size) for piece in pieces]
        for group in groups:
            squares[batch] = _run(own, weights, pieces[group], taken[group], totals[group])
        for span, piece, total in zip(spans, pieces, totals, strict=True):
            from_quads(total, sums[span, batch], piece.scale)
    return sums, squares


def _run(
    columns: Sequence[Floats],
    weights: Floats | None,
    pieces: Sequence[UnitColumns],
    taken: Sequence[Floats],
    totals: Sequence[Floats],
) -> Floats:
    arguments = [
        argument
        for piece, amounts, total in zip(pieces, taken, totals, strict=True)
        for argument in (piece.codes, flat(piece.values), amounts, total)
    ]
    arguments += [_NO_CODES, *[_NO_VALUES] * 3] * (_PIECES_AT_ONCE - len(pieces))
    squares = np.empty(LANES)
    _sweep(*columns, *[columns[0]] * (LANES - len(columns)), flat(weights), squares, *arguments)
    return squares[: len(columns)]


@kernel(*[OUT_VALUES] * LANES, VALUES, OUT_VALUES, *[CODES, VALUES, VALUES, OUT_VALUES] * 3)
def _sweep(
    a: Floats, b: Floats, c: Floats, d: Floats, weights: Floats, squares: Floats,
    codes_1: Ints, values_1: Floats, taken_1: Floats, totals_1: Floats,
    codes_2: Ints, values_2: Floats, taken_2: Floats, totals_2: Floats,
    codes_3: Ints, values_3: Floats, taken_3: Floats, totals_3: Floats,
) -> None:  # fmt: skip
    """An empty array switches its step off. Spare lanes repeat `a`, which is written last."""
    square = quad(0.0, 0.0, 0.0, 0.0)
    for i in range(a.size):
        row = quad(a[i], b[i], c[i], d[i])
        if taken_1.size:
            ahead = np.uint64(min(i + 16, a.size - 1))
            prefetch(taken_1, 4 * codes_1[ahead])
            prefetch(totals_1, 4 * codes_1[ahead])
            if taken_2.size:
                prefetch(taken_2, 4 * codes_2[ahead])
                prefetch(totals_2, 4 * codes_2[ahead])
            if taken_3.size:
                prefetch(taken_3, 4 * codes_3[ahead])
                prefetch(totals_3, 4 * codes_3[ahead])
            row -= load(taken_1, codes_1[i]) * (values_1[i] if values_1.size else 1.0)
            if taken_2.size:
                row -= load(taken_2, codes_2[i]) * (values_2[i] if values_2.size else 1.0)
            if taken_3.size:
                row -= load(taken_3, codes_3[i]) * (values_3[i] if values_3.size else 1.0)
            d[i], c[i], b[i], a[i] = lane(row, 3), lane(row, 2), lane(row, 1), lane(row, 0)
        weighted = row * weights[i] if weights.size else row
        square += weighted * row
        if totals_1.size:
            add_to(totals_1, codes_1[i], weighted * values_1[i] if values_1.size else weighted)
        if totals_2.size:
            add_to(totals_2, codes_2[i], weighted * values_2[i] if values_2.size else weighted)
        if totals_3.size:
            add_to(totals_3, codes_3[i], weighted * values_3[i] if values_3.size else weighted)
    store(squares, 0, square)
