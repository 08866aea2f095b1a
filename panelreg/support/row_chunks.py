"""Work on a tall array a few rows at a time, in the cache and on all cores."""

from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from panelreg.support.arrays import Floats
from panelreg.support.threads import is_large, parallel_map

_NUMBERS_IN_A_CHUNK = 2**16
_MOST_TASKS = 32


def combine_row_chunks(
    function: Callable[[slice], Floats],
    n_rows: int,
    n_columns: int,
    combine: Callable[[Floats, Floats], Floats] = np.add,
) -> Floats:
    """Apply `function` to chunks of rows and combine the results, by default into their sum.

    The chunks depend on the shape alone, so the result is the same for any number of threads.
    """
    height = max(_NUMBERS_IN_A_CHUNK // max(n_columns, 1), 8 * n_columns)
    starts = range(0, max(n_rows, 1), height)
    per_task = -(-len(starts) // _MOST_TASKS)

    def results(first: int) -> Iterator[Floats]:
        return (
            function(slice(start, start + height)) for start in starts[first : first + per_task]
        )

    tasks = range(0, len(starts), per_task)
    return reduce(
        combine,
        parallel_map(lambda first: reduce(combine, results(first)), tasks, is_large(n_rows)),
    )


def combine(block: Floats, combinations: Floats) -> Floats:
    """Return `block` (n, m) times `combinations` (m, c), column-major: (n, c)."""
    combined = np.empty((len(block), combinations.shape[1]), order="F")

    def fill(rows: slice) -> Floats:
        np.matmul(combinations.T, block[rows].T, out=combined[rows].T)
        return np.zeros(0)

    combine_row_chunks(fill, *block.shape)
    return combined
