"""Running a model: its sample and columns go to `feols`, and the fit comes back restyled."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from panelreg.api.feglm import feglm, fenegbin, fepois
from panelreg.api.feols import feols
from panelreg.data.clock import Step
from panelreg.errors import PanelregError, holding_warnings, warn
from panelreg.estimators.linear.instrument_tests import small_sample
from panelreg.formula.nodes import quoted
from panelreg.results.fit import Fit, estimate_of, new_fit, record_of, workings_of
from panelreg.stata import doubts
from panelreg.stata.models import call, details
from panelreg.stata.models.derived import derived
from panelreg.stata.models.design import CONSTANT_COLUMN, Column, Design
from panelreg.stata.models.differenced import differenced_header, with_chosen_predecessor
from panelreg.stata.models.estimation import Estimation, Hints
from panelreg.stata.models.model import Equation, Model
from panelreg.stata.models.omitted import is_nearly_dependent, stata_order
from panelreg.stata.models.style import StataStyle
from panelreg.stata.syntax.command import Command
from panelreg.stata.table.evaluation import Scope
from panelreg.stata.table.fit_table import FitTable
from panelreg.stata.table.storage import is_missing
from panelreg.support.arrays import Mask

_FUNCTIONS: dict[str, Callable[..., Fit]] = {
    each.__name__: each for each in (feols, fepois, feglm, fenegbin)
}
# The other commands drop the last of a collinear set.
_PIVOTING = ("regress", "areg", "newey", "cluster2", "ivregress", "ivreg", "xtreg", "xtivreg")


def estimate(
    model: Model, command: Command, scope: Scope, hints: Hints, level: float
) -> Estimation:
    """Fit the model on the rows that the command chooses."""
    run = _Run(model, command, scope)
    with holding_warnings():  # of the fits that are tried and set aside
        estimation = run.finish(run.settle(hints), level)
    for message in dict.fromkeys(run.warnings):
        warn(message)
    return estimation


def logged_estimate(
    model: Model, command: Command, scope: Scope, hints: Hints, level: float
) -> Estimation:
    """Where `regress` has as many coefficients as rows, Stata prints them, without errors."""
    try:
        return estimate(model, command, scope, hints, level)
    except PanelregError as error:
        if model.family != "regress" or command.weight or "no degrees of freedom" not in str(error):
            raise
    twice = estimate(
        model, replace(command, weight="2", weight_kind="fweights"), scope, hints, level
    )
    coef = twice.fit.coef().to_numpy()
    unknown = np.full((coef.size, coef.size), np.nan)
    return derived(
        twice,
        "regress",
        model.title,
        twice.columns,
        coef,
        unknown,
        1.0,
        nobs=len(twice.rows),
        df_model=coef.size - model.has_constant,
    )


def first_stages(estimation: Estimation, command: Command, scope: Scope) -> tuple[Estimation, ...]:
    """Return the regressions that the option `first` prints; xtivreg's are left out."""
    model, equation = estimation.model, estimation.model.equation
    if model.family.startswith("xtivreg ") or any(
        len(t) > 1 or t[0].is_factor for t in equation.endogenous
    ):
        return ()
    family = model.family if model.family in details.IVREG2_FAMILIES else "regress"
    convention = replace(small_sample(model.convention), effects_adj=False)
    if model.family == "ivregress":  # its first stage takes no notice of clusters in its tests
        convention = replace(convention, t_df="conventional")
    stages = []
    for outcome in equation.endogenous:
        stage = Equation(outcome, (*equation.regressors, *equation.instruments))
        changed = replace(model, family=family, equation=stage, convention=convention, residuals="")
        run = _Run(changed, command, scope, within=estimation.in_sample(scope.dataset))
        stages.append(run.finish(run.settle(Hints()), estimation.style.level))
    return tuple(stages)


class _Run:
    """One estimation. Levels, bases and the omitted columns may take more than one fit."""

    def __init__(
        self, model: Model, command: Command, scope: Scope, within: Mask | bool = True
    ) -> None:
        self.dataset = scope.dataset
        self.warnings: list[str] = []  # of the fit that stands
        slopes = [part for effect in model.effects for part in effect.slopes]
        self.design = Design(self.dataset, model.equation.terms, slopes)
        self.selected, self.weight_kind = scope.selected(command) & within, command.weight_kind
        if model.family == "xtivreg fd":
            self.selected = with_chosen_predecessor(self.selected, self.dataset)
        self.weights, self.condition = command.weight.replace("`", ""), command.condition
        self.fixed = self._groups(model)
        self.fixed |= {part.source: self.design.plain(part) for part in slopes}
        is_complete = self.design.is_complete()
        for name in model.identifiers:
            is_complete &= ~is_missing(self.dataset.values(name))
        self.outcome = Column(model.equation.outcome, (None,))
        self.fixed[self.outcome.name] = np.where(
            is_complete, self.design.values(self.outcome), np.nan
        )
        if model.likelihood in ("logit", "probit"):  # Stata takes any value but zero as a success
            self.fixed[self.outcome.name] = np.abs(np.sign(self.fixed[self.outcome.name]))
        if model.offset:
            self.fixed[model.offset] = self.dataset.numbers(model.offset)
            is_complete &= ~np.isnan(self.fixed[model.offset])
        sample = self.selected & is_complete
        if command.weight:
            self.weights = (
                f"[{self.weights}]" if self.weights == self.outcome.name else self.weights
            )
            self.fixed[self.weights] = scope.numbers(command.weight)
            sample &= np.nan_to_num(self.fixed[self.weights]) != 0
        if not sample.any():
            raise PanelregError(
                f"No observations: 'if' and 'in' leave {self.selected.sum():,} rows, and none of "
                "them has every variable and a weight other than zero."
            )
        self.model = model
        self.centered: Fit | None = None  # with `hascons`, the fit whose R² and F stand
        self._lay_out(sample)

    def _groups(self, model: Model) -> dict[str, Any]:
        groups: dict[str, Any] = {name: self.dataset.identifier(name) for name in model.identifiers}
        if model.looks_at_time:
            groups[model.panel.time] = self.dataset.periods(model.panel)
        return groups

    def _lay_out(self, sample: Mask) -> None:
        equation = self.model.equation
        lists = (equation.regressors, equation.endogenous, equation.instruments)
        self.lists = [self.design.columns(terms, sample) for terms in lists]

    def _fit(self, regressors: Sequence[Column], model: Model | None = None) -> Fit:
        model = model or self.model
        lists = [[c for c in each if not c.status] for each in (regressors, *self.lists[1:])]
        columns = {c.name: self.design.values(c) for each in lists for c in each}
        time = model.panel.time if model.looks_at_time else ""
        if time in columns and not np.array_equal(columns[time], self.fixed[time], equal_nan=True):
            raise PanelregError(f"{time} is both time and a regressor. Generate a copy of it.")
        table = FitTable(
            self.dataset,
            {**self.fixed, **columns, self.outcome.name: self.fixed[self.outcome.name]},
        )
        options = call.options(model, self.weights and quoted(self.weights), self.weight_kind)
        declared = self.dataset.panel
        if time:  # already counted in steps
            options["panel"] = (model.panel.unit or None, time, 1)
        elif declared.unit and declared.time and model.panel.unit in ("", declared.unit):
            step = declared.rule.step if declared.rule else Step(declared.delta)
            options["panel"] = (declared.unit, declared.time, step)  # for the fit's later tests
        terms = [[quoted(c.name) for c in each] for each in lists]
        with holding_warnings() as self.warnings:
            fit = _FUNCTIONS[call.function(model)](
                call.formula(model, quoted(self.outcome.name), terms),
                table,
                subset=None if self.selected.all() else self.selected[table.order],
                convention=model.convention,
                **options,
            )
        self.order = table.order
        return fit

    def _used(self, fit: Fit) -> Mask:
        used = np.zeros(len(self.dataset), dtype=bool)
        used[estimate_of(fit, "stata").design.sample.pick(self.order)] = True
        return used

    def settle(self, hints: Hints) -> Fit:
        """Fit, and fit again if singletons took a level or Stata would omit other columns."""
        fit = self._fit(self.lists[0])
        has_factors = any(part.is_factor for term in self.model.equation.terms for part in term)
        if has_factors and (fit.stats["n_singletons"] or fit.dropped.get("constant outcome")):
            before = self.lists
            self._lay_out(self._used(fit))
            fit = fit if self.lists == before else self._fit(self.lists[0])
        if "hascons" in self.model.extras:
            return self._with_own_constant(fit)
        dropped, regressors = record_of(fit, "stata").dropped_columns, self.lists[0]
        estimate = estimate_of(fit, "stata")
        is_dependent = "collinear" in dropped.values() or is_nearly_dependent(estimate)
        if hints.omitted and (dropped or is_dependent):
            regressors = sorted(regressors, key=lambda column: column.name in hints.omitted)
        elif is_dependent and not has_factors and self.model.command in _PIVOTING:
            order = stata_order(estimate)
            regressors = sorted(regressors, key=lambda column: order.index(column.name))
        return fit if regressors == self.lists[0] else self._fit(regressors)

    def _with_own_constant(self, fit: Fit) -> Fit:
        """With `hascons` the regressors stand for the constant, if they do add up to one."""
        without = replace(self.model, has_constant=False)
        warned, bare = self.warnings, self._fit(self.lists[0], without)
        if bare.stats["df_resid"] != fit.stats["df_resid"]:
            self.warnings = warned
            return fit
        self.model, self.centered = without, fit
        return bare

    def finish(self, fit: Fit, level: float) -> Estimation:
        record, model = record_of(fit, "stata"), self.model
        columns = [
            replace(column, status="omitted") if column.name in record.dropped_columns else column
            for column in (*self.lists[1], *self.lists[0])
        ]
        added, sources = details.added_coefficients(model, record)
        columns += [*added, *[CONSTANT_COLUMN] * model.has_constant]
        own = details.own_statistics(model, fit, self.centered)
        if model.family == "xtivreg fd":
            own |= differenced_header(model, fit, columns, self.dataset, self._used(fit))
        style = StataStyle(
            model,
            tuple(columns),
            level,
            details.printed_details(model, self.centered or fit),
            own,
            (record.vcov_label, record.convention),
            sources,
            self.condition,
        )
        styled = new_fit(replace(workings_of(fit, "stata"), style=style))
        rows = np.sort(self.dataset.rows[self._used(fit)])
        return Estimation(
            styled,
            style,
            rows,
            self.dataset.origin,
            doubt=doubts.current(),
            weight_kind=self.weight_kind,
        )
