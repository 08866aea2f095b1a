"""The comparison of standard errors: its numbers, its advice and its forms."""

import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import panelreg as pr
from panelreg.simulate import petersen_panel
from tests.panels import law_panel
from tests.ragged import ragged_panel
from tests.reference import case_named, load_data, r_figure

PANEL = ("firm", "year")
pytestmark = pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")


def compare(formula, df, **options):
    return pr.compare_se(pr.feols(formula, df, **options), *PANEL)


def test_petersens_test_data():
    case = case_named("inference", "se_comparison")
    fit, expected = pr.feols(case["formula"], load_data(case)), case["expected"]
    result = pr.compare_se(fit, *case["options"]["panel"])

    errors = result.se.loc["x"].rename({"unit": "firm", "nw": "nw_9"})
    assert errors[list(expected["se"])].to_dict() == r_figure(expected["se"])
    assert errors["fm"] == r_figure(case_named("inference", "fm_adjusted")["expected"]["se"])
    assert (fit.stats["nobs"], fit.coef()["x"]) == r_figure((expected["nobs"], expected["coef"]))
    for column, key in (("(residual)", "resid"), ("x", "x")):
        assert result.within_unit[column].tolist() == r_figure(expected[f"{key}_autocorr"])
        assert result.within_period.loc[0, column] == r_figure(expected[f"{key}_within_time"])
    assert result.effect == "unit"
    assert f"cluster by {expected['advice']}." in result.sentence
    assert result.warning is None
    assert "few clusters (10 by year)" in " ".join(str(result).split())


@pytest.mark.parametrize("convention", ["reghdfe", "fixest"])
def test_each_error_is_that_of_with_vcov(df, convention):
    options = {"panel": PANEL, "weights": "1 + x2^2", "convention": convention}
    fit = pr.feols("y ~ x1 + x2 | industry^year", df, **options)
    result = pr.compare_se(fit, lags=2)

    variances = ("iid", "hetero", "~firm", "~year", "~firm+year", "nw(2)", "dk(2)")
    expected = [fit.with_vcov(each).se() for each in variances]
    expected.append(pr.feols("y ~ x1 + x2 | industry | fm(year)", df, **options).se())
    assert_allclose(result.se.drop(columns="both_own_g").T, expected)
    assert_allclose(result.ratios["both/time"], expected[4] / expected[3])


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from(["firm", "region"]))
def test_correlations_equal_means_over_pairs(seed, unit):
    df = ragged_panel(seed)
    fit = pr.feols("y ~ x", df, weights="w")
    result = pr.compare_se(fit, unit, "year")

    lags = np.subtract.outer(df.year.to_numpy(), df.year.to_numpy())
    same = np.equal.outer(df[unit].to_numpy(), df[unit].to_numpy())
    for name, values in (("(residual)", fit.resid()), ("x", df.x)):
        u = values.to_numpy() - np.average(values, weights=df.w)
        products = np.outer(u, u) / np.average(u**2, weights=df.w)
        for frame, pairs in ((result.within_unit, same), (result.within_period, ~same)):
            weights = [np.outer(df.w, df.w) * (pairs & (lags == lag)) for lag in frame.index]
            plain = np.array([np.average(products, weights=each) for each in weights])
            own = [
                (np.outer(u, u) * w).sum() / (np.add.outer(u**2, u**2) / 2 * w).sum()
                for w in weights
            ]
            assert_allclose(frame[name], np.where(np.abs(plain) > 1, own, plain))
            assert frame[name].abs().max() <= 1


@pytest.mark.parametrize(
    ("design", "effects", "effect", "words"),
    [
        ({}, "0", "neither", "White's errors will do"),
        ({"firm_share": 0.25}, "0", "unit", "lasts over the lags"),
        ({"phi": 0.75}, "0", "unit", "fades with the lag"),
        ({"time_share": 0.25}, "0", "time", "add year effects"),
        ({"firm_share": 0.25, "time_share": 0.25}, "0", "both", "add year effects and cluster"),
        ({"firm_share": 0.25, "time_share": 0.25}, "year", "unit", "cluster by firm"),
        ({"firm_share": 0.25}, "firm", "neither", "neither"),
        ({"phi": 0.75}, "firm", "unit", "firm effects have not removed it"),
    ],
)
def test_the_advice_follows_the_design(design, effects, effect, words):
    result = compare(f"y ~ x | {effects}", petersen_panel(**design))

    assert result.effect == effect
    assert words in result.sentence


@pytest.mark.parametrize("convention", ["areg", "xtreg", "ivreg2", "plm", "sandwich", "none"])
def test_unit_effects_alone_inflate_no_ratio(convention):
    df = petersen_panel(150, 3, firm_share=0.5)
    expected = compare("y ~ x | firm", df).ratios["unit/white"]

    for formula in ("y ~ x | firm", "y ~ x + i(firm)"):
        result = compare(formula, df, convention=convention)
        assert result.ratios.loc["x", "unit/white"] == pytest.approx(expected["x"])
        assert not result.se.index.str.startswith("firm").any()


def test_names_the_slopes_that_show_an_effect():
    df = petersen_panel(firm_share=0.5).assign(noise=petersen_panel(seed=1).x)

    assert "a unit effect (firm, for x)" in compare("y ~ x + noise", df).sentence


def test_warns_when_the_advised_clusters_are_few():
    with pytest.warns(pr.PanelregWarning, match=r"few clusters \(10 by year\)"):
        result = compare("y ~ x", petersen_panel(time_share=0.25))

    assert "10 by year" in result.warning


@pytest.mark.parametrize(
    ("formula", "change", "absent", "words"),
    [
        ("y ~ x", {"firm": lambda df: df.region}, {"nw"}, "several rows in one period"),
        ("y ~ 1 | x ~ z", {}, {"fm"}, "no counterpart"),
        ("y ~ x | re(firm)", {}, {"fm"}, "no counterpart"),
        ("y ~ x", {"year": lambda df: "wave " + df.year.astype(str)}, {"nw", "dk"}, "by lag"),
        ("y ~ x", {"year": lambda df: df.year * 5}, set(), "steps of 5 in year"),
        ("y ~ x", {"year": lambda df: df.year / 4}, set(), "count the periods present"),
        ("y ~ x + year", {}, {"fm"}, "Fama–MacBeth"),
    ],
)
def test_says_why_a_method_is_absent(formula, change, absent, words):
    result = compare(formula, ragged_panel(0).assign(**change))

    assert set(result.se.columns[result.se.isna().any()]) == absent
    assert words in " ".join(str(result).split())


def test_exports_pickles_and_plots(tmp_path):
    from matplotlib.figure import Figure

    result = compare("y ~ `x_$1$`", petersen_panel(firm_share=0.5).rename(columns={"x": "x_$1$"}))
    errors = result.se.iloc[1]

    result.save(tmp_path / "errors.tex")
    latex = (tmp_path / "errors.tex").read_text(encoding="utf-8")
    assert r"x\_\$1\$" in latex
    assert f"{errors['unit']:.4f}" in latex
    assert "cluster by firm" in result.to_html()
    assert str(pickle.loads(pickle.dumps(result))) == str(result)

    bars, lines = Figure().subplots(2)
    assert_allclose([bar.get_width() for bar in result.plot(ax=bars).patches], errors)
    first = result.plot_correlations(ax=lines).lines[0]
    assert_allclose(first.get_ydata(), result.within_unit["(residual)"])
    with pytest.raises(pr.PanelregError, match="no coefficient 'z'"):
        result.plot("z")


@pytest.mark.parametrize(
    ("formula", "subset", "options", "message"),
    [
        ("y ~ x | fm(year)", None, {}, "without the estimator"),
        ("y ~ x | between(firm)", None, {}, "without the estimator"),
        ("y ~ 1 | firm", None, {}, "needs a coefficient"),
        ("y ~ x", "year == 2001", {}, "only one cluster"),
        ("y ~ x", None, {"lags": -1}, "lags must be"),
        ("c(y, z) ~ x", None, {}, "Pick one"),
    ],
)
def test_refusals(formula, subset, options, message):
    fit = pr.feols(formula, ragged_panel(0), subset=subset)
    with pytest.raises(pr.PanelregError, match=message):
        pr.compare_se(fit, *PANEL, **options)


@pytest.mark.parametrize("cluster", ["firm", "state"])
def test_a_states_law_calls_for_states_and_not_for_years(cluster):
    for seed in range(5):
        fit = pr.feols(
            "y ~ law | firm + year", law_panel(seed, shock=1), cluster=cluster, panel=PANEL
        )
        result = pr.compare_se(fit)
        assert result.clusters == ("state",)
        assert "cluster by state." in result.sentence
    assert result.se.loc["law", "state"] == pytest.approx(fit.with_vcov("~state").se()["law"])
    assert re.search(r"From demeaning alone +-0.111", str(result))


def test_any_levels_with_or_without_a_panel(df):
    fit = pr.feols("y ~ x1 | firm", df)
    expected = pr.compare_se(fit, "firm", "year", "state").se
    assert_allclose(pr.compare_se(fit, levels=["state", "year", "firm"]).se, expected)
    alone = pr.compare_se(fit, levels="state")
    assert_allclose(alone.se[["white", "state"]], expected[["white", "state"]])
    assert "Newey" not in str(alone)
    with pytest.raises(pr.PanelregError, match="need a panel"):
        alone.plot_correlations()


def test_says_whether_the_conclusion_changes():
    data = petersen_panel(firm_share=0.75)
    found = pr.feols("y ~ x", data, cluster="firm").tidy().loc["x"]
    for t, words in ((1.5, "significance at 5% changes for x"), (5, "no slope's significance")):
        moved = data.assign(y=data.y + (t * found.se - found.estimate) * data.x)
        assert words in compare("y ~ x", moved).sentence
