"""What a `gfe(...)` directive asks for, checked against the sample."""

from dataclasses import dataclass

import numpy as np

from panelreg.data.factor import cross, level_text
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError
from panelreg.formula.directives import Directive, Signature
from panelreg.formula.model import Identifier, identifier_name
from panelreg.support.memory import require_memory
from panelreg.support.threads import thread_count

SIGNATURE = Signature(("unit", "time", "groups", "starts", "seed"), ("unit", "time"), required=3)
_MOST_STARTS = 100_000


@dataclass(frozen=True)
class Request:
    unit: Identifier
    time: Identifier
    group_counts: tuple[int, ...]  # ascending
    starts: int
    seed: int

    @property
    def unit_name(self) -> str:
        return identifier_name(self.unit)

    @property
    def time_name(self) -> str:
        return identifier_name(self.time)


def read_request(directive: Directive) -> Request:
    given = directive.options["groups"]
    counts = given if isinstance(given, tuple) else (given,)
    if not counts or any(type(count) is not int or count < 1 for count in counts):
        raise PanelregError(
            f"In {directive.text}, groups must be a whole number of at least 1, or several to "
            "choose among, such as 1:10 or c(2, 4, 8)."
        )
    starts = directive.whole("starts", 10, least=1)
    if starts > _MOST_STARTS:
        raise PanelregError(
            f"In {directive.text}, starts is over the limit of {_MOST_STARTS:,}. Each start is a "
            "long search of its own, so a few dozen are usually plenty."
        )
    unit, time = directive.columns["unit"], directive.columns["time"]
    if set(unit) == set(time):
        raise PanelregError(
            f"In {directive.text}, the unit and the time must be different columns."
        )
    return Request(unit, time, tuple(sorted(set(counts))), starts, directive.whole("seed", 0))


def check_panel(request: Request, sample: Sample, n_columns: int) -> None:
    """Refuse repeated rows, more groups than units, and a panel too large to lay out."""
    unit, time = sample.factor(request.unit), sample.factor(request.time)
    cells = cross(unit, time)
    if n_repeats := sample.n_rows - cells.n_levels:
        row = np.argmax(cells.counts[cells.codes] > 1)
        raise PanelregError(
            f"gfe needs one row for each unit and time, but there are duplicates ({n_repeats:,} "
            f"rows too many), as at {request.unit_name} = "
            f"{level_text(unit.labels[unit.codes[row]])}, {request.time_name} = "
            f"{level_text(time.labels[time.codes[row]])}. Drop or average the repeats, or use a "
            "finer unit or time."
        )
    if request.group_counts[-1] > unit.n_levels:
        raise PanelregError(
            f"Cannot form {request.group_counts[-1]:,} groups from the {unit.n_levels:,} units of "
            f"{request.unit_name!r} in the sample. Ask for fewer groups than units."
        )
    require_memory(
        8 * unit.n_levels * time.n_levels * (4 * n_columns + 5 * thread_count()),
        f"gfe lays out {unit.n_levels:,} units by {time.n_levels:,} periods, which need",
        f"Use coarser periods than {request.time_name!r}, or fewer units.",
    )
