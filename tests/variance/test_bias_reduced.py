"""CR2 and CR3 against their definitions on N × N matrices."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import panelreg as pr
from panelreg.variance.hat import blocks, projection
from tests.dense_clusters import EFFECTS, Dense, fit_of, panel

SLOPES = ["law", "x"]


@pytest.fixture
def data():
    return panel()


def dense_cr2(dense):
    """Return the variance and each slope's df, on the rows as they were."""
    maker = dense.m / dense.root[:, None] * dense.root
    spread = maker @ maker.T
    adjusted = dense.blockwise(spread, -0.5) @ (dense.z[:2] * dense.root).T
    scores = dense.members.T @ (adjusted * (dense.m @ dense.y / dense.root)[:, None])
    split = [dense.members * each[:, None] for each in adjusted.T]
    forms = [each.T @ spread @ each for each in split]
    return scores.T @ scores, [np.trace(each) ** 2 / np.sum(each * each) for each in forms]


def assert_is_cr2(data, effects, weights):
    fit = fit_of(data, effects, vcov="cr2(state)", weights=weights)
    cov, df = dense_cr2(Dense(data, effects, weights=weights))
    np.testing.assert_allclose(fit.cov().loc[SLOPES, SLOPES], cov, rtol=1e-7)
    assert [fit.test(name).df[1] for name in SLOPES] == pytest.approx(df, rel=1e-7)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("effects", EFFECTS[::2] + EFFECTS[3:4])
def test_cr2_is_its_definition(data, effects, weights, route):
    assert_is_cr2(data, effects, weights)


@settings(max_examples=8)
@given(st.integers(0, 999), st.integers(4, 30), st.sampled_from(EFFECTS), st.booleans())
def test_cr2_on_random_panels(seed, n_states, effects, weighted):
    assert_is_cr2(panel(seed, n_states), effects, "w" if weighted else None)


@pytest.mark.parametrize(("effects", "weights"), [(EFFECTS[2], "w"), (EFFECTS[3], None)])
def test_cr3_leaves_out_each_cluster(data, effects, weights, route):
    def slopes(rows):
        dense = Dense(rows, effects, weights=weights)
        return dense.z[:2] @ dense.y

    changes = np.array([slopes(data[data.state != g]) - slopes(data) for g in range(7)])
    fit = fit_of(data, effects, vcov="cr3(state)", weights=weights)

    np.testing.assert_allclose(fit.cov(), changes.T @ changes, rtol=1e-8)
    assert fit.stats["df_t"] == 6


@pytest.mark.parametrize("weights", [None, "w"])
def test_every_route_gives_one_joint_test(data, weights, route, monkeypatch):
    def joint():
        test = fit_of(data, EFFECTS[2], vcov="cr2(state)", weights=weights).test("law", "x")
        return test.statistic, test.df[1]

    found = joint()
    monkeypatch.undo()
    assert found == pytest.approx(joint(), rel=1e-8)


def test_one_treated_cluster_takes_the_pseudo_inverse_and_says_so(data, route):
    data["law"] *= data.state == 2

    assert_is_cr2(data, "firm + year", None)
    assert "cannot be estimated without" in str(fit_of(data, "firm + year", vcov="cr3(state)"))


@pytest.mark.parametrize("vcov", ["cr2(state)", "cr3(state)"])
def test_frequency_weights_are_repeated_rows(data, vcov):
    weighted = fit_of(data, EFFECTS[2], vcov=vcov, weights="count", weights_type="fweights")
    repeated = fit_of(data.loc[data.index.repeat(data["count"])], EFFECTS[2], vcov=vcov)

    pd.testing.assert_frame_equal(weighted.tidy(), repeated.tidy(), rtol=1e-8)


def test_units_of_regressors_and_weights_change_no_test(data):
    fit = fit_of(data, EFFECTS[2], vcov="cr2(state)", weights="w")
    scaled = data.assign(x=data.x * 1e-9 + 1e-6, law=data.law * 1e9, w=data.w * 1e3)
    other = fit_of(scaled, EFFECTS[2], vcov="cr2(state)", weights="w")

    np.testing.assert_allclose(other.pvalue(), fit.pvalue(), rtol=1e-7)
    assert other.test("law", "x").pvalue == pytest.approx(fit.test("law", "x").pvalue, rel=1e-7)


def test_a_pickled_fit_keeps_its_degrees_of_freedom(data):
    fit = fit_of(data, EFFECTS[2]).with_vcov("cr2(state)")
    copy = pickle.loads(pickle.dumps(fit))

    assert copy.test("law", "x").df == fit.test("law", "x").df
    assert copy.lincom("law - x")["pvalue"] == pytest.approx(fit.test("law = x").pvalue)
    assert "Satterthwaite" in copy.explain()


def test_the_summary_has_no_f_on_the_wrong_degrees_of_freedom(data):
    assert np.isnan(fit_of(data, EFFECTS[2], vcov="cr2(state)").stats["f_p"])


def test_a_large_cluster_needs_no_matrix_of_its_size_squared():
    data = panel(n_firms=5_000, n_years=8)
    fit = fit_of(data, EFFECTS[2], weights="count")
    tracemalloc.start()
    errors = fit.with_vcov("cr2(state)").se()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert (errors > 0).all()
    assert peak < 8 * (data.state == 0).sum() ** 2 / 20


def test_refusals(data, monkeypatch):
    with pytest.raises(pr.PanelregError, match="one dimension"):
        fit_of(data, "", vcov="cr2(state, year)")
    with pytest.raises(pr.PanelregError, match="only one cluster"):
        fit_of(data.assign(state=1), "", vcov="cr3(state)")
    with pytest.raises(pr.PanelregError, match="cr2"):
        pr.feols("y ~ 1 | x ~ dose", data, "cr2(state)")
    monkeypatch.setattr(projection, "_QUICK_BLOCK", 0)
    monkeypatch.setattr(blocks, "MOST_SOLVED", 100)
    with pytest.raises(pr.PanelregError, match="at most 1e"):
        fit_of(data, "year", vcov="cr3(state)")


@pytest.mark.parametrize("vcov", ["cr2(state)", "cr3(state)"])
def test_a_model_of_effects_alone(data, vcov):
    assert fit_of(data, "firm + year", "1", vcov).coef().empty
