"""How alike a panel's values are within a unit, and across units, by the lag between them."""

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
    """
    weights = np.ones(unit.codes.size) if weights is None else weights
    cells = cross(unit, index.time)
    by_cell = index.take(cells.by_level())
    totals, mean_squares = np.empty((len(columns) + 1, cells.n_levels)), np.empty(len(columns))
    for j, column in enumerate(columns):
        centred = column - np.average(column, weights=weights)
        totals[j] = np.bincount(cells.codes, weights * centred)
        mean_squares[j] = np.average(np.square(centred), weights=weights)
    totals[-1] = np.bincount(cells.codes, weights)  # whose products weigh the pairs
    by_period = np.array([np.bincount(by_cell.time.codes, each) for each in totals])
    level_at = {step: level for level, step in enumerate(index.clock.tolist())}

    within, everyone = np.empty((2, lags + 1, len(totals)))
    for lag in range(lags + 1):
        within[lag] = _lagged_products(totals, by_cell.rows_at_lag(lag))
        earlier = np.array([level_at.get(step - lag, MISSING) for step in index.clock.tolist()])
        everyone[lag] = _lagged_products(by_period, earlier)
    across = everyone - within
    across[across[:, -1] <= 1e-12 * everyone[:, -1]] = np.nan
    within[0] = np.nan
    with np.errstate(invalid="ignore", divide="ignore"):
        first, second = (each[:, :-1] / each[:, -1:] / mean_squares for each in (within, across))
    return first, second


def _lagged_products(totals: Floats, earlier: Ints) -> Floats:
    """Return Σ_c totals[:, c]·totals[:, earlier[c]], over the c that have an earlier one."""
    later = np.flatnonzero(earlier != MISSING)
    return np.array([each[later] @ each[earlier[later]] for each in totals])
