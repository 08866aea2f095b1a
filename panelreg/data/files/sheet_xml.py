"""What an .xlsx file says of a sheet that its cells' values do not show."""

import html
import posixpath
import re
import zipfile
from pathlib import Path

_RANGE = re.compile(rb'<(?:\w+:)?dimension ref="([A-Z]+)(\d+):([A-Z]+)(\d+)"')
_FORMULA = re.compile(rb"<c\b([^>]*)><f\b[^>]*?(?:/>|>[^<]*</f>)(?:<v ?/>|<v>([^<]*)</v>)?")


class SheetParts:
    """The XML of a workbook's sheets. Any other kind of workbook has none."""

    def __init__(self, path: Path) -> None:
        self._path, self._parts, self._is_uncomputed = path, dict[str, str](), False
        if not zipfile.is_zipfile(path):
            return
        with zipfile.ZipFile(path) as archive:
            if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
                return
            book = archive.read("xl/workbook.xml").decode(errors="replace")
            links = archive.read("xl/_rels/workbook.xml.rels").decode(errors="replace")
        targets = {each.get("Id"): each.get("Target", "") for each in _tags(links, "Relationship")}
        for sheet in _tags(book, "sheet"):
            target = posixpath.join("/xl", targets.get(sheet.get("id"), ""))
            self._parts[sheet.get("name", "")] = posixpath.normpath(target).lstrip("/")
        self._is_uncomputed = any(each.get("fullCalcOnLoad") for each in _tags(book, "calcPr"))

    def _read(self, sheet: str, size: int = -1) -> bytes:
        if sheet not in self._parts:
            return b""
        with zipfile.ZipFile(self._path) as archive, archive.open(self._parts[sheet]) as part:
            return part.read(size)

    def n_cells(self, sheet: str) -> int:
        """Return the size of the rectangle around a sheet's cells; 0 if it is not stated."""
        if not (found := _RANGE.search(self._read(sheet, 4096))):
            return 0
        return (_column(found[3]) - _column(found[1]) + 1) * (int(found[4]) - int(found[2]) + 1)

    def uncomputed(self, sheet: str) -> list[tuple[int, int]]:
        """Return the row, from 1, and the column, from 0, of each formula that has no value.

        A program that writes formulas stores none, or 0 for all and a request to compute them.
        """
        formulas = _FORMULA.findall(self._read(sheet))
        are_zeros = self._is_uncomputed and all(value in (b"", b"0") for _, value in formulas)
        cells = (
            re.search(rb'\br="([A-Z]+)(\d+)"', about)
            for about, value in formulas
            if are_zeros or not (value or b't="str"' in about)
        )
        return [(int(cell[2]), _column(cell[1])) for cell in cells if cell]


def _tags(xml: str, name: str) -> list[dict[str, str]]:
    return [
        {key: html.unescape(value) for key, value in re.findall(r'(\w+)="([^"]*)"', inside)}
        for inside in re.findall(rf"<(?:\w+:)?{name}\s([^>]*)>", xml)
    ]


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1
