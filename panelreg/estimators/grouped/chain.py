"""One chain of the search: random draws, then jumps from the best solution so far."""

import numpy as np

from panelreg.estimators.grouped.arrays import (
    Grid,
    Partition,
    Record,
    Screen,
    Sums,
    entry_kernel,
    inlined,
    kernel,
)
from panelreg.estimators.grouped.moves import screen_units, sweep
from panelreg.estimators.grouped.refit import add_multiple, fill, refit
from panelreg.support.arrays import Floats, Ints

_NEGLIGIBLE = 1e-11  # of the objective: smaller gains are rounding
_MOST_SWEEPS = 2000
_UNBEATEN = 1e100
_IMMOVABLE = 1e9  # a weight so great that no unit shifts a group's path by joining


@kernel
def _uniform(state: Ints) -> float:
    """Draw from [0, 1) by SplitMix64, so that a chain's stream is its own on any thread."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@kernel
def _draw(state: Ints, count: int) -> int:
    return int(_uniform(state) * count)


@kernel
def _draw_largest(state: Ints, scores: Floats, draws: int) -> int:
    """Return the position with the largest score among some random ones."""
    best = _draw(state, len(scores))
    for _ in range(draws - 1):
        other = _draw(state, len(scores))
        if scores[other] > scores[best]:
            best = other
    return best


@kernel
def _start(grid: Grid, part: Partition, screen: Screen, state: Ints, slopes: Floats) -> None:
    """Scale each slope by U(0, 2), and send each unit to the nearest of G random units' paths."""
    n_units, n_periods = grid.weight.shape
    fill(part.path, 0.0)
    for k in range(len(slopes) + 1):
        column = grid.x[k] if k < len(slopes) else grid.y
        factor = -2 * _uniform(state) * slopes[k] if k < len(slopes) else 1.0
        for i in range(n_units):
            add_multiple(part.path[i], factor, column[i * n_periods :])
    fill(part.mass, _IMMOVABLE)
    fill(part.total, 0.0)
    for g in range(len(part.size)):
        add_multiple(part.total[g], _IMMOVABLE, part.path[_draw(state, n_units)])
    for i in range(n_units):
        part.group[i] = -1
    screen_units(grid, part, screen)
    for i in range(n_units):
        part.group[i] = screen.rival[i]


@kernel
def _jump(group: Ints, record: Record) -> None:
    """Write to `group` the chain's best assignment, disturbed in one of three ways."""
    state, n_units, n_groups = record.state, len(group), len(record.loss)
    for i in range(n_units):
        group[i] = record.group[i]
    if _uniform(state) < min(0.3, 20 / n_units):
        # Scatter a few units. Only in a small panel do they not simply move back.
        for _ in range(1 + _draw(state, 10)):
            group[_draw(state, n_units)] = _draw(state, n_groups)
    elif _uniform(state) < 0.2:
        # Blur every boundary.
        share = 0.1 + 0.3 * _uniform(state)
        for i in range(n_units):
            if _uniform(state) < share:
                group[i] = record.rival[i]
    else:
        # Dissolve a group that is little missed, and found it anew on a unit that fits badly.
        most_draws = min(10, 2 + n_units // 50)
        dissolved = _draw_largest(state, record.loss, 1 + _draw(state, most_draws))
        for i in range(n_units):
            if group[i] == dissolved:
                group[i] = record.rival[i]
        group[_draw_largest(state, record.cost, 1 + _draw(state, most_draws))] = dissolved


@kernel
def _fill_empty_groups(part: Partition, state: Ints) -> None:
    for g in range(len(part.size)):
        part.size[g] = 0
    for i in range(len(part.group)):
        part.size[part.group[i]] += 1
    for g in range(len(part.size)):
        while part.size[g] == 0:
            i = _draw(state, len(part.group))
            if part.size[part.group[i]] > 1:
                part.size[part.group[i]] -= 1
                part.group[i], part.size[g] = g, 1


@inlined
def _descend(grid: Grid, sums: Sums, part: Partition, screen: Screen, to_beat: float) -> float:
    """Move units and refit until none moves, or `to_beat` is out of reach; return the RSS.

    Gains shrink from sweep to sweep, so a descent that is still several of its last gains above
    `to_beat` is given up. Small panels gain in fits and starts, and get more patience.
    """
    patience = 3 + 1000 / len(part.group)
    rss = before = _UNBEATEN
    must_refit, since_refit = True, 0.0
    for _ in range(_MOST_SWEEPS):
        if must_refit:
            rss, since_refit = refit(grid, sums, part), 0.0
            if rss - to_beat > patience * (before - rss):
                break
        saved = sweep(grid, part, screen, _NEGLIGIBLE * rss + 1e-20)
        if saved == 0 and must_refit:
            break
        before, rss, since_refit = rss, rss - saved, since_refit + saved
        must_refit = saved < 0.05 * since_refit or rss - to_beat > patience * saved
    return rss


@kernel
def _keep(group: Ints, screen: Screen, record: Record) -> None:
    for g in range(len(record.loss)):
        record.loss[g] = 0.0
    for i in range(len(group)):
        record.group[i], record.rival[i] = group[i], screen.rival[i]
        record.cost[i] = screen.own_cost[i]
        record.loss[group[i]] += screen.own_cost[i] - screen.rival_cost[i]


@entry_kernel
def run_chain(
    grid: Grid,
    sums: Sums,
    part: Partition,
    screen: Screen,
    record: Record,
    slopes: Floats,
    n_draws: int,
    n_jumps: int,
) -> float:
    """Descend from random draws, then from jumps; leave the best in `record`, return its RSS.

    slopes : (K,) those of the fit with one group
    """
    best = _UNBEATEN
    for turn in range(n_draws + n_jumps):
        if turn < n_draws:
            _start(grid, part, screen, record.state, slopes)
        else:
            _jump(part.group, record)
        _fill_empty_groups(part, record.state)
        rss = _descend(grid, sums, part, screen, best)
        if rss < best * (1 - _NEGLIGIBLE) - 1e-20:
            best = rss
            _keep(part.group, screen, record)
    return best
