"""Sun and Abraham's, Wooldridge's, the stacked and the plain two-way regression."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from panelreg.errors import PanelregError, listing
from panelreg.estimators.staggered.cells import Cells, Mix, consecutive, totals
from panelreg.estimators.staggered.plan import Plan
from panelreg.estimators.staggered.rollout import Rollout, stacks
from panelreg.estimators.staggered.within import Group, Within
from panelreg.support.arrays import Floats, Ints

MOST_COLUMNS = 3_000  # periods times covariates, or the periods of all stacks


@dataclass(frozen=True, eq=False, kw_only=True)
class _OwnCells(Cells):
    """Each cell is a combination of its cohort's own coefficients."""

    regression: Within
    combinations: Sequence[Floats]  # for each group: (its coefficients, its cells)

    def influence(self, mix: Mix, clusters: Ints) -> Floats:
        spans = consecutive([each.shape[1] for each in self.combinations])
        own = [each @ mix.matrix(span) for each, span in zip(self.combinations, spans, strict=True)]
        return self.regression.influence(None, own)


@dataclass(frozen=True, eq=False, kw_only=True)
class _SharedCells(Cells):
    """The cells are the last shared coefficients."""

    regression: Within
    units: Ints | None = None  # of each row of the regression, where stacks repeat them

    def influence(self, mix: Mix, clusters: Ints) -> Floats:
        shared = np.zeros((self.regression.shared.size, mix.value.size))
        shared[-self.effect.size :] = mix.matrix(slice(None))
        found = self.regression.influence(shared)
        return found if self.units is None else totals(self.units, found, clusters.size)


def _require_few(count: int, what: str) -> None:
    if count > MOST_COLUMNS:
        raise PanelregError(
            f"{what} make {count:,} columns; the limit is {MOST_COLUMNS:,}. Use fewer, or another "
            "method."
        )


def unidentified(cohort: float, periods: Floats) -> PanelregError:
    return PanelregError(
        f"The effect of cohort {cohort:g} in {listing(f'{each:g}' for each in periods)} is not "
        "identified: no comparison is linked to those rows, or the covariates explain them. Drop "
        "those rows, or a covariate."
    )


def _features(rollout: Rollout) -> Floats:
    """Return 1 and the standardised covariates of each unit: (N, 1 + p)."""
    x, w = rollout.x, rollout.w
    means = np.einsum("nt,ntp->np", w, x) / w.sum(axis=1)[:, None]
    gaps = np.abs(x - means[:, None])[w > 0].max(axis=0)
    if (gaps > 1e-9 * np.abs(means).max(axis=0)).any():
        raise PanelregError(
            "Wooldridge's method takes covariates that are fixed within a unit. Use each unit's "
            "value before treatment, or method='imputation'."
        )
    _require_few((1 + x.shape[2]) * x.shape[1], "The periods times the covariates")
    spread = means.std(axis=0)
    return np.column_stack(
        [np.ones(len(x)), (means - means.mean(axis=0)) / np.where(spread > 0, spread, 1)]
    )


def interacted(rollout: Rollout, plan: Plan) -> Cells:
    """Give each cohort a dummy for every treated period, or for every period but its base.

    Wooldridge's covariates multiply those and the periods; a cell is taken at its cohort's mean.
    """
    periods, w, x, features = rollout.periods, rollout.w, rollout.x, np.ones((len(rollout.y), 1))
    if plan.method == "wooldridge" and x.shape[2]:
        features, x = _features(rollout), x[:, :, :0]
    groups, combinations, places, weights = [], [], [], []
    for cohort, units in rollout.cohorts:
        steps, sums = np.arange(periods.size) - rollout.base(cohort, plan), w[units].sum(axis=0)
        is_cell = (steps != 0 if plan.control == "never" else steps > 0) & (cohort < np.inf)
        places.append(own := np.flatnonzero(is_cell & (sums > 0)))
        columns = (np.arange(features.shape[1])[:, None] * periods.size + own).ravel()
        means = features[units].T @ w[units][:, own] / sums[own]
        groups.append(Group(units, columns))
        combinations.append(np.vstack([np.diag(each) for each in means]))
        weights.append(sums[own])
    regression = Within(rollout.y, w, x, groups, features)
    for number, (cohort, _) in enumerate(rollout.cohorts):
        if not (is_known := regression.identifies_own(number, combinations[number])).all():
            raise unidentified(cohort, periods[places[number]][~is_known])
    cohorts = np.repeat([each for each, _ in rollout.cohorts], list(map(len, places)))
    return _OwnCells(
        cohort=cohorts,
        event=periods[np.concatenate(places)] - cohorts,
        weight=np.concatenate(weights),
        effect=np.concatenate([a @ b for a, b in zip(regression.own, combinations, strict=True)]),
        n_rows=int(np.count_nonzero(w)),
        n_parameters=regression.rank + 1,
        regression=regression,
        combinations=combinations,
    )


def _pooled(regression: Within, events: Floats, n_sets: int = 1) -> _SharedCells:
    last = np.eye(regression.shared.size)[:, -events.size :]
    if not regression.identifies(last).all():
        raise PanelregError(
            "The effects and covariates explain the treatment, so it has no coefficient. An event "
            "study by two-way effects also needs units that are never treated; use another method."
        )
    return _SharedCells(
        cohort=np.full(events.size, np.nan),
        event=events,
        weight=np.ones(events.size),
        effect=regression.shared[-events.size :],
        n_rows=int(np.count_nonzero(regression.w)),
        n_parameters=regression.rank + n_sets,
        regression=regression,
    )


def two_way(rollout: Rollout, plan: Plan) -> Cells:
    x = np.concatenate([rollout.x, rollout.treated[:, :, None]], axis=2)
    return _pooled(Within(rollout.y, rollout.w, x, [Group(slice(None))]), np.zeros(1))


def event_times(rollout: Rollout) -> Floats:
    seen = [rollout.periods[rollout.w[units].any(axis=0)] - g for g, units in rollout.adopters]
    return np.unique(np.round(np.concatenate([[], *seen]), 9))


def event_study(rollout: Rollout, events: Floats) -> Cells:
    """Fit a dummy for each of these event times, beside unit and period effects."""
    _require_few(events.size, "The event times")
    periods, p = rollout.periods, rollout.x.shape[2]
    groups = []
    for cohort, units in rollout.cohorts:
        dummies = np.pad(np.round(periods - cohort, 9)[:, None] == events, ((0, p), (0, 0)))
        groups.append(Group(units, shared=np.hstack([np.eye(periods.size + p), dummies])))
    return _pooled(Within(rollout.y, rollout.w, rollout.x, groups), events)


def stacked(rollout: Rollout, plan: Plan) -> Cells:
    """Stack each cohort with its clean controls, which together weigh as much as it does."""
    found = list(stacks(rollout, rollout.w > 0, plan))
    events, p = np.arange(plan.window[0], plan.window[1] + 1.0), rollout.x.shape[2]
    is_shown = events != -1 - plan.anticipation
    _require_few(len(found) * events.size, "The stacks times their periods")
    members, weights, maps = [], [], []
    for number, (inside, own, controls) in enumerate(found):
        periods = linalg.block_diag(
            np.eye(events.size, len(found) * events.size, number * events.size), np.eye(p)
        )
        for side in (own, controls):
            members.append(place := np.ix_(side, inside))
            weights.append(
                rollout.w[place] * rollout.w[np.ix_(own, inside)].sum() / rollout.w[place].sum()
            )
            dummies = np.eye(events.size + p, events.size)[:, is_shown] * (side is own)
            maps.append(np.hstack([periods, dummies]))
    spans = consecutive(list(map(len, weights)))
    groups = [Group(span, shared=each) for span, each in zip(spans, maps, strict=True)]
    y, x = (np.concatenate([table[each] for each in members]) for table in (rollout.y, rollout.x))
    cells = _pooled(Within(y, np.concatenate(weights), x, groups), events[is_shown], len(found))
    return replace(cells, units=np.concatenate([each[0].ravel() for each in members]))
