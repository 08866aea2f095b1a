"""A table as a Word document."""

from typing import Any

from panelreg.errors import PanelregError
from panelreg.report.formats.fitting import Widths, aligned_width, fit_columns
from panelreg.report.formats.office import ruled_cells, saved_bytes, table_lines
from panelreg.report.grid import Grid
from panelreg.support.optional import require

_MOST_COLUMNS = 63
_FONT, _SIZES = "Times New Roman", (11, 10, 9, 8, 7, 6, 5)  # points
_SMALLEST_UPRIGHT = 8
_UPRIGHT, _SIDEWAYS, _MARGIN = 468, 648, 72  # points, on a letter page
_EM = 1.18  # of the size: where the font is lacking, its stand-in can be that much wider
_GAP = 0.5  # ems, half of it on each side of a cell


def word_document(grid: Grid) -> bytes:
    docx = require("docx", "word", "Writing .docx")
    if grid.width > _MOST_COLUMNS:
        raise PanelregError(
            f"A Word table holds {_MOST_COLUMNS} columns, and this one has {grid.width}. "
            "Split it, or save it as .xlsx."
        )
    document, points = docx.Document(), docx.shared.Pt
    document.core_properties.author = document.core_properties.comments = ""
    widths, size, room = _fitted(grid)
    style, page = document.styles["Normal"], document.sections[0]
    style.font.name, style.font.size = _FONT, points(size)
    style.paragraph_format.space_after, style.paragraph_format.line_spacing = 0, 1
    page.left_margin = page.right_margin = points(_MARGIN)
    if room > _UPRIGHT:
        page.orientation = docx.enum.section.WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = points(room + 2 * _MARGIN), page.page_width
    if grid.caption:
        document.add_paragraph().add_run(grid.caption).bold = True

    def add_notes() -> None:
        for note in grid.notes:
            document.add_paragraph().add_run(note).font.size = points(min(size, 9))

    if grid.notes_above:
        add_notes()
    # What room is left widens the gaps, up to a pleasant width.
    spare = min(max(room / (_EM * size) - widths.total, 0) / grid.width, 1.5)
    _add_table(
        docx, document, grid, Widths([each + spare for each in widths.columns], True, _GAP), size
    )
    if not grid.notes_above:
        add_notes()
    return saved_bytes(document)


def _fitted(grid: Grid) -> tuple[Widths, int, float]:
    """Wrap, then shrink, then turn the page, then widen it; return the size and the room too."""
    choices = [(size, _UPRIGHT) for size in _SIZES if size >= _SMALLEST_UPRIGHT]
    for size, room in (*choices, *((size, _SIDEWAYS) for size in _SIZES)):
        ems = room / (_EM * size)
        if (widths := fit_columns(grid, ems, _GAP)).total <= ems + 1e-6:
            break
    return widths, size, max(room, widths.total * _EM * size - 1e-3)


def _add_table(docx: Any, document: Any, grid: Grid, widths: Widths, size: int) -> None:
    def length(ems: float) -> Any:
        return docx.shared.Pt(ems * _EM * size)

    def xml(tag: str, inner: str) -> Any:
        """python-docx has no interface for borders or margins."""
        return docx.oxml.parse_xml(f"<w:{tag} {docx.oxml.ns.nsdecls('w')}>{inner}</w:{tag}>")

    table, text = document.add_table(len(list(table_lines(grid))), grid.width), docx.enum.text
    table.autofit, table.alignment = False, docx.enum.table.WD_TABLE_ALIGNMENT.CENTER
    margins = "".join(
        f'<w:{side} w:w="{length(_GAP / 2).twips}" w:type="dxa"/>' for side in ("left", "right")
    )
    table._tbl.tblPr.insert_element_before(xml("tblCellMar", margins), "w:tblLook")
    for place, column in enumerate(table.columns):
        column.width = docx.shared.Twips(int(length(widths.of(place, 1) + _GAP).pt * 20))
    columns = zip(*(row for block in grid.blocks for row in block.rows), strict=True)
    aligned, targets = list(map(aligned_width, columns)), [row.cells for row in table.rows]
    for row, column, cell, line, sides in ruled_cells(grid):
        target = targets[row][column]
        if cell.span > 1:
            target = target.merge(targets[row][column + cell.span - 1])
        target.width = length(widths.of(column, cell.span) + _GAP)
        paragraph = target.paragraphs[0]
        paragraph.add_run(str(cell)).italic = line.is_title or None
        if column and row >= len(grid.head) and cell.at_point():
            left, right = aligned[column]  # in a cell, a decimal tab acts without a tab character
            point = length(left + (widths.columns[column] - left - right) / 2)
            paragraph.paragraph_format.tab_stops.add_tab_stop(point, text.WD_TAB_ALIGNMENT.DECIMAL)
        elif column:
            paragraph.alignment = text.WD_ALIGN_PARAGRAPH.CENTER
        if sides:
            rules = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
            target._tc.get_or_add_tcPr().append(xml("tcBorders", rules))
        target.vertical_alignment = docx.enum.table.WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
