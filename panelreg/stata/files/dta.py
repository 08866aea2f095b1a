"""Stata's own data files."""

import io
import os
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.files import read
from panelreg.errors import PanelregError, warn
from panelreg.stata.table.dataset import Dataset
from panelreg.stata.table.storage import WHOLE_TYPES, is_text
from panelreg.support.lettered import letter_numbers

_HEAD = 1 << 23  # bytes; the characteristics stand before the rows
_DTYPES = {"byte": "Int8", "int": "Int16", "long": "Int32", "float": "float32", "double": "float64"}
_FORMAT_BYTES = 57


def open_table(data: Any, single_precision: bool = False) -> Dataset:
    """Open a table or a file. A .dta file brings the panel that was declared when it was saved."""
    if not isinstance(data, str | os.PathLike):
        return Dataset(data, single_precision)
    dataset = Dataset(read(data), single_precision)
    with open(os.path.expanduser(data), "rb") as file:
        notes = _characteristics(file.read(_HEAD))
    unit, time = (
        notes.get(new) or notes.get(old, "")
        for new, old in (("_TSpanel", "iis"), ("_TStvar", "tis"))
    )
    step = re.fullmatch(r"\+(1\.[\da-f]+)X\+(0[\da-f]{2})", notes.get("_TSdelta", ""))
    if {unit, time} <= {"", *dataset.names}:
        delta = float.fromhex(step[1]) * 2 ** int(step[2], 16) if step else 1.0
        dataset.panel = replace(dataset.panel, unit=unit, time=time, delta=delta)
    return dataset


def _characteristics(head: bytes) -> dict[str, str]:
    """Each is two names in fields of one width, which depends on the release, and a text."""
    width = 129 if re.match(rb"<stata_dta><header><release>1(1[89]|2)", head) else 33
    pattern = rb"_dta\0.{%d}(?=(_TS\w+|iis|tis)\0).{%d}([^\0]{0,129})\0" % (width - 5, width)
    found = re.findall(pattern, head, re.DOTALL)
    return {name.decode(): text.decode(errors="replace") for name, text in found}


def as_frame(dataset: Dataset, names: list[str]) -> pd.DataFrame:
    """Return variables in Stata's own types."""
    columns = {}
    for name in names:
        values, kind = dataset.values(name), dataset.variables[name].kind
        if is_text(values):
            columns[name] = pd.Series(values, dtype=object)
            continue
        if np.any(letter_numbers(values)[np.isnan(values)]):
            warn(f"The missing values .a to .z of {name} are written as plain ones.")
        is_large = np.any(np.abs(values) > WHOLE_TYPES.get(kind, np.inf))
        columns[name] = pd.Series(values).astype(_DTYPES["double" if is_large else kind])
    return pd.DataFrame(columns)


def dta_file(dataset: Dataset) -> bytes:
    frame, buffer = as_frame(dataset, dataset.names), io.BytesIO()
    if odd := [name for name in frame if not name.isidentifier() or len(name) > 32]:
        raise PanelregError(f"{odd[0]!r} is no name that Stata allows. Rename it, or drop it.")
    labels = {
        name: {
            int(code): text
            for code, text in each.labels.items()
            if isinstance(code, int | float) and code % 1 == 0
        }
        for name, each in dataset.variables.items()
        if each.labels and frame[name].dtype != object
    }
    titles = {name: title[:80] for name, title in dataset.titles.items()}
    try:
        frame.to_stata(
            buffer, write_index=False, version=118, variable_labels=titles, value_labels=labels
        )
    except ValueError as error:
        raise PanelregError(f"The table cannot be saved in Stata's format: {error}") from None
    content = bytearray(buffer.getvalue())
    start = content.index(b"<formats>") + len(b"<formats>")
    for place, variable in enumerate(dataset.variables.values()):  # pandas cannot be told them
        if (
            variable.shown_as.startswith(("%t", "%d"))
            and len(shown := variable.shown_as.encode()) < _FORMAT_BYTES
        ):
            at = start + place * _FORMAT_BYTES
            content[at : at + _FORMAT_BYTES] = shown.ljust(_FORMAT_BYTES, b"\0")
    return bytes(content)
