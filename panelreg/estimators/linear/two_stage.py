"""Two-stage least squares, with or without absorbed effects."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from panelreg.data.columns import Column
from panelreg.data.design import Design
from panelreg.errors import PanelregError, listing
from panelreg.estimators.estimate import Estimator, Problem
from panelreg.estimators.linear.auxiliary import on_rows, robust_tester
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.estimators.linear.fit_statistics import (
    NO_LIKELIHOOD,
    SumsOfSquares,
    r_squares,
    ratio,
    residual_df,
)
from panelreg.estimators.linear.instrument_tests import (
    Auxiliary,
    InstrumentTests,
    classical_tester,
    f_entries,
    instrument_statistics,
    plan_tests,
    small_sample,
)
from panelreg.estimators.linear.ols import has_constant, least_squares, linear_fields, method_name
from panelreg.formula.directives import Directive
from panelreg.formula.nodes import Name
from panelreg.squares.net_columns import Reduced, Workspace
from panelreg.squares.roles import Roles, Solution, solve_roles
from panelreg.support.arrays import Floats
from panelreg.support.distributions import wald_statistic
from panelreg.support.row_chunks import combine
from panelreg.variance.conventions import Convention
from panelreg.variance.regression import Sandwich
from panelreg.variance.variance import Variance


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstStage(LinearEstimate):
    """An endogenous regressor on all instruments; the excluded ones come last."""

    auxiliary: Auxiliary

    def fitted(self) -> Floats:
        return self.design.block([self.design.outcome])[:, 0] - self.resid

    def variance(self, directive: Directive, convention: Convention) -> Variance:
        return super().variance(directive, small_sample(convention))

    def regression_statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        explained, rss, count = (
            self.auxiliary.explained,
            self.auxiliary.rss,
            self.auxiliary.tested.size,
        )
        last = slice(self.coef.size - count, self.coef.size)
        wald = wald_statistic(self.coef[last], variance.cov[last, last], variance.rank)
        scale, df = 1.0, variance.df
        if variance.reference:
            scale, df = variance.reference(np.eye(self.coef.size)[last])
        stats = super().regression_statistics(variance, small_sample(convention))
        stats |= f_entries("first_stage_f", scale * wald, count, df)
        stats["r2_partial"] = ratio(explained, explained + rss)
        if convention.iv_statistics == "fixest":
            # Its classical F takes K from the variance, which may leave nested effects out.
            df = self.regression.nobs - variance.scaling.get("K", np.nan)
            stats |= f_entries("ivf", ratio(explained, ratio(rss, df)), count, df)
            stats["ivwald"] = wald / count
        return stats


@dataclass(frozen=True, eq=False, kw_only=True)
class ProjectedEstimate(LinearEstimate):
    """An estimate whose scores use the regressors' projections on instruments."""

    workspace: Workspace
    solution: Solution

    @property
    def roles(self) -> Roles:
        return self.solution.roles

    def absorbed_block(self) -> Floats:
        return self.workspace.block(self.roles.columns)


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoStageEstimate(ProjectedEstimate):
    @cached_property
    def tests(self) -> InstrumentTests:
        return plan_tests(self.workspace.reduced, self.solution)

    def variance(self, directive: Directive, convention: Convention) -> Variance:
        """The tests of the instruments depend on the variance, and so come with it."""
        require_no_bias_reduction(directive, "2SLS")
        variance = super().variance(directive, as_xtivreg(convention))
        block = self.workspace.block(self.workspace.columns)
        sandwich_of = partial(on_rows, self.regression, block)
        return with_instrument_tests(
            variance, self.tests, self.regression, sandwich_of, directive, convention
        )

    def regression_statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        own = two_stage_statistics(
            self.regression, self.workspace.reduced, self.solution, self.sums, variance, convention
        )
        return super().regression_statistics(variance, convention) | own

    def member(self, name: str) -> Any:
        if name != "first_stage":
            return super().member(name)
        return {column.name: self._first_stage(column) for column in self.roles.endogenous}

    def _first_stage(self, column: Column) -> FirstStage:
        model = self.design.model
        model = replace(
            model,
            outcome=column.parts[0].variable if _is_plain(column) else Name(column.name),
            regressors=tuple(dict.fromkeys([*model.regressors, *model.instruments])),
            endogenous=(),
            instruments=(),
        )
        design = replace(
            self.design,
            model=model,
            outcome=column,
            regressors=(*self.roles.exogenous, *self.roles.excluded),
            endogenous=(),
            instruments=(),
        )
        fields = vars(replace(least_squares(design, self.workspace), method="First stage"))
        return FirstStage(**fields, auxiliary=self.tests.first_stages[column.name])


def require_no_bias_reduction(directive: Directive, method: str) -> None:
    if directive.name in ("cr2", "cr3"):
        raise PanelregError(
            f"{directive.text} holds for least squares, not for {method}. Use cluster(...) or "
            "bootstrap(...)."
        )


def _is_plain(column: Column) -> bool:
    return len(column.parts) == 1 and not column.parts[0].is_dummy


def as_xtivreg(convention: Convention) -> Convention:
    """Under xtreg's convention, 2SLS is xtivreg, which uses the normal distribution."""
    is_xtreg = convention.panel_statistics == "xtreg" and convention.t_df == "min"
    return replace(convention, t_df="normal") if is_xtreg else convention


def with_instrument_tests(
    variance: Variance,
    tests: InstrumentTests,
    regression: Sandwich,
    sandwich_of: Callable[[Auxiliary], Sandwich],
    directive: Directive,
    convention: Convention,
) -> Variance:
    robust = None
    if directive.name != "iid":
        if "lags" in variance.stats:  # a default may depend on the scores
            options = {**directive.options, "lags": variance.stats["lags"]}
            directive = replace(directive, options=options)
        robust = robust_tester(sandwich_of, directive, convention)
    stats = instrument_statistics(
        tests, classical_tester(regression, convention), robust, convention
    )
    return replace(variance, stats={**variance.stats, **stats})


def two_stage_statistics(
    regression: Sandwich,
    reduced: Reduced,
    solution: Solution,
    sums: SumsOfSquares,
    variance: Variance,
    convention: Convention,
) -> dict[str, Any]:
    """Return the statistics that some programs define in their own way after 2SLS."""
    stats: dict[str, Any] = {} if convention.iv_statistics == "fixest" else dict(NO_LIKELIHOOD)
    if convention.iv_statistics == "fixest":  # its R² rests on Σ w (y − X̂b)²
        fitted = reduced.triangle @ solution.projection @ solution.coef
        rss = float(np.square(reduced.small([solution.roles.outcome])[:, 0] - fitted).sum())
        stats |= r_squares(regression, sums, rss, residual_df(regression, variance, convention))
    if convention.panel_statistics == "xtreg" and regression.means is not None:
        constant = sums.mean - regression.means @ solution.coef  # xtivreg's Wald test takes it in
        stats["chi2"] = wald_statistic(
            np.append(solution.coef, constant), variance.cov, variance.rank
        )
    return stats


def solve_two_stage(
    design: Design, reduced: Reduced, has_constant: bool, has_effects: bool
) -> Solution:
    """Solve the design's 2SLS from its reduced columns alone."""
    roles = Roles.as_written(design)
    solution = solve_roles(reduced, roles, has_constant, has_effects)
    require_endogenous(design, solution)
    return solution


def require_endogenous(design: Design, solution: Solution) -> None:
    if own := [each.name for each in design.endogenous if each in design.instruments]:
        raise PanelregError(
            f"{listing(own)} cannot be both endogenous and an instrument. Write an exogenous "
            "regressor before the first '|'."
        )
    if not solution.roles.endogenous:
        lost = (f"{each.name} ({solution.dropped[each.name]})" for each in design.endogenous)
        raise PanelregError(
            f"No endogenous regressor is left to instrument, after dropping {listing(lost)}. It "
            "must vary beyond the other regressors and the effects."
        )


def projected_fields(design: Design, workspace: Workspace, solution: Solution) -> dict[str, Any]:
    """Return the fields of a `ProjectedEstimate`, but for its method."""
    combinations = np.column_stack([solution.projection, solution.residual])
    combined = combine(workspace.block(workspace.columns), combinations)
    regressors, coef, bread = solution.roles.regressors, solution.coef, solution.bread
    fields = linear_fields(
        design, workspace, regressors, coef, bread, combined[:, :-1], combined[:, -1]
    )
    return fields | {
        "workspace": workspace,
        "solution": solution,
        "dropped_columns": solution.dropped,
    }


def two_stage(design: Design, workspace: Workspace) -> TwoStageEstimate:
    has_effects = bool(workspace.absorber.effects)
    solution = solve_two_stage(
        design, workspace.reduced, has_constant(design, workspace), has_effects
    )
    method = method_name("2SLS", has_effects)
    return TwoStageEstimate(method=method, **projected_fields(design, workspace, solution))


def _estimate(problem: Problem) -> TwoStageEstimate:
    return two_stage(problem.design, problem.workspace)


TWO_STAGE = Estimator(_estimate, takes_instruments=True)
