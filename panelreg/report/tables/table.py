"""A finished table, and the formats that it can take."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from panelreg.errors import PanelregError, listing
from panelreg.report.formats import latex, markup, office, text, word
from panelreg.report.grid import Grid
from panelreg.support.habits import TABLE, lacking
from panelreg.support.writing import write_whole

_WRITERS: dict[str, Callable[[Grid], str | bytes]] = {
    ".tex": latex.fragment,
    ".md": markup.markdown,
    ".html": markup.html_page,
    ".csv": office.csv_file,
    ".xlsx": office.workbook,
    ".docx": word.word_document,
    ".txt": lambda grid: text.plain_text(grid) + "\n",
}


def table_suffix(path: str | os.PathLike[str]) -> str:
    """Return the suffix of `path`, if it is that of a table's format."""
    if not isinstance(path, str | os.PathLike):
        raise PanelregError(f"Give the table's file as a path, such as 'table.tex', not {path!r}.")
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise PanelregError(
            f"Cannot tell a table's format from the name {os.fspath(path)!r}. "
            f"End it with one of: {listing(_WRITERS)}."
        )
    return suffix


def checked_label(label: object) -> str:
    if label is not None and not (isinstance(label, str) and re.fullmatch(r"[\w :.,+/-]*", label)):
        raise PanelregError(
            f"label is the table's key for LaTeX's \\ref, such as 'tab:main', not {label!r}. Use "
            "letters, digits and : . , + / - _ only. The coefficients' names go in labels=."
        )
    return label or ""


class Table:
    """A table from `etable`. It prints as text, and a notebook shows it as HTML.

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ x1 + x2 | firm + year", pr.example_data())
    >>> pr.etable(fit).save("main.html")
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def __repr__(self) -> str:
        return text.plain_text(self._grid)

    if not TYPE_CHECKING:  # a type checker would take any name for a member

        def __getattr__(self, name: str) -> Any:
            raise AttributeError(lacking("A table", name, TABLE, dir(type(self))))

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_latex(self, *, document: bool = False, tabular: bool = False) -> str:
        """Return a fragment that needs booktabs and threeparttable.

        `document` gives one that compiles by itself, and `tabular` the rows alone.
        """
        if document and tabular:
            raise PanelregError("A table is either a whole document or a bare tabular. Choose one.")
        return (latex.document if document else latex.tabular if tabular else latex.fragment)(
            self._grid
        )

    def to_markdown(self) -> str:
        """Return the table as Markdown."""
        return markup.markdown(self._grid)

    def to_html(self) -> str:
        """Return the table as HTML, to go into a page."""
        return markup.html_table(self._grid)

    def to_frame(self) -> pd.DataFrame:
        """Return the cells as printed, indexed by the rows' labels, without caption and notes."""
        rows = list(self._grid.flat_rows())
        corner, *names = map(str, self._grid.names)
        labels = pd.Index([row[0] for row in rows], name=corner or None)
        return pd.DataFrame([row[1:] for row in rows], index=labels, columns=names)

    def save(
        self, path: str | os.PathLike[str], *, document: bool = False, tabular: bool = False
    ) -> None:
        """Write `path` as its suffix says: .tex, .md, .html, .csv, .xlsx, .docx or .txt.

        `document` and `tabular` choose the kind of .tex file, as in `to_latex`.
        """
        if (suffix := table_suffix(path)) == ".tex":
            write_whole(path, self.to_latex(document=document, tabular=tabular))
        else:
            write_whole(path, _WRITERS[suffix](self._grid))
