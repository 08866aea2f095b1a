"""The values of absorbed effects, recovered after the fit."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelreg.absorb.absorber import Absorber
from panelreg.absorb.effect import Effect, orthonormal_pieces
from panelreg.absorb.structure import connected_sets
from panelreg.data.design import match_levels
from panelreg.data.expressions import Evaluator
from panelreg.formula.model import EffectTerm
from panelreg.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class FixedEffects:
    values: dict[Effect, Floats]  # (levels, q): the level, if any, then the slopes

    def by_name(self, terms: Sequence[EffectTerm]) -> dict[str, pd.Series]:
        found = {}
        for term, (effect, values) in zip(terms, self.values.items(), strict=True):
            labels = effect.factor.labels.set_names(list(term.identifier))
            for name, column in zip(term.part_names, values.T, strict=True):
                found[name] = pd.Series(column, index=labels, name=name, copy=True)
        return found

    def on(self, terms: Sequence[EffectTerm], new: Evaluator) -> Floats:
        """Return the sum of the effects on each row of other data: (n,).

        It is NaN for an unseen level, and wherever it would depend on the normalisation: for
        levels that the sample never connected, and for a slope that a level does not identify.
        """
        total = np.zeros(new.data.n_rows)
        levels = {}
        for term, (effect, values) in zip(terms, self.values.items(), strict=True):
            found = match_levels(new.data.factor(term.identifier), effect.factor.labels)
            variables: list[Any] = [*[1.0] * term.has_level, *map(new.numbers, term.slopes)]
            for column, variable in zip(values.T, variables, strict=True):
                total += np.where(found < 0, np.nan, column[found] * variable)
            for piece in orthonormal_pieces(effect, None) if effect.slopes else ():
                # Where a slope is redundant in a level, only rows like the sample's are known.
                parts = piece.recipe[found].T * np.array(np.broadcast_arrays(total, *variables)[1:])
                is_new = np.abs(parts.sum(axis=0)) > 1e-9 * np.abs(parts).sum(axis=0)
                total[is_new & (piece.scale[found] == 0)] = np.nan
            if effect.has_level:
                levels[effect] = found
        for first, second in itertools.combinations(levels, 2):
            of_first, of_second = connected_sets(first, second)
            total[of_first[levels[first]] != of_second[levels[second]]] = np.nan
        return total


def recover_effects(absorber: Absorber, column: Floats) -> FixedEffects:
    """Split `column` (n,), a sum of effects, among them.

    As in fixest, the first effect keeps the constant: in each set of levels connected with it, a
    later effect is 0 at the level that appears first in the data.
    """
    values = absorber.coefficients(column)
    with_levels = [effect for effect in absorber.effects if effect.has_level]
    for later in with_levels[1:]:
        of_first, of_later = connected_sets(with_levels[0], later)
        codes = later.factor.codes
        first_rows = np.unique(of_later[codes], return_index=True)[1]
        shift = values[later][codes[first_rows], 0]
        values[later][:, 0] -= shift[of_later]
        values[with_levels[0]][:, 0] += shift[of_first]
    return FixedEffects(values)
