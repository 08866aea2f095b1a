"""A small panel to try things on."""

import numpy as np
import pandas as pd

from panelreg.simulate.panels import generator

_FIRMS, _FIRST_YEAR, _YEARS, _INDUSTRIES, _STATES = 500, 1981, 40, 12, 50


def example_data(seed: int = 0) -> pd.DataFrame:
    """Return a panel of 500 firms over 40 years: y, x1, x2, firm, industry, year and state.

    y = x1 − 0.5·x2 + firm effect + industry-by-year effect + error. Both regressors are correlated
    with the effects; x1 and the error persist within firms. A firm keeps its industry and state.
    `seed` chooses the draw.

    >>> import panelreg as pr
    >>> pr.example_data().shape
    (10248, 7)
    """
    rng = generator(seed)
    life = rng.integers(10, 31, _FIRMS)
    start = np.clip(rng.integers(-10, _YEARS, _FIRMS), 0, _YEARS - life)
    firm = np.repeat(np.arange(_FIRMS), life)
    age = np.arange(firm.size) - (np.cumsum(life) - life)[firm]
    period = start[firm] + age
    industry = rng.integers(_INDUSTRIES, size=_FIRMS)[firm]
    state = rng.permutation(np.arange(_FIRMS) % _STATES)[firm]

    def persistent() -> np.ndarray:
        paths = rng.standard_normal((life.max(), _FIRMS))
        for step in range(1, len(paths)):
            paths[step] = 0.6 * paths[step - 1] + 0.8 * paths[step]
        return paths[age, firm]

    of_firm = rng.standard_normal(_FIRMS)[firm]
    of_industry_year = rng.standard_normal((_INDUSTRIES, _YEARS))[industry, period]
    x1 = 0.5 * of_firm + 0.5 * of_industry_year + persistent()
    x2 = 0.3 * of_firm - 0.3 * of_industry_year + rng.standard_normal(firm.size)
    return pd.DataFrame(
        {
            "y": x1 - 0.5 * x2 + of_firm + of_industry_year + 2 * persistent(),
            "x1": x1,
            "x2": x2,
            "firm": firm + 1,
            "industry": industry + 1,
            "year": period + _FIRST_YEAR,
            "state": state + 1,
        }
    )
