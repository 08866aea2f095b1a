"""Goodman-Bacon's question: does a staggered treatment's effect hold under a robust estimator?"""

from dataclasses import replace

import numpy as np
import pandas as pd

from panelreg.api.did import did
from panelreg.estimators.staggered.cells import totals
from panelreg.estimators.staggered.estimate import StaggeredEstimate
from panelreg.inference.audit.findings import NO_CONCERN, Alternative, Check, judge
from panelreg.inference.audit.subject import Subject
from panelreg.results.fit import Fit, estimate_of
from panelreg.support.arrays import Floats
from panelreg.support.distributions import two_sided_p

_FALSE_ALARMS = 0.1


def _scores(fit: Fit, count: int) -> Floats:
    """Return each cluster's share of the error of the average effect: (G,)."""
    estimate = estimate_of(fit, "audit()")
    assert isinstance(estimate, StaggeredEstimate)
    labels = estimate.design.sample.factor(("cluster",)).labels.to_numpy(int)
    clusters = labels[estimate.unit_codes(("cluster",))]
    return totals(clusters, estimate.cells.influence(estimate.mix, clusters), count)[:, 0]


def check_timing(subject: Subject) -> Check:
    """The imputation estimator counts where it differs from two-way effects by more than chance."""
    estimate, design = subject.estimate, subject.estimate.design
    law = design.block([estimate.columns[subject.position]])[:, 0]
    if not np.isin(law, (0, 1)).all() or np.ptp(law) == 0:
        return Check(
            NO_CONCERN, f"{subject.name} is not a treatment of 0 or 1.", deciding=subject.fitted
        )
    units, periods = subject.panel_factors("unit", "time")
    switch = pd.Series(periods.codes[law == 1]).groupby(units.codes[law == 1]).min()
    is_absorbing = (law == (periods.codes >= switch.reindex(units.codes).to_numpy())).all()
    if not is_absorbing:
        return Check(
            NO_CONCERN,
            f"{subject.name} switches on and off, so it is no staggered adoption.",
            deciding=subject.fitted,
        )
    # A unit that enters the panel late, or skips a period, only seems to adopt later.
    is_waiting = (law == 0) & np.isin(units.codes, switch.index)
    if periods.codes[is_waiting].max(initial=-1) < switch.min():
        return Check(
            NO_CONCERN,
            f"Units do not adopt {subject.name} at different times.",
            deciding=subject.fitted,
        )
    others = [
        each for j, each in enumerate(estimate.columns) if j != subject.position and each.parts
    ]
    names, (_, clusters) = [f"x{j}" for j in range(len(others))], subject.independent_groups()
    table = pd.DataFrame(design.block([*others, design.outcome]), columns=[*names, "y"]).assign(
        law=law, unit=units.codes, time=periods.codes + 1, cluster=clusters.codes, w=subject.weights
    )
    plain, robust = did(
        f"y ~ {' + '.join(names) or 1}",
        table,
        unit="unit",
        time="time",
        treatment="law",
        method=["twfe", "imputation"],
        cluster="cluster",
        weights="w",
    )
    count, alpha = clusters.n_levels, subject.alpha
    scale, gap = np.sqrt(count / (count - 1)), robust.coef().iloc[0] - plain.coef().iloc[0]
    error = scale * np.linalg.norm(_scores(robust, count) - _scores(plain, count))
    p = float(two_sided_p(gap / error, count - 1))
    before, after = (
        Alternative.from_t(label, fit.coef().iloc[0], factor * fit.se().iloc[0], count - 1, alpha)
        for label, fit, factor in (
            ("", plain, 1),
            ("Imputation, with unit and period effects", robust, scale),
        )
    )
    # Other effects than those two, or other clusters, may be all that changes the conclusion.
    is_comparable = before.conclusion(alpha) == subject.fitted.conclusion(alpha)
    evidence = (
        f"Units adopt at different times. With unit and period "
        "effects, "
        f"the plain estimate is {before.estimate:.3g} and the robust one {after.estimate:.3g} "
        f"(p = {p:.3f} for their difference)."
    )
    return judge(
        subject.fitted,
        alpha,
        evidence,
        [replace(after, counts=is_comparable and p <= _FALSE_ALARMS)],
    )
