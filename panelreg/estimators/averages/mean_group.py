"""Mean group and common correlated effects: a regression for each unit, and their mean."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelreg.data.design import Design, match_levels
from panelreg.data.expressions import Evaluator
from panelreg.data.factor import MISSING
from panelreg.errors import PanelregError
from panelreg.estimators.averages.average import (
    GroupAverage,
    announce,
    average_groups,
    plain_variance,
    unsuitable,
    without_intercept,
)
from panelreg.estimators.averages.first_step import GroupFits
from panelreg.estimators.averages.robust_mean import robust_means
from panelreg.estimators.averages.second_step import Tally, Wording
from panelreg.estimators.averages.unit_columns import (
    TREND,
    UnitColumns,
    further_effects,
    time_of,
    trend_column,
    trend_values,
    unit_columns,
)
from panelreg.estimators.estimate import Estimator, Problem, other_estimates_error
from panelreg.formula.directives import Directive, Signature
from panelreg.formula.model import INTERCEPT
from panelreg.squares.batched import solve_groups
from panelreg.squares.net_columns import Workspace
from panelreg.support.arrays import Floats
from panelreg.variance.conventions import Convention
from panelreg.variance.variance import Variance

UNITS = Wording("unit", "too few periods")
METHODS = {"mg": "Mean group", "cce": "CCE mean group"}


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanGroup(GroupAverage):
    source: Design  # before any unit was left out
    directive: Directive
    convention: Convention
    solver: str
    robust_cov: Floats | None = None

    @property
    def slope_names(self) -> tuple[str, ...]:
        return tuple(column.name for column in without_intercept(self.design.regressors))

    def problem(self) -> Problem:
        """Pose the problem again; its columns are not kept, since few callers need them."""
        return unit_problem(self.source, self.directive, self.convention, self.solver)

    def variance(self, directive: Directive, convention: Convention) -> Variance:
        self._require_same_trend(convention)
        variance = unit_variance(self.tally, directive)
        if self.robust_cov is None:
            return variance
        line = "Each mean is Huber's and then the biweight; V is that of its pseudo-values"
        lines = (f"N = {self.tally.count:,} units", line, variance.explanation[-1])
        return replace(variance, cov=self.robust_cov, label="robust mean", explanation=lines)

    def _require_same_trend(self, convention: Convention) -> None:
        if convention.differences == self.convention.differences:
            return
        own, other = (
            trend_values(self.source.sample, self.directive, each).get(TREND, np.zeros(0))
            for each in (self.convention, convention)
        )
        if not np.array_equal(own, other):
            raise other_estimates_error(convention, "numbers the trend in another way")

    def statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        return unit_statistics(self.tally)

    def member(self, name: str) -> Any:
        if name in ("unit_coefs", "unit_se"):
            return self.fits.frame(self.fits.coefs if name == "unit_coefs" else self.fits.errors)
        return super().member(name)

    def predict(self, new: Evaluator) -> Floats:
        if further_effects(self.design, self.identifier) or any(
            effect.slopes for effect in self.design.model.effects
        ):
            raise self.lacks("predictions for new data when further effects are absorbed")
        regressors = without_intercept(self.design.regressors)
        values = dict(
            zip(self.slope_names, self.design.new_block(regressors, new).T, strict=True),
            **{INTERCEPT: np.ones(new.data.n_rows)},
        )
        if set(self.names) - values.keys():
            values |= self._by_period(new)
        return self.own_predictions(new, np.column_stack([values[name] for name in self.names]))

    def _by_period(self, new: Evaluator) -> dict[str, Floats]:
        """Return the fit's period means and trend on other rows; NaN for an unseen period."""
        nuisance = unit_columns(self.problem()).nuisance
        if TREND in nuisance and self.convention.differences == "by row":
            raise self.lacks("predictions for new data when its trend counts each unit's rows")
        time = time_of(self.source.sample, self.directive) or ()
        periods = self.source.sample.factor(time)
        found = match_levels(new.data.factor(time), periods.labels)
        row = periods.by_level()
        return {
            name: np.where(found < 0, np.nan, values[row[found]])
            for name, values in nuisance.items()
        }


def unit_variance(tally: Tally, directive: Directive) -> Variance:
    if directive.name != "iid":
        remedy = "They already allow for any heteroskedasticity or correlation within a unit, so "
        raise unsuitable(directive, "mean group", "unit", remedy + "leave the variance out.")
    lines = (
        f"N = {tally.count:,} units; V = Σ (b_i − b)(b_i − b)' / (N(N − 1))",
        "Tests use the normal distribution",
    )
    return Variance(
        cov=tally.cov,
        label="mean group",
        df=math.inf,
        rank=tally.count - 1,
        explanation=lines,
        scaling={"N": tally.count, "K": 1, "factor": tally.count / (tally.count - 1)},
    )


def unit_statistics(tally: Tally) -> dict[str, Any]:
    sums = tally.sums
    return {
        **tally.statistics(),
        "t_min": tally.smallest,
        "t_avg": sums["nobs"] / tally.count,
        "t_max": tally.largest,
        "rss": sums["rss"],
        "rmse": math.sqrt(sums["rss"] / sums["df_resid"]),
    }


def solve_units(problem: Problem) -> tuple[GroupFits, Floats]:
    """Regress within each unit, however few are usable; also return the residuals (n,)."""
    return solve_columns(unit_columns(problem), problem)


def solve_columns(columns: UnitColumns, problem: Problem) -> tuple[GroupFits, Floats]:
    """The slopes come last, so that the corner of each triangle holds them net of the rest."""
    identifier = problem.directive.columns["unit"]
    units = problem.design.sample.factor(identifier)
    least = problem.directive.whole("min_periods", 1, least=1)
    constant = [INTERCEPT] * columns.has_constant
    names = (*constant, *columns.nuisance, *columns.slopes)
    first_slope = len(names) - len(columns.slopes)
    reported = list(range(first_slope, len(names)))
    if columns.shows_nuisance:
        reported = [*range(len(constant)), *reported, *range(len(constant), first_slope)]
    if not reported:
        raise PanelregError(
            f"{problem.directive.text} has no coefficient to average. Add a regressor."
        )
    solutions, resid = solve_groups(
        [*columns.nuisance.values(), *columns.slopes.values(), columns.outcome],
        units.codes,
        units.counts,
        constant=columns.has_constant,
        negligible=columns.negligible,
    )
    spare = units.counts - len(names) - columns.n_absorbed
    fits = GroupFits(
        labels=units.labels.set_names(list(identifier)),
        names=names,
        reported=tuple(reported),
        solutions=solutions,
        sizes=units.counts,
        df_resid=spare,
        is_short=(spare < 1) | (units.counts < least),
        has_constant=columns.has_constant,
        dropped_columns=columns.dropped,
        is_flat=columns.is_flat,
    )
    return fits, resid


def unit_problem(
    design: Design, directive: Directive, convention: Convention, solver: str
) -> Problem:
    return Problem(design, directive, convention, Workspace.of(design, solver))


def mean_group(problem: Problem) -> MeanGroup:
    """Estimate without a warning; the notes say what was left out."""
    problem, directive = _with_times(problem), problem.directive
    robust = directive.flag("robust")
    fields = average_groups(problem, solve_units, directive.columns["unit"], UNITS)
    fits: GroupFits = fields["fits"]
    if fits.is_flat is not None and (n_flat := np.count_nonzero(fits.usable(fits.is_flat))):
        fields["notes"] += (
            f"In {n_flat:,} of the units a regressor is constant. They are kept among the "
            f"{fields['tally'].count:,} that are averaged, though such a slope is no response of "
            "their own: it rests on the absorbed effects alone, and can be wild. Use subset= to "
            "leave those units out.",
        )
    if robust:
        fields["coef"], fields["robust_cov"] = robust_means(fits.coefs, fits.reported_names)
    return MeanGroup(
        method=METHODS[directive.name] + ", outlier-robust" * robust,
        source=fields["design"].on(problem.design.sample),
        directive=directive,
        convention=problem.convention,
        solver=problem.workspace.absorber.method,
        **fields,
    )


def _with_times(problem: Problem) -> Problem:
    """Drop the rows that a trend cannot place in time."""
    sample = problem.design.sample
    time = trend_column(sample, problem.directive)
    if time is None or not (periods := sample.data.factor((time,))).has_missing:
        return problem
    timed = sample.without(sample.pick(periods.codes) == MISSING, "missing")
    if not timed.n_rows:
        raise PanelregError(f"The sample is empty: {time!r}, the trend's time, is always missing.")
    solver = problem.workspace.absorber.method
    return unit_problem(problem.design.on(timed), problem.directive, problem.convention, solver)


def _estimate(problem: Problem) -> MeanGroup:
    estimate = mean_group(problem)
    announce(estimate)
    return estimate


_SIGNATURE = Signature(("unit", "time", "min_periods", TREND, "robust"), ("unit", "time"), 1)
MEAN_GROUP = Estimator(
    _estimate, _SIGNATURE, default_vcov=plain_variance, drops_singletons=False, takes_weights=False
)
COMMON_CORRELATED_EFFECTS = replace(MEAN_GROUP, signature=replace(_SIGNATURE, required=2))
