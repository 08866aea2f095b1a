"""The variance of a stratified cluster sample, by Taylor linearisation."""

import math
from dataclasses import dataclass

import numpy as np

from panelreg.data.factor import Factor, level_text
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError, listing, warn
from panelreg.formula.directives import Directive, Signature
from panelreg.formula.model import Identifier, identifier_name
from panelreg.formula.nodes import Name
from panelreg.support.arrays import Floats, Ints
from panelreg.variance.conventions import Convention
from panelreg.variance.regression import Regression
from panelreg.variance.scaling import count_clustered, count_parameters, describe_df, free_effects
from panelreg.variance.variance import Variance, VarianceKind


@dataclass(frozen=True, eq=False)
class _Units:
    """The sampling units: clusters, or else rows."""

    influence: Floats  # (m, p), of one copy
    stratum: Ints  # (m,)
    copies: Floats  # (m,): 1, but for a row with a frequency weight


def stratified_sum(values: Floats, stratum: Ints, copies: Floats, scale: Floats) -> Floats:
    """Return Σ_h scale_h Σ_i copies_i·(v_hi − v̄_h)(v_hi − v̄_h)'.

    values  : (m, p);  stratum : (m,) in 0 … H − 1;  copies : (m,);  scale : (H,)
    Returns (p, p).
    """
    sizes = np.bincount(stratum, copies)
    deviations = np.empty_like(values, order="F")
    for j, column in enumerate(values.T):
        deviations[:, j] = column - (np.bincount(stratum, copies * column) / sizes)[stratum]
    deviations *= np.sqrt(scale[stratum] * copies)[:, None]
    return deviations.T @ deviations


def pool_single_strata(sizes: Floats) -> Ints:
    """Return each stratum's number after pooling as SAS does, for (H,) counts of units.

    Strata of one unit form one stratum. If there is only one, it joins the stratum before it, or
    the next if it is first.
    """
    target, single = np.arange(sizes.size), np.flatnonzero(sizes == 1)
    if single.size:
        target[single] = single[0] if single.size > 1 else single[0] - 1 if single[0] else 1
    return np.unique(target, return_inverse=True)[1]


def survey(regression: Regression, directive: Directive, convention: Convention) -> Variance:
    """V = (N−1)/(N−K) · Q [Σ_h n_h(1 − f_h)/(n_h − 1) Σ_i (S_hi − S̄_h)(S_hi − S̄_h)'] Q.

    S_hi is the score of sampling unit i of the n_h in stratum h, and f_h the share sampled.
    """
    sample, columns = regression.sample, directive.columns
    strata = sample.factor(columns["strata"]) if "strata" in columns else None
    # A cluster's label need only be distinct within its stratum.
    cluster = tuple(dict.fromkeys(columns.get("strata", ()) + columns.get("psu", ())))
    units = _sampling_units(regression, cluster if "psu" in columns else None, strata)
    sizes = np.bincount(units.stratum, units.copies)
    if (n_units := int(sizes.sum())) < 2:
        raise PanelregError(
            f"{directive.text} needs at least two sampling units, and the sample has one. "
            "Name a finer unit, or none to treat each row as one."
        )
    totals = _population(sample, directive, strata, sizes)
    pooled = pool_single_strata(sizes)
    pooled_sizes = np.bincount(pooled, sizes)
    rates = pooled_sizes / np.bincount(pooled, totals)
    scale = np.maximum(1 - rates, 0) * (pooled_sizes / (pooled_sizes - 1)) ** convention.G_adj

    nested = free_effects(regression, [cluster], convention) if "psu" in columns else ()
    counted = (
        count_clustered(regression, convention, nested)
        if "psu" in columns
        else count_parameters(regression, convention.levels)
    )
    factor = (counted.nobs - 1) / counted.df if convention.k_adj else 1.0
    rank = n_units - pooled_sizes.size
    df, df_line = describe_df(math.inf if convention.t_df == "normal" else rank, "units − strata")
    notes = (*_pooling_note(strata, sizes), *_spanning_note(sample, directive, n_units))
    lines = (
        *counted.explanation,
        f"Sampling units = {n_units:,}; strata = {pooled_sizes.size:,}",
        f"Each stratum is scaled by {'n/(n−1)·' * convention.G_adj}(1 − f), {_range(scale)}; "
        f"the share sampled, f, is {_range(rates)}",
        f"Factor = (N−1)/(N−K) = {counted.nobs - 1:,}/{counted.df:,} = {factor:.8g}"
        if convention.k_adj
        else "Factor = 1",
        df_line,
    )
    return Variance(
        cov=factor * stratified_sum(units.influence, pooled[units.stratum], units.copies, scale),
        label=_label(directive),
        df=df,
        clusters={identifier_name(columns["psu"]): n_units} if "psu" in columns else {},
        rank=rank,
        nested=nested,
        explanation=(*lines, *notes),
        scaling={"N": counted.nobs, "K": counted.total, "factor": factor},
        notes=notes,
        stats={"n_strata": pooled_sizes.size, "n_single_strata": int((sizes == 1).sum())},
    )


def _sampling_units(
    regression: Regression, cluster: Identifier | None, strata: Factor | None
) -> _Units:
    sample = regression.sample
    stratum = strata.codes if strata else np.zeros(sample.n_rows, np.int32)
    if cluster is None:
        if sample.frequencies is None:
            return _Units(regression.influence(), stratum, np.ones(sample.n_rows))
        return _Units(regression.influence(amounts=regression.resid), stratum, sample.frequencies)
    groups = sample.factor(cluster)
    of_group = groups.by_level(stratum)
    return _Units(regression.influence_totals(groups), of_group, np.ones(groups.n_levels))


def _population(
    sample: Sample, directive: Directive, strata: Factor | None, sizes: Floats
) -> Floats:
    """Return each stratum's units in the population, infinite without a correction: (H,)."""
    given = _correction(sample, directive, strata, sizes.size)
    if not np.isfinite(given).all() or given.min() < 0 or given.min() < 1 < given.max():
        raise PanelregError(
            f"In {directive.text}, fpc is {_range(given)}. It must be either the shares sampled, "
            "from 0 to 1, or the numbers of sampling units in the population."
        )
    if given.max() <= 1:
        return np.divide(sizes, given, out=np.full(sizes.size, np.inf), where=given > 0)
    if (short := np.flatnonzero(given < sizes)).size:
        raise PanelregError(
            f"In {directive.text}, fpc gives {_stratum(strata, short[0])} a population of "
            f"{given[short[0]]:g} sampling units, but {sizes[short[0]]:,.0f} were sampled. Give "
            "the number in the population, or the share sampled."
        )
    return given


def _correction(sample: Sample, directive: Directive, strata: Factor | None, count: int) -> Floats:
    """Return `fpc` by stratum: (H,)."""
    if "fpc" not in directive.columns:
        return np.full(count, float(directive.options.get("fpc", 0)))
    identifier = directive.columns["fpc"]
    if len(identifier) > 1:
        raise PanelregError(f"In {directive.text}, fpc must be one numeric column.")
    sample.factor(identifier)  # refuses gaps
    values = sample.numbers(Name(identifier[0]))
    stratum = strata.codes if strata else np.zeros(sample.n_rows, np.int32)
    given = np.empty(count)
    given[stratum] = values
    if (varying := np.flatnonzero(~np.isclose(given[stratum], values, 1e-12, 0))).size:
        raise PanelregError(
            f"In {directive.text}, {identifier[0]!r} varies within "
            f"{_stratum(strata, stratum[varying[0]])}. Give one value for each stratum."
        )
    return given


def _stratum(strata: Factor | None, code: int) -> str:
    return f"stratum {level_text(strata.labels[code])}" if strata else "the only stratum"


def _pooling_note(strata: Factor | None, sizes: Floats) -> tuple[str, ...]:
    single = np.flatnonzero(sizes == 1)
    if strata is None or not single.size:
        return ()
    if single.size > 1:
        names = listing(map(level_text, strata.labels[single]), 6)
        note = f"{single.size:,} strata have one sampling unit each ({names}) and were pooled"
    else:
        partner = _stratum(strata, single[0] - 1 if single[0] else 1)
        note = f"The single sampling unit of {_stratum(strata, single[0])} joined {partner}"
    warn(f"{note}, as in SAS. To choose the pooling yourself, recode the strata.")
    return (f"{note}, as in SAS.",)


def _spanning_note(sample: Sample, directive: Directive, n_units: int) -> tuple[str, ...]:
    psu = directive.columns.get("psu")
    if psu is None or (count := sample.factor(psu).n_levels) == n_units:
        return ()
    return (
        f"Values of {identifier_name(psu)} recur across strata; within their strata, its "
        f"{count:,} values make {n_units:,} sampling units.",
    )


def _range(values: Floats) -> str:
    low, high = values.min(), values.max()
    return f"{low:.6g}" if low == high else f"from {low:.6g} to {high:.6g}"


def _label(directive: Directive) -> str:
    named = {key: identifier_name(each) for key, each in directive.columns.items()}
    if "fpc" in directive.options:
        named["fpc"] = f"{directive.options['fpc']:g}"
    parts = [f"{key} {named[key]}" for key in ("psu", "strata", "fpc") if key in named]
    return f"survey design ({', '.join(parts)})" if parts else "survey design"


SURVEY = VarianceKind(
    survey, Signature(("psu", "strata", "fpc"), ("psu", "strata", "fpc"), numbers=("fpc",))
)
