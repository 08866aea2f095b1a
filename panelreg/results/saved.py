"""Fits as JSON files, which every later release must read.

The keys below are the format; `Record` may change freely as long as they still map onto it. A new
key that older releases can safely ignore is added with `required=False`. Any other change takes a
new format version, a step that upgrades the older one, and a file in tests/fixtures/saved.
"""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from panelreg.data.columns import LevelTerm
from panelreg.errors import PanelregError
from panelreg.results.json_values import (
    COUNT,
    MATRIX,
    NUMBER,
    PLAIN,
    TEXT,
    VECTOR,
    Codec,
    mapping,
    optional,
    sequence,
)
from panelreg.results.record import Record
from panelreg.support.writing import write_whole
from panelreg.version import __version__

FORMAT = "panelreg fit"
FORMAT_VERSION = 1
_OPENING_BYTES = 256
_TEXTS = sequence(TEXT)
_LEVEL_NAMES = sequence(optional(TEXT))


def _write_level_term(term: LevelTerm) -> dict[str, Any]:
    return {
        "term": term.text,
        "variable": term.variable,
        "levels": PLAIN.write(term.levels),
        "coefficients": _LEVEL_NAMES.write(term.names),
    }


def _read_level_term(entry: Any) -> LevelTerm:
    if not isinstance(entry, dict) or not isinstance(entry.get("levels"), list):
        raise ValueError("a term has no levels")
    levels = tuple(x if isinstance(x, str) else float(NUMBER.read(x)) for x in entry["levels"])
    names = _LEVEL_NAMES.read(entry.get("coefficients"))
    if len(levels) != len(names):
        raise ValueError("a term's levels and coefficients differ in number")
    return LevelTerm(TEXT.read(entry.get("term")), TEXT.read(entry.get("variable")), levels, names)


class Key(NamedTuple):
    name: str  # in the file, for ever
    attribute: str  # of Record
    codec: Codec
    required: bool = True


KEYS = (
    Key("formula", "formula", TEXT),
    Key("estimator", "method", TEXT),
    Key("outcome", "outcome", TEXT),
    Key("names", "names", _TEXTS),
    Key("coefficients", "coef", VECTOR),
    Key("constant", "constant", optional(NUMBER)),
    Key("covariance", "cov", MATRIX),
    Key("df", "df", NUMBER),
    Key("df_by_coefficient", "df_by_coef", optional(VECTOR)),
    Key("most_restrictions", "rank", optional(COUNT)),
    Key("variance", "vcov_label", TEXT),
    Key("convention", "convention", TEXT),
    Key("clusters", "clusters", mapping(COUNT)),
    Key("effects", "effects", mapping(COUNT)),
    Key("weights", "weights", TEXT),
    Key("sample", "sample", TEXT),
    Key("statistics", "stats", mapping(PLAIN)),
    Key("dropped_rows", "dropped_rows", mapping(COUNT)),
    Key("dropped_columns", "dropped_columns", mapping(TEXT)),
    Key("notes", "notes", _TEXTS),
    Key("explanation", "explanation", _TEXTS),
    Key("interactions", "parts", mapping(_TEXTS)),
    Key("level_terms", "level_terms", sequence(Codec(_write_level_term, _read_level_term))),
    Key("labels", "labels", mapping(TEXT)),
    Key("column_names", "estimate_names", optional(_TEXTS)),
)


def save_record(record: Record, path: str | os.PathLike[str]) -> None:
    _require_path(path)
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": f"panelreg {__version__}",
        **{key.name: key.codec.write(getattr(record, key.attribute)) for key in KEYS},
    }
    lines = (f' "{name}": {json.dumps(value, allow_nan=False)}' for name, value in content.items())
    write_whole(path, "{\n" + ",\n".join(lines) + "\n}\n")


def load_record(path: str | os.PathLike[str]) -> Record:
    _require_path(path)
    content = _read_json(path)
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise _foreign(path)
    version = content.get("format_version")
    if type(version) is not int or version < 1:
        raise _damaged(path, "its format version is missing or no whole number above zero")
    if version > FORMAT_VERSION:
        raise PanelregError(
            f"{os.fspath(path)} has format version {version}, which is newer than panelreg "
            f"{__version__} can read (up to {FORMAT_VERSION}). Upgrade panelreg."
        )
    fields = {}
    for key in KEYS:
        if key.name in content:
            try:
                fields[key.attribute] = key.codec.read(content[key.name])
            except (ValueError, RecursionError) as error:
                raise _damaged(path, f"in {key.name!r}, {error}") from None
        elif key.required:
            raise _damaged(path, f"it lacks {key.name!r}")
    if not fields["cov"].size:
        fields["cov"] = np.empty((0, 0))
    record = Record(**fields)
    if fault := _inconsistency(record):
        raise _damaged(path, fault)
    return record


def _inconsistency(record: Record) -> str | None:
    k, stats = len(record.names), record.stats
    sizes = (k,) if record.constant is None else (k, k + 1)
    per_name = (record.coef, record.df_by_coef, record.estimate_names)
    counts = [
        stats.get("nobs"),
        stats.get("df_model"),
        *(value for key, value in stats.items() if key.startswith("n_")),
    ]
    if len(set(record.names)) < k or any(len(each) != k for each in per_name if each is not None):
        return "its names and coefficients do not pair off"
    if record.cov.shape not in [(size, size) for size in sizes]:
        return f"its covariance matrix does not fit {k} coefficients"
    if not np.allclose(record.cov, record.cov.T, rtol=1e-8, atol=0, equal_nan=True):
        return "its covariance matrix is not symmetric"
    if not all(isinstance(count, int | float) for count in counts):
        return "its counts of observations and coefficients are missing or no numbers"
    return None


def _require_path(path: Any) -> None:
    if not isinstance(path, str | os.PathLike):
        raise PanelregError(
            f"Give a fit's file as a path, like 'm.json', not {type(path).__name__}."
        )


def _read_json(path: str | os.PathLike[str]) -> Any:
    try:
        with open(Path(path).expanduser(), "rb") as file:
            opening = file.read(_OPENING_BYTES)
            if not opening:
                raise _damaged(path, "it is empty")
            # A large data file is turned away before it is read.
            if not opening.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
                raise _foreign(path)
            text = opening + file.read()
    except OSError as error:
        raise PanelregError(
            f"Cannot read {os.fspath(path)}: {error.strerror or error}. Check the path."
        ) from error
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() not in text:
            raise _foreign(path) from None
        raise _damaged(path, f"it is cut short or no longer JSON ({error})") from None


def _foreign(path: str | os.PathLike[str]) -> PanelregError:
    return PanelregError(
        f"{os.fspath(path)} is not a saved fit. load() reads the JSON that fit.save() writes; "
        "for a file of data, use read()."
    )


def _damaged(path: str | os.PathLike[str], fault: str) -> PanelregError:
    return PanelregError(
        f"The saved fit {os.fspath(path)} is damaged: {fault}. Restore it from a copy, or fit "
        "and save it again."
    )
