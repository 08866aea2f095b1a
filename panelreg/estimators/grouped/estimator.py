"""`gfe(unit, time, groups=)`: search for each number of groups, choose one, and fit it."""

import math
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from panelreg.data.columns import Column
from panelreg.errors import PanelregError, listing, warn
from panelreg.estimators.estimate import Estimator, Problem
from panelreg.estimators.grouped.assign import find_groups, has_unit_effects
from panelreg.estimators.grouped.estimate import GroupedEstimate
from panelreg.estimators.grouped.group_column import GROUP_COLUMN, WithGroups, unused_name
from panelreg.estimators.grouped.options import SIGNATURE, Request, check_panel, read_request
from panelreg.estimators.grouped.search import Assignment
from panelreg.estimators.grouped.selection import Candidate, Dimensions, Selection
from panelreg.estimators.grouped.variances import OWN_VARIANCES
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.estimators.linear.ols import least_squares
from panelreg.formula.directives import Directive
from panelreg.formula.model import EffectTerm
from panelreg.squares.net_columns import Workspace
from panelreg.support.arrays import Ints
from panelreg.variance.table import cluster_by


def _estimate(problem: Problem) -> GroupedEstimate:
    request, design = read_request(problem.directive), problem.design
    sample = design.sample
    check_panel(request, sample, len(design.columns))
    unit, time = sample.factor(request.unit), sample.factor(request.time)
    one_group = _fit_given(problem, request, _labelled(problem, request, unit.counts * 0))
    dimensions = Dimensions(sample.nobs, unit.n_levels, time.n_levels, len(one_group.coef))
    _require_bic(request, dimensions)
    assignments = find_groups(design, one_group.columns, request)
    selection = Selection([_candidate(problem, request, each) for each in assignments], dimensions)
    groups = _labelled(problem, request, assignments[selection.chosen].group)
    fit = _fit_given(problem, request, groups)
    doubts = _doubts(request, selection)
    for doubt in doubts:
        warn(doubt)
    fit = replace(
        fit,
        method="Grouped fixed effects",
        notes=(*_account(problem, request, selection, groups), *doubts),
    )
    return GroupedEstimate(
        **{field.name: getattr(fit, field.name) for field in fields(fit)},
        request=request,
        groups=groups,
        selection=selection,
        one_group_coef=pd.Series(one_group.coef, one_group.names),
        own_variances=OWN_VARIANCES,
    )


def _labelled(problem: Problem, request: Request, group: Ints) -> pd.Series:
    sample = problem.design.sample
    units = sample.factor(request.unit).labels.set_names(list(request.unit))
    return pd.Series(group + 1, index=units, name=unused_name(sample.data))


def _fit_given(problem: Problem, request: Request, groups: pd.Series) -> LinearEstimate:
    """Run least squares, absorbing group by period after the formula's own effects."""
    design, sample = problem.design, problem.design.sample
    data = WithGroups(sample.data, request.unit, groups)
    sample = replace(sample, evaluator=sample.evaluator.for_new(data))
    effects = (*design.model.effects, EffectTerm((str(groups.name), *request.time)))
    design = replace(
        design,
        model=replace(design.model, effects=effects),
        sample=sample,
        regressors=tuple(column for column in design.regressors if column != Column()),
    )
    return least_squares(design, Workspace.of(design, problem.workspace.absorber.method))


def _candidate(problem: Problem, request: Request, assignment: Assignment) -> Candidate:
    fit = _fit_given(problem, request, _labelled(problem, request, assignment.group))
    try:
        variance = fit.variance(cluster_by(request.unit), problem.convention)
        errors, df = np.sqrt(variance.cov.diagonal()[: len(fit.coef)]), variance.df
    except PanelregError:  # no degrees of freedom; the fit that is chosen says so itself
        errors, df = np.full(len(fit.coef), np.nan), math.nan
    scale = problem.design.sample.weight_scale if problem.convention.weights_as_given else 1.0
    return Candidate(
        n_groups=int(assignment.group.max()) + 1,
        rss=fit.regression.rss * scale,
        n_reached=assignment.n_reached,
        coef=pd.Series(fit.coef, fit.names),
        se=pd.Series(errors, fit.names),
        df=df,
    )


def _require_bic(request: Request, size: Dimensions) -> None:
    largest = request.group_counts[-1]
    if len(request.group_counts) > 1 and size.n_parameters(largest) >= size.nobs:
        most = max(0, (size.nobs - size.n_parameters(0) - 1) // size.n_periods)
        raise PanelregError(
            f"BIC needs an error variance from the largest model, but {largest:,} groups have "
            f"{size.n_parameters(largest):,} parameters for {size.nobs:,} observations. Ask for "
            f"at most {most:,} groups, or for a single number."
        )


def _account(
    problem: Problem, request: Request, selection: Selection, groups: pd.Series
) -> list[str]:
    """Return the summary's lines on the groups, the search and units seen once."""
    chosen, counts = selection.candidates[selection.chosen], request.group_counts
    how = f", chosen by BIC between {counts[0]} and {counts[-1]}" if len(counts) > 1 else ""
    sizes = listing(f"{size}" for size in np.bincount(groups)[1:])
    lines = [f"Groups of {request.unit_name}: {chosen.n_groups}{how}. Sizes: {sizes}."]
    if chosen.n_groups == 1:
        return lines
    if how:
        lines.append(
            "BIC also picks several groups where there are none, as when errors are serially "
            "correlated, so its choice does not show that groups exist."
        )
    lines.append(
        f"{chosen.n_reached:,} of {request.starts:,} starts reached the best objective, "
        f"{chosen.rss:.7g}."
    )
    unit = problem.design.sample.factor(request.unit)
    if n_once := np.count_nonzero(unit.counts == 1):
        treatment = (
            "Their own effects fit them in any group, so each is put in the largest group that "
            "is seen in its period."
            if has_unit_effects(problem.workspace.absorber.effects, unit)
            else "Each is placed by its one row."
        )
        lines.append(f"Units seen only once: {n_once:,}, kept. {treatment}")
    if groups.name != GROUP_COLUMN:
        lines.append(f"The data have their own {GROUP_COLUMN}, so these groups are {groups.name}.")
    return lines


def _doubts(request: Request, selection: Selection) -> list[str]:
    chosen, doubts = selection.candidates[selection.chosen], []
    if len(request.group_counts) > 1 and chosen.n_groups == request.group_counts[-1]:
        doubts.append(
            f"BIC chose the largest number of groups tried, {chosen.n_groups}. It overfits when "
            "units far outnumber periods: see in fit.selection from which number the slopes "
            "settle, or try more groups."
        )
    if chosen.n_groups > 1 and chosen.n_reached == 1:
        doubts.append(
            f"The best objective for {chosen.n_groups} groups was found only once in "
            f"{request.starts:,} start{'s' * (request.starts > 1)}, so a better grouping may "
            "exist. Raise starts=, or check that the slopes hold with another seed=."
        )
    return doubts


def _by_unit(directive: Directive) -> Directive:
    return cluster_by(directive.columns["unit"])


GROUPED = Estimator(
    _estimate,
    SIGNATURE,
    own_variances=OWN_VARIANCES,
    default_vcov=_by_unit,
    drops_singletons=False,
    made_columns=(GROUP_COLUMN,),
)
