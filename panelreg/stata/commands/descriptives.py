"""summarize, count, tabstat, correlate and estpost."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError
from panelreg.stata import doubts
from panelreg.stata.models.design import Design
from panelreg.stata.models.estimation import Posted
from panelreg.stata.readout import Readout, Row, Section, listing_of
from panelreg.stata.session import Session
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command, first_word
from panelreg.stata.syntax.scanning import (
    abbreviates,
    number_list,
    spelled_out,
)
from panelreg.stata.table.by_group import Grouped
from panelreg.stata.table.evaluation import Scope
from panelreg.stata.table.recoding import even_percents, quantile_cuts
from panelreg.stata.table.storage import is_missing, is_text
from panelreg.support.arrays import Floats, Mask

_PERCENTS = (1, 5, 10, 25, 50, 75, 90, 95, 99)
_PLAIN = {
    "N": "count",
    "mean": "mean",
    "Var": "variance",
    "sd": "sd",
    "min": "min",
    "max": "max",
    "sum": "sum",
}
_DETAIL = {"skewness": "skewness", "kurtosis": "kurtosis", **{f"p{n}": f"p{n}" for n in _PERCENTS}}
_DETAIL_PATTERNS = (
    *(rf"(?m:^) {n}% <p{n}>" for n in _PERCENTS),
    *("Obs <N>", r"Sum of wgt\. <sum_w>", "Mean <mean>", r"Std\. dev\. <sd>", "Variance <Var>"),
    *("Skewness <skewness>", "Kurtosis <kurtosis>"),
)
_TABSTAT = (
    "MEan",
    "COunt",
    "N",
    "SUm",
    "MAx",
    "MIn",
    "Range",
    "sd",
    "Variance",
    "cv",
    "SEMean",
    "SKewness",
    "Kurtosis",
    "MEDian",
    "iqr",
)


def _variables(command: Command, scope: Scope, rows: Mask) -> Iterator[tuple[str, Floats]]:
    """Yield the name and the values of each variable or level; text has none."""
    dataset = scope.dataset
    for term in varlist.terms(command.body or "_all", dataset.names):
        if len(term) == 1 and not term[0].is_factor and is_text(dataset.values(term[0].variable)):
            yield term[0].variable, np.full(len(rows), np.nan)
            continue
        design = Design(dataset, [term])
        for column in design.columns([term], rows & design.is_complete()):
            yield column.name, np.where(rows, design.values(column), np.nan)


def _summaries(command: Command, scope: Scope, is_detailed: bool) -> dict[str, dict[str, float]]:
    command.allow("if", "in", "weights", "by")
    rows, weights = scope.weighted(command)
    found = {}
    for name, values in _variables(command, scope, rows):
        whole = Grouped(values, np.zeros(len(values), int), 1, weights, command.weight_kind)
        wanted = _PLAIN | (_DETAIL if is_detailed else {})
        found[name] = {key: float(whole.statistic(each)[0]) for key, each in wanted.items()}
        total = float(whole.total_weight[0])
        found[name] |= {
            "sum_w": total,
            "sum": found[name]["mean"] * total if total and command.weight else found[name]["sum"],
        }
    return found


def summarize(command: Command, session: Session, scope: Scope) -> Readout | None:
    options = command.options
    is_detailed, is_silent = options.flag("Detail"), options.flag("MEANonly")
    options.ignore("Format SEParator vsquish BASElevels NOFVLABel")
    options.finish()
    found = _summaries(command, scope, is_detailed)
    session.returned = dict(list(found.values())[-1]) if found else {}
    if is_silent or not found:
        return None
    shown = [
        "N",
        *["sum_w"] * bool(command.weight and command.weight_kind != "fweights"),
        "mean",
        "sd",
        "min",
        "max",
    ]
    if is_detailed:
        sections = [
            Section("Percentiles Smallest", (), _DETAIL_PATTERNS, each)
            for each in found.values()
            if each["N"]
        ]
    else:
        rows = [
            (name, {key: each[key] for key in (shown if each["N"] else shown[:-4])})
            for name, each in found.items()
        ]
        sections = [Section(r"Variable \| Obs (?:Weight)? Mean", rows, is_named=True)]
    numbers = pd.DataFrame(found).T[shown + list(_DETAIL) * is_detailed]
    return Readout(listing_of(numbers), sections, is_description=True)


def count(command: Command, session: Session, scope: Scope) -> str:
    command.allow("if", "in", "by")
    session.returned = {"N": float(total := scope.selected(command).sum())}
    return f"{total:,}"


def pctile(command: Command, session: Session, scope: Scope) -> None:
    command.allow("if", "in", "weights")
    listed = command.options.text("Percentiles")
    percents = number_list(listed) if listed else even_percents(command)
    command.options.finish()
    cuts = quantile_cuts(command, scope, scope.numbers(command.body), percents)
    session.returned = {f"r{place}": float(cut) for place, cut in enumerate(cuts, start=1)}


def _by_groups(command: Command, scope: Scope) -> pd.DataFrame:
    """Return tabstat's figures: a row for each group and variable, a column for each statistic."""
    command.allow("if", "in", "weights", "by")
    dataset, options = scope.dataset, command.options
    typed = (options.text("Statistics", "STATS") or "mean").lower().split()
    statistics = [
        s
        for word in typed
        for s in (["p25", "p50", "p75"] if word == "q" else [spelled_out(word, _TABSTAT) or word])
    ]
    rows, weights = scope.weighted(command)
    by = options.text("by")
    variables = dict(_variables(command, scope, rows))
    if options.flag("CASEwise", "listwise"):
        rows = rows & ~np.isnan(list(variables.values())).any(axis=0)
    parts = {}
    if by:
        values = dataset.values(by := dataset.resolve(by))
        rows = rows & (options.flag("Missing") | ~is_missing(values))
        codes = dataset.groups([by])
        _, first, codes[rows] = np.unique(codes[rows], return_index=True, return_inverse=True)
        labels = dataset.variables[by].labels
        titles = [
            each if is_text(values) else labels.get(each, f"{each:.10g}")
            for each in values[rows][first]
        ]
        parts[tuple(titles)] = codes
    if not options.flag("NOTotal") or not by:
        parts["Total",] = np.zeros(len(rows), int)
    lines, index = [], []
    for titles_, groups in parts.items():
        each = [
            Grouped(np.where(rows, v, np.nan), groups, len(titles_), weights, command.weight_kind)
            for v in variables.values()
        ]
        cube = np.array([[grouped.statistic(name) for name in statistics] for grouped in each])
        lines += list(cube.transpose(2, 0, 1).reshape(-1, len(statistics)))
        index += [(title, name) for title in titles_ for name in variables]
    numbers = pd.DataFrame(lines, pd.MultiIndex.from_tuples(index), statistics)
    return numbers if by else numbers.droplevel(0)


def tabstat(command: Command, session: Session, scope: Scope) -> Readout:
    options = command.options
    numbers = _by_groups(command, scope)
    width = numbers.index.get_level_values(-1).nunique()
    is_across = (options.text("Columns") or "s" * (width == 1) or "v").startswith("s")
    options.ignore("Format LABELWidth VARWidth LOngstub NOSEParator save")
    options.finish()
    session.returned = {}
    blocks = [numbers.iloc[start : start + width] for start in range(0, len(numbers), width)]
    rows: list[Row] = [
        (str(name), {str(key): value for key, value in line.items()})
        for block in blocks
        for name, line in (block if is_across else block.T).iterrows()
    ]
    anchor = r"(?m:^)[^|\n]+\|(?: [^\W\d][\w~()]*)+ \n-+\+-+(?=\n)"
    return Readout(listing_of(numbers), [Section(anchor, rows)], is_description=True)


def posted(command: Command, session: Session, scope: Scope) -> Readout:
    """`estpost`: keep statistics where esttab finds them."""
    kind, rest = first_word(command.body)
    command, options = replace(command, body=rest), command.options
    options.ignore("Quietly ESample ELabels")
    n_rows = int(scope.weighted(command)[0].sum())
    if abbreviates(kind, "SUmmarize"):
        if options.flag("LISTwise", "CASEwise"):
            complete = " & ".join(
                f"!missing({name})" for name in varlist.names(rest, scope.dataset.names)
            )
            command.condition = f"({command.condition or 1}) & {complete}"
            n_rows = int(scope.weighted(command)[0].sum())
        is_detailed = options.flag("Detail")
        order = [
            "N",
            "sum_w",
            "mean",
            "Var",
            "sd",
            *["skewness", "kurtosis", "sum"] * is_detailed,
            "min",
            "max",
        ]
        numbers = pd.DataFrame(_summaries(command, scope, is_detailed)).T
        numbers = numbers[list(dict.fromkeys([*order, *numbers.columns]))].rename(
            columns={"N": "count"}
        )
    elif kind == "tabstat":
        numbers = _by_groups(command, scope).rename(columns={"n": "count", "median": "p50"})
        if (
            options.text("Columns")
            or "s" * (len(varlist.names(rest, scope.dataset.names)) == 1)
            or "v"
        )[0] == "v":
            grouped = numbers.index.nlevels > 1
            numbers = (
                pd.concat(
                    {key: part.droplevel(0).T for key, part in numbers.groupby(level=0, sort=False)}
                )
                if grouped
                else numbers.T
            )
    else:
        raise PanelregError(f"estpost {kind} is not supported. Only summarize and tabstat are.")
    options.finish()
    session.current = Posted(numbers, n_rows, scope.dataset.titles, doubts.current())
    rows: list[Row] = [
        (str(name), {str(k): v for k, v in line.items()}) for name, line in numbers.iterrows()
    ]
    return Readout(
        listing_of(numbers), [Section(r"\|(?: e\([^()\n]*\))+", rows)], is_description=True
    )


def correlate(command: Command, session: Session, scope: Scope) -> Readout:
    """`correlate` keeps the rows that have every variable, and `pwcorr` those with the pair."""
    command.allow("if", "in", "by")
    options = command.options
    is_covariance = options.flag("Covariance")
    is_plain = not any([options.flag("sig"), options.flag("Obs"), options.text("Print")])
    options.ignore("STar wrap NOFormat")
    options.finish()
    rows = scope.selected(command)
    table = pd.DataFrame(dict(_variables(command, scope, rows))).dropna(axis=1, how="all")
    table = table.dropna() if command.name == "correlate" else table
    numbers = table.cov() if is_covariance else table.corr()
    if len(numbers) < 2:
        raise PanelregError(f"{command.name} needs two numeric variables with some values.")
    key, first = ("cov_12" if is_covariance else "rho"), float(numbers.to_numpy()[0, 1])
    session.returned = {"N": float(len(table.iloc[:, :2].dropna())), key: first, "C": numbers}
    lines: list[Row] = [
        (str(name), dict(line.iloc[: place + 1]))
        for place, (name, line) in enumerate(numbers.iterrows())
    ]
    sections = [Section(r"(?m:^) \|(?: [\w~.]+)+ \n-+\+-+(?=\n)", lines)] * is_plain
    return Readout(listing_of(numbers), sections, is_description=True)
