"""A panel as tables of units by periods, and the rows of it that a method can use."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelreg.errors import PanelregError
from panelreg.estimators.staggered.plan import METHODS, Plan
from panelreg.support.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class Rollout:
    periods: Floats  # (T,), rising
    cohort: Floats  # (N,): the first treated period; +inf for never, −inf for before the data
    treated: Mask  # (N, T)
    y: Floats  # (N, T)
    w: Floats  # (N, T); 0 where there is no row
    x: Floats  # (N, T, p)
    units: Ints  # (N,): each unit's code in the sample

    @cached_property
    def cohorts(self) -> list[tuple[float, slice]]:
        """Each cohort with its units, once they are in order."""
        values, starts = np.unique(self.cohort, return_index=True)
        spans = itertools.starmap(slice, itertools.pairwise([*starts, self.cohort.size]))
        return list(zip(values.tolist(), spans, strict=True))

    @property
    def adopters(self) -> list[tuple[float, slice]]:
        return [each for each in self.cohorts if np.isfinite(each[0])]

    def base(self, cohort: float, plan: Plan) -> int:
        """Return the place of the last period that the treatment cannot have reached."""
        return int(np.searchsorted(self.periods, cohort - plan.anticipation)) - 1

    def untreated(self, plan: Plan) -> Mask:
        return self.periods < self.cohort[:, None] - plan.anticipation

    def on(self, rows: Mask) -> "Rollout":
        """Keep these rows (N, T), drop empty units and periods, and put the cohorts in order."""
        units = np.flatnonzero(rows.any(axis=1))
        units, used = units[np.argsort(self.cohort[units], kind="stable")], rows.any(axis=0)

        def cut(table: np.ndarray) -> np.ndarray:
            return table.take(units, axis=0) if used.all() else table[units].compress(used, axis=1)

        return Rollout(
            periods=self.periods[used],
            cohort=self.cohort[units],
            treated=cut(self.treated),
            y=cut(self.y),
            w=cut(self.w * rows),
            x=cut(self.x),
            units=self.units[units],
        )


def stacks(rollout: Rollout, rows: Mask, plan: Plan) -> Iterator[tuple[Ints, Mask, Mask]]:
    """For each cohort whose window fits, yield its periods, its units and its controls."""
    low, high = plan.window
    for cohort in np.unique(rollout.cohort[np.isfinite(rollout.cohort)]):
        inside = np.flatnonzero(np.isin(rollout.periods, cohort + np.arange(low, high + 1)))
        is_whole = rows[:, inside].all(axis=1) & (inside.size == high - low + 1)
        is_clean = rollout.cohort > cohort + high + plan.anticipation
        controls = is_whole & (rollout.cohort == np.inf if plan.control == "never" else is_clean)
        if (own := is_whole & (rollout.cohort == cohort)).any() and controls.any():
            yield inside, own, controls


class _Trimming:
    def __init__(self, rollout: Rollout, plan: Plan) -> None:
        self.rollout, self.plan = rollout, plan
        self.rows: Mask = rollout.w > 0
        self.losses: list[tuple[str, Mask]] = []

    def drop(self, unwanted: Mask, reason: str) -> None:
        if unwanted.any() and (lost := unwanted & self.rows).any():
            self.losses.append((reason, lost))
            self.rows = self.rows & ~lost

    def always_treated(self) -> None:
        start = self.rollout.periods[0] + self.plan.anticipation
        self.drop((self.rollout.cohort <= start)[:, None], "always treated")

    def unbalanced(self) -> None:
        used = self.rows.any(axis=0)
        self.drop((self.rows != used).any(axis=1)[:, None], "unbalanced")

    def last_cohort(self) -> None:
        """Where all adopt, the last to do so serve as the controls of the periods before."""
        cohort = self.rollout.cohort
        if (last := cohort[self.rows.any(axis=1)].max(initial=-np.inf)) < np.inf:
            self.drop(self.rollout.periods >= last - self.plan.anticipation, "no comparison group")
            self.rollout = replace(self.rollout, cohort=np.where(cohort == last, np.inf, cohort))

    def without_comparison(self) -> None:
        rollout, plan = self.rollout, self.plan
        untreated: Mask = self.rows & rollout.untreated(plan)
        self.drop((untreated.sum(axis=1) == 0)[:, None] & plan.imputes, "no untreated row")
        controls = untreated[rollout.cohort == np.inf] if plan.control == "never" else untreated
        self.drop(controls.sum(axis=0) == 0, "no comparison group")

    def without_base(self) -> None:
        cohort, used = self.rollout.cohort, np.flatnonzero(self.rows.any(axis=0))
        places = np.searchsorted(self.rollout.periods[used], cohort - self.plan.anticipation) - 1
        has_base = self.rows[np.arange(cohort.size), used[places]] & (places >= 0)
        is_lost = ~np.isin(cohort, [*np.unique(cohort[has_base]), np.inf])
        self.drop(is_lost[:, None], "no base period")

    def singletons(self) -> None:
        self.drop((self.rows.sum(axis=1) == 1)[:, None], "singleton")

    def outside_stacks(self) -> None:
        used = np.zeros_like(self.rows)
        for inside, own, controls in stacks(self.rollout, self.rows, self.plan):
            used[np.ix_(own | controls, inside)] = True
        self.drop((used.sum(axis=1) == 0)[:, None], "in no stack")
        # The other rows stay in the tables, since another assignment would use them.
        self.losses.append(("in no stack", self.rows & ~used))


def trimmed(rollout: Rollout, plan: Plan) -> tuple[Rollout, list[tuple[str, Mask]]]:
    """Return what the method can use, and the rows (N, T) that went, by reason."""
    work = _Trimming(rollout, plan)
    steps = [work.always_treated, work.last_cohort]
    if plan.method == "twfe":
        steps = [work.singletons]
    elif plan.method == "callaway_santanna":
        steps.insert(1, work.unbalanced)
    elif plan.method == "stacked":
        steps = [*steps[: 1 + (plan.control == "never")], work.outside_stacks]
    else:
        steps += [work.without_comparison]
        steps += [work.singletons] * METHODS[plan.method].is_regression
        steps += [work.without_base] * (plan.control == "never")
    for step in steps:
        if work.rows.any():
            step()
    kept = work.rollout.on(work.rows)
    if not (kept.treated & (kept.w > 0) & (kept.cohort < np.inf)[:, None]).any():
        lost = ", ".join(f"{rows.sum():,} {reason}" for reason, rows in work.losses) or "none"
        raise PanelregError(
            f"No treated row has a comparison (rows dropped: {lost}). Some units must adopt after "
            "the first period, and others later or never. Check the cohorts' coding"
            + (
                ", and that the window fits in periods one apart."
                if plan.method == "stacked"
                else "."
            )
        )
    return kept, work.losses
