"""The variances of u_i and e_it in y_it = x_it'b + u_i + e_it, by Swamy and Arora's method."""

from dataclasses import dataclass

import numpy as np

from panelreg.errors import PanelregError
from panelreg.squares.net_columns import Reduced
from panelreg.squares.roles import Roles, Solution, solve_roles
from panelreg.squares.triangle import stack
from panelreg.squares.unit_moments import UnitMoments
from panelreg.support.arrays import Floats

_FITTED_EXACTLY = 1e-24  # of the outcome's sum of squares


@dataclass(frozen=True)
class Components:
    error: float  # σe²
    unit_estimate: float  # σu², which may be negative

    @property
    def unit(self) -> float:
        return max(self.unit_estimate, 0.0)

    def kept_share(self, sizes: Floats) -> Floats:
        """Return 1 − θ_i = σe/√(T_i·σu² + σe²), the share of its mean that a unit keeps."""
        return np.sqrt(self.error / (sizes * self.unit + self.error))


def variance_components(units: UnitMoments, roles: Roles, rule: str) -> Components:
    """σe² = RSS_w/(N − n − k), from the within regression with its k slopes. With the residuals
    u_i and rank K of the regression on the means,

        xtreg           σu² = Σ u_i²/(n − K) − σe²·mean(1/T_i)
        xtivreg, plm    σu² = [Σ T_i u_i² − (n − K)σe²] / [N − tr((X̄'TX̄)⁻¹X̄'T²X̄)]

    plm weights that regression by T_i. xtivreg's k counts constant regressors too. `rule` is
    "stata", "plm", or "nosa": Baltagi and Chang's form of xtivreg's, with k, K and the trace 0.
    """
    n_rows, n_units = units.masses.sum(), units.n_units
    is_xtivreg = rule == "stata" and bool(roles.endogenous)
    within = _solve(units.within, roles, "within units", has_effects=True)
    slopes = roles.regressors if is_xtivreg else within.roles.regressors
    df_within = n_rows - n_units - sum(bool(column.parts) for column in slopes)
    weights = units.masses if rule == "plm" else units.copies
    between = _solve(units.between(weights), roles, "between units", has_effects=False)
    df_between = n_units - between.coef.size
    _require_variation(units, within, df_within, df_between)

    squares = units.masses @ np.square(units.means @ between.residual)
    if rule == "nosa":
        error = within.rss / (n_rows - n_units)
        return Components(error, float((squares - n_units * error) / n_rows))
    error = within.rss / df_within
    if rule == "stata" and not is_xtivreg:
        harmonic = units.copies @ (1 / units.sizes) / n_units
        return Components(error, between.rss / df_between - error * harmonic)
    positions = units.within.positions(between.roles.regressors)
    once, twice = (
        units.between(each).triangle[:, positions]
        for each in (units.masses, units.masses * units.sizes)
    )
    # From the triangles, since cross-products lose the digits of columns such as year and year².
    trace = np.square(np.linalg.solve(stack(once).T, twice.T)).sum()
    return Components(error, float((squares - df_between * error) / (n_rows - trace)))


def _solve(reduced: Reduced, roles: Roles, where: str, has_effects: bool) -> Solution:
    has_constant = has_effects or any(not column.parts for column in roles.regressors)
    try:
        return solve_roles(reduced, roles, has_constant, has_effects)
    except PanelregError as error:
        raise PanelregError(
            f"Random effects take their variance components from 2SLS {where}, which fails. {error}"
        ) from None


def _require_variation(
    units: UnitMoments, within: Solution, df_within: float, df_between: int
) -> None:
    n_rows, n_units = int(units.masses.sum()), units.n_units
    if df_within <= 0:
        raise PanelregError(
            f"Random effects need repeated rows of a unit, but {n_rows:,} rows of {n_units:,} "
            "units leave no degrees of freedom within units. Use a coarser unit, or plain OLS."
        )
    if df_between <= 0:
        raise PanelregError(
            f"Random effects need more units than coefficients, but there are {n_units:,} units, "
            "whose means the regressors fit exactly. Use fewer regressors, or fixed effects."
        )
    (position,) = units.within.positions([within.roles.outcome])
    if within.rss <= _FITTED_EXACTLY * units.within.moments.about_zero[position]:
        raise PanelregError(
            f"Nothing of {within.roles.outcome.name!r} is left unexplained within units, so "
            "sigma_e is zero and random effects are not defined. Use between() for an outcome "
            "that is constant in each unit."
        )
