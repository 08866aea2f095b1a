"""What a variance sees of a fit: its bread, and its scores in a few useful sums."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Protocol

import numpy as np

from panelreg.absorb.absorber import Absorber
from panelreg.absorb.degrees import Structure
from panelreg.absorb.structure import EffectStructure
from panelreg.data.factor import Factor, cross
from panelreg.data.sample import Sample
from panelreg.formula.model import Identifier
from panelreg.kernels import kernels_for
from panelreg.kernels.plain import LANES
from panelreg.support.arrays import Floats
from panelreg.support.row_chunks import combine_row_chunks
from panelreg.support.threads import in_batches, is_large, parallel_map


class Sandwich(Protocol):
    """The part of `Regression` that needs no rows, so that partitions can supply it too."""

    @property
    def nobs(self) -> int: ...
    @property
    def rss(self) -> float: ...
    @property
    def bread(self) -> Floats: ...
    @property
    def means(self) -> Floats | None: ...
    @property
    def spreads(self) -> Floats: ...
    @property
    def structure(self) -> Structure: ...
    @property
    def first_effect(self) -> Identifier | None: ...
    def likelihood_sums(self) -> Floats: ...
    def white(self) -> Floats: ...
    def clustered(self, identifiers: Sequence[Identifier]) -> tuple[int, Floats]: ...
    def nested_effects(self, clusters: Sequence[Identifier]) -> Collection[int]: ...
    def largest_share(self, cluster: Identifier) -> float: ...


def extended_bread(bread: Floats, means: Floats | None, nobs: float) -> Floats:
    """Return B such that [w·e·x, w·e]·B is a row's influence on the slopes and on ȳ − x̄'b.

    Without `means` there is no such constant, and B is `bread`. Else B is (k + 1, k + 1).
    """
    if means is None:
        return bread
    k = means.size
    extended = np.zeros((k + 1, k + 1))
    extended[:k, :k], extended[:k, k], extended[k, k] = bread, -bread @ means, 1 / nobs
    return extended


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression:
    """A linear fit whose row i has the score w_i·e_i·x_i.

    Sums of scores come back multiplied by the bread, as influences on the coefficients, which
    loses half as many digits as bread·meat·bread. They have p columns: the k coefficients and,
    if `means` is given, last the constant that stands beside absorbed effects.
    """

    x: Floats  # (n, k) column-major, net of the effects; for 2SLS, the projected regressors
    resid: Floats  # (n,)
    bread: Floats  # (k, k): (x'Wx)⁻¹
    sample: Sample  # gives the weights and any identifier
    absorber: Absorber  # with no effects if there are none
    spreads: Floats  # (k,): each regressor's standard deviation before absorbing; 0 if constant
    means: Floats | None = None  # (k,): the regressors' means, if a constant is absorbed
    first_effect: Identifier | None = None
    _summed: dict[object, tuple[int, Floats]] = field(default_factory=dict, init=False, repr=False)

    @property
    def nobs(self) -> int:
        return self.sample.nobs

    @property
    def weights(self) -> Floats | None:
        return self.sample.weights

    def likelihood_sums(self) -> Floats:
        """Return Σ e² and Σ ln w over the observations, for R's weighted likelihoods: (2,)."""
        if self.weights is None or self.sample.has_frequencies:
            return np.array([self.rss, 0.0])
        return np.array([self.resid @ self.resid, np.log(self.weights).sum()])

    @cached_property
    def rss(self) -> float:
        return float(np.dot(self.weighted_resid, self.resid))

    @cached_property
    def structure(self) -> Structure:
        return EffectStructure(self.absorber)

    @property
    def weighted_resid(self) -> Floats:
        return self.resid if self.weights is None else self.weights * self.resid

    @cached_property
    def _to_influence(self) -> Floats:
        return extended_bread(self.bread, self.means, self.nobs)

    def influence(self, rows: slice = slice(None), amounts: Floats | None = None) -> Floats:
        """Return each row's influence: (n, p). `amounts` (n,) replaces w·e."""
        amounts = self.weighted_resid if amounts is None else amounts
        scores = np.empty((amounts[rows].size, len(self._to_influence)), order="F")
        np.multiply(self.x[rows], amounts[rows, None], out=scores[:, : self.x.shape[1]])
        if self.means is not None:
            scores[:, -1] = amounts[rows]
        return scores @ self._to_influence

    @cached_property
    def _is_well_conditioned(self) -> bool:
        """Say whether bread·meat·bread keeps twelve digits; it is the quicker order."""
        root = np.sqrt(self.bread.diagonal())
        values = np.linalg.eigvalsh(self.bread / np.outer(root, root))
        return not values.size or bool(values[0] > 1e-3 * values[-1])

    def influence_totals(self, groups: Factor) -> Floats:
        """Return the influence of each group of rows: (levels, p)."""
        amounts, kernels = self.weighted_resid, kernels_for(self.resid.size)
        columns = [*self.x.T, *[None] * (self.means is not None)]
        totals = np.empty((groups.n_levels, len(columns)), order="F")
        batches = in_batches(len(columns), LANES, is_large(amounts.size))

        def add_up(batch: slice) -> None:
            kernels.level_products(groups.codes, columns[batch], amounts, totals[:, batch])

        parallel_map(add_up, batches, is_large(amounts.size))
        return totals @ self._to_influence

    def row_products(self, amounts: Floats) -> Floats:
        """Return Σ u_i u_i' for the rows' influences u_i, with `amounts` for w·e: (p, p)."""
        bread_last = is_large(amounts.size) and self._is_well_conditioned

        def product(rows: slice) -> Floats:
            if bread_last:
                ones = self.means is not None
                return kernels_for(amounts.size).cross_products(self.x, rows, amounts[rows], ones)
            part = self.influence(rows, amounts)
            return part.T @ part

        total = combine_row_chunks(product, *self.x.shape)
        return self._to_influence.T @ total @ self._to_influence if bread_last else total

    @property
    def white_amounts(self) -> Floats:
        """w·e; but a row of frequency w is w independent rows, so it has √w·e."""
        frequencies = self.sample.frequencies
        return self.weighted_resid if frequencies is None else np.sqrt(frequencies) * self.resid

    def white(self) -> Floats:
        """Return White's unscaled variance: (p, p)."""
        if None not in self._summed:
            self._summed[None] = self.resid.size, self.row_products(self.white_amounts)
        return self._summed[None][1].copy()

    def clustered(self, identifiers: Sequence[Identifier]) -> tuple[int, Floats]:
        """Return G and the unscaled variance (p, p), clustered by the crossing of `identifiers`."""
        if (key := tuple(identifiers)) not in self._summed:
            self._summed[key] = self._sum_by_cluster(identifiers)
        count, matrix = self._summed[key]
        return count, matrix.copy()

    def _sum_by_cluster(self, identifiers: Sequence[Identifier]) -> tuple[int, Floats]:
        factors = [self.sample.factor(identifier) for identifier in identifiers]
        if len(factors) == 2 and self.sample.holds(Factor.separates_rows_with, *factors):
            return self.resid.size, self.row_products(self.weighted_resid)
        groups = reduce(cross, factors)
        if groups.n_levels == self.resid.size:
            return self.resid.size, self.row_products(self.weighted_resid)
        totals = self.influence_totals(groups)
        return groups.n_levels, totals.T @ totals

    def largest_share(self, cluster: Identifier) -> float:
        """Return the share of the observations that the largest cluster holds."""
        groups, frequencies = self.sample.factor(cluster), self.sample.frequencies
        sizes = groups.counts if frequencies is None else np.bincount(groups.codes, frequencies)
        return float(sizes.max() / self.nobs)

    def nested_effects(self, clusters: Sequence[Identifier]) -> list[int]:
        """Return the positions of the effects whose levels each lie within one cluster."""
        factors = [self.sample.factor(identifier) for identifier in clusters]
        return [
            position
            for position, effect in enumerate(self.absorber.effects)
            if effect.has_level
            and any(self.sample.holds(Factor.is_nested_in, effect.factor, each) for each in factors)
        ]
