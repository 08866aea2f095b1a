import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import panelreg as pr
from tests.estimators.averages.by_hand import residuals_of, separate_fits, table_of
from tests.reference import printed, public_data

pytestmark = pytest.mark.filterwarnings("error::panelreg.PanelregWarning")


def with_terms(panel):
    means = panel.groupby("year")[["y", "x"]].transform("mean").to_numpy()
    return panel.assign(trend=panel.year - 2000, y_bar=means[:, 0], x_bar=means[:, 1])


@pytest.mark.parametrize(
    ("formula", "by_hand"),
    [
        ("y ~ x + z | mg(firm)", "y ~ x + z"),
        ("y ~ x + z | firm | mg(firm)", "y ~ x + z"),
        ("y ~ x - 1 | mg(firm)", "y ~ x - 1"),
        ("y ~ x | mg(firm, year, trend=True)", "y ~ x + trend"),
        ("y ~ x | mg(firm, trend=year)", "y ~ x + trend"),
        ("y ~ x | cce(firm, year, trend=True)", "y ~ x + y_bar + x_bar + trend"),
    ],
)
def test_equals_a_regression_for_each_unit(panel, formula, by_hand):
    panel = panel[panel.firm < 8]
    fit = pickle.loads(pickle.dumps(pr.feols(formula, panel)))
    fits = separate_fits(by_hand, with_terms(panel), "firm")
    coefs = table_of(fits)
    assert list(fit.unit_coefs) == [name.replace("_", ".") for name in coefs]
    assert_allclose(fit.unit_coefs, coefs)
    assert_allclose(fit.unit_se, table_of(fits, "bse"))
    assert_allclose(fit.cov(), coefs.cov() / 8)
    assert_allclose(fit.resid(), residuals_of(fits), atol=1e-9)
    assert_allclose(fit.predict(panel.iloc[:5]), fit.predict().iloc[:5])
    assert fit.predict(panel.assign(firm=-1)).isna().all()
    rss, df = np.sum([[each.ssr, each.df_resid] for each in fits.values()], axis=0)
    assert fit.stats["rmse"] == pytest.approx(np.sqrt(rss / df))


@pytest.mark.parametrize(
    ("estimator", "coef", "se"),
    [
        (
            "mg",
            [3.7052842266, -0.775630229515, -0.035928287599],
            [0.3318584086, 0.098996307677, 0.00572489900719],
        ),
        (
            "cce",
            [3.89837259212, -0.146090654212, 0.543854005768, -0.917642255413, -0.0108122025862],
            [0.551547887513, 0.0871395870022, 0.0723037022664, 0.172773044017, 0.0058449627156],
        ),
    ],
)
def test_trends_agree_with_plm(estimator, coef, se):
    """From R: pmg(log(emp) ~ log(wage), EmplUK, model = "mg" or "cmg", trend = TRUE)."""
    formula = f"log(emp) ~ log(wage) | {estimator}(firm, year, trend=True)"
    fit = pr.feols(formula, public_data("plm/EmplUK"), convention="plm")
    assert_allclose([fit.coef(), fit.se()], [coef, se], rtol=1e-7)


@pytest.mark.parametrize("trend", [False, True])
def test_further_effects_leave_a_noiseless_slope_exact(panel, trend):
    y = 2 * panel.x + np.cos(panel.year) + panel.firm * (1 + trend * panel.year / 50)
    fit = pr.feols(f"y ~ x | year | mg(firm, year, trend={trend})", panel.assign(y=y))
    assert list(fit.coef().index) == ["x"]
    assert_allclose(fit.unit_coefs, 2)
    with pytest.raises(pr.PanelregError, match="no predictions for new data"):
        fit.predict(panel)


def test_a_units_own_slopes_are_partialled_out(panel):
    fit = pr.feols("y ~ x | firm[z] | mg(firm)", panel)
    assert_allclose(fit.unit_se, pr.feols("y ~ x + z | mg(firm)", panel).unit_se[["x"]])


def test_effects_within_a_unit_cost_its_degrees_of_freedom(panel):
    panel = panel[panel.firm < 8].assign(season=lambda data: data.year % 3)
    fit = pr.feols("y ~ x | firm^season | mg(firm)", panel)
    fits = separate_fits("y ~ x + C(season)", panel, "firm")
    assert_allclose(fit.unit_se, table_of(fits, "bse")[["x"]])


def test_unusable_units_are_left_out_and_listed(panel):
    panel = panel[(panel.firm != 5) | (panel.year < 2003)]
    panel = panel.assign(z=panel.z.where(panel.firm != 9, 3 * panel.x + 1e6))
    with pytest.warns(pr.PanelregWarning, match="too few periods: 5.*in z .*: 9"):
        fit = pr.feols("y ~ x + z | mg(firm)", panel)
    rest = pr.feols("y ~ x + z | mg(firm)", panel[~panel.firm.isin([5, 9])])
    assert_allclose(fit.tidy(), rest.tidy())
    assert fit.dropped_groups.to_dict() == {5: "too few periods", 9: "no variation"}
    assert fit.stats["nobs"] == rest.stats["nobs"] == len(panel) - sum(fit.dropped.rows.values())


def test_min_periods_comes_after_the_period_means(panel):
    with pytest.warns(pr.PanelregWarning, match="too few periods"):
        fit = pr.feols("y ~ x | cce(firm, year, min_periods=13)", panel)
    is_long = panel.groupby("firm").size() >= 13
    assert_allclose(fit.unit_coefs, pr.feols("y ~ x | cce(firm, year)", panel).unit_coefs[is_long])


def test_a_slope_that_rests_on_the_effects_alone_gets_a_warning(panel):
    with pytest.warns(pr.PanelregWarning, match="In 1 of the units a regressor is constant"):
        pr.feols("y ~ x | year | mg(firm)", panel.assign(x=panel.x.where(panel.firm != 2, 1)))


def test_cce_leaves_out_period_means_that_add_nothing(panel):
    panel = panel.assign(
        common=np.sin(panel.year), z=panel.z - panel.groupby("year").z.transform("mean")
    )
    with pytest.warns(pr.PanelregWarning, match="redundant"):
        fit = pr.feols("y ~ x + common + z | cce(firm, year)", panel)
    assert fit.dropped["collinear"] == ("common.bar", "z.bar")
    fits = separate_fits("y ~ x + common + z + y_bar + x_bar", with_terms(panel), "firm")
    assert_allclose(fit.unit_coefs, table_of(fits))


def test_a_trend_drops_rows_without_a_time(panel):
    gappy = panel.assign(year=panel.year.where(panel.year != 2005))
    fit = pr.feols("y ~ x | mg(firm, trend=True)", gappy, panel=("firm", "year"))
    assert fit.dropped["missing"] == gappy.year.isna().sum()
    assert_allclose(fit.tidy(), pr.feols("y ~ x | mg(firm, trend=year)", gappy.dropna()).tidy())


def rreg(y, x):
    """Stata's robust regression, for any regressors."""
    kept = sm.OLS(y, x).fit().get_influence().cooks_distance[0] <= 1
    y, x = y[kept], x[kept]
    weights, fit = np.ones(y.size), sm.OLS(y, x).fit()
    for stage, tolerance in (("huber", 0.05), ("biweight", 0.01)):
        change = 1
        while change > tolerance:
            scale = np.median(np.abs(fit.resid - np.median(fit.resid))) / 0.6745
            norm = sm.robust.norms.HuberT(2 * 0.6745)
            norm = norm if stage == "huber" else sm.robust.norms.TukeyBiweight(4.685)
            earlier, weights = weights, norm.weights(fit.resid / scale)
            change, fit = np.abs(weights - earlier).max(), sm.WLS(y, x, weights).fit()
    slope = norm.psi_deriv(fit.resid / scale).mean()
    correction = 1 + x.shape[1] / np.count_nonzero(weights) * (1 - slope) / slope
    return sm.OLS(fit.fittedvalues + correction / slope * weights * fit.resid, x).fit()


def test_the_yardstick_reproduces_statas_manual():
    auto = public_data("causaldata/auto")
    fit = rreg(auto.mpg.to_numpy(), sm.add_constant(auto[["weight", "foreign"]].to_numpy()))
    assert list(fit.params) == [printed(text) for text in ("40.64022", "-.0063976", "-3.182639")]
    assert list(fit.bse) == [printed(text) for text in ("1.263841", ".0003718", ".627964")]


@pytest.mark.parametrize("outlier", [0, 6, 1e4])
def test_the_robust_mean_is_rreg_on_a_constant(panel, outlier):
    panel = panel.assign(y=panel.y + outlier * panel.x * (panel.firm == 0))
    fit = pr.feols("y ~ x + z | mg(firm, robust=True)", panel)
    for name, values in fit.unit_coefs.items():
        expected = rreg(values.to_numpy(), np.ones((40, 1)))
        assert_allclose([fit.coef()[name], fit.se()[name]], [*expected.params, *expected.bse])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + state | mg(firm)", {}, "'state' is not identified"),
        ("y ~ x + state | year | mg(firm)", {}, "'state' is not identified"),
        ("y ~ x + log(year) | year | mg(firm)", {}, r"'log\(year\)' is not identified"),
        ("y ~ x + year | mg(firm, trend=year)", {}, "'year' is not identified"),
        ("y ~ x | mg(firm)", {"subset": "firm == 1"}, "at least two usable units, but has 1"),
        ("y ~ x | cce(firm, year)", {"subset": "year < 2003"}, "too few periods"),
        ("y ~ x | mg(firm, trend=True)", {}, "needs one time column"),
        ("y ~ x | mg(firm, trend=yaer)", {}, "Did you mean 'year'"),
        ("y ~ x | mg(firm, year, trend=state)", {}, "two time columns"),
        ("y ~ x + trend | mg(firm, trend=year)", {}, "Rename the column"),
        ("y ~ x | mg(firm, min_periods=0)", {}, "whole number"),
        ("y ~ x | mg(firm)", {"weights": "w"}, "does not take weights"),
        ("y ~ x | mg(firm)", {"cluster": "firm"}, r"cluster\(firm\)\) does not apply"),
        ("y ~ x | year | cce(firm, year)", {}, "does not take the effects year"),
        ("y ~ x | cce(firm)", {}, "lacks its time"),
        ("I(firm > 37) ~ 1 | mg(firm, robust=True)", {}, "no robust mean"),
    ],
)
def test_refusals(panel, formula, options, message):
    with pytest.raises(pr.PanelregError, match=message):
        pr.feols(formula, panel.assign(trend=panel.z), **options)


def test_labels_are_the_users_own(panel):
    named = panel.assign(firm=pd.Categorical("f" + panel.firm.astype(str)))
    coefs = pr.feols("y ~ x | mg(firm)", named).unit_coefs
    assert_allclose(coefs.loc["f12"], pr.feols("y ~ x | mg(firm)", panel).unit_coefs.loc[12])


def test_a_convention_that_would_change_the_trend_needs_a_new_fit(panel):
    formula = "y ~ x | mg(firm, year, trend=True)"
    with pytest.raises(pr.PanelregError, match="numbers the trend"):
        pr.feols(formula, panel).with_vcov(convention="plm")
    plain = pr.feols("y ~ x | mg(firm)", panel)
    assert plain.with_vcov(convention="plm").se().equals(plain.se())
