"""Sums of scores over partitions, in the form that the variances take."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from panelreg.absorb.degrees import Structure
from panelreg.data.factor import cross
from panelreg.distributed.absorbing import Projection, Rows
from panelreg.distributed.arrange import Survey
from panelreg.distributed.engine import HASH, Engine
from panelreg.distributed.labels import ByLevel, level_hashes, summed
from panelreg.formula.model import Identifier
from panelreg.support.arrays import Floats, Ints
from panelreg.support.row_chunks import combine
from panelreg.variance.cluster import crossings
from panelreg.variance.regression import Regression

CLUSTERS_IN_ONE_PLACE = 500_000  # the sums of more are dealt out, and stay so
Crossing = tuple[Identifier, ...]


@dataclass(frozen=True, eq=False)
class Scored:
    """A regression whose x and residual are combinations of the m absorbed columns."""

    x: Floats  # (m, k)
    resid: Floats  # (m,)
    bread: Floats
    means: Floats | None = None


@dataclass(frozen=True, eq=False)
class _Term:
    """Of whole clusters: their number, the largest one's size, and Σ u u' of their influences."""

    count: int
    largest: float
    products: Floats  # (P, P), for the influences of all regressions side by side

    @classmethod
    def of(cls, totals: Floats) -> "_Term":
        """From (G, 1 + P): each cluster's size, then its influences."""
        return cls(len(totals), totals[:, 0].max(initial=0), totals[:, 1:].T @ totals[:, 1:])

    def __add__(self, other: "_Term") -> "_Term":
        largest = max(self.largest, other.largest)
        return _Term(self.count + other.count, largest, self.products + other.products)


@dataclass(frozen=True, eq=False)
class _Partners:
    """A hash of the cluster that each level of an effect lies in; 0 if unseen, None if several."""

    hashes: Ints | None

    def __add__(self, other: "_Partners") -> "_Partners":
        own, theirs = self.hashes, other.hashes
        if own is None or theirs is None or ((own != theirs) & (own != 0) & (theirs != 0)).any():
            return _Partners(None)
        return _Partners(np.maximum(own, theirs))


@dataclass(frozen=True, eq=False)
class ScoreSums:
    n_rows: int
    rss: float  # of the first regression
    likelihood: Floats  # its `likelihood_sums`
    white: Sequence[Floats]  # one matrix for each regression
    terms: Mapping[Crossing, Any]  # a _Term, or ByLevel while clusters are still in pieces
    partners: Mapping[tuple[int, Identifier], _Partners]  # by effect and cluster

    def __add__(self, other: "ScoreSums") -> "ScoreSums":
        return ScoreSums(
            self.n_rows + other.n_rows,
            self.rss + other.rss,
            self.likelihood + other.likelihood,
            [own + theirs for own, theirs in zip(self.white, other.white, strict=True)],
            {key: each + other.terms[key] for key, each in self.terms.items()},
            {key: each + other.partners[key] for key, each in self.partners.items()},
        )


def _regressions(rows: Rows, scored: Sequence[Scored]) -> list[Regression]:
    block = rows.absorbed(rows.raw())
    combined = (combine(block, np.column_stack([each.x, each.resid])) for each in scored)
    return [
        Regression(
            x=columns[:, :-1],
            resid=columns[:, -1],
            bread=each.bread,
            means=each.means,
            sample=rows.sample,
            absorber=rows.local,
            spreads=np.ones(len(each.bread)),
        )
        for each, columns in zip(scored, combined, strict=True)
    ]


def _totals(regressions: Sequence[Regression], crossing: Crossing) -> tuple[Any, Floats]:
    """Return the clusters of one partition, and their sizes and influences: (G, 1 + P)."""
    sample = regressions[0].sample
    groups = reduce(cross, map(sample.factor, crossing))
    sizes = np.bincount(groups.codes, sample.frequencies)
    return groups, np.column_stack(
        [sizes, *(each.influence_totals(groups) for each in regressions)]
    )


def _sum_scores(
    frame: pd.DataFrame,
    projection: Projection,
    scored: Sequence[Scored],
    clusters: Sequence[Identifier],
    wanted: Sequence[Crossing],
) -> ScoreSums | None:
    if (rows := projection.on(frame)) is None:
        return None
    regressions = _regressions(rows, scored)
    terms: dict[Crossing, Any] = {}
    for crossing in wanted:
        groups, totals = _totals(regressions, crossing)
        is_whole = _lies_within_key(crossing, projection.plan.key)
        terms[crossing] = (
            _Term.of(totals) if is_whole else ByLevel(pd.DataFrame(totals, groups.labels))
        )
    partners = {
        (position, cluster): _partners(rows, position, cluster)
        for position in range(len(projection.plan.model.effects))
        for cluster in clusters
    }
    white = [each.white() for each in regressions]
    first = regressions[0]
    return ScoreSums(rows.sample.n_rows, first.rss, first.likelihood_sums(), white, terms, partners)


def _lies_within_key(crossing: Crossing, key: Identifier | None) -> bool:
    return key is not None and set(key) <= {name for each in crossing for name in each}


def _partners(rows: Rows, position: int, cluster: Identifier) -> _Partners:
    plan = rows.projection.plan
    effect, groups = plan.model.effects[position], rows.sample.factor(cluster)
    if not effect.has_level or not rows.sample.factor(effect.identifier).is_nested_in(groups):
        return _Partners(None)
    if effect in plan.local_effects:
        return _Partners(np.zeros(0, np.uint64))
    piece = rows.shared[plan.shared_effects.index(effect)]
    hashes = np.zeros(piece.n_levels, np.uint64)
    hashes[piece.codes] = (level_hashes(groups) | np.uint64(1))[groups.codes]
    return _Partners(hashes)


def _pieces_of_clusters(
    frame: pd.DataFrame,
    projection: Projection,
    scored: Sequence[Scored],
    crossing: Crossing,
    width: int,
) -> pd.DataFrame:
    """Return a partition's share of each cluster's totals, to be dealt out by cluster."""
    names = [f"total {number}" for number in range(width)]
    n_labels = sum(map(len, crossing))
    if (rows := projection.on(frame)) is None:
        labels, totals, hashes = (
            [np.zeros(0)] * n_labels,
            np.zeros((0, width)),
            np.zeros(0, np.uint64),
        )
    else:
        groups, totals = _totals(_regressions(rows, scored), crossing)
        labels, hashes = list(groups.values), level_hashes(groups)
    columns = {f"label {number}": each for number, each in enumerate(labels)}
    return pd.DataFrame({**columns, **dict(zip(names, totals.T, strict=True)), HASH: hashes})


def _join_pieces(frame: pd.DataFrame) -> _Term:
    labels = [name for name in frame.columns if name.startswith("label")]
    return _Term.of(
        summed(frame.drop(columns=HASH, errors="ignore").set_index(labels)).to_numpy(float)
    )


def sum_scores(
    projection: Projection,
    scored: Sequence[Scored],
    clusters: Sequence[Identifier],
    survey: Survey,
    parts: Sequence[Any],
    engine: Engine,
) -> ScoreSums:
    """Sum the scores by row, and by every crossing of the `clusters`."""
    every = crossings(clusters)
    most = {
        crossing: min(math.prod(survey.sketches[each].count for each in crossing), survey.n_rows)
        for crossing in every
        if not _lies_within_key(crossing, projection.plan.key)
    }
    large = [crossing for crossing, count in most.items() if count > CLUSTERS_IN_ONE_PLACE]
    small = [crossing for crossing in every if crossing not in large]
    found = engine.map(_sum_scores, parts, projection, scored, clusters, small)
    sums: ScoreSums = engine.total(found, "Summing scores")
    terms = {
        key: _Term.of(each.table.to_numpy()) if isinstance(each, ByLevel) else each
        for key, each in sums.terms.items()
    }
    for crossing in large:
        width = 1 + sum(map(len, sums.white))
        pieces = engine.map(_pieces_of_clusters, parts, projection, scored, crossing, width)
        dealt = engine.exchange(pieces, max(len(parts), 2), "Shuffling clusters")
        terms[crossing] = engine.total(engine.map(_join_pieces, dealt), "Summing clusters")
    return replace(sums, terms=terms)


@dataclass(frozen=True, eq=False, kw_only=True)
class PartitionedSandwich:
    """The `Sandwich` of one of the regressions whose scores were summed."""

    nobs: int
    rss: float
    bread: Floats
    means: Floats | None
    spreads: Floats
    structure: Structure
    first_effect: Identifier | None
    sums: ScoreSums = field(repr=False)
    position: int = 0

    def likelihood_sums(self) -> Floats:
        return self.sums.likelihood

    def white(self) -> Floats:
        return self.sums.white[self.position]

    def clustered(self, identifiers: Sequence[Identifier]) -> tuple[int, Floats]:
        term = self.sums.terms[tuple(identifiers)]
        start = sum(map(len, self.sums.white[: self.position]))
        own = slice(start, start + len(self.white()))
        return term.count, term.products[own, own]

    def largest_share(self, cluster: Identifier) -> float:
        return float(self.sums.terms[cluster,].largest / self.nobs)

    def nested_effects(self, clusters: Sequence[Identifier]) -> Collection[int]:
        return [
            position
            for position in range(len(self.structure.sizes))
            if any(self.sums.partners[position, each].hashes is not None for each in clusters)
        ]
