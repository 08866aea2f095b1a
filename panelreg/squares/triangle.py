"""Least squares through a triangular factor, which holds all that n rows say in m² numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from panelreg.errors import PanelregError
from panelreg.kernels import kernels_for
from panelreg.support.arrays import Floats
from panelreg.support.row_chunks import combine_row_chunks
from panelreg.support.threads import is_large, parallel_map

# A column is redundant when what is left of it is under this share of its spread. Stata stores
# data as float32, where an exact identity leaves about 1e-7.
_REDUNDANT = 1e-6
# Where the mean dwarfs the spread, float32 rounding is above that share anyway; and a power of
# the calendar year needs a smaller one.
_DWARFING, _REDUNDANT_IF_DWARFED = 30, 1e-9
_INHERITED = 0.3  # of what is negligible in the other columns of an identity
_ROUNDING = 1e-13  # of its length about zero; for a column that is constant
_WELL_CONDITIONED = 1e-6  # then cross-products keep ten digits


@dataclass(frozen=True, eq=False)
class Moments:
    """Of each column before absorbing; all are (m,)."""

    means: Floats
    about_mean: Floats  # Σ w (x − mean)²
    about_zero: Floats  # Σ w x²

    def negligible(self, has_constant: bool) -> Floats:
        """Return the length below which what is left of each column counts as nothing."""
        if not has_constant:
            return (_REDUNDANT + _ROUNDING) * np.sqrt(self.about_zero)
        is_dwarfed = self.about_zero > _DWARFING**2 * self.about_mean
        share = np.where(is_dwarfed, _REDUNDANT_IF_DWARFED, _REDUNDANT)
        return share * np.sqrt(self.about_mean) + _ROUNDING * np.sqrt(self.about_zero)


def measure(block: Floats, weights: Floats | None, names: Sequence[str]) -> Moments:
    """Return the weighted moments of the columns of `block`, (n, m), which `names` name."""
    n_rows, n_columns = block.shape
    total = n_rows if weights is None else weights.sum()
    # Deviations from a rough centre keep the digits of a column whose mean dwarfs its spread.
    some = slice(None, None, max(1, n_rows // 100))
    with np.errstate(all="ignore"):
        centre = np.average(block[some], axis=0, weights=None if weights is None else weights[some])

    def sums(position: int) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            return kernels_for(n_rows).deviation_sums(block[:, position], centre[position], weights)

    first, second = np.transpose(parallel_map(sums, range(n_columns), is_large(n_rows)))
    with np.errstate(all="ignore"):
        means, about_mean = centre + first / total, np.maximum(second - first * first / total, 0)
        about_zero = about_mean + total * means * means
    if not np.isfinite(about_zero).all():
        raise PanelregError(
            f"The values of {names[int(np.isfinite(about_zero).argmin())]!r} are too large: "
            "their squares overflow. Rescale that column."
        )
    return Moments(means, about_mean, about_zero)


def triangle(block: Floats, weights: Floats | None) -> Floats:
    """Return R, (m, m), with R'R = block'·W·block for `block` (n, m).

    Cholesky of the cross-products is quickest, but squares the condition number; where that
    would cost digits, R comes from a QR decomposition.
    """
    n_rows, n_columns = block.shape

    def scaled(rows: slice) -> Floats:
        return block[rows] if weights is None else block[rows] * np.sqrt(weights[rows, None])

    def cross_products(rows: slice) -> Floats:
        roots = None if weights is None else np.sqrt(weights[rows])
        return kernels_for(n_rows).cross_products(block, rows, roots)

    gram = combine_row_chunks(cross_products, n_rows, n_columns)
    lengths = np.sqrt(gram.diagonal())
    live = np.flatnonzero(lengths)
    upper = _well_conditioned_cholesky(
        gram[np.ix_(live, live)] / np.outer(lengths[live], lengths[live])
    )
    if upper is None:
        return combine_row_chunks(lambda rows: stack(scaled(rows)), n_rows, n_columns, stack)
    factor = np.zeros_like(gram)
    factor[np.ix_(live, live)] = upper * lengths[live]
    return factor


def _well_conditioned_cholesky(correlations: Floats) -> Floats | None:
    if not correlations.size:
        return correlations
    upper, failure = linalg.lapack.dpotrf(correlations)
    norm = np.abs(correlations).sum(axis=0).max()
    if failure or linalg.lapack.dpocon(upper, norm)[0] < _WELL_CONDITIONED:
        return None
    return upper


def stack(*parts: Floats) -> Floats:
    """Return the (m, m) triangle of several blocks or triangles, one above the other."""
    upper = np.asarray(np.linalg.qr(np.vstack(parts) if len(parts) > 1 else parts[0], mode="r"))
    lacking = upper.shape[1] - upper.shape[0]
    return np.pad(upper, ((0, lacking), (0, 0))) if lacking else upper


def independent_columns(columns: Floats, negligible: Floats) -> list[int]:
    """Return the columns (r, k) that add something to those before them.

    A column adds nothing if what is left of it is below its own `negligible` (k,); or if it is
    within the rounding of a larger column that it depends on, as a small part of a stored total.
    """
    n_rows, k = columns.shape
    if 0 < k <= n_rows:
        upper = stack(columns)
        if (np.abs(upper.diagonal()) > negligible).all():
            inverse = linalg.lapack.dtrtri(upper)[0]
            if (_INHERITED * np.abs(inverse) * negligible[:, None] < 1).all():
                return list(range(k))
    basis, inverse = np.empty((n_rows, k), order="F"), np.zeros((k, k))
    kept: list[int] = []
    for position in range(k):
        count = len(kept)
        left_over, earlier, shares = columns[:, position], basis[:, :count], np.zeros(count)
        for _ in range(2):  # the second pass removes the rounding error of the first
            shares += (more := earlier.T @ left_over)
            left_over = left_over - earlier @ more
        coef = inverse[:count, :count] @ shares
        inherited = _INHERITED * (np.abs(coef) * negligible[kept]).max(initial=0)
        if (length := np.linalg.norm(left_over)) > max(negligible[position], inherited):
            basis[:, count] = left_over / length
            inverse[: count + 1, count] = np.append(-coef, 1) / length
            kept.append(position)
    return kept


def solve(regressors: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
    """Return b = (X'X)⁻¹X'y and (X'X)⁻¹, for X (r, k) of full rank and y (r,) or (r, c)."""
    if not regressors.shape[1]:
        return np.zeros((0, *outcomes.shape[1:])), np.zeros((0, 0))
    orthonormal, upper = np.linalg.qr(regressors)
    inverse = linalg.lapack.dtrtri(upper)[0]
    coef = linalg.solve_triangular(upper, orthonormal.T @ outcomes, check_finite=False)
    return coef, inverse @ inverse.T
