"""The operators and functions that an expression may use. Missing values spread, as in R."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.factor import unpacked
from panelreg.errors import PanelregError
from panelreg.support.arrays import Floats, Mask

ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
}
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def truth(values: Any) -> Floats:
    """Return 1 where true, 0 where false, and NaN where missing."""
    return np.where(np.isnan(values), np.nan, values != 0)


def as_mask(values: Floats | None, subset: str) -> Mask:
    """Return where a subset's values are true; a missing value is not. None stands for text."""
    if values is None or not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise PanelregError(f"{subset} must be true or false on each row, like 'year >= 2000'.")
    return values == 1


def both(left: Any, right: Any) -> Floats:
    return np.where((left == 0) | (right == 0), 0.0, truth(left) * truth(right))


def either(left: Any, right: Any) -> Floats:
    return 1 - both(1 - truth(left), 1 - truth(right))


def power(base: Any, exponent: Any) -> Floats:
    # IEEE arithmetic makes NaN^0 and 1^NaN equal 1, which would hide a missing value.
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, base**exponent)


def _choose(condition: Any, if_true: Any, if_false: Any) -> Floats:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))


def _round(values: Any, digits: Any = 0) -> Floats:
    if np.ndim(digits) or not abs(digits) <= 300:
        raise PanelregError("In round(), digits must be one number, such as 2.")
    return np.round(values, int(digits))


def _logarithm(values: Any, base: Any = None) -> Floats:
    return np.log(values) if base is None else np.log(values) / np.log(base)


def mean_and_spread(values: Floats, counts: Floats | None) -> tuple[float, float]:
    """Return the mean and standard deviation of the finite `values`, each taken `counts` times."""
    counts = np.ones(values.size) if counts is None else counts
    usable = np.isfinite(values) & np.isfinite(counts) & (counts > 0)
    values, counts = values[usable], counts[usable]
    mean = np.average(values, weights=counts) if values.size else np.nan
    spread = np.sqrt(counts @ (values - mean) ** 2 / max(counts.sum() - 1, 1))
    # A constant column stays constant, to be dropped and named like any other.
    return float(mean), float(spread) if spread > 1e-14 * abs(mean) else np.inf


def polynomial_recurrence(values: Floats, degree: int, text: str) -> list[tuple[float, ...]]:
    """Return (a_k, b_k, c_k) with p_k = ((x − a_k)·p_{k−1} − b_k·p_{k−2})/c_k and p_0 = 1, which
    make the p_k orthogonal and of length 1 over the finite `values`, as R's poly() does."""
    values = values[np.isfinite(values)]
    if np.unique(values).size <= degree:
        raise PanelregError(f"{text} needs more distinct values than its degree. Lower it.")
    terms: list[tuple[float, ...]] = []
    before, last = np.zeros(values.size), np.ones(values.size)
    for _ in range(degree):
        centre = float(values @ last**2 / (last @ last))
        new = (values - centre) * last
        overlap = float(new @ before / (before @ before)) if terms else 0.0
        new -= overlap * before
        terms.append((centre, overlap, float(np.linalg.norm(new))))
        before, last = last, new / terms[-1][2]
    return terms


def orthogonal_polynomial(values: Floats, recurrence: list[tuple[float, ...]]) -> Floats:
    before, last = np.zeros(values.size), np.ones(values.size)
    for centre, overlap, length in recurrence:
        before, last = last, ((values - centre) * last - overlap * before) / length
    return last


_ONE_ARGUMENT = "log2 log10 log1p exp expm1 sqrt abs sign floor ceil square sin cos tanh arcsinh"

# name: (function, parameters, how many of them are required)
FUNCTIONS: dict[str, tuple[Callable[..., Any], tuple[str, ...], int]] = {
    **{name: (getattr(np, name), ("x",), 1) for name in _ONE_ARGUMENT.split()},
    "log": (_logarithm, ("x", "base"), 1),
    "ln": (np.log, ("x",), 1),
    "as.integer": (np.trunc, ("x",), 1),
    "as.numeric": (np.positive, ("x",), 1),
    "asinh": (np.arcsinh, ("x",), 1),
    "round": (_round, ("x", "digits"), 1),
    "power": (power, ("x", "exponent"), 2),
    "minimum": (np.minimum, ("a", "b"), 2),
    "maximum": (np.maximum, ("a", "b"), 2),
    "pmin": (np.minimum, ("a", "b"), 2),
    "pmax": (np.maximum, ("a", "b"), 2),
    "clip": (np.clip, ("x", "low", "high"), 3),
    "where": (_choose, ("condition", "yes", "no"), 3),
    "ifelse": (_choose, ("condition", "yes", "no"), 3),
}


def is_missing(values: Any) -> Any:
    """Mark missing values; blank text is missing too."""
    missing = np.asarray(pd.isna(values))
    if isinstance(values, pd.Series) and _kind(values) == "text":
        return missing | (values.astype(object).str.strip() == "").to_numpy(bool)
    return missing


def _kind(values: Any) -> str:
    if not isinstance(values, pd.Series):
        return "text" if isinstance(values, str) else "numbers"
    if isinstance(values.dtype, pd.CategoricalDtype):
        return _kind(pd.Series(values.cat.categories))
    inferred = pd.api.types.infer_dtype(values, skipna=True)
    if inferred == "string":
        return "text"
    if inferred.startswith(("date", "period")):
        return "dates"
    return "numbers" if pd.api.types.is_numeric_dtype(values.dtype) else "mixed values"


def _comparable(values: Any) -> Any:
    if not isinstance(values, pd.Series):
        return values
    if isinstance(values.dtype, pd.CategoricalDtype) and not values.cat.ordered:
        values = values.astype(object).infer_objects()
    if values.dtype == object and _kind(values) == "dates":
        values = pd.to_datetime(values)
    return values.reset_index(drop=True)


def compare(sign: str, left: Any, right: Any, text: str) -> Floats:
    """Compare numbers, text or dates; a date may be compared with its text."""
    kinds = {_kind(left), _kind(right)}
    refusal = f"{text} compares {' with '.join(sorted(kinds))}. Quote text, but not numbers."
    if "numbers" in kinds and len(kinds - {"mixed values"}) > 1:
        raise PanelregError(refusal)
    try:
        result = _COMPARISONS[sign](_comparable(left), _comparable(right))
    except (TypeError, ValueError) as error:
        raise PanelregError(f"{text} cannot be evaluated: {error}.") from error
    if isinstance(result, pd.Series):
        result = result.to_numpy(dtype=float, na_value=np.nan)
    return np.where(is_missing(left) | is_missing(right), np.nan, result)


def as_numbers(column: pd.Series) -> Floats | None:
    """Return a column of numbers or truth values as float64; any other gives None."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return np.asarray(column.to_numpy(), dtype=np.float64)
    if column.dtype == object:
        numeric = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
        if pd.api.types.infer_dtype(column, skipna=True) not in numeric:
            return None
    elif column.dtype.kind == "c" or not (
        pd.api.types.is_numeric_dtype(column.dtype) or column.dtype.kind == "b"
    ):
        return None
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def typed(column: pd.Series) -> Floats | pd.Series:
    """Return a column as float64 if it holds numbers, and otherwise as it is."""
    numbers = as_numbers(column := unpacked(column))
    return column if numbers is None else numbers


def is_single_precision(column: pd.Series) -> bool:
    return getattr(column.dtype, "numpy_dtype", column.dtype) == np.float32
