"""The seeded data on which speed is measured. The draws' order is part of each workload."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Workload:
    data: pd.DataFrame
    model: str  # without its variance, so that every program reads it
    clusters: tuple[str, ...]
    family: str = ""  # of feglm; none for least squares
    cutoff: int = 0  # of Conley's errors around lat and lon, in place of clusters


def _finish(identifiers, n_regressors, rng, effects, clusters):
    """Give each identifier an effect, on which the regressors and the outcome all load."""
    n_rows = len(next(iter(identifiers.values())))
    common = np.zeros(n_rows)
    for codes in identifiers.values():
        common += rng.normal(size=codes.max() + 1)[codes]
    names = [f"x{number}" for number in range(1, n_regressors + 1)]
    columns = dict(identifiers)
    for name in names:
        columns[name] = common / 2 + rng.normal(size=n_rows)
    columns["y"] = common + rng.normal(size=n_rows)
    for number, name in enumerate(names, 1):
        columns["y"] += columns[name] / number
    return Workload(pd.DataFrame(columns), f"y ~ {' + '.join(names)} | {effects}", clusters)


def firms(rows, k=5, seed=1, text_ids=False):
    """Firms that live 2 to 23 of 30 years, in 50 industries of unequal size."""
    rng = np.random.default_rng(seed)
    n_firms = rows // 10
    years_alive = rng.integers(2, 24, size=n_firms)
    born = rng.integers(0, 31 - years_alive)
    shares = rng.dirichlet([2.0] * 50)
    industry_of_firm = rng.choice(50, size=n_firms, p=shares)
    firm = np.arange(n_firms).repeat(years_alive)[:rows]
    age = np.arange(rows) - np.searchsorted(firm, firm)
    identifiers = {"firm": firm, "industry": industry_of_firm[firm], "year": born[firm] + age}
    workload = _finish(identifiers, k, rng, "firm + industry^year", ("firm", "year"))
    data = workload.data
    data["year"] += 1990
    if text_ids:
        data["firm"] = [f"G{number}" for number in firm]
        data = data.sample(frac=1, random_state=seed).reset_index(drop=True)
    return Workload(data, workload.model, workload.clusters)


def workers(rows, move_rate, reach=None, seed=2):
    """Ten years of workers, who move to any firm, or to one at most `reach` along a ring."""
    rng = np.random.default_rng(seed)
    shape, n_firms = (rows // 10, 10), rows // 200
    farthest = reach or n_firms
    stays = rng.random(shape) >= move_rate
    jumps = np.where(stays, 0, rng.integers(-farthest, farthest + 1, size=shape))
    firm = (jumps.cumsum(axis=1) + rng.integers(n_firms, size=(shape[0], 1))) % n_firms
    worker, year = np.divmod(np.arange(firm.size), 10)
    identifiers = {"worker": worker, "firm": firm.reshape(-1), "year": year}
    return _finish(identifiers, 5, rng, "worker + firm + year", ("firm",))


def loans(rows, seed=3):
    """Three large effects: borrowers use nearby branches and loan officers, and rarely others."""
    rng = np.random.default_rng(seed)
    n_borrowers = rows // 8
    borrower = rng.integers(n_borrowers, size=rows)

    def nearby(count, reach):
        local = borrower * count // n_borrowers + rng.integers(-reach, reach + 1, size=rows)
        return np.where(rng.random(rows) < 0.002, rng.integers(count, size=rows), local % count)

    identifiers = {
        "borrower": borrower,
        "officer": nearby(rows // 25, 4),
        "branch": nearby(rows // 50, 2),
    }
    return _finish(identifiers, 5, rng, "borrower + officer + branch", ("branch",))


def schools(rows, seed=4):
    """Five grades of pupils. Teachers are nearly nested in schools, so the two effects blur."""
    rng = np.random.default_rng(seed)
    (pupil, grade), n_schools = np.divmod(np.arange(rows), 5), rows // 500

    def sometimes(share, other, usual):
        return np.where(rng.random(rows) < share, other, usual)

    home = rng.integers(n_schools, size=pupil[-1] + 1)[pupil]
    school = sometimes(0.03, (home + rng.integers(-3, 4, size=rows)) % n_schools, home)
    school = sometimes(0.001, rng.integers(n_schools, size=rows), school)
    post = sometimes(0.02, rng.integers(20, size=rows), 4 * grade + rng.integers(4, size=rows))
    identifiers = {
        "pupil": pupil,
        "teacher": 20 * sometimes(0.01, (school + 1) % n_schools, school) + post,
        "track": 3 * school + rng.integers(3, size=rows),
    }
    return _finish(identifiers, 5, rng, "pupil + teacher + track", ("pupil",))


def saturated(rows, seed=5):
    """Three unrelated effects with only three to five rows for each level."""
    rng = np.random.default_rng(seed)
    sizes = {"a": rows // 3, "b": rows // 4, "c": rows // 5}
    identifiers = {name: rng.integers(size, size=rows) for name, size in sizes.items()}
    return _finish(identifiers, 5, rng, "a + b + c", ("a",))


WORKLOADS: dict[str, Callable[[], Workload]] = {
    "small": partial(firms, 5_000, k=2),
    "firms": partial(firms, 1_000_000),
    "firms-text": partial(firms, 1_000_000, text_ids=True),
    "firms-wide": partial(firms, 500_000, k=50),
    "firms-10m": partial(firms, 10_000_000),
    "workers-mixed": partial(workers, 1_000_000, move_rate=0.5),
    "workers-local": partial(workers, 1_000_000, move_rate=0.05, reach=10),
    "loans": partial(loans, 1_000_000),
    "schools": partial(schools, 1_000_000),
    "saturated": partial(saturated, 1_000_000),
}
