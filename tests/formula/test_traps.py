"""Inputs that give a plausible wrong number unless they are understood, or warned of."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import panelreg as pr
from tests.dummies import DummyRegression, assert_same_fit, dummies, random_panel

pytestmark = pytest.mark.filterwarnings("error::panelreg.PanelregWarning")


@pytest.fixture
def data():
    return random_panel(4, n_rows=200, levels=(8, 4, 3)).eval("treat = 1.0 * (a % 2)")


@pytest.mark.parametrize(
    ("typed", "options", "meant", "advice"),
    [
        ("y + x2 ~ x1", {}, "I(y + x2) ~ x1", r"c\(y, x2\)"),
        ("y ~ x1 + a^b", {}, "y ~ x1 + I(a^b)", "is a power"),
        ("y ~ x1*x1", {}, "y ~ x1", r"I\(x1\^2\)"),
        ("y ~ x2 + x1:x2:x1", {}, "y ~ x2 + x1:x2", "times itself"),
        ("y ~ C(b, ref=1):x1", {}, "y ~ C(b):x1", "ref= has no effect"),
        ("y ~ (a > 3):x1", {"convention": "fixest"}, "y ~ I((a > 3) * x1)", r"factor\("),
    ],
)
def test_a_trap_keeps_its_meaning_and_warns(data, typed, options, meant, advice):
    with pytest.warns(pr.PanelregWarning, match=advice):
        fit = pr.feols(typed, data, **options)
    assert_same_fit(fit, pr.feols(meant, data, **options))


def test_a_leading_tilde_and_a_level_for_alpha_warn(data):
    with pytest.warns(pr.PanelregWarning, match="'~' means not"):
        fit = pr.feols("y ~ x1", data, subset="~(a > 3)")
    assert fit.stats["nobs"] == (data.a <= 3).sum()
    with pytest.warns(pr.PanelregWarning, match="5% interval.*alpha=0.05"):
        fit.confint(0.95)


@pytest.mark.parametrize(
    ("formula", "options", "advice"),
    [
        ("y ~ .[v]", {}, "f-string"),
        ("y ~ x.[1:2]", {}, "f-string"),
        ("y ~ x1 + ..controls", {}, "f-string"),
        ("y ~ x..", {}, "f-string"),
        ("y ~ regex('x')", {}, "f-string"),
        ("y ~ i(a, bin=c(1, 2))", {}, "clip"),
        ("y ~ bin(a, 2)", {}, "clip"),
        ("y ~ i(b)/x1", {}, r"i\(b\) \+ i\(b\):x1"),
        ("y ~ x1 | fmm(b)", {}, "no effect or directive"),
        ("y ~ x1 | a | vcv(hetero)", {}, "Did you mean 'vcov'"),
        ("y ~ x1", {"offset": "x2"}, "y - w ~ x"),
        ("y ~ x1", {"panel_id": "~a+b"}, "panel="),
        ("y ~ x1", {"clustr": "a"}, "Did you mean 'cluster'"),
        ("y ~ x1", {"split": "b %keep% 1"}, "subset="),
        ("y ~ x1", {"vcov": "hetero ~ ssc(adj=FALSE)"}, r"convention=pr.ssc"),
        ("y ~ x1", {"vcov": "cluster"}, "Name the columns"),
        ("y ~ x1 | sw(a, b)", {"vcov": "cluster"}, "different clusters"),
        ("y ~ x1", {"cluster": np.arange(200)}, "as a column"),
        ("y ~ x1 | year(a)", {}, "needs dates"),
        ("y ~ x2:x1 | t + x1:x2 ~ g + w", {}, "endogenous"),
    ],
)
def test_refused_with_our_form(data, formula, options, advice):
    with pytest.raises(pr.PanelregError, match=advice):
        pr.feols(formula, data, **options)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ({"vcov": "cluster"}, "cluster(firm)"),
        ({"vcov": "cluster", "panel": "~state+year"}, "cluster(state)"),
        ({"vcov": "twoway"}, "cluster(firm, year)"),
        ({"vcov": "cluster ~ state + year"}, "cluster(state, year)"),
        ({"cluster": "~state^year + firm"}, "cluster(state^year, firm)"),
        ({"vcov": "newey_west(lag=3) ~ firm + year"}, "nw(3, unit=firm, time=year)"),
        ({"vcov": "DK ~ year"}, "dk(time=year)"),
        ({"vcov": "standard"}, "iid"),
    ],
)
def test_variances_by_fixests_names(df, typed, meant):
    model = "y ~ x1 | firm + year"
    assert_same_fit(pr.feols(model, df, **typed), pr.feols(model, df, meant))
    if list(typed) == ["vcov"]:
        assert_same_fit(pr.feols(model, df).with_vcov(**typed), pr.feols(model, df, meant))


def test_pairs_of_levels_are_measured_as_in_r(data):
    data = data.query("c < 2 and b < 3 and not (c == 1 and b == 1)")
    means = data.groupby(["c", "b"]).y.mean()
    from_first = {f"c::{c}:b::{b}": mean - means.iloc[0] for (c, b), mean in means[1:].items()}
    fit = pr.feols("y ~ i(c, i.b)", data)
    assert fit.coef().to_dict() == pytest.approx({"Intercept": means.iloc[0], **from_first})
    with pytest.warns(pr.PanelregWarning, match="redundant"):
        coef = pr.feols("y ~ factor(c):factor(b)", data).coef()
    assert coef["factor(c)1:factor(b)0"] == pytest.approx(means[1, 0] - means[1, 2])
    with pytest.warns(pr.PanelregWarning, match="redundant"):
        beside = pr.feols("y ~ factor(c):factor(b) + C(a)", data).coef()
    assert list(beside.index[: len(coef)]) == list(coef.index)


def test_the_reference_of_an_interaction_is_the_level_that_goes(data):
    with pytest.warns(pr.PanelregWarning, match=r"C\(b\)\[1\]:treat"):
        fit = pr.feols("y ~ C(b, ref=1):treat | a + b", data)
    paths = {f"p{b}": data.treat * (data.b == b) for b in (0, 2, 3)}
    effects = [dummies(data, "a"), dummies(data, "b")]
    expected = DummyRegression(data.assign(**paths), "y", list(paths), effects)
    np.testing.assert_allclose(fit.coef(), expected.coef)


def test_poly_is_orthonormal_and_predicts_with_the_fits_own_terms(data):
    fit, raw = pr.feols("y ~ poly(t, 3)", data), pr.feols("y ~ poly(t, 3, raw=TRUE)", data)
    basis, upper = np.linalg.qr(np.vander(data.t, 4, increasing=True))
    expected = (basis * np.sign(upper.diagonal())).T @ data.y
    assert list(fit.coef().index[1:]) == [f"poly(t, 3){k}" for k in (1, 2, 3)]
    np.testing.assert_allclose(fit.coef()[1:], expected[1:])
    np.testing.assert_allclose(raw.coef()[::-1], np.polyfit(data.t, data.y, 3))
    np.testing.assert_allclose(fit.predict(data[:3]), raw.predict()[:3])


def test_every_combination_a_filled_lag_and_the_whole_beside_its_parts(df):
    names = [list(fit.coef().index[1:]) for fit in pr.feols("y ~ mvsw(x1, x2)", df)]
    assert names == [[], ["x1"], ["x2"], ["x1", "x2"]]
    earlier = df.assign(year=df.year + 1, lag=df.x1)[["firm", "year", "lag"]]
    filled = pr.feols("y ~ l(x1, fill=0)", df, panel=("firm", "year"))
    assert_same_fit(filled, pr.feols("y ~ lag", df.merge(earlier, how="left").fillna(0)))
    counts = [fit.stats["nobs"] for fit in pr.feols("y ~ x1", df, fsplit="~industry")]
    assert counts == [len(df), *df.groupby("industry").size()]


@pytest.mark.parametrize("spelled", [lambda d: d, lambda d: d.dt.strftime("%d%b%Y")])
def test_expressions_as_effects_and_clusters(data, spelled, tmp_path):
    dates = pd.Series(pd.date_range("2001-01-01", periods=200, freq="11D"))
    data = data.assign(date=spelled(dates), yr=dates.dt.year, mo=dates.dt.month, big=data.t > 0)
    expected = pr.feols("y ~ x1 | c^yr + big", data, cluster="mo")
    data.to_csv(tmp_path / "d.csv")
    for table in (data, tmp_path / "d.csv"):
        fit = pr.feols("y ~ x1 | c^year(date) + (t > 0)", table, cluster="month(date)")
        assert_same_fit(fit, expected)
        np.testing.assert_allclose(fit.predict(data), expected.predict())
    assert_same_fit(fit.with_vcov("cluster(year(date))"), expected.with_vcov("cluster(yr)"))


@pytest.mark.parametrize(
    "retyped",
    [
        lambda d: d.assign(b=d.b.replace({3: np.inf, 0: -np.inf})),
        lambda d: d.astype({"b": "float16"}),
        lambda d: d.assign(b=pd.arrays.ArrowExtensionArray(pa.array(d.b).dictionary_encode())),
        lambda d: pl.from_pandas(d).cast({"b": pl.Int128}),
    ],
)
@pytest.mark.parametrize("model", ["y ~ x1 | b", "y ~ x1 + C(b)"])
def test_groups_of_any_type(data, retyped, model):
    assert_same_fit(pr.feols(model, retyped(data)), pr.feols(model, data))


def test_references_that_are_infinite_or_in_single_precision(data):
    expected = pr.feols("y ~ i(b, ref=2)", data)
    assert_same_fit(pr.feols("y ~ i(z, ref=0.2)", data.assign(z=np.float32(data.b / 10))), expected)
    never = data.assign(z=data.b.replace(2, -np.inf))
    assert_same_fit(pr.feols("y ~ i(z, ref=-Inf)", never), expected)


def test_two_spellings_of_one_identifier(data):
    mixed = [str(a) if row % 2 else a for row, a in enumerate(data.a)]
    with pytest.warns(pr.PanelregWarning, match="one level"):
        fit = pr.feols("y ~ x1 | a", data.assign(a=pd.Series(mixed, dtype=object)))
    assert_same_fit(fit, pr.feols("y ~ x1 | a", data))
    for odd in ("1.0", "nan"):
        with pytest.warns(pr.PanelregWarning, match=odd):
            pr.feols("y ~ x1 | a", data.assign(a=data.a.astype(str).mask(data.t > 1, odd)))


@pytest.mark.parametrize("model", ["y ~ x1 | a^c", "y ~ x1 + C(a)"])
def test_new_data_may_hold_identifiers_as_text(data, model):
    fit = pr.feols(model, data, singletons="keep")
    np.testing.assert_allclose(fit.predict(data.astype({"a": str})), fit.predict())
    with pytest.warns(pr.PanelregWarning, match="another type"):
        fit.predict(data.assign(a="0" + data.a.astype(str)))


def test_a_function_of_the_whole_column_warns_on_new_rows_only(data):
    functions = {"ranked": lambda x: x.rank(), "cubed": lambda x: x**3}
    pr.feols("y ~ cubed(t)", data, functions=functions).predict(data[:5])
    fit = pr.feols("y ~ ranked(t)", data, functions=functions)
    fit.predict(data)
    with pytest.warns(pr.PanelregWarning, match="depends on other rows"):
        fit.predict(data[:5])


def test_no_prediction_rests_on_a_slope_that_a_level_lacks(data):
    data.loc[data.a == 2, "t"] = 1.5
    new = pd.DataFrame({"a": [2, 2, 3], "t": [1.5, 2, 2], "x1": 0.0})
    assert pr.feols("y ~ x1 | a[t]", data).predict(new).isna().tolist() == [False, True, False]


def test_hypotheses_in_one_text_or_an_index_and_names_that_are_numbers(data):
    fit = pr.feols("y ~ x1 + `2`", data.rename(columns={"x2": "2"}))
    for typed in ("x1 = 0, `2` = 0", "x1; `2`", fit.coef().index[1:]):
        assert fit.test(typed).statistic == pytest.approx(fit.stats["f"])
    with pytest.raises(pr.PanelregError, match="both a number and a coefficient"):
        fit.test("x1 = 2")
    t = (fit.coef()["x1"] - 2) / fit.se()["x1"]
    assert fit.test("x1 = 2e0").statistic == pytest.approx(t**2)


@pytest.mark.parametrize("n_years", [4, 6, 40])
@pytest.mark.parametrize("effects", ["", "| a", "| a + c"])
@pytest.mark.parametrize("powers", ["year^2 + year^3", "square + cube"])
def test_a_cubic_in_the_calendar_year(data, n_years, effects, powers):
    year = 2001 + np.arange(len(data)) % n_years
    data = data.assign(year=year, square=year**2, cube=year**3, s=year - 2003)
    fit = pr.feols(f"y ~ x1 + year + {powers} {effects}", data, cluster="g")
    centred = pr.feols(f"y ~ x1 + s + s^2 + s^3 {effects}", data, cluster="g")
    for found, expected in zip(
        fit.tidy().to_numpy()[[-4, -1]], centred.tidy().to_numpy()[[-4, -1]], strict=True
    ):
        np.testing.assert_allclose(found[:2], expected[:2], rtol=1e-4)


def test_a_quartic_in_four_years_is_still_redundant(data):
    data["year"] = 2001 + np.arange(len(data)) % 4
    with pytest.warns(pr.PanelregWarning, match=r": I\(year\^4\) \(collinear\)\.$"):
        pr.feols("y ~ year + year^2 + year^3 + year^4 | a + c", data)


@pytest.mark.parametrize("wls", [False, True])
def test_between_with_weights(df, wls):
    df["w"] = 1 + df.year % 3 + df.firm % 2
    model = f"y ~ x1 | between(firm, wls={wls})"
    sums = df[["y", "x1"]].mul(df.w, axis=0).assign(w=df.w).groupby(df.firm).sum()
    means = sums[["y", "x1"]].div(sums.w, axis=0).assign(one=1)
    means["w"] = sums.w if wls else sums.w / df.groupby("firm").size()
    expected, fit = (
        DummyRegression(means, "y", ["one", "x1"], weights="w"),
        pr.feols(model, df, weights="w"),
    )
    np.testing.assert_allclose(fit.coef(), expected.coef)
    np.testing.assert_allclose(fit.cov(), expected.iid())
    repeated = pr.feols(model, df.loc[df.index.repeat(df.w)])
    assert_same_fit(pr.feols(model, df, weights="w", weights_type="fweights"), repeated)
