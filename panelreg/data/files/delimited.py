"""CSV and its relatives: Arrow reads a regular file, and the csv module any other."""

import itertools
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa

from panelreg.data.files.body import SetAside, data_rows, header_row_of, report, with_stated_codes
from panelreg.data.files.cells import Setting, typed_table
from panelreg.data.files.decoding import Decoder, unknown_format
from panelreg.data.files.layout import (
    SAMPLE_ROWS,
    Layout,
    Row,
    find_layout,
)
from panelreg.data.files.numerals import shown_decimal_mark
from panelreg.data.files.options import ReadOptions, option
from panelreg.data.files.records import (
    find_separator,
    lines_of_prose,
    quotes_all_text,
    records,
    usual_width,
)
from panelreg.data.files.regular import is_empty, read_regular
from panelreg.data.files.sources import Source, scratch_file
from panelreg.data.files.totals import may_be_total, without_totals
from panelreg.errors import PanelregError

_NOT_A_TABLE = re.compile(
    r'\s*(<[!?]|<html|<table|\[?\s*\{\s*"|%PDF|version https://git-lfs)', re.I
)
_BATCH_ROWS = 50_000


class TextFile:
    """A delimited text file, of which only the first lines are read until `read` is called."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        if options.table is not None:
            first = TextFile(source, replace(options, table=None))
            with first._records() as rows:
                number = header_row_of(options.table, first.layout, rows, source.name)
            options = replace(options, header_row=number)
        self.source, self.options = source, options
        self.decoder = Decoder(source, options.encoding)
        n_rows = SAMPLE_ROWS + (options.header_row or 0)
        with self.decoder.open() as text:
            lines = list(itertools.islice(text, n_rows))
        first_lines = lines
        if _NOT_A_TABLE.match("".join(lines[:3])):
            raise unknown_format(source)
        declared = re.fullmatch(r'"?sep=([\t -~])"?[,;\s]*', lines[0] if lines else "", re.I)
        lines = lines[options.header_row - 1 :] if options.header_row else lines
        self.sep = options.sep or (declared[1] if declared else find_separator(lines))
        self.first_line = options.header_row or (2 if declared else 1)
        if self.sep == "," and self.first_line == 1 and not options.header_row:
            self.first_line += lines_of_prose(lines)
        self.bare_na_is_missing = quotes_all_text(lines, self.sep)
        with self._records() as rows:
            first_rows = list(itertools.islice(rows, n_rows))
        self.layout: Layout = self._with_row_names(
            find_layout(first_rows, options.header_row, source.name)
        )
        self.aside = SetAside()
        sample = list(data_rows(self.layout.sample, self.layout, self.aside))
        above = enumerate(first_lines[: self.layout.header.number - 1], 1)
        prose = [Row(n, [words]) for n, line in above if (words := line.strip(f'{self.sep}" \n'))]
        self.layout = replace(self.layout, sample=sample, above=prose)
        self.names = self.layout.names
        if source.named_format not in (None, "text") and (len(self.names) < 2 or self.sep == " "):
            raise unknown_format(source)
        if not any(self.names):
            raise PanelregError(f"{source.name} holds no table. Export or download it again.")
        if not "".join(self.names).isascii():
            self.decoder.report_guess()
        # A separator may end every row of data without ending the header, or the reverse.
        n_named = max(place for place, name in enumerate(self.names, 1) if name)
        self.width = usual_width(row.cells for row in self.layout.sample)[0]
        if self.width < n_named or any(map(any, self._sampled_columns()[len(self.names) :])):
            self.width = len(self.names)

    def _sampled_columns(self) -> list[list[str]]:
        return [self.layout.column(place) for place in range(max(self.width, len(self.names)))]

    def _with_row_names(self, layout: Layout) -> Layout:
        """R's write.table gives its column of row names no cell in the header."""
        number, names = layout.header
        is_longer = all(len(cells) == len(names) + 1 and cells[-1] for _, cells in layout.sample)
        if self.bare_na_is_missing and is_longer:
            return replace(layout, header=Row(number, ["", *names]))
        return layout

    @contextmanager
    def _records(self) -> Iterator[Iterator[Row]]:
        with self.decoder.open() as text:
            lines = (line if n >= self.first_line else "\n" for n, line in enumerate(text, 1))
            if self.bare_na_is_missing:
                edge = re.escape(self.sep)
                bare_na = re.compile(rf'("[^"]*")|(?<![^{edge}])NA(?![^{edge}\n])')
                lines = (bare_na.sub(lambda m: m[1] or "#N/A", line) for line in lines)
            yield records(lines, self.sep, self.source.name)

    def read(self, wanted: dict[str, int]) -> pd.DataFrame:
        """Return the columns at the `wanted` places, under their names."""
        places, aside = list(wanted.values()), SetAside()
        mark = shown_decimal_mark(self._sampled_columns())

        def typed(cells: list[pa.ChunkedArray], numbers: list[int]) -> pd.DataFrame:
            self.decoder.report_guess()
            options = with_stated_codes(self.options, self.layout, aside, self.source.name)
            setting = Setting(options, mark, self.sep == ";", partial(self._place, numbers))
            table = typed_table(dict(zip(wanted, cells, strict=True)), setting)
            report(aside, self.layout, self.options, self.source.name)
            return table

        if self.aside == aside and (cells := self._regular(places)):
            with suppress(PanelregError):  # words among numbers may begin another table
                return typed(cells, [])
        return typed(*self._irregular(places, aside, self.options.decimal or mark or "."))

    def _place(self, numbers: list[int], row: int) -> str:
        """`numbers` are the rows' lines, where they are known."""
        return f"row {row + 1} (line {numbers[row]} of {self.source.name})" if numbers else ""

    @contextmanager
    def _as_utf8(self) -> Iterator[Path]:
        if self.decoder.is_utf8 and not self.decoder.guess:
            with self.source.on_disk() as path:
                yield path
            return
        with scratch_file() as path:
            with self.decoder.open() as text, path.open("w", encoding="utf-8") as copy:
                shutil.copyfileobj(text, copy)
            yield path

    def _regular(self, places: list[int]) -> list[pa.ChunkedArray] | None:
        """Read with Arrow, or return None unless each line is one full row of data."""
        if self.sep == " " or not self.layout.sample:
            return None
        skipped = self.layout.sample[0].number - 1
        # The outer columns show whether a row that is empty in the wanted ones may be wholly so.
        last = max(place for place, name in enumerate(self.names) if name)
        unnamed = range(len(self.names), self.width)
        keys = sorted({0, *places, last, *unnamed})
        with self._as_utf8() as path:
            table = read_regular(path, self.sep, skipped, self.width, keys, self.bare_na_is_missing)
        if table is None or not all(is_empty(table[str(place)]).all() for place in unnamed):
            return None
        return [table[str(place)] for place in places]

    def _irregular(
        self, places: list[int], aside: SetAside, mark: str
    ) -> tuple[list[pa.ChunkedArray], list[int]]:
        """Read row by row, leaving out all but data, and naming any ragged line.

        Returns the columns, and each row's line.
        """
        with self._records() as rows:
            columns, numbers, last = self._collected(data_rows(rows, self.layout, aside), places)
        if last and may_be_total(last.cells):
            with self._records() as rows:
                body = list(data_rows(rows, self.layout, SetAside()))
            columns, numbers, _ = self._collected(
                without_totals(body, mark, self.source.name), places
            )
        return columns, numbers

    def _collected(
        self, rows: Iterable[Row], places: list[int]
    ) -> tuple[list[pa.ChunkedArray], list[int], Row | None]:
        """Return the columns at `places`, each row's line, and the last row."""
        chunks: list[list[pa.Array]] = [[] for _ in places]
        numbers: list[int] = []
        last = None

        def picked(row: Row) -> tuple[str, ...]:
            nonlocal last
            numbers.append((last := row).number)
            cells = self._checked(row)
            return tuple([cells[place] for place in places])

        chosen = map(picked, rows)
        while batch := list(itertools.islice(chosen, _BATCH_ROWS)):
            for chunk, column in zip(chunks, zip(*batch, strict=True), strict=True):
                chunk.append(pa.array(column, pa.string()))
        return [pa.chunked_array(chunk, pa.string()) for chunk in chunks], numbers, last

    def _checked(self, row: Row) -> list[str]:
        cells, n_names = row.cells, len(self.names)
        if len(cells) == n_names:
            return cells
        if len(cells) == self.width and not "".join(cells[n_names:]).strip():
            return cells
        raise PanelregError(
            f"Line {row.number} of {self.source.name} has {len(cells)} "
            f"field{'s' * (len(cells) > 1)} where the header, in line {self.layout.header.number}, "
            f"has {n_names}. Complete the line, or quote any value that holds {self.sep!r}. If the "
            f"file was misjudged, correct {option('sep', self.sep.replace(chr(9), 'tab'))} or "
            f"{option('header_row', self.layout.header.number)}."
        )
