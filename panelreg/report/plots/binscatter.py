"""Binned scatter plots, adjusted for controls as Cattaneo, Crump, Farrell and Feng (2024) show."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelreg.api.feols import feols
from panelreg.data.columns import Column, Part
from panelreg.errors import PanelregError, warn
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.estimators.linear.ols import least_squares
from panelreg.formula.nodes import Name, names_in
from panelreg.report.exhibits.frames import NumberTable, frame_grid
from panelreg.report.numerals import number
from panelreg.report.plots.coefficients import plot_text
from panelreg.report.terms import Labels
from panelreg.results.fit import Fit, record_of, workings_of
from panelreg.results.record import standard_errors
from panelreg.squares.net_columns import Workspace
from panelreg.support.arguments import whole_number
from panelreg.support.arrays import Floats, Ints
from panelreg.support.distributions import critical_value
from panelreg.support.optional import axes
from panelreg.support.percentiles import percentiles

_MOST_BINS = 200
_BIN = Name("(bin)")


def binscatter(
    fml: str | Fit,
    data: Any = None,
    bins: int = 20,
    *,
    vcov: Any = None,
    cluster: Any = None,
    weights: Any = None,
    subset: Any = None,
    panel: Any = None,
    labels: Mapping[str, str] | bool | None = None,
    alpha: float = 0.05,
    ax: Any = None,
) -> "Binscatter":
    """Draw the outcome's mean in bins of the first regressor, holding the rest at their means.

    The bins' dummies are fitted together with the controls and effects. Taking those out of both
    axes first, as Stata's binscatter does, can bend a straight line and straighten a curve.

    fml, data : a formula such as "y ~ x + controls | effects" and its data; or a fit alone
    bins      : how many, of about equal counts; fewer where x has ties
    vcov, cluster, weights, subset, panel : as in `feols`; robust errors by default
    labels    : names for the axes, as in `etable`
    alpha     : 0.05 gives 95% intervals, each for its own bin
    ax        : matplotlib axes to draw on; by default a new figure

    >>> import panelreg as pr
    >>> found = pr.binscatter("y ~ x1 + x2 | firm + year", pr.example_data(), 10, cluster="firm")
    >>> found.ax.figure.savefig("bins.png")
    >>> found.points.shape
    (10, 6)
    """
    fit = fml
    if not isinstance(fit, Fit):
        is_plain = vcov is None and cluster is None and "vcov(" not in str(fit)
        options = {"cluster": cluster, "weights": weights, "subset": subset, "panel": panel}
        fit = feols(fit, data, "hetero" if is_plain else vcov, **options)
    workings, record = workings_of(fit, "binscatter()"), record_of(fit, "binscatter()")
    line = workings.estimate
    if not isinstance(line, LinearEstimate) or workings.directive.name or line.design.endogenous:
        raise PanelregError(f"binscatter() takes least squares, not {line.method}.")
    design, (own, *_) = (
        line.design,
        [*(each for each in line.design.regressors if each.parts), Column()],
    )
    if (
        not own.parts
        or own not in line.columns
        or own.parts[0].is_dummy
        or not design.model.has_constant
    ):
        raise PanelregError(
            "binscatter() needs a constant, and first a numeric regressor that the effects do not "
            "absorb. Write 'y ~ x + controls | effects'."
        )
    sample, x = design.sample, design.block([own])[:, 0]
    codes = _bins(x, whole_number(bins, "bins", 2, _MOST_BINS))
    heights, errors, df = _heights(fit, line, own, codes)
    mass = np.ones(x.size) if sample.weights is None else sample.weights
    reach = critical_value(alpha, df) * errors
    points = pd.DataFrame(
        {
            "x": np.bincount(codes, mass * x) / np.bincount(codes, mass),
            "y": heights,
            "se": errors,
            "ci_low": heights - reach,
            "ci_high": heights + reach,
            "n": np.bincount(codes),
        },
        pd.RangeIndex(1, heights.size + 1, name="bin"),
    )
    is_linear = not any(_shares_columns(own, each) for each in line.columns if each != own)
    slope = line.coef[line.columns.index(own)] if is_linear else np.nan
    fitted = line.sums.mean + slope * (points["x"].to_numpy() - np.average(x, weights=mass))
    names = Labels(labels, [record])
    return Binscatter(
        points, fitted, (names.variable(own.name), names.variable(record.outcome)), ax
    )


def _shares_columns(first: Column, second: Column) -> bool:
    own, other = (
        {name for part in each.parts for name in names_in(part.variable)}
        for each in (first, second)
    )
    return (
        len(first.parts) == len(second.parts) == 1
        and own == other
        and "l(" not in first.name + second.name
    )


def _bins(x: Floats, count: int) -> Ints:
    """Cut at quantiles, with a value on a cut in the lower bin; or give each value its own bin."""
    distinct = np.unique(x)
    cuts = (
        distinct if distinct.size <= count else percentiles(x, [j / count for j in range(1, count)])
    )
    return np.unique(np.searchsorted(cuts, x), return_inverse=True)[1]


def _heights(
    fit: Fit, line: LinearEstimate, own: Column, codes: Ints
) -> tuple[Floats, Floats, float]:
    """Return each bin's ȳ + β_j − Σ_k s_k β_k for the bins' shares s, its error, and the df."""
    design, workings, count = line.design, workings_of(fit, "binscatter()"), int(codes.max()) + 1
    sample, by_row = design.sample, np.zeros(design.sample.data.n_rows)
    by_row[sample.pick(np.arange(by_row.size))] = codes
    dummies = [Column((Part(f"bin {j}", _BIN, True, float(j)),)) for j in range(1, count)]
    controls = [each for each in line.columns if each != own and not _shares_columns(own, each)]
    if len(controls) + 1 < len(line.columns):
        warn(f"The bins take the place of {own.name} and of its powers, so no line is drawn.")
    constant = [each for each in controls if not each.parts]
    design = replace(
        design,
        sample=replace(sample, evaluator=sample.evaluator.given({_BIN: by_row})),
        regressors=(*constant, *dummies, *(each for each in controls if each.parts)),
    )
    binned = least_squares(design, Workspace.of(design, "auto"))
    if not set(dummies) <= set(binned.columns):
        raise PanelregError(f"The effects absorb a whole bin of {own.name}. Use fewer bins.")
    variance, k = binned.variance(workings.vcov, workings.convention), binned.coef.size
    # A bin's height is the constant, its own dummy, and the controls at their means.
    means = np.average(design.block(binned.columns), axis=0, weights=sample.weights)
    rows = np.tile(np.append(means, 1.0), (count, 1))
    rows[:, len(constant) : len(constant) + count - 1] = np.eye(count)[:, 1:]
    coef = np.append(binned.coef, binned.constant() or 0.0)
    if not constant and len(variance.cov) == k:
        raise PanelregError(
            f"{workings.vcov.text} gives no error for the bins' level. Use cluster()."
        )
    chosen = rows[:, : len(variance.cov)]
    return (
        rows @ coef,
        standard_errors(np.einsum("ij,ij->i", chosen @ variance.cov, chosen)),
        variance.df,
    )


class Binscatter(NumberTable):
    """The plot, in `ax`, and its `points`, which also print and save as a table."""

    def __init__(
        self, points: pd.DataFrame, line: Floats, titles: tuple[str, str], ax: Any
    ) -> None:
        cells = points.iloc[:, :-1].map(number).assign(n=points["n"].map("{:,}".format))
        super().__init__(
            frame_grid(cells.set_axis([*titles, "Std. error", "Low", "High", "N"], axis=1)), points
        )
        self._line, self._titles = line, titles
        self.ax = self.plot(ax)

    @property
    def points(self) -> pd.DataFrame:
        """By bin: the mean of `x`, the adjusted `y`, its `se`, `ci_low` and `ci_high`, and `n`."""
        return self.to_frame()

    def plot(self, ax: Any = None) -> Any:
        """Draw the points, their intervals and the regression's line; return the axes."""
        points, ax = self._numbers, axes(ax)
        reach = points["ci_high"] - points["y"]
        drawn = ax.errorbar(points["x"], points["y"], reach, fmt="o", markersize=5, elinewidth=0.8)
        ax.plot(points["x"], self._line, color=drawn[0].get_color(), linewidth=1, linestyle="--")
        ax.set(xlabel=plot_text(self._titles[0]), ylabel=plot_text(self._titles[1]))
        return ax
