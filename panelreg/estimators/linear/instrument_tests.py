"""Tests of identification, over-identification and endogeneity after 2SLS. It needs no rows.

Each test is that of the last few coefficients of an auxiliary regression, whose columns are
combinations of the reduced ones. Only its robust variance needs rows, and the caller supplies that.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelreg.estimators.linear.fit_statistics import ratio
from panelreg.squares.net_columns import Reduced
from panelreg.squares.roles import Solution, selection
from panelreg.support.arrays import Floats
from panelreg.support.distributions import chi2_p, f_p
from panelreg.variance.conventions import Convention
from panelreg.variance.regression import Sandwich
from panelreg.variance.scaling import count_effects

_FITTED_EXACTLY = 1e-6  # of the length of a combination of endogenous regressors
_ROUNDING = 1e-26  # of the outcome's sum of squares


@dataclass(frozen=True, eq=False)
class Auxiliary:
    """A regression on orthonormal columns, of which the last q are tested."""

    basis: Floats  # (m, k)
    resid: Floats  # (m,)
    tested: Floats  # (q,): their coefficients
    rss: float
    is_score_test: bool = False  # the residual is that of the null, and no factor applies

    @property
    def explained(self) -> float:
        return float(self.tested @ self.tested)


# From an auxiliary regression to its chi-squared statistic and the degrees of freedom of its t.
Tester = Callable[[Auxiliary], tuple[float, float]]


@dataclass(frozen=True, eq=False)
class InstrumentTests:
    first_stages: dict[str, Auxiliary]
    weakest: Auxiliary  # the first stage of the least well instrumented combination
    under_identification: Auxiliary
    over_identification: Auxiliary
    endogeneity: Auxiliary
    n_excluded: int


def plan_tests(reduced: Reduced, solution: Solution) -> InstrumentTests:
    """With p endogenous regressors and L excluded instruments, both net of the exogenous ones,
    rotate each set to its canonical variates. Kleibergen and Paap's rk statistic then tests the
    last L − p + 1 instruments in the last variate's first stage, and Hansen's J is the score test
    of the last L − p in the structural equation."""
    roles, upper = solution.roles, reduced.triangle
    n_exogenous, p, n_excluded = len(roles.exogenous), len(roles.endogenous), len(roles.excluded)
    regressors = _orthonormal(upper, selection(reduced, [*roles.exogenous, *roles.endogenous]))
    instruments = _orthonormal(upper, selection(reduced, [*roles.exogenous, *roles.excluded]))
    endogenous, excluded = regressors[:, n_exogenous:], instruments[:, n_exogenous:]
    left, correlations, right = np.linalg.svd((upper @ excluded).T @ (upper @ endogenous))
    endogenous, excluded = endogenous @ right.T, excluded @ left
    instruments[:, n_exogenous:] = excluded

    errors = endogenous - excluded[:, :p] * correlations
    errors = errors[:, np.linalg.norm(upper @ errors, axis=0) > _FITTED_EXACTLY]
    augmented = _orthonormal(upper, np.hstack([regressors, errors]))
    outcome, *stages = selection(reduced, [roles.outcome, *roles.endogenous]).T
    structural = solution.residual
    if solution.rss <= _ROUNDING * reduced.moments.about_zero @ outcome:
        structural, outcome = np.zeros((2, outcome.size))  # what is left is noise, and no test
    return InstrumentTests(
        first_stages={
            column.name: _regress(upper, stage, instruments, n_excluded)
            for column, stage in zip(roles.endogenous, stages, strict=True)
        },
        weakest=_regress(upper, endogenous[:, -1], instruments, n_excluded - p + 1),
        under_identification=_score_test(upper, endogenous[:, -1], excluded[:, p - 1 :]),
        over_identification=_score_test(upper, structural, excluded[:, p:]),
        endogeneity=_regress(upper, outcome, augmented, errors.shape[1]),
        n_excluded=n_excluded,
    )


def _orthonormal(upper: Floats, combinations: Floats) -> Floats:
    """Gram–Schmidt on combinations (m, k) of the columns whose triangle is `upper`."""
    return combinations @ np.linalg.inv(np.linalg.qr(upper @ combinations, mode="r"))


def _regress(upper: Floats, outcome: Floats, basis: Floats, n_tested: int) -> Auxiliary:
    small = upper @ basis
    coef = small.T @ (upper @ outcome)
    # The basis is orthonormal only to rounding, which an outcome with a large mean magnifies.
    coef += small.T @ (upper @ (outcome - basis @ coef))
    resid = outcome - basis @ coef
    rss = float(np.square(upper @ resid).sum())
    return Auxiliary(basis, resid, coef[coef.size - n_tested :], rss)


def _score_test(upper: Floats, resid: Floats, basis: Floats) -> Auxiliary:
    small = upper @ resid
    return Auxiliary(basis, resid, (upper @ basis).T @ small, float(small @ small), True)


def classical_tester(regression: Sandwich, convention: Convention) -> Tester:
    """Under iid errors a score test is N·R², and a Wald test divides by RSS/(N − K)."""
    nobs, n_absorbed = regression.nobs, count_effects(regression, convention.rmse_levels).total
    of_scores = nobs - n_absorbed if convention.effects_adj else nobs

    def test(auxiliary: Auxiliary) -> tuple[float, float]:
        df = nobs - n_absorbed - auxiliary.basis.shape[1]
        divisor = of_scores if auxiliary.is_score_test else df
        return ratio(auxiliary.explained, ratio(auxiliary.rss, divisor)), df

    return test


def small_sample(convention: Convention) -> Convention:
    """Stata's first stages and F tests have their small-sample factors, even without `small`."""
    if convention.iv_statistics != "stata" or convention.t_df != "normal":
        return convention
    return replace(convention, k_adj=True, G_adj=True, t_df="min", rmse="df")


def f_entries(key: str, wald: float, count: int, df: float) -> dict[str, Any]:
    """Return an F test of `count` restrictions as entries of `Fit.stats`."""
    f = ratio(wald, count)
    return {key: f, f"{key}_p": f_p(f, count, df), f"{key}_df1": count, f"{key}_df2": df}


def _f_test(key: str, auxiliary: Auxiliary, tester: Tester) -> dict[str, Any]:
    wald, df = tester(auxiliary) if auxiliary.tested.size else (math.nan, math.nan)
    return f_entries(key, wald, auxiliary.tested.size, df)


def _chi2_test(key: str, auxiliary: Auxiliary, tester: Tester) -> dict[str, Any]:
    count = auxiliary.tested.size
    statistic = tester(auxiliary)[0] if count else math.nan
    return {key: statistic, f"{key}_p": chi2_p(statistic, count), f"{key}_df": count}


def instrument_statistics(
    tests: InstrumentTests, classical: Tester, robust: Tester | None, convention: Convention
) -> dict[str, Any]:
    """Return the tests as entries of `Fit.stats`. Without `robust`, errors are iid: the rk LM is
    then Anderson's, and the rk Wald F is Cragg and Donald's."""
    tester = robust or classical
    stages = {
        name: _f_test("first_stage_f", stage, tester) for name, stage in tests.first_stages.items()
    }
    each_f = {name: stage["first_stage_f"] for name, stage in stages.items()}
    stats = dict(list(stages.values())[np.argmin(list(each_f.values()))])
    stats["kp_wald_f"] = stats["first_stage_f"]
    if len(stages) > 1:
        stats |= {f"first_stage_f[{name}]": f for name, f in each_f.items()}
        stats["kp_wald_f"] = tester(tests.weakest)[0] / tests.n_excluded
    stats["cragg_donald_f"] = classical(tests.weakest)[0] / tests.n_excluded
    stats |= _chi2_test("kp_lm", tests.under_identification, tester)
    stats |= _chi2_test("sargan", tests.over_identification, classical)
    if robust:
        stats |= _chi2_test("hansen_j", tests.over_identification, robust)
    of_endogeneity = classical if convention.iv_statistics == "fixest" else tester
    return stats | _f_test("wu_hausman", tests.endogeneity, of_endogeneity)
