"""The functions that an expression may call, with Stata's rules for missing values."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from panelreg.stata.table.storage import EPOCH, Values, is_missing, is_text
from panelreg.support.arrays import Floats
from panelreg.support.lettered import letter_numbers


class Function(NamedTuple):
    """`takes` has a letter for each argument: n is a number, s is text, and a is either."""

    compute: Callable[..., Values]
    takes: str
    least: int = 0  # how many arguments are needed, where the last ones are optional
    repeats: bool = False  # the last argument may come any number of times


def ordered(values: Values) -> Values:
    """Return values that compare as in Stata, where every number < . < .a < … < .z."""
    if is_text(values):
        return values
    return np.where(np.isnan(values), 1e308 + 1e306 * letter_numbers(values), values)


def _round(values: Floats, unit: Floats | float = 1.0) -> Floats:
    return np.where(unit == 0, values, np.floor(values / unit + 0.5) * unit)  # halves go up


def _cond(test: Floats, yes: Values, no: Values, unknown: Values | None = None) -> Values:
    chosen = np.where(test != 0, yes, no)
    return chosen if unknown is None else np.where(np.isnan(test), unknown, chosen)


def _inlist(values: Values, *choices: Values) -> Values:
    return np.any([ordered(values) == ordered(choice) for choice in choices], axis=0)


def _inrange(values: Values, low: Values, high: Values) -> Values:
    if is_text(values):
        return (low <= values) & (values <= high)
    is_open = np.isnan(low) & np.isnan(high)
    return is_open | (~np.isnan(values) & ~(values < low) & ~(values > high))


def _each(function: Callable[..., object], gives_text: bool) -> Callable[..., Values]:
    def compute(*arguments: Values) -> Values:
        results = [function(*row) for row in zip(*arguments, strict=True)]
        return np.array(results, dtype=object if gives_text else float)

    return compute


def _substr(text: str, start: float, length: float) -> str:
    if math.isnan(start) or not 0 < abs(start) <= len(text) or length <= 0:
        return ""
    rest = text[int(start) - 1 if start > 0 else int(start) :]
    return rest if math.isnan(length) else rest[: int(length)]


def real(texts: Values) -> Floats:
    """Read text as numbers; what is no number becomes missing."""
    return pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(dtype=float)


def _dates(days: Floats) -> pd.DatetimeIndex:
    return EPOCH + pd.to_timedelta(np.where(np.abs(days) < 1e5, np.floor(days), np.nan), unit="D")


def _date_part(part: str) -> Function:
    return Function(lambda days: getattr(_dates(days), part).to_numpy(dtype=float), "n")


def _mdy(month: Floats, day: Floats, year: Floats) -> Floats:
    dates = pd.to_datetime({"year": year, "month": month, "day": day}, errors="coerce")
    return ((dates - EPOCH) / pd.Timedelta(days=1)).to_numpy(dtype=float)


def _calendar(letter: str, per_year: int) -> dict[str, Function]:
    """Return ym, mofd and dofm, or their like for quarters or half-years."""
    months = 12 // per_year

    def count(year: Floats, part: Floats) -> Floats:
        return np.where(
            (part >= 1) & (part <= per_year), (year - 1960) * per_year + part - 1, np.nan
        )

    def of_day(days: Floats) -> Floats:
        dates = _dates(days)
        return count(dates.year.to_numpy(), (dates.month.to_numpy() - 1) // months + 1)

    def first_day(period: Floats) -> Floats:
        return _mdy(period % per_year * months + 1, np.ones_like(period), 1960 + period // per_year)

    return {
        f"y{letter}": Function(count, "nn"),
        f"{letter}ofd": Function(of_day, "n"),
        f"dof{letter}": Function(first_day, "n"),
    }


def _special(name: str) -> Function:
    def compute(values: Floats) -> Floats:
        import scipy.special

        return getattr(scipy.special, name)(values)

    return Function(compute, "n")


_OF_ONE_NUMBER: dict[str, Callable] = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "expm1": np.expm1, "ln": np.log, "log": np.log,
    "log10": np.log10, "log1p": np.log1p, "ln1p": np.log1p, "floor": np.floor, "ceil": np.ceil,
    "int": np.trunc, "trunc": np.trunc, "sign": np.sign, "sin": np.sin, "cos": np.cos,
    "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "sinh": np.sinh,
    "cosh": np.cosh, "tanh": np.tanh, "asinh": np.arcsinh, "atanh": np.arctanh,
}  # fmt: skip
_OF_ONE_TEXT: dict[str, Callable[..., str]] = {
    "lower": str.lower,
    "upper": str.upper,
    "trim": str.strip,
}
_MISSING = Function(lambda *many: np.any([is_missing(one) for one in many], axis=0), "a", 1, True)
_STRING = Function(_each(lambda number: f"{number:.10g}".replace("nan", "."), True), "n")

FUNCTIONS: dict[str, Function] = {
    **{name: Function(function, "n") for name, function in _OF_ONE_NUMBER.items()},
    **{
        start + name: Function(_each(function, True), "s")
        for name, function in _OF_ONE_TEXT.items()
        for start in ("", "str")
    },
    **{name: _date_part(name) for name in ("year", "quarter", "month", "day")},
    **_calendar("h", 2),
    **_calendar("q", 4),
    **_calendar("m", 12),
    "yofd": _date_part("year"),
    "mdy": Function(_mdy, "nnn"),
    "float": Function(lambda values: values.astype(np.float32), "n"),
    "round": Function(_round, "nn", 1),
    "mod": Function(lambda values, by: np.where(by > 0, np.mod(values, by), np.nan), "nn"),
    "min": Function(lambda *many: functools.reduce(np.fmin, many), "n", 1, True),
    "max": Function(lambda *many: functools.reduce(np.fmax, many), "n", 1, True),
    "cond": Function(_cond, "naaa", 3),
    "inlist": Function(_inlist, "a", 2, True),
    "inrange": Function(_inrange, "aaa"),
    "missing": _MISSING,
    "mi": _MISSING,
    "normal": _special("ndtr"),
    "invnormal": _special("ndtri"),
    "logit": _special("logit"),
    "invlogit": _special("expit"),
    "real": Function(real, "s"),
    "string": _STRING,
    "strofreal": _STRING,
    "strlen": Function(_each(lambda text: len(text.encode()), False), "s"),
    "length": Function(_each(lambda text: len(text.encode()), False), "s"),
    "strpos": Function(_each(lambda text, piece: text.find(piece) + 1, False), "ss"),
    "substr": Function(_each(_substr, True), "snn"),
}
