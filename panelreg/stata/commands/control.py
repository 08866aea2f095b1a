"""Commands that a script steers by: lists of values, words, and checks."""

import re

import numpy as np

from panelreg.errors import PanelregError
from panelreg.stata.files.opening import find
from panelreg.stata.session import Session, number_text
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import first_word, parse_command
from panelreg.stata.syntax.scanning import (
    MOST_VALUES,
    NUMBER,
    abbreviates,
    items_of,
    number_list,
    unquoted,
)
from panelreg.stata.table.storage import is_missing, is_text


def loop_values(name: str, rest: str, session: Session) -> tuple[str, list[str]]:
    """Return the macro of a foreach or forvalues, and the values that it takes."""
    pattern = r"(\w+)\s+(in|of\s+\w+)\b(.*)" if name == "foreach" else r"(\w+)\s*(=)(.*)"
    match = re.fullmatch(pattern, rest, re.DOTALL)
    if match is None:
        raise PanelregError(
            "Write 'foreach x in a b {', 'foreach x of varlist a b {' or 'forvalues i = 1/3 {'."
        )
    counter, kind, items = match[1], match[2].split()[-1], match[3].strip()
    if kind == "=" or abbreviates(kind, "NUMlist"):
        bounds = re.fullmatch(r"(-?\d+)\s*/\s*(-?\d+)", items)
        is_empty = kind == "=" and bounds and int(bounds[1]) > int(bounds[2])
        return counter, [] if is_empty else [number_text(value, 12) for value in number_list(items)]
    if abbreviates(kind, "VARlist"):
        return counter, [term[0].source for term in varlist.terms(items, session.dataset.names)]
    if abbreviates(kind, "LOCal") or abbreviates(kind, "GLObal"):
        items = session.macros.text("local" if kind[0] == "l" else "global", items)
    elif kind != "in" and not abbreviates(kind, "NEWlist"):
        raise PanelregError(
            f"foreach cannot loop over a {kind}. Use local, global, varlist or numlist."
        )
    return counter, items_of(items)


def levelsof(name: str, rest: str, session: Session) -> str:
    command, dataset = parse_command(name, rest), session.dataset
    command.allow("if", "in")
    options = command.options
    macro, between = options.text("Local"), unquoted(options.text("Separate") or " ") or " "
    is_clean, has_missing = options.flag("Clean"), options.flag("MISSing")
    options.finish()
    values = dataset.values(varlist.one_name(command.body, dataset.names, name))
    values = values[session.scope().selected(command) & (has_missing | ~is_missing(values))]
    if len(levels := np.unique(values)) > MOST_VALUES:
        raise PanelregError(
            f"levelsof lists at most {MOST_VALUES:,} values. Use by: instead of a loop."
        )
    if is_text(values):
        text = between.join(each if is_clean else f'`"{each}"\'' for each in levels)
    else:
        text = between.join(map(number_text, levels))
    session.returned = {"levels": text, "r": float(len(levels)), "N": float(len(values))}
    if macro:
        session.macros.local[macro] = text
    return text


def tokenize(name: str, rest: str, session: Session) -> None:
    """Number the words from 1, as the arguments of a program are."""
    local = session.macros.local
    for old in [key for key in local if key.isdecimal() and key != "0"]:
        del local[old]
    for place, item in enumerate(
        items_of(unquoted(rest) if name == "tokenize" and rest.count('"') == 2 else rest), start=1
    ):
        local[str(place)] = item


def args(name: str, rest: str, session: Session) -> None:
    for place, macro in enumerate(rest.split(), start=1):
        session.macros.local[macro] = session.macros.text("local", str(place))


def unab(name: str, rest: str, session: Session) -> None:
    macro, _, listed = rest.partition(":")
    session.macros.local[macro.strip()] = " ".join(varlist.names(listed, session.dataset.names))


def listed_variables(name: str, rest: str, session: Session) -> None:
    """`ds`, for its r(varlist)."""
    command, dataset = parse_command(name, rest), session.dataset
    names = varlist.names(command.body or "_all", dataset.names)
    if command.options.flag("not"):
        names = [each for each in dataset.names if each not in names]
    kind = (command.options.text("has") or "").split()
    session.returned = {}
    if kind[:1] == ["type"] and kind[1:] in (["string"], ["numeric"]):
        names = [each for each in names if is_text(dataset.values(each)) == (kind[1] == "string")]
    elif kind or command.options.text("not") or command.options.flag("Alpha"):
        return
    session.returned = {"varlist": " ".join(names)}


class FalseCheck(PanelregError):
    """What Stata would refuse too, so that `capture` may swallow it. `code` goes into _rc."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


def confirm(name: str, rest: str, session: Session) -> None:
    found = re.fullmatch(
        r"(?:(new|num\w*|str\w*|integer)\s+)?(v|f|n|e|m|s)\w*\s*(.*?)(,\s*ex\w*)?", rest, re.DOTALL
    )
    if found is None:
        raise PanelregError(
            "confirm is supported for a variable, a file, a matrix, a scalar and a number."
        )
    kind, what, text, is_exact = found[1] or "", found[2], found[3].strip(), found[4]
    if what == "v":
        dataset = session.dataset
        try:
            names = (
                text.split() if kind == "new" or is_exact else varlist.names(text, dataset.names)
            )
        except PanelregError as error:
            raise FalseCheck(str(error), 111) from None
        if any((each in dataset.variables) == (kind == "new") for each in names):
            raise FalseCheck(
                f"{text} is {'already' if kind == 'new' else 'not'} defined.", 110 + (kind != "new")
            )
        if kind[:3] in ("num", "str") and any(
            is_text(dataset.values(each)) == (kind[0] == "n") for each in names
        ):
            raise FalseCheck(f"{text} is not a {kind} variable.", 7)
    elif what in "ms":
        try:
            session.scope().matrix(text) if what == "m" else session.scalars[text]
        except (KeyError, PanelregError):
            raise FalseCheck(f"{text} is not defined.", 111) from None
    elif what == "f":
        if bool(find(unquoted(text), [""], session, session.is_rerun)) == (kind == "new"):
            raise FalseCheck(
                f"The file {text} {'exists' if kind else 'is not here'}.", 601 + bool(kind)
            )
    elif not re.fullmatch(r"-?\d+" if kind else f"-?{NUMBER}" if what == "n" else ".+", text):
        raise FalseCheck(f"{text!r} is not what confirm expects.", 7)


def assert_true(name: str, rest: str, session: Session) -> None:
    command, scope = parse_command(name, rest), session.scope()
    if failures := (scope.selected(command) & (scope.numbers(command.body) == 0)).sum():
        raise FalseCheck(f"The assertion is false in {failures:,} rows.", 9)


def returning(name: str, rest: str, session: Session) -> None:
    """Set a program's r(), which shows once it ends."""
    kind, rest = first_word(rest)
    key, text = first_word(rest)
    if abbreviates(kind, "SCAlar"):
        session.returning[key] = session.scope().scalar(text.removeprefix("="))
    elif abbreviates(kind, "LOCal"):
        session.returning[key] = (
            session.text_of(text[1:]) if text.startswith("=") else unquoted(text)
        )
    elif abbreviates(kind, "MATrix"):
        session.returning[key] = session.scope().matrix(text.lstrip("= ").partition(",")[0].strip())
    elif kind == "add":
        session.returning |= session.returned
    elif not (abbreviates(kind, "LIst") or kind == "clear"):
        raise PanelregError("Write 'return scalar name = expression' or 'return local name text'.")
