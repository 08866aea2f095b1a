"""Winsorising and trimming a column, as Stata's winsor2 does."""

import numbers
from typing import Any

import numpy as np

from panelreg.data.factor import MISSING, Factor
from panelreg.errors import PanelregError
from panelreg.support.arrays import Floats
from panelreg.support.percentiles import percentiles


def read_limits(limits: Any) -> tuple[float, float]:
    """Return the two cuts as shares from below. (0.01, 0.05) and (0.01, 0.95) are the same."""
    pair = tuple(limits) if isinstance(limits, tuple | list) else (limits, limits)
    shares = [0 if each is None else each for each in pair]
    if len(pair) == 2 and all(isinstance(each, numbers.Real) for each in shares):
        low, high = shares[0], shares[1] if shares[1] > 0.5 else 1 - shares[1]
        if 0 <= low < 0.5 < high <= 1:
            return float(low), float(high)
    raise PanelregError(
        f"limits takes the share cut off at each end, such as 0.01 for Stata's cuts(1 99), or "
        f"a pair such as (0, 0.05); not {limits!r:.40}."
    )


def cuts_by_group(values: Floats, shares: tuple[float, float], groups: Factor | None) -> Floats:
    """Return each group's lower and upper cut, from its finite values: (groups + 1, 2).

    The last is for the rows without a group, which form one of their own, as in Stata.
    """
    count = groups.n_levels + 1 if groups else 1
    codes = groups.codes % count if groups else np.zeros(values.size, int)
    usable = np.flatnonzero(np.isfinite(values))
    usable = usable[np.argsort(codes[usable], kind="stable")]
    ends = np.cumsum(np.bincount(codes[usable], minlength=count))[:-1]
    return np.array([percentiles(values[rows], shares) for rows in np.split(usable, ends)])


def limited(values: Floats, cuts: Floats, groups: Factor | None, trim: bool) -> Floats:
    """Move the values beyond their group's `cuts` to those, or with `trim` make them missing.

    An infinite value, such as a ratio to zero, is no measurement: it is missing, as in Stata.
    """
    low, high = cuts[groups.codes if groups else MISSING].T
    moved = np.where(np.isfinite(values), np.clip(values, low, high), np.nan)
    return np.where(moved == values, values, np.nan) if trim else moved
