"""Test statistics, tail areas and intervals. Infinite df mean the normal, or chi-squared."""

import math
import numbers
from typing import Any

import numpy as np
from scipy import special

from panelreg.errors import PanelregError, warn
from panelreg.support.arrays import Floats

_SINGULAR = 1e-14


def t_statistics(estimates: Floats, errors: Floats) -> Floats:
    """An error of zero supports no test, so its t is missing."""
    return estimates / np.where(errors > 0, errors, np.nan)


def two_sided_p(t: Floats | float, df: Floats | float) -> Floats:
    tail = -np.abs(t)
    return 2 * np.where(np.isinf(df), special.ndtr(tail), special.stdtr(df, tail))


def critical_value(alpha: float, df: Floats | float) -> Floats:
    """Return the t that a two-sided test of size `alpha` must exceed."""
    if not isinstance(alpha, numbers.Real) or not 0 < alpha < 1:
        raise PanelregError(f"alpha must lie between 0 and 1 (0.05 gives 95%), not {alpha!r}.")
    if alpha > 0.5:
        warn(
            f"alpha={alpha} gives a {100 * (1 - alpha):g}% interval. For one of {100 * alpha:g}%, "
            f"pass alpha={1 - alpha:g}."
        )
    return -np.where(np.isinf(df), special.ndtri(alpha / 2), special.stdtrit(df, alpha / 2))


def chi2_p(statistic: float, df: float) -> float:
    return float(special.chdtrc(df, statistic))


def f_p(statistic: float, df_top: float, df_bottom: float) -> float:
    if math.isinf(df_bottom):
        return chi2_p(statistic * df_top, df_top)
    return float(special.fdtrc(df_top, df_bottom, statistic))


def inference_table(
    estimates: Floats, errors: Floats, df: Floats | float, alpha: float
) -> dict[str, Floats]:
    t, margin = t_statistics(estimates, errors), critical_value(alpha, df) * errors
    return {
        "estimate": estimates,
        "se": errors,
        "tstat": t,
        "pvalue": two_sided_p(t, df),
        "ci_low": estimates - margin,
        "ci_high": estimates + margin,
    }


def exponentiated(table: Any) -> Any:
    """Turn a table's or a row's b into exp(b), with the error exp(b)·se. Its tests stay."""
    with np.errstate(over="ignore"):
        ratios = {key: np.exp(table[key]) for key in ("estimate", "ci_low", "ci_high")}
    return {**table, **ratios, "se": table["se"] * ratios["estimate"]}


def wald_statistic(gaps: Floats, cov: Floats, rank: int | None = None) -> float:
    """Return d'V⁻¹d for d (q,) and V (q, q); NaN if V is singular or its `rank` is below q."""
    variances = cov.diagonal()
    if not gaps.size or (rank is not None and rank < gaps.size) or not (variances > 0).all():
        return math.nan
    errors = np.sqrt(variances)
    values, vectors = np.linalg.eigh(cov / np.outer(errors, errors))
    if values[0] <= _SINGULAR * values[-1]:
        return math.nan
    return float((np.square(vectors.T @ (gaps / errors)) / values).sum())


STEPS = np.array([1.0, -1.0, 0.5, -0.5])


def derivative(values: Floats, step: Floats | float) -> Floats:
    """Return f′ from f at x + step·STEPS (4, ...), by Richardson's rule: exact to degree four."""
    return (8 * (values[2] - values[3]) - (values[0] - values[1])) / (6 * step)
