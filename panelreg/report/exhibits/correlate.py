"""A table of correlations."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelreg.report.exhibits.frames import NumberTable, Path, finished, frame_grid
from panelreg.report.exhibits.source import Source, read_source
from panelreg.report.formats.latex_text import joined
from panelreg.report.grid import Cell
from panelreg.report.numerals import fixed, read_digits
from panelreg.report.tables.estimates import Stars, read_stars
from panelreg.report.tables.legend import stars_note
from panelreg.support.arguments import one_of
from panelreg.support.arrays import Floats, Mask
from panelreg.support.distributions import two_sided_p

_NOTES = {
    "pearson": "Pearson correlations.",
    "spearman": "Spearman rank correlations.",
    "both": "Pearson correlations below the diagonal, and Spearman's above.",
}


def correlate(
    data: Any,
    columns: str | Sequence[str] | None = None,
    *,
    method: str = "pearson",
    by: str | None = None,
    weights: Any = None,
    weights_type: str = "aweights",
    stars: Any = False,
    labels: Mapping[str, str] | bool | None = None,
    digits: int | str | None = None,
    caption: str | None = None,
    label: str | None = None,
    notes: str | Sequence[str] | None = None,
    notes_above: bool = False,
    file: Path | None = None,
) -> NumberTable:
    """Return a table of correlations, each on the rows that have both values, as Stata's pwcorr.

    data, columns, by, weights, weights_type : as in `describe`
    method : "pearson", "spearman", or "both" for Spearman's above the diagonal
    stars  : True or levels; their tests take the rows as independent
    labels, digits, caption, label, notes, notes_above, file : as in `etable`

    >>> import panelreg as pr
    >>> numbers = pr.correlate(pr.example_data(), ["y", "x1"], method="both").to_frame()
    >>> numbers.round(3).to_numpy().tolist()
    [[1.0, 0.629], [0.65, 1.0]]
    """
    source = read_source(data, columns, by, weights, weights_type, labels)
    method, marks = one_of(method, "method", tuple(_NOTES), any_case=True), read_stars(stars)
    places, names = read_digits(digits), list(source.columns)
    stubs = [
        joined(f"({place}) ", source.labels.variable(name)) for place, name in enumerate(names, 1)
    ]
    numbers, cells, counts = {}, {}, set()
    for value, title, rows in source.parts():
        found, sizes = _matrix(source, rows, method)
        numbers[value] = pd.DataFrame(found, names, names)
        shown = _cells(found, sizes, method, marks, 2 if places is None else places)
        cells[title] = pd.DataFrame(
            shown, stubs, [f"({place})" for place in range(1, len(names) + 1)]
        )
        counts |= set(sizes.ravel().tolist())
    span = " to ".join(f"{each:,}" for each in sorted({min(counts), max(counts)}))
    legend = [f"{_NOTES[method]} N = {span}.", *source.notes]
    if marks.levels:
        legend.append(joined(stars_note(marks), ", taking the rows as independent."))
    grid = replace(frame_grid(pd.concat(cells)), notes=tuple(legend))
    frame = pd.concat(numbers, names=[source.by]) if source.groups else numbers[None]
    return finished(grid, frame, caption, label, notes, notes_above, file)


def _matrix(source: Source, rows: Mask, method: str) -> tuple[Floats, np.ndarray]:
    """Return the correlations and their counts of rows: both (m, m)."""
    columns = list(source.columns.values())
    found, sizes = np.empty((len(columns),) * 2), np.empty((len(columns),) * 2, int)
    for i, j in itertools.combinations_with_replacement(range(len(columns)), 2):
        known = rows & ~np.isnan(columns[i] + columns[j])
        weights, pair = source.weights[known], (columns[i][known], columns[j][known])
        plain = _correlation(pair, weights)
        if method != "pearson":
            ranked = _correlation([_ranks(each, weights) for each in pair], weights)
        found[j, i] = ranked if method == "spearman" else plain
        found[i, j] = plain if method == "pearson" else ranked
        sizes[i, j] = sizes[j, i] = source.count(known)
    return found, sizes


def _correlation(pair: Sequence[Floats], weights: Floats) -> float:
    if not (weights.size and all(map(np.ptp, pair))):
        return math.nan
    a, b = (np.sqrt(weights) * (each - np.average(each, weights=weights)) for each in pair)
    return float(np.clip(a @ b / math.sqrt((a @ a) * (b @ b)), -1, 1))


def _ranks(values: Floats, weights: Floats) -> Floats:
    """Return the weight below each value, and half of that which ties with it."""
    codes = np.unique(values, return_inverse=True)[1]
    mass = np.bincount(codes, weights)
    return (np.cumsum(mass) - mass / 2)[codes]


def _cells(
    found: Floats, sizes: np.ndarray, method: str, marks: Stars, digits: int
) -> list[list[Cell]]:
    with np.errstate(divide="ignore", invalid="ignore"):
        pvalues = two_sided_p(found * np.sqrt((sizes - 2) / (1 - found**2)), sizes - 2.0)
    return [
        [
            Cell(fixed(value, digits), marks.mark(pvalues[i, j]) * (i != j))
            if j <= i or method == "both"
            else Cell()
            for j, value in enumerate(row)
        ]
        for i, row in enumerate(found)
    ]
