"""The choices that settle what a file leaves open."""

import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from panelreg.errors import PanelregError, suggestion

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """The checked arguments of `read`. In `missing`, the key None stands for numeric columns."""

    columns: tuple[str, ...] | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    sheet: str | int | None = None
    table: str | int | None = None
    member: str | None = None
    missing: Mapping[str | None, tuple[str, ...]] = field(default_factory=dict)
    text: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    dates: tuple[str, ...] = ()
    dayfirst: bool | None = None

    def positions(self, names: list[str], file: str) -> dict[str, int]:
        """Return the place of each wanted column among `names`, where "" is no column."""
        places: dict[str, list[int]] = {}
        for place, name in enumerate(names):
            if name:
                places.setdefault(name, []).append(place)
        wanted = list(places) if self.columns is None else self.columns
        for asked in (*wanted, *self.text, *self.numeric, *self.dates, *self.missing):
            if asked is not None and asked not in places:
                raise PanelregError(f"{file} has no column {asked!r}. {suggestion(asked, places)}")
        for name in wanted:
            if len(places[name]) > 1:
                first, second = (place + 1 for place in places[name][:2])
                raise PanelregError(
                    f"Columns {first} and {second} of {file} have the duplicate name {name!r}. "
                    "Rename one in the file, or leave both out with columns=[...] in pr.read."
                )
        return {name: places[name][0] for name in wanted}


def checked_options(**given: Any) -> ReadOptions:
    """Validate the arguments of `read` and bring each to one form."""
    known = ReadOptions.__dataclass_fields__
    for name in given.keys() - known:
        raise PanelregError(f"read has no option {name!r}. {suggestion(name, known)}")
    values = {name: value for name, value in given.items() if value is not None}
    for name in values.keys() & {"columns", "text", "numeric", "dates"}:
        values[name] = _texts(name, values[name])
    if isinstance(sep := values.get("sep"), str):
        values["sep"] = _SEPARATOR_NAMES.get(sep, sep)
    missing = values.pop("missing", {})
    by_column = missing if isinstance(missing, Mapping) else {None: missing}
    options = ReadOptions(
        missing={name: _texts("missing", codes) for name, codes in by_column.items()}, **values
    )
    _refuse_bad_values(options)
    return options


def _texts(name: str, values: Any) -> tuple[str, ...]:
    items = (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )
    if any(isinstance(item, bool) or not isinstance(item, str | numbers.Real) for item in items):
        raise PanelregError(f"{name} must be a text, a number or a list of them, not {values!r}.")
    return tuple(dict.fromkeys(map(str, items)))


def _refuse_bad_values(options: ReadOptions) -> None:
    sep = options.sep
    rules = {
        "encoding": (_is_encoding(options.encoding), 'the name of an encoding, such as "cp1252"'),
        "sep": (
            isinstance(sep, str) and len(sep) == 1 and sep.isascii() and sep not in '"\r\n\0',
            'one ASCII character, "tab" or "space"',
        ),
        "decimal": (options.decimal in (".", ","), '"." or ","'),
        "header_row": (_is_count(options.header_row), "a row number, counted from 1"),
        "sheet": (
            isinstance(options.sheet, str) or _is_count(options.sheet),
            "a sheet's name, or its number counted from 1",
        ),
        "table": (
            isinstance(options.table, str) or _is_count(options.table),
            "a table's title or name, or its number counted from 1",
        ),
        "member": (isinstance(options.member, str), "the name of a file in the archive"),
        "dayfirst": (isinstance(options.dayfirst, bool), "True or False"),
    }
    for name, (is_valid, expected) in rules.items():
        if (value := getattr(options, name)) is not None and not is_valid:
            raise PanelregError(f"{name} must be {expected}, not {value!r}.")
    typed = [*options.text, *options.numeric, *options.dates]
    for name in typed:
        if typed.count(name) > 1:
            raise PanelregError(f"Give {name!r} to only one of text, numeric and dates.")


def _is_count(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) > 0


def _is_encoding(name: Any) -> bool:
    try:
        "a".encode(name)
    except (LookupError, TypeError, ValueError):
        return False
    return True


def option(name: str, value: str | int | list[str]) -> str:
    """Spell an option for a message, for Python and for the command line."""
    flag = "--" + name.replace("_", "-")
    items = value if isinstance(value, list) else [value]
    flags = " ".join(f"{flag} {_shell_word(str(item))}" for item in items)
    return f"{name}={value!r} in pr.read ({flags})"


def _shell_word(word: str) -> str:
    return word if word.replace("_", "").isalnum() else f'"{word}"'


FilePath = str | os.PathLike[str]
