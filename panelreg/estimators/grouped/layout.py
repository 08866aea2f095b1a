"""A panel's rows, put in an order and on a scale that the user's own choices cannot change."""

from dataclasses import dataclass, replace

import numpy as np

from panelreg.estimators.grouped.arrays import Grid, aligned_zeros
from panelreg.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Rows:
    """The rows of a panel, with no unit and period twice."""

    unit: Ints  # (n,) in 0 .. N - 1, all of which occur
    period: Ints  # (n,) in 0 .. T - 1
    columns: Floats  # (n, 1 + K): the outcome, then the regressors
    weight: Floats  # (n,) positive
    unit_effects: bool
    level: Ints  # (E, n) codes of the other absorbed effects
    loading: Floats  # (E, n): 1 for a plain effect, the variable for a slope

    @property
    def shape(self) -> tuple[int, int]:
        """N and T."""
        return int(self.unit.max()) + 1, int(self.period.max()) + 1

    def take(self, rows: Ints, unit: Ints) -> "Rows":
        """Keep some rows, and give them new unit codes."""
        return replace(
            self,
            unit=unit,
            period=self.period[rows],
            columns=self.columns[rows],
            weight=self.weight[rows],
            level=self.level[:, rows],
            loading=self.loading[:, rows],
        )

    def spread(self, values: Floats) -> Floats:
        """Lay (n, ...) values out as (N, T, ...), with zeros where unobserved."""
        grid = aligned_zeros((*self.shape, *values.shape[1:]))
        grid[self.unit, self.period] = values
        return grid


def rank_units(rows: Rows) -> Ints:
    """Rank the units by their own data, whatever the labels, row order and column scales: (N,).

    The bytes of a big-endian number that is not negative sort as the number does.
    """
    values = rows.spread(np.column_stack([rows.columns, rows.weight])).reshape(rows.shape[0], -1)
    keys = np.hstack([np.abs(values).astype(">f8").view(np.uint8), (values < 0).view(np.uint8)])
    order = np.argsort(keys.view(f"V{keys.shape[1]}").ravel(), kind="stable")
    return np.argsort(order)


def sort_rows(rows: Rows, rank: Ints) -> Rows:
    """Renumber the units by `rank`, sort the rows, and number levels as they first appear."""
    order = np.lexsort((rows.period, rank[rows.unit]))
    rows = rows.take(order, rank[rows.unit[order]])
    for codes in rows.level:
        codes[:] = by_first_appearance(codes)
    return rows


def by_first_appearance(codes: Ints) -> Ints:
    """Renumber codes from 0 in the order in which they first occur."""
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def build_grid(rows: Rows) -> Grid:
    """Lay out rows whose columns are already net of the period, unit and other effects.

    Those effects stay in every model, so taking them out beforehand changes no residual.
    """
    weight = rows.weight / rows.weight.mean()
    y, x = rows.columns[:, 0], _orthonormal(rows.columns[:, 1:], weight)
    y = y / (np.sqrt(np.mean(weight * y**2)) or 1.0)
    weights = rows.spread(weight)
    n_cells = weights.size
    regressors = aligned_zeros((x.shape[1], n_cells))
    regressors[:] = rows.spread(x).reshape(n_cells, -1).T
    counts = rows.level.max(axis=1) + 1
    level = rows.level + (np.cumsum(counts) - counts)[:, None]
    mass = np.bincount(level.ravel(), (weight * rows.loading**2).ravel())
    # In a balanced panel with one weight a unit, demeaning once has dealt with the unit effects.
    is_plain = not len(level) and bool((weights == weights[:, :1]).all())
    return Grid(
        y=rows.spread(y).ravel(),
        x=regressors,
        weight=weights,
        within=rows.unit_effects and not is_plain,
        level=rows.spread(level.T).reshape(n_cells, -1).T.astype(np.int64, order="C"),
        loading=rows.spread(rows.loading.T).reshape(n_cells, -1).T.copy(),
        inverse_mass=np.divide(1.0, mass, out=np.zeros(len(mass)), where=mass > 0),
    )


def _orthonormal(x: Floats, weight: Floats) -> Floats:
    """Return the basis of x's columns with X'WX = I that lies nearest to the scaled columns."""
    root = np.sqrt(weight)[:, None]
    norms = np.linalg.norm(root * x, axis=0)
    scaled = root * x[:, norms > 0] / norms[norms > 0]
    left, singular, right = np.linalg.svd(scaled, full_matrices=False)
    independent = singular > 1e-10
    return (left @ right if independent.all() else left[:, independent]) / root
