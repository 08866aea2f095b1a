"""Rambachan and Roth's (2023) intervals, which allow some departure from parallel trends."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, special

from panelreg.support.arrays import Floats, Mask

_DRAWS, _GRID = 20_000, 1_001


@dataclass(frozen=True, eq=False)
class EventStudy:
    """Consecutive events (n,), with the base at place `base` as a zero. θ = target'effects."""

    coef: Floats
    cov: Floats
    base: int
    target: Floats  # zero up to the base
    alpha: float

    @cached_property
    def se(self) -> float:
        return math.sqrt(self.target @ self.cov @ self.target)

    def _folded_quantile(self, shift: float) -> float:
        """Return the 1 − α quantile of |N(shift, 1)|."""

        def excess(gap: float) -> float:
            return float(special.ndtr(-gap) + special.ndtr(-gap - 2 * shift) - self.alpha)

        return shift + float(optimize.brentq(excess, -10, 10, xtol=1e-13))

    def smooth_interval(self, bound: float) -> tuple[float, float]:
        """The shortest interval about c'β̂, where the bias has second differences within `bound`.

        c = D'u for second differences D, so that the worst bias is bound·Σ|u|. The target fixes
        the later u; the earlier are the differences of two free, positive vectors.
        """
        second, n_free = np.diff(np.eye(self.coef.size), 2, axis=0), self.base - 1
        fixed = self.target[: self.base : -1].cumsum().cumsum()[::-1]
        cov, reach = second @ self.cov @ second.T / self.se**2, bound / self.se

        def weights(parts: Floats) -> Floats:
            return np.concatenate([parts[:n_free] - parts[n_free:], fixed])

        def half_length(parts: Floats) -> tuple[float, Floats]:
            pull = cov @ (u := weights(parts))
            sd = math.sqrt(max(float(u @ pull), 1e-24))
            shift = reach * (parts.sum() + np.abs(fixed).sum()) / sd
            slope = math.tanh((quantile := self._folded_quantile(shift)) * shift)
            through = (quantile - shift * slope) * pull[:n_free] / sd
            return sd * quantile, np.concatenate([through, -through]) + slope * reach

        parts = np.zeros(2 * n_free)
        if n_free:
            options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 20_000, "maxfun": 50_000}
            parts = optimize.minimize(
                half_length, parts, jac=True, bounds=[(0, None)] * parts.size, options=options
            ).x
        centre, half = float(weights(parts) @ second @ self.coef), half_length(parts)[0] * self.se
        return centre - half, centre + half

    def _statistics(self, bound: float) -> Iterator[tuple[Floats, Floats]]:
        """For each early step and sign, yield R (r, n) and s (r,): Rβ̂ − sθ are the vertices.

        The moments are ±(later step) − bound·(signed early step). Weights that cancel the other
        effects either follow θ's loadings on the steps, or pair the two moments of one step.
        """
        early, later = np.split(np.diff(np.eye(self.coef.size), axis=0), [self.base])
        loadings = self.target[: self.base : -1].cumsum()[::-1]
        up = np.concatenate([np.maximum(loadings, 0), np.maximum(-loadings, 0)])
        rays = np.vstack([up, np.roll(up, len(later)), np.tile(np.eye(len(later)), 2)])
        for step in (*early, *-early):
            moments = np.vstack([later, -later]) - bound * step
            sizes = rays @ np.sqrt(np.einsum("ij,jk,ik->i", moments, self.cov, moments))
            yield rays @ moments / sizes[:, None], np.pad([1.0, -1.0], (0, len(later))) / sizes

    @cached_property
    def _noise(self) -> Floats:
        values, vectors = linalg.eigh(self.cov)
        draws = np.random.default_rng(0).standard_normal((self.coef.size, _DRAWS))
        return vectors * np.sqrt(np.maximum(values, 0)) @ draws

    def accepts(self, bound: float, values: Floats) -> Mask:
        """Say which θ the hybrid test accepts, if later steps of the bias are within `bound` times
        the largest earlier one. It has a first stage of size α/10, and then conditions on the
        vertex that is largest."""
        first, is_accepted = self.alpha / 10, np.zeros(values.size, bool)
        for rows, slopes in self._statistics(bound):
            cutoff = np.quantile((rows @ self._noise).max(axis=0), 1 - first)
            cov, found = rows @ self.cov @ rows.T, rows @ self.coef - np.outer(values, slopes)
            best, largest = found.argmax(axis=1), found.max(axis=1)
            sd = np.sqrt(np.maximum(cov.diagonal()[best], 1e-24))
            through = cov[best] / sd[:, None] ** 2
            with np.errstate(all="ignore"):
                edges = (found - through * largest[:, None]) / (1 - through)
                low = np.where(through < 1 - 1e-9, edges, -np.inf).max(axis=1)
                high = np.minimum(np.where(through > 1 + 1e-9, edges, np.inf).min(axis=1), cutoff)
                tails = special.log_ndtr(-np.array([low, largest, high]) / sd)
                _, own, beyond = np.exp(tails - tails[0])
                is_extreme = (own - beyond) / (1 - beyond) < (self.alpha - first) / (1 - first)
            is_accepted |= (largest <= cutoff) & ~(is_extreme & (largest > 0))
        return is_accepted

    def relative_interval(self, bound: float) -> tuple[float, float]:
        """Return the outermost θ that `accepts`, from a grid that is refined at both ends."""
        steps = np.diff(np.eye(self.coef.size), axis=0)
        errors = np.sqrt(np.einsum("ij,jk,ik->i", steps, self.cov, steps))
        largest = (np.abs(steps @ self.coef) + 5 * errors)[: self.base].max()
        loadings = np.abs(self.target[: self.base : -1].cumsum()[::-1])
        reach = loadings @ (bound * largest + 5 * errors[self.base :])
        grid, step = np.linspace(-reach, reach, _GRID, retstep=True)
        grid += self.target @ self.coef
        low, high = grid[self.accepts(bound, grid)][[0, -1]]
        fine = np.concatenate(
            [np.linspace(low - step, low, 200), np.linspace(high, high + step, 200)]
        )
        low, high = fine[self.accepts(bound, fine)][[0, -1]]
        return float(low), float(high)
