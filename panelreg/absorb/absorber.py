"""Removing effects from columns, and checking that nothing of them is left."""

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from panelreg.absorb.by_rows import RowOrder, RowSystem
from panelreg.absorb.effect import Effect, Piece, essential_effects, orthonormal_pieces
from panelreg.absorb.iterating import Solver
from panelreg.absorb.schur import SchurSystem, build_system
from panelreg.absorb.solvers import choose_solver, iteration_on_rows
from panelreg.errors import PanelregError, listing
from panelreg.kernels import kernels_for
from panelreg.kernels.plain import LANES, level_spans
from panelreg.support.arrays import Floats
from panelreg.support.threads import in_batches, is_large, parallel_map

METHODS = ("auto", "direct", "cg", "pyhdfe")

# All are relative to a column's length, so that its units do not matter.
SOLVED = 1e-12  # what a solver aims at
CONVERGED = 1e-10  # what the level sums of the result must reach, against what is left
VANISHED = 1e-14  # a column this much shorter than it was is zero
MOST_ROUNDS = 6
_COLUMNS_OF_A_SMALL_BATCH = 64


class Absorber:
    """The projection M = I − A(A'WA)⁻A'W off the columns A of all effects."""

    def __init__(
        self, effects: tuple[Effect, ...], weights: Floats | None, method: str = "auto"
    ) -> None:
        self.effects, self.weights, self.method = effects, weights, method

    def __getstate__(self) -> dict[str, Any]:
        return {"effects": self.effects, "weights": self.weights, "method": self.method}

    @property
    def absorbs_constant(self) -> bool:
        return any(effect.has_level for effect in self.effects)

    def reweighted(self, weights: Floats | None) -> "Absorber":
        """Return the absorber of the same effects under other weights."""
        twin = Absorber(self.effects, weights, self.method)
        twin.essential, twin.row_order = self.essential, self.row_order
        return twin

    @cached_property
    def row_order(self) -> RowOrder | None:
        return RowOrder.of(self.essential) if self.method == "auto" else None

    @cached_property
    def _operator(self) -> SchurSystem | RowSystem:
        if self.row_order:
            return RowSystem(self.row_order, self.first[0], self.others)
        return self.system

    @cached_property
    def essential(self) -> list[Effect]:
        return essential_effects(self.effects)

    @cached_property
    def pieces(self) -> dict[Effect, list[Piece]]:
        """The unit columns of the effects that matter, the largest effect first."""
        return {each: orthonormal_pieces(each, self.weights) for each in self.essential}

    @cached_property
    def first(self) -> list[Piece]:
        return next(iter(self.pieces.values()), [])

    @cached_property
    def others(self) -> list[Piece]:
        return [piece for pieces in list(self.pieces.values())[1:] for piece in pieces]

    @cached_property
    def _all(self) -> list[Piece]:
        return self.first + self.others

    @cached_property
    def system(self) -> SchurSystem:
        return build_system(self.first, self.others)

    @cached_property
    def solver(self) -> Solver:
        if isinstance(self._operator, RowSystem):
            first, others = self.first, self.others  # not self, which would make a cycle
            return iteration_on_rows(self._operator, lambda: build_system(first, others))
        return choose_solver(self.system, "auto" if self.method == "pyhdfe" else self.method)

    def prepare(self) -> None:
        """Build the solver now, so that threads need not."""
        if self.others and self.method != "pyhdfe":
            _ = self.solver

    def absorb(self, block: Floats) -> None:
        """Replace each column of `block` by M times it, in place: (n, m), column-major."""
        if not self.effects or not block.size:
            return
        if not block.flags.f_contiguous:
            raise ValueError("The block must be column-major.")
        if self.method == "pyhdfe":
            from panelreg.absorb.hdfe import absorb_with_pyhdfe

            allowed = absorb_with_pyhdfe(self.effects, self.weights, block)
            if not (np.linalg.norm(self.sweep(list(block.T))[0], axis=0) <= allowed).all():
                raise self.failure()
            return
        self._by_batches(self._absorb, block)

    def _by_batches(self, absorb: Callable[[list[Floats]], None], block: Floats) -> None:
        self.prepare()
        large = is_large(len(block))
        # A pass over the rows uses the threads itself.
        shared = large and not self.row_order
        batches = in_batches(block.shape[1], LANES if large else _COLUMNS_OF_A_SMALL_BATCH, shared)
        parallel_map(lambda batch: absorb(list(block.T[batch])), batches, shared)

    def absorb_roughly(self, block: Floats, share: float) -> None:
        """Take effects from each column until its level sums are `share` of what they were."""

        def absorb(columns: list[Floats]) -> None:
            sums, length = self.sweep(columns)
            enough = np.maximum(share * np.linalg.norm(sums, axis=0), 1e-2 * SOLVED * length)
            with np.errstate(all="ignore"):
                self.sweep(columns, self._solve_in_place(sums, enough))

        if self.effects:
            self._by_batches(absorb, block)

    def coefficients(self, column: Floats) -> dict[Effect, Floats]:
        """Regress a column on the effects: for each, (levels, q) over its level and slopes."""
        totals = np.zeros((sum(piece.n_levels for piece in self._all), 1))
        self._absorb([column.copy()], totals)
        amounts = (totals[span, 0] for span in level_spans(self._all))
        found = {
            effect: sum((next(amounts) * each.scale)[:, None] * each.recipe for each in pieces)
            for effect, pieces in self.pieces.items()
        }
        return {
            each: np.asarray(found.get(each, np.zeros((each.factor.n_levels, 1))))
            for each in self.effects
        }

    def sweep(self, columns: list[Floats], amounts: Floats | None = None) -> tuple[Floats, Floats]:
        """Take `amounts` of the effects' unit columns A from each column x, in place.

        Return A'Wx, (all levels, c), and the columns' weighted lengths, (c,).
        """
        kernels = kernels_for(columns[0].size)
        sums, squares = kernels.sweep(columns, self.weights, self._all, amounts)
        return sums, np.sqrt(squares)

    def _absorb(self, columns: list[Floats], totals: Floats | None = None) -> None:
        """Solve, subtract, and repeat on what is left until its level sums are zero."""
        sums, length = self.sweep(columns)
        start = length
        for _ in range(MOST_ROUNDS):
            if not np.isfinite(sums).all():
                break
            with np.errstate(all="ignore"):
                amounts = self._solve_in_place(sums, SOLVED * length)
            if totals is not None:
                totals += amounts
            sums, length = self.sweep(columns, amounts)
            done = has_converged(sums, length, start)
            if done.all():
                return
            columns = list(itertools.compress(columns, ~done))
            start, length, sums = start[~done], length[~done], sums[:, ~done]
        raise self.failure()

    def solve(self, sums: Floats, enough: Floats) -> Floats:
        """Return the amounts of the unit columns, (all levels, c), that have these level sums."""
        return self._solve_in_place(sums.copy(order="F"), enough)

    def _solve_in_place(self, sums: Floats, enough: Floats) -> Floats:
        if not self.others:
            return sums
        n_first = self._operator.n_first
        first, others = sums[:n_first], sums[n_first:]
        others[:] = self.solver(self._operator.reduce(first, others), enough)
        self._operator.substitute(first, others)
        return sums

    def failure(self) -> PanelregError:
        return no_convergence([effect.name for effect in self.effects], self.method)


def no_convergence(effects: list[str], method: str) -> PanelregError:
    other = "auto" if method == "direct" else "direct"
    return PanelregError(
        f"Absorbing {listing(effects)} did not converge, so no fit is returned. Try "
        f"absorber={other!r}, keep only the largest connected set of the effects, or rescale "
        "weights and columns that span many orders of magnitude."
    )


def has_converged(sums: Floats, length: Floats, start: Floats) -> np.ndarray:
    """Say for each column whether its level sums (levels, c) are zero for its length (c,)."""
    left_over = np.sqrt(np.einsum("ij,ij->j", sums, sums))
    return (left_over <= CONVERGED * length) | (length <= VANISHED * start)
