"""Columns net of effects, shared by all the models that have the same rows and effects."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelreg.absorb.absorber import Absorber
from panelreg.absorb.effect import Effect
from panelreg.absorb.singletons import find_singletons
from panelreg.data.columns import Column
from panelreg.data.design import Design, fill_block
from panelreg.data.sample import Sample
from panelreg.formula.model import EffectTerm
from panelreg.squares.triangle import Moments, independent_columns, measure, triangle
from panelreg.support.arrays import Floats, Mask
from panelreg.support.row_chunks import combine_row_chunks
from panelreg.variance.conventions import Convention


def effects_on(sample: Sample, terms: Iterable[EffectTerm]) -> tuple[Effect, ...]:
    return tuple(
        Effect(
            term.name,
            sample.factor(term.identifier),
            term.has_level,
            tuple(sample.numbers(slope) for slope in term.slopes),
        )
        for term in terms
    )


def singleton_rows(
    sample: Sample, effects: Iterable[EffectTerm], convention: Convention
) -> Mask | None:
    counted = (each for each in effects if each.has_level or convention.slopes_have_singletons)
    return find_singletons([sample.factor(each.identifier) for each in counted], sample.frequencies)


@dataclass(frozen=True, eq=False)
class Reduced:
    """Columns net of effects, reduced to what least squares needs. It holds no rows."""

    columns: tuple[Column, ...]
    moments: Moments  # before absorbing
    triangle: Floats  # (m, m), after absorbing

    @cached_property
    def _position_of(self) -> dict[Column, int]:
        return {column: position for position, column in enumerate(self.columns)}

    def positions(self, columns: Iterable[Column]) -> list[int]:
        return [self._position_of[column] for column in columns]

    def small(self, columns: Iterable[Column]) -> Floats:
        """Return stand-ins for the columns, with the same weighted inner products: (m, c)."""
        return self.triangle[:, self.positions(columns)]

    def independent(
        self, columns: Sequence[Column], has_constant: bool, has_effects: bool
    ) -> tuple[list[Column], dict[str, str]]:
        """Keep each column that adds to the effects and those before it; give the rest a reason."""
        small = self.small(columns)
        negligible = self.moments.negligible(has_constant)[self.positions(columns)]
        order = np.argsort([column.is_reference for column in columns], kind="stable")
        kept = set(order[independent_columns(small[:, order], negligible[order])].tolist())
        is_absorbed = has_effects & (np.linalg.norm(small, axis=0) <= negligible)
        dropped = {
            column.name: "absorbed" if is_absorbed[position] else "collinear"
            for position, column in enumerate(columns)
            if position not in kept
        }
        return [columns[position] for position in sorted(kept)], dropped


class Workspace:
    """Absorbs `columns` on first use. `raw` (n, m), column-major, replaces their values and is
    overwritten; estimators that transform the data first pass it."""

    def __init__(
        self,
        sample: Sample,
        absorber: Absorber,
        columns: Iterable[Column],
        raw: Floats | None = None,
    ) -> None:
        self.sample, self.absorber = sample, absorber
        self.columns = tuple(columns)
        self._raw = raw

    @staticmethod
    def of(design: Design, method: str, columns: Iterable[Column] | None = None) -> "Workspace":
        """Absorb the design's effects from its columns, or from `columns`."""
        sample = design.sample
        absorber = Absorber(effects_on(sample, design.model.effects), sample.weights, method)
        return Workspace(sample, absorber, design.columns if columns is None else columns)

    @cached_property
    def _absorbed(self) -> tuple[Floats, Reduced]:
        block, weights = self._raw, self.sample.weights
        if block is None:
            block = fill_block(
                self.columns, self.sample.evaluator, self.sample.rows, self.absorber.prepare
            )
        moments = measure(block, weights, [column.name for column in self.columns])
        if self.absorber.absorbs_constant:
            _centre(block, moments)
        self.absorber.absorb(block)
        upper = triangle(block, weights)
        return block, Reduced(self.columns, moments, upper)

    @property
    def reduced(self) -> Reduced:
        return self._absorbed[1]

    def block(self, columns: Iterable[Column]) -> Floats:
        """Return columns net of the effects: (n, c), column-major, not to be changed."""
        block, positions = self._absorbed[0], self.reduced.positions(columns)
        start = positions[0] if positions else 0
        if positions == list(range(start, start + len(positions))):
            return block[:, start : start + len(positions)]
        return block.T[positions].T

    def residuals(self, outcome: Column, regressors: Sequence[Column], coef: Floats) -> Floats:
        """Return y − Xb, net of the effects: (n,)."""
        y, x = self.block([outcome])[:, 0], self.block(regressors)
        resid = np.empty_like(y)

        def fill(rows: slice) -> Floats:
            np.subtract(y[rows], x[rows] @ coef, out=resid[rows])
            return np.zeros(0)

        combine_row_chunks(fill, *x.shape)
        return resid


def _centre(block: Floats, moments: Moments) -> None:
    """Take out means that dwarf the spread, so that level sums keep their digits."""
    for position in np.flatnonzero(moments.about_zero > 4 * moments.about_mean):
        block[:, position] -= moments.means[position]
