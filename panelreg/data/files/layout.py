"""Where the table lies among the rows of a text file or a sheet."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from panelreg.data.files.cells import tidy
from panelreg.data.files.numerals import MISSING_NUMBERS
from panelreg.data.files.options import option
from panelreg.errors import PanelregError

SAMPLE_ROWS = 500
_MOST_ROWS_OF_UNITS = 3
_FIGURE = re.compile(r"[-+−($€£]*[.,]?\d[-+\d.,/:' eE%)]*")


class Row(NamedTuple):
    """The cells of one row, and the number by which an editor shows it."""

    number: int
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    """The header, and a sample of the tidy rows below it."""

    header: Row
    sample: list[Row]
    above: list[Row] = field(default_factory=list)  # a title, or a preamble
    under_header: list[Row] = field(default_factory=list)  # units, or longer labels

    @property
    def last_heading(self) -> int:
        return (self.under_header or [self.header])[-1].number

    @cached_property
    def numeric_places(self) -> list[int]:
        """The columns that hold figures in most of the first rows that have any."""
        rows = list(itertools.islice(filter(has_figures, self.sample), 20))
        counts = Counter(i for row in rows for i, c in enumerate(row.cells) if _FIGURE.fullmatch(c))
        return [place for place, count in counts.items() if 2 * count > len(rows)]

    @property
    def names(self) -> list[str]:
        """The name of each column; "" where there is neither a name nor data."""
        names = [" ".join(cell.split()) for cell in self.header.cells]
        names[0] = re.sub(r"^# (?=\S+$)", "", names[0])  # as NumPy writes a header
        return [
            name or (f"column_{place + 1}" if any(self.column(place)) else "")
            for place, name in enumerate(names)
        ]

    def column(self, place: int) -> list[str]:
        """Return the sampled cells of one column."""
        return [row.cells[place] for row in self.sample if place < len(row.cells)]


def is_blank(cells: list[str]) -> bool:
    """Tell whether a row is empty."""
    return not any(map(tidy, cells))


def find_layout(first_rows: list[Row], header_row: int | None, file: str) -> Layout:
    """Find the header among a file's first rows, below any title and notes."""
    rows = [Row(number, list(map(tidy, cells))) for number, cells in first_rows]
    rows = [row for row in rows if any(row.cells)]
    if header_row is not None:
        header = next((row for row in rows if row.number == header_row), None)
        if header is None:
            raise PanelregError(f"Row {header_row} of {file} is empty. Check header_row.")
    elif rows:
        header = _first_header(rows, _header(rows, file))
    else:
        raise PanelregError(f"{file} is empty. Export or download the data again.")
    position = rows.index(header)
    layout = Layout(header, rows[position + 1 :], rows[:position])
    words = list(itertools.takewhile(lambda row: _describes_columns(row, layout), layout.sample))
    if len(words) > _MOST_ROWS_OF_UNITS:
        return layout
    return replace(layout, sample=layout.sample[len(words) :], under_header=words)


def _describes_columns(row: Row, layout: Layout) -> bool:
    """A row of units has no figure, and words where figures belong."""
    cells = [row.cells[place] for place in layout.numeric_places if place < len(row.cells)]
    # One capital, as in CRSP's files, is a code for a missing value.
    is_word = [bool(cell) and not re.fullmatch("[A-Z]", cell) for cell in cells]
    return any(is_word) and len(row.cells) > 1 and not has_figures(row)


def _first_header(rows: list[Row], header: Row) -> Row:
    """What stands above the widest table's header may be a narrower table, and no preamble."""
    above = rows[: rows.index(header)]
    for position, row in enumerate(above[:-2]):
        width, below = _n_filled(above[position + 1]), above[position + 1 : position + 3]
        n_figures = [sum(bool(_FIGURE.fullmatch(c)) for c in each.cells) for each in below]
        if min(n_figures) > 1 and _n_names(row) >= width - 1 and not has_figures(row):
            return row
    return header


def _header(rows: list[Row], file: str) -> Row:
    """Choose the fullest row of words above the first full row that holds a figure."""
    widths = sorted(map(_n_filled, rows))
    width = widths[len(widths) * 3 // 4]
    if width == 1 and _n_filled(rows[0]) == 1:
        return rows[0]
    rows = [r for r in rows if not r.cells[0].startswith("#") or _n_filled(r) >= width] or rows
    data = next((row for row in rows if 3 * _n_filled(row) > 2 * width and has_figures(row)), None)
    above = [row for row in rows if not data or row.number < data.number]
    candidates = [row for row in above if 2 * _n_filled(row) >= width and _n_names(row)]
    candidates = [row for row in candidates if not has_figures(row)]
    if not candidates:
        return _header_with_figures(data or rows[0], file)
    most = max(map(_n_names, candidates))
    best = [row for row in candidates if _n_names(row) == most]
    # A title as full as the header is parted from it by an empty row.
    if data and len(best) == 2 and best[1].number > best[0].number + 1:
        return best[1]
    return best[0]


def _header_with_figures(row: Row, file: str) -> Row:
    """Accept names such as 2001 beside words, but not a row of data."""
    figures = [cell for cell in row.cells if _FIGURE.fullmatch(cell)]
    if len(figures) == _n_filled(row) or any(re.fullmatch(r"-?\d*[.,]\d+", f) for f in figures):
        raise PanelregError(
            f"There seems to be no header in {file}: row {row.number} holds the number "
            f"{figures[0]!r} where names belong. Add a row of names, or point to it with "
            f"{option('header_row', row.number)}."
        )
    return row


def _n_filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _n_names(row: Row) -> int:
    # The first column does not count: pandas and R leave their index unnamed.
    return len(set(row.cells[1:]) - {""})


def has_figures(row: Row) -> bool:
    cells = filter(None, map(str.strip, row.cells))
    return any(cell in MISSING_NUMBERS or _FIGURE.fullmatch(cell) for cell in cells)
