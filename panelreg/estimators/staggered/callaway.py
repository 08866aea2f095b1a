"""Callaway and Sant'Anna (2021): a doubly robust two-by-two comparison for each cell.

A comparison is linear in the outcome, so all cells with one cohort, one set of controls and the
same covariates share one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from panelreg.errors import PanelregError
from panelreg.estimators.staggered.cells import Cells, Mix, consecutive
from panelreg.estimators.staggered.plan import Plan
from panelreg.estimators.staggered.rollout import Rollout
from panelreg.support.arrays import Floats, Ints

_TRIMMED, _NO_OVERLAP = 0.995, 0.999  # of the propensity score


class _Batch(NamedTuple):
    sides: tuple[slice, ...]  # the cohort's units, then those of its controls
    period: int  # of the covariates and weights
    cells: Ints
    later: Ints  # each cell's period
    earlier: Ints  # and the one that it is compared with
    slopes: Floats | None = None  # of the logit

    def pick(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values[each] for each in self.sides])


class _Comparison:
    """Of the cohort (D = 1) with its controls, under weights a ∝ wD and c ∝ w(1 − D)p/(1 − p)."""

    def __init__(self, rollout: Rollout, batch: _Batch) -> None:
        self.w = batch.pick(rollout.w[:, batch.period])
        self.n = n = batch.sides[0].stop - batch.sides[0].start
        self.a, self.c, self.x, self.slopes = self.w[:n] / self.w[:n].sum(), self.w[n:], None, None
        if rollout.x.shape[2]:
            x = batch.pick(rollout.x[:, batch.period])
            x = x[:, np.ptp(x, axis=0) > 0]
            self.x = x = np.column_stack([np.ones(len(x)), (x - x.mean(axis=0)) / x.std(axis=0)])
            self.slopes = self._logit(x) if batch.slopes is None else batch.slopes
            self.p = special.expit(x @ self.slopes)
            moments = x[n:].T @ (x[n:] * self.w[n:, None])
            if self.p.max() > _NO_OVERLAP or np.linalg.matrix_rank(moments) < np.linalg.matrix_rank(
                x.T @ x
            ):
                raise PanelregError(
                    f"The covariates set cohort {rollout.cohort[batch.sides[0].start]:g} apart "
                    "from "
                    f"its controls in {rollout.periods[batch.later[0]]:g}, so the cell has no "
                    "estimate. Use fewer covariates, or leave that cohort out."
                )
            self.inverse = np.linalg.pinv(moments, rcond=1e-12, hermitian=True)
            self.c = self.c * self.p[n:] / (1 - self.p[n:]) * (self.p[n:] < _TRIMMED)
        self.c = self.correction = self.c / self.c.sum()
        if self.x is not None:
            imbalance = self.a @ self.x[:n] - self.c @ self.x[n:]
            self.correction = self.w[n:] * (self.x[n:] @ (self.inverse @ imbalance))

    def _curvature(self, x: Floats, p: Floats) -> Floats:
        return np.linalg.pinv(
            x.T @ (x * (self.w * p * (1 - p))[:, None]), rcond=1e-14, hermitian=True
        )

    def _gaps(self, p: Floats) -> Floats:
        return self.w * ((np.arange(p.size) < self.n) - p)

    def _logit(self, x: Floats) -> Floats:
        """Stop on the probabilities, which settle even where a covariate rules adoption out."""
        slopes = np.zeros(x.shape[1])
        slopes[0] = np.log(self.w[: self.n].sum() / self.w[self.n :].sum())
        p = special.expit(x @ slopes)
        for _ in range(200):
            step = self._curvature(x, p) @ (self._gaps(p) @ x)
            slopes += step / max(1, np.abs(x @ step)[p > 1e-8].max(initial=0) / 5)
            before, p = p, special.expit(x @ slopes)
            if np.abs(p - before).max() < 1e-11:
                break
        return slopes

    def loadings(self) -> Floats:
        """Return l (n,), with τ = l'Δy."""
        return np.concatenate([self.a, -self.c if self.x is None else -self.c - self.correction])

    def influence(self, changes: Floats) -> Floats:
        """Return ψ (n, q) for the changes Δy (n, q); it counts the logit's and the fit's noise."""
        n, x, gaps = self.n, self.x, changes
        if x is not None:
            gaps = changes - x @ (self.inverse @ (x[n:].T @ (changes[n:] * self.w[n:, None])))
        own = self.a[:, None] * (gaps[:n] - self.a @ gaps[:n])
        others = self.c[:, None] * (gaps[n:] - self.c @ gaps[n:])
        influence = np.concatenate([own, -others])
        if x is not None:
            influence[n:] -= self.correction[:, None] * gaps[n:]
            pull = self._curvature(x, self.p) @ (x[n:].T @ others)
            influence -= self._gaps(self.p)[:, None] * (x @ pull)
        return influence


@dataclass(frozen=True, eq=False, kw_only=True)
class _GroupTime(Cells):
    rollout: Rollout
    batches: Sequence[_Batch]

    def influence(self, mix: Mix, clusters: Ints) -> Floats:
        """Add the noise of the cohorts' shares, w_i Σ_c (τ_c − θ)/ΣW, to the cells' own."""
        y = self.rollout.y
        influence = np.zeros((len(y), mix.value.size), order="F")
        for batch in self.batches:
            if not (is_used := mix.target[batch.cells] >= 0).any():
                continue
            cells = batch.cells[is_used]
            targets, columns = np.unique(mix.target[cells], return_inverse=True)
            contrasts = np.zeros((y.shape[1], targets.size))
            np.add.at(contrasts, (batch.later[is_used], columns), mix.share[cells])
            np.add.at(contrasts, (batch.earlier[is_used], columns), -mix.share[cells])
            changes = np.concatenate([y[each] @ contrasts for each in batch.sides])
            found = _Comparison(self.rollout, batch).influence(changes)
            excess = (self.effect[cells] - mix.value[mix.target[cells]]) * mix.share[cells]
            own = self.rollout.w[batch.sides[0], 0]
            found[: own.size] += np.outer(own / own.sum(), np.bincount(columns, excess))
            spans = consecutive([each.stop - each.start for each in batch.sides])
            for units, span in zip(batch.sides, spans, strict=True):
                influence[units, targets] += found[span]
        return influence


def _batches(rollout: Rollout, plan: Plan) -> Iterator[_Batch]:
    periods, count, n_units = rollout.periods, 0, rollout.cohort.size
    is_fixed = (rollout.w == rollout.w[:, :1]).all() and (rollout.x == rollout.x[:, :1]).all()
    for cohort, units in rollout.adopters:
        base, places = rollout.base(cohort, plan), np.arange(periods.size)
        later = places[1:] if plan.is_varying else places[places != base]
        earlier = np.where(plan.is_varying & (periods[later] < cohort), later - 1, base)
        last = periods[np.maximum(later, earlier)] + plan.anticipation
        never = np.searchsorted(rollout.cohort, np.inf)
        starts = (
            np.searchsorted(rollout.cohort, last, "right") if plan.control == "not_yet" else never
        )
        keys = starts * periods.size + np.minimum(later, earlier) * (not is_fixed)
        for key in np.unique(keys):
            (start, period), own = divmod(int(key), periods.size), np.flatnonzero(keys == key)
            before = [slice(start, units.start)] * int(start < units.start)
            sides = (units, *before, slice(max(start, units.stop), n_units))
            yield _Batch(sides, period, count + own, later[own], earlier[own])
        count += later.size


def group_time(rollout: Rollout, plan: Plan) -> Cells:
    adopters, batches = rollout.adopters, []
    n_cells = rollout.periods.size - 1
    effect, time = np.empty((2, len(adopters) * n_cells))
    for batch in _batches(rollout, plan):
        comparison = _Comparison(rollout, batch)
        loadings, spans = (
            comparison.loadings(),
            consecutive([each.stop - each.start for each in batch.sides]),
        )
        path = np.sum(
            [
                loadings[span] @ rollout.y[units]
                for units, span in zip(batch.sides, spans, strict=True)
            ],
            axis=0,
        )
        effect[batch.cells], time[batch.cells] = (
            path[batch.later] - path[batch.earlier],
            rollout.periods[batch.later],
        )
        batches.append(batch._replace(slopes=comparison.slopes))
    cohorts = np.repeat([each for each, _ in adopters], n_cells)
    return _GroupTime(
        cohort=cohorts,
        event=time - cohorts,
        weight=np.repeat([rollout.w[units, 0].sum() for _, units in adopters], n_cells),
        effect=effect,
        rollout=rollout,
        batches=batches,
    )
