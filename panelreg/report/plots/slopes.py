"""Plots of the units' slopes, beside the fixed effects and mean group estimates."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelreg.data.design import Design
from panelreg.data.factor import level_text
from panelreg.data.panel import Panel
from panelreg.errors import PanelregError, suggestion
from panelreg.estimators.averages.mean_group import MeanGroup, mean_group, unit_problem
from panelreg.inference.panel_columns import time_column
from panelreg.inference.slopes.slope_statistics import UnitSlopes
from panelreg.inference.slopes.unit_slopes import mean_group_of, shown_names, slopes_of
from panelreg.report.plots.coefficients import plot_text
from panelreg.results.fit import Fit
from panelreg.support.arguments import one_of
from panelreg.support.arrays import Floats
from panelreg.support.optional import axes
from panelreg.support.progress import progress
from panelreg.variance.lags import ranked_index

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = ("distribution", "variance", "rolling")
_STYLES = {"FE": {"color": "C3", "linestyle": "--"}, "MG": {"color": "C0", "linestyle": "-"}}
_FENCE = 5  # interquartile ranges beyond the quartiles, past which a slope is out of view


def plot_slopes(
    fit: Fit,
    coef: str | None = None,
    *,
    kind: str = "distribution",
    window: int | None = None,
    unit: str | None = None,
    time: str | None = None,
    ax: Any = None,
) -> "Axes":
    """Draw the slopes of `coef` (by default the first regressor) and return the matplotlib axes.

    `kind` is "distribution" for a histogram of the units' slopes, "variance" for those slopes
    against each unit's variance of the regressor, or "rolling" for FE and MG over each `window`
    of periods (by default half of them) of the `time` column. `fit` and `unit` are as in
    `heterogeneity_bias`. `ax` is the axes to draw on, if not those of a new figure.

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ w + z | mg(firm)", pr.simulate.slopes_panel(c=0.5))
    >>> pr.plot_slopes(fit, "z", kind="variance").figure.savefig("slopes.png")
    """
    one_of(kind, "kind", _KINDS)
    if kind != "rolling" and (window is not None or time is not None):
        raise PanelregError("window and time belong to kind='rolling'. Leave them out.")
    estimate = mean_group_of(fit, unit, "plot_slopes")
    names = shown_names(fit, estimate)
    if coef is not None and coef not in names:
        raise PanelregError(f"The fit has no slope {coef!r}. {suggestion(str(coef), names)}")
    position = 0 if coef is None else names.index(coef)
    name = plot_text(names[position])
    if kind == "rolling":
        ax = _draw_rolling(
            _rolling(estimate, position, window, time_column(fit, time)), name, axes(ax)
        )
    else:
        draw = _draw_distribution if kind == "distribution" else _draw_against_variance
        ax = draw(slopes_of(estimate), position, name, axes(ax))
    ax.legend()
    return ax


def _estimates(slopes: UnitSlopes, position: int) -> dict[str, float]:
    return {"FE": slopes.within[position], "MG": slopes.mean[position]}


def _in_view(values: Floats, name: str) -> tuple[np.ndarray, str]:
    """Keep a few wild slopes from squeezing all the rest into one spot, and say so."""
    low, high = np.percentile(values, [25, 75])
    reach = _FENCE * (high - low) or np.inf
    shown = (values >= low - reach) & (values <= high + reach)
    hidden = values.size - np.count_nonzero(shown)
    return shown, f"Slope of {name}" + f" ({hidden:,} extreme not shown)" * bool(hidden)


def _draw_distribution(slopes: UnitSlopes, position: int, name: str, ax: Any) -> Any:
    values = slopes.coefs[:, position]
    shown, label = _in_view(values, name)
    low, high = values[shown].min(), values[shown].max()
    margin = 1e-6 * max(abs(low), abs(high))  # equal slopes still need bins of some width
    count = int(np.clip(np.sqrt(values.size), 8, 60))
    edges = np.histogram_bin_edges(values, count, (low - margin, high + margin))
    ax.hist(values[shown], bins=edges, color="0.75", edgecolor="white")
    for method, value in _estimates(slopes, position).items():
        ax.axvline(value, label=f"{method} = {value:.4g}", **_STYLES[method])
    ax.set(xlabel=label, ylabel="Units")
    return ax


def _draw_against_variance(slopes: UnitSlopes, position: int, name: str, ax: Any) -> Any:
    values = slopes.coefs[:, position]
    shown, label = _in_view(values, name)
    squares = np.square(slopes.upper[:, :, position]).sum(axis=1)
    variances = squares / (slopes.sizes - slopes.n_nuisance)
    ax.scatter(
        variances[shown], values[shown], s=12, color="0.4", alpha=0.5, linewidths=0,
        rasterized=values.size > 10_000,
    )  # fmt: skip
    for method, value in _estimates(slopes, position).items():
        ax.axhline(value, label=f"{method} = {value:.4g}", **_STYLES[method])
    if variances.max() > 100 * variances.min():
        ax.set_xscale("log")
    ax.set(xlabel=f"Variance of {name} within the unit", ylabel=label)
    return ax


def _rolling(estimate: MeanGroup, position: int, window: Any, name: str | None) -> pd.DataFrame:
    """Return FE and MG by the last period of each window; NaN where it has too few units."""
    if name is None:
        raise PanelregError("Rolling windows need the time: pass time='year', with your column.")
    source, least = estimate.source, len(estimate.fits.names) + 1
    index = ranked_index(source.sample, Panel(None, name))
    periods, count = index.periods, index.time.n_levels
    least = max(least, estimate.directive.whole("min_periods", 1))
    window = max(count // 2, least) if window is None else window
    if not isinstance(window, int | np.integer) or not least <= window <= count:
        raise PanelregError(
            f"window must be a whole number of periods from {least}, which each unit's regression "
            f"needs, to the {count} of {name!r}, not {window!r}."
        )
    ends, rows = range(window - 1, count), []
    with progress(len(ends), "Fitting each window") as advance:
        for end in ends:
            sample = source.sample.without((periods > end) | (periods <= end - window), "window")
            rows.append(_in_window(estimate, source.on(sample), position))
            advance(1)
    labels = index.time.labels[np.argsort(index.clock)][window - 1 :]
    title = f"Last {name} of a window of {window}"
    table = pd.DataFrame(rows, index=labels.rename(title), columns=list(_STYLES), dtype=float)
    if table["MG"].isna().all():
        raise PanelregError(f"No window of {window} periods has two usable units. Widen it.")
    return table


def _in_window(estimate: MeanGroup, design: Design, position: int) -> dict[str, float]:
    problem = unit_problem(design, estimate.directive, estimate.convention, estimate.solver)
    with suppress(PanelregError):
        part = mean_group(problem)
        if part.slope_names == estimate.slope_names:
            return _estimates(slopes_of(part), position)
    return {}


def _draw_rolling(table: pd.DataFrame, name: str, ax: Any) -> Any:
    ends = table.index
    if isinstance(ends, pd.PeriodIndex):
        ends = ends.to_timestamp()
    elif ends.dtype.kind not in "iufM":
        ends = ends.map(level_text).map(plot_text)
    for method, style in _STYLES.items():
        ax.plot(ends, table[method].to_numpy(), marker=".", label=method, **style)
    if ends.dtype.kind in "iu":
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel=plot_text(str(table.index.name)), ylabel=f"Slope of {name}")
    return ax
