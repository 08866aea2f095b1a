"""The bias of logit and probit slopes beside many effects, which is of order 1/T."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from panelreg.errors import PanelregError
from panelreg.estimators.estimate import Problem
from panelreg.estimators.likelihood.estimate import LikelihoodEstimate
from panelreg.estimators.likelihood.maximum import maximise
from panelreg.formula.directives import Directive
from panelreg.support.arrays import Floats, Mask


def over_levels(estimate: LikelihoodEstimate, terms: Floats) -> Floats:
    """Return Σ_effects Σ_levels (Σ terms)/(Σ w·h), for terms (n, q): (q,)."""
    weights, total = estimate.expected.weights, np.zeros(terms.shape[1])
    for effect in estimate.expected.absorber.effects:
        codes = effect.factor.codes
        total += (1 / np.bincount(codes, weights))[codes] @ terms
    return total


def bend(estimate: LikelihoodEstimate) -> Floats:
    """Return r = w·h·μ″/μ′: (n,)."""
    _, first, second, _ = estimate.family.derivatives(estimate.eta)
    return estimate.expected.weights * second / np.maximum(first, 1e-300)


def analytical(estimate: LikelihoodEstimate, directive: Directive) -> Floats:
    """Return b + QB with B = ½ Σ_effects Σ_levels (Σ x̃r)/(Σh): Fernández-Val and Weidner (2016).

    With L lags, B gains Σ_units Σ_l T/(T − l)·(Σ_t h_t x̃_t v_{t−l})/(Σh).
    """
    information = estimate.expected
    bias = over_levels(estimate, information.x * bend(estimate)[:, None]) / 2
    if lags := directive.whole("lags", 0):
        index = estimate.design.sample.panel_index(directive.text)
        index.require_unique()
        if index.unit is None:
            raise PanelregError(f"{directive.text} needs panel=(unit, time).")
        units, counts = index.unit.codes, index.unit.counts
        shares = information.weights / np.bincount(units, information.weights)[units]
        for lag in range(1, min(lags, int(counts.max()) - 1) + 1):
            before = index.rows_at_lag(lag)
            earlier = np.where(before < 0, 0, estimate.weighted(estimate.score)[before])
            bias += (
                shares * earlier * (counts / np.maximum(counts - lag, 1))[units]
            ) @ information.x
    return estimate.coef + information.bread @ bias


def _halves(places: np.ndarray) -> Iterator[Mask]:
    """Of an odd number, both halves have the middle one."""
    count = places.max() + 1
    yield places < (count + 1) // 2
    yield places >= count // 2


def jackknife(estimate: LikelihoodEstimate, problem: Problem, directive: Directive) -> Floats:
    """Return 2b less the mean over the halves of time; with a second effect, b more, less the
    mean over the halves of the units: Dhaene and Jochmans (2015)."""
    design = estimate.design
    index, n_effects = design.sample.panel_index(directive.text), len(design.model.effects)
    if index.unit is None or n_effects > 2:
        raise PanelregError(f"{directive.text} needs panel=(unit, time), and at most two effects.")
    coef = estimate.coef.copy()
    for places in [np.unique(index.periods, return_inverse=True)[1], index.unit.codes][:n_effects]:
        for half in _halves(places):
            part = design.on(design.sample.without(~half, "other half"))
            found = maximise(replace(problem, design=part), estimate.family)
            if found.columns != estimate.columns:
                raise PanelregError(
                    "Half of the panel does not identify every coefficient, so the jackknife has "
                    "no value. Use bias_correction='analytical'."
                )
            coef += (estimate.coef - found.ascent.coef) / 2
    return coef
