"""From a fit and the user's choices to the result of every check."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np

from panelreg.errors import PanelregError, holding_warnings
from panelreg.formula.model import Identifier, identifier_name
from panelreg.inference.audit.clusters import check_clusters
from panelreg.inference.audit.findings import NOT_RUN, Alternative, Check
from panelreg.inference.audit.level import check_level
from panelreg.inference.audit.shocks import check_shocks
from panelreg.inference.audit.slopes import check_slopes
from panelreg.inference.audit.software import check_software
from panelreg.inference.audit.subject import Subject, regression_behind
from panelreg.inference.audit.timing import check_timing
from panelreg.inference.dependence.levels import (
    examine_levels,
    is_constant_in,
    is_set_by,
    raw_column,
    read_levels,
    setting_column,
)
from panelreg.inference.panel_columns import coefficient_named, known_panel, require_residuals
from panelreg.results.fit import Fit, record_of, workings_of
from panelreg.support.arguments import whole_number
from panelreg.support.distributions import critical_value
from panelreg.support.threads import large_work
from panelreg.variance.table import cluster_by

_FALSE_ALARMS = 0.1  # of the tests for dependence, since a miss costs more than an alarm


@dataclass(frozen=True)
class Findings:
    name: str
    formula: str
    alpha: float
    fitted: Alternative
    checks: dict[str, Check]
    notes: tuple[str, ...]

    @property
    def survives(self) -> bool:
        against = any(check.counts_against for check in self.checks.values())
        return bool(self.fitted.conclusion(self.alpha)) and not against


def run_checks(
    fit: Fit, coef: Any, levels: Any, unit: Any, time: Any, groups: Any, alpha: float, seed: Any
) -> Findings:
    workings, record = workings_of(fit, "audit()"), record_of(fit, "audit()")
    critical_value(alpha, np.inf)  # checks alpha
    seed, counts = whole_number(0 if seed is None else seed, "seed", 0), _group_counts(groups)
    name = coefficient_named(fit, coef)
    require_residuals(workings.estimate, "audit")
    unit, time = known_panel(fit, unit, time, "audit")
    panel = [each for each in (unit, time) if each]
    effects = [each.identifier for each in workings.estimate.written_model.effects]
    asked = effects if levels is None else read_levels(levels)
    if levels is None:
        asked += [*((column,) for each in effects for column in each), *panel]
    own = workings.clusters
    for identifier in (*asked, *panel):
        workings.estimate.design.sample.factor(identifier)  # refuses a column that is not there

    row, position = fit.tidy(alpha).loc[name], record.names.index(name)
    interval = (float(row.ci_low), float(row.ci_high))
    label = f"As fitted ({record.vcov_label})"
    fitted = Alternative(
        label, float(record.coef[position]), float(row.se), float(row.pvalue), interval
    )
    with holding_warnings(), large_work(workings.estimate.resid.size, workings.threads):
        regression, position, stand_in = regression_behind(fit, name, [*asked, *panel])
        subject = Subject(
            fit, name, fitted, regression, position, unit, time, alpha, seed, stand_in
        )
        subject, notes = _with_levels(subject, asked, own, searches=levels is None)
        questions: dict[str, Callable[[Subject], Check]] = {
            "level": check_level,
            "clusters": check_clusters,
            "slopes": check_slopes,
            "shocks": partial(check_shocks, group_counts=counts),
            "software": check_software,
            "timing": check_timing,
        }
        checks = {key: _attempt(question, subject) for key, question in questions.items()}
    if stand_in:
        notes.append(f"{record.method} has no clustered errors, so the checks use {stand_in}.")
    return Findings(name, record.formula, alpha, fitted, checks, tuple(notes))


def _attempt(question: Callable[[Subject], Check], subject: Subject) -> Check:
    try:
        with np.errstate(divide="ignore", invalid="ignore"):
            return question(subject)
    except (PanelregError, np.linalg.LinAlgError) as error:
        return Check(NOT_RUN, str(error))


def _group_counts(groups: Any) -> list[int] | None:
    if groups is None:
        return None
    several = groups if isinstance(groups, Iterable) and not isinstance(groups, str) else [groups]
    counts = sorted({whole_number(each, "groups", 1, 1000) for each in several})
    if counts[-1:] in ([], [1]):
        raise PanelregError(f"groups must allow at least two groups, not {groups!r}.")
    return counts


def _with_levels(
    subject: Subject, asked: Sequence[Identifier], own: Sequence[Identifier], searches: bool
) -> tuple[Subject, list[str]]:
    """Examine the levels by which this estimator can be clustered."""
    usable, notes = [], []
    for identifier in dict.fromkeys((*own, *asked)):
        try:
            if subject.sample.factor(identifier).n_levels > 1:
                subject.estimate.variance(cluster_by(identifier), subject.convention)
                usable.append(identifier)
        except PanelregError:
            notes.append(f"This estimator cannot be clustered by {identifier_name(identifier)}.")
    values = raw_column(subject.estimate, subject.position)
    time = None
    with suppress(PanelregError):
        time = subject.time if subject.time and subject.sample.factor(subject.time) else None
    time = time if subject.time else _apparent_time(subject, values, usable)
    finest = next(
        (each for each in (subject.unit, *own, *usable) if each in usable and each != time), None
    )
    if searches and finest:
        periods = subject.sample.factor(time) if time else None
        if found := setting_column(
            subject.estimate, subject.position, subject.sample.factor(finest), periods
        ):
            usable.append(found)
    own = [each for each in own if each in usable]
    arguments = (subject.estimate, subject.convention, subject.position, usable, own, time)
    return replace(
        subject, levels=examine_levels(*arguments, _FALSE_ALARMS), paths_time=time
    ), notes


def _apparent_time(
    subject: Subject, values: np.ndarray, levels: Sequence[Identifier]
) -> Identifier | None:
    """Where no time is given, take the level along which a law changes within another level."""
    factors = {each: subject.sample.factor(each) for each in levels if len(each) == 1}
    if any(is_constant_in(values, each) for each in factors.values()):
        return None
    pairs = [
        (
            not any(other is not b and other.is_nested_in(b) for other in factors.values()),
            a.n_levels - b.n_levels,
            time,
        )
        for (_, a), (time, b) in permutations(factors.items(), 2)
        if is_set_by(values, a, b) or a.separates_rows_with(b)
    ]
    return max(pairs)[-1] if pairs else None
