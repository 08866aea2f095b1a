"""Encodings, separators and layouts of text files."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from panelreg.data.files import column_names, read
from panelreg.errors import PanelregError, PanelregWarning

CLEAN = "firm,year,y,x\nMüller,2001,0.5,1200.25\nNA,2002,,-3\nSociété,2003,-1.25,7\n"
EXPECTED = {
    "firm": ["Müller", "NA", "Société"],
    "year": [2001, 2002, 2003],
    "y": [0.5, np.nan, -1.25],
    "x": [1200.25, -3, 7],
}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
LONG = "id,name,y\n" + "".join(f"{i},n{i},{i}.5\n" for i in range(40_000))


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "UTF-16, big-endian": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "DOS end of file": CLEAN + "\x1a",
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace(",,", ",.,").replace(",", "   "),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1200", "1\u202f200"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "declared separator": "sep=;\n" + EUROPEAN,
    "spaces": CLEAN.replace(",", " , "),
    "no-break spaces": CLEAN.replace(",", "\xa0,"),
    "space before a quote": CLEAN.replace(",2001", ', "2001"'),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "rows of separators": CLEAN + ",,,\n,,,\n",
    "title": "Annual returns\n\n" + CLEAN,
    "padded title": "Annual returns,,,\n,,,\n" + CLEAN,
    "title with commas": "Returns, sales, assets, debt\n\n" + CLEAN,
    "title with years": "Returns, 2001, 2002, 2003\n" + CLEAN,
    "spaces in the header alone": CLEAN.replace(",", ", ", 3),
    "title above semicolons": "Returns, 2001 to 2003\n" + EUROPEAN,
    "export details": "# Exported: 2023-09-23\nRows:,3\nSource:,WRDS\n" + CLEAN,
    "group names": "Keys,,Values,\n" + CLEAN,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in data": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "trailing separator in header": CLEAN.replace("\n", ",\n", 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of UTF-16": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped({"a/data.csv": CLEAN, "__MACOSX/a/._data.csv": "x", "README.txt": "Hello"}),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAME)
def test_gives_the_clean_table(saved, form):
    path = saved(SAME[form])
    expected = pd.DataFrame(EXPECTED)

    pd.testing.assert_frame_equal(read(path), expected)
    assert column_names(path) == list(EXPECTED)
    for name in EXPECTED:
        pd.testing.assert_frame_equal(read(path, columns=[name]), expected[[name]])


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Müller", "Société Générale", "Åre’s"]),
        ("cp1251", ["Газпром нефть", "Сбербанк России", "Норильский никель"]),
        ("gbk", ["中国工商银行", "贵州茅台酒股份有限公司", "中国石油天然气"]),
        ("cp932", ["トヨタ自動車", "ソニーグループ", "三菱商事株式会社"]),
    ],
)
def test_a_guessed_code_page_is_announced(saved, encoding, names):
    path = saved(("firm,y\n" + "".join(f"{name},1.5\n" for name in names)).encode(encoding))

    with pytest.warns(PanelregWarning, match="encoding="):
        assert read(path)["firm"].tolist() == names
    assert read(path, encoding=encoding)["firm"].tolist() == names


def test_a_late_legacy_byte_joins_its_utf8_twin(saved):
    path = saved(LONG.encode() + "1,Müller,2\n".encode() + "2,Müller,3\n".encode("cp1252"))

    with pytest.warns(PanelregWarning, match="cp1252"):
        assert read(path)["name"].tolist()[-2:] == ["Müller", "Müller"]


@pytest.mark.parametrize("notes", ["Source: WRDS\n", "\nAll in dollars,,,\nBy us,,,\n", "```\n"])
def test_closing_notes_are_left_out_and_counted(saved, notes):
    with pytest.warns(PanelregWarning, match="of notes"):
        pd.testing.assert_frame_equal(read(saved(CLEAN + notes)), pd.DataFrame(EXPECTED))


@pytest.mark.parametrize("sep", [",", " "])
def test_bare_na_is_missing_where_text_is_quoted_as_by_r(saved, sep):
    text = '"country","y"\n"1","NA",1.5\n"2",NA,NA\n"3","US",1e-04\n'.replace(",", sep)
    table = read(saved(text))

    assert table["country"].isna().tolist() == [False, True, False]
    assert table["y"].fillna(0).tolist() == [1.5, 0, 0.0001]


def test_names(saved):
    path = saved(',"total\nassets",y,y,2001\n0,1.5,2,3,4\n')

    assert column_names(path) == ["column_1", "total assets", "y", "2001"]
    assert read(path, columns=["2001", "total assets"]).to_numpy().tolist() == [[4, 1.5]]
    with pytest.raises(PanelregError, match="Columns 3 and 4 .* duplicate name 'y'"):
        read(path)


def test_a_very_long_text_does_not_stop_the_reading(saved):
    assert read(saved(f"y,filing\n1.5,{'x' * 200_000}\n"), columns="y")["y"].tolist() == [1.5]


def test_header_row_overrides_the_search(saved):
    assert read(saved("a,b\n1,2\n3,4\n"), header_row=2).to_dict("list") == {"1": [3], "2": [4]}


def test_one_member_of_several(saved):
    path = saved(zipped({"a.csv": CLEAN, "more/b.csv": "k,v\n1,2\n"}), "both.zip")

    with pytest.raises(PanelregError, match="a.csv, more/b.csv.*member="):
        read(path)
    assert read(path, member="b.csv").to_dict("list") == {"k": [1], "v": [2]}


def test_text_with_a_spreadsheet_suffix(saved):
    assert list(read(saved(CLEAN.replace(",", "\t"), "export.XLS"))) == list(EXPECTED)


REFUSED = {
    "empty": ("", "is empty"),
    "only a mark": (b"\xef\xbb\xbf\n", "is empty"),
    "only a header": ("a,b\n", "no rows"),
    "no header": ("1,2001,0.5\n1,2002,0.7\n", "no header"),
    "short row": (CLEAN + "GE,2004\n", "Line 5 .* 2 fields .* has 4"),
    "long row": (CLEAN + "Acme, Inc,2004,1,2\n", "Line 5 .* 5 fields"),
    "long row with an empty end": (CLEAN + "GE,2004,1,200,\n", "Line 5 .* 5 fields"),
    "unquoted decimal commas": ("y,x\n1,5,2\n2,5,3\n", "Line 2 .* 3 fields"),
    "late ragged row": (LONG + "1,a\n", "Line 40002"),
    "open quote": ('y,name\n1,a\n2,"b\n3,c\n', "Line 3 .* quote"),
    "late open quote": (LONG + '1,a,"2\n2,b,3\n', "Line 40,?002 .* quote"),
    "two stray quotes": (LONG + '1,"a,2\n2,"b,3\n', "Line 40,?002 .* quote"),
    "cut inside a quote": (LONG + '1,a,"2', "quote"),
    "cut gzip": (gzip.compress(LONG.encode())[:-200], "cut short"),
    "cut zip": (zipped({"a.csv": LONG})[:-200], "cut short"),
    "cut UTF-16": (CLEAN.encode("utf-16")[:-1], "cut short"),
    "empty zip": (zipped({}), "is empty"),
    "binary": (bytes(range(256)) * 4, "not in a supported format"),
    "pickle": (b"\x80\x04\x95\x05\x00\x00\x00\x00\x00\x00\x00]\x94K\x01a.", "supported format"),
    "web page": ("<!DOCTYPE html>\n<p>Please log in</p>", "not in a supported format"),
    "JSON": ('[{"a": 1, "b": 2}]', "not in a supported format"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_refuses_with_the_cause(saved, form):
    content, message = REFUSED[form]
    with pytest.raises(PanelregError, match=message):
        read(saved(content))


def test_refuses_what_is_no_file(saved, tmp_path):
    saved(CLEAN)
    for path, message in (
        (tmp_path, "is a folder"),
        (tmp_path / "dta.csv", "does not exist. Did you mean 'data.csv'"),
        ("https://example.invalid/a.csv", "is a URL"),
        (io.StringIO(CLEAN), "needs the path"),
    ):
        with pytest.raises(PanelregError, match=message):
            read(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["yaer"]}, "Did you mean 'year'"),
        ({"missing": {"z": [1]}}, "no column 'z'"),
        ({"columns": []}, "columns is empty"),
        ({"encoding": "klingon"}, "encoding must be"),
        ({"encoding": "ascii"}, "not valid ascii"),
        ({"sep": "::"}, "sep must be"),
        ({"decimal": ";"}, "decimal must be"),
        ({"header_row": 0}, "counted from 1"),
        ({"header_row": 9}, "Row 9 .* is empty"),
        ({"sheet": "a"}, "leave out sheet"),
        ({"member": "a"}, "not a zip"),
        ({"text": "y", "numeric": "y"}, "only one of"),
        ({"missing": [None]}, "missing must be"),
    ],
)
def test_refuses_bad_options(saved, options, message):
    with pytest.raises(PanelregError, match=message):
        read(saved(CLEAN), **options)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    rows=st.lists(
        st.tuples(st.text('ab ,;\t"\né', max_size=6), st.floats(allow_nan=False)),
        min_size=1,
        max_size=8,
    ),
    sep=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_the_csv_module_writes_comes_back_exactly(tmp_path_factory, rows, sep, mark, quoting):
    path = tmp_path_factory.mktemp("written") / "data.csv"
    rows = [("first", 0.5), *((f"x{name}x", value) for name, value in rows)]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=sep, quoting=quoting)
        writer.writerow(["name", "value"])
        writer.writerows((name, repr(value).replace(".", mark)) for name, value in rows)

    assert list(read(path).itertuples(index=False, name=None)) == rows
