"""Dates written as text."""

import datetime

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from panelreg.data.dates import parse_dates
from panelreg.errors import PanelregError

SPELLINGS = {
    pd.Timestamp("2020-01-31"): "2020-01-31|2020/1/31|2020.01.31|20200131|31jan2020|31JAN20|"
    "31-Jan-20|31 January 2020|Jan 31, 2020|Jan. 31st 2020|Friday, January 31, 2020|2020-Jan-31|"
    "01/31/2020|1/31/20|31/01/2020|31.01.2020|31. 1. 2020|31-01-2020|2020-01-31 00:00:00|"
    "2020-01-31T00:00:00Z|2020-01-31 00:00:00+01:00|1/31/2020 12:00:00 AM|31JAN2020:00:00:00",
    pd.Timestamp("2020-01-31 16:30"): "1/31/2020 4:30 PM|31jan2020 16:30:00.000",
    pd.Timestamp("2020-01-27"): "2020-W05",
    pd.Period("2020-09"): "2020m9|2020M09|2020-09|2020/9|202009|09/2020|Sep 2020|Sep-20|SEP2020|"
    "Sept. 2020|September 2020|2020 Sep|2020-M09|20-Sep",
    pd.Period("2020Q3"): "2020Q3|2020q3|2020-Q3|2020 Q3|2020:Q3|Q3 2020|Q3-20|3Q2020|3Q20|20Q3",
    pd.Period("2020", "Y"): "2020|FY2020| 2020 ",
}


def parsed(*labels, **options):
    return list(parse_dates(pd.Index(labels), "when", **options))


@pytest.mark.parametrize("expected", SPELLINGS, ids=str)
def test_spellings(expected):
    labels = SPELLINGS[expected].split("|")
    assert {label: parsed(label)[0] for label in labels} == dict.fromkeys(labels, expected)


def test_one_date_settles_the_order_for_all():
    assert parsed("01/02/2020", "13/02/2020")[0] == pd.Timestamp("2020-02-01")
    assert parsed("01/02/2020", "01/13/2020")[0] == pd.Timestamp("2020-01-02")
    assert parsed("01.02.2020") == [pd.Timestamp("2020-02-01")]
    assert parsed("1/1/2021", "1/1/2020") == [pd.Timestamp("2021"), pd.Timestamp("2020")]


def test_short_years_stay_consecutive():
    labels = [f"Dec-{year % 100:02}" for year in range(1926, 2024)]
    assert [month.year for month in parsed(*labels)] == list(range(1926, 2024))
    assert [month.year for month in parsed("Jan-68", "Jan-69")] == [1968, 1969]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["01/02/2020", "01/03/2020"], "'when' are ambiguous: '01/02/2020'.*dayfirst"),
        (["20-01-31", "20-02-28"], "ambiguous"),
        (["13/01/2020", "01/13/2020"], "day first in '13/01/2020'"),
        (["2020-12-01", "13/01/2020"], "swapped day and month"),
        (["2020-02-30"], "'2020-02-30', which is not in the calendar"),
        (["2020-13"], "not in the calendar"),
        (["2020Q1", "2020-04"], "mixes a quarter"),
        (["2020Q5"], "not a date"),
        (["2020-01-31", "soon"], "'when' holds 'soon'"),
        ([f"Jan-{year:02}" for year in range(100)], "century"),
    ],
)
def test_refusals(labels, message):
    with pytest.raises(PanelregError, match=message):
        parsed(*labels)


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(
    days=st.lists(st.dates(datetime.date(1500, 1, 1)), max_size=6),
    form=st.sampled_from(["%Y-%m-%d", "%d%b%Y", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%B %d, %Y"]),
)
def test_written_dates_come_back_in_order(days, form):
    days = [*days, datetime.date(2020, 1, 31)]
    assert [found.date() for found in parsed(*(day.strftime(form) for day in days))] == days
