"""A table as HTML or Markdown."""

import html
import re
from collections.abc import Sequence

from panelreg.report.formats.fitting import aligned_width, ems
from panelreg.report.grid import Cell, Grid, Row, is_spanning, placed

_RULE = "border-top:1px solid;"
# Only what could be markup is escaped, so that the source stays readable.
_MARKDOWN_SIGNS = re.compile(
    r"[\\`*|~$]"
    r"|(?<![^\W_])_|_(?![^\W_])"  # an underscore inside a word starts no emphasis
    r"|\[(?=[\^@\[]|.*\][(\[:{])"  # links, footnotes and citations
    r"|\^(?=.*\^|\[)"  # superscripts
)
_HTML_SIGNS = re.compile(r"<(?! |[\d.]+[^\w@]*$)[^<>]*>?|&(?=#?\w+;)")
_STARRED_NUMBER = re.compile(r"-?[\d.]+(e[-+]\d+)?\*+")
_BLOCK_MARKER = re.compile(r"^(\d+(?=[.)]( |$))|(?=[-+=#>]))")


def html_table(grid: Grid) -> str:
    # The classes keep notebooks from reading a $ in a name as mathematics.
    lines = [
        '<table class="panelreg tex2jax_ignore mathjax_ignore" '
        'style="border-collapse:collapse;border-top:2px solid">'
    ]
    if grid.caption:
        lines.append(f'<caption style="caption-side:top">{html.escape(grid.caption)}</caption>')
    # A note takes the table's width instead of setting it.
    notes = [_across(note, grid.width, "font-size:smaller;max-width:0") for note in grid.notes]
    above, below = (notes, []) if grid.notes_above else ([], notes)
    lines += ["<thead>", *above, *(_html_row(row, "th") for row in grid.head), "</thead>"]
    columns = zip(*(row for block in grid.blocks for row in block.rows), strict=True)
    aligned = list(map(aligned_width, columns))
    for block in grid.blocks:
        lines.append(f'<tbody style="{_RULE}">')
        if block.title:
            lines.append(_across(block.title, grid.width, "font-style:italic"))
        lines += [*(_html_row(row, "td", aligned) for row in block.rows), "</tbody>"]
    lines += ['<tfoot style="border-top:2px solid">', *below, "</tfoot>", "</table>"]
    return "\n".join(lines) + "\n"


def html_page(grid: Grid) -> str:
    title = html.escape(grid.caption or "Table")
    head = f'<head><meta charset="utf-8"><title>{title}</title></head>'
    return f"<!DOCTYPE html>\n<html>\n{head}\n<body>\n{html_table(grid)}</body>\n</html>\n"


def _across(text: str, width: int, style: str) -> str:
    cell = f'<td colspan="{width}" style="text-align:left;padding:0.1em 0.7em;{style}">'
    return f"<tr>{cell}{html.escape(text)}</td></tr>"


def _html_row(row: Row, tag: str, aligned: Sequence[tuple[float, float]] = ()) -> str:
    def draw(position: int, cell: Cell) -> str:
        style = f"text-align:{'center' if position else 'left'};padding:0.1em 0.7em"
        if position and cell.text and is_spanning(row):
            style += ";border-bottom:1px solid"
        if position and aligned and (parts := cell.at_point()):
            # The cell's text stays in one piece, so that it can be searched and copied.
            before, after = (
                0.7 + width - ems(part)
                for width, part in zip(aligned[position], parts, strict=True)
            )
            style += f";padding-left:{before:.2f}em;padding-right:{after:.2f}em;white-space:nowrap"
        span = f' colspan="{cell.span}"' if cell.span > 1 else ""
        return f'<{tag}{span} style="{style}">{html.escape(str(cell))}</{tag}>'

    return f"<tr>{''.join(draw(position, cell) for position, cell in placed(row))}</tr>"


def markdown(grid: Grid) -> str:
    from tabulate import tabulate

    header = [_markdown_text(str(cell)) for cell in grid.names]
    rows = [[_markdown_text(text) for text in row] for row in grid.flat_rows()]
    table = tabulate(
        rows or [[""] * grid.width],
        header,
        "pipe",
        colalign=["left", *["center"] * (grid.width - 1)],
        disable_numparse=True,
    )
    notes = list(map(_paragraph, grid.notes))
    paragraphs = [
        _paragraph(grid.caption),
        *([*notes, table] if grid.notes_above else [table, *notes]),
    ]
    return "\n\n".join(filter(None, paragraphs)) + "\n"


def _markdown_text(text: str) -> str:
    if _STARRED_NUMBER.fullmatch(text):
        return text
    return _HTML_SIGNS.sub(
        lambda match: html.escape(match[0], quote=False), _MARKDOWN_SIGNS.sub(r"\\\g<0>", text)
    )


def _paragraph(text: str) -> str:
    return _BLOCK_MARKER.sub(r"\1\\", _markdown_text(text.strip()))
