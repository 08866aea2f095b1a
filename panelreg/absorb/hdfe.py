"""Absorbing through pyhdfe, an independent implementation of alternating projections."""

from typing import TYPE_CHECKING

import numpy as np
import pyhdfe

from panelreg.errors import PanelregError
from panelreg.support.arrays import Floats

if TYPE_CHECKING:
    from panelreg.absorb.absorber import Absorber

MAX_SWEEPS = 100_000
_STEP = 1e-13  # of a column scaled to spread 1
_CONVERGED = 1e-10


def absorb_with_pyhdfe(absorber: "Absorber", block: Floats) -> None:
    """Replace the columns of `block` (n, m) by their residuals, in place."""
    if any(effect.slopes for effect in absorber.effects):
        raise PanelregError("pyhdfe cannot absorb varying slopes. Use absorber='auto'.")
    block -= np.average(block, axis=0, weights=absorber.weights)
    # pyhdfe's tolerance is absolute, and it refuses an effect with one level.
    spread = np.sqrt(np.mean(block * block, axis=0))
    spread[spread == 0] = 1
    codes = [each.factor.codes for each in absorber.effects if each.factor.n_levels > 1]
    if not codes:
        return
    options = {"tol": _STEP, "iteration_limit": MAX_SWEEPS} if len(codes) > 1 else None
    algorithm = pyhdfe.create(
        np.column_stack(codes), drop_singletons=False, compute_degrees=False, options=options
    )
    weights = None if absorber.weights is None else absorber.weights[:, None]
    try:
        block[:] = algorithm.residualize(block / spread, weights) * spread
    except RuntimeError as error:
        raise absorber.failure() from error
    left_over = np.linalg.norm(absorber.sweep(list(block.T))[0], axis=0)
    if not (left_over <= _CONVERGED * spread * np.sqrt(len(block))).all():
        raise absorber.failure()
