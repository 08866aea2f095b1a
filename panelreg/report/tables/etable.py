"""Regression tables."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from panelreg.report.grid import Block, Grid, Marked, Row, row_of
from panelreg.report.models import is_collection, listed, one_each
from panelreg.report.numerals import read_digits
from panelreg.report.tables.estimates import Estimates, read_stars
from panelreg.report.tables.extra_rows import control_rows, is_estimate, own_rows, sample_rows
from panelreg.report.tables.footer import Statistics, effect_rows
from panelreg.report.tables.heading import (
    Panel,
    Typed,
    flat_names,
    header_rows,
    merged,
    padded,
    read_panels,
)
from panelreg.report.tables.legend import legend_notes
from panelreg.report.tables.table import Table, checked_label, table_suffix
from panelreg.report.terms import Labels, choose, line_up
from panelreg.results.fit import Fit, record_of
from panelreg.support.arguments import with_advice

_RATIOS = "Exponentiated coefficients; the tests are of a ratio of 1."
_OTHERS_ARGUMENTS = {
    **dict.fromkeys(["eform", "irr", "exp"], "Use exponentiate=True."),
    **dict.fromkeys(
        ["dict", "varlabels", "coeflabels", "covariate_labels"], "Use labels={name: label}."
    ),
    **dict.fromkeys(["se", "t", "p", "coefstat", "coef_fmt"], "Use show='t', 'p' or 'ci'."),
    **dict.fromkeys(
        ["tex", "type", "output", "format", "using"], "Use file='t.tex', or .to_latex()."
    ),
    **dict.fromkeys(["mtitles", "model_names", "model_heads"], "Use titles= or headers=."),
    **dict.fromkeys(["fitstat", "scalars", "model_stats"], "Use stats=['nobs', 'r2']."),
    **dict.fromkeys(["extralines", "custom_model_stats", "add_lines"], "Use rows={title: values}."),
    **dict.fromkeys(["star", "signif_code"], "Use stars=(0.1, 0.05, 0.01)."),
    **dict.fromkeys(["indicate", "group"], "Use controls=[names]."),
    "cluster": "Use vcov='cluster(firm)'.",
    "title": "Use caption=.",
    "b": "Use digits=3.",
}


@with_advice(_OTHERS_ARGUMENTS)
def etable(
    fits: Any,
    *more: Any,
    keep: Any = None,
    drop: Any = None,
    order: Any = None,
    labels: Mapping[str, str] | bool | None = None,
    constant: bool = False,
    exponentiate: bool = False,
    show: str | Sequence[str] | None = "se",
    vcov: Any = None,
    pvalues: Any = None,
    stars: Any = (0.1, 0.05, 0.01),
    digits: int | str | None = None,
    alpha: float = 0.05,
    titles: Sequence[str | None] | None = None,
    headers: Any = None,
    panels: bool = False,
    effects: bool = True,
    controls: Any = None,
    outcome_mean: bool = False,
    count: str | Sequence[str] | Mapping[str, str] | None = None,
    rows: Mapping[str, Any] | None = None,
    stats: Sequence[str] | Mapping[str, str] | None = None,
    caption: str | None = None,
    label: str | None = None,
    notes: str | Sequence[str] | None = None,
    notes_above: bool = False,
    legend: bool = True,
    escape: bool = True,
    file: str | os.PathLike[str] | None = None,
) -> Table:
    """Set fits side by side. The table prints, shows in a notebook, and saves in many formats.

    fits, more
              a fit, several, or a dict: a fit's key is its title, and a list's key spans its fits
    keep, drop, order
              coefficients by name, with * and ? as wildcards, by factor, or by re.compile(...)
    labels    {name: label}, over the data's variable labels; False for plain names
    constant  also show Stata's `_cons` beside absorbed effects
    exponentiate
              show exp(b): odds ratios after logit, rate ratios after Poisson
    show      what stands under an estimate: "se", "t", "p", "ci", a list of them, or None
    vcov      variances to show under every estimate in place of the fit's own, each in its own
              brackets: ["hetero", "cluster(firm)"], or a dict that names them
    pvalues   further p-values under the estimates, one entry for each fit: results of
              `wild_bootstrap` or `permutation_test`, {name: p}, or None; a dict of such lists
              gives each line a title. Or the one result of `romano_wolf`
    stars     levels, or {sign: level}; False for none
    digits    decimals; by default three, and more where three significant digits need them.
              "3f" is strict: a value too small for it then prints as 0.000
    alpha     0.05 gives 95% intervals
    titles    one for each column
    headers   text that spans columns: {"All": 2, "Large": 1}, or ["All", "All", "Large"]
    panels    stack the members of `fits` as panels A, B, ...
    effects   show a Yes/No row for each absorbed effect
    controls  coefficients to hide behind a row "Controls: Yes"; or {title: names} for several rows
    outcome_mean
              add the outcome's mean on each fit's sample
    count     add the number of distinct values of a column, such as "firm"; or {title: column}
    rows      {title: one number, text, test or `lincom` for each fit}
    stats     keys of `fit.stats`, or {key: title}; also "estimator", "sample", "weights",
              "vcov", "cluster" and "convention"
    caption, label, notes
              the table's title, its LaTeX label, and text under it
    notes_above
              put the notes under the caption instead
    legend    explain the brackets and the stars in a note
    escape    False passes the text of these arguments to LaTeX as it is
    file      also save the table; the suffix chooses the format

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ x1 + x2 | firm + year", pr.example_data())
    >>> pr.etable([fit], keep="x1", file="main.tex").to_frame().loc["x1"].tolist()
    ['1.428***']
    """
    if file is not None:
        table_suffix(file)
    digits, label = read_digits(digits), checked_label(label)
    fits = [fits, *more] if more else fits
    typed = partial(_typed, escape=escape)
    stacked = read_panels(fits, panels, typed)
    variances = _read_variances(vcov)
    versions = [_versions(entry.fit, variances) for panel in stacked for entry in panel.entries]
    columns = [[record_of(fit, "etable") for fit in each] for each in versions]
    records = [column[0] for column in columns]
    width = max(len(panel.entries) for panel in stacked)

    names = Labels(_typed_within(labels, typed), records)
    terms = line_up(records, constant)
    marks = read_stars(stars)
    estimates = Estimates(
        versions,
        terms,
        show=show,
        pvalues=pvalues,
        stars=marks,
        digits=digits,
        alpha=alpha,
        exponentiate=exponentiate,
    )
    hidden, extra = control_rows(_typed_rows(controls, typed), terms, records, names)
    terms = [
        term for term in choose(terms, records, names, keep, drop, order) if term not in hidden
    ]
    extra += own_rows(_typed_rows(rows, typed), len(records), digits, names, marks)
    statistics = Statistics(_typed_within(stats, typed), columns, digits, names, legend)
    extra += sample_rows(
        [each[0] for each in versions], outcome_mean, _typed_rows(count, typed), digits, names
    )
    shared, within = _descriptions(stacked, titles, width, names, typed)

    blocks = []
    for panel, first_rows in zip(stacked, within, strict=True):
        own = slice(panel.first, panel.positions.stop)
        upper = [*first_rows, *estimates.rows(terms, panel.positions, names)]
        lower = [
            *(effect_rows(records[own], names) if effects else ()),
            *(row_of([title, *cells[own]]) for title, *cells in extra),
            *statistics.rows(columns[own]),
        ]
        blocks += [
            Block(tuple(padded(row, width) for row in part), title)
            for part, title in ((upper, panel.title), (lower, ""))
            if part or title
        ]

    tags = [f"{panel.letter}({i + 1})" for panel in stacked for i in range(len(panel.entries))]
    described = [typed(name) for name, _ in variances]
    explained = legend_notes(estimates, marks, columns, tags, described, names) if legend else []
    explained = [_RATIOS] * (exponentiate and legend) + list(explained)
    spanning = header_rows(headers, width, typed) + shared.pop("groups", [])
    numbered = row_of(["", *(f"({i + 1})" for i in range(width))])
    grid = Grid(
        head=(*spanning, numbered, *shared["titles"], *shared["outcomes"]),
        names=flat_names(numbered, next(iter(shared["titles"]), None)),
        subhead=(*spanning, *shared["outcomes"]),
        blocks=tuple(blocks),
        caption=typed(caption),
        label=label,
        notes_above=notes_above,
        notes=(*explained, *filter(None, map(typed, listed(notes)))),
    )
    table = Table(grid)
    if file is not None:
        table.save(file)
    return table


def _typed(value: Any, escape: bool) -> str:
    text = "" if value is None else str(value)
    return text if escape or not text else Marked(text)


def _typed_within(value: Any, typed: Typed) -> Any:
    """Apply `typed` to text, also to that in a list or among a mapping's values."""
    if isinstance(value, Mapping):
        return {key: _typed_within(each, typed) for key, each in value.items()}
    if is_collection(value) and not is_estimate(value):
        return [typed(each) if isinstance(each, str) else each for each in value]
    return typed(value) if isinstance(value, str) else value


def _typed_rows(rows: Any, typed: Typed) -> Any:
    if not isinstance(rows, Mapping):
        return rows
    return {typed(title): _typed_within(values, typed) for title, values in rows.items()}


def _read_variances(vcov: Any) -> list[tuple[str, Any]]:
    """Return the user's name for each variance, and the variance; None is the fit's own."""
    is_pyfixests = isinstance(vcov, Mapping) and set(vcov) <= {"CRV1", "CRV3"}
    if isinstance(vcov, Mapping) and not is_pyfixests:
        return list(vcov.items())
    return [("", each) for each in listed(vcov) or [None]]


def _versions(fit: Fit, variances: list[tuple[str, Any]]) -> list[Fit]:
    return [fit if each is None else fit.with_vcov(each) for _, each in variances]


def _descriptions(
    panels: list[Panel], titles: Any, width: int, labels: Labels, typed: Typed
) -> tuple[dict[str, list[Row]], list[list[Row]]]:
    """Return the rows that describe the columns of all panels, and those of each panel alone."""
    given = None if titles is None else one_each(titles, width, "titles", "column")
    texts = {
        "groups": [[typed(entry.group) for entry in panel.entries] for panel in panels],
        "titles": [
            [typed(given[i] if given else entry.title) for i, entry in enumerate(panel.entries)]
            for panel in panels
        ],
        "outcomes": [
            [labels.variable(record_of(entry.fit, "etable").outcome) for entry in panel.entries]
            for panel in panels
        ],
    }
    shared: dict[str, list[Row]] = {kind: [] for kind in texts}
    within: list[list[Row]] = [[] for _ in panels]
    for kind, by_panel in texts.items():
        stub = labels.word("Dependent variable") if kind == "outcomes" else ""
        longest = max(by_panel, key=len)
        if any(each != longest[: len(each)] for each in by_panel):
            for own, each in zip(within, by_panel, strict=True):
                own += [row_of([stub, *each])] * any(each)
        elif any(longest):
            shared[kind].append(merged(longest) if kind == "groups" else row_of([stub, *longest]))
    return shared, within
