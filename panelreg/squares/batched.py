"""One least-squares regression in each of many groups, solved together.

Groups of like size are padded to one length and solved a few at a time, in the cache. The small
matrices keep the group as their last axis, so that each step is one pass over all the groups.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from panelreg.errors import PanelregError
from panelreg.squares.triangle import Moments
from panelreg.support import limits
from panelreg.support.arrays import Floats, Ints
from panelreg.support.memory import ABSORB_IT, require_memory
from panelreg.support.threads import is_large, parallel_map

NO_COLUMN = -1

_NUMBERS_IN_A_BATCH = 2**18
_MOST_PADDING = 1.25
_MOST_INFLATION = 1e5  # of a variance by collinearity; up to here cross-products keep ten digits


@dataclass(frozen=True, eq=False)
class Solutions:
    """Of G regressions on k columns and c constants (0 or 1). The constant comes first."""

    coef: Floats  # (G, c + k); meaningless where a column is redundant
    unscaled: Floats  # (G, c + k): the diagonal of (X'WX)⁻¹
    upper: Floats  # (G, k, k): R with R'R = X'WX, net of the constant
    rss: Floats  # (G,)
    tss: Floats  # (G,): about the mean, if there is a constant
    redundant: Ints  # (G,): the first column of `coef` that adds nothing, or NO_COLUMN


def solve_groups(
    columns: Sequence[Floats],
    codes: Ints,
    counts: Ints,
    *,
    constant: bool,
    weights: Floats | None = None,
    negligible: Floats | None = None,
) -> tuple[Solutions, Floats]:
    """Return b_g = (X_g'W_gX_g)⁻¹X_g'W_gy_g for each group, and the residuals (n,).

    columns    : k regressors and then the outcome, each (n,)
    codes      : (n,), each row's group; `counts` (G,) are their numbers of rows, none zero
    negligible : (G, k), the length under which what a column adds is nothing; by default it
                 follows from the column's own spread in the group
    """
    n_groups, k = counts.size, len(columns) - 1
    found, resid = _unsolved(counts, k, constant), np.zeros(codes.size)
    order, starts = _rows_by_group(codes, n_groups), np.cumsum(counts) - counts

    def solve(groups: Ints) -> None:
        rows, is_real = _padded_rows(starts[groups], counts[groups])
        rows = rows if order is None else order.take(rows)
        stack = np.empty((k + 1, *rows.shape))
        for column, layer in zip(columns, stack, strict=True):
            column.take(rows, out=layer, mode="clip")
        shares = is_real if weights is None else weights[rows] * (1 if is_real is None else is_real)
        floor = None if negligible is None else negligible[groups].T
        with np.errstate(all="ignore"):
            part, resid[rows] = _solve_batch(stack, shares, constant, floor)
        together = (np.diff(groups) == 1).all()
        place = slice(groups[0], groups[-1] + 1) if together else groups
        for name, values in vars(part).items():
            getattr(found, name)[place] = values

    parallel_map(solve, _batches(counts, k + 1, least=k + constant), is_large(codes.size))
    return found, resid


def _unsolved(counts: Ints, k: int, constant: bool) -> Solutions:
    """Make room. A group with fewer rows than columns keeps these values: r rows span at most r."""
    n_groups = counts.size
    subject = f"{n_groups:,} separate regressions on {k:,} columns need"
    require_memory(8 * n_groups * k * k, subject, ABSORB_IT, limits.DESIGN_SHARE_OF_MEMORY)
    return Solutions(
        coef=np.zeros((n_groups, constant + k), order="F"),
        unscaled=np.zeros((n_groups, constant + k), order="F"),
        upper=np.zeros((n_groups, k, k), order="F"),
        rss=np.zeros(n_groups),
        tss=np.zeros(n_groups),
        redundant=counts.astype(np.int64),
    )


def _rows_by_group(codes: Ints, n_groups: int) -> Ints | None:
    """Return the rows in the order of their groups, or None if they are in that order."""
    if (codes[1:] >= codes[:-1]).all():
        return None
    # NumPy sorts 16-bit keys in linear time, so wider codes go in two halves.
    order = np.argsort(codes.astype(np.uint16), kind="stable")
    if n_groups > 2**16:
        order = order[np.argsort((codes >> 16).astype(np.uint16)[order], kind="stable")]
    return order


def _batches(counts: Ints, n_columns: int, least: int) -> Iterator[Ints]:
    """Yield groups of like size, from `least` rows up, in the same way for any threads."""
    by_size = np.argsort(counts, kind="stable")
    sizes = counts[by_size]
    start = int(sizes.searchsorted(least))
    while start < sizes.size:
        longest = int(sizes[start] * _MOST_PADDING)
        room = max(_NUMBERS_IN_A_BATCH // (n_columns * max(sizes[start], n_columns)), 1)
        end = min(int(sizes.searchsorted(longest, side="right")), start + room)
        yield by_size[start:end]
        start = end


def _padded_rows(starts: Ints, sizes: Ints) -> tuple[Ints, Floats | None]:
    """Return (g, T) positions, short groups repeating their last; and 0 for such repeats, or 1."""
    steps = np.arange(sizes.max())
    if sizes.min() == steps.size:
        return starts[:, None] + steps, None
    last = sizes[:, None] - 1
    return starts[:, None] + np.minimum(steps, last), (steps <= last).astype(float)


def _solve_batch(
    stack: Floats, weights: Floats | None, constant: bool, negligible: Floats | None
) -> tuple[Solutions, Floats]:
    """Solve `stack` (k + 1, g, T), which is overwritten; also return the residuals (g, T)."""
    k, n_groups, length = len(stack) - 1, *stack.shape[1:]
    total = np.full(n_groups, float(length)) if weights is None else weights.sum(axis=1)
    means = np.zeros((k + 1, n_groups))
    if constant:
        sums = stack @ np.ones(length) if weights is None else (stack * weights).sum(axis=2)
        means = sums / total
        stack -= means[:, :, None]
    scaled = stack if weights is None else stack * np.sqrt(weights)
    upper, inverse, squares = _factorise(scaled.transpose(1, 0, 2))
    if negligible is None:
        moments = Moments(means[:k], squares[:k], squares[:k] + total * means[:k] ** 2)
        negligible = moments.negligible(constant)
    adds_nothing = ~(np.abs(np.einsum("jjg->jg", upper[:, :k])) > negligible)
    first = np.vstack([adds_nothing, np.ones(n_groups, bool)]).argmax(axis=0)

    coef = np.einsum("ijg,jg->ig", inverse, upper[:, k])
    unscaled = np.einsum("ijg,ijg->ig", inverse, inverse)
    resid = stack[k] - np.einsum("jgt,jg->gt", stack[:k], coef)
    rss = np.einsum("gt,gt->g", resid, resid if weights is None else resid * weights)
    if constant:
        lever = np.einsum("ig,ijg->jg", means[:k], inverse)
        coef = np.vstack([means[k] - (means[:k] * coef).sum(axis=0), coef])
        unscaled = np.vstack([1 / total + (lever * lever).sum(axis=0), unscaled])
    redundant = np.where(first < k, first + constant, NO_COLUMN)
    triangles = upper[:, :k].transpose(2, 0, 1)
    return Solutions(coef.T, unscaled.T, triangles, rss, squares[k], redundant), resid


def _factorise(blocks: Floats) -> tuple[Floats, Floats, Floats]:
    """From [X y]' (g, k + 1, T): [R Q'y] (k, k + 1, g), R⁻¹ (k, k, g) and Σ squares (k + 1, g).

    Cholesky is quickest, but squares the condition number; groups where that would cost digits
    get a QR decomposition.
    """
    k = blocks.shape[1] - 1
    # Without y's own row the operands differ, which spares small matrices NumPy's slower syrk.
    gram = np.ascontiguousarray((blocks[:, :k] @ blocks.transpose(0, 2, 1)).transpose(1, 2, 0))
    outcome = np.einsum("gt,gt->g", blocks[:, k], blocks[:, k])
    squares = np.vstack([np.einsum("jjg->jg", gram[:, :k]), outcome])
    if not np.isfinite(squares).all():
        raise PanelregError(
            "The values of a column are too large: their squares overflow. Rescale that column."
        )
    upper = np.zeros_like(gram)
    for j in range(k):
        row = gram[j, j:] - np.einsum("ig,icg->cg", upper[:j, j], upper[:j, j:])
        upper[j, j:] = row / np.sqrt(row[0])
    inverse = _invert(upper[:, :k])
    inflation = np.einsum("ijg,ijg->ig", inverse, inverse) * squares[:k]
    if (hard := ~(inflation <= _MOST_INFLATION).all(axis=0)).any():
        exact = np.asarray(np.linalg.qr(blocks[hard].transpose(0, 2, 1), mode="r"))[:, :k]
        upper[:, :, hard] = exact.transpose(1, 2, 0)
        inverse[:, :, hard] = _invert(upper[:, :k, hard])
    return upper, inverse, squares


def _invert(upper: Floats) -> Floats:
    """Invert upper triangles (k, k, g) by back substitution."""
    inverse = np.zeros(upper.shape)
    for j in reversed(range(len(upper))):
        inverse[j, j] = 1 / upper[j, j]
        later = np.einsum("ig,icg->cg", upper[j, j + 1 :], inverse[j + 1 :, j + 1 :])
        inverse[j, j + 1 :] = -later * inverse[j, j]
    return inverse
