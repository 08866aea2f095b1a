"""What a function of an expression takes and gives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from panelreg.stata.table.storage import Values


class Function(NamedTuple):
    """`takes` has a letter for each argument: n is a number, s is text, and a is either."""

    compute: Callable[..., Values]
    takes: str
    least: int = 0  # how many arguments are needed, where the last ones are optional
    repeats: bool = False  # the last argument may come any number of times


def by_row(function: Callable[..., object], takes: str, gives: type, least: int = 0) -> Function:
    """Apply a function of single values to each distinct row. `gives` is str or float."""

    def compute(*arguments: Values) -> Values:
        rows = list(zip(*(each.tolist() for each in arguments), strict=True))
        results = {row: function(*row) for row in set(rows)}
        return np.array([results[row] for row in rows], dtype=object if gives is str else float)

    return Function(compute, takes, least)
