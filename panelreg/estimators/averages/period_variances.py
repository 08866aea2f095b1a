"""Variances of a mean of period coefficients: plain, Newey–West, and adjusted for an AR(1)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from panelreg.data.panel import PanelIndex
from panelreg.errors import PanelregError
from panelreg.estimators.averages.average import unsuitable
from panelreg.formula.directives import Directive
from panelreg.support.arrays import Floats, Ints
from panelreg.variance.bartlett import bartlett_sum, has_lagged_pair, two_ninths_lags
from panelreg.variance.conventions import Convention
from panelreg.variance.lags import MOST_LAGS, lag_label, lag_notes
from panelreg.variance.variance import Variance

METHOD = "Fama–MacBeth"
_FEWEST_PAIRS = 3  # two points always correlate perfectly


def period_variance(
    coefs: Floats,
    names: Sequence[str],
    index: Callable[[], PanelIndex],
    directive: Directive,
    convention: Convention,
) -> Variance:
    """Return the variance of the mean of `coefs` (T, k), in any order of the periods.

    V = Σ d_t d_t' / (T(T − 1)), where d_t = b_t − mean, before any adjustment. `index()` is called
    only if the variance has lags; its `clock` (T,) gives each period's time in steps.
    """
    count, deviations = len(coefs), coefs - coefs.mean(axis=0)
    is_normal = convention.t_df == "normal"
    if directive.name == "iid":
        total = Variance(cov=deviations.T @ deviations, label=METHOD, df=count - 1)
        is_normal = is_normal or convention.period_mean_df == "normal"
    elif directive.name == "nw":
        total = _newey_west(deviations, index(), directive)
    elif directive.name == "ar1":
        total = _adjusted(deviations, index().clock, names, directive.flag("finite"))
    else:
        remedy = "Leave it out, or use nw(lags), ar1 or ar1(finite=True)."
        raise unsuitable(directive, METHOD, "period", remedy)
    lines = (
        f"T = {count:,} periods; V = Σ (b_t − b)(b_t − b)' / (T(T − 1))",
        *total.explanation,
        "Tests use the normal distribution" if is_normal else f"df of t = T − 1 = {count - 1:,}",
    )
    return replace(
        total,
        cov=total.cov / (count * (count - 1)),
        df=math.inf if is_normal else total.df,
        rank=count - 1,
        explanation=lines,
        scaling={"N": count, "K": 1, "factor": count / (count - 1)},
    )


def _newey_west(deviations: Floats, index: PanelIndex, directive: Directive) -> Variance:
    """Return Σ_s Σ_t max(0, 1 − |t − s|/(L + 1)) d_t d_s', not yet divided."""
    count = len(deviations)
    lags = directive.whole("lags", two_ninths_lags(count))
    if lags > MOST_LAGS:
        raise PanelregError(f"{directive.text} has too many lags; the limit is {MOST_LAGS:,}.")
    default = "" if "lags" in directive.options else ", by default ⌊4·(T/100)^(2/9)⌋"
    return Variance(
        cov=bartlett_sum(deviations, index.clock, lags),
        label=lag_label(f"{METHOD}, Newey–West", lags),
        df=count - 1,
        explanation=(f"L = {lags:,}{default}; lag j adds its products times 1 − j/(L + 1)",),
        notes=lag_notes(index, lags, has_lagged_pair(index.clock, lags), is_one_series=True),
        stats={"lags": lags},
    )


def _adjusted(deviations: Floats, times: Ints, names: Sequence[str], finite: bool) -> Variance:
    """Return Σ d_t d_t', with each coefficient scaled for its autocorrelation."""
    order = np.argsort(times)
    theta, factors = _ar1_factors(deviations[order], times[order], finite)
    scaled = deviations * np.sqrt(factors)
    return Variance(
        cov=scaled.T @ scaled,
        label=f"{METHOD}, adjusted for an AR(1) ({'finite' if finite else 'infinite'} series)",
        df=len(deviations) - 1,
        explanation=tuple(
            f"{name}: autocorrelation {value:.4f}, so the variance is multiplied by {factor:.4f}"
            for name, value, factor in zip(names, theta, factors, strict=True)
        ),
        stats={f"theta_{name}": value for name, value in zip(names, theta, strict=True)},
    )


def _ar1_factors(deviations: Floats, times: Ints, finite: bool) -> tuple[Floats, Floats]:
    """Return θ, the correlation of consecutive periods' coefficients, and each variance's factor.

    That is (1 + θ)/(1 − θ), or for a finite series 1 + (2/T) Σ_{s<t} θ^(t − s), which without gaps
    is 1 + 2 Σ_j (1 − j/T) θ^j. Both are (k,).
    """
    steps = np.diff(times)
    if (n_pairs := np.count_nonzero(steps == 1)) < _FEWEST_PAIRS:
        raise PanelregError(
            f"vcov(ar1) needs at least {_FEWEST_PAIRS} pairs of consecutive periods, but there "
            f"are {n_pairs}. If the periods are consecutive in your sense, write ar1(gaps='close')."
        )
    earlier, later = (
        side - side.mean(axis=0)
        for side in (deviations[:-1][steps == 1], deviations[1:][steps == 1])
    )
    lengths = np.linalg.norm(earlier, axis=0) * np.linalg.norm(later, axis=0)
    theta = np.clip((earlier * later).sum(axis=0) / np.where(lengths > 0, lengths, 1), -1, 1)
    if not finite:
        if (theta > 1 - 1e-12).any():
            raise PanelregError(
                "A coefficient's autocorrelation is 1, so vcov(ar1) is infinite. Use "
                "ar1(finite=True) or nw(lags)."
            )
        return theta, (1 + theta) / (1 - theta)
    with_earlier, total = np.zeros_like(theta), np.zeros_like(theta)
    for step in steps:
        with_earlier = theta**step * (1 + with_earlier)
        total += with_earlier
    return theta, np.maximum(1 + 2 * total / times.size, 0)
