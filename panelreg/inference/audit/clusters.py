"""Spamann's question: are the clusters few, unequal or rarely treated?"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from panelreg.data.factor import Factor, level_text
from panelreg.errors import PanelregError
from panelreg.formula.nodes import quoted
from panelreg.inference.audit.findings import INCONCLUSIVE, Alternative, Check, judge
from panelreg.inference.audit.subject import Subject
from panelreg.inference.dependence.levels import WHITE, Level, raw_column
from panelreg.inference.few_clusters.corrections import effective_count, unscaled_se
from panelreg.inference.few_clusters.diagnostics import FEW_EFFECTIVE
from panelreg.inference.few_clusters.draws import count_tails
from panelreg.inference.few_clusters.model import FEW_FOR_RADEMACHER, clustered_fit
from panelreg.inference.few_clusters.permutation import permutation_test
from panelreg.inference.few_clusters.result import ResamplingTest
from panelreg.inference.few_clusters.wild import wild_bootstrap
from panelreg.variance.cluster import FEW_CLUSTERS, dominates, rare_side, treated_clusters
from panelreg.variance.hat.blocks import Blocks
from panelreg.variance.table import cluster_by

_DRAWS = 999
_LONE_CLUSTER_NOISE = math.sqrt(2)  # its shocks may have twice the variance of the others'


def check_clusters(subject: Subject) -> Check:
    if not subject.clusters:
        return judge(subject.fitted, subject.alpha, "The data call for no clusters.", [])
    sentences, alternatives = [], []
    for level in subject.clusters:
        evidence, remedies = _examine(subject, level)
        if remedies is None:
            finding = f"{evidence} No test at this level can reject with so few."
            return Check(INCONCLUSIVE, finding, lacks_remedy=True)
        sentences.append(evidence)
        alternatives += remedies
    if not alternatives:
        return replace(
            judge(subject.fitted, subject.alpha, " ".join(sentences), []),
            deciding=subject.called_for,
        )
    return judge(subject.fitted, subject.alpha, " ".join(sentences), alternatives)


def _examine(subject: Subject, level: Level) -> tuple[str, list[Alternative] | None]:
    """Describe one level's clusters, and return the remedies that they call for."""
    groups, count = subject.sample.factor(level.identifier), level.count
    values = raw_column(subject.estimate, subject.position)
    z = np.sqrt(subject.weights) * subject.net
    sway = np.bincount(groups.codes, z * z) / (z @ z)
    rows = np.bincount(groups.codes, subject.weights) / subject.weights.sum()
    common = np.square(np.bincount(groups.codes, subject.weights * subject.net))
    effective = effective_count(sway)
    if common.sum() > 2 * (z @ z):  # the regressor has a part that a cluster shares
        effective = min(effective, effective_count(common))
    worth = f"{effective:,.{int(effective < 10)}f}"
    evidence = f"The {count:,} {level.name} clusters weigh like {worth} equal ones."
    held = np.flatnonzero([dominates(share, count) for share in rows])
    if held.size:
        largest = level_text(groups.labels[rows.argmax()])
        evidence += f" Cluster {largest} holds {rows.max():.0%} of the rows."
    if rare := rare_side(values, groups):
        side = "untreated" if 2 * treated_clusters(values, groups).sum() > count else "treated"
        lone = f" Only one is {side}, and the test allows it twice the others' variance."
        evidence += lone if rare == 1 else f" Only {rare} of them are {side}."
    is_uneven = bool(held.size) or dominates(sway.max(), count)
    if not (rare or is_uneven or count < FEW_CLUSTERS or effective < FEW_EFFECTIVE):
        return evidence + " That calls for no remedy.", []
    if rare or (held.size and level.is_assigned):
        with suppress(PanelregError):
            found = _permutation(subject, level, groups, held, rare)
            return evidence, found
        if rare == 1:
            return evidence, None
    try:
        return evidence, _bootstrap_and_jackknife(subject, level)
    except PanelregError:  # another estimator, or effects too many for each cluster's leverage
        if rare == 1:
            return evidence, None
        plain = subject.under(cluster_by(level.identifier))
        label = f"By {level.name}, with t on the effective clusters"
        se = plain.se * math.sqrt(effective / max(effective - 1, 0.1) * (count - 1) / count)
        return evidence, [
            Alternative.from_t(label, subject.coef, se, max(effective - 1, 0.1), subject.alpha)
        ]


def _resampled(subject: Subject, label: str, test: ResamplingTest) -> Alternative:
    return Alternative(label, subject.coef, math.nan, test.pvalue, test.confint(subject.alpha))


def _permutation(
    subject: Subject, level: Level, groups: Factor, held: np.ndarray, rare: int
) -> list[Alternative] | None:
    fit, name = subject.clustered_fit(level.identifier), subject.estimate.names[subject.position]
    time = subject.paths_time and quoted(subject.paths_time[0])
    test = permutation_test(
        fit, name, time or None, None, _DRAWS, list(groups.labels[held]), seed=subject.seed
    )
    if test.stats["p_min"] > subject.alpha:
        return None if rare == 1 else _bootstrap_and_jackknife(subject, level)
    label = f"Permutation test by {level.name}" + ", holding the largest" * bool(held.size)
    found = _resampled(subject, label, test)
    if rare == 1:  # nothing shows how noisy a lone cluster is
        tails = count_tails(test.draws, test.statistic / _LONE_CLUSTER_NOISE, with_ties=True)
        pvalue = max(tails.by_alternative["two-sided"], test.pvalue)
        low, high = (
            subject.coef + (end - subject.coef) * _LONE_CLUSTER_NOISE for end in found.interval
        )
        label = f"Permutation test by {level.name}, for a lone cluster"
        found = replace(found, label=label, pvalue=pvalue, interval=(low, high))
    # Permuting takes clusters to be alike, so a small one must also clear its own sampling error.
    within = [
        cluster_by(each.identifier)
        for each in subject.levels
        if each.count > level.count and subject.sample.factor(each.identifier).is_nested_in(groups)
    ]
    finer = max(map(subject.under, within or [WHITE]), key=lambda each: each.se)
    return [found, *[finer] * (bool(rare) and finer.pvalue > found.pvalue)]


def _bootstrap_and_jackknife(subject: Subject, level: Level) -> list[Alternative]:
    """The bootstrap is the more exact; the jackknife guards it where one cluster has much sway."""
    fit, name = subject.clustered_fit(level.identifier), subject.estimate.names[subject.position]
    kind = "webb" if level.count <= FEW_FOR_RADEMACHER else "rademacher"
    test = wild_bootstrap(fit, name, _DRAWS, subject.seed, draw_weights=kind)
    model = clustered_fit(fit, "The jackknife")
    target = model.target(np.eye(model.estimate.coef.size)[[subject.position]])
    adjusted = Blocks(target.hat, model.clusters).inverse_power(target.z, 1.0)[0]
    se = unscaled_se(adjusted, target, model.clusters) * math.sqrt(1 - 1 / level.count)
    return [
        _resampled(subject, f"Wild bootstrap by {level.name}", test),
        Alternative.from_t(
            f"Jackknife by {level.name}", subject.coef, se, level.count - 1, subject.alpha
        ),
    ]
