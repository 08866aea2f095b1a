"""A mean that resists outliers, by the rules of Stata's `rreg` on a constant (Hamilton 1991)."""

from collections.abc import Callable, Sequence

import numpy as np

from panelreg.errors import PanelregError
from panelreg.support.arrays import Floats

_BIWEIGHT_TUNING = 4.685
_NORMAL_MAD = 0.6745
_HUBER_TOLERANCE, _BIWEIGHT_TOLERANCE = 0.05, 0.01  # on the largest change of a weight
_MOST_STEPS = 1_000


def robust_means(coefs: Floats, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Return the robust mean of each column of `coefs` (N, k), and their covariance (k, k).

    The covariance is that of the means of the pseudo-values of Street, Carroll and Ruppert (1988).
    """
    means, influence = np.empty(len(names)), np.zeros(coefs.shape)
    for position, (values, name) in enumerate(zip(coefs.T, names, strict=True)):
        kept = ~_is_gross_outlier(values)
        means[position], deviations = _robust_mean(values[kept], name)
        influence[kept, position] = deviations / np.sqrt(deviations.size * (deviations.size - 1))
    return means, influence.T @ influence


def _is_gross_outlier(values: Floats) -> np.ndarray:
    """Mark the values whose Cook's distance, e²·N / (s²(N − 1)²), exceeds 1."""
    squares = np.square(values - values.mean())
    return squares * values.size > squares.sum() * (values.size - 1) * (1 + 1e-12)


def _robust_mean(values: Floats, name: str) -> tuple[float, Floats]:
    """Take Huber steps, then biweight steps; return the mean and pseudo-values about it (n,)."""

    def spread(resid: Floats) -> float:
        median = float(np.median(np.abs(resid - np.median(resid))))
        if not median > 0:
            raise _failure(name, "more than half of the units have the same value")
        return median

    def reweight(
        weights: Floats, rule: Callable[[Floats], Floats], tolerance: float
    ) -> tuple[Floats, float]:
        for _ in range(_MOST_STEPS):
            resid = values - np.average(values, weights=weights)
            scale = spread(resid)
            earlier, weights = weights, rule(resid / scale)
            if not weights.any():
                raise _failure(name, "every unit gets a weight of zero")
            if np.abs(weights - earlier).max() <= tolerance:
                return weights, scale
        raise _failure(name, f"its weights do not settle in {_MOST_STEPS:,} steps")

    weights, _ = reweight(np.ones(values.size), _huber, _HUBER_TOLERANCE)
    weights, scale = reweight(weights, _biweight, _BIWEIGHT_TOLERANCE)
    mean = float(np.average(values, weights=weights))
    squares = np.minimum(_biweight_squares((values - mean) / scale), 1)
    slope = np.mean((1 - squares) * (1 - 5 * squares))
    if not slope > 0:
        raise _failure(name, "the units' values have no single centre")
    correction = 1 + (1 - slope) / slope / np.count_nonzero(weights)
    return mean, correction / slope * weights * (values - mean)


def _huber(resid: Floats) -> Floats:
    """Weigh residuals that are measured in median absolute deviations."""
    return 2 / np.maximum(np.abs(resid), 2)


def _biweight(resid: Floats) -> Floats:
    return np.square(np.maximum(1 - _biweight_squares(resid), 0))


def _biweight_squares(resid: Floats) -> Floats:
    return np.square(resid * _NORMAL_MAD / _BIWEIGHT_TUNING)


def _failure(name: str, reason: str) -> PanelregError:
    return PanelregError(f"{name!r} has no robust mean: {reason}. Leave out robust=True.")
