"""egen."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError, suggestion
from panelreg.stata.formats import formatted
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command
from panelreg.stata.syntax.scanning import number_list, unquoted
from panelreg.stata.table.by_group import Grouped
from panelreg.stata.table.commands import assignment
from panelreg.stata.table.evaluation import Scope
from panelreg.stata.table.storage import Values, is_missing, is_text, ranks
from panelreg.support.arrays import Floats, Ints, Mask

_BY_GROUP = "mean total sum sd min max median count iqr skew kurt".split()  # noqa: SIM905
# Stata's names, old ones too, for what pandas computes across a row.
_BY_ROW = {"rowmean": "mean", "rowtotal": "sum", "rowsd": "std", "rowmin": "min", "rowmax": "max",
           "rowmedian": "median", "rownonmiss": "count", "rmean": "mean", "rsum": "sum",
           "rsd": "std", "rmin": "min", "rmax": "max", "robs": "count"}  # fmt: skip


@dataclass(frozen=True)
class _Call:
    function: str
    argument: str
    command: Command
    scope: Scope
    rows: Mask
    groups: Ints

    @property
    def names(self) -> list[str]:
        items = re.sub(r"\s*-\s*", "-", self.argument).split()  # one listed twice counts twice
        return [name for item in items for name in varlist.names(item, self.scope.dataset.names)]

    def values(self) -> Floats:
        """Return the argument on the chosen rows."""
        return np.where(self.rows, self.scope.numbers(self.argument), np.nan)

    def spread(self, values: Floats, statistic: str) -> Floats:
        grouped = Grouped(values, self.groups, self.groups.max(initial=0) + 1)
        return grouped.statistic(statistic)[self.groups]

    def number(self, option: str, default: float) -> float:
        text = self.command.options.text(option)
        return default if text is None else self.scope.number(text)


def egen(command: Command, scope: Scope) -> None:
    """Add a variable from one of egen's functions."""
    command.allow("if", "in", "by")
    kind, name, text = assignment(command)
    dataset = scope.dataset
    dataset.require_new(name)
    match = re.fullmatch(r"(\w+)\s*\((.*)\)", text, re.DOTALL)
    function, argument = match.groups() if match else (text, "")
    if function not in _FUNCTIONS:
        raise PanelregError(
            f"egen {function}() is not supported. {suggestion(function, _FUNCTIONS)}"
        )
    rows = scope.selected(command)
    by = scope.by or varlist.names(command.options.text("by") or "", dataset.names)
    values = _FUNCTIONS[function](
        _Call(function, argument, command, scope, rows, dataset.groups(by))
    )
    has_labels = function == "group" and command.options.flag("Label")
    command.options.finish()
    if function not in ("tag", "anycount", "anymatch"):
        values = np.where(rows, values, "" if is_text(values) else np.nan)
    dataset.assign(
        name,
        values,
        kind or ("long" if function in ("group", "tag", "seq") else scope.default_type),
    )
    if has_labels:
        texts = _joined(varlist.names(argument, dataset.names), scope, " ", True)
        known = ~np.isnan(values)
        dataset.change(name, labels=dict(zip(values[known], texts[known], strict=True)))


def _numbered(call: _Call) -> Floats:
    call.command.allow("if", "in")
    dataset, rows = call.scope.dataset, call.rows
    if not call.command.options.flag("Missing"):
        rows = rows & ~np.any([is_missing(dataset.values(name)) for name in call.names], axis=0)
    codes = np.where(rows, dataset.groups(call.names), np.nan)
    if call.function == "tag":
        return (rows & ~pd.Series(codes).duplicated().to_numpy()).astype(float)
    return np.where(rows, ranks(codes) + 1.0, np.nan)


def _across_row(call: _Call) -> Floats:
    dataset, options = call.scope.dataset, call.command.options
    if call.function in ("rowmiss", "rmiss"):
        return np.sum(
            [is_missing(dataset.values(name)) for name in call.names], axis=0, dtype=float
        )
    table = pd.DataFrame(dict(enumerate(map(dataset.numbers, call.names))))
    if call.function in ("rowfirst", "rowlast"):
        return (
            table.iloc[:, :: 1 if call.function == "rowfirst" else -1]
            .bfill(axis=1)
            .to_numpy()[:, 0]
        )
    if call.function in ("anycount", "anymatch"):
        hits = table.isin(number_list(options.text("Values") or "")).sum(axis=1) * call.rows
        return hits.clip(upper=1 if call.function == "anymatch" else None).to_numpy(float)
    found = getattr(table, _BY_ROW[call.function])(axis=1)
    if _BY_ROW[call.function] == "sum" and options.flag("Missing"):
        found = found.where(table.notna().any(axis=1))
    return found.to_numpy(float)


def _within_groups(call: _Call) -> Floats:
    if call.function == "count":
        is_known = call.rows & ~is_missing(call.scope.evaluate(call.argument))
        return call.spread(is_known.astype(float), "sum")
    values, statistic = call.values(), call.function
    if statistic == "pctile":
        if not 0 < (percent := call.number("p", 50)) < 100:
            raise PanelregError("p() must lie between 0 and 100.")
        statistic = f"p{percent:.10f}"
    found = call.spread(values, statistic)
    if statistic in ("total", "sum") and call.command.options.flag("Missing"):
        return np.where(call.spread(values, "count") > 0, found, np.nan)
    return found


def _standardised(call: _Call) -> Floats:
    values = call.values()
    spread = call.spread(values, "sd")
    scores = (values - call.spread(values, "mean")) / np.where(spread > 0, spread, np.nan)
    return call.number("Mean", 0) + call.number("Std", call.number("sd", 1)) * scores


def _rank(call: _Call) -> Floats:
    kind = call.command.options.choice("Field Track Unique")
    method = {"": "average", "unique": "first"}.get(kind, "min")
    grouped = pd.Series(call.values()).groupby(call.groups)
    return grouped.rank(method, ascending=kind != "field").to_numpy()


def _mode(call: _Call) -> Floats:
    tie = call.command.options.choice("MINmode MAXmode")
    values = call.values()
    counts = (
        pd.Series(values).groupby([call.groups, ranks(values)]).transform("count").to_numpy(float)
    )
    modes = np.where(counts == call.spread(counts, "max"), values, np.nan)
    low, high = call.spread(modes, "min"), call.spread(modes, "max")
    return high if tie == "maxmode" else np.where((low == high) | bool(tie), low, np.nan)


def _sequence(call: _Call) -> Floats:
    call.scope.dataset.reads_order()
    place = pd.Series(call.rows).groupby(call.groups).cumsum().to_numpy() - 1
    first = call.number("From", 1)
    last = call.number("To", first + len(place))
    return first + np.sign(last - first) * (
        place // call.number("Block", 1) % (abs(last - first) + 1)
    )


def _cut(call: _Call) -> Floats:
    """Give each value the lower end of its interval, or the interval's number from 0."""
    options, values = call.command.options, call.values()
    listed, count = options.text("at"), options.integer("Group", least=2)
    is_coded = options.flag("ICodes") | options.flag("LABel") | bool(count)
    if bool(listed) == bool(count) or (count or 0) > len(values):
        raise PanelregError("egen cut() needs either at(numbers) or group(#).")
    if count:
        whole = Grouped(values, np.zeros(len(values), int), 1)
        inner = [whole.percentile(100 * step / count)[0] for step in range(1, count)]
        ends = np.array([-np.inf, *inner, np.inf])
    else:
        ends = np.array(number_list(listed or ""))
    place = np.searchsorted(ends, values, side="right") - 1
    is_inside = (place >= 0) & (place < len(ends) - 1)
    return np.where(is_inside, place if is_coded else ends[place], np.nan)


def _joined(
    names: list[str], scope: Scope, between: str, labelled: bool, shown_as: str = "%9.0g"
) -> Values:
    columns = []
    for name in names:
        values = scope.dataset.values(name)
        if not is_text(values):
            labels = scope.dataset.variables[name].labels if labelled else {}
            distinct, places = np.unique(values, return_inverse=True)
            texts = [labels.get(each) or formatted(each, shown_as) for each in distinct]
            values = np.array(texts, object)[places]
        columns.append(values)
    return np.array([between.join(row).strip(" ") for row in zip(*columns, strict=True)], object)


def _concat(call: _Call) -> Values:
    options = call.command.options
    between, shown_as = unquoted(options.text("Punct") or ""), options.text("Format") or "%9.0g"
    return _joined(call.names, call.scope, between, options.flag("Decode"), shown_as)


_FUNCTIONS: dict[str, Callable[[_Call], Values]] = {
    **dict.fromkeys((*_BY_GROUP, "pctile"), _within_groups),
    **dict.fromkeys(
        (*_BY_ROW, "rowmiss", "rmiss", "rowfirst", "rowlast", "anycount", "anymatch"), _across_row
    ),
    **dict.fromkeys(("group", "tag"), _numbered),
    "std": _standardised,
    "rank": _rank,
    "mode": _mode,
    "seq": _sequence,
    "cut": _cut,
    "concat": _concat,
}
