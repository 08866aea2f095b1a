"""The absorber and the variances against explicit dummies."""

import numpy as np
import pyhdfe
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import panelreg as pr
from tests.dummies import DummyRegression, assert_same_fit, dummies, panels, random_panel

X = ["x1", "x2"]
EFFECTS = {
    "a": lambda d: [dummies(d, "a")],
    "a + b": lambda d: [dummies(d, "a"), dummies(d, "b")],
    "c + a + b": lambda d: [dummies(d, name) for name in "abc"],
    "a + b^c": lambda d: [dummies(d, "a"), dummies(d, "b", "c")],
    "b + b^c + c": lambda d: [dummies(d, "b", "c")],
    "a[t] + b": lambda d: [dummies(d, "a"), dummies(d, "a") * d[["t"]].values, dummies(d, "b")],
    "a + b[[t]]": lambda d: [dummies(d, "a"), dummies(d, "b") * d[["t"]].values],
    "c[t, t^2] + b[t]": lambda d: [
        dummies(d, name) * d[["t"]].values ** power
        for name, power in [("c", 0), ("c", 1), ("c", 2), ("b", 0), ("b", 1)]
    ],
}
AS_DUMMIES = {"convention": "sandwich"}


def check_against_dummies(data, effects, weights, absorber):
    expected = DummyRegression(data, "y", X, EFFECTS[effects](data), weights)
    assume(expected.is_identified)
    fit = pr.feols(
        f"y ~ x1 + x2 | {effects}", data, weights=weights, absorber=absorber, **AS_DUMMIES
    )

    def close(found, wanted):
        np.testing.assert_allclose(found, wanted, rtol=1e-8, atol=1e-10)

    close(fit.coef(), expected.coef)
    close(fit.resid(), expected.resid)
    close(fit.cov(), expected.iid())
    for vcov, power in {"hc0": 0, "hc2": 1, "hc3": 2}.items():
        close(fit.with_vcov(vcov).cov(), expected.white(power))
    unscaled = pr.ssc("sandwich", k_adj=False, G_adj=False)
    close(fit.with_vcov("cluster(g, a, t)", unscaled).cov(), expected.clustered("g", "a", "t"))
    close(fit.predict(data), data.y - expected.resid)


@pytest.mark.filterwarnings("ignore:The multi-way")
@pytest.mark.parametrize("absorber", ["direct", "cg"])
@given(panels, st.sampled_from(list(EFFECTS)), st.sampled_from([None, "w"]))
def test_equals_the_dummy_regression(absorber, data, effects, weights):
    check_against_dummies(data, effects, weights, absorber)


@pytest.mark.filterwarnings("ignore:The multi-way")
@pytest.mark.usefixtures("as_if_large")
@given(
    panels,
    st.sampled_from(list(EFFECTS)),
    st.sampled_from([None, "w"]),
    st.sampled_from(["direct", "cg"]),
)
def test_compiled_loops_equal_the_dummy_regression(data, effects, weights, absorber):
    check_against_dummies(data, effects, weights, absorber)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("effects", ["a", "a + b^c", "c + a + b"])
def test_pyhdfe_as_the_absorber(effects, weights):
    data = random_panel(3, islands=2)
    tiny = data.assign(x1=data.x1 * 1e-9)
    expected = DummyRegression(data, "y", X, EFFECTS[effects](data), weights)
    fit = pr.feols(
        f"y ~ x1 + x2 | {effects}", tiny, weights=weights, absorber="pyhdfe", **AS_DUMMIES
    )
    np.testing.assert_allclose(fit.coef() * [1e-9, 1], expected.coef, rtol=1e-9)
    np.testing.assert_allclose(fit.resid(), expected.resid, atol=1e-9)


@given(panels)
def test_singletons_and_degrees_of_freedom_agree_with_pyhdfe(data):
    data = data.iloc[:60]
    assume(data.b.nunique() > 1)
    oracle = pyhdfe.create(data[["a", "b"]].to_numpy(), degrees_method="pairwise")
    fit = pr.feols("y ~ x1 | a + b", data)
    assert fit.stats["n_singletons"] == oracle.singletons
    assert fit.stats["df_t"] == fit.stats["nobs"] - 1 - oracle.degrees


def test_a_slope_on_dates_keeps_its_digits():
    data = random_panel(5).assign(day=lambda rows: 20_200_101 + (rows.t * 5).round())
    fit = pr.feols("y ~ x1 + x2 | b[day] + c", data)
    assert_same_fit(fit, pr.feols("y ~ x1 + x2 | b[day - 20200101] + c", data))


def test_a_slope_alone_leaves_the_intercept():
    data = random_panel(6).assign(one=1.0)
    expected = DummyRegression(data, "y", ["one", *X], [dummies(data, "b") * data[["t"]].values])
    fit = pr.feols("y ~ x1 + x2 | b[[t]]", data, singletons="keep")
    assert list(fit.coef().index) == ["Intercept", *X]
    np.testing.assert_allclose(fit.coef(), expected.coef)
    np.testing.assert_allclose(fit.cov(), expected.iid())


@pytest.mark.usefixtures("as_if_large")
def test_the_thread_count_changes_nothing(df):
    formula = "y ~ x1 + x2 | firm + industry^year | vcov(cluster(firm, year))"
    assert_same_fit(pr.feols(formula, df, threads=1), pr.feols(formula, df, threads=3), rtol=1e-12)
