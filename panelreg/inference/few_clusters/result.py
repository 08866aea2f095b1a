"""The result of a wild bootstrap or of a permutation test."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from panelreg.errors import PanelregError, warn
from panelreg.inference.few_clusters.draws import Draws
from panelreg.results.record import FrozenMapping
from panelreg.results.wald import TestResult
from panelreg.support.arrays import Floats
from panelreg.support.distributions import critical_value
from panelreg.support.optional import axes
from panelreg.support.text import Printed, wrapped


def titled(name: str, alternative: str) -> str:
    """A table quotes the name beside the p-value, so a one-sided test must say that it is."""
    return f"{name}, one-sided" if alternative in ("greater", "less") else name


def too_few(smallest: float, alpha: float) -> str:
    return (
        f"Too few distinct assignments or draws for a test at the {100 * alpha:g}% level: no "
        f"p-value can be below {smallest:.4g}, so nothing is rejected and the interval is "
        "unbounded. Use a larger alpha, more reps, or fewer fixed clusters and strata."
    )


@dataclass(frozen=True, eq=False)
class Inversion:
    """All that an interval needs."""

    draws: Draws
    estimate: float
    se: float
    alternative: str
    _known: dict[float, tuple[float, float]] = field(default_factory=dict)

    def __call__(self, alpha: float = 0.05) -> tuple[float, float]:
        if alpha not in self._known:
            low, high = self.draws.accepted(alpha, self.alternative)
            self._known[alpha] = (self.estimate - high * self.se, self.estimate - low * self.se)
        return self._known[alpha]


class _WithInterval(FrozenMapping):
    """Statistics whose "ci95" is found when it is first read."""

    def __init__(self, entries: Mapping[str, Any], interval: Callable[[], Any]) -> None:
        super().__init__({**entries, "ci95": None})
        self._interval = interval

    def __getitem__(self, key: str) -> Any:
        return self._interval() if key == "ci95" else super().__getitem__(key)

    def __repr__(self) -> str:
        return repr(dict(self))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ResamplingTest(TestResult, Printed):
    """A test whose null distribution is `draws`. `coefficient` is None unless one was tested."""

    coefficient: str | None
    draws: Floats
    _design: str  # one line on how the draws were made
    _inversion: Inversion | None

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __post_init__(self) -> None:
        super().__post_init__()
        self.draws.flags.writeable = False
        if self._inversion:
            object.__setattr__(self, "stats", _WithInterval(self.stats, self._inversion))

    def confint(self, alpha: float = 0.05) -> tuple[float, float]:
        """Return the outermost values that the test does not reject; an end may be infinite."""
        critical_value(alpha, math.inf)  # checks alpha
        if self._inversion is None:
            if self.coefficient:
                raise PanelregError("After did() the test has no interval. Try several null_value.")
            raise PanelregError("A joint test has no interval. Test one restriction at a time.")
        smallest = self._inversion.draws.smallest_p(self._inversion.alternative)
        if smallest > alpha:
            warn(too_few(smallest, alpha))
        return self._inversion(alpha)

    def __repr__(self) -> str:
        result = f"{self.distribution} = {self.statistic:.6g}, p = {self.pvalue:.4g}"
        lines = [f"{self.name}: {self._design}", f"H0: {self.null}", result]
        if inversion := self._inversion:
            low, high = inversion()
            lines[-1] += f" ({inversion.alternative})"
            lines.append(f"Estimate {inversion.estimate:.6g}, 95% interval [{low:.6g}, {high:.6g}]")
        return "\n".join(wrapped([*lines, *self.notes]))

    def plot(self, ax: Any = None) -> Any:
        """Draw the null distribution and the observed statistic; return the axes."""
        ax = axes(ax)
        shown = self.draws[np.isfinite(self.draws)]
        low, high = np.quantile(shown, [0.001, 0.999] if shown.size > 1_000 else [0, 1])
        span = (min(low, self.statistic), max(high, self.statistic))
        bins = int(np.clip(2 * np.sqrt(shown.size), 10, 80))
        ax.hist(
            shown, bins=bins, range=span, color="0.7", label=f"{shown.size:,} draws under the null"
        )
        ax.axvline(self.statistic, color="C3", label=f"observed, p = {self.pvalue:.3g}")
        if self._inversion and self._inversion.alternative == "two-sided":
            ax.axvline(-self.statistic, color="C3", linestyle=":")
        ax.set(xlabel=self.distribution, ylabel="Draws")
        ax.set_title(f"{self.name}: {self.null}", parse_math=False)
        ax.margins(y=0.2)
        ax.legend(loc="upper left")
        return ax
