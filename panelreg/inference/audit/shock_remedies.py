"""Estimates that allow for shocks to groups of units, known or not."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelreg.absorb.absorber import Absorber
from panelreg.absorb.effect import Effect
from panelreg.data.factor import Factor, cross, factor_of_codes
from panelreg.errors import PanelregError
from panelreg.estimators.grouped.estimate import GroupedEstimate
from panelreg.estimators.grouped.quick_search import Paths, quick_search
from panelreg.estimators.grouped.selection import Dimensions, information_criterion
from panelreg.formula.directives import Directive
from panelreg.formula.model import Identifier, identifier_name
from panelreg.inference.audit.findings import Alternative
from panelreg.inference.audit.subject import Subject, clustered_error
from panelreg.inference.dependence.shared_paths import largest_bias, shared_paths_pvalue
from panelreg.inference.panel_columns import has_effects_of
from panelreg.support.arrays import Floats, Ints
from panelreg.support.distributions import two_sided_p
from panelreg.support.progress import progress

_FALSE_MOVES = 0.02
# The share of its move that a remedy may leave as bias, since it finds the shocks with error.
_LEFT_BY_GROUPS, _LEFT_BY_MIXES = 0.1, 0.5
_MOST_MIXED_PATHS, _FEW_PERIODS_LEFT = 12, 3
_LEAST_LEFT = 0.02  # of the regressor's variance, for the mixes to leave a slope
_MOST_CONTROLS = 10  # whose slopes change with the grouping during the search
_DRAWS, _FEWEST_DRAWS, _CELLS_FOR_ALL_DRAWS = 60, 30, 30_000
_FEWEST_CLUSTERS = 10


def resampled_by(subject: Subject) -> Identifier:
    """Return the coarsest clusters of whole units, unless they are too few to resample."""
    identifier, groups = subject.independent_groups()
    return identifier if groups.n_levels >= _FEWEST_CLUSTERS else subject.unit or identifier


@dataclass(frozen=True, eq=False)
class Shocks:
    """Each remedy comes with whether it moves the estimate by more than chance."""

    subject: Subject
    units: Factor
    time: Factor
    clusters: Factor  # of whole units, and independent
    rng: np.random.Generator

    @cached_property
    def paths(self) -> Paths:
        return _lay_out(self.subject, self.units, self.time)

    @cached_property
    def net_paths(self) -> list[Floats]:
        """The regressor and the residuals, net of period means: two of (N, T)."""
        columns = (self.subject.net, self.subject.regression.resid)
        return [self.paths.net_of_periods(_spread(each, self.units, self.time)) for each in columns]

    @cached_property
    def common(self) -> tuple[float, Floats]:
        """The slope and its influence with period effects, from which the remedies move."""
        return _slope_given(self.subject, Effect("period", self.time))

    def sharing(self, paths: Sequence[Floats]) -> float:
        """Return the p-value of the test that the regressor and the errors share no paths."""
        x, resid = paths
        return shared_paths_pvalue(x, resid, self.units.by_level(self.clusters.codes), self.rng)

    def search(self, counts: Sequence[int]) -> tuple[Ints, int]:
        """Sort the units into groups; return them (N,), and the number asked for."""
        paths, is_small = self.paths, self.paths.weight.size <= _CELLS_FOR_ALL_DRAWS
        found = [quick_search(paths, count, 10 if is_small else 4, self.rng) for count in counts]
        subject = self.subject
        size = Dimensions(
            subject.sample.nobs, self.units.n_levels, self.time.n_levels, subject.estimate.coef.size
        )
        criterion = information_criterion([each.rss for each in found], counts, size)
        best = -1 if np.isnan(criterion).any() else int(np.argmin(criterion))
        return found[best].group, counts[best]

    def grouped(self, group: Ints, count: int) -> tuple[Alternative, bool]:
        """Give the groups their own paths; resamples that sort the units afresh give the error."""
        paths, is_small = self.paths, self.paths.weight.size <= _CELLS_FOR_ALL_DRAWS
        cells = group[self.units.codes] * self.time.n_levels + self.time.codes
        estimate, _ = _slope_given(self.subject, Effect("group and period", factor_of_codes(cells)))
        cluster, reps = (
            self.units.by_level(self.clusters.codes),
            _DRAWS if is_small else _FEWEST_DRAWS,
        )
        own, common = _resampled(paths, count, cluster, reps, self.rng).T
        label, df = (
            f"{count} groups with their own paths",
            min(reps, self.clusters.n_levels) - 1,
        )
        return self._remedy(
            label, estimate, own.std(ddof=1), (own - common).std(ddof=1), df, _LEFT_BY_GROUPS
        )

    def known(self, level: Identifier) -> list[tuple[Alternative, bool]]:
        """Absorb a known grouping by period, unless that is done or leaves no regressor."""
        subject, cells = self.subject, cross(self.subject.sample.factor(level), self.time)
        if has_effects_of(cells, subject.regression.resid, subject.regression.weights):
            return []
        label = f"With {identifier_name(level)} effects by period"
        return self._given(label, 0.0, Effect("group and period", cells))

    @cached_property
    def main_paths(self) -> Floats:
        """The leading principal directions of the regressor and the residuals: (r, T)."""
        count = min((self._rows - 1) // 2, self.units.n_levels // 4, _MOST_MIXED_PATHS)
        stacked = np.vstack([each / np.linalg.norm(each) for each in self.net_paths])
        return np.linalg.svd(stacked, full_matrices=False)[2][:count]

    @property
    def _rows(self) -> int:
        return int(np.median(self.units.counts))

    def within(self, group: Ints) -> list[Floats]:
        """Return `net_paths` as they are once groups of units (N,) have their own paths."""
        root, members = np.sqrt(self.paths.weight), np.equal.outer(np.unique(group), group) * 1.0
        mass = (members @ self.paths.weight).clip(1e-300)
        x, resid = (
            each - root * (members.T @ (members @ (root * each) / mass)) for each in self.net_paths
        )
        return [x, resid - x * (x * resid).sum() / np.square(x).sum()]

    def allowing_for_the_rest(self, found: Alternative, group: Ints) -> Alternative:
        """Allow also for all the bias that the shocks left within the groups could cause."""
        whole, rest = (
            largest_bias(x, resid, self.paths.weight > 0)
            for x, resid in (self.net_paths, self.within(group))
        )
        if rest > whole / 3:  # the search has missed the shocks, so its move is no progress
            rest = max(rest, whole + abs(found.estimate) - abs(self.common[0]))
        if not rest > abs(found.bias):
            return found
        bias = math.copysign(rest, found.estimate)
        return Alternative.from_t(
            found.label, found.estimate, found.se, found.df, self.subject.alpha, bias
        )

    def _some_remain(self) -> bool:
        """Say whether shared shocks still show net of the main paths."""
        main = self.main_paths
        return (
            self.sharing([each - each @ main.T @ main for each in self.net_paths]) <= _FALSE_MOVES
        )

    def mixed(self, grouped: float) -> list[tuple[Alternative, bool]]:
        """Give each unit its own mix of the main paths.

        Where groups overlap, misplaced units keep most of the bias. This needs no placing.
        Where it agrees with the `grouped` estimate, both have found the shocks and leave little.
        """
        if not (count := len(main := self.main_paths)):
            return []
        # Shocks may remain if the rest still shows some, or has too few periods to show any.
        may_remain = self._rows - count <= _FEW_PERIODS_LEFT or self._some_remain()
        regression = self.subject.regression
        has_level = has_effects_of(self.units, regression.resid, regression.weights)
        own = Effect("unit", self.units, has_level, tuple(main[:, self.time.codes]))
        label = f"Each unit's own mix of {count} path{'s' * (count > 1)}"
        left = 1.0 if may_remain else _LEFT_BY_MIXES
        return self._given(label, left, own, Effect("period", self.time), rival=grouped)

    def _given(
        self, label: str, left: float, *effects: Effect, rival: float = math.inf
    ) -> list[tuple[Alternative, bool]]:
        estimate, influence = _slope_given(self.subject, *effects, least=_LEAST_LEFT)
        if math.isnan(estimate):  # as for a law with one date, which is itself such a path
            return []
        se, gap_se = (
            clustered_error(each, self.clusters) for each in (influence, influence - self.common[1])
        )
        disagreement = np.divide(abs(estimate - rival), abs(estimate - self.common[0]))
        left = float(np.fmin(left, _LEFT_BY_GROUPS + 2 * disagreement))
        return [self._remedy(label, estimate, se, gap_se, self.clusters.n_levels - 1, left)]

    def _remedy(
        self, label: str, estimate: float, se: float, gap_se: float, df: int, left: float
    ) -> tuple[Alternative, bool]:
        move = estimate - self.common[0]
        found = Alternative.from_t(label, estimate, se, df, self.subject.alpha, -left * move)
        return found, bool(two_sided_p(np.divide(move, gap_se), df) <= _FALSE_MOVES)


def regrouped(subject: Subject, estimate: GroupedEstimate) -> Alternative:
    """Test a grouped fit by its own bootstrap."""
    identifier = resampled_by(subject)
    reps = 200 if subject.sample.n_rows <= _CELLS_FOR_ALL_DRAWS / 3 else _FEWEST_DRAWS
    options = {"reps": reps, "seed": subject.seed}
    directive = Directive("bootstrap", "bootstrap()", {"cluster": identifier}, options)
    variance = estimate.variance(directive, subject.convention)
    label = f"Groups found again in {reps} resamples of {identifier_name(identifier)}"
    se, df = math.sqrt(variance.cov[subject.position, subject.position]), min(variance.df, reps - 1)
    move = subject.coef - estimate.one_group_coef[estimate.names[subject.position]]
    return Alternative.from_t(label, subject.coef, se, df, subject.alpha, -_LEFT_BY_GROUPS * move)


def _spread(values: Floats, units: Factor, time: Factor) -> Floats:
    """Lay (n, ...) values out as (N, T, ...), with zeros where unobserved."""
    grid = np.zeros((units.n_levels, time.n_levels, *values.shape[1:]))
    grid[units.codes, time.codes] = values
    return grid


def _lay_out(subject: Subject, units: Factor, time: Factor) -> Paths:
    """The audited regressor comes first. Dummies, and controls past the limit, are held."""
    regression, columns = subject.regression, subject.estimate.columns
    if not units.separates_rows_with(time):
        raise PanelregError("It needs one row for each unit and period, and some have several.")
    if units.n_levels * time.n_levels > 20 * units.codes.size:
        raise PanelregError("Units are seen in too few of the periods to compare their paths.")
    controls = [
        position
        for position, column in enumerate(columns)
        if position != subject.position and not all(part.is_dummy for part in column.parts)
    ]
    x = np.column_stack([subject.net, regression.x[:, controls[:_MOST_CONTROLS]]])
    block = np.column_stack([regression.resid + subject.coef * subject.net, x])
    return Paths.of(_spread(block, units, time), _spread(subject.weights, units, time))


def _slope_given(subject: Subject, *effects: Effect, least: float = 1e-10) -> tuple[float, Floats]:
    """Return the slope with more `effects`, and each row's influence on it: (n,).

    The slope is NaN if they leave under the share `least` of the regressor's own variance.
    """
    regression, root = subject.regression, np.sqrt(subject.weights)[:, None]
    others = np.delete(regression.x, subject.position, axis=1)
    block = np.asfortranarray(np.column_stack([regression.resid, subject.net, others]))
    lengths = np.linalg.norm(root * block, axis=0)
    Absorber((*regression.absorber.effects, *effects), regression.weights).absorb(block)
    block = root * block / lengths
    controls = block[:, 2:][:, np.linalg.norm(block[:, 2:], axis=0) > 1e-6]
    resid, x = (block[:, :2] - controls @ np.linalg.lstsq(controls, block[:, :2], rcond=1e-9)[0]).T
    if not x @ x > least:
        return math.nan, x
    change, scale = x @ resid / (x @ x), lengths[0] / lengths[1]
    return subject.coef + float(change * scale), x * (resid - change * x) * scale / (x @ x)


def _resampled(
    paths: Paths, n_groups: int, cluster: Ints, reps: int, rng: np.random.Generator
) -> Floats:
    """Return the slope with groups found afresh, and with one group, in resamples: (reps, 2)."""
    count, draws = int(cluster.max()) + 1, []
    with progress(reps, "Grouping resamples") as advance:
        for _ in range(reps):
            drawn = paths.repeated(
                np.bincount(rng.integers(count, size=count), minlength=count)[cluster]
            )
            one = drawn.slopes(np.zeros(len(drawn.weight), int))[0]
            draws.append((quick_search(drawn, n_groups, 2, rng).slopes[0], one))
            advance(1)
    return np.array(draws)
