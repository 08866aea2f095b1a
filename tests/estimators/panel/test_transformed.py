"""Random effects, between and first differences against data transformed by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest

import panelreg as pr

NUMBERS = ["y", "x", "size", "p", "z1", "z2"]
ESTIMATORS = ["re(firm)", "between(firm)", "fd(firm, year)"]
MODELS = ["y ~ x", "y ~ x | p ~ z1 + z2"]
IV_TESTS = ["first_stage_f", "kp_lm", "sargan", "wu_hausman"]


def assert_same_estimates(fit, other):
    for values in (pr.Fit.coef, pr.Fit.se):
        assert values(fit).to_numpy() == pytest.approx(values(other).to_numpy(), rel=1e-9)


def quasi_demeaned(data, stats):
    groups = data.groupby("firm")
    kept = stats["sigma_e"] / np.hypot(
        stats["sigma_e"], stats["sigma_u"] * np.sqrt(groups.y.transform("size"))
    )
    changed = data[NUMBERS] - groups[NUMBERS].transform("mean").mul(1 - kept, axis=0)
    return data.assign(**changed, one=kept)


@pytest.mark.parametrize("vcov", ["iid", "hc2", "cluster(firm, state^year)", "dk(1)"])
def test_random_effects_are_least_squares_on_quasi_deviations(panel, vcov):
    options = {"vcov": vcov, "panel": ("firm", "year")}
    fit = pr.feols("y ~ x + size | re(firm)", panel, **options)
    by_hand = pr.feols("y ~ one + x + size - 1", quasi_demeaned(panel, fit.stats), **options)
    assert_same_estimates(fit, by_hand)
    assert fit.stats["df_t"] == np.inf


def test_g2sls_has_the_first_stage_and_tests_of_the_transformed_data(panel):
    fit = pr.feols("y ~ x | p ~ z1 + z2 | re(firm)", panel, cluster="firm")
    by_hand = pr.feols("y ~ one + x - 1 | p ~ z1 + z2", quasi_demeaned(panel, fit.stats), "~firm")
    assert_same_estimates(fit.first_stage["p"], by_hand.first_stage["p"])
    for key in [*IV_TESTS, "hansen_j"]:
        assert fit.stats[key] == pytest.approx(by_hand.stats[key])
    with pytest.raises(pr.PanelregError, match="no predictions"):
        fit.first_stage["p"].predict()


def test_a_negative_variance_component_is_set_to_zero_and_reported(panel):
    data = panel.assign(y=panel.y - panel.groupby("firm").y.transform("mean"))
    with pytest.warns(pr.PanelregWarning, match="negative"):
        fit = pr.feols("y ~ x | re(firm)", data)
    assert (fit.stats["sigma_u"], fit.stats["theta_max"]) == (0, 0)
    assert "set to zero" in str(fit)
    assert_same_estimates(fit, pr.feols("y ~ x", data))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("wls", [False, True])
def test_between_is_the_regression_of_the_means(panel, model, wls):
    groups = panel.groupby("firm")
    means = groups.mean().assign(rows=groups.size())
    for vcov in ("iid", "hc3", "cluster(state)"):
        fit = pr.feols(f"{model} | between(firm, wls={wls})", panel, vcov)
        by_hand = pr.feols(model, means, vcov, weights="rows" if wls else None)
        pd.testing.assert_frame_equal(fit.tidy(), by_hand.tidy())
        assert (fit.stats["nobs"], fit.stats["n_groups"]) == (len(panel), 30)
        assert fit.stats["r2"] == pytest.approx(by_hand.stats["r2"])


@pytest.mark.parametrize(
    "options", [{}, {"weights": "w"}, {"subset": "year >= 2003"}, {"vcov": "nw(1)"}]
)
@pytest.mark.parametrize("effects", ["0", "year", "state^year"])
def test_first_differences_equal_the_difference_operator(panel, options, effects):
    data = panel.assign(x=panel.x.mask(panel.z4 > 2))
    fit = pr.feols(f"y ~ x | {effects} | p ~ z1 + z2 | fd(firm, year)", data, **options)
    formula = f"d(y) ~ d(x) | {effects} | d(p) ~ d(z1) + d(z2)"
    by_hand = pr.feols(formula, data, panel=("firm", "year"), **options)

    assert_same_estimates(fit, by_hand)
    for key in ("nobs", "r2", *IV_TESTS):
        assert fit.stats[key] == pytest.approx(by_hand.stats[key])
    pd.testing.assert_series_equal(fit.resid(), by_hand.resid())
    pd.testing.assert_series_equal(fit.predict(), by_hand.predict())
    pd.testing.assert_series_equal(fit.predict(data), by_hand.predict(data))


def test_first_differences_count_the_rows_without_a_previous_period(panel):
    fit = pr.feols("y ~ x | fd(firm, year)", panel)
    cells = set(zip(panel.firm, panel.year, strict=True))
    lacking = sum((firm, year - 1) not in cells for firm, year in cells)
    assert fit.dropped["no previous period"] == lacking == len(panel) - fit.stats["nobs"]


def test_first_differences_keep_singletons_on_request(panel):
    formula = "y ~ x | state^year | fd(firm, year)"
    dropped, kept = (pr.feols(formula, panel, singletons=each) for each in ("drop", "keep"))
    assert dropped.stats["nobs"] < kept.stats["nobs"]
    assert kept.stats["nobs"] == pr.feols("y ~ x | fd(firm, year)", panel).stats["nobs"]


@pytest.mark.parametrize(
    ("estimator", "column"),
    [("between(firm)", "deviation"), ("fd(firm, year)", "rounded"), ("fd(firm, year)", "trend")],
)
def test_rounding_noise_that_a_transformation_leaves_is_no_regressor(panel, estimator, column):
    data = panel.assign(
        deviation=panel.x - panel.groupby("firm").x.transform("mean"),
        rounded=panel["size"] + panel.z1 - panel.z1,
        trend=(panel["size"] + (panel.year - 2000) / 7).astype("float32"),
    )
    with pytest.warns(pr.PanelregWarning, match=column):
        fit = pr.feols(f"y ~ x + {column} | {estimator}", data)
    assert_same_estimates(fit, pr.feols(f"y ~ x | {estimator}", data))


@pytest.mark.parametrize("estimator", [*ESTIMATORS[:2], "re(firm, ec2sls=True)"])
def test_predictions_are_xb_and_residuals_the_rest(panel, estimator):
    data = panel.assign(x=panel.x.mask(panel.z4 > 2)).set_axis(panel.firm.to_numpy())
    fit = pickle.loads(pickle.dumps(pr.feols(f"{MODELS[1]} | {estimator}", data)))
    index = data.assign(Intercept=1.0)[fit.coef().index].to_numpy() @ fit.coef().to_numpy()

    for found in (fit.predict(), fit.predict(data), data.y - fit.resid()):
        assert found.to_numpy() == pytest.approx(index, nan_ok=True)
    with pytest.raises(pr.PanelregError, match="no estimates of fixed effects"):
        fit.fixef()


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("model", MODELS)
def test_a_pickled_fit_takes_another_variance(panel, model, estimator):
    fit = pickle.loads(pickle.dumps(pr.feols(f"{model} | {estimator}", panel)))
    direct = pr.feols(f"{model} | {estimator}", panel.sort_index(), cluster="state")
    assert str(fit.with_vcov("cluster(state)")) == str(direct)


@pytest.mark.parametrize("estimator", ["re(firm)", "year | fd(firm, year)"])
def test_xtregs_robust_errors_cluster_both_stages_by_the_unit(panel, estimator):
    fit = pr.feols(f"{MODELS[1]} | {estimator}", panel, "hetero", convention="xtreg")
    clustered = fit.with_vcov("cluster(firm)")
    assert_same_estimates(fit, clustered)
    assert_same_estimates(fit.first_stage["p"], clustered.first_stage["p"])


@pytest.mark.parametrize("estimator", ["re(firm)", "fd(firm, year)"])
def test_a_convention_that_would_change_the_estimates_is_refused_afterwards(panel, estimator):
    formula = f"y ~ x | {estimator}"
    with pytest.raises(pr.PanelregError, match="Call feols with this convention"):
        pr.feols(formula, panel).with_vcov(convention="plm")

    balanced = panel[panel.groupby("firm").y.transform("size") == 7]
    later = pr.feols(formula, balanced).with_vcov("cluster(firm)", convention="plm")
    direct = pr.feols(formula, balanced, "cluster(firm)", convention="plm")
    pd.testing.assert_frame_equal(later.tidy(), direct.tidy())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x | re(firm^year)", "no degrees of freedom within units"),
        ("y ~ x + z1 | re(half)", "more units than coefficients"),
        ("size ~ x | re(firm)", "sigma_e is zero"),
        ("y ~ x | year | re(firm)", r"C\(name\)"),
        ("y ~ x | re(firm, ec2sls=True)", "needs instruments"),
        ("y ~ x | p ~ size | re(firm)", "within units.*under-identified"),
        ("y ~ x | p + q ~ z1 | re(firm)", "under-identified"),
        ("y ~ x | between(firm) | vcov(cluster(year))", "'year' varies within"),
        ("y ~ x | between(firm) | vcov(nw(1))", "needs periods"),
        ("y ~ x | re(firm) | vcov(cr2(state))", "not for random effects"),
        ("y ~ x | p ~ z1 | fd(firm, year) | vcov(cr3(state))", "not for 2SLS"),
        ("y ~ x | between(one)", "needs several units"),
        ("y ~ x | between(half)", "no degrees of freedom"),
        ("y ~ x | fd(state, year)", "duplicate rows"),
        ("y ~ x | fd(once, year)", "no differences.*step of 1 in year"),
    ],
)
def test_what_cannot_be_estimated_is_refused(panel, formula, message):
    data = panel.assign(half=panel.firm % 2, one=1, once=range(len(panel)))
    with pytest.raises(pr.PanelregError, match=message):
        pr.feols(formula, data)


def test_only_statas_conventions_pay_for_the_statistics_of_one_effect(panel):
    fit = pr.feols("y ~ x | firm", panel)
    assert "sigma_u" not in fit.stats
    stats, effects = fit.with_vcov(convention="xtreg").stats, fit.fixef()["firm"]
    assert stats["sigma_u"] == pytest.approx(effects.std())
    assert stats["corr_u_xb"] == pytest.approx(
        panel.firm.map(effects).corr(panel.x * fit.coef()["x"])
    )


def test_the_f_of_the_effects_tests_their_dummies_under_weights(panel):
    fit = pr.feols("y ~ x | state", panel, weights="w", convention="areg")
    dummies = pr.feols("y ~ x + i(state)", panel, weights="w")
    test = dummies.test(*(f"`state::{level}` = 0" for level in range(1, 10)))
    assert fit.stats["f_absorbed"] == pytest.approx(test.statistic)
    assert "f_absorbed" not in fit.with_vcov("hetero").stats


@pytest.mark.parametrize("part", ["re(firm)", "between(firm)", "firm"])
def test_a_model_without_slopes_has_no_correlations(panel, part):
    stats = pr.feols(f"y ~ 1 | {part}", panel, convention="xtreg").stats
    assert np.isnan([stats["r2_between"], stats["r2_overall"]]).all()


def test_large_inputs_give_the_same_answers(panel, request):
    formulas = [f"{MODELS[1]} | {part}" for part in ("firm", "re(firm)", "re(firm, ec2sls=True)")]
    small = [str(pr.feols(formula, panel, cluster="firm")) for formula in formulas]
    request.getfixturevalue("as_if_large")
    assert [str(pr.feols(formula, panel, cluster="firm")) for formula in formulas] == small
