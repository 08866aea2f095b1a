"""Formats that store their own types."""

import datetime
import decimal
import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest

from panelreg.data.files import column_names, read
from panelreg.errors import PanelregError, PanelregWarning

FIXTURES = Path(__file__).parents[1] / "fixtures" / "files"
PANEL = pd.DataFrame(
    {
        "cusip": ["001004", "1004", "1234E5"],
        "country": ["NA", "US", "DE"],
        "year": [2001, 2002, 2003],
        "y": [0.1, np.nan, -1234.567],
        "day": np.array(["1959-12-31", "2020-02-29", "NaT"], "datetime64[us]"),
    }
)
WRITERS = {
    "parquet": lambda path: PANEL.to_parquet(path),
    "feather": lambda path: PANEL.to_feather(path),
    "dta": lambda path: PANEL.to_stata(path, write_index=False, convert_dates={"day": "td"}),
    "118.dta": lambda path: PANEL.to_stata(path, write_index=False, version=118),
    "sav": lambda path: pyreadstat.write_sav(with_python_dates(), path),
    "zsav": lambda path: pyreadstat.write_sav(with_python_dates(), path, compress=True),
    "xpt": lambda path: pyreadstat.write_xport(with_python_dates(), path),
    "xlsx": lambda path: PANEL.to_excel(path, index=False),
}


def with_python_dates():
    return PANEL.assign(day=[datetime.date(1959, 12, 31), datetime.date(2020, 2, 29), None])


def listed(column):
    return [None if pd.isna(value) else value for value in column.tolist()]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.fixture(params=WRITERS)
def written(request, tmp_path):
    path = tmp_path / f"panel.{request.param}"
    WRITERS[request.param](path)
    return path


def test_every_format_gives_the_same_table(written, saved):
    content = written.read_bytes()
    for path in (written, saved(content, "misnamed.csv"), saved(gzip.compress(content), "p.gz")):
        pd.testing.assert_frame_equal(read(path), PANEL, check_exact=True)
    assert column_names(written) == list(PANEL)
    pd.testing.assert_frame_equal(read(written, columns=["y", "cusip"]), PANEL[["y", "cusip"]])


def test_options_apply_to_every_format(written):
    table = read(written, missing={"country": "NA", "year": 2002}, numeric="cusip", text="year")

    assert listed(table["country"]) == [None, "US", "DE"]
    assert listed(table["year"]) == ["2001", None, "2003"]
    assert listed(table["cusip"]) == [1004, 1004, 123400000]


@pytest.mark.parametrize("share", [0.1, 0.53, 0.97])
def test_a_cut_file_is_refused_or_whole(written, saved, share):
    content = written.read_bytes()
    try:
        table = read(saved(content[: int(share * len(content))], written.name))
    except PanelregError as error:
        assert "cut short" in str(error)  # noqa: PT017
    else:
        pd.testing.assert_frame_equal(table, PANEL)


@pytest.mark.parametrize("suffix", ["dta", "parquet", "xlsx", "rds", "sas7bdat"])
def test_other_content_under_a_known_suffix(saved, suffix):
    with pytest.raises(PanelregError, match="not in a supported format"):
        read(saved("Access was denied", f"data.{suffix}"))


def test_stata_labels_leave_numbers_alone(tmp_path):
    path = tmp_path / "labelled.dta"
    pd.DataFrame(
        {"educ": np.int8([12, 16]), "x": np.float32([0.1, -99.99]), "s": ["", "é"]}
    ).to_stata(
        path,
        write_index=False,
        variable_labels={"educ": "Schooling"},
        value_labels={"educ": {12: "school"}},
    )
    table = read(path, missing=-99.99)

    assert table["educ"].tolist() == [12, 16]
    assert listed(table["x"]) == [float(np.float32(0.1)), None]
    assert listed(table["s"]) == [None, "é"]
    assert table.attrs == {
        "variable_labels": {"educ": "Schooling"},
        "value_labels": {"educ": {12: "school"}},
    }


def test_stata_extended_missing_values(tmp_path):
    path = tmp_path / "missing.dta"
    pyreadstat.write_dta(pd.DataFrame({"x": [1.5, "a"]}), path, missing_user_values={"x": ["a"]})
    assert listed(read(path)["x"]) == [1.5, None]


def test_stata_dates(tmp_path):
    path = tmp_path / "dates.dta"
    units = ["td", "tm", "tq", "ty", "th", "tc"]
    days = pd.to_datetime(["1959-07-01", "2005-01-01"])
    pd.DataFrame(dict.fromkeys(units, days)).to_stata(path, convert_dates={u: u for u in units})
    table = read(path)

    for unit in ("td", "tm", "tq", "tc"):
        assert table[unit].tolist() == days.tolist()
    assert table["ty"].tolist() == [1959, 2005]
    assert table["ty"].dtype == np.int64
    assert table["th"].tolist() == [-1, 90]
    assert read(path, numeric="tq")["tq"].tolist() == [-2, 180]


@pytest.mark.parametrize("name", ["YYMMDDN8.", "DATE9.", "MMDDYY10.", "YYQ6.", "MONYY7."])
def test_sas_date_formats(tmp_path, name):
    path = tmp_path / "dates.xpt"
    pyreadstat.write_xport(pd.DataFrame({"day": [366.0]}), path, variable_format={"day": name})
    assert read(path)["day"].tolist() == [pd.Timestamp("1961-01-01")]


def test_a_transport_file_that_would_be_misread(tmp_path, saved):
    path = tmp_path / "whole.xpt"
    pyreadstat.write_xport(pd.DataFrame(np.ones((50, 3)), columns=list("abc")), path)
    content = path.read_bytes()

    with pytest.raises(PanelregError, match="last row is incomplete"):
        read(saved(content[:-80]))
    with pytest.raises(PanelregError, match="several data sets"):
        read(saved(content + content[240:]))


def test_parquet_types(tmp_path):
    path = tmp_path / "types.parquet"
    columns = {
        "price": [decimal.Decimal("0.30"), None],
        "id": [2**53 + 1, None],
        "day": [datetime.date(2020, 1, 31), None],
        "flag": [True, None],
        "name": pa.array(["b", "a"]).dictionary_encode(),
    }
    pyarrow.parquet.write_table(pa.table(columns), path)

    assert {name: listed(values) for name, values in read(path).items()} == {
        "price": [0.3, None],
        "id": [2**53 + 1, None],
        "day": [pd.Timestamp("2020-01-31"), None],
        "flag": [True, None],
        "name": ["b", "a"],
    }
    assert read(path)["name"].dtype != "category"


@pytest.mark.parametrize("writer", ["write_parquet", "write_ipc"])
def test_text_written_by_polars(tmp_path, writer):
    path = tmp_path / "polars"
    kinds = {"plain": pl.String, "coded": pl.Categorical, "ranked": pl.Enum(["b", "a"])}
    getattr(pl.DataFrame(dict.fromkeys(kinds, ("b", "a", None)), schema=kinds), writer)(path)

    assert [listed(values) for _, values in read(path).items()] == [["b", "a", None]] * 3


def test_a_pandas_index_becomes_columns(tmp_path):
    path = tmp_path / "indexed.parquet"
    table = pd.DataFrame(
        {
            "size": pd.Categorical(["small", "large"], ["small", "large"]),
            "firm": ["a", "b"],
            "quarter": pd.period_range("2020Q1", periods=2, freq="Q"),
        }
    )
    table.set_index(["firm", "quarter"]).to_parquet(path)
    pd.testing.assert_frame_equal(read(path), table)


def test_an_untidy_sheet(tmp_path):
    rows = [
        [None, "Annual returns"],
        [],
        [None, " firm ", "y", "x", "ret"],
        [None, "001004", 1.234, "0,5", 0.1],
        [],
        [None, 1004, "#N/A", 1.234, "B"],
        [None, "NA1", "n/a", "1.000,5", 0.3],
    ]
    path = workbook(tmp_path / "a.xlsx", Notes=[["Made in", 2020]], Data=rows)

    with pytest.raises(PanelregError, match="'ret'.*'B' in row 6 of sheet 'Data'"):
        read(path)
    assert {name: listed(values) for name, values in read(path, missing="B").items()} == {
        "firm": ["001004", "1004", "NA1"],
        "y": [1.234, None, None],
        "x": [0.5, 1.234, 1000.5],
        "ret": [0.1, None, 0.3],
    }


def test_several_sheets_with_tables(tmp_path):
    path = workbook(
        tmp_path / "a.xlsx", US=[["a", "b"], [1, 2], [3, 4]], EU=[["c", "d"], [5, 6], [7, 8]]
    )

    with pytest.warns(PanelregWarning, match="sheet 'US'.*sheet='EU'"):
        assert list(read(path)) == ["a", "b"]
    assert list(read(path, sheet="EU")) == list(read(path, sheet=2)) == ["c", "d"]
    with pytest.raises(PanelregError, match="no sheet 'UK'"):
        read(path, sheet="UK")


def test_a_table_saved_by_r():
    path = FIXTURES / "panel.rds"
    table = read(path, columns=column_names(path)[:-1])
    days = pd.Timestamp

    assert {name: listed(values) for name, values in table.items()} == {
        "firm": [1, 2, 3, 4],
        "ticker": ["NA", None, "Nestlé", "GE"],
        "size": ["small", "large", None, "small"],
        "y": [0.1, None, 1 / 3, -2.5],
        "n": [1, None, 3, 4],
        "listed": [True, None, False, True],
        "day": [days("2020-01-31"), days("1959-12-31"), None, days("2020-02-29")],
        "stamp": [days("2020-01-01"), days("2020-07-01"), None, days("2021-01-01")],
        "quarter": [days("2019-10-01"), days("2020-01-01"), days("2020-04-01"), None],
        "rating": [1, 2, 2, 1],
        "scaled": [-1, -1, 1, 1],
    }
    assert table["size"].cat.categories.tolist() == ["small", "large"]
    assert table.attrs == {
        "variable_labels": {"rating": "Credit rating"},
        "value_labels": {"rating": {1: "low", 2: "high"}},
    }


def test_r_objects_that_are_no_table(saved):
    for path, message in (
        (FIXTURES / "panel.rds", "'nested' .* is a list"),
        (FIXTURES / "list.rds", "not a data frame"),
        (saved(gzip.compress(b"RDX3\nX\n"), "all.RData"), "damaged"),
    ):
        with pytest.raises(PanelregError, match=message):
            read(path)
