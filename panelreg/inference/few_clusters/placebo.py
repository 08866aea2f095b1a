"""Fake laws on the user's own data: the size and the power of tests."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from panelreg.errors import PanelregError
from panelreg.inference.few_clusters.assignments import Laws
from panelreg.inference.few_clusters.draws import joined
from panelreg.inference.few_clusters.model import (
    MOST_REPS,
    Clustered,
    clustered_fit,
    find_labels,
    generator,
)
from panelreg.inference.few_clusters.own_law import OwnLaw, own_law
from panelreg.inference.few_clusters.paths import Periods, read_periods
from panelreg.inference.few_clusters.rates import (
    CORRECTED,
    Experiment,
    Outcomes,
    PlaceboRates,
    PowerRates,
)
from panelreg.inference.few_clusters.refits import Layout, prepare_refits
from panelreg.inference.few_clusters.remedies import REMEDIES, Trial
from panelreg.results.fit import Fit
from panelreg.support.arguments import finite_number, one_of, whole_number
from panelreg.support.arrays import Floats, Ints
from panelreg.support.distributions import critical_value
from panelreg.support.progress import progress
from panelreg.variance.cluster import cluster_factor
from panelreg.variance.scaling import Parameters

_REPS, _REPS_WITH_REMEDIES = 9999, 500
_ZERO_ERROR = 1e-7  # of the coefficient; such a t is rounding noise


def placebo(
    fit: Fit,
    treatment: str | None = None,
    *,
    time: str | None = None,
    cluster: str | None = None,
    n_treated: int | Iterable[int] | None = None,
    adoption: Any = None,
    treated: Any = None,
    untreated: Any = None,
    remedies: str | Iterable[str] = (),
    reps: int | None = None,
    inner_reps: int = 399,
    seed: int | None = 0,
) -> PlaceboRates:
    """Add fake laws to a fit, and report how often tests reject them at 1, 5 and 10%.

    fit        : a least-squares fit
    treatment  : the fit's own law. Fake laws then take its place: its estimated effect leaves the
                 outcome, and they treat as many clusters, at its dates. Else it stays a control
    time       : the periods' column; by default that of the fit's `panel`, else a cross-section
    cluster    : the units that get laws; by default the fit's clusters
    n_treated  : how many clusters a law treats, or several such numbers
    adoption   : the (first, last) period in which a cluster may adopt, or one period
    treated    : clusters that every law treats; `untreated`, those that none does
    remedies   : any of "cr2", "cr3", "young", "effective_clusters", "wild_bootstrap" and
                 "permutation_test", which holds `treated` and `untreated` fixed; or "all"
    reps       : laws for each `n_treated`: 9,999, or 500 with remedies; all, if there are no more
    inner_reps : the draws of each bootstrap or permutation test
    seed       : chooses the laws and the draws

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ law | industry", pr.simulate.state_laws(), cluster="state")
    >>> pr.placebo(fit, n_treated=25, reps=500).stats["reject"]["0.05"]
    0.678
    """
    model = clustered_fit(fit, "placebo()", cluster)
    laws = _laws(model, treatment, time, n_treated, adoption, treated, untreated)
    return PlaceboRates(_run(model, *laws, np.zeros(1), remedies, reps, inner_reps, seed))


def power(
    fit: Fit,
    effect: float | Iterable[float] | None = None,
    *,
    treatment: str | None = None,
    alpha: float = 0.05,
    time: str | None = None,
    cluster: str | None = None,
    n_treated: int | Iterable[int] | None = None,
    adoption: Any = None,
    treated: Any = None,
    untreated: Any = None,
    remedies: str | Iterable[str] = (),
    reps: int | None = None,
    inner_reps: int = 399,
    seed: int | None = 0,
) -> PowerRates:
    """Report how often tests at level `alpha` detect fake laws that shift the outcome by `effect`.

    It also gives the smallest effect that is detected 80% of the time. `effect` is one size or
    several; by default, sizes around that one. `fit`, `treatment`, `time`, `cluster`, `n_treated`,
    `adoption`, `treated`, `untreated`, `remedies`, `reps`, `inner_reps` and `seed` are as in
    `placebo`.

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ law | industry", pr.simulate.state_laws(), cluster="state")
    >>> pr.power(fit, 1.0, n_treated=25, reps=500).stats["power_corrected_05"]
    0.508
    """
    model = clustered_fit(fit, "power()", cluster)
    critical_value(alpha, np.inf)  # checks alpha
    laws = _laws(model, treatment, time, n_treated, adoption, treated, untreated)
    if effect is None:
        first = _run(model, *laws, np.zeros(1), (), reps, inner_reps, seed)
        smallest = np.median([first.detectable(own, CORRECTED, alpha) for own in first.outcomes])
        effect = [float(f"{share * smallest:.2g}") for share in (0.5, 1, 1.5)]
    effects = [finite_number(each, "effect") for each in _several(effect, "effect")]
    sizes = np.array([0.0, *dict.fromkeys(effects)])
    return PowerRates(_run(model, *laws, sizes, remedies, reps, inner_reps, seed), alpha)


def _several(values: Any, argument: str) -> list[Any]:
    found = (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )
    if not found:
        raise PanelregError(f"{argument} is empty. Give at least one value.")
    return found


def _laws(
    model: Clustered,
    treatment: Any,
    time: Any,
    n_treated: Any,
    adoption: Any,
    treated: Any,
    untreated: Any,
) -> tuple[Periods, Ints, list[Laws], OwnLaw | None]:
    periods, count = read_periods(model, time), model.clusters.n_levels
    dates = _adoption_dates(periods, adoption)
    own = own_law(model, periods, treatment)
    if own and own.is_replaced:
        dates = own.dates if adoption is None and own.dates.size else dates
        n_treated = own.n_treated if n_treated is None else n_treated
    forced, barred = model.positions(treated, "treated"), model.positions(untreated, "untreated")
    if (both := np.intersect1d(forced, barred)).size:
        raise PanelregError(f"{model.listing(both)} cannot be both treated and untreated.")
    free = np.setdiff1d(np.arange(count), np.append(forced, barred))
    least, most = max(forced.size, 1), count - barred.size
    if most < least:
        raise PanelregError("untreated names every cluster. Leave some for the laws.")
    if n_treated is None:
        usual = np.array([1, 2, 5, 10, count // 4, count // 2, 3 * count // 4])
        n_treated = usual[usual < count].clip(least, most)
    sizes = {whole_number(n, "n_treated", least, most) for n in _several(n_treated, "n_treated")}
    designs = [Laws(count, forced, free, size, dates.size) for size in sorted(sizes)]
    return periods, dates, designs, own


def _adoption_dates(periods: Periods, adoption: Any) -> Ints:
    """By default any period but the first, since unit effects absorb a law that is always on."""
    periods.require_order()
    labels = periods.labels
    if adoption is None:
        return np.arange(len(labels) > 1, len(labels))
    if not periods.name:
        raise PanelregError("adoption needs periods. Name their column, as in time='year'.")
    ends = _several(adoption, "adoption")
    if isinstance(adoption, range) or len(ends) != 2:
        return np.unique(find_labels(ends, labels, "adoption", f"period of {periods.name}"))
    if labels.dtype.kind in "iuf" and all(isinstance(end, numbers.Real) for end in ends):
        dates = np.flatnonzero((labels >= ends[0]) & (labels <= ends[1]))
    else:
        first, last = find_labels(ends, labels, "adoption", f"period of {periods.name}")
        dates = np.arange(first, last + 1)
    if not dates.size:
        raise PanelregError(
            f"No {periods.name} of this fit lies in adoption={adoption!r}. Give (first, last)."
        )
    return dates


def _factor(model: Clustered, added: int) -> float:
    """Return the convention's factor for the fit with `added` regressors more."""
    scaling = model.variance.scaling
    counted = Parameters(int(scaling["N"]), int(scaling["K"]) + added, ())
    if counted.df < 1:
        raise PanelregError("The fit has no degree of freedom left for a law. Use a smaller model.")
    return cluster_factor(model.clusters.n_levels, counted, model.convention)[0]


def _remedies(remedies: Any) -> list[str]:
    if remedies is None or (isinstance(remedies, list | tuple) and not remedies):
        return []
    asked = [
        one_of(each, "remedy", (*REMEDIES, "all"), any_case=True)
        for each in _several(remedies, "remedies")
    ]
    return list(REMEDIES if "all" in asked else dict.fromkeys(asked))


def _run(
    model: Clustered,
    periods: Periods,
    dates: Ints,
    designs: list[Laws],
    own: OwnLaw | None,
    effects: Floats,
    remedies: Any,
    reps: int | None,
    inner_reps: int,
    seed: int | None,
) -> Experiment:
    replaced = [own.position] if own and own.is_replaced else []
    names, factor = _remedies(remedies), _factor(model, 1 - len(replaced))
    usual = _REPS_WITH_REMEDIES if names else _REPS
    reps = whole_number(usual if reps is None else reps, "reps", 1, MOST_REPS)
    inner_reps = whole_number(inner_reps, "inner_reps", 1, MOST_REPS)
    # Separate streams, so that the laws are the same whichever remedies are tried.
    rng, inner_rng = generator(seed).spawn(2)
    steps = np.arange(len(periods.labels)) >= np.append(np.inf, dates)[:, None]
    target = model.target(np.eye(model.estimate.coef.size)[replaced])
    hat = target.restricted if replaced else target.hat
    layout = Layout(hat, model.root, model.clusters, periods.codes, steps.astype(float))
    total = sum(min(laws.count, reps) for laws in designs)
    draws = total * (1 + inner_reps * ("permutation_test" in names))
    refits = prepare_refits(layout, target.resid, designs[len(designs) // 2].n_treated, draws)

    def try_laws(laws: Laws, assignments: Ints) -> tuple[Floats, ...]:
        coefs, covs = refits(assignments, [refits.outcome])
        coefs, errors = coefs[0], np.sqrt(factor * covs[0, 0])
        kept = np.flatnonzero(errors > _ZERO_ERROR * np.abs(coefs))
        pvalues = np.empty((len(names), effects.size, kept.size))
        for column, law in enumerate(kept if names else ()):
            figures = (coefs[law], errors[law], factor, inner_reps)
            trial = Trial(model, refits, assignments[law], laws.free, *figures, inner_rng)
            pvalues[:, :, column] = [trial.pvalues(name, effects) for name in names]
            advance(1)
        advance(len(assignments) - kept.size * bool(names))
        return coefs[kept], errors[kept], pvalues

    found = []
    with progress(total, "Fake laws") as advance:
        for laws in designs:
            coefs, errors, pvalues = joined(
                try_laws(laws, each) for each in laws.batches(reps, rng)
            )
            by_remedy = dict(zip(names, pvalues, strict=True))
            if coefs.size:
                found.append(Outcomes(laws.n_treated, coefs, errors, by_remedy, laws.count <= reps))
    if not found:
        remedy = "Change n_treated or adoption" if periods.name else "In a panel, pass time="
        raise PanelregError(
            f"None of the fake laws by {model.name} can be tested: the effects absorb them, or "
            f"their standard errors are zero. {remedy}."
        )
    stats = {
        **model.counts,
        "m": factor,
        "df_t": model.variance.df,
        "n_absorbed": total - sum(each.coefs.size for each in found),
    }
    return Experiment(model.name, stats, effects, found, [own.note] if own else [])
