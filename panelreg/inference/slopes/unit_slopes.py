"""Finding each unit's slopes, from a mean group fit or from a fit with unit effects."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from panelreg.absorb.absorber import Absorber
from panelreg.absorb.effect import Effect
from panelreg.data.columns import Column
from panelreg.data.design import Design
from panelreg.errors import PanelregError, listing
from panelreg.estimators.averages.average import announce
from panelreg.estimators.averages.mean_group import MeanGroup, mean_group, unit_problem
from panelreg.estimators.averages.unit_columns import unit_columns
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.formula.directives import Directive
from panelreg.formula.model import Identifier, identifier_name
from panelreg.formula.nodes import Call, ungrouped
from panelreg.inference.slopes.slope_statistics import UnitSlopes
from panelreg.request.arguments import read_groups
from panelreg.results.fit import Fit, record_of, workings_of
from panelreg.support.arrays import Floats
from panelreg.support.threads import large_work


def mean_group_of(fit: Fit, unit: Any, purpose: str) -> MeanGroup:
    """Return a fit's own mean group estimate, or make one on the rows of a within fit."""
    workings = workings_of(fit, purpose)
    estimate = workings.estimate
    wanted = None if unit is None else read_groups(unit, "unit")
    if not isinstance(estimate, MeanGroup):
        within = within_estimate(fit, purpose)
        chosen = _unit_effect(within, wanted, purpose)
        directive = Directive("mg", f"mg({identifier_name(chosen)})", {"unit": chosen})
        design = replace(within.design, regressors=within.columns)
        solver = within.regression.absorber.method
        with large_work(design.sample.n_rows, workings.threads):
            estimate = mean_group(unit_problem(design, directive, workings.convention, solver))
        announce(estimate)
    elif wanted not in (None, estimate.identifier):
        raise PanelregError(
            f"This fit's units are {identifier_name(estimate.identifier)!r}, not {unit!r}. Leave "
            "unit= out, or fit again."
        )
    if not estimate.slope_names:
        raise PanelregError(f"{purpose} compares slopes, but the model has none. Add a regressor.")
    return estimate


def within_estimate(fit: Fit, purpose: str) -> LinearEstimate:
    """Return the estimate of an unweighted least-squares fit with effects; refuse any other."""
    workings = workings_of(fit, purpose)
    estimate, design = workings.estimate, workings.estimate.design
    is_plain = not (workings.directive.name or design.endogenous)
    if not (isinstance(estimate, LinearEstimate) and is_plain and design.model.absorbs_constant):
        raise PanelregError(
            f"{purpose} takes a fit such as 'y ~ x | mg(firm)', or least squares with unit "
            f"effects such as 'y ~ x | firm', not {estimate.method}."
        )
    if design.sample.weighting:
        raise PanelregError(f"{purpose} is not defined for weights. Fit again without them.")
    return estimate


def _unit_effect(within: LinearEstimate, wanted: Identifier | None, purpose: str) -> Identifier:
    """The unit is the one asked for, or else the panel's, or else the first effect."""
    effects = [each.identifier for each in within.design.model.effects if each.has_level]
    panel = within.design.sample.evaluator.panel
    chosen = wanted or (panel.unit if panel else None) or effects[0]
    if chosen not in effects:
        raise PanelregError(
            f"{purpose} needs the unit {identifier_name(chosen)!r} among the effects, which are "
            f"{listing(map(identifier_name, effects))}. Absorb it, or name another with unit=."
        )
    return chosen


def slopes_of(estimate: MeanGroup) -> UnitSlopes:
    fits, k = estimate.fits, len(estimate.slope_names)
    return UnitSlopes(
        coefs=fits.usable(fits.solutions.coef[:, -k:]),
        upper=fits.usable(fits.solutions.upper[:, -k:, -k:]),
        rss=fits.usable(fits.solutions.rss),
        sizes=fits.usable(fits.sizes),
        n_nuisance=fits.usable(fits.sizes - fits.df_resid) - k,
    )


def shown_names(fit: Fit, estimate: MeanGroup) -> list[str]:
    """Return the slopes' names as the fit reports them."""
    return record_of(fit, "This test").reported(estimate.slope_names)


def within_scores(estimate: MeanGroup, slopes: UnitSlopes) -> Floats:
    """Return row t of M_iX_i times the unit's residual under the FE slopes: (n, k)."""
    columns = unit_columns(estimate.problem())
    is_kept = estimate.fits.is_usable[estimate.source.sample.factor(estimate.identifier).codes]
    units = estimate.design.sample.factor(estimate.identifier)
    block = np.array([values[is_kept] for values in columns.slopes.values()]).T
    nuisance = tuple(values[is_kept] for values in columns.nuisance.values())
    if columns.has_constant or nuisance:
        Absorber((Effect("unit", units, columns.has_constant, nuisance),), None).absorb(block)
    gaps = (slopes.coefs - slopes.within)[units.codes]
    return block * (estimate.resid + np.einsum("ij,ij->i", block, gaps))[:, None]


def lagged_outcomes(design: Design, columns: Sequence[Column]) -> list[int]:
    """Return the positions of the columns that are lags of the outcome, even if made by hand."""
    outcome, found = design.sample.numbers(design.model.outcome), []
    distinct = np.unique(outcome)
    for position, column in enumerate(columns):
        if len(column.parts) != 1 or column.parts[0].is_dummy:
            continue
        variable = column.parts[0].variable
        if isinstance(variable, Call) and variable.function == "l":
            is_lag = ungrouped(variable.arguments[0]) == ungrouped(design.model.outcome)
        else:  # a lag repeats the outcome's own values, as no other continuous column does
            some = design.sample.numbers(variable)[:: outcome.size // 2000 + 1]
            is_lag = 2 * distinct.size > outcome.size and np.isin(some, distinct).mean() > 0.45
            is_lag = is_lag and 2 * np.unique(some).size > some.size
        if is_lag:
            found.append(position)
    return found
