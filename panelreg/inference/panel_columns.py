"""The unit and the time that a diagnostic of a fit goes by."""

from typing import Any

import numpy as np

from panelreg.data.factor import Factor
from panelreg.errors import PanelregError, listing
from panelreg.estimators.averages.unit_columns import time_of
from panelreg.estimators.estimate import Estimate
from panelreg.formula.model import Identifier
from panelreg.formula.nodes import Name
from panelreg.request.arguments import read_groups
from panelreg.results import hypotheses
from panelreg.results.fit import Fit, on_estimate, record_of, workings_of
from panelreg.support.arrays import Floats


def _fits_own(fit: Fit, function: str) -> dict[str, Identifier]:
    """Return the columns that the estimator names, or else the panel, or else the variance."""
    workings = workings_of(fit, function)
    sample, directive = workings.estimate.design.sample, workings.directive
    known = dict(workings.vcov.columns)
    if (panel := sample.evaluator.panel) and panel.unit:
        known["unit"] = panel.unit
    if time := time_of(sample, directive):
        known["time"] = time
    return known | dict(directive.columns)


def time_column(fit: Fit, time: Any) -> str | None:
    """Return the time column asked for, or else the fit's, if it has one."""
    if time is None:
        own = _fits_own(fit, "This test").get("time", ())
        return own[0] if len(own) == 1 else None
    if len(named := read_groups(time, "time")) > 1:
        raise PanelregError(f"time must be one column, not {time!r}. Make one of dates.")
    return named[0]


def known_panel(
    fit: Fit, unit: Any, time: Any, function: str
) -> tuple[Identifier | None, Identifier | None]:
    """Take the unit and the time from their arguments, or else from the fit if it has them."""
    own = _fits_own(fit, f"{function}()")
    units = own.get("unit") if unit is None else read_groups(unit, "unit")
    period = time_column(fit, time)
    if units == (period,):
        raise PanelregError(f"{function}() takes two columns, not {period!r} twice.")
    return units, (period,) if period else None


def unit_and_time(fit: Fit, unit: Any, time: Any, function: str) -> tuple[Identifier, str]:
    """Return both, or say how to give them."""
    units, period = known_panel(fit, unit, time, function)
    if not units or not period:
        lacking = ["unit"] * (not units) + ["time"] * (not period)
        raise PanelregError(
            f"{function}() needs to know the {' and the '.join(lacking)}. Call "
            f"{function}(fit, 'firm', 'year') with your columns' names, or pass panel= to feols."
        )
    return units, period[0]


def coefficient_named(fit: Fit, name: Any, argument: str = "coef") -> str:
    """Return the fit's own spelling of one coefficient. None stands for its only slope."""
    record = record_of(fit, argument)
    if name is None:
        if len(record.slope_names) == 1:
            return record.slope_names[0]
        raise PanelregError(
            f"Name the coefficient to examine, one of: {listing(record.slope_names)}."
        )
    if not isinstance(name, str):
        raise PanelregError(f"{argument} takes the name of a regressor, not {name!r:.60}.")
    # A column of truth values or of two labels has one coefficient, under a longer name.
    dummies = [
        column.name
        for column in getattr(workings_of(fit, argument).estimate, "columns", ())
        if [part.variable for part in column.parts] == [Name(name)]
    ]
    text = dummies[0] if len(dummies) == 1 and name not in record.names else name
    matrix, values = hypotheses.read_restrictions([text], record)
    if np.count_nonzero(matrix) != 1 or values.any():
        raise PanelregError(f"{argument} takes the name of one regressor, not {name!r}.")
    on_estimate(fit, matrix)  # refuses the constant beside absorbed effects
    return record.names[np.flatnonzero(matrix)[0]]


def require_residuals(estimate: Estimate, function: str) -> None:
    """Refuse an exact fit, in whose rounding errors a diagnostic would find patterns."""
    if estimate.is_summary:
        raise PanelregError(f"{function}() takes a regression, not {estimate.method}. Use feols.")
    outcome = estimate.design.sample.numbers(estimate.design.model.outcome)
    if np.linalg.norm(estimate.resid) <= 1e-13 * np.linalg.norm(outcome):
        raise PanelregError(
            f"{function}() has no residuals to examine: the model fits "
            f"{estimate.design.outcome.name!r} exactly. Check that the outcome varies, and that no "
            "regressor is built from it."
        )


def has_effects_of(groups: Factor, resid: Floats, weights: Floats | None) -> bool:
    """Say whether the residuals add up to zero in every group, however that came about."""
    weighted = resid if weights is None else weights * resid
    totals = np.bincount(groups.codes, weighted)
    return bool(totals @ totals <= 1e-10 * (weighted @ weighted))
