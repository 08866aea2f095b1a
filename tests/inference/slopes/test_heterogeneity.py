import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import panelreg as pr
from panelreg.simulate import slopes_panel
from tests.panels import unequal_slopes_panel

pytestmark = pytest.mark.filterwarnings("ignore:delta_hac needs a long panel")
MG = "y ~ x + z | mg(firm, year)"


@pytest.fixture
def panel():
    return unequal_slopes_panel()


def all_statistics(fit, **options):
    return {**pr.heterogeneity_bias(fit).stats, **pr.slope_homogeneity(fit, **options).stats}


@pytest.mark.parametrize(
    ("mean", "within"),
    [(MG, "firm"), ("y ~ x + z | mg(firm, trend=year)", "firm[year]")],
)
def test_the_fe_slopes_are_those_of_the_within_fit(panel, mean, within):
    within = pr.feols(f"y ~ x + z | {within}", panel)
    mean = pr.feols(mean, panel)
    assert_allclose(pr.heterogeneity_bias(mean).table["fe"], within.coef())
    assert all_statistics(mean) == pytest.approx(all_statistics(within, time="year"))


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("effects", ["", "| year "])
def test_units_of_measurement_change_nothing(panel, scale, effects):
    formula = f"y ~ x + z {effects}| mg(firm, year)"
    scaled = panel.assign(x=(panel.x + 1e3) * scale, y=panel.y / scale)
    expected = all_statistics(pr.feols(formula, panel))
    assert all_statistics(pr.feols(formula, scaled)) == pytest.approx(expected, rel=1e-7)


def test_the_hac_delta_pairs_rows_by_time_with_each_units_own_lags():
    data = slopes_panel(6, 40, c=0.5).sample(frac=0.7, random_state=1)
    data = data[(data.firm > 2) | (data.year < 25)]
    slope = pr.feols("y ~ z | firm", data).coef()["z"]
    slopes, precisions, lags = [], [], set()
    for _, firm in data.groupby("firm"):
        x, y, year = (firm[name].to_numpy() - firm[name].mean() for name in ("z", "y", "year"))
        lags.add(own := int(4 * (len(firm) / 100) ** (2 / 9)))
        scores = x * (y - slope * x)
        kernel = np.maximum(1 - np.abs(year[:, None] - year) / (own + 1), 0)
        slopes.append(x @ y / (x @ x))
        precisions.append((x @ x) ** 2 / (scores @ kernel @ scores))
    distance = np.dot(precisions, np.square(slopes - np.average(slopes, weights=precisions)))
    with pytest.warns(pr.PanelregWarning, match="needs a long panel"):
        test = pr.slope_homogeneity(pr.feols("y ~ z | mg(firm)", data), time="year")
    assert lags == {2, 3}
    assert test.stats["delta_hac"] == pytest.approx((distance - 6) / np.sqrt(12))


def test_without_a_time_only_the_hac_delta_is_missing(panel):
    fit = pr.feols("y ~ x | mg(firm)", panel)
    test = pr.slope_homogeneity(fit)
    assert list(test.table.index[test.table["pvalue"].isna()]) == ["delta_hac"]
    assert "pass time=" in str(test)
    with pytest.raises(pr.PanelregError, match="needs the time"):
        pr.slope_homogeneity(fit, lags=2)


def test_the_verdict_names_the_biased_slope():
    biased = pr.heterogeneity_bias(pr.feols("y ~ w + z | firm", slopes_panel(2000, c=-0.5)))
    assert "biased for the mean slope of z:" in str(pickle.loads(pickle.dumps(biased)))
    assert biased.table.loc["z", "difference"] == pytest.approx(0.5, abs=0.15)
    harmless = pr.feols("y ~ w + z | mg(firm)", slopes_panel(2000))
    assert "no evidence" in str(pr.heterogeneity_bias(harmless))
    assert "the slopes differ" in str(pr.slope_homogeneity(harmless))


def test_fe_and_mg_that_agree_by_construction_give_no_statistic():
    fit = pr.feols("y ~ log(year) | mg(firm)", slopes_panel(50))
    with pytest.warns(pr.PanelregWarning, match="by construction"):
        test = pr.heterogeneity_bias(fit)
    assert np.isnan([test.statistic, test.stats["hausman"], *test.table["statistic"]]).all()


def test_no_more_units_than_slopes_give_no_statistic(panel):
    with pytest.warns(pr.PanelregWarning, match="2 units are too few"):
        assert np.isnan(pr.heterogeneity_bias(pr.feols(MG, panel[panel.firm < 2])).pvalue)


def test_the_unit_of_a_within_fit(panel):
    expected = pr.heterogeneity_bias(pr.feols("y ~ x | year | mg(firm)", panel)).statistic
    with pytest.warns(pr.PanelregWarning, match="absorbed"):
        fit = pr.feols("y ~ x + state | year + firm", panel)
    assert pr.heterogeneity_bias(fit, unit="firm").statistic == pytest.approx(expected)
    assert "14 units (year)" in str(pr.heterogeneity_bias(fit))
    with pytest.raises(pr.PanelregError, match="among the effects"):
        pr.heterogeneity_bias(fit, unit="industry")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {}, "not OLS"),
        ("y ~ x | fm(year)", {}, "not Fama"),
        ("y ~ 1 | firm | x ~ z", {}, "takes a fit such as"),
        ("y ~ x | firm", {"weights": "w"}, "weights"),
        ("y ~ 1 | mg(firm)", {}, "has none"),
    ],
)
@pytest.mark.parametrize("name", ["heterogeneity_bias", "slope_homogeneity", "plot_slopes"])
def test_other_fits_are_refused(panel, name, formula, options, message):
    with pytest.raises(pr.PanelregError, match=message):
        getattr(pr, name)(pr.feols(formula, panel, **options))


def test_a_unit_without_noise_is_refused(panel):
    with pytest.raises(pr.PanelregError, match="exactly"):
        pr.slope_homogeneity(pr.feols(MG, panel.assign(y=panel.x - panel.z)))


@pytest.mark.parametrize(
    ("formula", "subset", "message"),
    [
        ("y ~ x | firm", None, "only one has z"),
        ("y ~ x + z | firm + year", None, "effects differ"),
        ("y ~ x + z | year", None, "does not absorb 'firm'"),
        ("y ~ x + z | firm", "year > 2001", "rows differ"),
        ("w ~ x + z | firm", None, "outcomes or rows differ"),
        (MG, None, "not Mean group"),
    ],
)
def test_hausman_needs_the_same_model(panel, formula, subset, message):
    with pytest.raises(pr.PanelregError, match=message):
        pr.hausman(pr.feols(formula, panel, subset=subset), pr.feols(MG, panel))


def draw(fit, *arguments, **options):
    figure = Figure()
    return pr.plot_slopes(fit, *arguments, **options, ax=figure.subplots())


def test_the_distribution_marks_both_estimates(panel):
    fit = pr.feols(MG, panel)
    ax = draw(fit, "z")
    expected = [pr.feols("y ~ x + z | firm", panel).coef()["z"], fit.coef()["z"]]
    assert_allclose([line.get_xdata()[0] for line in ax.lines], expected)
    assert sum(bar.get_height() for bar in ax.patches) == 40


def test_slopes_against_variance_say_what_is_out_of_view(panel):
    fit = pr.feols(MG, panel.assign(y=panel.y + 99 * panel.z * (panel.firm == 0)))
    ax = draw(fit, "z", kind="variance")
    expected = np.column_stack([panel.groupby("firm").z.var(), fit.unit_coefs["z"]])
    assert_allclose(ax.collections[0].get_offsets(), expected[1:])
    assert "1 extreme not shown" in ax.get_ylabel()


def test_rolling_windows_are_fits_on_their_own_rows():
    data = slopes_panel(30, 12).assign(year=lambda d: pd.to_datetime((d.year + 2000).astype(str)))
    fe, mg = draw(pr.feols("y ~ w + z | year | mg(firm, year)", data), kind="rolling").lines
    last = data[data.year > "2006-06-01"]
    assert len(fe.get_xdata()) == 7
    assert fe.get_ydata()[-1] == pytest.approx(
        pr.feols("y ~ w + z | firm + year", last).coef()["w"]
    )
    expected = pr.feols("y ~ w + z | year | mg(firm)", last).coef()["w"]
    assert mg.get_ydata()[-1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coef": "X"}, "Did you mean 'x'"),
        ({"kind": "pie"}, "Unknown kind"),
        ({"window": 5}, "belong to"),
        ({"kind": "rolling", "window": 3}, "from 4"),
    ],
)
def test_bad_plot_options(panel, options, message):
    with pytest.raises(pr.PanelregError, match=message):
        draw(pr.feols(MG, panel), **options)


def test_the_simulated_design():
    data = slopes_panel(4000, c=0.5, varying=2)
    assert_allclose(pr.feols("y ~ w + z | firm", data).coef(), 0.5, atol=0.12)
    assert_allclose(pr.feols("y ~ w + z | mg(firm)", data).coef()[1:], 1, atol=0.08)
    assert (slopes_panel(varying=0)[["theta", "gamma"]] == 1).all(axis=None)
    with pytest.raises(pr.PanelregError, match="correlation"):
        slopes_panel(c=2)


def test_the_hac_test_is_missing_if_its_lags_reach_no_row(panel):
    fit = pr.feols(MG, panel.assign(year=panel.year * 5), panel=("firm", "year", 1))
    test = pr.slope_homogeneity(fit)
    assert np.isnan(test.stats["delta_hac"])
    assert "State the step" in str(test)
    with pytest.raises(pr.PanelregError, match="within 2 steps"):
        pr.slope_homogeneity(fit, lags=2)


def test_all_tests_find_the_time_wherever_the_fit_names_it(panel):
    named = pr.feols(MG, panel)
    by_variance = pr.feols("y ~ x + z | firm | vcov(dk(time=year))", panel)
    assert all_statistics(by_variance) == pytest.approx(all_statistics(named))
    trend = pr.feols("y ~ x + z | mg(firm, trend=year)", panel)
    assert pr.cd_test(trend).statistic == pr.cd_test(trend, "firm", "year").statistic


@pytest.mark.parametrize("regressor", ["l(y)", "before"])
def test_no_estimate_is_advised_beside_a_lagged_outcome(regressor):
    data = pr.simulate.petersen_panel(phi=0.5).assign(before=lambda d: d.groupby("firm").y.shift())
    test = pr.heterogeneity_bias(pr.feols(f"y ~ {regressor} | firm", data, panel=("firm", "year")))
    assert "is a lagged outcome, which biases both" in test.notes[-1]
    other = pr.heterogeneity_bias(pr.feols("y ~ w + z | firm", slopes_panel(c=-0.5)))
    assert "lagged" not in other.notes[-1]
    assert "cannot tell" in other.notes[-1]
