"""Small ragged panels, and least squares on them with explicit dummies."""

import numpy as np
import pandas as pd


def ragged_panel(seed, n_firms=7, n_years=12):
    """Shuffled rows; firms lack years of their own, and no firm has the fourth year."""
    random = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(n_firms * n_years), n_years)
    df = pd.DataFrame({"firm": firm, "year": year + 2001, "region": firm % 3})
    df["x"], df["z"], noise = random.standard_normal((3, len(df)))
    df["y"] = df.x + noise + random.standard_normal(n_years)[year]
    df["w"], df["copies"] = random.uniform(0.2, 5, len(df)), random.integers(1, 4, len(df))
    kept = (year != 3) & ((random.random(len(df)) < 0.75) | (year < 2) | (firm < 2))
    return df[kept].sample(frac=1, random_state=seed)


def influences(df, effects=(), weights=None):
    """Return each row's influence on the slopes of y ~ x + z (n, 2), and the rank."""
    dummies = [pd.get_dummies(df[name], drop_first=True) for name in effects]
    x = np.column_stack([df.x, df.z, np.ones(len(df)), *dummies]).astype(float)
    w = np.ones(len(df)) if weights is None else df[weights].to_numpy(float)
    bread = np.linalg.inv(x.T @ (x * w[:, None]))
    resid = df.y.to_numpy() - x @ bread @ x.T @ (w * df.y.to_numpy())
    return (x * (w * resid)[:, None] @ bread)[:, :2], x.shape[1]


def formula(effects=()):
    return f"y ~ x + z | {' + '.join(effects) or 0}"


def slopes_cov(fit):
    return fit.cov().loc[["x", "z"], ["x", "z"]].to_numpy()
