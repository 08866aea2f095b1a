import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelreg as pr
from tests.estimators.averages.by_hand import residuals_of, separate_fits, table_of

pytestmark = pytest.mark.filterwarnings("error::panelreg.PanelregWarning")


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("model", "dummies"),
    [
        ("y ~ x + z", "y ~ x + z"),
        ("y ~ x - 1", "y ~ x - 1"),
        ("y ~ 1", "y ~ 1"),
        ("y ~ x + z | industry", "y ~ x + z + C(industry)"),
        ("y ~ x | industry + state", "y ~ x + C(industry) + C(state)"),
        ("y ~ x | industry[z]", "y ~ x + C(industry) * z"),
        ("y ~ x | industry[[z]]", "y ~ x + C(industry):z"),
    ],
)
def test_equals_a_regression_in_each_period(panel, model, dummies, weights):
    panel = panel[panel.year < 2005]
    fit = pr.feols(f"{model} | fm(year)", panel, weights=weights)
    fits = separate_fits(dummies, panel, "year", weights)
    coefs = table_of(fits)[fit.coef().index]
    pd.testing.assert_frame_equal(fit.period_coefs, coefs.rename_axis("year"), rtol=1e-9)
    assert_allclose(fit.coef(), coefs.mean())
    assert_allclose(fit.cov(), coefs.cov() / 5)
    assert_allclose(fit.resid(), residuals_of(fits), atol=1e-9)
    r2, adjusted = np.mean([[each.rsquared, each.rsquared_adj] for each in fits.values()], axis=0)
    assert fit.stats["r2_avg"] == pytest.approx(r2)
    assert fit.stats["r2_adj_avg"] == pytest.approx(
        np.nan if "state" in model else adjusted, nan_ok=True
    )


def test_frequency_weights_equal_repeated_rows(panel):
    formula = "y ~ x | industry | fm(year)"
    fit = pr.feols(formula, panel, weights="w", weights_type="fweights")
    expanded = pr.feols(formula, panel.iloc[np.repeat(np.arange(len(panel)), panel.w)])
    assert_allclose(fit.tidy(), expanded.tidy())
    assert dict(fit.stats) == pytest.approx(dict(expanded.stats), nan_ok=True)


def test_probability_weights_keep_the_fama_macbeth_errors(panel):
    fit = pr.feols("y ~ x | fm(year)", panel, weights="w", weights_type="pweights")
    assert_allclose(fit.tidy(), pr.feols("y ~ x | fm(year)", panel, weights="w * 1000").tidy())


@pytest.mark.parametrize("clock", ["year", "date", "text"])
@pytest.mark.parametrize("gaps", ["keep", "close"])
def test_newey_west_pairs_periods_by_time(panel, clock, gaps):
    panel = panel[~panel.year.isin([2003, 2007, 2008])]
    dates = pd.to_datetime(
        {
            "year": 1990 + panel.year.to_numpy() // 12,
            "month": panel.year.to_numpy() % 12 + 1,
            "day": 28,
        }
    )
    panel = panel.assign(date=dates.to_numpy(), text=(panel.year - 1995).astype(str))
    fit = pr.feols(f"y ~ x + z | fm({clock}) | vcov(nw(3, gaps='{gaps}'))", panel)
    coefs = table_of(separate_fits("y ~ x + z", panel, "year"))
    times = coefs.index.to_numpy() if gaps == "keep" else np.arange(11)
    kernel = np.maximum(1 - np.abs(times[:, None] - times) / 4, 0)
    deviations = (coefs - coefs.mean()).to_numpy()
    assert_allclose(fit.cov(), deviations.T @ kernel @ deviations / (11 * 10))
    assert fit.stats["df_t"] == 10


def test_default_and_zero_lags(panel):
    fit = pr.feols("y ~ x | fm(year)", panel)
    assert_allclose(fit.with_vcov("nw(0)").cov(), fit.cov())
    assert_allclose(fit.with_vcov("nw").cov(), fit.with_vcov("nw(2)").cov())


def test_adjustments_across_a_gap(panel):
    fit = pr.feols("y ~ x | fm(year)", panel[panel.year != 2006])
    slopes = fit.period_coefs["x"]
    theta = slopes.reindex(range(2000, 2014)).autocorr()
    distances = np.abs(slopes.index.to_numpy()[:, None] - slopes.index.to_numpy())
    factors = {"ar1": (1 + theta) / (1 - theta), "ar1(finite=True)": (theta**distances).sum() / 13}
    for vcov, factor in factors.items():
        assert fit.with_vcov(vcov).se()["x"] == pytest.approx(slopes.sem() * np.sqrt(factor))


@pytest.mark.parametrize(
    "model", ["y ~ x + market", "y ~ market + x | industry", "y ~ x + market | industry + state"]
)
def test_a_regressor_constant_in_each_period_is_not_identified(panel, model):
    with pytest.raises(pr.PanelregError, match="'market' is not identified"):
        pr.feols(f"{model} | fm(year)", panel.assign(market=np.log(panel.year / 3)), weights="w")


def test_unusable_periods_are_left_out_and_listed(panel):
    panel = panel[(panel.year != 2001) | (panel.firm < 2)]
    panel = panel.assign(z=panel.z.where(panel.year != 2004, 0.1))
    with pytest.warns(pr.PanelregWarning, match="too few rows: 2001.*in z .*: 2004"):
        fit = pr.feols("y ~ x + z | fm(year)", panel)
    is_kept = ~panel.year.isin([2001, 2004])
    assert_allclose(fit.tidy(), pr.feols("y ~ x + z | fm(year)", panel[is_kept]).tidy())
    assert fit.dropped_groups.to_dict() == {2001: "too few rows", 2004: "no variation"}
    assert fit.dropped["in periods with no variation"] == (panel.year == 2004).sum()
    assert fit.stats["nobs"] + sum(fit.dropped.rows.values()) == len(panel)
    assert (fit.stats["n_periods"], fit.stats["n_periods_dropped"]) == (12, 2)
    assert (fit.resid().notna().to_numpy() == is_kept).all()
    assert "2004" in str(fit)


def test_a_period_that_fits_exactly_stays_unless_min_rows_says_otherwise(panel):
    panel = pd.concat([panel, panel.head(2).assign(year=2020)])
    with pytest.warns(pr.PanelregWarning, match="In 1 of the periods the fit is exact"):
        assert pr.feols("y ~ x | fm(year)", panel).stats["n_periods"] == 15
    with pytest.warns(pr.PanelregWarning, match="too few rows: 2020"):
        assert pr.feols("y ~ x | fm(year, min_rows=3)", panel).stats["n_periods"] == 14


def test_a_column_collinear_in_all_the_data_is_dropped_by_name(panel):
    with pytest.warns(pr.PanelregWarning, match="twice"):
        fit = pr.feols("y ~ x + twice + z | fm(year)", panel.assign(twice=2 * panel.x))
    assert fit.dropped["collinear"] == ("twice",)
    pd.testing.assert_frame_equal(fit.tidy(), pr.feols("y ~ x + z | fm(year)", panel).tidy())


def test_predictions_use_each_periods_coefficients_and_survive_pickling(panel):
    fit = pr.feols("y ~ x * C(industry) | fm(year)", panel)
    expected = fit.with_vcov("nw(1)").tidy()
    copy = pickle.loads(pickle.dumps(fit))
    assert_allclose(copy.predict(panel), panel.y - fit.resid(), atol=1e-9)
    assert copy.predict(panel.assign(year=1)).isna().all()
    assert_allclose(copy.with_vcov("nw(1)").tidy(), expected)
    with pytest.raises(pr.PanelregError, match="no predictions for new data"):
        pr.feols("y ~ x | industry | fm(year)", panel).predict(panel)


@pytest.mark.parametrize(
    ("formula", "subset", "message"),
    [
        ("y ~ x | fm(year) | vcov(cluster(firm))", None, r"cluster\(firm\)\) does not apply"),
        ("y ~ x | fm(year) | vcov(hetero)", None, r"hetero\) does not apply"),
        ("y ~ x | fm(year) | vcov(dk(2))", None, r"dk\(2\)\) does not apply"),
        ("y ~ x | fm(year) | vcov(nw(-1))", None, "whole number"),
        ("y ~ x | fm(year^industry) | vcov(nw(1))", None, "periods in order"),
        ("y ~ x | fm(year) | vcov(ar1)", "year < 2003", "3 pairs"),
        ("y ~ x | fm(year)", "year == 2003", "at least two usable periods, but has 1"),
        ("y ~ x | firm | fm(year)", None, "has 0 of 14"),
        ("y ~ 1 | industry | fm(year)", None, "no coefficient"),
        ("y ~ I(x * 1e200) | fm(year)", None, "too large"),
        ("y ~ 1 | x ~ z | fm(year)", None, "does not take instruments"),
    ],
)
def test_refusals(panel, formula, subset, message):
    with pytest.raises(pr.PanelregError, match=message):
        pr.feols(formula, panel, subset=subset)
