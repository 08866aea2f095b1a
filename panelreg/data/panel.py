"""The panel index: which row is which unit at which time, and so which row is its lag."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelreg.data.clock import PRESENT, Step, read_clock
from panelreg.data.dataset import Dataset
from panelreg.data.factor import MISSING, Factor, factor_of_codes, level_text
from panelreg.errors import PanelregError, warn
from panelreg.formula.model import Identifier, identifier_name
from panelreg.support.arrays import Ints


@dataclass(frozen=True)
class Panel:
    """The columns that index a panel; a single time series has no unit."""

    unit: Identifier | None
    time: str
    step: Step | None = None  # None is found in the data
    lags: int = 0  # the greatest common divisor of the lags in the formula

    @property
    def identifiers(self) -> tuple[Identifier, ...]:
        return ((self.time,),) if self.unit is None else (self.unit, (self.time,))


@dataclass(frozen=True, eq=False)
class PanelIndex:
    panel: Panel
    unit: Factor | None
    time: Factor
    clock: Ints  # (time.n_levels,) int64: each level's time in steps
    step: Step = Step(1, PRESENT)  # noqa: RUF009 - it is frozen
    own: Ints | None = None  # (n,): each row's time, where units keep calendars of their own
    n_uneven: int = 0

    @property
    def periods(self) -> Ints:
        """Each row's time in steps: (n,) int64. Rows without a time get any value."""
        return self.clock[self.time.codes] if self.own is None else self.own

    def take(self, rows: Ints | None) -> "PanelIndex":
        """Keep some rows, with the step of the whole table."""
        if rows is None:
            return self
        used = np.unique(self.time.codes[rows])
        return replace(
            self,
            unit=self.unit.take(rows) if self.unit else None,
            time=self.time.take(rows),
            clock=self.clock[used[used != MISSING]],
            own=None if self.own is None else self.own[rows],
        )

    def by_period(self) -> "PanelIndex":
        """Make one level of the times that share a period. No row may lack its time."""
        moments, first = np.unique(self.clock, return_index=True)
        if moments.size == self.clock.size:
            return self
        codes = factor_of_codes(self.clock[self.time.codes]).codes
        return replace(self, time=Factor(codes, (self.time.labels[first],)), clock=moments)

    def describe(self) -> str:
        """Return a sentence on the step."""
        if self.step.unit == PRESENT:
            return f"One lag is a step to the next value of {self.panel.time} that any row has."
        uneven = (
            f" Gaps of another length, as when a fiscal year-end moves, count as whole steps "
            f"({self.n_uneven:,})."
        )
        sentence = f"One lag is a step of {self.step} in {self.panel.time}."
        return sentence + uneven * bool(self.n_uneven)

    def warn_of_losses(self, lag: int, found: Ints, subject: str) -> None:
        """Warn if `found`, the rows at a lag, are far fewer than units' first periods explain."""
        counts = self.unit.counts if self.unit else self.time.counts.sum(keepdims=True)
        possible = int(np.maximum(counts - abs(lag), 0).sum())
        lost, usual = possible - np.count_nonzero(found != MISSING), counts.sum() - possible
        if lost < possible and (lost > 0.4 * possible or lost > max(0.15 * possible, usual)):
            names = (*map(identifier_name, self.panel.identifiers[:-1]), self.panel.time)
            stated = ", ".join(map(repr, (None, *names)[-2:]))
            warn(
                f"{subject} is missing in {lost:,} rows besides each unit's first or last, because "
                f"of gaps in time. {self.describe()} If that is wrong, state the step: panel="
                f"({stated}, 'year'), a number, or 'period' for the next value present."
            )

    def rows_at_lag(self, lag: int) -> Ints:
        """Return, for each row, the row of its unit `lag` steps earlier, or MISSING: (n,)."""
        moments, cells, rows = self._cells
        found = np.full(self.time.codes.size, MISSING)
        if not rows.size or abs(lag) > int(moments[-1]) - int(moments[0]):
            return found
        earlier = _positions(moments, moments - lag)
        moment = cells % moments.size
        position = _positions(cells, cells - moment + earlier[moment])
        exists = (earlier[moment] != MISSING) & (position != MISSING)
        found[rows[exists]] = rows[position[exists]]
        return found

    def require_unique(self) -> None:
        """Refuse a unit that has two rows at one time."""
        _ = self._cells

    @cached_property
    def _cells(self) -> tuple[Ints, Ints, Ints]:
        """The distinct times; the sorted unit-by-time cells; and the row of each cell."""
        units = self.unit.codes if self.unit else np.zeros_like(self.time.codes)
        rows = np.flatnonzero((units != MISSING) & (self.time.codes != MISSING))
        if self.own is None:
            moments, moment_of_level = np.unique(self.clock, return_inverse=True)
            moment = moment_of_level[self.time.codes[rows]]
        else:
            moments, moment = np.unique(self.own[rows], return_inverse=True)
        cells = units[rows].astype(np.int64) * moments.size + moment
        order = np.argsort(cells, kind="stable")
        cells, rows = cells[order], rows[order]
        if (repeats := np.flatnonzero(cells[1:] == cells[:-1])).size:
            raise self._duplicate_error(int(rows[repeats[0]]), repeats.size)
        return moments, cells, rows

    def _duplicate_error(self, row: int, count: int) -> PanelregError:
        where = f"{self.panel.time} = {level_text(self.time.labels[self.time.codes[row]])}"
        remedy = "Give the unit too, as panel=(unit, time)."
        if self.unit and self.panel.unit:
            unit = level_text(self.unit.labels[self.unit.codes[row]])
            where = f"{identifier_name(self.panel.unit)} = {unit}, {where}"
            remedy = "Keep one row for each unit and time, or use a finer unit or time."
        if self.panel.step and self.panel.step.unit:
            where += f", with a step of {self.step}"
        return PanelregError(
            f"The panel has {count:,} duplicate row{'s' * (count > 1)} by unit and time, such "
            f"as {where}, so the previous period is not defined. {remedy}"
        )


def _positions(ordered: Ints, wanted: Ints) -> Ints:
    position = np.minimum(np.searchsorted(ordered, wanted), ordered.size - 1)
    return np.where(ordered[position] == wanted, position, MISSING)


def index_panel(data: Dataset, panel: Panel) -> PanelIndex:
    """Index a whole table."""
    time = data.factor((panel.time,))
    unit = data.factor(panel.unit) if panel.unit else None
    clock = read_clock(time, unit, panel.time, panel.step, panel.lags)
    return PanelIndex(panel, unit, time, clock.by_level, clock.step, clock.by_row, clock.n_uneven)
