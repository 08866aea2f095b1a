"""How alike a panel's values are within a unit, and across units, by the lag between them."""

from collections.abc import Sequence

import numpy as np

from panelreg.data.factor import MISSING, Factor, cross
from panelreg.data.panel import PanelIndex
from panelreg.support.arrays import Floats, Ints


def panel_correlations(
    columns: list[Floats], weights: Floats | None, unit: Factor, index: PanelIndex, lags: int
) -> tuple[Floats, Floats]:
    """Return the mean product of two rows that are j steps apart, over the mean square.

    columns : m arrays (n,), each taken about its mean
    Returns (lags + 1, m) for rows of one unit, and the same for rows of different units, with
    j = 0 … lags. A pair weighs w_a·w_b. A lag without pairs is NaN, as is lag 0 within a unit.
    Where the paired rows vary so much more than the rest that this passes ±1, the divisor is their
    own mean square.
    """
    weights = np.ones(unit.codes.size) if weights is None else weights
    cells = cross(unit, index.time)
    by_cell = index.take(cells.by_level())
    centred = [column - np.average(column, weights=weights) for column in columns]
    totals = np.array([np.bincount(cells.codes, weights * each) for each in centred])
    squares = np.array([np.bincount(cells.codes, weights * each**2) for each in centred])
    mass = np.bincount(cells.codes, weights)[None]
    by_cells = (totals, squares, mass)
    by_period = [
        np.array([np.bincount(by_cell.time.codes, row) for row in each]) for each in by_cells
    ]
    level_at = {step: level for level, step in enumerate(index.clock.tolist())}

    within, everyone = np.empty((2, 3, lags + 1, len(columns)))
    for lag in range(lags + 1):
        within[:, lag] = _pair_sums(by_cells, by_cell.rows_at_lag(lag))
        earlier = np.array([level_at.get(step - lag, MISSING) for step in index.clock.tolist()])
        everyone[:, lag] = _pair_sums(by_period, earlier)
    across = everyone - within
    across[:, across[2] <= 1e-12 * everyone[2]] = np.nan
    within[:, 0] = np.nan

    def ratio(products: Floats, own_squares: Floats, pairs: Floats) -> Floats:
        plain = products / pairs / (squares.sum(axis=1) / mass.sum())
        return np.where(np.abs(plain) > 1, products / own_squares, plain).clip(-1, 1)

    with np.errstate(invalid="ignore", divide="ignore"):
        return ratio(*within), ratio(*across)


def _pair_sums(sums: Sequence[Floats], earlier: Ints) -> Floats:
    """Over the pairs of a cell and its `earlier` one, add up uv, (u² + v²)/2 and 1: (3, m)."""
    later = np.flatnonzero(earlier != MISSING)
    (totals, squares, mass), (totals_before, squares_before, mass_before) = (
        [each[:, cells] for each in sums] for cells in (later, earlier[later])
    )
    own_squares = (squares * mass_before + mass * squares_before) / 2
    parts = np.broadcast_arrays(totals * totals_before, own_squares, mass * mass_before)
    return np.array([each.sum(axis=1) for each in parts])
