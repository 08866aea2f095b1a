"""Tables among titles, units, totals and other tables, in text files and in sheets."""

import csv
import io
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import panelreg as pr
from tests.reference import FIXTURES

pytestmark = pytest.mark.filterwarnings("error::panelreg.PanelregWarning")
HEADER = "firm,year,sales,margin"
ROWS = ["Acme,2001,10.5,3", "Acme,2002,11.25,4", "Bolt,2001,7.5,-2", "Bolt,2002,8,1"]
CLEAN = pd.read_csv(io.StringIO("\n".join([HEADER, *ROWS])))


@pytest.fixture(params=["csv", "padded csv", "xlsx"])
def written(request, tmp_path):
    def write(*lines):
        path, rows = tmp_path / f"t.{request.param.split()[-1]}", list(csv.reader(lines))
        if request.param == "xlsx":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(
                    [
                        pd.to_numeric(c) if c[-1:].isdigit() and c[0] in "-0123456789" else c
                        for c in row
                    ]
                )
            book.save(path)
            return path
        width = max(map(len, rows)) * (request.param != "csv")
        path.write_text("".join(",".join(row + [""] * (width - len(row))) + "\n" for row in rows))
        return path

    return write


def assert_clean(table):
    assert table.to_dict("list") == CLEAN.to_dict("list")


@pytest.mark.parametrize(
    ("lines", "told"),
    [
        ([HEADER, *ROWS, "Total,,37.25,6"], "1 row of totals"),
        ([HEADER, *ROWS, "", "Grand total,8006,37.3,6"], "1 row of totals"),
        ([HEADER, *ROWS, ",,37.25,6"], "1 row of totals"),
        ([HEADER, *ROWS, "Mean,,9.31,1.5", "Median,,9.25,2"], "2 rows of totals"),
        (
            [
                HEADER,
                *ROWS[:2],
                "Acme Total,,21.75,7",
                *ROWS[2:],
                "Bolt Total,,15.5,-1",
                "Total,,37.25,6",
            ],
            "3 rows of totals",
        ),
        ([HEADER, ",,USD m,%", *ROWS], "1 row of units"),
        ([HEADER, "Name,Fiscal year,Net sales,Margin", ",,(m),(%)", *ROWS], "2 rows of units"),
        ([HEADER, *ROWS[:2], HEADER, *ROWS[2:]], "the header, repeated"),
    ],
)
def test_what_is_no_observation_is_left_out_and_counted(written, lines, told):
    path = written(*lines)
    with pytest.warns(pr.PanelregWarning, match=told):
        assert_clean(pr.read(path))
    with pytest.warns(pr.PanelregWarning, match=told):
        assert len(pr.read(path, columns="sales")) == len(ROWS)


def test_a_firm_called_total_stays(written):
    rows = [row.replace("Bolt", "Total") for row in ROWS]
    assert pr.read(written(HEADER, *rows)).sales.tolist() == CLEAN.sales.tolist()
    with pytest.warns(pr.PanelregWarning, match="does not add up"):
        assert len(pr.read(written(HEADER, *ROWS, "Total,2001,99,9"))) == 5


@pytest.mark.parametrize("n_rows", [4, 700])
@pytest.mark.parametrize("second", [",low,high", ",a,b,c,d,e"])
def test_several_titled_tables(written, n_rows, second):
    monthly = [f"{190001 + n},{n / 8},-1.5" for n in range(n_rows)]
    annual = [str(1900 + n) + ",2.5" * second.count(",") for n in range(9)]
    path = written(
        "Monthly returns",
        ",low,high",
        *monthly,
        "",
        "Annual returns",
        second,
        *annual,
        "",
        "Copyright the authors",
    )
    with pytest.warns(
        pr.PanelregWarning, match="2 tables.*1 'Monthly returns', 2 'Annual returns'"
    ):
        assert pr.read(path).low.tolist() == [n / 8 for n in range(n_rows)]
    assert len(pr.read(path, table=1)) == n_rows
    for table in (2, "annual"):
        with pytest.warns(pr.PanelregWarning, match="notes"):
            assert pr.read(path, table=table).shape == (9, second.count(",") + 1)
    for table, cause in ((3, "no table 3"), ("returns", "several tables like")):
        with pytest.raises(pr.PanelregError, match=cause):
            pr.read(path, table=table)


@pytest.mark.parametrize("is_above", [True, False])
def test_codes_that_the_file_calls_missing(written, is_above):
    note = ["", "Note: in 1990-1999 missing data are shown as -99.99 or -999.", ""]
    table = [HEADER, "Acme,2001,-99.99,-999", *ROWS]
    path = written(*(note + table if is_above else table + note))
    with pytest.warns(pr.PanelregWarning, match="-99.99, -999 stands|notes"):
        assert_clean(pr.read(path).dropna(how="all", subset=["sales", "margin"]))
    if is_above:
        assert pr.read(path, missing=[]).sales[0] == -99.99


def test_merged_cells_and_a_far_cell_on_another_sheet(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "t.xlsx", engine="openpyxl") as writer:
        CLEAN.set_index(["firm", "year"]).to_excel(writer, startrow=2, startcol=1)
        notes = writer.book.create_sheet("Notes")
        notes["A1"] = notes["XFD1048576"] = "note"
    assert_clean(pr.read(path))
    with pytest.raises(pr.PanelregError, match="stray cell"):
        pr.read(path, sheet="Notes")


@pytest.mark.parametrize("stored", [b"<v></v>", b"<v>0</v>"])
def test_a_formula_that_was_never_computed(tmp_path, stored):
    CLEAN.assign(twice=[f"=2*C{row}" for row in range(2, 6)]).to_excel(
        tmp_path / "a.xlsx", index=False
    )
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as old,
        zipfile.ZipFile(path := tmp_path / "b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(
                name, old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v></v>", stored)
            )
    with pytest.raises(pr.PanelregError, match="'twice' has a formula in row 2"):
        pr.read(path)
    assert_clean(pr.read(path, columns=list(CLEAN)))


def test_long_codes_with_a_point_and_a_long_field(saved):
    limit, text = csv.field_size_limit(), "word " * 40_000 + "end"
    table = pr.read(saved(f"id,text\n90071992547409931.0,{text}\n90071992547409932.0,b\n"))
    assert table.id.tolist() == [90071992547409931, 90071992547409932]
    assert table.text[0] == text
    assert csv.field_size_limit() == limit


def test_a_workspace_of_r():
    rates = {"year": [2019, 2020], "rate": [1.5, 0.25]}
    assert pr.read(FIXTURES / "files/one.RData").to_dict("list") == rates
    for table in ("rates", 2):
        assert pr.read(FIXTURES / "files/two.RData", table=table).to_dict("list") == rates
    with pytest.raises(pr.PanelregError, match="tables panel, rates"):
        pr.read(FIXTURES / "files/two.RData")


def test_an_old_stata_file_with_a_missing_double(saved):
    head = struct.pack("<4BHI", 105, 2, 1, 0, 1, 2) + bytes(50)
    about = b"d" + b"x".ljust(9, b"\0") + bytes(4) + b"%9.0g".ljust(12, b"\0") + bytes(44)
    path = saved(head + about + struct.pack("<2d", 0.5, 2.0**333), "old.dta")
    np.testing.assert_array_equal(pr.read(path).x, [0.5, np.nan])


@pytest.mark.parametrize("version", [114, 117])
@pytest.mark.parametrize(("text", "encoding"), [("Kraków", "utf-8"), ("Crédité", "cp1252")])
def test_either_encoding_in_an_old_stata_file(tmp_path, version, text, encoding):
    stand_in, path = "#" * len(text.encode(encoding)), tmp_path / "t.dta"
    labels = {"name": stand_in}
    pd.DataFrame({"name": [stand_in]}).to_stata(path, version=version, variable_labels=labels)
    path.write_bytes(path.read_bytes().replace(stand_in.encode(), text.encode(encoding)))
    table = pr.read(path)
    assert table.name[0] == table.attrs["variable_labels"]["name"] == text


def test_a_stata_file_that_claims_a_billion_rows(tmp_path):
    CLEAN.to_stata(path := tmp_path / "t.dta", version=114)
    content = path.read_bytes()
    path.write_bytes(content[:6] + struct.pack("<I", 10**9) + content[10:])
    with pytest.raises(pr.PanelregError, match="damaged.*1,000,000,000 rows"):
        pr.read(path)


def test_a_code_that_no_note_explains_warns(written):
    path = written(HEADER, "Acme,1999,-99.99,-99", "Acme,2000,-99.99,-98", *ROWS)
    with pytest.warns(pr.PanelregWarning, match=r"-99.99 looks like a code .*\(sales\)"):
        assert pr.read(path).sales[0] == -99.99
    assert pr.read(path, missing=[]).sales[0] == -99.99
    assert pr.read(path, missing=[-99.99]).sales.isna().sum() == 2
