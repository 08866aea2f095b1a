"""Importing, joining and reshaping, against Stata's documented rules and plain pandas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import panelreg as pr
from panelreg.stata.interpreter import Interpreter
from panelreg.stata.session import Session
from panelreg.stata.starting import given_table
from panelreg.stata.syntax.script import statements

NA = np.nan
LEFT = {"k": [3, 1, 1, NA], "a": [30.0, 10, 11, 0], "s": [NA, 1, 2, 3]}
RIGHT = {"k": [2, 1, NA, 3], "b": ["two", "one", "none", "three"], "s": [9, 1, 9, 9]}
SAVE_RIGHT = """
    preserve
    clear
    input k str5 b s
    2 two 9
    1 one 1
    . none 9
    3 three 9
    end
    tempfile right
    save `right'
    restore
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(script, table=None):
    session = Session(given_table(None if table is None else pd.DataFrame(table), None))
    Interpreter(session).run(statements(script))
    return {name: session.dataset.values(name).tolist() for name in session.dataset.names}


def assert_is(found, **expected):
    assert list(found) == list(expected)
    np.testing.assert_equal(found, expected)


def test_merge_sorts_by_key_keeps_the_masters_values_and_matches_missing_keys():
    assert_is(
        run(SAVE_RIGHT + "merge m:1 k using `right'", LEFT),
        k=[1, 1, 3, NA, 2],
        a=[10, 11, 30, 0, NA],
        s=[1, 2, NA, 3, 9],
        b=["one", "one", "three", "none", "two"],
        _merge=[3, 3, 3, 3, 2],
    )


@pytest.mark.parametrize(
    ("command", "s", "results"),
    [
        ("merge m:1 k using `right', update", [1, 2, 9, 3, 9], [3, 5, 4, 5, 2]),
        ("merge m:1 k using `right', update replace", [1, 1, 9, 9, 9], [3, 5, 4, 5, 2]),
        ("merge m:1 k using `right', keep(using) keepusing(s)", [9], [2]),
        ("merge k using `right', nokeep", [1, 2, NA, 3], [3, 3, 3, 3]),
        ("merge 1:1 _n using `right'", [NA, 1, 2, 3], [3, 3, 3, 3]),
    ],
)
def test_options_of_merge(command, s, results):
    found = run(SAVE_RIGHT + command, LEFT)

    np.testing.assert_equal((found["s"], found["_merge"]), (s, results))


def test_many_to_many_pairs_rows_in_turn_and_joinby_forms_all_pairs():
    pd.DataFrame({"k": [1, 1], "b": [7, 8]}).to_stata("b.dta", write_index=False)
    left = {"k": [1, 1, 1], "a": [1, 2, 3]}

    assert run("merge m:m k using b", left)["b"] == [7, 8, 8]
    assert_is(run("joinby k using b", left), k=[1] * 6, a=[1, 1, 2, 2, 3, 3], b=[7, 8] * 3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(0, 6), min_size=1), st.lists(st.integers(0, 6), min_size=1, unique=True)
)
def test_merge_agrees_with_pandas(left, right):
    one = pd.DataFrame({"k": left, "a": range(len(left))})
    other = pd.DataFrame({"k": right, "b": np.square(right)})
    rows = "\n".join(f"{k} {b}" for k, b in other.to_numpy())
    script = f"preserve\nclear\ninput k b\n{rows}\nend\ntempfile t\nsave `t'\nrestore\n"

    found = run(script + "merge m:1 k using `t', nogen\nsort k a", one)

    expected = one.merge(other, how="outer").sort_values(["k", "a"]).astype(float)
    np.testing.assert_equal(found, expected.to_dict("list"))


def test_append_fills_gaps_and_the_sample_follows_the_rows():
    table = {"k": [5.0, 6, 7, 8], "y": [1.0, 3, 2, NA]}

    found = run(
        SAVE_RIGHT + "reg y k\nappend using `right', gen(part)\ngen used = e(sample)", table
    )

    assert found["b"] == [""] * 4 + RIGHT["b"]
    assert found["part"] == [0] * 4 + [1] * 4
    assert found["used"] == [1, 1, 1] + [0] * 5


def test_reshape_and_back():
    wide = {"id": [2, 1], "x10": [4.0, 3], "x9": [2.0, 1], "y9z": ["b", "a"], "c": [20, 10]}

    assert_is(
        run("reshape long x y@z, i(id) j(t)", wide),
        id=[1, 1, 2, 2],
        t=[9, 10, 9, 10],
        x=[1, 3, 2, 4],
        yz=["a", "", "b", ""],
        c=[10, 10, 20, 20],
    )
    back = run("reshape long x, i(id) j(t)\nreshape wide", wide)
    assert_is(back, id=[1, 2], x9=[1, 2], x10=[3, 4], y9z=["a", "b"], c=[10, 20])


def test_collapse_with_weights_and_its_types():
    table = {"g": [1, 1, 1, NA], "x": np.array([1, 2, NA, 5], "f4"), "w": [1, 2, 5, 1]}
    listed = "x (sum) s=x (rawsum) r=x (count) n=x (sd) d=x (median) m=x (lastnm) l=x"

    found = run(f"collapse {listed} [aw=w], by(g)", table)

    single = float(np.float32(5 / 3)), float(np.float32(2 / 3))
    assert found.pop("s") == pytest.approx([10 / 3, 5])
    assert_is(
        found,
        g=[1, NA],
        x=[single[0], 5],
        r=[3, 5],
        n=[2, 1],
        d=[single[1], NA],
        m=[2, 5],
        l=[2, 5],
    )


@pytest.mark.parametrize(
    ("script", "y"),
    [
        ("expand x if x < 4\ngen y = x", [1, 2, 2, 4, NA, 2, 2]),
        ("duplicates tag x, gen(y)", [0, 1, 1, 0, 0]),
        ("duplicates drop x, force\ngen y = x", [1, 2, 4, NA]),
        ("recode x (1 2 = 0) (2/max = 1) (missing = 9), gen(y)", [0, 0, 0, 1, 9]),
        ("recode x 1=2 2=1\ngen y = x", [2, 1, 1, 4, NA]),
        ("recode x (nonmissing = 7) if x > 1, gen(y)", [NA, 7, 7, 7, NA]),
        ("xtile y = x, nq(2)", [1, 1, 1, 2, NA]),
        ("winsor2 x, cuts(30 70)\ngen y = x_w", [2, 2, 2, 2, NA]),
        ("winsor2 x, cuts(30 70) trim replace\ngen y = x", [NA, 2, 2, NA, NA]),
        ("tostring x, gen(y) format(%03.0f)", ["001", "002", "002", "004", "."]),
        ("egen y = cut(x), at(0 2 4)", [0, 2, 2, NA, NA]),
        ("egen y = rank(x)", [1, 2.5, 2.5, 4, NA]),
        ("egen y = rank(x), field", [4, 2, 2, 1, NA]),
        ("egen y = seq(), to(2) block(2)", [1, 1, 2, 2, 1]),
        ("egen y = concat(x x), punct(-)", ["1-1", "2-2", "2-2", "4-4", ".-."]),
        ('label define l 2 "two"\nlabel values x l\ndecode x, gen(y)', ["", "two", "two", "", ""]),
        ("set obs 6\ngen y = _n + x", [2, 4, 5, 8, NA, NA]),
        ("contract x, freq(y)", [1, 2, 1, 1]),
        ("mvdecode x, mv(2)\nmvencode x, mv(0)\nrename x* y*", [1, 0, 0, 4, 0]),
        ("keep in 3/4\ntsset x\ntsfill\ngen y = x", [2, 3, 4]),
        ("gen z = mod(_n, 2)\nfillin x z\ngen y = _fillin", [1, 0, 0, 0, 0, 1, 1, 0]),
    ],
)
def test_single_steps(script, y):
    np.testing.assert_equal(run(script, {"x": [1, 2, 2, 4, NA]})["y"], y)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ('subinstr("a,b,c", ",", "", 1)', "ab,c"),
        ('word("a b  c", -1) + proper("new YORK")', "cNew York"),
        ('cond(regexm("id 42x", "([0-9]+)(x|y)"), regexs(1), "")', "42"),
        ('regexr("aaa", "a", "b")', "baa"),
        ('string(.5) + string(12345678) + string(3.14159, "%5.2f")', ".51.23e+073.14"),
        ('string(td(31jan2000), "%td") + string(tq(2000q2), "%tq")', "31jan20002000q2"),
        ('date("2 Feb 1960", "DMY")', 32),
        ('date("19600202", "YMD") + date("2/2/60", "MD19Y")', 64),
        ('date("2/30/1960", "MDY")', NA),
        ('monthly("1961m2", "YM") + quarterly("1961-Q2", "YQ")', 18),
        ('clock("1960-01-01 1:00:01 pm", "YMDhms")', 46_801_000),
        ("dow(0) + week(365) + doy(31)", 5 + 52 + 32),
        ("round(invttail(10, .025), .001) + round(Ftail(1, 10, 4.9646), .01)", 2.228 + 0.05),
        ("round(chi2tail(1, 3.8415), .001) + round(normalden(0), .0001)", 0.05 + 0.3989),
    ],
)
def test_functions(expression, value):
    (found,) = run(
        f"gen {'' if isinstance(value, str) else 'double'} y = {expression}", {"x": [1]}
    )["y"]

    assert found == (value if isinstance(value, str) else pytest.approx(value, nan_ok=True))


def test_import_delimited_names_and_types(tmp_path):
    (tmp_path / "a.csv").write_text('X,GDP per head,1990,x,Note\n1,0.1,5,6,NA\n2,,.,7,"a,b"\n')

    assert_is(
        run("import delimited a"),
        x=[1, 2],
        gdpperhead=[float(np.float32(0.1)), NA],
        v3=[5, NA],
        v4=[6, 7],
        note=["NA", "a,b"],
    )
    found = run("import delimited using a.csv, case(preserve) asdouble stringcols(1) rowrange(:2)")
    assert (found["X"], found["GDPperhead"]) == (["1"], [0.1])
    assert run("insheet using a.csv, nonames comma")["v1"] == ["X", "1", "2"]


def test_import_excel(tmp_path):
    table = {
        "GDP per head": [0.1, 2],
        2019: [1, "n/a"],
        "Day": pd.to_datetime(["1960-01-03", None]),
    }
    with pd.ExcelWriter("a.xlsx") as book:
        pd.DataFrame({"other": [1]}).to_excel(book, sheet_name="first")
        pd.DataFrame(table).to_excel(book, sheet_name="data", index=False)

    found = run('import excel a.xlsx, sheet("data") firstrow')

    assert_is(found, GDPperhead=[0.1, 2], B=["1", "n/a"], Day=[2, NA])
    assert_is(run("import excel a, sheet(data) cellrange(A3:A3)"), A=[2])


def test_save_writes_whole_and_only_with_replace(tmp_path):
    table = pd.DataFrame({"g": ["a", "b", "a"], "y": [1.5, 2, NA]})
    script = (
        'encode g, gen(k)\ngen t = ym(2000, _n)\nformat t %tm\nlabel variable y "Pay"\nsave out'
    )
    pr.stata(script, table)
    before = (tmp_path / "out.dta").read_bytes()

    with pytest.raises(pr.PanelregError, match="Add the option replace"):
        pr.stata("save out", table)

    assert (tmp_path / "out.dta").read_bytes() == before
    back = pd.read_stata("out.dta")
    assert back["k"].tolist() == ["a", "b", "a"]
    assert back["t"][2] == pd.Timestamp("2000-03-01")
    pr.stata("keep y\nsave out, replace\nexport delimited out", table)
    assert (tmp_path / "out.csv").read_text().split() == ["y", "1.5", "2.0", '""']
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.csv", "out.dta"]


def test_exported_text_stays_text():
    import openpyxl

    pr.stata("export excel out.xlsx", pd.DataFrame({"s": ["=1+1"]}))

    assert openpyxl.load_workbook("out.xlsx").active["A1"].data_type == "s"


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (SAVE_RIGHT + "merge 1:1 k using `right'", "do not identify the rows of the master"),
        (SAVE_RIGHT + "merge m:1 k using `right', assert(match)", "1 rows are not as assert"),
        (SAVE_RIGHT + "gen b = 1\nappend using `right'", "text on one side"),
        ("gen j = 1\ndrop if k == .\nreshape wide a s, i(k) j(j)", "repeats within k"),
        ("gen j = _n\nreshape wide a, i(k) j(j)", "s vary within k"),
        ("expand 1e12", "at most 100,000,000 rows"),
        ("set obs 1e15", "at most 100,000,000 rows"),
        ("merge 1:1 k using nowhere", "no file nowhere"),
    ],
)
def test_refusals(script, message):
    with pytest.raises(pr.PanelregError, match=message):
        run(script, LEFT)


def test_a_pointer_is_named(tmp_path):
    (tmp_path / "a.dta").write_text("version https://git-lfs.github.com/spec/v1\noid sha256:0\n")

    with pytest.raises(pr.PanelregError, match="Git LFS"):
        pr.stata("use a")
