"""A result that is no table of coefficients, with the places where Stata prints its figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from panelreg.report.exhibits.frames import NumberTable, frame_grid
from panelreg.stata.formats import general

Row = tuple[str, Mapping[str, float]]  # a name, and its figures from left to right


@dataclass(frozen=True)
class Section:
    """One block of output. `anchor` and `patterns` are written as in `logs/statistics.py`."""

    anchor: str
    rows: Sequence[Row] = ()  # the lines with a bar, in order
    patterns: Sequence[str] = ()
    values: Mapping[str, float] = field(default_factory=dict)  # for the patterns' names
    is_named: bool = False  # rows are found by their names, not by their order


@dataclass(frozen=True)
class Readout:
    result: object  # what the user gets
    sections: Sequence[Section]
    is_description: bool = False  # of the data, so that it is not a script's result


def listing_of(numbers: pd.DataFrame) -> NumberTable:
    """Return a table with as many digits as Stata shows."""
    return NumberTable(frame_grid(numbers.map(general)), numbers)
