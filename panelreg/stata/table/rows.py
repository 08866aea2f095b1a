"""Commands that make or fold rows: collapse, contract, expand, duplicates and their like."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from panelreg.errors import PanelregError
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command, first_word
from panelreg.stata.syntax.scanning import spelled_out
from panelreg.stata.table import storage
from panelreg.stata.table.by_group import Grouped
from panelreg.stata.table.dataset import Dataset, Variable
from panelreg.stata.table.evaluation import Scope
from panelreg.stata.table.reshaping import reshape
from panelreg.stata.table.storage import is_missing
from panelreg.support.arrays import Ints, Mask


def _rebuild(dataset: Dataset, parents: Ints) -> None:
    dataset.become({n: each.picked(parents) for n, each in dataset.columns().items()}, parents)


def _end_rows(groups: Ints, count: int, rows: Mask, is_last: bool = False) -> Ints:
    """Return each group's first or last row among `rows`, or -1."""
    found, places = np.full(count, -1), np.flatnonzero(rows)[:: 1 if is_last else -1]
    found[groups[places]] = places
    return found


def _targets(text: str, dataset: Dataset) -> Iterator[tuple[str, str, str]]:
    """Yield the new name, the statistic and the source of each item of `(sd) a b=c`."""
    statistic = "mean"
    for item in re.findall(r"\([^()]*\)|[^\s()]+", re.sub(r"\s*([=-])\s*", r"\1", text)):
        if item.startswith("("):
            statistic = item.strip("() ")
        else:
            name, _, listed = item.rpartition("=")
            yield from (
                (name or each, statistic, each) for each in varlist.names(listed, dataset.names)
            )


def _collapse(command: Command, scope: Scope) -> None:
    command.allow("if", "in", "weights")
    dataset, options = scope.dataset, command.options
    by, is_casewise = varlist.names(options.text("by") or "", dataset.names), options.flag("cw")
    options.flag("fast")
    options.finish()
    targets = list(_targets(command.body, dataset))
    names = [*by, *(name for name, _, _ in targets)]
    if not targets or len(set(names)) < len(names):
        raise PanelregError("collapse needs one distinct name for each result, as in (sd) sd_x=x.")
    rows, weights = scope.weighted(command)
    for _, _, source in targets * is_casewise:
        rows = rows & ~is_missing(dataset.values(source))
    if not rows.any():
        raise PanelregError("No observations are left to collapse.")
    dataset.take(rows)
    weights, groups, old = (
        weights if weights is None else weights[rows],
        dataset.groups(by),
        dataset.columns(dict.fromkeys([*by, *(each[2] for each in targets)])),
    )
    count, every = groups.max() + 1, np.ones(len(groups), bool)
    new = {name: old[name].picked(_end_rows(groups, count, every)) for name in by}
    for name, statistic, source in targets:
        variable = old[source]
        if statistic in ("first", "last", "firstnm", "lastnm"):
            among = ~is_missing(variable.held) if statistic.endswith("nm") else every
            new[name] = variable.picked(_end_rows(groups, count, among, statistic[0] == "l"))
            new[name] = replace(new[name], doubt=variable.doubt or dataset.order_doubt)
            continue
        if storage.is_text(variable.held):
            raise PanelregError(f"{source!r} holds text, so it has no {statistic}. Use (first).")
        grouped = Grouped(variable.held, groups, count, weights, command.weight_kind)
        if statistic == "percent":
            values = 100 * grouped.count / grouped.count.sum()
        else:
            values = grouped.statistic(statistic)
        is_wide = variable.kind in ("long", "double") or statistic in ("sum", "rawsum", "count")
        kind = (
            variable.kind
            if statistic in ("min", "max")
            else "double"
            if is_wide
            else scope.default_type
        )
        new[name] = replace(
            variable,
            values=storage.stored(values, kind),
            kind=kind,
            labels={},
            title=f"({statistic}) {source}",
        )
    dataset.become(new, np.full(count, -1))
    dataset.order_doubt = None


def _contract(command: Command, scope: Scope) -> None:
    command.allow("if", "in", "weights")
    dataset, options = scope.dataset, command.options
    names, counter = varlist.names(command.body, dataset.names), options.text("Freq") or "_freq"
    share, is_complete = options.text("Percent"), options.flag("nomiss")
    options.finish()
    rows, weights = scope.weighted(command)
    for name in names * is_complete:
        rows = rows & ~is_missing(dataset.values(name))
    dataset.take(rows)
    groups = dataset.groups(names)
    counts = np.bincount(groups, None if weights is None else weights[rows]).astype(float)
    first = _end_rows(groups, len(counts), np.ones(len(groups), bool))
    dataset.become({n: each.picked(first) for n, each in dataset.columns(names).items()}, first)
    for name, values in {counter: counts, share or "": 100 * counts / counts.sum()}.items():
        if name:
            dataset.require_new(name)
            dataset.assign(name, values, storage.narrowest(values, "double"))


def _expand(command: Command, scope: Scope) -> None:
    """The copies come after all of the original rows."""
    command.allow("if", "in")
    dataset, marker = scope.dataset, command.options.text("Generate")
    command.options.finish()
    counts = np.nan_to_num(np.floor(scope.numbers(command.body.removeprefix("=")) + 0.5))
    copies, original = np.maximum(counts - 1, 0) * scope.selected(command), np.arange(len(dataset))
    storage.require_room(len(dataset) + copies.sum(), len(dataset.names), "expand")
    if marker:
        dataset.require_new(marker)
    _rebuild(dataset, np.append(original, np.repeat(original, copies.astype(int))))
    if marker:
        dataset.assign(marker, (np.arange(len(dataset)) >= len(original)).astype(float), "byte")


def lengthen(dataset: Dataset, n_rows: float) -> None:
    """Add blank rows, as `set obs` does."""
    storage.require_room(n_rows, len(dataset.names), "set obs")
    if n_rows < len(dataset):
        raise PanelregError(
            f"The table has {len(dataset):,} rows already. Use keep in, or clear first."
        )
    _rebuild(dataset, np.append(np.arange(len(dataset)), np.full(int(n_rows) - len(dataset), -1)))


def _duplicates(command: Command, scope: Scope) -> None:
    dataset, (word, listed) = scope.dataset, first_word(command.body)
    action = spelled_out(word, ("drop", "Tag", "Report", "List", "Examples"))
    if action is None:
        raise PanelregError("Write duplicates drop, tag, report, list or examples.")
    if action not in ("drop", "tag"):
        return
    command.allow("if", "in")
    marker, is_forced = command.options.text("Generate"), command.options.flag("force")
    command.options.finish()
    if (action == "tag") != bool(marker) or (action == "drop" and listed and not is_forced):
        raise PanelregError(
            "Write 'duplicates tag x, generate(name)' or 'duplicates drop x, force'."
        )
    rows, groups = (
        scope.selected(command),
        dataset.groups(varlist.names(listed or "_all", dataset.names)),
    )
    if marker:
        dataset.require_new(marker)
        dataset.assign(
            marker, np.where(rows, np.bincount(groups, rows)[groups] - 1, np.nan), "long"
        )
        return
    if listed:
        dataset.reads_order()
    dataset.take(~rows | (_end_rows(groups, len(groups), rows)[groups] == np.arange(len(groups))))


def _fill(dataset: Dataset, keys: dict[str, Variable], places: Ints) -> None:
    """Become the table with these keys, in which the present rows stand at `places`."""
    parents = np.full(len(next(iter(keys.values())).held), -1)
    parents[places] = np.arange(len(places))
    dataset.become(
        {n: each.picked(parents) for n, each in dataset.columns().items()} | keys, parents
    )


def _fillin(command: Command, scope: Scope) -> None:
    command.allow()
    command.options.finish()
    dataset = scope.dataset
    names = varlist.names(command.body, dataset.names)
    if len(names) < 2 or not len(dataset):
        raise PanelregError("fillin needs at least two variables, and some rows.")
    codes = [dataset.groups([name]) for name in names]
    sizes = [int(each.max()) + 1 for each in codes]
    storage.require_room(np.prod(sizes, dtype=float), len(dataset.names), "fillin")
    absent = np.setdiff1d(np.arange(np.prod(sizes)), np.ravel_multi_index(codes, sizes))
    keys, n = {}, len(dataset)
    for name, own, added in zip(names, codes, np.unravel_index(absent, sizes), strict=True):
        example = _end_rows(own, n, np.ones(n, bool))
        keys[name] = dataset.columns([name])[name].picked(np.append(np.arange(n), example[added]))
    _fill(dataset, keys, np.arange(n))
    dataset.assign("_fillin", (np.arange(len(dataset)) >= n).astype(float), "byte")
    dataset.sort([dataset.groups(names)])


def _tsfill(command: Command, scope: Scope) -> None:
    command.allow()
    dataset, is_full = scope.dataset, command.options.flag("Full")
    command.options.finish()
    panel = dataset.panel.timed()
    names = [panel.unit] * bool(panel.unit)
    times, units = dataset.numbers(panel.time), dataset.groups(names)
    if panel.rule or not len(times) or np.isnan(times).any():
        raise PanelregError(
            "tsfill needs a panel declared by xtset or tsset, with a time in every row."
        )
    count = units.max() + 1
    spans = Grouped(times, units * (not is_full), count)
    first, last = (spans.statistic(end)[np.arange(count) * (not is_full)] for end in ("min", "max"))
    sizes = (last - first) / panel.delta + 1
    storage.require_room(sizes.sum(), len(dataset.names), "tsfill")
    owner, starts = np.repeat(np.arange(count), sizes.astype(int)), np.cumsum(sizes) - sizes
    example = _end_rows(units, count, np.ones(len(units), bool))[owner]
    keys = {
        name: each.picked(example) for name, each in dataset.columns([*names, panel.time]).items()
    }
    filled = first[owner] + (np.arange(len(owner)) - starts[owner]) * panel.delta
    keys[panel.time] = replace(keys[panel.time], values=filled)
    _fill(dataset, keys, (starts[units] + (times - first[units]) / panel.delta).astype(int))


ROW_COMMANDS: dict[str, Callable[[Command, Scope], None]] = {
    "collapse": _collapse,
    "contract": _contract,
    "expand": _expand,
    "duplicates": _duplicates,
    "fillin": _fillin,
    "tsfill": _tsfill,
    "reshape": reshape,
}
