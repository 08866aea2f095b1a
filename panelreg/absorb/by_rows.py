"""The Schur complement of three large effects, applied to the rows and never tabulated.

In a gravity model each cell of the tables C and G holds one row, so they save nothing, and an
iteration that changes the weights would build them again at each step. The rows' order does not
depend on the weights, and is found once.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from panelreg.absorb.effect import Effect, Piece
from panelreg.kernels import can_compile
from panelreg.support.arrays import Floats, Ints
from panelreg.support.threads import is_large, parallel_map

FEWEST_LEVELS = 1_000  # smaller tables are factorised
ROWS_FOR_A_LEVEL = 32  # thinner designs need many steps, which are faster on tables
_ROWS_OF_A_PART, _MOST_PARTS = 250_000, 8


@dataclass(frozen=True, eq=False)
class RowOrder:
    """The rows sorted by the first effect, whose level j has starts[j] to starts[j + 1].

    `second` and `third` number the levels of the other two effects in one sequence.
    """

    order: Ints | None  # None if the rows came sorted
    starts: Ints
    second: Ints
    third: Ints

    @classmethod
    def of(cls, effects: Sequence[Effect]) -> "RowOrder | None":
        """Return None where tables serve better."""
        if len(effects) != 3 or any(each.slopes for each in effects):
            return None
        first, second, third = (each.factor for each in effects)
        n_rows, size = first.codes.size, second.n_levels + third.n_levels
        if third.n_levels < FEWEST_LEVELS or n_rows < ROWS_FOR_A_LEVEL * size:
            return None
        if not is_large(n_rows) or not can_compile():
            return None
        is_sorted = (first.codes[1:] >= first.codes[:-1]).all()
        order = None if is_sorted else np.argsort(first.codes, kind="stable").astype(np.int32)
        starts = np.append(0, np.cumsum(first.counts)).astype(np.int32)
        later = third.codes + np.int32(second.n_levels)
        return cls(order, starts, _sorted(second.codes, order), _sorted(later, order))

    def parts(self) -> list[slice]:
        """Cut the levels by the shape alone, so that sums do not depend on the threads."""
        n_rows = self.second.size
        count = min(2 * -(-n_rows // (4 * _ROWS_OF_A_PART)), _MOST_PARTS)
        cuts = np.searchsorted(self.starts, np.linspace(0, n_rows, count + 1)[1:-1])
        return list(itertools.starmap(slice, itertools.pairwise([0, *cuts, self.starts.size - 1])))


def _sorted(values: np.ndarray, order: Ints | None) -> np.ndarray:
    return values if order is None else values.take(order)


class RowSystem:
    """The operations of a `SchurSystem` that iteration needs."""

    def __init__(self, rows: RowOrder, first: Piece, others: Sequence[Piece]) -> None:
        self._rows, weights = rows, first.weights
        self._weights = (
            np.ones(rows.second.size) if weights is None else _sorted(weights, rows.order)
        )
        self._first_scale, self._inverse_totals = first.scale, first.scale**2
        self._scale = np.concatenate([piece.scale for piece in others])
        self._parts, self.n_first, self.size = rows.parts(), first.n_levels, self._scale.size

    def _pass(self, vectors: Floats, first: Floats | None, substitutes: bool = False) -> Floats:
        """Return Sγ + C'a for γ = `vectors` (m, c) and a = `first` (p, c), which may be zero."""
        from panelreg.kernels.compiled_rows import eliminate
        from panelreg.kernels.quads import from_quads, lane_batches, to_quads, zero_quads

        rows, result = self._rows, np.empty(vectors.shape, order="F")

        def part(batch: slice, given: Floats, span: slice) -> Floats:
            scale, sums = self._first_scale[span], zero_quads(len(vectors))
            levels = (
                zero_quads(scale.size) if first is None else to_quads(first[span, batch], scale)
            )
            starts, inverse = rows.starts[span.start : span.stop + 1], self._inverse_totals[span]
            eliminate(starts, rows.second, rows.third, self._weights, inverse, given, levels, sums)
            if substitutes and first is not None:
                from_quads(levels, first[span, batch], 1 / scale)
            return sums

        for batch in lane_batches(vectors.shape[1]):
            each = partial(part, batch, to_quads(vectors[:, batch], self._scale))
            from_quads(
                reduce(np.add, parallel_map(each, self._parts)), result[:, batch], self._scale
            )
        return result

    def times(self, vectors: Floats) -> Floats:
        return self._pass(vectors, None)

    def reduce(self, first_sums: Floats, other_sums: Floats) -> Floats:
        return other_sums - self._pass(np.zeros_like(other_sums), first_sums)

    def substitute(self, first_sums: Floats, others: Floats) -> None:
        self._pass(others, first_sums, substitutes=True)
