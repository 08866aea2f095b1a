"""Columns as Stata holds them: float64 numbers with NaN for missing, or text with "" for it."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from panelreg.stata.doubts import LimitError
from panelreg.support.arrays import Floats, Ints, Mask
from panelreg.support.memory import require_memory

Values = NDArray[Any]  # float64, or objects that are all str

EPOCH = pd.Timestamp("1960-01-01")
WHOLE_TYPES = {"byte": 100, "int": 32_740, "long": 2_147_483_620}  # with their largest values
STATA_TYPES = {
    "int8": "byte",
    "int16": "int",
    "int32": "long",
    "float": "float",
    "double": "double",
}
LONGEST_TEXT = 1_000_000
MOST_ROWS = 100_000_000
MOST_VARIABLES = 32_767
_NUMERIC_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")


def is_text(values: Values) -> bool:
    return values.dtype == object


def is_missing(values: Values) -> Mask:
    return values == "" if is_text(values) else np.isnan(values)


def as_values(column: pd.Series) -> Values:
    """Convert a column of the user's table. Dates count days from 1960, as in Stata."""
    column = plain(column)
    if isinstance(column.dtype, pd.PeriodDtype):
        start = pd.Period(EPOCH, column.dtype.freq).ordinal
        offset = 1960 if column.dtype.freq.name[0] in "YA" else 0
        return np.where(column.isna(), np.nan, column.array.asi8 - float(start - offset))
    if column.dtype.kind == "M":
        column = (column.dt.tz_localize(None) - EPOCH) / pd.Timedelta(days=1)
    if pd.api.types.is_numeric_dtype(column):
        is_plain = isinstance(column.dtype, np.dtype)  # whose NaNs keep their letters
        return column.to_numpy(float) if is_plain else column.to_numpy(float, na_value=np.nan)
    return np.where(column.isna(), "", column.astype(str).to_numpy(dtype=object))


def plain(column: pd.Series) -> pd.Series:
    """Undo categorical and object wrappers around numbers and dates."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = column.cat.categories.array
        column = pd.Series(categories.take(column.cat.codes.to_numpy(), allow_fill=True))
    if column.dtype == object:
        kind = pd.api.types.infer_dtype(column)
        if kind in _NUMERIC_OBJECTS:
            return column.where(column.notna(), np.nan).astype(float)
        if kind in ("date", "datetime"):
            return pd.to_datetime(column)
    return column


def counted_dates(table: Any, formats: dict[str, tuple[str, str]]) -> dict[str, Floats]:
    """Return a Stata file's months, quarters and times as the numbers that Stata holds."""
    found = {}
    for name, (_, shown_as) in formats.items():
        unit = re.match("%-?t([mqcC])", shown_as)
        if unit and name in table and table[name].dtype.kind == "M":
            dates = table[name].dt
            months = ((dates.year - 1960) * 12 + dates.month - 1).to_numpy(float)
            if unit[1] in "cC":
                found[name] = np.rint(as_values(table[name]) * 86_400_000)
            elif (dates.day.dropna() == 1).all():  # or else the user has replaced the column
                found[name] = months if unit[1] == "m" else months // 3
    return found


def storage_type(column: pd.Series, values: Values, in_file: str) -> str:
    """Return the type that Stata would have for a column: the file's, if that still holds it."""
    if in_file and not is_text(values) and np.array_equal(stored(values, in_file), values, True):
        return in_file
    if column.dtype.kind in "biu":
        return "long" if np.any(np.abs(values) > WHOLE_TYPES["int"]) else "int"
    return "float" if str(column.dtype).lower().startswith("float32") else "double"


def stored(values: Floats, kind: str) -> Floats:
    """Return the values as they read back from a variable of Stata's type `kind`."""
    if kind in WHOLE_TYPES:
        return np.where(np.abs(values) > WHOLE_TYPES[kind], np.nan, np.trunc(values))
    if kind == "double":
        return values
    with np.errstate(over="ignore"):
        rounded = values.astype(np.float32).astype(float)
    return np.where(np.isnan(values), values, np.where(np.isinf(rounded), np.nan, rounded))


def promoted(kind: str, values: Floats) -> str:
    """Return the type that `replace` gives a variable so that it can hold `values`."""
    if kind not in WHOLE_TYPES:
        return kind
    present = values[~np.isnan(values)]
    if np.any(present != np.trunc(present)):
        return "double" if kind == "long" else "float"
    largest = max(np.abs(present).max(initial=0), WHOLE_TYPES[kind])
    return next((name for name, limit in WHOLE_TYPES.items() if largest <= limit), "double")


def ranks(values: Values | pd.Series) -> Ints:
    """Number the distinct values from 0 in Stata's order: a missing number comes last."""
    codes, distinct = pd.factorize(values, sort=True)
    return np.where(codes < 0, len(distinct), codes)


def distinct(texts: Values) -> tuple[Values, Ints]:
    """Return the distinct texts, and each row's place among them."""
    places, found = pd.factorize(texts)
    return np.asarray(found, object), places


def narrowest(values: Floats, otherwise: str) -> str:
    """Return the smallest whole type that holds the values; for fractions, `otherwise`."""
    return otherwise if (kind := promoted("byte", values)) == "float" else kind


def widest(kinds: Iterable[str]) -> str:
    """Return the type that holds the values of all of `kinds`."""
    given = set(kinds)
    if given >= {"long", "float"}:
        return "double"
    return next(
        (kind for kind in ("double", "float", "long", "int", "byte") if kind in given), "str"
    )


def require_room(n_rows: float, n_variables: int, command: str) -> None:
    """Refuse a table that is too large, before it is made."""
    if not n_rows <= MOST_ROWS or n_variables > MOST_VARIABLES:
        raise LimitError(
            f"{command} would make {n_rows:,.0f} rows of {n_variables:,} variables. A table may "
            f"have at most {MOST_ROWS:,} rows and {MOST_VARIABLES:,} variables."
        )
    subject = f"{command} would make {n_rows:,.0f} rows, which need"
    require_memory(8 * n_rows * (n_variables + 6), subject, "Keep fewer rows or variables.", 0.4)
