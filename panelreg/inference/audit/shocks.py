"""Sojli, Tham and Wang's question: does it hold when groups of units have their own paths?"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from panelreg.data.factor import Factor
from panelreg.errors import PanelregError
from panelreg.estimators.averages.mean_group import MeanGroup
from panelreg.estimators.grouped.estimate import GroupedEstimate
from panelreg.formula.model import Identifier
from panelreg.inference.audit.findings import INCONCLUSIVE, NO_CONCERN, Check, judge
from panelreg.inference.audit.shock_remedies import Shocks, regrouped, resampled_by
from panelreg.inference.audit.subject import Subject, with_period_effects
from panelreg.inference.dependence.levels import coarser_columns, is_constant_in, raw_column
from panelreg.results.fit import estimate_of

_FALSE_ALARMS = 0.1  # of the test for shared paths
_UNITS_A_GROUP, _MOST_GROUPS = 8, 10
_MOST_KNOWN = 4  # columns found in the data


def check_shocks(subject: Subject, group_counts: Sequence[int] | None) -> Check:
    estimate, own = subject.estimate, []
    if isinstance(estimate_of(subject.fit, "audit()"), MeanGroup):
        raise PanelregError("It does not cover mean group. cce(...) allows for such shocks.")
    if isinstance(estimate, GroupedEstimate) and estimate.n_groups > 1:
        subject = replace(subject, unit=estimate.request.unit, time=estimate.request.time)
        own = [regrouped(subject, estimate)]
        pooled = with_period_effects(
            subject.workings, estimate.written_model, estimate.request.time
        )
        position = pooled.estimate.names.index(estimate.names[subject.position])
        subject = replace(subject, workings=pooled, position=position)
    units, time = subject.panel_factors("unit", "time")
    if is_constant_in(raw_column(subject.estimate, subject.position), time):
        raise PanelregError(f"{subject.name} is common to all units, so any path would absorb it.")
    counts = group_counts or [min(max(units.n_levels // _UNITS_A_GROUP, 2), _MOST_GROUPS)]
    if 2 * max(counts) > units.n_levels or time.n_levels < 2:
        raise PanelregError(
            f"{units.n_levels:,} units in {time.n_levels:,} periods are too few for "
            f"{max(counts)} groups."
        )
    clusters = subject.sample.factor(resampled_by(subject))
    shocks = Shocks(subject, units, time, clusters, np.random.default_rng(subject.seed))
    pvalue = shocks.sharing(shocks.net_paths)
    is_shared = pvalue <= _FALSE_ALARMS
    remedies = shocks.mixed() if own else [shocks.grouped(counts), *shocks.mixed()]
    alternatives = own + [
        replace(each, counts=is_shared or moves or bool(each.se <= subject.called_for.se))
        for each, moves in remedies
    ]
    known = [
        each for level in _known_groups(subject, units, is_shared) for each in shocks.known(level)
    ]
    alternatives += [replace(each, counts=moves) for each, moves in known]
    sentences = [
        *["The fit has grouped effects, so its test must allow for finding them."] * len(own),
        f"Units with like paths of {subject.name} "
        f"{'seem to have' if is_shared else 'do not clearly have'} like errors (p = {pvalue:.3f}).",
    ]
    if any(moves for _, moves in (*remedies, *known)):
        sentences.append("Paths of their own move the estimate by more than chance.")
    if any(each.counts for each in alternatives):
        sentences.append("The p-values allow for some bias that a remedy may leave.")
    check = judge(subject.fitted, subject.alpha, " ".join(sentences), alternatives)
    is_explained = any(moves for _, moves in known)
    if check.state == NO_CONCERN and is_shared and shocks.some_remain and not is_explained:
        remark = (
            " But shared shocks still show net of the main paths, and may bias the estimate. If "
            "you know the groups, absorb them by period."
        )
        return replace(check, state=INCONCLUSIVE, finding=check.finding + remark)
    return check


def _known_groups(subject: Subject, units: Factor, searches: bool) -> list[Identifier]:
    """Return the levels that group whole units; where shocks show, also such columns of the data."""
    sample = subject.sample
    named = [
        each.identifier
        for each in subject.levels
        if each.count < units.n_levels and units.is_nested_in(sample.factor(each.identifier))
    ]
    found = [name for name, _ in coarser_columns(sample, units)] if searches else []
    return list(dict.fromkeys([*named, *found[:_MOST_KNOWN]]))
