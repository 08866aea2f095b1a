"""Choosing how to solve the Schur complement.

S is positive semi-definite with a diagonal of at most 1, and singular wherever effects overlap.
Any solution serves, since all of them give the same fitted values.
"""

import threading
from functools import partial

import numpy as np

from panelreg.absorb.factorising import direct_solver, narrow_band
from panelreg.absorb.iterating import Operator, Solver, conjugate_gradients, inverse_diagonal
from panelreg.absorb.schur import SchurSystem
from panelreg.support.arrays import Floats
from panelreg.support.kernels import is_large

_ALWAYS_FACTORISED = 2_000  # even dense, a system of this size takes a tenth of a second
_STEPS_OF_A_STRONG_SOLVER = 60  # about its cost once S is formed, in plain steps


def choose_solver(system: SchurSystem, method: str) -> Solver:
    can_form = method == "auto" and system.forming_cost <= 100 * system.n_entries + 1e7
    if method == "direct" or (can_form and system.size <= _ALWAYS_FACTORISED):
        return direct_solver(system.matrix)
    if not can_form:
        return _Iteration(system, np.inf)
    forming_steps = 3 * system.forming_cost / max(system.n_entries, 1)
    return _Iteration(system, _STEPS_OF_A_STRONG_SOLVER + forming_steps)


class _Iteration:
    """Iterate without forming S, and hand the columns that prove slow to a stronger solver.

    Each column decides for itself, so its answer does not depend on the threads.
    """

    def __init__(self, system: SchurSystem, patience: float) -> None:
        self._system, self._patience = system, patience
        self._inverse = inverse_diagonal(system.diagonal())[:, None]
        self._lock = threading.Lock()
        self._strong: Solver | None = None

    def __call__(self, right: Floats, enough: Floats) -> Floats:
        right = right * (self._inverse > 0)
        by_diagonal = partial(np.multiply, self._inverse)
        solution, is_slow = conjugate_gradients(
            right, enough, self._system.times, by_diagonal, self._patience
        )
        if is_slow.any():
            with self._lock:
                self._strong = self._strong or _strong_solver(self._system, by_diagonal)
            solution[:, is_slow] = self._strong(right.T[is_slow].T, enough[is_slow])
        return solution


def _strong_solver(system: SchurSystem, by_diagonal: Operator) -> Solver:
    matrix = system.matrix
    order, cost = narrow_band(matrix)
    can_compile = is_large(matrix.nnz)
    if cost <= (2_000 if can_compile else 20_000) * system.n_entries:
        return direct_solver(matrix)
    if can_compile:
        from panelreg.absorb.multigrid import multigrid_solver

        return multigrid_solver(matrix, system.scales, order)
    return lambda right, enough: conjugate_gradients(right, enough, system.times, by_diagonal)[0]
