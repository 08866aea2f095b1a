"""Solving the Schur complement S by conjugate gradients, on several columns together."""

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from panelreg.support.arrays import Floats, Mask

# solver(right sides (m, c), the residual length that suffices for each (c,)) -> solutions (m, c)
Solver = Callable[[Floats, Floats], Floats]
Attempt = Callable[[Floats, Floats], tuple[Floats, Mask]]  # also says which columns it gave up
Operator = Callable[[Floats], Floats]  # from (m, c) to a new, column-major (m, c)

MAX_ITERATIONS = 20_000
_STEPS_FOR_A_RATE = 3


def inverse_diagonal(diagonal: Floats) -> Floats:
    """A level that the largest effect spans has a diagonal of rounding noise; it gets 0."""
    return np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 1e-13)


def iteration_by_diagonal(
    times: Operator, inverse: Floats, patience: float = np.inf, most: int | None = None
) -> Attempt:
    """Precondition by the `inverse` of S's diagonal, (m,)."""
    precondition, is_used = partial(np.multiply, inverse[:, None]), inverse[:, None] > 0
    return lambda right, enough: conjugate_gradients(
        right * is_used, enough, times, precondition, patience, most
    )


def conjugate_gradients(
    right: Floats,
    enough: Floats,
    times: Operator,
    precondition: Operator,
    patience: float = np.inf,
    most: int | None = None,
) -> tuple[Floats, Mask]:
    """Return x with Sx = `right`, both (m, c), and for each column whether it was given up.

    A column is given up once, at its recent rate, it would need over `patience` further steps, or
    when it has taken the `most` steps.
    """
    best, best_length = np.zeros(right.shape, order="F"), np.full(right.shape[1], np.inf)
    active, given_up = np.arange(right.shape[1]), np.zeros(right.shape[1], bool)
    left_over = np.array(right, order="F")
    solution, direction = np.zeros_like(best), np.zeros_like(best)
    previous: Floats = np.ones(right.shape[1])
    shortest = best_length.copy()
    recent = deque([shortest.copy()] * _STEPS_FOR_A_RATE, _STEPS_FOR_A_RATE)
    for steps_left in range(most or MAX_ITERATIONS, -1, -1):
        length = lengths(left_over)
        # Once only rounding noise is left, iteration on a singular system diverges; so near
        # the end, keep the best solution so far.
        is_near = (length <= 1e4 * enough[active]) | (not steps_left)
        for lane in np.flatnonzero(is_near & (length < best_length[active])):
            best[:, active[lane]], best_length[active[lane]] = solution[:, lane], length[lane]
        goes_on = (length > enough[active]) & (length < 100 * best_length[active])
        if np.isfinite(patience):
            shortest[active] = np.minimum(shortest[active], length)
            reached = shortest * (shortest / recent[0]) ** (patience / _STEPS_FOR_A_RATE)
            given_up[active] = goes_on & (reached > enough)[active]
            goes_on &= ~given_up[active]
            recent.append(shortest.copy())
        if not goes_on.any() or not steps_left:
            given_up[active] |= goes_on
            break
        if not goes_on.all():
            active, previous = active[goes_on], previous[goes_on]
            solution, direction, left_over = (
                each.T[goes_on].T for each in (solution, direction, left_over)
            )
        scaled = precondition(left_over)
        alignment = _dots(left_over, scaled)
        direction *= alignment / previous
        direction += scaled
        image = times(direction)
        step = alignment / _dots(direction, image)
        solution += np.multiply(step, direction, out=scaled)
        left_over -= np.multiply(step, image, out=image)
        previous = alignment
    return best, given_up


def _dots(first: Floats, second: Floats) -> Floats:
    return np.array([np.dot(*pair) for pair in zip(first.T, second.T, strict=True)])


def lengths(vectors: Floats) -> Floats:
    """Return the length of each column of (m, c): (c,)."""
    return np.sqrt(_dots(vectors, vectors))
