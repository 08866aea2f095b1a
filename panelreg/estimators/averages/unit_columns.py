"""The columns of each unit's regression: slopes, and nuisance terms such as a trend."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from panelreg.absorb.absorber import Absorber
from panelreg.absorb.effect import Effect, orthonormal_pieces
from panelreg.data.columns import Column
from panelreg.data.design import Design
from panelreg.data.panel import Panel
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError, listing
from panelreg.estimators.averages.average import without_intercept
from panelreg.estimators.averages.first_step import (
    column_values,
    group_moments,
    net_of_effects,
    parameters_by_group,
)
from panelreg.estimators.estimate import Problem
from panelreg.formula.directives import Directive
from panelreg.formula.model import EffectTerm, Identifier
from panelreg.squares.triangle import independent_columns, measure, triangle
from panelreg.support.arrays import Floats, Mask
from panelreg.variance.conventions import Convention

TREND = "trend"


@dataclass(frozen=True, eq=False)
class UnitColumns:
    """All columns are (n,). Slopes and outcome are net of any further effects."""

    slopes: dict[str, Floats]
    outcome: Floats
    nuisance: dict[str, Floats]  # besides the constant
    has_constant: bool
    shows_nuisance: bool = True
    negligible: Floats | None = None  # (N, nuisance + slopes)
    n_absorbed: Floats | int = 0  # (N,): parameters of further effects that are one unit's alone
    dropped: dict[str, str] = field(default_factory=dict)
    is_flat: Mask | None = None  # (N,): a regressor varies only through the further effects


def time_of(sample: Sample, directive: Directive) -> Identifier | None:
    """Return the time column that the directive names, or else the panel's."""
    trend, panel = directive.options.get(TREND), sample.evaluator.panel
    if "time" in directive.columns:
        return directive.columns["time"]
    if isinstance(trend, str):
        return (trend,)
    return (panel.time,) if panel else None


def trend_column(sample: Sample, directive: Directive) -> str | None:
    """Return the time column of the units' trends, if they have any."""
    trend = directive.options.get(TREND)
    if isinstance(trend, str):
        if directive.columns.get("time", (trend,)) != (trend,):
            raise PanelregError(f"{directive.text} names two time columns. Write trend=True.")
        return trend
    if not directive.flag(TREND):
        return None
    time = time_of(sample, directive)
    if time is None or len(time) > 1:
        raise PanelregError(
            f"The trend of {directive.text} needs one time column. Write it like "
            f"{directive.name}(firm, year, trend=True), or pass panel=('firm', 'year')."
        )
    return time[0]


def further_effects(design: Design, unit: Identifier) -> list[EffectTerm]:
    return [each for each in design.model.effects if set(each.identifier) != set(unit)]


def unit_columns(problem: Problem) -> UnitColumns:
    design, directive = problem.design, problem.directive
    unit = directive.columns["unit"]
    regressors = without_intercept(design.regressors)
    further = further_effects(design, unit)
    if further and directive.name == "cce":
        raise PanelregError(
            f"{directive.text} does not take the effects {listing(each.name for each in further)}: "
            "its period means stand in for common shocks. Leave them out, or use mg(...)."
        )
    own_slopes = {
        name: design.sample.numbers(slope)
        for effect in design.model.effects
        if effect not in further
        for name, slope in zip(effect.part_names[effect.has_level :], effect.slopes, strict=True)
    }
    trend = trend_values(design.sample, directive, problem.convention)
    if further:
        return _net_of_further_effects(problem, regressors, {**own_slopes, **trend})
    *values, outcome = column_values(design, [*regressors, design.outcome])
    slopes = {column.name: each for column, each in zip(regressors, values, strict=True)}
    columns = UnitColumns(slopes, outcome, {**own_slopes, **trend}, design.model.has_constant)
    if directive.name == "cce":
        columns = _with_period_means(columns, design, directive.columns["time"])
    if taken := columns.nuisance.keys() & slopes.keys():
        raise PanelregError(
            f"{directive.text} adds a coefficient called {taken.pop()!r}, but a regressor has that "
            "name. Rename the column in the data."
        )
    return replace(columns, shows_nuisance=not own_slopes)


def trend_values(sample: Sample, directive: Directive, convention: Convention) -> dict[str, Floats]:
    """Count steps of time from the table's first period, as xtmg does; plm counts a unit's rows."""
    if (time := trend_column(sample, directive)) is None:
        return {}
    panel = Panel(None, time)
    steps = sample.panel_index("A trend", panel).periods
    whole = sample.evaluator.panel_index("A trend", panel)
    if convention.differences == "by row":
        by_unit = pd.Series(steps).groupby(sample.factor(directive.columns["unit"]).codes)
        return {TREND: by_unit.rank(method="dense").to_numpy()}
    # Waves five years apart keep a trend by the year, unless the user has stated their step.
    is_stated = sample.evaluator.panel is not None and sample.evaluator.panel.step is not None
    return {TREND: (steps - whole.clock.min()) * float(1 if is_stated else whole.step.size)}


def _net_of_further_effects(
    problem: Problem, regressors: list[Column], nuisance: dict[str, Floats]
) -> UnitColumns:
    """Remove the effects jointly with each unit's own level and trend."""
    design, unit = problem.design, problem.directive.columns["unit"]
    units, given = design.sample.factor(unit), problem.workspace.absorber
    further = further_effects(design, unit)
    effects = [
        effect
        for effect, term in zip(given.effects, design.model.effects, strict=True)
        if term in further
    ]
    own = Effect("^".join(unit), units, True, tuple(nuisance.values()))
    absorber = Absorber((own, *effects), None, given.method)
    (*values, outcome), before, negligible = net_of_effects(
        design, [*regressors, design.outcome], absorber, units
    )
    n_absorbed = sum(
        parameters_by_group(orthonormal_pieces(each, None), units) - each.has_level
        for each in effects
        if each.factor.is_nested_in(units)
    )
    is_constant = np.sqrt(before.about_mean) <= before.negligible(True)
    of_nuisance = group_moments(list(nuisance.values()), units, None).negligible(True)
    return UnitColumns(
        slopes={column.name: each for column, each in zip(regressors, values, strict=True)},
        outcome=outcome,
        nuisance=nuisance,
        has_constant=True,
        shows_nuisance=False,
        negligible=np.hstack([of_nuisance, negligible[:, :-1]]),
        is_flat=np.asarray(is_constant[:, :-1].any(axis=1)),
        n_absorbed=n_absorbed,
    )


def _with_period_means(columns: UnitColumns, design: Design, time: Identifier) -> UnitColumns:
    """Add the period means of y and of each x, under plm's names, but for those that add nothing:
    the mean of a regressor common to all units, or of one that was demeaned by period."""
    periods = design.sample.factor(time)
    outcome = design.outcome.name if "y" in columns.slopes else "y"
    sources = {outcome: columns.outcome, **columns.slopes}
    means = {
        f"{name}.bar": (np.bincount(periods.codes, values) / periods.counts).take(periods.codes)
        for name, values in sources.items()
    }
    earlier = [*columns.nuisance.values(), *columns.slopes.values()]
    block = np.array([*earlier, *means.values()]).T
    if columns.has_constant:
        block -= block.mean(axis=0)
    # A mean is judged against the spread of its source, or rounding noise would pass for a column.
    judged = np.array([*earlier, *sources.values()]).T
    moments = measure(judged, None, [*columns.nuisance, *columns.slopes, *sources])
    kept = independent_columns(triangle(block, None), moments.negligible(columns.has_constant))
    dropped = {name: "collinear" for j, name in enumerate(means, len(earlier)) if j not in kept}
    if periods.n_levels <= len(means) + columns.has_constant:
        dropped = {}  # too few periods, which the units' own regressions report
    useful = {name: values for name, values in means.items() if name not in dropped}
    return replace(columns, nuisance={**useful, **columns.nuisance}, dropped=dropped)
