"""Statistics on the units' slopes b_i, with A_i = X_i'M_iX_i; M_i removes the nuisance columns."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelreg.support.arrays import Floats, Ints

_NO_VARIANCE = 1e-18  # of FE − MG, against the variance of the slopes themselves
_SINGULAR = 1e-12


@dataclass(frozen=True, eq=False)
class UnitSlopes:
    coefs: Floats  # (N, k)
    upper: Floats  # (N, k, k): R_i, with R_i'R_i = A_i
    rss: Floats  # (N,)
    sizes: Ints  # (N,): T_i
    n_nuisance: Floats | int  # m, for each unit or for all

    def halfway(self, vectors: Floats) -> Floats:
        """Return R_i v_i for v (N, k): (N, k). Its squared length is v_i'A_i v_i."""
        return np.einsum("nij,nj->ni", self.upper, vectors)

    def times(self, vectors: Floats) -> Floats:
        """Return A_i v_i for v (N, k): (N, k)."""
        return np.einsum("nij,ni->nj", self.upper, self.halfway(vectors))

    def total(self, weights: Floats | None = None) -> Floats:
        """Return Σ w_i A_i: (k, k)."""
        rows = self.upper.transpose(1, 0, 2)
        parts = [row.T @ (row if weights is None else row * weights[:, None]) for row in rows]
        return np.sum(parts, axis=0)

    @cached_property
    def mean(self) -> Floats:
        return self.coefs.mean(axis=0)

    @cached_property
    def mean_inverse(self) -> Floats:
        """Ā⁻¹: (k, k)."""
        return _inverse(self.total() / len(self.coefs))

    @cached_property
    def pulls(self) -> Floats:
        """Ā⁻¹(A_i − Ā)(b_i − b_MG), whose mean is b_FE − b_MG: (N, k)."""
        deviations = self.coefs - self.mean
        return self.times(deviations) @ self.mean_inverse - deviations

    @cached_property
    def within(self) -> Floats:
        """b_FE = (Σ A_i)⁻¹ Σ A_i b_i: (k,)."""
        return self.mean + self.pulls.mean(axis=0)


@dataclass(frozen=True, eq=False)
class Contrast:
    """A test that FE and MG estimate the same thing."""

    statistic: float  # chi-squared; NaN if nothing can be tested
    df: int
    by_coef: Floats  # (k,), each chi-squared with 1 df, or NaN


def bias_contrast(slopes: UnitSlopes) -> Contrast:
    """HB = N δ̄'Ω⁻¹δ̄, with δ_i = (A_i − Ā)(b_i − b_MG) and Ω = Σ δ_i δ_i'/N."""
    return _contrast(slopes, slopes.pulls)


def hausman_contrast(slopes: UnitSlopes) -> Contrast:
    """H = d'(Σ ψ_i ψ_i'/N²)⁻¹d for d = b_FE − b_MG, ψ_i = Ā⁻¹A_i(b_i − b_FE) − (b_i − b_MG)."""
    of_within = slopes.times(slopes.coefs - slopes.within) @ slopes.mean_inverse
    return _contrast(slopes, of_within - (slopes.coefs - slopes.mean))


def _contrast(slopes: UnitSlopes, influence: Floats) -> Contrast:
    """Test d = b_FE − b_MG with the variance Σ ψ_i ψ_i'/N², from ψ (N, k).

    Where all units have the same A_i in some direction, as for a regressor that is common to them,
    d is zero by construction. Such directions are not tested, and do not count in the df.
    """
    count, k = influence.shape
    size = slopes.coefs.std(axis=0) + 1e-3 * np.abs(slopes.mean)
    size = np.where(size > 0, size, 1)
    gaps = (slopes.within - slopes.mean) / size
    spread = influence.T @ influence / np.outer(size, size) / count
    variances = spread.diagonal()
    by_coef = count * gaps**2 / np.where(variances > _NO_VARIANCE, variances, np.nan)
    values, vectors = np.linalg.eigh(spread)
    tested = values > max(_NO_VARIANCE, _SINGULAR * values[-1])
    if count <= k or not tested.any():
        return Contrast(math.nan, k, by_coef)
    statistic = count * (np.square(gaps @ vectors[:, tested]) / values[tested]).sum()
    return Contrast(float(statistic), int(tested.sum()), by_coef)


def within_variances(slopes: UnitSlopes) -> Floats:
    """Return s_i² = ‖M_i(y_i − X_i b_FE)‖² / (T_i − m): (N,)."""
    extra = np.square(slopes.halfway(slopes.coefs - slopes.within)).sum(axis=1)
    return (slopes.rss + extra) / (slopes.sizes - slopes.n_nuisance)


def delta_statistics(slopes: UnitSlopes) -> dict[str, float]:
    """Return Swamy's S and Pesaran and Yamagata's Δ and adjusted Δ.

    z_i = (b_i − b_W)'A_i(b_i − b_W)/s_i², b_W the mean of the b_i weighted by A_i/s_i².
    S = Σ z_i, Δ = Σ (z_i − k)/√(2kN), and the adjusted Δ puts 2k(ν_i − k)/(ν_i + 2) for 2k, where
    ν_i = T_i − m.
    """
    count, k = slopes.coefs.shape
    weights, deviations = 1 / within_variances(slopes), slopes.coefs - slopes.mean
    centre = _inverse(slopes.total(weights)) @ (weights @ slopes.times(deviations))
    distances = np.square(slopes.halfway(deviations - centre)).sum(axis=1) * weights
    spare = slopes.sizes - slopes.n_nuisance
    variances = 2 * k * (spare - k) / (spare + 2)
    return {
        "swamy_s": float(distances.sum()),
        "delta": float((distances - k).sum() / math.sqrt(2 * k * count)),
        "delta_adj": float(((distances - k) / np.sqrt(variances)).sum() / math.sqrt(count)),
    }


def long_run_variances(scores: Floats, units: Ints, times: Ints, lags: Ints) -> Floats:
    """Return C_i = Σ_t Σ_s max(0, 1 − |t − s|/(L_i + 1)) h_it h_is' for each unit: (N, k, k).

    scores : (n, k), in any order; `units` and `times` are (n,), and no pair of them repeats
    lags   : (N,)
    """
    order = np.lexsort((times, units))
    scores, units, times = scores[order], units[order], times[order]
    widths = lags[units] + 1.0
    partners = scores / 2  # then C = S + S', where S = Σ h·partner'
    for offset in range(1, min(int(lags.max()) + 1, int(np.bincount(units).max()))):
        weights = np.maximum(1 - (times[offset:] - times[:-offset]) / widths[offset:], 0)
        weights[units[offset:] != units[:-offset]] = 0
        partners[offset:] += weights[:, None] * scores[:-offset]
    starts = np.flatnonzero(np.diff(units, prepend=-1))
    half = np.stack([np.add.reduceat(partners * each[:, None], starts) for each in scores.T], 1)
    return half + half.transpose(0, 2, 1)


def hac_delta(slopes: UnitSlopes, long_run: Floats) -> float:
    """Return Blomquist and Westerlund's Δ, from C_i (N, k, k); NaN if one of them is singular.

    It is Δ with H_i = A_i C_i⁻¹ A_i in the place of A_i/s_i².
    """
    count, k = slopes.coefs.shape
    lengths = np.sqrt(np.abs(np.einsum("njj->nj", long_run)))
    if not (lengths > 0).all():
        return math.nan
    values, vectors = np.linalg.eigh(long_run / lengths[:, :, None] / lengths[:, None, :])
    if (values[:, 0] <= _SINGULAR).any():
        return math.nan
    whitening = vectors.transpose(0, 2, 1) / np.sqrt(values)[:, :, None] / lengths[:, None, :]
    roots = whitening @ (slopes.upper.transpose(0, 2, 1) @ slopes.upper)  # H_i = root'root
    targets = np.einsum("nij,nj->ni", roots, slopes.coefs - slopes.mean).ravel()
    stacked = roots.reshape(-1, k)
    resid = targets - stacked @ (_inverse(stacked.T @ stacked) @ (targets @ stacked))
    return float((resid @ resid - count * k) / math.sqrt(2 * k * count))


def _inverse(matrix: Floats) -> Floats:
    """Invert a positive definite matrix, whatever the units of its columns."""
    lengths = np.sqrt(matrix.diagonal())
    scale = np.outer(lengths, lengths)
    return np.linalg.inv(matrix / scale) / scale
