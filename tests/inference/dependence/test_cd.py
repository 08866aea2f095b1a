"""Pesaran's CD test against plm, and against a loop over the pairs of units."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import panelreg as pr
from panelreg.inference.dependence import pair_correlations
from panelreg.simulate import petersen_panel
from tests.ragged import ragged_panel
from tests.reference import assert_same_stats, case_named, load_data


def test_agrees_with_plm():
    case = case_named("r", "plm_cd_unbalanced")
    fit = pr.feols(case["formula"] + " | firm", load_data(case), panel=case["options"]["panel"])
    test = pr.cd_test(fit)

    assert_same_stats({"statistic": test.statistic, "p": test.pvalue}, case["expected"])
    assert test.df is None
    assert "z = 5.38697, p = 7.166e-08" in str(test)


def looped_sums(values, present):
    total = np.zeros(3)
    for i, j in itertools.combinations(range(len(values)), 2):
        shared = present[i] & present[j]
        a, b = values[i, shared], values[j, shared]
        if shared.sum() > 1 and np.ptp(a) and np.ptp(b):
            rho = np.corrcoef(a, b)[0, 1]
            total += [np.sqrt(shared.sum()) * rho, rho, 1]
    return total


@given(st.integers(0, 999), st.integers(3, 10), st.floats(0.3, 1))
def test_both_methods_equal_the_loop(seed, n_periods, share):
    random = np.random.default_rng(seed)
    pattern = np.sort(np.append(random.integers(6, size=12), range(6)))
    present = (random.random((6, n_periods)) < share)[pattern]
    present[:, 0] = True
    values = random.integers(-1, 3, present.shape) * 0.3 * present  # some are constant in a pair
    expected = looped_sums(values, present)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pair_correlations, "_BLOCK", 5)
        patch.setattr(pair_correlations, "_PAIRS_AT_ONCE", 7)
        assert_allclose(pair_correlations.sums_by_block(values, present), expected, atol=1e-9)
        found = pair_correlations.sums_by_pattern(values, present, pattern)
    assert_allclose(found, expected, atol=1e-9)
    for scale in (1e-15, 1e9):
        found = pair_correlations.correlation_sums((values + 50) * present * scale, present)
        assert_allclose(found, expected, atol=1e-9)


def test_counts_the_pairs_left_out():
    df = ragged_panel(0).query("firm != 6 or year == 2001")
    fit = pr.feols("y ~ x | firm", df, singletons="keep")
    test = pr.cd_test(fit, "firm", "year")

    wide = df.assign(resid=fit.resid()).pivot(index="firm", columns="year", values="resid")
    weighted, plain, n_pairs = looped_sums(wide.to_numpy(), wide.notna().to_numpy())
    assert test.statistic == pytest.approx(weighted / np.sqrt(n_pairs))
    assert test.stats["mean_rho"] == pytest.approx(plain / n_pairs)
    assert (test.stats["n_pairs"], test.stats["n_pairs_omitted"]) == (15, 6)
    assert "Left out 6 pairs" in str(test)


def test_takes_more_units_than_a_square_matrix_could_hold():
    n, t = 60_000, 4
    fit = pr.feols("y ~ x", petersen_panel(n, t, time_share=0.01))

    resid = fit.resid().to_numpy().reshape(n, t)
    z = (resid - resid.mean(axis=1, keepdims=True)) / resid.std(axis=1, keepdims=True)
    expected = (np.square(z.sum(axis=0)).sum() / t - n) / 2 * np.sqrt(2 * t / (n * (n - 1)))
    assert pr.cd_test(fit, "firm", "year").statistic == pytest.approx(expected)


def test_says_when_period_effects_bias_it():
    df = ragged_panel(1)
    for formula, is_told in (("y ~ x | year", True), ("y ~ x + i(year)", True), ("y ~ x", False)):
        test = pr.cd_test(pr.feols(formula, df, weights="w"), "firm", "year")
        assert ("Period effects" in str(test)) == is_told


def test_cce_supplies_the_panel_and_biases_it():
    test = pr.cd_test(pr.feols("y ~ x | cce(firm, year)", petersen_panel(50, 60)))

    assert test.statistic < -3
    assert "averages of cce" in str(test)


@pytest.mark.parametrize("function", ["cd_test", "compare_se"])
def test_finds_nothing_in_rounding_errors(function):
    fit = pr.feols("y ~ x + z", ragged_panel(0).eval("y = 0.3 * x + z / 7"))
    with pytest.raises(pr.PanelregError, match="fits 'y' exactly"):
        getattr(pr, function)(fit, "firm", "year")


@pytest.mark.parametrize(
    ("subset", "columns", "message"),
    [
        (None, (), "needs to know the unit and the time"),
        (None, ("firm",), "needs to know the time"),
        (None, ("frim", "year"), "Did you mean 'firm'"),
        (None, ("year", "year"), "twice"),
        (None, ("region", "year"), "duplicate rows"),
        ("year == 2001", ("firm", "year"), "no two values of 'firm'"),
        ("firm == 0", ("firm", "year"), "no two values of 'firm'"),
    ],
)
def test_refusals(subset, columns, message):
    with pytest.raises(pr.PanelregError, match=message):
        pr.cd_test(pr.feols("y ~ x", ragged_panel(0), subset=subset), *columns)
