"""A fit by maximum likelihood: its variances, statistics and predictions."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelreg.absorb.absorber import Absorber
from panelreg.data.columns import Column
from panelreg.data.expressions import Evaluator
from panelreg.errors import warn
from panelreg.estimators.estimate import Estimate
from panelreg.estimators.likelihood.families import Family, Gaussian, NegativeBinomial, Poisson
from panelreg.estimators.likelihood.information import Information, Scores, likelihood_variance
from panelreg.estimators.likelihood.maximum import SEPARATED, offset_of, with_dispersion
from panelreg.estimators.likelihood.newton import Ascent
from panelreg.estimators.linear.fixed_effects import FixedEffects, recover_effects
from panelreg.formula.directives import Directive
from panelreg.support.arrays import Floats
from panelreg.variance.conventions import Convention
from panelreg.variance.regression import extended_bread
from panelreg.variance.scaling import count_parameters
from panelreg.variance.variance import Variance

_OVERDISPERSED = 1.5


@dataclass(frozen=True, eq=False, kw_only=True)
class LikelihoodEstimate(Estimate):
    """`resid` is y − μ. `score` is v, and `observed` the information at the maximum."""

    family: Family
    columns: tuple[Column, ...]
    spreads: Floats
    eta: Floats
    score: Floats
    observed: Information
    n_steps: int
    correction: str = ""  # of the bias from many effects
    _known: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def y(self) -> Floats:
        return self.design.sample.numbers(self.design.model.outcome)

    def weighted(self, values: Any) -> Floats:
        weights = self.design.sample.weights
        return values if weights is None else weights * values

    @cached_property
    def expected(self) -> Information:
        if self.family.is_canonical:
            return self.observed
        weights = self.weighted(self.family.expected(self.eta))
        return Information.of(self.observed.absorber, weights, self.observed.x.copy(order="F"))

    def information(self, convention: Convention) -> Information:
        return self.observed if convention.observed_information else self.expected

    @property
    def effects(self) -> Floats:
        """The sum of each row's effects: (n,)."""
        return self.eta - offset_of(self.design) - self.design.block(self.columns) @ self.coef

    @property
    def _has_hidden_constant(self) -> bool:
        return self.observed.absorber.absorbs_constant and not isinstance(
            self.family, NegativeBinomial
        )

    def constant(self) -> float | None:
        """Return the mean of the effects under the weights w·h, as ppmlhdfe does."""
        if not self._has_hidden_constant:
            return None
        weights = self.observed.weights
        rest = self.eta if self.design.model.offset is None else self.eta - offset_of(self.design)
        return float(weights @ rest / weights.sum() - self._means(self.observed) @ self.coef)

    def _means(self, information: Information) -> Floats:
        if information not in self._known:
            weights = information.weights
            totals = [weights @ self.design.block([column])[:, 0] for column in self.columns]
            self._known[information] = np.array(totals) / weights.sum()
        return self._known[information]

    def _scores(
        self, x: Floats, resid: Floats, to_influence: Floats, means: Floats | None = None
    ) -> Scores:
        return Scores(
            x=x,
            resid=resid,
            bread=self.observed.bread,
            to_influence=to_influence,
            sample=self.design.sample,
            absorber=self.observed.absorber,
            spreads=self.spreads,
            means=means,
            first_effect=next((each.identifier for each in self.design.model.effects), None),
        )

    def _scaled(
        self, scores: Scores, inverse: Floats, directive: Directive, convention: Convention
    ) -> Variance:
        family = self.family
        if family.has_dispersion and directive.name == "iid":
            inverse = inverse * self._dispersion(scores, convention)
        elif convention.weights_as_given:
            inverse = inverse / self.design.sample.weight_scale
        has_t = isinstance(family, Gaussian) or (
            family.has_dispersion and convention.iv_statistics == "fixest"
        )
        return likelihood_variance(scores, inverse, directive, convention, has_t)

    def _dispersion(self, scores: Scores, convention: Convention) -> float:
        """Return Pearson's Σ w·v²/h over N − K."""
        squares = self.weighted(self.score**2 / np.maximum(self.family.expected(self.eta), 1e-300))
        rule = convention.rmse_levels if convention.levels == "slopes" else convention.levels
        return float(squares.sum()) / count_parameters(scores, rule).df

    def variance(self, directive: Directive, convention: Convention) -> Variance:
        information, k = self.information(convention), self.coef.size
        if isinstance(self.family, NegativeBinomial):
            variance = self._with_theta(information.x @ information.bread, directive, convention)
            error = math.sqrt(max(variance.cov[-1, -1], 0)) / self.family.theta**2
            return replace(
                variance, cov=variance.cov[:k, :k], stats={**variance.stats, "alpha_se": error}
            )
        means = self._means(information) if self._has_hidden_constant else None
        extended = extended_bread(information.bread, means, information.weights.sum())
        scores = self._scores(information.x, self.score, extended, means)
        inverse = extended.copy()
        if means is not None:
            inverse[-1, :-1] = inverse[:-1, -1]
            inverse[-1, -1] -= means @ inverse[:-1, -1]
        variance = self._scaled(scores, inverse, directive, convention)
        if directive.name != "iid" or not isinstance(self.family, Poisson):
            return variance
        if (ratio := self._dispersion(scores, convention)) < _OVERDISPERSED:
            return variance
        warn(
            note := f"The outcome varies {ratio:.3g} times as much as a Poisson count, so iid "
            "errors are too small. Use vcov='hetero', or cluster."
        )
        return replace(variance, notes=(*variance.notes, note))

    def variance_of(self, loadings: Floats, directive: Directive, convention: Convention) -> Floats:
        """Return the variance (q, q) of estimates whose errors are Σ l·w·v, for l (n, q)."""
        if isinstance(self.family, NegativeBinomial):
            return self._with_theta(loadings, directive, convention, is_slopes=False).cov[:-1, :-1]
        scores = self._scores(np.asfortranarray(loadings), self.score, np.eye(loadings.shape[1]))
        inverse = loadings.T @ (loadings * self.information(convention).weights[:, None])
        return self._scaled(_unscaled(scores), inverse, directive, convention).cov

    def _with_theta(
        self, loadings: Floats, directive: Directive, convention: Convention, is_slopes: bool = True
    ) -> Variance:
        """Add θ as a last estimate. With c = −w·∂²ℓ/∂θ∂η and its loadings m, θ has the influence
        (∂ℓ/∂θ − m·v)/(−Σw·∂²ℓ/∂θ² − m'c), and moves each other estimate by −l'c times that."""
        assert isinstance(self.family, NegativeBinomial)
        own, cross = map(self.weighted, self.family.theta_information(self.y, self.eta))
        through = self.observed.loadings(np.zeros((self.coef.size, 1)), cross[:, None])[:, 0]
        curvature, pull = own.sum() - through @ cross, np.append(-(cross @ loadings), 1.0)
        if is_fixest := convention.iv_statistics == "fixest":  # its θ score keeps the effects
            through = through - self.observed.on_effects(cross[:, None])[:, 0]
        of_theta = (self.family.theta_score(self.y, self.eta) - through * self.score) / curvature
        padded = np.column_stack([loadings, np.zeros_like(of_theta)])
        influence = np.asfortranarray(padded * self.score[:, None] + np.outer(of_theta, pull))
        inverse = (
            padded.T @ (padded * self.observed.weights[:, None]) + np.outer(pull, pull) / curvature
        )
        scores = self._scores(influence, np.ones_like(of_theta), np.eye(pull.size))
        scores = scores if is_slopes else _unscaled(scores)
        variance, k = self._scaled(scores, inverse, directive, convention), self.coef.size
        if is_fixest and self.design.model.effects and variance.scaling.get("K") == k + 1:
            # Where the clusters nest every effect, and only there, fixest counts θ.
            scores = replace(scores, bread=np.eye(k + 1))
            return self._scaled(scores, inverse, directive, convention)
        return variance

    def _total(self, values: Floats | float) -> float:
        return float(np.sum(self.weighted(np.broadcast_to(values, self.y.shape))))

    @cached_property
    def _kernel(self) -> float:
        return self._total(self.family.kernel(self.y, self.eta))

    @cached_property
    def _rest(self) -> float:
        return self._total(self.family.rest(self.y))

    def _null(self, has_offset: bool) -> float:
        """Return the log-likelihood of a constant alone."""
        y, weights, family = self.y, self.design.sample.weights, self.family
        is_dispersed, level = (
            isinstance(family, NegativeBinomial),
            np.array([family.link(self.outcome_mean())]),
        )
        if not (has_offset or is_dispersed):  # the kernel is then linear in y
            return (
                float(family.kernel(np.array([self.outcome_mean()]), level)[0])
                * self.design.sample.nobs
                + self._rest
            )
        offset = offset_of(self.design) * has_offset
        start = offset - offset.mean() + level
        null = Ascent(
            Poisson() if is_dispersed else family,
            y,
            weights,
            Absorber((), None),
            np.ones((y.size, 2), order="F"),
            start,
            level,
        )
        null.climb()
        if is_dispersed:
            with_dispersion(null)
        return self._total(null.family.kernel(y, null.eta) + null.family.rest(y))

    def statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        sample, family = self.design.sample, self.family
        is_raw = convention.weights_as_given or (
            sample.weighting and sample.weighting.kind == "pweights"
        )
        scale = sample.weight_scale if is_raw else 1.0
        counted = count_parameters(
            self._scores(self.observed.x, self.score, self.observed.bread), convention.levels
        )
        stats = {
            "y_mean": self.outcome_mean(),
            "df_resid": counted.df,
            "deviance": 2 * scale * (self._total(family.saturated(self.y)) - self._kernel),
            "n_separated": sample.dropped.get(SEPARATED, 0),
            "n_steps": self.n_steps,
        }
        if family.has_dispersion:
            return stats
        model = self.design.model
        has_offset = (
            convention.observed_information and model.offset is not None and not model.effects
        )
        loglik, null = scale * (self._kernel + self._rest), scale * self._null(has_offset)
        count = counted.total
        if isinstance(family, NegativeBinomial):
            stats |= {"theta": family.theta, "alpha": 1 / family.theta}
            count += 1
        return stats | {
            "loglik": loglik,
            "loglik_null": null,
            "r2_pseudo": 1 - loglik / null,
            "aic": 2 * (count - loglik),
            "bic": count * math.log(sample.nobs) - 2 * loglik,
        }

    @cached_property
    def fixed_effects(self) -> FixedEffects:
        even = self.observed.absorber.reweighted(None)  # so that small levels keep their digits
        return recover_effects(even, self.effects)

    def fixef(self) -> dict[str, pd.Series]:
        effects = self.design.model.effects
        return self.fixed_effects.by_name(effects) if effects else {}

    def fitted(self) -> Floats:
        return self.family.mean(self.eta)

    def link(self, new: Evaluator | None) -> Floats:
        if new is None:
            return self.eta
        model = self.design.model
        with np.errstate(invalid="ignore"):
            index = self.design.new_block(self.columns, new) @ self.coef
        index = index + (0 if model.offset is None else new.numbers(model.offset))
        return index + (self.fixed_effects.on(model.effects, new) if model.effects else 0)

    def predict(self, new: Evaluator) -> Floats:
        return self.family.mean(self.link(new))


def _unscaled(scores: Scores) -> Scores:
    """The columns are no regressors, so a repair of their variance has no units to undo."""
    return replace(scores, spreads=np.ones(scores.x.shape[1]))
