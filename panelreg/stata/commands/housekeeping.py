"""Commands that keep a script's own state: folders, macros, scalars, labels and settings."""

import fnmatch
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from panelreg.errors import PanelregError
from panelreg.stata.commands import control
from panelreg.stata.commands.control import tokenize
from panelreg.stata.commands.data_files import output_path
from panelreg.stata.commands.matrices import matrix
from panelreg.stata.files.opening import key_of
from panelreg.stata.macro_functions import displayed
from panelreg.stata.session import TEMPORARY, Session
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import first_word, parse_command
from panelreg.stata.syntax.scanning import abbreviates, confidence_level, items_of, unquoted, words
from panelreg.stata.syntax.vocabulary import NUMERIC_SETTINGS
from panelreg.stata.table.rows import lengthen
from panelreg.stata.table.text_functions import all_numerals, real


def _change_folder(name: str, rest: str, session: Session) -> None:
    target = unquoted(rest).replace("\\", "/").replace("//", "/")
    session.working = "/".join(key_of(f"{target}/.x", session)[:-1])
    session.folder = session.folder / target


def _make_folder(name: str, rest: str, session: Session) -> None:
    if not session.is_rerun:
        path = output_path(unquoted(rest.partition(",")[0]), "", True, session)
        try:
            path.mkdir()
        except (OSError, ValueError) as error:
            raise PanelregError(f"Cannot make the folder {path}: {error}.") from None


def _clear(name: str, rest: str, session: Session) -> None:
    if rest in ("", "all", "*"):
        session.table = session.missing = None
        session.value_labels = {}


def input_rows(listed: str, lines: list[str], session: Session) -> None:
    """Read the rows that follow `input`."""
    dataset, variables = (
        session.own_table(),
        re.findall(r"(?:(byte|int|long|float|double|str\w+)\s+)?(\w+)", listed),
    )
    rows = [items_of(line) for line in lines]
    if any(len(row) != len(variables) for row in rows):
        raise PanelregError(f"Each line after input needs {len(variables)} values.")
    lengthen(dataset, max(len(dataset), len(rows)))
    for place, (kind, name) in enumerate(variables):
        texts = np.array([row[place] for row in rows] + [""] * (len(dataset) - len(rows)), object)
        if not kind.startswith("str") and not all_numerals(texts, real(texts)):
            raise PanelregError(f"{name} is given text. Put a type such as str20 before its name.")
        dataset.require_new(name)
        dataset.assign(
            name, texts if kind.startswith("str") else real(texts), kind or session.default_type
        )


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
    macros = session.macros.of(name)
    rest = re.sub(
        r"^([-+])\1(\w+)$", lambda m: f"{m[2]} = {session.macros.text(name, m[2])} {m[1]} 1", rest
    )
    match = re.fullmatch(r"(\w+)\s*([=:]?)\s*(.*)", rest, re.DOTALL)
    if match is None:
        raise PanelregError(f"Write '{name} name text' or '{name} name = expression'.")
    macros[match[1]] = session.computed(match[2] + match[3]) if match[2] else unquoted(match[3])


def _forget(name: str, rest: str, session: Session) -> None:
    """`macro drop` and `program drop`. Their other forms only list."""
    action, listed = first_word(rest)
    known = session.macros.shared if name == "macro" else session.programs
    if name == "macro" and action == "shift":
        tokenize(
            "do",
            " ".join(
                f'"{session.macros.local[key]}"'
                for key in session.macros.local
                if key.isdecimal() and int(key) > 1
            ),
            session,
        )
    elif action == "drop":
        for each in [
            key
            for word in listed.replace("_all", "*").split()
            for key in fnmatch.filter(known, word)
        ]:
            known.pop(each, None)
    elif action not in ("list", "dir"):
        raise PanelregError(f"{name} {action} is not supported.")


def _temporary_names(name: str, rest: str, session: Session) -> None:
    for macro in rest.split():
        session.macros.local[macro] = f"{TEMPORARY}{next(session.serial_numbers)}"


def _scalar(name: str, rest: str, session: Session) -> None:
    if match := re.fullmatch(r"(?:de(?:fine)?\s+)?(\w+)\s*=(.*)", rest, re.DOTALL):
        session.scalars[match[1]] = session.scope().scalar(match[2])
    elif first_word(rest)[0] not in ("list", "dir", "drop"):
        raise PanelregError("Write 'scalar name = expression'.")


def _display(name: str, rest: str, session: Session) -> str:
    """What is shown changes nothing, so a failure here does not stop a script."""
    try:
        return displayed(rest, session.scope())
    except PanelregError as error:
        return f"[not evaluated: {error}]"


def _format(name: str, rest: str, session: Session) -> None:
    if found := re.search(r"%\S+", rest):
        with suppress(PanelregError):  # a format changes no number
            for variable in varlist.names(rest.replace(found[0], ""), session.dataset.names):
                session.dataset.change(variable, shown_as=found[0])


def _label(name: str, rest: str, session: Session) -> None:
    action, rest = first_word(rest)
    if abbreviates(action, "DEfine"):
        pairs = re.findall(r'\s(-?\d+)\s*("[^"]*"|[^\s,]+)', rest)
        labels = session.value_labels.setdefault(first_word(rest)[0], {})
        if re.search(r",\s*replace", rest):
            labels.clear()
        labels.update({float(value): unquoted(text) for value, text in pairs})
    elif abbreviates(action, "VARiable") and rest:
        dataset, (typed, text) = session.dataset, first_word(rest)
        with suppress(PanelregError):  # a label changes no number, so it never stops a script
            variable = dataset.resolve(typed)
            dataset.change(variable, title=unquoted(text))
    elif abbreviates(action, "VALues") and len(items := words(rest.partition(",")[0])) > 1:
        for variable in varlist.names(" ".join(items[:-1]), session.dataset.names):
            session.dataset.change(variable, labels=session.value_labels.setdefault(items[-1], {}))
    elif action == "drop":
        for each in list(session.value_labels) if rest == "_all" else rest.split():
            session.value_labels.pop(each, None)


def _set(name: str, rest: str, session: Session) -> None:
    setting, value = first_word(rest)
    if abbreviates(setting, "TYpe") and (kind := first_word(value)[0]) in ("float", "double"):
        session.default_type = kind
    elif abbreviates(setting, "Level"):
        session.level = confidence_level(value.partition(",")[0])
    elif abbreviates(setting, "OBs"):
        lengthen(session.own_table(), session.scope().number(value))
    elif setting in NUMERIC_SETTINGS:
        raise PanelregError(f"set {setting} is not supported, and could change the numbers.")


# Capitals mark the shortest abbreviation.
HOUSEKEEPING: dict[str, Callable[[str, str, Session], str | None]] = {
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
    "FORMat": _format,
    "mkdir": _make_folder,
    "MAcro": _forget,
    "PRogram": _forget,
    "MATrix": matrix,
    "ASsert": control.assert_true,
    "CONFirm": control.confirm,
    "levelsof": control.levelsof,
    "tokenize": control.tokenize,
    "args": control.args,
    "ds": control.listed_variables,
    "unab": control.unab,
    "RETurn": control.returning,
}
