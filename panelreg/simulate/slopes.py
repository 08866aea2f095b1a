"""The Monte Carlo design of Campello, Galvao and Juhl, in which slopes go with variances."""

import math
import numbers

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError
from panelreg.simulate.panels import balanced_panel, generator


def slopes_panel(
    n_firms: int = 500,
    n_years: int = 10,
    *,
    c: float = 0.0,
    varying: int = 1,
    seed: int = 0,
) -> pd.DataFrame:
    """Draw a balanced panel in which fixed effects miss the mean slope, 1, by −c.

        y = α_i + θ_i w + γ_i z + u,   z = α_i + σ_zi N(0, 1),   w = 1 + σ_wi N(0, 1),
        γ_i = 1 + 2c − c σ²_zi + √(2 − 2c²) N(0, 1)

    α and u are standard normal, and each variance σ² is 1 + χ²(1). `varying` is the number of
    slopes that differ by firm: with 1 (the paper's first design) θ_i = 1; with 2 (its second) θ_i
    is built like γ_i from σ²_wi; with 0 both slopes are 1.

    Returns the columns firm, year, y, w and z, with the true slopes `theta` and `gamma`.
    The panel has `n_firms` by `n_years` rows; `seed` chooses the draw.

    >>> import panelreg as pr
    >>> pr.simulate.slopes_panel(c=0.5).shape
    (5000, 7)
    """
    random = generator(seed, n_firms=n_firms, n_years=n_years)
    if not isinstance(c, numbers.Real) or not -1 <= c <= 1:
        raise PanelregError(f"c is a correlation, so it must lie from −1 to 1, not {c!r}.")
    if varying not in (0, 1, 2):
        raise PanelregError(f"varying must be 0, 1 or 2, not {varying!r}.")
    alpha = random.normal(size=(n_firms, 1))
    variances = 1 + random.chisquare(1, size=(2, n_firms, 1))
    slopes = (
        1 + 2 * c - c * variances + math.sqrt(2 - 2 * c * c) * random.normal(size=variances.shape)
    )
    slopes[int(varying) :] = 1
    gamma, theta = slopes
    z, w = np.sqrt(variances) * random.normal(size=(2, n_firms, n_years))
    z, w = z + alpha, w + 1
    y = alpha + theta * w + gamma * z + random.normal(size=(n_firms, n_years))
    return balanced_panel(n_firms, n_years, y=y, w=w, z=z, theta=theta, gamma=gamma)
