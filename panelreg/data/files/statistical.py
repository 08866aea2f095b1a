"""Stata, SAS and SPSS files."""

import mmap
import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat

from panelreg.data.files.cells import narrowed
from panelreg.data.files.decoding import WESTERN
from panelreg.data.files.options import ReadOptions, option
from panelreg.data.files.sources import Source, file_format
from panelreg.data.files.typed import SECONDS_A_DAY, dates_from, finished_table, months_from
from panelreg.errors import PanelregError, warn
from panelreg.support.lettered import LETTERED_MISSING

_DAYS_FROM_1960 = partial(dates_from, seconds_each=SECONDS_A_DAY, epoch="1960-01-01")
# Years, half-years, weeks and business days stay Stata's own integers, whose step is 1.
_STATA_DATES = {
    r"%-?t?d": _DAYS_FROM_1960,
    r"%-?t[cC]": partial(dates_from, seconds_each=0.001, epoch="1960-01-01"),
    r"%-?tm": partial(months_from, months_each=1, epoch="1960-01"),
    r"%-?tq": partial(months_from, months_each=3, epoch="1960-01"),
}
_SAS_DATES = {
    r"(?i)(DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|YEAR|YYQC)|NLDATM|(B|E|IS)8601D[TNZ])[\d.]*$": (
        partial(dates_from, seconds_each=1, epoch="1960-01-01")
    ),
    r"(?i)(DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|MONYY|YYMON|YEAR|JULIAN"
    r"|(WEEK|WORD)DAT[EX]|NLDATE|EURDFD[DE]|(B|E|IS)8601DA)[\d.]*$": _DAYS_FROM_1960,
}
_SPSS_DATES = {
    r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*$": (
        partial(dates_from, seconds_each=1, epoch="1582-10-14")
    )
}
_DATES_OF_FORMAT: dict[str, dict[str, Any]] = {
    "dta": _STATA_DATES,
    "sas7bdat": _SAS_DATES,
    "xport": _SAS_DATES,
    "sav": _SPSS_DATES,
    "por": _SPSS_DATES,
}
_TRANSPORT_RECORD = 80


class StataLabels(dict[str, str]):
    """Variable labels, which carry each variable's type and display format along in `attrs`."""

    storage: dict[str, tuple[str, str]]


class StatisticalFile:
    """A file that ReadStat reads. Labelled values keep their numbers."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.source, self.options = source, options
        self.format = file_format(source)
        first = source.head(1)[0]
        self.version = first if self.format == "dta" and first != ord("<") else None
        # Stata's formats before 118 name no encoding, so their text is fetched byte for byte.
        is_old = self.version or source.head(64).startswith(b"<stata_dta><header><release>117")
        self.is_raw = bool(is_old and not options.encoding)
        self.encodings = [options.encoding] if options.encoding else [None, "cp1252"]
        self.encodings = ["latin1"] if self.is_raw else self.encodings
        about = self._load(metadataonly=True)[1]
        self.names: list[str] = about.column_names
        if self.format in ("dta", "sas7bdat"):
            with source.on_disk() as path:  # room for the rows is made before any is read
                if (about.number_rows or 0) > path.stat().st_size:
                    raise EOFError(f"it claims {about.number_rows:,} rows")
        if self.format == "xport":
            _check_transport(source, sum(about.variable_storage_width.values()))

    def _load(self, **arguments: Any) -> tuple[Any, Any]:
        """Read in the first of the possible encodings that serves."""
        reader = getattr(pyreadstat, f"read_{self.format}")
        with self.source.on_disk() as path:
            while True:
                if self.format != "por":
                    arguments["encoding"] = self.encodings[0]
                try:
                    return reader(str(path), disable_datetime_conversion=True, **arguments)
                except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
                    if not re.search("codec|encoding|character set", str(error)):
                        raise
                    if len(self.encodings) == 1:
                        raise PanelregError(
                            f"The text in {self.source.name} cannot be read as "
                            f"{self.encodings[0]}. Name its encoding, as with "
                            f"{option('encoding', 'latin1')}."
                        ) from error
                    del self.encodings[0]

    def read(self, wanted: dict[str, int]) -> pd.DataFrame:
        """Return the `wanted` columns."""
        is_stata = self.format == "dta"
        table, about = self._load(
            usecols=list(wanted), **{"user_missing": True} if is_stata else {}
        )
        if self.encodings == ["cp1252"] and not self.options.encoding:
            warn(
                f"{self.source.name} does not state its encoding rightly, and was read as cp1252. "
                f"If names look wrong, give another, as with {option('encoding', 'cp1250')}."
            )
        columns = {name: self._converted(name, table[name], about) for name in wanted}
        value_labels = {
            name: {_whole(value): self._text(text) for value, text in labels.items()}
            for name, labels in about.variable_value_labels.items()
        }
        titles = {name: self._text(text) for name, text in about.column_names_to_labels.items()}
        found = finished_table(columns, self.options, titles, value_labels)
        if is_stata:  # what `pr.stata` needs to hold each variable as Stata does
            types, formats = about.readstat_variable_types, about.original_variable_types
            labels = found.attrs["variable_labels"] = StataLabels(found.attrs["variable_labels"])
            labels.storage = {name: (types[name], formats[name]) for name in wanted}
        return found

    def _text(self, text: Any) -> Any:
        """Decode raw text as UTF-8, which later programs write, or else as Stata's cp1252."""
        is_raw = self.is_raw and isinstance(text, str)
        return text.encode("latin1").decode("utf-8", WESTERN) if is_raw else text

    def _converted(self, name: str, column: pd.Series, about: Any) -> Any:
        if about.readstat_variable_types[name] == "string":
            # These programs have no other way to store missing text.
            if self.is_raw and not "".join(column.dropna().unique()).isascii():
                column = column.map(self._text)
            return column.mask(column == "")
        if column.dtype == object:  # Stata's .a to .z come as letters
            column = column.map(lambda value: LETTERED_MISSING.get(value, value))
        values = np.array(column, np.float64)
        if self.version and self.version <= 105:
            values[values == 2.0**333] = np.nan
        if name not in self.options.numeric:
            for pattern, to_dates in _DATES_OF_FORMAT[self.format].items():
                if re.match(pattern, about.original_variable_types.get(name) or ""):
                    return to_dates(values)
        values = narrowed(values)
        is_single = about.readstat_variable_types[name] == "float" and values.dtype.kind == "f"
        return values.astype(np.float32) if is_single else values


def _check_transport(source: Source, row_bytes: int) -> None:
    """Refuse what ReadStat would misread: a transport file states no number of rows."""
    with (
        source.on_disk() as path,
        path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        start = content.find(b"HEADER RECORD*******OBS") + _TRANSPORT_RECORD
        if content.find(b"HEADER RECORD*******MEMB", start) >= 0:
            raise PanelregError(f"{source.name} holds several data sets. Export one to a file.")
        padding = content[len(content) - (len(content) - start) % row_bytes :]
        if len(content) % _TRANSPORT_RECORD or padding.strip(b" \0"):
            raise EOFError("its last row is incomplete")


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value
