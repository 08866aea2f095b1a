"""Oster's (2019) bounds on omitted variables, from how a coefficient and R² move with controls."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from panelreg.errors import PanelregError
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.formula.model import INTERCEPT
from panelreg.inference.panel_columns import coefficient_named
from panelreg.results.fit import Fit, record_of, workings_of
from panelreg.results.record import FrozenMapping
from panelreg.support.arguments import finite_number
from panelreg.support.arrays import Floats
from panelreg.support.text import Printed, text_table, wrapped

_R2_MULTIPLE = 1.3  # her suggestion, from randomised trials


@dataclass(frozen=True, repr=False)
class OsterBounds(Printed):
    """`delta` explains the effect away; `beta` is the effect under the δ that was assumed."""

    coefficient: str
    delta: float
    beta: float
    stats: Mapping[str, float]

    def __repr__(self) -> str:
        stats = self.stats
        rows = [
            [title, f"{stats[f'coef_{key}']:.6g}", f"{stats[f'r2_{key}']:.4f}"]
            for title, key in (("Without controls", "short"), ("With controls", "controlled"))
        ]
        rows.append(
            [
                f"With unobservables, δ = {stats['delta_assumed']:g}",
                f"{self.beta:.6g}",
                f"{stats['r2_max']:.4f}",
            ]
        )
        finding = (
            f"The effect is {stats['beta_assumed']:g} if selection on unobservables is δ = "
            f"{self.delta:.4g} times that on the controls. The R² are net of any absorbed effects."
        )
        table = text_table(["", "Estimate", "R²"], rows)
        return "\n".join(
            [f"Oster's bounds for {self.coefficient}", "", table, "", *wrapped([finding])]
        )


def oster(
    fit: Fit,
    coef: str,
    *,
    r2_max: float | None = None,
    delta: float = 1.0,
    beta: float = 0.0,
    always: str | Sequence[str] = (),
) -> OsterBounds:
    """Ask how strong omitted variables must be to explain an effect away, as Stata's psacalc does.

    fit    : a least-squares fit with controls. Absorbed effects are in every model compared
    coef   : the treatment's name
    r2_max : the R², net of absorbed effects, with all that is omitted; by default 1.3·R²
    delta  : selection on unobservables over that on the controls, for the adjusted effect
    beta   : the effect for which δ is found
    always : controls that are in every model too, by names or patterns

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ x1 + x2 | firm", pr.example_data())
    >>> round(pr.oster(fit, "x1").delta, 2)
    3.09
    """
    workings, record = workings_of(fit, "oster()"), record_of(fit, "oster()")
    estimate = workings.estimate
    if (
        not isinstance(estimate, LinearEstimate)
        or workings.directive.name
        or estimate.design.endogenous
    ):
        raise PanelregError(f"oster() takes least squares, not {estimate.method}.")
    name = coefficient_named(fit, coef)
    kept = fit.confint(keep=always).index if len(always) else ()
    position, *fixed = (estimate.names.index(record.own_names[each]) for each in (name, *kept))
    fixed += [j for j, each in enumerate(estimate.names) if each == INTERCEPT]
    if len({position, *fixed}) == estimate.coef.size:
        raise PanelregError(
            f"oster() compares {name} with and without controls, and has none. Add some."
        )

    regression = estimate.regression
    root = np.ones(1) if regression.weights is None else np.sqrt(regression.weights)
    block = root[:, None] * estimate.absorbed_block()
    x, y = _net(block[:, [position, -1]], block[:, fixed]).T
    total, short = (
        estimate.sums.within if regression.absorber.effects else estimate.sums.total,
        x @ y / (x @ x),
    )
    r2_short, r2 = 1 - np.square(y - short * x).sum() / total, 1 - regression.rss / total
    r2_max = min(_R2_MULTIPLE * r2, 1.0) if r2_max is None else finite_number(r2_max, "r2_max")
    if not r2 < r2_max <= 1:
        raise PanelregError(f"r2_max must lie above the fit's R² of {r2:.4f}, and be at most 1.")

    own = float(estimate.coef[position])
    delta, beta = finite_number(delta, "delta"), finite_number(beta, "beta")
    moments = short - own, x @ x, 1 / regression.bread[position, position]
    without, with_delta = _cubics(*moments, (r2 - r2_short) * total, (r2_max - r2) * total)
    slope = np.polyval(with_delta, own - beta)
    stats = {
        "coef_short": short,
        "r2_short": r2_short,
        "coef_controlled": own,
        "r2_controlled": r2,
        "r2_max": r2_max,
        "delta_assumed": delta,
        "beta_assumed": beta,
    }
    return OsterBounds(
        name,
        float(-np.polyval(without, own - beta) / slope) if slope else math.nan,
        own - _bias(without + delta * with_delta, short - own),
        FrozenMapping({key: float(value) for key, value in stats.items()}),
    )


def _net(columns: Floats, controls: Floats) -> Floats:
    scaled = controls / np.linalg.norm(controls, axis=0)
    return columns - scaled @ np.linalg.lstsq(scaled, columns, rcond=None)[0]


def _cubics(
    move: float, spread: float, own: float, gained: float, left: float
) -> tuple[Floats, Floats]:
    """Return p and q such that the bias ν of the controlled slope solves p(ν) + δ·q(ν) = 0.

    move : the short slope less the controlled one
    spread, own : the treatment's sum of squares, before and net of the controls
    gained, left : the sums of squares that the controls explain, and that the omitted would
    """
    explained = own * (spread - own)
    p = [-explained, -2 * own * move * spread, -gained * own - spread * own * move**2, 0]
    q = [explained, own * move * spread, left * (spread - own), left * move * spread]
    return np.array(p), np.array(q)


def _bias(cubic: Floats, move: float) -> float:
    """Of the real roots, prefer those in the direction of the controls' move, and the smallest."""
    scale = np.abs(move) or 1.0
    terms = cubic * scale ** np.arange(3, -1, -1)
    roots = np.roots(np.where(np.abs(terms) > 1e-12 * np.abs(terms).max(), terms, 0)) * scale
    real = roots.real[np.abs(roots.imag) <= 1e-8 * np.abs(roots)]
    return float(min(real, key=lambda bias: (bias * move < 0, abs(bias)), default=math.nan))
