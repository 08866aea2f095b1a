"""Rejection rates over fake laws, as tables and plots."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelreg.results.record import FrozenMapping
from panelreg.support.arrays import Floats
from panelreg.support.distributions import critical_value
from panelreg.support.optional import axes
from panelreg.support.text import Printed, text_table, wrapped

LEVELS = (0.01, 0.05, 0.1)
CONVENTIONAL, CORRECTED = "conventional", "size_corrected"
POWER = 0.8
_RESAMPLED = ("wild_bootstrap", "permutation_test")


def corrected_critical_value(statistics: Floats, alpha: float) -> float:
    """Return the ⌈(1 − α)n⌉-th smallest of n placebo |t|."""
    rank = math.ceil(round((1 - alpha) * statistics.size, 6))
    return float(np.sort(np.abs(statistics))[rank - 1])


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The laws that treat one number of clusters."""

    n_treated: int
    coefs: Floats  # (laws,)
    errors: Floats  # (laws,)
    pvalues: Mapping[str, Floats]  # by remedy: (effects, laws)
    enumerated: bool


@dataclass(frozen=True, eq=False)
class Experiment:
    cluster: str
    stats: Mapping[str, Any]
    effects: Floats  # the first is 0
    outcomes: Sequence[Outcomes]
    notes: Sequence[str] = ()

    @property
    def remedies(self) -> list[str]:
        return list(self.outcomes[0].pvalues)

    def rate(self, own: Outcomes, test: str, effect: int, alpha: float) -> float:
        """Return the share of laws that `test` rejects under the effect at that position."""
        if test in own.pvalues:
            return float(np.mean(own.pvalues[test][effect] <= alpha))
        critical = self._critical(own, test, alpha)
        return float(np.mean(np.abs((own.coefs + self.effects[effect]) / own.errors) > critical))

    def _critical(self, own: Outcomes, test: str, alpha: float) -> float:
        if test == CORRECTED:
            return corrected_critical_value(own.coefs / own.errors, alpha)
        return float(critical_value(alpha, self.stats["df_t"]))

    def detectable(self, own: Outcomes, test: str, alpha: float) -> float:
        """Return the smallest τ at which 80% of the laws have (β + τ)/se above the critical t."""
        needed = self._critical(own, test, alpha) * own.errors - own.coefs
        return float(np.quantile(needed, POWER, method="inverted_cdf"))

    def mean_rate(self, test: str, effect: int, alpha: float) -> float:
        return float(np.mean([self.rate(own, test, effect, alpha) for own in self.outcomes]))

    def figures(self) -> dict[str, Any]:
        """Rates are means over the numbers of treated clusters."""
        statistics = np.concatenate([own.coefs / own.errors for own in self.outcomes])
        return {
            **self.stats,
            "laws": statistics.size,
            "reject": {str(level): self.mean_rate(CONVENTIONAL, 0, level) for level in LEVELS},
            "critical_t_05": corrected_critical_value(statistics, 0.05),
        }

    def text(self, title: str, table: pd.DataFrame, header: list[str], note: str) -> str:
        rows = [[*key, *values] for key, values in zip(table.index, table.to_numpy(), strict=True)]
        body = text_table(header, rows)
        notes = [note, *self.notes]
        if lost := self.stats["n_absorbed"]:
            notes.append(f"{lost:,} laws were absorbed or had no standard error, and are left out.")
        clusters = f"{self.stats['n_clusters']:,} {self.cluster} clusters"
        return "\n".join([f"{title}, on {clusters}", "", body, "", *wrapped(notes)])


def _simulation_error(rate: float, own: Outcomes, test: str) -> float:
    is_exact = own.enumerated and test not in _RESAMPLED
    return 0.0 if is_exact else math.sqrt(rate * (1 - rate) / own.coefs.size)


class _Rates(Printed):
    """`table` has the rates as shares, with their simulation errors; `stats` has their means."""

    stats: Mapping[str, Any]
    _table: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        return self._table.copy()

    def _percent(self, rate: str, error: str) -> list[str]:
        pairs = zip(self._table[rate], self._table[error], strict=True)
        return [f"{100 * share:.1f} ({100 * margin:.1f})" for share, margin in pairs]


class PlaceboRates(_Rates):
    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self.stats = experiment, FrozenMapping(experiment.figures())
        rows = []
        for test in (CONVENTIONAL, *experiment.remedies):
            for own in experiment.outcomes:
                row = {"test": test, "n_treated": own.n_treated, "laws": own.coefs.size}
                for level in LEVELS:
                    rate, suffix = experiment.rate(own, test, 0, level), f"{100 * level:02.0f}"
                    row[f"reject_{suffix}"] = rate
                    row[f"se_{suffix}"] = _simulation_error(rate, own, test)
                critical = corrected_critical_value(own.coefs / own.errors, 0.05)
                rows.append(
                    {**row, "critical_t_05": critical if test == CONVENTIONAL else math.nan}
                )
        self._table = pd.DataFrame(rows).set_index(["test", "n_treated"])

    def __repr__(self) -> str:
        shown = self._table[["laws"]].map("{:,}".format)
        for suffix in ("01", "05", "10"):
            shown[suffix] = self._percent(f"reject_{suffix}", f"se_{suffix}")
        shown["t"] = ["" if math.isnan(t) else f"{t:.2f}" for t in self._table["critical_t_05"]]
        return self._experiment.text(
            "Percent of fake laws rejected",
            shown,
            ["Test", "Treated", "Laws", "At 1%", "At 5%", "At 10%", "5% critical t"],
            "Simulation errors are in brackets. 5% of the laws pass the critical t.",
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw each test's rejection rate at 5% by the number treated; return the axes."""
        ax = axes(ax)
        for test, own in self._table.groupby(level="test", sort=False):
            x = own.index.get_level_values("n_treated")
            ax.errorbar(x, 100 * own["reject_05"], 196 * own["se_05"], marker="o", label=test)
        ax.axhline(5, color="0.4", linewidth=1, linestyle=":")
        ax.locator_params(axis="x", integer=True)
        ax.set(xlabel="Treated clusters", ylabel="Fake laws rejected at 5% (%)", ylim=(0, None))
        ax.legend()
        return ax


class PowerRates(_Rates):
    def __init__(self, experiment: Experiment, alpha: float) -> None:
        self._experiment, self._alpha, stats = experiment, alpha, experiment.figures()
        positions = range(1, experiment.effects.size)
        for test, key in ((CONVENTIONAL, "conventional"), (CORRECTED, "corrected")):
            rates = tuple(experiment.mean_rate(test, position, 0.05) for position in positions)
            stats[f"power_{key}_05"] = rates[0] if len(rates) == 1 else rates
        rows = []
        for test in (CONVENTIONAL, CORRECTED, *experiment.remedies):
            for own in experiment.outcomes:
                size = experiment.rate(own, test, 0, alpha)
                for position in positions:
                    rate = experiment.rate(own, test, position, alpha)
                    index = (test, own.n_treated, float(experiment.effects[position]))
                    rows.append(
                        (*index, own.coefs.size, size, rate, _simulation_error(rate, own, test))
                    )
        names = ["test", "n_treated", "effect", "laws", "size", "power", "se"]
        self._table = pd.DataFrame(rows, columns=names).set_index(names[:3])
        tests = (CONVENTIONAL, CORRECTED)
        self._detectable = pd.DataFrame(
            [
                [experiment.detectable(own, test, alpha) for test in tests]
                for own in experiment.outcomes
            ],
            pd.Index([own.n_treated for own in experiment.outcomes], name="n_treated"),
            tests,
        )
        stats["smallest_detectable"] = float(self._detectable[CORRECTED].mean())
        self.stats = FrozenMapping(stats)

    @property
    def detectable(self) -> pd.DataFrame:
        """By number treated and test: the smallest effect that is detected 80% of the time."""
        return self._detectable.copy()

    def __repr__(self) -> str:
        rows = [
            [count, *map("{:.3g}".format, sizes)] for count, sizes in self._detectable.iterrows()
        ]
        smallest = text_table(["Treated", *self._detectable.columns], rows)
        return (
            f"{self._rates()}\n\nSmallest detectable effect, with {POWER:.0%} power\n\n{smallest}"
        )

    def _rates(self) -> str:
        shown = self._table[["size"]].map(lambda share: f"{100 * share:.1f}")
        shown["power"] = self._percent("power", "se")
        return self._experiment.text(
            f"Percent of fake laws detected at {100 * self._alpha:g}%",
            shown.rename(index="{:g}".format, level="effect"),
            ["Test", "Treated", "Effect", "With no effect", "With the effect"],
            f"Simulation errors are in brackets. {CORRECTED} takes its critical value from the "
            "same laws with no effect.",
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw power by effect: a colour for each number treated, or for each test if there is
        one number. Return the axes."""
        ax, table = axes(ax), self._table
        tests, counts = (list(table.index.unique(level)) for level in ("test", "n_treated"))
        styles = ("--", "-", ":", "-.", (0, (5, 1)), (0, (1, 3)), (0, (5, 5)), (0, (3, 1, 1, 1)))
        for (test, count), own in table.groupby(level=["test", "n_treated"], sort=False):
            curve = {0.0: own["size"].iloc[0], **own["power"].droplevel([0, 1]).to_dict()}
            x, y = np.array(sorted(curve.items())).T
            colour = counts.index(count) if len(counts) > 1 else tests.index(test)
            label = test if count == counts[0] else None
            style = styles[tests.index(test)]
            ax.plot(x, 100 * y, color=f"C{colour}", linestyle=style, marker=".", label=label)
        for colour, count in enumerate(counts if len(counts) > 1 else ()):
            ax.plot([], [], "s", color=f"C{colour}", label=f"{count} treated")
        ax.axhline(100 * self._alpha, color="0.4", linewidth=1, linestyle=":")
        ax.set(xlabel="Effect", ylabel=f"Detected at {100 * self._alpha:g}% (%)", ylim=(0, 102))
        ax.legend(fontsize="small")
        return ax
