"""Hausman's test of a consistent estimate against an efficient one, and Mundlak's robust form."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from panelreg.absorb.absorber import Absorber
from panelreg.absorb.effect import Effect
from panelreg.errors import PanelregError, listing, warn
from panelreg.estimators.averages.period_variances import METHOD as FAMA_MACBETH
from panelreg.estimators.linear.auxiliary import plain_sandwich
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.estimators.panel.random_effects import RandomEffectsEstimate
from panelreg.inference.slopes.heterogeneity import hausman_mean_group, is_mean_group
from panelreg.inference.slopes.shared_slopes import shared_slopes
from panelreg.results.assemble import Workings
from panelreg.results.fit import Fit, estimate_of, record_of, workings_of
from panelreg.results.record import Record, standard_errors
from panelreg.results.wald import TestResult, why_singular
from panelreg.squares.triangle import independent_columns, solve, triangle
from panelreg.support.arrays import Floats
from panelreg.support.distributions import chi2_p, wald_statistic
from panelreg.variance.table import compute_variance

_NULL = "the difference in the coefficients is not systematic"
_NO_GAIN = 1e-8  # of the consistent estimate's variance, in some direction


def hausman(a: Fit, b: Fit, sigmamore: bool = False) -> TestResult:
    """Test a consistent fit `a`, such as fixed effects, against an efficient `b`, such as random
    effects: (b_a − b_b)'(V_a − V_b)⁻(b_a − b_b) over their common slopes is chi-squared.

    sigmamore : base both variances on the efficient fit's residual variance

    That needs iid errors. If either fit has clustered or other robust ones, fixed against random
    effects is tested in Mundlak's form under that variance. A mean-group fit may stand for `a`.

    >>> import panelreg as pr
    >>> fe, re = (pr.feols(f"y ~ x1 | {each}", pr.example_data()) for each in ("firm", "re(firm)"))
    >>> pr.hausman(fe, re, sigmamore=True).pvalue < 0.01
    True
    """
    records = record_of(a, "hausman()"), record_of(b, "hausman()")
    if not isinstance(sigmamore, int | np.bool_):
        raise PanelregError(f"sigmamore must be True or False, not {sigmamore!r}.")
    if any(record.method == FAMA_MACBETH for record in records):
        raise PanelregError("hausman() has no form for Fama–MacBeth. See compare_slopes().")
    is_classical = all(record.vcov_label == "iid" for record in records)
    has_mean_group = is_mean_group(a) or is_mean_group(b)
    if sigmamore and (has_mean_group or not is_classical):
        raise PanelregError(
            "sigmamore is for two regressions with iid errors. Leave it out: this form of the "
            "test does not use their residual variances."
        )
    if has_mean_group:
        return hausman_mean_group(a, b)
    if _assumptions(records[0]) > _assumptions(records[1]):
        a, b, records = b, a, records[::-1]
    first, second = records
    shared = shared_slopes(first, second, "hausman")
    notes = (*_sample_note(*records), *_unpaired_note(first, shared))
    if not is_classical:
        return _mundlak(a, b, shared, notes)
    renamed = {theirs: ours for ours, theirs in shared.items()}
    second = replace(second, names=tuple(renamed.get(name, name) for name in second.names))
    if _are_within_and_between(*records):
        if sigmamore:
            raise PanelregError("Neither within nor between is efficient. Leave sigmamore out.")
        second = replace(second, cov=-second.cov)
        notes += ("Within and between estimates are uncorrelated, so their variances are added.",)
    scale = _residual_variance(b) / _residual_variance(a) if sigmamore else 1.0
    return classical_test(first, second, list(shared), scale, notes)


def _are_within_and_between(a: Record, b: Record) -> bool:
    between, other = (a, b) if a.method.startswith("Between") else (b, a)
    if not between.method.startswith("Between"):
        return False
    n_units, n_alone = between.stats["n_groups"], other.dropped_rows.get("singleton", 0)
    absorbs_units = any(n_units - n_alone <= levels <= n_units for levels in other.effects.values())
    return absorbs_units or other.method.startswith("First differences")


def _assumptions(record: Record) -> set[str]:
    """The fit that assumes more is the efficient one, so the usual pairs come in either order."""
    assumes = {
        "exogenous regressors": "2SLS" not in record.method,
        "exogenous effects": record.method.startswith("Random effects"),
    }
    return {name for name, holds in assumes.items() if holds}


def _unpaired_note(consistent: Record, shared: Mapping[str, str]) -> tuple[str, ...]:
    """Only the efficient fit may have further slopes, such as those constant within units."""
    unpaired = [name for name in consistent.slope_names if name not in shared]
    return (f"Not compared, since only one fit has them: {listing(unpaired)}.",) * bool(unpaired)


def _sample_note(a: Record, b: Record) -> tuple[str, ...]:
    """Rows that only an estimator's own transformation loses are no difference in the data."""
    sizes = [
        each.stats["nobs"]
        + sum(each.dropped_rows.get(why, 0) for why in ("singleton", "no previous period"))
        for each in (a, b)
    ]
    counts_units = any(each.stats["nobs"] == each.stats.get("n_groups") for each in (a, b))
    if a.weights != b.weights:
        difference = f"weights ({a.weights or 'none'} and {b.weights or 'none'})"
    elif sizes[0] != sizes[1] and not counts_units:  # as between does under plm
        difference = f"samples ({sizes[0]:,} and {sizes[1]:,} rows)"
    else:
        return ()
    note = f"The fits have different {difference}, which the test does not allow for."
    warn(note)
    return (note,)


def _residual_variance(fit: Fit) -> float:
    workings = workings_of(fit, "sigmamore")
    if not isinstance(estimate := workings.estimate, LinearEstimate):
        raise PanelregError(f"sigmamore needs a residual variance, which {estimate.method} lacks.")
    regression = estimate.regression
    return regression.rss / regression.nobs * workings.variance.scaling["factor"]


def _slopes(record: Record, names: list[str]) -> tuple[Floats, Floats]:
    positions = [record.names.index(name) for name in names]
    return record.coef[positions], record.cov[np.ix_(positions, positions)]


def classical_test(
    a: Record, b: Record, names: list[str], scale: float, notes: tuple[str, ...]
) -> TestResult:
    """Compare the coefficients `names`, with the variance of `a` multiplied by `scale`."""
    (coef_a, cov_a), (coef_b, cov_b) = _slopes(a, names), _slopes(b, names)
    gaps, difference = coef_a - coef_b, scale * cov_a - cov_b
    try:  # against V_a, so that the rank does not depend on the regressors' units
        values, vectors = linalg.eigh(difference, scale * cov_a)
    except (linalg.LinAlgError, ValueError):
        raise PanelregError("The consistent fit's variance is singular: it fits exactly.") from None
    differs = np.abs(values) > _NO_GAIN
    if not (rank := int(differs.sum())):
        raise PanelregError("The two fits have the same variance, so there is nothing to test.")
    statistic = float(np.sum(np.square(vectors[:, differs].T @ gaps) / values[differs]))
    if rank < len(names):
        notes += (f"The variance of the {len(names)} differences has rank {rank}.",)
    if (values[differs] < 0).any():
        notes += (
            "V_a − V_b is not positive definite, so the statistic may not be chi-squared. Give "
            "the consistent fit first, and try sigmamore=True or clustered errors.",
        )
    if statistic < 0:
        warn(f"The Hausman statistic is negative and has no p-value. {notes[-1]}")
    stats = {
        "coef_diff": dict(zip(names, gaps.tolist(), strict=True)),
        "se_diff": dict(zip(names, standard_errors(difference.diagonal()).tolist(), strict=True)),
    }
    return _result("Hausman test", statistic, rank, stats, notes)


def _result(
    name: str, statistic: float, df: int, stats: dict[str, Any], notes: tuple[str, ...]
) -> TestResult:
    pvalue = chi2_p(statistic, df) if statistic >= 0 else math.nan
    stats = {"chi2": statistic, "df": df, "p": pvalue, **stats}
    return TestResult(name, statistic, df, pvalue, "chi2", _NULL, stats, notes)


def _mundlak(a: Fit, b: Fit, shared: Mapping[str, str], notes: tuple[str, ...]) -> TestResult:
    """Add the regressors' deviations from their units' means to the random-effects regression,
    which is to add the means, and test them."""
    fixed, random = (workings_of(each, "The robust Hausman test") for each in (a, b))
    estimate = _require_fixed_and_random(fixed, random)
    regression, in_fixed, in_random = estimate.regression, _own_positions(a), _own_positions(b)
    pairs = {in_random[theirs]: in_fixed[ours] for ours, theirs in shared.items()}
    tested = list(pairs)
    block, added = _with_deviations(estimate, tested)
    upper = triangle(block, None)
    coef, bread = solve(upper[:, :-1], upper[:, -1])
    k, count = estimate.coef.size, sum(position in tested for position in added)
    if not count:
        raise PanelregError("No common regressor varies both within and between units.")
    last = slice(coef.size - count, coef.size)
    _require_same_model(
        fixed, [pairs[each] for each in added[-count:]], coef[added[-count:]] + coef[last]
    )

    augmented = replace(
        regression,
        x=block[:, :-1],
        resid=block @ np.append(-coef, 1),
        bread=bread,
        spreads=regression.spreads[[*range(k), *added]],
    )
    chosen = fixed if random.vcov.name == "iid" else random
    variance = compute_variance(augmented, plain_sandwich(chosen.vcov), chosen.convention)
    statistic = wald_statistic(coef[last], variance.cov[last, last], variance.rank)
    if math.isnan(statistic):
        notes += (f"The test is missing: {why_singular(count, variance.clusters)}.",)
        warn(notes[-1])
    title = f"Hausman test in Mundlak's form; errors {variance.label}"
    return _result(title, statistic, count, {}, notes)


def _own_positions(fit: Fit) -> dict[str, int]:
    """Map each slope that a fit reports to its position in the estimate."""
    record, names = record_of(fit, "hausman()"), estimate_of(fit, "hausman()").names
    return {name: names.index(record.own_names[name]) for name in record.slope_names}


def _require_fixed_and_random(fixed: Workings, random: Workings) -> RandomEffectsEstimate:
    first, second = fixed.estimate, random.estimate
    if first.design.endogenous or second.design.endogenous:
        raise PanelregError(
            "With instruments, hausman() needs iid errors: use with_vcov('iid') on both fits. "
            "For a robust test of 2SLS against OLS, see the 2SLS fit's stats['wu_hausman']."
        )
    if not isinstance(second, RandomEffectsEstimate) or not first.design.model.effects:
        raise PanelregError(
            "With robust errors, hausman() compares fixed effects with re(...), but these fits "
            f"are {first.method} and {second.method}. Use with_vcov('iid') on both fits."
        )
    return second


def _with_deviations(
    estimate: RandomEffectsEstimate, tested: list[int]
) -> tuple[Floats, list[int]]:
    """Return the transformed regressors, the deviations that add to them, and the transformed
    outcome, (n, k + q + 1); and the regressor of each deviation, with the `tested` ones last."""
    block, k = estimate.absorbed_block(), estimate.coef.size
    order = [*(position for position in range(k) if position not in tested), *tested]
    deviations = block.T[order].T
    units = estimate.design.sample.factor(estimate.unit)
    Absorber((Effect("unit", units),), None).absorb(deviations)
    wide = np.vstack([block.T[:k], deviations.T, block.T[k:]]).T
    raw = estimate.moments.within
    negligible = raw.moments.negligible(True)[raw.positions(estimate.columns)]
    # What is left of a deviation is the part of the unit's mean that the transformation kept.
    share = estimate.components.kept_share(estimate.moments.sizes).min()
    limits = np.append(np.zeros(k), share * negligible[order])
    kept = independent_columns(triangle(wide, None)[:, :-1], limits)
    return wide.T[[*kept, 2 * k]].T, [order[position - k] for position in kept[k:]]


def _require_same_model(fixed: Workings, positions: list[int], within: Floats) -> None:
    """The augmented regression holds the within estimates, which must be the other fit's."""
    errors = np.sqrt(np.abs(fixed.variance.cov.diagonal()[positions]))
    if (np.abs(within - fixed.estimate.coef[positions]) > 1e-4 * errors).any():
        raise PanelregError(
            "The fixed-effects fit is not the within estimate of the random-effects model. Give "
            "both the same unit, regressors and rows, and write any other effect as dummies, "
            "such as C(year), in the random-effects fit."
        )
