"""OLS, fixed effects and 2SLS over partitions, solved from the summed triangle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from panelreg.data.design import Design
from panelreg.distributed.absorbing import Projection, absorb_partitions
from panelreg.distributed.arrange import Arrangement
from panelreg.distributed.census import Census
from panelreg.distributed.engine import Engine, running
from panelreg.distributed.estimate import PartitionedEstimate
from panelreg.distributed.overlap import PartitionedStructure
from panelreg.distributed.plan import Plan
from panelreg.distributed.scope import require_variance
from panelreg.distributed.scores import PartitionedSandwich, Scored, ScoreSums, sum_scores
from panelreg.errors import PanelregError
from panelreg.estimators.linear.fit_statistics import SumsOfSquares, fit_statistics
from panelreg.estimators.linear.instrument_tests import Auxiliary, InstrumentTests, plan_tests
from panelreg.estimators.linear.ols import method_name, spreads, sums_of_squares
from panelreg.estimators.linear.two_stage import (
    as_xtivreg,
    solve_two_stage,
    two_stage_statistics,
    with_instrument_tests,
)
from panelreg.formula.directives import Directive
from panelreg.formula.model import Identifier
from panelreg.squares.net_columns import Reduced
from panelreg.squares.roles import Roles, Solution, solve_roles
from panelreg.support.arrays import Floats
from panelreg.support.threads import using_threads
from panelreg.variance.conventions import Convention
from panelreg.variance.table import compute_variance, resolved
from panelreg.variance.variance import Variance


@dataclass(frozen=True, eq=False, kw_only=True)
class PartitionedLinear(PartitionedEstimate):
    arrangement: Arrangement
    projection: Projection
    reduced: Reduced
    structure: PartitionedStructure
    solution: Solution
    sums: SumsOfSquares
    _scores: dict[tuple[Identifier, ...], ScoreSums] = field(default_factory=dict)  # by clusters

    @property
    def means(self) -> Floats | None:
        positions = self.reduced.positions(self.solution.roles.regressors)
        return self.reduced.moments.means[positions] if self.plan.model.absorbs_constant else None

    def constant(self) -> float | None:
        return None if self.means is None else float(self.sums.mean - self.means @ self.coef)

    @cached_property
    def _tests(self) -> InstrumentTests | None:
        return plan_tests(self.reduced, self.solution) if self.design.endogenous else None

    @cached_property
    def _auxiliaries(self) -> list[Auxiliary]:
        if (tests := self._tests) is None:
            return []
        others = (
            tests.weakest,
            tests.under_identification,
            tests.over_identification,
            tests.endogeneity,
        )
        return [*tests.first_stages.values(), *others]

    def _clusters(self, directive: Directive, convention: Convention) -> tuple[Identifier, ...]:
        return resolved(directive, convention, self._first_effect).identifiers

    @property
    def _first_effect(self) -> Identifier | None:
        return next((each.identifier for each in self.plan.model.effects), None)

    def sum_scores(
        self, directive: Directive, convention: Convention, parts: Sequence[Any], engine: Engine
    ) -> None:
        """Make the pass over the rows that a variance needs, and keep its sums."""
        solution, clusters = self.solution, self._clusters(directive, convention)
        scored = [Scored(solution.projection, solution.residual, solution.bread, self.means)]
        scored += [
            Scored(each.basis, each.resid, np.eye(each.basis.shape[1]))
            for each in self._auxiliaries
        ]
        survey = self.arrangement.surveyed(clusters, engine)
        sums = sum_scores(self.projection, scored, clusters, survey, parts, engine)
        noise = 1e-12 * float(self.reduced.moments.about_zero[-1])
        if sums.n_rows != self.census.n_rows or not math.isclose(
            sums.rss, solution.rss, rel_tol=1e-8, abs_tol=noise
        ):
            raise PanelregError(
                "The data are not what they were when this fit read them. Call feols again, on "
                "files or a Dask table that stay the same from one pass to the next."
            )
        self._scores[clusters] = sums

    def _sandwich(self, clusters: tuple[Identifier, ...] = ()) -> PartitionedSandwich:
        return PartitionedSandwich(
            nobs=self.plan.nobs,
            rss=self.solution.rss,
            bread=self.solution.bread,
            means=self.means,
            spreads=spreads(self.reduced, self.solution.roles.regressors, self.plan.nobs),
            structure=self.structure,
            first_effect=self._first_effect,
            sums=self._scores[clusters] if clusters else next(iter(self._scores.values())),
        )

    def variance(self, directive: Directive, convention: Convention) -> Variance:
        require_variance(directive)
        clusters = self._clusters(directive, convention)
        if clusters and clusters not in self._scores:
            with using_threads(self.plan.request.threads), running() as engine:
                parts = self.arrangement.partitions(engine, clusters)
                self.sum_scores(directive, convention, parts, engine)
        sandwich = self._sandwich(clusters)
        if self._tests is None:
            return compute_variance(sandwich, directive, convention)

        def auxiliary_sandwich(auxiliary: Auxiliary) -> PartitionedSandwich:
            k, position = auxiliary.basis.shape[1], 1 + self._auxiliaries.index(auxiliary)
            own: dict[str, Any] = {"bread": np.eye(k), "spreads": np.ones(k), "means": None}
            return replace(sandwich, rss=auxiliary.rss, position=position, **own)

        variance = compute_variance(sandwich, directive, as_xtivreg(convention))
        return with_instrument_tests(
            variance, self._tests, sandwich, auxiliary_sandwich, directive, convention
        )

    def statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        sandwich = self._sandwich()
        stats = fit_statistics(sandwich, self.sums, variance, convention, self.plan.weight_scale)
        if self.design.endogenous:
            stats |= two_stage_statistics(
                sandwich, self.reduced, self.solution, self.sums, variance, convention
            )
        return stats


def estimate_linear(
    arrangement: Arrangement,
    plan: Plan,
    census: Census,
    design: Design,
    parts: Sequence[Any],
    engine: Engine,
) -> PartitionedLinear:
    columns = list(dict.fromkeys(design.columns))
    projection, reduced, structure = absorb_partitions(plan, census, columns, parts, engine)
    has_constant, has_effects = plan.model.has_constant, bool(plan.model.effects)
    if design.endogenous:
        solution = solve_two_stage(design, reduced, has_constant, has_effects)
    else:
        solution = solve_roles(reduced, Roles.as_written(design), has_constant, has_effects)
    estimate = PartitionedLinear(
        method=method_name("2SLS" if design.endogenous else "OLS", has_effects),
        design=design,
        names=tuple(column.name for column in solution.roles.regressors),
        coef=solution.coef,
        resid=np.zeros(0),
        dropped_columns=solution.dropped,
        plan=plan,
        census=census,
        arrangement=arrangement,
        projection=projection,
        reduced=reduced,
        structure=structure,
        solution=solution,
        sums=sums_of_squares(reduced, design.outcome, has_constant),
    )
    estimate.sum_scores(plan.request.vcov, plan.request.convention, parts, engine)
    return estimate
