"""Rows of totals and means, which people add under a table and which are no observations."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from panelreg.data.files.body import report_rows
from panelreg.data.files.layout import Row
from panelreg.data.files.numerals import Numerals, matches
from panelreg.errors import warn
from panelreg.support.arrays import Floats, Mask

_WORDS = (
    r"(grand |sub-?)?totals?|totale|totaal|sum|summe|gesamt|insgesamt|mean|average|median|count"
    r"|min|max|std\.?( dev\.?)?"
)
_LABEL = rf"(?i)^\W*(({_WORDS})\W*(\(.*\))?|.+ (sub)?total|totals? (for|of) .+)$"
_FEWEST_ROWS = 3  # that a total without a label must add up


def may_be_total(cells: list[str]) -> bool:
    """Say whether a table that ends in this row needs a closer look."""
    return not cells[0].strip() or any(re.match(_LABEL, cell.strip()) for cell in cells)


def without_totals(rows: list[Row], mark: str, file: str) -> list[Row]:
    """Leave out the rows that sum up those above them. A firm called Total stays."""
    if len(rows) < 3 or not may_be_total(rows[-1].cells):
        return rows
    columns = [
        pc.utf8_trim_whitespace(pa.array(cells, pa.string()))
        for cells in zip(*(row.cells for row in rows), strict=False)
    ]
    labels = np.array([matches(each, _LABEL) for each in columns])
    is_labelled = np.asarray(labels.any(axis=0))
    is_candidate = np.append(is_labelled[:-1], True)
    numbers = [_numbers(each, mark) for each in columns]
    values, last_digits = (np.array(each) for each in zip(*numbers, strict=True))
    n_agreeing, n_filled = _agreement(values, last_digits, is_candidate, is_labelled)
    is_total = is_labelled & (n_agreeing > 0) & (2 * n_agreeing >= n_filled)
    is_total[-1] |= n_agreeing[-1] == n_filled[-1] > 1 and len(rows) > _FEWEST_ROWS
    # A closing row that is labelled, and unlike any row of data, is a statistic of some kind.
    is_closing = np.logical_and.accumulate(is_labelled[::-1])[::-1]
    if not is_closing.all():
        is_empty = np.array([matches(each, "^$") for each in columns])
        is_odd = is_empty & ~is_empty[:, ~is_closing].any(axis=1, keepdims=True)
        is_odd |= labels & ~np.isnan(values[:, ~is_labelled]).any(axis=1, keepdims=True)
        is_total |= is_closing & is_odd.any(axis=0) & (is_closing.sum() <= 8)
    report_rows([rows[i] for i in np.flatnonzero(is_total)], "totals", file)
    if is_labelled[-1] and not is_total[-1] and is_labelled.sum() == 1:
        warn(
            f"The last row of {file}, {rows[-1].number}, is labelled like a total but does not add "
            "up, so it was kept. If it is no observation, delete it."
        )
    return [row for row, is_out in zip(rows, is_total, strict=True) if not is_out]


def _numbers(texts: pa.Array, mark: str) -> tuple[Floats, Floats]:
    """Return each cell's number, or NaN; and what its last digit is worth. Both are (n,)."""
    numerals = Numerals.of(texts)
    decimals = pc.replace_substring_regex(numerals.bare, rf"^[^{mark}]*[{mark}]?", "")
    worth = 10.0 ** -pc.utf8_length(decimals).to_numpy().clip(0, 15).astype(float)
    return numerals.values(mark, numerals.valid[mark]), worth


def _agreement(
    values: Floats, last_digits: Floats, is_candidate: Mask, is_labelled: Mask
) -> tuple[np.ndarray, np.ndarray]:
    """Count for each row its numbers, (m, n), and those that are the sum or the mean of the rows
    above it: of all, or of those since the last candidate. A mean needs a label."""
    is_data = np.isfinite(values) & ~is_candidate
    sums, counts = np.cumsum(np.where(is_data, values, 0), axis=1), np.cumsum(is_data, axis=1)
    before = np.maximum.accumulate(np.where(is_candidate, np.arange(is_candidate.size), -1))
    before = np.append(-1, before[:-1])
    finest = np.where(is_data, last_digits, 1).min(axis=1, keepdims=True)
    agrees = np.zeros(values.shape, bool)
    for is_since in (False, before >= 0):
        total, count = (each - each[:, before] * is_since for each in (sums, counts))
        rounding = last_digits / 2 + (finest < 1) * finest * np.sqrt(count) + 1e-9 * np.abs(total)
        agrees |= (count > 0) & (np.abs(values - total) <= rounding)
        means = total / np.maximum(count, 1)
        is_fraction = (values % 1 != 0) & (count > 1)
        agrees |= is_labelled & is_fraction & (np.abs(values - means) <= last_digits / 2 + 1e-12)
    return agrees.sum(axis=0), np.isfinite(values).sum(axis=0)
