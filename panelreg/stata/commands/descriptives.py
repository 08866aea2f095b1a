"""summarize, count, tabstat, ttest, correlate and estpost."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError
from panelreg.results.wald import TestResult
from panelreg.stata import doubts
from panelreg.stata.models.design import Design
from panelreg.stata.models.estimation import Posted
from panelreg.stata.readout import Readout, Row, Section, listing_of
from panelreg.stata.session import Session
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command, first_word
from panelreg.stata.syntax.scanning import (
    abbreviates,
    confidence_level,
    number_list,
    spelled_out,
    split_outside,
)
from panelreg.stata.table.by_group import Grouped
from panelreg.stata.table.evaluation import Scope
from panelreg.stata.table.recoding import even_percents, quantile_cuts
from panelreg.stata.table.storage import is_missing, is_text
from panelreg.support.arrays import Floats, Mask
from panelreg.support.distributions import critical_value, two_sided_p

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


def _mean_row(name: str, values: Floats, level: float) -> Row:
    if len(values) < 2:
        raise PanelregError(f"{name} has fewer than two observations.")
    mean, spread = values.mean(), values.std(ddof=1)
    error = spread / math.sqrt(len(values))
    return name, {
        "N": len(values),
        "mean": mean,
        "se": error,
        "sd": spread,
        **_interval(mean, error, len(values) - 1, level),
    }


def _interval(mean: float, error: float, df: float, level: float) -> dict[str, float]:
    reach = error * float(critical_value(1 - level / 100, df))
    return {"ci_low": mean - reach, "ci_high": mean + reach}


def _samples(command: Command, scope: Scope) -> tuple[dict[str, Floats], float, bool]:
    """Return the one or two samples, the mean under the null, and whether they are paired."""
    rows, (name, *other) = (
        scope.selected(command),
        (each.strip() for each in split_outside(command.body, "==?", 1)),
    )
    values, by = scope.numbers(name), command.options.text("by")
    rows = rows & ~np.isnan(values)
    if by:
        marks = scope.dataset.values(by := scope.dataset.resolve(by))
        if len(levels := np.unique(marks[rows & ~is_missing(marks)])) != 2:
            raise PanelregError(f"by({by}) must have two groups, not {len(levels)}.")
        return {f"{by} = {each}": values[rows & (marks == each)] for each in levels}, 0.0, False
    if not other:
        raise PanelregError("Write 'ttest x == 0', 'ttest x == y' or 'ttest x, by(group)'.")
    if not other[0].isidentifier():
        return {name: values[rows]}, scope.number(other[0]), False
    second = scope.numbers(other[0])
    if command.options.flag("UNPaired"):
        return (
            {name: values[rows], other[0]: second[scope.selected(command) & ~np.isnan(second)]},
            0.0,
            False,
        )
    rows &= ~np.isnan(second)
    return {name: values[rows], other[0]: second[rows]}, 0.0, True


def ttest(command: Command, session: Session, scope: Scope) -> Readout:
    """With v = s²/n in each sample, Satterthwaite's df is (Σv)²/Σ(v²/(n − 1)); Welch's has n + 1
    there, less 2."""
    command.allow("if", "in", "by")
    options = command.options
    level = confidence_level(options.text("Level") or str(session.level))
    samples, null, is_paired = _samples(command, scope)
    is_welch, is_unequal = options.flag("Welch"), options.flag("UNEqual")
    options.finish()
    rows = [_mean_row(name, values, level) for name, values in samples.items()]
    own = {
        f"{key}_{n}": each[stat]
        for n, (_, each) in enumerate(rows, 1)
        for key, stat in (("N", "N"), ("mu", "mean"), ("sd", "sd"))
    }
    if len(rows) == 1 or is_paired:
        rows += [_mean_row("diff", np.subtract(*samples.values()), level)] if is_paired else []
        gap, error, df = rows[-1][1]["mean"] - null, rows[-1][1]["se"], rows[-1][1]["N"] - 1
    else:
        sizes, shares = (
            np.array([each[key] ** power for _, each in rows])
            for key, power in (("N", 1), ("se", 2))
        )
        gap, df = own["mu_1"] - own["mu_2"], sizes.sum() - 2
        error = math.sqrt(shares @ (sizes * (sizes - 1)) / df * (1 / sizes).sum())
        if is_welch or is_unequal:
            error = math.sqrt(shares.sum())
            df = (
                shares.sum() ** 2 / (shares**2 @ (1 / (sizes + (1 if is_welch else -1))))
                - 2 * is_welch
            )
        rows.append(_mean_row("combined", np.concatenate(list(samples.values())), level))
        rows.append(("diff", {"mean": gap, "se": error, **_interval(gap, error, df, level)}))
    t = gap / error if error else math.nan
    p = float(two_sided_p(t, df))
    below = p / 2 if t < 0 else 1 - p / 2
    session.returned = stats = own | {
        "t": t,
        "df_t": df,
        "se": error,
        "p": p,
        "p_l": below,
        "p_u": 1 - below,
    }
    patterns = (
        r"\bt = <t>",
        "degrees of freedom = <df_t>",
        r"Pr\(T < t\) = <p_l>",
        r"Pr\(\|T\| > \|t\|\) = <p>",
        r"Pr\(T > t\) = <p_u>",
    )
    result = TestResult("t test", t, df, p, "t", " = ".join([*samples, f"{null:g}"][:2]), stats)
    return Readout(
        result,
        [Section(r"(?:One-sample|Two-sample|Paired) t test", rows, patterns, stats)],
        is_description=True,
    )


def correlate(command: Command, session: Session, scope: Scope) -> Readout:
    """`correlate` keeps the rows that have every variable, and `pwcorr` those that have the pair."""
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
