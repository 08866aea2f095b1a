"""Redundant columns, and columns of any scale."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelreg as pr
from tests.dummies import assert_same_fit, random_panel

pytestmark = pytest.mark.filterwarnings("ignore:Dropped as redundant")


@pytest.mark.parametrize("absorber", ["auto", "cg", "pyhdfe"])
@pytest.mark.parametrize("weights", [None, "exp(x2)"])
def test_a_regressor_that_depends_only_on_the_date(df, weights, absorber):
    df = df.assign(rate=np.sin(df.year) * 1e3 + 1e7, desk=df.index % 7)
    options = {"weights": weights, "absorber": absorber}
    with pytest.warns(pr.PanelregWarning, match=r"rate \(absorbed\)"):
        fit = pr.feols("y ~ rate + x1 | firm + year + desk", df, **options)
    assert fit.dropped["absorbed"] == ("rate",)
    assert "rate (absorbed)" in str(fit)
    assert_same_fit(fit, pr.feols("y ~ x1 | firm + year + desk", df, **options))


@given(
    st.lists(st.integers(-12, 12), min_size=4, max_size=4),
    st.sampled_from(["0", "a + b", "a[t] + c"]),
    st.sampled_from(["direct", "cg"]),
)
def test_units_change_neither_t_nor_what_is_dropped(powers, effects, absorber):
    data = random_panel(7).assign(both=lambda rows: rows.x1 - 2 * rows.x2)
    scales = pd.Series(10.0 ** np.array(powers), ["y", "x1", "x2", "both"])
    formula = f"y ~ x1 + x2 + both | {effects} | vcov(cluster(g))"
    fit = pr.feols(formula, data.assign(**(data[scales.index] * scales)), absorber=absorber)
    expected = pr.feols(formula, data)
    assert fit.dropped["collinear"] == ("both",)
    np.testing.assert_allclose(fit.tstat(), expected.tstat(), rtol=1e-8)
    assert fit.stats["f"] == pytest.approx(expected.stats["f"], rel=1e-8)
    assert fit.coef()["x1"] == pytest.approx(
        expected.coef()["x1"] * scales.y / scales.x1, rel=1e-8, abs=0
    )


def test_names_stay_with_their_numbers_around_a_dropped_column(df):
    df["twice"] = 2 * df.x1
    fit, expected = (pr.feols(f"y ~ {x} | firm + year", df) for x in ("x1 + twice + x2", "x1 + x2"))
    pd.testing.assert_frame_equal(fit.tidy(), expected.tidy())
    pd.testing.assert_series_equal(fit.fixef()["firm"], expected.fixef()["firm"], atol=1e-9)
    pd.testing.assert_series_equal(fit.predict(df), expected.predict(), atol=1e-9)
    assert fit.test("x2 = -0.5").statistic == pytest.approx(expected.test("x2 = -0.5").statistic)
    assert str(pr.etable(fit)).count("x2") == 1
    with pytest.raises(pr.PanelregError, match="'twice' was dropped"):
        fit.test("twice = 0")


@pytest.mark.parametrize("effects", ["0", "firm"])
@pytest.mark.parametrize("constant", [0.0, 0.1, -3e8])
def test_a_constant_column_is_dropped(df, effects, constant):
    fit = pr.feols(f"y ~ same + scale(same) + x1 | {effects}", df.assign(same=constant))
    assert_same_fit(fit, pr.feols(f"y ~ x1 | {effects}", df))


def test_an_identity_stored_in_single_precision_is_found(df):
    single = df.assign(total=df.x1 + df.x2).astype("float32")
    assert pr.feols("y ~ x1 + x2 + total | firm", single).dropped["collinear"] == ("total",)


def test_a_small_part_of_a_total_in_single_precision_is_found(df):
    single = df.assign(total=300 * df.x1 + df.x2).astype("float32")
    assert pr.feols("y ~ x1 + total + x2 + year", single).dropped["collinear"] == ("x2",)


def test_a_large_mean_is_not_collinearity(df):
    df["x1"] = np.round(df.x1 * 1024) / 1024
    for effects in ("0", "firm + year"):
        fit, expected = (
            pr.feols(f"y ~ x1 | {effects}", each, "hetero")
            for each in (df.assign(x1=df.x1 + 2**24), df)
        )
        np.testing.assert_allclose(
            fit.tidy().loc["x1"][:3], expected.tidy().loc["x1"][:3], rtol=1e-7
        )


def test_a_cubic_in_the_year_keeps_its_digits(df):
    df = df.iloc[:400].assign(y=lambda rows: rows.y.round(2))
    fit = pr.feols("y ~ year + year^2 + year^3", df)
    # The normal equations, solved in exact fractions.
    rows = [
        [Fraction(int(t)) ** p for p in range(4)] + [Fraction(y)]
        for t, y in zip(df.year, df.y, strict=True)
    ]
    system = np.array(rows).T[:4] @ np.array(rows)
    for pivot in range(4):
        system[pivot] /= system[pivot, pivot]
        for other in set(range(4)) - {pivot}:
            system[other] -= system[other, pivot] * system[pivot]
    np.testing.assert_allclose(fit.coef(), system[:, 4].astype(float), rtol=1e-7)


def test_an_outcome_without_variation_is_flagged(df):
    with pytest.warns(pr.PanelregWarning, match="'state' does not vary"):
        fit = pr.feols("state ~ x1 | firm + year", df)
    assert np.isnan(fit.stats["r2_within"])
