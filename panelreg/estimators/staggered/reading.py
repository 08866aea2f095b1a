"""From a design's rows to a `Rollout`: each unit's cohort, and the checks of its coding."""

from dataclasses import dataclass, replace

import numpy as np

from panelreg.data.design import Design
from panelreg.data.factor import MISSING, level_text
from panelreg.data.sample import Sample
from panelreg.errors import PanelregError, listing, warn
from panelreg.estimators.staggered.plan import Plan
from panelreg.estimators.staggered.rollout import Rollout, trimmed
from panelreg.formula.model import Identifier
from panelreg.formula.nodes import Name, Node, label
from panelreg.support.arrays import Floats, Ints, Mask
from panelreg.support.memory import require_memory

MOST_PERIODS = 1_000
_COPIES = 12  # of a table of units by periods that a fit holds at once


@dataclass(frozen=True)
class Timing:
    """The columns that say who is treated when."""

    unit: Identifier
    time: str
    adoption: Node  # each unit's first treated period, or else a treatment of 0 or 1
    is_switch: bool


def timing_numbers(sample: Sample, node: Node) -> Floats:
    """Return a column on the whole table."""
    is_column = isinstance(node, Name) and node.name in sample.data.names
    kind = str(sample.data.series(label(node)).dtype) if is_column else ""
    if kind.startswith(("datetime", "period", "timestamp", "date")):
        raise PanelregError(
            f"{label(node)!r} holds dates, and event time needs numbers. Count the periods in the "
            "time and the cohort alike, as in 12 * year + month."
        )
    return sample.evaluator.numbers(node)


def _named(sample: Sample, timing: Timing, is_odd: Mask) -> str:
    labels = sample.data.factor(timing.unit).labels[is_odd]
    return f"{len(labels):,} units ({listing(map(level_text, labels[:6]), 5)})"


def _extreme(codes: Ints, count: int, values: Floats, sign: int) -> Floats:
    """Return each level's least value, or its greatest if `sign` is −1."""
    least = np.full(count, np.inf)
    np.minimum.at(least, codes, sign * values)
    return sign * least


def _from_switch(sample: Sample, timing: Timing, takes_reversals: bool) -> tuple[Floats, Mask]:
    """Return the cohort of each unit of the table, and whether its treatment switches off.

    Rows that lack only the outcome or a covariate still count here.
    """
    units, name = sample.data.factor(timing.unit), label(timing.adoption)
    chosen = replace(sample, rows=sample.evaluator.chosen_rows)
    codes = chosen.pick(units.codes)
    times, values = (
        chosen.pick(timing_numbers(sample, each)) for each in (Name(timing.time), timing.adoption)
    )
    is_known = (codes != MISSING) & np.isfinite(times)
    on, off = is_known & (values == 1), is_known & (values == 0)
    if (is_odd := is_known & ~(on | off | np.isnan(values))).any():
        raise PanelregError(
            f"The treatment {name!r} must be 0 or 1, but holds {values[is_odd][0]:g}. For a column "
            "of first treated periods, write cohort=."
        )
    first = _extreme(codes[on], units.n_levels, times[on], 1)
    last_off = _extreme(codes[off], units.n_levels, times[off], -1)
    if (is_reversed := last_off > first).any() and not takes_reversals:
        raise PanelregError(
            f"The treatment {name!r} switches off in {_named(sample, timing, is_reversed)}. Only "
            "method='twfe' takes that. Drop their later rows, or pass the first adoption as "
            "cohort=."
        )
    return np.where((last_off == -np.inf) & (first < np.inf), -np.inf, first), is_reversed


def never_as_infinite(values: Floats, periods: Floats, anticipation: float, name: str) -> Floats:
    """Read a cohort of 0, NaN, infinity or one past the sample as never treated."""
    if periods[0] <= 0 <= periods[-1] and (values == 0).any():
        raise PanelregError(
            f"In {name!r}, 0 may mean never treated or the period 0, which the data span. Code the "
            "never treated as NaN; if 0 is a real cohort, add a constant to it and to the time."
        )
    return np.where((values <= periods[-1] + anticipation) & (values != 0), values, np.inf)


def read_cohorts(sample: Sample, timing: Timing, periods: Floats, anticipation: float) -> Floats:
    """Return the cohort of each unit of the table, +inf for never."""
    units, name = sample.data.factor(timing.unit), label(timing.adoption)
    codes, values = sample.pick(units.codes), sample.pick(timing_numbers(sample, timing.adoption))
    values = never_as_infinite(values, periods, anticipation, name)
    cohorts = np.full(units.n_levels, np.inf)
    cohorts[codes] = values
    if (differs := cohorts[codes] != values).any():
        is_odd = np.bincount(codes[differs], minlength=units.n_levels) > 0
        raise PanelregError(
            f"The cohort {name!r} changes within {_named(sample, timing, is_odd)}. Give all rows "
            "of a unit its first treated period; for a column of 0 and 1, write treatment=."
        )
    if (late := cohorts[np.isfinite(cohorts) & (cohorts > periods[-1])]).size:
        warn(
            f"With anticipation, {name} = {late[0]:g} is a real cohort, though it lies past the "
            "sample. If it stands for never treated, code it as NaN."
        )
    return cohorts


def read_rollout(design: Design, timing: Timing, plan: Plan) -> tuple[Rollout, Sample, bool]:
    """Return the tables that the method uses, their rows, and whether any treatment ends."""
    sample = design.sample
    timing_numbers(sample, Name(timing.time))
    if timing.is_switch:
        sample = sample.without(
            np.isnan(sample.pick(timing_numbers(sample, timing.adoption))), "missing"
        )
    units, time = sample.data.factor(timing.unit), sample.factor((timing.time,))
    periods, codes = time.labels.to_numpy(float), sample.pick(units.codes)
    if not 1 < periods.size <= MOST_PERIODS:
        raise PanelregError(
            f"{timing.time!r} has {periods.size:,} periods, and from 2 to {MOST_PERIODS:,} are "
            "needed. Check the column, or use longer periods."
        )
    shape, columns = (
        (units.n_levels, periods.size),
        [each for each in design.regressors if each.parts],
    )
    size = 8 * shape[0] * shape[1] * (_COPIES + 3 * len(columns))
    require_memory(size, "The table of units by periods needs", "Use longer periods.")
    places = codes.astype(np.int64) * periods.size + time.codes

    def table(values: Floats | float, *depth: int) -> Floats:
        filled = np.zeros((shape[0] * shape[1], *depth))
        filled[places] = values
        return filled.reshape(*shape, *depth)

    weights = table(1.0 if sample.weights is None else sample.weights)
    if np.count_nonzero(weights) < places.size:
        is_odd = np.bincount(codes, minlength=shape[0]) > np.count_nonzero(weights, axis=1)
        raise PanelregError(
            f"A period repeats within {_named(sample, timing, is_odd)}. Each unit needs one row a "
            "period: name the finest unit, and cluster by the coarser one."
        )
    if timing.is_switch:
        cohort, is_reversed = _from_switch(sample, timing, plan.method == "twfe")
        treated, has_reversals = table(sample.numbers(timing.adoption)) > 0, bool(is_reversed.any())
    else:
        cohort = read_cohorts(sample, timing, periods, plan.anticipation)
        treated, has_reversals = periods >= cohort[:, None], False
    whole = Rollout(
        periods=periods,
        cohort=cohort,
        treated=treated,
        y=table(sample.numbers(design.model.outcome)),
        w=weights,
        x=table(design.on(sample).block(columns), len(columns)),
        units=np.arange(shape[0]),
    )
    rollout, losses = trimmed(whole, plan)
    for reason, rows in losses:
        is_lost = rows.ravel()[places]
        sample, places = sample.without(is_lost, reason), places[~is_lost]
    return rollout, sample, has_reversals


def warn_of_losses(title: str, before: Sample, after: Sample) -> None:
    """Warn of rows that the design cannot use. A window's edges are the user's own choice."""
    quiet = (*before.dropped, "missing", "singleton", "in no stack")
    if lost := [f"{count:,} {why}" for why, count in after.dropped.items() if why not in quiet]:
        warn(f"{title} dropped rows that it cannot use: {listing(lost)}.")
