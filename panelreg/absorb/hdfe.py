"""Absorbing through pyhdfe, an independent implementation of alternating projections."""

from collections.abc import Sequence

import numpy as np
import pyhdfe

from panelreg.absorb.effect import Effect
from panelreg.errors import PanelregError
from panelreg.support.arrays import Floats

MAX_SWEEPS = 100_000
_STEP = 1e-13  # of a column scaled to spread 1
_CONVERGED = 1e-10


def absorb_with_pyhdfe(effects: Sequence[Effect], weights: Floats | None, block: Floats) -> Floats:
    """Replace the columns of `block` (n, m) by their residuals, in place.

    Return how large each column's level sums may then be, (m,); −1 if pyhdfe gave up.
    """
    if any(effect.slopes for effect in effects):
        raise PanelregError("pyhdfe cannot absorb varying slopes. Use absorber='auto'.")
    block -= np.average(block, axis=0, weights=weights)
    # pyhdfe's tolerance is absolute, and it refuses an effect with one level.
    spread = np.sqrt(np.mean(block * block, axis=0))
    spread[spread == 0] = 1
    codes = [each.factor.codes for each in effects if each.factor.n_levels > 1]
    if not codes:
        return spread * np.inf
    options = {"tol": _STEP, "iteration_limit": MAX_SWEEPS} if len(codes) > 1 else None
    algorithm = pyhdfe.create(
        np.column_stack(codes), drop_singletons=False, compute_degrees=False, options=options
    )
    try:
        column = None if weights is None else weights[:, None]
        block[:] = algorithm.residualize(block / spread, column) * spread
    except RuntimeError:
        return -np.ones_like(spread)
    return _CONVERGED * spread * np.sqrt(len(block))
