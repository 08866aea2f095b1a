"""The Monte Carlo design of Sojli, Tham and Wang, in which shocks hit groups of firms unequally."""

import math
import numbers

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError
from panelreg.simulate.panels import balanced_panel, generator


def grouped_panel(
    n_firms: int = 1000,
    n_years: int = 10,
    n_groups: int = 5,
    *,
    c_tau: float = 0.5,
    c_theta: float = 15.0,
    sparse: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Draw a balanced panel whose regressors are correlated with the groups' shocks.

        y = α_i + θ_gt + x1 + 2 x2 + ε,   x_l = c_tau τ_lgt + ν_l,
        θ_gt = g² (τ_1gt + τ_2gt) / c_theta

    Groups g = 1 … G are of equal size, and α_i is the firm's mean of x1. All draws are normal:
    τ has mean g and standard deviation 2g, ν mean 1 and deviation 5, ε mean 0 and deviation 5.
    With `sparse`, θ is zero in all but a random quarter of the years. The defaults are the
    paper's base case.

    Returns the columns firm, year, y, x1 and x2, with the true `group` and its `theta`.
    The panel has `n_firms` by `n_years` rows, in `n_groups` groups; `seed` chooses the draw.

    >>> import panelreg as pr
    >>> pr.simulate.grouped_panel(n_firms=100).shape
    (1000, 7)
    """
    random = generator(seed, n_firms=n_firms, n_years=n_years, n_groups=n_groups)
    if n_groups > n_firms:
        raise PanelregError(f"{n_firms:,} firms cannot fill {n_groups:,} groups. Ask for fewer.")
    if not isinstance(c_tau, numbers.Real) or not math.isfinite(c_tau):
        raise PanelregError(f"c_tau must be a finite number, not {c_tau!r}.")
    if not isinstance(c_theta, numbers.Real) or not abs(float(c_theta)) > 0:
        raise PanelregError(
            f"c_theta divides the shocks, so it cannot be {c_theta!r}. Use math.inf for none."
        )
    strength = np.arange(1, n_groups + 1)[:, None]
    tau = random.normal(strength, 2 * strength, size=(2, n_groups, n_years))
    theta = strength**2 * tau.sum(axis=0) / c_theta
    if sparse:
        theta[:, random.permutation(n_years)[n_years // 4 :]] = 0
    group = np.arange(n_firms) * n_groups // n_firms
    x1, x2 = c_tau * tau[:, group] + random.normal(1, 5, size=(2, n_firms, n_years))
    noise = random.normal(0, 5, size=(n_firms, n_years))
    y = x1.mean(axis=1, keepdims=True) + theta[group] + x1 + 2 * x2 + noise
    return balanced_panel(
        n_firms, n_years, y=y, x1=x1, x2=x2, group=group[:, None] + 1, theta=theta[group]
    )
