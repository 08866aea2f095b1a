"""What Stata remembers between commands."""

import copy
import fnmatch
import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from panelreg.errors import PanelregError, suggestion
from panelreg.stata import doubts
from panelreg.stata.doubts import Doubt, Doubting, Lost
from panelreg.stata.macro_functions import macro_function
from panelreg.stata.models.estimation import Estimation, Hints, Posted
from panelreg.stata.shelf import Shelf
from panelreg.stata.syntax.macros import Macros
from panelreg.stata.syntax.script import Statement
from panelreg.stata.table.dataset import Dataset
from panelreg.stata.table.evaluation import Scope
from panelreg.stata.table.storage import Values

TEMPORARY = "__temporary"
NO_ROWS = Dataset.of({}, 0)


def number_text(value: float, digits: int = 16) -> str:
    """Return a number as a macro holds it."""
    return "." if math.isnan(value) else re.sub(r"^(-?)0\.", r"\1.", f"{value + 0.0:.{digits}g}")


@dataclass
class Session:
    """`given` is the user's table, which stands in for the file that a script opens."""

    given: Dataset | None
    folder: Path = field(default_factory=Path)
    is_rerun: bool = False  # of a log: nothing is written, and the table may be a later version
    # Files
    shelf: Shelf = field(default_factory=Shelf)
    given_path: Path | None = None
    given_as: str = ""  # the file that `given` stands in for
    working: str = ""  # the folder of the last `cd`, as its author wrote it
    opened: str = ""
    saved: dict[tuple[str, ...], Dataset] = field(default_factory=dict)
    overwritten: Mapping[str, int] = field(default_factory=dict)  # how often each is saved
    unlike: dict[str, Doubt] = field(default_factory=dict)  # files that are not as the log shows
    mentioned: frozenset[str] = frozenset()  # the script's words
    # Data
    table: Dataset | None = None
    missing: Doubt | None = None  # why there is no table
    guess: Callable[["Session"], Dataset | None] = lambda session: None
    preserved: Dataset | None = None
    default_type: str = "float"
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)
    # Scripts
    serial_numbers: Iterator[int] = field(default_factory=itertools.count)
    macros: Macros = field(default_factory=Macros)
    scalars: Doubting[float | str] = field(default_factory=Doubting)
    matrices: Doubting[pd.DataFrame] = field(default_factory=Doubting)
    programs: dict[str, Statement] = field(default_factory=dict)
    matched: list[Values] = field(default_factory=list)  # by the last regexm()
    branch_taken: bool | None = None  # of the `if` that an `else` would belong to
    returned: Mapping[str, Any] = field(default_factory=dict)  # Stata's r()
    returned_doubt: Doubt | None = None
    returning: dict[str, Any] = field(default_factory=dict)  # by the program that is running
    # Estimates
    level: float = 95.0
    current: Estimation | Posted | Lost | None = None
    stored: dict[str, Estimation | Posted | Lost] = field(default_factory=dict)
    listed: list[str] = field(default_factory=list)  # what eststo stored, for esttab
    latest: dict[str, Estimation] = field(default_factory=dict)  # the last xtreg of each kind
    hypotheses: list = field(default_factory=list)  # of the last test, for `accumulate`
    hints: Hints = field(default_factory=Hints)

    def __post_init__(self) -> None:
        self.table = self.given.copy() if self.given is not None else None
        self.scalars["_rc"] = 0.0

    def copy(self) -> "Session":
        """Return a session that goes its own way from here."""
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, dict | list | Dataset | Macros):
                setattr(twin, name, value.copy())
        return twin

    @property
    def dataset(self) -> Dataset:
        """After `clear`, or a file that is not there, the user's table is back."""
        if self.table is None:
            self.table = self.guess(self) if self.given is None else self.given.copy()
            if self.table is None:
                doubts.note(self.missing)
                raise PanelregError("There are no data. Pass a table, or open a file with 'use'.")
            self.table.doubt = doubts.first(self.missing, self.table.doubt)
        self.table.may_be_later = self.is_rerun
        doubts.note(self.table.doubt)
        return self.table

    def own_table(self) -> Dataset:
        """Return the table for a command that may start one from nothing."""
        if self.table is None and not self.missing:
            self.table = Dataset.of({}, 0)
        return self.dataset

    def scope(self, by: Sequence[str] = ()) -> Scope:
        dataset = next(each for each in (self.table, self.given, NO_ROWS) if each is not None)
        return Scope(
            dataset,
            self._stored_value,
            self.scalars,
            self.matrices,
            self.value_labels,
            self.default_type,
            self.matched,
            tuple(by),
        )

    def expand(self, text: str) -> str:
        """Put each macro's text in its place."""
        return self.macros.expand(text, self.computed)

    def computed(self, text: str) -> str:
        """Return the text of `=expression`, `:function` or `r(name)`."""
        if text.startswith(":"):
            return macro_function(text[1:], self.macros, self.scope())
        return self.text_of(text.removeprefix("="))

    def text_of(self, expression: str) -> str:
        """Return an expression's value as a macro holds it."""
        value = self.scope().scalar(expression)
        return value if isinstance(value, str) else number_text(value)

    def results(self, name: str = ".") -> Estimation | Posted:
        """Return stored results; "." is the last ones."""
        known = self.latest | self.stored
        if (found := self.current if name == "." else known.get(name)) is None:
            raise PanelregError(
                "There are no estimates yet. Run an estimation first."
                if name == "."
                else f"No estimates are stored as {name!r}. {suggestion(name, known)} Store them "
                "with 'estimates store'."
            )
        if isinstance(found, Lost):
            raise found.error("There are no estimates")
        doubts.note(found.doubt)
        return found

    def estimate(self, name: str = ".") -> Estimation:
        if isinstance(found := self.results(name), Posted):
            raise PanelregError("These results come from estpost, and have no coefficients.")
        return found

    def store(self, name: str, results: Estimation | Posted | Lost, is_listed: bool) -> None:
        """Keep results under `name`; `is_listed` adds them to those that esttab shows."""
        name = name or f"est{len(self.listed) + 1}"
        self.stored[name] = results
        if is_listed and name not in self.listed:
            self.listed.append(name)

    def matching(self, text: str) -> list[str]:
        """Return the names of estimates that a list with wildcards gives."""
        names = []
        for word in text.replace("_all", "*").split():
            names += fnmatch.filter(self.stored, word) if re.search(r"[*?]", word) else [word]
        return names

    def _stored_value(self, reference: str) -> Any:
        name = reference[2:-1]
        if reference == "e(sample)":
            return self.estimate().in_sample(self.dataset).astype(float)
        if reference.endswith("]"):
            kind, _, coefficient = reference[:-1].partition("[")
            return self.estimate().value_of(coefficient, is_error=kind == "_se")
        known: Mapping[str, Any]
        if reference[0] == "e":
            known = self.results().stored(name)
        elif reference[0] == "r":
            known = self.returned
            doubts.note(self.returned_doubt)
        else:
            dataset = self.scope().dataset
            doubts.note(dataset.doubt if name in "Nk" else None)
            known = {"pi": math.pi, "N": len(dataset), "k": len(dataset.names), "level": self.level}
            known = {**known, "pwd": self.working or ".", "dirsep": "/", "rc": self.scalars["_rc"]}
        if name not in known:
            raise PanelregError(f"{reference} is not available here. {suggestion(name, known)}")
        return known[name]
