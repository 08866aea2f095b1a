"""A table as CSV or as an Excel workbook."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from panelreg.report.grid import Cell, Grid, Row, is_spanning, placed
from panelreg.support.optional import require

_STARTS_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]")
_SIGNED_NUMBER = re.compile(r"[-+](\d[\d,]*\.?\d*|\.\d+)?(e[-+]?\d+)?%?[*+†‡]*")


@dataclass(frozen=True)
class _Line:
    cells: Row
    rule_above: bool = False
    is_title: bool = False


def table_lines(grid: Grid) -> Iterator[_Line]:
    for position, row in enumerate(grid.head):
        yield _Line(row, rule_above=position == 0)
    for block in grid.blocks:
        if block.title:
            yield _Line((Cell(block.title, span=grid.width),), rule_above=True, is_title=True)
        for position, row in enumerate(block.rows):
            yield _Line(row, rule_above=position == 0 and not block.title)


def ruled_cells(grid: Grid) -> Iterator[tuple[int, int, Cell, _Line, list[str]]]:
    """Yield each cell with its row, its column, its line and the sides that have a rule."""
    lines = list(table_lines(grid))
    for row, line in enumerate(lines):
        for column, cell in placed(line.cells):
            underlined = row == len(lines) - 1 or (column and cell.text and is_spanning(line.cells))
            sides = ["top"] * line.rule_above + ["bottom"] * bool(underlined)
            yield row, column, cell, line, sides


def csv_file(grid: Grid) -> bytes:
    """The byte-order mark tells Excel that the file is UTF-8."""
    rows = [[grid.caption]] if grid.caption else []
    table, notes = [list(map(str, grid.names)), *grid.flat_rows()], [[note] for note in grid.notes]
    rows += notes + table if grid.notes_above else table + notes
    out = io.StringIO()
    csv.writer(out).writerows([*map(_inert, row), *[""] * (grid.width - len(row))] for row in rows)
    return out.getvalue().encode("utf-8-sig")


def _inert(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would take for a formula."""
    is_formula = _STARTS_FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text


def workbook(grid: Grid) -> bytes:
    openpyxl = require("openpyxl", "excel", "Writing .xlsx")
    styles, book = openpyxl.styles, openpyxl.Workbook()
    sheet = book.active
    sheet.title, sheet.sheet_view.showGridLines = "Table", False

    def write(row: int, column: int, text: str) -> Any:
        # In a workbook _x0041_ is the letter A, unless its underscore is spelt so too.
        escaped = re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", text)
        target = sheet.cell(row, column, escaped or None)
        if text:  # openpyxl would make a formula of "=1+1", and an error of "#N/A"
            target.data_type, target.number_format = "s", "@"
        return target

    first = 1 + bool(grid.caption) + len(grid.notes) * grid.notes_above
    if grid.caption:
        write(1, 1, grid.caption).font = styles.Font(bold=True)
    for row, column, cell, line, sides in ruled_cells(grid):
        target = write(first + row, column + 1, str(cell))
        target.alignment = styles.Alignment(horizontal="center" if column else "left")
        target.border = styles.Border(**dict.fromkeys(sides, styles.Side("thin")))
        if line.is_title:
            target.font = styles.Font(italic=True)
        if cell.span > 1:
            sheet.merge_cells(None, first + row, column + 1, first + row, column + cell.span)
    for row, note in enumerate(
        grid.notes, 1 + (bool(grid.caption) if grid.notes_above else sheet.max_row)
    ):
        write(row, 1, note).number_format = "General"  # long text shows as #### under "@"
    for column, width in enumerate(grid.column_widths(), 1):
        letter = openpyxl.utils.get_column_letter(column)
        sheet.column_dimensions[letter].width = min(width + 3, 255)
    return saved_bytes(book)


def saved_bytes(document: Any) -> bytes:
    out = io.BytesIO()
    document.save(out)
    return out.getvalue()
