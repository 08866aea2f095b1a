"""A table as CSV, as an Excel workbook or as a Word document."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from panelreg.errors import PanelregError
from panelreg.report.grid import Cell, Grid, Row, is_spanning, placed
from panelreg.support.optional import require

_STARTS_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]")
_SIGNED_NUMBER = re.compile(r"[-+](\d[\d,]*\.?\d*|\.\d+)?(e[-+]?\d+)?%?[*+†‡]*")
_MOST_WORD_COLUMNS = 63
_MOST_UPRIGHT_COLUMNS = 7
_CHARACTERS_A_LINE = 70


@dataclass(frozen=True)
class _Line:
    cells: Row
    rule_above: bool = False
    is_title: bool = False


def _lines(grid: Grid) -> Iterator[_Line]:
    for position, row in enumerate(grid.head):
        yield _Line(row, rule_above=position == 0)
    for block in grid.blocks:
        if block.title:
            yield _Line((Cell(block.title, span=grid.width),), rule_above=True, is_title=True)
        for position, row in enumerate(block.rows):
            yield _Line(row, rule_above=position == 0 and not block.title)


def _ruled_cells(grid: Grid) -> Iterator[tuple[int, int, Cell, _Line, list[str]]]:
    """Yield each cell with its row, its column, its line and the sides that have a rule."""
    lines = list(_lines(grid))
    for row, line in enumerate(lines):
        for column, cell in placed(line.cells):
            underlined = row == len(lines) - 1 or (column and cell.text and is_spanning(line.cells))
            sides = ["top"] * line.rule_above + ["bottom"] * bool(underlined)
            yield row, column, cell, line, sides


def csv_file(grid: Grid) -> bytes:
    """The byte-order mark tells Excel that the file is UTF-8."""
    rows = [[grid.caption]] if grid.caption else []
    rows += [list(map(str, grid.names)), *grid.flat_rows(), *([note] for note in grid.notes)]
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

    first = 2 if grid.caption else 1
    if grid.caption:
        write(1, 1, grid.caption).font = styles.Font(bold=True)
    for row, column, cell, line, sides in _ruled_cells(grid):
        target = write(first + row, column + 1, str(cell))
        target.alignment = styles.Alignment(horizontal="center" if column else "left")
        target.border = styles.Border(**dict.fromkeys(sides, styles.Side("thin")))
        if line.is_title:
            target.font = styles.Font(italic=True)
        if cell.span > 1:
            sheet.merge_cells(None, first + row, column + 1, first + row, column + cell.span)
    for row, note in enumerate(grid.notes, sheet.max_row + 1):
        write(row, 1, note).number_format = "General"  # long text shows as #### under "@"
    for column, width in enumerate(grid.column_widths(), 1):
        letter = openpyxl.utils.get_column_letter(column)
        sheet.column_dimensions[letter].width = min(width + 3, 255)
    return _saved(book)


def word_document(grid: Grid) -> bytes:
    docx = require("docx", "word", "Writing .docx")
    if grid.width > _MOST_WORD_COLUMNS:
        raise PanelregError(
            f"A Word table holds {_MOST_WORD_COLUMNS} columns, and this one has {grid.width}. "
            "Split it, or save it as .xlsx."
        )
    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    document.styles["Normal"].paragraph_format.space_after = 0
    page = document.sections[0]
    if grid.width > _MOST_UPRIGHT_COLUMNS:
        page.orientation = docx.enum.section.WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    if grid.caption:
        document.add_paragraph().add_run(grid.caption).bold = True
    table = document.add_table(len(list(_lines(grid))), grid.width)
    widths = [width + 3 for width in grid.column_widths()]
    widths[0] = min(widths[0], max(_CHARACTERS_A_LINE - sum(widths[1:]), 20))  # labels may wrap
    unit = (page.page_width - page.left_margin - page.right_margin) // sum(widths)
    for column, width in zip(table.columns, widths, strict=True):
        column.width = unit * width
    targets = [row.cells for row in table.rows]
    for row, column, cell, line, sides in _ruled_cells(grid):
        target = targets[row][column]
        if cell.span > 1:
            target = target.merge(targets[row][column + cell.span - 1])
        target.width = unit * sum(widths[column : column + cell.span])
        paragraph = target.paragraphs[0]
        paragraph.add_run(str(cell)).italic = line.is_title or None
        if column:
            paragraph.alignment = docx.enum.text.WD_ALIGN_PARAGRAPH.CENTER
        if sides:
            _draw_rules(docx, target, sides)
    for note in grid.notes:
        document.add_paragraph().add_run(note).font.size = docx.shared.Pt(9)
    return _saved(document)


def _draw_rules(docx: Any, cell: Any, sides: list[str]) -> None:
    """python-docx has no interface for a cell's borders."""
    rules = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
    borders = f"<w:tcBorders {docx.oxml.ns.nsdecls('w')}>{rules}</w:tcBorders>"
    cell._tc.get_or_add_tcPr().append(docx.oxml.parse_xml(borders))


def _saved(document: Any) -> bytes:
    out = io.BytesIO()
    document.save(out)
    return out.getvalue()
