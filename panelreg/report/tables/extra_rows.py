"""The rows that the user adds to a table: controls, counts, and values of their own."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError
from panelreg.formula.model import identifier_name
from panelreg.report.formats.latex_text import joined
from panelreg.report.grid import Cell
from panelreg.report.models import is_collection, listed, one_each
from panelreg.report.numerals import number, probability
from panelreg.report.tables.estimates import Stars
from panelreg.report.terms import Labels, Term, choose
from panelreg.request.arguments import read_groups
from panelreg.results.fit import Fit, estimate_of, record_of
from panelreg.results.record import Record

Line = list[str | Cell]  # a title, then a cell for each fit


def control_rows(
    controls: Any, terms: list[Term], records: Sequence[Record], labels: Labels
) -> tuple[list[Term], list[Line]]:
    """Return the terms to hide, and a row for each set of them: Yes, No, or Some."""
    if controls is None:
        return [], []
    hidden, lines = [], []
    sets = controls if isinstance(controls, Mapping) else {labels.word("Controls"): controls}
    for title, patterns in sets.items():
        hidden += (own := choose(terms, records, labels, patterns, None, None))
        cells = []
        for fit, record in enumerate(records):
            # A factor counts once, whichever of its levels a sample has.
            present = {_variables(term) for term in own if fit in term.positions}
            lacking = [
                term
                for term in own
                if _variables(term) not in present
                and record.dropped_columns.keys().isdisjoint(term.spellings)
            ]
            cells.append(labels.word("No" if not present else "Some" if lacking else "Yes"))
        lines.append([title, *cells])
    return hidden, lines


def _variables(term: Term) -> frozenset[str]:
    return frozenset(part.variable for part in term.parts)


def sample_rows(
    fits: Sequence[Fit], has_mean: bool, count: Any, digits: int | None, labels: Labels
) -> list[Line]:
    lines: list[Line] = []
    if has_mean:
        means = (number(_outcome_mean(fit), digits) for fit in fits)
        lines.append([labels.word("Mean of the outcome"), *means])
    named = count.items() if isinstance(count, Mapping) else [("", each) for each in listed(count)]
    for title, column in named:
        identifier = read_groups(str(column), "count")
        name = identifier_name(identifier)
        title = title or labels.word(joined("Number of ", labels.variable(name)))
        lines.append([title, *(f"{_distinct(fit, identifier):,}" for fit in fits)])
    return lines


def _distinct(fit: Fit, identifier: tuple[str, ...]) -> int:
    """A saved fit knows the counts of its effects and clusters."""
    record = record_of(fit, "count=")
    known = {**record.clusters, **record.effects}.get(identifier_name(identifier))
    return known or estimate_of(fit, "count=").design.sample.factor(identifier).n_levels


def _outcome_mean(fit: Fit) -> float:
    known = fit.stats.get("y_mean", math.nan)
    return estimate_of(fit, "outcome_mean=").outcome_mean() if math.isnan(known) else known


def own_rows(
    rows: Any, n_fits: int, digits: int | None, labels: Labels, stars: Stars
) -> list[Line]:
    """An estimate, as from `lincom`, gets its stars and a second row with its error."""
    if not isinstance(rows, Mapping | None):
        raise PanelregError(
            "rows must map each title to one value for each fit, as in "
            f"{{'Controls': ['No', 'Yes']}}, not {type(rows).__name__}."
        )
    lines: list[Line] = []
    for title, given in (rows or {}).items():
        is_several = is_collection(given) and not is_estimate(given)
        values = one_each(given, n_fits, f"The row {title!r}") if is_several else [given] * n_fits
        cells = [
            Cell(number(each["estimate"], digits), stars.mark(each["pvalue"]))
            if is_estimate(each)
            else _own_cell(each, digits, labels)
            for each in values
        ]
        lines.append([title if isinstance(title, str) else str(title), *cells])
        if any(map(is_estimate, values)):
            errors = (number(each["se"], digits) if is_estimate(each) else "" for each in values)
            lines.append(["", *(each and f"({each})" for each in errors)])
    return lines


def is_estimate(value: Any) -> bool:
    return isinstance(value, pd.Series) and {"estimate", "se", "pvalue"} <= set(value.index)


def _own_cell(value: Any, digits: int | None, labels: Labels) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return labels.word("Yes" if value else "No")
    if isinstance(value, numbers.Integral):
        return f"{value:,}" if abs(int(value)) > 9999 else str(value)  # 2005 may be a year
    if isinstance(value, numbers.Real):
        return number(float(value), digits)
    if isinstance(pvalue := getattr(value, "pvalue", None), numbers.Real):
        return probability(float(pvalue), digits)
    if pd.api.types.is_scalar(value):
        return "" if pd.isna(value) else str(value)
    raise PanelregError(
        f"A cell of rows takes a number, text, a test's result or None, not {type(value).__name__}."
    )
