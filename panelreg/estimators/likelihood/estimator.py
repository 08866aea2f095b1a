"""The estimators of a family, with or without a correction of their bias."""

from dataclasses import dataclass, replace

import numpy as np

from panelreg.errors import PanelregError, warn
from panelreg.estimators.estimate import Estimator, Problem
from panelreg.estimators.likelihood import bias
from panelreg.estimators.likelihood.estimate import LikelihoodEstimate
from panelreg.estimators.likelihood.families import Family, NegativeBinomial
from panelreg.estimators.likelihood.information import Information
from panelreg.estimators.likelihood.maximum import SEPARATED, Maximum, maximise
from panelreg.estimators.likelihood.newton import Ascent
from panelreg.estimators.linear.ols import method_name
from panelreg.formula.directives import Directive

_SHORT_PANEL = 20  # rows for each level


def estimate_at(found: Maximum) -> LikelihoodEstimate:
    ascent, design = found.ascent, found.design
    score, curvature = ascent.family.score(ascent.y, ascent.eta)
    notes: tuple[str, ...] = ()
    if count := design.sample.dropped.get(SEPARATED):
        warn(
            note := f"{count:,} rows are separated: the regressors and effects predict their "
            "outcome perfectly, so they were dropped. The estimates are those of the other rows."
        )
        notes = (note,)
    return LikelihoodEstimate(
        method=method_name(ascent.family.title, bool(design.model.effects)),
        design=design,
        names=tuple(column.name for column in found.columns),
        columns=found.columns,
        coef=ascent.coef,
        resid=ascent.y - ascent.family.mean(ascent.eta),
        dropped_columns=found.dropped_columns,
        notes=notes,
        family=ascent.family,
        spreads=found.spreads,
        eta=ascent.eta,
        score=score,
        observed=Information.of(ascent.absorber, ascent.weighted(curvature), ascent.block[:, :-1]),
        n_steps=ascent.steps,
    )


def at_slopes(found: Maximum, coef: np.ndarray) -> LikelihoodEstimate:
    """Fit the effects again, with other slopes as an offset."""
    old = found.ascent
    eta = old.eta + old.block[:, :-1] @ (coef - old.coef)
    alone = Ascent(
        old.family,
        old.y,
        old.weights,
        old.absorber,
        np.empty((eta.size, 1), order="F"),
        eta,
        coef[:0],
    )
    alone.climb()
    return estimate_at(
        replace(
            found, ascent=replace(old, eta=alone.eta, coef=coef, block=old.block.copy(order="F"))
        )
    )


@dataclass(frozen=True)
class _Fitting:
    family: Family
    correction: Directive | None

    def __call__(self, problem: Problem) -> LikelihoodEstimate:
        effects = problem.design.model.effects
        if self.correction and (not effects or any(each.slopes for each in effects)):
            raise PanelregError("bias_correction needs absorbed effects, and ones without slopes.")
        found = maximise(problem, self.family)
        estimate = estimate_at(found)
        if self.correction is None:
            return replace(estimate, notes=(*estimate.notes, *self._cautions(estimate)))
        if self.correction.name == "analytical":
            coef = bias.analytical(estimate, self.correction)
        else:
            coef = bias.jackknife(estimate, problem, self.correction)
        method = f"{estimate.method}, bias-corrected ({self.correction.text})"
        return replace(at_slopes(found, coef), method=method, correction=self.correction.name)

    def _cautions(self, estimate: LikelihoodEstimate) -> tuple[str, ...]:
        is_dispersed = isinstance(self.family, NegativeBinomial)
        if is_dispersed and not isinstance(estimate.family, NegativeBinomial):
            warn(note := "The counts are not overdispersed, so the negative binomial is Poisson.")
            return (note,)
        name, count = max(
            estimate.effect_levels().items(), key=lambda pair: pair[1], default=("", 0)
        )
        if not count or (rows := estimate.design.sample.nobs / count) >= _SHORT_PANEL:
            return ()
        start = f"With {rows:.1f} rows for each {name},"
        if is_dispersed:
            return (f"{start} alpha is biased downwards. fepois does not have this bias.",)
        advice = "bias_correction='analytical'" + " or clogit()" * (self.family.title == "Logit")
        return (
            f"{start} the slopes are biased away from zero. Use {advice}.",
        ) * self.family.is_binary


def likelihood_estimator(family: Family, correction: Directive | None = None) -> Estimator:
    return Estimator(_Fitting(family, correction))
