"""A small awkward panel, and least squares on it with explicit dummies and N × N matrices."""

import numpy as np
import pandas as pd

import panelreg as pr

# Nested and crossing effects, firms that move, slopes, and effects that cross clusters entirely.
EFFECTS = (
    "",
    "year",
    "firm + industry^year",
    "mover + year",
    "firm[year] + year",
    "industry + year",
)


def panel(seed=0, n_states=7, n_firms=40, n_years=6):
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(n_firms * n_years), n_years)
    home = np.append(np.arange(n_states), rng.integers(2 * n_states, size=n_firms - n_states))
    state = np.where(home < n_states, home, 0)[firm]
    adoption = np.resize([2, 99, 3, 99, 3, 99, 99], n_states)
    data = pd.DataFrame({"firm": firm, "year": year, "state": state, "region": state % 2})
    data["industry"] = rng.integers(3, size=n_firms)[firm]
    data["mover"] = np.where((firm < 4) & (year > 2), n_firms - 1 - firm, firm)
    data["law"] = 1.0 * (year >= adoption[state])
    data["dose"] = rng.random((n_states, n_years))[state, year]
    data["w"], data["count"] = rng.lognormal(size=firm.size), rng.integers(1, 4, firm.size)
    data["x"] = rng.normal(size=firm.size) + rng.normal(size=n_states)[state] * year / 3
    shocks = rng.normal(size=(n_states, n_years))[state, year]
    data["y"] = 0.5 * data["x"] + shocks + rng.normal(size=firm.size)
    kept = (rng.random(firm.size) > 0.1) | (firm < n_states)
    return data[kept].sample(frac=1, random_state=seed).reset_index(drop=True)


def fit_of(data, effects, regressors="law + x", vcov="cluster(state)", **options):
    formula = f"y ~ {regressors}" + f" | {effects}" * bool(effects)
    return pr.feols(formula, data, vcov, singletons="keep", **options)


def design(data, effects, regressors=("law", "x")):
    """Return the regressors, then a constant and all dummies."""
    parts = [data[list(regressors)].to_numpy(float), np.ones((len(data), 1))]
    for term in filter(None, effects.split(" + ")):
        name, _, slope = term.removesuffix("]").partition("[")
        parts.append(indicators(data, *name.split("^")))
        if slope:
            parts.append(parts[-1] * data[[slope]].to_numpy())
    return np.hstack(parts)


def indicators(data, *names):
    return pd.get_dummies(data.groupby(list(names)).ngroup()).to_numpy(float)


def matrix_power(matrix, power):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.where(values > 1e-10, values, np.inf) ** power @ vectors.T


class Dense:
    """Rows are multiplied by √w. Row j of `z` gives coefficient j, and `m` makes residuals."""

    def __init__(self, data, effects, regressors=("law", "x"), weights=None):
        self.root = np.sqrt(data[weights].to_numpy()) if weights else np.ones(len(data))
        self.x = self.root[:, None] * design(data, effects, regressors)
        self.y, self.z = self.root * data["y"].to_numpy(), np.linalg.pinv(self.x, 1e-10)
        self.m = np.eye(len(data)) - self.x @ self.z
        self.members = indicators(data, "state")

    def blockwise(self, matrix, power):
        return matrix_power(matrix * (self.members @ self.members.T), power)

    def t(self, y, null=0.0):
        """The first coefficient's t, clustered by state with no factor."""
        scores = (self.z[0] * (self.m @ y)) @ self.members
        return (self.z[0] @ y - null) / np.linalg.norm(scores)
