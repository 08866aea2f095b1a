"""What Newey–West and Driscoll–Kraay share: their clock, their lags and their scaling."""

import math
from dataclasses import replace

import numpy as np

from panelreg.data.clock import PRESENT
from panelreg.data.panel import Panel, PanelIndex
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError, warn
from panelreg.formula.directives import Directive
from panelreg.support.arrays import Floats
from panelreg.variance.bartlett import fourth_root_lags, plug_in_lags, two_ninths_lags
from panelreg.variance.cluster import cluster_df, cluster_factor
from panelreg.variance.conventions import Convention, Kernel, LagRule
from panelreg.variance.regression import Regression
from panelreg.variance.scaling import (
    Parameters,
    count_clustered,
    count_parameters,
    describe_df,
    free_effects,
    unclustered_df,
    unclustered_factor,
)
from panelreg.variance.variance import Variance

MOST_LAGS = 10**9  # so that sums of steps stay within 64 bits


def lag_index(sample: Sample, directive: Directive, kernel: Kernel) -> PanelIndex:
    """Index the sample on the clock that lags count: time itself, or the periods present."""
    panel = _named_panel(sample, directive)
    closes = directive.choice("gaps", ("keep", "close"), kernel.gaps) == "close"
    index = ranked_index(sample, panel) if closes else sample.panel_index(directive.text, panel)
    if (index := index.by_period()).time.n_levels < 2:
        raise PanelregError(
            f"{directive.text} needs at least two periods, but {panel.time!r} has one value in "
            "the sample. Use vcov='hetero', or cluster."
        )
    return index


def _named_panel(sample: Sample, directive: Directive) -> Panel:
    own = sample.evaluator.panel
    time = directive.columns.get("time", (own.time,) if own else ())
    if not time:
        columns = "unit=firm, time=year" if directive.name == "nw" else "time=year"
        raise PanelregError(
            f"{directive.text} needs to know the time. Pass panel=('firm', 'year') to feols with "
            f"your columns' names, or panel=('year',) for one time series; or write "
            f"{directive.name}({directive.options.get('lags', 2)}, {columns})."
        )
    if len(time) > 1:
        raise PanelregError(f"In {directive.text}, time must be one column. Make one of dates.")
    return Panel(directive.columns.get("unit", own.unit if own else None), time[0])


def ranked_index(sample: Sample, panel: Panel) -> PanelIndex:
    """Number the periods present 0 … T − 1. Any numbers or dates will do, however spaced."""
    time, own = sample.factor((panel.time,)), sample.evaluator.panel
    moments = time.labels.infer_objects()
    is_stated = own is not None and own.time == panel.time and own.step is not None
    if is_stated or moments.dtype.kind not in "iuf":
        try:
            index = sample.panel_index("", panel)
        except PanelregError:
            if is_stated or moments.dtype.kind != "M":
                raise
        else:
            if index.own is not None:  # fiscal years, which no common list of dates can rank
                return index
            moments = index.clock
    unit = sample.factor(panel.unit) if panel.unit else None
    return PanelIndex(panel, unit, time, np.unique(moments, return_inverse=True)[1])


def choose_lags(
    regression: Regression, directive: Directive, index: PanelIndex, rule: LagRule
) -> tuple[int, str]:
    """Return the lags asked for, or else the default, with the line that explains them."""
    lags, n_periods = directive.whole("lags"), index.time.n_levels
    if lags is not None:
        if lags > MOST_LAGS:
            raise PanelregError(f"{directive.text} has too many lags; the limit is {MOST_LAGS:,}.")
        return lags, f"L = {lags:,}"
    if rule == "plug-in":
        lags = plug_in_lags(_slope_scores(regression)[np.argsort(index.periods)])
        return lags, f"L = {lags:,}, by default Newey and West's (1994) estimate of the best lag"
    if rule == "two ninths":
        lags = two_ninths_lags(n_periods)
        return lags, f"L = {lags:,}, by default ⌊4·(T/100)^(2/9)⌋"
    if rule == "fourth root of longest" and index.unit:
        lags = fourth_root_lags(min(int(index.unit.counts.max()), n_periods))
        return lags, f"L = {lags:,}, by default the fourth root of the longest unit's periods"
    lags = fourth_root_lags(n_periods)
    return lags, f"L = {lags:,}, by default ⌊T^¼⌋"


def _slope_scores(regression: Regression) -> Floats:
    slopes = regression.spreads > 0
    x = regression.x[:, slopes] if slopes.any() else regression.x
    return x * regression.weighted_resid[:, None]


def lag_notes(index: PanelIndex, lags: int, has_pair: bool, is_one_series: bool) -> tuple[str, ...]:
    """Say where the lags may not do what the user expects; warn if they surely do not."""
    name, present = index.panel.time, np.unique(index.clock)
    span = int(present[-1] - present[0]) + 1
    step = index.step
    closing = "gaps='close' counts only the periods present"
    if lags and not has_pair:
        note = f"The lags add nothing: with a step of {step} in {name}, no row has a lag within "
        note += f"{lags:,} step{'s' * (lags > 1)}."
        warn(note := note + f" The option {closing}." * (span > present.size))
        return (note,)
    if is_one_series and lags >= span:
        warn(
            note := f"{lags:,} lags reach beyond the {span:,} periods of {name}, which shrinks "
            "the standard errors towards zero. Use far fewer lags than periods."
        )
        return (note,)
    if lags and span > present.size:
        return (
            f"Lags go by steps of {step} in {name}, and no row has {span - present.size:,} of its "
            f"{span:,} steps; {closing}, as fixest and reghdfe do.",
        )
    return (index.describe(),) if lags and step.unit != PRESENT else ()


def scaled_variance(
    unscaled: Variance,
    regression: Regression,
    index: PanelIndex,
    convention: Convention,
    kernel: Kernel,
) -> Variance:
    """Apply the convention's factor and degrees of freedom to a sum of lagged products."""
    n_periods = index.time.n_levels
    counted, nested = _count(regression, index, convention, kernel)
    if not (index.unit or kernel.scales_series):
        kernel = replace(kernel, factor="none")
    factor, text = _factor(regression, n_periods, counted, convention, kernel)
    if convention.t_df == "normal" or kernel.df == "rows":
        df, df_line = unclustered_df(counted, convention)
    elif kernel.df == "units":
        df, df_line = describe_df(index.unit.n_levels - 1 if index.unit else math.inf, "units − 1")
    else:
        df, df_line = cluster_df(regression, n_periods, counted, nested, convention)
    lines = (
        *(line.replace("in the clusters", "in the periods") for line in counted.explanation),
        f"T = {n_periods:,} periods of {index.panel.time}",
        *unscaled.explanation,
        "Lag j has the weight 1 − j/(L + 1)"
        + ", counting only the periods present" * (index.step.unit == PRESENT),
        f"Factor = {text}",
        df_line.replace("G − 1", "T − 1"),
    )
    return replace(
        unscaled,
        cov=factor * unscaled.cov,
        df=df,
        nested=nested,
        explanation=lines,
        scaling={"N": counted.nobs, "K": counted.total, "factor": factor},
    )


def _count(
    regression: Regression, index: PanelIndex, convention: Convention, kernel: Kernel
) -> tuple[Parameters, tuple[int, ...]]:
    frees = kernel.time_effects != "counted"
    nested = free_effects(regression, [(index.panel.time,)], convention) if frees else ()
    if kernel.time_effects == "as clusters":
        return count_clustered(regression, convention, nested), nested
    return count_parameters(regression, convention.levels, nested, least_effects=0), nested


def _factor(
    regression: Regression,
    n_periods: int,
    counted: Parameters,
    convention: Convention,
    kernel: Kernel,
) -> tuple[float, str]:
    if kernel.factor == "periods":
        factor, text = cluster_factor(n_periods, counted, convention)
        return factor, text.replace("G", "T")
    if kernel.factor == "rows":
        return unclustered_factor(regression, counted, convention)
    return 1.0, "1"


def lag_label(method: str, lags: int) -> str:
    return f"{method} ({lags:,} lag{'s' * (lags != 1)})"
