"""`sensitivity`: how far from parallel may trends be before a result is lost?"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError, listing
from panelreg.estimators.staggered.estimate import StaggeredEstimate
from panelreg.inference.timing.robust_intervals import EventStudy
from panelreg.results.fit import Fit, record_of, workings_of
from panelreg.support.arguments import finite_number, one_of
from panelreg.support.arrays import Floats
from panelreg.support.distributions import critical_value
from panelreg.support.text import Printed, text_table

MOST_EVENTS = 100
_MEANINGS = {
    "relative_magnitudes": "later steps of the bias are within the bound times the largest before",
    "smoothness": "the slope of the bias changes by at most the bound a period",
}


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Printed):
    """`intervals` has a row for each bound. `breakdown` is the least bound that admits zero."""

    target: str
    method: str
    alpha: float
    estimate: float
    intervals: pd.DataFrame
    breakdown: float

    def __repr__(self) -> str:
        rows = [[f"{each:.4g}" for each in row] for row in self.intervals.itertuples()]
        verdict = f"The interval first admits zero at a bound of {self.breakdown:.3g}."
        return "\n".join(
            [
                f"Sensitivity of {self.target} = {self.estimate:.6g} to trends that are not "
                "parallel",
                f"{100 * (1 - self.alpha):g}% intervals if {_MEANINGS[self.method]}",
                text_table(["Bound", "Low", "High"], rows),
                verdict,
            ]
        )


def _events(fit: Any) -> tuple[list[str], Floats, Floats, Floats]:
    """Return the events' names, times, estimates and covariance."""
    if isinstance(fit, Mapping) and set(fit) == {"event", "coef", "cov"}:
        times, coef, cov = (np.array(fit[key], float) for key in ("event", "coef", "cov"))
        if cov.shape != times.shape * 2 or coef.shape != times.shape or coef.ndim != 1:
            raise PanelregError("event and coef need one number for each event, and cov a row too.")
        return [f"event::{each:g}" for each in times], times, coef, cov
    record_of(fit, "sensitivity()")
    with suppress(PanelregError):
        estimate = workings_of(fit, "sensitivity()").estimate
        fit = fit.aggregate("event")
        if isinstance(estimate, StaggeredEstimate) and not estimate.plan.has_one_base:
            fit = None
    record = record_of(fit, "sensitivity()") if fit else None
    if record is None or not record.level_terms or None not in record.level_terms[0].names:
        raise PanelregError(
            "sensitivity() needs an event study against one base period: did() by "
            "callaway_santanna "
            "with base_period='universal', sun_abraham or stacked; or i(year, treat, ref=...)."
        )
    term = record.level_terms[0]
    shown = {
        name: level
        for level, name in zip(term.levels, term.names, strict=True)
        if name in record.names
    }
    if not all(isinstance(each, float) for each in shown.values()):
        raise PanelregError(f"The levels of {term.text} must be numbers, to have an order in time.")
    inner = [
        name
        for level, name in zip(term.levels, term.names, strict=True)
        if min(shown.values(), default=0) < level < max(shown.values(), default=0)
    ]
    if None not in inner or not set(inner) <= {None, *shown}:
        raise PanelregError(
            f"{term.text} needs events on both sides of its base, and none dropped. See "
            "fit.dropped."
        )
    names = [str(each) for each in shown]
    return (
        names,
        np.array(list(shown.values())),
        fit.coef()[names].to_numpy(),
        fit.cov().loc[names, names].to_numpy(),
    )


def _base(times: Floats) -> int:
    """Return the place of the one period that the events leave out."""
    steps = np.diff(times)
    sizes = (
        np.round(steps / steps.min(initial=np.inf), 9) if steps.size > 1 else np.full(steps.size, 2)
    )
    if sorted(sizes) != [1] * (steps.size - 1) + [2] or (steps <= 0).any():
        raise PanelregError(
            "sensitivity() needs evenly spaced events that leave out one base, with at least one "
            f"before it and one after. These are {listing(f'{each:g}' for each in times)}."
        )
    return int(sizes.argmax()) + 1


def _breakdown(admits_zero: Callable[[float], bool], start: float) -> float:
    low, high = 0.0, start
    if admits_zero(low):
        return low
    while not admits_zero(high):
        if high > 1e6 * start:
            return math.inf
        high *= 2
    # A smooth interval's centre moves with the bound, so it may admit zero and then not again.
    step = high / 16
    high = next(each for each in step * np.arange(1, 17) if admits_zero(each))
    low = high - step
    while high - low > 1e-4 * max(high, 1e-3 * start):
        middle = (low + high) / 2
        low, high = (low, middle) if admits_zero(middle) else (middle, high)
    return float(high)


def sensitivity(
    fit: Fit | Mapping[str, Any],
    target: str | Sequence[str] | None = None,
    *,
    method: str = "relative_magnitudes",
    bounds: Sequence[float] | None = None,
    alpha: float = 0.05,
) -> Sensitivity:
    """Return Rambachan and Roth's (2023) intervals, and the bound at which they reach zero.

    fit    : from `did`, or an event study; or published figures, as {"event":, "coef":, "cov":}
    target : an event after the base, such as "event::2", or several to average; else the first
    method : "relative_magnitudes", where a bound of 1 lets the bias move after treatment as much
             as it ever did before; or "smoothness", where it bounds the change of its slope
    bounds : those to try; by default five
    alpha  : 0.05 gives 95% intervals

    >>> import panelreg as pr
    >>> df = pr.simulate.staggered_panel()
    >>> fit = pr.did("y ~ 1", df, unit="state", time="year", cohort="adopted", method="stacked")
    >>> round(pr.sensitivity(fit, "event::2").breakdown, 1)
    1.6
    """
    method, _ = one_of(method, "method", tuple(_MEANINGS)), critical_value(alpha, math.inf)
    names, times, coef, cov = _events(fit)
    base = _base(times)
    if len(names) > MOST_EVENTS or not (
        np.isfinite(cov).all() and np.isfinite(coef).all() and (cov.diagonal() > 0).all()
    ):
        raise PanelregError(
            f"sensitivity() takes up to {MOST_EVENTS} events, each with a standard error. Use a "
            "shorter sample, or method='stacked' with a window."
        )
    first = "event::0" if "event::0" in names[base:] else names[base]
    chosen = np.atleast_1d(np.asarray(first if target is None else target, str)).tolist()
    if not chosen or not set(chosen) <= set(names[base:]):
        raise PanelregError(
            f"target must be among the events after the base: {listing(names[base:])}."
        )
    weights = np.isin(names, chosen) / len(set(chosen))
    padded = np.insert(np.insert(cov, base, 0, axis=0), base, 0, axis=1)
    study = EventStudy(np.insert(coef, base, 0), padded, base, np.insert(weights, base, 0), alpha)
    is_smooth = method == "smoothness"
    interval = study.smooth_interval if is_smooth else study.relative_interval
    unit = float(f"{study.se / 2:.1g}") if is_smooth else 0.5
    tried = [
        finite_number(each, "bounds")
        for each in (unit * np.arange(5) if bounds is None else np.atleast_1d(bounds))
    ]
    if min(tried, default=-1) < 0:
        raise PanelregError("bounds must be numbers of at least 0, such as [0.5, 1, 2].")

    def admits_zero(bound: float) -> bool:
        return (
            math.prod(interval(bound)) <= 0
            if is_smooth
            else bool(study.accepts(bound, np.zeros(1))[0])
        )

    table = pd.DataFrame(map(interval, tried), pd.Index(tried, name="bound"), ["ci_low", "ci_high"])
    title = chosen[0] if len(chosen) == 1 else f"the mean of {listing(chosen, 4)}"
    return Sensitivity(
        title, method, alpha, float(weights @ coef), table, _breakdown(admits_zero, unit)
    )
