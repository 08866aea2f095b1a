"""Each family's likelihood as a function of the index η. All arrays are (n,), without weights."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from panelreg.errors import PanelregError
from panelreg.support.arrays import Floats

_LARGEST_INDEX = 700.0  # exp() of more overflows


class Family:
    """A log link, unless a subclass says otherwise."""

    title: ClassVar[str]
    is_binary: ClassVar[bool] = False
    has_zeros: ClassVar[bool] = True  # an outcome of 0 pulls η towards −∞
    has_dispersion: ClassVar[bool] = False
    is_canonical: ClassVar[bool] = True  # the observed information is the expected one

    def check(self, y: Floats, name: str) -> None:
        if count := np.count_nonzero(y < 0):
            raise PanelregError(
                f"The outcome {name!r} is negative in {count:,} rows (lowest {y.min():g}), and a "
                f"{self.title} model takes none below 0. Recode any missing-value codes, or use "
                "feols."
            )

    def link(self, mean: float) -> float:
        return math.log(mean)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, _LARGEST_INDEX))

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return μ and its first three derivatives."""
        return (self.mean(eta),) * 4

    def score(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Return v = ∂ℓ/∂η, and the observed information h = −∂v/∂η."""
        raise NotImplementedError

    def expected(self, eta: Floats) -> Floats:
        return self.derivatives(eta)[1]

    def kernel(self, y: Floats, eta: Floats) -> Floats:
        """Return the part of the log-likelihood that depends on η."""
        raise NotImplementedError

    def rest(self, y: Floats) -> Floats | float:
        """Return the other part; NaN where that needs a dispersion."""
        return math.nan

    def saturated(self, y: Floats) -> Floats | float:
        """Return the kernel of a perfect fit."""
        raise NotImplementedError

    def level_ratio(self, y: Floats, eta: Floats) -> tuple[Floats, Floats] | None:
        """Return a and b such that adding log(Σa/Σb) to a level of an effect is its best value."""
        return None


class Poisson(Family):
    title = "Poisson"

    def score(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        mean = self.mean(eta)
        return y - mean, mean

    def kernel(self, y: Floats, eta: Floats) -> Floats:
        return y * eta - self.mean(eta)

    def rest(self, y: Floats) -> Floats:
        return -special.gammaln(y + 1)

    def saturated(self, y: Floats) -> Floats:
        return y * (np.log(y + (y == 0)) - 1)

    def level_ratio(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        return y, self.mean(eta)


class Gamma(Family):
    title = "Gamma"
    has_zeros, has_dispersion, is_canonical = False, True, False

    def check(self, y: Floats, name: str) -> None:
        if count := np.count_nonzero(y <= 0):
            raise PanelregError(
                f"The outcome {name!r} is not positive in {count:,} rows, as a gamma model needs. "
                "fepois takes zeros."
            )

    def score(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        ratio = y * self.mean(-eta)
        return ratio - 1, ratio

    def expected(self, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def kernel(self, y: Floats, eta: Floats) -> Floats:
        return -y * self.mean(-eta) - eta

    def saturated(self, y: Floats) -> Floats:
        return -1 - np.log(y)

    def level_ratio(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        return y * self.mean(-eta), np.ones_like(y)


class Gaussian(Family):
    title = "Gaussian"
    has_zeros, has_dispersion = False, True

    def check(self, y: Floats, name: str) -> None:
        return

    def link(self, mean: float) -> float:
        return mean

    def mean(self, eta: Floats) -> Floats:
        return eta

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        return eta, np.ones_like(eta), np.zeros_like(eta), np.zeros_like(eta)

    def score(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        return y - eta, np.ones_like(y)

    def kernel(self, y: Floats, eta: Floats) -> Floats:
        return -np.square(y - eta) / 2

    def saturated(self, y: Floats) -> float:
        return 0.0


class Logit(Family):
    """An outcome between 0 and 1 is a share, as in Papke and Wooldridge (1996)."""

    title = "Logit"
    is_binary = True

    def check(self, y: Floats, name: str) -> None:
        if count := np.count_nonzero((y < 0) | (y > 1)):
            raise PanelregError(
                f"The outcome {name!r} lies outside 0 to 1 in {count:,} rows (from {y.min():g} to "
                f"{y.max():g}). Write it as a condition, such as '({name} > 0) ~ x'."
            )

    def link(self, mean: float) -> float:
        return float(special.logit(mean))

    def mean(self, eta: Floats) -> Floats:
        return 1 / (1 + np.exp(np.minimum(-eta, _LARGEST_INDEX)))

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        mean, other = self.mean(eta), self.mean(-eta)
        slope = mean * other
        return mean, slope, slope * (other - mean), slope * (1 - 6 * slope)

    def score(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        odds = np.exp(np.clip(eta, -_LARGEST_INDEX, _LARGEST_INDEX))
        other = 1 / (1 + odds)  # 1 − μ, with all its digits
        mean = odds * other
        return y * other - (1 - y) * mean, mean * other

    def kernel(self, y: Floats, eta: Floats) -> Floats:
        return y * eta - np.maximum(eta, 0) - np.log1p(np.exp(-np.abs(eta)))

    def rest(self, y: Floats) -> float:
        return 0.0

    def saturated(self, y: Floats) -> Floats | float:
        return -special.entr(y) - special.entr(1 - y) if np.any(y * (1 - y)) else 0.0


def _mills(eta: Floats) -> Floats:
    """Return φ/Φ, also far in the tail."""
    return math.sqrt(2 / math.pi) / special.erfcx(-eta / math.sqrt(2))


class Probit(Logit):
    title = "Probit"
    is_canonical = False

    def link(self, mean: float) -> float:
        return float(special.ndtri(mean))

    def mean(self, eta: Floats) -> Floats:
        return special.ndtr(eta)

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        density = np.exp(-(eta**2) / 2) / math.sqrt(2 * math.pi)
        return self.mean(eta), density, -eta * density, (eta**2 - 1) * density

    def score(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        up, down = y * (above := _mills(eta)), (1 - y) * (below := _mills(-eta))
        return up - down, up * (above + eta) + down * (below - eta)

    def expected(self, eta: Floats) -> Floats:
        return _mills(eta) * _mills(-eta)

    def kernel(self, y: Floats, eta: Floats) -> Floats:
        return y * special.log_ndtr(eta) + (1 - y) * special.log_ndtr(-eta)


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """The variance is μ + μ²/θ."""

    theta: float = 1.0
    title = "Negative binomial"

    def score(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        mean = self.mean(eta)
        share = self.theta / (self.theta + mean)
        return share * (y - mean), share * (y + self.theta) * (mean / (self.theta + mean))

    def kernel(self, y: Floats, eta: Floats) -> Floats:
        return y * eta - (y + self.theta) * np.log1p(self.mean(eta) / self.theta)

    def rest(self, y: Floats) -> Floats:
        ways = (
            special.gammaln(y + self.theta) - special.gammaln(self.theta) - special.gammaln(y + 1)
        )
        return ways - y * math.log(self.theta)

    def saturated(self, y: Floats) -> Floats:
        return special.xlogy(y, y) - (y + self.theta) * np.log1p(y / self.theta)

    def theta_score(self, y: Floats, eta: Floats) -> Floats:
        theta, mean = self.theta, self.mean(eta)
        gap = special.digamma(y + theta) - special.digamma(theta)
        return gap - np.log1p(mean / theta) + (mean - y) / (theta + mean)

    def theta_information(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Return −∂²ℓ/∂θ², and −∂²ℓ/∂θ∂η."""
        theta, mean = self.theta, self.mean(eta)
        gap = special.polygamma(1, theta) - special.polygamma(1, y + theta)
        spread = (mean - y) / (theta + mean) ** 2
        return gap - mean / (theta * (theta + mean)) + spread, mean * spread


FAMILIES: dict[str, Family] = {
    "logit": Logit(),
    "probit": Probit(),
    "poisson": Poisson(),
    "gamma": Gamma(),
    "gaussian": Gaussian(),
}
