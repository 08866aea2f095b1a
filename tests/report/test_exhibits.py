"""Summary statistics, correlations, balance, winsorising, binned scatters and plain tables."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import panelreg as pr
from tests.reference import around, printed, public_data, wage_panel

EVERY = [
    "n",
    "mean",
    "sd",
    "min",
    "p1",
    "p25",
    "median",
    "p90",
    "max",
    "skewness",
    "kurtosis",
    "sum",
]


def stata_percentile(values, share):
    return np.quantile(values.dropna(), share, method="averaged_inverted_cdf")


def test_describe_prints_what_statas_summarize_does():
    expected = {
        "mean": "21.2973",
        "sd": "5.785503",
        "var": "33.47205",
        "skewness": ".9487176",
        "kurtosis": "3.975005",
    }
    expected |= {
        "p1": "12",
        "p5": "14",
        "p25": "18",
        "p50": "20",
        "p75": "25",
        "p90": "29",
        "p99": "41",
    }
    found = pr.describe(public_data("causaldata/auto"), "mpg", stats=list(expected)).to_frame()
    assert found.loc["mpg"].to_dict() == {key: printed(text) for key, text in expected.items()}


@settings(max_examples=15)
@given(st.integers(0, 999))
def test_frequency_weights_are_repeated_rows(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"a": rng.integers(9, size=40), "b": rng.normal(size=40), "w": rng.integers(4, size=40)}
    )
    data = data.assign(g=np.arange(40) % 2, b=data.b.mask(data.b > 1.5))
    repeated, options = (
        data.loc[data.index.repeat(data.w)],
        {"weights": "w", "weights_type": "fweights"},
    )
    for function, more in (
        (pr.describe, {"stats": EVERY}),
        (pr.correlate, {"method": "both"}),
        (pr.balance, {}),
    ):
        found = function(data, ["a", "b"], by="g", **more, **options).to_frame()
        pd.testing.assert_frame_equal(
            found, function(repeated, ["a", "b"], by="g", **more).to_frame()
        )
    for share in (0.1, 0.25, 0.5):
        found = pr.describe(repeated, "b", stats=f"p{100 * share:.0f}").to_frame()
        assert found.iloc[0, 0] == pytest.approx(stata_percentile(repeated.b, share))


def test_a_fit_stands_for_its_sample(df):
    fit = pr.feols("y ~ l(x1) + log(x2) + C(industry) | firm", df, panel=("firm", "year"))
    found, used = pr.describe(fit).to_frame(), df[fit.sample]
    assert list(found.index) == ["y", "l(x1, 1)", "log(x2)"]
    assert found.n.tolist() == [fit.nobs] * 3
    assert found.loc["log(x2)", "sd"] == pytest.approx(np.log(used.x2).std())
    assert pr.correlate(fit, ["y", "state"]).to_frame().iloc[1, 0] == pytest.approx(
        used.y.corr(used.state)
    )


def test_what_is_left_out_is_counted(df):
    data = df.assign(x1=df.x1.mask(df.firm == 1, np.inf), g=df.industry.where(df.firm != 2))
    text = " ".join(str(pr.describe(pl.from_pandas(data), "x1", by="g")).split())
    assert f"{(df.firm == 2).sum()} rows without a group" in text
    assert f"{(df.firm == 1).sum()} infinite values of x1" in text


def test_correlations_go_by_pairs_and_stars_by_their_tests(df):
    data = df[["y", "x2", "state"]][:90].assign(y=lambda d: d.y.where(d.x2 > -1))
    table = pr.correlate(data, method="both", stars={"*": 0.05}, digits=3)
    expected = np.tril(data.corr()) + np.triu(data.corr("spearman"), 1)
    np.testing.assert_allclose(table.to_frame(), expected)
    r, p = stats.pearsonr(data.x2, data.state)
    assert f"{r:.3f}{'*' * bool(p < 0.05)} " in str(table)
    assert f"N = {data.y.count()} to 90" in " ".join(str(table).split())


def test_balance_is_a_regression_on_the_groups(df):
    data = df.assign(g=1 * (df.state > 20), three=df.state % 3)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": data.state}, "use_t": True}
    theirs = smf.wls("x1 ~ g", data, weights=data.industry).fit(**options)
    found = pr.balance(data, "x1", by="g", cluster="state", weights="industry").to_frame().loc["x1"]
    assert found[["mean_0", "difference", "se", "pvalue"]].tolist() == pytest.approx(
        [*theirs.params, theirs.bse.g, theirs.pvalues.g]
    )
    several = pr.balance(data, ["x1", "0 * x1"], by="three", cluster="state").to_frame()
    joint = smf.ols("x1 ~ C(three)", data).fit(**options).f_test(np.eye(3)[1:])
    assert several.pvalue.iloc[0] == pytest.approx(float(joint.pvalue))
    assert np.isnan(several.pvalue.iloc[1])


@pytest.mark.parametrize("limits", [0.05, (0.05, 0.95), (None, 0.1)])
@pytest.mark.parametrize("by", [None, "year"])
def test_winsorising_and_trimming(df, limits, by):
    data = df.assign(x1=df.x1.where(df.x2 < 2), all=1)
    before, shares = data.copy(), (0, 0.9) if limits == (None, 0.1) else (0.05, 0.95)
    low, high = (data.groupby(by or "all").x1.transform(stata_percentile, each) for each in shares)
    found = pr.winsorize(data, "x1", limits, by=by)
    trimmed = pr.winsorize(data, ["x1"], limits, by=by, trim=True, suffix="_t")

    np.testing.assert_allclose(found.x1, data.x1.clip(low, high))
    np.testing.assert_allclose(trimmed.x1_t, data.x1.where(data.x1.between(low, high)))
    assert found.attrs["winsorized"] == {"x1": ((data.x1 < low) | (data.x1 > high)).sum()}
    pd.testing.assert_frame_equal(data, before)


def test_winsor_in_a_formula_keeps_its_cuts_for_new_rows(df):
    fit = pr.feols("y ~ winsor(x1, 0.05, by=year)", df, subset="x2 > 0")
    expected = pr.feols("y ~ x1", pr.winsorize(df, "x1", 0.05, by="year"), subset="x2 > 0")
    np.testing.assert_allclose(fit.coef(), expected.coef())
    rows = df[df.x2 > 0].nlargest(5, "x1")
    np.testing.assert_allclose(fit.predict(rows), expected.predict()[rows.index])
    own = pr.feols("y ~ winsor(x1)", df, functions={"winsor": lambda x: 2 * x})
    assert own.coef().iloc[1] == pytest.approx(pr.feols("y ~ x1", df).coef().x1 / 2)


def test_binscatter_against_binsreg():
    ax = Figure().subplots()
    found = pr.binscatter(
        "hours ~ lwage + educ + union | year", wage_panel(), 8, cluster="nr", ax=ax
    )
    points, expected = found.points, around("binsreg")
    np.testing.assert_allclose(points[["x", "y"]], expected["points"], rtol=1e-8)
    np.testing.assert_allclose(
        points.se[:2], np.ptp(expected["normal_intervals"], axis=1) / 2 / stats.norm.ppf(0.975)
    )
    np.testing.assert_allclose(ax.lines[0].get_xydata(), points[["x", "y"]])
    dummies = pr.binscatter(
        "hours ~ lwage + educ + union + C(year)", wage_panel(), 8, cluster="nr", ax=ax
    )
    np.testing.assert_allclose(dummies.points, points)


def test_binscatter_finds_a_curve_that_a_control_hides():
    rng = np.random.default_rng(0)
    control, noise, own = rng.normal(size=(3, 20_000))
    data = pd.DataFrame({"w": control, "x": control + own / 2}).eval("y = abs(x) + 3 * w") + noise[
        :, None
    ] * [0, 0, 0.1]
    points = pr.binscatter("y ~ x + w", data, 40, ax=Figure().subplots()).points
    assert (points.y - points.x.abs() - 3 * control.mean())[1:-1].abs().max() < 0.1


def test_any_frame_as_a_table(df, tmp_path):
    frame = df.groupby([df.state > 25, "year"])[["y", "x1"]].agg(["mean", "count"]).iloc[[0, 1, -1]]
    table = pr.table(
        frame, labels={"y": "R&D", "True": "Late states"}, digits=2, file=tmp_path / "t.xlsx"
    )
    latex = table.to_latex()
    pd.testing.assert_frame_equal(table.to_frame(), frame)
    assert r"\multicolumn{2}{c}{R\&D}" in latex
    assert r"\textit{Late states}" in latex
    assert f"{frame.iloc[0, 0]:.2f}" in str(table)
    plain = str(
        pr.table(pd.DataFrame({"name": ["a", None], "year": [2001, 2002], "n": [12000, 5]}))
    )
    assert plain.splitlines()[3].split() == ["a", "2001", "12,000"]


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (pr.describe, {"columns": "x3"}, "no column 'x3'"),
        (pr.describe, {"stats": "mode"}, "Unknown statistic"),
        (pr.describe, {"by": "firm"}, "the limit is 200"),
        (pr.correlate, {"method": "kendall"}, "Unknown method"),
        (pr.balance, {"by": "state"}, "2 to 12 groups"),
        (pr.winsorize, {"columns": "y", "limits": (1, 99)}, "cuts"),
        (pr.winsorize, {"columns": "x", "suffix": "1"}, "already"),
        (pr.table, {"digits": "three"}, "whole number"),
    ],
)
def test_refusals(df, function, arguments, message):
    with pytest.raises(pr.PanelregError, match=message):
        function(df, **arguments)
