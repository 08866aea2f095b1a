"""An aggregate of a staggered design's cells, with its variances."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from panelreg.data.columns import LevelTerm
from panelreg.data.factor import level_text
from panelreg.errors import PanelregError, listing
from panelreg.estimators.estimate import Estimate
from panelreg.estimators.staggered.cells import AGGREGATES, Cells, Mix, totals
from panelreg.estimators.staggered.methods import fit_cells, lead_test
from panelreg.estimators.staggered.plan import Plan
from panelreg.estimators.staggered.reading import Timing
from panelreg.estimators.staggered.rollout import Rollout, trimmed
from panelreg.formula.directives import Directive
from panelreg.formula.model import Identifier, identifier_name
from panelreg.support.arguments import one_of
from panelreg.support.arrays import Floats, Ints
from panelreg.support.memory import require_memory
from panelreg.support.progress import progress
from panelreg.variance.cluster import FEW_CLUSTERS, require_two_clusters
from panelreg.variance.conventions import Convention
from panelreg.variance.variance import Variance

FEW_TREATED = 10
MOST_JACKKNIFED = 5_000
_LEADS = 5


def level_names(prefix: str, levels: Floats) -> tuple[str, ...]:
    return tuple(f"{prefix}::{':'.join(map(level_text, each))}" for each in levels.tolist())


def described(
    by: str, prefix: str, levels: Floats, base: float | None
) -> tuple[tuple[str, ...], tuple[LevelTerm, ...]]:
    """Return an aggregate's names, and the term that a plot draws; events may have a `base`."""
    names = ("ATT",) if by == "overall" else level_names(prefix, levels)
    if by in ("overall", "cell"):
        return names, ()
    shown: dict[float, str | None] = {base: None} if by == "event" and base is not None else {}
    shown |= zip(levels[:, 0].tolist(), names, strict=True)
    order = tuple(sorted(shown))
    return names, (LevelTerm(prefix, prefix, order, tuple(shown[each] for each in order)),)


def early_events(
    test: Estimate, is_early: np.ndarray, leads: int | None
) -> Iterator[tuple[Estimate, list[str], str]]:
    """Yield the last `leads` early events; without a choice all, and then ever fewer."""
    names = np.compress(is_early, test.names[: is_early.size]).tolist()
    for count in [leads] if leads else [len(names), _LEADS, 2, 1]:
        if chosen := names[-count:]:
            yield test, chosen, f"The event times from {chosen[0]} to {chosen[-1]}."


@dataclass(frozen=True, eq=False, kw_only=True)
class StaggeredEstimate(Estimate):
    is_summary: ClassVar[bool] = True

    plan: Plan
    timing: Timing
    rollout: Rollout
    cells: Cells
    by: str = "overall"
    has_reversals: bool = False

    @cached_property
    def mix(self) -> Mix:
        return self.cells.mix(self.by)

    def aggregate(self, by: str) -> "StaggeredEstimate":
        by, cells = one_of(by, "by", AGGREGATES), self.cells
        if by not in ("overall", "event") and cells.is_pooled:
            raise PanelregError(
                f"{self.method} pools the cohorts, so it has only 'overall' and 'event'. Use "
                "another method."
            )
        if self.plan.method == "twfe" and by != self.by:
            if self.has_reversals:
                raise PanelregError(
                    "A treatment that switches off has no event time. Pass cohort=."
                )
            cells = fit_cells(self.rollout, self.plan, by)
        return self._showing(cells, by)

    def _showing(self, cells: Cells, by: str) -> "StaggeredEstimate":
        mix, step = cells.mix(by), float(np.diff(self.rollout.periods).min())
        base = -step - self.plan.anticipation if self.plan.has_one_base else None
        names, terms = described(by, by, mix.levels, base)
        design = replace(self.design, level_terms=terms)
        return replace(self, design=design, cells=cells, by=by, names=names, coef=mix.value)

    def pretrend_tests(self, leads: int | None) -> Iterator[tuple[Estimate, list[str], str]]:
        plan = self.plan
        if plan.method == "imputation" or (plan.method == "wooldridge" and not plan.has_one_base):
            early, cells = lead_test(self.rollout, plan, leads or _LEADS)
            test = replace(self, rollout=early)._showing(cells, "event")
            yield test, list(test.names), "Leads in the regression of the untreated rows."
            return
        is_callaway = plan.method == "callaway_santanna"
        n_early = np.count_nonzero(self.cells.event < 0)
        if is_callaway and leads is None and 0 < n_early < self.rollout.cohort.size:
            test = self.aggregate("cell")
            yield (
                test,
                [*np.compress(self.cells.event < 0, test.names)],
                "All cells before treatment.",
            )
        test = self.aggregate("event")
        first = -plan.anticipation * (not is_callaway)
        yield from early_events(test, test.mix.levels[:, 0] < first, leads)

    def unit_codes(self, identifier: Identifier) -> Ints:
        """Return the level of each unit of the rollout, as the sample codes it."""
        sample = self.design.sample
        units, clusters = sample.data.factor(self.timing.unit), sample.factor(identifier).codes
        codes = np.zeros(units.n_levels, int)
        codes[rows := sample.pick(units.codes)] = clusters
        if (codes[rows] != clusters).any():
            raise PanelregError(
                f"The clusters {identifier_name(identifier)!r} must hold whole units, but some "
                f"{identifier_name(self.timing.unit)} is in several. Use its first one throughout."
            )
        return codes[self.rollout.units]

    def unit_clusters(self, identifier: Identifier) -> Ints:
        """Return the cluster of each unit of the rollout, numbered from 0."""
        if identifier == self.timing.unit:
            return np.arange(self.rollout.units.size)
        return np.unique(self.unit_codes(identifier), return_inverse=True)[1]

    def variance(self, directive: Directive, convention: Convention) -> Variance:
        if directive.name not in ("cluster", "cr3") or len(directive.identifiers) != 1:
            raise PanelregError(
                f"{self.method} takes one dimension of clusters, as cluster(state) or as the "
                f"jackknife cr3(state); not {directive.text}."
            )
        name, clusters = (
            identifier_name(directive.identifiers[0]),
            self.unit_clusters(directive.identifiers[0]),
        )
        require_two_clusters(name, count := int(clusters.max()) + 1)
        size = 8 * self.coef.size * (3 * self.coef.size + 2 * clusters.size)
        require_memory(size, f"The errors of {self.coef.size:,} effects need", "Aggregate further.")
        if is_jackknife := directive.name == "cr3":
            scores, factor, df = self._left_out(clusters), (count - 1) / count, count - 1.0
            lines = [f"Each cluster is left out in turn; factor = (G−1)/G = {factor:.8g}"]
        else:
            scores = totals(clusters, self.cells.influence(self.mix, clusters))
            factor, df, lines = self._scaling(count, convention)
        cov = factor * (scores.T @ scores)
        # One unit against one leaves no residual, and so no error.
        spread = np.abs(self.rollout.y).max()
        is_lost = ~(cov.diagonal() > (1e-11 * spread) ** 2)
        cov[is_lost], cov[:, is_lost] = np.nan, np.nan
        return Variance(
            cov=cov,
            label=f"{'jackknifed' if is_jackknife else 'clustered'} by {name}",
            df=df,
            clusters={name: count},
            rank=count - 1,
            explanation=(f"G = {count:,} by {name}", *lines),
            scaling={"N": self.cells.n_rows, "K": self.cells.n_parameters, "factor": factor},
            notes=tuple(self._cautions(name, clusters, is_lost, is_jackknife)),
        )

    def _scaling(self, count: int, convention: Convention) -> tuple[float, float, list[str]]:
        n, k = self.cells.n_rows, self.cells.n_parameters
        is_leads = k > 0 and self.plan.imputes  # a regression, whatever the method's own rule
        ratios = {"G/(G−1)": (count, count - 1)} if convention.G_adj or is_leads else {}
        if k and (convention.k_adj or is_leads):
            if n <= k:
                raise PanelregError(
                    f"The model has {k:,} parameters for {n:,} rows, and so no errors."
                )
            ratios["(N−1)/(N−K)"] = (n - 1, n - k)
        factor = math.prod(top / bottom for top, bottom in ratios.values())
        is_normal = convention.t_df == "normal" and not is_leads
        lines = [f"N = {n:,}", f"K = {k:,}, counting the coefficients and the periods"] * bool(k)
        lines.append(" = ".join(filter(None, ["Factor", " · ".join(ratios), f"{factor:.8g}"])))
        lines.append(
            "Tests use the normal distribution." if is_normal else "Degrees of freedom of t = G − 1"
        )
        return factor, math.inf if is_normal else count - 1.0, lines

    def _left_out(self, clusters: Ints) -> Floats:
        """Return θ without each cluster, less θ: (G, q). It is NaN where θ is then lost."""
        if (count := clusters.max() + 1) > MOST_JACKKNIFED:
            raise PanelregError(
                f"The jackknife refits for each of {count:,} clusters; the limit is "
                f"{MOST_JACKKNIFED:,}. With so many, cluster() serves."
            )
        found, rollout = np.full((count, self.coef.size), np.nan), self.rollout
        with progress(count, "Leaving clusters out") as advance:
            for cluster in range(count):
                rest = replace(rollout, w=rollout.w * (clusters != cluster)[:, None])
                with suppress(PanelregError):
                    mix = self._refit(rest).mix(self.by)
                    values = dict(zip(map(tuple, mix.levels.tolist()), mix.value, strict=True))
                    found[cluster] = [
                        values.get(tuple(each), np.nan) for each in self.mix.levels.tolist()
                    ]
                advance(1)
        return found - self.coef

    def _refit(self, rollout: Rollout) -> Cells:
        if self.plan.method in ("imputation", "wooldridge") and self.cells.is_pooled:
            return lead_test(rollout, self.plan, self.coef.size)[1]
        return fit_cells(trimmed(rollout, self.plan)[0], self.plan, self.by)

    def treated_clusters(self, clusters: Ints) -> Ints:
        """Count the clusters whose treated rows each coefficient rests on: (q,)."""
        rollout, mix = self.rollout, self.mix
        members: list[list[Ints]] = [[] for _ in self.names]
        for cohort, units in rollout.adopters:
            is_own = self.cells.cohort == cohort
            if self.cells.is_pooled:
                seen = rollout.periods[rollout.w[units].any(axis=0)] - cohort
                is_own = np.isin(self.cells.event, seen) | (self.by == "overall")
                is_own &= self.plan.method != "stacked" or np.isin(self.cells.event, seen).all()
            some = np.unique(clusters[units])[:FEW_TREATED]
            for target in np.unique(mix.target[is_own & (mix.target >= 0)]):
                members[target].append(some)
        return np.array([np.unique(np.concatenate([[], *each])).size for each in members])

    def _cautions(
        self, name: str, clusters: Ints, is_lost: np.ndarray, is_jackknife: bool
    ) -> Iterator[str]:
        counts, count = self.treated_clusters(clusters), clusters.max() + 1
        remedy = "See permutation_test()" + (
            "." if is_jackknife else f", or with_vcov('cr3({name})')."
        )
        if few := [
            f"{each} ({n})" for each, n in zip(self.names, counts, strict=True) if n < FEW_TREATED
        ]:
            finding = f"few treated {name} clusters, for {listing(few, 6)}"
            yield f"Tests may over-reject badly: {finding}. {remedy}"
        elif count < FEW_CLUSTERS and not is_jackknife:
            yield f"Tests may over-reject: few clusters ({count} by {name}). {remedy}"
        if is_lost.any():
            lost = listing(np.compress(is_lost, self.names), 6)
            yield f"These rest on too few clusters to have a standard error: {lost}."

    def statistics(self, variance: Variance, convention: Convention) -> dict[str, Any]:
        rollout = self.rollout
        stats = {
            "n_units": rollout.cohort.size,
            "n_periods": rollout.periods.size,
            "n_cohorts": len(rollout.adopters),
            "y_mean": float(np.vdot(rollout.w, rollout.y) / rollout.w.sum()),
        }
        return stats | ({"nobs": self.cells.n_rows} if self.cells.n_rows else {})

    def fitted(self) -> Floats:
        raise self.lacks("fitted values")
