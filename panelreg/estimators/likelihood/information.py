"""The curvature of the likelihood at its maximum, and the variances that follow from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelreg.absorb.absorber import Absorber
from panelreg.errors import PanelregError
from panelreg.formula.directives import Directive
from panelreg.squares.triangle import solve, triangle
from panelreg.support.arrays import Floats
from panelreg.variance.conventions import Convention
from panelreg.variance.regression import Regression
from panelreg.variance.scaling import count_parameters, unclustered_df
from panelreg.variance.table import compute_variance, resolved
from panelreg.variance.variance import Variance

_NEEDS_LEAST_SQUARES = ("hc2", "hc3", "cr2", "cr3", "bootstrap")


@dataclass(frozen=True, eq=False, kw_only=True)
class Scores(Regression):
    """Row i has the influence w_i·resid_i·x_i·`to_influence`. `bread` only counts the slopes."""

    to_influence: Floats

    @cached_property
    def _to_influence(self) -> Floats:
        return self.to_influence


@dataclass(frozen=True, eq=False)
class Information:
    """Under the weights w·h of `absorber`: X̃ (n, k) net of the effects, and Q = (X̃'whX̃)⁻¹."""

    absorber: Absorber
    x: Floats
    bread: Floats

    @classmethod
    def of(cls, absorber: Absorber, weights: Floats, x: Floats) -> "Information":
        """`x` may be net of the effects under other weights. It is overwritten."""
        absorber = absorber.reweighted(np.maximum(weights, 1e-30))
        absorber.absorb(x)
        upper = triangle(x, absorber.weights) if x.size else np.zeros((0, 0))
        return cls(absorber, x, solve(upper, np.zeros(len(upper)))[1])

    @property
    def weights(self) -> Floats:
        assert self.absorber.weights is not None
        return self.absorber.weights

    def on_effects(self, amounts: Floats) -> Floats:
        """Return the fit of amounts/(wh) on the effects alone: (n, q)."""
        ratios = amounts / self.weights[:, None]
        rest = np.array(ratios, order="F")
        self.absorber.absorb(rest)
        return ratios - rest

    def loadings(self, direct: Floats, amounts: Floats) -> Floats:
        """Return l (n, q), with which Σ l·w·v is the error of a function of b and η.

        direct, amounts : its derivatives in b at fixed η (k, q), and in each η_i (n, q)
        """
        return self.x @ (self.bread @ (direct + self.x.T @ amounts)) + self.on_effects(amounts)


def likelihood_variance(
    scores: Scores,
    inverse: Floats,
    directive: Directive,
    convention: Convention,
    has_t: bool = False,
) -> Variance:
    """Return `inverse`, the variance if the model is right, or a sandwich of the scores.

    Only fixest counts K in its factors here. Stata has N/(N − 1), or G/(G − 1).
    """
    if directive.name in _NEEDS_LEAST_SQUARES:
        raise PanelregError(
            f"{directive.text} is for least squares, and not available for this model. Use "
            "hetero, cluster(), nw(), dk() or conley()."
        )
    directive = resolved(directive, convention, scores.first_effect)
    program = convention.iv_statistics if convention.k_adj else "none"
    is_unclustered = directive.name in ("hetero", "hc0", "hc1", "conley")
    counts_k = has_t or program == "fixest" or (program == "sandwich" and is_unclustered)
    rules = replace(convention, k_adj=convention.k_adj and counts_k, effects_adj=False)
    rules = rules if has_t else replace(rules, t_df="normal")
    if directive.name == "iid":
        return _classical(scores, inverse, rules, program == "fixest")
    variance, n = compute_variance(scores, directive, rules), scores.nobs
    if program != "stata" or counts_k or directive.name not in ("hetero", "conley"):
        return variance
    factor = f"Factor = N/(N−1) = {n:,}/{n - 1:,} = {n / (n - 1):.8g}"
    return replace(
        variance,
        cov=variance.cov * n / (n - 1),
        label=variance.label.removesuffix(" (HC0)"),
        explanation=tuple(
            factor if line == "Factor = 1" else line for line in variance.explanation
        ),
        scaling={**variance.scaling, "factor": n / (n - 1)},
    )


def _classical(scores: Scores, inverse: Floats, rules: Convention, is_scaled: bool) -> Variance:
    counted = count_parameters(scores, rules.levels)
    factor = (counted.nobs - 1) / counted.df if is_scaled else 1.0
    text = f"(N−1)/(N−K) = {counted.nobs - 1:,}/{counted.df:,} = {factor:.8g}" if is_scaled else "1"
    df, df_line = unclustered_df(counted, rules)
    return Variance(
        cov=factor * inverse,
        label="iid",
        df=df,
        explanation=(
            *counted.explanation,
            f"The inverse of the information; factor = {text}",
            df_line,
        ),
        scaling={"N": counted.nobs, "K": counted.total, "factor": factor},
    )
