"""merge, append, joinby and cross: two tables into one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError, listing
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command, first_word
from panelreg.stata.syntax.scanning import spelled_out
from panelreg.stata.table import storage
from panelreg.stata.table.dataset import Dataset, Variable, pick
from panelreg.stata.table.functions import ordered
from panelreg.stata.table.storage import is_missing, is_text
from panelreg.support.arrays import Ints

_RESULTS = ("MASters", "USings", "MATches", "match_update", "match_conflict")
_LABELS = ("Master only", "Using only", "Matched", "Missing updated", "Nonmissing conflict")


def stacked(name: str, parts: Sequence[Variable], is_forced: bool = False) -> Variable:
    """Return the variables' values one after the other, in a type that holds them all."""
    first = next((part for part in parts if not part.is_lost), parts[0])
    blank = "" if is_text(first.held) else np.nan
    pieces = []
    for part in parts:
        values = part.held
        if is_text(values) != is_text(first.held):
            if not (is_forced or is_missing(values).all()):
                raise PanelregError(
                    f"{name!r} is text on one side and a number on the other. Use destring or "
                    "tostring."
                )
            values = np.full(len(values), blank, first.held.dtype)
        pieces.append(values)
    return replace(
        first,
        values=np.concatenate(pieces),
        kind=storage.widest(part.kind for part in parts),
        labels=next((part.labels for part in parts if part.labels), {}),
        doubt=next((part.doubt for part in parts if part.doubt), None),
    )


def _key_codes(master: Dataset, using: Dataset, keys: Sequence[str]) -> tuple[Ints, Ints]:
    """Number the keys of both tables alike, in sorted order. Missing values match each other."""
    if not keys:
        master.reads_order()
        return np.arange(len(master)), np.arange(len(using))
    codes: Ints = np.zeros(len(master) + len(using), np.int64)
    for name in keys:
        if name not in using.variables:
            raise PanelregError(f"The using data have no key {name!r}. Rename it there first.")
        sides = [Variable(values=each.values(name)) for each in (master, using)]
        ranks = storage.ranks(ordered(stacked(name, sides).held))
        codes = storage.ranks(codes * (len(codes) + 1) + ranks)
    return codes[: len(master)], codes[len(master) :]


def _joined(left: Ints, right: Ints, n_variables: int, in_turn: bool) -> tuple[Ints, Ints]:
    """Return the paired rows of an outer join, -1 for none: by key, then those of `right` alone.

    With `in_turn`, rows of one key are paired in their order and the shorter side's last one is
    repeated, as by `merge m:m`.
    """
    size = max(left.max(initial=0), right.max(initial=0)) + 1
    counts = [np.bincount(codes, minlength=size) for codes in (left, right)]
    pairs = (
        np.maximum(*counts) if in_turn else np.maximum(counts[0], 1) * np.maximum(counts[1], 1.0)
    )
    storage.require_room(pairs.sum(), n_variables, "The join")
    sides = [pd.DataFrame({"key": codes, "row": np.arange(len(codes))}) for codes in (left, right)]
    if in_turn:
        for place, (side, own) in enumerate(zip(sides, counts, strict=True)):
            turn = side.groupby("key").cumcount().to_numpy()
            key = side["key"].to_numpy()
            side = side.loc[side.index.repeat(np.where(turn == own[key] - 1, pairs[key] - turn, 1))]
            sides[place] = side.assign(turn=side.groupby("key").cumcount())
    table = sides[0].merge(sides[1], how="outer", on=["key", "turn"][: 1 + in_turn], sort=True)
    first, second = (table[name].fillna(-1).to_numpy(int) for name in ("row_x", "row_y"))
    order = np.argsort(first < 0, kind="stable")
    return first[order], second[order]


def _side_by_side(
    master: Dataset, using: Dataset, rows: tuple[Ints, Ints], update: str, is_forced: bool
) -> tuple[dict[str, Variable], Ints]:
    """Return the joined variables, and each row's result from 1 to 5 as in `_merge`."""
    first, second = rows
    results = np.where(second < 0, 1, np.where(first < 0, 2, 3))
    own, other = master.columns(), using.columns()
    variables = {}
    for name in own | other:
        if name not in own or name not in other:
            variables[name] = own[name].picked(first) if name in own else other[name].picked(second)
            continue
        both = stacked(name, [own[name], other[name]], is_forced)
        theirs = np.where(second < 0, -1, second + len(master))
        is_theirs = first < 0
        if update:
            old, new = pick(both.held, first), pick(both.held, theirs)
            is_offered = (results > 2) & ~is_missing(new)
            fills, differs = (
                is_offered & is_missing(old),
                is_offered & ~is_missing(old) & (old != new),
            )
            results = np.maximum(results, np.where(differs, 5, 4 * fills))
            is_theirs = is_theirs | fills | (differs & (update == "replace"))
        variables[name] = both.picked(np.where(is_theirs, theirs, first))
    return variables, results


def _result_codes(text: str) -> list[int]:
    names = [each.lower() for each in _RESULTS]
    codes = []
    for word in text.replace("matched", "match").split():
        if word not in list("12345") and not (name := spelled_out(word, _RESULTS)):
            raise PanelregError(f"{word!r} is no result of a merge. Use master, using or match.")
        codes.append(int(word) if word.isdecimal() else names.index(name or "") + 1)
    return codes


def _finish(
    master: Dataset,
    variables: dict[str, Variable],
    parents: Ints,
    results: Ints,
    marker: str,
    kept: list[int],
) -> None:
    if marker:
        if marker in variables and not master.may_be_later:
            raise PanelregError(f"{marker} is already defined. Drop it, or add nogenerate.")
        labels = {float(code): f"{text} ({code})" for code, text in enumerate(_LABELS, start=1)}
        variables[marker] = Variable(values=results.astype(float), kind="byte", labels=labels)
    master.become(variables, parents)
    master.take(np.isin(results, kept))


def merge(command: Command, master: Dataset, using: Dataset) -> None:
    """Without 1:1, m:1, 1:m or m:m this is the old form, which pairs rows as m:m does."""
    options, kind = (
        command.options,
        command.body.lower().replace("n:", "m:").replace(":n", ":m")[:3],
    )
    is_old = kind not in ("1:1", "m:1", "1:m", "m:m")
    listed = command.body if is_old else command.body[3:]
    keys = [] if listed.strip() == "_n" else varlist.names(listed, master.names)
    if is_old:
        is_unique = options.flag("UNIQue", "sort")
        kind = ":".join(
            "1" if options.flag(side) or is_unique else "m" for side in ("UNIQMaster", "UNIQUSing")
        )
        wanted, kept = options.text("keep"), [1, 3, 4, 5] + [2] * (not options.flag("NOKeep"))
    else:
        wanted, kept = options.text("KEEPUSing"), _result_codes(options.text("keep") or "1 2 3 4 5")
    allowed = _result_codes(options.text("assert") or "1 2 3 4 5")
    marker = "" if options.flag("NOGENerate") else options.text("GENerate", "_merge") or "_merge"
    update = options.choice("replace", "update") if options.flag("update") else ""
    is_forced = options.flag("force")
    options.ignore("NOLabel NONOTEs NOREPort NOSummary sorted")
    options.finish()
    codes = _key_codes(master, using, keys)
    for side, own, claim in zip(("master", "using"), codes, kind.split(":"), strict=True):
        if claim == "1" and np.bincount(own).max(initial=0) > 1:
            raise PanelregError(
                f"{listing(keys)} do not identify the rows of the {side} data. Look for "
                "duplicates, or write m for that side."
            )
    if wanted:
        using.keep_variables({name: name for name in [*keys, *varlist.names(wanted, using.names)]})
    rows = _joined(*codes, len(master.names) + len(using.names), in_turn=kind == "m:m")
    variables, results = _side_by_side(master, using, rows, update, is_forced)
    if count := np.count_nonzero(~np.isin(results, allowed)):
        raise PanelregError(f"After the merge, {count:,} rows are not as assert() says.")
    _finish(master, variables, rows[0], results, marker, kept)


def joinby(command: Command, master: Dataset, using: Dataset) -> None:
    """Form all pairs of rows with the same keys; `cross` has no keys."""
    options = command.options
    unmatched = spelled_out(
        first_word(options.text("UNMatched") or "none")[0], ("None", "Both", "Master", "Using")
    )
    if unmatched is None:
        raise PanelregError("unmatched() takes none, both, master or using.")
    marker = options.text("_merge") or "_merge" * (unmatched != "none")
    update = options.choice("replace", "update") if options.flag("update") else ""
    options.ignore("NOLabel")
    options.finish()
    keys = varlist.names(command.body, master.names) or [
        n for n in master.names if n in using.names
    ]
    if command.name == "cross":
        codes = np.zeros(len(master), int), np.zeros(len(using), int)
    elif keys:
        codes = _key_codes(master, using, keys)
    else:
        raise PanelregError("The two tables have no variable in common. Use cross.")
    rows = _joined(*codes, len(master.names) + len(using.names), in_turn=False)
    variables, results = _side_by_side(master, using, rows, update, False)
    kept = {"none": [], "both": [1, 2], "master": [1], "using": [2]}[unmatched]
    _finish(master, variables, rows[0], results, marker, [*kept, 3, 4, 5])


def append(command: Command, master: Dataset, others: Sequence[Dataset]) -> None:
    options = command.options
    marker, wanted, is_forced = (
        options.text("GENerate"),
        options.text("keep"),
        options.flag("force"),
    )
    options.ignore("NOLabel NONOTEs")
    options.finish()
    tables = [master.columns()]
    tables += [
        each.columns(varlist.names(wanted, each.names) if wanted else None) for each in others
    ]
    sizes = [len(each) for each in (master, *others)]
    names = dict.fromkeys(name for table in tables for name in table)
    storage.require_room(sum(sizes), len(names), "append")
    variables = {}
    for name in names:
        model = next(table[name] for table in tables if name in table)
        parts = [
            table.get(name) or model.picked(np.full(n, -1))
            for table, n in zip(tables, sizes, strict=True)
        ]
        variables[name] = stacked(name, parts, is_forced)
    if marker:
        master.require_new(marker)
        variables[marker] = Variable(
            values=np.repeat(np.arange(len(sizes), dtype=float), sizes), kind="int"
        )
    master.become(variables, np.append(np.arange(len(master)), np.full(sum(sizes[1:]), -1)))
