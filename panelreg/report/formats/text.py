"""A table as plain text."""

import re
import textwrap

from panelreg.report.grid import Cell, Grid, Row, is_spanning, placed

_GAP = 2  # between tabulate's columns
_NARROWEST_NOTE = 72
# tabulate strips spaces, so this stands in for those that line up the decimal points.
_FILLER = "\ue000"
_DECIMAL = re.compile(r"(\W{0,4}\d+)(\.\d[^,]*)")


def plain_text(grid: Grid) -> str:
    from tabulate import tabulate

    rows = [row for row in grid.rows() if not is_spanning(row)]
    columns = [_on_decimal_point([row[i] for row in rows]) for i in range(1, grid.width)]
    # A first row, left out below, makes the columns wide enough for headers that span them.
    spacer = tuple(_FILLER * width for width in grid.column_widths())
    cells = [spacer, *zip((str(row[0]) for row in rows), *columns, strict=True)]
    alignment = ["left", *["center"] * len(columns)]
    dashes, _, *lines, _ = tabulate(cells, colalign=alignment, disable_numparse=True).split("\n")
    widths = [len(run) for run in dashes.split()]
    drawn = (line.replace(_FILLER, " ") for line in lines)

    notes = [line for note in grid.notes for line in _wrapped(note, len(dashes))]
    out = [*_wrapped(grid.caption, len(dashes)), *notes * grid.notes_above, "=" * len(dashes)]
    for row in grid.head:
        out += _spanning_lines(row, widths) if is_spanning(row) else [next(drawn)]
    for block in grid.blocks:
        out += ["-" * len(dashes), *filter(None, [block.title]), *(next(drawn) for _ in block.rows)]
    out.append("=" * len(dashes))
    out += notes * (not grid.notes_above)
    return "\n".join(line.rstrip() for line in out)


def _wrapped(text: str, width: int) -> list[str]:
    width = max(width, _NARROWEST_NOTE)
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)


def _on_decimal_point(column: list[Cell]) -> list[str]:
    matches = [_DECIMAL.fullmatch(str(cell)) for cell in column]
    left, right = (max((len(each[i]) for each in matches if each), default=0) for i in (1, 2))
    return [
        each[1].rjust(left, _FILLER) + each[2].ljust(right, _FILLER) if each else str(cell)
        for cell, each in zip(column, matches, strict=True)
    ]


def _spanning_lines(row: Row, widths: list[int]) -> list[str]:
    texts, rules = [], []
    for start, cell in placed(row):
        width = sum(widths[start : start + cell.span]) + _GAP * (cell.span - 1)
        texts.append(cell.text.center(width) if start else cell.text.ljust(width))
        rules.append(("-" if start and cell.text else " ") * width)
    return [(" " * _GAP).join(texts), (" " * _GAP).join(rules)]
