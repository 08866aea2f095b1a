"""The second step of Fama–MacBeth and mean group: what the groups' regressions add up to."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from panelreg.data.factor import level_text
from panelreg.errors import PanelregError, listing
from panelreg.estimators.averages.first_step import GroupFits
from panelreg.squares.batched import NO_COLUMN
from panelreg.support.arrays import Floats, Mask

_LISTED = 8  # groups named in a message


@dataclass(frozen=True)
class Wording:
    """How an estimator speaks of its groups."""

    group: str  # "period"
    too_few: str  # "too few rows"

    @property
    def reasons(self) -> tuple[str, str]:
        return self.too_few, "no variation"

    @property
    def row_reasons(self) -> tuple[str, ...]:
        return tuple(f"in {self.group}s with {reason}" for reason in self.reasons)


@dataclass(frozen=True)
class Lost:
    """The groups left out for one reason."""

    count: int
    n_rows: int
    examples: tuple[str, ...]

    def __str__(self) -> str:
        rest = self.count - len(self.examples)
        return ", ".join(self.examples) + f" and {rest:,} more" * bool(rest)

    def __add__(self, other: "Lost") -> "Lost":
        examples = (*self.examples, *other.examples)[:_LISTED]
        return Lost(self.count + other.count, self.n_rows + other.n_rows, examples)


@dataclass(frozen=True, eq=False, kw_only=True)
class Tally:
    """Totals over groups, whose size does not grow with them. Those of separate groups add up."""

    count: int  # of usable groups
    mean: Floats  # (k,): of their coefficients
    scatter: Floats  # (k, k): Σ (b − mean)(b − mean)'
    sums: Mapping[str, float]  # over the usable groups
    smallest: float
    largest: float
    short: Lost
    singular: Lost
    culprits: Counter[str]  # in how many groups each column is the first that adds nothing

    def __add__(self, other: "Tally") -> "Tally":
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / max(count, 1)
        return Tally(
            count=count,
            mean=self.mean + share * gap,
            scatter=self.scatter + other.scatter + self.count * share * np.outer(gap, gap),
            sums={key: value + other.sums[key] for key, value in self.sums.items()},
            smallest=min(self.smallest, other.smallest),
            largest=max(self.largest, other.largest),
            short=self.short + other.short,
            singular=self.singular + other.singular,
            culprits=self.culprits + other.culprits,
        )

    @property
    def cov(self) -> Floats:
        """V = Σ (b − mean)(b − mean)' / (N(N − 1)): (k, k)."""
        return self.scatter / (self.count * (self.count - 1))

    @property
    def n_dropped(self) -> int:
        return self.short.count + self.singular.count

    def average(self, key: str) -> float:
        """Return the mean of "r2" or "r2_adj" over the groups that have one."""
        count = self.sums[f"has_{key}"]
        return self.sums[key] / count if count else math.nan

    def statistics(self) -> dict[str, Any]:
        return {"n_groups": self.count, "n_groups_dropped": self.n_dropped}

    def losses(self, wording: Wording) -> tuple[str, ...]:
        """Return a sentence for each reason that left groups out."""
        columns = f" in {listing(name for name, _ in self.culprits.most_common())}"
        columns += " beyond the other terms"
        return tuple(
            f"Left out {lost.count:,} {wording.group}{'s' * (lost.count > 1)} with {reason}"
            f"{detail}: {lost}."
            for lost, reason, detail in zip(
                (self.short, self.singular), wording.reasons, ("", columns), strict=True
            )
            if lost.count
        )

    def require_two(self, directive: str, wording: Wording) -> None:
        """Refuse a model that fewer than two groups can estimate, and say why."""
        if self.count >= 2:
            return
        group = wording.group
        if not self.count and len(self.culprits) == 1 and self.singular.count > self.short.count:
            raise PanelregError(
                f"In {directive}, {next(iter(self.culprits))!r} is not identified: within every "
                f"{group} it is constant, or a combination of the effects and the other columns. "
                f"Leave it out, or use an estimator that pools the {group}s."
            )
        raise PanelregError(
            " ".join(
                [
                    f"{directive} needs at least two usable {group}s, but has {self.count} of "
                    f"{self.count + self.n_dropped:,}.",
                    *self.losses(wording),
                    f"Use more {group}s, more rows in each, or fewer regressors.",
                ]
            )
        )


def tally_groups(fits: GroupFits) -> Tally:
    """Add up any number of groups, even none that is usable."""
    coefs, sizes = fits.coefs, fits.usable(fits.sizes)
    mean = coefs.sum(axis=0) / max(len(coefs), 1)
    deviations = coefs - mean
    is_singular = ~fits.is_short & (fits.solutions.redundant != NO_COLUMN)
    positions, counts = np.unique(fits.solutions.redundant[is_singular], return_counts=True)
    return Tally(
        count=len(coefs),
        mean=mean,
        scatter=deviations.T @ deviations,
        sums=_sums(fits),
        smallest=int(sizes.min()) if sizes.size else math.inf,
        largest=int(sizes.max(initial=0)),
        short=_lost(fits, fits.is_short),
        singular=_lost(fits, is_singular),
        culprits=Counter({fits.names[j]: int(n) for j, n in zip(positions, counts, strict=True)}),
    )


def _sums(fits: GroupFits) -> dict[str, float]:
    sizes, df, rss, tss = map(
        fits.usable, (fits.sizes, fits.df_resid, fits.solutions.rss, fits.solutions.tss)
    )
    unexplained = rss / np.where(tss > 0, tss, np.nan)
    adjusted = unexplained * (sizes - fits.has_constant) / np.where(df > 0, df, np.nan)
    sums = {"nobs": sizes.sum(), "rss": rss.sum(), "df_resid": df.sum(), "exact": (df == 0).sum()}
    for key, share in (("r2", unexplained), ("r2_adj", adjusted)):
        sums |= {key: np.nansum(1 - share), f"has_{key}": np.isfinite(share).sum()}
    return {key: float(value) for key, value in sums.items()}


def _lost(fits: GroupFits, marked: Mask) -> Lost:
    groups = np.flatnonzero(marked)
    examples = tuple(map(level_text, fits.labels[groups[:_LISTED]]))
    return Lost(groups.size, int(fits.sizes[groups].sum()), examples)
