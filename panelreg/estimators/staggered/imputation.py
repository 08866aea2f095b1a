"""Effects as outcomes less their prediction from the untreated rows.

Borusyak, Jaravel and Spiess (2024) and Gardner (2022) differ only in the errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from panelreg.estimators.staggered.cells import Cells, Mix, consecutive, totals
from panelreg.estimators.staggered.plan import Plan
from panelreg.estimators.staggered.regressions import unidentified
from panelreg.estimators.staggered.rollout import Rollout
from panelreg.estimators.staggered.within import Group, Within
from panelreg.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class _Imputed(Cells):
    rollout: Rollout
    regression: Within  # of the untreated rows
    places: Sequence[Ints]  # the periods of each cohort's cells
    means: Floats  # (T + p, C): each cell's mean of the regression's columns
    is_two_stage: bool

    def influence(self, mix: Mix, clusters: Ints) -> Floats:
        """ψ_i = Σ_t u_it(r_it − m) less the error of the prediction, for the rows' shares u.

        m is θ in the two-stage method. In the other it is the cell's mean of r, weighted by u
        times the sum of u in the row's cluster.
        """
        spans = consecutive(list(map(len, self.places)))
        influence = -self.regression.influence(
            np.asarray(sum(self.means[:, each] @ mix.matrix(each) for each in spans))
        )
        for (_, units), own, span in zip(self.rollout.adopters, self.places, spans, strict=True):
            shares, gaps = (
                self.rollout.w[units][:, own] / self.weight[span],
                self.regression.resid[units][:, own],
            )
            centre = mix.value[mix.target[span]]
            if not self.is_two_stage:
                codes = np.unique(clusters[units], return_inverse=True)[1]
                weights = shares * totals(codes, shares)[codes]
                centre = (weights * gaps).sum(axis=0) / weights.sum(axis=0)
            influence[units] += (shares * (gaps - centre)) @ mix.matrix(span)
        return influence


def imputed(rollout: Rollout, plan: Plan) -> Cells:
    periods, w, is_two_stage = rollout.periods, rollout.w, plan.method == "two_stage"
    regression = Within(rollout.y, w * rollout.untreated(plan), rollout.x, [Group(slice(None))])
    places, means, weights, effects = [], [], [], []
    for cohort, units in rollout.adopters:
        sums, is_late = w[units].sum(axis=0), periods >= cohort - plan.anticipation
        places.append(own := np.flatnonzero((sums > 0) & (is_late | is_two_stage)))
        shares = w[units][:, own] / sums[own]
        before = regression.w[units].T @ (shares / regression.totals[units, None])
        covariates = np.einsum("nt,ntp->pt", shares, regression.x[units][:, own])
        means.append(np.vstack([np.eye(periods.size)[:, own] - before, covariates]))
        if not (is_known := regression.identifies(means[-1])).all():
            raise unidentified(cohort, periods[own][~is_known])
        weights.append(sums[own])
        effects.append((shares * regression.resid[units][:, own]).sum(axis=0))
    cohorts = np.repeat([each for each, _ in rollout.adopters], list(map(len, places)))
    return _Imputed(
        cohort=cohorts,
        event=periods[np.concatenate(places)] - cohorts,
        weight=np.concatenate(weights),
        effect=np.concatenate(effects),
        rollout=rollout,
        regression=regression,
        places=places,
        means=np.hstack(means),
        is_two_stage=is_two_stage,
    )
