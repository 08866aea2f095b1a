"""The between estimator: least squares or 2SLS on the units' means."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelreg.absorb.absorber import Absorber
from panelreg.data.design import Design
from panelreg.data.factor import Factor
from panelreg.data.sample import Sample, Weighting
from panelreg.errors import PanelregError
from panelreg.estimators.estimate import Estimator, Problem
from panelreg.estimators.linear.panel_statistics import unit_statistics
from panelreg.estimators.panel.transformed import (
    TransformedEstimate,
    TransformedWorkspace,
    least_squares_or_two_stage,
    require_units_within,
)
from panelreg.formula.directives import Directive, Signature
from panelreg.formula.model import Identifier, identifier_name
from panelreg.squares.roles import Roles
from panelreg.squares.unit_moments import UnitMoments, split_by_unit
from panelreg.support.arrays import Floats
from panelreg.variance.conventions import Convention
from panelreg.variance.table import variance_kind
from panelreg.variance.variance import Variance


@dataclass(frozen=True, eq=False, kw_only=True)
class BetweenEstimate(TransformedEstimate):
    """Its residuals are y − Xb on every row; those of its `regression` are their means."""

    moments: UnitMoments

    def check_variance(self, directive: Directive, convention: Convention) -> None:
        if variance_kind(directive.name, {}).needs_panel:
            raise PanelregError(
                f"{directive.text} needs periods, but the between estimator has one mean for "
                "each unit. Use hetero or cluster(...)."
            )
        require_units_within(self.design.sample, self.unit, directive, "the between estimator")

    def statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        stats = super().statistics(variance, convention)
        stats |= unit_statistics(self.moments, self.roles, self.coef)
        if self.regression.weights is not None:
            stats["r2_between"] = stats["r2"]
        if convention.variance_components == "plm":
            stats["nobs"] = self.regression.nobs
        return stats


def _one_row_for_each(sample: Sample, units: Factor, sizes: Floats | None) -> Sample:
    """Return a sample in which one row stands for each unit, with the weights `sizes` (units,)."""
    rows, weighting = units.by_level(sample.rows), None
    if sizes is not None:
        values = np.zeros(sample.data.n_rows)
        values[rows] = sizes
        weighting = Weighting("rows of the unit", "aweights", values)
    return replace(sample, rows=rows, weighting=weighting)


def between(design: Design, unit: Identifier, by_size: bool) -> BetweenEstimate:
    """Regress ȳ_i on x̄_i, which are weighted means if the rows have weights.

    A unit then counts as its mean weight, so that equal weights change nothing. With `by_size` it
    counts as its total weight, or T_i. Frequencies stand for repeated rows, as everywhere.
    """
    units, columns = design.sample.factor(unit), Roles.as_written(design).columns
    if units.n_levels < 2:
        raise PanelregError(
            f"The between estimator needs several units, but {identifier_name(unit)!r} has one."
        )
    moments, _ = split_by_unit(design, columns, units)
    sizes = moments.sizes if by_size else None
    if not by_size and design.sample.weighting and not design.sample.has_frequencies:
        sizes = moments.sizes / units.counts
    sample = _one_row_for_each(design.sample, units, sizes)
    floor = moments.within.moments.negligible(True) * np.sqrt(units.n_levels / design.sample.nobs)
    workspace = TransformedWorkspace(
        sample, Absorber((), sample.weights), columns, moments.means.copy(order="F"), floor
    )
    inner = least_squares_or_two_stage(design.on(sample), workspace)
    return BetweenEstimate.around(
        inner,
        unit,
        method="Between" + " 2SLS" * bool(design.endogenous) + " (WLS)" * by_size,
        design=design,
        resid=design.block([design.outcome, *inner.columns]) @ np.append(1, -inner.coef),
        moments=moments,
    )


def _estimate(problem: Problem) -> BetweenEstimate:
    directive = problem.directive
    return between(problem.design, directive.columns["unit"], directive.flag("wls"))


BETWEEN = Estimator(
    _estimate,
    Signature(("unit", "wls"), ("unit",), required=1),
    drops_singletons=False,
    takes_effects=False,
    takes_instruments=True,
)
