"""From a design to each unit's group: the passage between the data and the search."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelreg.absorb.absorber import Absorber
from panelreg.absorb.effect import Effect, orthonormal_pieces
from panelreg.data.columns import Column
from panelreg.data.design import Design
from panelreg.data.factor import Factor, factor_of_codes
from panelreg.errors import PanelregError
from panelreg.estimators.grouped.layout import Rows, build_grid, rank_units, sort_rows
from panelreg.estimators.grouped.options import Request
from panelreg.estimators.grouped.search import Assignment, search
from panelreg.squares.net_columns import effects_on
from panelreg.support.arrays import Floats, Ints
from panelreg.support.progress import progress
from panelreg.support.threads import serial_blas

# With unit effects in an unbalanced panel, every refit factorises a T × T matrix for each group.
_MOST_COUPLED_PERIODS = 1_000


@dataclass(frozen=True)
class Searchable:
    """The rows that bear on the grouping, in canonical order and net of the common effects."""

    rows: Rows
    units: Ints  # (N,) the sample's code of each of their units


def has_unit_effects(effects: Sequence[Effect], unit: Factor) -> bool:
    return any(effect.has_level and effect.factor.is_nested_in(unit) for effect in effects)


def searchable_rows(design: Design, columns: Sequence[Column], request: Request) -> Searchable:
    """Leave out units seen once, if they have an effect that fits them in any group."""
    sample = design.sample
    unit, time = sample.factor(request.unit), sample.factor(request.time)
    effects = effects_on(sample, design.model.effects)
    unit_effects = has_unit_effects(effects, unit)
    level, loading = _other_effects(effects, [time, *[unit] * unit_effects], sample.weights)
    rows = Rows(
        unit=unit.codes,
        period=time.codes,
        columns=design.block([design.outcome, *columns]),
        weight=np.ones(sample.n_rows) if sample.weights is None else sample.weights,
        unit_effects=unit_effects,
        level=level,
        loading=loading,
    )
    kept = np.flatnonzero(unit.counts[unit.codes] > unit_effects)
    units, codes = np.unique(unit.codes[kept], return_inverse=True)
    if len(units) < request.group_counts[-1]:
        raise PanelregError(
            f"Cannot form {request.group_counts[-1]:,} groups: only {len(units):,} units of "
            f"{request.unit_name!r} have more than one row, and with unit effects the others fit "
            "any group. Ask for fewer groups, or leave the unit effects out."
        )
    rows = rows.take(kept, codes)
    rank = rank_units(rows)
    rows = sort_rows(rows, rank)
    rows = replace(rows, columns=net_of_effects(rows, rows.period))
    return Searchable(rows, units[np.argsort(rank)])


def _other_effects(
    effects: Sequence[Effect], covered: Sequence[Factor], weights: Floats | None
) -> tuple[Ints, Floats]:
    """Return the codes and loadings, each (E, n), of all that `covered` levels do not span."""
    n_rows = covered[0].codes.size
    pieces = [
        piece
        for effect in effects
        for piece in orthonormal_pieces(effect, weights)
        if piece.values is not None or not any(each.is_nested_in(effect.factor) for each in covered)
    ]
    level, loading = np.empty((len(pieces), n_rows), np.int64), np.ones((len(pieces), n_rows))
    for position, piece in enumerate(pieces):
        level[position] = piece.codes
        if piece.values is not None:
            loading[position] = piece.values * piece.scale[piece.codes]
    return level, loading


def net_of_effects(rows: Rows, cells: Ints) -> Floats:
    """Return the columns net of an effect for `cells` (n,) and of the rows' own: (n, 1 + K)."""
    effects = [Effect("group and period", factor_of_codes(cells))]
    if rows.unit_effects:
        effects.append(Effect("unit", factor_of_codes(rows.unit)))
    for level, loading in zip(rows.level, rows.loading, strict=True):
        slopes = () if (loading == 1).all() else (loading,)
        effects.append(Effect("another effect", factor_of_codes(level), not slopes, slopes))
    block = np.asfortranarray(rows.columns - rows.columns.mean(axis=0))
    Absorber(tuple(effects), rows.weight).absorb(block)
    return block


@serial_blas()  # its threads would change the last digits, and so the search's path
def find_groups(design: Design, columns: Sequence[Column], request: Request) -> list[Assignment]:
    """Return, for each G, the groups of all the sample's units, numbered by decreasing size."""
    unit, time = design.sample.factor(request.unit), design.sample.factor(request.time)
    if request.group_counts == (1,):
        return [Assignment(np.zeros(unit.n_levels, dtype=np.int64), request.starts)]
    searchable = searchable_rows(design, columns, request)
    grid = build_grid(searchable.rows)
    if grid.within and time.n_levels > _MOST_COUPLED_PERIODS:
        raise PanelregError(
            f"With unit effects, gfe takes at most {_MOST_COUPLED_PERIODS:,} periods unless the "
            f"panel is balanced and has no other effects; {request.time_name!r} has "
            f"{time.n_levels:,}. Use coarser periods, or leave the unit effects out."
        )
    with progress(request.starts * sum(request.group_counts), "Searching for groups") as advance:
        found = search(grid, request.group_counts, request.starts, request.seed, advance)
    return [
        replace(each, group=_by_size(_for_all_units(each.group, searchable, unit, time)))
        for each in found
    ]


def _for_all_units(group: Ints, searchable: Searchable, unit: Factor, time: Factor) -> Ints:
    """Put each unit left out of the search in the largest group that is seen in its period."""
    is_seen = np.zeros((group.max() + 1, time.n_levels), dtype=bool)
    is_seen[group[searchable.rows.unit], searchable.rows.period] = True
    host = np.argmax(np.bincount(group)[:, None] + len(group) * is_seen, axis=0)
    groups = unit.by_level(host[time.codes])
    groups[searchable.units] = group
    return groups


def _by_size(group: Ints) -> Ints:
    """Renumber groups by decreasing size, and those of one size by their first unit."""
    _, first_unit, sizes = np.unique(group, return_index=True, return_counts=True)
    return np.argsort(np.lexsort((first_unit, -sizes)))[group]
