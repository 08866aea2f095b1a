"""The GLS transformation of random effects, x_it − θ_i·x̄_i, on rows or on moments alone."""

from dataclasses import dataclass

import numpy as np

from panelreg.data.columns import Column, Part
from panelreg.data.factor import Factor
from panelreg.formula.nodes import Name
from panelreg.kernels import kernels_for
from panelreg.squares.net_columns import Reduced
from panelreg.squares.roles import Roles
from panelreg.squares.triangle import Moments, stack, triangle
from panelreg.squares.unit_moments import UnitMoments
from panelreg.support.arrays import Floats
from panelreg.support.threads import is_large, parallel_map


def derived_column(name: str) -> Column:
    """Name a column whose values are computed, and not read from the data."""
    return Column((Part(name, Name(name)),))


@dataclass(frozen=True, eq=False)
class QuasiDemeaning:
    """Each new column is a raw one's deviations plus a share of its means. The model's own come
    first, with the share 1 − θ_i. EC2SLS adds pure deviations and means as instruments."""

    roles: Roles  # among the new columns
    columns: tuple[Column, ...]
    own: list[int]  # positions among the raw columns, as are the next two
    deviations: list[int]
    means: list[int]

    def within_part(self, deviations: Floats) -> Floats:
        """From the raw columns' deviations (r, m), or their triangle, to the new ones': (r, c)."""
        if self.own == list(range(deviations.shape[1])) and not self.means:
            return deviations
        zeros = np.zeros((len(self.means), len(deviations)))
        return np.ascontiguousarray(np.vstack([deviations.T[self.own + self.deviations], zeros])).T

    def between_part(self, means: Floats, kept_share: Floats) -> Floats:
        """From the raw columns' means (units, m) and 1 − θ (units,) to the new ones: (units, c)."""
        zeros = np.zeros((len(means), len(self.deviations)))
        return np.hstack([means[:, self.own] * kept_share[:, None], zeros, means[:, self.means]])

    def on_rows(self, deviations: Floats, between: Floats, units: Factor) -> Floats:
        """Return the new columns (n, c); `deviations` (n, m) may be overwritten."""
        block, kernels = self.within_part(deviations), kernels_for(len(deviations))

        def add_means(j: int) -> None:
            kernels.subtract_levels(block[:, j], units.codes, -between[:, j], None)

        parallel_map(add_means, range(block.shape[1]), is_large(len(block)))
        return block

    def on_moments(self, units: UnitMoments, kept_share: Floats) -> Reduced:
        """Deviations and means are orthogonal, so their triangles stack."""
        between = self.between_part(units.means, kept_share)
        upper = stack(self.within_part(units.within.triangle), triangle(between, units.masses))
        means = np.average(between, axis=0, weights=units.masses)
        about_zero = np.square(upper).sum(axis=0)
        about_mean = np.maximum(about_zero - units.masses.sum() * np.square(means), 0)
        return Reduced(self.columns, Moments(means, about_mean, about_zero), upper)


def generalised(units: UnitMoments, roles: Roles) -> QuasiDemeaning:
    """GLS, or G2SLS, whose instruments are transformed as the regressors are."""
    return QuasiDemeaning(roles, roles.columns, units.within.positions(roles.columns), [], [])


def error_components(units: UnitMoments, roles: Roles, rule: str) -> QuasiDemeaning:
    """Baltagi's EC2SLS, whose instruments are the deviations and the means of all exogenous
    variables. Stata adds the transformed constant 1 − θ_i, which matters in unbalanced panels."""
    own = (*roles.regressors, roles.outcome)
    has_constant = Column() in roles.regressors
    varying = units.within.independent(roles.instruments, True, True)[0]
    differing = units.between(units.masses).independent(roles.instruments, has_constant, False)[0]
    added = [derived_column(f"deviation of {column.name}") for column in varying]
    added += [derived_column(f"mean of {column.name}") for column in differing]
    exogenous = [Column()] if has_constant and rule != "plm" else []
    positions = units.within.positions
    return QuasiDemeaning(
        Roles(roles.outcome, roles.regressors, (*exogenous, *added)),
        (*own, *added),
        positions(own),
        positions(varying),
        positions(differing),
    )
