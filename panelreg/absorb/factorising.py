"""Solving the Schur complement S by a Cholesky factorisation, dense, banded or sparse."""

import threading
from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from panelreg.absorb.iterating import Solver, lengths
from panelreg.support.arrays import Floats, Ints

_RIDGE = 1e-12  # makes S invertible; refinement then removes its effect
_BAND_CELLS_PER_ENTRY = 4


def direct_solver(matrix: sparse.csr_array) -> Solver:
    """Factorise S + ridge once; each solve is refined against S itself."""
    inverse = factorise(matrix, _RIDGE)

    def solve(right: Floats, enough: Floats) -> Floats:
        solution, left_over = np.zeros_like(right), right.copy()
        active, length = np.arange(right.shape[1]), lengths(right)
        while active.size:
            solution[:, active] += inverse(left_over)
            left_over = right[:, active] - matrix @ solution[:, active]
            previous, length = length, lengths(left_over)
            # Refining is cheap, so go on until rounding allows no more; the caller checks.
            goes_on = (length > 1e-4 * enough[active]) & (length < 0.8 * previous)
            active, left_over, length = active[goes_on], left_over[:, goes_on], length[goes_on]
        return solution

    return solve


def factorise(matrix: sparse.csr_array, ridge: float) -> Callable[[Floats], Floats]:
    """Return the map by the inverse of S + ridge·I."""
    size = matrix.shape[0]
    if size <= 150 or matrix.nnz > 0.05 * size * size:
        return _dense_cholesky(matrix, ridge)
    if banded := _banded_cholesky(matrix, ridge):
        return banded
    from scipy.sparse.linalg import splu

    steps = np.arange(size + 1, dtype=matrix.indices.dtype)
    ridged = (matrix + sparse.csr_array((np.full(size, ridge), steps[:-1], steps), matrix.shape)).T
    options = {"SymmetricMode": True}
    # Supernodes repay their bookkeeping only in larger systems.
    plainly = {"relax": 1, "panel_size": 1} if matrix.nnz < 20_000 else {}
    factors = splu(ridged, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options, **plainly)
    lock = threading.Lock()  # SuperLU does not promise that threads can share a factorisation

    def inverse(right: Floats) -> Floats:
        with lock:
            return factors.solve(right)

    return inverse


def _dense_cholesky(matrix: sparse.csr_array, least_ridge: float) -> Callable[[Floats], Floats]:
    for ridge in least_ridge * 100.0 ** np.arange(7):  # rounding in S can outweigh the smallest
        dense = matrix.toarray()
        dense[np.diag_indices_from(dense)] += ridge
        factor, failure = linalg.lapack.dpotrf(dense.T, lower=True, overwrite_a=True, clean=False)
        if not failure:
            break
    return lambda right: linalg.lapack.dpotrs(factor, right, lower=True)[0]


def _banded_cholesky(matrix: sparse.csr_array, ridge: float) -> Callable[[Floats], Floats] | None:
    """Return None unless the levels can be ordered so that S nearly fills a band."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    per_row = np.diff(matrix.indptr)
    widest = _BAND_CELLS_PER_ENTRY * matrix.nnz / per_row.size
    if per_row.max() > 2 * widest:  # no order can help, and finding one would be slow
        return None
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    place = np.empty(order.size, np.int64)
    place[order] = np.arange(order.size)
    rows, columns = np.repeat(place, per_row), place.take(matrix.indices)
    distances = np.abs(rows - columns)
    width = distances.max(initial=0) + 1
    if width > widest:
        return None
    band = np.zeros((order.size, width))
    band.reshape(-1)[np.minimum(rows, columns) * width + distances] = matrix.data
    band[:, 0] += ridge
    factor, failure = linalg.lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)

    def inverse(right: Floats) -> Floats:
        return linalg.lapack.dpbtrs(factor, right[order], lower=True)[0][place]

    return None if failure else inverse


def narrow_band(matrix: sparse.csr_array) -> tuple[Ints, float]:
    """Order the levels so that linked ones lie close together.

    Return the order, (m,), and the multiplications of a Cholesky factorisation within that band,
    which bound those of a sparse one.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    # Levels linked to very many others, such as years, go last and widen every row alike.
    is_hub = np.diff(matrix.indptr) > 10 * np.sqrt(matrix.shape[0])
    hubs, others = np.flatnonzero(is_hub), np.flatnonzero(~is_hub)
    rest, cost = matrix[others][:, others] if hubs.size else matrix, hubs.size**3 / 3
    if rest.nnz:
        order = reverse_cuthill_mckee(rest, symmetric_mode=True)
        place, filled = np.argsort(order).astype(np.int32), np.flatnonzero(np.diff(rest.indptr))
        earliest = np.minimum.reduceat(place.take(rest.indices), rest.indptr[filled])
        widths = place[filled] - earliest + float(hubs.size)
        others, cost = others[order], cost + float(widths @ widths)
    return np.append(others, hubs), cost
