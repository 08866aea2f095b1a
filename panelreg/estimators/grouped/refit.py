"""Least squares for a given assignment, from group sums.

With w_i the weights of unit i by period, P_i = diag(w_i), less w_i w_i' / sum(w_i) under unit
effects. Summing over a group's members, A_g = sum P_i and B_g = sum P_i X_i. Since X'WX = I,

    W = I - sum_g B_g' A_g^+ B_g

is the regressors' cross product net of the group effects. Other absorbed effects are found by
conjugate gradients around that exact solve.
"""

import math

from panelreg.estimators.grouped.arrays import Grid, Partition, Sums, inlined, kernel
from panelreg.support.arrays import Floats

_SINGULAR = 1e-10  # a pivot below this share of its scale belongs to a dependent column
_PRECISION = 1e-9
_MOST_STEPS = 500


@kernel
def _factorise(matrix: Floats, scale: Floats, root: Floats) -> None:
    """Write the lower Cholesky factor of a semidefinite matrix to `root`, which may be itself.

    The diagonal is stored inverted, and as 0 for a dependent column, which solves then skip.
    """
    for j in range(len(scale)):
        for k in range(j + 1):
            rest = matrix[j, k]
            for m in range(k):
                rest -= root[j, m] * root[k, m]
            if k < j:
                root[j, k] = rest * root[k, k]
            elif scale[j] > 0 and rest > _SINGULAR * scale[j]:
                root[j, j] = 1 / math.sqrt(rest)
            else:
                root[j, j] = 0.0


@kernel
def _solve_lower(root: Floats, vector: Floats) -> None:
    """Replace `vector` by L^-1 vector. A `root` of one column is a diagonal."""
    if root.shape[1] == 1:
        for j in range(len(vector)):
            vector[j] *= root[j, 0]
        return
    for j in range(len(vector)):
        rest = vector[j]
        for k in range(j):
            rest -= root[j, k] * vector[k]
        vector[j] = rest * root[j, j]


@kernel
def _solve_upper(root: Floats, vector: Floats) -> None:
    """Replace `vector` by L'^-1 vector."""
    if root.shape[1] == 1:
        _solve_lower(root, vector)
        return
    for j in range(len(vector) - 1, -1, -1):
        solved = vector[j] * root[j, j]
        vector[j] = solved
        for k in range(j):
            vector[k] -= root[j, k] * solved


@kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@kernel
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    """Add `factor` times `source` to `target`, over the length of `target`."""
    for j in range(len(target)):
        target[j] += factor * source[j]


@kernel
def fill(matrix: Floats, value: float) -> None:
    """Set every entry; this compiles far sooner than an assignment to a slice."""
    for j in range(matrix.shape[0]):
        for k in range(matrix.shape[1]):
            matrix[j, k] = value


@kernel
def _enter_unit(grid: Grid, sums: Sums, unit: int, group: int, sign: float) -> None:
    """Add a unit's terms to a group's A and B, or with sign -1 take them out."""
    weight = grid.weight[unit]
    n_periods = len(weight)
    for k in range(len(grid.x)):
        x, b = grid.x[k, unit * n_periods :], sums.b[group, k]
        for t in range(n_periods):
            b[t] += sign * weight[t] * x[t]
    if grid.within:
        unit_mass = 0.0
        for t in range(n_periods):
            unit_mass += weight[t]
        for t in range(n_periods):
            if weight[t] > 0:
                add_multiple(sums.a[group, t], -sign * weight[t] / unit_mass, weight)
                sums.a[group, t, t] += sign * weight[t]


@kernel
def _update_equations(grid: Grid, sums: Sums, part: Partition) -> None:
    """Bring A, B and the factors of A and W up to date with the assignment."""
    n_groups, n_slopes, n_periods = sums.b.shape
    for i in range(len(part.group)):
        if sums.counted[i] != part.group[i]:
            if sums.counted[i] >= 0:
                _enter_unit(grid, sums, i, sums.counted[i], -1.0)
            _enter_unit(grid, sums, i, part.group[i], 1.0)
            sums.counted[i] = part.group[i]
    for j in range(n_slopes):
        for k in range(j + 1):
            sums.w_root[j, k] = 1.0 if j == k else 0.0
    for g in range(n_groups):
        if grid.within:
            _factorise(sums.a[g], part.mass[g], sums.a_root[g])
        else:
            for t in range(n_periods):
                mass = part.mass[g, t]
                sums.a_root[g, t, 0] = 1 / math.sqrt(mass) if mass > 0 else 0.0
        for j in range(n_slopes):
            solved = sums.b_solved[g, j]
            for t in range(n_periods):
                solved[t] = sums.b[g, j, t]
            _solve_lower(sums.a_root[g], solved)
            for k in range(j + 1):
                sums.w_root[j, k] -= _dot(solved, sums.b_solved[g, k])
    _factorise(sums.w_root, sums.pivot_scale, sums.w_root)


@kernel
def _weighted_mean(values: Floats, weight: Floats) -> float:
    total = mass = 0.0
    for t in range(len(weight)):
        total += weight[t] * values[t]
        mass += weight[t]
    return total / mass


@kernel
def _solve_slopes_and_paths(sums: Sums) -> None:
    """Turn X'Wv in `slopes` and each group's sum of P_i v_i in `theta` into the estimates."""
    n_groups, n_slopes, _ = sums.b.shape
    for g in range(n_groups):
        _solve_lower(sums.a_root[g], sums.theta[g])
        for k in range(n_slopes):
            sums.slopes[k] -= _dot(sums.b_solved[g, k], sums.theta[g])
    _solve_lower(sums.w_root, sums.slopes)
    _solve_upper(sums.w_root, sums.slopes)
    for g in range(n_groups):
        for k in range(n_slopes):
            add_multiple(sums.theta[g], -sums.slopes[k], sums.b_solved[g, k])
        _solve_upper(sums.a_root[g], sums.theta[g])


@kernel
def _fit_column(grid: Grid, sums: Sums, part: Partition) -> float:
    """Regress `sums.column` on the regressors and the group and unit effects; return the RSS."""
    n_units, n_periods = grid.weight.shape
    fill(sums.theta, 0.0)
    for i in range(n_units):
        weight, theta = grid.weight[i], sums.theta[part.group[i]]
        column, weighted = sums.column[i * n_periods :], sums.residual[i * n_periods :]
        mean = _weighted_mean(column, weight) if grid.within else 0.0
        for t in range(n_periods):
            weighted[t] = weight[t] * (column[t] - mean)
        add_multiple(theta, 1.0, weighted)
    for k in range(len(grid.x)):
        sums.slopes[k] = _dot(grid.x[k], sums.residual)
    _solve_slopes_and_paths(sums)
    for k in range(len(grid.x)):
        add_multiple(sums.column, -sums.slopes[k], grid.x[k])
    rss = 0.0
    for i in range(n_units):
        weight, theta = grid.weight[i], sums.theta[part.group[i]]
        column, weighted = sums.column[i * n_periods :], sums.residual[i * n_periods :]
        unit_effect = 0.0
        if grid.within:
            unit_effect = _weighted_mean(column, weight) - _weighted_mean(theta, weight)
        for t in range(n_periods):
            part.path[i, t] = column[t] - unit_effect
        for t in range(n_periods):
            residual = column[t] - unit_effect - theta[t]
            weighted[t] = weight[t] * residual
            rss += weight[t] * residual * residual
    return rss


@kernel
def _load_column(grid: Grid, column: Floats, share_of_y: float, effects: Floats) -> None:
    """Set `column` to a multiple of y, less the other effects."""
    for cell in range(len(column)):
        column[cell] = share_of_y * grid.y[cell]
    for e in range(len(grid.level)):
        for cell in range(len(column)):
            column[cell] -= grid.loading[e, cell] * effects[grid.level[e, cell]]


@kernel
def _add_level_sums(grid: Grid, weighted: Floats, factor: float, totals: Floats) -> float:
    """Add `factor` times D'weighted to `totals`; return their preconditioned squared norm."""
    for e in range(len(grid.level)):
        for cell in range(len(weighted)):
            totals[grid.level[e, cell]] += factor * grid.loading[e, cell] * weighted[cell]
    norm = 0.0
    for level in range(len(totals)):
        norm += totals[level] * totals[level] * grid.inverse_mass[level]
    return norm


@inlined
def _improve_effects(grid: Grid, sums: Sums, part: Partition, negligible: float) -> None:
    """Run conjugate gradients on the other effects until a step gains less than `negligible`."""
    effects, gradient, direction = sums.effects[0], sums.effects[1], sums.effects[2]
    for level in range(len(gradient)):
        gradient[level] = 0.0
    norm, carried = _add_level_sums(grid, sums.residual, 1.0, gradient), 0.0
    for _ in range(_MOST_STEPS):
        for level in range(len(gradient)):
            steepest = gradient[level] * grid.inverse_mass[level]
            direction[level] = steepest + carried * direction[level]
        _load_column(grid, sums.column, 0.0, direction)
        curvature = _fit_column(grid, sums, part)
        if norm <= 1e-3 * negligible or curvature <= _SINGULAR * norm:
            return
        step = norm / curvature
        add_multiple(effects, step, direction)
        if step * norm <= negligible:
            return
        following = _add_level_sums(grid, sums.residual, step, gradient)
        norm, carried = following, following / norm


@kernel
def refit(grid: Grid, sums: Sums, part: Partition) -> float:
    """Fit all parameters for `part.group`, bring the rest of `part` up to date, return the RSS.

    Without other effects the fit is exact; with them, good to about 1e-9 of the RSS.
    """
    fill(part.mass, 0.0)
    for g in range(len(part.size)):
        part.size[g] = 0
    for i in range(len(part.group)):
        part.size[part.group[i]] += 1
        add_multiple(part.mass[part.group[i]], 1.0, grid.weight[i])
    _update_equations(grid, sums, part)
    _load_column(grid, sums.column, 1.0, sums.effects[0])
    rss = _fit_column(grid, sums, part)
    if len(grid.level):
        _improve_effects(grid, sums, part, _PRECISION * rss + 1e-24)
        _load_column(grid, sums.column, 1.0, sums.effects[0])
        rss = _fit_column(grid, sums, part)
    for g in range(len(part.size)):
        for t in range(part.mass.shape[1]):
            part.total[g, t] = part.mass[g, t] * sums.theta[g, t]
    return rss
