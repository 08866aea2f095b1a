"""`sunab(cohort, year)` in a formula: cell dummies beside any effects, averaged by event time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from panelreg.data.columns import Column, Part, require_few_columns
from panelreg.data.design import lay_out
from panelreg.data.factor_calls import is_call
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError, listing
from panelreg.estimators.estimate import Estimate, Estimator, Problem
from panelreg.estimators.linear.ols import least_squares
from panelreg.estimators.staggered.cells import AGGREGATES, Cells
from panelreg.estimators.staggered.estimate import described, early_events, level_names
from panelreg.estimators.staggered.reading import never_as_infinite, timing_numbers, warn_of_losses
from panelreg.formula.directives import Directive
from panelreg.formula.model import Model
from panelreg.formula.nodes import Call, Name, label
from panelreg.squares.net_columns import Workspace, singleton_rows
from panelreg.support.arguments import one_of
from panelreg.support.arrays import Floats
from panelreg.support.memory import require_memory
from panelreg.variance.conventions import Convention
from panelreg.variance.variance import Variance


@dataclass(frozen=True, eq=False, kw_only=True)
class SunabEstimate(Estimate):
    regression: Estimate  # the cells come first
    cells: Cells
    call: Call
    step: float
    combinations: Floats  # (reported, the regression's)

    @property
    def written_model(self) -> Model:
        model = self.design.model
        return replace(model, regressors=((self.call,), *model.regressors))

    def aggregate(self, by: str) -> "SunabEstimate":
        mix, count = self.cells.mix(one_of(by, "by", AGGREGATES)), self.cells.effect.size
        prefix = label(self.call.arguments[1]) if by == "event" else by
        names, own = described(by, prefix, mix.levels, -self.step)
        combinations = linalg.block_diag(
            mix.matrix(slice(None)).T, np.eye(self.regression.coef.size - count)
        )
        return replace(
            self,
            design=replace(self.design, level_terms=(*own, *self.regression.design.level_terms)),
            names=(*names, *self.regression.names[count:]),
            coef=combinations @ self.regression.coef,
            combinations=combinations,
        )

    def pretrend_tests(self, leads: int | None) -> Iterator[tuple[Estimate, list[str], str]]:
        test = self.aggregate("event")
        yield from early_events(test, self.cells.mix("event").levels[:, 0] < 0, leads)

    def variance(self, directive: Directive, convention: Convention) -> Variance:
        if directive.name in ("bootstrap", "cr2"):
            raise PanelregError(f"sunab() does not take {directive.text}. Use cluster(), or did().")
        variance, k = self.regression.variance(directive, convention), self.regression.coef.size
        cov = self.combinations @ variance.cov[:k, :k] @ self.combinations.T
        return replace(variance, cov=cov, df_by_coef=None, reference=None)

    def statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        return self.regression.statistics(variance, convention)


@dataclass(frozen=True)
class _Sunab:
    call: Call

    def _timing(self, sample: Sample) -> tuple[Floats, Floats]:
        cohort, time = (sample.pick(timing_numbers(sample, each)) for each in self.call.arguments)
        return never_as_infinite(cohort, np.unique(time), 0, label(self.call.arguments[0])), time

    def _usable(self, problem: Problem) -> Sample:
        """Periods that go make a last cohort the never treated, so repeat until none does."""
        sample = problem.design.sample
        while sample.n_rows:
            cohort, time = self._timing(sample)
            is_control = cohort == cohort.max()
            is_based = np.isin(cohort, cohort[time == _bases(cohort, time)]) | is_control
            alone = problem.drops_singletons and sample is not problem.design.sample
            for reason, rows in (
                ("always treated", cohort <= time.min()),
                ("no comparison group", ~np.isin(time, time[is_control & (time < cohort)])),
                ("no base period", ~is_based),
                (
                    "singleton",
                    singleton_rows(sample, problem.design.model.effects, problem.convention)
                    if alone
                    else None,
                ),
            ):
                if rows is not None and rows.any():
                    sample = sample.without(rows, reason)
                    break
            else:
                if (time >= cohort).any():
                    return sample
                break
        raise PanelregError(
            f"In {label(self.call)}, no treated row has a comparison. Check the cohorts' coding."
        )

    def __call__(self, problem: Problem) -> SunabEstimate:
        sample = self._usable(problem)
        warn_of_losses("sunab()", problem.design.sample, sample)
        design, (cohort, time) = lay_out(problem.design.model, sample), self._timing(sample)
        rows = np.flatnonzero((cohort < np.inf) & (time != _bases(cohort, time)))
        pairs, codes = np.unique(np.column_stack([cohort, time])[rows], axis=0, return_inverse=True)
        require_few_columns(count := len(pairs), f"{label(self.call)}, unlike did(),")
        size = 8 * sample.n_rows * (count + len(design.columns))
        require_memory(size, "The cells' dummies need", "Use did(method='sun_abraham').", 0.5)
        dummies = [Column((Part(name, self.call),)) for name in level_names("cell", pairs)]
        block = np.zeros((sample.n_rows, count + len(design.columns)), order="F")
        block[rows, codes.ravel()], block[:, count:] = 1, design.block(design.columns)
        whole = replace(design, regressors=(*dummies, *design.regressors))
        absorber = Workspace.of(design, problem.workspace.absorber.method).absorber
        fitted = least_squares(whole, Workspace(sample, absorber, whole.columns, block))
        if lost := [each.name for each in dummies if each.name in fitted.dropped_columns]:
            raise PanelregError(
                f"The effects explain {listing(lost, 5)}, so the averages of {label(self.call)} "
                "are not identified. Each level of an effect needs rows that are never treated."
            )
        weights = np.bincount(
            codes.ravel(), None if sample.weights is None else sample.weights[rows]
        )
        cells = Cells(
            cohort=pairs[:, 0],
            event=pairs[:, 1] - pairs[:, 0],
            weight=1.0 * weights,
            effect=fitted.coef[:count],
        )
        return SunabEstimate(
            method="Sun–Abraham",
            design=design,
            names=fitted.names,
            coef=fitted.coef,
            resid=fitted.resid,
            dropped_columns=fitted.dropped_columns,
            regression=fitted,
            cells=cells,
            call=self.call,
            step=float(np.diff(np.unique(time)).min()),
            combinations=np.zeros(0),
        ).aggregate("event")


def _bases(cohort: Floats, time: Floats) -> Floats:
    """Return the last period before each row's cohort."""
    periods = np.unique(time)
    return periods[np.searchsorted(periods, cohort) - 1]


def read_sunab(models: tuple[Model, ...]) -> tuple[tuple[Model, ...], Estimator, Directive]:
    """Take the term out of the models, and return the estimator that stands for it."""
    terms = [
        [term for term in each.regressors if any(is_call(part, "sunab") for part in term)]
        for each in models
    ]
    call = next(term[0] for own in terms for term in own)
    is_plain = (
        isinstance(call, Call)
        and not call.keywords
        and [type(each) for each in call.arguments] == [Name, Name]
    )
    if not is_plain or any(own != [(call,)] for own in terms) or models[0].endogenous:
        raise PanelregError(
            "Write sunab(cohort, year) once in each model, with two columns, in no interaction and "
            "without instruments. did() has more choices."
        )
    assert isinstance(call, Call)
    cohort, time = map(label, call.arguments)
    rest = tuple(
        replace(each, regressors=tuple(t for t in each.regressors if t != (call,)))
        for each in models
    )
    return (
        rest,
        Estimator(_Sunab(call)),
        Directive("sunab", "", {"time": (time,)}, {"cohort": cohort}),
    )
