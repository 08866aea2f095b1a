"""Every usual standard error side by side, with advice on which to trust."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError, listing, suggestion, warn
from panelreg.inference.dependence.levels import read_levels
from panelreg.inference.dependence.se_comparison import (
    RESIDUAL,
    Comparison,
    compare_errors,
)
from panelreg.report.grid import Block, Grid, row_of
from panelreg.report.numerals import fixed, number
from panelreg.report.plots.coefficients import plot_text
from panelreg.report.se_advice import advice
from panelreg.report.tables.table import Table
from panelreg.results.fit import Fit
from panelreg.support.arguments import whole_number
from panelreg.support.optional import axes
from panelreg.variance.lags import MOST_LAGS, lag_label

_PRINTED_LAGS_ACROSS = 3


def compare_se(
    fit: Fit,
    unit: str | None = None,
    time: str | None = None,
    *more: str,
    levels: str | Sequence[str] = (),
    lags: int | None = None,
) -> "SEComparison":
    """Compare a fit's standard errors, and say at which levels they show dependence.

    fit          : a least-squares fit; its own clusters are always among those compared
    unit, time   : their columns; by default the fit's panel
    more, levels : further columns to cluster by, such as the state, one by one or as a list
    lags         : of Newey–West and Driscoll–Kraay; by default the first has all T − 1, as in
                   Petersen's comparison, and the second its usual few

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ x", pr.simulate.petersen_panel(firm_share=0.5))
    >>> pr.compare_se(fit, "firm", "year").effect
    'unit'
    """
    if lags is not None:
        lags = whole_number(lags, "lags", 0, MOST_LAGS)
    further = [*read_levels(more), *read_levels(() if levels is None else levels)]
    result = SEComparison(compare_errors(fit, unit, time, further, lags))
    if result.warning:
        warn(result.warning)
    return result


class SEComparison(Table):
    """The result of `compare_se`: a table, and its numbers at full precision."""

    def __init__(self, numbers: Comparison) -> None:
        self._numbers = numbers
        super().__init__(_grid(numbers, [self.sentence, *filter(None, [self.warning])]))

    @property
    def se(self) -> pd.DataFrame:
        """By coefficient: iid, white, unit, time, both, both_own_g, nw, dk, fm, other levels."""
        return self._numbers.se.copy()

    @property
    def ratios(self) -> pd.DataFrame:
        """By coefficient: unit/white, time/white, both/unit and both/time."""
        return self._numbers.ratios

    @property
    def within_unit(self) -> pd.DataFrame:
        """By lag: the correlation of the residual, and of each regressor, within a unit."""
        return self._numbers.within_unit.copy()

    @property
    def within_period(self) -> pd.DataFrame:
        """The same across different units: within a period at lag 0, then periods apart."""
        return self._numbers.across_units.copy()

    @property
    def effect(self) -> str:
        """What the data show: "neither", "unit", "time" or "both"."""
        unit, time = [bool(each.flagged) for each in self._numbers.panel] or (False, False)
        return ("neither", "unit", "time", "both")[unit + 2 * time]

    @property
    def clusters(self) -> tuple[str, ...]:
        """The levels that the data, or the fit's own clusters, call for."""
        return tuple(each.name for each in self._numbers.advised)

    @property
    def sentence(self) -> str:
        """The finding and the advice, in plain words."""
        return advice(self._numbers)

    @property
    def warning(self) -> str | None:
        """Why the clusters that are advised may be too few, if they may."""
        if not (doubts := [each.doubt for each in self._numbers.advised if each.doubt]):
            return None
        return (
            f"Clustered tests may over-reject: {'; '.join(doubts)}. See cluster_diagnostics() and "
            "wild_bootstrap()."
        )

    def plot(self, coefficient: str | None = None, *, ax: Any = None) -> Any:
        """Draw one coefficient's errors, by default the first slope's; return the axes."""
        numbers = self._numbers
        name = _chosen(numbers, coefficient)
        errors = numbers.se.loc[name, list(labels := _labels(numbers))].rename(labels).dropna()
        ax = axes(ax)
        bars = ax.barh(np.arange(errors.size), errors.to_numpy(), color="C0")
        ax.bar_label(bars, [number(each) for each in errors], padding=3)
        ax.set_yticks(np.arange(errors.size), [plot_text(each) for each in errors.index])
        ax.axvline(numbers.se.loc[name, "white"], color="0.3", linestyle="--", linewidth=1)
        ax.set_xlabel(plot_text(f"Standard error of {name} (dashed: White's)"))
        ax.set_ylim(errors.size - 0.4, -0.6)
        ax.margins(x=0.15)
        return ax

    def plot_correlations(self, coefficient: str | None = None, *, ax: Any = None) -> Any:
        """Draw the residual's and one regressor's correlations by lag; return the axes."""
        numbers = self._numbers
        if not numbers.panel:
            raise PanelregError("Correlations by lag need a panel. Pass the unit and the time.")
        (unit, time), names = numbers.panel, [RESIDUAL, _chosen(numbers, coefficient)]
        ax = axes(ax)
        for position, name in enumerate(each for each in names if each in numbers.within_unit):
            for frame, where, style in (
                (numbers.within_unit, f"Within {unit.name}", "o-"),
                (numbers.across_units, f"Across {unit.name}", "s--"),
            ):
                label = f"{where}: {'residual' if name == RESIDUAL else name}"
                ax.plot(frame[name].dropna(), style, color=f"C{position}", label=plot_text(label))
        ax.axhline(0, color="0.3", linewidth=1)
        if unit.has_effects:
            ax.axhline(unit.demeaning, color="0.3", linestyle=":", label="From demeaning alone")
        ax.set_xticks(numbers.across_units.index)
        ax.set_xlabel(plot_text(f"Lag in {time.name}"))
        ax.set_ylabel("Correlation")
        ax.legend()
        return ax


def _chosen(numbers: Comparison, coefficient: str | None) -> str:
    names = list(numbers.se.index)
    if coefficient is None:
        return next(iter(numbers.within_unit.columns[1:]), names[0])
    if coefficient not in names:
        hint = suggestion(str(coefficient), names)
        raise PanelregError(f"The comparison has no coefficient {coefficient!r}. {hint}")
    return coefficient


def _labels(numbers: Comparison) -> dict[str, str]:
    """Name the methods that have something to show."""
    se = numbers.se
    levels = {**dict(zip(("unit", "time"), numbers.panel, strict=False)), **numbers.further}
    labels = {
        "iid": "OLS",
        "white": "White",
        **{key: f"Clustered by {each.name} ({each.count:,})" for key, each in levels.items()},
        "both": "Clustered by both",
        "both_own_g": "Both, each term with its own G",
        "nw": lag_label("Newey–West", numbers.lags.get("nw", 0)),
        "dk": lag_label("Driscoll–Kraay", numbers.lags.get("dk", 0)),
        "fm": "Fama–MacBeth",
    }
    if numbers.further:
        labels["both"] = f"Clustered by {' and '.join(each.name for each in numbers.panel)}"
    if se["both"].equals(se["both_own_g"]):
        del labels["both_own_g"]
    return {key: label for key, label in labels.items() if se[key].notna().any()}


def _grid(numbers: Comparison, findings: list[str]) -> Grid:
    unit, time = [each.name for each in numbers.panel] or ("unit", "time")
    columns = [*numbers.se.index, *[RESIDUAL] * bool(numbers.panel)]

    def block(title: str, frame: pd.DataFrame, decimals: int | None = None) -> Block:
        cells = frame.dropna(how="all").reindex(columns=columns)
        rows = (
            [str(label), *(number(x) if decimals is None else fixed(x, decimals) for x in values)]
            for label, values in zip(cells.index, cells.to_numpy(), strict=True)
        )
        return Block(tuple(map(row_of, rows)), title)

    labels = _labels(numbers)
    ratios = [f"By {unit} / White", f"By {time} / White", f"Both / by {unit}", f"Both / by {time}"]
    ratios += [f"By {each.name} / White" for each in numbers.further.values()]
    within = numbers.within_unit.rename(index="Lag {}".format)
    if len(within) and numbers.panel[0].has_effects:
        within.loc["From demeaning alone"] = numbers.panel[0].demeaning
    across = numbers.across_units.loc[:_PRINTED_LAGS_ACROSS]
    blocks = (
        block("Estimates", numbers.coef.T.set_axis(["This fit", "Fama–MacBeth mean"])),
        block("Standard errors", numbers.se[list(labels)].rename(columns=labels).T),
        block("Ratios", numbers.ratios.T.set_axis(ratios), 2),
        block(f"Correlation within {unit}", within, 3),
        block(
            f"Correlation across {unit}",
            across.rename(index=lambda lag: f"Lag {lag}" if lag else f"Within {time}"),
            3,
        ),
    )
    header = row_of(["", *numbers.se.index, *["Residual"] * bool(numbers.panel)])
    return Grid(
        head=(header,),
        names=header,
        blocks=tuple(each for each in blocks if each.rows),
        caption="Standard errors compared",
        notes=(*findings, *_footnotes(numbers), *numbers.notes),
    )


def _footnotes(numbers: Comparison) -> Iterator[str]:
    levels = [*numbers.panel, *numbers.further.values()]
    limits = listing(f"{each.threshold:.2f} by {each.name}" for each in levels)
    base = "White's error" + ", or to that with the clusters already called for," * bool(
        numbers.further
    )
    yield f"A ratio to {base} counts as an effect above {limits}. Convention: {numbers.convention}."
    for each in levels:
        if each.doubt and each not in numbers.advised:
            yield f"Errors clustered by {each.name} are imprecise: {each.doubt}."
