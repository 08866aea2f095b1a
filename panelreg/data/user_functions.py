"""Functions that a formula does not have built in: the user's own, and unknown ones."""

import pickle
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.factor_calls import BINS
from panelreg.data.operations import typed
from panelreg.errors import PanelregError, suggestion
from panelreg.formula.literals import TRUTH_VALUES, literal
from panelreg.formula.nodes import Call, Name, Node, show, walk
from panelreg.formula.syntax import MACROS

# Other programs' functions, for which the nearest spelling would be bad advice.
_INSTEAD = {
    **dict.fromkeys(["l", "lag", "shift"], "A lag is l(x) or l(x, 2)."),
    **dict.fromkeys(["f", "lead"], "A lead is f(x) or f(x, 2)."),
    **dict.fromkeys(["d", "diff"], "A difference is d(x)."),
    **dict.fromkeys(["c", "cbind"], "Several outcomes are c(y1, y2), and dummies are C(x)."),
    **dict.fromkeys(["numeric", "integer", "astype"], "Conditions are numbers already."),
    **dict.fromkeys(["notna", "notnull", "isnull"], "Write isna(x) or not isna(x)."),
    **dict.fromkeys(["bin", "cut"], BINS),
    "ref": "Choose the base level with i(x, ref=...).",
    "regex": MACROS,
    "sunab": "It is not available. i(time_to_event, C(cohort), ref=-1) gives each cohort's path.",
    "q": "Put the name in backticks.",
    "relevel": "Choose the base level with C(x, ref=...).",
    "isin": "Write x in [1, 2].",
    "offset": "Subtract it from the outcome, as in y - w ~ x.",
}


def unknown_function(call: Call, known: Collection[str]) -> PanelregError:
    name = call.function.rpartition(".")[2]
    return PanelregError(
        f"Unknown function {call.function}(). "
        f"{_INSTEAD.get(name.lower()) or suggestion(name, known)} Your own function can be "
        "passed as functions={'name': function}; a lambda does not survive pickling."
    )


def call_users(
    function: Callable[..., Any], call: Call, evaluate: Callable[[Node], Any], index: pd.Index
) -> Any:
    """Return the value of the user's `function` on each row of the table with this `index`."""
    arguments = [_argument(node, evaluate) for node in call.arguments]
    keywords = {key: _argument(node, evaluate) for key, node in call.keywords}
    try:
        result = function(*arguments, **keywords)
        shape = np.shape(result)
    except Exception as error:
        raise PanelregError(f"{show(call)} failed: {type(error).__name__}: {error}") from error
    if shape != (len(index),):
        raise PanelregError(
            f"{show(call)} must return one value for each of the {len(index):,} rows, "
            f"but its shape is {shape}."
        )
    result = pd.Series(result, copy=True)
    # With the table's own index, it was computed from the user's table and not from our copies.
    return typed(result if result.index.equals(index) else _in_row_order(result))


def is_row_wise(
    function: Callable[..., Any], call: Call, evaluate: Callable[[Node], Any], old: Any, new: Any
) -> bool:
    """Say whether the `old` values, of the fit's table, come out the same from some of its rows
    alone. They do, as far as it matters, if the `new` values are the old ones."""
    if _are_same(old, new):
        return True
    rows = np.sort(np.random.default_rng(0).permutation(len(old))[: min(len(old) // 3 + 1, 1_000)])

    def on_some(node: Node) -> Any:
        values = evaluate(node)
        return pd.Series(values).iloc[rows] if np.ndim(values) else values

    try:
        some = call_users(function, call, on_some, pd.RangeIndex(rows.size))
    except PanelregError:
        return False
    return _are_same(pd.Series(old).iloc[rows], some)


def _are_same(first: Any, second: Any) -> bool:
    first, second = np.asarray(first), np.asarray(second)
    if first.shape == second.shape and first.dtype.kind == second.dtype.kind == "f":
        return bool(np.allclose(first, second, rtol=1e-9, atol=0, equal_nan=True))
    return np.array_equal(first.astype(str), second.astype(str))


def _argument(node: Node, evaluate: Callable[[Node], Any]) -> Any:
    """Give constants as they are, and columns as Series that the function may change."""
    if all(part.name in TRUTH_VALUES for part in walk(node) if isinstance(part, Name)):
        with suppress(PanelregError):
            return literal(node)
    values = evaluate(node)
    if not np.ndim(values):
        return values
    return pd.Series(values.array if isinstance(values, pd.Series) else values, copy=True)


def _in_row_order(result: pd.Series) -> pd.Series:
    """Undo any sorting inside a function. groupby().apply() leaves the rows as the last level."""
    rows = result.index.get_level_values(-1)
    if rows.dtype.kind == "i" and np.array_equal(np.sort(rows), np.arange(len(rows))):
        return result.iloc[rows.argsort()]
    return result


def pickles(function: Callable[..., Any]) -> bool:
    """Say whether another process could import this function."""
    try:
        pickle.dumps(function)
    except Exception:
        return False
    return getattr(function, "__module__", None) != "__main__"
