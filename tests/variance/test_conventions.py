"""Degrees of freedom, clusters and conventions."""

import itertools

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import panelreg as pr
from tests.dummies import DummyRegression, assert_same_fit, dummies, random_panel
from tests.reference import public_data


@pytest.mark.parametrize("convention", ["reghdfe", "fixest", "areg"])
@pytest.mark.parametrize("vcov", ["iid", "cluster(state)", "cluster(firm, year)"])
def test_the_order_of_effects_changes_nothing(df, convention, vcov):
    first, *others = (
        pr.feols(f"y ~ x1 | {' + '.join(order)}", df, vcov, convention=convention)
        for order in itertools.permutations(["firm", "industry^year", "state[[x2]]"])
    )
    for fit in others:
        assert_same_fit(fit, first)


def test_explain_says_when_the_count_is_a_bound():
    data = random_panel(0)
    assert "upper bound" in pr.feols("y ~ x1 | a + b + c", data).explain()
    assert "bound" not in pr.feols("y ~ x1 | a + b", data).explain()


def test_nesting_is_found_from_the_values(df):
    at_fit = pr.feols("y ~ x1 | firm + year", df, cluster="state")
    renamed = df.assign(place="s" + df.state.astype(str))
    assert_same_fit(pr.feols("y ~ x1 | firm + year", renamed, cluster="place"), at_fit)
    assert_same_fit(pr.feols("y ~ x1 | firm + year", df).with_vcov("cluster(state)"), at_fit)
    assert "K = 41," in at_fit.explain()  # the slope, the constant and 39 years


# Firms (500) are nested in the 50 states; industry-years (480) are not, and form 12 sets with them.
@pytest.mark.parametrize(
    ("convention", "k", "df_t"),
    [
        ("reghdfe", 1 + 479 + 1, 49),
        ("xtreg", 1 + 1 + 479, 49),
        ("fixest", 1 + 979 - 499, 49),
        ("areg", 1 + 968, 49),
        ("cluster2", 1 + 968, 49),
        ("surveyreg", 1 + 968, 49),
        ("sandwich", 1 + 968, 10_248 - 969),
        ("plm", 1, 10_248 - 969),
        ("ivreg2", None, np.inf),
        ("genmod", None, np.inf),
        ("none", None, np.inf),
    ],
)
def test_each_conventions_factor(df, convention, k, df_t):
    fit = pr.feols("y ~ x1 | firm + industry^year", df, cluster="state", convention=convention)
    factor = 1 if k is None else 50 / 49 * (len(df) - 1) / (len(df) - k)
    assert fit.cov().iloc[0, 0] == pytest.approx(
        factor * fit.with_vcov(convention="none").cov().iloc[0, 0]
    )
    assert fit.stats["df_t"] == df_t
    assert f"= {factor:.8g}" in fit.explain()


def test_reghdfe_caps_the_degrees_of_freedom(df):
    df["row"] = df.index
    clustered = pr.feols("y ~ x1 | firm", df, cluster="row")
    assert clustered.stats["df_t"] == len(df) - 501
    np.testing.assert_allclose(clustered.tidy(), clustered.with_vcov("hetero").tidy())


def test_six_clusters_set_the_degrees_of_freedom_everywhere(df):
    fit = pr.feols("y ~ x1 + x2 | firm", df.assign(region=df.state % 6), cluster="region")
    t, error = fit.tstat()["x1"], fit.se()["x1"]
    assert fit.pvalue()["x1"] == pytest.approx(2 * stats.t.sf(abs(t), 5))
    low, high = fit.confint(0.1).loc["x1"]
    assert high - low == pytest.approx(2 * stats.t.ppf(0.95, 5) * error)
    assert fit.test("x1").pvalue == pytest.approx(fit.pvalue()["x1"])
    assert fit.test("x1", "x2").df == (2, 5)
    assert fit.lincom("x1")["pvalue"] == pytest.approx(fit.pvalue()["x1"])


def test_more_coefficients_than_clusters(df):
    fit = pr.feols("y ~ x1 + C(year)", df, cluster="industry")
    assert (fit.se() > 0).all()
    assert np.isnan(fit.stats["f"])
    assert "12 clusters are too few" in str(fit)
    with pytest.warns(pr.PanelregWarning, match="too few"):
        assert np.isnan(fit.test(list(fit.coef().index)).pvalue)


def test_reghdfe_repairs_standardised_slopes_apart_from_the_constant():
    data = public_data("plm/Grunfeld")
    data = data.assign(
        one=1.0, **{f"d{year}": 1.0 * (data.year == year) for year in range(1936, 1945)}
    )
    x = ["value", "capital", *(f"d{year}" for year in range(1936, 1945))]
    with pytest.warns(pr.PanelregWarning, match="not positive semi-definite"):
        fit = pr.feols(f"inv ~ {' + '.join(x)} | vcov(cluster(firm, year))", data)
    raw = DummyRegression(data, "inv", [*x, "one"]).clustered("firm", "year")[:-1, :-1]
    units = np.outer(data[x].std(), data[x].std())
    values, vectors = np.linalg.eigh(raw * units * 10 / 9 * 199 / 188)
    assert values[0] < 0
    expected = (vectors * values.clip(0)) @ vectors.T / units
    np.testing.assert_allclose(fit.cov().loc[x, x], expected, rtol=1e-7)
    with pytest.warns(pr.PanelregWarning, match="not positive semi-definite"):
        absorbed = pr.feols(f"inv ~ {' + '.join(x)} | one | vcov(cluster(firm, year))", data)
    np.testing.assert_allclose(absorbed.se(), fit.se()[x], rtol=1e-7)


@pytest.mark.parametrize(("convention", "variance"), [("reghdfe", 0), ("fixest", 1e-16)])
def test_a_negative_variance_of_one_regressor(convention, variance):
    data = next(
        each
        for each in (random_panel(seed, 60, (3, 3, 2)) for seed in range(100))
        if DummyRegression(each, "y", ["x1"], [dummies(each, "c")]).clustered("a", "b") < 0
    )
    with pytest.warns(pr.PanelregWarning, match="set to zero"):
        fit = pr.feols("y ~ x1 | c | vcov(cluster(a, b))", data, convention=convention)
    assert fit.cov().iloc[0, 0] == pytest.approx(variance, abs=1e-30)
    with pytest.warns(pr.PanelregWarning, match="leaves it so"):
        assert np.isnan(fit.with_vcov(convention=pr.ssc(convention, repair=False)).se()["x1"])


def test_three_dimensions_and_a_crossing_are_all_used():
    data = random_panel(8, 300).assign(one=1.0, ab=lambda rows: rows.a * 10 + rows.b)
    fit = pr.feols("y ~ x1 | vcov(cluster(g, a^b, t))", data, convention="none")
    np.testing.assert_allclose(
        fit.cov(), DummyRegression(data, "y", ["one", "x1"]).clustered("g", "ab", "t")
    )
    assert f"g (9), a^b ({data.ab.nunique()}), t (300)" in str(fit)


@pytest.mark.parametrize("vcov", ["iid", "hetero", "cluster(g)"])
def test_the_constant_is_that_of_the_regression_with_means_added_back(vcov):
    data = random_panel(9)
    columns = data[["y", "x1"]]
    means = (
        columns.mul(data.w, axis=0)
        .groupby(data.b)
        .transform("sum")
        .div(data.groupby("b").w.transform("sum"), axis=0)
    )
    restored = columns - means + np.average(columns, axis=0, weights=data.w)
    kinds = {"hetero": {"cov_type": "HC0"}, "iid": {}}
    kinds["cluster(g)"] = {
        "cov_type": "cluster",
        "cov_kwds": {"groups": data.g, "use_correction": False},
    }
    oracle = smf.wls("y ~ x1", restored, weights=data.w).fit(**kinds[vcov])
    constant = pr.feols("y ~ x1 | b", data, vcov, weights="w", convention="none").constant()
    assert constant["estimate"] == pytest.approx(oracle.params["Intercept"])
    unscaled = oracle.bse["Intercept"] * (np.sqrt(118 / 120) if vcov == "iid" else 1)
    assert constant["se"] == pytest.approx(unscaled)


def test_a_new_convention_warns_that_singletons_stay_as_they_were():
    auto = public_data("causaldata/auto")
    with pytest.warns(pr.PanelregWarning, match="areg would keep 9 singleton rows"):
        pr.feols("price ~ weight | turn + trunk", auto).with_vcov(convention="areg")
    with pytest.warns(pr.PanelregWarning, match="fixest would drop singleton rows"):
        pr.feols("price ~ weight | turn + trunk", auto, convention="areg").with_vcov(
            "iid", "fixest"
        )


def test_all_spellings_of_a_variance_agree(df):
    expected = pr.feols("y ~ x1 | vcov(cluster(firm, year))", df)
    for options in (
        {"vcov": "cluster(firm, year)"},
        {"vcov": "~firm + year"},
        {"vcov": {"CRV1": "firm+year"}},
        {"cluster": ["firm", "year", "firm"]},
    ):
        assert_same_fit(pr.feols("y ~ x1", df, **options), expected)


def test_fixest_goes_by_names_when_the_clusters_are_effects(df):
    """Expected: fixest 0.14.2, `se(feols(y ~ x1 | firm + state, cluster = ~state))`."""
    data = df.assign(place=df.state)
    fit = pr.feols("y ~ x1 | firm + state", data, cluster="state", convention="fixest")
    assert fit.se()["x1"] == pytest.approx(0.025376152498, rel=1e-9)
    assert fit.with_vcov("cluster(place)").se()["x1"] == pytest.approx(0.024750506040, rel=1e-9)


def test_an_exact_fit_says_so(df):
    assert "fits every row exactly" in str(pr.feols("I(2 * x1 + firm) ~ x1 | firm", df))
    assert "exactly" not in str(pr.feols("I(y + 1e10 * firm) ~ x1 | firm", df))
