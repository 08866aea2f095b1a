"""What the coefficient of two-way effects averages, under staggered adoption."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelreg.api.did import did
from panelreg.errors import PanelregError, holding_warnings
from panelreg.estimators.staggered.estimate import StaggeredEstimate
from panelreg.estimators.staggered.rollout import Rollout
from panelreg.estimators.staggered.within import Group, Within
from panelreg.results.fit import estimate_of
from panelreg.support.text import Printed, text_table

_ZERO_WEIGHT = 1e-10


@dataclass(frozen=True, repr=False, eq=False)
class Bacon(Printed):
    """`twfe` is the mean of the estimates in `pairs` under their weights; `kinds` sums them up."""

    twfe: float
    pairs: pd.DataFrame
    kinds: pd.DataFrame

    def __repr__(self) -> str:
        rows = [
            [str(kind).replace("_", " "), f"{row.weight:.4f}", f"{row.estimate:.6g}"]
            for kind, row in self.kinds.iterrows()
        ]
        title = (
            f"Goodman-Bacon decomposition of {self.twfe:.6g}, in {len(self.pairs):,} comparisons"
        )
        caution = "Controls that are already treated mislead if the effect changes over time."
        is_affected = self.kinds.index.str.startswith("later").any()
        return "\n".join(
            [title, text_table(["", "Weight", "Estimate"], rows), *[caution] * int(is_affected)]
        )


@dataclass(frozen=True, repr=False, eq=False)
class NegativeWeights(Printed):
    """`sigma` is the least spread of the effects under which their true mean could be zero."""

    twfe: float
    n_positive: int
    n_negative: int
    sum_negative: float
    sigma: float

    def __repr__(self) -> str:
        return (
            f"Two-way effects give {self.twfe:.6g}, a weighted sum of the treated rows' effects.\n"
            f"{self.n_positive:,} weights are positive. {self.n_negative:,} are negative, and sum "
            f"to {self.sum_negative:.4g}.\n"
            "The average effect could be zero if the effects' standard deviation is "
            f"{self.sigma:.4g}."
        )


def _two_way(name: str, fml: str, data: Any, **options: Any) -> StaggeredEstimate:
    with holding_warnings():  # they concern its errors, which are not reported
        estimate = estimate_of(did(fml, data, method="twfe", **options), name)
    assert isinstance(estimate, StaggeredEstimate)
    if estimate.rollout.x.shape[2]:
        raise PanelregError(f"{name} takes no covariates. Write 'y ~ 1'.")
    return estimate


def _pairs(rollout: Rollout) -> Iterator[tuple[float, float, str, float, float]]:
    """A pair's weight is n_g·n_c times the periods before g and from g, in the pair's span."""
    n_periods, starts = rollout.periods.size, (~rollout.treated).sum(axis=1)
    groups = {start: starts == start for start in np.unique(starts)}
    paths = {start: rollout.y[units].mean(axis=0) for start, units in groups.items()}
    dates = [-np.inf, *rollout.periods[1:], np.nan]
    for own in (each for each in groups if 0 < each < n_periods):
        for other in (each for each in groups if each != own):
            first, end = (0, other) if other > own else (other, n_periods)
            gaps = paths[own] - paths[other]
            kinds = {n_periods: "treated_vs_never", 0: "later_vs_always"}
            kind = kinds.get(other, "earlier_vs_later" if other > own else "later_vs_earlier")
            weight = float(groups[own].sum() * groups[other].sum()) * (own - first) * (end - own)
            yield (
                dates[own],
                dates[other],
                kind,
                gaps[own:end].mean() - gaps[first:own].mean(),
                weight,
            )


def bacon(
    fml: str,
    data: Any,
    *,
    unit: str,
    time: str,
    cohort: str | None = None,
    treatment: str | None = None,
    subset: Any = None,
) -> Bacon:
    """Split two-way effects into all two-by-two comparisons: Goodman-Bacon (2021).

    fml, data, unit, time, cohort, treatment, subset : as in `did`; the panel must be balanced

    >>> import panelreg as pr
    >>> df = pr.simulate.staggered_panel()
    >>> found = pr.bacon("y ~ 1", df, unit="state", time="year", cohort="adopted")
    >>> found.kinds["weight"].round(2).to_dict()
    {'earlier_vs_later': 0.28, 'later_vs_earlier': 0.28, 'treated_vs_never': 0.44}
    """
    options = {"unit": unit, "time": time, "cohort": cohort, "treatment": treatment}
    estimate = _two_way("bacon()", fml, data, subset=subset, **options)
    if estimate.has_reversals or not estimate.rollout.w.all():
        raise PanelregError(
            "bacon() needs a balanced panel, and a treatment that stays on. Keep the complete "
            "units, or use negative_weights(), which needs neither."
        )
    pairs = pd.DataFrame(
        _pairs(estimate.rollout), columns=["treated", "control", "kind", "estimate", "weight"]
    )
    pairs["weight"] /= pairs["weight"].sum()
    kinds = (
        pairs.assign(estimate=pairs.estimate * pairs.weight)
        .groupby("kind")[["weight", "estimate"]]
        .sum()
    )
    kinds["estimate"] /= kinds["weight"]
    return Bacon(
        float(estimate.coef[0]),
        pairs.sort_values("weight", ascending=False, ignore_index=True),
        kinds,
    )


def negative_weights(
    fml: str,
    data: Any,
    *,
    unit: str,
    time: str,
    cohort: str | None = None,
    treatment: str | None = None,
    subset: Any = None,
) -> NegativeWeights:
    """Count the treated rows whose effects enter two-way effects with a negative weight.

    fml, data, unit, time, cohort, treatment, subset : as in `did`; a treatment may switch off

    The weights are D̃/ΣD̃D, for D̃ net of both effects: de Chaisemartin and D'Haultfœuille (2020).

    >>> import panelreg as pr
    >>> df = pr.simulate.staggered_panel()
    >>> pr.negative_weights("y ~ 1", df, unit="state", time="year", treatment="law").n_negative
    30
    """
    options = {"unit": unit, "time": time, "cohort": cohort, "treatment": treatment}
    estimate = _two_way("negative_weights()", fml, data, subset=subset, **options)
    rollout, twfe = estimate.rollout, float(estimate.coef[0])
    net = Within(1.0 * rollout.treated, rollout.w, rollout.x, [Group(slice(None))]).resid
    net = net[rollout.treated & (rollout.w > 0)]
    weights = np.where(np.abs(net) > _ZERO_WEIGHT, net, 0) / net.sum()
    spread = float(np.std(weights * weights.size, ddof=1)) if weights.size > 1 else 0.0
    sigma = abs(twfe) / spread if spread > _ZERO_WEIGHT else np.inf
    negative = weights[weights < 0]
    return NegativeWeights(
        twfe, int((weights > 0).sum()), negative.size, float(negative.sum()), sigma
    )
