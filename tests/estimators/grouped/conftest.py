import numpy as np
import pandas as pd
import pytest


def _draw(seed, n_firms=8, n_years=4, share_seen=1.0):
    """Heavy-tailed noise with no true groups, which leaves a search many local minima."""
    random = np.random.default_rng(seed)
    is_seen = random.random((n_firms, n_years)) < share_seen
    is_seen[np.arange(n_firms), np.arange(n_firms) % n_years] = True
    is_seen[np.arange(n_firms), (np.arange(n_firms) + 1) % n_years] = True
    firm, year = np.nonzero(is_seen)
    y, x1, x2 = random.standard_t(4, (3, len(firm))) + random.normal(size=(3, n_firms))[:, firm]
    return pd.DataFrame(
        {
            "firm": firm,
            "year": 2000 + year,
            "industry": firm % 2,
            "office": random.integers(3, size=len(firm)),
            "y": y + x1,
            "x1": x1,
            "x2": x2,
            "w": random.lognormal(size=len(firm)),
        }
    )


@pytest.fixture(scope="session")
def draw():
    return _draw
