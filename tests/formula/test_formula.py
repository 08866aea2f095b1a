"""The grammar. Each formula is checked against columns made by hand, or against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import panelreg as pr
from panelreg.absorb.absorber import Absorber
from panelreg.formula.nodes import show
from panelreg.formula.syntax import parse_expression
from tests.dummies import assert_same_fit, random_panel

PANEL = {"panel": ("firm", "year")}


@pytest.mark.parametrize(
    ("term", "name", "by_hand"),
    [
        ("x1^2", "I(x1^2)", lambda d: d.x1**2),
        ("x1**3", "I(x1^3)", lambda d: d.x1**3),
        ("I(-x1^2/2+1)", "I(-x1^2/2 + 1)", lambda d: 1 - d.x1**2 / 2),
        ("I(x1 - x2 - 1e-1*year)", "I(x1 - x2 - 0.1 * year)", lambda d: d.x1 - d.x2 - d.year / 10),
        ("np.log(abs(x1))", "np.log(abs(x1))", lambda d: np.log(d.x1.abs())),
        ("x1:x2^2", "x1:I(x2^2)", lambda d: d.x1 * d.x2**2),
        (
            "(x1 > 0 & x2 < 0 | year == 2000)",
            "(x1 > 0 & x2 < 0 | year == 2000)",
            lambda d: (d.x1 > 0) & (d.x2 < 0) | (d.year == 2000),
        ),
        ("I(1990 <= year < 2000)", "I(1990 <= year < 2000)", lambda d: d.year.between(1990, 1999)),
        (
            "I(state %in% c(1, 5:9))",
            "I(state in c(1, 5:9))",
            lambda d: d.state.isin([1, 5, 6, 7, 8, 9]),
        ),
        (
            "ifelse(not x1 > 0, 1, x2)",
            "ifelse(not x1 > 0, 1, x2)",
            lambda d: d.x2.where(d.x1 > 0, 1),
        ),
        ("`R&D | %`", "R&D | %", lambda d: d.x1),
    ],
)
def test_a_term_equals_its_column(df, term, name, by_hand):
    df = df.assign(made=by_hand(df) * 1.0, **{"R&D | %": df.x1})
    fit = pr.feols(f"y ~ {term} | industry", df)
    assert list(fit.coef().index) == [name]
    assert_same_fit(fit, pr.feols("y ~ made | industry", df))


def test_the_outcome_is_arithmetic(df):
    assert_same_fit(pr.feols("y - x2 ~ x1", df), pr.feols("gap ~ x1", df.assign(gap=df.y - df.x2)))


def test_a_comparison_with_a_missing_value_is_missing(df):
    df.loc[:9, "x2"] = np.nan
    assert pr.feols("y ~ I(x2 > 0) + x2^0:x1", df).dropped["missing"] == 10
    assert pr.feols("y ~ x1", df, subset="x2 != 0").stats["nobs"] == len(df) - 10
    assert pr.feols("y ~ x1", df, subset="isna(x2)").stats["nobs"] == 10


@pytest.mark.parametrize(
    "terms",
    [
        "x1 * x2 - x2",
        "(x1 + x2):t",
        "x1 - 1",
        "0 + C(b) + C(c)",
        "C(b) * x1",
        "C(b):x1",
        "C(b):x1 + x1",
        "C(b) * C(c)",
        "C(b):C(c)",
        "C(b) + C(b):C(c):x2",
        "C(b, Treatment(1)) + x1",
    ],
)
def test_terms_and_contrasts_agree_with_statsmodels(terms):
    data = random_panel(0, 400, (3, 3, 2))
    fit, oracle = pr.feols(f"y ~ {terms}", data), smf.ols(f"y ~ {terms}", data).fit()
    oracle_names = oracle.params.index.str.replace(", Treatment(1)", "")
    assert fit.coef().to_dict() == pytest.approx(
        dict(zip(oracle_names, oracle.params, strict=True))
    )
    assert not any(fit.dropped.values())


def test_two_i_terms_and_bases_written_as_text(df):
    df["sector"] = np.array(["heavy industry", "01", "1", "a'b"])[df.firm % 4]
    for base, others in {
        "'heavy industry'": ["01", "1", "a'b"],
        "'01'": ["1", "a'b", "heavy industry"],
    }.items():
        fit = pr.feols(f"y ~ i(sector, ref={base}) + i(industry, x1, ref=c(1, 2))", df)
        names = [f"sector::{each}" for each in others] + [f"industry::{n}:x1" for n in range(3, 13)]
        assert list(fit.coef().index) == ["Intercept", *names]
        made = {f"s{j}": df.sector == each for j, each in enumerate(others)}
        made |= {f"i{n}": (df.industry == n) * df.x1 for n in range(3, 13)}
        assert_same_fit(fit, pr.feols(f"y ~ {' + '.join(made)}", df.assign(**made)))
    with pytest.raises(pr.PanelregError, match="'mining' does not occur.*01, 1, a'b, heavy"):
        pr.feols("y ~ i(sector, ref='mining')", df)


def test_i_with_a_negative_base_a_second_factor_and_keep(df):
    df = df.assign(when=(df.year - 2000.0).clip(-2, 1), big=df.firm % 2)
    assert list(pr.feols("y ~ i(when, ref=-1) | firm", df).coef().index) == [
        "when::-2",
        "when::0",
        "when::1",
    ]
    fit = pr.feols("y ~ i(when, i.big, keep=0:1, ref2=0)", df)
    assert list(fit.coef().index) == ["Intercept", "when::0:big::1", "when::1:big::1"]
    assert_same_fit(fit, pr.feols("y ~ (when == 0):big + (when == 1):big", df))


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("vcov", ["iid", "hetero", "cluster(firm, year)"])
def test_stepwise_models_on_threads_equal_separate_fits(df, vcov):
    fits = pr.feols("y ~ csw(x1, x2, x1:x2) | firm + year", df, vcov, threads=2)
    for fit, terms in zip(fits, ["x1", "x1 + x2", "x1 * x2"], strict=True):
        assert_same_fit(fit, pr.feols(f"y ~ {terms} | firm + year", df, vcov))


def test_stepwise_terms_and_outcomes_equal_separate_fits(df):
    df["y2"] = df.y.mask(df.index % 11 == 0) ** 2
    fits = pr.feols("c(y, y2) ~ x1 + csw0(x2, x1:x2) | sw0(firm, firm + year) | vcov(hetero)", df)
    expected = [
        f"{outcome} ~ {x} | {effects}"
        for outcome in ("y", "y2")
        for effects in ("0", "firm", "firm + year")
        for x in ("x1", "x1 + x2", "x1 + x2 + x1:x2")
    ]
    assert isinstance(fits, pr.Fits)
    for fit, formula in zip(fits, expected, strict=True):
        assert_same_fit(fit, pr.feols(formula, df, "hetero"))


def test_stepwise_models_absorb_each_column_once(df, monkeypatch):
    widths, absorb = [], Absorber.absorb
    monkeypatch.setattr(
        Absorber, "absorb", lambda self, block: widths.append(block.shape[1]) or absorb(self, block)
    )
    assert len(pr.feols("c(y, y^2) ~ sw(x1, x2, x1 + x2) | firm + year", df)) == 6
    assert widths == [4]


def test_parts_are_told_apart_by_form(df):
    expected = pr.feols("y ~ x1 | firm + year^industry^state", df, "hetero")
    assert_same_fit(pr.feols("y~x1|vcov(hetero)|\n state^year^industry+firm", df), expected)


def lagged(data, name, lag):
    earlier = data[["firm", "year", name]].assign(year=data.year + lag)
    return data[["firm", "year"]].merge(earlier, how="left")[name].to_numpy()


@pytest.fixture
def gappy(df):
    return df.sample(frac=0.8, random_state=0)


def test_lags_go_by_time_value_and_combine_with_other_features(gappy):
    made = gappy.assign(dy=gappy.y - lagged(gappy, "y", 1), dx=gappy.x1 - lagged(gappy, "x1", 1))
    made = made.assign(
        ldx=lagged(made, "dx", 2), lead=lagged(made, "x2", -1), back=lagged(made, "x2", 1)
    )
    for formula, by_hand in {
        "d(y) ~ l(d(x1), 2) + f(x2) | industry^year": "dy ~ ldx + lead | industry^year",
        "f(x2) ~ l(x2, 0:1):x1 - 1": "lead ~ x2:x1 + back:x1 - 1",
        "y ~ I(x1 / exp(l(x2))) | firm[l(x2)]": "y ~ I(x1 / exp(back)) | firm[back]",
    }.items():
        assert_same_fit(pr.feols(formula, gappy, **PANEL), pr.feols(by_hand, made))


def test_lags_come_from_the_whole_table(gappy):
    fit = pr.feols("y ~ l(x1)", gappy, subset="year == 2000", **PANEL)
    made = gappy.assign(back=lagged(gappy, "x1", 1)).query("year == 2000")
    assert_same_fit(fit, pr.feols("y ~ back", made))


@pytest.mark.parametrize(
    ("frequency", "step"),
    [
        (pd.offsets.YearEnd(), "year"),
        (pd.offsets.QuarterEnd(), "quarter"),
        (pd.offsets.BMonthEnd(), "month"),
        ("W-FRI", "week"),
        ("D", "day"),
    ],
)
def test_dates_step_by_the_coarsest_calendar_unit(gappy, frequency, step):
    dates = pd.date_range("1999-11-03", periods=40, freq=frequency)[gappy.year - 1981]
    expected = pr.feols("y ~ l(x1, 1:2)", gappy, **PANEL)
    for time in (dates, dates.tz_localize("Asia/Tokyo"), dates.to_period("D"), dates.astype(str)):
        fit = pr.feols("y ~ l(x1, 1:2)", gappy.assign(year=time), **PANEL)
        assert_same_fit(fit, expected)
        assert f"one {step} in year" in fit.explain()


def test_numbers_that_look_like_dates_get_a_warning(df):
    df["year"] = 200001 + (df.year - 1981) // 12 * 100 + (df.year - 1981) % 12
    with pytest.warns(pr.PanelregWarning, match="yyyymm"):
        pr.feols("y ~ l(x1)", df, **PANEL)


def test_no_row_has_a_lag(df):
    with pytest.raises(pr.PanelregError, match="empty.*step of 1 in year"):
        pr.feols("y ~ l(x1)", df.assign(year=df.year * 5), panel=("firm", "year", 1))


def test_the_users_own_function_cannot_change_the_data(df):
    def winsor(values, share=0.0):
        values[:] = values.clip(*values.quantile([share, 1 - share]))
        return values.sort_values()

    before = df.copy()
    fit = pr.feols("y ~ winsor(x1, share=0.1)", df, functions={"winsor": winsor})
    pd.testing.assert_frame_equal(df, before)
    assert_same_fit(fit, pr.feols("y ~ x1", df.assign(x1=df.x1.clip(*df.x1.quantile([0.1, 0.9])))))


PIECES = [
    *"+-*/:^|~()[],=<>&!`' ",
    "x1",
    "y",
    "b",
    "0",
    "1",
    "2",
    "l(",
    "i(",
    "C(",
    "sw(",
    "log(",
    "c(",
    "vcov(",
    "cluster(",
    "ref=",
    " in ",
    "'a'",
]


@pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")
@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=8).map("".join), min_size=20, max_size=20)
)
def test_any_text_gives_a_fit_or_a_clear_error(texts):
    data = random_panel(0).assign(time=range(120))
    for text in texts:
        try:
            result = pr.feols(f"y ~ x2 + {text}", data, panel=("time",))
        except pr.PanelregError:
            continue
        assert "Observations" in str(result)


EXPRESSIONS = st.recursive(
    st.sampled_from(["x1", "x2", "w", "2", "0.5"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "*-", "-w**"]), inner).map("".join),
        inner.map("({})".format),
        inner.map("abs({})".format),
    ),
    max_leaves=6,
)


@given(EXPRESSIONS)
def test_arithmetic_agrees_with_pandas_and_prints_as_it_parses(text):
    data = random_panel(0).assign(w=lambda rows: 1 + rows.w / 50)
    node = parse_expression(text)
    assert parse_expression(show(node)) == node
    expected = data.eval(f"y + {text}", engine="python")
    fit = (
        pr.feols(f"y + {text} ~ t", data, subset=expected.abs() < 1e9)
        if (expected.abs() < 1e9).sum() > 5
        else None
    )
    if fit:
        outcome = (fit.predict() + fit.resid()).dropna()
        np.testing.assert_allclose(outcome, expected[outcome.index], atol=1e-6)
