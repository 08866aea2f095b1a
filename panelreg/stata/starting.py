"""A session at its start: the user's table, its panel and its folders."""

import math
import os
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from panelreg.errors import PanelregError
from panelreg.formula.model import identifier_name
from panelreg.request.arguments import read_panel
from panelreg.stata.files.dta import open_table
from panelreg.stata.files.opening import stem_of
from panelreg.stata.session import Session
from panelreg.stata.shelf import Shelf
from panelreg.stata.table.dataset import Dataset, Panel

_SHIFTS = re.compile(r"(?i)\b(?:[lfs](\d{1,6})|[lfsd][lfsd\d]*|[lfsd]\([^()]*\))\.[a-z_(]")
_FILE = r'(?:"([^"\n]+)"|([^\s,;"]+))'
_OPENED = re.compile(rf"\b(?:use|using|import +\w+) +(?:using +)?{_FILE}")
_SAVED = re.compile(rf"\bsave(?:old)? +{_FILE}")


def data_folders(data: Any) -> list[Path]:
    """Return the folder that `data` is, or lies in."""
    if not isinstance(data, str | os.PathLike):
        return []
    path = Path(os.path.expanduser(data))
    return [path if os.path.isdir(path) else path.parent]


def new_session(
    script: str, home: Path, shelf: Shelf, data: Any, panel: Any, single_precision: bool = False
) -> Session:
    """A file given stands in for the one of its name, or else for the first that is opened."""
    path = Path(os.path.expanduser(data)) if isinstance(data, str | os.PathLike) else None
    if path and os.path.isdir(path):
        data = path = None
    opened = {stem_of("".join(found)) for found in _OPENED.findall(script)}
    return Session(
        given_table(data, panel, single_precision, script),
        home,
        shelf=shelf,
        given_path=path,
        given_as=stem_of(path) if path and stem_of(path) in opened else "",
        mentioned=frozenset(re.findall(r"\w+", script)),
        overwritten=Counter(stem_of("".join(found)) for found in _SAVED.findall(script)),
    )


def given_table(
    data: Any, panel: Any, single_precision: bool = False, script: str = ""
) -> Dataset | None:
    """Open the user's table and declare its panel, which is written as for `feols`."""
    dataset = None if data is None else open_table(data, single_precision)
    if panel is None:
        return dataset
    named = given_panel(panel, script)
    if dataset is None:
        raise PanelregError("panel= needs a table. Pass one, or put xtset in the script.")
    unit = named.unit and dataset.resolve(named.unit)
    dataset.declare(replace(named, unit=unit, time=dataset.resolve(named.time)))
    return dataset


def given_panel(panel: Any, script: str = "") -> Panel:
    """Read the argument `panel`, with the lags that the script takes."""
    rule = read_panel(panel)
    lags = (int(count or 1) for count in _SHIFTS.findall(script))
    rule = replace(rule, lags=math.gcd(*lags))
    return Panel(identifier_name(rule.unit or ()), rule.time, rule=rule)
