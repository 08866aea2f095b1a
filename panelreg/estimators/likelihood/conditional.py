"""Conditional logit: the likelihood of a group's outcomes, given how many of them are ones."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelreg.absorb.absorber import Absorber
from panelreg.data.design import lay_out
from panelreg.data.factor import Factor
from panelreg.errors import PanelregError
from panelreg.estimators.estimate import Estimate, Estimator, Problem
from panelreg.estimators.likelihood.estimator import at_slopes
from panelreg.estimators.likelihood.families import Logit
from panelreg.estimators.likelihood.information import Scores, likelihood_variance
from panelreg.estimators.likelihood.maximum import SEPARATED, maximise, offset_of
from panelreg.estimators.likelihood.newton import MOST_STEPS, SETTLED
from panelreg.formula.directives import Directive, Signature
from panelreg.formula.model import EffectTerm, Identifier, Model, identifier_name
from panelreg.support.arrays import Floats, Ints
from panelreg.variance.conventions import Convention
from panelreg.variance.table import cluster_by
from panelreg.variance.variance import Variance

_NUMBERS_AT_ONCE = 2**19
_MOST_WORK = 2e10  # multiplications in one step


class _Groups:
    """The groups, in batches of equal length T. Where ones are the majority, zeros are counted."""

    def __init__(self, factor: Factor, y: Floats, x: Floats, offset: Floats) -> None:
        ones = np.bincount(factor.codes, y).astype(int)
        is_flipped = 2 * ones > factor.counts
        self.ones, self.factor = np.where(is_flipped, factor.counts - ones, ones), factor
        sign = np.where(is_flipped, -1.0, 1.0)[factor.codes]
        self.y, self.x, self.offset = np.where(sign < 0, 1 - y, y), x * sign[:, None], offset * sign
        if (factor.counts * self.ones.astype(float)).sum() * (x.shape[1] + 1) ** 2 > _MOST_WORK:
            raise PanelregError(
                "The groups are too long, or the regressors too many, for conditional logit. In "
                "long groups plain effects have little bias: write 'y ~ x | group'."
            )
        self._order = np.argsort(factor.codes, kind="stable")

    def _batches(self) -> Iterator[tuple[Ints, Ints]]:
        """Yield some groups (g,), and their rows (g, T)."""
        counts = self.factor.counts
        starts = np.cumsum(counts) - counts
        for length in np.unique(counts):
            own = np.flatnonzero(counts == length)
            own = own[np.argsort(self.ones[own], kind="stable")]
            size = max(_NUMBERS_AT_ONCE // ((length // 2 + 1) * (self.x.shape[1] + 1) ** 2), 1)
            for first in range(0, own.size, size):
                groups = own[first : first + size]
                yield groups, self._order[starts[groups, None] + np.arange(length)]

    def at(self, coef: Floats) -> tuple[float, Floats, Floats]:
        """Return the log-likelihood, each group's score (G, k), and the information (k, k)."""
        index, k = self.x @ coef + self.offset, coef.size
        loglik, scores, information = (
            float(self.y @ index),
            np.empty((self.ones.size, k)),
            np.zeros((k, k)),
        )
        for groups, rows in self._batches():
            total, mean, cov = _over_choices(index[rows], self.x[rows], self.ones[groups])
            scores[groups] = np.einsum("gt,gtk->gk", self.y[rows], self.x[rows]) - mean
            loglik, information = loglik - total.sum(), information + cov.sum(axis=0)
        return loglik, scores, information


def _over_choices(index: Floats, x: Floats, ones: Ints) -> tuple[Floats, Floats, Floats]:
    """Over the ways of choosing s of T rows, weighted by exp(Σ index): the log of the total
    weight (g,), and the mean (g, k) and variance (g, k, k) of Σx.

    A choice of j among t rows leaves row t out or takes it, so each is a mixture of two before.
    """
    count, length, k = x.shape
    most = int(ones.max())
    total = np.full((count, most + 1), -np.inf)
    total[:, 0] = 0
    mean, cov = np.zeros((count, most + 1, k)), np.zeros((count, most + 1, k, k))
    for row in range(length):
        old, new = slice(0, min(row + 1, most)), slice(1, min(row + 1, most) + 1)
        taking = total[:, old] + index[:, row, None]
        total[:, new] = np.logaddexp(total[:, new], taking)
        share = np.exp(taking - total[:, new])[..., None]
        gap = mean[:, old] + x[:, row, None] - mean[:, new]
        spread = gap[..., None] * ((1 - share) * gap)[..., None, :]
        cov[:, new] += share[..., None] * (cov[:, old] - cov[:, new] + spread)
        mean[:, new] += share * gap
    own = np.arange(count), ones
    return total[own], mean[own], cov[own]


@dataclass(frozen=True, eq=False, kw_only=True)
class ConditionalEstimate(Estimate):
    """Its residuals are those of a logit whose effects are fitted at these slopes."""

    group: Identifier
    scores: Floats  # (G, k)
    bread: Floats
    spreads: Floats
    loglik: float
    loglik_null: float

    @property
    def written_model(self) -> Model:
        return replace(self.design.model, effects=())

    def variance(self, directive: Directive, convention: Convention) -> Variance:
        sample = self.design.sample
        groups = sample.factor(self.group)
        directive = cluster_by(self.group) if directive.name == "hetero" else directive
        is_nested = all(groups.is_nested_in(sample.factor(each)) for each in directive.identifiers)
        if directive.name not in ("iid", "cluster") or not is_nested:
            raise PanelregError(
                f"Conditional logit has one score for each {identifier_name(self.group)}, so it "
                f"takes iid, hetero, or clusters that hold whole groups; not {directive.text}."
            )
        rows = np.zeros((sample.n_rows, self.coef.size), order="F")
        rows[groups.by_level()] = self.scores
        scores = Scores(
            x=rows,
            resid=np.ones(len(rows)),
            bread=self.bread,
            to_influence=self.bread,
            sample=sample,
            absorber=Absorber((), None),
            spreads=self.spreads,
        )
        return likelihood_variance(scores, self.bread, directive, convention)

    def statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        k, sample = self.coef.size, self.design.sample
        return {
            "n_groups": len(self.scores),
            "y_mean": self.outcome_mean(),
            "df_resid": sample.nobs - k,
            "n_separated": sample.dropped.get(SEPARATED, 0),
            "loglik": self.loglik,
            "loglik_null": self.loglik_null,
            "r2_pseudo": 1 - self.loglik / self.loglik_null,
            "aic": 2 * (k - self.loglik),
            "bic": k * math.log(sample.nobs) - 2 * self.loglik,
        }


def _climb(groups: _Groups, coef: Floats) -> tuple[Floats, float, Floats, Floats]:
    loglik, scores, information = groups.at(coef)
    for _ in range(MOST_STEPS):
        step = np.linalg.solve(information, scores.sum(axis=0))
        if np.abs(groups.x @ step).max() < SETTLED:
            return coef + step, loglik, scores, information
        while (found := groups.at(coef + step))[0] < loglik - 1e-12 * abs(loglik):
            step /= 2
        coef, (loglik, scores, information) = coef + step, found
    raise PanelregError("Conditional logit did not converge. Rescale the regressors, or use fewer.")


def _estimate(problem: Problem) -> ConditionalEstimate:
    """Its maximum exists on the same rows as that of logit with the groups' effects."""
    (group,), design = problem.directive.identifiers, problem.design
    y = design.sample.numbers(design.model.outcome)
    Logit().check(y, design.outcome.name)
    if np.any(y * (1 - y)):
        raise PanelregError(
            f"Conditional logit needs an outcome of 0 or 1, and {design.outcome.name!r} has shares."
        )
    design = lay_out(replace(design.model, effects=(EffectTerm(group),)), design.sample)
    found = maximise(replace(problem, design=design, drops_singletons=False), Logit())
    if not found.columns:
        raise PanelregError(
            f"No regressor varies within {identifier_name(group)}. Add one that does."
        )
    design, ascent = found.design, found.ascent
    factor = design.sample.factor(group)
    groups = _Groups(factor, ascent.y, ascent.block[:, :-1].copy(), offset_of(design))
    coef, loglik, scores, information = _climb(groups, ascent.coef * (1 - 1 / factor.counts.mean()))
    plain = at_slopes(found, coef)
    return ConditionalEstimate(
        method="Conditional logit",
        design=design,
        names=plain.names,
        coef=coef,
        resid=plain.resid,
        dropped_columns=found.dropped_columns,
        notes=plain.notes,
        group=group,
        scores=scores,
        bread=np.linalg.inv(information),
        spreads=found.spreads,
        loglik=loglik,
        loglik_null=groups.at(0 * coef)[0],
    )


CONDITIONAL_LOGIT = Estimator(
    _estimate,
    Signature(("group",), ("group",), required=1),
    drops_singletons=False,
    takes_effects=False,
    takes_weights=False,
)
