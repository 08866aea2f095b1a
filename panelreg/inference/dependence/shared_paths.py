"""Whether units whose regressor moves alike also have errors that move alike."""

import numpy as np
from scipy import sparse

from panelreg.support.arrays import Floats, Ints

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
