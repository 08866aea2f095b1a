"""First differences: least squares or 2SLS on the changes within units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelreg.absorb.absorber import Absorber
from panelreg.data.columns import Column, ingredients
from panelreg.data.design import Design, lay_out
from panelreg.data.expressions import Evaluator
from panelreg.data.factor import MISSING
from panelreg.data.panel import Panel, PanelIndex
from panelreg.errors import PanelregError
from panelreg.estimators.estimate import Estimator, Problem, other_estimates_error
from panelreg.estimators.panel.transformed import (
    TransformedEstimate,
    TransformedWorkspace,
    least_squares_or_two_stage,
)
from panelreg.formula.directives import Directive, Signature
from panelreg.squares.net_columns import effects_on, singleton_rows
from panelreg.squares.roles import Roles
from panelreg.squares.triangle import measure
from panelreg.support.arrays import Floats, Ints, Mask
from panelreg.variance.conventions import Convention
from panelreg.variance.variance import Variance

_PURPOSE = "fd()"
_RULES = {
    "by time": "takes differences between adjacent periods only",
    "by row": "takes differences between a unit's successive rows in the sample, across gaps",
}


def previous_rows(index: PanelIndex, usable: Mask, rule: str) -> Ints:
    """Return the `usable` row that each row of the table is compared with, or MISSING: (n,)."""
    if rule == "by time":
        previous = index.rows_at_lag(1)
        return np.where(usable[previous], previous, MISSING)
    assert index.unit is not None
    units = index.unit.codes
    rows = np.flatnonzero(usable & (units != MISSING) & (index.time.codes != MISSING))
    index.take(rows).require_unique()
    rows = rows[np.lexsort((index.periods[rows], units[rows]))]
    follows = units[rows[1:]] == units[rows[:-1]]
    previous = np.full(usable.size, MISSING)
    previous[rows[1:][follows]] = rows[:-1][follows]
    return previous


def _levels(design: Design, columns: Sequence[Column]) -> Floats:
    return design.new_block(columns, design.sample.evaluator)


def _is_complete(levels: Floats) -> Mask:
    return np.asarray(np.isfinite(levels).all(axis=1))


def _complete_rows(design: Design) -> Mask:
    """Mark the table's rows that have every variable, at whatever level: (n,)."""
    evaluator, complete = design.sample.evaluator, np.ones(design.sample.data.n_rows, bool)
    variables = [(design.model.outcome, False)]
    for each in design.model.term_variables():
        variables += ingredients(each, evaluator)
    for node, is_groups in variables:
        if is_groups:
            complete &= evaluator.factor(node).codes != MISSING
        else:
            complete &= np.isfinite(evaluator.numbers(node))
    return complete


def _partners(design: Design, panel: Panel, rule: str) -> Ints:
    """Return the table's row before each of the sample's. By time it may lie outside a subset."""
    sample = design.sample
    usable = _complete_rows(design)
    if rule == "by row" and sample.rows is not None:
        usable = np.bincount(sample.rows, minlength=usable.size) > 0
    return sample.pick(previous_rows(sample.evaluator.panel_index(_PURPOSE, panel), usable, rule))


def _differences(levels: Floats, columns: Sequence[Column], rows: Ints, previous: Ints) -> Floats:
    """Return the changes (rows, m), column-major. The intercept stays, as a trend."""
    changes = (levels.T.take(rows, axis=1) - levels.T.take(previous, axis=1)).T
    changes[:, [not column.parts for column in columns]] = 1
    return changes


@dataclass(frozen=True, eq=False, kw_only=True)
class DifferencedEstimate(TransformedEstimate):
    """Residuals and predictions are those of the change in the outcome, on the later row."""

    panel: Panel
    rule: str
    undifferenced: Design
    rows: Ints  # (n,): the table's rows that were used
    previous: Ints  # (n,): and the one before each

    def check_variance(self, directive: Directive, convention: Convention) -> None:
        if convention.differences == self.rule:
            return
        design = self.undifferenced
        by_time, by_row = (_partners(design, self.panel, rule) for rule in _RULES)
        if not np.array_equal(by_time, by_row):
            raise other_estimates_error(convention, _RULES[convention.differences])

    def statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        units = self.design.sample.factor(self.unit)
        return super().statistics(variance, convention) | {"n_groups": units.n_levels}

    def _changes(self, columns: Sequence[Column]) -> Floats:
        return _differences(_levels(self.design, columns), columns, self.rows, self.previous)

    def fitted(self) -> Floats:
        return self._changes([self.design.outcome])[:, 0] - self.resid

    def raw_index(self) -> Floats:
        return self._changes(self.columns) @ self.coef

    def fixef(self) -> dict[str, Any]:
        """Return the effects that were absorbed from the changes."""
        if not self.design.model.effects:
            raise self.lacks("estimates of fixed effects")
        return self.fixed_effects.by_name(self.design.model.effects)

    def predict(self, new: Evaluator) -> Floats:
        levels = self.design.new_block(self.columns, new)
        index = new.panel_index(_PURPOSE, self.panel)
        previous = previous_rows(index, _is_complete(levels), self.rule)
        with np.errstate(invalid="ignore"):
            changes = _differences(levels, self.columns, np.arange(len(levels)), previous)
            predicted = np.where(previous == MISSING, np.nan, changes @ self.coef)
        if self.design.model.effects:
            predicted += self.fixed_effects.on(self.design.model.effects, new)
        return predicted


def _estimate(problem: Problem) -> DifferencedEstimate:
    design, directive, rule = problem.design, problem.directive, problem.convention.differences
    if len(time := directive.columns["time"]) > 1:
        raise PanelregError(f"In {directive.text}, the time must be one column, not a crossing.")
    panel = Panel(directive.columns["unit"], time[0])
    if rule == "by time":
        design.sample.evaluator.rows_at_lag(1, "The first difference", panel)  # warns of gaps
    previous = _partners(design, panel, rule)
    if design.levels and design.sample.rows is not None:
        # The period before a subset's first has dummies too.
        both = np.union1d(design.sample.rows, previous[previous != MISSING])
        design = lay_out(design.model, replace(design.sample, rows=both)).on(design.sample)
    columns = Roles.as_written(design).columns
    levels = _levels(design, columns)
    sample = design.sample.without(previous == MISSING, "no previous period")
    previous = previous[previous != MISSING]
    if problem.drops_singletons and sample.n_rows:
        alone = singleton_rows(sample, design.model.effects, problem.convention)
        if alone is not None:
            sample, previous = sample.without(alone, "singleton"), previous[~alone]
    if not sample.n_rows:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in sample.dropped.items())
        raise PanelregError(
            f"The sample is empty: {directive.text} leaves no differences ({reasons}). "
            + " ".join(sample.evaluator.describe_lags())
            + " If that is wrong, state the step, as in panel=(unit, time, 'year')."
        )
    rows = sample.pick(np.arange(len(levels)))
    names = [column.name for column in columns]
    floor = measure(levels.T.take(rows, axis=1).T, sample.weights, names).negligible(True)
    absorber = Absorber(
        effects_on(sample, design.model.effects), sample.weights, problem.workspace.absorber.method
    )
    changes = _differences(levels, columns, rows, previous)
    workspace = TransformedWorkspace(sample, absorber, columns, changes, floor)
    return DifferencedEstimate.around(
        least_squares_or_two_stage(design.on(sample), workspace),
        directive.columns["unit"],
        method="First differences" + " 2SLS" * bool(design.endogenous),
        panel=panel,
        rule=rule,
        undifferenced=design,
        rows=rows,
        previous=previous,
    )


FIRST_DIFFERENCES = Estimator(
    _estimate, Signature(("unit", "time"), ("unit", "time"), required=2), takes_instruments=True
)
