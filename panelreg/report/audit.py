"""One page on one coefficient: whether it survives the usual ways in which panels mislead."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from panelreg.errors import listing
from panelreg.inference.audit.findings import NOT_RUN, Alternative
from panelreg.inference.audit.running import Findings, run_checks
from panelreg.report.grid import Block, Grid, Row, row_of
from panelreg.report.numerals import number, probability
from panelreg.report.plots.coefficients import plot_text
from panelreg.report.tables.table import Table
from panelreg.results.fit import Fit
from panelreg.support.optional import axes

_UNSEEN = (
    "The audit cannot see omitted variables, reverse causation, measurement error, selection into "
    "the sample, dependence at levels that it was not given, or how many models were tried."
)


def audit(
    fit: Fit,
    coef: str | None = None,
    *,
    levels: str | Sequence[str] | None = None,
    unit: str | None = None,
    time: str | None = None,
    groups: int | Iterable[int] | None = None,
    alpha: float = 0.05,
    seed: int | None = 0,
) -> "Audit":
    """Check whether one coefficient keeps its sign and significance under the remedies that the
    data call for: other clusters, exact tests, the average slope, grouped shocks, other programs,
    and an estimator that is robust to staggered adoption.

    fit        : any fit in memory, with any variance
    coef       : the coefficient's name, which a fit with one regressor does not need
    levels     : columns along which errors or the treatment may be shared. By default the fit's
                 effects, clusters and panel, and any column at which the regressor is set
    unit, time : their columns; by default the fit's panel
    groups     : how many groups get paths of their own, or several numbers for BIC to choose
                 among; by default one for every eight units, from 2 to 10
    alpha      : the level of significance
    seed       : chooses the resamples

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ law | industry", pr.simulate.state_laws(seed=1), cluster="firm")
    >>> report = pr.audit(fit, "law", levels=["firm", "state"])
    >>> report.survives, report.checks.loc["clusters", "state"]
    (False, 'sensitive')
    """
    return Audit(run_checks(fit, coef, levels, unit, time, groups, alpha, seed))


class Audit(Table):
    """The result of `audit`. It prints, shows in a notebook and saves like any table."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        super().__init__(_grid(findings))

    @property
    def survives(self) -> bool:
        """Whether it is significant, and keeps that and its sign under each remedy called for."""
        return self._findings.survives

    @property
    def checks(self) -> pd.DataFrame:
        """By check: `state`, the deciding `estimate`, `se` and `pvalue`, and the `finding`."""
        rows = {
            key: (check.state, *_figures(check.deciding), check.finding)
            for key, check in self._findings.checks.items()
        }
        columns = ["state", "estimate", "se", "pvalue", "finding"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("check")

    def summary(self) -> None:
        """Print the page."""
        print(self)

    def plot(self, ax: Any = None) -> Any:
        """Draw the estimate and its interval under every alternative; return the axes."""
        findings = self._findings
        shown = [("", findings.fitted)]
        shown += [
            (key, each) for key, check in findings.checks.items() for each in check.alternatives
        ]
        is_new, ax = ax is None, axes(ax)
        if is_new:
            ax.figure.set_size_inches(9, 1.6 + 0.3 * len(shown))
        ends = [
            0,
            *(x for _, each in shown for x in (each.estimate, *each.interval) if math.isfinite(x)),
        ]
        room = 0.05 * (max(ends) - min(ends))
        left, right = min(ends) - room, max(ends) + room
        own, kinds = findings.fitted.conclusion(findings.alpha), set()
        for row, (key, each) in enumerate(shown):
            colour = "C0" if each.conclusion(findings.alpha) == own else "C3"
            kind = "same conclusion" if colour == "C0" else "another conclusion"
            if not each.counts:
                colour, kind = "0.55", "not called for"
            low, high = max(each.interval[0], left), min(each.interval[1], right)
            ax.plot([low, high], [row, row], color=colour)
            label = None if kind in kinds else kind
            ax.plot(each.estimate, row, "o" if colour != "C3" else "D", color=colour, label=label)
            kinds.add(kind)
            if row and key != shown[row - 1][0]:
                ax.axhline(row - 0.5, color="0.85", linewidth=0.8)
                ax.annotate(key, (1.01, row), xycoords=ax.get_yaxis_transform(), va="center")
        ax.axvline(0, color="0.3", linewidth=1)
        ax.set_yticks(range(len(shown)), [plot_text(each.label) for _, each in shown])
        ax.set(xlim=(left, right), ylim=(len(shown) - 0.5, -0.5))
        ax.set_xlabel(
            plot_text(f"{findings.name}, with its {100 * (1 - findings.alpha):g}% interval")
        )
        ax.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small"
        )
        return ax


def _figures(alternative: Alternative | None) -> tuple[float, float, float]:
    if alternative is None:
        return math.nan, math.nan, math.nan
    return alternative.estimate, alternative.se, alternative.pvalue


def _row(alternative: Alternative) -> Row:
    estimate, se, pvalue = _figures(alternative)
    counts = "yes" if alternative.counts else "no"
    return row_of([alternative.label, number(estimate), number(se), probability(pvalue), counts])


def _opening(findings: Findings) -> str:
    name, level, checks = findings.name, f"{100 * findings.alpha:g}%", findings.checks
    if not findings.fitted.conclusion(findings.alpha):
        return f"{name} is not significant at {level} as fitted, so it has nothing to survive."
    if against := [key for key, check in checks.items() if check.counts_against]:
        return (
            f"{name} does not survive: it is significant at {level} as fitted, but not under every "
            f"remedy that the data call for (see {listing(against)})."
        )
    skipped = [key for key, check in checks.items() if check.state == NOT_RUN]
    return (
        f"{name} survives: it is significant at {level} as fitted, and keeps its sign and "
        "significance under each remedy that the data call for"
        + (f" (not run: {listing(skipped)})." if skipped else ".")
    )


def _grid(findings: Findings) -> Grid:
    header = row_of(["", "Estimate", "Std. error", "p", "Called for"])
    blocks = [Block(((*_row(findings.fitted)[:-1], *row_of([""])),))]
    blocks += [
        Block(tuple(map(_row, check.alternatives)), f"{key.capitalize()}: {check.state}")
        for key, check in findings.checks.items()
    ]
    notes = [f"{key.capitalize()}. {check.finding}" for key, check in findings.checks.items()]
    return Grid(
        head=(header,),
        names=header,
        blocks=tuple(blocks),
        caption=_opening(findings),
        notes=(f"Model: {findings.formula}", *notes, *findings.notes, _UNSEEN),
    )
