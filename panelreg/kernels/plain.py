"""The loops over rows, in NumPy and SciPy. Codes are int32 in 0 .. n_levels − 1."""

import itertools
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from panelreg.support.arrays import Floats, Ints

LANES = 4  # the columns that a compiled loop takes in one pass


class UnitColumns(Protocol):
    """One column for each level: `values` (None is ones) on its rows, times its `scale`."""

    @property
    def codes(self) -> Ints: ...
    @property
    def values(self) -> Floats | None: ...
    @property
    def scale(self) -> Floats: ...


def level_counts(codes: Ints, n_levels: int) -> Ints:
    """Return the number of rows of each level: (n_levels,)."""
    return np.bincount(codes, minlength=n_levels)


def level_sums(codes: Ints, n_levels: int, values: Floats, times: Floats | None = None) -> Floats:
    """Return Σ values·times over the rows of each level: (n_levels,)."""
    return np.bincount(codes, values if times is None else values * times, minlength=n_levels)


def level_products(
    codes: Ints, columns: Sequence[Floats | None], times: Floats, out: Floats
) -> None:
    """Put Σ column·times by level in `out`, (n_levels, c), for c ≤ LANES; None is all ones."""
    for position, column in enumerate(columns):
        out[:, position] = level_sums(codes, len(out), times, column)


def subtract_levels(column: Floats, codes: Ints, amounts: Floats, times: Floats | None) -> None:
    """Take amounts[codes]·times from `column`, in place."""
    by_row = amounts.take(codes)
    column -= by_row if times is None else by_row * times


def sweep(
    columns: Sequence[Floats],
    weights: Floats | None,
    pieces: Sequence[UnitColumns],
    amounts: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Take A·amounts from each column x, in place, for the pieces' unit columns A.

    Return A'Wx, (all levels, c) as `amounts` is, and x'Wx, (c,), of what is left.
    """
    spans = level_spans(pieces)
    sums, squares = np.empty((spans[-1].stop, len(columns)), order="F"), np.empty(len(columns))
    for position, column in enumerate(columns):
        if amounts is not None:
            for span, each in zip(spans, pieces, strict=True):
                subtract_levels(
                    column, each.codes, amounts[span, position] * each.scale, each.values
                )
        weighted = column if weights is None else column * weights
        squares[position] = np.dot(weighted, column)
        for span, each in zip(spans, pieces, strict=True):
            totals = level_sums(each.codes, each.scale.size, weighted, each.values)
            np.multiply(totals, each.scale, out=sums[span, position])
    return sums, squares


def level_spans(pieces: Sequence[UnitColumns]) -> list[slice]:
    """Return where each piece's levels lie among those of all pieces."""
    ends = itertools.accumulate((piece.scale.size for piece in pieces), initial=0)
    return [slice(*each) for each in itertools.pairwise(ends)]


def cross_products(block: Floats, rows: slice, scale: Floats | None, ones: bool = False) -> Floats:
    """Return Z'Z for Z = some rows of `block`, (n, m), each times its `scale`, (those rows,).

    With `ones`, Z has `scale` as a further, last column.
    """
    part = block[rows]
    if scale is not None:
        scaled = np.empty((len(part), part.shape[1] + ones), order="F")
        np.multiply(part, scale[:, None], out=scaled[:, : part.shape[1]])
        scaled[:, part.shape[1] :] = scale[:, None]
        part = scaled
    return part.T @ part


def is_nested(inner: Ints, n_inner: int, outer: Ints) -> bool:
    """Say whether each level of `inner` occurs with one level of `outer` only."""
    partner = np.empty(n_inner, outer.dtype)
    partner[inner] = outer
    return bool((partner.take(inner) == outer).all())


def deviation_sums(column: Floats, centre: float, weights: Floats | None) -> tuple[float, float]:
    """Return Σ w·(x − centre) and Σ w·(x − centre)²."""
    deviations = column - centre
    weighted = deviations if weights is None else deviations * weights
    return weighted.sum(), np.dot(weighted, deviations)


def compact(codes: Ints, n_cells: int) -> tuple[Ints, Ints]:
    """Renumber codes without gaps, in place; −1 stays. Return each level's old code and count."""
    counts = np.bincount(codes + 1, minlength=n_cells + 1)[1:]
    used = np.flatnonzero(counts)
    if used.size < n_cells:
        renumbered = np.full(n_cells + 1, -1, np.int32)
        renumbered[used] = np.arange(used.size, dtype=np.int32)
        codes[:] = renumbered.take(codes)
    return used, counts[used]


def are_distinct_pairs(first: Ints, n_first: int, second: Ints, n_second: int) -> bool:
    """Say whether no two rows share both their levels."""
    cells = np.sort(first.astype(np.int64) * n_second + second, kind="stable")
    return bool((cells[1:] != cells[:-1]).all())


def components(first: Ints, n_first: int, second: Ints, n_second: int) -> Ints:
    """Number the connected sets of two factors' levels from 0: (n_first + n_second,)."""
    from scipy.sparse.csgraph import connected_components

    n_nodes = n_first + n_second
    links = sparse.coo_array((np.ones(first.size), (first, second + n_first)), (n_nodes, n_nodes))
    return connected_components(links.tocsr(), directed=False)[1]


def crosstab(
    rows: Ints, row_scale: Floats, columns: Ints, column_scale: Floats, values: Floats | None
) -> sparse.csr_array:
    """Return Σ values (1 if None) for each pair of levels, times both levels' scales."""
    amounts = row_scale.take(rows) * column_scale.take(columns)
    if values is not None:
        amounts *= values
    order = rows.astype(np.min_scalar_type(row_scale.size)).argsort(kind="stable")
    starts = np.zeros(row_scale.size + 1, np.int32)
    np.cumsum(level_counts(rows, row_scale.size), out=starts[1:])
    shape = (row_scale.size, column_scale.size)
    table = sparse.csr_array((amounts.take(order), columns.take(order), starts), shape=shape)
    table.sum_duplicates()
    return table


def dense_crosstab(
    rows: Ints, row_scale: Floats, columns: Ints, column_scale: Floats, values: Floats | None
) -> Floats:
    """Return `crosstab` as an array."""
    return crosstab(rows, row_scale, columns, column_scale, values).toarray()


def less_gram(minuend: sparse.csr_array, table: sparse.csr_array) -> sparse.csr_array:
    """Return minuend − C'C for a table C."""
    return minuend - table.T.tocsr() @ table


def less_times(minuend: Floats, table: sparse.csr_array, vectors: Floats) -> None:
    """Take C·vectors from `minuend`, in place."""
    minuend -= table @ vectors


def transposed_times(table: sparse.csr_array, vectors: Floats) -> Floats:
    """Return C'·vectors."""
    return table.T @ vectors


def less_gram_times(minuend: Floats, table: sparse.csr_array, vectors: Floats) -> None:
    """Take C'C·vectors from `minuend`, in place."""
    minuend -= table.T @ (table @ vectors)
