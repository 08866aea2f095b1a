"""import delimited, insheet and import excel, with Stata's rules for names and types.

`pr.read` looks for the table in a file and tidies it. Stata takes every cell as it stands, and a
script's next lines count on that.
"""

import csv
import datetime
import io
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.files.decoding import Decoder
from panelreg.data.files.excel import sheet_of
from panelreg.data.files.reading import opened_source
from panelreg.data.files.sources import file_format
from panelreg.errors import PanelregError
from panelreg.stata.formats import formatted
from panelreg.stata.syntax.options import Options
from panelreg.stata.syntax.scanning import number_list, spelled_out, unquoted, whole_number
from panelreg.stata.table import storage
from panelreg.stata.table.dataset import RESERVED, Dataset, Variable
from panelreg.stata.table.storage import Values
from panelreg.stata.table.text_functions import all_numerals, real

_SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "space": " "}
_EPOCH = datetime.datetime(1960, 1, 1)


def stata_names(headings: Sequence[str], fallbacks: Sequence[str], case: str) -> list[str]:
    """Leave out what a name cannot hold. One that is then empty, or taken, falls back."""
    names: dict[str, None] = {}
    for heading, fallback in zip(headings, fallbacks, strict=True):
        name = re.sub(r"\W", "", heading).lstrip("0123456789")[:32]
        name = name if case == "preserve" else getattr(name, case)()
        name = name if name and name not in names and name not in RESERVED else fallback
        while name in names:
            name += "_"
        names[name] = None
    return list(names)


def _case(options: Options, default: str) -> str:
    case = spelled_out(options.text("case") or default, ("PREserve", "Lower", "Upper"))
    if case is None:
        raise PanelregError("case() takes preserve, lower or upper.")
    return "preserve" if options.flag("case") else case


def _span(text: str, option: str) -> slice:
    first, _, last = (end.strip().strip("fl") for end in text.partition(":"))
    return slice(
        whole_number(first or "1", option, 1) - 1, whole_number(last, option, 1) if last else None
    )


@dataclass(frozen=True)
class Delimited:
    """The options of import delimited or insheet."""

    separator: str
    header: int | None  # its row, from 1; 0 for none; None where the file must tell
    case: str
    rows: slice
    columns: slice
    kind: str  # of fractions
    as_text: str
    as_numbers: str
    marks: tuple[str, str]  # between thousands, and before decimals
    encoding: str | None
    suffixes = (".csv", ".raw", ".txt")

    @classmethod
    def of(cls, options: Options, default_type: str) -> "Delimited":
        separator = unquoted(options.text("DELIMiters", "DELIMiter") or options.choice("Tab Comma"))
        header = (
            options.text("VARNames")
            or {"names": "1", "nonames": "0", "": ""}[options.choice("Names NONames")]
        )
        kind = options.choice("ASFLoat ASDOUBle Double NODouble", default_type)
        marks = (
            unquoted(options.text(name) or "") for name in ("GROUPSEParator", "DECIMALSEParator")
        )
        encoding = unquoted(options.text("ENCoding") or "") or None
        options.ignore("clear BINDQuotes STRIPQuotes MAXQUOTEDrows favorstrfixed")
        return cls(
            _SEPARATORS.get(separator, separator),
            0
            if header.startswith("non")
            else whole_number(header, "varnames()")
            if header
            else None,
            _case(options, "lower"),
            _span(options.text("ROWRange") or "", "rowrange()"),
            _span(options.text("COLRange") or "", "colrange()"),
            "double" if kind in ("asdouble", "double") else "float",
            options.text("STRINGCols") or "",
            options.text("NUMERICCols") or "",
            (next(marks), next(marks)),
            encoding,
        )

    def names(self, headings: Sequence[str]) -> list[str]:
        first = (self.columns.start or 0) + 1
        return stata_names(headings, [f"v{first + n}" for n in range(len(headings))], self.case)

    def read(self, path: Path, mentioned: Collection[str]) -> Dataset:
        cells = self._cells(path)
        header = self.header
        if header is None:
            header = self.rows.start + 1 if _has_names(cells[self.rows], mentioned) else 0
        if header > len(cells):
            raise PanelregError(f"{path.name} has no row {header} to take the names from.")
        body = cells[max(self.rows.start, header) : self.rows.stop]
        headings = cells[header - 1] if header else [""] * cells.shape[1]
        variables = {}
        for place, name in enumerate(self.names(headings)):
            variable = self._typed(body[:, place], self.columns.start + place + 1)
            variables[name] = replace(variable, title=headings[place] * (headings[place] != name))
        return Dataset.of(variables, len(body))

    def _cells(self, path: Path) -> Values:
        if len(self.separator) > 1:
            raise PanelregError(
                f"The delimiter {self.separator!r} is not supported. Give one character."
            )
        with opened_source(path) as source:
            if file_format(source) != "text":
                raise PanelregError(
                    f"{path.name} is not a text file. Open it with use or import excel."
                )
            with Decoder(source, self.encoding).open() as stream:
                text = stream.read()
            separator = self.separator or max(
                ",\t;", key=text.lstrip("\r\n").partition("\n")[0].count
            )
            try:
                table = pd.read_csv(
                    io.StringIO(text), sep=separator, header=None, dtype=object, na_filter=False
                )
            except pd.errors.ParserError:  # a later row is longer than the first
                table = pd.DataFrame(
                    filter(
                        None,
                        csv.reader(
                            io.StringIO(text, newline=None), delimiter=separator, strict=True
                        ),
                    ),
                    dtype=object,
                )
        storage.require_room(len(table), table.shape[1], "import")
        return table.where(table.notna(), "").to_numpy(object)[:, self.columns]

    def _typed(self, texts: Values, number: int) -> Variable:
        def lists(text: str) -> bool:
            return text == "_all" or number in number_list(text)

        plain = texts
        for mark, meant in zip(self.marks, ("", "."), strict=True):
            plain = (
                np.array([text.replace(mark, meant) for text in plain], object) if mark else plain
            )
        numbers = real(plain)
        if lists(self.as_text) or not (lists(self.as_numbers) or all_numerals(plain, numbers)):
            return Variable(values=texts, kind="str")
        kind = storage.narrowest(numbers, self.kind)
        return Variable(values=storage.stored(numbers, kind), kind=kind)


def _has_names(cells: Values, mentioned: Collection[str]) -> bool:
    """A word above numbers is a name. Where all is text, the script's own names decide."""
    if len(cells) < 2:
        return False
    for column in cells[:50].T:
        is_numeric = all_numerals(column[1:], real(column[1:]))
        if is_numeric and not all_numerals(column[:1], real(column[:1])):
            return True
    return "v1" not in mentioned and not all_numerals(cells[0], real(cells[0]))


def _letters(place: int) -> str:
    return _letters(place // 26 - 1) + chr(65 + place % 26) if place >= 0 else ""


@dataclass(frozen=True)
class Sheet:
    """The options of import excel."""

    name: str | None
    area: str
    has_names: bool
    is_text: bool
    case: str
    suffixes = (".xls", ".xlsx")

    @classmethod
    def of(cls, options: Options, default_type: str) -> "Sheet":
        options.ignore("clear locale")
        area = unquoted(options.text("CELLRAnge") or "").upper()
        name = unquoted(options.text("SHeet") or "") or None
        return cls(
            name,
            area,
            options.flag("FIRSTrow"),
            options.flag("ALLstring"),
            _case(options, "preserve"),
        )

    def names(self, headings: Sequence[str], first: int = 0) -> list[str]:
        return stata_names(headings, [_letters(first + n) for n in range(len(headings))], self.case)

    def read(self, path: Path, mentioned: Collection[str]) -> Dataset:
        corners = re.fullmatch(r"(?:([A-Z]{1,3})(\d+))?(?::([A-Z]{1,3})(\d+))?", self.area)
        if corners is None:
            raise PanelregError(f"Cannot read cellrange({self.area}). Write one like A2:F100.")
        with opened_source(path) as source:
            if file_format(source) != "excel":
                raise PanelregError(
                    f"{path.name} is not a workbook. Open it with use or import delimited."
                )
            sheet = sheet_of(source, self.name)
            cells = np.array(sheet.to_python(skip_empty_area=False) or [[]], object)
        top, left = sheet.start or (0, 0)
        if corners[1]:
            top, left = int(corners[2]) - 1, _place(corners[1])
        cells = cells[top : int(corners[4] or len(cells)), left : _place(corners[3] or "XFD") + 1]
        if not cells.size:
            raise PanelregError(
                f"That part of {path.name} is empty. Check sheet() and cellrange()."
            )
        headings = [_as_text(cell) * self.has_names for cell in cells[0]]
        body = cells[int(self.has_names) :]
        pairs = zip(self.names(headings, left), headings, body.T, strict=True)
        return Dataset.of(
            {name: replace(self._typed(column), title=title) for name, title, column in pairs},
            len(body),
        )

    def _typed(self, cells: Values) -> Variable:
        kinds = {type(cell) for cell in cells if cell != ""}
        if self.is_text or str in kinds:
            return Variable(values=np.array([_as_text(cell) for cell in cells], object), kind="str")
        has_times = datetime.datetime in kinds
        numbers = np.array([_as_number(cell, has_times) for cell in cells], float)
        shown_as = "%tc" if has_times else "%td" * (datetime.date in kinds)
        return Variable(
            values=numbers, kind=storage.narrowest(numbers, "double"), shown_as=shown_as
        )


def _place(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime.date):
        return f"{cell.month}/{cell.day}/{cell.year}"
    return formatted(float(cell), "%18.0g") if isinstance(cell, int | float) else str(cell)


def _as_number(cell: Any, in_milliseconds: bool) -> float:
    if isinstance(cell, datetime.date):
        since = pd.Timestamp(cell).to_pydatetime() - _EPOCH
        return since.total_seconds() * 1000 if in_milliseconds else since.days
    return float(cell) if isinstance(cell, int | float) else np.nan
