"""A multigrid preconditioner for a large, poorly connected Schur complement.

Plain iteration is slow to find what changes smoothly from level to level. So closely linked levels
of one effect are merged, which gives the same problem with fewer levels, and so on until it is
small enough to factorise. The method is pairwise aggregation (Notay, 2010), in a V-cycle with one
Gauss–Seidel pass each way.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from panelreg.absorb.factorising import factorise
from panelreg.absorb.iterating import Attempt, conjugate_gradients, inverse_diagonal
from panelreg.absorb.schur import sparse_times
from panelreg.kernels import compiled_multigrid as loops
from panelreg.kernels.compiled_grams import merged_levels
from panelreg.kernels.jit import csr_parts
from panelreg.kernels.plain import LANES
from panelreg.kernels.quads import empty_quads, from_quads, lane_batches, to_quads, zero_quads
from panelreg.support.arrays import Floats, Ints, Mask

_FACTORISED_LEVELS = 3_000  # at most; fewer where a dense factor would outweigh S
_LEAST_SHRINKING = 0.7  # a grid that keeps more of the levels is not worth its cost
_LOOSELY_HELD = 0.2  # relaxing cannot move a group that keeps less than this of its diagonal
_COARSE_RIDGE = 1e-7  # a smaller one would blow up the rounding in directions where S is singular
_OVERSHOOT = 1.25  # a correction in steps underestimates a smooth error


@dataclass(frozen=True, eq=False)
class _System:
    matrix: sparse.csr_array  # (m, m)
    owners: Ints  # (m,): the piece of an effect that each level belongs to
    smooth: Floats  # (m,): the amounts that make an effect constant; 0 for a level left out


@dataclass(frozen=True, eq=False)
class _Grid:
    """The next grid's matrix is P'SP, where row i of P has shares[i] in column groups[i]."""

    lower: tuple[Ints, Ints, Floats]  # S below its diagonal, by rows
    inverse: Floats  # (m,): of its diagonal
    groups: Ints  # (m,)
    shares: Floats  # (m,)
    n_groups: int


def iteration_by_multigrid(
    matrix: sparse.csr_array, scales: Sequence[Floats], order: Ints, most: int | None = None
) -> Attempt:
    """`scales` are those of S's pieces. `order` (m,) puts linked levels close, for the cache."""
    owners = np.repeat(np.arange(len(scales), dtype=np.int32), [each.size for each in scales])
    order = order[np.argsort(owners[order], kind="stable")]
    place = np.argsort(order).astype(np.int32)
    matrix = merged_levels(matrix, place, np.ones(place.size), place.size)
    inverse = inverse_diagonal(matrix.diagonal())
    cycle = _Cycle(matrix, inverse, owners, np.concatenate(scales)[order])
    times, is_used = partial(sparse_times, matrix), inverse > 0

    def attempt(right: Floats, enough: Floats) -> tuple[Floats, Mask]:
        ordered = (right.T.take(order, axis=1) * is_used).T
        solution, given_up = conjugate_gradients(ordered, enough, times, cycle, most=most)
        return solution.T.take(place, axis=1).T, given_up

    return attempt


class _Cycle:
    """A symmetric, positive approximation of S⁻."""

    def __init__(
        self, matrix: sparse.csr_array, inverse: Floats, owners: Ints, scale: Floats
    ) -> None:
        self._grids: list[_Grid] = []
        self._coarsest: Callable[[Floats], Floats] | None = None
        smooth = np.divide(1, scale, out=np.zeros_like(scale), where=inverse * scale > 0)
        fine = _System(matrix, owners, smooth)
        while True:
            halved, groups, shares = _paired(fine)
            before = np.bincount(groups, shares * shares * fine.matrix.diagonal())
            is_whole = halved.matrix.diagonal() < _LOOSELY_HELD * before
            coarse, later_groups, later_shares = _paired(halved, is_whole)
            groups, shares = later_groups[groups], shares * later_shares[groups]
            lower, size = loops.below_diagonal(*csr_parts(fine.matrix)), coarse.owners.size
            self._grids.append(_Grid(lower, inverse, groups, shares, size))
            if size <= min(_FACTORISED_LEVELS, 2 * np.sqrt(matrix.nnz)):
                self._coarsest = factorise(coarse.matrix, _COARSE_RIDGE)
            if self._coarsest or size > _LEAST_SHRINKING * fine.owners.size:
                return
            fine, inverse = coarse, 1 / (np.abs(coarse.matrix.diagonal()) + _COARSE_RIDGE)

    def __call__(self, right: Floats) -> Floats:
        """Return the approximate solutions for the right sides (m, c), column-major."""
        solutions = np.empty(right.shape, order="F")
        for batch in lane_batches(right.shape[1]):
            from_quads(self._solve(0, to_quads(right[:, batch])), solutions[:, batch])
        return solutions

    def _solve(self, depth: int, right: Floats) -> Floats:
        if depth == len(self._grids):
            if self._coarsest is None:
                return np.zeros_like(right)
            return to_quads(self._coarsest(right.reshape(-1, LANES)))
        grid = self._grids[depth]
        solution, left_over = empty_quads(grid.inverse.size), empty_quads(grid.inverse.size)
        loops.relax_forwards(*grid.lower, grid.inverse, right, solution, left_over)
        coarse = zero_quads(grid.n_groups)
        loops.add_to_groups(grid.groups, grid.shares, left_over, coarse)
        correction = self._solve(depth + 1, coarse)
        loops.add_from_groups(grid.groups, grid.shares, _OVERSHOOT, correction, solution)
        loops.relax_backwards(*grid.lower, grid.inverse, right, solution)
        return solution


def _paired(system: _System, is_whole: Mask | None = None) -> tuple[_System, Ints, Floats]:
    """Merge levels, mostly in pairs, but for those that are whole already.

    Return P'SP, and the groups and shares of an orthonormal P.
    """
    smooth, is_used = system.smooth, system.smooth > 0
    kinds = system.owners
    if is_whole is not None:
        kinds = np.where(is_whole, ~np.arange(kinds.size, dtype=np.int32), kinds)
    groups = np.maximum(loops.pair_levels(*csr_parts(system.matrix), kinds, smooth), 0)
    lengths = np.sqrt(np.bincount(groups, smooth * smooth))
    shares = np.divide(smooth, lengths[groups], out=np.zeros_like(smooth), where=is_used)
    owners = np.zeros(lengths.size, np.int32)
    owners[groups[is_used]] = system.owners[is_used]
    matrix = merged_levels(system.matrix, groups, shares, lengths.size)
    return _System(matrix, owners, lengths), groups, shares
