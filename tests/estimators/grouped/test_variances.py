"""The variances that allow for estimated groups."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import panelreg as pr


def fixed_t_by_definition(y, x, fit):
    """The formula, one unit at a time with dense matrices."""
    theta, paths = fit.group_effects.to_numpy(), y - x @ fit.coef().to_numpy()
    n_groups, n_periods = theta.shape
    lines = [a - b for a, b in itertools.combinations(theta, 2)]
    sigma = min(np.std(paths @ line / np.linalg.norm(line), ddof=1) for line in lines)
    h = 1.06 * min(sigma, stats.iqr(paths, interpolation="hazen") / 1.34) * len(y) ** -0.2
    gamma = meat = 0
    for r, own in zip(paths, x, strict=True):
        costs = ((r - theta) ** 2).sum(axis=1)
        a, b = np.argsort(costs)[:2]
        d_a, d_b = (
            np.hstack([np.kron(np.eye(n_groups)[g], np.eye(n_periods)), own]) for g in (a, b)
        )
        s_a, s_b = d_a.T @ (r - theta[a]), d_b.T @ (r - theta[b])
        length = np.linalg.norm(theta[a] - theta[b])
        w = stats.norm.pdf((costs[a] - costs[b]) / (2 * length * h)) / (h * length)
        gamma = gamma + d_a.T @ d_a - w * np.outer(s_a - s_b, s_a - s_b)
        meat = meat + np.outer(s_a, s_a)
    return (np.linalg.inv(gamma) @ meat @ np.linalg.inv(gamma))[-2:, -2:]


@pytest.mark.parametrize("effects", ["0", "firm"])
def test_fixed_t_follows_its_definition(draw, effects):
    df = draw(3, n_firms=40, n_years=5)
    formula = f"y ~ x1 + x2 | {effects} | gfe(firm, year, groups=3) | vcov(fixed_t)"
    fit = pr.feols(formula, df.sample(frac=1, random_state=0))
    block = df[["y", "x1", "x2"]].to_numpy().reshape(40, 5, 3)
    block = block - block.mean(axis=1, keepdims=True) * (effects == "firm")
    expected = fixed_t_by_definition(block[:, :, 0], block[:, :, 1:], fit)
    assert fit.cov().to_numpy() == pytest.approx(expected, rel=1e-8)
    assert "as known" not in " ".join(str(fit).split())


def test_fixed_t_with_one_group_is_the_clustered_variance(draw):
    fit = pr.feols("y ~ x1 + x2 | gfe(firm, year, groups=1)", draw(0), convention="none")
    pd.testing.assert_frame_equal(fit.with_vcov("fixed_t").cov(), fit.cov())


def test_fixed_t_names_what_it_cannot_handle(draw):
    formula = "y ~ x1 | industry | gfe(firm, year, groups=2) | vcov(fixed_t)"
    with pytest.raises(pr.PanelregError, match="1 missing unit-period.*weights.*industry"):
        pr.feols(formula, draw(0).iloc[1:], weights="w")


@pytest.mark.parametrize("effects", ["0", "firm + office"])
def test_bootstrap_equals_refitting_on_drawn_units(draw, effects):
    df = draw(1, n_firms=12, n_years=6)
    df["firm"] = df.y.abs().groupby(df.firm).transform("first").rank(method="dense") - 1
    formula = f"y ~ x1 + x2 | {effects} | gfe(firm, year, groups=2, starts=3)"
    slopes, random = [], np.random.default_rng(7)
    for _ in range(4):  # units are drawn by the rank of their first outcome's size
        drawn = random.integers(12, size=12)
        copies = [df[df.firm == firm].assign(firm=new) for new, firm in enumerate(drawn)]
        slopes.append(pr.feols(formula, pd.concat(copies), weights="w").coef())

    shuffled = df.assign(firm=-df.firm).sample(frac=1, random_state=0)
    fit = pr.feols(formula, shuffled, "bootstrap(firm, reps=4, seed=7)", weights="w")
    assert fit.cov().to_numpy() == pytest.approx(np.cov(np.transpose(slopes)), rel=1e-7)


def test_bootstrap_draws_whole_units(draw):
    fit = pr.feols("y ~ x1 | gfe(firm, year, groups=2)", draw(0, n_firms=20))
    with pytest.raises(pr.PanelregError, match="draws whole units"):
        fit.with_vcov("bootstrap(year)")
