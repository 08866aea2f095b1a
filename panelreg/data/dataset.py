"""The user's table, frozen at the time of a fit and read one column at a time."""

import glob
import os
import re
from collections.abc import Collection, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.factor import Factor, cross, encode, level_text
from panelreg.errors import PanelregError, suggestion
from panelreg.formula.model import Identifier
from panelreg.formula.syntax import MACROS

_COPY_ALL_BYTES = 2**27


class Dataset:
    """A pandas table. Named levels of its index serve as columns too."""

    def __init__(self, frame: pd.DataFrame, not_kept: Collection[str] = ()) -> None:
        self._frame = frame
        self._not_kept = not_kept
        self._factors: dict[Identifier, Factor] = {}
        self.used: set[str] = set()
        self.computed: dict[str, pd.Series] = {}  # groups such as year(date)
        self.index: pd.Index = frame.index
        self.labels: dict[str, str] = dict(frame.attrs.get("variable_labels") or {})
        self.value_labels: dict[str, Any] = dict(frame.attrs.get("value_labels") or {})
        self._keys = frame.columns.tolist()
        self._columns = [str(name) for name in self._keys]
        levels = [str(name) for name in frame.index.names if name is not None]
        self.names: list[str] = [*self._columns, *not_kept, *levels]

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_factors": {}}

    @property
    def n_rows(self) -> int:
        return len(self.index)

    def labels_of(self, names: Collection[str]) -> dict[str, str]:
        """Return some columns' labels, and those of their values under keys such as "race::2"."""
        found = {name: text for name, text in self.labels.items() if text and name in names}
        for name in self.value_labels.keys() & set(names):
            values = self.value_labels[name].items()
            found |= {f"{name}::{level_text(value)}": str(text) for value, text in values if text}
        return found

    def to_pandas(self) -> pd.DataFrame:
        frame = pd.DataFrame({name: self.series(name) for name in self.names})
        frame.attrs = {
            "variable_labels": dict(self.labels),
            "value_labels": dict(self.value_labels),
        }
        return frame

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self.names and name not in self.computed:
                raise PanelregError(f"The data have no column {name!r}. {self._hint(name)}")
        self.used.update(names)

    def _hint(self, name: str) -> str:
        operator, _, column = name.partition(".")
        if column in self.names and re.fullmatch(r"(?i)[ic]|([lfd]\d*)+", operator):
            return "For Stata's L.x, F.x, D.x, i.x and c.x, write l(x), f(x), d(x), i(x) and x."
        if (parts := re.findall(r"[^~+,\s]+", name)) and set(parts) <= set(self.names):
            return f"Give a name as it is, and several as a list: {parts}."
        if name in ("EntityEffects", "TimeEffects"):
            return "Write the effects after a '|', as in 'y ~ x | firm + year'."
        if name.endswith(".."):
            return MACROS
        return suggestion(name, self.names)

    def series(self, name: str) -> pd.Series:
        """Return a column, which the caller must not change."""
        self.require(name)
        if name in self.computed:
            return self.computed[name]
        if self._columns.count(name) > 1:
            raise PanelregError(f"Several columns are named {name!r}. Rename or drop all but one.")
        if name in self._columns:
            return self._frame[self._keys[self._columns.index(name)]]
        return self._outside_frame(name)

    def _outside_frame(self, name: str) -> pd.Series:
        if name in self._not_kept:
            raise PanelregError(
                f"This fit kept no copy of {name!r}: before pandas 3, the continuous columns of "
                "a large table are kept only if the model uses them. Call feols again."
            )
        position = [str(level) for level in self.index.names].index(name)
        return pd.Series(self.index.get_level_values(position))

    def factor(self, identifier: Identifier) -> Factor:
        """Code a column, or a crossing of columns, over all rows."""
        if identifier not in self._factors:
            if len(identifier) == 1:
                factor = encode(self.series(identifier[0]), identifier[0])
            else:
                factor = reduce(cross, (self.factor((name,)) for name in identifier))
            self._factors[identifier] = factor
        return self._factors[identifier]

    def aligned(self, values: Any, what: str) -> pd.Series:
        """Copy one value for each row; a Series is matched by its index."""
        if isinstance(values, pd.Series) and not values.index.equals(self.index):
            if not values.index.is_unique or not self.index.isin(values.index).all():
                raise PanelregError(
                    f"The index of {what} does not match the data's. Align the two, or pass a "
                    "plain array to match rows by position."
                )
            values = values.reindex(self.index)
        if not isinstance(values, pd.Series):
            values = np.asarray(values)
        if values.shape != (self.n_rows,):
            raise PanelregError(
                f"{what} must be text or have one value for each of the {self.n_rows:,} rows, "
                f"but its shape is {values.shape}."
            )
        return pd.Series(values).copy()


class _ArrowDataset(Dataset):
    """An Arrow or Polars table. Neither can change under us, so columns convert on demand."""

    def __init__(self, table: Any, names: list[str], from_pandas: bool = False) -> None:
        super().__init__(pd.DataFrame(index=pd.RangeIndex(len(table))))
        self._table, self._from_pandas = table, from_pandas
        self.names = names

    def _outside_frame(self, name: str) -> pd.Series:
        import pyarrow as pa

        from panelreg.data.files.columnar import converted

        if self.names.count(name) > 1:
            raise PanelregError(f"Several columns are named {name!r}. Rename or drop all but one.")
        column = self._table[name]
        if str(getattr(column, "dtype", "")) in (
            "Int128",
            "UInt128",
        ):  # Polars' own, unknown to Arrow
            return pd.Series(column.to_list(), dtype=object).infer_objects()
        column = column.to_arrow() if hasattr(column, "to_arrow") else column
        chunks = column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])
        return pd.Series(converted(chunks, self._from_pandas))


class _FileDataset(Dataset):
    """A file, or a set of Parquet files, of which only the columns in use are loaded."""

    def __init__(
        self, path: Any, needed: Collection[str] | None, options: Mapping[str, Any]
    ) -> None:
        self._path, self._options = path, options
        self._is_set = names_several_files(path)
        if self._is_set and options:
            raise PanelregError(
                f"The option {next(iter(options))} applies to one file, not to {path}."
            )
        names = self._column_names()
        self._path = self._set().path if self._is_set else os.path.abspath(os.path.expanduser(path))
        self._version = self._current_version()
        loaded = [name for name in names if needed is None or name in needed]
        super().__init__(self._read(loaded or names[:1]))
        self.names = names

    def _column_names(self) -> list[str]:
        from panelreg.data.files import column_names

        return self._set().names if self._is_set else column_names(self._path, **self._options)

    def _read(self, columns: list[str]) -> pd.DataFrame:
        from panelreg.data.files import read

        if self._is_set:
            return self._set().read(columns)
        return read(self._path, columns=columns, **self._options)

    def _set(self) -> Any:
        from panelreg.data.parquet_set import ParquetSet

        return ParquetSet(self._path)

    def _current_version(self) -> list[tuple[str, int, int]] | None:
        try:
            files = self._set().files if self._is_set else [self._path]
            return [(file, os.stat(file).st_size, os.stat(file).st_mtime_ns) for file in files]
        except (OSError, PanelregError):
            return None

    def _outside_frame(self, name: str) -> pd.Series:
        if self._current_version() != self._version:
            raise PanelregError(
                f"{name!r} was not loaded for this fit, and {self._path} has changed or moved "
                "since. Call feols again."
            )
        return self._read([name])[name]


def names_several_files(path: str | os.PathLike[str]) -> bool:
    """Say whether a path is a folder, or a pattern such as "folder/*.parquet"."""
    text = os.path.expanduser(path)
    is_pattern = glob.has_magic(text) and "://" not in text and not os.path.exists(text)
    return is_pattern or os.path.isdir(text)


def open_dataset(
    data: Any, needed: Collection[str] | None, read_options: Mapping[str, Any] | None = None
) -> Dataset:
    """Freeze a table or a file, of which the `needed` columns are used; None is all."""
    if isinstance(data, Dataset):
        return data
    if isinstance(data, pd.DataFrame):
        return _snapshot(data, list(map(str, data.columns)) if needed is None else needed)
    if isinstance(data, str | os.PathLike):
        return _FileDataset(data, needed, read_options or {})
    if type(data).__module__.startswith("polars") and hasattr(data, "collect_schema"):
        table = data.collect() if hasattr(data, "collect") else data.clone()
        return _ArrowDataset(table, list(table.columns))
    if hasattr(data, "__arrow_c_stream__") and not isinstance(data, pd.Series):
        import pyarrow as pa

        table = pa.table(data)
        return _ArrowDataset(table, table.column_names, table.schema.pandas_metadata is not None)
    raise PanelregError(
        "data must be a pandas, Polars, Arrow or Dask table, or a file's path, "
        f"not {type(data).__name__}."
    )


def _snapshot(frame: pd.DataFrame, needed: Collection[str]) -> Dataset:
    """Shield a fit from later edits: for free under copy-on-write, else by copying."""
    if int(pd.__version__.partition(".")[0]) >= 3 or pd.options.mode.copy_on_write is True:
        return Dataset(frame.copy(deep=False))
    if frame.size * 8 <= _COPY_ALL_BYTES:
        return Dataset(frame.copy())
    kept = np.array([str(name) in needed or _may_identify(each) for name, each in frame.items()])
    not_kept = [str(name) for name in frame.columns[~kept]]
    return Dataset(frame.take(np.flatnonzero(kept), axis=1).copy(deep=kept.all()), not_kept)


def _may_identify(column: pd.Series) -> bool:
    """Guess whether a later variance or test could ask for this column as groups."""
    if column.dtype.kind != "f":
        return True
    some = column.iloc[:: max(1, len(column) // 2000)].dropna()
    return bool((some % 1 == 0).all() or some.nunique() < len(some) / 2)
