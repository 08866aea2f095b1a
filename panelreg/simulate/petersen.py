"""The Monte Carlo designs of Petersen, *Estimating Standard Errors in Finance Panel Data Sets*."""

import math
import numbers

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError
from panelreg.simulate.panels import balanced_panel, generator
from panelreg.support.arrays import Floats

Shares = float | tuple[float, float]
_ERROR_DEVIATION = 2.0


def petersen_panel(
    n_firms: int = 500,
    n_years: int = 10,
    *,
    firm_share: Shares = 0.0,
    time_share: Shares = 0.0,
    phi: Shares = 0.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Draw a balanced panel with y = x + ε, where x and ε are independent and each is

        σ·(√ρ·a_i + √τ·b_t + √(1 − ρ − τ)·u_it),   u_it = φ·u_i,t−1 + √(1 − φ²)·ζ_it.

    a, b, ζ and the first u are standard normal; σ is 1 for x and 2 for ε. `firm_share` is ρ,
    `time_share` is τ. These two and `phi` take one number for both x and ε, or a pair (x, ε).

    Returns the columns firm, year, y and x.
    The panel has `n_firms` by `n_years` rows; `seed` chooses the draw.

    >>> import panelreg as pr
    >>> pr.simulate.petersen_panel(firm_share=0.25).shape
    (5000, 4)
    """
    random = generator(seed, n_firms=n_firms, n_years=n_years)
    designs = zip(
        _pair("firm_share", firm_share, 0),
        _pair("time_share", time_share, 0),
        _pair("phi", phi, -1),
        strict=True,
    )
    x, error = (_draw(random, n_firms, n_years, *design) for design in designs)
    return balanced_panel(n_firms, n_years, y=x + _ERROR_DEVIATION * error, x=x)


def _pair(name: str, value: Shares, lowest: int) -> tuple[float, float]:
    pair = tuple(value) if isinstance(value, tuple | list) else (value, value)
    if len(pair) != 2 or not all(
        isinstance(each, numbers.Real) and lowest <= float(each) <= 1 for each in pair
    ):
        raise PanelregError(
            f"{name} must be a number from {lowest} to 1, or a pair of them for x and the error, "
            f"not {value!r}."
        )
    return pair[0], pair[1]


def _draw(
    random: np.random.Generator, n_firms: int, n_years: int, firm: float, time: float, phi: float
) -> Floats:
    """Return one variable of variance 1: (n_firms, n_years)."""
    if firm + time > 1:
        raise PanelregError(
            f"firm_share and time_share are parts of one variance, but add up to {firm + time:g}. "
            "Keep their sum within 1."
        )
    own = random.standard_normal((n_years, n_firms))
    for year in range(1, n_years):
        own[year] = phi * own[year - 1] + math.sqrt(1 - phi**2) * own[year]
    values = math.sqrt(1 - (firm + time)) * own.T
    values += math.sqrt(firm) * random.standard_normal((n_firms, 1))
    values += math.sqrt(time) * random.standard_normal(n_years)
    return values
