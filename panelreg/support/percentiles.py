"""Percentiles by the rule of Stata's summarize and _pctile."""

from collections.abc import Sequence

import numpy as np

from panelreg.support.arrays import Floats


def percentiles(values: Floats, shares: Sequence[float], weights: Floats | None = None) -> Floats:
    """Return, for each share p, the first value at which the cumulative weight passes p·W.

    Where it equals p·W exactly, return the mean of that value and the next. `values` (n,) has no
    NaN; if it is empty, so are the results.
    """
    if not values.size:
        return np.full(len(shares), np.nan)
    order = np.argsort(values)
    total = np.arange(1.0, values.size + 1) if weights is None else np.cumsum(weights[order])
    wanted, slack = np.array(shares) * total[-1], 1e-12 * total[-1]
    low, high = (
        values[order[np.searchsorted(total, wanted + each).clip(max=values.size - 1)]]
        for each in (-slack, slack)
    )
    return np.where(low == high, low, (low + high) / 2)
