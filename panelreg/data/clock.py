"""The one rule for a panel's step: what the next period is, found in the data or stated."""

import datetime
import numbers
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.factor import MISSING, Factor
from panelreg.errors import PanelregError, warn
from panelreg.formula.nodes import number_text
from panelreg.support.arrays import Floats, Ints

DAYS = {"year": 365.25, "quarter": 91.3125, "month": 30.4375, "week": 7.0, "day": 1.0}
PRESENT = "period"  # the step to the next value that any row has
_SHORT = 0.75  # of a step; a shorter gap is a change of the fiscal year, or finer data
_MOST_SHORT_GAPS = 0.2


@dataclass(frozen=True)
class Step:
    """`size` of a calendar `unit`, or of the column's own numbers if that is empty."""

    size: float = 1
    unit: str = ""

    def __str__(self) -> str:
        if not self.unit:
            return number_text(self.size)
        return f"one {self.unit}" if self.size == 1 else f"{self.size:g} {self.unit}s"


@dataclass(frozen=True, eq=False)
class Clock:
    step: Step
    by_level: Ints  # (levels,) each time in steps; a fiscal year's several dates share one
    by_row: Ints | None = None  # (n,) where units keep calendars of their own
    n_uneven: int = 0  # gaps that count as whole steps, though they are far from it


def read_step(step: Any) -> Step | None:
    """Read 5, "year", "3 months" or "period"."""
    if step is None or isinstance(step, Step):
        return step
    if isinstance(step, str):
        text = step.strip().lower()
        if found := re.fullmatch(rf"([1-9]\d{{0,5}})? ?({'|'.join(DAYS)})s?|{PRESENT}", text):
            return Step(int(found[1] or 1), found[2] or PRESENT)
        with suppress(ValueError):
            step = float(text)
    if isinstance(step, numbers.Real) and not isinstance(step, bool) and 0 < float(step) < 2**53:
        return Step(float(step))
    raise PanelregError(
        f"The panel's step must be a positive number, 'year', 'quarter', 'month', 'week', 'day', "
        f"a count such as '3 months', or 'period' for the next value present; not {step!r:.60}."
    )


def read_clock(
    time: Factor, unit: Factor | None, name: str, step: Step | None = None, lags: int = 0
) -> Clock:
    """Count the times of the column `name` in steps.

    Without a `step`, it is the largest that divides all gaps within units, in the column's own
    numbers or in the calendar unit that the gaps show. `lags` is the greatest common divisor of
    the lags that a formula asks for.
    """
    if step and step.unit == PRESENT:
        return Clock(step, _ranks(time.labels, name))
    times = _as_times(time.labels, name, step)
    is_plain = times.dtype.kind == "f"
    clock = _numbers(times, name, step) if is_plain else _calendar(times, time, unit, name, step)
    return _sized(clock, time, unit, name, step, lags)


def in_time_order(labels: pd.Index, name: str) -> pd.Index:
    """Return labels that are numbers or dates as such, even if they are written as text."""
    labels = labels.infer_objects()
    if labels.inferred_type in ("string", "decimal"):
        as_numbers = pd.to_numeric(labels.astype(object), errors="coerce")
        if as_numbers.notna().all() and (as_numbers % 1 == 0).all():
            return as_numbers
        from panelreg.data.dates import parse_dates

        labels = parse_dates(labels, name)
    if labels.dtype.kind in "biuf" or not len(labels):
        return labels
    try:
        is_periods = isinstance(labels, pd.PeriodIndex)
        return pd.DatetimeIndex(labels.to_timestamp() if is_periods else labels).tz_localize(None)
    except (TypeError, ValueError) as error:
        raise PanelregError(
            f"The time column {name!r} holds neither numbers nor dates. Convert it."
        ) from error


def _ranks(labels: pd.Index, name: str) -> Ints:
    """Labels that are no dates go by the number in them, as in "wave 2" and "wave 10"."""
    try:
        return np.unique(in_time_order(labels, name), return_inverse=True)[1]
    except PanelregError:
        parts = labels.astype(str).str.extract(r"^(\D*?)(-?\d+)(\D*)$")
        if parts[1].isna().any() or len(parts[[0, 2]].drop_duplicates()) > 1:
            raise
        is_sign = parts[0].str.strip().isin(["", "t"])
        values = parts[1].astype(float)
        return np.unique(values.where(is_sign, values.abs()), return_inverse=True)[1]


def _as_times(labels: pd.Index, name: str, step: Step | None) -> np.ndarray:
    """Return the labels as float64, or as datetime64."""
    times = in_time_order(labels, name)
    if isinstance(times, pd.DatetimeIndex):
        return times.to_numpy()
    values = times.to_numpy(dtype=float)
    spelling, dates = coded_dates(values)
    is_plain = step is not None and not step.unit
    if spelling not in ("", "yyyy") and (step is None or step == Step(1)):
        outcome = (
            "but a lag of a number is a step of 1, which breaks at the end of each year"
            if is_plain
            else "and is read so. To confirm it, state the step, as in panel=(unit, time, 'month')"
        )
        warn(
            f"The time column {name!r} looks like dates written {spelling} ({values[-1]:.0f}), "
            f"{outcome}."
        )
    if dates is not None and not is_plain and (step or spelling != "yyyy"):
        return dates
    if step and step.unit and values.size:
        raise PanelregError(
            f"A step of {step} needs dates, but the time column {name!r} holds numbers such as "
            f"{number_text(values[0])}. State the step as a number."
        )
    return values


def coded_dates(values: Floats) -> tuple[str, np.ndarray | None]:
    """Return how numbers such as 202312 spell dates, and those dates; or "" and None."""
    if not values.size or not ((values >= 1700) & (values < 22010000) & (values % 1 == 0)).all():
        return "", None
    codes = values.astype(np.int64)
    for spelling, scale, month, day in (
        ("yyyy", 1, 1, 1),
        ("yyyyq", 10, codes % 10 * 3 - 2, 1),
        ("yyyymm", 100, codes % 100, 1),
        ("yyyymmdd", 10_000, codes // 100 % 100, codes % 100),
    ):
        year = codes // scale
        is_valid = (year >= 1700) & (year <= 2200) & (month >= 1) & (month <= 12)
        if (is_valid & (day >= 1) & (day <= 31)).all():
            months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
            return spelling, months.astype("datetime64[D]") + (day - 1)
    # Within one year, weeks are consecutive numbers as they stand.
    if 170_000 < codes.min() // 100 * 100 + 99 < codes.max() < 220_100:
        with suppress(ValueError):
            mondays = [datetime.date.fromisocalendar(*divmod(int(n), 100), 1) for n in codes]
            return "yyyyww", np.array(mondays, "datetime64[D]")
    return "", None


def _numbers(values: Floats, name: str, step: Step | None) -> Clock:
    """Count whole numbers as they are, and fractions in their stated step."""
    if step and (step.size % 1 or np.any(values[np.isfinite(values)] % 1)):
        counts = (values - values.min(initial=np.inf)) / step.size
        # Months written as fractions of a year are rounded.
        if (np.abs(counts - np.rint(counts)) < 0.07).all() and counts.max(initial=0) < 2**53:
            return Clock(step, np.rint(counts).astype(np.int64))
        raise _no_multiples(name, step)
    if (unusable := ~(np.abs(values) <= 2**53) | (np.nan_to_num(values) % 1 != 0)).any():
        raise PanelregError(
            f"The time column {name!r} holds {values[unusable][0]}, but a lag is a whole step. "
            "State the step, as in panel=(unit, time, 0.25), or use whole numbers or dates."
        )
    return Clock(Step(), values.astype(np.int64))


def _no_multiples(name: str, step: Step) -> PanelregError:
    return PanelregError(
        f"The gaps in the time column {name!r} are not all multiples of {step}. State a smaller "
        "step, or 'period' to step to the next value present."
    )


def _sized(
    clock: Clock, time: Factor, unit: Factor | None, name: str, step: Step | None, lags: int
) -> Clock:
    """Go from single numbers or calendar units to the stated or found multiple of them."""
    if step and (step.size == 1 or step == clock.step):
        return clock
    size = _common_gap(clock, time, unit)
    if step:
        if size % step.size:
            raise _no_multiples(name, replace(step, unit=clock.step.unit))
        size = int(step.size)
    elif size > 1 and lags and not lags % size:
        apart = replace(clock.step, size=size)
        stated = repr(str(apart)) if apart.unit else apart
        warn(
            f"The values of {name!r} are {apart} apart and every lag is a multiple of that, so a "
            f"lag of {size} is the previous period. To count periods, as in l(x, 1), state the "
            f"step: panel=(unit, time, {stated})."
        )
        return clock
    if size <= 1:
        return clock
    first = clock.by_level.min()
    by_row = None if clock.by_row is None else (clock.by_row - first) // size
    sized = replace(clock.step, size=size)
    return Clock(sized, (clock.by_level - first) // size, by_row, clock.n_uneven)


def _common_gap(clock: Clock, time: Factor, unit: Factor | None) -> int:
    """Return the greatest common divisor of the gaps within units; 0 if there are none."""
    if unit is None:
        return int(np.gcd.reduce(np.diff(clock.by_level)))
    rows = np.flatnonzero((unit.codes != MISSING) & (time.codes != MISSING))
    for some in (rows[:2_000], rows):  # the first rows nearly always show a gap of 1
        periods = clock.by_level[time.codes[some]] if clock.by_row is None else clock.by_row[some]
        anchors = np.zeros(unit.n_levels, np.int64)
        anchors[unit.codes[some]] = periods
        if (gap := int(np.gcd.reduce(periods - anchors[unit.codes[some]]))) == 1:
            break
    return gap


def _counted(days: np.ndarray, unit: str) -> Ints:
    """Number the calendar's years, quarters, months, weeks from Monday, or days."""
    if unit in ("week", "day"):
        return (days.astype(np.int64) + 3) // 7 if unit == "week" else days.astype(np.int64)
    return days.astype("datetime64[M]").astype(np.int64) // round(DAYS[unit] / DAYS["month"])


def _calendar(
    times: np.ndarray, time: Factor, unit: Factor | None, name: str, step: Step | None
) -> Clock:
    """Count dates in a calendar unit: the stated one, or the coarsest that the data allow."""
    days, n_distinct = times.astype("datetime64[D]"), np.unique(times).size
    gaps = _Gaps(days, time, unit)
    for each in [step.unit] if step and step.unit else DAYS:
        by_level = _counted(days, each)
        keeps_apart = np.unique(by_level).size == n_distinct
        is_stated = bool(step and step.unit)
        if keeps_apart and (each not in ("year", "quarter") or gaps.follow(by_level, each)):
            clock = Clock(Step(1, each), by_level)
        elif is_stated or keeps_apart or (unit is not None and gaps.are_steps_of(each)):
            clock = gaps.own_calendars(each)
        else:
            continue
        # A bare number beside dates counts the first unit whose gaps are multiples of it.
        if is_stated or step is None or not _common_gap(clock, time, unit) % step.size:
            return clock
    if step:
        raise _no_multiples(name, step)
    raise PanelregError(
        f"The time column {name!r} has several times within one day. To step to the next time "
        "present, write panel=(unit, time, 'period'); or drop the time of day."
    )


class _Gaps:
    """The days between each unit's successive rows."""

    def __init__(self, days: np.ndarray, time: Factor, unit: Factor | None) -> None:
        self._days, self._n_rows, self._has_units = days, time.codes.size, unit is not None
        units = np.zeros_like(time.codes) if unit is None else unit.codes
        rows = np.flatnonzero((units != MISSING) & (time.codes != MISSING) & self._has_units)
        numbers = days.astype(np.int64) - days.astype(np.int64).min(initial=0)
        keys = units[rows] * (numbers.max(initial=0) + np.ones(1, np.int64))
        self._rows = rows[np.argsort(keys + numbers[time.codes[rows]], kind="stable")]
        self._levels = time.codes[self._rows]
        self._is_first = np.diff(units[self._rows], prepend=MISSING) != 0
        self._gaps = self._changes(numbers)  # 0 at a unit's first row, and at a repeated date

    def _changes(self, by_level: Ints) -> Ints:
        return np.where(self._is_first, 0, np.diff(by_level[self._levels], prepend=0))

    def _short(self, unit: str) -> tuple[np.ndarray, bool]:
        """Mark the gaps well under one unit, and say whether two of them follow each other."""
        is_short = (self._gaps > 0) & (self._gaps < _SHORT * DAYS[unit])
        return is_short, bool((is_short[1:] & is_short[:-1]).any())

    def follow(self, by_level: Ints, unit: str) -> bool:
        """Say whether the calendar never counts more units than have passed."""
        passed = np.maximum(np.rint(self._gaps / DAYS[unit]), 1)
        return bool((self._changes(by_level) <= passed).all())

    def are_steps_of(self, unit: str) -> bool:
        """Say whether the usual gap is one step of whole units, and shorter ones are rare."""
        real, (is_short, has_run) = self._gaps[self._gaps > 0], self._short(unit)
        if not real.size or has_run or is_short.sum() > _MOST_SHORT_GAPS * real.size:
            return False
        counts = np.maximum(np.rint(real / DAYS[unit]), 1).astype(np.int64)
        is_usual = counts == np.gcd.reduce(counts)
        is_whole = np.abs(real / DAYS[unit] - counts) < 0.12
        return unit != "day" and bool(is_usual.mean() >= 0.5 or is_whole.mean() >= 0.9)

    def own_calendars(self, unit: str) -> Clock:
        """Count each gap as the calendar units that it crosses, but as no more than its length
        rounds to, and as at least one: a firm's next report is its next period."""
        days = self._days
        if unit in ("year", "quarter"):  # a year of 52 or 53 weeks ends on either side of a turn
            counted = _counted(days, unit)
            if (_counted(days + 7, unit) > counted).any():
                days = days - 7 * (_counted(days - 7, unit) < counted)
        by_level = _counted(days, unit)
        if not self._has_units or self._short(unit)[1]:  # finer data then show as duplicates
            return Clock(Step(1, unit), by_level)
        lengths = self._gaps / DAYS[unit]
        steps = np.maximum(np.minimum(self._changes(by_level), np.rint(lengths)), self._gaps > 0)
        total, starts = np.cumsum(steps.astype(np.int64)), np.flatnonzero(self._is_first)
        offsets = by_level[self._levels[starts]] - total[starts]
        by_row = np.zeros(self._n_rows, np.int64)
        by_row[self._rows] = total + offsets[np.cumsum(self._is_first) - 1]
        n_uneven = np.count_nonzero(np.abs(lengths - steps) > 1 - _SHORT - 0.05)
        return Clock(Step(1, unit), by_level, by_row, int(n_uneven))
