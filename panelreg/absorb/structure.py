"""How effects overlap: connected sets, redundant slopes and the rank of all their columns."""

from dataclasses import dataclass, field

import numpy as np

from panelreg.absorb.absorber import Absorber
from panelreg.absorb.degrees import EffectSize
from panelreg.absorb.effect import Effect, orthonormal_pieces
from panelreg.kernels import kernels_for
from panelreg.support.arrays import Ints


@dataclass(frozen=True, eq=False)
class EffectStructure:
    """The `Structure` of effects held in memory. Each answer is found once."""

    absorber: Absorber
    _known: dict[object, int | None] = field(default_factory=dict)

    @property
    def sizes(self) -> list[EffectSize]:
        return [
            EffectSize(each.name, each.factor.n_levels, each.has_level, len(each.slopes))
            for each in self.absorber.effects
        ]

    def n_components(self, first: int, second: int) -> int:
        if (first, second) not in self._known:
            effects = self.absorber.effects
            labels = np.concatenate(connected_sets(effects[first], effects[second]))
            self._known[first, second] = int(labels.max()) + 1
        return self._known[first, second] or 0

    def n_varying_slopes(self, effect: int) -> int:
        own = self.absorber.effects[effect]
        alone = (Effect(own.name, own.factor, own.has_level, (slope,)) for slope in own.slopes)
        return sum(
            int(np.count_nonzero(orthonormal_pieces(each, None)[-1].scale)) for each in alone
        )

    def rank(self) -> int | None:
        if "rank" not in self._known:
            self._known["rank"] = self._rank()
        return self._known["rank"]

    def _rank(self) -> int | None:
        essential = list(self.absorber.pieces)
        first = sum(int(np.count_nonzero(piece.scale)) for piece in self.absorber.first)
        if len(essential) <= 1:
            return first
        if len(essential) == 2 and not any(effect.slopes for effect in essential):
            positions = sorted(self.absorber.effects.index(effect) for effect in essential)
            return first + essential[1].n_columns - self.n_components(*positions)
        from panelreg.absorb.blocks import schur_rank

        # Weights change no rank, but uneven ones would blur it.
        system = Absorber(self.absorber.effects, None).system
        if system.forming_cost > 1e9:
            return None
        rest = schur_rank(system.matrix)
        return None if rest is None else first + rest


def connected_sets(first: Effect, second: Effect) -> tuple[Ints, Ints]:
    """Return the connected set of each level of two effects, numbered from 0."""
    a, b = first.factor, second.factor
    labels = kernels_for(a.codes.size).components(a.codes, a.n_levels, b.codes, b.n_levels)
    return labels[: a.n_levels], labels[a.n_levels :]
