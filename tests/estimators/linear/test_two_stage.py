"""2SLS against textbook formulas on explicit dummies, and its refusals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import inv, sqrtm

import panelreg as pr

MODEL = "y ~ x | firm + year | p + q ~ z1 + z2 + z3 + z4"
TESTS = (
    "first_stage_f",
    "cragg_donald_f",
    "kp_wald_f",
    "kp_lm",
    "sargan",
    "hansen_j",
    "wu_hausman",
)


def left_over(y, x):
    return y - x @ np.linalg.lstsq(x, y)[0]


def meat(scores, groups):
    totals = pd.DataFrame(scores).groupby(groups).sum().to_numpy()
    return totals.T @ totals


def rk_statistic(endogenous, instruments, errors, groups):
    """Kleibergen and Paap (2006), for the null of rank p − 1, in their own matrices."""
    rank = endogenous.shape[1] - 1
    z = instruments @ inv(sqrtm(instruments.T @ instruments))
    scale = inv(sqrtm(endogenous.T @ endogenous))
    theta = z.T @ endogenous @ scale
    u, _, v = np.linalg.svd(theta)
    u22, v22 = u[rank:, rank:], v.T[rank:, rank:]
    a = u[:, rank:] @ inv(u22) @ sqrtm(u22 @ u22.T)
    b = sqrtm(v22 @ v22.T) @ inv(v22.T) @ v[rank:]
    scores = np.hstack([z * column[:, None] for column in (errors @ scale).T])
    mapping = np.kron(b, a.T)
    gaps = mapping @ theta.ravel(order="F")
    return gaps @ inv(mapping @ meat(scores, groups) @ mapping.T) @ gaps


def by_dummies(data):
    """MODEL, weighted by w and clustered by firm, with all dummies counted in K."""
    root, groups, n = np.sqrt(data[["w"]].to_numpy()), data.firm.to_numpy(), len(data)
    dummies = [pd.get_dummies(data.firm), pd.get_dummies(data.year, drop_first=True)]
    controls = root * np.hstack([data[["x"]], *dummies]).astype(float)
    y, x, z = (
        left_over(root * data[names].to_numpy(), controls)
        for names in (["y"], ["p", "q"], ["z1", "z2", "z3", "z4"])
    )
    y, errors, count = y[:, 0], left_over(x, z), len(set(groups))

    def factor(k):
        return count / (count - 1) * (n - 1) / (n - k - controls.shape[1])

    def sandwich(columns, resid):
        bread = inv(columns.T @ columns)
        return factor(len(bread)) * bread @ meat(columns * resid[:, None], groups) @ bread

    def f_of_last(outcome, columns, q):
        coef = np.linalg.lstsq(columns, outcome)[0][-q:]
        return coef @ inv(sandwich(columns, left_over(outcome, columns))[-q:, -q:]) @ coef / q

    coef = np.linalg.lstsq(x - errors, y)[0]
    resid = y - x @ coef
    weight = inv(meat(z * resid[:, None], groups))
    efficient = np.linalg.solve(x.T @ z @ weight @ z.T @ x, x.T @ z @ weight @ z.T @ y)
    moments = z.T @ (y - x @ efficient)
    smallest = np.linalg.eigvals(inv(errors.T @ errors) @ (x - errors).T @ x).min()
    centred = data.y - np.average(data.y, weights=data.w)
    stats = {
        "r2": 1 - resid @ resid / (data.w @ centred**2),
        "first_stage_f[p]": f_of_last(x[:, 0], z, 4),
        "first_stage_f[q]": f_of_last(x[:, 1], z, 4),
        "cragg_donald_f": smallest * (n - 4 - controls.shape[1]) / 4,
        "kp_wald_f": rk_statistic(x, z, errors, groups) / factor(4) / 4,
        "kp_lm": rk_statistic(x, z, x, groups),
        "sargan": n * (1 - np.square(left_over(resid, z)).sum() / (resid @ resid)),
        "hansen_j": moments @ weight @ moments,
        "wu_hausman": f_of_last(y, np.hstack([x, errors]), 2),
    }
    return coef, np.sqrt(sandwich(x - errors, resid).diagonal()), stats


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_weights_enter_the_effects_both_stages_and_every_statistic(panel_of, seed):
    data = panel_of(seed, n_firms=15)
    fit = pr.feols(MODEL, data, weights="w", cluster="firm", convention="areg")
    coef, se, stats = by_dummies(data)

    assert fit.coef()[["p", "q"]].to_numpy() == pytest.approx(coef, rel=1e-8)
    assert fit.se()[["p", "q"]].to_numpy() == pytest.approx(se, rel=1e-8)
    each = {name: stats[f"first_stage_f[{name}]"] for name in "pq"}
    assert {key: fit.stats[key] for key in stats} == pytest.approx(stats, rel=1e-7)
    assert fit.stats["first_stage_f"] == pytest.approx(min(each.values()))
    found = {name: stage.stats["first_stage_f"] for name, stage in fit.first_stage.items()}
    assert found == pytest.approx(each)


def test_the_fit_reports_the_test_of_its_weakest_first_stage(panel):
    fit = pr.feols(MODEL, panel)
    weakest = min(fit.first_stage.values(), key=lambda stage: stage.stats["first_stage_f"])
    test = weakest.test("z1 = 0", "z2 = 0", "z3 = 0", "z4 = 0")
    assert fit.stats["first_stage_f_p"] == pytest.approx(test.pvalue, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    "vcov",
    ["hetero", "hc3", "cluster(firm, year)", "nw(2)", "dk(1)", "survey(firm, strata=state)"],
)
def test_every_variance_gives_its_own_tests_also_afterwards(panel, vcov):
    options = {"panel": ("firm", "year")}
    formula = "y ~ x | firm | p ~ z1 + z2"
    classical, direct = (pr.feols(formula, panel, each, **options) for each in ("iid", vcov))
    later = pickle.loads(pickle.dumps(classical)).with_vcov(vcov)

    assert {key: later.stats[key] for key in TESTS} == pytest.approx(
        {key: direct.stats[key] for key in TESTS}
    )
    assert "hansen_j" not in later.with_vcov("iid").stats
    stage = pr.feols("p ~ x + z1 + z2 | firm", panel, vcov, **options)
    assert later.stats["first_stage_f"] == pytest.approx(stage.test("z1 = 0", "z2 = 0").statistic)
    pd.testing.assert_frame_equal(later.first_stage["p"].tidy(), stage.tidy())
    control = pr.feols("y ~ x + p + v | firm", panel.assign(v=stage.resid()), vcov, **options)
    assert later.stats["wu_hausman"] == pytest.approx(control.tstat()["v"] ** 2)


@pytest.mark.parametrize("vcov", ["iid", "hetero", "cluster(firm)"])
def test_frequency_weights_equal_the_expanded_rows(panel, vcov):
    formula, options = "y ~ x | firm | p + q ~ z1 + z2 + z3", {"convention": "xtreg"}
    fit = pr.feols(formula, panel, vcov, weights="count", weights_type="fweights", **options)
    expanded = pr.feols(formula, panel.loc[panel.index.repeat(panel["count"])], vcov, **options)
    pd.testing.assert_frame_equal(fit.tidy(), expanded.tidy())
    assert dict(fit.stats) == pytest.approx(dict(expanded.stats), nan_ok=True)


def test_units_of_measurement_change_no_test(panel):
    scaled = panel.assign(p=panel.p * 1e9, z1=panel.z1 * 1e-9, y=panel.y * 1e-9)
    one, other = (pr.feols(MODEL, data, cluster="firm") for data in (panel, scaled))
    assert [other.stats[key] for key in TESTS] == pytest.approx([one.stats[key] for key in TESTS])
    pd.testing.assert_series_equal(one.tstat(), other.tstat())


def test_redundant_instruments_and_absorbed_controls_are_dropped_before_counting(panel):
    data = panel.assign(again=2 * panel.z1 - panel.z2, trend=panel.year)
    with pytest.warns(pr.PanelregWarning, match="again"):
        fit = pr.feols("y ~ size | firm + year | p + q ~ z1 + z2 + again + trend + z3", data)
    plain = pr.feols("y ~ 1 | firm + year | p + q ~ z1 + z2 + z3", data)

    assert fit.dropped.columns == {"collinear": ("again",), "absorbed": ("size", "trend")}
    assert fit.stats["first_stage_f_df1"] == 3
    assert dict(fit.stats) == pytest.approx(dict(plain.stats), nan_ok=True)
    pd.testing.assert_frame_equal(fit.tidy(), plain.tidy())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x | p + q ~ z1", r"under-identified.*\(p, q\).*\(z1\)"),
        ("y ~ x | p ~ x", r"under-identified.*\(none\)"),
        ("y ~ x | firm | p ~ size", r"under-identified.*size \(absorbed\)"),
        ("y ~ x | p + q ~ z1 + I(2 * z1)", r"under-identified.*collinear"),
        ("y ~ x | p ~ unrelated", "under-identified.*explain nothing of p"),
        ("y ~ x | firm | size ~ z1", r"No endogenous regressor.*size \(absorbed\)"),
        ("y ~ x | p ~ p + z1", "both endogenous and an instrument"),
        ("y ~ x | p ~ y", "both the outcome and an instrument"),
    ],
)
def test_a_model_that_is_not_identified_is_refused(panel, formula, message):
    data = panel.assign(unrelated=pr.feols("z1 ~ x + p", panel).resid())
    with pytest.raises(pr.PanelregError, match=message):
        pr.feols(formula, data)


def test_an_exactly_identified_model_has_no_test_of_its_instruments(panel):
    stats = pr.feols("y ~ x | p ~ z1", panel, "hetero").stats
    assert np.isnan([stats["sargan"], stats["hansen_j"], stats["hansen_j_p"]]).all()
    assert stats["sargan_df"] == 0


def test_an_outcome_that_is_fitted_exactly_has_no_tests_of_its_residuals(panel):
    stats = pr.feols("I(2 * p + x) ~ x | p ~ z1 + z2", panel, "hetero").stats
    assert np.isnan([stats["sargan"], stats["hansen_j"], stats["wu_hausman"]]).all()


def test_an_identity_among_endogenous_regressors_lowers_the_df_of_wu_hausman(panel):
    data = panel.assign(rest=panel.z3 - panel.p)
    fit = pr.feols("y ~ x | p + rest ~ z1 + z2 + z3", data)
    same = pr.feols("y ~ x + z3 | p ~ z1 + z2", data)
    assert fit.stats["wu_hausman_df1"] == 1
    assert fit.stats["wu_hausman"] == pytest.approx(same.stats["wu_hausman"])


def test_too_few_clusters_leave_the_joint_tests_missing(panel):
    fit = pr.feols("y ~ x | p ~ z1 + z2 + z3 + z4", panel.assign(half=panel.firm % 2), "~half")
    assert np.isnan([fit.stats[key] for key in ("first_stage_f", "kp_lm", "hansen_j")]).all()
    assert np.isfinite(fit.se()).all()


@pytest.mark.parametrize("effects", ["0", "firm + year", "firm[x] + state^year"])
def test_predictions_are_the_outcome_less_the_structural_residual(panel, effects):
    fit = pr.feols(f"y ~ z4 | {effects} | p + p:w ~ z1 + z2 + z1:w", panel, singletons="keep")
    fitted = (panel.y - fit.resid()).rename("fitted")
    pd.testing.assert_series_equal(fit.predict(panel.drop(columns=["y", "z1", "z2"])), fitted)
    stage = fit.first_stage["p:w"]
    assert (stage.predict() + stage.resid()).to_numpy() == pytest.approx(panel.p * panel.w)
    pd.testing.assert_series_equal(stage.predict(panel), stage.predict())


def test_several_outcomes_equal_their_own_fits(panel):
    fits = pr.feols("c(y, shock) ~ csw(x, z4) | firm | p ~ z1 + z2", panel, cluster="firm")
    alone = pr.feols("shock ~ x + z4 | firm | p ~ z1 + z2", panel, cluster="firm")
    assert dict(fits[-1].stats) == pytest.approx(dict(alone.stats), nan_ok=True)


def test_only_two_stage_has_a_first_stage(panel):
    for formula in ("y ~ x", "y ~ x | re(firm)"):
        with pytest.raises(pr.PanelregError, match="no first_stage"):
            _ = pr.feols(formula, panel).first_stage
