"""Fits from a path, against least squares with explicit dummies."""

import numpy as np
import pandas as pd
import pytest

import panelreg as pr

IDS = ["001004", "1004", "1234E5", "123400000", "NA0001"]
PERIODS = 14


@pytest.fixture
def panel():
    rng = np.random.default_rng(0)
    rows = len(IDS) * PERIODS
    return pd.DataFrame(
        {
            "cusip": np.repeat(IDS, PERIODS),
            "t": np.tile(np.arange(PERIODS), len(IDS)),
            "y": rng.normal(size=rows),
            "x": rng.normal(size=rows) * 1000,
        }
    )


def slope(panel, regressor):
    used = regressor.notna()
    design = np.column_stack([regressor, pd.get_dummies(panel["cusip"])])[used].astype(float)
    return pytest.approx(np.linalg.lstsq(design, panel["y"][used], rcond=None)[0][0], rel=1e-9)


def lagged_slope(panel):
    return slope(panel, panel.groupby("cusip")["x"].shift())


def test_a_bad_column_stops_only_the_fits_that_use_it(panel, saved):
    panel["ret"] = ["0,5", "1,5", "B", "2,5", "3,5"] * PERIODS
    text = "Returns\n\n" + panel.to_csv(sep=";", decimal=",", index=False)
    path = saved(text.encode("utf-16"))

    assert pr.feols("y ~ x | cusip", path).coef()["x"] == slope(panel, panel["x"])
    for formula in ("y ~ ret", "ret ~ x"):
        with pytest.raises(pr.PanelregError, match="'ret'.*'B' in row 3"):
            pr.feols(formula, path)


@pytest.mark.parametrize(
    ("frequency", "spelling"),
    [
        ("Y", "%d.%m.%Y"),
        ("Q", "%Yq%q"),
        ("Q", "%m/%d/%Y"),
        ("M", "%b-%y"),
        ("M", "%Ym%m"),
        ("M", "%d%b%Y"),
        ("D", "%d/%m/%Y"),
    ],
)
def test_text_dates_serve_as_the_time_index(panel, saved, frequency, spelling):
    periods = pd.period_range("1999-12-25", periods=PERIODS, freq=frequency)
    dated = panel.assign(t=periods.strftime(spelling)[panel["t"]]).sample(frac=1, random_state=0)
    fit = pr.feols("y ~ l(x) | cusip", saved(dated.to_csv(index=False)), panel=("cusip", "t"))

    assert fit.coef().iloc[0] == lagged_slope(panel)


@pytest.mark.parametrize(
    ("unit", "frequency"), [("td", "D"), ("tm", "MS"), ("tq", "QS"), ("th", "6MS"), ("ty", "YS")]
)
def test_stata_dates_serve_as_the_time_index(panel, tmp_path, unit, frequency):
    path = tmp_path / "panel.dta"
    dates = pd.date_range("2000-01-01", periods=PERIODS, freq=frequency)
    panel.assign(t=dates[panel["t"]]).to_stata(path, convert_dates={"t": unit})

    fit = pr.feols("y ~ l(x) | cusip", path, panel=("cusip", "t"))
    assert fit.coef().iloc[0] == lagged_slope(panel)
    if unit == "ty":
        names = " ".join(pr.feols("y ~ i(t, ref=2005)", path).coef().index)
        assert ("2004" in names, "2005" in names) == (True, False)


def test_a_value_label_leaves_a_regressor_numeric(panel, tmp_path):
    path = tmp_path / "panel.dta"
    panel.to_stata(path, value_labels={"t": {0: "first", 1: "second"}})

    assert pr.feols("y ~ t | cusip", path).coef().to_dict() == {"t": slope(panel, panel["t"])}
