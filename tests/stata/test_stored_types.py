"""A .dta file's variables are held as Stata holds them: by Stata's documented rules."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import panelreg as pr
from tests.dummies import assert_same_fit, random_panel


@pytest.fixture
def data():
    return random_panel(2)[["y", "x1"]].assign(unit=np.arange(120) // 10, n=np.arange(120) % 10)


@pytest.fixture
def dta(tmp_path):
    def write(table, **options):
        table.to_stata(tmp_path / "t.dta", write_index=False, **options)
        return tmp_path / "t.dta"

    return write


@pytest.mark.parametrize(
    ("form", "frequency", "first", "fourth"),
    [
        ("tm", "MS", 480, "tm(2000m4)"),
        ("tq", "QS", 160, "tq(2000q4)"),
        ("td", "D", 14610, "td(4jan2000)"),
    ],
)
def test_dates_are_statas_own_counts(data, dta, form, frequency, first, fourth):
    dates = pd.date_range("2000-01-01", periods=10, freq=frequency)
    path = dta(data.assign(t=dates[data.n]), convert_dates={"t": form})
    script = "xtset unit t\nregress y t L.x1 if t >= {}"
    expected = pr.stata(script.format(first + 3), data.assign(t=first + data.n))
    for table in (path, pr.read(path), pr.read(path).query("y == y")):
        assert_same_fit(pr.stata(script.format(fourth), table), expected)


def test_a_clock_counts_milliseconds(data, dta):
    times = pd.Timestamp("1960-01-01") + pd.to_timedelta(data.n, "s")
    path = dta(data.assign(t=times), convert_dates={"t": "tc"})
    assert pr.stata("regress y x1 if t >= 8000", path).stats["nobs"] == 24


@pytest.mark.parametrize("condition", ["t >= tm(2000m4)", "inrange(t, ym(2000, 1), ym(2000, 4))"])
def test_days_are_not_compared_with_months(data, condition):
    data["t"] = pd.date_range("2000-01-01", periods=10, freq="MS")[data.n]
    with pytest.raises(pr.PanelregError, match=r"mofd\(t\)"):
        pr.stata(f"regress y x1 if {condition}", data)


@pytest.mark.parametrize(
    ("kind", "stays_exact"), [("float64", 1), ("float32", 0), ("int8", 0), ("int32", 1)]
)
def test_replace_rounds_to_the_files_type(data, dta, kind, stays_exact):
    path = dta(data.assign(z=data.n.astype(kind)))
    fit = pr.stata("replace z = 0.1 if n < 5\nregress y x1 if z == 0.1 | n > 7", path)
    assert fit.stats["nobs"] == 24 + 60 * stays_exact


def test_a_float_of_a_file_meets_a_formulas_constant(data, dta):
    path = dta(data.assign(z=np.float32(data.n / 10)))
    assert pr.feols("y ~ x1", path, subset="z <= 0.3").stats["nobs"] == 48


@pytest.mark.parametrize(
    ("condition", "count"),
    [
        ("z != .", 9),
        ("z < .", 7),
        ("z > .", 2),
        ("z == .a | n == 0", 2),
        ("missing(z)", 3),
        ("z + 1 == .", 3),
    ],
)
def test_lettered_missing_values(data, tmp_path, condition, count):
    data["z"] = data.n.astype(object).replace({7: np.nan, 8: "a", 9: "z"})
    pyreadstat.write_dta(
        data, str(path := tmp_path / "t.dta"), missing_user_values={"z": ["a", "z"]}
    )
    assert pr.read(path).z.isna().sum() == 36
    assert pr.stata(f"regress y x1 if {condition}", path).stats["nobs"] == 12 * count


def test_labels_reach_the_table(data, dta):
    path = dta(data.assign(region=data.unit % 3), variable_labels={"region": "Region"})
    script = (
        'rename x1 size\nlabel var size "Firm size"\neststo: regress y size i.region\nesttab, label'
    )
    assert {"Firm size", "Region = 1", "Region = 2"} <= set(pr.stata(script, path).to_frame().index)


def test_a_balanced_panel_has_one_theta(grunfeld):
    fit = pr.stata("xtset firm year\nxtreg inv value capital, re theta", grunfeld)
    assert fit.stats["theta"] == pytest.approx(0.8612, abs=5e-5)  # Baltagi's table 2.1, by plm
    assert "theta = .8612" in str(fit)
