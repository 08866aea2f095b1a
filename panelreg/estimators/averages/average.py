"""What Fama–MacBeth and mean group share: an estimate that averages separate regressions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.columns import Column
from panelreg.data.design import Design, match_levels
from panelreg.data.expressions import Evaluator
from panelreg.errors import PanelregError, warn
from panelreg.estimators.averages.first_step import GroupFits
from panelreg.estimators.averages.second_step import Tally, Wording, tally_groups
from panelreg.estimators.estimate import Estimate, Problem
from panelreg.estimators.linear.ols import has_constant
from panelreg.formula.directives import Directive
from panelreg.formula.model import Identifier
from panelreg.support.arrays import Floats

FirstStep = Callable[[Problem], tuple[GroupFits, Floats]]


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupAverage(Estimate):
    """Its residuals and predictions are those of each group's own regression."""

    identifier: Identifier
    wording: Wording
    fits: GroupFits
    tally: Tally

    def member(self, name: str) -> Any:
        if name != "dropped_groups":
            return super().member(name)
        is_lost = ~self.fits.is_usable
        reasons = np.where(self.fits.is_short[is_lost], *self.wording.reasons)
        return pd.Series(reasons, index=self.fits.labels[is_lost], name="reason")

    def own_predictions(self, new: Evaluator, block: Floats) -> Floats:
        """Return x'b of each row's group, NaN for one without: (n,), from `block` (n, k)."""
        groups = match_levels(
            new.data.factor(self.identifier), self.fits.labels[self.fits.is_usable]
        )
        with np.errstate(invalid="ignore"):
            predicted = np.einsum("ij,ij->i", block, self.fits.coefs[groups])
        return np.where(groups < 0, np.nan, predicted)


def average_groups(
    problem: Problem, first_step: FirstStep, identifier: Identifier, wording: Wording
) -> dict[str, Any]:
    """Run both steps, and return the fields of a `GroupAverage`."""
    fits, resid = first_step(problem)
    dropped: dict[str, str] = {}
    if not fits.is_usable.any() and (dropped := _collinear_everywhere(problem)):
        kept = tuple(each for each in problem.design.regressors if each.name not in dropped)
        problem = replace(problem, design=replace(problem.design, regressors=kept))
        fits, resid = first_step(problem)
    tally = tally_groups(fits)
    tally.require_two(problem.directive.text, wording)
    design, resid = _without_lost_groups(problem.design, resid, fits, identifier, wording)
    return {
        "design": design,
        "names": fits.reported_names,
        "coef": tally.mean,
        "resid": resid,
        "dropped_columns": {**dropped, **fits.dropped_columns},
        "notes": tally.losses(wording),
        "identifier": identifier,
        "wording": wording,
        "fits": fits,
        "tally": tally,
    }


def announce(estimate: GroupAverage) -> None:
    """Warn of all that the estimate's notes say."""
    if estimate.notes:
        warn(" ".join(estimate.notes))


def _collinear_everywhere(problem: Problem) -> dict[str, str]:
    """Find the columns that repeat others in the pooled data too, which least squares drops."""
    design, workspace = problem.design, problem.workspace
    if design.sample.n_rows <= len(design.regressors):
        return {}
    _, dropped = workspace.reduced.independent(
        design.regressors, has_constant(design, workspace), bool(design.model.effects)
    )
    return {name: reason for name, reason in dropped.items() if reason == "collinear"}


def _without_lost_groups(
    design: Design, resid: Floats, fits: GroupFits, identifier: Identifier, wording: Wording
) -> tuple[Design, Floats]:
    if fits.is_usable.all():
        return design, resid
    codes = design.sample.factor(identifier).codes
    is_short, is_lost = fits.is_short[codes], ~fits.is_usable[codes]
    too_few, no_variation = wording.row_reasons
    sample = design.sample.without(is_short, too_few).without(is_lost[~is_short], no_variation)
    return design.on(sample), resid[~is_lost]


def without_intercept(columns: Sequence[Column]) -> list[Column]:
    return [column for column in columns if column.parts]


def plain_variance(directive: Directive) -> Directive:
    """The default under any weights: the spread of the groups' coefficients."""
    return Directive("iid", "iid")


def unsuitable(directive: Directive, method: str, group: str, remedy: str) -> PanelregError:
    return PanelregError(
        f"vcov({directive.text}) does not apply to {method}, whose errors come from the spread of "
        f"the {group}s' coefficients and not from the rows. {remedy}"
    )
