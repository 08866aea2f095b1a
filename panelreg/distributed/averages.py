"""Mean group and Fama–MacBeth over partitions, in which each unit or period lies whole."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.columns import Column
from panelreg.data.dataset import Dataset
from panelreg.data.design import Design
from panelreg.data.expressions import Evaluator
from panelreg.data.sample import Sample
from panelreg.distributed.census import Census
from panelreg.distributed.engine import Engine
from panelreg.distributed.estimate import PartitionedEstimate
from panelreg.distributed.plan import Plan
from panelreg.errors import PanelregError, warn
from panelreg.estimators.averages import fama_macbeth, mean_group
from panelreg.estimators.averages.period_variances import METHOD, period_variance
from panelreg.estimators.averages.second_step import Tally, tally_groups
from panelreg.estimators.estimate import Problem
from panelreg.formula.directives import Directive
from panelreg.squares.net_columns import Workspace
from panelreg.variance.conventions import Convention
from panelreg.variance.variance import Variance

GROUPS_KEPT = 1_000_000  # the coefficients of more stay in their partitions


@dataclass(frozen=True, eq=False)
class _Groups:
    names: tuple[str, ...]
    tally: Tally
    tables: dict[str, list[pd.DataFrame]]  # by the name of the fit's member
    periods: list[pd.Index]  # all that the data hold, for the step of a lag

    def __add__(self, other: "_Groups") -> "_Groups":
        tables = {name: own + other.tables[name] for name, own in self.tables.items()}
        return _Groups(self.names, self.tally + other.tally, tables, self.periods + other.periods)


def _solve(
    frame: pd.DataFrame, plan: Plan, regressors: tuple[Column, ...], outcome: Column, keeps: bool
) -> _Groups | None:
    if not len(frame) or not (sample := plan.sample(frame)).n_rows:
        return None
    request = plan.request
    design = Design(plan.model, sample, outcome, regressors, (), (), {}, ())
    workspace = Workspace.of(design, request.absorber)
    problem = Problem(design, request.directive, request.convention, workspace)
    if request.directive.name == "fm":
        fits = fama_macbeth.solve_periods(problem)[0]
        tables = {"period_coefs": [fits.frame(fits.coefs)]}
        periods = [sample.data.factor(plan.key or ()).labels]
    else:
        fits, periods = mean_group.solve_units(problem)[0], []
        values = {"unit_coefs": fits.coefs, "unit_se": fits.errors} if keeps else {}
        tables = {name: [fits.frame(each)] for name, each in values.items()}
    return _Groups(fits.reported_names, tally_groups(fits), tables, periods)


@dataclass(frozen=True, eq=False, kw_only=True)
class PartitionedAverage(PartitionedEstimate):
    tally: Tally
    tables: dict[str, pd.DataFrame]
    periods: pd.Index | None  # None for mean group

    def variance(self, directive: Directive, convention: Convention) -> Variance:
        if self.periods is None:
            return mean_group.unit_variance(self.tally, directive)
        coefs, key = self.tables["period_coefs"], self.plan.key or ()
        data = Dataset(self.periods.set_names(list(key)).to_frame(index=False))
        used = Sample(
            Evaluator(data, self.plan.request.panel), self.periods.get_indexer(coefs.index)
        )
        index = partial(fama_macbeth.period_index, used, key, directive, convention)
        return period_variance(coefs.to_numpy(), self.names, index, directive, convention)

    def statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        if self.periods is None:
            return mean_group.unit_statistics(self.tally)
        return fama_macbeth.period_statistics(self.tally)

    def member(self, name: str) -> Any:
        return self.tables[name] if name in self.tables else super().member(name)


def estimate_average(
    plan: Plan, census: Census, design: Design, parts: Sequence[Any], engine: Engine
) -> PartitionedAverage:
    directive, by_period = plan.request.directive, plan.request.directive.name == "fm"
    if not design.regressors:
        raise PanelregError(f"{directive.text} has no coefficient to average. Add a regressor.")
    wording = fama_macbeth.PERIODS if by_period else mean_group.UNITS
    keeps = census.n_key_levels <= GROUPS_KEPT
    solved = engine.map(_solve, parts, plan, design.regressors, design.outcome, keeps)
    groups: _Groups = engine.total(solved, f"Fitting each {wording.group}")
    tally = groups.tally
    tally.require_two(directive.text, wording)
    lost = dict(zip(wording.row_reasons, (tally.short.n_rows, tally.singular.n_rows), strict=True))
    dropped = {**design.sample.dropped, **{why: count for why, count in lost.items() if count}}
    plan = replace(plan, nobs=int(tally.sums["nobs"]))
    notes = tally.losses(wording) + (fama_macbeth.exact_fits(tally) if by_period else ())
    if notes:
        warn(" ".join(notes))
    periods = groups.periods[0].append(groups.periods[1:]) if by_period else None
    return PartitionedAverage(
        method=METHOD if by_period else mean_group.METHODS["mg"],
        design=design.on(plan.as_part_of_whole(replace(design.sample, dropped=dropped))),
        names=groups.names,
        coef=tally.mean,
        resid=np.zeros(0),
        notes=notes,
        plan=plan,
        census=census,
        tally=tally,
        tables={name: pd.concat(each).sort_index() for name, each in groups.tables.items()},
        periods=periods,
    )
