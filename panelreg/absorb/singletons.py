"""Rows that are alone in their level, and so are fitted exactly."""

from collections.abc import Sequence

import numpy as np

from panelreg.data.factor import Factor
from panelreg.support.arrays import Floats, Ints, Mask

_ROUNDS_BY_SCANNING = 6


def find_singletons(factors: Sequence[Factor], frequencies: Floats | None) -> Mask | None:
    """Mark singleton rows, and those that become so as others leave: (n,), or None if none.

    A row with a frequency above 1 stands for several rows, and is never a singleton.
    """
    if not any((factor.counts == 1).any() for factor in factors):
        return None
    codes = [factor.codes for factor in factors]
    counts = [factor.counts.copy() for factor in factors]
    can_go = np.ones(codes[0].size, bool) if frequencies is None else frequencies == 1
    gone = np.zeros_like(can_go)
    for _ in range(_ROUNDS_BY_SCANNING):
        alone = np.zeros_like(gone)
        for own, count in zip(codes, counts, strict=True):
            if (is_single := count == 1).any():
                alone |= is_single.take(own)
        rows = np.flatnonzero(alone & can_go & ~gone)
        if not rows.size:
            return gone
        gone[rows] = True
        for own, count in zip(codes, counts, strict=True):
            np.subtract.at(count, own[rows], 1)
    _follow_chains(codes, counts, can_go, gone)
    return gone


def _follow_chains(codes: list[Ints], counts: list[Ints], can_go: Mask, gone: Mask) -> None:
    """Finish long chains without a pass over the data for each link.

    The row numbers of a level add up to that of its last row, once only one is left.
    """
    left = np.flatnonzero(~gone)
    row_sums = [np.zeros_like(count) for count in counts]
    for own, sums in zip(codes, row_sums, strict=True):
        np.add.at(sums, own[left], left)
    found = [sums[count == 1] for sums, count in zip(row_sums, counts, strict=True)]
    while True:
        rows = np.unique(np.concatenate(found))
        rows = rows[can_go[rows] & ~gone[rows]]
        if not rows.size:
            return
        gone[rows] = True
        found = []
        for own, count, sums in zip(codes, counts, row_sums, strict=True):
            levels = own[rows]
            np.subtract.at(count, levels, 1)
            np.subtract.at(sums, levels, rows)
            found.append(sums[levels[count[levels] == 1]])
