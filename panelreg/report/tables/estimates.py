"""The rows of estimates, with what stands in brackets under them."""

import itertools
import math
import numbers
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from panelreg.errors import PanelregError, listing, suggestion
from panelreg.report.grid import Cell, Row, row_of
from panelreg.report.models import listed, one_each
from panelreg.report.numerals import fixed, number, probability
from panelreg.report.terms import Labels, Term
from panelreg.results.fit import Fit, record_of
from panelreg.support.distributions import exponentiated

Inference = Mapping[str, float]  # one row of Fit.tidy()

_USUAL_STARS = (0.1, 0.05, 0.01)
_SHOWN = {"se": "standard errors", "t": "t statistics", "p": "p-values", "ci": "intervals"}
_SYNONYMS = {"tstat": "t", "z": "t", "pvalue": "p", "confint": "ci"}
_BRACKETS = (("()", "parentheses"), ("[]", "brackets"), ("{}", "braces"), ("⟨⟩", "angle brackets"))


@dataclass(frozen=True)
class Stars:
    levels: tuple[tuple[float, str], ...]  # the largest level first

    def mark(self, pvalue: float) -> str:
        return next((sign for level, sign in reversed(self.levels) if pvalue < level), "")


def read_stars(stars: Any) -> Stars:
    """Read levels such as (0.05, 0.01), or signs for them such as {"+": 0.1, "*": 0.05}."""
    if isinstance(stars, bool):
        stars = _USUAL_STARS if stars else ()
    pairs: list[tuple[Any, Any]] = [(level, None) for level in listed(stars)]
    if isinstance(stars, Mapping):
        pairs = [(b, a) if isinstance(a, str) else (a, b) for a, b in stars.items()]
    levels = {level for level, _ in pairs if is_probability(level) and 0 < level < 1}
    if len(levels) < len(pairs) or not all(isinstance(sign, str | None) for _, sign in pairs):
        raise PanelregError(
            "stars takes different levels between 0 and 1, as in (0.1, 0.05, 0.01) or "
            f"{{'+': 0.1, '*': 0.05}}, or False for none; not {stars!r}."
        )
    ranked = enumerate(sorted(pairs, reverse=True), 1)
    return Stars(tuple((level, "*" * n if sign is None else sign) for n, (level, sign) in ranked))


def is_probability(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not (float(value) < 0 or float(value) > 1)


def inference(fit: Fit, alpha: float) -> list[Inference]:
    """Return a row for each coefficient, then one for any constant beside absorbed effects."""
    rows: list[Any] = fit.tidy(alpha).to_dict("records")
    if record_of(fit, "A table").constant is not None:
        rows.append(fit.constant(alpha).to_dict())
    return rows


def _ratios(fit: Fit, alpha: float) -> list[Inference]:
    """Return exp(b), its error exp(b)·se, and the exponentials of b's bounds."""
    if record_of(fit, "A table").method.startswith("Probit"):
        raise PanelregError("exp(b) of a probit is no ratio. Tabulate margins(fit), or use logit.")
    return list(map(exponentiated, inference(fit, alpha)))


@dataclass(frozen=True)
class Line:
    """What stands under every estimate in one kind of brackets."""

    content: Callable[[int, int], Cell]  # from a fit's and a coefficient's positions
    meaning: str  # "standard errors"
    variance: int | None  # its position in `vcov`; None for p-values from elsewhere
    brackets: int  # its position in the cycle of brackets

    @property
    def place(self) -> str:
        depth, kind = divmod(self.brackets, len(_BRACKETS))
        count = ("", "double ", "triple ")[depth] if depth < 3 else f"{depth + 1}-fold "
        return count + _BRACKETS[kind][1]

    def cell(self, fit: int, position: int | None) -> Cell:
        content = Cell() if position is None else self.content(fit, position)
        depth, kind = divmod(self.brackets, len(_BRACKETS))
        left, right = (sign * (depth + 1) for sign in _BRACKETS[kind][0])
        return Cell(left + content.text + right, content.stars) if content.text else Cell()


class Estimates:
    """`fits` holds, for each column, its fit under each of the variances shown."""

    def __init__(
        self,
        fits: Sequence[Sequence[Fit]],
        terms: Sequence[Term],
        *,
        show: Any,
        pvalues: Any,
        stars: Stars,
        digits: int | None,
        alpha: float,
        exponentiate: bool = False,
    ) -> None:
        self._tables = [
            [(_ratios if exponentiate else inference)(fit, alpha) for fit in versions]
            for versions in fits
        ]
        self._stars, self._digits = stars, digits
        kinds = _read_show(show)
        # Each variance has its own verdict, so of several none puts stars on the estimate.
        self.stars_stand_below = len(fits[0]) > 1 and bool(kinds)
        meanings = {**_SHOWN, "ci": f"{100 * (1 - alpha):g}% confidence intervals"}
        wanted = list(itertools.product(range(len(fits[0])), kinds))
        outside = _outside_pvalues(pvalues, terms, len(fits))
        brackets = list(range(len(wanted) + len(outside) + 1))
        if kinds[:1] == ["ci"]:  # intervals are expected in square brackets
            brackets[:2] = 1, 0
        self.lines = [
            Line(partial(self._shown, which, kind, kind == kinds[0]), meanings[kind], which, pair)
            for (which, kind), pair in zip(wanted, brackets, strict=False)
        ]
        self.lines += [
            Line(partial(self._outside, values), title, None, pair)
            for (title, values), pair in zip(outside.items(), brackets[len(wanted) :], strict=False)
        ]

    def rows(self, terms: Sequence[Term], fits: Sequence[int], labels: Labels) -> Iterator[Row]:
        for term in terms:
            places = [(fit, term.positions.get(fit)) for fit in fits]
            if all(position is None for _, position in places):
                continue
            yield row_of([labels.term(term), *itertools.starmap(self._estimate, places)])
            for line in self.lines:
                cells = list(itertools.starmap(line.cell, places))
                if any(cell.text for cell in cells):
                    yield row_of(["", *cells])

    def _estimate(self, fit: int, position: int | None) -> Cell:
        if position is None:
            return Cell()
        row = self._tables[fit][0][position]
        stars = "" if self.stars_stand_below else self._stars.mark(row["pvalue"])
        return Cell(number(row["estimate"], self._digits), stars)

    def _shown(self, variance: int, kind: str, is_first: bool, fit: int, position: int) -> Cell:
        row, digits = self._tables[fit][variance][position], self._digits
        if kind == "t":
            text = fixed(row["tstat"], 2)
        elif kind == "p":
            text = probability(row["pvalue"], digits)
        else:
            keys = ["se"] if kind == "se" else ["ci_low", "ci_high"]
            text = ", ".join(number(row[key], digits) for key in keys if not math.isnan(row[key]))
        has_stars = self.stars_stand_below and is_first
        return Cell(text, self._stars.mark(row["pvalue"]) if has_stars else "")

    def _outside(self, values: Mapping[tuple[int, int], float], fit: int, position: int) -> Cell:
        return Cell(probability(values.get((fit, position), math.nan), self._digits))


def _read_show(show: Any) -> list[str]:
    kinds = [] if show is False else [_SYNONYMS.get(str(each), str(each)) for each in listed(show)]
    if not set(kinds) <= _SHOWN.keys():
        raise PanelregError(
            f"show takes {listing(map(repr, _SHOWN))}, a list of them or None, not {show!r}."
        )
    return list(dict.fromkeys(kinds))


def _outside_pvalues(
    pvalues: Any, terms: Sequence[Term], n_fits: int
) -> dict[str, dict[tuple[int, int], float]]:
    """Return each line's p-values, by the positions of the fit and of the coefficient."""
    if pvalues is None:
        return {}
    if hasattr(pvalues, "by_fit"):  # one result for the whole table
        pvalues = {pvalues.name: pvalues.by_fit}
    has_titles = isinstance(pvalues, Mapping) and not any(
        isinstance(each, numbers.Real) for each in pvalues.values()
    )
    lines: dict[str, dict[tuple[int, int], float]] = {}
    for title, entries in pvalues.items() if has_titles else [("", pvalues)]:
        for fit, entry in enumerate(
            [entries] if n_fits == 1 else one_each(entries, n_fits, "pvalues")
        ):
            own = {name: term for term in terms if fit in term.positions for name in term.spellings}
            for source, name, value in _read_pvalues(entry):
                if name not in own:
                    raise PanelregError(
                        f"In pvalues, fit {fit + 1} has no coefficient {name!r}. "
                        f"{suggestion(str(name), own)}"
                    )
                source = str(title) or source
                line = lines.setdefault(f"p-values ({source})" if source else "other p-values", {})
                if (place := (fit, own[name].positions[fit])) in line:
                    raise PanelregError(
                        f"In pvalues, fit {fit + 1} has two p-values of one kind for {name!r}. "
                        "Give each its own line, as in pvalues={'Webb': [...], 'Mammen': [...]}."
                    )
                line[place] = value
    return lines


def _test_title(result: Any) -> str:
    """Under an estimate a p-value reads as a test of zero, so any other null is spelt out."""
    null = getattr(result, "null", "")
    is_other = "=" in null and re.search("[1-9]", null.replace(result.coefficient, ""))
    return f"{result.name}, H0: {null}" if is_other else result.name


def _read_pvalues(entry: Any) -> Iterator[tuple[str, Any, float]]:
    """Yield the test's name, the coefficient's name and the p-value."""
    if hasattr(entry, "items"):  # a mapping or a Series
        found = [("", name, value) for name, value in entry.items()]
    elif hasattr(entry, "pvalue") and not isinstance(entry, Fit):
        if getattr(entry, "coefficient", None) is None:
            raise PanelregError(
                "A test in pvalues is not about one coefficient, so it has no place under an "
                "estimate. Give it a row, as in rows={'Joint test': [result]}."
            )
        found = [(_test_title(entry), entry.coefficient, entry.pvalue)]
    elif entry is None or isinstance(entry, list | tuple):
        found = [each for item in entry or () for each in _read_pvalues(item)]
    else:
        raise PanelregError(
            "For each fit, pvalues takes test results, a mapping such as {'x1': 0.04} or None, "
            f"not {type(entry).__name__}."
        )
    for source, name, value in found:
        if not is_probability(value):
            raise PanelregError(f"The p-value of {name!r} must lie in [0, 1], but is {value!r}.")
        yield source, name, float(value)
