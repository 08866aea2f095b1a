"""Least squares or 2SLS on transformed data: differences, units' means or quasi-deviations."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import pandas as pd

from panelreg.absorb.absorber import Absorber
from panelreg.data.columns import Column
from panelreg.data.design import Design
from panelreg.data.expressions import Evaluator
from panelreg.data.factor import Factor
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.estimators.linear.fit_statistics import NO_LIKELIHOOD
from panelreg.estimators.linear.ols import least_squares
from panelreg.estimators.linear.two_stage import two_stage
from panelreg.formula.directives import Directive
from panelreg.formula.model import Identifier, identifier_name
from panelreg.squares.net_columns import Reduced, Workspace
from panelreg.squares.roles import Roles
from panelreg.squares.triangle import Moments
from panelreg.support.arrays import Floats
from panelreg.variance.bootstrap import Replicate
from panelreg.variance.conventions import Convention
from panelreg.variance.variance import Variance


@dataclass(frozen=True, eq=False)
class _FlooredMoments(Moments):
    floor: Floats  # (m,)

    def negligible(self, has_constant: bool) -> Floats:
        return super().negligible(has_constant) + self.floor


class TransformedWorkspace(Workspace):
    """A transformation can leave nothing of a column but rounding noise, which its own spread
    cannot reveal. `floor` (m,) is the length that was negligible before the transformation."""

    def __init__(
        self,
        sample: Sample,
        absorber: Absorber,
        columns: Sequence[Column],
        raw: Floats,
        floor: Floats,
    ) -> None:
        super().__init__(sample, absorber, columns, raw)
        self._floor = floor

    @cached_property
    def reduced(self) -> Reduced:
        own = super().reduced
        return replace(own, moments=_FlooredMoments(**vars(own.moments), floor=self._floor))


def least_squares_or_two_stage(design: Design, workspace: Workspace) -> LinearEstimate:
    return (two_stage if design.endogenous else least_squares)(design, workspace)


@dataclass(frozen=True, eq=False, kw_only=True)
class TransformedEstimate(LinearEstimate):
    """Its `regression` is on the transformed data, but its design's columns are the raw ones."""

    inner: LinearEstimate  # the regression that was run; it must not be asked for raw values
    unit: Identifier

    @classmethod
    def around(cls, inner: LinearEstimate, unit: Identifier, **changes: Any) -> Self:
        # A constant beside effects absorbed after the transformation would mean nothing.
        regression = replace(inner.regression, means=None, first_effect=unit)
        inner = replace(inner, regression=regression)
        shared = {each.name: getattr(inner, each.name) for each in fields(LinearEstimate)}
        return cls(**shared | changes, inner=inner, unit=unit)

    @property
    def roles(self) -> Roles:
        return self.inner.roles

    def absorbed_block(self) -> Floats:
        return self.inner.absorbed_block()

    def variance(self, directive: Directive, convention: Convention) -> Variance:
        self.check_variance(directive, convention)
        return self.inner.variance(directive, convention)

    def replicate_by(self, clusters: Factor) -> Replicate:
        return self.inner.replicate_by(clusters)

    def statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        stats = self.inner.regression_statistics(variance, convention)
        return stats | NO_LIKELIHOOD | {"y_mean": self.outcome_mean()}

    def fixef(self) -> dict[str, pd.Series]:
        raise self.lacks("estimates of fixed effects")

    def member(self, name: str) -> Any:
        if name != "first_stage" or not self.design.endogenous:
            return super().member(name)
        stages: dict[str, LinearEstimate] = self.inner.member(name)
        return {
            name: _TransformedStage.around(
                stage, self.unit, method=f"First stage of {self.method}", of=self
            )
            for name, stage in stages.items()
        }

    def check_variance(self, directive: Directive, convention: Convention) -> None:
        """Refuse a variance or a convention that does not go with these estimates."""


@dataclass(frozen=True, eq=False, kw_only=True)
class _TransformedStage(TransformedEstimate):
    of: TransformedEstimate

    def check_variance(self, directive: Directive, convention: Convention) -> None:
        self.of.check_variance(directive, convention)

    def predict(self, new: Evaluator) -> Floats:
        raise self.lacks("predictions")

    def fitted(self) -> Floats:
        raise self.lacks("predictions")


def require_units_within(
    sample: Sample, unit: Identifier, directive: Directive, method: str
) -> None:
    """Refuse a variance whose groups cut through units."""
    for identifier in directive.identifiers:
        if not sample.factor(unit).is_nested_in(sample.factor(identifier)):
            raise PanelregError(
                f"For {method}, {directive.text} needs each {identifier_name(unit)} to lie within "
                f"one group, but {identifier_name(identifier)!r} varies within some. Use "
                f"{identifier_name(unit)} or something coarser."
            )
