"""The search for the best assignment: independent chains, on all cores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from panelreg.estimators.grouped import arrays
from panelreg.estimators.grouped.arrays import Grid
from panelreg.estimators.grouped.chain import run_chain
from panelreg.support.arrays import Ints
from panelreg.support.threads import parallel_map

_FEWEST_JUMPS, _MOST_JUMPS = 10, 500
_WORK_PER_CHAIN = 4e7  # in unit-period-group comparisons


@dataclass(frozen=True)
class Assignment:
    """The best grouping found for one number of groups."""

    group: Ints  # (N,) in 0 .. G - 1
    n_reached: int  # how many starts ended at its objective


def count_jumps(grid: Grid, n_groups: int) -> int:
    """Return a chain's length: set by the problem's size, not the clock, so results repeat."""
    n_units, n_periods = grid.weight.shape
    work = n_units * n_periods * (n_groups + 20)  # a refit takes about as long as 20 more groups
    if grid.within:
        work += n_groups * n_periods**3 // 2
    if len(grid.level):
        work *= 4
    return max(20 + n_groups, min(_MOST_JUMPS, int(_WORK_PER_CHAIN / work)))


def search(
    grid: Grid,
    group_counts: Sequence[int],
    starts: int,
    seed: int,
    advance: Callable[[int], object] = lambda steps: None,
    effort: float = 1.0,
) -> list[Assignment]:
    """Return the best of `starts` chains for each G, calling `advance(G)` after each chain.

    A chain's stream depends only on the seed, G and its number. More starts therefore never do
    worse, and each G gets the same answer alone as in a range. `effort` scales a chain's length.
    """
    slopes = grid.x @ (grid.weight.ravel() * grid.y)
    # Other effects are fitted by iteration, which leaves the last digits of the objective open.
    tolerance = 1e-7 if len(grid.level) else 1e-10

    def best_of_starts(n_groups: int) -> Assignment:
        n_jumps = max(int(effort * count_jumps(grid, n_groups)), _FEWEST_JUMPS)

        def run(start: int) -> tuple[float, Ints]:
            stream = np.random.SeedSequence([seed, n_groups, start])
            record = arrays.new_record(grid, n_groups, stream)
            sums = arrays.new_sums(grid, n_groups)
            part, screen = arrays.new_partition(grid, n_groups), arrays.new_screen(grid)
            rss = run_chain(grid, sums, part, screen, record, slopes, n_jumps // 10, n_jumps)
            advance(n_groups)
            return rss, record.group.astype(np.min_scalar_type(n_groups))

        if n_groups == 1:
            advance(starts)
            return Assignment(np.zeros(len(grid.weight), dtype=np.int64), starts)
        objectives, groups = zip(*parallel_map(run, range(starts)), strict=True)
        reached = np.array(objectives) <= min(objectives) * (1 + tolerance) + 1e-18
        return Assignment(groups[reached.argmax()].astype(np.int64), int(reached.sum()))

    return [best_of_starts(n_groups) for n_groups in group_counts]
