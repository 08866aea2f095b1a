"""The numbers behind `compare_se`: each standard error, and what their ratios show."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from panelreg.api.feols import feols
from panelreg.data.factor import cross
from panelreg.data.panel import Panel, PanelIndex
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError, holding_warnings
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.formula.directives import Directive
from panelreg.formula.model import INTERCEPT, Identifier, identifier_name
from panelreg.formula.nodes import Name, quoted
from panelreg.inference.dependence.panel_correlations import panel_correlations
from panelreg.inference.panel_columns import has_effects_of, require_residuals, unit_and_time
from panelreg.results.fit import Fit, record_of, workings_of
from panelreg.results.record import standard_errors
from panelreg.support.arrays import Floats, Mask
from panelreg.support.threads import large_work
from panelreg.variance.cluster import cluster_doubt, require_two_clusters
from panelreg.variance.conventions import Convention
from panelreg.variance.lags import ranked_index
from panelreg.variance.table import cluster_by

RATIOS = (("unit", "white"), ("time", "white"), ("both", "unit"), ("both", "time"))
RESIDUAL = "(residual)"
_FALSE_ALARMS = 0.01
_MOST_CORRELATION_LAGS = 12


@dataclass(frozen=True)
class Dimension:
    """The units or the periods, as clusters."""

    name: str
    count: int
    threshold: float  # of the clustered standard error over White's
    flagged: tuple[str, ...]  # the slopes whose ratio is above it
    has_effects: bool  # the model already removes each one's mean
    doubt: str | None  # why tests with these clusters may fail


@dataclass(frozen=True, eq=False)
class Comparison:
    coef: pd.DataFrame  # a row for each coefficient; "fit" and "fm"
    se: pd.DataFrame  # a row for each coefficient, a column for each method
    within_unit: pd.DataFrame  # a row for each lag from 1; the residual, then each regressor
    across_units: pd.DataFrame  # the same, from lag 0
    unit: Dimension
    time: Dimension
    lags: Mapping[str, int]  # of "nw" and "dk"
    convention: str
    notes: tuple[str, ...]

    @property
    def ratios(self) -> pd.DataFrame:
        return pd.DataFrame({f"{a}/{b}": self.se[a] / self.se[b] for a, b in RATIOS})


def compare_errors(fit: Fit, unit: Any, time: Any, lags: int | None) -> Comparison:
    workings, record = workings_of(fit, "compare_se()"), record_of(fit, "compare_se()")
    estimate = workings.estimate
    if not isinstance(estimate, LinearEstimate) or workings.directive.name == "between":
        raise PanelregError(
            f"compare_se() takes a least-squares fit on the rows of a panel, not "
            f"{estimate.method}. Fit the same model without the estimator; the comparison "
            "includes Fama–MacBeth."
        )
    require_residuals(estimate, "compare_se")
    units, period = unit_and_time(fit, unit, time, "compare_se")
    groups = {"unit": units, "time": (period,)}
    dummies = {key: _dummies(estimate, each) for key, each in groups.items()}
    shown = ~(dummies["unit"] | dummies["time"])
    names = pd.Index(record.reported(estimate.names))
    slopes = shown & (np.array(estimate.names) != INTERCEPT)
    if not shown.any():
        raise PanelregError("compare_se() needs a coefficient besides the effects. Add one.")

    sample = estimate.regression.sample
    for identifier in groups.values():
        require_two_clusters(identifier_name(identifier), sample.factor(identifier).n_levels)
    convention, notes = _comparable(workings.convention, estimate)
    if not shown.all():
        notes.append(f"Dummies of {identifier_name(units)} or {period} count as effects.")
    index, gaps = _clock(sample, Panel(units, period), convention, notes)
    span = int(np.ptp(index.clock)) if gaps else 0
    with large_work(estimate.resid.size, workings.threads):
        errors = _sandwich_errors(estimate, convention, groups, dummies)
        kernels = {"nw": span if lags is None else lags, "dk": lags}
        used = _kernel_errors(estimate, convention, groups, gaps, kernels, errors, notes)
        is_ols = not (workings.directive.name or estimate.design.endogenous)
        fm_coef, errors["fm"] = _fama_macbeth(estimate, index, ~dummies["time"], is_ols, notes)
        regression = estimate.regression
        within, across = panel_correlations(
            [regression.resid, *(regression.x[:, j] for j in np.flatnonzero(slopes))],
            regression.weights,
            sample.factor(units),
            index,
            min(span, _MOST_CORRELATION_LAGS),
        )
    se, judged = pd.DataFrame(errors, index=names), slopes if slopes.any() else shown
    columns = [RESIDUAL, *names[slopes]]
    return Comparison(
        coef=pd.DataFrame({"fit": estimate.coef, "fm": fm_coef}, index=names)[shown],
        se=se[shown],
        within_unit=pd.DataFrame(within, columns=columns).rename_axis("lag").iloc[1:],
        across_units=pd.DataFrame(across, columns=columns).rename_axis("lag"),
        unit=_dimension(estimate, units, (se["unit"] / se["white"])[judged]),
        time=_dimension(estimate, (period,), (se["time"] / se["white"])[judged]),
        lags=used,
        convention=workings.convention.name,
        notes=tuple(dict.fromkeys(notes)),
    )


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


def _comparable(convention: Convention, estimate: LinearEstimate) -> tuple[Convention, list[str]]:
    """Return the convention, changed where its own rules would distort the ratios."""
    changed = replace(convention, k_adj=True, G_adj=True)
    if estimate.regression.absorber.effects:
        if convention.levels in ("slopes", "constant"):
            changed = replace(changed, levels=convention.rmse_levels)
        if not convention.nested_free or convention.cluster_levels in ("slopes", "constant"):
            changed = replace(changed, nested_free=True, cluster_levels=changed.levels)
    note = (
        f"So that the errors are comparable, they depart from {convention.name}: each has its "
        "small-sample factor, and effects count in K unless they are nested in the clusters."
    )
    return replace(changed, robust_clusters_unit=False), [note] * (changed != convention)


def _clock(
    sample: Sample, panel: Panel, convention: Convention, notes: list[str]
) -> tuple[PanelIndex, str | None]:
    """Return the index for lags and its `gaps` option, which is None if time has no order."""
    reason = None
    if convention.nw.gaps == "keep":
        try:
            index = sample.panel_index("compare_se()", panel).by_period()
            if (np.diff(np.sort(index.clock)) == 1).any():
                return index, "keep"
            reason = f"no two values of {panel.time} are one step apart"
        except PanelregError:
            reason = f"{panel.time} is not in whole steps"
    try:
        index = ranked_index(sample, panel).by_period()
    except PanelregError as error:
        notes.append(f"Nothing is shown by lag. {error}")
        unit, time = map(sample.factor, panel.identifiers)
        return PanelIndex(panel, unit, time, np.arange(time.n_levels)), None
    notes += [f"Lags count the periods present, since {reason}."] * bool(reason)
    return index, "close"


def _sandwich_errors(
    estimate: LinearEstimate,
    convention: Convention,
    groups: Mapping[str, Identifier],
    dummies: Mapping[str, Mask],
) -> dict[str, Floats]:
    def errors(directive: Directive, rules: Convention = convention, free: int = 0) -> Floats:
        """`free` dummies are nested in the clusters, and leave K as absorbed effects would."""
        variance = estimate.variance(directive, rules)
        df = variance.scaling["N"] - variance.scaling["K"]
        return standard_errors(variance.cov.diagonal()[: estimate.coef.size] * df / (df + free))

    counts = {key: int(marks.sum()) for key, marks in dummies.items()}
    both, n_free = cluster_by(*groups.values()), sum(counts.values())
    found = {
        "iid": errors(Directive("iid", "iid")),
        "white": errors(Directive("hetero", "hetero")),
        **{key: errors(cluster_by(each), free=counts[key]) for key, each in groups.items()},
        "both": errors(both, free=n_free),
    }
    with holding_warnings():  # "both" has told of any repair
        found["both_own_g"] = errors(both, replace(convention, G_df="conventional"), n_free)
    return found


def _kernel_errors(
    estimate: LinearEstimate,
    convention: Convention,
    groups: Mapping[str, Identifier],
    gaps: str | None,
    lags: Mapping[str, int | None],
    errors: dict[str, Floats],
    notes: list[str],
) -> dict[str, int]:
    """Add "nw" and "dk" to `errors` where the data allow them; return their lags."""
    sample, k = estimate.regression.sample, estimate.coef.size
    has_repeats = cross(*map(sample.factor, groups.values())).n_levels < sample.nobs
    has_repeats |= sample.has_frequencies
    if has_repeats:
        notes.append("Newey–West is left out: some units have several rows in one period.")
    used = {}
    for name, count in lags.items():
        errors[name] = np.full(k, np.nan)
        if gaps and not (name == "nw" and has_repeats):
            options = {"gaps": gaps} | ({} if count is None else {"lags": count})
            variance = estimate.variance(Directive(name, f"{name}()", groups, options), convention)
            errors[name] = standard_errors(variance.cov.diagonal()[:k])
            used[name] = variance.stats["lags"]
            notes += variance.notes
    return used


def _fama_macbeth(
    estimate: LinearEstimate, index: PanelIndex, kept: Mask, is_ols: bool, notes: list[str]
) -> tuple[Floats, Floats]:
    """Return estimates and errors (k,) on the fit's own rows, net of its absorbed effects."""
    regression, names = estimate.regression, list(estimate.names)
    missing = np.full(len(names), np.nan)
    if not is_ols:
        notes.append(f"Fama–MacBeth is left out: it is no counterpart of {estimate.method}.")
        return missing, missing
    slopes = [j for j in np.flatnonzero(kept) if names[j] != INTERCEPT]
    columns = {names[j].replace("`", "'"): regression.x[:, j] for j in slopes}
    has_constant = INTERCEPT in names or regression.means is not None or not kept.all()
    terms = " + ".join([str(int(has_constant)), *map(quoted, columns)])
    outcome = regression.resid + regression.x @ estimate.coef
    data = pd.DataFrame({**columns, "(outcome)": outcome, "(period)": index.time.codes})
    weighting = regression.sample.weighting
    try:
        with holding_warnings():  # what was lost goes in a note
            fit = feols(
                f"`(outcome)` ~ {terms} | fm(`(period)`)",
                data,
                weights=regression.weights,
                weights_type=weighting.kind if weighting else "aweights",
            )
    except PanelregError as error:
        cause = str(error).replace("`(period)`", "(period)").replace("(period)", index.panel.time)
        notes.append(f"Fama–MacBeth is left out. {cause}")
        return missing, missing
    if regression.absorber.effects:
        notes.append("Fama–MacBeth uses the variables net of the absorbed effects.")
    notes += [f"Fama–MacBeth: {line}." for line in fit.dropped._lines()]
    table = fit.tidy().reindex([name.replace("`", "'") for name in names])
    if not kept.all():  # beside period dummies, the intercept is that of the base period
        table.loc[table.index == INTERCEPT] = math.nan
    return table["estimate"].to_numpy(), table["se"].to_numpy()


def _dimension(estimate: LinearEstimate, identifier: Identifier, ratios: pd.Series) -> Dimension:
    """Without dependence, and with clusters of like size, V_cluster/V_White is χ²(G−1)/(G−1)."""
    regression = estimate.regression
    groups = regression.sample.factor(identifier)
    count = groups.n_levels
    threshold = math.sqrt(chdtri(count - 1, _FALSE_ALARMS) / (count - 1))
    return Dimension(
        name=identifier_name(identifier),
        count=count,
        threshold=threshold,
        flagged=tuple(ratios.index[ratios > threshold]),
        has_effects=has_effects_of(groups, regression.resid, regression.weights),
        doubt=cluster_doubt(regression, identifier, count),
    )
