"""Which rows below a header are data, and what else stands there: notes, headers, more tables."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from panelreg.data.files.cells import tidy
from panelreg.data.files.layout import Layout, Row, has_figures, is_blank
from panelreg.data.files.options import ReadOptions, option
from panelreg.errors import PanelregError, listing, warn

_NOTE = re.compile(r"[#*]|```|.*: |(?i:sources?|notes?)\b")
_ON_MISSING = re.compile(r"(?i)\bmissing\b|\bnot (available|applicable|reported)\b|\bno data\b")
_CODE = re.compile(r"(?<![\w.,/-])(-\d*[89]{2}\d*(\.\d+)?|-[1-9]|9{2,}(\.9+)?)(?![\w%/-]|[.,]\d)")


class Titled(NamedTuple):
    title: str
    header_row: int


@dataclass
class SetAside:
    """All that `data_rows` met besides data."""

    notes: list[Row] = field(default_factory=list)
    headers: list[Row] = field(default_factory=list)  # repeats, as where files were joined
    tables: list[Titled] = field(default_factory=list)  # after the one that is read


def data_rows(rows: Iterable[Row], layout: Layout, aside: SetAside) -> Iterator[Row]:
    """Yield the table's rows of data. The rest of the file goes into `aside`."""
    previous, last_name = layout.last_heading, layout.header.cells[-1]
    has_columns = len(layout.header.cells) > 1
    waiting: list[tuple[Row, bool]] = []  # rows of words, and whether each reads as a note
    for row in rows:
        if row.number <= layout.last_heading or is_blank(row.cells):
            continue
        is_apart, previous = row.number > previous + 1, row.number
        is_alone = has_columns and is_blank(row.cells[1:])
        if is_alone or is_apart or waiting or row.cells[-1].strip() == last_name:
            first = row.cells[0]
            is_note = bool((is_apart and " " in first.strip()) or _NOTE.match(first))
            if (is_alone and (is_note or waiting)) or (
                has_columns and layout.numeric_places and not has_figures(row)
            ):
                waiting.append((row, is_note))
                continue
        if waiting:
            words = _after_any_header([each for each, _ in waiting], row, layout, aside)
            yield from () if aside.tables else words
            waiting.clear()
        if not aside.tables:
            yield row
    for position, (row, is_note) in enumerate(waiting):
        is_prose = is_blank(row.cells[1:]) or len(row.cells) != len(layout.header.cells)
        if is_note and (is_prose or _NOTE.match(row.cells[0])):
            aside.notes += [each for each, _ in waiting[position:]]
            return
        if not aside.tables:
            yield row


def _after_any_header(words: list[Row], data: Row, layout: Layout, aside: SetAside) -> list[Row]:
    """Look for a header among the rows of `words` before `data`; return those that are data."""
    for position, row in enumerate(words):
        cells = [tidy(cell) for cell in row.cells]
        n_names, n_values = (sum(map(bool, each[1:])) for each in (cells, data.cells))
        if len(cells) != len(data.cells) or 2 * n_names <= n_values:
            continue
        if cells == layout.header.cells and not position:
            aside.headers += words
            return []
        n_words = sum(bool(cells[place]) for place in layout.numeric_places if place < len(cells))
        if len(cells) != len(layout.header.cells) or 2 * n_words > len(layout.numeric_places):
            aside.tables.append(Titled(title_in(words[:position]), row.number))
            return []
    return words


def title_in(rows: list[Row]) -> str:
    return ", ".join(filter(None, map(tidy, rows[-1].cells))) if rows else ""


def _described(tables: list[Titled]) -> str:
    names = (f"{n} {title[:60]!r}" if title else str(n) for n, (title, _) in enumerate(tables, 1))
    return listing(names, 20)


def header_row_of(table: str | int, layout: Layout, rows: Iterable[Row], file: str) -> int:
    """Find a table by its number, counted from 1, or by a part of its title."""
    aside = SetAside(tables=[Titled(title_in(layout.above), layout.header.number)])
    list(data_rows(rows, layout, aside))
    tables, wanted = aside.tables, str(table).casefold()
    found = [each for each in tables if each.title.casefold() == wanted]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(tables):
        found = [tables[int(wanted) - 1]]
    elif not found and isinstance(table, str):
        found = [each for each in tables if wanted in each.title.casefold()]
    if len(found) != 1:
        raise PanelregError(
            f"{file} has {'several tables like' if found else 'no table'} {table!r}. Choose by "
            f"number or title from: {_described(tables)}."
        )
    return found[0].header_row


def report(aside: SetAside, layout: Layout, options: ReadOptions, file: str) -> None:
    """Say what was left out."""
    for rows, what in (
        (layout.under_header, "units or labels below the header"),
        (aside.headers, "the header, repeated"),
        ([] if aside.tables else aside.notes, "notes below the table"),
    ):
        report_rows(rows, what, file)
    if aside.tables and not options.header_row:
        tables = [Titled(title_in(layout.above), layout.header.number), *aside.tables]
        warn(
            f"{file} holds {len(tables)} tables, and the first was read. Choose by number or "
            f"title, as with {option('table', 2)}, from: {_described(tables)}."
        )


def report_rows(rows: list[Row], what: str, file: str) -> None:
    if rows:
        warn(
            f"Left out {len(rows):,} row{'s' * (len(rows) > 1)} of {what} in {file}, from row "
            f"{rows[0].number}: {next(filter(str.strip, rows[0].cells), '')[:60]!r}."
        )


def with_stated_codes(
    options: ReadOptions, layout: Layout, aside: SetAside, file: str
) -> ReadOptions:
    """Add the codes for missing values that the text above or below a table names."""
    lines = (", ".join(row.cells) for row in (*layout.above, *aside.notes))
    told = (line for line in lines if _ON_MISSING.search(line))
    codes = dict.fromkeys(found[1] for line in told for found in _CODE.finditer(line))
    if not codes or None in options.missing:  # the user's own list, even an empty one, decides
        return options
    warn(
        f"{file} says that {listing(codes)} stands for a missing value, so it is read as one. To "
        "keep such numbers, pass missing=[] to pr.read."
    )
    return replace(options, missing={**options.missing, None: tuple(codes)})
