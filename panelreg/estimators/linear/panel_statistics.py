"""What Stata's xtreg and areg print beside the coefficients."""

import math
from typing import Any

import numpy as np

from panelreg.estimators.linear.fit_statistics import ratio
from panelreg.estimators.linear.instrument_tests import f_entries
from panelreg.squares.roles import Roles, selection, solve_roles
from panelreg.squares.triangle import stack, triangle
from panelreg.squares.unit_moments import UnitMoments
from panelreg.support.arrays import Floats

_NO_VARIATION = 1e-18  # of a column's sum of squares about its mean
_ROUNDING = 1e-26  # of that about zero


def _about_mean(columns: Floats, weights: Floats) -> Floats:
    """Return the weighted products of the columns (r, c) about their means: (c, c)."""
    deviations = columns - np.average(columns, axis=0, weights=weights)
    return deviations.T @ (deviations * weights[:, None])


def _correlation(products: Floats, noise: Floats) -> float:
    """From the products (2, 2) of two columns; missing if either is constant up to `noise` (2,)."""
    if (products.diagonal() <= noise).any():
        return math.nan
    return float(products[0, 1] / np.sqrt(products.diagonal()).prod())


class _OutcomeAndIndex:
    """The moments of the two columns y and Xb."""

    def __init__(self, units: UnitMoments, roles: Roles, coef: Floats) -> None:
        reduced = units.within
        pair = np.column_stack(
            [selection(reduced, [roles.outcome]), selection(reduced, roles.regressors) @ coef]
        )
        small = reduced.triangle @ pair
        self.means, self.within = units.means @ pair, small.T @ small
        self.overall = self.within + _about_mean(self.means, units.sizes)
        self.noise = _NO_VARIATION * self.overall.diagonal()
        self.noise += _ROUNDING * (units.sizes @ np.square(self.means))


def unit_statistics(units: UnitMoments, roles: Roles, coef: Floats) -> dict[str, Any]:
    """Each R² is a squared correlation of y and Xb: within units, of their means, or of rows."""
    pair = _OutcomeAndIndex(units, roles, coef)
    products = {
        "r2_within": pair.within,
        "r2_between": _about_mean(pair.means, units.copies),
        "r2_overall": pair.overall,
    }
    stats = {key: _correlation(each, pair.noise) ** 2 for key, each in products.items()}
    return {"n_groups": units.n_units, **stats}


def variance_shares(variance_u: float, variance_e: float) -> dict[str, float]:
    return {
        "sigma_u": math.sqrt(variance_u),
        "sigma_e": math.sqrt(variance_e),
        "rho": ratio(variance_u, variance_u + variance_e),
    }


def within_statistics(
    units: UnitMoments, roles: Roles, coef: Floats, mean_square: float
) -> dict[str, Any]:
    """xtreg, fe. With u_i = ȳ_i − x̄_i'b, sigma_u is over units and corr(u, Xb) over rows."""
    pair = _OutcomeAndIndex(units, roles, coef)
    effects = pair.means[:, 0] - pair.means[:, 1]
    products = _about_mean(np.column_stack([effects, pair.means[:, 1]]), units.sizes)
    products[1, 1] = pair.overall[1, 1]
    variance_u = ratio(np.square(effects - effects.mean()).sum(), units.n_units - 1)
    stats = unit_statistics(units, roles, coef)
    del stats["r2_within"]  # the fit's own is 1 − RSS/TSS, which differs after 2SLS
    stats["corr_u_xb"] = _correlation(products, pair.noise)
    return stats | variance_shares(variance_u, mean_square)


def unweighted_correlations(outcome: Floats, index: Floats, effects: Floats) -> dict[str, float]:
    """xtreg, fe leaves analytic weights out of these two. The arguments, (n,), are y, Xb and u."""
    columns = np.column_stack([outcome, index, effects])
    products = _about_mean(columns, np.ones(len(columns)))
    noise = _NO_VARIATION * products[0, 0] + _ROUNDING * np.square(columns).sum(axis=0)
    return {
        "r2_overall": _correlation(products[:2, :2], noise[:2]) ** 2,
        "corr_u_xb": _correlation(products[1:, 1:], noise[1:]),
    }


def effects_test(units: UnitMoments, roles: Roles, rss: float, df: int) -> dict[str, Any]:
    """The Wald test of equal effects: F = [(S_pooled − S_within)/(n − 1)] / (RSS/df).

    Each S is the residual sum of squares of y on X̂, which without instruments is X.
    """
    reduced = units.within
    projection = solve_roles(reduced, roles, True, True).projection
    within = reduced.triangle @ np.hstack([projection, selection(reduced, [roles.outcome])])
    means = units.means[:, reduced.positions([*roles.regressors, roles.outcome])]
    between = triangle(means - np.average(means, axis=0, weights=units.sizes), units.sizes)
    gain = stack(within, between)[-1, -1] ** 2 - stack(within)[-1, -1] ** 2
    return f_entries("f_absorbed", ratio(max(gain, 0), ratio(rss, df)), units.n_units - 1, df)
