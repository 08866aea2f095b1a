"""Excel and OpenDocument workbooks."""

import datetime
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from panelreg.data.files.body import SetAside, data_rows, header_row_of, report, with_stated_codes
from panelreg.data.files.cells import EXACT_INTEGERS, Setting, tidy, typed_table
from panelreg.data.files.layout import (
    SAMPLE_ROWS,
    Layout,
    Row,
    find_layout,
)
from panelreg.data.files.numerals import shown_decimal_mark
from panelreg.data.files.options import ReadOptions, option
from panelreg.data.files.sheet_xml import SheetParts
from panelreg.data.files.sources import Source
from panelreg.data.files.totals import without_totals
from panelreg.errors import PanelregError, listing, suggestion, warn
from panelreg.support.memory import require_memory
from panelreg.support.optional import require

_BYTES_PER_CELL = 32  # empty ones too: the library lays a sheet out whole
_MOST_CELLS_TO_LOOK_AT = 10**8  # of a sheet that was not asked for


class Workbook:
    """One sheet of a workbook. Its cells pass through text, as a column may mix their types."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.options = options
        with source.on_disk() as path:
            self._open(path, source.name)
        start: tuple[int, int] = self.sheet.start or (0, 0)
        self.top, self.left = start[0] + 1, start[1]
        self.layout = self._layout()
        if options.table is not None:
            rows = self._rows(self.sheet.to_python(), ".")
            number = header_row_of(options.table, self.layout, rows, self.title)
            self.options = replace(options, header_row=number)
            self.layout = self._layout()
        self.names = self.layout.names

    def _open(self, path: Path, file: str) -> None:
        calamine, book, parts = _library(), *_book(path)
        loaded = partial(_loaded, book, parts, file)
        if self.options.sheet is None:
            shown = [
                about.name
                for about in book.sheets_metadata
                if about.visible == calamine.SheetVisibleEnum.Visible
                and about.typ == calamine.SheetTypeEnum.WorkSheet
            ]
            first, *others = shown or book.sheet_names
            others = [name for name in others if parts.n_cells(name) <= _MOST_CELLS_TO_LOOK_AT]
            sheets = list(map(loaded, [first, *others]))
            self.sheet, *self.other_tables = list(filter(_holds_table, sheets)) or sheets[:1]
        else:
            name = _sheet_name(book.sheet_names, self.options.sheet, file)
            self.sheet, self.other_tables = loaded(name), []
        self.title = f"sheet {self.sheet.name!r} of {file}"
        self.uncomputed = parts.uncomputed(self.sheet.name)

    def _layout(self) -> Layout:
        self.first_cells = self.sheet.to_python(nrows=SAMPLE_ROWS + (self.options.header_row or 0))
        return find_layout(self._rows(self.first_cells, "."), self.options.header_row, self.title)

    def _rows(self, cells: list[list[Any]], mark: str) -> list[Row]:
        return [
            Row(number, [_as_text(cell, mark) for cell in row])
            for number, row in enumerate(cells, self.top)
        ]

    def _unmerged(self) -> list[list[Any]]:
        """Return all cells. One that is merged down the table's rows belongs to each of them."""
        cells = self.sheet.to_python()
        for (top, left), (bottom, _) in self.sheet.merged_cell_ranges or ():
            first, place = top + 1 - self.top, left - self.left
            if (
                top >= self.layout.last_heading
                and first < len(cells)
                and 0 <= place < len(cells[0])
            ):
                for row in cells[first + 1 : first + 1 + bottom - top]:
                    row[place] = cells[first][place]
        return cells

    def read(self, wanted: dict[str, int]) -> pd.DataFrame:
        """Return the columns at the `wanted` places, under their names."""
        if self.other_tables:
            others = [sheet.name for sheet in self.other_tables]
            warn(
                f"Read {self.title}, which also has tables in {listing(map(repr, others))}. "
                f"Choose with {option('sheet', others[0])}."
            )
        below_header = self.first_cells[self.layout.last_heading - self.top + 1 :]
        columns = list(zip(*below_header, strict=True))
        mark = self.options.decimal or shown_decimal_mark(
            [tidy(cell) for cell in column if isinstance(cell, str)] for column in columns
        )
        aside = SetAside()
        rows = list(data_rows(self._rows(self._unmerged(), mark or "."), self.layout, aside))
        report(aside, self.layout, self.options, self.title)
        rows = without_totals(rows, mark or ".", self.title)
        self._require_values(wanted, {row.number for row in rows})
        cells = {
            name: pa.chunked_array([[row.cells[place] for row in rows]], pa.string())
            for name, place in wanted.items()
        }

        def place(row: int) -> str:
            return f"row {rows[row].number} of {self.title}"

        options = with_stated_codes(self.options, self.layout, aside, self.title)
        return typed_table(cells, Setting(options, mark, place=place))

    def _require_values(self, wanted: dict[str, int], numbers: set[int]) -> None:
        name_at = {place + self.left: name for name, place in wanted.items()}
        for number, place in self.uncomputed:
            if number in numbers and place in name_at:
                raise PanelregError(
                    f"Column {name_at[place]!r} has a formula in row {number} of {self.title} that "
                    "was never computed. Open the file in a spreadsheet program, and save it."
                )


def _library() -> Any:
    return require("python_calamine", "excel", "Reading an Excel file")


def _book(path: Path) -> tuple[Any, SheetParts]:
    with path.open("rb") as stream:
        return _library().CalamineWorkbook.from_filelike(stream), SheetParts(path)


def _loaded(book: Any, parts: SheetParts, file: str, name: str) -> Any:
    subject = f"With its furthest cell, sheet {name!r} of {file} needs"
    remedy = "Delete any stray cell far from the table."
    require_memory(parts.n_cells(name) * _BYTES_PER_CELL, subject, remedy)
    return book.get_sheet_by_name(name)


def sheet_of(source: Source, name: str | None) -> Any:
    """Return a sheet as it stands, the first by default."""
    with source.on_disk() as path:
        book, parts = _book(path)
        return _loaded(
            book, parts, source.name, _sheet_name(book.sheet_names, name or 1, source.name)
        )


def _sheet_name(names: list[str], sheet: str | int, file: str) -> str:
    if sheet in names:
        return str(sheet)
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    if str(sheet) in names:
        return str(sheet)
    raise PanelregError(f"{file} has no sheet {sheet!r}. {suggestion(str(sheet), names)}")


def _holds_table(sheet: Any) -> bool:
    """Tell a sheet of data from one of notes: it has digits in several rows of several cells."""
    rows = [[str(cell) for cell in row if cell != ""] for row in sheet.to_python(nrows=SAMPLE_ROWS)]
    return sum(len(row) > 1 and any(c.lstrip("-")[:1].isdigit() for c in row) for row in rows) > 1


def _as_text(cell: Any, mark: str) -> str:
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < EXACT_INTEGERS:
            return str(int(cell))
        text = repr(cell)
        # A fourth decimal keeps the number 1.234 from being taken for thousands.
        return (text + "0" if text[-4:-3] == "." and "e" not in text else text).replace(".", mark)
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return str(cell)
