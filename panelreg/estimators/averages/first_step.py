"""The first step of Fama–MacBeth and mean group: a regression in each period, or each unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from panelreg.absorb.absorber import Absorber
from panelreg.absorb.effect import Piece
from panelreg.data.columns import Column
from panelreg.data.design import Design
from panelreg.data.factor import Factor
from panelreg.kernels import kernels_for
from panelreg.squares.batched import NO_COLUMN, Solutions
from panelreg.squares.net_columns import Workspace
from panelreg.squares.triangle import Moments
from panelreg.squares.unit_moments import level_sizes
from panelreg.support.arrays import Floats, Ints, Mask

_SOLVER_NOISE = 1e-10  # what absorbing may leave of a column, against its spread over all groups


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupFits:
    """Every group's regression, usable or not. It holds no rows."""

    labels: pd.Index  # (G,)
    names: tuple[str, ...]  # of all the columns of `solutions.coef`
    reported: tuple[int, ...]  # the positions of those that the fit shows, in its order
    solutions: Solutions
    sizes: Ints  # (G,): observations
    df_resid: Floats  # (G,); NaN if unknown
    is_short: Mask  # (G,): too few rows
    has_constant: bool
    dropped_columns: Mapping[str, str] = field(default_factory=dict)  # name: reason
    is_flat: Mask | None = None  # (G,): a regressor varies only through effects shared by groups

    @property
    def is_usable(self) -> Mask:
        return ~self.is_short & (self.solutions.redundant == NO_COLUMN)

    @property
    def reported_names(self) -> tuple[str, ...]:
        return tuple(self.names[position] for position in self.reported)

    def usable(self, values: Floats) -> Floats:
        """Keep the usable groups along the first axis."""
        is_usable = self.is_usable
        return values if is_usable.all() else values[is_usable]

    @property
    def coefs(self) -> Floats:
        """The reported coefficients of the usable groups: (N, k)."""
        return self.usable(self.solutions.coef)[:, list(self.reported)]

    @property
    def errors(self) -> Floats:
        """The classical standard errors of `coefs`: (N, k)."""
        variance = self.usable(self.solutions.rss) / self.usable(self.df_resid)
        unscaled = self.usable(self.solutions.unscaled)[:, list(self.reported)]
        return np.sqrt(unscaled * variance[:, None])

    def frame(self, values: Floats) -> pd.DataFrame:
        """Label (N, k) values by usable group and by coefficient."""
        index = self.labels[self.is_usable]
        return pd.DataFrame(values, index=index, columns=list(self.reported_names))


def column_values(design: Design, columns: Sequence[Column]) -> list[Floats]:
    """Return each column on the sample, (n,), not to be changed. Plain ones are not copied."""
    built = [each for each in columns if len(each.parts) != 1 or each.parts[0].is_dummy]
    values = dict(zip(built, design.block(built).T, strict=True))
    return [
        values[each]
        if each in values
        else np.ascontiguousarray(design.sample.numbers(each.parts[0].variable))
        for each in columns
    ]


def group_moments(columns: Sequence[Floats], groups: Factor, weights: Floats | None) -> Moments:
    """Return the moments of m columns within each group; each is (G, m)."""
    codes, n_groups = groups.codes, groups.n_levels
    level_sums = kernels_for(codes.size).level_sums
    total = level_sizes(groups, weights)
    means, about_mean = np.empty((2, n_groups, len(columns)))
    for position, column in enumerate(columns):
        means[:, position] = level_sums(codes, n_groups, column, weights) / total
        deviations = column - means[:, position].take(codes)
        about_mean[:, position] = level_sums(codes, n_groups, deviations * deviations, weights)
    return Moments(means, about_mean, about_mean + total[:, None] * means * means)


def parameters_by_group(pieces: Sequence[Piece], groups: Factor) -> Floats:
    """Count in each group the parameters of an effect whose levels lie within the groups: (G,)."""
    counts = np.zeros(groups.n_levels)
    for piece in pieces:
        group_of_level = np.empty(piece.n_levels, np.int32)
        group_of_level[piece.codes] = groups.codes
        counts += np.bincount(group_of_level, piece.scale > 0, groups.n_levels)
    return counts


def net_of_effects(
    design: Design, columns: Sequence[Column], absorber: Absorber, groups: Factor
) -> tuple[list[Floats], Moments, Floats]:
    """Return m columns net of the effects, each (n,); their moments by group before that; and the
    length (G, m) under which what is left of a column in a group is nothing."""
    sample, centred = design.sample, absorber.absorbs_constant
    workspace = Workspace(sample, absorber, columns)
    overall = workspace.reduced.moments
    moments = group_moments(column_values(design, columns), groups, sample.weights)
    spread = np.sqrt((overall.about_mean if centred else overall.about_zero) / sample.nobs)
    noise = _SOLVER_NOISE * np.sqrt(groups.counts)[:, None] * spread
    return list(workspace.block(columns).T), moments, moments.negligible(centred) + noise
