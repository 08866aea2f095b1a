"""Tests across fits, bands that hold jointly, and Oster's bounds."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import panelreg as pr
from tests.reference import around, wage_panel


@pytest.mark.parametrize("cluster", ["state", ["firm", "year"], None])
@pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")
def test_suest_equals_the_stacked_regression(df, cluster):
    """Stata's manual shows the two to agree, but for the factor (N − 1)/(N − K)."""
    tables = {"a": df[df.year < 2005], "b": df[df.year > 1995].assign(y=lambda d: d.y + d.x2**2)}
    fits = {
        key: pr.feols("y ~ x1 + x2 | firm", each, weights="state", singletons="keep")
        for key, each in tables.items()
    }
    stacked = pd.concat(tables, names=["part", "row"]).reset_index()
    rules = pr.ssc("none", G_adj=True)
    expected = pr.feols(
        "y ~ part:x1 + part:x2 | part^firm",
        stacked,
        weights="state",
        cluster=cluster or "row",
        convention=rules,
    )
    both, order = pr.suest(fits, cluster=cluster), [0, 2, 1, 3]

    assert list(both.coef().index) == ["a::x1", "a::x2", "b::x1", "b::x2"]
    np.testing.assert_allclose(both.cov(), expected.cov().iloc[order, order], rtol=1e-6)
    assert both.test("a::x1 = b::x1").pvalue == pytest.approx(
        expected.test("part[a]:x1 = part[b]:x1").pvalue
    )
    assert both.nobs == len(df)


def test_suest_takes_the_fits_clusters_and_refuses_doubt(df):
    first, second = (pr.feols(f"{name} ~ x2", df, cluster="firm") for name in ("y", "x1"))
    assert pr.suest(first, second).se()["m2::x2"] == pytest.approx(second.se().x2, rel=1e-4)
    with pytest.raises(pr.PanelregError, match="cluster by firm, state"):
        pr.suest(first, second.with_vcov(cluster="state"))
    halves = [
        pr.feols("y ~ x1", each.reset_index(drop=True)) for _, each in df.groupby(df.firm > 250)
    ]
    with pytest.raises(pr.PanelregError, match="cannot be matched"):
        pr.suest(halves)
    with pytest.warns(pr.PanelregWarning, match="too small"):
        pr.suest(pr.feols("c(y, x1) ~ x2 | firm", df))


@pytest.fixture(scope="module")
def gaps():
    return pr.feols("lwage ~ i(year, black) + C(year)", wage_panel(), cluster="nr")


def test_a_uniform_band_against_r(gaps):
    band = gaps.confint(joint=True, keep="year::*")
    critical = (band.ci_high - gaps.coef()[band.index]) / gaps.se()[band.index]
    assert critical.tolist() == pytest.approx([around("joint")["critical"]] * 8, abs=0.015)
    pd.testing.assert_frame_equal(
        gaps.confint(joint=True, keep="Intercept"), gaps.confint().iloc[:1]
    )
    bars = pr.iplot(gaps, joint=True, ax=Figure().subplots()).collections[0].get_segments()
    np.testing.assert_allclose([each[:, 1] for each in bars], band)


def test_romano_wolf_against_r(gaps):
    found = pr.romano_wolf(gaps, "year::*")
    assert found.to_frame().romano_wolf.tolist() == pytest.approx(
        around("joint")["stepdown"], abs=0.004
    )
    assert f"[{found.to_frame().romano_wolf.iloc[2]:.3f}]" in str(pr.etable(gaps, pvalues=found))


def test_romano_wolf_charges_nothing_for_a_repeated_outcome(df):
    fits = pr.feols("c(y, I(2 * y)) ~ (year > 2000) | firm", df, cluster="firm")
    found = pr.romano_wolf(fits).to_frame()
    np.testing.assert_allclose(found.romano_wolf, found.pvalue, atol=0.005)


@settings(max_examples=15)
@given(st.integers(0, 999), st.floats(0.3, 2))
def test_oster_recovers_a_known_omitted_variable(seed, selection):
    """With one control and an omitted variable orthogonal to it, her formulas are exact."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(400, 4)), columns=["seen", "unseen", "x", "y"]).assign(
        g=np.arange(400) % 9
    )
    data["unseen"] = pr.feols("unseen ~ seen | g", data).resid()
    data["x"] += data.seen / 2 + selection * data.unseen / 2
    data["y"] += data.x + data.seen + data.unseen
    full, short = pr.feols("y ~ x + seen + unseen | g", data), pr.feols("y ~ x + seen | g", data)
    loadings = pr.feols("x ~ seen + unseen | g", data).coef() / full.coef()
    delta, beta = loadings.unseen / loadings.seen, full.coef().x

    found = pr.oster(short, "x", r2_max=full.stats["r2_within"], beta=beta, delta=1)
    assert found.delta == pytest.approx(delta)
    at_one = pr.oster(short, "x", r2_max=full.stats["r2_within"], beta=found.beta)
    assert at_one.delta == pytest.approx(1)
    dummies = pr.feols("y ~ x + seen + C(g)", data)
    r2_max = pr.feols("y ~ x + seen + unseen | g", data).stats["r2"]
    assert pr.oster(dummies, "x", r2_max=r2_max, beta=beta, always="C(g)*").delta == pytest.approx(
        delta
    )


def test_oster_refuses(df):
    with pytest.raises(pr.PanelregError, match="has none"):
        pr.oster(pr.feols("y ~ x1", df), "x1")
    with pytest.raises(pr.PanelregError, match="above the fit's"):
        pr.oster(pr.feols("y ~ x1 + x2", df), "x1", r2_max=0.1)
