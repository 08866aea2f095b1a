"""The search finds the minimum, and finds the same one however the data are written."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import panelreg as pr
from panelreg.simulate import grouped_panel

pytestmark = pytest.mark.filterwarnings("ignore:The best objective")


def dummies(*codes):
    cells = pd.MultiIndex.from_arrays(codes).factorize()[0]
    return np.eye(cells.max() + 1)[cells]


EFFECTS = {
    "0": lambda df: [],
    "firm": lambda df: [dummies(df.firm)],
    "industry": lambda df: [dummies(df.industry)],
    "firm + office": lambda df: [dummies(df.firm), dummies(df.office)],
    "industry^year": lambda df: [dummies(df.industry, df.year)],
    "firm + industry[[x2]]": lambda df: [
        dummies(df.firm),
        dummies(df.industry) * df[["x2"]].values,
    ],
}


def exhaustive_rss(df, effects, n_groups, weights):
    """The least RSS of a dummy-variable regression, over every assignment."""
    root = np.sqrt(weights)[:, None]
    fixed, y = np.hstack([df[["x1"]], *EFFECTS[effects](df)]), root[:, 0] * df.y.to_numpy()
    firm, year = df.firm.to_numpy(), df.year.to_numpy() - df.year.min()
    cells, best = np.eye(n_groups * (year.max() + 1)), np.inf
    for group in itertools.product(range(n_groups), repeat=firm.max() + 1):
        if list(dict.fromkeys(group)) == list(range(n_groups)):
            x = root * np.hstack([fixed, cells[year * n_groups + np.array(group)[firm]]])
            best = min(best, np.sum((y - x @ np.linalg.lstsq(x, y, rcond=1e-10)[0]) ** 2))
    return best


@pytest.mark.parametrize("effects", EFFECTS)
@pytest.mark.parametrize(
    ("n_groups", "share_seen", "weights"), [(2, 1, None), (3, 0.8, None), (2, 0.8, "w")]
)
def test_equals_exhaustive_search(draw, effects, n_groups, share_seen, weights):
    df = draw(len(effects), n_firms=10 - n_groups, n_years=6, share_seen=share_seen)
    formula = f"y ~ x1 | {effects} | gfe(firm, year, groups={n_groups}, starts=3)"
    fit = pr.feols(formula, df, weights=weights)

    scaled = (df.w / df.w.mean()).to_numpy() if weights else np.ones(len(df))
    assert fit.stats["rss"] == pytest.approx(exhaustive_rss(df, effects, n_groups, scaled), 1e-9)


def test_recovers_distinct_groups_in_a_larger_unbalanced_panel():
    df = grouped_panel(600, 12, 8, c_theta=0.5).sample(frac=0.9, random_state=0)
    fit = pr.feols("y ~ x1 + x2 | firm | gfe(firm, year, groups=8, starts=2)", df)
    known = pr.feols("y ~ x1 + x2 | firm + group^year", df)

    assert fit.stats["rss"] <= known.stats["rss"] * (1 + 1e-12)
    table = pd.crosstab(fit.groups, df.groupby("firm").group.first())
    assert table.max().sum() >= 595


def partition(groups):
    return {frozenset(members.index) for _, members in groups.groupby(groups)}


@pytest.mark.parametrize("effects", ["0", "firm", "firm + office"])
@settings(max_examples=2)
@given(seed=st.integers(0, 1000), scale=st.sampled_from([1e-9, 7.3, -1e9]))
def test_answer_ignores_order_labels_scale_and_threads(draw, effects, seed, scale):
    # Too large for the minimum to be found, so any change in the search's path would show.
    df = draw(seed, n_firms=300, n_years=12, share_seen=0.8)
    names = np.random.default_rng(seed).permutation(300).astype(str)
    other = df.assign(firm=names[df.firm], office=-df.office, x1=df.x1 * scale, y=df.y * scale**2)
    formula = f"y ~ x1 + x2 | {effects} | gfe(firm, year, groups=20, starts=2)"

    first = pr.feols(formula, df, threads=1)
    second = pr.feols(formula, other.sample(frac=1, random_state=seed), threads=2)

    assert partition(second.groups) == partition(first.groups.rename(lambda firm: names[firm]))
    assert second.tstat().abs().to_numpy() == pytest.approx(first.tstat().abs().to_numpy())


def test_seed_changes_the_search_and_more_starts_never_do_worse(draw):
    df = draw(0, n_firms=300, n_years=12)

    def rss(options):
        return pr.feols(f"y ~ x1 | gfe(firm, year, groups=20, {options})", df).stats["rss"]

    assert rss("starts=3") <= rss("starts=1") != rss("starts=1, seed=5")


def test_a_best_value_found_once_gets_a_warning(draw):
    with pytest.warns(pr.PanelregWarning, match="found only once in 1 start,"):
        fit = pr.feols("y ~ x1 | gfe(firm, year, groups=2, starts=1)", draw(0))
    assert fit.stats["starts_at_best"] == 1
    assert "found only once" in " ".join(str(fit).split())


@pytest.mark.filterwarnings("ignore:The outcome")
def test_identical_units_still_fill_every_group(draw):
    twins = pd.concat(
        [draw(0, n_firms=2).assign(firm=lambda df, k=k: df.firm + 2 * k) for k in range(4)]
    )
    fit = pr.feols("y ~ 1 | gfe(firm, year, groups=3)", twins)
    assert sorted(set(fit.groups)) == [1, 2, 3]
    assert fit.stats["rss"] == pytest.approx(0, abs=1e-20)
