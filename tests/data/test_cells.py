"""What a column of text cells means: numbers, identifiers, dates or words."""

import argparse

import numpy as np
import pandas as pd
import pytest

from panelreg.cli.read_options import add_read_options, read_options
from panelreg.data.files import read
from panelreg.data.files.stray_words import refuse_stray_words
from panelreg.errors import PanelregError, PanelregWarning

RETURNS = "ticker,ret,size\nB,0.01,5\n\nC,-0.02,-99\nGE,C,7\nF,0.04,8\nT,B,9\n"


@pytest.fixture
def column(saved):
    """Read cells as the column `v`, and return its values with None for a missing one."""

    def values(cells, sep="\t", **options):
        lines = [f"k{sep}v", *(f"{k}{sep}{cell}" for k, cell in enumerate(cells))]
        found = read(saved("\n".join(lines)), **options)["v"]
        return [None if pd.isna(value) else value for value in found.tolist()]

    return values


@pytest.mark.parametrize("code", ["", ".", ".a", ".Z", "..", "NA", "N/A", "#N/A", "#DIV/0!", " NA"])
def test_missing_numbers(column, code):
    assert column(["1.5", code, "2"]) == [1.5, None, 2]
    assert column(["1,5", code, "2"], sep=";") == [1.5, None, 2]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234,567", "1,000", "12"], [1234567, 1000, 12]),
        (["1.234.567", "1.000", "12"], [1234567, 1000, 12]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1.125", "1.250"], [1.125, 1.25]),
        (["1'234.5", "12,34,567.5"], [1234.5, 1234567.5]),
        (["(1.5)", "2.5-", "−3", "+4", ".5"], [-1.5, -2.5, -3, 4, 0.5]),
        (["$1,200.50", "-$3.00", "($4.00)", "0"], [1200.5, -3, -4, 0]),
        (["5.2%", "-0.07 %", "1.1%"], [0.052, -0.0007, 0.011]),
        (["1e+05", "2"], [100000, 2]),
        (["1E5", "2.5"], [100000, 2.5]),
        (["-Inf", "inf", "1"], [-np.inf, np.inf, 1]),
        (["9007199254740993", "9007199254740992", ""], [2**53 + 1, 2**53, None]),
        (["9007199254740993 ", "9007199254740992"], [2**53 + 1, 2**53]),
        (["TRUE", "false", "NA"], [True, False, None]),
        (["NA", "."], [None, None]),
    ],
)
def test_numbers(column, cells, expected):
    assert column(cells) == expected


@pytest.mark.parametrize(
    "cells",
    [
        ["001004", "1004"],
        ["1234E5", "123400000", "12340E4"],
        ["594918", "459200", "68389X"],
        ["001004", "1004", "1.23E+08", "CASH"],
        ["01.1", "01.10", "10.5"],
        ["12345678901234567890123", "12345678901234567890124"],
        ["NA", "US", "DE"],
        ["NAN", "INF", "NULL", "TRUE", "IBM"],
        ["0x1F", "31"],
        [*map(str, range(1000)), "0999"],
    ],
    ids=lambda cells: cells[-1],
)
def test_identifiers_stay_as_written(column, cells):
    assert column(cells) == cells


def test_missing_identifiers(column):
    assert column(['="001004"', "NA", "", "1004"]) == ["001004", None, None, "1004"]
    assert column(["US", "NA", "", "#N/A"]) == ["US", "NA", None, None]
    assert column(["US", "NA"], missing={"v": "NA"}) == ["US", None]


def test_look_alikes_stay_apart_with_a_warning(column):
    with pytest.warns(PanelregWarning, match="both 'IBM' and 'ibm'"):
        assert column(["GE", "IBM", "ibm", " IBM"]) == ["GE", "IBM", "ibm", "IBM"]


def test_types_on_request(column):
    assert column(["01", "12"], numeric="v") == [1, 12]
    assert column(["10.1", "10.10"], text="v") == ["10.1", "10.10"]
    assert column(["20200131", "."], dates="v") == [pd.Timestamp("2020-01-31"), None]
    assert column(["2020q2"], dates="v") == [pd.Timestamp("2020-04-01")]


def test_dates(column):
    assert column(["31jan2020", "NA"]) == [pd.Timestamp("2020-01-31"), None]
    assert column(["2020q1", "."]) == ["2020q1", None]
    assert column(["01/02/2020"]) == ["01/02/2020"]
    assert column(["01/02/2020"], dayfirst=True) == [pd.Timestamp("2020-02-01")]
    assert column(["01/02/2020"], dayfirst=False) == [pd.Timestamp("2020-01-02")]


@pytest.mark.parametrize(("cell", "sep"), [("1,234", "\t"), ("1,234", ";"), ("1.234", ";")])
def test_an_open_decimal_mark_is_not_guessed(column, cell, sep):
    with pytest.raises(PanelregError, match=f"'v' is ambiguous.*'{cell}'.*line 3.*--decimal"):
        column(["5", cell], sep=sep)
    assert column([cell], sep=sep, decimal=cell[1]) == [1.234]
    assert column([cell], sep=sep, decimal=".,".replace(cell[1], "")) == [1234]


def test_columns_that_are_not_read_still_show_the_decimal_mark(saved):
    assert read(saved("a;b\n0,5;1.234\n"), columns="b")["b"].tolist() == [1234]
    assert read(saved("a;b\n0.5;1.234\n"), columns="b")["b"].tolist() == [1.234]


@pytest.mark.parametrize(
    "cells",
    [
        ["1.5", "2.5", "3,5"],
        ["5%", "6%", "0.07"],
        ["$5", "$6", "€7"],
        ["10", "20", "B"],
        ["0.1", "0.2", "0.3x"],
        ["10", "20", "<5"],
        ["1.5", "2.5", "1,23,4"],
    ],
    ids=lambda cells: cells[-1],
)
def test_an_odd_cell_among_numbers_is_named(column, cells):
    with pytest.raises(PanelregError, match=f"'v'.*'{cells[-1]}' in row 3 .line 4"):
        column(cells)


def test_stray_words(saved):
    path = saved(RETURNS)

    with pytest.raises(PanelregError, match=r"'ret'.*'C' in row 3 \(line 5.*missing=\['C', 'B'\]"):
        read(path)
    assert read(path, columns=["ticker", "size"]).shape == (5, 2)
    table = read(path, missing=["B", "C", -99.0])
    assert table["ticker"].tolist() == ["B", "C", "GE", "F", "T"]
    assert table.isna().sum().to_dict() == {"ticker": 0, "ret": 2, "size": 1}


def test_words_in_most_rows_do_not_hide_a_measurement(column):
    with pytest.raises(PanelregError, match="'B' in row 1"):
        column(["B"] * 10 + ["0.1", "0.2", "0.3"])


def test_flags_give_the_same_options(saved):
    parser = argparse.ArgumentParser()
    add_read_options(parser)
    flags = "--missing ret=B --missing ret=C --missing -99 --text ticker --header-row 1 --sep ,"
    table = read(saved(RETURNS), **read_options(parser.parse_args(flags.split())))

    assert table.isna().sum().to_dict() == {"ticker": 0, "ret": 2, "size": 1}
    assert read_options(parser.parse_args([])) == {}
    assert read_options(parser.parse_args(["--no-dayfirst"])) == {"dayfirst": False}


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_stray_words_in_any_table(dtype):
    values = pd.Series(["0.01", None, "-0.02", "C", "0.03"], index=list("abcde"), dtype=dtype)
    with pytest.raises(PanelregError, match=r"'ret'.*'C' in row 4 \(index d\).*C\(ret\)"):
        refuse_stray_words("ret", values)


def test_only_numbers_in_disguise_are_refused():
    refuse_stray_words("v", pd.Series(["a", "b", "3", "NA"]))
    refuse_stray_words("v", pd.Series(["1", "2", "other"], dtype="category"))
    refuse_stray_words("v", pd.Series([None, None], dtype=object))
    with pytest.raises(PanelregError, match="numbers stored as text"):
        refuse_stray_words("v", pd.Series(["1.5", "2"]))
    with pytest.raises(PanelregError, match="'B' in row 3"):
        refuse_stray_words("v", pd.Series([1.5, 2, "B"]))
