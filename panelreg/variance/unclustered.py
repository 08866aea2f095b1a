"""Variances that take rows as independent: classical, and White's with its refinements."""

from dataclasses import replace

import numpy as np

from panelreg.absorb.leverage import effect_leverage
from panelreg.errors import PanelregError
from panelreg.formula.directives import Directive
from panelreg.support.arrays import Floats
from panelreg.variance.conventions import Convention
from panelreg.variance.regression import Regression, Sandwich, extended_bread
from panelreg.variance.scaling import (
    Parameters,
    count_parameters,
    unclustered_df,
    unclustered_factor,
)
from panelreg.variance.variance import Variance, VarianceKind

_FITTED_EXACTLY = 1e-9


def _variance(
    unscaled: Floats,
    factor: float,
    label: str,
    line: str,
    counted: Parameters,
    convention: Convention,
) -> Variance:
    df, df_line = unclustered_df(counted, convention)
    return Variance(
        cov=factor * unscaled,
        label=label,
        df=df,
        explanation=(*counted.explanation, line, df_line),
        scaling={"N": counted.nobs, "K": counted.total, "factor": factor},
    )


def classical(regression: Sandwich, directive: Directive, convention: Convention) -> Variance:
    """V = RSS/(N − K) · (X'WX)⁻¹."""
    counted = count_parameters(regression, convention.levels)
    nobs = counted.nobs
    divisor = counted.df if convention.k_adj else nobs - convention.unadjusted_iid_df
    if convention.effects_adj and not convention.k_adj:
        divisor = counted.df + len(regression.bread)
    inverse = extended_bread(regression.bread, regression.means, nobs).copy()
    if regression.means is not None:
        inverse[-1, :-1] = inverse[:-1, -1]
        inverse[-1, -1] -= regression.means @ inverse[:-1, -1]
    if convention.iid_has_t:
        convention = replace(convention, t_df="conventional")
    line = f"Residual variance = RSS/{divisor:,}, a factor of {nobs / divisor:.8g} on RSS/N"
    return _variance(
        regression.rss / nobs * inverse, nobs / divisor, "iid", line, counted, convention
    )


def white(regression: Sandwich, directive: Directive, convention: Convention) -> Variance:
    """V = N/(N − K) · Q (Σ w²e² x x') Q with Q = (X'WX)⁻¹; `hc0` has no factor."""
    counted = count_parameters(regression, convention.levels)
    scaling = convention
    if directive.name in ("hc0", "hc1"):
        scaling = replace(convention, k_adj=directive.name == "hc1", effects_adj=False)
    factor, text = unclustered_factor(regression, counted, scaling)
    label = f"heteroskedasticity-robust (HC{int(scaling.k_adj)})"
    return _variance(regression.white(), factor, label, f"Factor = {text}", counted, convention)


def leveraged(regression: Regression, directive: Directive, convention: Convention) -> Variance:
    """White's variance with e² over (1 − h) for `hc2`, or (1 − h)² for `hc3`, and no factor.

    h_i = w_i·(x_i'Q x_i + the effects' part). A row that is fitted exactly adds nothing.
    """
    counted = count_parameters(regression, convention.levels)
    power = int(directive.name[-1]) - 1
    line = f"Factor = 1; each squared residual is divided by (1 − h){'²' * (power - 1)}"
    x, weights = regression.x, regression.weights
    leverage = np.einsum("ij,ij->i", x @ regression.bread, x) + effect_leverage(regression.absorber)
    if weights is not None and not regression.sample.has_frequencies:
        if convention.weighted_leverage or regression.absorber.effects:
            leverage *= weights
        else:
            line += "; h = x'(X'WX)⁻¹x omits the row's own weight, as in Stata's regress"
            _require_below_one(leverage, directive)
    free = np.where(leverage < 1 - _FITTED_EXACTLY, 1 - leverage, np.inf)
    cov = regression.row_products(regression.white_amounts / free ** (power / 2))
    label = f"heteroskedasticity-robust ({directive.name.upper()})"
    return _variance(cov, 1.0, label, line, counted, convention)


def _require_below_one(leverage: Floats, directive: Directive) -> None:
    if count := np.count_nonzero(leverage > 1 + _FITTED_EXACTLY):
        raise PanelregError(
            f"{directive.name} is not defined here: by Stata's rule for weights, {count:,} rows "
            "have a leverage above 1. Use convention='sandwich', whose leverage stays within 1."
        )


IID = VarianceKind(classical)
WHITE = VarianceKind(white)
LEVERAGED = VarianceKind(leveraged)
