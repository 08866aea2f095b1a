"""Plain text for results that print themselves."""

import textwrap
from collections.abc import Iterable, Sequence


def text_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Lay out cells as they are: the first column to the left, the others to the right."""
    from tabulate import tabulate

    alignment = ["left", *["right"] * (len(header) - 1)]
    return tabulate(rows, header, disable_numparse=True, colalign=alignment)


def wrapped(notes: Iterable[str]) -> list[str]:
    return [textwrap.fill(note, 100, subsequent_indent="  ") for note in notes]


class Printed:
    """A result whose `repr` is its page of text."""

    __slots__ = ()

    def summary(self) -> None:
        """Print the results; `str(...)` is the same text."""
        print(self)
