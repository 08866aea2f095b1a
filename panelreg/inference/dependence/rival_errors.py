"""The errors that `compare_se` shows beside the clustered ones, and that need a panel."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from panelreg.api.feols import feols
from panelreg.data.factor import cross
from panelreg.data.panel import Panel, PanelIndex
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError, holding_warnings
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.formula.directives import Directive
from panelreg.formula.model import INTERCEPT, Identifier
from panelreg.formula.nodes import quoted
from panelreg.results.record import standard_errors
from panelreg.support.arrays import Floats, Mask
from panelreg.variance.conventions import Convention
from panelreg.variance.lags import ranked_index


def lag_clock(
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


def kernel_errors(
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


def fama_macbeth_errors(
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
