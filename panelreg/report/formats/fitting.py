"""How wide a table's columns are in print, and where its text must wrap to fit a page."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from panelreg.report.grid import Cell, Grid, placed

_LEAST_FOR_LABELS = 11.0  # ems, as are all widths here
_NARROW, _WIDE = frozenset("iljtfrI.,:;()[]'!| -²³"), frozenset("mwMW%&×−<>=Δ")


def ems(text: str) -> float:
    """Estimate the width of text in a book face, erring wide."""
    return sum(
        0.39
        if each in _NARROW
        else 0.9
        if each in _WIDE
        else 0.76
        if each.isupper()
        else 0.54
        if each < "⺀"
        else 1.0
        for each in text
    )


def longest_word(text: str) -> float:
    return max(map(ems, re.split(" +", text)))


def aligned_width(cells: Iterable[Cell]) -> tuple[float, float]:
    """Return the widths that a column's numbers need before their decimal point, and from it."""
    parts = [found for cell in cells if (found := cell.at_point())]
    left, right = (max((ems(each[side]) for each in parts), default=0.0) for side in (0, 1))
    return left, right


@dataclass(frozen=True)
class Widths:
    columns: list[float]
    wraps: bool  # some text is wider than its column
    gap: float

    def of(self, start: int, span: int) -> float:
        return sum(self.columns[start : start + span]) + self.gap * (span - 1)

    @property
    def total(self) -> float:
        return self.of(0, len(self.columns)) + self.gap


def fit_columns(grid: Grid, room: float, gap: float) -> Widths:
    """Give each column its full width if there is `room`; else wrap headers, then labels.

    No word or number is ever broken, so the total may still exceed the room.
    """
    full, least = [0.0] * grid.width, [0.0] * grid.width
    cells = [each for row in grid.rows() for each in placed(row)]
    for column in range(grid.width):
        own = [cell for start, cell in cells if start == column and cell.span == 1]
        numbers = sum(aligned_width(own)) if column else 0.0
        full[column] = max(numbers, *(ems(str(cell)) for cell in own))
        least[column] = max(
            numbers, *(longest_word(str(cell)) if cell.may_wrap else ems(str(cell)) for cell in own)
        )
    for start, cell in cells:
        for widths, needed in ((full, ems(cell.text)), (least, longest_word(cell.text))):
            lacking = needed - Widths(widths, False, gap).of(start, cell.span)
            for column in range(start, start + cell.span) if lacking > 0 else ():
                widths[column] += lacking / cell.span
    if Widths(full, False, gap).total <= room:
        return Widths(full, False, gap)
    least[0] = max(least[0], min(full[0], _LEAST_FOR_LABELS))
    spare = max(room - Widths(least, True, gap).total, 0.0)
    for columns in ([0], range(1, grid.width)):
        wanted = sum(max(full[each] - least[each], 0) for each in columns)
        share = min(spare / wanted, 1.0) if wanted else 0.0
        for each in columns:
            least[each] += share * max(full[each] - least[each], 0)
        spare -= share * wanted
    return Widths(least, True, gap)
