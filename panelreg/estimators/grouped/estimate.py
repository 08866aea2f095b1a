"""A least-squares fit with the groups that the search found."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelreg.absorb.effect import Effect
from panelreg.absorb.structure import connected_sets
from panelreg.data.expressions import Evaluator
from panelreg.estimators.grouped.group_column import WithGroups
from panelreg.estimators.grouped.options import Request
from panelreg.estimators.grouped.selection import Selection
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.estimators.linear.fixed_effects import FixedEffects, recover_effects
from panelreg.formula.directives import Directive
from panelreg.formula.model import Model
from panelreg.support.arrays import Floats
from panelreg.variance.conventions import Convention
from panelreg.variance.variance import Variance, VarianceKind

_GROUPS_TAKEN_AS_KNOWN = (
    "The standard errors take the estimated groups as known, and can be far too small. "
    "fit.with_vcov('bootstrap') estimates the groups again in each resample."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupedEstimate(LinearEstimate):
    """The last effect of its design is the groups' own, by period."""

    request: Request
    groups: pd.Series  # 1 .. G by unit, under the name of its column
    selection: Selection
    one_group_coef: pd.Series  # the slopes with period effects common to all
    own_variances: Mapping[str, VarianceKind]  # those that allow for the groups being estimated

    @property
    def n_groups(self) -> int:
        return int(self.groups.max())

    @property
    def written_model(self) -> Model:
        return replace(self.design.model, effects=self.design.model.effects[:-1])

    @property
    def ungrouped_effects(self) -> tuple[Effect, ...]:
        return self.regression.absorber.effects[:-1]

    def variance(self, directive: Directive, convention: Convention) -> Variance:
        if kind := self.own_variances.get(directive.name):
            return kind.compute(self, directive, convention)
        variance = super().variance(directive, convention)
        if self.n_groups == 1:
            return variance
        return replace(variance, notes=(*variance.notes, _GROUPS_TAKEN_AS_KNOWN))

    def statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        selection = self.selection
        return super().statistics(variance, convention) | {
            "groups": self.n_groups,
            "group_sizes": tuple(np.bincount(self.groups)[1:].tolist()),
            "n_units": len(self.groups),
            "starts": self.request.starts,
            "starts_at_best": selection.candidates[selection.chosen].n_reached,
            "sigma2": selection.sigma2,
        }

    def predict(self, new: Evaluator) -> Floats:
        return super().predict(new.for_new(WithGroups(new.data, self.request.unit, self.groups)))

    @cached_property
    def fixed_effects(self) -> FixedEffects:
        """Where only a sum is identified, other effects average zero over the rows; under unit
        effects, each group's path then averages zero over its periods."""
        absorber, unit = self.regression.absorber, self.design.sample.factor(self.request.unit)
        values = recover_effects(absorber, self.fitted() - self.raw_index()).values
        *others, own = absorber.effects
        weights = np.ones(len(self.resid)) if absorber.weights is None else absorber.weights
        with_levels = [effect for effect in others if effect.has_level]
        for effect in sorted(with_levels, key=lambda each: each.factor.is_nested_in(unit)):
            of_effect, of_own = connected_sets(effect, own)
            if effect.factor.is_nested_in(unit):
                shift = -np.bincount(of_own, values[own][:, 0]) / np.bincount(of_own)
            else:
                mass = np.bincount(effect.factor.codes, weights)
                totals = np.bincount(of_effect, mass * values[effect][:, 0])
                shift = totals / np.bincount(of_effect, mass)
            values[effect][:, 0] -= shift[of_effect]
            values[own][:, 0] += shift[of_own]
        return FixedEffects(values)

    def theta_by_row(self) -> Floats:
        """Return θ of each row's group and period: (n,)."""
        own = self.regression.absorber.effects[-1]
        return self.fixed_effects.values[own][own.factor.codes, 0]

    def group_effects(self) -> pd.DataFrame:
        unit, time = map(self.design.sample.factor, (self.request.unit, self.request.time))
        theta = np.full((self.n_groups, time.n_levels), np.nan)
        theta[self.groups.to_numpy()[unit.codes] - 1, time.codes] = self.theta_by_row()
        index = pd.RangeIndex(1, self.n_groups + 1, name=self.groups.name)
        return pd.DataFrame(theta, index, time.labels.set_names(list(self.request.time)))

    def member(self, name: str) -> Any:
        match name:
            case "groups":
                return self.groups
            case "group_effects":
                return self.group_effects()
            case "selection":
                return self.selection.table()
        return super().member(name)
