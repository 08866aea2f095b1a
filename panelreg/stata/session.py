"""What Stata remembers between commands."""

import copy
import fnmatch
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from panelreg.errors import PanelregError, suggestion
from panelreg.formula.model import identifier_name
from panelreg.request.arguments import read_panel
from panelreg.stata.models.estimation import Estimation, Hints
from panelreg.stata.syntax.macros import Macros
from panelreg.stata.table.dataset import Dataset, Panel
from panelreg.stata.table.evaluation import Scope
from panelreg.stata.table.storage import Values

_SHIFTS = re.compile(r"(?i)\b(?:[lfs](\d{1,6})|[lfsd][lfsd\d]*|[lfsd]\([^()]*\))\.[a-z_(]")


@dataclass
class Session:
    """`given` is the user's table, which stands in for the file that a script opens."""

    given: Dataset | None
    folder: Path = field(default_factory=Path)
    is_rerun: bool = False  # of a log: nothing is written, and the table may be a later version
    table: Dataset | None = None
    given_as: str = ""  # the file that `given` stands in for
    saved: dict[str, Dataset] = field(default_factory=dict)
    preserved: Dataset | None = None
    default_type: str = "float"
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)
    level: float = 95.0
    serial_numbers: Iterator[int] = field(default_factory=itertools.count)
    macros: Macros = field(default_factory=Macros)
    scalars: dict[str, float | str] = field(default_factory=dict)
    returned: dict[str, float] = field(default_factory=dict)  # Stata's r()
    current: Estimation | None = None
    stored: dict[str, Estimation] = field(default_factory=dict)
    listed: list[str] = field(default_factory=list)  # what eststo stored, for esttab
    latest: dict[str, Estimation] = field(default_factory=dict)  # the last xtreg of each kind
    hypotheses: list = field(default_factory=list)  # of the last test, for `accumulate`
    hints: Hints = field(default_factory=Hints)

    def __post_init__(self) -> None:
        self.reset_table()

    def copy(self) -> "Session":
        """Return a session that goes its own way from here."""
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, dict | list | Dataset | Macros):
                setattr(
                    twin, name, copy.deepcopy(value) if isinstance(value, Macros) else value.copy()
                )
        return twin

    def reset_table(self) -> None:
        self.table = self.given.copy() if self.given is not None else None

    @property
    def dataset(self) -> Dataset:
        if self.table is None:
            raise PanelregError("There are no data. Pass a table, or open a file with 'use'.")
        return self.table

    def scope(self, by: Sequence[str] = ()) -> Scope:
        dataset = Dataset.empty() if self.table is None else self.table
        return Scope(dataset, self._stored_value, self.scalars, tuple(by))

    def expand(self, text: str) -> str:
        """Put each macro's text in its place."""
        return self.macros.expand(text, self.text_of)

    def text_of(self, expression: str) -> str:
        """Return an expression's value as a macro holds it."""
        value = self.scope().scalar(expression)
        if isinstance(value, str):
            return value
        return "." if math.isnan(value) else re.sub(r"^(-?)0\.", r"\1.", f"{value + 0.0:.16g}")

    def estimate(self, name: str = ".") -> Estimation:
        """Return stored results; "." is the last estimation."""
        if name == ".":
            if self.current is None:
                raise PanelregError("There are no estimates yet. Run an estimation first.")
            return self.current
        if name not in (known := self.latest | self.stored):
            raise PanelregError(
                f"No estimates are stored as {name!r}. {suggestion(name, known)} Store them with "
                "'estimates store'."
            )
        return known[name]

    def matching(self, text: str) -> list[str]:
        """Return the names of estimates that a list with wildcards gives."""
        names = []
        for word in text.replace("_all", "*").split():
            names += fnmatch.filter(self.stored, word) if re.search(r"[*?]", word) else [word]
        return names

    def _stored_value(self, reference: str) -> float | Values:
        name = reference[2:-1]
        if reference == "e(sample)":
            return self.estimate().in_sample(self.dataset).astype(float)
        if reference.endswith("]"):
            kind, _, coefficient = reference[:-1].partition("[")
            return self.estimate().value_of(coefficient, is_error=kind == "_se")
        constants = {"pi": math.pi, "N": float(len(self.table or ()))}
        known = self.estimate().scalars() if reference[0] == "e" else self.returned
        known = constants if reference[0] == "c" else known
        if name not in known:
            raise PanelregError(f"{reference} is not available here. {suggestion(name, known)}")
        return known[name]


def given_table(
    data: Any, panel: Any, single_precision: bool = False, script: str = ""
) -> Dataset | None:
    """Open the user's table and declare its panel, which is written as for `feols`."""
    dataset = None if data is None else Dataset(data, single_precision)
    if panel is None:
        return dataset
    named = given_panel(panel, script)
    if dataset is None:
        raise PanelregError("panel= needs a table. Pass one, or put xtset in the script.")
    unit = named.unit and dataset.resolve(named.unit)
    dataset.declare(replace(named, unit=unit, time=dataset.resolve(named.time)))
    return dataset


def given_panel(panel: Any, script: str = "") -> Panel:
    """Read the argument `panel`, with the lags that the script takes."""
    rule = read_panel(panel)
    lags = (int(count or 1) for count in _SHIFTS.findall(script))
    rule = replace(rule, lags=math.gcd(*lags))
    return Panel(identifier_name(rule.unit or ()), rule.time, rule=rule)
