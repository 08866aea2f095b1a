"""The variances that allow for the groups being estimated."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from panelreg.data.factor import Factor
from panelreg.errors import PanelregError, listing
from panelreg.estimators.grouped.assign import has_unit_effects, net_of_effects, searchable_rows
from panelreg.estimators.grouped.estimate import GroupedEstimate
from panelreg.estimators.grouped.fixed_t import fixed_t_covariance
from panelreg.estimators.grouped.layout import Rows, build_grid, by_first_appearance
from panelreg.estimators.grouped.search import search
from panelreg.formula.directives import Directive
from panelreg.formula.model import identifier_name
from panelreg.support.arrays import Floats, Ints
from panelreg.support.threads import serial_blas
from panelreg.variance.bootstrap import BOOTSTRAP, Replicate, pairs_bootstrap
from panelreg.variance.cluster import require_two_clusters
from panelreg.variance.conventions import Convention
from panelreg.variance.scaling import describe_df
from panelreg.variance.variance import Variance, VarianceKind

_FIXED_T_CAUTION = (
    "Fixed-T errors need many units in each group, and can still be too small. Check them with "
    "vcov='bootstrap'."
)
_EFFORT_IN_A_RESAMPLE = 0.15  # the spread of the slopes needs good groupings, not the very best


def _fixed_t(estimate: GroupedEstimate, directive: Directive, convention: Convention) -> Variance:
    design, request = estimate.design, estimate.request
    unit, time = map(design.sample.factor, (request.unit, request.time))
    _require_plain_panel(estimate)
    block = np.empty((unit.n_levels, time.n_levels, 1 + len(estimate.coef)))
    block[unit.codes, time.codes] = design.block([design.outcome, *estimate.columns])
    if has_unit_effects(estimate.ungrouped_effects, unit):
        block -= block.mean(axis=1, keepdims=True)
    y, x = block[:, :, 0], block[:, :, 1:]
    cov, bandwidth = fixed_t_covariance(x, y - x @ estimate.coef, estimate.groups.to_numpy() - 1)
    df, df_line = describe_df(math.inf, "")
    return Variance(
        cov=cov,
        label=f"fixed-T (Bonhomme and Manresa), clustered by {request.unit_name}",
        df=df,
        clusters={request.unit_name: unit.n_levels},
        rank=unit.n_levels - 1,
        explanation=(f"Bandwidth = {bandwidth:.8g}", "There is no small-sample factor.", df_line),
        notes=(_FIXED_T_CAUTION,) * (estimate.n_groups > 1),
        stats={"bandwidth": bandwidth},
    )


def _require_plain_panel(estimate: GroupedEstimate) -> None:
    sample, request = estimate.design.sample, estimate.request
    unit, time = sample.factor(request.unit), sample.factor(request.time)
    require_two_clusters(request.unit_name, unit.n_levels)
    obstacles = []
    if n_gaps := unit.n_levels * time.n_levels - sample.n_rows:
        obstacles.append(f"{n_gaps:,} missing unit-periods")
    if sample.weights is not None:
        obstacles.append("weights")
    covered = [time, unit] if has_unit_effects(estimate.ungrouped_effects, unit) else [time]
    obstacles += [
        f"the effect {effect.name}"
        for effect in estimate.ungrouped_effects
        if effect.slopes or not any(each.is_nested_in(effect.factor) for each in covered)
    ]
    if obstacles:
        raise PanelregError(
            "vcov(fixed_t) needs a balanced panel with no weights and no effects but the units' "
            f"own, and this fit has {listing(obstacles)}. Use vcov(bootstrap({request.unit_name}))."
        )


@serial_blas()
def _bootstrap(estimate: GroupedEstimate, directive: Directive, convention: Convention) -> Variance:
    """The pairs bootstrap over whole units, each resample searched afresh."""
    request = estimate.request
    columns = {"cluster": request.unit, **directive.columns}
    directive = replace(directive, columns=columns, options={"reps": 200, **directive.options})
    sample, starts = estimate.design.sample, -(-request.starts // 10)
    if not sample.factor(request.unit).is_nested_in(sample.factor(columns["cluster"])):
        raise PanelregError(
            f"The bootstrap of gfe draws whole units, but {identifier_name(columns['cluster'])!r} "
            f"varies within {request.unit_name!r}. Write bootstrap({request.unit_name})."
        )
    replicate_by = partial(_replicate_by, estimate, starts)
    variance = pairs_bootstrap(replicate_by, sample, directive, convention, threaded=True)
    how = "The groups are estimated again in each resample, by a shorter search."
    return replace(variance, explanation=(*variance.explanation, how), notes=(*variance.notes, how))


def _replicate_by(estimate: GroupedEstimate, starts: int, clusters: Factor) -> Replicate:
    request, design = estimate.request, replace(estimate.design, model=estimate.written_model)
    searchable = searchable_rows(design, estimate.columns, request)
    cluster_of_unit = design.sample.factor(request.unit).by_level(clusters.codes)
    # Draws go to the clusters in the search's own order, so that labels do not matter here either.
    cluster = by_first_appearance(cluster_of_unit[searchable.units])

    def replicate(counts: Floats) -> Floats | None:
        copies = counts[cluster].astype(np.int64)
        if copies.sum() < estimate.n_groups:
            return None
        rows = _repeat_units(searchable.rows, copies)
        grid, sizes = build_grid(rows), [estimate.n_groups]
        (found,) = search(grid, sizes, starts, request.seed, effort=_EFFORT_IN_A_RESAMPLE)
        return _slopes_given(rows, found.group)

    return replicate


def _repeat_units(rows: Rows, copies: Ints) -> Rows:
    """Return `copies` (N,) of each unit of rows sorted by unit, every copy as a new unit."""
    lengths = np.bincount(rows.unit)
    source = np.repeat(np.arange(len(copies)), copies)
    unit = np.repeat(np.arange(len(source)), lengths[source])
    offsets = np.cumsum(lengths)[source] - np.cumsum(lengths[source])
    return rows.take(np.arange(len(unit)) + offsets[unit], unit)


def _slopes_given(rows: Rows, group: Ints) -> Floats | None:
    """Return the slopes (K,) for the units' groups (N,), or None if some are not identified."""
    root = np.sqrt(rows.weight)[:, None]
    net = root * net_of_effects(rows, group[rows.unit] * rows.shape[1] + rows.period)
    scale = np.linalg.norm(root * rows.columns[:, 1:], axis=0) + np.finfo(float).tiny
    slopes, _, _, singular = np.linalg.lstsq(net[:, 1:] / scale, net[:, 0], rcond=None)
    return slopes / scale if (singular > 1e-8).sum() == len(scale) else None


OWN_VARIANCES = {
    "fixed_t": VarianceKind(_fixed_t),
    "bootstrap": VarianceKind(_bootstrap, replace(BOOTSTRAP.signature, required=0)),
}
