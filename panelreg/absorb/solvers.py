"""Choosing how to solve the Schur complement.

S is positive semi-definite with a diagonal of at most 1, and singular wherever effects overlap.
Any solution serves, since all of them give the same fitted values.
"""

import threading
from collections.abc import Callable
from functools import partial

import numpy as np

from panelreg.absorb.by_rows import RowSystem
from panelreg.absorb.factorising import direct_solver, narrow_band
from panelreg.absorb.iterating import Attempt, Solver, inverse_diagonal, iteration_by_diagonal
from panelreg.absorb.schur import SchurSystem, sparse_times
from panelreg.kernels import can_compile
from panelreg.support.arrays import Floats
from panelreg.support.threads import is_large

_ALWAYS_FACTORISED = 2_000  # even dense, a system of this size takes a tenth of a second
_STEPS_OF_A_STRONG_SOLVER = 130  # its usual cost in plain steps is 80, but 300 among random links
_STEPS_OF_COMPILING = 5_000  # about its cost, in plain steps on a small system
# The multiplications of a factorisation, for each entry of the system.
_CHEAP, _AFFORDABLE = 2_000, 20_000


def choose_solver(system: SchurSystem, method: str) -> Solver:
    can_form = method == "auto" and system.forming_cost <= 100 * system.n_entries + 1e7
    if method == "direct" or (can_form and system.size <= _ALWAYS_FACTORISED):
        return direct_solver(system.matrix)
    inverse = inverse_diagonal(system.diagonal())
    if not can_form:
        return _last_resort(iteration_by_diagonal(system.times, inverse))
    forming_steps = 3 * system.forming_cost / max(system.n_entries, 1)
    without_forming = iteration_by_diagonal(
        system.times, inverse, patience=_STEPS_OF_A_STRONG_SOLVER + forming_steps
    )
    return _Escalation(without_forming, partial(_strong_solver, system, inverse))


def iteration_on_rows(rows: RowSystem, tabulate: Callable[[], SchurSystem]) -> Solver:
    """Iterate with no preconditioner, and build the tables only if that proves slow."""
    attempt = iteration_by_diagonal(rows.times, np.ones(rows.size), _STEPS_OF_A_STRONG_SOLVER)
    return _Escalation(attempt, lambda: choose_solver(tabulate(), "auto"))


def _strong_solver(system: SchurSystem, inverse: Floats) -> Solver:
    matrix = system.matrix
    order, multiplications = narrow_band(matrix)
    cost = multiplications / max(system.n_entries, 1)
    is_big = is_large(max(matrix.nnz, system.n_entries))
    if cost <= (_CHEAP if is_big and can_compile() else _AFFORDABLE):
        return direct_solver(matrix)

    def multigrid() -> Solver:
        if not can_compile():
            return _last_resort(iteration_by_diagonal(partial(sparse_times, matrix), inverse))
        from panelreg.absorb.multigrid import iteration_by_multigrid

        if cost > _AFFORDABLE:
            return _last_resort(iteration_by_multigrid(matrix, system.scales, order))
        # A step costs about ten multiplications for each entry.
        attempt = iteration_by_multigrid(matrix, system.scales, order, most=int(cost / 10))
        return _Escalation(attempt, partial(direct_solver, matrix))

    if is_big:
        return multigrid()
    times = partial(sparse_times, matrix)
    return _Escalation(iteration_by_diagonal(times, inverse, most=_STEPS_OF_COMPILING), multigrid)


def _last_resort(attempt: Attempt) -> Solver:
    return lambda right, enough: attempt(right, enough)[0]


class _Escalation:
    """Hand the columns that an attempt gives up to a stronger solver, built when first needed.

    Each column decides for itself, so its answer does not depend on the threads.
    """

    def __init__(self, attempt: Attempt, build_stronger: Callable[[], Solver]) -> None:
        self._attempt, self._build_stronger = attempt, build_stronger
        self._lock = threading.Lock()
        self._stronger: Solver | None = None

    def __call__(self, right: Floats, enough: Floats) -> Floats:
        solution, given_up = self._attempt(right, enough)
        if given_up.any():
            with self._lock:
                self._stronger = self._stronger or self._build_stronger()
            solution[:, given_up] = self._stronger(right.T[given_up].T, enough[given_up])
        return solution
