"""Absorbing over partitions.

Each partition eliminates the key's effect exactly, as M₁. With Z the unit columns of the other
effects, its shares of S = Z'WM₁Z and of Z'WM₁y are small and add up; Sγ = Z'WM₁y is solved in one
place, and each partition then has its rows of M₁(y − Zγ).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from panelreg.absorb.absorber import MOST_ROUNDS, SOLVED, Absorber, has_converged, no_convergence
from panelreg.absorb.effect import Piece
from panelreg.absorb.schur import SchurSystem, build_system, gram_matrix
from panelreg.absorb.solvers import choose_solver
from panelreg.data.columns import Column
from panelreg.data.design import fill_block, match_levels
from panelreg.data.sample import Sample
from panelreg.distributed.census import Census
from panelreg.distributed.engine import Engine
from panelreg.distributed.overlap import Overlap, PartitionedStructure, find_overlap
from panelreg.distributed.plan import Plan
from panelreg.errors import PanelregError
from panelreg.squares.net_columns import Reduced, effects_on
from panelreg.squares.triangle import Moments, measure, stack, triangle
from panelreg.support import limits
from panelreg.support.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Projection:
    """All that a partition needs to absorb its rows."""

    plan: Plan
    columns: tuple[Column, ...]
    labels: tuple[pd.Index, ...]  # of each shared effect's levels, in all partitions
    scales: tuple[Floats, ...]  # that give their columns unit length
    amounts: Floats | None = None  # γ: (all those levels, m)

    def on(self, frame: pd.DataFrame) -> "Rows | None":
        sample = self.plan.sample(frame) if len(frame) else None
        return Rows(self, sample) if sample and sample.n_rows else None


class Rows:
    """One partition under a projection."""

    def __init__(self, projection: Projection, sample: Sample) -> None:
        self.projection, self.sample = projection, sample
        plan = projection.plan
        self.local = Absorber(effects_on(sample, plan.local_effects), sample.weights)
        self.shared = [
            Piece(
                match_levels(sample.factor(effect.identifier), labels).astype(np.int32),
                None,
                sample.weights,
                scale,
                recipe=np.ones((0, 1)),
            )
            for effect, labels, scale in zip(
                plan.shared_effects, projection.labels, projection.scales, strict=True
            )
        ]

    def raw(self) -> Floats:
        return fill_block(self.projection.columns, self.sample.evaluator, self.sample.rows)

    def absorbed(self, block: Floats) -> Floats:
        """Turn the raw columns (n, m) into M₁(y − Zγ), in place."""
        if self.projection.amounts is not None:
            ends = np.cumsum([piece.n_levels for piece in self.shared])[:-1]
            for piece, amounts in zip(
                self.shared, np.split(self.projection.amounts, ends), strict=True
            ):
                for column, own in zip(block.T, amounts.T, strict=True):
                    piece.subtract(column, own)
        self.local.absorb(block)
        return block

    def schur_share(self) -> sparse.csr_array:
        """Return this partition's part of S − I."""
        gram = gram_matrix(self.shared)
        gram = gram - sparse.eye_array(gram.shape[0], format="csr")
        if not self.local.effects:
            return gram
        system = build_system(self.local.first, self.shared, gram)
        _require_small(min(system.forming_cost, float(system.size) ** 2))
        return system.matrix


def _require_small(n_entries: float) -> None:
    if n_entries > limits.PARTITIONED_SYSTEM_ENTRIES:
        raise PanelregError(
            f"The effects beyond the largest make a system of about {n_entries:,.0f} entries; over "
            f"partitions the limit is {limits.PARTITIONED_SYSTEM_ENTRIES:,}. Use coarser effects, "
            "or fit in memory."
        )


@dataclass(frozen=True, eq=False)
class _Sums:
    """What one pass finds. The last three are found in the first pass only."""

    weight: float
    triangle: Floats  # (m, m), of the columns as absorbed so far
    level_sums: Floats  # (shared levels, m)
    moments: Moments | None = None
    overlap: Overlap | None = None
    schur: sparse.csr_array | None = None

    def __add__(self, other: "_Sums") -> "_Sums":
        weight = self.weight + other.weight
        total = _Sums(
            weight, stack(self.triangle, other.triangle), self.level_sums + other.level_sums
        )
        if not (self.moments and other.moments and self.overlap and other.overlap):
            return total
        gap, share = other.moments.means - self.moments.means, other.weight / weight
        moments = Moments(
            self.moments.means + share * gap,
            self.moments.about_mean + other.moments.about_mean + self.weight * share * gap * gap,
            self.moments.about_zero + other.moments.about_zero,
        )
        schur = None if self.schur is None else self.schur + other.schur
        _require_small(0 if schur is None else schur.nnz)
        return replace(total, moments=moments, overlap=self.overlap + other.overlap, schur=schur)


def _pass(frame: pd.DataFrame, projection: Projection) -> _Sums | None:
    if (rows := projection.on(frame)) is None:
        return None
    block, weights = rows.raw(), rows.sample.weights
    first: dict[str, Any] = {}
    if projection.amounts is None:
        first["moments"] = measure(block, weights, [each.name for each in projection.columns])
        first["overlap"] = find_overlap(rows.local, rows.shared)
        first["schur"] = rows.schur_share() if rows.shared else None
    rows.absorbed(block)
    sums = [
        np.concatenate([np.zeros(0), *(each.project(column) for each in rows.shared)])
        for column in block.T
    ]
    weight = len(block) if weights is None else float(weights.sum())
    return _Sums(weight, triangle(block, weights), np.array(sums).T, **first)


def absorb_partitions(
    plan: Plan, census: Census, columns: Sequence[Column], parts: Sequence[Any], engine: Engine
) -> tuple[Projection, Reduced, PartitionedStructure]:
    """Solve for γ, and correct it until the level sums over all partitions are zero."""
    tables = [census.table(each.identifier) for each in plan.shared_effects]
    projection = Projection(
        plan=plan,
        columns=tuple(columns),
        labels=tuple(table.index for table in tables),
        scales=tuple(np.sqrt(plan.weight_scale / table["weight"].to_numpy()) for table in tables),
    )
    found = first = engine.total(engine.map(_pass, parts, projection), "Absorbing")
    schur = None
    if tables:
        schur = first.schur + sparse.eye_array(first.schur.shape[0], format="csr")
        system = SchurSystem(sparse.csr_array((0, schur.shape[0])), schur, projection.scales)
        solver = choose_solver(system, plan.request.absorber)
        start, amounts = np.sqrt(first.moments.about_zero), np.zeros_like(first.level_sums)
        for _ in range(MOST_ROUNDS):
            with np.errstate(all="ignore"):
                amounts = amounts + solver(found.level_sums, SOLVED * _lengths(found))
            projection = replace(projection, amounts=amounts)
            found = engine.total(engine.map(_pass, parts, projection), "Checking")
            if has_converged(found.level_sums, _lengths(found), start).all():
                break
        else:
            raise no_convergence([each.name for each in plan.model.effects], plan.request.absorber)
    structure = PartitionedStructure.of(plan, census, first.overlap, schur)
    return projection, Reduced(projection.columns, first.moments, found.triangle), structure


def _lengths(sums: _Sums) -> Floats:
    return np.linalg.norm(sums.triangle, axis=0)
