"""The wild cluster bootstrap."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import reduce

import numpy as np

from panelreg.data.factor import Factor, cross
from panelreg.errors import PanelregError
from panelreg.formula.model import identifier_name
from panelreg.inference.few_clusters import wild_draws
from panelreg.inference.few_clusters.draws import ALTERNATIVES, Tails, count_tails, joined
from panelreg.inference.few_clusters.model import (
    FEW_FOR_RADEMACHER,
    MOST_REPS,
    Clustered,
    Target,
    clustered_fit,
    generator,
    require_variation,
)
from panelreg.inference.few_clusters.result import Inversion, ResamplingTest, titled
from panelreg.inference.few_clusters.wild_draws import Bootstrap, Term
from panelreg.request.arguments import read_groups
from panelreg.results import hypotheses
from panelreg.results.fit import Fit
from panelreg.results.wald import why_singular
from panelreg.support.arguments import one_of, whole_number
from panelreg.support.arrays import Floats
from panelreg.support.distributions import wald_statistic
from panelreg.variance.cluster import dominates
from panelreg.variance.hat.blocks import Blocks


@dataclass(frozen=True, eq=False)
class _Plan:
    """How the draws are made."""

    drawn_name: str
    drawn: Factor  # the bootstrap clusters
    _: KW_ONLY
    kind: str
    digits: str
    impose_null: bool
    reps: int
    rng: np.random.Generator

    @property
    def is_enumerated(self) -> bool:
        return wild_draws.count_vectors(self.kind, self.drawn.n_levels) <= self.reps

    @property
    def total(self) -> int:
        return int(min(wild_draws.count_vectors(self.kind, self.drawn.n_levels), self.reps))

    def __str__(self) -> str:
        draws = f"{'all ' if self.is_enumerated else ''}{self.total:,} {self.kind.title()} draws"
        null = "null imposed" if self.impose_null else "null not imposed"
        text = f"{draws} by {self.drawn_name} ({self.drawn.n_levels:,}), {null}"
        return text if self.digits == "11" else f"{text}, type {self.digits}"


@dataclass(frozen=True, eq=False)
class _Observed:
    """The test on the sample itself."""

    target: Target
    terms: list[Term]
    scoring: Floats  # (n, q): z, or its jackknifed form
    gaps: Floats  # (q,): Rb − r
    se: float  # of the first restriction
    wald: float


def wild_bootstrap(
    fit: Fit,
    hypothesis: str | Sequence[str],
    reps: int = 9999,
    seed: int | None = 0,
    *,
    impose_null: bool = True,
    draw_weights: str = "rademacher",
    bootstrap_type: str = "11",
    alternative: str = "two-sided",
    bootstrap_cluster: str | None = None,
) -> ResamplingTest:
    """Test linear hypotheses on a clustered fit by the wild cluster bootstrap.

    fit               : a least-squares fit with clusters
    hypothesis        : "x", "x1 + x2 = 1", or a list of such for a joint test
    reps              : the draws; if there are no more weight vectors, each is used once
    seed              : chooses the draws
    impose_null       : draw around the fit that satisfies the hypothesis
    draw_weights      : "rademacher", "webb" or "mammen"
    bootstrap_type    : a first digit 3 jackknifes the residuals; a second digit 3, the variance
    alternative       : "two-sided", "equal-tailed", "greater" or "less"
    bootstrap_cluster : whose rows share a weight; by default the dimension with fewest clusters

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ law | industry", pr.simulate.state_laws(), cluster="state")
    >>> round(pr.wild_bootstrap(fit, "law = 0", reps=999).pvalue, 2)
    0.14
    """
    model = clustered_fit(fit, "wild_bootstrap()", one_way=False)
    digits = one_of(bootstrap_type, "bootstrap_type", ("11", "13", "31", "33"), any_case=True)
    if impose_null not in (True, False):
        raise PanelregError(f"impose_null must be True or False, not {impose_null!r:.60}.")
    plan = _Plan(
        *_bootstrap_clusters(model, bootstrap_cluster, digits),
        kind=one_of(draw_weights, "draw_weights", tuple(wild_draws.WEIGHTS), any_case=True),
        digits=digits,
        impose_null=impose_null,
        reps=whole_number(reps, "reps", 1, MOST_REPS),
        rng=generator(seed),
    )
    alternative = one_of(alternative, "alternative", ALTERNATIVES, any_case=True)
    matrix, values, coefficient = model.restrictions(hypothesis)
    q, estimates, df = len(matrix), matrix @ model.estimate.coef, model.variance.df
    if q > 1 and alternative != "two-sided":
        raise PanelregError(f"A joint test has no {alternative!r} form. Leave alternative out.")

    observed = _observe(model, matrix, estimates - values, digits)
    found, inversion = _draw(plan, observed), None
    if q == 1:
        statistic, curve = float(observed.gaps[0] / observed.se), wild_draws.single_draws(*found)
        draws, tails = curve.at(statistic), curve.tails(statistic)
        inversion = Inversion(curve, float(estimates[0]), observed.se, alternative)
        stats = _single_stats(inversion, statistic, observed.terms[0].factor, digits, tails)
    else:
        statistic, draws = observed.wald / q, found[0] / q
        tails, stats = count_tails(found[0], observed.wald, False), {"wald": observed.wald}
        if digits[1] == "1":
            stats["wald_cr0"] = observed.wald * observed.terms[0].factor
    counts = {"draws": tails.draws, "enumerated": plan.is_enumerated, "ties": tails.ties}
    texts = hypotheses.flatten([hypothesis])
    return ResamplingTest(
        titled("Wild cluster bootstrap", alternative),
        statistic,
        df if q == 1 else (q, df),
        tails.by_alternative[alternative],
        "t" if q == 1 else "F",
        "; ".join(text if "=" in text else f"{text} = 0" for text in texts),
        {**model.counts, **counts, **stats, "p": tails.by_alternative["two-sided"]},
        _notes(model, plan, plan.total - tails.draws),
        coefficient=coefficient,
        draws=draws,
        _design=str(plan),
        _inversion=inversion,
    )


def _observe(model: Clustered, matrix: Floats, gaps: Floats, digits: str) -> _Observed:
    target, terms = model.target(matrix), _terms(model, digits)
    scoring = target.z
    if digits[1] == "3":
        scoring = Blocks(target.hat, model.clusters).inverse_power(target.z, 1.0)[0]
    cov = wild_draws.clustered_cov(scoring, target.resid, terms)
    require_variation(cov[0, 0], target, model.name)
    wald = wald_statistic(gaps, cov, model.clusters.n_levels - 1 if len(terms) == 1 else None)
    if math.isnan(wald):
        reason = why_singular(gaps.size, model.variance.clusters)
        raise PanelregError(f"Test fewer restrictions: {reason}.")
    return _Observed(target, terms, scoring, gaps, math.sqrt(cov[0, 0]), wald)


def _draw(plan: _Plan, observed: _Observed) -> list[Floats]:
    """Return the draws' shifts and variances; or for a joint test, their Wald statistics."""
    target, is_joint = observed.target, observed.gaps.size > 1
    # One restriction keeps u = e + t·se·z/z'z in two parts, so that t can change later.
    shift = observed.gaps if is_joint else np.array([observed.se])
    parts = wild_draws.residual_parts(
        target, shift if plan.impose_null else None, plan.drawn if plan.digits[0] == "3" else None
    )
    if is_joint:
        parts = parts.sum(axis=1, keepdims=True)
    bootstrap = Bootstrap(target, observed.scoring, parts, observed.terms, plan.drawn)
    bootstrap.require_feasible(plan.total)
    vectors = wild_draws.weight_vectors(plan.kind, plan.drawn.n_levels, plan.reps, plan.rng)
    batches = (
        (wild_draws.wald_draws(*found),) if is_joint else found for found in map(bootstrap, vectors)
    )
    return joined(batches, plan.total, "Wild bootstrap")


def _bootstrap_clusters(model: Clustered, name: str | None, digits: str) -> tuple[str, Factor]:
    identifier = model.coarsest if name is None else read_groups(name, "bootstrap_cluster")
    drawn = model.regression.sample.factor(identifier)
    if drawn.n_levels < 2:
        raise PanelregError(f"bootstrap_cluster={name!r} has one value only. Choose another.")
    is_own = drawn.n_levels == model.clusters.n_levels and drawn.is_nested_in(model.clusters)
    if digits != "11" and (len(model.dimensions) > 1 or not is_own):
        raise PanelregError(
            f"bootstrap_type={digits!r} needs one dimension of clusters, and draws by those same "
            "clusters. Use bootstrap_type='11'."
        )
    return identifier_name(identifier), drawn


def _terms(model: Clustered, digits: str) -> list[Term]:
    """Return the variance's terms with their signs and factors, the coarsest clusters first."""
    fewest, convention = model.clusters.n_levels, model.convention
    if digits[1] == "3":
        return [Term(model.clusters, (fewest - 1) / fewest)]
    factors = map(model.regression.sample.factor, model.dimensions)
    dimensions, terms = sorted(factors, key=lambda each: each.n_levels), []
    for size in range(1, len(dimensions) + 1):
        for subset in itertools.combinations(dimensions, size):
            clusters, factor = reduce(cross, subset), model.variance.scaling["factor"]
            if convention.G_adj and convention.G_df == "conventional":
                factor *= (1 - 1 / fewest) / (1 - 1 / clusters.n_levels)
            terms.append(Term(clusters, factor if size % 2 else -factor))
    return terms


def _single_stats(
    inversion: Inversion, t: float, factor: float, digits: str, tails: Tails
) -> dict[str, float]:
    return {
        "estimate": inversion.estimate,
        "se": inversion.se,
        "t": t,
        **({"t_jackknife": t} if digits[1] == "3" else {"t_cr0": t * math.sqrt(factor)}),
        "p_equal_tail": tails.by_alternative["equal-tailed"],
        "p_greater": tails.by_alternative["greater"],
        "p_less": tails.by_alternative["less"],
    }


def _notes(model: Clustered, plan: _Plan, n_lost: int) -> tuple[str, ...]:
    notes, n_drawn = [], plan.drawn.n_levels
    if plan.kind == "rademacher" and n_drawn <= FEW_FOR_RADEMACHER:
        notes.append(
            f"{n_drawn} clusters allow only {2**n_drawn:,} Rademacher draws; "
            "draw_weights='webb' gives a finer p-value."
        )
    if n_lost:
        notes.append(f"{n_lost:,} draws had no positive variance and were left out.")
    share = model.regression.largest_share(model.coarsest)
    if dominates(share, model.clusters.n_levels):
        notes.append(
            f"One cluster holds {share:.0%} of the rows, and then the bootstrap can over-reject "
            "too. See permutation_test() with that cluster fixed."
        )
    return tuple(notes)
