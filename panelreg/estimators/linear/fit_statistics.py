"""R² and its relatives, for a linear fit."""

import math
from dataclasses import dataclass
from typing import Any

from panelreg.variance.conventions import Convention
from panelreg.variance.regression import Sandwich
from panelreg.variance.scaling import count_effects
from panelreg.variance.variance import Variance

NO_LIKELIHOOD = dict.fromkeys(["loglik", "aic", "bic"], math.nan)


@dataclass(frozen=True)
class SumsOfSquares:
    """Of the outcome, weighted."""

    mean: float
    total: float  # about the mean, or about zero in a model without a constant
    within: float  # net of the effects
    has_constant: bool


def ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else math.nan


def residual_df(regression: Sandwich, variance: Variance, convention: Convention) -> int:
    """Return N less all parameters, nested levels included."""
    rule = convention.rmse_levels
    # reghdfe takes the count that it used for the variance, and adds the nested levels in full.
    nested = variance.nested if rule == "pairwise" else ()
    absorbed = count_effects(regression, rule, nested).total
    absorbed += sum(regression.structure.sizes[position].n_levels for position in nested)
    return regression.nobs - len(regression.bread) - absorbed


def r_squares(regression: Sandwich, sums: SumsOfSquares, rss: float, df: int) -> dict[str, float]:
    """R² = 1 − RSS/TSS, and adjusted 1 − (RSS/df)/(TSS/(N − 1)); overall, and within effects."""
    mean_square = ratio(rss, df)
    stats = {
        "r2": 1 - ratio(rss, sums.total),
        "r2_adj": 1 - ratio(mean_square * (regression.nobs - sums.has_constant), sums.total),
    }
    if regression.structure.sizes:
        stats["r2_within"] = 1 - ratio(rss, sums.within)
        stats["r2_adj_within"] = 1 - ratio(mean_square * (df + len(regression.bread)), sums.within)
    return stats


def fit_statistics(
    regression: Sandwich,
    sums: SumsOfSquares,
    variance: Variance,
    convention: Convention,
    weight_scale: float,
) -> dict[str, Any]:
    """The weights have mean 1; the user's were `weight_scale` times these."""
    rss, df = regression.rss, residual_df(regression, variance, convention)
    squared_error = {
        "df": ratio(rss, df),
        "n": rss / regression.nobs,
        "df as weighted": ratio(rss, df) * weight_scale,
    }
    return {
        **r_squares(regression, sums, rss, df),
        "rmse": math.sqrt(squared_error[convention.rmse]),
        "rss": rss * weight_scale if convention.weights_as_given else rss,
        "df_resid": df,
        "y_mean": sums.mean,
        **likelihood_statistics(
            _gaussian_loglik(regression, convention),
            regression.nobs,
            regression.nobs - df + convention.counts_sigma,
        ),
    }


def _gaussian_loglik(regression: Sandwich, convention: Convention) -> float:
    """ℓ = −N/2·(ln(2π·RSS/N) + 1), with weights of mean 1.

    R's lm adds ½·Σ ln w, and fixest leaves the weights out of RSS.
    """
    nobs, rss, shift = regression.nobs, regression.rss, 0.0
    if convention.weighted_loglik == "unweighted":
        rss = float(regression.likelihood_sums()[0])
    elif convention.weighted_loglik == "with log weights":
        shift = float(regression.likelihood_sums()[1]) / 2
    return shift - nobs / 2 * (math.log(2 * math.pi * rss / nobs) + 1) if rss > 0 else math.nan


def likelihood_statistics(loglik: float, nobs: int, n_parameters: int) -> dict[str, float]:
    """AIC = 2K − 2ℓ and BIC = K·ln(N) − 2ℓ."""
    return {
        "loglik": loglik,
        "aic": 2 * n_parameters - 2 * loglik,
        "bic": n_parameters * math.log(nobs) - 2 * loglik,
    }
