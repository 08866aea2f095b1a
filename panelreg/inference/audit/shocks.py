"""Sojli, Tham and Wang's question: does it hold when groups of units have their own paths?"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from panelreg.data.factor import Factor
from panelreg.errors import PanelregError
from panelreg.estimators.averages.mean_group import MeanGroup
from panelreg.estimators.grouped.estimate import GroupedEstimate
from panelreg.formula.model import Identifier
from panelreg.inference.audit.findings import Check, judge
from panelreg.inference.audit.shock_remedies import Shocks, regrouped, resampled_by
from panelreg.inference.audit.subject import Subject, with_period_effects
from panelreg.inference.dependence.levels import coarser_columns, is_constant_in, raw_column
from panelreg.inference.slopes.unit_slopes import lagged_outcomes
from panelreg.results.fit import estimate_of

_FALSE_ALARMS, _PLAINLY = 0.1, 0.02  # of the test for shared paths
_UNITS_A_GROUP, _MOST_GROUPS = 8, 10
_MOST_KNOWN = 4  # columns found in the data


def check_shocks(subject: Subject, group_counts: Sequence[int] | None) -> Check:
    estimate, own = subject.estimate, None
    if isinstance(estimate_of(subject.fit, "audit()"), MeanGroup):
        raise PanelregError("It does not cover mean group. cce(...) allows for such shocks.")
    if isinstance(estimate, GroupedEstimate) and estimate.n_groups > 1:
        subject = replace(subject, unit=estimate.request.unit, time=estimate.request.time)
        own = regrouped(subject, estimate), estimate.groups.to_numpy()
        pooled = with_period_effects(
            subject.workings, estimate.written_model, estimate.request.time
        )
        position = pooled.estimate.names.index(estimate.names[subject.position])
        subject = replace(subject, workings=pooled, position=position)
    shocks, counts = _prepared(subject, group_counts)
    pvalue = shocks.sharing(shocks.net_paths)
    is_shared = pvalue <= _FALSE_ALARMS
    if own:
        (grouped, group), has_moved = own, False
    else:
        group, count = shocks.search(counts)
        grouped, has_moved = shocks.grouped(group, count)

    levels = _known_groups(subject, shocks.units, is_shared)
    known = [each for level in levels for each in shocks.known(level)]
    by_unit = (shocks.units.by_level(subject.sample.factor(each).codes) for each in levels)
    if pvalue <= _PLAINLY and all(
        shocks.sharing(shocks.within(each)) <= _PLAINLY for each in by_unit
    ):
        grouped = shocks.allowing_for_the_rest(grouped, group)
    remedies = [(grouped, has_moved or bool(own)), *shocks.mixed(grouped.estimate)]
    alternatives = [
        *(
            replace(each, counts=is_shared or moves or bool(each.se <= subject.called_for.se))
            for each, moves in remedies
        ),
        *(replace(each, counts=moves) for each, moves in known),
    ]
    sentences = [
        *["The fit has grouped effects, so its test must allow for finding them."] * bool(own),
        f"Units with like paths of {subject.name} "
        f"{'seem to have' if is_shared else 'do not clearly have'} like errors (p = {pvalue:.3f}).",
    ]
    if has_moved or any(moves for _, moves in (*remedies[1:], *known)):
        sentences.append("Paths of their own move the estimate by more than chance.")
    if any(each.counts for each in alternatives):
        sentences.append("The p-values allow for the bias that a remedy may leave.")
    return judge(subject.fitted, subject.alpha, " ".join(sentences), alternatives)


def _prepared(subject: Subject, group_counts: Sequence[int] | None) -> tuple[Shocks, Sequence[int]]:
    units, time = subject.panel_factors("unit", "time")
    if is_constant_in(raw_column(subject.estimate, subject.position), time):
        raise PanelregError(f"{subject.name} is common to all units, so any path would absorb it.")
    if subject.position in lagged_outcomes(subject.estimate.design, subject.estimate.columns):
        raise PanelregError("A lagged outcome shares the errors' paths by construction.")
    counts = group_counts or [min(max(units.n_levels // _UNITS_A_GROUP, 2), _MOST_GROUPS)]
    if 2 * max(counts) > units.n_levels or time.n_levels < 2:
        raise PanelregError(
            f"{units.n_levels:,} units in {time.n_levels:,} periods are too few for "
            f"{max(counts)} groups."
        )
    clusters = subject.sample.factor(resampled_by(subject))
    return Shocks(subject, units, time, clusters, np.random.default_rng(subject.seed)), counts


def _known_groups(subject: Subject, units: Factor, searches: bool) -> list[Identifier]:
    """Return the levels that group whole units; if it `searches`, such columns too."""
    sample = subject.sample
    named = [
        each.identifier
        for each in subject.levels
        if each.count < units.n_levels and units.is_nested_in(sample.factor(each.identifier))
    ]
    found = [name for name, _ in coarser_columns(sample, units)] if searches else []
    return list(dict.fromkeys([*named, *found[:_MOST_KNOWN]]))
