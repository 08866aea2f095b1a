"""Conley's (1999) spatial errors: scores may be correlated within some distance."""

import math
import re
from functools import reduce

import numpy as np

from panelreg.data.factor import Factor, cross
from panelreg.errors import PanelregError, warn
from panelreg.formula.directives import Directive, Signature
from panelreg.formula.model import identifier_name
from panelreg.kernels import can_compile, places
from panelreg.support.arrays import Floats, Ints
from panelreg.support.threads import parallel_map
from panelreg.variance.bartlett import bartlett_sum
from panelreg.variance.conventions import Convention
from panelreg.variance.lags import MOST_LAGS
from panelreg.variance.regression import Regression
from panelreg.variance.repair import repair
from panelreg.variance.scaling import count_parameters, unclustered_df, unclustered_factor
from panelreg.variance.variance import Variance, VarianceKind

_RADIUS, _FIXEST_DEGREE = 6_371.0, 111.0  # km
_WORTH_COMPILING = 5_000_000  # pairs to look at
_MOST_PAIRS = 2e11
_LARGE_SHARE = 0.2  # of all places, within a typical one's reach
_TASKS = 8


def _degrees(factor: Factor, name: str) -> Floats:
    if factor.labels.infer_objects().dtype.kind not in "iuf":
        raise PanelregError(f"The coordinate {name!r} must hold decimal degrees, as numbers.")
    return factor.labels.to_numpy(float)[factor.codes]


def _check(latitudes: Floats, longitudes: Floats, names: list[str]) -> None:
    north, east = np.abs(latitudes).max(), np.abs(longitudes).max()
    by_name = re.search("(?i)lon|lng", names[0]) and re.search("(?i)lat", names[1])
    if by_name or (90 < north <= 360 and east <= 90):
        raise PanelregError(
            f"The coordinates look swapped: the latitude comes first, and lies within ±90. Write "
            f"conley({names[1]}, {names[0]}, cutoff=...)."
        )
    if north > 90 or east > 360:
        raise PanelregError(
            f"{names[0]!r} reaches {north:,.6g} and {names[1]!r} {east:,.6g}, so they are not "
            "degrees "
            "of latitude and longitude. Convert projected coordinates, and recode missing values."
        )


def _index(
    latitudes: Floats, longitudes: Floats, periods: Ints, degrees: float
) -> tuple[Ints, Ints]:
    """Sort places into bands of latitude, and by longitude within them.

    Return that order, and for each place the runs (n, 4, 2) of its own band and the next that lie
    within reach: each has a second run where the window passes the meridian.
    """
    height = max(degrees * (1 + 1e-9), 0.01)
    bands = periods * (180 // height + 3) + (latitudes + 90) // height
    order = np.lexsort((longitudes, bands))
    bands, east = np.append(0, np.minimum(np.diff(bands[order]), 2)).cumsum(), longitudes[order]
    keys, edge = 400 * bands + east, np.minimum(np.abs(latitudes[order]) + degrees, 90)
    width = degrees / np.cos(np.radians(edge)) + 1e-5
    low, high = np.where(width < 180, east - width, 0), np.where(width < 180, east + width, 360)
    beyond = np.where(low < 0, low + 360, 0), np.where(low < 0, 360, np.maximum(high - 360, -1))
    ranges = np.empty((order.size, 4, 2), np.int64)
    for run, (start, end) in enumerate([(np.maximum(low, 0), np.minimum(high, 360)), beyond] * 2):
        base = 400 * (bands + run // 2)
        ranges[:, run, 0] = np.maximum(
            np.searchsorted(keys, base + start), np.arange(order.size) + 1
        )
        ranges[:, run, 1] = np.maximum(
            np.searchsorted(keys, base + end, "right"), ranges[:, run, 0]
        )
    return order, ranges


def spatial_sum(
    scores: Floats,
    latitudes: Floats,
    longitudes: Floats,
    periods: Ints,
    cutoff: float,
    is_flat: bool,
    is_tapered: bool,
) -> tuple[Floats, int]:
    """Return ΣΣ w_ij s_i s_j' (p, p) over places (n,) of one period, and the pairs in reach."""
    degrees = cutoff / _FIXEST_DEGREE if is_flat else math.degrees(cutoff / _RADIUS)
    order, ranges = _index(latitudes, longitudes := longitudes % 360, periods, min(degrees, 360))
    north, east, scores = np.radians(latitudes[order]), np.radians(longitudes[order]), scores[order]
    columns = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north), 0 * north]
    if is_flat:
        columns = [latitudes[order], longitudes[order], np.cos(north / 2), np.sin(north / 2)]
    spots, work = np.column_stack(columns), np.diff(ranges).sum(axis=(1, 2)).cumsum()
    if work[-1] > _MOST_PAIRS:
        raise PanelregError(
            f"About {work[-1]:.1e} pairs of places lie within {cutoff:g} km; the limit is "
            f"{_MOST_PAIRS:.0e}. Round the coordinates to a grid, or lower the cutoff."
        )
    add_up, is_large = places.neighbour_sums, work[-1] > _WORTH_COMPILING
    if is_large and can_compile():
        from panelreg.kernels.compiled_places import neighbour_sums as add_up
    cuts = np.unique(
        [0, *np.searchsorted(work, work[-1] * np.arange(1, _TASKS) / _TASKS), order.size]
    )
    reach = degrees if is_flat else cutoff / _RADIUS

    def part(rows: slice) -> tuple[Floats, int]:
        sums, count = add_up(spots, ranges, scores, rows, reach, is_flat, is_tapered)
        return scores[rows].T @ sums, count

    parts = parallel_map(part, map(slice, cuts[:-1], cuts[1:]), bool(is_large))
    half = sum(each for each, _ in parts)
    return scores.T @ scores + half + np.transpose(half), sum(count for _, count in parts)


def conley(regression: Regression, directive: Directive, convention: Convention) -> Variance:
    """V = factor · Q (ΣΣ w_ij s_i s_j') Q, where w is 1, or 1 − d/cutoff, within the cutoff.

    With `lags`, only pairs of one period count, and a unit's own rows as in Newey–West.
    """
    cutoff, lags, sample = (
        directive.options.get("cutoff"),
        directive.whole("lags"),
        regression.sample,
    )
    if isinstance(cutoff, bool) or not isinstance(cutoff, int | float) or not 0 < cutoff < math.inf:
        raise PanelregError(f"{directive.text} needs a distance in km, as in cutoff=100.")
    kernel, cutoff = directive.choice("kernel", ("uniform", "bartlett"), "uniform"), float(cutoff)
    names = [identifier_name(directive.columns[key]) for key in ("lat", "lon")]
    factors = [sample.factor(directive.columns[key]) for key in ("lat", "lon")]
    latitudes, longitudes = map(_degrees, factors, names)
    _check(latitudes, longitudes, names)
    periods, serial = np.zeros(sample.n_rows, int), 0.0
    if lags is not None:
        index = sample.panel_index(directive.text).by_period()
        if index.unit is None or lags > MOST_LAGS:
            raise PanelregError(
                f"{directive.text} needs panel=(unit, time), and at most {MOST_LAGS:,} lags."
            )
        periods, factors, rows = index.time.codes, [*factors, index.time], regression.influence()
        with_lags, without = (
            bartlett_sum(rows, index.periods, n, index.unit.codes) for n in (lags, 0)
        )
        serial = with_lags - without  # type: ignore[assignment]
    sites = reduce(cross, factors)
    scores, one = regression.influence_totals(sites), sites.by_level()
    is_flat = convention.iv_statistics == "fixest"
    total, n_pairs = spatial_sum(
        scores, latitudes[one], longitudes[one], periods[one], cutoff, is_flat, kernel == "bartlett"
    )
    counted = count_parameters(regression, convention.levels)
    factor, text = unclustered_factor(regression, counted, convention)
    size = factor * np.square(scores).sum(axis=0)
    cov, rank, notes = repair(
        factor * (total + serial), size, regression.spreads, convention, is_spatial=True
    )
    in_periods = np.bincount(periods[one]).astype(float)
    if (share := (2 * n_pairs + sites.n_levels) / (in_periods @ in_periods)) > _LARGE_SHARE:
        warn(
            note := f"A typical place has {share:.0%} of all places within {cutoff:g} km. Conley's "
            "errors shrink towards zero as the cutoff covers the data, so try a smaller one."
        )
        notes += (note,)
    df, df_line = unclustered_df(counted, convention)
    when = (
        "whatever their periods"
        if lags is None
        else f"of one period, and a unit's own rows up to {lags:,} apart"
    )
    distance = (
        "on fixest's flat map" if is_flat else f"on a great circle of radius {_RADIUS:,.0f} km"
    )
    pairs = f"Pairs within {cutoff:g} km {distance} count, {when}; {kernel} kernel."
    return Variance(
        cov=cov,
        label=f"Conley ({cutoff:g} km"
        + ", Bartlett" * (kernel == "bartlett")
        + (")" if lags is None else f", {lags:,} lag{'s' * (lags != 1)})"),
        df=df,
        rank=rank,
        explanation=(*counted.explanation, pairs, f"Factor = {text}", df_line, *notes),
        scaling={"N": counted.nobs, "K": counted.total, "factor": factor},
        notes=(pairs, *notes),
    )


CONLEY = VarianceKind(
    conley,
    Signature(("lat", "lon", "cutoff", "lags", "kernel"), ("lat", "lon"), required=2),
    needs_panel=True,
)
