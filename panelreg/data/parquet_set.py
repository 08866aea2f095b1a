"""Parquet files that together are one table: a pattern, a folder, or one large file."""

import glob
import itertools
import json
import os
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds

from panelreg.data.files.columnar import converted, restored
from panelreg.errors import PanelregError
from panelreg.support.threads import parallel_map

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
Piece = tuple[Any, dict[str, pa.Scalar]]  # a file or a row group, and its folders' values
_PLAIN_OR_ESCAPED = re.compile(r"(\[[*?[]]|[^*?[])*")


class ParquetSet:
    """Folders named like year=2020 give their files that column."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = path = _absolute(path)
        self.files = _matching_files(path)
        with self._as_one_table():
            self._pieces = [next(ds.dataset(each).get_fragments()) for each in self.files]
            self._schemas = [_storage_free(each.physical_schema) for each in self._pieces]
            self.n_rows: int = sum(each.count_rows() for each in self._pieces)
        stored = dict.fromkeys(name for schema in self._schemas for name in schema.names)
        folders = [_folder_values(_inner_parts(each, path)[:-1]) for each in self.files]
        keys = [key for key in dict.fromkeys(itertools.chain(*folders)) if key not in stored]
        self._keys = {key: _typed([each.get(key) for each in folders]) for key in keys}
        self.names = [name for name in (*stored, *keys) if not name.startswith("__")]
        self._metadata = self._schemas[0].metadata or {}
        attributes = json.loads(self._metadata.get(b"PANDAS_ATTRS", "{}"))
        self.labels: dict[str, str] = attributes.get("variable_labels", {})

    @contextmanager
    def _as_one_table(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            raise PanelregError(
                f"The files of {self.path} are not one Parquet table: {error}. Narrow the "
                "pattern, or give each column one type in all files."
            ) from error

    def schema(self, columns: Sequence[str]) -> pa.Schema:
        """Return one type for each of these stored columns. The others need not agree."""
        with self._as_one_table():
            fields = [_one_field(name, self._schemas) for name in columns if name not in self._keys]
        return pa.schema(fields, self._metadata)

    def _with_keys(self, file: int, fragment: Any) -> Piece:
        return fragment, {key: values[file] for key, values in self._keys.items()}

    def read(self, columns: Sequence[str]) -> pd.DataFrame:
        files = list(itertools.starmap(self._with_keys, enumerate(self._pieces)))
        schemas = {name: self.schema([name]) for name in columns}
        # One column at a time, so that the table never stands in memory twice.
        found = parallel_map(lambda name: read_pieces(files, schemas[name], [name])[name], columns)
        frame = pd.DataFrame(dict(zip(columns, found, strict=True)), copy=False)
        pa.default_memory_pool().release_unused()
        frame.attrs["variable_labels"] = self.labels
        return frame

    def pieces(self, most_rows: int) -> list[list[Any]]:
        """Return runs of row groups, each of about `most_rows` rows unless one group has more."""
        runs: list[list[Any]] = [[]]
        n_rows = 0
        for number, file in enumerate(self._pieces):
            for group in file.split_by_row_group():
                size = group.row_groups[0].num_rows
                if runs[-1] and n_rows + size > most_rows:
                    runs.append([])
                    n_rows = 0
                runs[-1].append(self._with_keys(number, group))
                n_rows += size
        return runs

    def used(self, needed: Collection[str]) -> list[str]:
        return [name for name in self.names if name in needed] or self.names[:1]


def read_pieces(pieces: Sequence[Piece], schema: pa.Schema, columns: Sequence[str]) -> pd.DataFrame:
    try:
        tables = [each.to_table(schema, schema.names, use_threads=False) for each, _ in pieces]
    except (pa.ArrowException, OSError) as error:
        raise PanelregError(f"Cannot read a Parquet file: {error}. Write it again.") from error
    found: dict[str, Any] = {}
    for name in columns:
        if name in schema.names:
            found[name] = restored(pa.concat_tables(tables or [schema.empty_table()]), name)
        else:
            repeats = [
                pa.repeat(keys[name], len(t)) for (_, keys), t in zip(pieces, tables, strict=True)
            ]
            found[name] = converted(pa.chunked_array(repeats or [pa.nulls(0)]), False)
    return pd.DataFrame(found, copy=False)


def _one_field(name: str, schemas: Sequence[pa.Schema]) -> pa.Field:
    """A column that some files store as a dictionary, and others plainly, is read plainly."""
    fields = [each.field(name) for each in schemas if name in each.names]
    if len({pa.types.is_dictionary(each.type) for each in fields}) > 1:
        fields = [each.with_type(getattr(each.type, "value_type", each.type)) for each in fields]
    return pa.unify_schemas([pa.schema([each]) for each in fields], promote_options="permissive")[0]


def _absolute(path: str | os.PathLike[str]) -> str:
    """Return a path or a pattern that holds in any working folder, whatever that one's name."""
    text = os.path.expanduser(path)
    here = os.getcwd() if os.path.exists(text) else glob.escape(os.getcwd())
    return os.path.normpath(os.path.join(here, text))


def _inner_parts(file: str, path: str) -> tuple[str, ...]:
    """Return the folders and the name of a file, from where `path` leaves them open."""
    given = Path(path).parts
    fixed = itertools.takewhile(_PLAIN_OR_ESCAPED.fullmatch, given)
    return Path(file).parts[len(given if os.path.exists(path) else list(fixed)) :]


def _folder_values(folders: Sequence[str]) -> dict[str, str | None]:
    """Read the folders named like year=2020."""
    pairs = (each.partition("=") for each in folders)
    return {key: None if text == _NO_VALUE else unquote(text) for key, sign, text in pairs if sign}


def _typed(texts: list[str | None]) -> pa.Array:
    """Folders' values are numbers only if each is written as its number would be: 01 is a code."""
    for kind, form in ((pa.int64(), r"0|-?[1-9]\d{0,17}"), (pa.float64(), r"-?(0|[1-9]\d*)\.\d+")):
        if all(text is None or re.fullmatch(form, text) for text in texts):
            numbers = pa.array(texts, pa.string()).cast(kind)
            if len(numbers.unique()) == len(set(texts)):
                return numbers
    return pa.array(texts, pa.string())


def _storage_free(schema: pa.Schema) -> pa.Schema:
    """Give all dictionaries one width of code, which each file chose for its own levels."""
    fields = [
        field.with_type(pa.dictionary(pa.int32(), field.type.value_type, field.type.ordered))
        if pa.types.is_dictionary(field.type)
        else field
        for field in schema
    ]
    return pa.schema(fields, schema.metadata)


def _matching_files(path: str) -> list[str]:
    """Files and folders whose names begin with _ are a writer's own, as for Arrow and Spark."""
    if os.path.isfile(path):
        return [os.path.abspath(path)]
    pattern = os.path.join(glob.escape(path), "**", "*") if os.path.isdir(path) else path
    files = filter(os.path.isfile, map(os.path.abspath, glob.glob(pattern, recursive=True)))
    found = sorted(
        file for file in files if not any(re.match("_[^=]*$", p) for p in _inner_parts(file, path))
    )
    if not found:
        raise PanelregError(f"No file matches {path}. Check the folder and the pattern.")
    return found
