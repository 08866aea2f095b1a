"""Parquet and Feather."""

import json
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet

from panelreg.data.files.cells import integers, tidy
from panelreg.data.files.numerals import to_floats
from panelreg.data.files.options import ReadOptions
from panelreg.data.files.sources import Source
from panelreg.data.files.typed import finished_table


class ArrowFile:
    """A Parquet or Feather file. A named pandas index in it is a column like any other."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.source, self.options = source, options
        # pandas tells Arrow about its periods only when it first converts some.
        pa.array(pd.PeriodIndex([], freq="M").array)
        start = source.head(4)
        self.is_parquet = start == b"PAR1"
        with source.on_disk() as path, pa.OSFile(str(path)) as file:
            if self.is_parquet:
                self.schema = pyarrow.parquet.read_schema(file)
            elif start == b"FEA1":
                self.schema = pyarrow.feather.read_table(file).schema
            else:
                self.schema = pa.ipc.open_file(file).schema
        self.names = [
            "" if name.startswith("__index_level_") else tidy(name) for name in self.schema.names
        ]
        self.ranges = range_columns(self.schema)
        self.names += self.ranges

    def read(self, wanted: dict[str, int]) -> pd.DataFrame:
        """Return the columns at the `wanted` places, under their names."""
        stored = {
            name: self.schema.names[place]
            for name, place in wanted.items()
            if name not in self.ranges
        }
        with self.source.on_disk() as path, pa.OSFile(str(path)) as file:
            if self.is_parquet:
                table = pyarrow.parquet.ParquetFile(file).read(list(stored.values()))
            else:
                table = pyarrow.feather.read_table(
                    file, sorted(wanted[name] for name in stored) or None
                )
        columns = {
            name: restored(table, stored[name]) if name in stored else self.ranges[name]
            for name in wanted
        }
        attrs = json.loads((self.schema.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
        return finished_table(columns, self.options, attrs.get("variable_labels", {}), {})


def range_columns(schema: pa.Schema) -> dict[str, pd.RangeIndex]:
    """Return any named RangeIndex, which pandas keeps in the metadata alone."""
    indexes = (schema.pandas_metadata or {}).get("index_columns", ())
    return {
        str(each["name"]): pd.RangeIndex(each["start"], each["stop"], each["step"])
        for each in indexes
        if isinstance(each, dict) and each.get("name") not in (None, *schema.names)
    }


def restored(table: pa.Table, name: str) -> Any:
    """Convert a column of a file. Parquet stores a categorical of numbers as plain numbers."""
    about = table.schema.pandas_metadata
    values = converted(table[name], about is not None)
    kinds = {each["field_name"]: each["pandas_type"] for each in (about or {}).get("columns", ())}
    if kinds.get(name) == "categorical" and not pa.types.is_dictionary(table[name].type):
        return pd.Categorical(table[name].to_pandas(integer_object_nulls=True))
    return values


def converted(column: pa.ChunkedArray, from_pandas: bool) -> Any:
    if pa.types.is_dictionary(kind := column.type):
        # Polars writes unsigned codes and string views, which Arrow cannot convert as they are.
        values = pa.large_string() if kind.value_type == "string_view" else kind.value_type
        column = column.cast(pa.dictionary(pa.int32(), values, kind.ordered))
        if not (from_pandas or kind.ordered):
            # Such a dictionary is only storage; its order must not choose a base level.
            column = column.cast(values)
    if pa.types.is_integer(column.type):
        return integers(column)
    if pa.types.is_decimal(column.type):
        # Through text, since Arrow's direct cast can miss the nearest float.
        texts = column.cast(pa.string())
        try:
            return integers(texts.cast(pa.int64()))
        except pa.ArrowInvalid:
            return to_floats(texts)
    if pa.types.is_null(column.type):
        return to_floats(column)
    if pa.types.is_boolean(column.type) and column.null_count:
        return column.to_pandas().astype("boolean")
    return column.to_pandas(date_as_object=False)
