"""The functions that an expression may call, with Stata's rules for missing values."""

import functools
import importlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from panelreg.stata.table.date_functions import DATE_FUNCTIONS
from panelreg.stata.table.signature import Function
from panelreg.stata.table.storage import Values, is_missing, is_text
from panelreg.stata.table.text_functions import TEXT_FUNCTIONS
from panelreg.support.arrays import Floats
from panelreg.support.lettered import letter_numbers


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


def _special(name: str, takes: str = "n") -> Function:
    return Function(lambda *values: getattr(_scipy("special"), name)(*values), takes)


def _scipy(module: str) -> Any:
    return importlib.import_module(f"scipy.{module}")


def _distribution(name: str, law: str, n_parameters: int) -> dict[str, Function]:
    """Return the five functions of a distribution, which take its degrees of freedom first."""

    def function(method: str) -> Function:
        def compute(*arguments: Floats) -> Floats:
            return getattr(getattr(_scipy("stats"), law), method)(arguments[-1], *arguments[:-1])

        return Function(compute, "n" * (n_parameters + 1))

    methods = {"{}": "cdf", "{}tail": "sf", "{}den": "pdf", "inv{}": "ppf", "inv{}tail": "isf"}
    return {spelling.format(name): function(method) for spelling, method in methods.items()}


def _normalden(values: Floats, *shape: Floats) -> Floats:
    mean, spread = (0.0, *(shape or (1.0,)))[-2:]
    return np.exp(-(((values - mean) / spread) ** 2) / 2) / (spread * math.sqrt(2 * math.pi))


def _irecode(values: Floats, *ends: Floats) -> Floats:
    return np.where(np.isnan(values), np.nan, np.sum([values > end for end in ends], axis=0))


def _recode(values: Floats, *ends: Floats) -> Floats:
    found = np.select([values <= end for end in ends], ends, ends[-1])
    return np.where(np.isnan(values), np.nan, found)


_OF_ONE_NUMBER: dict[str, Callable] = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "expm1": np.expm1, "ln": np.log, "log": np.log,
    "log10": np.log10, "log1p": np.log1p, "ln1p": np.log1p, "floor": np.floor, "ceil": np.ceil,
    "int": np.trunc, "trunc": np.trunc, "sign": np.sign, "sin": np.sin, "cos": np.cos,
    "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "sinh": np.sinh,
    "cosh": np.cosh, "tanh": np.tanh, "asinh": np.arcsinh, "atanh": np.arctanh,
}  # fmt: skip
_MISSING = Function(lambda *many: np.any([is_missing(one) for one in many], axis=0), "a", 1, True)

FUNCTIONS: dict[str, Function] = {
    **{name: Function(function, "n") for name, function in _OF_ONE_NUMBER.items()},
    **TEXT_FUNCTIONS,
    **DATE_FUNCTIONS,
    **_distribution("t", "t", 1),
    **_distribution("chi2", "chi2", 1),
    **_distribution("F", "f", 2),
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
    "irecode": Function(_irecode, "n", 2, True),
    "recode": Function(_recode, "n", 2, True),
    **dict.fromkeys(("normal", "normprob"), _special("ndtr")),
    **dict.fromkeys(("invnormal", "invnorm"), _special("ndtri")),
    "normalden": Function(_normalden, "nnn", 1),
    "logit": _special("logit"),
    "invlogit": _special("expit"),
    "lngamma": _special("gammaln"),
    "comb": _special("comb", "nn"),
}
