"""The value of an expression on every row, with Stata's rules for missing values."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError, suggestion
from panelreg.stata import doubts
from panelreg.stata.doubts import LimitError
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command
from panelreg.stata.syntax.expression import Node, parse_expression
from panelreg.stata.syntax.operators import Part
from panelreg.stata.table.dataset import Dataset, pick
from panelreg.stata.table.date_functions import date_literal, period_literal
from panelreg.stata.table.functions import FUNCTIONS, ordered
from panelreg.stata.table.storage import LONGEST_TEXT, Values, is_text
from panelreg.stata.table.text_functions import regexs
from panelreg.support.arrays import Floats, Ints, Mask

_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_COMPARISONS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_OF_MATRIX = {"rowsof": 1, "colsof": 1, "rownumb": 2, "colnumb": 2, "el": 3}  # with their arguments
_RANDOM = re.compile(r"uniform|r(uniform(int)?|normal|binomial|poisson|beta|gamma|chi2|t)")
_ONE_ROW = Dataset.of({}, 1)  # on which constant expressions have a value


@dataclass(frozen=True)
class Scope:
    """What an expression may read."""

    dataset: Dataset
    stored: Callable[[str], Any]  # answers _b[x], e(N), r(mean), e(b)
    scalars: dict[str, float | str] = field(default_factory=dict)
    matrices: dict[str, pd.DataFrame] = field(default_factory=dict)
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)
    default_type: str = "float"
    matched: list[Values] = field(default_factory=list)  # the last regexm's texts and patterns
    by: tuple[str, ...] = ()  # the rows are sorted by these
    within: Mask | None = None  # the by-group that a command is run on
    chosen: Mask | None = None  # the rows that a running sum adds up
    # `replace` works down the rows, so a row sees the new values of those above it.
    replaced: tuple[str, Values] | None = None

    def evaluate(self, text: str) -> Values:
        """Return the expression's value on each row."""
        return self._value(parse_expression(text))

    def numbers(self, text: str) -> Floats:
        return _numeric(self.evaluate(text), repr(text))

    def scalar(self, text: str) -> float | str:
        """Return an expression's one value; a variable stands for its first row."""
        tree = parse_expression(text)
        scope = self if len(self.dataset) and self._reads_rows(tree) else self._on_one_row()
        values = scope._value(tree)
        return values[0] if is_text(values) else float(values[0])

    def number(self, text: str) -> float:
        if isinstance(value := self.scalar(text), str):
            raise PanelregError(f"{text!r} needs numbers, not text.")
        return value

    def weighted(self, command: Command) -> tuple[Mask, Floats | None]:
        """Return the chosen rows that have a weight other than zero, and the weights."""
        if not command.weight:
            return self.selected(command), None
        weights = np.nan_to_num(self.numbers(command.weight))
        rows = self.selected(command) & (weights != 0)
        if np.any(weights[rows] < 0):
            raise PanelregError(
                f"The weights {command.weight} are negative in some rows. Leave those out."
            )
        return rows, weights

    def matrix(self, name: str) -> pd.DataFrame:
        found = (
            self.stored(name)
            if name.endswith(")")
            else name in self.matrices and self.matrices[name]
        )
        if not isinstance(found, pd.DataFrame):
            raise PanelregError(f"There is no matrix {name}. {suggestion(name, self.matrices)}")
        return found

    def _reads_rows(self, tree: Node) -> bool:
        waiting = [tree]
        while waiting:
            node = waiting.pop()
            is_other = node.value not in self.dataset.variables and (
                node.value in self.scalars or node.value in self.matrices
            )
            if node.value == "e(sample)" or (node.kind in ("name", "subscript") and not is_other):
                return True
            waiting += node.operands
        return False

    def selected(self, command: Command) -> Mask:
        """Return the rows that a command's `if` and `in` choose. Missing counts as true."""
        rows = np.ones(len(self.dataset), dtype=bool) if self.within is None else self.within.copy()
        doubts.note(self.dataset.doubt)
        if command.rows:
            self.dataset.reads_order()
            first, last = row_range(command.rows, len(rows))
            rows[: first - 1] = rows[last:] = False
        return rows & (self.numbers(command.condition) != 0) if command.condition else rows

    def _on_one_row(self) -> "Scope":
        return replace(self, dataset=_ONE_ROW, by=())

    def _constant(self, value: float | str | Values) -> Values:
        return np.full(len(self.dataset), value, dtype=object if isinstance(value, str) else float)

    def _value(self, node: Node) -> Values:
        chain = []
        while node.kind == "binary":  # a long sum leans left; a loop spares the call stack
            self._require_same_unit(node.operands)
            chain.append(node)
            node = node.operands[0]
        with np.errstate(all="ignore"):
            values = self._single(node)
            for step in reversed(chain):
                values = _binary(step.value, values, self._value(step.operands[1]))
        return values

    def _require_same_unit(self, operands: tuple[Node, ...]) -> None:
        """Refuse dates, which count days, beside tm(2001m1) or ym(2001, 1), which do not."""
        for other in operands:
            unit = (
                re.match("[ty]([mqhw])\\b", other.value) if other.kind in ("date", "call") else None
            )
            names = (each.value for each in operands if unit and each.kind == "name")
            for name in set(names) & self.dataset.variables.keys():
                if unit and self.dataset.holds_days(name):
                    raise PanelregError(
                        f"{name} holds dates, which count days, and {unit[0]}() does not. Write "
                        f"{unit[1]}ofd({name}), or read the .dta file with pr.read."
                    )

    def _single(self, node: Node) -> Values:
        match node.kind:
            case "number":
                return _finite(self._constant(node.number))
            case "text":
                return self._constant(node.value)
            case "stored":
                if isinstance(value := self.stored(re.sub(r"\s", "", node.value)), pd.DataFrame):
                    raise PanelregError(f"{node.value} is a matrix. Pick a cell, as in [1, 1].")
                return self._constant(value)
            case "date":
                return self._constant(date_literal(node.value))
            case "window":
                return self._in_window(node.value)
            case "name":
                return self._named(node.value)
            case "subscript" if len(node.operands) == 2:
                return self._cell(self.matrix(node.value), *node.operands)
            case "subscript":
                return self._subscript(node.value, self._value(node.operands[0]))
            case "unary":
                operand = _numeric(self._value(node.operands[0]), node.value)
                return -operand if node.value == "-" else (operand == 0).astype(float)
        return self._call(node)

    def _in_window(self, text: str) -> Floats:
        """Answer tin(1990q1, 2000q4), which holds its ends, or twithin(), which does not."""
        times = self.dataset.numbers(self.dataset.panel.timed().time)
        first, _, last = text[text.index("(") + 1 : -1].partition(",")
        low, high = (
            period_literal(end) if end.strip() else far
            for end, far in ((first, -np.inf), (last, np.inf))
        )
        is_inside = (times > low) & (times < high)
        return (is_inside | (np.isin(times, (low, high)) & text.startswith("tin"))).astype(float)

    def _group_bounds(self) -> tuple[Ints, Ints]:
        """Return the first row and the size of each row's by-group."""
        groups = self.dataset.groups(self.by)
        sizes = np.bincount(groups)
        return (np.cumsum(sizes) - sizes)[groups], sizes[groups]

    def _named(self, name: str) -> Values:
        if name in ("_n", "_N"):
            if self.dataset is _ONE_ROW:  # which stands in for a table without rows
                return self._constant(0.0)
            doubts.note(self.dataset.doubt, self.dataset.order_doubt if name == "_n" else None)
            first, size = self._group_bounds()
            return (size if name == "_N" else np.arange(len(size)) - first + 1).astype(float)
        if name not in self.dataset.variables and (name in self.scalars or name == "_pi"):
            return self._constant(math.pi if name == "_pi" else self.scalars[name])
        doubts.note(self.dataset.doubt)
        (term,) = varlist.terms(name, self.dataset.names)[:1]
        values = self._part(term[0])
        for part in term[1:]:
            values = values * self._part(part)
        return values

    def _part(self, part: Part) -> Values:
        dataset = self.dataset
        if not part.shift and part.is_factor is None:
            return dataset.values(part.variable)
        values = dataset.shifted(dataset.numbers(part.variable), part.shift)
        if self.replaced and self.replaced[0] == part.variable and part.shift.lag > 0:
            values = dataset.shifted(self.replaced[1], part.shift)
        if not part.is_factor:
            return values
        if len(part.levels) != 1:
            raise PanelregError(f"In an expression, name one level, as in 2.{part.variable}.")
        return np.where(np.isnan(values), np.nan, values == part.levels[0])

    def _subscript(self, name: str, places: Values) -> Values:
        name = self.dataset.resolve(name)
        self.dataset.reads_order()
        places = np.trunc(_numeric(places, "A subscript"))
        first, size = self._group_bounds()
        rows = np.where((places >= 1) & (places <= size), first + places - 1, -1).astype(int)
        values = pick(self.dataset.values(name), rows)
        if self.replaced and self.replaced[0] == name:
            return np.where(rows < np.arange(len(rows)), pick(self.replaced[1], rows), values)
        return values

    def _places(self, names: pd.Index, node: Node) -> Ints:
        """Return the places, from 0, of a matrix's rows or columns; -1 where there is none."""
        given = self._value(node)
        if is_text(given):
            first = {name: place for place, name in reversed(list(enumerate(names)))}
            return np.array([first.get(name, -1) for name in given], int)
        return np.where((given >= 1) & (given <= len(names)), given - 1, -1).astype(int)

    def _cell(self, matrix: pd.DataFrame, row: Node, column: Node) -> Floats:
        padded = np.pad(matrix.to_numpy(float), (0, 1), constant_values=np.nan)
        return padded[self._places(matrix.index, row), self._places(matrix.columns, column)]

    def _of_matrix(self, name: str, matrix: pd.DataFrame, others: Sequence[Node]) -> Floats:
        names = matrix.index if name.startswith("row") else matrix.columns
        if name == "el":
            return self._cell(matrix, *others)
        if not others:
            return self._constant(len(names))
        places = self._places(names, others[0])
        return np.where(places < 0, np.nan, places + 1)

    def _call(self, node: Node) -> Values:
        name = node.value
        if _OF_MATRIX.get(name) == len(node.operands):
            return self._of_matrix(name, self.matrix(node.operands[0].value), node.operands[1:])
        if name in ("regexs", "ustrregexs") and len(node.operands) == 1 and self.matched:
            groups = _numeric(self._value(node.operands[0]), name)
            texts, patterns = (np.resize(each, len(groups)) for each in self.matched)
            return regexs(texts, patterns, groups)
        if name == "scalar" and len(node.operands) == 1 and node.operands[0].value in self.scalars:
            return self._constant(self.scalars[node.operands[0].value])
        if _RANDOM.fullmatch(name):
            raise PanelregError(f"{name}() cannot repeat Stata's draws. Save them in the data.")
        if name != "sum" and name not in FUNCTIONS:
            raise PanelregError(f"{name}() is not supported. {suggestion(name, FUNCTIONS)}")
        self._require_same_unit(node.operands)
        arguments = [self._value(operand) for operand in node.operands]
        _check_arguments(name, arguments)
        if name in ("regexm", "ustrregexm"):
            self.matched[:] = arguments
        if name != "sum":
            values = _finite(FUNCTIONS[name].compute(*arguments))
            is_kept = name == "cond" or is_text(values)  # others give the plain missing value
            return values if is_kept else np.where(np.isnan(values), np.nan, values)
        self.dataset.reads_order()
        terms = np.nan_to_num(arguments[0]) * (1 if self.chosen is None else self.chosen)
        return pd.Series(terms).groupby(self.dataset.groups(self.by)).cumsum().to_numpy()


def _check_arguments(name: str, arguments: list[Values]) -> None:
    _, takes, least, repeats = FUNCTIONS["abs" if name == "sum" else name]
    if len(arguments) < (least or len(takes)) or (len(arguments) > len(takes) and not repeats):
        raise PanelregError(f"{name}() cannot take {len(arguments)} arguments.")
    either = set()
    for kind, argument in zip(takes.ljust(len(arguments), takes[-1]), arguments, strict=False):
        if kind == "a":
            either.add(is_text(argument))
        elif is_text(argument) != (kind == "s"):
            raise PanelregError(f"{name}() needs {'text' if kind == 's' else 'numbers'} there.")
    if len(either) > 1 and name not in ("missing", "mi"):
        raise PanelregError(f"{name}() cannot mix text and numbers.")


def _numeric(values: Values, user: str) -> Floats:
    if is_text(values):
        raise PanelregError(f"{user} needs numbers, not text.")
    return values


def _finite(values: Values) -> Values:
    return values if is_text(values) else np.where(np.isinf(values), np.nan, values.astype(float))


def _binary(symbol: str, left: Values, right: Values) -> Values:
    if is_text(left) != is_text(right):
        raise PanelregError(f"{symbol} cannot join text and a number. Put text in double quotes.")
    if symbol in _COMPARISONS:
        return _COMPARISONS[symbol](ordered(left), ordered(right)).astype(float)
    if symbol == "+" and is_text(left):
        if max(map(len, left), default=0) + max(map(len, right), default=0) > LONGEST_TEXT:
            raise LimitError(f"A text may have at most {LONGEST_TEXT:,} characters.")
        return left + right
    _numeric(left, symbol)
    if symbol in _ARITHMETIC:
        # NumPy has 1 for NaN^0 and 1^NaN.
        return _finite(np.where(np.isnan(left + right), np.nan, _ARITHMETIC[symbol](left, right)))
    combine = np.logical_and if symbol == "&" else np.logical_or
    return combine(left != 0, right != 0).astype(float)


def row_range(text: str, count: int) -> tuple[int, int]:
    """Return the first and the last row, counted from 1, of what follows `in`."""
    ends = [{"f": "1", "l": "-1"}.get(end.strip().lower(), end) for end in text.split("/")]
    if len(ends) <= 2 and all(re.fullmatch(r"\s*-?\d{1,15}\s*", end) for end in ends):
        first, last = (int(end) + (count + 1) * (int(end) < 0) for end in (ends[0], ends[-1]))
        if 1 <= first <= last <= count:
            return first, last
    raise PanelregError(f"'in {text}' is not a range within rows 1/{count}.")
