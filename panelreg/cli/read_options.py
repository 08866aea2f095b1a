"""The options of `read` as command-line flags."""

import argparse
import re
from dataclasses import fields
from typing import Any

from panelreg.data.files.options import ReadOptions


def add_read_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each option of `read`."""
    group = parser.add_argument_group("reading the file (needed only if a message asks)")
    add = group.add_argument
    add(
        "--missing",
        action="append",
        metavar="[COLUMN=]CODE",
        help="a code for a missing value, in all numeric columns or in one column; repeatable",
    )
    for name, purpose in (
        ("text", "keep as text"),
        ("numeric", "read as numbers"),
        ("dates", "read as dates"),
    ):
        add(
            f"--{name}",
            action="append",
            metavar="COLUMN",
            help=f"a column to {purpose}; repeatable",
        )
    add(
        "--dayfirst",
        action=argparse.BooleanOptionalAction,
        help="whether 01/02/2024 is 1 February",
    )
    add("--decimal", metavar="MARK", help='the decimal mark, "." or ","')
    add("--sep", metavar="CHARACTER", help='what separates fields: a character, "tab" or "space"')
    add("--encoding", metavar="NAME", help="the code page, such as cp1250")
    add("--header-row", type=int, metavar="N", help="the row of column names, counted from 1")
    add("--sheet", metavar="NAME", help="a sheet's name, or its number counted from 1")
    add("--table", metavar="NAME", help="one of a file's tables, by its title or its number")
    add("--member", metavar="NAME", help="the file to read from a zip archive")


def read_options(namespace: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments for `read` that the flags gave."""
    names = (field.name for field in fields(ReadOptions) if field.name != "columns")
    given = {name: value for name in names if (value := getattr(namespace, name)) is not None}
    if "missing" in given:
        by_column: dict[str | None, list[str]] = {}
        for entry in given["missing"]:
            named = re.fullmatch(r"([^=<>]+)=(.*)", entry)
            column, code = named.groups() if named else (None, entry)
            by_column.setdefault(column, []).append(code)
        given["missing"] = by_column
    return given
