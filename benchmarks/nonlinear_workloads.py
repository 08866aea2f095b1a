"""Counts, binary outcomes and places. The draws' order is part of each workload."""

import numpy as np
import pandas as pd

from benchmarks.workloads import Workload

_FIVE = " + ".join(f"x{number}" for number in range(1, 6))


def gravity(countries=150, years=25):
    """Trade between all pairs of countries, where flows under 0.2 are recorded as none."""
    rng = np.random.default_rng(3)
    n_pairs = countries * (countries - 1)
    pair, year = np.divmod(np.arange(n_pairs * years), years)
    exporter, importer = np.argwhere(np.eye(countries) == 0)[pair].T
    sizes = rng.normal(0, 1.8, (countries, 1)) + rng.normal(
        0.02, 0.1, (2, countries, years)
    ).cumsum(2)
    ties = rng.normal(0, 1.5, n_pairs)
    fta = 1.0 * (year >= (rng.uniform(0, 5 * years, n_pairs) - 10 * ties)[pair])
    tariff = rng.gamma(2, 0.05, pair.size) * (1 - 0.8 * fta)
    effects = sizes[0, exporter, year] + sizes[1, importer, year] + ties[pair]
    flow = np.exp(effects + 0.3 * fta - 2 * tariff) * rng.gamma(4, 0.25, pair.size)
    data = pd.DataFrame({"exporter": exporter, "importer": importer, "pair": pair, "year": year})
    data = data.assign(fta=fta, tariff=tariff, trade=flow * (flow >= 0.2))
    model = "trade ~ fta + tariff | exporter^year + importer^year + pair"
    return Workload(data, model, ("pair",), "poisson")


def _firm_panel(rng, spread, rows=900_000):
    """Return firms that live up to 23 of 30 years, and each row's index."""
    years_alive = rng.integers(1, 24, size=rows // 8)
    born = rng.integers(0, 31 - years_alive)
    firm = np.arange(years_alive.size).repeat(years_alive)[:rows]
    year = born[firm] + np.arange(rows) - np.searchsorted(firm, firm)
    common = rng.normal(0, spread, firm.max() + 1)[firm] + rng.normal(0, 0.3, 30)[year]
    data, slopes = pd.DataFrame({"firm": firm, "year": year}), 0
    for number in range(1, 6):
        data[f"x{number}"] = 0.1 * common + rng.standard_normal(rows)
        slopes = slopes + 0.5 * data[f"x{number}"].to_numpy() / number
    return data, common + slopes


def patents():
    rng = np.random.default_rng(4)
    data, index = _firm_panel(rng, 1.8)
    data["y"] = rng.poisson(np.exp(index - 1.5) * rng.gamma(2, 0.5, index.size))
    return Workload(data, f"y ~ {_FIVE} | firm + year", ("firm",), "poisson")


def exports():
    rng = np.random.default_rng(5)
    data, index = _firm_panel(rng, 1.5)
    data["y"] = (index + rng.logistic(size=index.size) > 1).astype(int)
    return Workload(data, f"y ~ {_FIVE} | firm + year", ("firm",), "logit")


def places(count=100_000):
    """Points spread over an area like that of the United States."""
    rng = np.random.default_rng(6)
    data = pd.DataFrame(rng.normal(size=(count, 3)), columns=["y", "x1", "x2"])
    data = data.assign(lat=rng.uniform(25, 49, count), lon=rng.uniform(-125, -67, count))
    return Workload(
        data.assign(y=data.eval("y + x1 - x2 + sin(lat)")), "y ~ x1 + x2", (), cutoff=100
    )


NONLINEAR = {"gravity": gravity, "patents": patents, "logit": exports, "conley": places}
