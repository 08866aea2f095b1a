"""The wild cluster bootstrap's statistics, from sums that are taken over the rows once.

A draw gives each bootstrap cluster a weight v, and has the outcome fitted + u∘v. Its estimate is
off the null by a'v, with a_g = z_g'u_g, and its clusters' scores are Cv, with C = [z]'M[u].
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from panelreg.data.factor import Factor
from panelreg.errors import PanelregError
from panelreg.inference.few_clusters.draws import Draws
from panelreg.inference.few_clusters.model import Target
from panelreg.support.arrays import Floats
from panelreg.variance.bias_reduced import cluster_scores
from panelreg.variance.hat.blocks import Blocks
from panelreg.variance.hat.factored import Factored, spans
from panelreg.variance.hat.projection import by_cluster

_ROOT_5 = math.sqrt(5)
WEIGHTS = {
    "rademacher": np.array([-1.0, 1.0]),
    "webb": np.sqrt([1.5, 1, 0.5, 0.5, 1, 1.5]) * [-1, -1, -1, 1, 1, 1],
    "mammen": np.array([1 - _ROOT_5, 1 + _ROOT_5]) / 2,
}
MOST_WORK = 5e11  # multiplications for all draws, where they cannot go through small matrices
_LARGEST_DENSE = 1_000  # bootstrap clusters
_WEIGHTS_AT_ONCE = 2**16


def count_vectors(kind: str, n_clusters: int) -> float:
    """Return the number of equally likely weight vectors; Mammen's are not."""
    return math.inf if kind == "mammen" or n_clusters > 60 else len(WEIGHTS[kind]) ** n_clusters


def weight_vectors(
    kind: str, n_clusters: int, reps: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """Yield (G, draws) weights: every vector once if there are at most `reps`, else at random."""
    points, possible = WEIGHTS[kind], count_vectors(kind, n_clusters)
    total, step = int(min(possible, reps)), max(_WEIGHTS_AT_ONCE // n_clusters, 16)
    for start in range(0, total, step):
        shape = (n_clusters, min(step, total - start))
        if possible <= reps:
            places = len(points) ** np.arange(n_clusters)[:, None]
            yield points[(start + np.arange(shape[1])) // places % len(points)]
        elif kind == "rademacher":
            packed = rng.integers(256, size=(n_clusters, -(-shape[1] // 8)), dtype=np.uint8)
            yield (2 * np.unpackbits(packed, axis=1, count=shape[1]).view(np.int8) - 1).astype(
                float
            )
        elif kind == "mammen":
            yield np.where(rng.random(shape) < (5 + _ROOT_5) / 10, *points)
        else:
            yield points.take(rng.integers(len(points), size=shape, dtype=np.uint8))


@dataclass(frozen=True, eq=False)
class Term:
    """One term of a clustered variance: factor · Σ_g (z_g'e_g)²."""

    clusters: Factor
    factor: float


def clustered_cov(z: Floats, resid: Floats, terms: Sequence[Term]) -> Floats:
    """Return the variance (q, q) of the combinations z (n, q)."""
    scores = [cluster_scores(z, resid, term.clusters) for term in terms]
    return np.sum([term.factor * s.T @ s for term, s in zip(terms, scores, strict=True)], axis=0)


class Bootstrap:
    """The maps from weights to shifts and scores, for each column of z and each of `parts`.

    scoring : (n, q), z or its jackknifed form, which goes into the variance
    parts   : (n, c), the residuals u, or the pieces that they are a mix of
    """

    def __init__(
        self, target: Target, scoring: Floats, parts: Floats, terms: Sequence[Term], drawn: Factor
    ) -> None:
        hat = target.hat

        def spread(vectors: Floats, groups: Factor) -> list[Any]:
            return [hat.spread(by_cluster(v, groups.codes, groups.n_levels)) for v in vectors.T]

        self.factors = [term.factor for term in terms]
        self.shifts = np.vstack([cluster_scores(target.z, part, drawn).T for part in parts.T])
        rights = spread(parts, drawn)
        self.maps = [
            _compact([hat.between(left, right) for right in rights for left in lefts])
            for lefts in (spread(scoring, term.clusters) for term in terms)
        ]

    def require_feasible(self, reps: int) -> None:
        cost = sum(each.cost for maps in self.maps for each in maps if isinstance(each, Factored))
        if cost * reps > MOST_WORK:
            raise PanelregError(
                f"With {self.shifts.shape[1]:,} bootstrap clusters and these effects, the limit is "
                f"{int(MOST_WORK / cost):,} draws. Lower reps, or choose a coarser "
                "bootstrap_cluster."
            )

    def __call__(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the shifts (c·q, draws) and the variance between them (c·q, c·q, draws)."""
        size = len(self.shifts)
        cov = np.zeros((size, size, weights.shape[1]))
        for factor, maps in zip(self.factors, self.maps, strict=True):
            for chosen in spans(weights.shape[1], size * maps[0].shape[0]):
                scores = [each @ weights[:, chosen] for each in maps]
                for i, j in zip(*np.triu_indices(size), strict=True):
                    cov[i, j, chosen] += factor * np.einsum("gb,gb->b", scores[i], scores[j])
                    cov[j, i, chosen] = cov[i, j, chosen]
        return self.shifts @ weights, cov


def _compact(maps: list[Factored]) -> list[Any]:
    """Form the matrices where that pays; a tall set gives way to its triangle of QR, which has
    the same inner products."""
    height, width = maps[0].shape
    if width > _LARGEST_DENSE or min(height, len(maps) * width) * width > 20 * maps[0].cost + 1e5:
        return maps
    if height <= 2 * len(maps) * width:
        return [each.dense() for each in maps]
    solved = [each.kernel @ each.right.toarray() for each in maps]
    directs, upper = [each.direct.tocsr() for each in maps], np.zeros((0, len(maps) * width))
    for rows in spans(height, len(maps) * width):
        parts = [
            direct[rows].toarray() - each.left[:, rows].T @ through
            for each, direct, through in zip(maps, directs, solved, strict=True)
        ]
        upper = np.asarray(np.linalg.qr(np.vstack([upper, np.hstack(parts)]), mode="r"))
    return np.hsplit(upper, len(maps))


def residual_parts(target: Target, shift: Floats | None, jackknife: Factor | None) -> Floats:
    """Return e, and beside it z(z'z)⁻¹·shift if a null is imposed; jackknifed by some clusters."""
    parts = target.resid[:, None]
    if shift is not None:
        # z = basis·L with L = QR, so z(z'z)⁻¹ is basis·Q·R⁻ᵀ.
        axes, upper = np.linalg.qr(target.loadings)
        along = target.hat.basis @ (axes @ np.linalg.solve(upper.T, shift))
        parts = np.column_stack([target.resid, along])
    if jackknife is None:
        return parts
    hat = target.hat if shift is None else target.restricted
    return Blocks(hat, jackknife).inverse_power(parts, 1.0)[0]


def single_draws(shifts: Floats, cov: Floats) -> Draws:
    """Collect one restriction's draws, from the parts e and, if there, se·z/z'z."""
    if len(shifts) == 2:
        return Draws(shifts, np.array([cov[0, 0], cov[0, 1], cov[1, 1]]), with_ties=False)
    zeros = np.zeros(shifts.shape[1])
    return Draws(np.array([shifts[0], zeros]), np.array([cov[0, 0], zeros, zeros]), False)


def wald_draws(shifts: Floats, cov: Floats) -> Floats:
    """Return n'V⁻¹n for shifts (q, draws) and V (q, q, draws); NaN unless V is positive."""
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.sqrt(np.einsum("iib->bi", cov))
        scaled = np.nan_to_num(cov.T / errors[:, :, None] / errors[:, None, :])
        values, vectors = np.linalg.eigh(scaled)
        along = np.einsum("bij,bi->bj", vectors, shifts.T / errors)
        return np.where(values[:, 0] > 1e-14, (along * along / values).sum(axis=1), np.nan)
