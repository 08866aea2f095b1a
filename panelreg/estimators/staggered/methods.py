"""From a plan to its cells."""

import numpy as np

from panelreg.errors import PanelregError
from panelreg.estimators.staggered import regressions
from panelreg.estimators.staggered.callaway import group_time
from panelreg.estimators.staggered.cells import Cells
from panelreg.estimators.staggered.imputation import imputed
from panelreg.estimators.staggered.plan import Plan
from panelreg.estimators.staggered.rollout import Rollout

_FITTING = {
    "callaway_santanna": group_time,
    "imputation": imputed,
    "two_stage": imputed,
    "sun_abraham": regressions.interacted,
    "wooldridge": regressions.interacted,
    "stacked": regressions.stacked,
    "twfe": regressions.two_way,
}


def fit_cells(rollout: Rollout, plan: Plan, by: str = "overall") -> Cells:
    """Only two-way effects need another fit for another aggregate."""
    if plan.method == "twfe" and by == "event":
        events = regressions.event_times(rollout)
        base = events[events < -plan.anticipation].max(initial=-np.inf)
        return regressions.event_study(rollout, events[events != base])
    return _FITTING[plan.method](rollout, plan)


def lead_test(rollout: Rollout, plan: Plan, leads: int) -> tuple[Rollout, Cells]:
    """Add dummies for the last `leads` early events to the regression of the untreated rows."""
    rows = (rollout.w > 0) & rollout.untreated(plan)
    early = rollout.on(rows & (rows.sum(axis=1) > 1)[:, None])
    if not (events := regressions.event_times(early)[1:][-leads:]).size:
        raise PanelregError("A test of early trends needs at least two periods before treatment.")
    return early, regressions.event_study(early, events)
