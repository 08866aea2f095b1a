"""Any DataFrame as a table."""

import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.dataset import open_dataset
from panelreg.data.factor import level_text
from panelreg.errors import PanelregError
from panelreg.report.grid import Block, Grid, row_of
from panelreg.report.models import listed
from panelreg.report.numerals import number, read_digits
from panelreg.report.tables.heading import merged
from panelreg.report.tables.table import Table, checked_label
from panelreg.report.terms import Labels

MOST_CELLS = 100_000
Path = str | os.PathLike[str]


class NumberTable(Table):
    """A table that keeps the numbers behind its cells."""

    def __init__(self, grid: Grid, numbers: pd.DataFrame) -> None:
        super().__init__(grid)
        self._numbers = numbers.copy()

    def to_frame(self) -> pd.DataFrame:
        """Return the numbers, unrounded."""
        return self._numbers.copy()


def table(
    frame: Any,
    *,
    labels: Mapping[str, str] | None = None,
    digits: int | str | None = None,
    index: bool | None = None,
    caption: str | None = None,
    label: str | None = None,
    notes: str | Sequence[str] | None = None,
    notes_above: bool = False,
    file: Path | None = None,
) -> NumberTable:
    """Set any DataFrame or Series as a table, in the style and the formats of `etable`.

    frame  : its outer column levels become spanning headers, and its outer row levels panels
    index  : whether the index is shown; by default unless it is the rows' unnamed numbers
    labels, digits, caption, label, notes, notes_above, file : as in `etable`

    >>> import panelreg as pr
    >>> means = pr.example_data().groupby("industry")[["y", "x1"]].mean()
    >>> pr.table(means, labels={"y": "Leverage"}, file="means.tex").to_frame().shape
    (12, 2)
    """
    frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
    if not isinstance(frame, pd.DataFrame):
        frame = open_dataset(frame, None).to_pandas()
    if not 0 < frame.size <= MOST_CELLS:
        raise PanelregError(
            f"A table takes from 1 to {MOST_CELLS:,} cells, not {frame.size:,}. Summarise it."
        )
    places, names = read_digits(digits), Labels(labels, [], frame.attrs.get("variable_labels"))
    cells = pd.concat([_texts(frame.iloc[:, j], places) for j in range(frame.shape[1])], axis=1)
    cells = cells.set_axis(frame.columns, axis=1).set_axis(frame.index)
    if index is None:
        index = not (isinstance(frame.index, pd.RangeIndex) and frame.index.name is None)
    if not index and frame.shape[1] > 1:
        first = pd.Index(cells.iloc[:, 0], name=level_text(frame.columns[0]))
        cells = cells.iloc[:, 1:].set_axis(first)
    return finished(frame_grid(cells, names), frame, caption, label, notes, notes_above, file)


def _texts(column: pd.Series, digits: int | None) -> pd.Series:
    """Whole numbers get no decimals, and no comma where they may be years."""
    values = column.dropna()
    is_whole = values.dtype.kind in "iuf" and bool(
        (values % 1 == 0).all() and (values.abs() < 1e15).all()
    )
    is_whole &= digits is None or values.dtype.kind != "f"
    comma = "" if is_whole and values.between(1500, 2200).all() else ","

    def text(value: Any) -> str:
        if isinstance(value, bool | np.bool_):
            return "Yes" if value else "No"
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return ""
        if is_whole or isinstance(value, numbers.Integral):
            return format(int(value), comma)
        return (
            number(float(value), digits) if isinstance(value, numbers.Real) else level_text(value)
        )

    return pd.Series([text(each) for each in column], dtype=object)


def frame_grid(cells: pd.DataFrame, labels: Labels | None = None) -> Grid:
    """Lay out texts or `Cell`s. Outer column levels span, and outer row levels head panels."""
    names = labels or Labels(None, [])

    def named(value: Any) -> str:
        return names.variable(value if isinstance(value, str) else level_text(value))

    def levels(index: pd.Index) -> list[list[str]]:
        return [list(map(named, index.get_level_values(level))) for level in range(index.nlevels)]

    *outer, inner = levels(cells.columns)
    *panels, stubs = levels(cells.index)
    header = row_of([named(cells.index.names[-1] or ""), *inner])
    blocks: list[Block] = []
    for place, values in enumerate(cells.to_numpy(object)):
        title, row = ", ".join(each[place] for each in panels), row_of([stubs[place], *values])
        if not blocks or blocks[-1].title != title:
            blocks.append(Block((), title))
        blocks[-1] = replace(blocks[-1], rows=(*blocks[-1].rows, row))
    spanning = tuple(map(merged, outer))
    return Grid(head=(*spanning, header), names=header, subhead=spanning, blocks=tuple(blocks))


def finished(
    grid: Grid,
    numbers: pd.DataFrame,
    caption: Any,
    label: Any,
    notes: Any,
    above: bool,
    file: Path | None,
) -> NumberTable:
    """Add the user's caption, label and notes, and save the table if asked."""
    texts = (*grid.notes, *map(str, listed(notes)))
    result = NumberTable(
        replace(
            grid,
            caption=str(caption or ""),
            label=checked_label(label),
            notes=texts,
            notes_above=above,
        ),
        numbers,
    )
    if file is not None:
        result.save(file)
    return result
