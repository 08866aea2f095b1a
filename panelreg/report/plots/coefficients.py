"""Estimates and their intervals as pictures."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelreg.data.columns import LevelTerm
from panelreg.data.factor import level_text
from panelreg.errors import PanelregError, suggestion
from panelreg.report.grid import printable
from panelreg.report.models import Entry, gather, listed, one_each
from panelreg.report.tables.estimates import Inference, inference
from panelreg.report.terms import Labels, choose, line_up
from panelreg.results.fit import record_of
from panelreg.results.record import Record
from panelreg.support.arguments import with_advice
from panelreg.support.optional import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP"  # so that series stay apart in black and white
_MOST_NAMED_TICKS = 24
_AXIS_CHARACTERS = 45  # that fit upright under a small plot
_NUMBER = re.compile(r"[-−]?\d+(?:\.\d+)?")
_GUIDE = {"color": "0.5", "linewidth": 0.8, "zorder": 0}


_advised = with_advice({"*": "Pass several fits as a list: [m1, m2].", "dict": "Write labels=."})


@_advised
def coefplot(
    fits: Any,
    *,
    keep: Any = None,
    drop: Any = None,
    order: Any = None,
    labels: Mapping[str, str] | bool | None = None,
    titles: Sequence[str] | None = None,
    alpha: float = 0.05,
    ax: Any = None,
) -> "Axes":
    """Draw each coefficient with its interval, and return the matplotlib axes.

    fits              : a fit, or a list or dict of them
    keep, drop, order : coefficients by name or pattern, as in `etable`
    labels, titles    : names for the terms, and one for each fit
    alpha             : 0.05 gives 95% intervals
    ax                : matplotlib axes to draw on; by default a new figure

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ x1 + x2 | firm + year", pr.example_data())
    >>> pr.coefplot(fit, labels={"x1": "Size"}).figure.savefig("slopes.png")
    """
    entries = gather(fits, "coefplot")
    records = [record_of(entry.fit, "coefplot") for entry in entries]
    names, series = Labels(labels, records), _titles(entries, titles)
    terms = choose(line_up(records), records, names, keep, drop, order)
    if not terms:
        raise PanelregError("There is no coefficient to draw. Check keep and drop, and the model.")
    tables = [inference(entry.fit, alpha) for entry in entries]
    ax, drawn = axes(ax), []
    for fit, (table, shift) in enumerate(zip(tables, _shifts(len(tables)), strict=True)):
        own = {
            i: table[term.positions[fit]] for i, term in enumerate(terms) if fit in term.positions
        }
        values, margins = _points(list(own.values()))
        drawn.append(ax.errorbar(values, np.array(list(own)) + shift, xerr=margins, **_style(fit)))
    ax.axvline(0, **_GUIDE)
    ax.set_yticks(range(len(terms)), [plot_text(names.term(term)) for term in terms])
    ax.set(ylim=(len(terms) - 0.5, -0.5), xlabel=_interval_title(alpha))
    if any(series):
        ax.legend(drawn, [plot_text(each) for each in series])
    return ax


@dataclass(frozen=True)
class _Path:
    """One `i()` term of one fit, level by level."""

    title: str
    estimates: dict[Any, Inference]
    references: list[Any]
    dropped: list[Any]


@_advised
def iplot(
    fits: Any,
    *,
    term: str | Sequence[str] | None = None,
    labels: Mapping[str, str] | bool | None = None,
    titles: Sequence[str] | None = None,
    alpha: float = 0.05,
    joint: bool = False,
    ax: Any = None,
) -> "Axes":
    """Draw an event study, such as i(year, treat, ref=2005), and return the matplotlib axes.

    The reference period is a hollow point at zero on a dashed line.

    fits           : a fit, or a list or dict of them
    term           : the `i()` terms to draw, as in "year:treat"; by default the first estimated
    labels, titles : names for the variables, and one for each fit
    alpha          : 0.05 gives 95% intervals
    joint          : widen them to a uniform band, which covers all periods at once
    ax             : matplotlib axes to draw on; by default a new figure

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ i(year, x1, ref=2005) | firm", pr.example_data())
    >>> pr.iplot(fit).figure.savefig("by_year.png")
    """
    entries = [_as_event_study(each) for each in gather(fits, "iplot")]
    records = [record_of(entry.fit, "iplot") for entry in entries]
    chosen = [_level_terms(record, term) for record in records]
    paths = []
    for entry, record, title, own in zip(
        entries, records, _titles(entries, titles), chosen, strict=True
    ):
        table = dict(zip(record.names, inference(entry.fit, alpha), strict=False))
        for each in own:
            if joint and (shown := [name for name in each.names if name in record.names]):
                band = entry.fit.confint(alpha, joint=True, keep=shown)
                table |= {name: {**table[name], **band.loc[name]} for name in band.index}
            paths.append(_path(each, table, f"{title} {each.text * (len(own) > 1)}".strip()))
    if not any(path.estimates for path in paths):
        raise PanelregError(
            f"Every level of {chosen[0][0].text} was dropped or is a reference, so there is "
            "nothing to draw. See fit.dropped."
        )
    ax, names = axes(ax), Labels(labels, records)
    _draw_paths(ax, paths, _place_levels(ax, paths, [each for own in chosen for each in own]))
    ax.set(
        xlabel=plot_text(names.variable(chosen[0][0].variable)),
        ylabel=_interval_title(alpha, joint),
    )
    if len({record.outcome for record in records}) == 1:
        ax.set_title(plot_text(names.variable(records[0].outcome)))
    return ax


def _as_event_study(entry: Entry) -> Entry:
    """An average effect from did() is drawn by event time."""
    record = record_of(entry.fit, "iplot")
    is_average = record.names == ("ATT",) and "n_cohorts" in record.stats
    return replace(entry, fit=entry.fit.aggregate("event")) if is_average else entry


def plot_text(text: str) -> str:
    """Keep matplotlib from reading dollar signs as mathematics."""
    return printable(text).replace("$", r"\$")


def _titles(entries: list[Entry], titles: Any) -> list[str]:
    if titles is not None:
        return [str(each or "") for each in one_each(titles, len(entries), "titles")]
    if len(entries) == 1:
        return [entries[0].title]
    methods = [record_of(entry.fit, "A plot").method for entry in entries]
    is_by_method = len(set(methods)) == len(methods) and all(
        "n_cohorts" in each.fit.stats for each in entries
    )
    defaults = methods if is_by_method else [f"({i})" for i in range(1, len(entries) + 1)]
    return [
        f"{entry.group} {entry.title or own}".strip()
        for entry, own in zip(entries, defaults, strict=True)
    ]


def _interval_title(alpha: float, joint: bool = False) -> str:
    return (
        f"Estimate and {100 * (1 - alpha):g}% {'uniform band' if joint else 'confidence interval'}"
    )


def _shifts(count: int) -> np.ndarray:
    """Return offsets that set several series side by side within one step of the axis."""
    return (np.arange(count) - (count - 1) / 2) * min(0.2, 0.7 / count)


def _style(series: int) -> dict[str, Any]:
    marker = _MARKERS[series % len(_MARKERS)]
    return {"marker": marker, "markersize": 5, "linestyle": "none", "capsize": 2}


def _points(rows: Sequence[Inference]) -> tuple[np.ndarray, np.ndarray]:
    """Return the estimates, and half the widths of their intervals."""
    values = np.array([row["estimate"] for row in rows])
    return values, np.array([row["ci_high"] for row in rows]) - values


def _level_terms(record: Record, wanted: Any) -> list[LevelTerm]:
    known = {each.text: each for each in record.level_terms}
    if not known:
        raise PanelregError(
            f"iplot draws an i() term, and {record.formula!r} has none. Write one, as in "
            "y ~ i(year, treat, ref=2005) | firm + year, or use coefplot."
        )
    if not listed(wanted):  # i(year, C(group)) is one term to the user, with a path for each group
        estimated = [text for text, each in known.items() if set(each.names) & set(record.names)]
        estimated.sort(key=lambda text: text == known[text].variable)  # i(t)*treat: the products
        first = next(iter(estimated or known)).rsplit("::", 1)[0]
        return [each for text, each in known.items() if text.rsplit("::", 1)[0] == first]
    for text in map(str, listed(wanted)):
        if text not in known:
            raise PanelregError(f"The fit has no i() term {text!r}. {suggestion(text, known)}")
    return [known[str(text)] for text in listed(wanted)]


def _path(term: LevelTerm, table: Mapping[str, Inference], title: str) -> _Path:
    pairs = list(zip(term.levels, term.names, strict=True))
    estimates = {level: table[name] for level, name in pairs if name and name in table}
    references = [level for level, name in pairs if name is None]
    dropped = [level for level, name in pairs if name is not None and name not in table]
    if estimates and all(isinstance(level, float) for level in term.levels):
        # A code such as -1000 for units that are never treated is no period.
        low, high = min(estimates), max(estimates)
        gaps = {level: max(low - level, level - high) for level in references}
        reach = max(high - low, min(gaps.values(), default=0))
        references = [level for level in references if gaps[level] <= reach]
    return _Path(title, estimates, references, dropped)


def _number_in(level: Any) -> float:
    return float(_NUMBER.findall(str(level))[0].replace("−", "-"))


def _place_levels(ax: Any, paths: list[_Path], terms: list[LevelTerm]) -> dict[Any, float]:
    """Set the ticks, and return each level's place: a number is its own, text comes in order."""
    shown = {
        level for path in paths for level in (*path.estimates, *path.references, *path.dropped)
    }
    orders = sorted((term.levels for term in terms), key=len, reverse=True)
    levels = [level for level in dict.fromkeys(sum(orders, ())) if level in shown]
    are_numbers = all(isinstance(level, float) for level in levels)
    if are_numbers:
        levels.sort()
    elif all(len(_NUMBER.findall(str(level))) == 1 for level in levels) and all(
        list(own) == sorted(own, key=str) for own in orders
    ):  # sorted as text, "-10" and "t+10" would be out of place
        levels.sort(key=lambda level: (re.sub(r"[-+−\d.]", "", str(level)), _number_in(level)))
    elif all(list(own) == sorted(own, key=str) for own in orders):
        levels.sort(key=str)
    places = {level: level if are_numbers else float(i) for i, level in enumerate(levels)}
    texts = [level_text(level) for level in places]
    upright = max(_AXIS_CHARACTERS // (max(map(len, texts)) + 1), 1)
    stride = -(-len(places) // (upright if are_numbers else _MOST_NAMED_TICKS))
    # The ticks are counted from period 0, or else from the reference, so that it always has one.
    firsts = [*[0.0] * (0.0 in places), *(each for path in paths for each in path.references)]
    anchor = next((list(places).index(each) for each in firsts), 0)
    ticks = slice(anchor % stride, None, stride)
    slanted = {"rotation": 45, "ha": "right"} if len(texts[ticks]) > upright else {}
    ax.set_xticks(list(places.values())[ticks], map(plot_text, texts[ticks]), **slanted)
    return places


def _draw_paths(ax: Any, paths: list[_Path], places: Mapping[Any, float]) -> None:
    step = min(np.diff(list(places.values())), default=1.0)
    legend: list[tuple[Any, str]] = []
    marks: dict[str, Any] = {}
    for series, (path, shift) in enumerate(zip(paths, step * _shifts(len(paths)), strict=True)):
        at = pd.Series(places) + shift
        values, margins = _points(list(path.estimates.values()))
        drawn = ax.errorbar(
            at.loc[list(path.estimates)].to_numpy(), values, margins, **_style(series)
        )
        legend += [(drawn, plot_text(path.title))] * bool(path.title)
        style = {**_style(series), "color": drawn[0].get_color(), "markerfacecolor": "white"}
        del style["capsize"]
        for title, levels, look in (
            ("Reference", path.references, style),
            ("Dropped", path.dropped, {**style, "marker": "x"}),
        ):
            if levels:
                (points,) = ax.plot(at.loc[levels].to_numpy(), np.zeros(len(levels)), **look)
                marks.setdefault(title, points)
    ax.axhline(0, **_GUIDE)
    for level in dict.fromkeys(each for path in paths for each in path.references):
        ax.axvline(places[level], linestyle="--", **_GUIDE)
    if legend := legend + [(points, title) for title, points in marks.items()]:
        below = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, -0.13),
            "ncols": 3,
            "frameon": False,
        }
        ax.legend(*zip(*legend, strict=True), **(below if len(legend) > 4 else {}))
