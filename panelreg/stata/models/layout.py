"""A fit's summary, laid out as Stata's command prints it."""

import itertools
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence

from panelreg.results.record import Record
from panelreg.stata.formats import count, fixed, general
from panelreg.stata.models.design import Column, term_name
from panelreg.stata.models.model import Model
from panelreg.support.distributions import exponentiated, inference_table

Statistics = Mapping[str, float]

_WIDTH = 78
_FIT_LINES = {
    "regress": {"r2": "R-squared"},
    "areg": {"r2": "R-squared", "r2_adj": "Adj R-squared"},
    "reghdfe": {"r2": "R-squared", "r2_adj": "Adj R-squared", "r2_within": "Within R-sq."},
    "cluster2": {"r2": "R-squared"},
    "ivregress": {"r2": "R-squared"},
    "ivreg": {"r2": "R-squared"},
    "xtscc": {"r2": "R-squared"},
    "xtscc fe": {"r2_within": "within R-squared"},
    "xtscc re": {"r2_overall": "overall R-squared"},
    "xtfmb": {"r2_avg": "avg. R-squared"},
    **{
        family: {"r2_centered": "Centered R2", "r2_uncentered": "Uncentered R2"}
        for family in ("ivreg2", "ivreghdfe", "xtivreg2")
    },
}
_INSTRUMENT_TESTS = {
    "kp_lm": "Underidentification test ({lm} LM statistic):",
    "cragg_donald_f": "Weak identification test (Cragg-Donald Wald F statistic):",
    "kp_wald_f": "                         (Kleibergen-Paap rk Wald F statistic):",
    "overid": "{overid} statistic (overidentification test of all instruments):",
}


def summary(
    model: Model, columns: Sequence[Column], level: float, record: Record, known: Statistics
) -> str:
    notes = [
        f"note: {c.name} omitted because of collinearity." for c in columns if c.status == "omitted"
    ]
    if known["n_singletons"]:
        notes.append(f"(dropped {known['n_singletons']} singleton observations)")
    stub = max([12, len(record.outcome), *(len(label) for label, _ in _labels(columns))])
    lines = [*notes, *_header(model, record, known), ""]
    if len(record.clusters) == 1:
        ((name, clusters),) = record.clusters.items()
        lines.append(f"(Std. err. adjusted for {clusters:,} clusters in {name})".rjust(_WIDTH))
    lines += _table(
        columns, level, record, stub, known if "beta" in model.extras else None, _ratio_title(model)
    )
    lines += _footer(model, record, known, stub)
    rows = ", ".join(f"{n:,} {why}" for why, n in record.dropped_rows.items() if why != "singleton")
    remarks = [f"Dropped rows: {rows}"] * bool(rows)
    if model.family.startswith("xtscc"):
        remarks.append(_XTSCC_NOTES[model.release])
    wrapped = [line for text in (*remarks, *record.notes) for line in textwrap.wrap(text, _WIDTH)]
    return "\n".join(line.rstrip() for line in (*lines, *wrapped))


_XTSCC_NOTES = {
    "1.1": "These are the errors of xtscc 1.1, with no small-sample factor. Add the option "
    "version(1.4) for those of the current release.",
    "1.4": "These are the errors of xtscc 1.4.",
}


def _header(model: Model, record: Record, known: Statistics) -> list[str]:
    is_panel = model.family.startswith(("xtreg", "xtivreg "))
    has_anova = model.family in ("regress", "ivreg") and record.vcov_label == "iid"
    right = [("Number of obs", count(known["nobs"]))]
    if "group_min" in known:
        right.append(("Number of groups", count(known["n_groups"])))
    if "n_categories" in known:
        right.append(("No. of categories", count(known["n_categories"])))
    if model.family == "xtfmb":
        right.append(("Num. time periods", count(known["n_periods"])))
    if is_panel:
        right += [
            ("Obs per group min", count(known["group_min"])),
            ("avg".rjust(17), fixed(known["group_avg"], 1)),
            ("max".rjust(17), count(known["group_max"])),
        ]
    right += _joint_test(known)
    if model.likelihood and math.isfinite(known["r2_pseudo"]):
        right.append(("Pseudo R2", fixed(known["r2_pseudo"], 4)))
    titles = _FIT_LINES.get(model.family, {}) | ({"r2_adj": "Adj R-squared"} if has_anova else {})
    right += [(title, fixed(known[key], 4)) for key, title in titles.items()]
    if {"r2", "r2_centered"} & set(titles) or model.family == "xtmg":
        rmse = known["rmse"]
        right.append(
            (
                "Root MSE",
                fixed(rmse, 4) if model.family in ("areg", "reghdfe") else general(rmse, 7),
            )
        )
    left = _anova(known) if has_anova else [model.title, *_remarks(model, record, known)]
    width = 16 if has_anova else 18
    cells = (f"{title:<{width}}= {text:>10}" for title, text in right)
    return [f"{a:<{65 - width}} {b}" for a, b in itertools.zip_longest(left, cells, fillvalue="")]


def _joint_test(known: Statistics) -> list[tuple[str, str]]:
    if math.isinf(known["df_f"]):
        title = f"{'LR' if known.get('is_ratio') else 'Wald'} chi2({known['df_model']})"
        return [(title, fixed(known["chi2"], 2)), ("Prob > chi2", fixed(known["chi2_p"], 4))]
    title = f"F({known['df_model']}, {known['df_f']:.0f})"
    return [(title, fixed(known["f"], 2)), ("Prob > F", fixed(known["f_p"], 4))]


def _anova(known: Statistics) -> list[str]:
    def row(title: str, square: str, name: str) -> str:
        mean = general(known[f"ms_{name}"], 11)
        df = count(known[f"df_{name}"])
        return f"{title:>12} |{general(known[square], 11):>12}{df:>9}{mean:>12}"

    rule = "-" * 13 + "+" + "-" * 33
    top = [f"{'Source':>12} |{'SS':>9}{'df':>12}{'MS':>9}", rule]
    rows = [row("Model", "mss", "model"), row("Residual", "rss", "resid")]
    return [*top, *rows, rule, row("Total", "tss", "total")]


def _remarks(model: Model, record: Record, known: Statistics) -> Iterator[str]:
    """Yield the lines under the title."""
    if "group_min" in known:
        yield f"Group variable: {model.panel.unit}"
    elif record.effects:
        yield f"Absorbed: {' '.join(record.effects).replace('^', '#')}"
    if model.likelihood:
        pseudo = "pseudo" * (record.vcov_label != "iid")
        yield f"Log {pseudo}likelihood = {general(known['loglik'], 10)}"
    if "lags" in known and record.vcov_label != "iid":
        yield f"Maximum lag = {known['lags']}"
    if len(record.clusters) > 1:
        yield from (f"Number of clusters ({name}) = {n:,}" for name, n in record.clusters.items())
    if model.family.startswith(("xtreg", "xtivreg ")) and "r2_overall" in known:
        for kind in ("Within", "Between", "Overall"):
            start = "R-squared:" if kind == "Within" else ""
            yield f"{start:<11}{kind:<8}= {fixed(known[f'r2_{kind.lower()}'], 4)}"
        if model.family.endswith("be"):
            yield f"sd(u_i + avg(e_i.)) = {general(known['rmse'])}"
        elif model.family.endswith("re"):
            yield "corr(u_i, X) = 0 (assumed)"
        else:
            yield f"corr(u_i, Xb) = {fixed(known['corr_u_xb'], 4)}"
    if "theta" in model.extras and "theta" in known:
        yield f"theta = {known['theta']:.8f}".replace("0.", ".")
    elif "theta" in model.extras and "theta_median" in known:
        thetas = (fixed(known[f"theta_{key}"], 4) for key in ("min", "median", "max"))
        yield "theta from {}, median {}, to {}".format(*thetas)


def _labels(columns: Sequence[Column]) -> Iterator[tuple[str, Column | None]]:
    """Yield each line's label. A term with several rows, or with an operator, gets a block."""

    def block(column: Column) -> object:
        is_plain = column.levels == (None,)
        return column.term[0].variable if is_plain else column.term

    was_block = is_first = True
    for _, group in itertools.groupby((c for c in columns if c.status != "base"), block):
        members = list(group)
        term, levels = members[0].term, members[0].levels
        has_shift = levels == (None,) and any(member.term[0].shift for member in members)
        is_block = has_shift or len(members) > 1 or any(members[0].labels)
        if not is_first and (is_block or was_block):
            yield "", None
        was_block, is_first = is_block, False
        if has_shift:
            yield term[0].variable, None
            for member in members:
                operator = str(member.term[0].shift) or "--"
                yield f"{operator}{'1' * (len(operator) == 1)}.", member
        elif is_block:
            yield term_name(term), None
            yield from ((_cell(member) + " ", member) for member in members)
        else:
            yield members[0].name, members[0]


def _cell(column: Column) -> str:
    pairs = zip(column.levels, column.labels, strict=True)
    cells = [label or str(level) for level, label in pairs if level is not None]
    return ("#" if any(column.labels) else " ").join(cells)


def _table(
    columns: Sequence[Column],
    level: float,
    record: Record,
    stub: int,
    betas: Statistics | None,
    ratios: str,
) -> list[str]:
    table = inference_table(record.coef, record.se, record.t_df, 1 - level / 100)
    table = exponentiated(table) if ratios else table
    figures = dict(zip(record.names, zip(*table.values(), strict=True), strict=True))
    letter, interval = "z" if math.isinf(record.df) else "t", f"[{level:g}% conf. interval]"
    lines = ["-" * (stub + 66)]
    if record.vcov_label != "iid" and not record.clusters:
        lines.append(f"{'|':>{stub + 2}}{record.vcov_label:^36}")
    lines += [
        f"{record.outcome:>{stub}} | {ratios or 'Coefficient':>11}  Std. err.      {letter}    "
        f"P>|{letter}|{interval if betas is None else 'Beta':>25}",
        _rule(stub),
    ]
    for label, column in _labels(columns):
        cells = f"{0:>11}  ({column.status or 'omitted'})" if column else ""
        if column and column.name in figures:
            coef, error, t, p, low, high = figures[column.name]
            cells = f"{general(coef):>11}{general(error):>11} {fixed(t, 2):>8}{fixed(p, 3):>8}"
            if betas is None:
                cells += f"{general(low):>13}{general(high):>12}"
            else:
                cells += f"{general(betas.get(f'beta {column.name}', math.nan)):>25}"
        lines.append(f"{label:>{stub}} |{cells}")
    return lines


def _ratio_title(model: Model) -> str:
    return ("Odds ratio" if model.likelihood == "logit" else "IRR") * ("ratios" in model.extras)


def _rule(stub: int) -> str:
    return "-" * (stub + 1) + "+" + "-" * 64


def _footer(model: Model, record: Record, known: Statistics, stub: int) -> Iterator[str]:
    if "sigma_u" in known and model.family.startswith(("xtreg", "xtivreg ", "xtscc re")):
        yield _rule(stub)
        for key in ("sigma_u", "sigma_e", "rho"):
            meaning = "   (fraction of variance due to u_i)" * (key == "rho")
            yield f"{key:>{stub}} |{general(known[key], 10):>11}{meaning}"
    if model.offset:
        name, kind = (
            (f"ln({model.offset})", "exposure")
            if "exposure" in model.extras
            else (model.offset, "offset")
        )
        yield f"{name:>{stub}} |{1:>11}  ({kind})"
    if "lnalpha" in known:
        yield _rule(stub)
        for label, key in (("/lnalpha", "lnalpha"), ("alpha", "alpha")):
            yield f"{label:>{stub}} |{general(known[key]):>11}{general(known[key + '_se']):>11}"
    yield "-" * (stub + 66)
    if "f_absorbed_p" in known and record.vcov_label == "iid":
        is_areg = model.family == "areg"
        test = "F test of absorbed indicators" if is_areg else "F test that all u_i=0"
        value = fixed(known["f_absorbed"], 3 if is_areg else 2)
        degrees = f"{known['f_absorbed_df1']}, {known['df_resid']}"
        yield (
            f"{test}: F({degrees}) = {value}".ljust(60)
            + f" Prob > F = {fixed(known['f_absorbed_p'], 4)}"
        )
    if "r2_centered" in known:
        yield from _instrument_tests(known, record.vcov_label == "iid")
    if model.equation.endogenous:
        lists = {
            "Endogenous": model.equation.endogenous,
            "Excluded instruments": model.equation.instruments,
        }
        for title, terms in lists.items():
            yield f"{title}: {' '.join('#'.join(p.source for p in term) for term in terms)}"


def _instrument_tests(known: Statistics, is_iid: bool) -> Iterator[str]:
    names = {"lm": "Kleibergen-Paap rk", "overid": "Hansen J"}
    if is_iid:
        names = {"lm": "Anderson canon. corr.", "overid": "Sargan"}
    for key, title in _INSTRUMENT_TESTS.items():
        if key in known and not (is_iid and key == "kp_wald_f"):
            yield f"{title.format(**names):<69}{fixed(known[key], 3):>9}"
            if known.get(f"{key}_df"):
                df, pvalue = known[f"{key}_df"], fixed(known[f"{key}_p"], 4)
                yield f"Chi-sq({df}) P-val = {pvalue:>9}".rjust(_WIDTH)
