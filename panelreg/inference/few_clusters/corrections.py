"""Standard errors and degrees of freedom that allow for unequal clusters, for one combination."""

import math

import numpy as np

from panelreg.data.factor import Factor
from panelreg.inference.few_clusters.model import Clustered, Target
from panelreg.support.arrays import Floats
from panelreg.variance.bias_reduced import cluster_scores, satterthwaite
from panelreg.variance.hat.blocks import Blocks

_ROUNDING = 1e-16


def unscaled_se(vector: Floats, target: Target, clusters: Factor) -> float:
    """Return √Σ(v_g'e_g)² for v (n, 1)."""
    return float(np.linalg.norm(cluster_scores(vector, target.resid, clusters)))


def young(target: Target, clusters: Factor) -> tuple[float, float]:
    """Return the unscaled variance's bias tr(B)/z'z, and its df tr(B)²/tr(B²); B = [z]'M[z]."""
    mean, df = satterthwaite(Blocks(target.hat, clusters), target.z[:, 0])
    return mean / float(np.square(target.z).sum()), df


def effective_clusters(model: Clustered, target: Target, rho: float) -> float:
    """Return G* = (Σγ)²/Σγ² for γ_g = ρ(1'z_g)² + (1 − ρ)z_g'z_g.

    Nested effects remove any shock common to a cluster. G*(1) is then NaN, and ρ plays no part.
    """
    z, clusters = target.z[:, 0], model.clusters
    squares = np.bincount(clusters.codes, z * z)
    common = np.square(np.bincount(clusters.codes, model.root * z))
    if common.sum() <= _ROUNDING * squares.sum() * model.regression.nobs:
        if rho == 1:
            return math.nan
        common[:] = 0
    elif not model.regression.sample.has_frequencies:
        common = np.square(np.bincount(clusters.codes, z))
    return effective_count(rho * common + (1 - rho) * squares)


def effective_count(gamma: Floats) -> float:
    """Return (Σγ)²/Σγ² for the clusters' weights γ (G,)."""
    return float(gamma.sum() ** 2 / np.square(gamma).sum())
