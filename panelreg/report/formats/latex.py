"""A table as LaTeX, with booktabs and threeparttable and no other package."""

import operator
import re
from collections import Counter
from functools import reduce

from panelreg.errors import listing, warn
from panelreg.report.formats.fitting import Widths, ems, fit_columns
from panelreg.report.formats.latex_text import UNICODE_ONLY, escape, raised
from panelreg.report.grid import Cell, Grid, Marked, Row, is_spanning, placed

_NUMBERS = re.compile(r"(\W|\d|e(?=[-+]\d))*")
_POWER_OF_TEN = re.compile(r"(-?\d\.\d+)e\+?(-?)0*(\d+)")
_NEGATIVE = re.compile(r"(?<![\d${])-\d+(\.\d+)?")
_FOREIGN = re.compile(re.escape(UNICODE_ONLY) + r"(.+?)\\else")
# In ems. Six and a half inches hold about 40 at 12 points, and 68 at the smallest size.
_ROOM, _MOST_ROOM, _GAP, _TIGHT_GAP = 40, 68, 1.2, 0.6
_BRACKETS, _LESS_A_BRACKET = Counter("()"), r"\kern-.36em"
_PAGE_WIDTH, _PAGE_HEIGHT, _LARGEST_PAGE, _LINE, _MARGIN = 8.5, 11, 200, 0.18, 1  # inches
_FIVE_POINTS = r"\fontsize{5}{6}\selectfont"  # below \tiny in an 11 or 12-point paper
_TIGHTENING = rf"\setlength\tabcolsep{{{_TIGHT_GAP / 2}em}}"
# TeX measures the table in the paper's own font, and takes the first size at which it fits.
_SHRINKING = (
    r"\def\panelregsize{}",
    r"\def\panelregtry#1{\sbox0{\panelregsize\panelregtable}"
    r"\ifdim\wd0>\linewidth\def\panelregsize{#1}\fi}%",
    *(
        rf"\panelregtry{{{size}{_TIGHTENING}}}%"
        for size in ("", r"\small", r"\footnotesize", r"\scriptsize", r"\tiny", _FIVE_POINTS)
    ),
)


def _widths(grid: Grid) -> Widths:
    widths = fit_columns(grid, _ROOM, _GAP)
    return fit_columns(grid, _ROOM, _TIGHT_GAP) if widths.wraps else widths


def tabular(grid: Grid) -> str:
    """The rows alone, for a float, caption and notes of the user's own."""
    widths = _widths(grid)
    gap = rf"@{{\hspace{{{_TIGHT_GAP}em}}}}" * (widths.gap == _TIGHT_GAP)
    return _checked(_tabular(grid, widths, gap))


def fragment(grid: Grid) -> str:
    """With a caption or a label the table floats; without, it fits in a float of the user's."""
    widths, floats = _widths(grid), bool(grid.caption or grid.label)
    heading = [rf"\caption{{{escape(grid.caption)}}}"] * floats + [
        rf"\label{{{grid.label}}}"
    ] * bool(grid.label)
    body, before, size = _tabular(grid, widths), [], ""
    if widths.gap == _TIGHT_GAP:
        before = [r"\begingroup\def\panelregtable{%", *body[:-1], body[-1] + "}%", *_SHRINKING]
        body, size = [r"\panelregsize\panelregtable"], r"\panelregsize"
    notes, above = list(map(escape, grid.notes)), []
    if notes and grid.notes_above:
        text = [
            r"\noindent\begin{minipage}{\linewidth}\footnotesize",
            *notes,
            r"\end{minipage}\par\medskip",
        ]
        above, heading = [*heading, *[r"\smallskip"] * floats, *text], []
    elif notes:
        body += [
            r"\begin{tablenotes}[flushleft]",
            rf"\footnotesize{size}\setlength{{\labelsep}}{{0pt}}",
        ]
        body += [*(rf"\item[] {note}" for note in notes), r"\end{tablenotes}"]
    start = r"\noindent" * bool(before) + r"\begin{threeparttable}"
    lines = [
        *above,
        *before,
        start,
        *heading,
        *body,
        r"\end{threeparttable}" + r"\endgroup" * bool(before),
    ]
    return _checked(
        [r"\begin{table}[htbp]", r"\centering", *lines, r"\end{table}"] if floats else lines
    )


def _checked(lines: list[str]) -> str:
    source = "\n".join(lines) + "\n"
    if foreign := dict.fromkeys(_FOREIGN.findall(source)):
        warn(
            f"pdfLaTeX has no letters for {listing(foreign, 5)} and will print their code points. "
            "Compile with XeLaTeX or LuaLaTeX and a font that has them, or give labels=."
        )
    return source


def document(grid: Grid) -> str:
    """The page is letter, and grows only where no wrapping or shrinking would do."""
    widths = _widths(grid)
    padded = (sum(ems("".join(side.elements())) for side in each) for each in _blanks(grid, widths))
    total = sum(map(max, widths.columns, padded)) + widths.gap * grid.width
    width = total * 10 / 72 if total > _MOST_ROOM else 0
    prose = sum(ems(text) // widths.total + 1 for text in (grid.caption, *grid.notes))
    lines_of_rows = sum(
        max(
            ems(cell.text) // (widths.of(start, cell.span) + 0.1) + 1 for start, cell in placed(row)
        )
        for row in grid.rows()
    )
    height = _LINE * (lines_of_rows + 2 * len(grid.blocks) + prose + 3)
    width, height = (
        min(max(needed + 2 * _MARGIN, least), _LARGEST_PAGE)
        for needed, least in ((width, _PAGE_WIDTH), (height, _PAGE_HEIGHT))
    )
    page = f"paperwidth={width:.1f}in,paperheight={height:.1f}in,margin={_MARGIN}in"
    lines = [
        r"\documentclass{article}",
        r"\ifdefined\Uchar\else",
        r"  \IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}",
        r"\fi",
        rf"\usepackage[{page}]{{geometry}}",
        r"\usepackage{amsmath}",
        r"\usepackage{booktabs}",
        r"\usepackage{threeparttable}",
        r"\pagestyle{empty}",
        r"\begin{document}",
        r"\centering",
        fragment(grid) + r"\end{document}",
    ]
    return "\n".join(lines) + "\n"


def _tabular(grid: Grid, widths: Widths, gap: str = "") -> list[str]:
    columns = f"l{'c' * (grid.width - 1)}"
    if widths.gap == _TIGHT_GAP:
        columns = "@{}" + gap.join(columns) + "@{}"
    glyphs = _blanks(grid, widths)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
    for row in grid.head:
        lines.append(_row(row, widths, None))
        if is_spanning(row):
            lines += [
                rf"\cmidrule(lr){{{start + 1}-{start + cell.span}}}"
                for start, cell in placed(row)
                if start and cell.text
            ]
    for block in grid.blocks:
        lines.append(r"\midrule")
        if block.title:
            title = rf"\textit{{{escape(block.title)}}}"
            if ems(block.title) > (whole := widths.of(0, grid.width)) and widths.total > _ROOM / 2:
                title = rf"\parbox[t]{{{whole:.1f}em}}{{\raggedright {title}\strut}}"
            edge = "@{}l" if widths.gap == _TIGHT_GAP else "l"
            lines += [rf"\multicolumn{{{grid.width}}}{{{edge}}}{{{title}}} \\", r"\addlinespace"]
        lines += [_row(row, widths, glyphs) for row in block.rows]
    return [*lines, r"\bottomrule", r"\end{tabular}"]


Glyphs = tuple[Counter[str], Counter[str], Counter[str]]  # before the point, after it, and raised


def _glyphs(cell: Cell) -> Glyphs | None:
    """All digits are equally wide."""
    if not (parts := cell.at_point()):
        return None
    left, right = (re.sub(r"\d", "0", each) for each in (parts[0], cell.text[len(parts[0]) :]))
    return Counter(left), Counter(right), Counter(cell.stars)


def _blanks(grid: Grid, widths: Widths) -> list[Glyphs]:
    """Return, for each column, all that its numbers leave room for."""
    body, is_tight = [row for block in grid.blocks for row in block.rows], widths.gap == _TIGHT_GAP
    return [_all_glyphs([row[column] for row in body], is_tight) for column in range(grid.width)]


def _all_glyphs(column: list[Cell], is_tight: bool) -> Glyphs:
    """Where room is short, parentheses stand under the minus signs and stars, not beside them."""
    found = list(filter(None, map(_glyphs, column)))
    left, right, stars = (
        reduce(operator.or_, (each[side] for each in found), Counter[str]()) for side in range(3)
    )
    if is_tight and left["-"] and not any(own["("] and own["-"] for own, _, _ in found):
        left -= _BRACKETS
    if is_tight and stars and not any(own[")"] and marks for _, own, marks in found):
        right -= _BRACKETS
    return left, right, stars


def _row(row: Row, widths: Widths, glyphs: list[Glyphs] | None) -> str:
    """Numbers get the blanks of what else their column holds, so that their points line up."""
    cells = []
    # The same heading breaks alike in all its columns.
    rooms = {
        cell: min(widths.of(start, cell.span) for start, same in placed(row) if same == cell)
        for cell in set(row)
    }
    for start, cell in placed(row):
        text, room = _cell(cell), rooms[cell]
        if start and glyphs and (own := _glyphs(cell)):
            left, right, stars = (
                "".join((a - b).elements()) for a, b in zip(glyphs[start], own, strict=True)
            )
            before = escape(left.replace("-", "−"))
            after = escape(right) + (raised(stars) if stars else "")
            text = (
                rf"\phantom{{{before}}}" * bool(before)
                + _LESS_A_BRACKET * (own[0]["("] > glyphs[start][0]["("])
                + text
                + _LESS_A_BRACKET * (own[1][")"] > glyphs[start][1][")"])
                + rf"\phantom{{{after}}}" * bool(after)
            )
        elif widths.wraps and cell.may_wrap and ems(cell.text) > room + 0.01:
            # A label ends on the line of its estimates, which keeps the errors right under them.
            align = r"\centering" if start else r"\raggedright\hangindent1em"
            text = rf"\parbox[b]{{{room + (not start):.1f}em}}{{{align}\strut {text}\strut}}"
        cells.append(rf"\multicolumn{{{cell.span}}}{{c}}{{{text}}}" if cell.span > 1 else text)
    line = " & ".join(cells) + r" \\"
    # The rule or line break before would read these as the start of an argument.
    return "{}" + line if line.lstrip().startswith(("[", "*", "(")) else line


def _cell(cell: Cell) -> str:
    text = escape(cell.text)
    if not isinstance(cell.text, Marked) and _NUMBERS.fullmatch(cell.text):
        text = _POWER_OF_TEN.sub(r"$\1\\times10^{\2\3}$", text)
        text = _NEGATIVE.sub(r"$\g<0>$", text)
    if cell.stars:
        text = (text + raised(cell.stars)).replace("$$^{*", "^{*")
    return text
