"""The permutation test of a staggered design: hand the adoption dates to other clusters."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from panelreg.data.factor import level_text
from panelreg.errors import PanelregError, listing, suggestion, warn
from panelreg.estimators.staggered.cells import totals
from panelreg.estimators.staggered.estimate import StaggeredEstimate
from panelreg.estimators.staggered.methods import fit_cells
from panelreg.estimators.staggered.rollout import trimmed
from panelreg.formula.model import Identifier, identifier_name
from panelreg.inference.few_clusters.assignments import Shuffles
from panelreg.inference.few_clusters.draws import count_tails
from panelreg.inference.few_clusters.result import ResamplingTest, titled, too_few
from panelreg.support.arrays import Ints
from panelreg.support.progress import progress

MOST_WORK = 2e9  # rows times draws, since each draw estimates again


def _per_cluster(values: np.ndarray, clusters: Ints, what: str) -> np.ndarray:
    found = np.empty(clusters.max() + 1, values.dtype)
    found[clusters] = values
    if (found[clusters] != values).any():
        raise PanelregError(f"{what} differs within a cluster. Cluster at the level that adopts.")
    return found


def _groups(
    estimate: StaggeredEstimate, identifier: Identifier, fixed: Any, strata: Identifier | None
) -> Sequence[Ints]:
    """Return the sets of clusters that may swap their dates."""
    clusters = estimate.unit_clusters(identifier)
    labels = estimate.design.sample.factor(identifier).labels
    labels = labels[_per_cluster(estimate.unit_codes(identifier), clusters, "")].map(level_text)
    held = [] if fixed is None else [level_text(each) for each in np.atleast_1d(fixed).tolist()]
    if unknown := set(held) - set(labels):
        raise PanelregError(
            f"fixed names {listing(sorted(unknown))}, which the fit has no cluster of."
        )
    layers = np.zeros(len(labels), int)
    if strata:
        layers = _per_cluster(estimate.unit_clusters(strata), clusters, "The stratum")
    return [np.flatnonzero((layers == each) & ~labels.isin(held)) for each in np.unique(layers)]


def permute_cohorts(
    estimate: StaggeredEstimate,
    name: str,
    identifier: Identifier,
    choices: tuple[Any, Identifier | None],
    reps: int,
    rng: np.random.Generator,
    on_t: bool,
    null_value: float,
    alternative: str,
) -> ResamplingTest:
    """`choices` are the fixed clusters and the strata. Under the null, y − null·D is untreated."""
    if name not in estimate.names:
        raise PanelregError(
            f"The fit has no coefficient {name!r}. {suggestion(str(name), estimate.names)}"
        )
    if estimate.has_reversals:
        raise PanelregError("For a treatment that switches off, test the same model from feols.")
    rollout, plan, clusters = estimate.rollout, estimate.plan, estimate.unit_clusters(identifier)
    dates, observed = np.unique(
        _per_cluster(rollout.cohort, clusters, "The cohort"), return_inverse=True
    )
    shuffles = Shuffles(
        observed, [each for each in _groups(estimate, identifier, *choices) if each.size]
    )
    if (total := min(shuffles.count, reps)) * rollout.y.size > MOST_WORK:
        raise PanelregError(
            f"Each of {total:,} draws estimates again on {rollout.y.size:,} rows. Lower reps to "
            f"{MOST_WORK // rollout.y.size:,.0f}, or average the units within their clusters."
        )
    level = estimate.mix.levels[estimate.names.index(name)]
    untreated = replace(rollout, y=rollout.y - null_value * rollout.treated, units=clusters)

    def statistic(assignment: Ints) -> float:
        cohort = dates[assignment][clusters]
        moved = replace(untreated, cohort=cohort, treated=rollout.periods >= cohort[:, None])
        with suppress(PanelregError, ValueError), np.errstate(all="ignore"):
            cells = fit_cells(kept := trimmed(moved, plan)[0], plan, estimate.by)
            mix = cells.mix(estimate.by)
            (place,) = np.flatnonzero((mix.levels == level).all(axis=1))
            scores = totals(kept.units, cells.influence(mix, kept.units))[:, place] if on_t else 1
            return float(mix.value[place] / np.linalg.norm(np.atleast_1d(scores)))
        return math.nan

    own, found = statistic(observed), []
    with progress(total, "Permutations") as advance:
        for assignment in (each for batch in shuffles.batches(reps, rng) for each in batch):
            found.append(statistic(assignment))
            advance(1)
    draws, added = np.array(found)[~np.isnan(found)], int(shuffles.count > reps)
    if not draws.size or not math.isfinite(own):
        raise PanelregError(f"{name} has no t statistic to permute. Try statistic='coef'.")
    smallest = (1 + (alternative == "equal-tailed")) / (draws.size + added)
    notes = [f"The smallest attainable p is {min(smallest, 1):.4g}."]
    notes += [f"Under {total - draws.size:,} assignments {name} has no estimate."] * (
        total > draws.size
    )
    if smallest > 0.05:
        warn(too_few(min(smallest, 1), 0.05))
    unit = abs(own) or 1.0  # so that ties do not depend on the outcome's units
    tails = count_tails(draws / unit, own / unit, with_ties=True, added=added)
    return ResamplingTest(
        titled("Permutation test", alternative),
        own,
        None,
        tails.by_alternative[alternative],
        "t" if on_t else "coef",
        f"{name} = {null_value:g}",
        {"assignments": shuffles.count, "draws": draws.size},
        tuple(notes),
        coefficient=name,
        draws=draws,
        _design=f"{total:,} assignments of the adoption dates to {identifier_name(identifier)}",
        _inversion=None,
    )
