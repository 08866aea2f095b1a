"""Newton's method, in which each step is a weighted regression with the effects absorbed."""

from dataclasses import dataclass, field

import numpy as np

from panelreg.absorb.absorber import Absorber
from panelreg.errors import PanelregError
from panelreg.estimators.likelihood.families import Family, Gaussian
from panelreg.kernels import kernels_for
from panelreg.kernels.plain import LANES
from panelreg.squares.triangle import triangle
from panelreg.support.arrays import Floats, Mask
from panelreg.support.row_chunks import combine_row_chunks

SETTLED = 1e-8  # the largest change of η in a last step
MOST_STEPS = 200
_ROUGH_STEPS = 10  # solve loosely at first; a fit that needs more may be separated
_SMALL = 0.02  # after a step this small, the old weights and their solver serve again
_SAFE = 0.5  # a step this small raises the likelihood
_LEAST_INFORMATION = 1e-30


def _forcing(size: float) -> float:
    """How closely to solve after a step of this `size`. A long step is itself inexact, and after
    a tiny one the next only confirms the maximum."""
    return 1e-3 if 1e-5 < size < _SAFE else 2e-2


class Separated(Exception):
    """No maximum exists: the likelihood rises for ever as η of these `rows` runs off."""

    def __init__(self, rows: Mask) -> None:
        self.rows = rows


@dataclass
class Ascent:
    """η = Xb + effects + offset on its way to the maximum.

    block : (n, k + 1), column-major: X net of the effects under the last weights, and a spare
            column. It carries over, so that each absorption starts from the last.
    """

    family: Family
    y: Floats
    weights: Floats | None
    absorber: Absorber
    block: Floats
    eta: Floats
    coef: Floats
    steps: int = 0
    _height: float | None = field(default=None, repr=False)

    def weighted(self, values: Floats) -> Floats:
        return values if self.weights is None else values * self.weights

    def height(self, eta: Floats) -> float:
        def part(rows: slice) -> Floats:
            with np.errstate(all="ignore"):
                values = self.family.kernel(self.y[rows], eta[rows])
                return np.array(
                    values.sum() if self.weights is None else values @ self.weights[rows]
                )

        return float(combine_row_chunks(part, self.y.size, 4))

    def fit_levels(self) -> None:
        """Give each effect in turn its best levels, where those have a closed form."""
        kernels = kernels_for(self.y.size)
        for effect in filter(lambda each: each.has_level, self.absorber.essential):
            if (ratio := self.family.level_ratio(self.y, self.eta)) is None:
                return
            codes, count = effect.factor.codes, effect.factor.n_levels
            top, bottom = (kernels.level_sums(codes, count, each, self.weights) for each in ratio)
            kernels.subtract_levels(self.eta, codes, np.log(np.maximum(bottom, 1e-300) / top), None)
            self._height = None

    def _working(self, is_fresh: bool) -> Floats:
        """Return v/h, under new weights if `is_fresh`."""
        old = self.absorber.weights
        information, working = np.empty_like(self.y) if is_fresh else old, np.empty_like(self.y)
        assert information is not None

        def fill(rows: slice) -> Floats:
            score, curvature = self.family.score(self.y[rows], self.eta[rows])
            weights = 1.0 if self.weights is None else self.weights[rows]
            if is_fresh:
                np.multiply(
                    np.maximum(curvature, _LEAST_INFORMATION), weights, out=information[rows]
                )
            np.divide(
                score if self.weights is None else score * weights,
                information[rows],
                out=working[rows],
            )
            self.block[rows, -1] = working[rows]
            return np.zeros(0)

        combine_row_chunks(fill, self.y.size, 4)
        self.absorber = self.absorber.reweighted(information) if is_fresh else self.absorber
        return working

    def _direction(self, is_fresh: bool, share: float) -> tuple[Floats, Floats]:
        """Return the steps of b (k,) and of η (n,): the fit of v/h on X and the effects."""
        step = self._working(is_fresh)
        columns = self.block if is_fresh else self.block[:, -1:]
        self.absorber.absorb_roughly(columns, share)
        upper = triangle(self.block, self.absorber.weights)
        sizes = np.maximum(np.linalg.norm(upper[:, :-1], axis=0), 1e-300)
        change = np.linalg.lstsq(upper[:, :-1] / sizes, upper[:, -1], rcond=1e-13)[0] / sizes
        mix = np.append(change, -1.0)

        def add(rows: slice) -> Floats:
            step[rows] += self.block[rows] @ mix
            return np.zeros(0)

        combine_row_chunks(add, *self.block.shape)
        return change, step

    def _share(self, step: Floats, size: float) -> float:
        """Halve a step until it does not lower the likelihood."""
        if size <= _SAFE:
            self._height = None
            return 1.0
        before = self.height(self.eta) if self._height is None else self._height
        share = 1.0
        while share * size > _SAFE:
            self._height = self.height(self.eta + share * step)
            if self._height >= before - 1e-12 * abs(before):
                return share
            share /= 2
        self._height = None
        return share

    def _require_maximum(self, step: Floats, size: float) -> None:
        """A step that moves only rows at a bound, and only outwards, proves separation."""
        if not self.family.has_zeros or size < 1e-3:
            return
        outwards = np.where(self.y == 0, -step, -np.abs(step))
        if self.family.is_binary:
            outwards = np.where(self.y == 1, step, outwards)
        if outwards.min() > -1e-7 * size:
            raise Separated(outwards > 1e-4 * size)

    def restart(self, family: Family) -> None:
        self.family, self._height = family, None
        self.climb()

    def climb(self) -> None:
        size = np.inf
        is_linear = isinstance(self.family, Gaussian)  # η then has the outcome's own units
        unit = max(np.ptp(self.y), 1e-4 * np.abs(self.y).max()) if is_linear else 1.0
        for taken in range(MOST_STEPS):
            is_rough = taken < _ROUGH_STEPS
            if is_rough and size > _SAFE:
                self.fit_levels()
            is_cheap = self.absorber.row_order is not None and self.block.shape[1] <= LANES
            change, step = self._direction(
                size > _SMALL or is_cheap or not is_rough, _forcing(size) if is_rough else 1e-9
            )
            size = float(max(step.max(), -step.min())) / unit
            if not np.isfinite(size):
                break
            if not is_rough:
                self._require_maximum(step, size)
            share = self._share(step, size)
            self.eta += step if share == 1 else share * step
            self.coef, self.steps = self.coef + share * change, self.steps + 1
            if size < SETTLED:
                return
        raise PanelregError(
            f"The {self.family.title} fit did not converge in {self.steps} steps, so no estimates "
            "are returned. Look for extreme values of the outcome or a regressor, rescale them, or "
            "use fewer effects."
        )
