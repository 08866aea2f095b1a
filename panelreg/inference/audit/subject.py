"""The coefficient under audit, as a regression that every check can work on."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from panelreg.api.feols import feols
from panelreg.data.columns import Column
from panelreg.data.factor import Factor
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError
from panelreg.estimators.averages.mean_group import MeanGroup
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.estimators.linear.ols import OLS, least_squares
from panelreg.formula.directives import Directive
from panelreg.formula.model import INTERCEPT, EffectTerm, Identifier, Model, identifier_name
from panelreg.inference.audit.findings import Alternative
from panelreg.inference.dependence.levels import WHITE, Level, comparable, outermost
from panelreg.results.assemble import Workings
from panelreg.results.fit import Fit, new_fit, record_of, workings_of
from panelreg.results.record import standard_errors
from panelreg.squares.net_columns import Workspace
from panelreg.support.arrays import Floats
from panelreg.variance.conventions import Convention
from panelreg.variance.regression import Regression
from panelreg.variance.table import cluster_by
from panelreg.variance.variance import Variance


@dataclass(frozen=True, eq=False)
class Subject:
    fit: Fit  # the user's
    name: str
    fitted: Alternative
    workings: Workings  # of the regression: the fit's own, or one that stands in for it
    position: int
    unit: Identifier | None
    time: Identifier | None
    alpha: float
    seed: int
    stand_in: str = ""  # says what the regression is, if it is not the fit
    levels: Sequence[Level] = ()
    paths_time: Identifier | None = None  # the time, or a level that acts as it for a law

    @property
    def estimate(self) -> LinearEstimate:
        assert isinstance(self.workings.estimate, LinearEstimate)
        return self.workings.estimate

    @property
    def regression(self) -> Regression:
        return self.estimate.regression

    @property
    def sample(self) -> Sample:
        return self.regression.sample

    @property
    def coef(self) -> float:
        return float(self.estimate.coef[self.position])

    @cached_property
    def convention(self) -> Convention:
        """The fit's, but with small-sample factors and t tests."""
        return replace(comparable(self.workings.convention, self.estimate), t_df="min")

    @cached_property
    def weights(self) -> Floats:
        weights = self.regression.weights
        return np.ones(self.regression.resid.size) if weights is None else weights

    @cached_property
    def net(self) -> Floats:
        """The regressor net of the effects and the other regressors: (n,)."""
        column = self.regression.bread[:, self.position]
        return np.asarray(self.regression.x @ column / column[self.position])

    @cached_property
    def influence(self) -> Floats:
        """Each row's share of the estimation error: (n,)."""
        scale = self.regression.bread[self.position, self.position]
        return self.weights * self.net * self.regression.resid * scale

    @cached_property
    def clusters(self) -> list[Level]:
        """The clusters that the data call for."""
        return outermost(self.levels, self.sample)

    @cached_property
    def called_for(self) -> Alternative:
        """The estimate with the error that the data call for."""
        identifiers = [each.identifier for each in self.clusters]
        return self.under(cluster_by(*identifiers) if identifiers else WHITE)

    def under(self, directive: Directive) -> Alternative:
        variance = self.estimate.variance(directive, self.convention)
        label = "White's errors" if directive is WHITE else variance.label
        return self.with_variance(label[0].upper() + label[1:], variance)

    def with_variance(self, label: str, variance: Variance) -> Alternative:
        se = float(standard_errors(variance.cov.diagonal())[self.position])
        df = variance.df if variance.df_by_coef is None else variance.df_by_coef[self.position]
        return Alternative.from_t(label, self.coef, se, df, self.alpha)

    def clustered_fit(self, identifier: Identifier) -> Fit:
        directive = cluster_by(identifier)
        variance = self.estimate.variance(directive, self.convention)
        workings = replace(self.workings, vcov=directive, variance=variance, style=None)
        return new_fit(replace(workings, convention=self.convention))

    def independent_groups(self) -> tuple[Identifier, Factor]:
        """Return the coarsest clusters that hold whole units, or else the units."""
        assert self.unit
        units, found = self.sample.factor(self.unit), self.unit
        for level in self.clusters:
            if units.is_nested_in(self.sample.factor(level.identifier)):
                found = level.identifier
        return found, self.sample.factor(found)

    def panel_factors(self, *needs: str) -> list[Factor]:
        """Return the "unit" or the "time"; refuse if they are unknown, or the rows are no panel."""
        estimate = self.estimate
        if estimate.design.endogenous or self.workings.directive.name == "between":
            raise PanelregError(
                f"It covers least squares on a panel's rows, not {estimate.method}."
            )
        if lacking := [each for each in needs if getattr(self, each) is None]:
            asked = " and ".join(f"{each}=" for each in lacking)
            raise PanelregError(
                f"It needs the {' and the '.join(lacking)}: pass {asked}, or give feols panel=."
            )
        return [self.sample.factor(getattr(self, each)) for each in needs]


def regression_behind(
    fit: Fit, name: str, levels: Sequence[Identifier]
) -> tuple[Workings, int, str]:
    """Return a regression with the coefficient's position; and what it is, if not the fit."""
    workings, own = workings_of(fit, "audit()"), record_of(fit, "audit()").own_names[name]
    estimate = workings.estimate
    if isinstance(estimate, LinearEstimate):
        return workings, estimate.names.index(own), ""
    if isinstance(estimate, MeanGroup):
        what = f"the plain mean of the slopes by {identifier_name(estimate.identifier)}"
        return _mean_of_slopes(estimate, own, levels), 0, what
    if workings.directive.name != "fm":
        raise PanelregError(
            f"audit() covers least squares, not {estimate.method}. Audit the linear model with "
            "the same effects."
        )
    model, period = estimate.design.model, workings.directive.identifiers[0]
    if own == INTERCEPT:
        return with_period_effects(workings, model, None), 0, "least squares"
    effects = tuple(
        replace(each, identifier=tuple(dict.fromkeys((*each.identifier, *period))))
        for each in model.effects
    )
    pooled = with_period_effects(workings, replace(model, effects=effects), period)
    what = f"least squares with {identifier_name(period)} effects"
    return pooled, pooled.estimate.names.index(own), what


def with_period_effects(workings: Workings, model: Model, period: Identifier | None) -> Workings:
    """Fit `model` by least squares on the same rows and columns, absorbing `period` as well."""
    design = replace(workings.estimate.design, model=model)
    if period:
        design = replace(
            design,
            model=replace(model, effects=(*model.effects, EffectTerm(period))),
            regressors=tuple(each for each in design.regressors if each != Column()),
        )
    pooled = least_squares(design, Workspace.of(design, "auto"))
    return replace(
        workings,
        estimate=pooled,
        estimator=OLS,
        directive=Directive("", ""),
        vcov=WHITE,
        variance=pooled.variance(WHITE, workings.convention),
        style=None,
    )


def _mean_of_slopes(estimate: MeanGroup, name: str, levels: Sequence[Identifier]) -> Workings:
    """Regress the units' slopes on a constant, in a table with the levels that hold whole units."""
    sample = estimate.design.sample
    units, columns = sample.factor(estimate.identifier), {}
    for column in dict.fromkeys(name for level in levels for name in level):
        with suppress(PanelregError):
            if units.is_nested_in(groups := sample.factor((column,))):
                columns[column] = groups.labels[units.by_level(groups.codes)]
    table = pd.DataFrame({**columns, "(slope)": estimate.fits.coefs[:, estimate.names.index(name)]})
    return workings_of(feols("`(slope)` ~ 1", table), "audit()")


def clustered_error(influence: Floats, clusters: Factor) -> float:
    """Return √(G/(G−1) · Σ_g (Σ_i ψ_i)²) for the rows' influences ψ (n,)."""
    totals = np.bincount(clusters.codes, influence)
    return math.sqrt(totals @ totals * totals.size / (totals.size - 1))
