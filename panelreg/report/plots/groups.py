"""Plots of a fit with grouped effects."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelreg.data.factor import level_text
from panelreg.errors import PanelregError, suggestion
from panelreg.estimators.grouped.estimate import GroupedEstimate
from panelreg.inference.slopes.grouped import grouped_estimate
from panelreg.report.plots.coefficients import plot_text
from panelreg.results.fit import Fit
from panelreg.support.arguments import one_of
from panelreg.support.distributions import critical_value
from panelreg.support.optional import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = ("paths", "bic", "slopes")
_MOST_IN_LEGEND = 10  # the default colours repeat beyond this


def plot_groups(
    fit: Fit,
    kind: str = "paths",
    *,
    terms: str | Sequence[str] | None = None,
    alpha: float = 0.05,
    ax: Any = None,
) -> "Axes":
    """Draw a `gfe` fit on the matplotlib axes `ax`, or on new ones, and return them.

    `kind` is "paths" for each group's effects over time, "bic" for BIC by the number of groups,
    or "slopes" for the slopes of `terms` (all by default) by the number of groups, with 1 − alpha
    intervals clustered by unit. A dashed line marks the number that was chosen.

    >>> import panelreg as pr
    >>> df = pr.simulate.grouped_panel(n_firms=60, n_groups=2, c_theta=1)
    >>> fit = pr.feols("y ~ x1 + x2 | gfe(firm, year, groups=2)", df)
    >>> pr.plot_groups(fit).figure.savefig("paths.png")
    """
    estimate = grouped_estimate(fit, "plot_groups")
    one_of(kind, "kind", _KINDS)
    if kind == "paths":
        return _draw_paths(estimate, axes(ax))
    counts = estimate.request.group_counts
    if kind == "bic":
        ax = axes(ax)
        ax.plot(counts, estimate.selection.bic, marker="o")
        ax.set_ylabel("BIC")
    else:
        ax = _draw_slopes(estimate, _chosen_terms(estimate, terms), alpha, ax)
    ax.axvline(estimate.n_groups, color="grey", linestyle="--", linewidth=1)
    ax.set_xlabel("Number of groups")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return ax


def _draw_paths(estimate: GroupedEstimate, ax: Any) -> Any:
    theta, sizes = estimate.group_effects(), np.bincount(estimate.groups)
    periods = theta.columns
    if not (pd.api.types.is_numeric_dtype(periods) or isinstance(periods, pd.DatetimeIndex)):
        periods = pd.Index([plot_text(level_text(period)) for period in periods])
    for group, path in theta.iterrows():
        ax.plot(periods, path.to_numpy(), marker=".", label=f"{group} ({sizes[group]:,})")
    if pd.api.types.is_integer_dtype(periods):
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=plot_text(estimate.request.time_name), ylabel="Group effect")
    ax.legend(handles=ax.get_lines()[-len(theta) :][:_MOST_IN_LEGEND], title="Group (units)")
    return ax


def _chosen_terms(estimate: GroupedEstimate, terms: str | Sequence[str] | None) -> list[str]:
    known = list(estimate.one_group_coef.index)
    is_several = isinstance(terms, Iterable) and not isinstance(terms, str)
    chosen = known if terms is None else list(terms) if is_several else [str(terms)]
    for term in chosen:
        if term not in known:
            raise PanelregError(f"The fit has no slope {term!r}. {suggestion(str(term), known)}")
    if not chosen:
        raise PanelregError("There is no slope to draw. Name one in terms=, or add a regressor.")
    return chosen


def _draw_slopes(estimate: GroupedEstimate, terms: list[str], alpha: float, ax: Any) -> Any:
    candidates = estimate.selection.candidates
    critical = critical_value(alpha, np.array([each.df for each in candidates]))
    ax = axes(ax)
    drawn = [
        ax.errorbar(
            estimate.request.group_counts,
            [each.coef.get(term, np.nan) for each in candidates],
            critical * [each.se.get(term, np.nan) for each in candidates],
            marker="o",
            capsize=2,
        )
        for term in terms
    ]
    ax.set_ylabel(f"Slope and {100 * (1 - alpha):g}% interval")
    ax.legend(drawn, [plot_text(term) for term in terms])
    return ax
