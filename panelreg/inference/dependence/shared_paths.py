"""Whether units whose regressor moves alike also have errors that move alike."""

import numpy as np
from scipy import sparse

from panelreg.support.arrays import Floats, Ints, Mask

_DRAWS = 199
_MOST_UNITS_IN_PAIRS = 1_500


def shared_paths_pvalue(x: Floats, resid: Floats, cluster: Ints, rng: np.random.Generator) -> float:
    """Test U = Σ_ij (x_i'x_j)(e_i'e_j), over units in different clusters, by flipping their signs.

    x, resid : (N, T) paths, net of period means and zero where unobserved
    cluster  : (N,) in 0 … G − 1
    Shocks that hit groups of units, in both the regressor and the errors, make U large.
    """
    n_units, count = len(x), int(cluster.max()) + 1
    signs = np.vstack([np.ones(count), rng.choice([-1.0, 1.0], (_DRAWS, count))])
    if n_units > max(_MOST_UNITS_IN_PAIRS, x.shape[1]):
        found = np.array([np.square((x.T * each[cluster]) @ resid).sum() for each in signs])
    else:
        apart = cluster[:, None] != cluster
        # Taking out period means leaves every pair a little negative, in both.
        first, second = ((pairs := each @ each.T) - pairs[apart].mean() for each in (x, resid))
        members = sparse.csr_array((np.ones(n_units), (cluster, np.arange(n_units))))
        by_cluster = members @ (members @ (first * second * apart)).T
        found = np.einsum("bg,bg->b", signs @ by_cluster, signs)
    return float(np.mean(found >= found[0] - 1e-12 * abs(found[0])))


def largest_bias(x: Floats, resid: Floats, is_seen: Mask) -> float:
    """Return the bias of the slope that shared shocks as strong as those seen could cause.

    With C = X'E (T, T), shocks add a symmetric matrix whose trace the slope has taken up. If its
    rank is at most 3T/4, that trace is at most √(3T) times the norm of the rest. Σ C_ts·C_st over
    t ≠ s, less each unit's own term, estimates that norm squared; feedback, which runs one way in
    time, adds little to it. Pairs of periods that few units span are scaled up.
    """
    crossed, own, overlap = x.T @ resid, x * resid, is_seen.T @ is_seen.astype(float)
    apart = ~np.eye(len(crossed), dtype=bool)
    squared_norm = (crossed * crossed.T - own.T @ own)[apart].sum()
    spanned = np.square(overlap)[apart].sum() / np.outer(*[overlap.diagonal()] * 2)[apart].sum()
    return float(np.sqrt(3 * len(crossed) * max(squared_norm, 0) / spanned) / np.square(x).sum())
