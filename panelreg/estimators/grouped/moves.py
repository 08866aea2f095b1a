"""Moves of single units between groups, with the slopes and the other units' effects held.

Let m_gt be group g's weight in period t, θ_gt its mean path, and e_t = path_it - θ_gt. Then

    leaving g saves   sum_t w m / (m - w) e²
    joining g costs   sum_t f e²,  f = w m / (m + w),  less (sum f e)² / sum f with unit effects

exactly, the group's path being refitted; refitting the rest can only lower the objective more.
A single-precision screen prices all units in all groups. Only the units that it finds near a
boundary are then priced in double precision and moved.
"""

import numpy as np

from panelreg.estimators.grouped.arrays import LANES, Grid, Partition, Screen, kernel
from panelreg.support.arrays import Floats

_EMPTY = 1e-9  # a cell that keeps less than this share of its weight has lost its last unit
_MOST_PASSES = 8
_NEAR = 0.08  # a unit whose rival costs within this share more may come to move
_ZERO, _ONE = np.float32(0), np.float32(1)
_TINY, _HUGE, _LEAST_SHARE = np.float32(1e-30), np.float32(1e30), np.float32(1e-5)
# Where each figure starts in `Screen.lanes`. Fixed offsets in one array show the compiler that
# nothing overlaps, without which it would not use vector instructions.
_GROUP, _SIGN, _F, _FE, _FEE, _OWN_COST, _RIVAL_COST, _RIVAL = range(0, 8 * LANES, LANES)


@kernel
def _price_block(
    path: Floats, weight: Floats, mass: Floats, total: Floats, lanes: Floats, within: bool
) -> None:
    """Price one block of units, (T, LANES), in every group, (G, T)."""
    free_level = _ONE if within else _ZERO
    for g in range(len(mass)):
        label = np.float32(g)
        for lane in range(LANES):
            lanes[_SIGN + lane] = -_ONE if lanes[_GROUP + lane] == label else _ONE
            lanes[_F + lane] = lanes[_FE + lane] = lanes[_FEE + lane] = _ZERO
        for t in range(len(path)):
            if mass[g, t] > 0:
                m, theta = np.float32(mass[g, t]), np.float32(total[g, t] / mass[g, t])
                for lane in range(LANES):
                    w, e = weight[t, lane], path[t, lane] - theta
                    f = w * (m / max(m + lanes[_SIGN + lane] * w, m * _LEAST_SHARE))
                    lanes[_F + lane] += f
                    lanes[_FE + lane] += f * e
                    lanes[_FEE + lane] += f * e * e
        for lane in range(LANES):
            sum_fe, sum_fee = lanes[_FE + lane], lanes[_FEE + lane]
            cost = sum_fee - free_level * sum_fe * (sum_fe / (lanes[_F + lane] + _TINY))
            is_member = lanes[_SIGN + lane] < _ZERO
            is_cheaper = (cost < lanes[_RIVAL_COST + lane]) & ~is_member
            lanes[_OWN_COST + lane] = sum_fee if is_member else lanes[_OWN_COST + lane]
            lanes[_RIVAL_COST + lane] = cost if is_cheaper else lanes[_RIVAL_COST + lane]
            lanes[_RIVAL + lane] = label if is_cheaper else lanes[_RIVAL + lane]


@kernel
def screen_units(grid: Grid, part: Partition, screen: Screen) -> None:
    """Find each unit's cost in its own group, its cheapest other group and the cost there."""
    lanes = screen.lanes
    for block in range(len(screen.path)):
        first, path = block * LANES, screen.path[block]
        count = min(LANES, len(part.group) - first)
        for lane in range(count):
            lanes[_GROUP + lane], lanes[_RIVAL_COST + lane] = part.group[first + lane], _HUGE
            for t in range(len(path)):
                path[t, lane] = part.path[first + lane, t]
        _price_block(path, screen.weight[block], part.mass, part.total, lanes, grid.within)
        for lane in range(count):
            screen.own_cost[first + lane] = lanes[_OWN_COST + lane]
            screen.rival_cost[first + lane] = lanes[_RIVAL_COST + lane]
            screen.rival[first + lane] = lanes[_RIVAL + lane]


@kernel
def _price_move(part: Partition, weight: Floats, unit: int, target: int) -> tuple[float, ...]:
    """Return what leaving saves, and the sums of f, f e and f e² in the target group."""
    source = part.group[unit]
    saving = sum_f = sum_fe = sum_fee = 0.0
    for t in range(len(weight)):
        w, value = weight[t], part.path[unit, t]
        m = part.mass[source, t]
        gap = m * value - part.total[source, t]
        saving += w * gap * gap / (m * (m - w)) if m - w > _EMPTY * m else 0.0
        m = part.mass[target, t]
        gap = m * value - part.total[target, t]
        share = w / (m * (m + w)) if m > 0 else 0.0
        sum_f += share * m * m
        sum_fe += share * m * gap
        sum_fee += share * gap * gap
    return saving, sum_f, sum_fe, sum_fee


@kernel
def _move_unit(part: Partition, weight: Floats, unit: int, target: int, shift: float) -> None:
    """Move a unit to `target`, and raise its own effect by `shift`."""
    source = part.group[unit]
    for t in range(len(weight)):
        w, mass = weight[t], part.mass[source, t]
        remains = 1.0 if mass - w > _EMPTY * mass else 0.0
        part.mass[source, t] = remains * (mass - w)
        part.total[source, t] = remains * (part.total[source, t] - w * part.path[unit, t])
        part.path[unit, t] -= shift
        part.mass[target, t] += w
        part.total[target, t] += w * part.path[unit, t]
    part.size[source] -= 1
    part.size[target] += 1
    part.group[unit] = target


@kernel
def sweep(grid: Grid, part: Partition, screen: Screen, negligible: float) -> float:
    """Screen the units, make every move that saves more than `negligible`; return the saving."""
    screen_units(grid, part, screen)
    n_close = 0
    for i in range(len(part.group)):
        screen.close[n_close] = i
        n_close += screen.rival_cost[i] < (1 + _NEAR) * screen.own_cost[i]
    saved = 0.0
    for _ in range(_MOST_PASSES):
        before = saved
        for position in range(n_close):
            i = screen.close[position]
            source, target = part.group[i], screen.rival[i]
            saving, sum_f, sum_fe, sum_fee = _price_move(part, grid.weight[i], i, target)
            shift = sum_fe / sum_f if grid.within and sum_f > 0 else 0.0
            saving -= sum_fee - shift * sum_fe
            if saving > negligible and part.size[source] > 1:
                _move_unit(part, grid.weight[i], i, target, shift)
                screen.rival[i] = source
                saved += saving
        if saved - before <= 0.2 * saved:
            break
    return saved
