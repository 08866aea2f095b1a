"""Randomisation inference: whole treatment paths, permuted among the clusters."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from panelreg.data.columns import Column
from panelreg.errors import PanelregError, listing, warn
from panelreg.estimators.staggered.estimate import StaggeredEstimate
from panelreg.formula.nodes import names_in
from panelreg.inference.few_clusters.assignments import Shuffles
from panelreg.inference.few_clusters.cohort_permutation import permute_cohorts
from panelreg.inference.few_clusters.draws import ALTERNATIVES, joined
from panelreg.inference.few_clusters.interactions import (
    JointRefits,
    made_from,
    product,
    treatment_parts,
)
from panelreg.inference.few_clusters.model import (
    MOST_REPS,
    Clustered,
    clustered_fit,
    generator,
    require_variation,
)
from panelreg.inference.few_clusters.paths import read_periods, read_treatment
from panelreg.inference.few_clusters.refits import Layout, Refits, permutation_draws, prepare_refits
from panelreg.inference.few_clusters.result import Inversion, ResamplingTest, titled, too_few
from panelreg.request.arguments import read_groups
from panelreg.results.fit import Fit, workings_of
from panelreg.support.arguments import finite_number, one_of, whole_number
from panelreg.support.arrays import Floats, Ints
from panelreg.variance.bias_reduced import cluster_scores

_USUAL_LEVEL = 0.05


def permutation_test(
    fit: Fit,
    treatment: str,
    time: str | None = None,
    cluster: str | None = None,
    reps: int = 9999,
    fixed: Any = None,
    strata: str | None = None,
    seed: int | None = 0,
    *,
    statistic: str = "t",
    null_value: float = 0.0,
    alternative: str = "two-sided",
) -> ResamplingTest:
    """Test a treatment's effect by handing each cluster's whole path to another cluster.

    fit         : a least-squares fit; or one from `did`, whose treatment is "ATT"
    treatment   : a regressor that is constant within each cluster and period, or its product
                  with another, such as "law:size"
    time        : the periods' column; by default that of the fit's `panel`, else a cross-section
    cluster     : the treated units, by which t is clustered too; by default the fit's clusters
    reps        : the draws; if there are no more distinct assignments, each is used once
    fixed       : clusters that keep their own path
    strata      : a column; paths move only among clusters that share its value
    seed        : chooses the draws
    statistic   : "t" or "coef"
    null_value  : the effect under the null, the same for every row
    alternative : "two-sided", "equal-tailed", "greater" or "less"

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ law | industry", pr.simulate.state_laws(), cluster="state")
    >>> round(pr.permutation_test(fit, "law", reps=999, fixed=[0]).pvalue, 2)
    0.45
    """
    reps, rng = whole_number(reps, "reps", 1, MOST_REPS), generator(seed)
    on_t = one_of(statistic, "statistic", ("t", "coef", "beta"), any_case=True) == "t"
    alternative = one_of(alternative, "alternative", ALTERNATIVES, any_case=True)
    null_value = finite_number(null_value, "null_value")
    workings = workings_of(fit, "permutation_test()", needs_rows=False)
    if isinstance(design := workings.estimate, StaggeredEstimate):
        clusters = workings.clusters[0] if cluster is None else read_groups(cluster, "cluster")
        choices = (fixed, None if strata is None else read_groups(strata, "strata"))
        return permute_cohorts(
            design, treatment, clusters, choices, reps, rng, on_t, null_value, alternative
        )
    model = clustered_fit(fit, "permutation_test()", cluster)
    name, position = model.regressor(treatment, "treatment")
    periods, held = read_periods(model, time), model.positions(fixed, "fixed")
    parts = treatment_parts(model, position, periods)
    is_product = parts != model.estimate.columns[position].parts
    moved = Column(parts).name if is_product else name
    observed = read_treatment(model, moved, product(model, parts), periods)
    shuffles = Shuffles(observed.assignment, _groups(model, held, strata))
    if shuffles.count == 1:
        raise PanelregError(
            f"Too few distinct assignments: the clusters that may swap {name!r} all have the same "
            "path, so there is only the observed one. Fix fewer clusters, or use coarser strata."
        )

    target = model.target(np.eye(model.estimate.coef.size)[[position]])
    estimate, factor = float(model.estimate.coef[position]), model.variance.scaling["factor"]
    unscaled = float(np.square(cluster_scores(target.z, target.resid, model.clusters)).sum())
    require_variation(unscaled, target, model.name)
    se = math.sqrt(factor * unscaled)
    total, added = min(shuffles.count, reps), int(shuffles.count > reps)
    n_treated = int(observed.paths[observed.assignment].any(axis=1).sum())
    layout = Layout(target.restricted, model.root, model.clusters, periods.codes, observed.paths)
    rebuilt = made_from(model, parts, position) if is_product else {position: np.ones(1)}
    if is_product:
        refits = _joint_refits(model, layout, rebuilt, total)
    else:
        refits = prepare_refits(layout, target.resid, n_treated, total)
    # y − r·D is e + t·se·D̃ net of the controls, so these two outcomes serve every null value.
    outcomes = [refits.outcome, se * refits.as_outcome(observed.assignment)]
    batches = (refits(each, outcomes) for each in shuffles.batches(reps, rng))
    coefs, covs = joined(batches, total, "Permutations")
    if np.isnan(coefs[0]).all():
        raise PanelregError("The effects absorbed the treatment in every draw. Raise reps.")

    t = (estimate - null_value) / se
    of_t, of_coef = (permutation_draws(coefs, covs, factor, added, each) for each in (None, se))
    curve, unit = (of_t, 1.0) if on_t else (of_coef, se)
    tails, by_t, smallest = curve.tails(t), of_t.tails(t), curve.smallest_p(alternative)
    cautions = _cautions(model, Column(parts), list(rebuilt), observed.n_filled)
    if smallest > _USUAL_LEVEL:
        cautions.append(too_few(smallest, _USUAL_LEVEL))
    for caution in cautions:
        warn(caution)
    notes = [f"{n_treated:,} treated clusters; the smallest attainable p is {smallest:.4g}."]
    if is_product:
        names = listing(model.estimate.names[each] for each in rebuilt)
        notes.append(f"{moved} is permuted, and each draw builds {names} anew.")
    if n_absorbed := total - tails.draws:
        notes.append(f"Under {n_absorbed:,} assignments {name} is absorbed; they are left out.")
    stats = {
        **model.counts,
        "n_treated": n_treated,
        "coef": estimate,
        "se": se,
        "t": t,
        "t_cr0": t * math.sqrt(factor),
        "assignments": shuffles.count,
        "draws": tails.draws,
        "enumerated": not added,
        "n_absorbed": n_absorbed,
        "p_min": smallest,
        "p_t": by_t.by_alternative["two-sided"],
        "p_t_greater": by_t.by_alternative["greater"],
        "p_t_less": by_t.by_alternative["less"],
        "p_beta": of_coef.tails(t).by_alternative["two-sided"],
    }
    return ResamplingTest(
        titled("Permutation test", alternative),
        t * unit,
        None,
        tails.by_alternative[alternative],
        "t" if on_t else "coef",
        f"{name} = {null_value:g}",
        stats,
        (*notes, *cautions),
        coefficient=name,
        draws=curve.at(t) * unit,
        _design=_design(model, shuffles, reps, held, strata),
        _inversion=Inversion(curve, estimate, se, alternative),
    )


def _joint_refits(
    model: Clustered, layout: Layout, rebuilt: dict[int, Floats], n_draws: int
) -> Refits:
    """The outcome is y less the tested term, net of the regressors that do not move."""
    coef, (_, *companions) = model.estimate.coef, rebuilt
    target = model.target(np.eye(coef.size)[list(rebuilt)])
    fitted = model.root * (model.regression.x[:, companions] @ coef[companions])
    outcome = target.resid + target.restricted.residuals(fitted[:, None])[:, 0]
    return JointRefits(
        replace(layout, hat=target.restricted), list(rebuilt.values()), outcome, n_draws
    )


def _design(model: Clustered, shuffles: Shuffles, reps: int, held: Ints, strata: str | None) -> str:
    draws = f"{reps:,} random" if shuffles.count > reps else f"all {shuffles.count:,}"
    text = f"{draws} assignments by {model.name} ({model.clusters.n_levels:,})"
    if strata is not None:
        text += f" within {strata}"
    return f"{text}, holding {model.listing(held)}" if held.size else text


def _groups(model: Clustered, held: Ints, strata: str | None) -> list[Ints]:
    """Return the sets of clusters among which paths move."""
    clusters = model.clusters
    stratum = np.zeros(clusters.n_levels, int)
    if strata is not None:
        factor = model.regression.sample.factor(read_groups(strata, "strata"))
        if not clusters.is_nested_in(factor):
            raise PanelregError(
                f"strata={strata!r} varies within a {model.name} cluster, but each cluster must "
                "lie in one stratum. Use a column that groups whole clusters."
            )
        stratum = clusters.by_level(factor.codes)
    stratum[held] = -1
    return [np.flatnonzero(stratum == each) for each in np.unique(stratum[stratum >= 0])]


def _variables(column: Column) -> set[str]:
    return {name for part in column.parts for name in names_in(part.variable)}


def _cautions(model: Clustered, own: Column, rebuilt: list[int], n_filled: int) -> list[str]:
    columns = [each for j, each in enumerate(model.estimate.columns) if j not in rebuilt]
    cautions = []
    if n_filled:
        cautions.append(
            f"{n_filled:,} cluster-periods have no rows. There {own.name} is carried forward, or "
            "backward before a cluster's first period."
        )
    related = [each.name for each in columns if _variables(own) <= _variables(each)]
    if related:
        cautions.append(
            f"Only {own.name} is permuted: {listing(related)}, made from the same columns, keep "
            "their values. The test is then approximate; wild_bootstrap() needs no such choice."
        )
    return cautions
