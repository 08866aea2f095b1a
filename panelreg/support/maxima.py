"""The largest of several correlated t statistics, for bands and tests that hold jointly."""

import math

import numpy as np

from panelreg.support.arrays import Floats

DRAWS = 99_999
_NUMBERS_AT_MOST = 2e7


def absolute_t_draws(cov: Floats, df: float, seed: int, reps: int = DRAWS) -> Floats:
    """Draw |t| for estimates with covariance (k, k), from the multivariate t(df): (draws, k)."""
    rng, errors = np.random.default_rng(seed), np.sqrt(cov.diagonal())
    reps = min(reps, max(int(_NUMBERS_AT_MOST / len(cov)), 1_999))
    values, vectors = np.linalg.eigh(cov / np.outer(errors, errors))
    # The symmetric root is unique, so the draws do not depend on the eigenvectors' signs.
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    draws = np.abs(rng.standard_normal((reps, len(cov))) @ root)
    return draws if math.isinf(df) else draws / np.sqrt(rng.chisquare(df, (reps, 1)) / df)
