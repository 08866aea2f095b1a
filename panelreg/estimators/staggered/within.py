"""Least squares with unit effects, where groups of units have dummies for periods.

A group's local columns are its periods times each of the units' m features, and then x: L = mT + p
in all. Some coefficients are shared by all groups. Others are a group's own, and are eliminated
group by group, so that no table of rows by dummies is formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from panelreg.support.arrays import Floats, Ints

_ZERO = 1e-10


@dataclass(frozen=True, eq=False)
class Group:
    units: slice
    own: Ints = field(default_factory=lambda: np.zeros(0, int))  # among the local columns
    shared: Floats | None = None  # (L, S): the shared columns in local ones; None if the same

    def to_local(self, values: Floats) -> Floats:
        return values.copy() if self.shared is None else self.shared @ values

    def to_shared(self, values: Floats) -> Floats:
        return values if self.shared is None else self.shared.T @ values


def _inverse(matrix: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """Return a generalised inverse and the null vectors, for columns of squared lengths `sizes`."""
    scale = 1 / np.sqrt(np.where(sizes > 0, sizes, 1))
    values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    vectors, is_kept = vectors * scale[:, None], values > _ZERO
    return (vectors[:, is_kept] / values[is_kept]) @ vectors[:, is_kept].T, vectors[:, ~is_kept]


class Within:
    """y, w : (N, T). x : (N, T, p). features : (N, m), of which the first is 1."""

    def __init__(
        self,
        y: Floats,
        w: Floats,
        x: Floats,
        groups: Sequence[Group],
        features: Floats | None = None,
    ) -> None:
        self.groups, self.w = groups, w
        self._features = np.ones((len(y), 1)) if features is None else features
        self.totals = np.maximum(w.sum(axis=1), 1e-300)
        self.x = x - (np.einsum("nt,ntp->np", w, x) / self.totals[:, None])[:, None]
        lengths = np.einsum("nt,ntp,ntp->p", w, self.x, self.x)
        self.x[:, :, lengths <= 1e-22 * np.einsum("nt,ntp,ntp->p", w, x, x)] = 0
        self.resid = self._demeaned(y, slice(None))
        self._eliminated = []
        matrix = right = sizes = np.zeros(1)
        self.own_null, self.rank = [], 0
        for group in groups:
            moments, own = self._moments(group.units), group.own
            inverse, null = _inverse(moments[np.ix_(own, own)], moments.diagonal()[own])
            self._eliminated.append((inverse, through := inverse @ moments[own]))
            rest = moments - moments[own].T @ through
            matrix = matrix + group.to_shared(group.to_shared(rest[:-1, :-1]).T)
            right = right + group.to_shared(rest[:-1, -1])
            sizes = sizes + group.to_shared(moments.diagonal()[:-1])
            self.own_null.append(null)
            self.rank += own.size - null.shape[1]
        self._inverse, self._null = _inverse(matrix, sizes)
        self.rank += len(self._null) - self._null.shape[1]
        self.shared, self.own = self._inverse @ right, []
        for group, (_, through) in zip(groups, self._eliminated, strict=True):
            local = group.to_local(self.shared)
            self.own.append(through[:, -1] - through[:, :-1] @ local)
            local[group.own] += self.own[-1]
            self.resid[group.units] -= self._fitted(group.units, local)

    def _demeaned(self, values: Floats, units: slice) -> Floats:
        return values - (np.einsum("nt,nt->n", self.w[units], values) / self.totals[units])[:, None]

    def _by_feature(self, units: slice, values: Floats) -> Floats:
        """Return values (n, T) times each feature: (n, mT)."""
        features = self._features[units]
        if features.shape[1] == 1:
            return values
        return (features[:, :, None] * values[:, None]).reshape(len(values), -1)

    def _moments(self, units: slice) -> Floats:
        """Return the cross products of the local columns and y, net of the units' means."""
        w, features = self.w[units], self._features[units]
        spread, (m, t) = self._by_feature(units, w), (features.shape[1], w.shape[1])
        dummies = -spread.T @ (spread / self.totals[units, None])
        rows, columns = (
            np.tile(np.arange(m * t), (m, 1)),
            np.arange(m)[:, None] * t + np.tile(np.arange(t), m),
        )
        dummies[rows, columns] += features.T @ spread
        rest = np.concatenate([self.x[units], self.resid[units, :, None]], axis=2)
        weighted = rest * w[:, :, None]
        mixed = (features.T @ weighted.reshape(len(w), -1)).reshape(m * t, -1)
        corner = np.tensordot(weighted, rest, ((0, 1), (0, 1)))
        return np.block([[dummies, mixed], [mixed.T, corner]])

    def _fitted(self, units: slice, local: Floats) -> Floats:
        features = self._features[units]
        paths, slopes = np.split(local, [features.shape[1] * self.w.shape[1]])
        fitted = self._demeaned(features @ paths.reshape(features.shape[1], -1), units)
        return fitted + self.x[units] @ slopes if slopes.size else fitted

    def _reduced(self, group: int, own: Floats) -> Floats:
        return -self.groups[group].to_shared(self._eliminated[group][1][:, :-1].T @ own)

    def identifies(self, shared: Floats) -> np.ndarray:
        """Say which combinations (S, c) of the shared coefficients have one value."""
        return _is_orthogonal(self._null, shared)

    def identifies_own(self, group: int, own: Floats) -> np.ndarray:
        return _is_orthogonal(self.own_null[group], own) & self.identifies(
            self._reduced(group, own)
        )

    def influence(self, shared: Floats | None, own: Sequence[Floats] = ()) -> Floats:
        """Return each unit's share (N, q) of the error of shared'θ + Σ_g own_g'τ_g."""
        right = sum(
            (self._reduced(*each) for each in enumerate(own)), 0 if shared is None else shared
        )
        direction = self._inverse @ right
        influence = np.empty((len(self.w), direction.shape[1]))
        for number, group in enumerate(self.groups):
            local, units = group.to_local(direction), group.units
            if own:
                inverse, through = self._eliminated[number]
                local[group.own] += inverse @ own[number] - through[:, :-1] @ local
            scores = self.w[units] * self.resid[units]
            split = len(local) - self.x.shape[2]
            influence[units] = self._by_feature(units, scores) @ local[:split]
            if split < len(local):
                influence[units] += np.einsum("nt,ntp->np", scores, self.x[units]) @ local[split:]
        return influence


def _is_orthogonal(null: Floats, combinations: Floats) -> np.ndarray:
    sizes = np.outer(np.abs(null).max(axis=0, initial=0), 1 + np.abs(combinations).sum(axis=0))
    return (np.abs(null.T @ combinations) <= 1e-6 * sizes).all(axis=0)
