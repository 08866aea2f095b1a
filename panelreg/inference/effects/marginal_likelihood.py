"""Marginal effects on the mean of a nonlinear model, whose error counts the effects' too."""

from dataclasses import dataclass

import numpy as np

from panelreg.estimators.likelihood import bias
from panelreg.estimators.likelihood.estimate import LikelihoodEstimate
from panelreg.estimators.likelihood.maximum import CONSTANT_OUTCOME, SEPARATED
from panelreg.formula.nodes import Node
from panelreg.inference.effects.marginal import Setting, Variables
from panelreg.support.arrays import Floats
from panelreg.variance.conventions import Convention


@dataclass(frozen=True, eq=False)
class RowEffects:
    """Each row's effect Δ, with its derivatives: in b at fixed η (n, k), and twice in η."""

    values: Floats
    direct: Floats
    first: Floats
    second: Floats


def _moved(
    estimate: LikelihoodEstimate, model: Variables, setting: Setting
) -> tuple[Floats, tuple[Floats, ...]]:
    """Return the change of X (n, k) under a setting, and μ's derivatives there."""
    change = np.zeros((estimate.eta.size, estimate.coef.size))
    if setting:
        columns = list(estimate.columns)
        change = model.block(columns, setting) - estimate.design.block(columns)
    return change, estimate.family.derivatives(estimate.eta + change @ estimate.coef)


def of_slope(
    estimate: LikelihoodEstimate, model: Variables, node: Node, setting: Setting
) -> RowEffects:
    """Δ = μ′·∂η/∂x."""
    change, (_, first, second, third) = _moved(estimate, model, setting)
    slopes = np.zeros_like(change)
    for column, values in zip(model.holding(node), model.slopes(node, setting).T, strict=True):
        if column in estimate.columns:
            slopes[:, estimate.columns.index(column)] = values
    along = slopes @ estimate.coef
    direct = first[:, None] * slopes + (second * along)[:, None] * change
    return RowEffects(first * along, direct, second * along, third * along)


def of_level(
    estimate: LikelihoodEstimate, model: Variables, own: Setting, base: Setting
) -> RowEffects:
    """Δ = μ at the level, less μ at the base."""
    (up, high), (down, low) = (_moved(estimate, model, each) for each in (own, base))
    direct = high[1][:, None] * up - low[1][:, None] * down
    return RowEffects(high[0] - low[0], direct, high[1] - low[1], high[2] - low[2])


def averaged(
    estimate: LikelihoodEstimate, effects: RowEffects, shares: Floats, convention: Convention
) -> tuple[float, Floats]:
    """Return Σ shares·Δ, and its loadings (n,) on the scores.

    After a correction of the slopes it loses (N_all/2N) Σ_effects Σ_levels Σ(shares·∂²Δ/∂η² −
    p·r)/(Σh), as in alpaca, where p is the effects' part of the loadings and N_all counts the
    rows that were dropped for a constant outcome too.
    """
    amounts, information = (shares * effects.first)[:, None], estimate.information(convention)
    loadings = information.loadings((shares @ effects.direct)[:, None], amounts)[:, 0]
    value, sample = float(shares @ effects.values), estimate.design.sample
    if estimate.correction:
        terms = shares * effects.second - estimate.expected.on_effects(amounts)[:, 0] * bias.bend(
            estimate
        )
        n_all = sample.n_rows + n_uninformative(estimate)
        value -= n_all / (2 * sample.n_rows) * float(bias.over_levels(estimate, terms[:, None])[0])
    return value, loadings


def n_uninformative(estimate: LikelihoodEstimate) -> int:
    dropped = estimate.design.sample.dropped
    return sum(dropped.get(reason, 0) for reason in (CONSTANT_OUTCOME, SEPARATED, "singleton"))
