"""Estimating again on resampled clusters: one that is drawn c times has c times its weight."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from panelreg.absorb.absorber import Absorber
from panelreg.data.factor import Factor
from panelreg.errors import PanelregError
from panelreg.squares.net_columns import Reduced
from panelreg.squares.roles import Roles, solve_roles
from panelreg.squares.triangle import measure, stack, triangle
from panelreg.squares.unit_moments import level_sizes, level_totals
from panelreg.support.arrays import Floats
from panelreg.variance.bootstrap import Replicate

_MOST_PRODUCTS = 2**25  # numbers kept of the clusters' cross-products
_NO_DIRECTION = 1e-12

# From how often each cluster was drawn (G,) to the resample's triangle (m, m).
Reduction = Callable[[Floats], Floats]


def reduction_of_resamples(block: Floats, absorber: Absorber, clusters: Factor) -> Reduction:
    """`block` (n, m) is net of the effects. Those nested in the clusters stay absorbed in every
    resample; any other must be absorbed again under the resample's weights."""
    is_nested = all(effect.factor.is_nested_in(clusters) for effect in absorber.effects)
    if is_nested and clusters.n_levels * block.shape[1] ** 2 <= _MOST_PRODUCTS:
        return _from_cross_products(block, absorber.weights, clusters)

    def from_rows(counts: Floats) -> Floats:
        weights = counts[clusters.codes]
        rows = np.flatnonzero(weights)
        weights = (weights if absorber.weights is None else weights * absorber.weights)[rows]
        drawn = block.T.take(rows, axis=1).T
        if not is_nested:
            effects = tuple(
                replace(
                    effect,
                    factor=effect.factor.take(rows),
                    slopes=tuple(slope[rows] for slope in effect.slopes),
                )
                for effect in absorber.effects
            )
            Absorber(effects, weights, absorber.method).absorb(drawn)
        return triangle(drawn, weights)

    return from_rows


def _from_cross_products(block: Floats, weights: Floats | None, clusters: Factor) -> Reduction:
    """Add up the clusters' cross-products, in an orthonormal basis so that no digits are lost."""
    upper = triangle(block, weights)
    lengths = np.linalg.norm(upper, axis=0)
    lengths[lengths == 0] = 1
    _, singular, right = np.linalg.svd(upper / lengths)
    m, live = singular.size, singular > _NO_DIRECTION
    back = singular[:, None] * right * lengths
    basis = ((live / np.where(live, singular, 1))[:, None] * right / lengths @ block.T).T
    products = np.empty((clusters.n_levels, m, m))
    for j in range(m):
        times = basis[:, j] if weights is None else basis[:, j] * weights
        products[:, j, j:] = products[:, j:, j] = level_totals(basis[:, j:], clusters, times)

    def from_products(counts: Floats) -> Floats:
        values, vectors = np.linalg.eigh(np.tensordot(counts, products, 1))
        roots = np.sqrt(np.where(values > _NO_DIRECTION, values, 0))
        return stack(roots[:, None] * vectors.T @ back)

    return from_products


def coefficients_if_identified(reduced: Reduced, roles: Roles, has_constant: bool) -> Floats | None:
    """Return the coefficients (k,), or None if the resample does not identify them all."""
    try:
        solution = solve_roles(reduced, roles, has_constant, False)
    except PanelregError:
        return None
    return solution.coef if solution.roles.regressors == roles.regressors else None


def linear_replicate(
    roles: Roles, block: Floats, absorber: Absorber, clusters: Factor, raw: Floats | None
) -> Replicate:
    """OLS or 2SLS on `block` (n, m), the roles' columns net of the effects. With `raw` (n, k + 1),
    the regressors and the outcome before absorbing, the constant ȳ − x̄'b is appended."""
    reduction = reduction_of_resamples(block, absorber, clusters)
    moments = measure(block, absorber.weights, [column.name for column in roles.columns])
    has_constant = any(not column.parts for column in roles.regressors)
    sizes = level_sizes(clusters, absorber.weights)
    totals = None if raw is None else level_totals(raw, clusters, absorber.weights)

    def replicate(counts: Floats) -> Floats | None:
        reduced = Reduced(roles.columns, moments, reduction(counts))
        coef = coefficients_if_identified(reduced, roles, has_constant)
        if coef is None or totals is None:
            return coef
        means = counts @ totals / (counts @ sizes)
        return np.append(coef, means[-1] - means[:-1] @ coef)

    return replicate
