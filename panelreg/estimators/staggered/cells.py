"""The effects of cohorts in periods, and their weighted means."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from panelreg.support.arrays import Floats, Ints

AGGREGATES = ("overall", "event", "cohort", "time", "cell")


@dataclass(frozen=True, eq=False)
class Mix:
    """θ_j = Σ share_c·τ_c over the cells c whose `target` is j; −1 marks a cell left out."""

    levels: Floats  # (q, 1), or (q, 2) for cells
    target: Ints  # (C,)
    share: Floats  # (C,)
    value: Floats  # θ, (q,)

    def matrix(self, cells: slice | Ints) -> Floats:
        """Return the shares of some cells in each mean: (cells, q)."""
        target = self.target[cells]
        matrix = np.zeros((target.size, self.value.size))
        matrix[np.arange(target.size), target] = self.share[cells]
        return matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class Cells:
    """Each array is (C,). Where cohorts are pooled by event time, `cohort` is NaN."""

    cohort: Floats
    event: Floats
    weight: Floats
    effect: Floats
    n_rows: int = 0  # N and K of a regression
    n_parameters: int = 0

    @cached_property
    def is_pooled(self) -> bool:
        return bool(np.isnan(self.cohort).any())

    def influence(self, mix: Mix, clusters: Ints) -> Floats:
        """Return each unit's share of the errors of θ: (N, q). `clusters` (N,) are codes."""
        raise NotImplementedError

    def mix(self, by: str) -> Mix:
        time = np.round(self.cohort + self.event, 9)
        keys = {
            "overall": [np.zeros_like(self.event)],
            "event": [np.round(self.event, 9)],
            "cohort": [self.cohort],
            "time": [time],
            "cell": [self.cohort, time],
        }[by]
        is_used = (self.event >= 0) | (by in ("event", "cell"))
        if by == "cell":
            levels, codes = np.column_stack(keys), np.arange(time.size)
        else:
            values, codes = np.unique(keys[0][is_used], return_inverse=True)
            levels = values[:, None]
        target, share = np.full(time.size, -1), np.zeros(time.size)
        weights = self.weight[is_used]
        target[is_used], share[is_used] = codes, weights / np.bincount(codes, weights)[codes]
        return Mix(levels, target, share, np.bincount(codes, (share * self.effect)[is_used]))


def consecutive(sizes: Sequence[int]) -> list[slice]:
    return [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]


def totals(codes: Ints, values: Floats, count: int = 0) -> Floats:
    """Add up the rows of `values` (n, q) by their codes."""
    shape, steps = (count or codes.max() + 1, codes.size), np.arange(codes.size + 1)
    return np.asarray(sparse.csc_array((np.ones(codes.size), codes, steps), shape) @ values)
