"""Random awkward panels, and models that both programs read from the same text."""

import re

import numpy as np
import pandas as pd

import panelreg as pr

TERMS = [
    *("x2", "x2", "x3", "log(size)", "I(x1^2)", "x1:x2", "x2*x3", "poly(x3, 2)", "twin", "fixed"),
    *("l(x1, 1)", "l(x2, 1:2)", "f(x2, 1)", "d(x1)", "kind", "factor(rank)", "factor(rank):x2"),
    *("i(rank)", "i(rank, x2)", "i(year, treat, ref={year})", "i(rank, i.treat)"),
    "factor(rank):factor(treat)",
]
REPEATS = {  # a term is collinear after these terms, or this first effect
    "twin": {"x1"},
    "fixed": {"firm"},
    "d(x1)": {"l(x1, 1)"},
    "l(x1, 1)": {"d(x1)"},
}
SAME_COLUMNS = [  # drawn one at a time, since the programs would drop different copies
    {"factor(rank):x2", "i(rank, x2)"},
    {"x2", "i(rank, x2)"},
    {"x2*x3", "i(rank, x2)"},
    {"factor(rank)", "i(rank)", "i(rank, i.treat)", "factor(rank):factor(treat)"},
]
EFFECTS = [
    *("", "", "firm", "firm", "firm + year", "firm + year", "industry^year", "year + state"),
    *("firm + industry^year", "firm + year + office", "firm[x3]", "firm + state[[x3]]"),
]
VARIANCES = [
    *("iid", "hetero", "~firm", "~firm", "~state", "~firm+year", "~state^year", "cluster"),
    *("NW(2) ~ firm + year", "DK(1) ~ year"),
]
OUTCOMES = {  # of each family
    **{"poisson": "count", "negbin": "count", "logit": "yes", "probit": "yes"},
    "gamma": "amount",
}
SCALINGS = {  # fixest's name: ours, and the values
    "K.adj": ("k_adj", [True, False]),
    "K.fixef": ("k_fixef", ["nonnested", "full", "none"]),
    "G.adj": ("G_adj", [True, False]),
    "G.df": ("G_df", ["min", "conventional"]),
    "t.df": ("t_df", ["min", "conventional"]),
}


def draw_panel(rng: np.random.Generator) -> pd.DataFrame:
    """Unbalanced and shuffled, with gaps, singletons, missing values, waves and odd scales."""
    n_firms, n_years = rng.integers(25, 90), rng.integers(5, 13)
    firm, period = np.divmod(np.arange(n_firms * n_years), n_years)
    x1, x2, x3, z1, z2, shock, noise = (
        rng.standard_t(5, firm.size) + rng.normal(size=n_firms)[firm] for _ in range(7)
    )
    data = pd.DataFrame({"firm": firm, "year": 1990 + rng.choice([1, 1, 1, 2, 5]) * period})
    data = data.assign(
        industry=firm % rng.integers(2, 6),
        state=rng.zipf(1.6, n_firms).clip(max=rng.integers(6, 20))[firm],
        office=rng.integers(rng.integers(3, 40), size=firm.size),
        rank=rng.integers(1, 4, firm.size),
        kind=rng.choice(["big", "mid", "small"], firm.size),
        treat=firm % 2,
        x1=x1 * 10.0 ** rng.integers(-2, 4),
        x2=x2 + rng.choice([0, 0, 50]),
        x3=x3,
        z1=z1,
        z2=z2,
        size=rng.poisson(3, firm.size),
        fixed=rng.normal(size=n_firms)[firm],
        price=z1 + z2 / 2 + shock,
        w=rng.lognormal(0, rng.uniform(0, 1.5), firm.size) * (rng.random(firm.size) > 0.02),
    )
    data["twin"] = 2 * data.x1
    data["y"] = x1 - x2 / 2 + data.price + np.sin(period) + shock + noise * (1 + np.abs(x3))
    index = np.tanh((data.y - data.y.mean()) / data.y.std() / 2) * 2
    data["amount"] = rng.gamma(2, np.exp(index))
    data["count"] = rng.poisson(data.amount)
    data["yes"] = 1 * (index + 2 * rng.logistic(size=firm.size) > 0)
    for name in rng.choice(["y", "x1", "x2", "state", "kind", "w"], rng.integers(3)):
        data[name] = data[name].mask(rng.random(len(data)) < 0.05)
    if rng.random() < 0.3:
        data["firm"] = "F" + data.firm.astype(str)
    is_kept = rng.random(len(data)) < rng.uniform(0.1, 1.5, n_firms)[firm]
    return data[is_kept].sample(frac=1, random_state=rng)


def draw_case(rng: np.random.Generator, data: pd.DataFrame) -> dict:
    terms = ["x1"]
    for term in rng.choice(TERMS, rng.integers(4)):
        if not any(term in same and same & set(terms) for same in [*SAME_COLUMNS, {term}]):
            terms.append(term)
    year = rng.choice(data.year)
    rest = [rng.choice(EFFECTS), rng.choice(["", "", "", "price ~ z1", "price ~ z1 + z2"])]
    family = str(rng.choice(list(OUTCOMES))) if rng.random() < 0.3 else None
    rest = [rest[0].split("[")[0] if family == "negbin" else rest[0]] if family else rest
    needed = [
        term
        for i, term in enumerate(terms)
        if REPEATS.get(term, set()).isdisjoint([*terms[:i], rest[0][:4]])
    ]
    formula, full_rank = (
        " | ".join(
            filter(None, [f"{OUTCOMES.get(family, 'y')} ~ " + " + ".join(each), *rest])
        ).format(year=year)
        for each in (terms, needed)
    )
    # poly() depends on the rows kept, which the stand-in for `subset` in fixest.R changes.
    has_subset = rng.random() < 0.15 and not ("poly" in formula and re.search(r" [lfd]\(", formula))
    changed = [name for name in SCALINGS if rng.random() < 0.12]
    return {
        "formula": formula,
        "family": family,
        "offset": "~tanh(z2)" if family and rng.random() < 0.3 else None,
        "full_rank": full_rank,
        "vcov": str(rng.choice(VARIANCES)),
        "weights": "~w" if rng.random() < 0.3 and family != "negbin" else None,
        "subset": "~z1 > -1.5" if has_subset else None,
        "singletons": "none" if rng.random() < 0.25 else "singleton",
        "ssc": {name: rng.choice(SCALINGS[name][1]).item() for name in changed},
    }


def convention(case: dict, **more):
    return pr.ssc(
        "fixest", **{SCALINGS[key][0]: value for key, value in case["ssc"].items()}, **more
    )
