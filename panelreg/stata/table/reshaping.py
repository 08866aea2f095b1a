"""reshape."""

import re

import numpy as np

from panelreg.errors import PanelregError, listing
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command, first_word
from panelreg.stata.syntax.options import Options
from panelreg.stata.syntax.scanning import number_list, unquoted, words
from panelreg.stata.table import storage
from panelreg.stata.table.combining import stacked
from panelreg.stata.table.dataset import Dataset, Variable
from panelreg.stata.table.evaluation import Scope
from panelreg.stata.table.functions import ordered
from panelreg.stata.table.storage import is_missing, is_text


def reshape(command: Command, scope: Scope) -> None:
    command.allow()
    dataset, (direction, listed) = scope.dataset, first_word(command.body)
    options = command.options
    if not listed and dataset.shape:  # back the way that it came
        listed, options = dataset.shape[0], Options("reshape", dataset.shape[1])
    units, across, is_string = options.text("i"), options.text("j") or "_j", options.flag("String")
    options.ignore("favor")
    options.finish()
    if direction not in ("long", "wide") or not listed or not units:
        raise PanelregError("Write 'reshape long stubs, i(unit) j(name)', or the same with wide.")
    keys, (name, chosen) = varlist.names(units, dataset.names), first_word(across)
    if direction == "long":
        stubs = [stub if "@" in stub else f"{stub}@" for stub in listed.split()]
        _long(
            dataset,
            stubs,
            keys,
            name,
            _suffixes(dataset, stubs, keys, chosen, is_string),
            is_string,
        )
    else:
        stubs = [
            stub
            for word in re.sub(r"\s*-\s*", "-", listed).split()
            for stub in (
                [word] if "@" in word else [f"{n}@" for n in varlist.names(word, dataset.names)]
            )
        ]
        if chosen:
            raise PanelregError(
                "reshape wide is not supported with values in j(). Use keep if first."
            )
        name = dataset.resolve(name)
        is_string = is_text(dataset.values(name))
        _wide(dataset, stubs, keys, name)
    dataset.shape = " ".join(stubs), f"i({' '.join(keys)}) j({name}){' string' * is_string}"
    dataset.order_doubt = None


def _suffixes(
    dataset: Dataset, stubs: list[str], keys: list[str], chosen: str, is_string: bool
) -> list[str]:
    """Return the values of j, as they stand in the variables' names."""
    if chosen and is_string:
        return [unquoted(word) for word in words(chosen)]
    if chosen:
        return [f"{value:.0f}" for value in number_list(re.sub(r"(?<=\d)-", "/", chosen))]
    middle = r"(\w+)" if is_string else r"(0|[1-9]\d*)"
    found = {
        match[1]
        for stub in stubs
        for name in dataset.names
        if name not in keys
        and (match := re.fullmatch(re.escape(stub).replace("@", middle, 1), name))
    }
    if not found:
        raise PanelregError(
            f"No variable is named like {listing(stubs)}, with "
            f"{'text' if is_string else 'a number'} "
            "for @. Check the stubs, and the option string."
        )
    return sorted(found, key=str if is_string else int)


def _long(
    dataset: Dataset,
    stubs: list[str],
    keys: list[str],
    name: str,
    suffixes: list[str],
    is_string: bool,
) -> None:
    units, n, width = dataset.groups(keys), len(dataset), len(suffixes)
    if units.max(initial=-1) + 1 < n:
        raise PanelregError(f"{listing(keys)} do not identify the rows. Add to i() what does.")
    dataset.require_new(name)
    storage.require_room(n * width, len(dataset.names) - len(stubs) * (width - 1), "reshape")
    old, parents = dataset.columns(), np.repeat(np.argsort(units), width)
    turn = np.tile(np.arange(width), n)
    values = np.array(suffixes, object if is_string else float)
    new = {key: old[key].picked(parents) for key in keys}
    new[name] = Variable(
        values=values[turn], kind="str" if is_string else storage.narrowest(values, "double")
    )
    stub_of = {stub.replace("@", suffix): stub for stub in stubs for suffix in suffixes}
    for each, variable in old.items():
        target = stub_of.get(each, each).replace("@", "")
        if each in stub_of and target in old and target not in stub_of:
            raise PanelregError(f"{target!r} is already defined. Rename it first.")
        if target in new:
            continue
        if each not in stub_of:
            new[each] = variable.picked(parents)
            continue
        blank = variable.picked(np.full(n, -1))
        parts = [old.get(stub_of[each].replace("@", suffix), blank) for suffix in suffixes]
        new[target] = stacked(target, parts).picked(turn * n + parents)
    dataset.become(new, parents)


def _wide(dataset: Dataset, stubs: list[str], keys: list[str], name: str) -> None:
    across, units, turn = dataset.values(name), dataset.groups(keys), dataset.groups([name])
    if is_missing(across).any() or not (
        is_text(across) or np.all((across >= 0) & (across % 1 == 0))
    ):
        raise PanelregError(
            f"{name!r} must hold whole numbers or text in every row, to end the new names."
        )
    n_units, width = units.max(initial=-1) + 1, turn.max(initial=-1) + 1
    storage.require_room(n_units, len(dataset.names) + len(stubs) * width, "reshape")
    cells = np.full((width, n_units), -1)
    cells[turn, units] = np.arange(len(units))
    if np.count_nonzero(cells >= 0) < len(units):
        raise PanelregError(
            f"{name!r} repeats within {listing(keys)}. Drop the duplicates, or collapse first."
        )
    old, parents = dataset.columns(), cells.max(axis=0, initial=-1)
    sources = {stub: dataset.resolve(stub.replace("@", "")) for stub in stubs}
    others = [each for each in old if each not in (*keys, name, *sources.values())]
    if varying := [each for each in others if _varies(old[each], parents[units])]:
        raise PanelregError(
            f"{listing(varying)} vary within {listing(keys)}. List them among the stubs, or drop "
            "them."
        )
    new = {key: old[key].picked(parents) for key in keys}
    for rows in cells:
        value = across[rows.max()]
        for stub, source in sources.items():
            target = stub.replace("@", value if is_text(across) else f"{value:.0f}")
            if target in new or target in others or not target.isidentifier():
                raise PanelregError(
                    f"{target!r} cannot name a new variable. Change {name!r} or the stubs."
                )
            new[target] = old[source].picked(rows)
    dataset.become(new | {each: old[each].picked(parents) for each in others}, parents)


def _varies(variable: Variable, first: np.ndarray) -> bool:
    values = ordered(variable.held)
    return bool(np.any(values != values[first]))
