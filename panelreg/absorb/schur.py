"""The normal equations of the effects, with the largest effect eliminated exactly.

With orthonormal columns D for the largest effect and unit columns Z for the others,

    [ I   C ] [α]   [a]
    [ C'  G ] [γ] = [b],    C = D'WZ,  G = Z'WZ,

so γ solves the Schur complement S γ = b − C'a with S = G − C'C, and α = a − Cγ.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from panelreg.absorb.effect import Piece, product
from panelreg.kernels import kernels_for
from panelreg.support.arrays import Floats
from panelreg.support.threads import is_large

_WIDEST_BORDER = 64
_BORDER_CELLS_PER_ROW = 3


class SchurSystem:
    """G is `gram`, (m, m). C is `wide`, (p, m − h), beside `border`, (p, h).

    The border holds the last, small effects densely. A few years would fill most of a sparse C,
    yet their part of S is only a narrow edge, which is worked out once.
    """

    def __init__(
        self,
        wide: sparse.csr_array,
        gram: sparse.csr_array,
        scales: Sequence[Floats],  # of the pieces that make up Z
        border: Floats | None = None,
    ) -> None:
        self.gram, self.size, self.scales = gram, gram.shape[0], scales
        self.n_first, self._n_wide = wide.shape
        self._wide, self._border = wide, border
        self._kernels = kernels_for(max(wide.nnz, gram.nnz))
        if border is None:
            self._rest = gram
            return
        side = sparse.csr_array(self._kernels.transposed_times(wide, border))
        edge = sparse.block_array([[None, side], [side.T, sparse.csr_array(border.T @ border)]])
        self._rest = gram - edge.tocsr()
        wide.resize(self.n_first, self.size)  # so that S = rest − wide'wide

    @cached_property
    def coupling(self) -> sparse.csr_array:
        """C itself."""
        if self._border is None:
            return self._wide
        return _joined([[self._wide[:, : self._n_wide], sparse.csr_array(self._border)]])

    @property
    def n_entries(self) -> int:
        """The numbers that a product with S goes through, if S is not formed."""
        return self._wide.nnz + self._rest.nnz

    @property
    def forming_cost(self) -> float:
        """The multiplications that forming S takes."""
        per_row = np.diff(self._wide.indptr).astype(float)
        return float(per_row @ per_row)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """S itself."""
        return self._kernels.less_gram(self._rest, self._wide)

    def diagonal(self) -> Floats:
        indices, data = self._wide.indices.astype(np.int32, copy=False), self._wide.data
        return self._rest.diagonal() - self._kernels.level_sums(indices, self.size, data, data)

    def times(self, vectors: Floats) -> Floats:
        """Return S·vectors without forming S: (m, c)."""
        result = sparse_times(self._rest, vectors)
        self._kernels.less_gram_times(result, self._wide, vectors)
        return result

    def reduce(self, first_sums: Floats, other_sums: Floats) -> Floats:
        """Return b − C'a: (m, c)."""
        right = other_sums - self._kernels.transposed_times(self._wide, first_sums)
        if self._border is not None:
            right[self._n_wide :] -= self._border.T @ first_sums
        return right

    def substitute(self, first_sums: Floats, others: Floats) -> None:
        """Turn a, (p, c), into α = a − Cγ, in place."""
        self._kernels.less_times(first_sums, self._wide, others)
        if self._border is not None:
            first_sums -= (others[self._n_wide :].T @ self._border.T).T


def sparse_times(matrix: sparse.csr_array, vectors: Floats) -> Floats:
    """Return matrix·vectors, column-major."""
    result = np.zeros((matrix.shape[0], vectors.shape[1]), order="F")
    kernels_for(matrix.nnz).less_times(result, matrix, -vectors)
    return result


def build_system(
    first: Sequence[Piece], others: Sequence[Piece], gram: sparse.csr_array | None = None
) -> SchurSystem:
    """`gram` replaces G, for a partition that holds only a share of it."""
    n_rows, n_first = first[0].codes.size, sum(piece.n_levels for piece in first)
    widest = min(
        _WIDEST_BORDER, min(_BORDER_CELLS_PER_ROW * n_rows, 2**31 - 1) // n_first
    ) * is_large(n_rows)
    widths = np.cumsum([piece.n_levels for piece in reversed(others)])
    split = len(others) - int(np.count_nonzero(widths <= widest))
    tables = [[_cross_product(row, each) for each in others[:split]] for row in first]
    wide, border = _joined(tables) if split else sparse.csr_array((n_first, 0)), None
    if narrow := others[split:]:
        blocks = [[_dense_product(row, each) for each in narrow] for row in first]
        border = blocks[0][0] if len(first) == len(narrow) == 1 else np.block(blocks)
    gram = gram_matrix(others) if gram is None else gram
    return SchurSystem(wide, gram, [piece.scale for piece in others], border)


def gram_matrix(pieces: Sequence[Piece]) -> sparse.csr_array:
    upper = {
        (i, j): _cross_product(row, column)
        for i, row in enumerate(pieces)
        for j, column in enumerate(pieces)
        if i <= j
    }
    span = range(len(pieces))
    return _joined([[upper[i, j] if i <= j else upper[j, i].T.tocsr() for j in span] for i in span])


def _joined(blocks: list[list[sparse.csr_array]]) -> sparse.csr_array:
    return (
        blocks[0][0]
        if len(blocks) == len(blocks[0]) == 1
        else sparse.block_array(blocks, format="csr")
    )


def _cross_product(rows: Piece, columns: Piece) -> sparse.csr_array:
    """Return the weighted inner products of two pieces' unit columns."""
    if rows is columns:
        steps = np.arange(rows.n_levels + 1, dtype=np.int32)
        diagonal = (rows.scale > 0).astype(float)
        return sparse.csr_array((diagonal, steps[:-1], steps), shape=(rows.n_levels,) * 2)
    if is_large(rows.codes.size) and 4 * rows.n_levels * columns.n_levels <= rows.codes.size:
        return sparse.csr_array(_dense_product(rows, columns))
    values = product(rows.weighted_values, columns.values)
    kernels = kernels_for(rows.codes.size)
    return kernels.crosstab(rows.codes, rows.scale, columns.codes, columns.scale, values)


def _dense_product(rows: Piece, columns: Piece) -> Floats:
    """Return `_cross_product` as an array, for pieces with few cells."""
    values = product(rows.weighted_values, columns.values)
    kernels = kernels_for(rows.codes.size)
    return kernels.dense_crosstab(rows.codes, rows.scale, columns.codes, columns.scale, values)
