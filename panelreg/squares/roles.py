"""Which columns are regressors and which instruments, and their 2SLS solution. It needs no rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from panelreg.data.columns import Column
from panelreg.data.design import Design
from panelreg.errors import PanelregError, listing
from panelreg.squares.net_columns import Reduced
from panelreg.squares.triangle import independent_columns, solve, stack
from panelreg.support.arrays import Floats

# A regressor is not identified when the instruments explain under this share of its length.
_UNEXPLAINED = 1e-7


@dataclass(frozen=True)
class Roles:
    """A regressor that is not among the instruments is endogenous. With none, this is OLS."""

    outcome: Column
    regressors: tuple[Column, ...]  # in the order of the coefficients
    instruments: tuple[Column, ...]  # the exogenous regressors first

    @classmethod
    def of(
        cls,
        outcome: Column,
        exogenous: Sequence[Column],
        endogenous: Sequence[Column] = (),
        excluded: Sequence[Column] = (),
    ) -> "Roles":
        """Order the coefficients as fixest does: intercept, endogenous, exogenous."""
        start = int(Column() in exogenous[:1])
        regressors = (*exogenous[:start], *endogenous, *exogenous[start:])
        return cls(outcome, regressors, tuple(dict.fromkeys([*exogenous, *excluded])))

    @classmethod
    def as_written(cls, design: Design) -> "Roles":
        if design.outcome in design.instruments:
            raise PanelregError(
                f"{design.outcome.name!r} is both the outcome and an instrument. Drop one."
            )
        return cls.of(design.outcome, design.regressors, design.endogenous, design.instruments)

    @property
    def exogenous(self) -> list[Column]:
        regressors = set(self.regressors)
        return [column for column in self.instruments if column in regressors]

    @property
    def endogenous(self) -> list[Column]:
        instruments = set(self.instruments)
        return [column for column in self.regressors if column not in instruments]

    @property
    def excluded(self) -> list[Column]:
        regressors = set(self.regressors)
        return [column for column in self.instruments if column not in regressors]

    @property
    def columns(self) -> tuple[Column, ...]:
        return tuple(dict.fromkeys([*self.regressors, *self.instruments, self.outcome]))


@dataclass(frozen=True, eq=False)
class Solution:
    roles: Roles  # without the redundant columns
    dropped: dict[str, str]  # name: reason
    coef: Floats  # (k,)
    bread: Floats  # (k, k): (X̂'WX̂)⁻¹
    projection: Floats  # (m, k): X̂ as combinations of the reduced columns
    residual: Floats  # (m,): y − Xb as such a combination
    rss: float


def selection(reduced: Reduced, columns: Sequence[Column]) -> Floats:
    """Return `columns` as combinations of the reduced columns: (m, c) of zeros and ones."""
    chosen = np.zeros((len(reduced.columns), len(columns)))
    chosen[reduced.positions(columns), np.arange(len(columns))] = 1
    return chosen


def residual_of(reduced: Reduced, roles: Roles, coef: Floats) -> Floats:
    """Return y − Xb as a combination of the reduced columns: (m,)."""
    return selection(reduced, [roles.outcome, *roles.regressors]) @ np.append(1, -coef)


def solve_roles(reduced: Reduced, roles: Roles, has_constant: bool, has_effects: bool) -> Solution:
    """b = (X̂'WX̂)⁻¹X̂'Wy with X̂ = Z(Z'WZ)⁻¹Z'WX. Redundant columns go first; then too few
    instruments are an error."""
    roles, dropped = _without_redundant(reduced, roles, has_constant, has_effects)
    projection = selection(reduced, roles.regressors)
    if endogenous := roles.endogenous:
        _require_enough_instruments(roles, dropped)
        first_stage = solve(reduced.small(roles.instruments), reduced.small(endogenous))[0]
        places = [roles.regressors.index(column) for column in endogenous]
        projection[:, places] = selection(reduced, roles.instruments) @ first_stage
        _require_full_rank(reduced, roles, projection[:, places])
    coef, bread = solve(reduced.triangle @ projection, reduced.small([roles.outcome])[:, 0])
    residual = residual_of(reduced, roles, coef)
    rss = float(np.square(reduced.triangle @ residual).sum())
    return Solution(roles, dropped, coef, bread, projection, residual, rss)


def _without_redundant(
    reduced: Reduced, roles: Roles, has_constant: bool, has_effects: bool
) -> tuple[Roles, dict[str, str]]:
    """Exogenous regressors come first, so that both lists keep the same ones."""
    exogenous, endogenous = roles.exogenous, roles.endogenous
    kept, dropped = reduced.independent([*exogenous, *endogenous], has_constant, has_effects)
    surviving = set(kept)
    regressors = tuple(column for column in roles.regressors if column in surviving)
    if not roles.excluded:
        instruments = [column for column in exogenous if column in surviving]
        return Roles(roles.outcome, regressors, tuple(instruments)), dropped
    instruments, redundant = reduced.independent(
        [*exogenous, *roles.excluded], has_constant, has_effects
    )
    return Roles(roles.outcome, regressors, tuple(instruments)), dropped | redundant


def _names(columns: Sequence[Column]) -> str:
    return listing(column.name for column in columns) or "none"


def _require_enough_instruments(roles: Roles, dropped: dict[str, str]) -> None:
    endogenous, excluded = roles.endogenous, roles.excluded
    if len(excluded) >= len(endogenous):
        return
    lost = listing(f"{name} ({reason})" for name, reason in dropped.items())
    raise PanelregError(
        f"The model is under-identified: it has more endogenous regressors ({_names(endogenous)}) "
        f"than excluded instruments ({_names(excluded)})"
        + (f", after dropping {lost}" if lost else "")
        + ". Add an instrument that varies beyond the other regressors and the effects."
    )


def _require_full_rank(reduced: Reduced, roles: Roles, projected: Floats) -> None:
    exogenous, endogenous = reduced.small(roles.exogenous), reduced.small(roles.endogenous)
    count = exogenous.shape[1]
    upper = stack(np.hstack([exogenous, endogenous]))
    negligible = np.append(np.zeros(count), _UNEXPLAINED * np.abs(upper.diagonal()[count:]))
    kept = independent_columns(np.hstack([exogenous, reduced.triangle @ projected]), negligible)
    if lost := [each for j, each in enumerate(roles.endogenous, count) if j not in kept]:
        raise PanelregError(
            f"The model is under-identified: the instruments ({_names(roles.excluded)}) explain "
            f"nothing of {_names(lost)} beyond the other regressors. Add an instrument that does."
        )
