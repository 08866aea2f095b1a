"""Hausman's test beyond the published cases: its equivalent forms, and its refusals."""

import math

import pytest

import panelreg as pr
from panelreg.inference.slopes.heterogeneity import hausman_mean_group
from tests.panels import instrumented_panel
from tests.reference import public_data

pytestmark = pytest.mark.filterwarnings("ignore:Dropped as redundant")


@pytest.fixture
def panel():
    return instrumented_panel()


def pair(data, model="y ~ x + p + size", **options):
    return [pr.feols(f"{model} | {part}", data, **options) for part in ("firm", "re(firm)")]


def with_means(data, names):
    return data.join(data.groupby("firm")[names].transform("mean").add_suffix("_mean"))


@pytest.mark.parametrize("vcov", ["cluster(firm)", "cluster(state)", "hetero"])
def test_the_robust_form_tests_the_means_added_to_random_effects(panel, vcov):
    test = pr.hausman(*pair(panel, vcov=vcov))
    formula = "y ~ x + p + size + x_mean + p_mean | re(firm)"
    mundlak = pr.feols(formula, with_means(panel, ["x", "p"]), vcov).test(
        "x_mean = 0", "p_mean = 0"
    )

    assert (test.statistic, test.df) == (pytest.approx(mundlak.statistic), 2)
    assert test.pvalue == pytest.approx(mundlak.pvalue)
    assert "Mundlak" in str(test)


def test_period_dummies_in_a_balanced_panel_add_no_degrees_of_freedom():
    data = instrumented_panel(n_firms=120)
    data = data[data.groupby("firm").y.transform("size") == 7]
    fixed, random = pair(data, "y ~ x + p + C(year)")
    absorbed = pr.feols("y ~ x + p | firm + year", data)

    for vcov, sigmamore in (("iid", True), ("cluster(firm)", False)):
        one, other = (
            pr.hausman(each.with_vcov(vcov), random, sigmamore) for each in (fixed, absorbed)
        )
        assert (one.statistic, one.df) == (pytest.approx(other.statistic), 2)


def test_two_stage_against_least_squares_is_durbins_test(panel):
    test = pr.hausman(pr.feols("y ~ x + p", panel), iv := pr.feols("y ~ x | p ~ z1", panel), True)
    f, df = iv.stats["wu_hausman"], iv.stats["wu_hausman_df2"]
    assert (test.statistic, test.df) == (pytest.approx(f * (df + 1) / (df + f)), 1)


def test_neither_order_nor_units_matter(panel):
    fixed, random = pair(panel)
    rescaled = pair(panel.assign(x=panel.x * 1e9, p=panel.p * 1e-9))
    expected = pytest.approx(pr.hausman(fixed, random).statistic)
    assert pr.hausman(random, fixed).statistic == expected
    assert pr.hausman(*rescaled).statistic == expected


def test_a_negative_statistic_has_no_p_value(panel):
    fits = pr.feols("y ~ x + p + q + shock", panel), pr.feols("y ~ x", panel)
    with pytest.warns(pr.PanelregWarning, match="negative"):
        test = pr.hausman(*fits)
    assert test.statistic < 0
    assert math.isnan(test.pvalue)


def test_a_mean_group_fit_has_its_own_form(df):
    fits = [pr.feols(f"y ~ x1 + x2 | {part}", df) for part in ("mg(firm)", "firm")]
    test = pr.hausman(*fits)
    assert (test.statistic, test.df) == (hausman_mean_group(*fits).statistic, 2)


@pytest.mark.parametrize(
    ("first", "second", "chi2"),  # of plm's phtest()
    [
        ("value + capital | firm", "value + capital | re(firm)", 2.3303668936755),
        ("value + capital | firm", "value + capital | between(firm)", 2.1313662254076),
        ("value * capital | firm", "capital * value | re(firm)", 0.64098532699563),
    ],
)
def test_saved_fits_in_either_order_agree_with_plm(first, second, chi2, tmp_path):
    fits = []
    for model in (first, second):
        fit = pr.feols(f"inv ~ {model}", public_data("plm/Grunfeld"), convention="plm")
        fit.save(tmp_path / "fit.json")
        fits.append(pr.load(tmp_path / "fit.json"))

    for ordered in (fits, fits[::-1]):
        test = pr.hausman(*ordered)
        assert test.statistic == pytest.approx(chi2, rel=1e-7)
        assert "different samples" not in str(test)


def test_the_order_within_an_interaction_does_not_matter(panel):
    fixed, random = pair(panel, "y ~ x + x:p", cluster="firm")
    turned = pair(panel, "y ~ p:x + x", cluster="firm")[1]
    test = pr.hausman(fixed, turned)
    assert (test.statistic, test.df) == (pytest.approx(pr.hausman(fixed, random).statistic), 2)
    assert pr.compare_slopes(random, turned).difference.tolist() == pytest.approx([0, 0], abs=1e-9)


def test_a_slope_without_a_partner_is_named(panel):
    test = pr.hausman(pair(panel)[0], pair(panel.assign(r=panel.p), "y ~ x + r")[1], True)
    assert "only one fit has them: p." in str(test)


def test_different_weights_are_reported(panel):
    with pytest.warns(pr.PanelregWarning, match="different weights"):
        pr.hausman(pr.feols("y ~ x + p | firm", panel, weights="w"), pair(panel)[1], True)


def test_different_samples_are_reported(panel):
    with pytest.warns(pr.PanelregWarning, match="different samples"):
        pr.hausman(pair(panel, subset="year > 2001")[0], pair(panel)[1], sigmamore=True)


@pytest.mark.parametrize(
    ("first", "second", "sigmamore", "message"),
    [
        ("y ~ x | firm", "p ~ x | re(firm)", False, "outcomes"),
        ("y ~ x | firm", "y ~ p | re(firm)", False, "no slope in common"),
        ("y ~ x | firm", "y ~ x | fm(year)", False, "no form for Fama"),
        ("y ~ x | firm", "y ~ x | between(firm)", True, "Leave sigmamore out"),
        ("y ~ x | firm", "y ~ x | firm", False, "nothing to test"),
        ("y ~ x | firm", "y ~ x | re(firm)", "firm", "True or False"),
        ("y ~ x | firm | vcov(hetero)", "y ~ x | re(firm)", True, "sigmamore is for"),
        ("y ~ x | firm | vcov(hetero)", "y ~ x", False, "compares fixed effects with re"),
        ("y ~ x | p ~ z1 | vcov(hetero)", "y ~ x + p", False, "wu_hausman"),
        ("y ~ x | firm + year | vcov(hetero)", "y ~ x | re(firm)", False, r"C\(year\)"),
    ],
)
def test_fits_that_cannot_be_compared_are_refused(panel, first, second, sigmamore, message):
    with pytest.raises(pr.PanelregError, match=message):
        pr.hausman(pr.feols(first, panel), pr.feols(second, panel), sigmamore)
