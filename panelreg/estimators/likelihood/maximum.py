"""The rows on which a maximum exists, and that maximum."""

import math
from dataclasses import dataclass, replace

import numpy as np

from panelreg.data.columns import Column
from panelreg.data.design import Design, lay_out
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError
from panelreg.estimators.estimate import Problem
from panelreg.estimators.likelihood.families import Family, NegativeBinomial, Poisson
from panelreg.estimators.likelihood.newton import MOST_STEPS, SETTLED, Ascent, Separated
from panelreg.estimators.linear.ols import has_constant, spreads
from panelreg.kernels import kernels_for
from panelreg.squares.net_columns import Workspace, singleton_rows
from panelreg.support.arrays import Floats, Mask

CONSTANT_OUTCOME, SEPARATED = "constant outcome", "separated"
_LARGEST_THETA = 1e7


@dataclass(frozen=True, eq=False)
class Maximum:
    design: Design
    columns: tuple[Column, ...]
    dropped_columns: dict[str, str]
    spreads: Floats
    ascent: Ascent


def offset_of(design: Design) -> Floats:
    offset, sample = design.model.offset, design.sample
    return np.zeros(sample.n_rows) if offset is None else sample.numbers(offset).copy()


def _uninformative(design: Design, sample: Sample, family: Family) -> Mask | None:
    """Mark the levels whose outcomes are all 0, or for a binary outcome all 1."""
    y, found = sample.numbers(design.model.outcome), np.zeros(sample.n_rows, bool)
    for effect in filter(lambda each: each.has_level and family.has_zeros, design.model.effects):
        factor = sample.factor(effect.identifier)
        totals = kernels_for(y.size).level_sums(factor.codes, factor.n_levels, y)
        if (is_flat := (totals == 0) | (family.is_binary & (totals == factor.counts))).any():
            found |= is_flat.take(factor.codes)
    return found


def _informative(design: Design, sample: Sample, family: Family, problem: Problem) -> Sample:
    name = design.outcome.name
    while sample.n_rows:
        smaller = sample.without(_uninformative(design, sample, family), CONSTANT_OUTCOME)
        if problem.drops_singletons and smaller.n_rows and smaller is not problem.design.sample:
            smaller = smaller.without(
                singleton_rows(smaller, design.model.effects, problem.convention), "singleton"
            )
        if smaller is sample:
            return sample
        sample = smaller
    counts = ", ".join(f"{count:,} {reason}" for reason, count in sample.dropped.items())
    if SEPARATED in sample.dropped:
        raise PanelregError(
            f"The regressors predict {name!r} perfectly, so no estimate exists (rows: {counts}). "
            "Leave out the regressor that decides it."
        )
    raise PanelregError(
        f"The outcome {name!r} never varies within the levels of the effects, so no row is left "
        f"({counts}). Use a coarser effect."
    )


def _start(design: Design, family: Family, method: str) -> Maximum:
    workspace, sample = Workspace.of(design, method), design.sample
    reduced, y = workspace.reduced, sample.numbers(design.model.outcome)
    kept, dropped = reduced.independent(
        design.regressors, has_constant(design, workspace), bool(design.model.effects)
    )
    eta, coef = offset_of(design), np.zeros(len(kept))
    if Column() in kept and not family.is_binary:
        centre = float(np.average(eta, weights=sample.weights))
        coef[kept.index(Column())] = shift = (
            family.link(float(np.average(y, weights=sample.weights))) - centre
        )
        eta += shift
    block = np.asfortranarray(workspace.block([*kept, design.outcome]))
    ascent = Ascent(family, y, sample.weights, workspace.absorber, block, eta, coef)
    return Maximum(design, tuple(kept), dropped, spreads(reduced, kept, sample.nobs), ascent)


def maximise(problem: Problem, family: Family) -> Maximum:
    """Drop the rows that an infinite coefficient or effect would fit, and fit the others."""
    design, method = problem.design, problem.workspace.absorber.method
    y = design.sample.numbers(design.model.outcome)
    family.check(y, design.outcome.name)
    if y.min() == y.max():
        raise PanelregError(
            f"The outcome {design.outcome.name!r} is {y[0]:g} in every row, so there is nothing to "
            "explain. Check the column and the subset."
        )
    if (sample := _informative(design, design.sample, family, problem)) is not design.sample:
        design = lay_out(design.model, sample)
    redundant = None
    while True:
        found = _start(
            design, Poisson() if isinstance(family, NegativeBinomial) else family, method
        )
        redundant = found.dropped_columns if redundant is None else redundant
        try:
            found.ascent.climb()
        except Separated as separated:
            sample = design.sample.without(separated.rows, SEPARATED)
            design = design.on(_informative(design, sample, family, problem))
            continue
        if isinstance(family, NegativeBinomial):
            with_dispersion(found.ascent)
        reasons = {name: redundant.get(name, "separating") for name in found.dropped_columns}
        return replace(found, dropped_columns=reasons)


def _best_theta(ascent: Ascent, guess: float) -> float:
    """Return the root of θ's score at the present μ; infinity if the score never turns."""
    from scipy.optimize import brentq

    def score(log_theta: float) -> float:
        return float(
            ascent.weighted(
                NegativeBinomial(math.exp(log_theta)).theta_score(ascent.y, ascent.eta)
            ).sum()
        )

    low = high = math.log(guess)
    reach = 0.01
    while score(low) < 0:
        low, high, reach = low - reach, low, reach * 4
    while score(high) > 0:
        low, high, reach = high, high + reach, reach * 4
        if high > math.log(_LARGEST_THETA):
            return math.inf
    return math.exp(brentq(score, low, high, xtol=1e-12))


def with_dispersion(ascent: Ascent) -> None:
    """From the Poisson fit, alternate θ given μ with the fit given θ. Without overdispersion,
    that is where Σ((y − μ)² − y) is not positive, Poisson is the maximum."""
    mean, theta = ascent.family.mean(ascent.eta), math.inf
    if (excess := ascent.weighted((ascent.y - mean) ** 2 - ascent.y).sum()) <= 0:
        return
    guess = float(np.clip(ascent.weighted(mean**2).sum() / excess, 1e-3, 1e4))
    for _ in range(MOST_STEPS):
        before, theta = theta, _best_theta(ascent, guess if math.isinf(theta) else theta)
        if math.isclose(theta, before, rel_tol=SETTLED / 10):
            return
        ascent.restart(Poisson() if math.isinf(theta) else NegativeBinomial(theta))
        if math.isinf(theta):
            return
    raise PanelregError(
        "The dispersion of the negative binomial did not settle, so no estimates are returned. "
        "fepois with clustered errors needs none."
    )
