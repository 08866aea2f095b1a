"""How effects overlap, pieced together from partitions: all that degrees of freedom need."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from panelreg.absorb.absorber import Absorber
from panelreg.absorb.blocks import schur_rank
from panelreg.absorb.degrees import EffectSize
from panelreg.absorb.effect import Piece
from panelreg.absorb.structure import EffectStructure
from panelreg.distributed.census import Census
from panelreg.distributed.plan import Plan
from panelreg.kernels import kernels_for
from panelreg.support.arrays import Ints

_KEY = -1  # stands for the key's effect among the positions of the shared ones


@dataclass(frozen=True, eq=False)
class Overlap:
    key_rank: int
    key_slopes: int
    # For each pair of effects, the connected set of each level of the second, numbered from 0.
    # Two shared effects list the levels of both, since either may link partitions.
    sets: Mapping[tuple[int, int], Ints]

    def __add__(self, other: "Overlap") -> "Overlap":
        sets = {}
        for pair, own in self.sets.items():
            theirs = other.sets[pair]
            sets[pair] = _components(own, own.size, theirs, theirs.size)[own]
        return Overlap(self.key_rank + other.key_rank, self.key_slopes + other.key_slopes, sets)


def _components(first: Ints, n_first: int, second: Ints, n_second: int) -> Ints:
    return kernels_for(first.size).components(first, n_first, second, n_second)


def _renumbered(labels: Ints) -> Ints:
    return np.unique(labels, return_inverse=True)[1].astype(np.int32)


def find_overlap(local: Absorber, shared: Sequence[Piece]) -> Overlap:
    pieces = dict(enumerate(shared)) | ({_KEY: local.first[0]} if local.effects else {})
    sets = {}
    for i, j in itertools.combinations(sorted(pieces), 2):
        a, b = pieces[i], pieces[j]
        labels = _components(a.codes, a.n_levels, b.codes, b.n_levels)
        sets[i, j] = _renumbered(labels[a.n_levels :] if i == _KEY else labels)
    structure = EffectStructure(local)
    slopes = structure.n_varying_slopes(0) if local.effects else 0
    return Overlap(structure.rank() or 0, slopes, sets)


@dataclass(frozen=True, eq=False)
class PartitionedStructure:
    """The `Structure` of effects over partitions."""

    sizes: Sequence[EffectSize]
    places: Sequence[int]  # of each effect among the shared ones, or _KEY
    overlap: Overlap
    schur: sparse.csr_array | None

    @classmethod
    def of(
        cls, plan: Plan, census: Census, overlap: Overlap, schur: sparse.csr_array | None
    ) -> "PartitionedStructure":
        shared, effects = plan.shared_effects, plan.model.effects
        places = [shared.index(each) if each in shared else _KEY for each in effects]
        sizes = [
            EffectSize(each.name, census.n_levels(plan, each), each.has_level, len(each.slopes))
            for each in effects
        ]
        return cls(sizes, places, overlap, schur)

    def n_components(self, first: int, second: int) -> int:
        i, j = sorted((self.places[first], self.places[second]))
        return int(np.unique(self.overlap.sets[i, j]).size)

    def n_varying_slopes(self, effect: int) -> int:
        return self.overlap.key_slopes

    def rank(self) -> int | None:
        return self._rank

    @cached_property
    def _rank(self) -> int | None:
        if self.schur is None:
            return self.overlap.key_rank
        if len(self.sizes) == 2 and not any(size.n_slopes for size in self.sizes):
            return sum(size.n_levels for size in self.sizes) - self.n_components(0, 1)
        rest = schur_rank(self.schur)
        return None if rest is None else self.overlap.key_rank + rest
