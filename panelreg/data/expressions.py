"""Evaluating a formula's expressions on a table. Only listed functions can be called."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data import operations
from panelreg.data.calendar import DATE_PARTS, date_part
from panelreg.data.clock import Step
from panelreg.data.dataset import Dataset
from panelreg.data.factor import MISSING, Factor, encode
from panelreg.data.factor_calls import CATEGORICAL
from panelreg.data.panel import Panel, PanelIndex, index_panel
from panelreg.data.user_functions import call_users, is_row_wise, pickles, unknown_function
from panelreg.data.winsor import cuts_by_group, limited, read_limits
from panelreg.errors import PanelregError, warn
from panelreg.formula.literals import (
    LAG_OPERATORS,
    TRUTH_VALUES,
    bind,
    lag_arguments,
    literal,
    literals,
    poly_arguments,
)
from panelreg.formula.nodes import (
    COMPARISONS,
    Call,
    Chain,
    Computed,
    Group,
    Name,
    Node,
    Number,
    Slopes,
    Text,
    Unary,
    label,
    show,
    ungrouped,
    walk,
)
from panelreg.support.arrays import Floats, Ints, Mask

# A float64 array or scalar; or, for text, dates and categories, a Series or a str.
Value = Any

STANDARDISING = ("center", "scale", "poly")
_OTHERS = (*STANDARDISING, "winsor", *DATE_PARTS)
_MISSING_TESTS = ("isna", "is.na", "isnan")


class Evaluator:
    """Gives each expression's value on every row of a table, once."""

    def __init__(
        self,
        data: Dataset,
        panel: Panel | None = None,
        functions: Mapping[str, Callable[..., Any]] | None = None,
    ) -> None:
        self.data, self.panel = data, panel
        self._functions = dict(functions or {})
        self._rows: Ints | None = None  # those that center() and scale() measure
        self._frequencies: Floats | None = None  # and how often each row of the table counts
        self._moments: dict[Node, Any] = {}
        self._steps: dict[Panel, tuple[Step, str]] = {}  # as found, and in a sentence
        self._shared: dict[Any, Any] = {}  # what is the same for any choice of rows
        self._own: dict[Any, Any] = {}
        self._given: frozenset[Node] = frozenset()  # variables that do not come from the table
        self._fitted_on: Evaluator | None = None  # if these are new data

    def __getstate__(self) -> dict[str, Any]:
        functions = {name: each for name, each in self._functions.items() if pickles(each)}
        # A lambda cannot travel, so its results on this table do.
        lost = self._functions.keys() - functions.keys()
        shared, own = (
            {key: each for key, each in cache.items() if _calls(key, tuple(lost))}
            for cache in (self._shared, self._own)
        )
        return {**self.__dict__, "_functions": functions, "_shared": shared, "_own": own}

    @property
    def chosen_rows(self) -> Ints | None:
        """The rows of the subset, before any were dropped."""
        return self._rows

    def measuring(self, rows: Ints | None, frequencies: Floats | None = None) -> "Evaluator":
        """Return an evaluator whose center() and scale() take their moments from `rows`.

        Frequency weights, given for the whole table, pass on to later choices of rows.
        """
        other = Evaluator(self.data, self.panel, self._functions)
        other._rows, other._shared, other._steps = rows, self._shared, self._steps
        other._frequencies = self._frequencies if frequencies is None else frequencies
        return other

    def for_new(self, data: Dataset) -> "Evaluator":
        """Return an evaluator of other data that reuses this one's moments and time step."""
        other = Evaluator(data, self.panel, self._functions)
        other._moments = dict(self._moments)
        other._steps, other._fitted_on = dict(self._steps), self
        with suppress(PanelregError):  # new data need not have what only a variance used
            other.define(list(self.data.computed))
        return other

    def given(self, values: Mapping[Node, Value]) -> "Evaluator":
        """Return an evaluator of this table, with its moments, in which some variables are set."""
        other = Evaluator(self.data, self.panel, self._functions)
        other._moments, other._steps = dict(self._moments), self._steps
        other._shared, other._given, other._fitted_on = dict(values), frozenset(values), self
        return other

    def define(self, names: Iterable[str]) -> None:
        """Give the table those of `names` that are expressions and no columns of its own."""
        for name in names:
            if isinstance(name, Computed) and name not in (*self.data.names, *self.data.computed):
                try:
                    values = self.value(name.node)
                except PanelregError as error:
                    raise PanelregError(
                        f"{name} is no effect or directive, nor a column. {error}"
                    ) from None
                self.data.computed[name] = pd.Series(values).reset_index(drop=True)

    def panel_index(self, purpose: str, panel: Panel | None = None) -> PanelIndex:
        panel = panel or self.panel
        if panel is None:
            raise PanelregError(
                f"{purpose} needs to know the unit and the time. Pass panel=('firm', 'year') "
                "to feols with your columns' names, or panel=('year',) for one time series."
            )
        if self.panel and panel.time == self.panel.time:
            panel = replace(self.panel, unit=panel.unit)
        if ("index", panel) not in self._shared:
            step = self._steps[panel][0] if panel in self._steps else panel.step
            index = self._shared["index", panel] = index_panel(self.data, replace(panel, step=step))
            self._steps[panel] = index.step, index.describe()
        return self._shared["index", panel]

    def rows_at_lag(self, lag: int, subject: str, panel: Panel | None = None) -> Ints:
        """Return each row's row `lag` steps earlier, or MISSING: (n,). Warn if many have none."""
        index = self.panel_index(subject, panel)
        rows = index.rows_at_lag(lag)
        if not self._fitted_on and lag and ("told", index) not in self._shared:
            self._shared["told", index] = True
            index.warn_of_losses(lag, rows, subject)
        return rows

    def describe_lags(self) -> list[str]:
        """Return a sentence on the time step of each panel index that was used."""
        return list(dict.fromkeys(sentence for _, sentence in self._steps.values()))

    def _cached(self, key: Any, node: Node, compute: Callable[[], Any]) -> Any:
        cache = self._own if _calls(node, STANDARDISING) else self._shared
        if key not in cache:
            cache[key] = compute()
        return cache[key]

    def value(self, node: Node) -> Value:
        if (known := self._shared.get(node)) is not None:
            return known
        with np.errstate(all="ignore"):
            return self._cached(node, node, lambda: self._evaluate(node))

    def is_categorical(self, node: Node) -> bool:
        return isinstance(self.value(node), pd.Series | str)

    def numbers(self, node: Node) -> Floats:
        """Return a numeric expression on every row: (n,) float64, not to be changed."""
        values = self._number(node, self.value(node))
        return values if np.ndim(values) else np.full(self.data.n_rows, values)

    def has_gaps(self, node: Node) -> bool:
        """Say whether a numeric expression may be missing or infinite anywhere."""

        def compute() -> bool:
            values = self.numbers(node)
            with np.errstate(all="ignore"):
                return not np.isfinite(np.dot(values, values))

        return self._cached(("gaps", node), node, compute)

    def factor(self, node: Node) -> Factor:
        """Return an expression as groups, on every row."""
        if isinstance(node, Name) and node not in self._given:
            return self.data.factor((node.name,))

        def compute() -> Factor:
            values = self.value(node)
            column = values if isinstance(values, pd.Series) else pd.Series(self.numbers(node))
            return encode(column, label(node))

        return self._cached(("factor", node), node, compute)

    def mask(self, node: Node) -> Mask:
        """Return where a condition is true; a missing value is not."""
        return operations.as_mask(self.numbers(node), f"The subset {show(node)}")

    def _number(self, node: Node, values: Value) -> Any:
        if isinstance(values, str):
            raise PanelregError(f"{show(node)} is text, not a number. A name takes backticks.")
        if not isinstance(values, pd.Series):
            return values
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.astype(object)
        if (numbers := operations.as_numbers(values)) is not None:
            return numbers
        from panelreg.data.files.stray_words import refuse_stray_words

        if values.dtype.kind == "O":
            refuse_stray_words(label(node), values)
        example = values.dropna().iloc[0] if values.notna().any() else None
        if example is None:
            return np.full(len(values), np.nan)
        raise PanelregError(
            f"{label(node)!r} must be numeric here, but it holds text or dates, such as "
            f"{example!r}. Convert it to numbers, or compare it: {show(node)} == '{example}'."
        )

    def _operand(self, node: Node) -> Any:
        return self._number(node, self._inner(node))

    def _inner(self, node: Node) -> Value:
        """Evaluate part of an expression, keeping no intermediate column."""
        return self._shared[node] if node in self._shared else self._evaluate(node)

    def _evaluate(self, node: Node) -> Value:
        match node:
            case Number(value):
                return np.float64(value)
            case Text(text):
                return text
            case Name(name) if name in TRUTH_VALUES and name not in self.data.names:
                return np.float64(TRUTH_VALUES[name])
            case Name("Inf") if "Inf" not in self.data.names:
                return np.float64(np.inf)
            case Slopes(Call("poly") as call, (Number(degree),)):
                return self._polynomial(call, int(degree))
            case Name(name):
                return operations.typed(self.data.series(name))
            case Group(inner) | Call("I", (inner,), ()):
                return self._inner(inner)
            case Unary("not", operand):
                return 1 - operations.truth(self._operand(operand))
            case Unary(sign, operand):
                return -self._operand(operand) if sign == "-" else self._operand(operand)
            case Chain(operators) if operators[0] != ":":
                return self._chain(node)
            case Call():
                return self._call(node)
        raise PanelregError(
            f"{show(node)} cannot be computed as a column. Use columns, numbers, arithmetic, "
            "comparisons and functions; a product is a * b."
        )

    def _chain(self, node: Chain) -> Floats:
        signs, operands = node.operators, node.operands
        if signs[0] in COMPARISONS:
            pairs = zip(signs, operands, operands[1:], strict=False)
            return reduce(operations.both, (self._compare(*pair, show(node)) for pair in pairs))
        if signs[0] in "&|":
            join = operations.both if signs[0] == "&" else operations.either
            return reduce(join, map(self._operand, operands))
        if signs[0] == "^":
            from_the_right = map(self._operand, reversed(operands))
            return reduce(lambda exponent, base: operations.power(base, exponent), from_the_right)
        result = self._operand(operands[0])
        for sign, operand in zip(signs, operands[1:], strict=True):
            result = operations.ARITHMETIC[sign](result, self._operand(operand))
        return result

    def _compare(self, sign: str, left: Node, right: Node, text: str) -> Floats:
        values = self._inner(left)
        if not sign.endswith("in"):
            other = self._inner(right)
            sides = self._as_stored(right, values), self._as_stored(left, other)
            return operations.compare(sign, *sides, text)
        if isinstance(right, Name):
            raise PanelregError(f"{text} needs a list of values, as in year in [2005, 2010].")
        matches = (
            operations.compare("==", values, self._as_stored(left, each), text)
            for each in literals(right)
        )
        found = reduce(np.maximum, matches, np.zeros(self.data.n_rows))
        return found if sign == "in" else 1 - found

    def _as_stored(self, column: Node, constant: Value) -> Value:
        """Round a constant as a float32 column rounded its values, so that x == 0.1 can hold."""
        column = ungrouped(column)
        while isinstance(column, Call) and column.function in ("l", "f"):
            column = ungrouped(lag_arguments(column)[0])
        is_single = (
            isinstance(constant, float)
            and isinstance(column, Name)
            and column.name in self.data.names
            and operations.is_single_precision(self.data.series(column.name))
        )
        return np.float64(np.float32(constant)) if is_single else constant

    def _call(self, call: Call) -> Value:
        name = call.function.removeprefix("np.").removeprefix("numpy.")
        if call.function in self._functions:
            return self._cached(call, call, lambda: self._users(call))
        if call.function in LAG_OPERATORS:
            return self._lagged(call)
        if call.function == "poly":
            raise PanelregError(f"{show(call)} makes several columns, so it is a term of its own.")
        if name in DATE_PARTS:
            dates = bind(call, ("x",))["x"]
            return date_part(name, self.factor(dates), label(dates))
        if call.function == "winsor":
            return self._winsorised(call)
        if call.function in STANDARDISING:
            return self._standardised(call)
        if name in _MISSING_TESTS:
            return operations.is_missing(self._inner(bind(call, ("x",))["x"])).astype(float)
        if name in operations.FUNCTIONS:
            function, parameters, required = operations.FUNCTIONS[name]
            bound = bind(call, parameters, required)
            arguments = [self._operand(bound[key]) for key in parameters if key in bound]
            return function(*arguments)
        if name in (*CATEGORICAL, "i", "I"):
            raise PanelregError(
                f"{show(call)} cannot stand here. C(), factor() and i() are terms of their own "
                "among the regressors, and I() takes one expression."
            )
        raise unknown_function(call, [*self._functions, *operations.FUNCTIONS, *_OTHERS])

    def is_own(self, function: str) -> bool:
        """Say whether the user has given a function of this name."""
        return function in self._functions

    def _users(self, call: Call) -> Value:
        function, before = self._functions[call.function], self._fitted_on
        values = call_users(function, call, self._inner, self.data.index)
        if before and not is_row_wise(function, call, before._inner, before.value(call), values):
            warn(
                f"{show(call)} depends on other rows, as a mean or a rank does, and is computed "
                "anew on the new data, so these predictions are not the fitted model's. Make it a "
                "column of both tables; center() and scale() keep the fit's own moments."
            )
        return values

    def _polynomial(self, call: Call, degree: int) -> Floats:
        variable, highest, is_raw = poly_arguments(call)
        values = self.numbers(variable)
        if is_raw:
            return values**degree
        if call not in self._moments:
            measured = values if self._rows is None else values[self._rows]
            self._moments[call] = operations.polynomial_recurrence(measured, highest, show(call))
        return operations.orthogonal_polynomial(values, self._moments[call][:degree])

    def _lagged(self, call: Call) -> Value:
        variable, periods = lag_arguments(call)
        if len(periods) != 1:
            raise PanelregError(f"Inside an expression, {show(call)} can take one lag only.")
        lag = -periods[0] if call.function == "f" else periods[0]
        rows = self.rows_at_lag(lag, show(call))
        values = self._inner(variable)
        if (
            isinstance(values, pd.Series)
            and call.function != "d"
            and "fill" not in dict(call.keywords)
        ):
            return pd.Series(values.array.take(rows, allow_fill=True))
        values = np.broadcast_to(self._number(variable, values), rows.shape)
        fill = next((self._operand(node) for key, node in call.keywords if key == "fill"), np.nan)
        lagged = np.where(rows == MISSING, fill, values[rows])
        return values - lagged if call.function == "d" else lagged

    def _winsorised(self, call: Call) -> Floats:
        """The cuts come from the whole table, as when Stata's winsor2 is run before any model."""
        bound, source = bind(call, ("x", "limits", "by", "trim"), 1), self._fitted_on or self
        shares = read_limits(literal(bound["limits"]) if "limits" in bound else 0.01)
        known, own = (
            each.factor(bound["by"]) if "by" in bound else None for each in (source, self)
        )
        cuts = cuts_by_group(source.numbers(bound["x"]), shares, known)
        if known and own and source is not self:  # an unseen group has no cuts
            by_label = pd.DataFrame(cuts[:-1], known.labels).reindex(own.labels)
            cuts = np.vstack([by_label, cuts[-1]])
        trims = "trim" in bound and bool(literal(bound["trim"]))
        return limited(self.numbers(bound["x"]), cuts, own, trims)

    def _standardised(self, call: Call) -> Floats:
        values = self.numbers(bind(call, ("x",))["x"])
        if call not in self._moments:
            rows = slice(None) if self._rows is None else self._rows
            counts = None if self._frequencies is None else self._frequencies[rows]
            self._moments[call] = operations.mean_and_spread(values[rows], counts)
        mean, spread = self._moments[call]
        return (values - mean) / spread if call.function == "scale" else values - mean


def _calls(node: Any, functions: tuple[str, ...]) -> bool:
    return isinstance(node, Call | Chain | Group | Unary | Slopes) and any(
        isinstance(part, Call) and part.function in functions for part in walk(node)
    )
