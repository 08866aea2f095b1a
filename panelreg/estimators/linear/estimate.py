"""An estimate whose variance is a sandwich: OLS, 2SLS, and least squares on transformed data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.columns import Column
from panelreg.data.expressions import Evaluator
from panelreg.data.factor import Factor
from panelreg.estimators.estimate import Estimate
from panelreg.estimators.linear.fit_statistics import SumsOfSquares, fit_statistics, ratio
from panelreg.estimators.linear.fixed_effects import FixedEffects, recover_effects
from panelreg.estimators.linear.panel_statistics import (
    effects_test,
    unweighted_correlations,
    within_statistics,
)
from panelreg.estimators.linear.resampling import linear_replicate
from panelreg.formula.directives import Directive
from panelreg.squares.roles import Roles
from panelreg.squares.unit_moments import UnitMoments, split_by_unit
from panelreg.support.arrays import Floats
from panelreg.variance.bootstrap import Replicate, pairs_bootstrap
from panelreg.variance.conventions import Convention
from panelreg.variance.regression import Regression
from panelreg.variance.table import compute_variance
from panelreg.variance.variance import Variance


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearEstimate(Estimate):
    columns: tuple[Column, ...]  # those kept, one for each coefficient
    regression: Regression
    sums: SumsOfSquares

    def variance(self, directive: Directive, convention: Convention) -> Variance:
        if directive.name == "bootstrap":
            return pairs_bootstrap(self.replicate_by, self.regression.sample, directive, convention)
        return compute_variance(self.regression, directive, convention)

    @property
    def roles(self) -> Roles:
        return Roles.of(self.design.outcome, self.columns)

    def absorbed_block(self) -> Floats:
        """Return the roles' columns net of the effects: (n, m), column-major."""
        x = self.regression.x
        return np.vstack([x.T, x @ self.coef + self.regression.resid]).T

    def replicate_by(self, clusters: Factor) -> Replicate:
        """Return the means to estimate again on resampled clusters."""
        raw = None
        if self.constant() is not None:
            raw = self.design.block([*self.columns, self.design.outcome])
        absorber = self.regression.absorber
        return linear_replicate(self.roles, self.absorbed_block(), absorber, clusters, raw)

    def statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        stats = self.regression_statistics(variance, convention)
        effects = self.regression.absorber.effects
        if convention.panel_statistics == "none" or len(effects) != 1 or effects[0].slopes:
            return stats
        rss, df = self.regression.rss, stats["df_resid"]
        if convention.panel_statistics == "xtreg":
            stats |= within_statistics(self._unit_moments, self.roles, self.coef, ratio(rss, df))
            if self.regression.weights is not None and not self.regression.sample.has_frequencies:
                index, fitted = self.raw_index(), self.fitted()
                stats |= unweighted_correlations(fitted + self.resid, index, fitted - index)
        else:
            stats["n_categories"] = effects[0].factor.n_levels
        if variance.label == "iid":  # the test holds under no other
            stats |= effects_test(self._unit_moments, self.roles, rss, df)
        return stats

    def regression_statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        """Return R² and its relatives, which need nothing but the regression that was run."""
        scale = self.regression.sample.weight_scale
        return fit_statistics(self.regression, self.sums, variance, convention, scale)

    @cached_property
    def _unit_moments(self) -> UnitMoments:
        units = self.regression.absorber.effects[0].factor
        return split_by_unit(self.design, self.roles.columns, units)[0]

    def constant(self) -> float | None:
        means = self.regression.means
        return None if means is None else float(self.sums.mean - means @ self.coef)

    def raw_index(self) -> Floats:
        """Return Xb on the sample, with nothing absorbed: (n,)."""
        return self.design.block(self.columns) @ self.coef

    @cached_property
    def fixed_effects(self) -> FixedEffects:
        return recover_effects(self.regression.absorber, self.fitted() - self.raw_index())

    def fixef(self) -> dict[str, pd.Series]:
        if not self.design.model.effects:
            return {}
        return self.fixed_effects.by_name(self.design.model.effects)

    def predict(self, new: Evaluator) -> Floats:
        with np.errstate(invalid="ignore"):
            predicted = self.design.new_block(self.columns, new) @ self.coef
        if self.design.model.effects:
            predicted += self.fixed_effects.on(self.design.model.effects, new)
        return predicted
