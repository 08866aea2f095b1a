"""The estimator that `did` runs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from panelreg.estimators.estimate import Problem
from panelreg.estimators.staggered.estimate import StaggeredEstimate
from panelreg.estimators.staggered.methods import fit_cells
from panelreg.estimators.staggered.plan import METHODS, Plan
from panelreg.estimators.staggered.reading import Timing, read_rollout, warn_of_losses
from panelreg.estimators.staggered.rollout import Rollout


@dataclass(frozen=True)
class Staggered:
    timing: Timing
    plan: Plan

    def __call__(self, problem: Problem) -> StaggeredEstimate:
        design, plan = problem.design, self.plan
        rollout, sample, has_reversals = read_rollout(design, self.timing, plan)
        warn_of_losses(METHODS[plan.method].title, design.sample, sample)
        names = [each.name for each in design.regressors if each.parts]
        cells = fit_cells(rollout, plan)
        return StaggeredEstimate(
            method=METHODS[plan.method].title,
            design=design.on(sample),
            names=("ATT",),
            coef=cells.mix("overall").value,
            resid=np.zeros(0),
            dropped_columns=dict.fromkeys(self._absorbed(rollout, names), "absorbed"),
            notes=tuple(self._notes(bool(names))),
            plan=plan,
            timing=self.timing,
            rollout=rollout,
            cells=cells,
            has_reversals=has_reversals,
        )

    def _absorbed(self, rollout: Rollout, names: list[str]) -> list[str]:
        if self.plan.method in ("callaway_santanna", "wooldridge") or not names:
            return []
        has_row = rollout.w > 0
        first = rollout.x[np.arange(len(has_row)), has_row.argmax(axis=1)]
        varies = ((rollout.x != first[:, None]) & has_row[:, :, None]).any(axis=(0, 1))
        return np.compress(~varies, names).tolist()

    def _notes(self, has_covariates: bool) -> Iterator[str]:
        plan = self.plan
        if plan.method == "twfe":
            yield "Two-way effects are biased if the effect changes over time. See bacon()."
            return
        parts = [f"Controls: {'never' if plan.control == 'never' else 'not yet'} treated."]
        parts += [f"Anticipation: {plan.anticipation:g}."] * bool(plan.anticipation)
        parts += ["Window: {} to {}.".format(*plan.window)] * (plan.method == "stacked")
        parts += ["Early events are changes from one period to the next."] * plan.is_varying
        yield " ".join(parts)
        if has_covariates and plan.method in ("callaway_santanna", "wooldridge"):
            yield "Trends may differ with the covariates' levels before treatment."
        elif has_covariates:
            yield "The covariates have one slope each, so their levels do not shift trends."
