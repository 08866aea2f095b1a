"""`read` and `column_names`: one entrance to every format."""

import importlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol

import pandas as pd

from panelreg.data.files.options import FilePath, ReadOptions, checked_options
from panelreg.data.files.sources import Source, existing_file, file_format, unpacked
from panelreg.data.files.stray_words import warn_of_codes
from panelreg.errors import PanelregError

# Each format's module, its class, and which of the options about layout it understands.
_READERS = {
    "text": ("delimited", "TextFile", {"encoding", "sep", "header_row", "table"}),
    "excel": ("excel", "Workbook", {"sheet", "header_row", "table"}),
    "rds": ("rds", "RFile", {"encoding"}),
    "rdata": ("rds", "RFile", {"encoding", "table"}),
    **dict.fromkeys(("parquet", "feather"), ("columnar", "ArrowFile", set[str]())),
    **dict.fromkeys(
        ("dta", "sas7bdat", "xport", "sav", "por"), ("statistical", "StatisticalFile", {"encoding"})
    ),
}
Names = str | Iterable[str]
Codes = str | float | Iterable[str | float]


class Reader(Protocol):
    """An opened file."""

    names: list[str]

    def read(self, wanted: dict[str, int]) -> pd.DataFrame:
        """Return the columns at the `wanted` places, under their names."""


def read(
    path: FilePath,
    *,
    columns: Names | None = None,
    missing: Codes | Mapping[str, Codes] | None = None,
    text: Names | None = None,
    numeric: Names | None = None,
    dates: Names | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    table: str | int | None = None,
    member: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, Parquet, Feather, Stata, SAS, SPSS, Excel, .rds or .RData file, also zipped.

    No option is needed unless a message asks for it. Labels are in the table's
    `attrs["variable_labels"]` and `attrs["value_labels"]`; labelled numbers stay numbers.

    path       : the file
    columns    : the columns to load; all by default
    missing    : more codes for a missing value: a list for all numeric columns, or lists by column
    text       : columns to keep as text
    numeric    : columns to read as numbers, even with leading zeros or if stored as text
    dates      : columns to read as dates, such as 20240131 or 2024q1
    dayfirst   : whether 01/02/2024 is 1 February
    decimal    : the decimal mark, "." or ","; the other one separates thousands
    sep        : the character between the fields of a text file
    encoding   : the code page, such as "cp1250"
    header_row : the row that holds the column names, counted from 1
    sheet      : a sheet's name, or its number counted from 1
    table      : one of several in a text file, sheet or .RData file: its title, name or number
    member     : the file to read from a zip archive

    >>> import panelreg as pr
    >>> pr.example_data().to_csv("panel.csv", index=False)
    >>> pr.read("panel.csv", columns=["firm", "y"]).shape
    (10248, 2)
    """
    options = checked_options(
        columns=columns,
        missing=missing,
        text=text,
        numeric=numeric,
        dates=dates,
        dayfirst=dayfirst,
        decimal=decimal,
        sep=sep,
        encoding=encoding,
        header_row=header_row,
        sheet=sheet,
        table=table,
        member=member,
    )
    if options.columns == ():
        raise PanelregError("columns is empty. Name at least one, or leave it out to read all.")
    with _opened(path, options) as (source, reader):
        frame = reader.read(options.positions(reader.names, source.name))
    if not len(frame):
        raise PanelregError(f"{source.name} has no rows of data. Export the data again.")
    if None not in options.missing:
        warn_of_codes(frame, source.name)
    frame.attrs = {"variable_labels": {}, "value_labels": {}, **frame.attrs}
    return frame


def column_names(path: FilePath, **options: Any) -> list[str]:
    """Return the names of a file's columns, reading as little as its format allows."""
    with _opened(path, checked_options(**options)) as (_, reader):
        return list(dict.fromkeys(filter(None, reader.names)))


@contextmanager
def opened_source(path: FilePath, member: str | None = None) -> Iterator[Source]:
    """Yield a file's bytes, and explain whatever goes wrong while they are read."""
    file = existing_file(path)
    try:
        yield unpacked(file, member)
    except (PanelregError, MemoryError, Warning):
        raise
    except PermissionError as error:
        raise PanelregError(
            f"Cannot open {file}: permission denied. Close any program that holds it open, and "
            "check who may read it."
        ) from error
    except Exception as error:
        # The libraries share no base class for "these bytes are not what they should be".
        raise PanelregError(
            f"Cannot read {file.name}: it is damaged, cut short or protected by a password "
            f"({str(error) or type(error).__name__}). Export or download it again."
        ) from error


@contextmanager
def _opened(path: FilePath, options: ReadOptions) -> Iterator[tuple[Source, Reader]]:
    with opened_source(path, options.member) as source:
        yield source, _reader(source, options)


def _reader(source: Source, options: ReadOptions) -> Reader:
    kind = file_format(source)
    module, name, understood = _READERS[kind]
    for given in sorted({"encoding", "sep", "header_row", "sheet", "table"} - understood):
        if getattr(options, given) is not None:
            raise PanelregError(f"{source.name} is in {kind} format, so leave out {given}.")
    return getattr(importlib.import_module(f"{__package__}.{module}"), name)(source, options)
