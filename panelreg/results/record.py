"""All that a fit reports, as plain values with no data rows."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from panelreg.data.columns import LevelTerm
from panelreg.data.sample import ROW_REASONS
from panelreg.errors import listing, suggestion
from panelreg.formula.model import INTERCEPT
from panelreg.support.arrays import Floats

COLUMN_REASONS = ("collinear", "absorbed")
CONSTANT = "_cons"  # the constant beside absorbed effects


class _UnknownKey(KeyError):
    def __init__(self, key: Any, known: Iterable[str] = ()) -> None:
        super().__init__(key)
        self._known = known

    def __str__(self) -> str:
        (key,) = self.args
        name = "nobs" if key in ("N", "n") else str(key)
        return f"{key!r}. {suggestion(name, map(str, self._known))}"


class FrozenMapping(Mapping[str, Any]):
    """A mapping that cannot be changed, and that pickles."""

    def __init__(self, entries: Mapping[str, Any]) -> None:
        self._entries = dict(entries)

    def __getitem__(self, key: str) -> Any:
        if key not in self._entries:
            raise _UnknownKey(key, self._entries)
        return self._entries[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return repr(self._entries)


class Dropped(FrozenMapping):
    """What a fit left out, by reason: a count of rows, or the names of columns."""

    def __init__(self, rows: Mapping[str, int], columns: Mapping[str, str]) -> None:
        self._rows = FrozenMapping({**dict.fromkeys(ROW_REASONS, 0), **rows})
        reasons = dict.fromkeys([*COLUMN_REASONS, *columns.values()])
        self._columns = FrozenMapping(
            {why: tuple(name for name in columns if columns[name] == why) for why in reasons}
        )
        super().__init__({**self._rows, **self._columns})

    @property
    def rows(self) -> Mapping[str, int]:
        return self._rows

    @property
    def columns(self) -> Mapping[str, tuple[str, ...]]:
        return self._columns

    def _lines(self) -> list[str]:
        rows = [f"{count:,} {why}" for why, count in self.rows.items() if count]
        columns = [f"{listing(names, 30)} ({why})" for why, names in self.columns.items() if names]
        return [
            f"Dropped {what}: {separator.join(items)}"
            for what, separator, items in (("rows", ", ", rows), ("columns", "; ", columns))
            if items
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    formula: str
    method: str
    outcome: str
    names: tuple[str, ...]
    coef: Floats  # (k,)
    cov: Floats  # (k, k); (k + 1, k + 1) if `constant` has a variance, which is last
    constant: float | None = None  # ȳ − x̄'b beside absorbed effects
    df: float  # of t and F; infinite for the normal
    df_by_coef: Floats | None = None  # (k,)
    rank: int | None = None  # the most restrictions that can be tested at once
    stats: Mapping[str, Any]
    vcov_label: str  # "clustered by firm"
    convention: str
    clusters: Mapping[str, int] = field(default_factory=dict)
    effects: Mapping[str, int] = field(default_factory=dict)  # levels, by name
    weights: str = ""  # "pop (aweights)"
    sample: str = ""  # the subset or split value
    dropped_rows: Mapping[str, int] = field(default_factory=dict)  # reason: count
    dropped_columns: Mapping[str, str] = field(default_factory=dict)  # name: reason
    notes: tuple[str, ...] = ()
    explanation: tuple[str, ...] = ()
    parts: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # of each interaction
    level_terms: tuple[LevelTerm, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)  # variable labels of the data
    # Where `names` are not the estimate's own: its name for each, or CONSTANT.
    estimate_names: tuple[str, ...] | None = None

    @property
    def dropped(self) -> Dropped:
        return Dropped(self.dropped_rows, self.dropped_columns)

    @property
    def own_names(self) -> dict[str, str]:
        """Each reported name's counterpart in the estimate."""
        return dict(zip(self.names, self.estimate_names or self.names, strict=True))

    @property
    def slope_names(self) -> list[str]:
        return [name for name in self.names if name not in (INTERCEPT, CONSTANT)]

    def reported(self, own_names: Iterable[str]) -> list[str]:
        """Return the estimate's names as the fit reports them."""
        shown = {own: name for name, own in self.own_names.items()}
        return [shown.get(name, name) for name in own_names]

    @property
    def coef_cov(self) -> Floats:
        return self.cov[: self.coef.size, : self.coef.size]

    @property
    def se(self) -> Floats:
        return standard_errors(self.coef_cov.diagonal())

    @property
    def t_df(self) -> Floats | float:
        return self.df if self.df_by_coef is None else self.df_by_coef


def standard_errors(variances: Floats) -> Floats:
    """A negative variance, which an unrepaired multi-way matrix can hold, has no root."""
    return np.sqrt(np.where(variances >= 0, variances, np.nan))
