"""Commands that read and write data files."""

import io
import itertools
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError, warn
from panelreg.stata import doubts
from panelreg.stata.files.dta import as_frame, dta_file
from panelreg.stata.files.importing import Delimited, Sheet
from panelreg.stata.files.opening import key_of, table_named
from panelreg.stata.formats import formatted
from panelreg.stata.session import TEMPORARY, Session
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command, first_word
from panelreg.stata.syntax.scanning import abbreviates, unquoted, words
from panelreg.stata.table import combining
from panelreg.stata.table.dataset import Dataset
from panelreg.stata.table.text_functions import real
from panelreg.support.optional import require
from panelreg.support.writing import write_whole


def _use(command: Command, session: Session) -> None:
    command.allow("if", "in", "using")
    command.options.ignore("clear NOLabel replace NODesc")
    command.options.finish()
    file = command.using or unquoted(command.body)
    is_remote = command.name != "use"  # one of Stata's own examples
    session.table = table_named(f"example://{file}" if is_remote else file, session, is_main=True)
    session.opened, dataset = file, session.dataset
    if command.condition or command.rows:
        dataset.take(session.scope().selected(command))
    if command.using and command.body:
        dataset.keep_variables({name: name for name in varlist.names(command.body, dataset.names)})


def _import(command: Command, session: Session) -> None:
    command.allow("using")
    kind, rest = (
        ("delimited", command.body) if command.name == "insheet" else first_word(command.body)
    )
    if not (abbreviates(kind, "DELIMited") or abbreviates(kind, "EXCel")):
        raise PanelregError(
            f"import {kind} is not supported. Read the file with pr.read, and pass it as data."
        )
    importer = (Delimited if kind[0] == "d" else Sheet).of(command.options, session.default_type)
    command.options.finish()
    session.opened = command.using or unquoted(rest)
    dataset = table_named(session.opened, session, importer, is_main=True)
    if command.using and (names := rest.split()):
        if len(names) > len(dataset.names) or not all(name.isidentifier() for name in names):
            raise PanelregError("List at most one name for each of the file's columns.")
        dataset.keep_variables(dict(zip(dataset.names, names, strict=False)))
    session.table = dataset
    for name, variable in dataset.variables.items():
        texts = (
            variable.values[:1000]
            if variable.kind == "str" and variable.values is not None
            else np.array([], object)
        )
        if 0 < (others := texts[np.isnan(real(texts)) & (texts != "")]).size < texts.size / 2:
            warn(f"{name} is text, as in Stata, because it holds {others[0]!r:.40}. Use destring.")


def _using(command: Command, session: Session) -> list[Dataset]:
    command.allow("using")
    files = [unquoted(word) for word in words(command.using_list)]
    if not files or (len(files) > 1 and command.name != "append"):
        raise PanelregError(
            f"{command.name} needs 'using' and one file. Put a path with blanks in quotes."
        )
    tables = [table_named(file, session) for file in files]
    doubts.note(*(table.doubt for table in tables))
    return tables


def _merge(command: Command, session: Session) -> None:
    join = combining.merge if command.name == "merge" else combining.joinby
    join(command, session.dataset, _using(command, session)[0])


def _append(command: Command, session: Session) -> None:
    others = _using(command, session)
    combining.append(command, session.own_table(), others)


def output_path(file: str, suffix: str, may_replace: bool, session: Session) -> Path:
    """Return where a script may write a file."""
    if "://" in file or file.replace("\\", "/").startswith("//"):
        raise PanelregError(f"{file} is not on this machine. Write to a local folder.")
    path = session.folder / Path(file.replace("\\", "/")).expanduser()
    path = path if path.suffix else Path(f"{path}{suffix}")
    if (path.is_symlink() or path.exists()) and not may_replace:
        raise PanelregError(f"{path} exists already. Add the option replace.")
    return path


def _save(command: Command, session: Session) -> None:
    """A log's files, and temporary ones, stay in memory."""
    command.allow()
    may_replace, dataset = command.options.flag("replace"), session.dataset
    command.options.ignore("NOLabel all Orphans emptyok VERsion")
    command.options.finish()
    file = unquoted(command.body) or session.opened
    if not (file or session.is_rerun) or (
        not command.body and re.search(r"\.(csv|txt|xlsx?)$", file)
    ):
        raise PanelregError("save needs a file's name.")
    if not session.is_rerun and not file.startswith(TEMPORARY):
        write_whole(output_path(file, ".dta", may_replace, session), dta_file(dataset))
    session.saved[key_of(file, session)], session.opened = dataset.copy(), file


def _export(command: Command, session: Session) -> None:
    if session.is_rerun:
        return
    command.allow("if", "in", "using")
    dataset, options = session.dataset, command.options
    kind, rest = (
        ("delimited", command.body) if command.name == "outsheet" else first_word(command.body)
    )
    if not (abbreviates(kind, "DELIMited") or abbreviates(kind, "EXCel")):
        raise PanelregError(
            f"export {kind} is not supported. Use export delimited, export excel or save."
        )
    names = varlist.names(rest if command.using and rest else "_all", dataset.names)
    frame, is_labelled = as_frame(dataset, names), not options.flag("NOLabel")
    for name in names:
        frame[name] = _as_shown(frame[name], dataset, is_labelled)
    frame = frame[session.scope().selected(command)]
    suffix = ".xlsx" if kind[0] == "e" else ".out" if command.name == "outsheet" else ".csv"
    path = output_path(command.using or unquoted(rest), suffix, options.flag("replace"), session)
    content = _workbook(frame, command) if kind[0] == "e" else _delimited(frame, command)
    options.finish()
    write_whole(path, content)


def _as_shown(column: pd.Series, dataset: Dataset, is_labelled: bool) -> pd.Series:
    variable = dataset.variables[str(column.name)]
    if variable.labels and is_labelled:
        return column.astype(object).map(lambda value: variable.labels.get(value, value))
    if variable.shown_as.startswith(("%td", "%tm", "%tq", "%d")) and column.dtype != object:
        shown_as = variable.shown_as[:3] if variable.shown_as[1] == "t" else "%td"
        return column.astype(float).map(
            lambda value: "" if np.isnan(value) else formatted(value, shown_as)
        )
    return column


def _delimited(frame: pd.DataFrame, command: Command) -> str:
    options = command.options
    default = "tab" if command.name == "outsheet" and not options.flag("Comma") else ","
    separator = unquoted(options.text("DELIMiter") or default).replace("tab", "\t")
    if len(separator) != 1:
        raise PanelregError("delimiter() takes one character, or tab.")
    return frame.to_csv(
        index=False, sep=separator, header=not options.flag("NOVARnames", "NONames")
    )


def _workbook(frame: pd.DataFrame, command: Command) -> bytes:
    options, buffer = command.options, io.BytesIO()
    name, has_names = unquoted(options.text("SHeet") or "Sheet1"), bool(options.text("FIRSTrow"))
    errors = require("openpyxl", "excel", "Writing .xlsx").utils.exceptions
    try:
        with pd.ExcelWriter(buffer, engine="openpyxl") as book:
            frame.to_excel(book, sheet_name=name, index=False, header=has_names)
            for cell in itertools.chain.from_iterable(book.sheets[name].iter_rows()):
                cell.data_type = (
                    "s" if cell.data_type in "fe" else cell.data_type
                )  # text stays text
    except (ValueError, IndexError, errors.IllegalCharacterError) as error:
        raise PanelregError(f"The table cannot be written as a sheet: {error}") from None
    return buffer.getvalue()


# Capitals mark the shortest abbreviation.
FILE_COMMANDS: dict[str, Callable[[Command, Session], None]] = {
    **dict.fromkeys(("Use", "sysuse", "webuse", "bcuse", "frause"), _use),
    **dict.fromkeys(("import", "insheet"), _import),
    **dict.fromkeys(("MERge", "joinby", "cross"), _merge),
    **dict.fromkeys(("SAve", "saveold"), _save),
    **dict.fromkeys(("export", "OUTSheet"), _export),
    "APpend": _append,
}
