"""The table in memory. It reads the user's table and never writes to it."""

import copy
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.clock import Step
from panelreg.data.dataset import Dataset as Source
from panelreg.data.dataset import open_dataset
from panelreg.data.panel import Panel as Indexing
from panelreg.data.panel import PanelIndex, index_panel
from panelreg.errors import PanelregError, warn
from panelreg.stata import doubts
from panelreg.stata.doubts import Doubt, Lost
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.operators import Shift
from panelreg.stata.syntax.scanning import NAME
from panelreg.stata.table import storage
from panelreg.stata.table.storage import Values, is_text
from panelreg.support.arrays import Floats, Ints, Mask

_GENERATIONS = 8  # of merges and the like, through which e(sample) is followed
RESERVED = {"_n", "_N", "_b", "_se", "_cons", "_pi", "_all", "if", "in", "using", "with"}


@dataclass(frozen=True)
class Variable:
    """A column. One of the user's own is converted only when a command reads it."""

    source: str | None = None  # its name in the user's table, while it is unchanged
    values: Values | None = None
    kind: str = ""  # Stata's storage type
    labels: dict[float, str] = field(default_factory=dict)
    title: str = ""  # its variable label
    shown_as: str = ""  # its display format
    levels: tuple[str, ...] = ()  # of a categorical column, in its own order
    doubt: Doubt | None = None
    is_lost: bool = False  # the command that makes it failed

    @property
    def held(self) -> Values:
        assert self.values is not None
        return self.values

    def picked(self, rows: Ints) -> "Variable":
        return replace(self, source=None, values=pick(self.held, rows))


@dataclass(frozen=True)
class Panel:
    """What `xtset` or `tsset` declared."""

    unit: str = ""
    time: str = ""
    delta: float = 1.0
    rule: Indexing | None = None  # of `panel=`, whose step is stated or found as in `feols`

    def grouped(self) -> "Panel":
        """Return the panel, whose unit must have been declared."""
        if not self.unit:
            raise PanelregError(
                "The panel's unit is not declared. Run 'xtset unit time' first, or pass "
                'panel=("unit", "time").'
            )
        return self

    def timed(self) -> "Panel":
        """Return the panel, whose time variable must have been declared."""
        if not self.time:
            raise PanelregError(
                "The time variable is not declared. Run 'xtset unit time' or 'tsset time' first, "
                'or pass panel=("unit", "time").'
            )
        return self


class Dataset:
    """Variables by name, rows in Stata's current order, and the panel's declaration."""

    def __init__(self, data: Any, single_precision: bool = False) -> None:
        if isinstance(data, str | os.PathLike):
            from panelreg.data.files import read

            data = read(data)
        is_pandas = isinstance(data, pd.DataFrame)
        stored = getattr(data.attrs.get("variable_labels"), "storage", {}) if is_pandas else {}
        if counted := storage.counted_dates(data, stored):
            data = data.assign(**counted)
        self.source = open_dataset(data, set(map(str, data.columns)) if is_pandas else ())
        labels = data.attrs.get("value_labels", {}) if is_pandas else {}
        self.variables = {
            name: Variable(
                name,
                kind=storage.STATA_TYPES.get(stored.get(name, [""])[0], ""),
                labels=dict(labels.get(name, {})),
                title=self.source.labels.get(name, ""),
                shown_as=stored.get(name, ["", ""])[1],
            )
            for name in self.source.names
        }
        self.rows: Ints = np.arange(self.source.n_rows)  # each row's place in the user's table
        self.panel = Panel()
        self._single_precision = single_precision  # read fractions as Stata's float holds them
        self.origin = object()  # names this numbering of the rows
        self._lineage: dict[object, Ints] = {}  # each row's place in the tables that it came from
        self.doubt: Doubt | None = None
        self.order_doubt: Doubt | None = None  # of the order of rows that tie in the last sort
        self.may_be_later = False  # it may hold variables that the script is yet to make
        self.shape: tuple[str, str] | None = None  # the last reshape's stubs and options

    @classmethod
    def of(cls, variables: Mapping[str, Variable], n_rows: int) -> "Dataset":
        dataset = cls(pd.DataFrame(index=pd.RangeIndex(n_rows)))
        dataset.variables = dict(variables)
        return dataset

    def become(self, variables: Mapping[str, Variable], parents: Ints) -> None:
        """Turn into a new table. `parents` is each row's place in this one, or -1."""
        recent = [*self._lineage, self.origin][-_GENERATIONS:]
        self._lineage = {key: np.append(self.rows_in(key), -1)[parents] for key in recent}
        self.source = open_dataset(pd.DataFrame(index=pd.RangeIndex(len(parents))), ())
        self.rows, self.origin = np.arange(len(parents)), object()
        self.variables, self.doubt = dict(variables), doubts.first(self.doubt, doubts.current())
        self.keep_variables({name: name for name in variables})

    def rows_in(self, origin: object) -> Ints:
        """Return each row's place in an earlier table, or -1 if it did not come from there."""
        if origin is self.origin:
            return self.rows
        known = self._lineage.get(origin)
        return np.full(len(self), -1) if known is None else known[self.rows]

    def columns(self, names: Iterable[str] | None = None) -> dict[str, Variable]:
        """Return variables with their values, to build another table from. Each keeps its doubt."""
        found = {}
        for name in self.names if names is None else names:
            found[name] = variable = replace(self._loaded(name), source=None)
            if (
                self.is_unchanged(name)
                and variable.kind == "long"
                and np.any(np.abs(variable.held) >= 2**53)
            ):
                raise PanelregError(
                    f"{name!r} has more digits than Stata's numbers hold. Pass it as text."
                )
        return found

    def lose(self, name: str, doubt: Doubt) -> None:
        """Record that the command which makes or changes a variable failed."""
        unknown = Variable(values=np.full(len(self), np.nan), kind="float", is_lost=True)
        self.variables[name] = replace(self.variables.get(name, unknown), doubt=doubt)

    @property
    def is_doubtful(self) -> bool:
        return bool(self.doubt) or any(each.doubt for each in self.variables.values())

    def reads_order(self) -> None:
        doubts.note(self.doubt, self.order_doubt)

    def __len__(self) -> int:
        return len(self.rows)

    def copy(self) -> "Dataset":
        """Return a snapshot. Arrays are shared, since none is ever changed in place."""
        twin = copy.copy(self)
        twin.variables = dict(self.variables)
        return twin

    @property
    def names(self) -> list[str]:
        return list(self.variables)

    @property
    def titles(self) -> dict[str, str]:
        return {name: each.title for name, each in self.variables.items() if each.title}

    def resolve(self, name: str) -> str:
        """Return the variable that `name` spells or abbreviates."""
        doubts.note(self.doubt)
        return name if name in self.variables else varlist.resolve(name, self.names)

    def values(self, name: str) -> Values:
        """Return a variable's values, in the current order of the rows."""
        variable = self._loaded(name)
        doubts.note(self.doubt, variable.doubt)
        if variable.is_lost and variable.doubt:
            raise Lost(variable.doubt).error(f"{name} is not known")
        return variable.held

    def _loaded(self, name: str) -> Variable:
        variable = self.variables[name]
        if variable.values is None:
            column = self.source.series(variable.source or name)
            values = storage.as_values(column)
            kind = storage.storage_type(column, values, variable.kind)
            if self._single_precision and not is_text(values) and np.any(values % 1 > 0):
                values, kind = storage.stored(values, "float"), "float"
            is_categorical = isinstance(column.dtype, pd.CategoricalDtype) and is_text(values)
            levels = tuple(map(str, column.cat.categories)) if is_categorical else ()
            variable = replace(variable, values=values[self.rows], kind=kind, levels=levels)
            self.variables[name] = variable
        return variable

    def numbers(self, name: str) -> Floats:
        """Return the values of a variable that must be numeric."""
        values = self.values(name)
        if is_text(values):
            raise PanelregError(
                f"{name!r} holds text, and numbers are needed. Write i.{name} for its indicators, "
                "use encode, or read the file with its codes instead of its value labels."
            )
        return values

    def coded(self, name: str) -> tuple[Floats, dict[float, str]]:
        """Return a variable as numbers, with their labels. Text is numbered as by `encode`."""
        values = self.values(name)
        if not is_text(values):
            return values, self.variables[name].labels
        known = self.variables[name].levels
        texts = [*known, *sorted(set(values) - {"", *known})]
        places = pd.Index(texts, dtype=object).get_indexer(values)
        labels = {float(place + 1): text for place, text in enumerate(texts)}
        return np.where(places < 0, np.nan, places + 1.0), labels

    def identifier(self, name: str) -> pd.Series:
        """Return a variable that names groups. Long integers keep digits that floats lose."""
        doubts.note(self.doubt, self.variables[name].doubt)
        if (source := self.variables[name].source) is not None:
            column = self.source.series(source).iloc[self.rows].reset_index(drop=True)
        else:
            column = pd.Series(self.values(name))
        return (
            column.mask(storage.is_missing(self.values(name)))
            if column.dtype.kind == "O"
            else column
        )

    def is_unchanged(self, name: str) -> bool:
        """Say whether `name` is still a column of the user's own."""
        return name in self.variables and self.variables[name].source is not None

    def holds_days(self, name: str) -> bool:
        """Say whether `name` is a column of the user's dates, which count days."""
        source = self.variables[name].source
        return source is not None and storage.plain(self.source.series(source)).dtype.kind == "M"

    def require_new(self, name: str) -> None:
        """Refuse a name that cannot be given to a new variable."""
        if not re.fullmatch(NAME, name) or name in RESERVED:
            raise PanelregError(f"{name!r} cannot name a variable. Use letters, digits and _.")
        if self.may_be_later:
            self.variables.pop(name, None)
        elif name in self.variables:
            raise PanelregError(f"{name!r} is already defined. Use replace, or drop it first.")

    def assign(self, name: str, values: Values, kind: str) -> None:
        """Set a variable to `values`, as Stata's storage type `kind` holds them."""
        held = values if is_text(values) else storage.stored(values, kind)
        self.variables.setdefault(name, Variable())
        self.change(
            name, source=None, values=held, kind=kind, doubt=doubts.current(), is_lost=False
        )

    def change(self, name: str, **fields: Any) -> None:
        self.variables[name] = replace(self.variables[name], **fields)

    def keep_variables(self, new_names: dict[str, str]) -> None:
        """Keep the variables that `new_names` lists, under those names and in that order."""
        self.variables = {new: self.variables[old] for old, new in new_names.items()}
        unit, time = (new_names.get(name, "") for name in (self.panel.unit, self.panel.time))
        # Without its unit, a panel must not turn into one long time series.
        self.panel = replace(self.panel, unit=unit, time=time * bool(unit or not self.panel.unit))

    def take(self, rows: Ints | Mask) -> None:
        """Keep and order the rows."""
        self.rows, self.doubt = self.rows[rows], doubts.first(self.doubt, doubts.current())
        for name, variable in self.variables.items():
            if variable.values is not None:
                self.variables[name] = replace(variable, values=variable.values[rows])

    def sort(self, keys: Sequence[Values], is_stable: bool = False) -> None:
        """Sort by `keys`, keeping ties in their order. Stata does so only with `stable`."""
        if not keys:
            return
        ranked = np.array([storage.ranks(key) for key in reversed(keys)])
        order = np.lexsort(ranked)
        has_ties = not np.diff(ranked[:, order]).any(axis=0).all()
        if is_moved := np.any(np.diff(order) < 0):
            self.take(order)
        if not has_ties:
            self.order_doubt = None
        elif is_moved and not is_stable:
            self.order_doubt = doubts.here(
                "Stata's sort leaves rows that tie in a random order.", is_faint=True
            )

    def groups(self, names: Sequence[str]) -> Ints:
        """Number the combinations of the variables' values from 0, in sorted order."""
        codes: Ints = np.zeros(len(self), dtype=np.int64)
        for name in names:
            values = self.values(name)
            is_own = self.is_unchanged(name) and (
                self.variables[name].levels or not is_text(values)
            )
            own = storage.ranks(self.identifier(name) if is_own else values)
            codes = storage.ranks(codes * (len(self) + 1) + own) if codes.any() else own
        return codes

    def declare(self, panel: Panel) -> None:
        """Declare the panel and sort by it, as `xtset` does."""
        keys = [self.groups([panel.unit])] if panel.unit else []
        before, self.panel = self.panel, panel
        if panel.time:
            try:
                self._index(panel).require_unique()
            except PanelregError:
                self.panel = before
                raise
            keys.append(self.periods(panel))
        self.sort(keys)

    def periods(self, panel: Panel) -> Floats:
        """Return the time variable, counted in steps of one lag."""
        times, rule = storage.plain(self.identifier(panel.time)), self.panel.rule
        if rule or (times.dtype.kind not in "iufb" and panel.delta == 1):
            index = self._indexed(times, panel.time, panel.unit or self.panel.unit, rule)
            return np.where(index.time.codes < 0, np.nan, index.periods)
        steps = self.numbers(panel.time)
        periods = (steps - np.nanmin(steps, initial=1e18) % panel.delta) / panel.delta
        if np.any(periods % 1 > 0) or np.any(steps % 1 > 0):
            raise PanelregError(
                f"The time variable {panel.time} must hold whole numbers whose gaps are multiples "
                f"of {panel.delta:g}. Generate such a variable, or set delta()."
            )
        return periods

    def _indexed(self, times: Any, time: str, unit: str, rule: Indexing | None) -> PanelIndex:
        table = pd.DataFrame({**({unit: self.identifier(unit)} if unit else {}), time: times})
        named = replace(rule or Indexing(None, time), unit=(unit,) if unit else None, time=time)
        return index_panel(Source(table), named)

    def _index(self, panel: Panel) -> PanelIndex:
        by_ones = Indexing(None, panel.time, Step(1))
        return self._indexed(self.periods(panel), panel.time, panel.unit, by_ones)

    def shifted(self, values: Floats, shift: Shift) -> Floats:
        """Apply a time-series operator."""
        if not shift:
            return values
        index = self._index(self.panel.timed())
        for span in shift.spans:
            values = values - pick(values, index.rows_at_lag(span))
        rows = index.rows_at_lag(shift.lag)
        if shift.lag and not self.panel.rule and (rows < 0).all() and len(self) > abs(shift.lag):
            warn(
                f"No row has a value {abs(shift.lag)} steps of {self.panel.delta:g} away in "
                f"{self.panel.time}. If the periods are further apart, give xtset its delta()."
            )
        return pick(values, rows)


def pick(values: Values, rows: Ints) -> Values:
    """Return the values at `rows`; row -1 gives a missing value."""
    return np.append(values, np.array(["" if is_text(values) else np.nan], values.dtype))[rows]
