"""From an estimate and a choice of variance to the record that a fit reports."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from panelreg.estimators.estimate import Estimate, Estimator
from panelreg.formula.directives import Directive
from panelreg.formula.literals import LAG_OPERATORS
from panelreg.formula.model import INTERCEPT, Identifier, identifier_name
from panelreg.formula.nodes import Call, names_in, walk
from panelreg.results.cautions import few_treated_notes
from panelreg.results.record import FrozenMapping, Record
from panelreg.results.wald import why_singular
from panelreg.support.distributions import f_p, wald_statistic
from panelreg.variance.conventions import Convention
from panelreg.variance.variance import Variance

_ALWAYS_PRESENT = ("r2", "r2_adj", "r2_within", "r2_adj_within", "rmse", "rss")


class Style(Protocol):
    """Another program's way of showing a fit. It must pickle."""

    def restyle(self, record: Record, estimate: Estimate, variance: Variance) -> Record: ...
    def summary(self, record: Record) -> str: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Workings:
    """What a fit keeps besides its record, to answer questions that need the data."""

    estimate: Estimate
    estimator: Estimator
    directive: Directive  # the estimator's
    vcov: Directive
    convention: Convention
    variance: Variance
    threads: int | None = None
    singletons_by_convention: bool = True  # and not by the user's or the estimator's choice
    origin: Any = None  # how it was asked for, so that it can be fitted again
    style: Style | None = None
    notes: tuple[str, ...] = ()

    @property
    def clusters(self) -> list[Identifier]:
        """The clusters of the variance, whichever kind it is."""
        effects = (each.identifier for each in self.estimate.design.model.effects)
        named = dict.fromkeys((*self.vcov.identifiers, *effects, *self.directive.identifiers))
        return [each for each in named if identifier_name(each) in self.variance.clusters]


def assemble(workings: Workings) -> Record:
    estimate, variance = workings.estimate, workings.variance
    design = estimate.design
    sample, weighting = design.sample, design.sample.weighting
    stats, notes = _statistics(estimate, variance, workings.convention)
    notes = (*workings.notes, *notes, *few_treated_notes(estimate, workings.clusters))
    lags = sample.evaluator.describe_lags()
    variables = (*design.model.term_variables(), *design.model.numeric_variables())
    calls = {part.function for each in variables for part in walk(each) if isinstance(part, Call)}
    has_lags = workings.directive.name == "fd" or not calls.isdisjoint(LAG_OPERATORS)
    used = {name for each in variables for name in names_in(each)}
    used.update(name for effect in design.model.effects for name in effect.identifier)
    record = Record(
        formula=" | ".join(filter(None, [estimate.written_model.text, workings.directive.text])),
        method=estimate.method,
        outcome=design.outcome.name,
        names=estimate.names,
        coef=estimate.coef,
        cov=(variance.cov + variance.cov.T) / 2,
        constant=estimate.constant(),
        df=variance.df,
        df_by_coef=variance.df_by_coef,
        rank=variance.rank,
        stats=FrozenMapping(stats),
        vcov_label=variance.label,
        convention=workings.convention.name,
        clusters=dict(variance.clusters),
        effects=estimate.effect_levels(),
        weights=f"{weighting.name} ({weighting.kind})" if weighting else "",
        sample=sample.description,
        dropped_rows=dict(sample.dropped),
        dropped_columns=dict(estimate.dropped_columns),
        notes=tuple(dict.fromkeys((*lags * has_lags, *estimate.notes, *notes, *variance.notes))),
        explanation=(*variance.explanation, *lags),
        parts={
            column.name: tuple(part.name for part in column.parts)
            for column in design.columns
            if len(column.parts) > 1
        },
        level_terms=design.level_terms,
        labels=sample.data.labels_of(used | set(variance.clusters)),
    )
    return workings.style.restyle(record, estimate, variance) if workings.style else record


def _statistics(
    estimate: Estimate, variance: Variance, convention: Convention
) -> tuple[dict[str, Any], tuple[str, ...]]:
    sample = estimate.design.sample
    slopes = np.flatnonzero(
        [name != INTERCEPT and not estimate.is_summary for name in estimate.names]
    )
    wald = wald_statistic(
        estimate.coef[slopes], variance.cov[np.ix_(slopes, slopes)], variance.rank
    )
    f = wald / max(slopes.size, 1)
    stats = {
        "nobs": sample.nobs,
        **dict.fromkeys(_ALWAYS_PRESENT, math.nan),
        "f": f,
        "f_p": f_p(f, slopes.size, variance.df),
        **({"chi2": wald} if math.isinf(variance.df) else {}),
        "df_model": slopes.size,
        "df_t": variance.df,
        "n_clusters": min(variance.clusters.values(), default=math.nan),
        **{f"n_clusters_{name}": count for name, count in variance.clusters.items()},
        "n_singletons": sample.dropped.get("singleton", 0),
        **variance.stats,
        **estimate.statistics(variance, convention),
    }
    notes: tuple[str, ...] = ()
    if slopes.size and math.isnan(wald):
        notes = (f"The joint F is missing: {why_singular(slopes.size, variance.clusters)}.",)
    if stats["r2"] == 1 and not stats["r2_within"] < 1:
        notes += ("The model fits every row exactly, so its standard errors are rounding error.",)
    plain = {
        key: each.item() if isinstance(each, np.generic) else each for key, each in stats.items()
    }
    return plain, notes
