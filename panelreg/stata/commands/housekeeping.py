"""Commands that keep a script's own state: files, macros, scalars, labels and settings."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from panelreg.errors import PanelregError, warn
from panelreg.stata.session import Session
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import first_word, parse_command
from panelreg.stata.syntax.scanning import abbreviates, confidence_level, unquoted, words
from panelreg.stata.syntax.vocabulary import NUMERIC_SETTINGS
from panelreg.stata.table.dataset import Dataset

_TEMPORARY = "__temporary"


def _file_key(file: str) -> str:
    return PureWindowsPath(file).name.lower().removesuffix(".dta")


def _local_file(file: str, session: Session) -> Path | None:
    """Return the file if it is on this machine. Addresses and network shares are not opened."""
    if "://" in file or file.replace("\\", "/").startswith("//"):
        return None
    with suppress(OSError, RuntimeError, ValueError):
        path = session.folder / Path(file.replace("\\", "/")).expanduser()
        for candidate in (path, path.with_name(path.name + ".dta")):
            if candidate.is_file():
                return candidate
    return None


def _use(name: str, rest: str, session: Session) -> None:
    command = parse_command(name, rest)
    command.allow("if", "in", "using")
    command.options.ignore("clear NOLabel replace")
    command.options.finish()
    file = command.using or unquoted(command.body)
    _open(file, _local_file(file, session) if name == "use" else None, name == "use", session)
    dataset = session.dataset
    dataset.take(session.scope().selected(command))
    if command.using and command.body:
        dataset.keep_variables({name: name for name in varlist.names(command.body, dataset.names)})


def _open(file: str, path: Path | None, should_exist: bool, session: Session) -> None:
    key = _file_key(file)
    may_stand_in = session.given is not None and session.given_as in ("", key)
    if key in session.saved:
        session.table = session.saved[key].copy()
    elif may_stand_in and (path is None or session.is_rerun):
        if should_exist and "://" not in file and not session.is_rerun and not session.given_as:
            warn(f"There is no file {file}, so the table given stands in for it.")
        session.given_as = key
        session.reset_table()
    elif path is not None:
        session.table = Dataset(path)
    else:
        session.reset_table()
        taken = f" The table given stands in for {session.given_as}." if session.given_as else ""
        raise PanelregError(
            f"There is no file {file} here, and nothing is downloaded.{taken} Correct the path, "
            "or pass the table as data."
        )


def _import(name: str, rest: str, session: Session) -> None:
    if not session.is_rerun:
        raise PanelregError(f"{name} is not supported. Pass the file as data, or open it with use.")
    session.reset_table()


def _save(name: str, rest: str, session: Session) -> None:
    key = _file_key(unquoted(parse_command(name, rest).body))
    if not session.is_rerun and not key.startswith(_TEMPORARY):
        raise PanelregError("save is refused: a script writes no data files. Remove the line.")
    session.saved[key or session.given_as] = session.dataset.copy()


def _change_folder(name: str, rest: str, session: Session) -> None:
    session.folder = session.folder / unquoted(rest).replace("\\", "/").replace("//", "/")


def _clear(name: str, rest: str, session: Session) -> None:
    if rest in ("", "all", "*"):
        session.reset_table()


def _preserve(name: str, rest: str, session: Session) -> None:
    if session.preserved is not None:
        raise PanelregError("The data are already preserved. Run restore first.")
    session.preserved = session.dataset.copy()


def _restore(name: str, rest: str, session: Session) -> None:
    options = parse_command(name, rest).options
    choice = options.choice("not PREServe")
    options.finish()
    if session.preserved is None:
        raise PanelregError("There is nothing to restore. Run preserve first.")
    if choice != "not":
        session.table = session.preserved.copy()
    if choice != "preserve":
        session.preserved = None


def _macro(name: str, rest: str, session: Session) -> None:
    macros = session.macros.local if name == "local" else session.macros.shared
    rest = re.sub(r"^([-+])\1(\w+)$", lambda m: f"{m[2]} = {macros.get(m[2], '')} {m[1]} 1", rest)
    match = re.fullmatch(r"(\w+)\s*([=:]?)\s*(.*)", rest, re.DOTALL)
    if match is None:
        raise PanelregError(f"Write '{name} name text' or '{name} name = expression'.")
    read = {"=": session.text_of, ":": session.macros.function, "": unquoted}[match[2]]
    macros[match[1]] = read(match[3])


def _temporary_names(name: str, rest: str, session: Session) -> None:
    for macro in rest.split():
        session.macros.local[macro] = f"{_TEMPORARY}{next(session.serial_numbers)}"


def _scalar(name: str, rest: str, session: Session) -> None:
    if match := re.fullmatch(r"(?:de(?:fine)?\s+)?(\w+)\s*=(.*)", rest, re.DOTALL):
        session.scalars[match[1]] = session.scope().scalar(match[2])
    elif first_word(rest)[0] not in ("list", "dir", "drop"):
        raise PanelregError("Write 'scalar name = expression'.")


def _display(name: str, rest: str, session: Session) -> str:
    """Show text and expressions. What is shown changes nothing, so directives are left out."""
    rest = re.sub(r"\b(as|in)\s+\w+|%\S+|\b_(newline|continue|col\w*|skip)\b(\(\d+\))?", " ", rest)
    pieces = []
    for piece in filter(str.strip, re.split(r'("[^"]*")', rest)):
        try:
            pieces.append(session.text_of(piece))
        except PanelregError:
            pieces.append(f"[{piece.strip()}: not evaluated]")
    return "".join(pieces)


def _label(name: str, rest: str, session: Session) -> None:
    action, rest = first_word(rest)
    if abbreviates(action, "DEfine"):
        pairs = re.findall(r'\s(-?\d+)\s*("[^"]*"|[^\s,]+)', rest)
        labels = session.value_labels.setdefault(first_word(rest)[0], {})
        labels.update({float(value): unquoted(text) for value, text in pairs})
    elif abbreviates(action, "VARiable") and rest:
        dataset, (typed, text) = session.dataset, first_word(rest)
        with suppress(PanelregError):  # a label changes no number, so it never stops a script
            variable = dataset.resolve(typed)
            dataset.variables[variable] = replace(dataset.variables[variable], title=unquoted(text))
    elif abbreviates(action, "VALues") and len(items := words(rest.partition(",")[0])) > 1:
        for variable in varlist.names(" ".join(items[:-1]), session.dataset.names):
            session.dataset.label(variable, session.value_labels.setdefault(items[-1], {}))


def _set(name: str, rest: str, session: Session) -> None:
    setting, value = first_word(rest)
    if abbreviates(setting, "TYpe") and (kind := first_word(value)[0]) in ("float", "double"):
        session.default_type = kind
    elif abbreviates(setting, "Level"):
        session.level = confidence_level(value.partition(",")[0])
    elif setting in NUMERIC_SETTINGS:
        raise PanelregError(f"set {setting} is not supported, and could change the numbers.")


def _assert(name: str, rest: str, session: Session) -> None:
    command, scope = parse_command(name, rest), session.scope()
    if failures := (scope.selected(command) & (scope.numbers(command.body) == 0)).sum():
        raise PanelregError(f"The assertion is false in {failures:,} rows.")


# Capitals mark the shortest abbreviation.
HOUSEKEEPING: dict[str, Callable[[str, str, Session], str | None]] = {
    "Use": _use,
    "sysuse": _use,
    "webuse": _use,
    "bcuse": _use,
    "frause": _use,
    "import": _import,
    "insheet": _import,
    "SAve": _save,
    "saveold": _save,
    "cd": _change_folder,
    "clear": _clear,
    "preserve": _preserve,
    "restore": _restore,
    "LOCal": _macro,
    "GLobal": _macro,
    "tempvar": _temporary_names,
    "tempname": _temporary_names,
    "tempfile": _temporary_names,
    "SCAlar": _scalar,
    "DIsplay": _display,
    "LAbel": _label,
    "SEt": _set,
    "ASsert": _assert,
}
