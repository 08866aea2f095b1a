"""Average marginal effects, as a fit of their own with a plot."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.factor import Factor, factor_of_codes, level_text
from panelreg.errors import PanelregError, listing
from panelreg.estimators.likelihood.estimate import LikelihoodEstimate
from panelreg.formula.nodes import Node, label
from panelreg.inference.effects.marginal import MOST_POINTS, Setting, Variables
from panelreg.inference.effects.marginal_likelihood import (
    averaged,
    n_uninformative,
    of_level,
    of_slope,
)
from panelreg.report.models import listed
from panelreg.report.plots.coefficients import coefplot, plot_text
from panelreg.report.terms import Labels
from panelreg.request.arguments import read_groups
from panelreg.results.fit import Fit, record_of, workings_of
from panelreg.results.record import FrozenMapping, Record
from panelreg.squares.net_columns import Workspace
from panelreg.support.arguments import one_of, with_advice
from panelreg.support.arrays import Floats
from panelreg.support.optional import axes

_PER = {
    "unit": "",
    "sd": "standard deviation",
    "within sd": "standard deviation net of the effects",
}
_MOST_MARKED = 8  # points; more are drawn as a line in a band


@with_advice(
    {"dydx": "Write margins(fit, 'x').", "by": "Write over=.", "atmeans": "Write at={'x': 'mean'}."}
)
def margins(
    fit: Fit,
    variables: str | Sequence[str] | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    over: str | None = None,
    per: str = "unit",
) -> "Margins":
    """Return average marginal effects, through all interactions and powers, as Stata's margins.

    fit       : a fit in memory; its variance gives the errors
    variables : one or several; by default all. A factor's levels are compared with its first
    at        : values at which to hold variables: {"size": [1, 2]}, "mean", or "p25"
    over      : a column, for an average within each of its values
    per       : "unit", "sd" for one standard deviation, or "within sd" for one net of the effects

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ x1 * x2 | firm + year", pr.example_data(), cluster="firm")
    >>> pr.margins(fit, "x1", at={"x2": [-1, 1]}).coef().round(3).to_dict()
    {'x1 at x2=-1': 1.378, 'x1 at x2=1': 1.472}
    """
    estimate, record = workings_of(fit, "margins()").estimate, record_of(fit, "margins()")
    design, per = estimate.design, one_of(per, "per", tuple(_PER))
    sample, model = design.sample, Variables(design, [*design.regressors, *design.endogenous])
    nodes = [model.named(each) for each in listed(variables) or model.basic]
    settings = model.settings(at)
    groups = (
        factor_of_codes(np.zeros(sample.n_rows, int))
        if over is None
        else sample.factor(read_groups(over, "over"))
    )
    if not 0 < len(nodes) * len(settings) * groups.n_levels <= MOST_POINTS:
        raise PanelregError(
            f"margins() gives from 1 to {MOST_POINTS:,} effects. Ask for other variables or values."
        )

    if isinstance(estimate, LikelihoodEstimate):
        return _of_likelihood(fit, model, nodes, settings, groups, over, per)
    if estimate.method == "Conditional logit":
        raise PanelregError(
            "Conditional logit estimates no effects, so it has no marginal effects. Use plain "
            "effects with bias_correction='analytical'."
        )
    place = {own: j for j, own in enumerate(record.own_names.values())}
    points, rows = [], []
    for node in nodes:
        columns = [each.name for each in model.holding(node)]
        _require_identified(model, node, estimate)
        for term, setting, means in _averages(model, node, settings, groups, per, estimate):
            for group, mean in zip(groups.labels, means, strict=True):
                gradient = np.zeros(record.coef.size)
                for name, value in zip(columns, mean, strict=True):
                    if name in place:
                        gradient[place[name]] = value
                points.append(_point(term, over, group, setting))
                rows.append(gradient)
    return Margins(
        _as_record(fit, np.array(rows), [_name(each) for each in points], per),
        points=pd.DataFrame(points),
    )


def _require_identified(model: Variables, node: Node, estimate: Any) -> None:
    reasons = {each.name: estimate.dropped_columns.get(each.name) for each in model.holding(node)}
    if lost := [name for name, reason in reasons.items() if reason == "absorbed"]:
        raise PanelregError(
            f"The effects absorb {listing(lost)}, so the marginal effect of {label(node)} is "
            "not identified. Ask for another variable's."
        )
    if lost := [name for name, reason in reasons.items() if reason == "separating"]:
        raise PanelregError(
            f"{listing(lost)} predicts some outcomes perfectly, so {label(node)} has no marginal "
            "effect. Ask for the other variables by name."
        )


def _point(term: str, over: str | None, group: Any, setting: Setting) -> dict[str, Any]:
    held = {label(key): value for key, value in setting.items()}
    return {"term": term, **({} if over is None else {over: group}), **held}


def _of_likelihood(
    fit: Fit,
    model: Variables,
    nodes: list[Node],
    settings: list[Setting],
    groups: Factor,
    over: str | None,
    per: str,
) -> "Margins":
    """Average the effects on the mean. A numeric 0/1 column gets its derivative, as in Stata."""
    workings, sample = workings_of(fit, "margins()"), model.design.sample
    estimate, convention = workings.estimate, workings.convention
    assert isinstance(estimate, LikelihoodEstimate)
    weights, points, found = estimate.weighted(np.ones(sample.n_rows)), [], []
    for node in nodes:
        _require_identified(model, node, estimate)
        is_factor = node in model.design.levels or sample.evaluator.is_categorical(node)
        base, *levels = model.levels(node) if is_factor else (None, None)
        size = (
            1.0
            if per == "unit" or is_factor
            else _spread(sample.numbers(node), weights, per, estimate)
        )
        for level, setting in itertools.product(levels, settings):
            if is_factor:
                effects = of_level(
                    estimate, model, {**setting, node: level}, {**setting, node: base}
                )
            else:
                effects = of_slope(estimate, model, node, setting)
            for code, group in enumerate(groups.labels):
                own = weights * (groups.codes == code)
                found.append(averaged(estimate, effects, size * own / own.sum(), convention))
                points.append(
                    _point(label(node) + f"::{level_text(level)}" * is_factor, over, group, setting)
                )
    values, loadings = zip(*found, strict=True)
    if not np.isfinite(values).all():
        raise PanelregError("The model has no value at some point asked for. Check at=.")
    record = _as_record(
        fit, np.zeros((len(points), estimate.coef.size)), list(map(_name, points)), per
    )
    cov = estimate.variance_of(np.column_stack(loadings), workings.vcov, convention)
    if count := n_uninformative(estimate):
        note = (
            f"The averages are over the fit's {sample.n_rows:,} rows. Counting the {count:,} "
            "dropped "
            f"ones as zeros multiplies them by {sample.n_rows / (sample.n_rows + count):.3f}."
        )
        record = replace(record, notes=(*record.notes, note))
    return Margins(replace(record, coef=np.array(values), cov=cov), pd.DataFrame(points))


def _averages(
    model: Variables, node: Node, settings: list[Setting], groups: Factor, per: str, estimate: Any
) -> Iterator[tuple[str, Setting, Floats]]:
    """Yield an effect's name, its setting, and the groups' mean change of each column: (G, m)."""
    sample, columns, levels = model.design.sample, model.holding(node), model.levels(node)
    weights = np.ones(sample.n_rows) if sample.weights is None else sample.weights

    def means(block: Floats) -> Floats:
        if not np.isfinite(block).all():
            raise PanelregError(
                f"The model has no value near some {label(node)} asked for. Check at=."
            )
        totals = np.column_stack([np.bincount(groups.codes, weights * each) for each in block.T])
        return totals / np.bincount(groups.codes, weights)[:, None]

    is_factor = node in model.design.levels or sample.evaluator.is_categorical(node)
    size = (
        1.0 if per == "unit" or is_factor else _spread(sample.numbers(node), weights, per, estimate)
    )
    for level in levels[1:] or [None]:
        for setting in settings:
            if level is None:
                yield label(node), setting, size * means(model.slopes(node, setting))
                continue
            base, own = (
                model.block(columns, {**setting, node: each}) for each in (levels[0], level)
            )
            yield (
                label(node) + f"::{level_text(level)}" * is_factor,
                setting,
                size * means(own - base),
            )


def _spread(values: Floats, weights: Floats, per: str, estimate: Any) -> float:
    block = np.asfortranarray((values - np.average(values, weights=weights))[:, None])
    if per == "within sd":
        if not estimate.design.model.effects:
            raise PanelregError("per='within sd' needs absorbed effects. Use per='sd'.")
        Workspace.of(estimate.design, "auto").absorber.absorb(block)
    return float(np.sqrt(weights @ block[:, 0] ** 2 / (weights.sum() - 1)))


def _name(point: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        return f"{value:.6g}" if isinstance(value, float) else level_text(value)

    held = ", ".join(f"{key}={text(value)}" for key, value in point.items() if key != "term")
    return point["term"] + f" at {held}" * bool(held)


def _as_record(fit: Fit, gradients: Floats, names: list[str], per: str) -> Record:
    record = record_of(fit, "margins()")
    if len(set(names)) < len(names):
        raise PanelregError("margins() was given a variable or a value twice. Give each once.")
    own_df = (
        None
        if record.df_by_coef is None
        else np.array([fit._reference(each[None])[1] for each in gradients])
    )
    kept = {
        key: value for key, value in record.stats.items() if key.startswith(("n", "df_t", "y_mean"))
    }
    return replace(
        record,
        method="Average marginal effects" + f" per {_PER[per]}" * (per != "unit"),
        names=tuple(names),
        coef=gradients @ record.coef,
        cov=gradients @ record.coef_cov @ gradients.T,
        constant=None,
        df_by_coef=own_df,
        stats=FrozenMapping({**kept, "df_model": len(names)}),
        notes=tuple(each for each in record.notes if not each.startswith("The joint F")),
        parts={},
        level_terms=(),
        estimate_names=None,
    )


class Margins(Fit):
    """A fit whose coefficients are marginal effects, so that tables and tests take it."""

    __slots__ = ("_points",)
    _points: pd.DataFrame

    def __init__(self, record: Record, points: pd.DataFrame) -> None:
        super().__init__(record)
        object.__setattr__(self, "_points", points)

    def __reduce__(self) -> tuple[Any, ...]:
        return Margins, (self._record, self._points)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return `tidy(alpha)` beside each effect's term, group and values."""
        return pd.concat([self._points, self.tidy(alpha).reset_index(drop=True)], axis=1)

    def plot(self, ax: Any = None, *, labels: Any = None, alpha: float = 0.05) -> Any:
        """Draw the effects against what `at` or `over` varies most; return the axes."""
        points, table = self._points, self.tidy(alpha).reset_index(drop=True)
        varying = [key for key in [*points.columns[:0:-1]] if points[key].nunique() > 1]
        if not varying:
            return coefplot(self, labels=labels, alpha=alpha, ax=ax)
        along = max(varying, key=lambda key: points[key].nunique())
        ax, names = axes(ax), Labels(labels, [self._record])
        others = [key for key in ("term", *varying) if key != along and points[key].nunique() > 1]
        for key, own in points.groupby(others, sort=False) if others else [((), points)]:
            title = ", ".join(
                names.variable(str(value))
                if name == "term"
                else f"{names.variable(name)} = {level_text(value)}"
                for name, value in zip(others, key, strict=True)
            )
            _draw(ax, own[along], table.loc[own.index], plot_text(title))
        ax.axhline(0, color="0.5", linewidth=0.8, zorder=0)
        subject = "" if "term" in others else f" of {names.variable(points['term'][0])}"
        ax.set(
            xlabel=plot_text(names.variable(along)), ylabel=plot_text(f"Marginal effect{subject}")
        )
        if others:
            ax.legend()
        return ax


def _draw(ax: Any, places: pd.Series, table: pd.DataFrame, title: str) -> None:
    if places.dtype.kind == "f" and len(places) > _MOST_MARKED:
        order = places.sort_values().index
        (line,) = ax.plot(places[order], table["estimate"][order], label=title)
        ends = table["ci_low"][order], table["ci_high"][order]
        ax.fill_between(places[order], *ends, color=line.get_color(), alpha=0.2, linewidth=0)
        return
    x = places if places.dtype.kind == "f" else [plot_text(level_text(each)) for each in places]
    ax.errorbar(
        x, table["estimate"], table["ci_high"] - table["estimate"], fmt="o", capsize=2, label=title
    )
