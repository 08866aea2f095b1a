"""The absorber and the variances against explicit dummies."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyhdfe
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve

import panelreg as pr
from panelreg.absorb import factorising, hdfe, iterating
from panelreg.data.factor import encode
from panelreg.support.kernels import plain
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


@given(panels)
def test_compiled_components_agree_with_scipy(data):
    from panelreg.support.kernels import compiled

    a, b = (pd.factorize(data[name])[0].astype(np.int32) for name in "ab")
    arguments = (a, a.max() + 1, b, b.max() + 1)
    assert (compiled.components(*arguments) == plain.components(*arguments)).all()


def chain(n_firms, seed=0):
    """Each worker has two rows at one firm and two at the next: the worst-connected graph."""
    rng = np.random.default_rng(seed)
    worker = np.repeat(np.arange(n_firms - 1), 4)
    firm = worker + np.tile([0, 0, 1, 1], n_firms - 1)
    drift = np.cumsum(rng.normal(size=n_firms))[firm]
    x = drift + rng.normal(size=firm.size)
    return pd.DataFrame(
        {"worker": worker, "firm": firm, "x": x, "y": x + drift + rng.normal(size=x.size)}
    )


@pytest.mark.parametrize(("n_firms", "absorber"), [(300, "auto"), (300, "cg"), (30_000, "auto")])
def test_a_long_chain_is_solved_exactly(n_firms, absorber):
    data = chain(n_firms)
    # A chain has no cycle, so its effects fit each worker-firm pair's mean exactly.
    within = data[["x", "y"]] - data.groupby(["worker", "firm"])[["x", "y"]].transform("mean")
    slope = within.x @ within.y / (within.x @ within.x)
    fit = pr.feols("y ~ x | worker + firm", data, absorber=absorber)
    assert fit.coef()["x"] == pytest.approx(slope, rel=1e-10)
    np.testing.assert_allclose(fit.resid(), within.y - slope * within.x, atol=1e-8)


def movers(reach):
    rng = np.random.default_rng(1)
    worker = np.repeat(np.arange(6_000), 5)
    firm = (worker // 2 + rng.integers(-reach, reach, worker.size)) % 3_000
    data = pd.DataFrame({"worker": worker, "firm": firm, "year": np.tile(range(5), 6_000)})
    return data.assign(x=rng.normal(size=firm.size) + firm / 500, y=rng.normal(size=firm.size))


@pytest.mark.usefixtures("as_if_large")
def test_many_well_connected_levels_agree_with_pyhdfe():
    data, formula = movers(3_000), "y ~ x | worker + firm + year"
    assert_same_fit(pr.feols(formula, data), pr.feols(formula, data, absorber="pyhdfe"))


def test_many_poorly_connected_levels_agree_with_sparse_dummies():
    data = movers(3)
    codes = [pd.factorize(data[name])[0] for name in ("worker", "firm", "year")]
    tables = [sparse.csc_array((np.ones(len(data)), (data.index, each))) for each in codes]
    design = sparse.hstack([tables[0], tables[1][:, 1:], tables[2][:, 1:], data[["x"]]], "csc")
    expected = spsolve(design.T @ design, design.T @ data.y)[-1]
    assert pr.feols("y ~ x | worker + firm + year", data).coef()["x"] == pytest.approx(
        expected, rel=1e-9
    )


@pytest.mark.parametrize("absorber", ["cg", "pyhdfe"])
def test_running_out_of_iterations_is_an_error(monkeypatch, absorber):
    monkeypatch.setattr(iterating, "MAX_ITERATIONS", 3)
    monkeypatch.setattr(hdfe, "MAX_SWEEPS", 3)
    with pytest.raises(pr.PanelregError, match="worker, firm did not converge.*absorber='direct'"):
        pr.feols("y ~ x | worker + firm", chain(300), absorber=absorber)


def test_nan_on_the_way_is_an_error(monkeypatch):
    monkeypatch.setattr(
        factorising, "factorise", lambda matrix, ridge: lambda right: right * np.nan
    )
    with pytest.raises(pr.PanelregError, match="worker, firm did not converge"):
        pr.feols("y ~ x | worker + firm", chain(50))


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


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("dtype", ["string[pyarrow]", pd.ArrowDtype(pa.string())])
@given(st.lists(st.text("ab\0é0", min_size=1, max_size=9), min_size=2, max_size=60))
def test_compiled_text_codes_agree_with_sorting(dtype, texts):
    from panelreg.support.kernels import compiled_text

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled_text, "_FIRST_TABLE_SIZE", 4)
        column = pd.Series(["cut off", *texts, *texts], dtype=dtype).iloc[1:]
        factor = encode(column, "id")
    assert list(factor.labels) == sorted(set(texts))
    assert list(factor.labels[factor.codes]) == texts * 2
