"""Which of several collinear columns Stata leaves out."""

import numpy as np

from panelreg.estimators.estimate import Estimate
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.formula.model import INTERCEPT
from panelreg.support.arrays import Floats

_NEGLIGIBLE = 1e-9
_TIE = 1e-9


def is_nearly_dependent(estimate: Estimate) -> bool:
    """Say whether the others explain some regressor to within single precision, or nearly.

    Such a set, as `generate` makes them, may pass for independent in one order and not in another.
    """
    if not isinstance(estimate, LinearEstimate):
        return False
    regression = estimate.regression
    inflation = np.diag(regression.bread) * regression.nobs * regression.spreads**2
    return bool(np.any(inflation * _NEGLIGIBLE > 1))


def stata_order(estimate: Estimate) -> list[str]:
    """Return the regressors' names in an order from which `feols` drops what Stata does."""
    assert isinstance(estimate, LinearEstimate)
    design, weights = estimate.design, estimate.design.sample.weights
    columns = [column for column in design.regressors if column.name != INTERCEPT]
    block = design.block(columns)
    if design.model.effects:
        estimate.regression.absorber.absorb(block)
    if design.model.has_constant:
        block -= np.average(block, axis=0, weights=weights)
    block[:, [estimate.dropped_columns.get(c.name) == "absorbed" for c in columns]] = 0
    weighted = block if weights is None else block * weights[:, None]
    return [columns[place].name for place in sweep_order(block.T @ weighted)]


def sweep_order(cross: Floats) -> list[int]:
    """Return the columns in the order in which Stata's inversion takes them.

    Each step sweeps the column with the largest sum of squares left, so a dependent set loses
    its last column in this order. The last two of a full set of indicators always tie, and
    Stata's choice then rests on rounding; here the one that began larger, or else the later
    one, goes.

    cross : (k, k) cross-products of the columns about their means
    """
    cross, start = cross.copy(), np.diag(cross).copy()
    waiting, order = list(range(len(cross))), []
    while alive := [j for j in waiting if cross[j, j] > _NEGLIGIBLE * start[j]]:
        largest = max(cross[j, j] for j in alive)
        tied = [j for j in alive if cross[j, j] >= largest * (1 - _TIE)]
        smallest = min(start[j] for j in tied)
        pivot = next(j for j in tied if start[j] <= smallest * (1 + _TIE))
        cross -= np.outer(cross[:, pivot], cross[pivot]) / cross[pivot, pivot]
        waiting.remove(pivot)
        order.append(pivot)
    return order + waiting
