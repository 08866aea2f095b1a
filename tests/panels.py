"""Small panels that the tests of several folders share."""

import numpy as np
import pandas as pd

import panelreg as pr


def instrumented_panel(seed=0, n_firms=30, n_years=7):
    """An unbalanced, shuffled panel with gaps, two endogenous regressors and four instruments."""
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(n_firms * n_years), n_years)
    data = pd.DataFrame({"firm": firm, "year": 2000 + year, "state": firm // 3})
    for name in ("x", "z1", "z2", "z3", "z4", "shock"):
        data[name] = rng.normal(size=firm.size) + rng.normal(size=n_firms)[firm]
    data["size"] = rng.normal(size=n_firms)[firm]
    noise = rng.normal(size=(3, firm.size)) * (1 + data.z1.abs().to_numpy() / 2)
    data["p"] = data.z1 + data.z2 / 2 + data.shock + noise[0]
    data["q"] = data.z3 - data.z2 + data.z4 / 2 + data.x / 2 + noise[1]
    data["y"] = data.x + data.p - data.q + data["size"] + 2 * data.shock + noise[2] + year / 3
    data["w"] = rng.uniform(0.2, 3, firm.size)
    data["count"] = rng.integers(1, 4, firm.size)
    return data.sample(frac=0.85, random_state=seed)


def unequal_slopes_panel():
    """40 firms over up to 14 years, unbalanced and shuffled, with repeated index labels."""
    random = np.random.default_rng(3)
    firm, year = np.repeat(np.arange(40), 14), np.tile(np.arange(2000, 2014), 40)
    x, z, noise = random.normal(size=(3, firm.size))
    x = x * (1 + firm % 3) + np.sin(year)
    y = firm / 10 + np.cos(year) + (1 + np.sin(firm) / 2) * x - z + noise
    data = pd.DataFrame({"firm": firm, "year": year, "x": x, "z": z, "y": y})
    data = data.assign(industry=firm % 4, state=firm % 7, w=random.integers(1, 4, firm.size))
    data = data.sample(frac=0.9, random_state=0)
    return data.set_axis(data.index // 2)


def table_panel():
    """A part of the example panel, with an instrument, a treatment and regions."""
    data = pr.example_data().query("firm <= 150 and 2000 <= year <= 2008").copy()
    noise = np.random.default_rng(1).standard_normal((2, len(data)))
    return data.assign(
        z=data.x1 + noise[0], x12=noise[1], treat=data.firm % 2, region=data.firm % 6
    )


def law_panel(seed, treated=25, effect=0.0, shock=0.3, n_states=51, n_firms=255, n_years=10):
    """Firms in states with lasting shocks; some states adopt a law, each at its own date."""
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(n_firms * n_years), n_years)
    state = firm % n_states
    start = np.where(np.arange(n_states) < treated, rng.integers(2, n_years - 1, n_states), n_years)
    shocks = shock * rng.normal(size=(n_states, n_years)).cumsum(axis=1) / 2
    law, (x, noise) = 1.0 * (year >= start[state]), rng.normal(size=(2, firm.size))
    y = effect * law + shocks[state, year] + noise
    return pd.DataFrame({"firm": firm, "year": year, "state": state, "law": law, "x": x, "y": y})
