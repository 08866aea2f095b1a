"""Fama–MacBeth: a regression in each period, and the plain mean of their coefficients."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from panelreg.absorb.absorber import Absorber
from panelreg.data.columns import Column
from panelreg.data.expressions import Evaluator
from panelreg.data.factor import Factor, cross
from panelreg.data.panel import Panel, PanelIndex
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError
from panelreg.estimators.averages.average import (
    GroupAverage,
    announce,
    average_groups,
    plain_variance,
    without_intercept,
)
from panelreg.estimators.averages.first_step import (
    GroupFits,
    column_values,
    net_of_effects,
    parameters_by_group,
)
from panelreg.estimators.averages.period_variances import METHOD, period_variance
from panelreg.estimators.averages.second_step import Tally, Wording
from panelreg.estimators.estimate import Estimator, Problem
from panelreg.formula.directives import Directive, Signature
from panelreg.formula.model import Identifier
from panelreg.squares.batched import solve_groups
from panelreg.support.arrays import Floats
from panelreg.variance.conventions import Convention
from panelreg.variance.lags import ranked_index
from panelreg.variance.variance import Variance, VarianceKind

PERIODS = Wording("period", "too few rows")


@dataclass(frozen=True, eq=False, kw_only=True)
class FamaMacBeth(GroupAverage):
    def variance(self, directive: Directive, convention: Convention) -> Variance:
        index = partial(period_index, self.design.sample, self.identifier, directive, convention)
        return period_variance(self.fits.coefs, self.names, index, directive, convention)

    def statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        return period_statistics(self.tally)

    def member(self, name: str) -> Any:
        return self.fits.frame(self.fits.coefs) if name == "period_coefs" else super().member(name)

    def predict(self, new: Evaluator) -> Floats:
        if self.design.model.effects:
            raise self.lacks("predictions for new data when effects are absorbed in each period")
        return self.own_predictions(new, self.design.new_block(self.design.regressors, new))


def period_index(
    sample: Sample, time: Identifier, directive: Directive, convention: Convention
) -> PanelIndex:
    if len(time) > 1:
        raise PanelregError(
            f"{directive.text} needs the periods in order, which crossed columns do not give. "
            "Make one column of dates or consecutive numbers, and name it in fm(...)."
        )
    if directive.choice("gaps", ("keep", "close"), convention.nw.gaps) == "close":
        return ranked_index(sample, Panel(None, time[0]))
    return sample.panel_index(directive.text, Panel(None, time[0]))


def exact_fits(tally: Tally) -> tuple[str, ...]:
    """Return a note on periods with no more rows than coefficients, if there are any."""
    if not (exact := int(tally.sums["exact"])):
        return ()
    return (
        f"In {exact:,} of the periods the fit is exact, with no more rows than coefficients; "
        "min_rows= in fm(...) leaves such periods out.",
    )


def period_statistics(tally: Tally) -> dict[str, Any]:
    return {
        **tally.statistics(),
        "n_periods": tally.count,
        "n_periods_dropped": tally.n_dropped,
        "r2_avg": tally.average("r2"),
        "r2_adj_avg": tally.average("r2_adj"),
    }


def solve_periods(problem: Problem) -> tuple[GroupFits, Floats]:
    """Regress within each period, however few are usable; also return the residuals (n,)."""
    design, sample = problem.design, problem.design.sample
    identifier = problem.directive.columns["time"]
    periods = sample.factor(identifier)
    absorber = _within_periods(problem.workspace.absorber, periods)
    constant = Column() in design.regressors and not absorber.effects
    regressors = without_intercept(design.regressors) if constant else design.regressors
    columns, negligible = [*regressors, design.outcome], None
    if absorber.effects:
        values, before, negligible = net_of_effects(design, columns, absorber, periods)
    else:
        values = column_values(design, columns)
    solutions, resid = solve_groups(
        values,
        periods.codes,
        periods.counts,
        constant=constant,
        weights=sample.weights,
        negligible=None if negligible is None else negligible[:, :-1],
    )
    if absorber.effects:
        total = before.about_mean if design.model.has_constant else before.about_zero
        solutions = replace(solutions, tss=total[:, -1])
    sizes = periods.counts
    if sample.frequencies is not None:
        sizes = np.bincount(periods.codes, sample.frequencies).astype(np.int64)
    spare = sizes - len(design.regressors) - parameters_by_group(absorber.first, periods)
    fits = GroupFits(
        labels=periods.labels.set_names(list(identifier)),
        names=tuple(column.name for column in design.regressors),
        reported=tuple(range(len(design.regressors))),
        solutions=solutions,
        sizes=sizes,
        df_resid=np.full(spare.size, np.nan) if absorber.others else spare,
        is_short=(spare < 0) | (sizes < problem.directive.whole("min_rows", 1, least=1)),
        has_constant=design.model.has_constant,
    )
    return fits, resid


def _within_periods(absorber: Absorber, periods: Factor) -> Absorber:
    """Give each period its own copy of every effect."""
    effects = (replace(each, factor=cross(periods, each.factor)) for each in absorber.effects)
    return Absorber(tuple(effects), absorber.weights, absorber.method)


def _estimate(problem: Problem) -> FamaMacBeth:
    directive = problem.directive
    if not problem.design.regressors:
        raise PanelregError(f"{directive.text} has no coefficient to average. Add a regressor.")
    fields = average_groups(problem, solve_periods, directive.columns["time"], PERIODS)
    fields["notes"] += exact_fits(fields["tally"])
    estimate = FamaMacBeth(method=METHOD, **fields)
    announce(estimate)
    return estimate


FAMA_MACBETH = Estimator(
    _estimate,
    Signature(("time", "min_rows"), columns=("time",), required=1),
    own_variances={
        "nw": VarianceKind(FamaMacBeth.variance, Signature(("lags", "gaps"))),
        "ar1": VarianceKind(FamaMacBeth.variance, Signature(("finite", "gaps"))),
    },
    default_vcov=plain_variance,
    drops_singletons=False,
)
