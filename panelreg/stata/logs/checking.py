"""`crosscheck`: rerun a log, or a folder of them, and compare every figure that was printed."""

import itertools
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from panelreg.errors import PanelregError, holding_warnings
from panelreg.stata.doubts import Doubt
from panelreg.stata.logs.entries import Entry, entries
from panelreg.stata.logs.report import NOT_RUN, Check, Report
from panelreg.stata.logs.rerun import Rerun
from panelreg.stata.logs.unechoed import fill_blocks
from panelreg.stata.shelf import MOST_FILES, Shelf
from panelreg.stata.starting import data_folders, new_session
from panelreg.stata.texts import read_text
from panelreg.support.progress import progress

_SUFFIXES = (".log", ".smcl", ".txt")
_SIGNS_OF_A_LOG = re.compile(rb"\{smcl\}|log type:|opened on:|Statistics/Data|(?m:^\. +[a-z*])")
_SINGLE_PRECISION = (
    "The table's fractions were first rounded to single precision, as Stata stores them by "
    "default; fewer figures match without that."
)
_DOUBLE_DEFAULT = (
    "New variables were kept in double precision, as after 'set type double, permanently'; fewer "
    "figures match without that."
)
_MAKES_VARIABLES = re.compile(r"\b(?:g|ge|gen\w*|egen|predict|import|insheet) +\w")


def crosscheck(
    log: str | os.PathLike[str], data: Any = None, *, panel: Sequence[str] | None = None
) -> Report:
    """Rerun each estimation and test of a Stata log, and compare at the printed precision.

    Returns a report with a line for each command. Its `ok` is true only if something was
    compared, all of it matches, and no printed estimate was left out.

    log   : the log's path or its text, plain or SMCL; or a folder, for all the logs in it
    data  : the table that the log used, or its path; it stands in for the file that `use` names.
            Other files are looked for by name, under the folders of the log and of the data.
            It may also be such a folder
    panel : (unit, time) or (time,), if Stata had them from the data file and not from the log

    >>> import panelreg as pr
    >>> lines = [". quietly regress y x1", ". test x1 = 1.7", " F(1, 10246) = 1.41"]
    >>> pr.crosscheck("\\n".join([*lines, " Prob > F = 0.2352"]), pr.example_data()).ok
    True
    """
    is_path = isinstance(log, os.PathLike) or (
        isinstance(log, str) and "\n" not in log and bool(log)
    )
    with holding_warnings():
        if is_path and os.path.isdir(folder := os.path.expanduser(log)):
            return _check_package(Path(folder), data, panel)
        text, home = read_text(log, "log", _SUFFIXES)
        is_text = text is log
        shelf = Shelf([home] * (not is_text) + data_folders(data), open_folder=home)
        return replace(
            _check_log(text, home, shelf, data, panel), title="" if is_text else Path(log).name
        )


def _check_log(text: str, home: Path, shelf: Shelf, data: Any, panel: Any) -> Report:
    found = entries(text)
    filled = [
        f"A block that the log does not echo was read from {name}."
        for name in fill_blocks(found, shelf)
    ]

    def rerun(kind: str, is_rounded: bool) -> Rerun:
        session = new_session(_typed(found), home, shelf, data, panel, is_rounded)
        session.is_rerun, session.default_type = True, kind
        with progress(len(found), "Rerunning the log") as advance:
            return Rerun(found, session, advance)

    best, notes = rerun("float", False), []
    may_round = (False, True) if data is not None else (False,)
    kinds = ("float", "double") if _MAKES_VARIABLES.search(text) else ("float",)
    for kind, is_rounded in list(itertools.product(kinds, may_round))[1:]:
        if not best.n_differences or not best.may_be_precision:
            break
        other = rerun(kind, is_rounded)
        if other.n_differences < best.n_differences and other.n_figures >= best.n_figures:
            best = other
            notes = [_SINGLE_PRECISION] * is_rounded + [_DOUBLE_DEFAULT] * (kind == "double")
    return Report(best.checks(), (*filled, *notes))


def _typed(found: Sequence[Entry]) -> str:
    return "\n".join(next(entry.readings()) for entry in found)


def _logs(shelf: Shelf) -> Iterator[Path]:
    for path in shelf.files:
        if path.suffix.lower() in _SUFFIXES:
            try:
                with path.open("rb") as file:
                    is_log = _SIGNS_OF_A_LOG.search(file.read(1 << 14).replace(b"\0", b""))
            except OSError:
                is_log = None if path.suffix.lower() == ".txt" else True  # type: ignore[assignment]
            if is_log:
                yield path


def _check_package(folder: Path, data: Any, panel: Any) -> Report:
    root, shelf = folder.resolve(), Shelf([folder, *data_folders(data)])
    if len(shelf.files) >= MOST_FILES:
        raise PanelregError(
            f"{folder} has over {MOST_FILES:,} files. Give the package's own folder."
        )
    if not (logs := [path for path in _logs(shelf) if path.is_relative_to(root)]):
        raise PanelregError(
            f"There is no Stata log under {folder}. Run the do-files with 'log using' first; "
            "logs end in .log, .smcl or .txt."
        )
    checks, notes = [], []
    for path in logs:
        name = path.relative_to(root).as_posix()
        try:
            text, home = read_text(path, "log", _SUFFIXES)
        except PanelregError as error:
            reason = str(error).replace(str(path), name)
            report = Report(
                (Check(1, "(the whole log)", NOT_RUN, 0, (reason,), cause=Doubt(1, reason)),)
            )
        else:
            report = _check_log(text, home, shelf, data, panel)
        checks += [replace(check, log=name) for check in report.checks]
        notes += [f"{name}: {note}" for note in report.notes]
    return Report(tuple(checks), tuple(notes), root.name)
