"""Newey–West and Driscoll–Kraay against sums over all pairs of rows."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import panelreg as pr
from panelreg.support import row_chunks
from panelreg.variance.bartlett import bartlett_sum
from tests.ragged import formula, influences, ragged_panel, slopes_cov

PANEL = ("firm", "year")
EFFECTS = st.sampled_from([(), ("firm",), ("firm", "year")])


def pair_sum(values, time, lags, unit=None):
    time = np.asarray(time)
    weights = np.maximum(0, 1 - abs(time[:, None] - time) / (lags + 1))
    if unit is not None:
        weights *= np.asarray(unit)[:, None] == np.asarray(unit)
    return values.T @ weights @ values


@given(st.integers(0, 999), st.integers(0, 9), EFFECTS, st.sampled_from([None, "w"]))
def test_equal_the_sums_over_pairs(seed, lags, effects, weights):
    df = ragged_panel(seed)
    fit = pr.feols(formula(effects), df, panel=PANEL, weights=weights, convention="none")
    values, _ = influences(df, effects, weights)

    for gaps, time in (("keep", df.year), ("close", df.year.rank(method="dense"))):
        for name, unit in (("nw", df.firm), ("dk", None)):
            found = slopes_cov(fit.with_vcov(f"{name}({lags}, gaps='{gaps}')"))
            assert_allclose(found, pair_sum(values, time, lags, unit), rtol=1e-7)


@pytest.mark.parametrize("lags", [0, 3, 10**9])
@pytest.mark.parametrize("spacing", [1, 2**52])
def test_the_sum_survives_chunks_repeats_and_huge_times(monkeypatch, as_if_large, lags, spacing):
    monkeypatch.setattr(row_chunks, "_NUMBERS_IN_A_CHUNK", 1)
    random = np.random.default_rng(0)
    values, time = random.standard_normal((300, 2)), random.integers(-30, 30, 300) * spacing
    for unit in (None, random.integers(0, 90, 300)):
        found = bartlett_sum(values, time, lags, unit)
        assert_allclose(found, pair_sum(values, time, lags, unit), rtol=1e-9)


STATA = ("reghdfe", "areg", "xtreg", "cluster2", "surveyreg")
# For nw and for dk: the factor, the degrees of freedom, and whether missing periods are closed up.
RULES = {
    **dict.fromkeys(STATA, (("rows", "N-K"), ("periods", "T-1"), False)),
    **dict.fromkeys(("ivreg2", "genmod", "none"), (("none", "z"), ("none", "z"), False)),
    "fixest": (("periods", "T-1"), ("periods", "T-1"), True),
    "sandwich": (("rows", "N-K"), ("rows", "N-K"), True),
    "plm": (("none", "N-K"), ("none", "N-K"), True),
}


@pytest.mark.parametrize("convention", RULES)
def test_each_convention_scales_as_documented(convention):
    df = ragged_panel(1)
    values, k = influences(df, ["firm"], "w")
    n, t = len(df), df.year.nunique()
    factors = {"rows": n / (n - k), "periods": t / (t - 1) * (n - 1) / (n - k), "none": 1}
    *rules, closes = RULES[convention]
    time = df.year.rank(method="dense") if closes else df.year

    for vcov, unit, (factor, df_t) in zip(("nw(2)", "dk(2)"), (df.firm, None), rules, strict=True):
        fit = pr.feols(formula(["firm"]), df, vcov, panel=PANEL, weights="w", convention=convention)
        assert_allclose(slopes_cov(fit), factors[factor] * pair_sum(values, time, 2, unit))
        assert fit.stats["df_t"] == {"N-K": n - k, "T-1": t - 1, "z": math.inf}[df_t]


def test_reghdfe_leaves_period_effects_out_of_k_for_dk():
    df = ragged_panel(2)
    fit = pr.feols(formula(PANEL), df, "dk(1)", panel=PANEL)

    n, t, k = len(df), df.year.nunique(), 2 + df.firm.nunique() - 1
    factor = t / (t - 1) * (n - 1) / (n - k)
    assert_allclose(slopes_cov(fit), factor * pair_sum(influences(df, PANEL)[0], df.year, 1))
    assert f"K = {k}," in fit.explain()


def test_a_unit_that_lacks_two_years_has_no_pair_across_them():
    df = ragged_panel(3).query("firm == 0").head(4).assign(year=[5, 1, 6, 2])
    fit = pr.feols("y ~ 1", df, "nw(2)", panel=PANEL)

    e5, e1, e6, e2 = resid = (df.y - df.y.mean()).to_numpy()
    meat = resid @ resid + 2 * (2 / 3) * (e1 * e2 + e5 * e6)
    assert fit.se().item() == pytest.approx(math.sqrt(4 / 3 * meat / 16))
    assert "no row has 2 of its 6 steps" in str(fit)


def test_no_lags_is_white_or_clustered_by_time_with_the_constant():
    fit = pr.feols(formula(["firm"]), ragged_panel(4), panel=PANEL, weights="w")

    for kernel, plain in (("nw(0)", "hetero"), ("dk(0)", "cluster(year)")):
        ours, theirs = fit.with_vcov(kernel), fit.with_vcov(plain)
        assert_allclose(ours.tidy(), theirs.tidy())
        assert_allclose(ours.constant(), theirs.constant())


def test_dates_text_and_named_columns_give_one_answer():
    df = ragged_panel(5)
    month_end = pd.to_datetime({"year": 2020, "month": df.year - 2000, "day": 1})
    df = df.assign(date=month_end + pd.offsets.MonthEnd(), text=(df.year - 1995).astype(str))
    plain = pr.feols(formula(), df)

    for convention in ("reghdfe", "fixest"):
        expected = pr.feols(formula(), df, "nw(2)", panel=PANEL, convention=convention).se()
        for time in ("year", "date", "text"):
            assert_allclose(plain.with_vcov(f"nw(2, firm, {time})", convention).se(), expected)


def test_dk_takes_repeated_rows_and_frequencies():
    df = ragged_panel(6)
    weighted = pr.feols(
        formula(["firm"]), df, "dk(2)", panel=PANEL, weights="copies", weights_type="fweights"
    )
    expanded = pr.feols(formula(["firm"]), df.loc[df.index.repeat(df.copies)], "dk(2, time=year)")

    assert_allclose(weighted.tidy(), expanded.tidy())
    with pytest.raises(pr.PanelregError, match="frequency weights"):
        weighted.with_vcov("nw(2)")


def test_rows_without_a_time_are_dropped_and_counted():
    df = ragged_panel(7)
    fit = pr.feols(formula(), df.assign(year=df.year.where(df.x < 1)), "nw(1)", panel=PANEL)

    assert fit.dropped["missing"] == (df.x >= 1).sum() > 0
    assert_allclose(fit.se(), pr.feols(formula(), df[df.x < 1], "nw(1)", panel=PANEL).se())


@pytest.mark.parametrize(
    ("vcov", "panel", "convention", "lags"),
    [
        ("nw", PANEL, "reghdfe", 2),
        ("dk", PANEL, "reghdfe", 3),
        ("dk", PANEL, "fixest", 2),
        ("nw", ("year",), "reghdfe", 3),
    ],
)
def test_default_lags_for_forty_periods(vcov, panel, convention, lags):
    df = ragged_panel(8, n_firms=len(panel), n_years=41)
    fit = pr.feols(formula(), df, vcov, panel=panel, convention=convention)

    assert (fit.stats["lags"], fit.stats["n_periods"]) == (lags, 40)
    assert_allclose(fit.se(), fit.with_vcov(f"{vcov}({lags})").se())


def test_warns_of_lags_that_cannot_work():
    df = ragged_panel(9)
    for vcov in ("nw(2)", "dk(2)"):
        with pytest.warns(pr.PanelregWarning, match="step of 1 in year.*gaps='close'"):
            pr.feols(formula(), df.assign(year=df.year * 5), vcov, panel=(*PANEL, 1))
    with pytest.warns(pr.PanelregWarning, match="beyond the 12 periods"):
        pr.feols(formula(), df, "dk(12)", panel=PANEL)


@pytest.mark.parametrize(
    ("vcov", "options", "message"),
    [
        ("nw(2)", {}, "needs to know the time"),
        ("nw(2)", {"panel": ("year",)}, "duplicate rows.*Give the unit"),
        ("nw(2)", {"panel": ("region", "year"), "convention": "fixest"}, "duplicate rows"),
        ("nw(-1)", {"panel": PANEL}, "whole number of at least 0"),
        ("dk(1.5)", {"panel": PANEL}, "whole number of at least 0"),
        ("dk(10000000000)", {"panel": PANEL}, "too many lags"),
        ("dk(1, gaps='fill')", {"panel": PANEL}, "one of keep, close"),
        ("dk(1, time=year^firm)", {}, "one column"),
        ("dk(1)", {"panel": PANEL, "subset": "year == 2001"}, "at least two periods"),
    ],
)
def test_refusals(vcov, options, message):
    with pytest.raises(pr.PanelregError, match=message):
        pr.feols(formula(), ragged_panel(0), vcov, **options)
