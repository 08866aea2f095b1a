"""A panel's columns split into what varies within units and the units' means."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelreg.absorb.absorber import Absorber
from panelreg.absorb.effect import Effect
from panelreg.data.columns import Column
from panelreg.data.design import Design
from panelreg.data.factor import Factor
from panelreg.kernels import kernels_for
from panelreg.squares.net_columns import Reduced, Workspace
from panelreg.squares.triangle import Moments, stack, triangle
from panelreg.support.arrays import Floats
from panelreg.support.threads import is_large, parallel_map


@dataclass(frozen=True, eq=False)
class UnitMoments:
    """All that the within, between, pooled and random-effects estimates need of the rows."""

    within: Reduced  # its moments are those of the raw columns
    means: Floats  # (units, m)
    sizes: Floats  # (units,): T_i, or the sum of the unit's weights
    copies: Floats  # (units,): how often each unit counts; 1 except in a resample

    @property
    def n_units(self) -> int:
        return int(self.copies.sum())

    @property
    def masses(self) -> Floats:
        return self.sizes * self.copies

    def between(self, weights: Floats) -> Reduced:
        """Reduce the means under `weights` (units,). A column is judged by its raw spread."""
        moments, share = self.within.moments, weights.sum() / self.masses.sum()
        scaled = Moments(moments.means, moments.about_mean * share, moments.about_zero * share)
        return Reduced(self.within.columns, scaled, triangle(self.means, weights))

    def pooled(self) -> Reduced:
        upper = stack(self.within.triangle, triangle(self.means, self.masses))
        return replace(self.within, triangle=upper)


def level_totals(block: Floats, groups: Factor, weights: Floats | None) -> Floats:
    """Return Σ w·x for each level and each column of `block` (n, m): (levels, m)."""
    kernels = kernels_for(len(block))
    totals = np.empty((groups.n_levels, block.shape[1]), order="F")

    def add_up(j: int) -> None:
        totals[:, j] = kernels.level_sums(groups.codes, groups.n_levels, block[:, j], weights)

    parallel_map(add_up, range(block.shape[1]), is_large(len(block)))
    return totals


def level_sizes(groups: Factor, weights: Floats | None) -> Floats:
    return groups.counts.astype(float) if weights is None else np.bincount(groups.codes, weights)


def split_by_unit(
    design: Design, columns: Sequence[Column], units: Factor
) -> tuple[UnitMoments, Floats]:
    """Return the columns' moments, and their deviations from the units' means: (n, m)."""
    weights = design.sample.weights
    raw, sizes = design.block(columns), level_sizes(units, weights)
    means = level_totals(raw, units, weights) / sizes[:, None]
    workspace = Workspace(design.sample, Absorber((Effect("unit", units),), weights), columns, raw)
    moments = UnitMoments(workspace.reduced, means, sizes, np.ones(sizes.size))
    return moments, workspace.block(columns)
