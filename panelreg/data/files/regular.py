"""The fast way through delimited text, for files in which each line is one full row."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from panelreg.data.files.totals import may_be_total
from panelreg.support.arrays import Mask


def read_regular(
    path: Path, sep: str, skipped: int, width: int, places: list[int], bare_na_is_missing: bool
) -> pa.Table | None:
    """Return the text of the columns at `places`, named by them, from below `skipped` lines.

    None means that the file needs a closer look: Arrow would refuse it, or might misread it.
    """
    if may_be_total(_last_line(path).split(sep)):
        return None
    keys = list(map(str, places))
    try:
        with pa.OSFile(str(path)) as file:
            table = pyarrow.csv.read_csv(
                file,
                pyarrow.csv.ReadOptions(
                    skip_rows=skipped, column_names=list(map(str, range(width)))
                ),
                pyarrow.csv.ParseOptions(delimiter=sep),
                pyarrow.csv.ConvertOptions(
                    include_columns=keys,
                    column_types=dict.fromkeys(keys, pa.string()),
                    null_values=["NA"],
                    strings_can_be_null=bare_na_is_missing,
                    quoted_strings_can_be_null=False,
                ),
            )
    except pa.ArrowInvalid:
        return None
    if not _quotes_are_plain(path, sep, skipped + len(table)):
        return None
    if (is_blank := _empty_rows(table.columns)).any():
        if is_blank.sum() != _count_blank_rows(path, sep, skipped, width):
            return None
        table = table.filter(~is_blank)
    may_end_in_note = len(keys) > 1 and _empty_rows(table[-1:].columns[1:]).any()
    return None if may_end_in_note else table


def _last_line(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - (1 << 16), 0))
        lines = file.read().decode(errors="replace").replace('"', "").splitlines()
    return next((line for line in reversed(lines) if re.search(r"\w", line)), "")


def is_empty(cells: pa.ChunkedArray) -> Mask:
    """Return which cells hold nothing but spaces."""
    return pc.or_(pc.equal(cells, ""), pc.utf8_is_space(cells)).fill_null(False).to_numpy()


def _empty_rows(columns: list[pa.ChunkedArray]) -> Mask:
    empty = np.array(is_empty(columns[0]))
    for column in columns[1:]:
        if empty.any():
            empty &= is_empty(column)
    return empty


def _count_blank_rows(path: Path, sep: str, skipped: int, width: int) -> int:
    """Count the lines of bare separators, with which spreadsheets write an empty row."""
    blank_row = re.compile(b"\n" + re.escape(sep.encode() * (width - 1)) + rb"(?=[\r\n])")
    return sum(len(blank_row.findall(b"\n" + block + b"\n")) for block in _blocks(path, skipped))


def _quotes_are_plain(path: Path, sep: str, n_rows: int) -> bool:
    """Tell whether every quote closes on its line, and none follows a space after a separator."""
    if not any(b'"' in block for block in _blocks(path)):
        return True
    n_quotes = n_lines = 0
    for block in _blocks(path):
        if b' "' in block and re.search(re.escape(sep.encode()) + b' +"', block):
            return False
        n_quotes += block.count(b'"')
        n_lines += block.count(b"\n")
    n_lines += 1 - block.count(b"\n", len(block.rstrip(b"\r\n")))
    return n_quotes % 2 == 0 and n_lines == n_rows


def _blocks(path: Path, skipped: int = 0) -> Iterator[bytes]:
    """Yield the file in large pieces of whole lines."""
    with path.open("rb") as file:
        for _ in range(skipped):
            file.readline()
        while block := file.read(1 << 20):
            yield block + file.readline()
