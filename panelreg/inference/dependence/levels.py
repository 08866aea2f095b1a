"""At which levels a regressor and the errors move together, and so which clusters they call for."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy.special import chdtri

from panelreg.data.columns import Column
from panelreg.data.factor import Factor, cross
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError, holding_warnings
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.formula.directives import Directive
from panelreg.formula.model import Identifier, identifier_name
from panelreg.request.arguments import read_groups
from panelreg.support.arrays import Floats
from panelreg.variance.conventions import Convention
from panelreg.variance.table import cluster_by

WHITE = Directive("hetero", "hetero")
_MOST_COLUMNS_SEARCHED = 60
_MANY_LEVELS = 20
_MOVERS = 1.25  # groups for each unit, on average
_NOTABLE_INFLATION = 1.1


@dataclass(frozen=True)
class Level:
    """One way to cluster, and what speaks for it."""

    identifier: Identifier
    count: int
    ratio: float  # of the standard error, over that without this level
    is_own: bool  # the fit clusters by it
    is_assigned: bool  # the regressor is set at this level
    shows_dependence: bool

    @property
    def name(self) -> str:
        return identifier_name(self.identifier)

    @property
    def is_called_for(self) -> bool:
        return self.is_own or self.is_assigned or self.shows_dependence


class _Weighed(Protocol):
    @property
    def identifier(self) -> Identifier: ...
    @property
    def count(self) -> int: ...
    @property
    def is_called_for(self) -> bool: ...


Weighed = TypeVar("Weighed", bound=_Weighed)


def read_levels(levels: Any) -> list[Identifier]:
    names = [levels] if isinstance(levels, str) or not isinstance(levels, Iterable) else levels
    return [read_groups(name, "levels") for name in names]


def comparable(convention: Convention, estimate: LinearEstimate) -> Convention:
    """Return the convention, changed where its own rules would distort ratios of errors."""
    changed = replace(convention, k_adj=True, G_adj=True)
    if estimate.regression.absorber.effects:
        if convention.levels in ("slopes", "constant"):
            changed = replace(changed, levels=convention.rmse_levels)
        if not convention.nested_free or convention.cluster_levels in (
            "slopes",
            "constant",
            "all or nothing",
        ):
            changed = replace(changed, nested_free=True, cluster_levels=changed.levels)
    return replace(changed, robust_clusters_unit=False, nesting="values")


def largest_ratio(count: int, false_alarms: float) -> float:
    """Without dependence, and with clusters of like size, V_cluster/V_White is χ²(G−1)/(G−1)."""
    return math.sqrt(chdtri(count - 1, false_alarms) / (count - 1))


def is_constant_in(values: Floats, groups: Factor) -> bool:
    return bool((groups.by_level(values)[groups.codes] == values).all())


def raw_column(estimate: LinearEstimate, position: int) -> Floats:
    """Return a regressor with nothing absorbed, on the rows of the regression: (n,)."""
    return factors_of(estimate, position)[0]


def factors_of(estimate: LinearEstimate, position: int) -> list[Floats]:
    """Return a regressor and, if it is a product such as law:size, each factor: all (n,)."""
    column = estimate.columns[position]
    parts = [Column((part,)) for part in column.parts if len(column.parts) > 1]
    return list(estimate.design.on(estimate.regression.sample).block([column, *parts]).T)


def is_set_by(values: Floats, groups: Factor, time: Factor | None) -> bool:
    """Say whether rows share a regressor (n,) because they share a group, or a group and period."""
    if is_constant_in(values, groups):
        return groups.n_levels < values.size and bool(np.ptp(values))
    if time is None or groups.is_nested_in(time) or is_constant_in(values, time):
        return False
    cells = cross(groups, time)
    return cells.n_levels < 0.9 * values.size and is_constant_in(values, cells)


def setting_column(
    estimate: LinearEstimate, position: int, units: Factor, time: Factor | None
) -> Identifier | None:
    """Search the data for the finest grouping of `units` at which a regressor is set."""
    sample, found = estimate.regression.sample, {}
    for values in factors_of(estimate, position):
        if np.unique(values).size > values.size / 2 or not (time or is_constant_in(values, units)):
            continue
        # A column that only restates the units' paths, such as the year of adoption, is no level.
        mix = np.random.default_rng(0).random(time.n_levels)[time.codes] if time else 1.0
        n_paths = np.unique(np.bincount(units.codes, values * mix).round(9)).size
        for identifier, groups in coarser_columns(sample, units):
            if groups.n_levels > min(n_paths, _MANY_LEVELS) and is_set_by(values, groups, time):
                found[identifier] = groups.n_levels
    return max(found, key=found.__getitem__, default=None)


def coarser_columns(sample: Sample, units: Factor) -> list[tuple[Identifier, Factor]]:
    """Return the columns that group whole units, or nearly: a few firms may move."""
    found: list[tuple[Identifier, Factor]] = []
    for name in sample.data.names[:_MOST_COLUMNS_SEARCHED]:
        with suppress(PanelregError), holding_warnings():
            column = sample.data.series(name)
            if column.dtype.kind != "f" or not (column.iloc[:1000].dropna() % 1).any():
                groups = sample.factor((name,))
                is_coarser = 1 < groups.n_levels < units.n_levels
                if is_coarser and cross(units, groups).n_levels < _MOVERS * units.n_levels:
                    found.append(((name,), groups))
    return found


def examine_levels(
    estimate: LinearEstimate,
    convention: Convention,
    position: int,
    candidates: Sequence[Identifier],
    own: Sequence[Identifier],
    time: Identifier | None,
    false_alarms: float,
) -> list[Level]:
    """Judge each level for one coefficient, against what the levels before it already allow for.

    The fit's own clusters and those that set the regressor come first, then the rest from fine to
    coarse. So shocks to a state in a year, once states are clusters, are no reason to add years.
    """
    regression = estimate.regression
    sample, (values, *parts) = regression.sample, factors_of(estimate, position)
    factors = {each: sample.factor(each) for each in (*own, *candidates)}
    periods = sample.factor(time) if time else None
    # A factor such as `post` varies by period alone, and does not make the product do so.
    parts = [each for each in parts if not (periods and is_constant_in(each, periods))]
    assigned = {
        identifier
        for identifier, groups in factors.items()
        if any(is_set_by(each, groups, periods) for each in (values, *parts))
    }
    weight = regression.x @ regression.bread[:, position]
    root = 1.0 if regression.weights is None else regression.weights

    def error(directive: Directive) -> float:
        return math.sqrt(max(estimate.variance(directive, convention).cov[position, position], 0))

    levels: list[Level] = []
    order = sorted(
        factors, key=lambda each: (each not in (*own, *assigned), -factors[each].n_levels)
    )
    for identifier in order:
        groups = factors[identifier]
        if not 1 < groups.n_levels < sample.n_rows + (identifier in own):
            continue
        earlier = [each.identifier for each in levels if each.is_called_for]
        cells = [tuple(dict.fromkeys((*identifier, *each))) for each in earlier]
        cell_errors = {each: error(cluster_by(each)) for each in cells}
        base = max(cell_errors, key=cell_errors.__getitem__, default=None)
        ratio = error(cluster_by(identifier)) / (
            (cell_errors[base] if base else error(WHITE)) or math.nan
        )
        # A false alarm costs most where the clusters are very few.
        limit = largest_ratio(groups.n_levels, false_alarms / (1 + (groups.n_levels < 10)))
        inner = sample.factor(base) if base else None
        is_shared = _both_share_shocks(root * weight, root * regression.resid, groups, inner, limit)
        flags = (identifier in own, identifier in assigned, bool(ratio > limit) or is_shared)
        levels.append(Level(identifier, groups.n_levels, ratio, *flags))
    return levels


def _both_share_shocks(
    regressor: Floats, resid: Floats, groups: Factor, cells: Factor | None, limit: float
) -> bool:
    """Test each of two columns (n,) for a shock common to a group's cells (None is its rows).

    With few groups, the product of two such shocks can be small by chance, and hide from the ratio
    of errors. Moulton's factor 1 + (D_x − 1)(D_e − 1)/(m − 1) then shows it, for m cells a group
    and D the squared sums by group over those by cell.
    """

    def squares(values: Floats, factor: Factor | None) -> float:
        return float(np.square(np.bincount(factor.codes, values) if factor else values).sum())

    size = (cells.n_levels if cells else resid.size) / groups.n_levels
    x, e = (
        squares(each, groups) / (squares(each, cells) or math.inf) for each in (regressor, resid)
    )
    return (
        size > 1
        and min(x, e) > limit**2
        and 1 + (x - 1) * (e - 1) / (size - 1) > _NOTABLE_INFLATION
    )


def outermost(levels: Iterable[Weighed], sample: Sample) -> list[Weighed]:
    """Return the levels that are called for, less those that lie within another of them."""
    kept: list[Weighed] = []
    for level in sorted(levels, key=lambda each: each.count):
        groups = sample.factor(level.identifier)
        if level.is_called_for and not any(
            groups.is_nested_in(sample.factor(each.identifier)) for each in kept
        ):
            kept.append(level)
    return kept[::-1]
