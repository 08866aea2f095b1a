"""The panels of a table, and the rows above its estimates."""

import itertools
import numbers
import re
import string
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from panelreg.errors import PanelregError
from panelreg.report.formats.latex_text import joined
from panelreg.report.grid import Cell, Row, row_of
from panelreg.report.models import Entry, gather, is_collection, listed, one_each

Typed = Callable[[Any], str]  # turns what the user typed into a cell's text


@dataclass(frozen=True)
class Panel:
    entries: list[Entry]
    first: int = 0  # the position of its first fit among all
    letter: str = ""
    title: str = ""

    @property
    def positions(self) -> range:
        return range(self.first, self.first + len(self.entries))


def read_panels(fits: Any, panels: Any, typed: Typed) -> list[Panel]:
    if not isinstance(panels, bool):
        raise PanelregError(
            "panels is True or False. Name the panels in the first argument, as in "
            "etable({'Large firms': fits_a, 'Small firms': fits_b}, panels=True)."
        )
    if not panels:
        return [Panel(gather(fits, "etable"))]
    named = list(fits.items()) if isinstance(fits, Mapping) else [("", x) for x in listed(fits)]
    if not 0 < len(named) <= len(string.ascii_uppercase):
        raise PanelregError(f"A table takes 1 to 26 panels, A to Z, not {len(named)}.")
    found: list[Panel] = []
    for letter, (name, members) in zip(string.ascii_uppercase, named, strict=False):
        title = typed(name)
        if not re.match(r"Panel \w\b", title):
            title = joined(f"Panel {letter}", ": " if title else "", title)
        first = found[-1].positions.stop if found else 0
        found.append(Panel(gather(members, "etable"), first, letter, title))
    return found


def padded(row: Sequence[str | Cell], n_columns: int) -> Row:
    return row_of([*row, *[""] * (n_columns + 1 - len(row))])


def merged(texts: Sequence[str]) -> Row:
    """Return a header row in which equal neighbours are one cell."""
    runs = itertools.groupby(texts)
    return (Cell(), *(Cell(text, span=len(list(run))) for text, run in runs))


def header_rows(headers: Any, n_columns: int, typed: Typed) -> list[Row]:
    """Read {"A": 2, "B": 1}, or ["A", "A", "B"], or a list of such rows."""
    if headers is None:
        return []
    if isinstance(headers, str):
        return [merged([typed(headers)] * n_columns)]
    items = list(headers.items()) if isinstance(headers, Mapping) else listed(headers)
    if isinstance(headers, Mapping) or (items and all(map(_is_span, items))):
        if not all(map(_is_span, items)) or sum(span for _, span in items) != n_columns:
            raise PanelregError(
                f"The spans in headers must be whole numbers that add up to the {n_columns} "
                f"columns, as in {{'All firms': 2, '': 1}} for three; not {headers!r}."
            )
        return [(Cell(), *(Cell(typed(text), span=int(span)) for text, span in items))]
    if all(isinstance(item, Mapping) or is_collection(item) for item in items):
        return [row for item in items for row in header_rows(item, n_columns, typed)]
    return [merged([typed(text) for text in one_each(items, n_columns, "headers", "column")])]


def _is_span(item: Any) -> bool:
    is_pair = isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[0], str | None)
    return is_pair and isinstance(item[1], numbers.Integral) and int(item[1]) > 0


def flat_names(numbers: Row, titles: Row | None) -> Row:
    """Name each column once, for formats with one header row: by its title where that serves."""
    if titles is None:
        return numbers
    texts = [cell.text for cell in titles[1:]]
    if all(texts) and len(set(texts)) == len(texts):
        return titles
    return row_of(f"{a} {b}".strip() for a, b in zip(numbers, titles, strict=True))
