"""What a table holds, before it takes the form of text, LaTeX or a spreadsheet."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

_DECIMAL = re.compile(r"(\W{0,4}\d+)(\.\d+\W{0,4})")
_SPACING = re.compile("[\t-\r\x85\u2028\u2029]+")
# Controls, overrides of the writing direction, and code points that XML or UTF-8 cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\ud800-\udfff\ufffe\uffff]")


class Marked(str):
    """Text that has its own LaTeX, which is not escaped."""

    latex: str

    def __new__(cls, text: str, latex: str | None = None) -> "Marked":
        marked = super().__new__(cls, printable(text))
        marked.latex = str(text) if latex is None else latex
        return marked


def printable(text: str) -> str:
    """Put text on one line, with U+FFFD for each character that no format can show."""
    if isinstance(text, Marked):
        return text
    return _UNPRINTABLE.sub("\ufffd", _SPACING.sub(" ", text))


@dataclass(frozen=True)
class Cell:
    text: str = ""
    stars: str = ""
    span: int = 1  # columns

    def __post_init__(self) -> None:
        object.__setattr__(self, "text", printable(self.text))
        object.__setattr__(self, "stars", printable(self.stars))

    def __str__(self) -> str:
        return self.text + self.stars

    def at_point(self) -> tuple[str, str] | None:
        """Split a number with decimals, such as "(0.12)", before its point."""
        found = None if isinstance(self.text, Marked) else _DECIMAL.fullmatch(self.text)
        return (found[1], found[2] + self.stars) if found else None

    @property
    def may_wrap(self) -> bool:
        """Say whether it has words; an interval such as "[0.1, 0.2]" stays on one line."""
        return " " in self.text and any(map(str.isalpha, self.text.replace("e-", "")))


Row = tuple[Cell, ...]  # the first cell is the row's label


@dataclass(frozen=True)
class Block:
    """Rows between two rules."""

    rows: tuple[Row, ...]
    title: str = ""  # of the panel that starts here

    def __post_init__(self) -> None:
        object.__setattr__(self, "title", printable(self.title))


@dataclass(frozen=True, kw_only=True)
class Grid:
    head: tuple[Row, ...]
    blocks: tuple[Block, ...]
    # For formats with one row of column names: that row, and what else of `head` they show.
    names: Row
    subhead: tuple[Row, ...] = ()
    caption: str = ""
    label: str = ""  # LaTeX's
    notes: tuple[str, ...] = ()
    notes_above: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "caption", printable(self.caption))
        object.__setattr__(self, "notes", tuple(map(printable, self.notes)))

    @property
    def width(self) -> int:
        return len(self.names)

    def rows(self) -> list[Row]:
        """Return the rows of the head and of every block."""
        return [*self.head, *(row for block in self.blocks for row in block.rows)]

    def column_widths(self) -> list[int]:
        """Return the characters that each column needs; spanning text is shared out."""
        widths = [1] * self.width
        for start, cell in (each for row in self.rows() for each in placed(row)):
            for column in range(start, start + cell.span):
                widths[column] = max(widths[column], -(-len(str(cell)) // cell.span))
        return widths

    def flat_rows(self) -> Iterator[list[str]]:
        """Yield the rows under `names`, with spanning text repeated and panel titles as rows."""
        for row in self.subhead:
            yield [str(cell) for cell in row for _ in range(cell.span)]
        for block in self.blocks:
            if block.title:
                yield [str(block.title), *[""] * (self.width - 1)]
            yield from ([str(cell) for cell in row] for row in block.rows)


def row_of(cells: Iterable[str | Cell]) -> Row:
    return tuple(cell if isinstance(cell, Cell) else Cell(cell) for cell in cells)


def placed(row: Row) -> Iterator[tuple[int, Cell]]:
    """Yield each cell with the position of its first column."""
    position = 0
    for cell in row:
        yield position, cell
        position += cell.span


def is_spanning(row: Row) -> bool:
    return any(cell.span > 1 for cell in row)
