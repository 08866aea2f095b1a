"""Petersen's question: at which level do the regressor and the errors move together?"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from panelreg.data.panel import Panel
from panelreg.errors import PanelregError, listing
from panelreg.formula.directives import Directive
from panelreg.formula.model import identifier_name
from panelreg.inference.audit.findings import Alternative, Check, judge
from panelreg.inference.audit.subject import Subject
from panelreg.inference.dependence.levels import WHITE, Level
from panelreg.variance.lags import ranked_index
from panelreg.variance.table import cluster_by

_LONG_SERIES = 20  # periods, from which their autocorrelation can be told
_AUTOCORRELATED = 1.28  # standard errors: one false alarm in ten


def check_level(subject: Subject) -> Check:
    called = subject.clusters
    alternatives = [replace(subject.under(WHITE), counts=not called)]
    for level in sorted(subject.levels, key=lambda each: -each.count):
        alternative = subject.under(cluster_by(level.identifier))
        alternatives.append(replace(alternative, counts=level in called))
    if len(called) > 1:
        alternatives.append(subject.called_for)
    lasting = _over_periods(subject)
    evidence = _evidence(subject.name, subject.levels, called)
    if lasting:
        evidence += " The scores are correlated from one period to the next."
    return judge(subject.fitted, subject.alpha, evidence, [*alternatives, *lasting])


def _over_periods(subject: Subject) -> list[Alternative]:
    """Where periods are the clusters, or the rows, allow for shocks that outlast one."""
    time, sample = subject.paths_time if subject.time else None, subject.sample
    if time is None or (count := sample.factor(time).n_levels) < _LONG_SERIES:
        return []
    if count < sample.n_rows and time not in [each.identifier for each in subject.clusters]:
        return []
    with suppress(PanelregError):
        scores = np.bincount(ranked_index(sample, Panel(None, time[0])).periods, subject.influence)
        rho = scores[1:] @ scores[:-1] / (scores @ scores)
        if rho > _AUTOCORRELATED / math.sqrt(count):
            # Lazarus, Lewis, Stock and Watson's long window, with the fewer df that it has.
            lags = math.ceil(1.3 * math.sqrt(count))
            directive = Directive("dk", "dk()", {"time": time}, {"lags": lags, "gaps": "close"})
            found = subject.under(directive)
            df = 1.5 * count / (lags + 1)
            se = found.se / math.sqrt(1 - lags / count + (lags / count) ** 2 / 3)
            return [Alternative.from_t(found.label, found.estimate, se, df, subject.alpha)]
    return []


def _evidence(name: str, levels: Sequence[Level], called: Sequence[Level]) -> str:
    if not levels:
        return "No level was named, so only heteroskedasticity was checked. Pass levels=."
    sentences = []
    for level in called:
        if level.is_assigned:
            sentences.append(f"{name} is set by {level.name}.")
        elif level.shows_dependence:
            sentences.append(
                f"{name} and the errors move together within {level.name}, where clustering "
                f"multiplies the error by {level.ratio:.2f}."
            )
        else:
            sentences.append(f"The fit clusters by {level.name}.")
    if quiet := [identifier_name(each.identifier) for each in levels if not each.is_called_for]:
        sentences.append(f"No {'further ' * bool(called)}dependence shows within {listing(quiet)}.")
    return " ".join(sentences)
