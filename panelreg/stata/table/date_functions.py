"""Stata's dates: days, weeks, months, quarters and half-years from 1960, and milliseconds."""

import datetime
import math
import re

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError
from panelreg.stata.formats import PERIODS_A_YEAR
from panelreg.stata.table.signature import Function, by_row
from panelreg.support.arrays import Floats

DAY = 86_400_000  # milliseconds
_EPOCH = np.datetime64("1960-01-01", "s")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


def _part(days: Floats, part: str) -> Floats:
    is_date = (days >= -679_350) & (days <= 2_936_549)  # the years 100 to 9999
    offsets = np.floor(np.where(is_date, days, 0)).astype("timedelta64[D]")
    return np.where(is_date, getattr(pd.DatetimeIndex(_EPOCH + offsets), part), np.nan)


def _mdy(month: Floats, day: Floats, year: Floats) -> Floats:
    is_date = (month >= 1) & (month <= 12) & (year >= 100) & (year <= 9999) & (day >= 1)
    months = np.where(is_date, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
    first, end = ((each - _EPOCH) / np.timedelta64(1, "D") for each in (months, months + 1))
    return np.where(is_date & (first + day <= end), first + np.floor(day) - 1, np.nan)


def _new_year(year: Floats) -> Floats:
    return _mdy(np.ones_like(year), np.ones_like(year), year)


def _calendar(letter: str, name: str) -> dict[str, Function]:
    """Return ym, month, mofd, dofm and monthly, or their like for another period."""
    per_year = PERIODS_A_YEAR[letter]

    def count(year: Floats, part: Floats) -> Floats:
        is_valid = (part >= 1) & (part <= per_year)
        return np.where(is_valid, (year - 1960) * per_year + part - 1, np.nan)

    def within_year(days: Floats) -> Floats:
        if letter == "w":  # the last week takes the days that are left
            return np.minimum((_part(days, "day_of_year") - 1) // 7 + 1, 52)
        return (_part(days, "month") - 1) // (12 // per_year) + 1

    def first_day(period: Floats) -> Floats:
        year, part = 1960 + period // per_year, period % per_year
        if letter == "w":
            return _new_year(year) + 7 * part
        return _mdy(part * (12 // per_year) + 1, np.ones_like(period), year)

    def read(text: str, mask: str, top: float = math.nan) -> float:
        found = _fields(re.sub(f"(?i)(?<![a-z]){letter}(?![a-z])", " ", text), mask.upper(), top)
        return float(count(*(np.array(found.get(key, np.nan)) for key in ("Y", letter.upper()))))

    return {
        f"y{letter}": Function(count, "nn"),
        name: Function(within_year, "n"),
        f"{letter}ofd": Function(lambda days: count(_part(days, "year"), within_year(days)), "n"),
        f"dof{letter}": Function(first_day, "n"),
        f"{name}ly": by_row(read, "ssn", float, 2),
    }


def _fields(text: str, mask: str, top: float) -> dict[str, float]:
    """Return the numbers that `text` holds for the letters of `mask`; none if it does not fit."""
    codes = re.findall(r"(\d\d)?([YMDQHWhms#])", mask)
    if not codes:
        raise PanelregError(f"Cannot read the date's mask {mask!r}. Write one like 'YMD'.")
    pieces = re.findall(r"\d{1,20}|[^\W\d]+", text.lower())
    half = pieces.pop() if pieces and pieces[-1] in ("am", "pm") else ""
    if len(pieces) == 1 < len(codes):  # run together, as in 20240131
        digits, pieces = pieces[0], []
        year = len(digits) - 2 * (len(codes) - 1)
        for _, code in codes:
            pieces.append(digits[: year if code == "Y" else 2])
            digits = digits[len(pieces[-1]) :]
    if len(pieces) != len(codes) and not (codes[-1][1] == "#" and len(pieces) > len(codes)):
        return {}
    found: dict[str, float] = {}
    for (century, code), piece in zip(codes, pieces, strict=False):
        if piece.isdecimal():
            found[code] = int(piece)
            if code == "Y" and len(piece) <= 2:
                found[code] = (
                    int(century) * 100 + int(piece) if century else top - (top - int(piece)) % 100
                )
        elif code == "M" and piece[:3] in _MONTHS:
            found[code] = _MONTHS.index(piece[:3]) + 1
        elif code != "#":
            return {}
    return found | ({"h": found["h"] % 12 + 12 * (half == "pm")} if half and "h" in found else {})


def _clock(text: str, mask: str, top: float = math.nan) -> float:
    found = _fields(text, mask, top)
    defaults = {"Y": 1960, "M": 1, "D": 1, "h": 0, "m": 0, "s": 0}
    try:
        moment = datetime.datetime(*(int(found.get(*each)) for each in defaults.items()))  # type: ignore[arg-type]
    except (ValueError, OverflowError):
        return math.nan
    return (moment - datetime.datetime(1960, 1, 1)).total_seconds() * 1000 if found else math.nan


def _date(text: str, mask: str, top: float = math.nan) -> float:
    return _clock(text, mask.upper() if mask.islower() else mask, top) // DAY


def date_literal(text: str) -> float:
    """Read td(1jan2000), tm(2000m1), tq(2000q1), th(2000h1) or tw(2000w1)."""
    letter, _, inside = text.removeprefix("t")[:-1].partition("(")
    if letter == "d" and not math.isnan(day := _date(inside, "DMY")):
        return day
    if letter != "d" and (match := re.fullmatch(rf"\s*(\d{{4}})[{letter}\-\s](\d\d?)\s*", inside)):
        return float((int(match[1]) - 1960) * PERIODS_A_YEAR[letter] + int(match[2]) - 1)
    raise PanelregError(f"Cannot read the date {text}. Write td(31jan2000) or tm(2000m1).")


def period_literal(text: str) -> float:
    """Read a period by its own look: 2000, 2000q1 or 1jan2000."""
    if re.fullmatch(r"\s*-?\d+\s*", text):
        return float(text)
    unit = re.fullmatch(r"\s*\d{4}([wmqh])\d+\s*", text)
    return date_literal(f"t{unit[1] if unit else 'd'}({text})")


DATE_FUNCTIONS: dict[str, Function] = {
    **_calendar("h", "halfyear"),
    **_calendar("q", "quarter"),
    **_calendar("m", "month"),
    **_calendar("w", "week"),
    **dict.fromkeys(("year", "yofd"), Function(lambda days: _part(days, "year"), "n")),
    **dict.fromkeys(("date", "daily"), by_row(_date, "ssn", float, 2)),
    "clock": by_row(_clock, "ssn", float, 2),
    "day": Function(lambda days: _part(days, "day"), "n"),
    "doy": Function(lambda days: _part(days, "day_of_year"), "n"),
    "dow": Function(lambda days: (np.floor(days) + 5) % 7, "n"),
    "dofy": Function(_new_year, "n"),
    "mdy": Function(_mdy, "nnn"),
    "dofc": Function(lambda times: times // DAY, "n"),
    "cofd": Function(lambda days: days * DAY, "n"),
    "hh": Function(lambda times: times % DAY // 3_600_000, "n"),
    "mm": Function(lambda times: times % 3_600_000 // 60_000, "n"),
    "ss": Function(lambda times: times % 60_000 / 1000, "n"),
}
