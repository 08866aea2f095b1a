"""Least squares, with or without absorbed effects."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from panelreg.data.columns import Column
from panelreg.data.design import Design
from panelreg.estimators.estimate import Estimator, Problem
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.estimators.linear.fit_statistics import SumsOfSquares
from panelreg.squares.net_columns import Reduced, Workspace
from panelreg.squares.triangle import solve
from panelreg.support.arrays import Floats
from panelreg.variance.regression import Regression


def least_squares(design: Design, workspace: Workspace) -> LinearEstimate:
    """b = (X̃'WX̃)⁻¹X̃'Wỹ, where a tilde is net of the effects; redundant columns are dropped."""
    reduced, has_effects = workspace.reduced, bool(workspace.absorber.effects)
    kept, dropped = reduced.independent(
        design.regressors, has_constant(design, workspace), has_effects
    )
    coef, bread = solve(reduced.small(kept), reduced.small([design.outcome])[:, 0])
    fields = linear_fields(design, workspace, kept, coef, bread, workspace.block(kept))
    return LinearEstimate(method=method_name("OLS", has_effects), dropped_columns=dropped, **fields)


def method_name(method: str, has_effects: bool) -> str:
    return f"{method} with fixed effects" if has_effects else method


def has_constant(design: Design, workspace: Workspace) -> bool:
    return Column() in design.regressors or workspace.absorber.absorbs_constant


def linear_fields(
    design: Design,
    workspace: Workspace,
    columns: Sequence[Column],
    coef: Floats,
    bread: Floats,
    scored: Floats,
    resid: Floats | None = None,
) -> dict[str, Any]:
    """Return the fields of a `LinearEstimate`, from its solution and its scores' x (n, k)."""
    reduced, sample = workspace.reduced, workspace.sample
    if resid is None:
        resid = workspace.residuals(design.outcome, columns, coef)
    means = reduced.moments.means[reduced.positions(columns)]
    regression = Regression(
        x=scored,
        resid=resid,
        bread=bread,
        sample=sample,
        absorber=workspace.absorber,
        spreads=spreads(reduced, columns, sample.nobs),
        means=means if workspace.absorber.absorbs_constant else None,
        first_effect=next((each.identifier for each in design.model.effects), None),
    )
    return {
        "design": design,
        "names": tuple(column.name for column in columns),
        "columns": tuple(columns),
        "coef": coef,
        "resid": resid,
        "regression": regression,
        "sums": sums_of_squares(reduced, design.outcome, has_constant(design, workspace)),
    }


def spreads(reduced: Reduced, columns: Sequence[Column], nobs: int) -> Floats:
    """Return the columns' standard deviations before absorbing, and 0 for the intercept: (k,)."""
    about_mean = reduced.moments.about_mean[reduced.positions(columns)]
    return np.sqrt(about_mean / max(nobs - 1, 1)) * [bool(column.parts) for column in columns]


def sums_of_squares(reduced: Reduced, outcome: Column, centred: bool) -> SumsOfSquares:
    """An outcome with nothing left to explain gets sums of exactly 0, not rounding noise."""
    (position,) = reduced.positions([outcome])
    moments = reduced.moments
    noise = 1e-26 * moments.about_zero[position]
    total = float((moments.about_mean if centred else moments.about_zero)[position])
    within = float(np.square(reduced.triangle[:, position]).sum())
    return SumsOfSquares(
        mean=float(moments.means[position]),
        total=total if total > noise else 0.0,
        within=within if within > noise + 1e-24 * total else 0.0,
        has_constant=centred,
    )


def _estimate(problem: Problem) -> LinearEstimate:
    return least_squares(problem.design, problem.workspace)


OLS = Estimator(_estimate)
