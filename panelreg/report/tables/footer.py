"""The rows under the estimates that come from the fits: effects and statistics."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from panelreg.errors import PanelregError, suggestion
from panelreg.report.formats.latex_text import joined
from panelreg.report.grid import Row, row_of
from panelreg.report.models import listed
from panelreg.report.numerals import fixed, number, probability
from panelreg.report.terms import Labels
from panelreg.results.record import Record

Column = Sequence[Record]  # one fit, under each of the variances shown

_USUAL = {
    "estimator": "Estimator",
    "sample": "Sample",
    "weights": "Weights",
    "vcov": "Standard errors",
    "cluster": "Clustered by",
    "n_clusters": "Clusters",
    "groups": "Groups",
    "n_units": "Units",
    "n_periods": "Periods",
    "nobs": "Observations",
    "r2": "R²",
    "r2_adj": "Adjusted R²",
    "r2_within": "Within R²",
    "r2_overall": "Overall R²",
    "r2_avg": "Average R²",
    "r2_pseudo": "Pseudo R²",
    "first_stage_f": "First-stage F",
}
_TITLES = {
    **_USUAL,
    "convention": "Convention",
    "n_groups": "Groups",
    "n_singletons": "Singletons dropped",
    "r2_adj_within": "Adjusted within R²",
    "r2_between": "Between R²",
    "y_mean": "Mean of the outcome",
    "loglik": "Log-likelihood",
    "deviance": "Deviance",
    "alpha": "α",
    "aic": "AIC",
    "bic": "BIC",
    "rmse": "RMSE",
    "rss": "Residual sum of squares",
    "f": "F",
    "chi2": "χ²",
    "df_model": "Model df",
    "df_resid": "Residual df",
    "df_t": "df of t",
    "cragg_donald_f": "Cragg–Donald F",
    "kp_wald_f": "Kleibergen–Paap F",
    "kp_lm": "Kleibergen–Paap LM",
    "sargan": "Sargan",
    "hansen_j": "Hansen J",
    "wu_hausman": "Wu–Hausman",
    "f_absorbed": "F of the effects",
}
_SHORT_METHODS = {"OLS with fixed effects": "Fixed effects", "2SLS with fixed effects": "2SLS"}
_EFFECT = re.compile(r"(?P<groups>.+?)(\[\[(?P<alone>.+)\]\]|\[(?P<slopes>.+)\])?", re.DOTALL)
_OUTER_COMMA = re.compile(r", (?![^()]*\))")


def crossed(name: str, record: Record) -> list[str]:
    """Return the columns of industry^year; but `a^b` in backticks is one column."""
    return [name] if f"`{name}`" in record.formula else name.split("^")


def _effects(record: Record) -> Iterator[tuple[str, str]]:
    """Yield groups and a slope, which is empty for the groups' levels: firm[t] has both."""
    for name in record.effects:
        match = _EFFECT.fullmatch(name)
        if match is None or f"`{name}`" in record.formula:
            yield name, ""
            continue
        if not match["alone"]:
            yield match["groups"], ""
        if slopes := match["alone"] or match["slopes"]:
            yield from ((match["groups"], slope) for slope in _OUTER_COMMA.split(slopes))


def effect_rows(records: Sequence[Record], labels: Labels) -> list[Row]:
    titles: dict[Any, str] = {}
    present = set()
    for position, record in enumerate(records):
        for groups, slope in _effects(record):
            columns = crossed(groups, record)
            title = labels.crossing(groups, columns)
            if slope:
                title = joined(labels.variable(slope), " slopes by ", title)
            elif title == groups or not re.search(r"\b(FE|effects?)$", title):
                title = joined(title, " FE")
            key = frozenset(columns), slope
            title = titles.get(key) or labels.word(title)
            # Two variables with one label share a row, unless one fit has both.
            twin = next((each for each, text in titles.items() if text == title), key)
            key = key if (twin, position) in present else twin
            titles.setdefault(key, title)
            present.add((key, position))
    answers = labels.word("No"), labels.word("Yes")
    return [
        row_of([title, *(answers[(key, each) in present] for each in range(len(records)))])
        for key, title in titles.items()
    ]


def _clusters(column: Column) -> dict[str, int]:
    return {name: count for record in column for name, count in record.clusters.items()}


def _clustered_by(column: Column, labels: Labels) -> str:
    names = (labels.crossing(name, crossed(name, column[0])) for name in _clusters(column))
    return joined(*names, separator=" / ")


def _variance_kind(column: Column, labels: Labels) -> str:
    """Shorten "heteroskedasticity-robust (HC1)" to "robust"; the note has the rest."""
    kinds = (re.split(r",| \(| by | of | with ", record.vcov_label)[0] for record in column)
    return " / ".join(dict.fromkeys(each.removeprefix("heteroskedasticity-") for each in kinds))


_DESCRIPTIONS: dict[str, Callable[[Column, Labels], str]] = {
    "estimator": lambda column, _: (
        _SHORT_METHODS.get(column[0].method) or column[0].method.replace(" with fixed effects", "")
    ),
    "sample": lambda column, _: re.sub(r"^mask(?=,|$)", "subset", column[0].sample) or "all",
    "weights": lambda column, _: column[0].weights,
    "vcov": _variance_kind,
    "cluster": _clustered_by,
    "n_clusters": lambda column, _: " / ".join(f"{n:,}" for n in _clusters(column).values()),
    "convention": lambda column, _: column[0].convention,
}


class Statistics:
    """The rows that `stats` asks for; by default those that say something about these fits."""

    def __init__(
        self,
        stats: Any,
        columns: Sequence[Column],
        digits: int | None,
        labels: Labels,
        has_legend: bool,
    ) -> None:
        self._digits, self._labels, self._is_default = digits, labels, stats is None
        if stats is None:
            stats = [key for key in _USUAL if self._is_telling(key, columns, has_legend)]
        keys = (
            list(stats) if isinstance(stats, Mapping) else [] if stats is False else listed(stats)
        )
        known = {*_TITLES, *(key for column in columns for key in column[0].stats)}
        for key in keys:
            if not isinstance(key, str) or key not in known:
                hint = "Did you mean 'nobs'?" if key == "N" else suggestion(str(key), sorted(known))
                raise PanelregError(f"In stats, no fit has a statistic {key!r}. {hint}")
        own = stats if isinstance(stats, Mapping) else {}
        self._titles = {key: own.get(key) or labels.word(_title(key)) for key in keys}

    def rows(self, columns: Sequence[Column]) -> Iterator[Row]:
        for key, title in self._titles.items():
            cells = [self._cell(key, column) for column in columns]
            if any(cells) or not self._is_default:
                yield row_of([title if isinstance(title, str) else str(title), *cells])

    def _is_telling(self, key: str, columns: Sequence[Column], has_legend: bool) -> bool:
        if key == "estimator":
            return any(not column[0].method.startswith("OLS") for column in columns)
        # What all columns share is said once: the variance and its clusters in the legend.
        return (
            key not in ("sample", "vcov", *["cluster"] * has_legend)
            or len({self._cell(key, x) for x in columns}) > 1
        )

    def _cell(self, key: str, column: Column) -> str:
        if key in _DESCRIPTIONS and (text := _DESCRIPTIONS[key](column, self._labels)):
            return self._labels.word(text)
        stats = column[0].stats
        # Stata calls units groups; but the groups of Fama-MacBeth are its periods.
        if key == "n_units" and not column[0].method.startswith("Fama"):
            return _statistic(key, stats.get(key, stats.get("n_groups")), self._digits)
        return _statistic(key, stats.get(key), self._digits)


def _title(key: str) -> str:
    if key.endswith("_p") and key[:-2] in _TITLES:
        return f"{_TITLES[key[:-2]]}, p-value"
    return _TITLES.get(key, key)


def _statistic(key: str, value: Any, digits: int | None) -> str:
    if isinstance(value, tuple | list):
        return ", ".join(_statistic(key, each, digits) for each in value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    is_count = key.startswith(("n_", "nobs", "df_")) and math.isfinite(value) and value % 1 == 0
    if is_count or isinstance(value, int):
        return f"{int(value):,}"
    if key in ("loglik", "aic", "bic") and math.isfinite(value) and abs(value) >= 1000:
        return f"{value:,.{1 if digits is None else digits}f}"  # centred, like the counts
    if key.endswith("_p"):
        return probability(value, digits)
    return (
        fixed(value, 3 if digits is None else digits)
        if key.startswith("r2")
        else number(value, digits)
    )
