"""Tables that come in partitions."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol

import pandas as pd

from panelreg.data.parquet_set import ParquetSet, read_pieces
from panelreg.support.optional import require

PARTITION_BYTES = 2**27  # of a model's columns; a task holds a few times this


def rows_in_a_partition(n_columns: int) -> int:
    return max(PARTITION_BYTES // (8 * max(n_columns, 1)), 1)


def delayed(*arguments: Any, **options: Any) -> Any:
    return require("dask", "dask", "A fit on data larger than memory").delayed(
        *arguments, **options
    )


class Source(Protocol):
    @property
    def names(self) -> list[str]: ...
    @property
    def labels(self) -> dict[str, str]: ...

    def partitions(self, columns: Sequence[str]) -> list[Any]:
        """Return a delayed pandas table of these columns for each partition."""


class DaskSource:
    def __init__(self, frame: Any) -> None:
        # A shallow copy, since assigning a column changes a Dask DataFrame in place.
        self._frame = frame.copy()
        self._index = [] if frame.index.name in (None, *frame.columns) else [str(frame.index.name)]
        self.names = [*map(str, frame.columns), *self._index]
        self.labels: dict[str, str] = {}

    def partitions(self, columns: Sequence[str]) -> list[Any]:
        stored = [name for name in self._frame.columns if str(name) in columns]
        keeps_index = any(name in columns for name in self._index)
        return [delayed(_flattened)(each, keeps_index) for each in self._frame[stored].to_delayed()]


def _flattened(frame: pd.DataFrame, keeps_index: bool) -> pd.DataFrame:
    return frame.reset_index(drop=not keeps_index).rename(columns=str)


class ParquetSource:
    def __init__(self, files: ParquetSet) -> None:
        self._files = files
        self.names, self.labels = files.names, files.labels

    def partitions(self, columns: Sequence[str]) -> list[Any]:
        runs = self._files.pieces(rows_in_a_partition(len(columns)))
        schema = self._files.schema(columns)
        return [delayed(partial(read_pieces, run))(schema, tuple(columns)) for run in runs]
