"""A panel's step. Each spelling of time must give the fit on consecutive whole numbers."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelreg as pr
from tests.dummies import assert_same_fit

pytestmark = pytest.mark.filterwarnings("error::panelreg.PanelregWarning")


def counted(n_units=12, n_periods=9, seed=0):
    """Return shuffled rows in which `n` counts the periods, and unit 1 lacks the fifth."""
    rng = np.random.default_rng(seed)
    unit, n = np.divmod(np.arange(n_units * n_periods), n_periods)
    data = pd.DataFrame({"unit": unit, "n": n, "x": rng.normal(size=n.size)})
    data["y"] = data.x.shift(fill_value=0) + rng.normal(size=n.size)
    return data.query("unit != 1 or n != 4").sample(frac=1, random_state=seed)


def month_ends(year, month):
    starts = pd.to_datetime(
        {"year": year + (month - 1) // 12, "month": (month - 1) % 12 + 1, "day": 1}
    )
    return starts + pd.offsets.MonthEnd()


def nearest_saturday(days):
    return days + pd.to_timedelta((8 - days.dt.day_of_week) % 7 - 3, "D")


CLOCKS = {
    "waves of five years": (lambda d: 1960 + 5 * d.n, "5"),
    "odd and even waves": (lambda d: 2000 + 2 * d.n + d.unit % 2, "2"),
    "dates every two years": (lambda d: month_ends(2000 + 2 * d.n, 0 * d.n + 6), "2 years"),
    "half-years": (lambda d: month_ends(0 * d.n + 2000, 6 + 6 * d.n), "2 quarters"),
    "fortnights": (
        lambda d: pd.Timestamp("2020-01-03") + pd.to_timedelta(14 * d.n, "D"),
        "2 weeks",
    ),
    "fiscal years": (lambda d: month_ends(2000 + d.n, d.unit + 1), "one year"),
    "fiscal quarters": (
        lambda d: month_ends(0 * d.n + 2000, 1 + d.unit % 3 + 3 * d.n),
        "one quarter",
    ),
    "years of 52 weeks": (
        lambda d: nearest_saturday(month_ends(2000 + d.n, 0 * d.n + 12)),
        "one year",
    ),
    "last trades of the month": (
        lambda d: month_ends(0 * d.n + 2000, d.n + 1) - pd.to_timedelta(d.unit % 3, "D"),
        "one month",
    ),
}


def assert_as_counted(data, time, *step, models=("y ~ l(x) + f(x, 2)", "y ~ x | fd(unit, t)")):
    fits = []
    for model in (*models, "y ~ x | vcov(nw(2))"):
        fits.append(pr.feols(model, data.assign(t=time), panel=("unit", "t", *step)))
        assert_same_fit(fits[-1], pr.feols(model, data.assign(t=data.n), panel=("unit", "t")))
    return fits


def test_whole_numbers_give_the_lag_made_by_hand():
    data = counted()
    earlier = data.assign(n=data.n + 1, lag=data.x)[["unit", "n", "lag"]]
    by_hand = pr.feols("y ~ lag", data.merge(earlier))
    assert_same_fit(pr.feols("y ~ l(x)", data, panel=("unit", "n")), by_hand)
    assert "One lag" not in str(by_hand)


@pytest.mark.parametrize("name", CLOCKS)
def test_the_step_is_found_and_shown(name):
    data, (time, step) = counted(), CLOCKS[name]
    for fit in assert_as_counted(data, time(data)):
        assert f"One lag is a step of {step} in t." in str(fit)


@pytest.mark.parametrize("convention", ["reghdfe", "fixest"])
@pytest.mark.parametrize("name", ["fiscal years", "waves of five years", "years of 52 weeks"])
def test_driscoll_kraay_adds_up_each_period(name, convention):
    data = counted()
    found, expected = (
        pr.feols("y ~ x", data.assign(t=t), "dk(2)", panel=("unit", "t"), convention=convention)
        for t in (CLOCKS[name][0](data), data.n)
    )
    assert_same_fit(found, expected)


@given(st.lists(st.tuples(st.integers(1, 12), st.integers(-8, 8)), min_size=12, max_size=12))
def test_year_ends_may_move(ends):
    data = counted()
    first, shift = np.array(ends)[data.unit].T
    # Unit 1 lacks the year before, and a move on top of that gap could be one year or two.
    months = first + shift * (data.n >= 5) * (data.unit != 1)
    keeps_its_year = (shift < 6) | ((first + shift <= 12) & (first > 1))
    time = month_ends(2000 + data.n, pd.Series(np.where(keeps_its_year, months, first), data.index))
    fit = pr.feols("y ~ l(x)", data.assign(t=time), panel=("unit", "t"))
    assert_same_fit(fit, pr.feols("y ~ l(x)", data, panel=("unit", "n")))


def test_a_moved_year_end_is_counted_in_the_summary():
    data = counted()
    time = month_ends(2000 + data.n, 12 - 9 * ((data.unit == 3) & (data.n > 3)))
    assert "count as whole steps (1)" in str(assert_as_counted(data, time)[0])


@pytest.mark.parametrize(
    ("time", "step"),
    [
        (lambda d: 2000 + d.n / 4, 0.25),
        (lambda d: (2000 + d.n / 12).round(2), 1 / 12),
        (lambda d: 1960 + 5 * d.n, 5),
        (lambda d: 1960 + 5 * d.n, "5 years"),
        (lambda d: month_ends(2000 + d.n, d.unit + 1), "year"),
        (lambda d: month_ends(0 * d.n + 2000, 3 + 3 * d.n), "3 months"),
        (lambda d: month_ends(0 * d.n + 2000, 3 + 3 * d.n), 3),
        (lambda d: 200000 + (d.n + 7) // 12 * 100 + (d.n + 7) % 12 + 1, "month"),
        (lambda d: 1990 + d.n**2, "period"),
        (lambda d: pd.bdate_range("2020-01-01", periods=9)[d.n], "period"),
        (lambda d: "wave " + (d.n + 5).astype(str), "period"),
    ],
)
def test_a_stated_step(time, step):
    data = counted()
    assert_as_counted(data, time(data), step)


@pytest.mark.parametrize(
    ("spelling", "codes"),
    [
        ("yyyyq", [20001 + n // 4 * 10 + n % 4 for n in range(9)]),
        ("yyyymm", [*range(199908, 199913), *range(200001, 200005)]),
        ("yyyyww", [*range(202049, 202054), *range(202101, 202105)]),
        ("yyyymmdd", [*range(20200125, 20200132), 20200201, 20200202]),
    ],
)
def test_dates_written_as_numbers_are_read_as_dates(spelling, codes):
    data = counted()
    with pytest.warns(pr.PanelregWarning, match=f"{spelling} "):
        assert_as_counted(data, np.array(codes)[data.n])


def test_lags_written_in_years_keep_that_meaning():
    data = counted().eval("t = 1960 + 5 * n")
    with pytest.warns(pr.PanelregWarning, match=r"panel=\(unit, time, 5\)"):
        in_years = pr.feols("y ~ l(x, 5) + l(x, 10)", data, panel=("unit", "t"))
    assert_same_fit(in_years, pr.feols("y ~ l(x, 1:2)", data, panel=("unit", "n")))
    in_waves = pr.feols("y ~ l(x, 5)", data, panel=("unit", "t", 5))
    assert_same_fit(in_waves, pr.feols("y ~ l(x, 5)", data, panel=("unit", "n")))


@pytest.mark.parametrize("model", ["y ~ d(x)", "y ~ x | fd(unit, t)"])
def test_a_lag_that_loses_many_rows_names_the_remedy(model):
    data = counted(n_periods=40)
    data["t"] = pd.bdate_range("2020-01-01", periods=40)[data.n]
    with pytest.warns(pr.PanelregWarning, match="step of one day.*'period'"):
        pr.feols(model, data, panel=("unit", "t"))


def test_a_few_quarterly_reporters_keep_the_quarter():
    data = counted()
    data["t"] = month_ends(0 * data.n + 2000, data.n * np.where(data.unit == 0, 3, 12) + 3)
    with pytest.warns(pr.PanelregWarning, match="step of one quarter"):
        assert pr.feols("y ~ l(x)", data, panel=("unit", "t")).stats["nobs"] == 8


@pytest.mark.parametrize(
    ("time", "step", "cause"),
    [
        (lambda d: 2000 + d.n, 2, "not all multiples of 2"),
        (lambda d: d.n, "year", "needs dates"),
        (lambda d: month_ends(0 * d.n + 2000, d.n + 1), "year", "duplicate.*step of one year"),
        (lambda d: d.n, "decade", "step must be"),
        (lambda d: d.n, 0, "step must be"),
    ],
)
def test_a_step_that_does_not_fit(time, step, cause):
    data = counted()
    with pytest.raises(pr.PanelregError, match=cause):
        pr.feols("y ~ l(x)", data.assign(t=time(data)), panel=("unit", "t", step))


def test_predictions_keep_the_step_of_the_fit():
    data = counted().eval("t = 2 * n")
    fit = pr.feols("y ~ l(x)", data, panel=("unit", "t"))
    assert fit.predict(data[data.n % 2 == 0]).isna().all()
    np.testing.assert_allclose(fit.predict(data), fit.predict())


@pytest.mark.parametrize("name", ["waves of five years", "fiscal years"])
@pytest.mark.parametrize("command", ["regress y L.x", "newey y x, lag(2) force"])
def test_stata_follows_the_rule_for_its_panel_argument(name, command):
    data = counted()
    found = pr.stata(command, data.assign(t=CLOCKS[name][0](data)), panel=("unit", "t"))
    assert_same_fit(found, pr.stata(f"xtset unit n\n{command}", data))


def test_xtset_keeps_statas_own_step():
    data = counted().eval("t = 1960 + 5 * n")
    expected = pr.stata("xtset unit n\nregress y L.x", data)
    for script in ("xtset unit t\nregress y L5.x", "xtset unit t, delta(5)\nregress y L.x"):
        assert_same_fit(pr.stata(script, data), expected)
    with pytest.warns(pr.PanelregWarning, match="delta"), pytest.raises(pr.PanelregError):
        pr.stata("xtset unit t\nregress y L.x", data)
    assert '("unit", "t", 5' in pr.stata_to_python("xtset unit t, delta(5)\nregress y L.x")


def test_fama_macbeth_over_partitions_has_the_same_step():
    import dask.dataframe as dd

    data = counted().eval("t = 1960 + 5 * n")
    found = pr.feols("y ~ x | fm(t) | vcov(nw(2))", dd.from_pandas(data, 3))
    assert_same_fit(found, pr.feols("y ~ x | fm(n) | vcov(nw(2))", data))


@pytest.mark.parametrize("lose", [{"subset": "n >= 3"}, {"weights": "ifelse(n >= 3, 1, 0)"}])
def test_first_differences_of_year_dummies_keep_the_first_year(lose):
    data = counted().query("unit != 1").sort_values(["unit", "n"])
    changes = data.groupby("unit")[["y", "x"]].diff().assign(n=data.n).query("n >= 3")
    with pytest.warns(pr.PanelregWarning, match="redundant"):
        fit = pr.feols("y ~ x + C(n) | fd(unit, n)", data, **lose)
    assert fit.stats["nobs"] == len(changes)
    assert fit.se()["x"] == pytest.approx(pr.feols("y ~ x | n", changes).se()["x"])
