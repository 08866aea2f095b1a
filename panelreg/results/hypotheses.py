"""Linear hypotheses such as "x1 + 2*x2 = 1", read into rows of R·b = r and tested."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from panelreg.errors import PanelregError, suggestion, warn
from panelreg.formula.nodes import Chain, Group, Name, Node, Number, Unary, names_in
from panelreg.formula.syntax import parse_expression
from panelreg.results.record import CONSTANT, Record, standard_errors
from panelreg.results.wald import TestResult, why_singular
from panelreg.support.arrays import Floats
from panelreg.support.distributions import f_p, inference_table, wald_statistic

# From restrictions (q, p) to a scale for their F, and its denominator's degrees of freedom.
Reference = Callable[[Floats], tuple[float, float]]
_NUMERAL = re.compile(r"\d+\.?\d*|\.\d+")


def testable(record: Record) -> tuple[tuple[str, ...], Floats]:
    """Return the names and values that `record.cov` covers, a hidden constant included."""
    if record.constant is not None and len(record.cov) > record.coef.size:
        return (*record.names, CONSTANT), np.append(record.coef, record.constant)
    return record.names, record.coef


def flatten(hypotheses: Iterable[str | Iterable[str]]) -> list[str]:
    texts: list[Any] = [
        text
        for each in hypotheses
        for text in (each if isinstance(each, Iterable) and not isinstance(each, str) else [each])
    ]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise PanelregError("Give each hypothesis as text, such as 'x1 = x2' or 'x1 + x2 = 1'.")
    return texts


def wald_test(record: Record, texts: Sequence[str], reference: Reference) -> TestResult:
    """W = (Rb − r)'(RVR')⁻¹(Rb − r), as F = W/q, or as chi-squared where the df are infinite."""
    matrix, values = independent_restrictions(*read_restrictions(texts, record))
    gaps, count = matrix @ testable(record)[1] - values, len(matrix)
    wald = wald_statistic(gaps, matrix @ record.cov @ matrix.T, record.rank)
    notes: tuple[str, ...] = ()
    if math.isnan(wald):
        notes = (f"The test is missing: {why_singular(count, record.clusters)}.",)
        warn(notes[0])
    scale, df = reference(matrix)
    result = _wald_result(wald, count, df, scale)
    stats = {"f": scale * wald / count, "chi2": wald, "df": count, "df_t": df, "p": result.pvalue}
    return replace(result, null="; ".join(texts), stats=stats, notes=notes)


def _wald_result(wald: float, count: int, df: float, scale: float = 1.0) -> TestResult:
    pvalue = f_p(f := scale * wald / count, count, df)
    if math.isinf(df):
        return TestResult("Wald test", wald, count, pvalue, "chi2")
    return TestResult("Wald test", f, (count, df), pvalue, "F")


def combination_table(
    record: Record, text: str, reference: Reference, alpha: float
) -> Mapping[str, Floats]:
    """Return the estimate Rb − r of one combination, with its error, test and interval."""
    matrix, values = read_restrictions(flatten([text]), record)
    if len(matrix) != 1 or not matrix.any():
        raise PanelregError("lincom() takes one combination of coefficients, like 'x1 + 2*x2'.")
    estimate = matrix @ testable(record)[1] - values
    error = standard_errors((matrix @ record.cov @ matrix.T).diagonal())
    return inference_table(estimate, error, reference(matrix)[1], alpha)


def read_restrictions(texts: Sequence[str], record: Record) -> tuple[Floats, Floats]:
    """Return R (q, p) and r (q,), over `testable(record)`. "a" means a = 0; "a = b = 0" is two."""
    reader = _Reader(record)
    rows = np.array([row for text in texts for row in reader.equations(text)])
    return rows[:, :-1], -rows[:, -1]


def read_expression(text: str, record: Record) -> tuple[Node, dict[str, int]]:
    """Return any expression in the coefficients, and the position that each of its names means."""
    return _Reader(record).expression(text)


def independent_restrictions(matrix: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Leave out restrictions that follow from earlier ones; refuse any that contradict them."""
    kept: list[int] = []
    for row in range(len(matrix)):
        mix = np.linalg.lstsq(matrix[kept].T, matrix[row], rcond=None)[0]
        size = np.abs(mix) @ np.abs(matrix[kept]) + np.abs(matrix[row])
        if (np.abs(matrix[row] - mix @ matrix[kept]) > 1e-10 * size + 1e-14 * size.max()).any():
            kept.append(row)
        elif abs(values[row] - mix @ values[kept]) > 1e-10 * np.abs(values).max():
            raise PanelregError("The hypotheses contradict each other. Remove one of them.")
    if not kept:
        raise PanelregError("The hypothesis restricts no coefficient. Write it like 'x1 = x2'.")
    return matrix[kept], values[kept]


def _other_spellings(name: str, record: Record) -> Iterator[str]:
    """Yield what else a formula may have called a coefficient: x^2, l(x), or b:a for a:b."""
    if re.fullmatch(r"I\([\w.]+\^\d+\)", name):
        yield name[2:-1]
    if re.fullmatch(r"[lf]\([^:]+, 1\)", name):
        yield name.removesuffix(", 1)") + ")"
    if len(parts := record.parts.get(name, ())) == 2:
        yield ":".join(reversed(parts))


def _spaced(name: str) -> str:
    """Return a pattern for a name, with any spacing around its commas, quotients and powers."""
    pattern = re.escape(name).replace(r"\ ", " *")
    return re.sub(r"(?<=.)(?: \*)?(,|/|\\\^)(?: \*)?(?=.)", r" *\1 *", pattern)


class _Reader:
    """A linear form is an array: the weight of each coefficient, then a constant."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._marks: dict[str, str] = {}
        self._names = testable(record)[0]
        known = (*self._names, *record.dropped_columns)
        others = {each: name for name in known for each in _other_spellings(name, record)}
        self._spellings = {**others, **{name: name for name in known}}

    def expression(self, text: str) -> tuple[Node, dict[str, int]]:
        marked, marks = self._mark_names(text)
        node = parse_expression(marked)
        return node, {name: self._position(marks.get(name, name)) for name in names_in(node)}

    def _matching(self, text: str) -> list[str]:
        """Return the coefficients that a pattern such as "year::*" or "*:treat" stands for."""
        pattern = re.sub(r"\s*=\s*0\s*$", "", text).strip()
        if "*" not in pattern or pattern in self._spellings:
            return []
        if not re.search(r"^\*|\*$|[:#.\[]\*|\*[:#\]]", pattern):  # as in 2*x1
            return []
        wild = re.compile(re.escape(pattern).replace(r"\*", ".*"), re.DOTALL)
        if not (found := list(filter(wild.fullmatch, self._record.names))):
            raise PanelregError(
                f"{pattern!r} matches no coefficient. {suggestion(pattern, self._names)}"
            )
        return found

    def equations(self, text: str) -> list[Floats]:
        if found := self._matching(text):
            return list(np.eye(len(self._names) + 1)[list(map(self._position, found))])
        marked, self._marks = self._mark_names(text)
        # Names are marked by now, so any comma or semicolon left parts two hypotheses.
        pieces = [piece for piece in re.split("[,;]", marked) if piece.strip()] or [marked]
        return [row for piece in pieces for row in self._equation(piece, text)]

    def _equation(self, marked: str, text: str) -> list[Floats]:
        try:
            node = parse_expression(re.sub(r"(?<![=<>!])=(?!=)", "==", marked))
        except PanelregError:
            raise self._unreadable(text) from None
        if isinstance(node, Chain) and set(node.operators) == {"=="}:
            first, *others = (self._form(side, text) for side in node.operands)
            return [first - other for other in others]
        return [self._form(node, text)]

    def _mark_names(self, text: str) -> tuple[str, dict[str, str]]:
        """Names such as `year::2001:treat` are no expressions, so stand-ins replace them."""
        if not any(each.startswith("_b[") for each in self._spellings):
            text = re.sub(r"(?<![\w.`])_b\[([^\]]+)\]", r"\1", text)  # as Stata writes them
        squeezed = text.replace(" ", "")
        present = [each for each in self._spellings if each.replace(" ", "") in squeezed]
        present.sort(key=len, reverse=True)
        if not present:
            return text, {}
        patterns = [_spaced(each) for each in present]
        pattern = "|".join(rf"(`{each}`|(?<![\w.`]){each}(?![\w.`]))" for each in patterns)
        found = [match[0] for match in re.finditer(pattern, text)]
        numerals = [typed for typed in found if _NUMERAL.fullmatch(typed)]
        if numerals and len(numerals) < len(found):
            raise PanelregError(
                f"In {text!r}, {numerals[0]} is both a number and a coefficient. Put the "
                f"coefficient in backticks, or write the number as {numerals[0]}e0."
            )
        marked = re.sub(pattern, lambda match: f" `#{match.lastindex}` ", text)
        return marked, {f"#{i}": self._spellings[each] for i, each in enumerate(present, 1)}

    def _form(self, node: Node, text: str) -> Floats:
        form: Floats = np.zeros(len(self._names) + 1)
        match node:
            case Number(value):
                form[-1] = value
            case Name(name):
                form[self._position(self._marks.get(name, name))] = 1
            case Group(inner) | Unary("+", inner):
                form = self._form(inner, text)
            case Unary("-", inner):
                form = -self._form(inner, text)
            case Chain(operators, (first, *others)) if set(operators) <= {"+", "-", "*", "/"}:
                form = self._form(first, text)
                for sign, other in zip(operators, others, strict=True):
                    form = _combine(form, sign, self._form(other, text), text)
            case _:
                raise self._unreadable(text)
        return form

    def _position(self, name: str) -> int:
        if name in self._names:
            return self._names.index(name)
        if reason := self._record.dropped_columns.get(name):
            raise PanelregError(
                f"{name!r} was dropped from this fit ({reason}), so it has no test."
            )
        raise PanelregError(f"The fit has no coefficient {name!r}. {suggestion(name, self._names)}")

    def _unreadable(self, text: str) -> PanelregError:
        return PanelregError(
            f"{text!r} is not a linear equation in the coefficients, such as 'x1 + 2*x2 = 1'. "
            f"{suggestion(text, self._names)}"
        )


def _combine(left: Floats, sign: str, right: Floats, text: str) -> Floats:
    if sign in "+-":
        return left + right if sign == "+" else left - right
    if not right[:-1].any() and (sign == "*" or right[-1]):
        return left * right[-1] if sign == "*" else left / right[-1]
    if sign == "*" and not left[:-1].any():
        return right * left[-1]
    raise PanelregError(
        f"{text!r} is not linear: a coefficient can be multiplied or divided by a number only, "
        "and nothing by zero. nlcom() takes other functions."
    )


def test_of_zeros(record: Record, names: list[str]) -> TestResult | None:
    """Test that these coefficients are all zero; return None if their variance is singular."""
    places, count = np.flatnonzero(np.isin(record.names, names)), len(names)
    wald = wald_statistic(record.coef[places], record.cov[np.ix_(places, places)], record.rank)
    return None if math.isnan(wald) else _wald_result(wald, count, record.df)
