"""The numbers behind `compare_se`: each standard error, and what their ratios show."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from panelreg.data.panel import Panel
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError, holding_warnings, listing
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.formula.directives import Directive
from panelreg.formula.model import INTERCEPT, Identifier, identifier_name
from panelreg.formula.nodes import Name
from panelreg.inference.dependence.levels import (
    WHITE,
    comparable,
    examine_levels,
    largest_ratio,
    outermost,
    setting_column,
)
from panelreg.inference.dependence.panel_correlations import panel_correlations
from panelreg.inference.dependence.rival_errors import fama_macbeth_errors, kernel_errors, lag_clock
from panelreg.inference.panel_columns import (
    has_effects_of,
    known_panel,
    require_residuals,
    unit_and_time,
)
from panelreg.results.assemble import Workings
from panelreg.results.fit import Fit, record_of, workings_of
from panelreg.results.record import standard_errors
from panelreg.support.arrays import Floats, Ints, Mask
from panelreg.support.distributions import two_sided_p
from panelreg.support.threads import large_work
from panelreg.variance.cluster import cluster_doubt, require_two_clusters
from panelreg.variance.conventions import Convention
from panelreg.variance.table import cluster_by

RATIOS = (("unit", "white"), ("time", "white"), ("both", "unit"), ("both", "time"))
RESIDUAL = "(residual)"
_METHODS = ("iid", "white", "unit", "time", "both", "both_own_g", "nw", "dk", "fm")
_MOST_SEARCHED = 5  # regressors, for a column at which they are set
_FALSE_ALARMS = 0.01
_MOST_CORRELATION_LAGS = 12


@dataclass(frozen=True)
class Dimension:
    """The units, the periods or a further level, as clusters."""

    identifier: Identifier
    count: int
    threshold: float  # of the clustered standard error over White's
    flagged: tuple[str, ...]  # the slopes whose ratio is above it
    has_effects: bool  # the model already removes each one's mean
    doubt: str | None  # why tests with these clusters may fail
    demeaning: float  # the correlation of two of its rows that removing its mean gives by itself
    is_own: bool  # the fit clusters by it
    sets: tuple[str, ...] = ()  # the regressors that are set at this level

    @property
    def name(self) -> str:
        return identifier_name(self.identifier)

    @property
    def is_called_for(self) -> bool:
        return bool(self.is_own or self.sets or self.flagged)


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    coef: pd.DataFrame  # a row for each coefficient; "fit" and "fm"
    se: pd.DataFrame  # a row for each coefficient, a column for each method and further level
    # By lag, from 1 and from 0: the residual, then each regressor.
    within_unit: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=[RESIDUAL]))
    across_units: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=[RESIDUAL]))
    panel: tuple[Dimension, ...] = ()  # the unit and the time, if they are known
    further: Mapping[str, Dimension] = field(default_factory=dict)  # by column of `se`
    advised: tuple[Dimension, ...] = ()
    changes: tuple[str, ...] = ()  # the slopes whose significance at 5% the advice changes
    lags: Mapping[str, int] = field(default_factory=dict)  # of "nw" and "dk"
    convention: str = ""
    notes: tuple[str, ...] = ()

    @property
    def ratios(self) -> pd.DataFrame:
        pairs = (*RATIOS, *((key, "white") for key in self.further))
        return pd.DataFrame({f"{a}/{b}": self.se[a] / self.se[b] for a, b in pairs})


def compare_errors(
    fit: Fit, unit: Any, time: Any, levels: Sequence[Identifier], lags: int | None
) -> Comparison:
    workings, record = workings_of(fit, "compare_se()"), record_of(fit, "compare_se()")
    estimate = workings.estimate
    if not isinstance(estimate, LinearEstimate) or workings.directive.name == "between":
        raise PanelregError(
            f"compare_se() takes a least-squares fit on the rows of a panel, not "
            f"{estimate.method}. Fit the same model without the estimator; the comparison "
            "includes Fama–MacBeth."
        )
    require_residuals(estimate, "compare_se")
    sample, own = estimate.regression.sample, workings.clusters
    groups, further = _named_levels(fit, sample, unit, time, [*own, *levels])
    dummies = {key: _dummies(estimate, each) for key, each in (groups | further).items()}
    shown = ~np.any(list(dummies.values()), axis=0)
    if not shown.any():
        raise PanelregError("compare_se() needs a coefficient besides the effects. Add one.")
    slopes = shown & (np.array(estimate.names) != INTERCEPT)
    judged = np.flatnonzero(slopes if slopes.any() else shown)
    for key, identifier in ({} if levels else _setting_columns(estimate, groups, judged)).items():
        further[key], dummies[key] = identifier, np.zeros_like(shown)
    for identifier in (groups | further).values():
        require_two_clusters(identifier_name(identifier), sample.factor(identifier).n_levels)

    convention, notes = comparable(workings.convention, estimate), []
    if convention != replace(workings.convention, robust_clusters_unit=False, nesting="values"):
        notes.append(
            f"So that the errors are comparable, they depart from {workings.convention.name}: each "
            "has its small-sample factor, and effects count in K unless they are nested in the "
            "clusters."
        )
    if written := [
        identifier_name((groups | further)[key]) for key in dummies if dummies[key].any()
    ]:
        notes.append(f"Dummies of {listing(written)} count as effects.")
    names = pd.Index(record.reported(estimate.names))
    with large_work(estimate.resid.size, workings.threads):
        errors = _sandwich_errors(estimate, convention, groups, further, dummies)
        over_time: dict[str, Any] = {"fm": math.nan}
        if groups:
            over_time = _over_time(
                workings,
                convention,
                groups,
                lags,
                ~dummies["time"],
                names[slopes],
                slopes,
                errors,
                notes,
            )
        se = pd.DataFrame(errors, index=names).reindex(columns=[*_METHODS, *further])
        dimensions = {
            key: _dimension(estimate, each, (se[key] / se["white"]).iloc[judged], each in own)
            for key, each in (groups | further).items()
        }
        if further:
            dimensions = _weighed_together(estimate, convention, dimensions, names, judged)
        advised = outermost(dimensions.values(), sample)
        changes = _changes(fit, estimate, convention, advised, judged)
    return Comparison(
        coef=pd.DataFrame({"fit": estimate.coef, "fm": over_time.pop("fm")}, index=names)[shown],
        se=se[shown],
        panel=tuple(dimensions[key] for key in groups),
        further={key: dimensions[key] for key in further},
        advised=tuple(advised),
        changes=tuple(names[changes]),
        convention=workings.convention.name,
        notes=tuple(dict.fromkeys(notes)),
        **over_time,
    )


def _named_levels(
    fit: Fit, sample: Sample, unit: Any, time: Any, others: Sequence[Identifier]
) -> tuple[dict[str, Identifier], dict[str, Identifier]]:
    """Return the "unit" and the "time", or neither; and the further levels by their columns."""
    units, period = known_panel(fit, unit, time, "compare_se")
    others = list(dict.fromkeys([*filter(None, (units, period)), *others]))
    if not (units and period):
        by_size = sorted(others, key=lambda each: -sample.factor(each).n_levels)
        for first, second in itertools.combinations(by_size, 2):  # two levels may form a panel
            is_free = units in (None, first) and period in (None, second) and len(second) == 1
            rows, columns = sample.factor(first), sample.factor(second)
            if is_free and rows.n_levels < sample.n_rows and rows.separates_rows_with(columns):
                units, period = first, second
    if not others:
        unit_and_time(fit, unit, time, "compare_se")  # says what is missing
    groups = {"unit": units, "time": period} if units and period else {}
    return groups, {_key(each): each for each in others if each not in groups.values()}


def _key(identifier: Identifier) -> str:
    name = identifier_name(identifier)
    return f"by {name}" if name in _METHODS else name


def _setting_columns(
    estimate: LinearEstimate, groups: Mapping[str, Identifier], judged: Ints
) -> dict[str, Identifier]:
    if not groups:
        return {}
    sample = estimate.regression.sample
    units, time = map(sample.factor, groups.values())
    found = (setting_column(estimate, j, units, time) for j in judged[:_MOST_SEARCHED])
    return {_key(each): each for each in found if each}


def _over_time(
    workings: Workings,
    convention: Convention,
    groups: Mapping[str, Identifier],
    lags: int | None,
    kept: Mask,
    names: pd.Index,
    slopes: Mask,
    errors: dict[str, Floats],
    notes: list[str],
) -> dict[str, Any]:
    """Add the errors that need a panel; return the "fm" estimates and `Comparison` fields."""
    estimate = workings.estimate
    assert isinstance(estimate, LinearEstimate)
    regression, panel = estimate.regression, Panel(groups["unit"], groups["time"][0])
    index, gaps = lag_clock(regression.sample, panel, convention, notes)
    span = int(np.ptp(index.clock)) if gaps else 0
    kernels = {"nw": span if lags is None else lags, "dk": lags}
    used = kernel_errors(estimate, convention, groups, gaps, kernels, errors, notes)
    is_ols = not (workings.directive.name or estimate.design.endogenous)
    fm, errors["fm"] = fama_macbeth_errors(estimate, index, kept, is_ols, notes)
    within, across = panel_correlations(
        [regression.resid, *(regression.x[:, j] for j in np.flatnonzero(slopes))],
        regression.weights,
        regression.sample.factor(groups["unit"]),
        index,
        min(span, _MOST_CORRELATION_LAGS),
    )
    columns = [RESIDUAL, *names]
    return {
        "fm": fm,
        "lags": used,
        "within_unit": pd.DataFrame(within, columns=columns).rename_axis("lag").iloc[1:],
        "across_units": pd.DataFrame(across, columns=columns).rename_axis("lag"),
    }


def _dummies(estimate: LinearEstimate, identifier: Identifier) -> Mask:
    """Mark the coefficients that are one level of this column, and so effects written out."""
    variables = [Name(identifier[0])] * (len(identifier) == 1)
    parts = [column.parts for column in estimate.columns]
    marks = [
        len(each) == 1 and each[0].is_dummy and each[0].variable in variables for each in parts
    ]
    # A few chosen levels, such as a crisis year, are regressors like any other.
    is_whole_set = sum(marks) * 2 >= estimate.regression.sample.factor(identifier).n_levels
    return np.array(marks, bool) & is_whole_set


def _sandwich_errors(
    estimate: LinearEstimate,
    convention: Convention,
    groups: Mapping[str, Identifier],
    further: Mapping[str, Identifier],
    dummies: Mapping[str, Mask],
) -> dict[str, Floats]:
    def errors(directive: Directive, rules: Convention = convention, free: int = 0) -> Floats:
        """`free` dummies are nested in the clusters, and leave K as absorbed effects would."""
        variance = estimate.variance(directive, rules)
        df = variance.scaling["N"] - variance.scaling["K"]
        return standard_errors(variance.cov.diagonal()[: estimate.coef.size] * df / (df + free))

    counts = {key: int(marks.sum()) for key, marks in dummies.items()}
    found = {
        "iid": errors(Directive("iid", "iid")),
        "white": errors(WHITE),
        **{
            key: errors(cluster_by(each), free=counts[key])
            for key, each in {**groups, **further}.items()
        },
    }
    if not groups:
        return found
    both, n_free = cluster_by(*groups.values()), counts["unit"] + counts["time"]
    found["both"] = errors(both, free=n_free)
    with holding_warnings():  # "both" has told of any repair
        found["both_own_g"] = errors(both, replace(convention, G_df="conventional"), n_free)
    return found


def _dimension(
    estimate: LinearEstimate, identifier: Identifier, ratios: pd.Series, is_own: bool
) -> Dimension:
    regression = estimate.regression
    groups = regression.sample.factor(identifier)
    count, threshold = groups.n_levels, largest_ratio(groups.n_levels, _FALSE_ALARMS)
    return Dimension(
        identifier=identifier,
        count=count,
        threshold=threshold,
        flagged=tuple(ratios.index[ratios > threshold]),
        has_effects=has_effects_of(groups, regression.resid, regression.weights),
        doubt=cluster_doubt(regression, identifier, count),
        # Over all pairs; it is −1/(T − 1) where each level has T rows.
        demeaning=-groups.codes.size / max(float(groups.counts @ (groups.counts - 1.0)), 1),
        is_own=is_own,
    )


def _weighed_together(
    estimate: LinearEstimate,
    convention: Convention,
    dimensions: Mapping[str, Dimension],
    names: pd.Index,
    judged: Ints,
) -> dict[str, Dimension]:
    """Flag a level only for what it adds to the others: a state's shocks show by year too."""
    identifiers = [each.identifier for each in dimensions.values()]
    own = [each.identifier for each in dimensions.values() if each.is_own]
    time = dimensions["time"].identifier if "time" in dimensions else None
    found = [
        (names[j], level)
        for j in judged
        for level in examine_levels(estimate, convention, j, identifiers, own, time, _FALSE_ALARMS)
    ]

    def slopes(dimension: Dimension, reason: str) -> tuple[str, ...]:
        return tuple(
            name
            for name, level in found
            if level.identifier == dimension.identifier and getattr(level, reason)
        )

    return {
        key: replace(
            each, flagged=slopes(each, "shows_dependence"), sets=slopes(each, "is_assigned")
        )
        for key, each in dimensions.items()
    }


def _changes(
    fit: Fit,
    estimate: LinearEstimate,
    convention: Convention,
    advised: Sequence[Dimension],
    judged: Ints,
) -> Ints:
    """Return the slopes that are significant at 5% as fitted, or as advised, but not both."""
    directive = cluster_by(*(each.identifier for each in advised)) if advised else WHITE
    with holding_warnings():
        variance = estimate.variance(directive, convention)
    t = estimate.coef[judged] / standard_errors(variance.cov.diagonal()[judged])
    own = fit.pvalue()[record_of(fit, "").reported(np.array(estimate.names)[judged])].to_numpy()
    return judged[(two_sided_p(t, variance.df) <= 0.05) != (own <= 0.05)]
