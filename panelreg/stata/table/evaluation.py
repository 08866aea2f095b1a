"""The value of an expression on every row, with Stata's rules for missing values."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError, suggestion
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command
from panelreg.stata.syntax.expression import Node, parse_expression
from panelreg.stata.syntax.operators import Part
from panelreg.stata.table.dataset import Dataset, pick
from panelreg.stata.table.functions import FUNCTIONS, ordered
from panelreg.stata.table.storage import EPOCH, Values, is_text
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
_RANDOM = re.compile(r"uniform|r(uniform(int)?|normal|binomial|poisson|beta|gamma|chi2|t)")


@dataclass(frozen=True)
class Scope:
    """What an expression may read."""

    dataset: Dataset
    stored: Callable[[str], float | Values]  # answers _b[x], e(N), r(mean)
    scalars: dict[str, float | str] = field(default_factory=dict)
    by: tuple[str, ...] = ()  # the rows are sorted by these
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
        values = self.evaluate(text) if len(self.dataset) else self._on_one_row().evaluate(text)
        return values[0] if is_text(values) else float(values[0])

    def selected(self, command: Command) -> Mask:
        """Return the rows that a command's `if` and `in` choose. Missing counts as true."""
        rows = np.ones(len(self.dataset), dtype=bool)
        if command.rows:
            first, last = row_range(command.rows, len(rows))
            rows[: first - 1] = rows[last:] = False
        return rows & (self.numbers(command.condition) != 0) if command.condition else rows

    def _on_one_row(self) -> "Scope":
        return replace(self, dataset=Dataset.empty())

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
                return self._constant(self.stored(re.sub(r"\s", "", node.value)))
            case "date":
                return self._constant(_date_literal(node.value))
            case "name":
                return self._named(node.value)
            case "subscript":
                return self._subscript(node.value, self._value(node.operands[0]))
            case "unary":
                operand = _numeric(self._value(node.operands[0]), node.value)
                return -operand if node.value == "-" else (operand == 0).astype(float)
        return self._call(node)

    def _group_bounds(self) -> tuple[Ints, Ints]:
        """Return the first row and the size of each row's by-group."""
        groups = self.dataset.groups(self.by)
        sizes = np.bincount(groups)
        return (np.cumsum(sizes) - sizes)[groups], sizes[groups]

    def _named(self, name: str) -> Values:
        if name in ("_n", "_N"):
            first, size = self._group_bounds()
            return (size if name == "_N" else np.arange(len(size)) - first + 1).astype(float)
        if name not in self.dataset.variables and name in (
            known := {"_pi": math.pi} | self.scalars
        ):
            return self._constant(known[name])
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
        places = np.trunc(_numeric(places, "A subscript"))
        first, size = self._group_bounds()
        rows = np.where((places >= 1) & (places <= size), first + places - 1, -1).astype(int)
        values = pick(self.dataset.values(name), rows)
        if self.replaced and self.replaced[0] == name:
            return np.where(rows < np.arange(len(rows)), pick(self.replaced[1], rows), values)
        return values

    def _call(self, node: Node) -> Values:
        name = node.value
        if name == "scalar" and len(node.operands) == 1 and node.operands[0].value in self.scalars:
            return self._constant(self.scalars[node.operands[0].value])
        if _RANDOM.fullmatch(name):
            raise PanelregError(f"{name}() cannot repeat Stata's draws. Save them in the data.")
        if name != "sum" and name not in FUNCTIONS:
            raise PanelregError(f"{name}() is not supported. {suggestion(name, FUNCTIONS)}")
        self._require_same_unit(node.operands)
        arguments = [self._value(operand) for operand in node.operands]
        _check_arguments(name, arguments)
        if name != "sum":
            values = _finite(FUNCTIONS[name].compute(*arguments))
            is_kept = name == "cond" or is_text(values)  # others give the plain missing value
            return values if is_kept else np.where(np.isnan(values), np.nan, values)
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


def _date_literal(text: str) -> float:
    """Read td(1jan2000), tm(2000m1), tq(2000q1), th(2000h1) or tw(2000w1)."""
    letter, inside = text[1], text[3:-1].strip()
    if letter == "d" and not pd.isna(
        day := pd.to_datetime(inside, format="%d%b%Y", errors="coerce")
    ):
        return float((day - EPOCH).days)
    if letter != "d" and (match := re.fullmatch(rf"(\d{{4}})[{letter}\-\s](\d\d?)", inside)):
        per_year = {"w": 52, "m": 12, "q": 4, "h": 2}[letter]
        return float((int(match[1]) - 1960) * per_year + int(match[2]) - 1)
    raise PanelregError(f"Cannot read the date {text}. Write td(31jan2000) or tm(2000m1).")
