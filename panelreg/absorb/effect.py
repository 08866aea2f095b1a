"""An effect as arrays, and its columns made orthonormal within each level."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelreg.data.factor import Factor
from panelreg.kernels import kernels_for
from panelreg.support.arrays import Floats, Ints

# A slope is redundant in a level when less than this share of its sum of squares is left.
_REDUNDANT_SHARE = 1e-24


@dataclass(frozen=True, eq=False)
class Effect:
    name: str
    factor: Factor  # on the sample
    has_level: bool = True
    slopes: tuple[Floats, ...] = ()  # each (n,)

    @property
    def n_columns(self) -> int:
        return self.factor.n_levels * (self.has_level + len(self.slopes))


@dataclass(frozen=True, eq=False)
class Piece:
    """One column per level: `values` on the level's rows, times `scale` for unit length."""

    codes: Ints  # (n,)
    values: Floats | None  # (n,); None is all ones
    weights: Floats | None  # (n,)
    scale: Floats  # (levels,); 0 where the column is redundant
    recipe: Floats  # (levels, q): `values` as a mix of the effect's own q variables

    @property
    def n_levels(self) -> int:
        return self.scale.size

    @cached_property
    def weighted_values(self) -> Floats | None:
        return product(self.values, self.weights)

    def project(self, column: Floats) -> Floats:
        """Return the weighted inner products of `column` with the unit columns: (levels,)."""
        sums = kernels_for(column.size).level_sums(
            self.codes, self.n_levels, column, self.weighted_values
        )
        sums *= self.scale
        return sums

    def subtract(self, column: Floats, amounts: Floats) -> None:
        """Take `amounts` (levels,) of the unit columns from `column`, in place."""
        kernels = kernels_for(column.size)
        kernels.subtract_levels(column, self.codes, amounts * self.scale, self.values)


def product(first: Floats | None, second: Floats | None) -> Floats | None:
    """Multiply two arrays, of which None is all ones."""
    if first is None or second is None:
        return second if first is None else first
    return first * second


def orthonormal_pieces(effect: Effect, weights: Floats | None) -> list[Piece]:
    """Run Gram–Schmidt on the effect's level and slopes, in all levels at once."""
    codes, n_levels = effect.factor.codes, effect.factor.n_levels
    kernels = kernels_for(codes.size)
    variables = (None, *effect.slopes) if effect.has_level else effect.slopes
    pieces: list[Piece] = []
    for position, variable in enumerate(variables):
        recipe = np.zeros((n_levels, len(variables)))
        recipe[:, position] = 1
        if variable is None:
            values = None
            size = (
                effect.factor.counts
                if weights is None
                else kernels.level_sums(codes, n_levels, weights)
            )
        else:
            values = variable.copy()
            before = kernels.level_sums(codes, n_levels, values * values, weights)
            for earlier in pieces * 2:  # twice, or a slope such as a date loses its digits
                amounts = earlier.project(values)
                earlier.subtract(values, amounts)
                recipe -= (amounts * earlier.scale)[:, None] * earlier.recipe
            size = kernels.level_sums(codes, n_levels, values * values, weights)
            size[size <= _REDUNDANT_SHARE * before] = np.inf
        pieces.append(Piece(codes, values, weights, 1 / np.sqrt(size), recipe))
    return pieces


def essential_effects(effects: tuple[Effect, ...]) -> list[Effect]:
    """Order effects from the largest, leaving out those whose levels another one spans."""
    kept: list[Effect] = []
    for effect in sorted(effects, key=lambda each: -each.n_columns):
        spanned = not effect.slopes and any(
            other.has_level and other.factor.is_nested_in(effect.factor) for other in kept
        )
        if not spanned:
            kept.append(effect)
    return kept
