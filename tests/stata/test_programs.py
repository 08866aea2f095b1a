"""Programs, do-files, loops, matrices and their limits."""

import pandas as pd
import pytest

import panelreg as pr
from panelreg.stata.running import run_script

TABLE = pd.DataFrame(
    {
        "g": [1, 1, 2, 2, 3, 3, 4, 4],
        "x": [1, 2, 3, 4, 5, 6, 7, 9.0],
        "y": [2, 1, 4, 3, 7, 5, 8, 12.0],
    }
).assign(s=list("bbaa") * 2)
SLOPE = TABLE["y"].cov(TABLE["x"]) / TABLE["x"].var()


def shown(script):
    results = []
    run_script(script, TABLE, None, lambda _, result: results.append(result))
    return results[-1]


@pytest.mark.parametrize(
    ("script", "text"),
    [
        ("if 1 di 2\nelse di 3", "2"),
        ('if "a" == "b" di 2\nelse if (x[2] > 1) di 3\nelse di 4', "3"),
        ("local i 0\nwhile `++i' < 9 {\nif `i' == 4 continue, break\n}\ndi `i'", "4"),
        ("levelsof s, local(l)\nforeach v of local l {\nlocal a `a'`v'\n}\ndi \"`a'\"", "ab"),
        ('levelsof g if g > 2\ndi "`r(levels)\'"', "3 4"),
        (
            "program twice, rclass\nargs a\nreturn scalar v = 2*`a'\nend\nlocal a 1\ntwice 4\ndi "
            "r(v) + `a'",
            "9",
        ),
        ("program fewer\npreserve\ndrop in 1\nend\nfewer\ndi _N", "8"),
        ("capture confirm variable nothing\ndi _rc", "111"),
        ("reg y x\nmatrix b = e(b)\ngen w = b[1,1]\ndi %9.5f w[3]", f"{SLOPE:.5f}"),
        ('reg y x\ndi r(table)[2, "x"]^2/e(V)[1,1]', "1"),
        ("matrix A = (1,2 \\ 3,4)\nmatrix B = J(2,3,0)\nmatrix B[1,2] = A'*A\ndi B[2,3]", "20"),
        ("mkmat x y, matrix(M)\nclear\nsvmat M, names(col)\nsum y\ndi r(max)", "12"),
        ("local l : list sizeof n\nlocal f : display %4.1f 2/3\ndi \"`l' `f'\"", "0 0.7"),
        ('sum x [aw=g], detail\ndi r(p50) " " r(sum_w)', "6 20"),
    ],
)
def test_scripts(script, text):
    assert shown(script) == text


def test_do_keeps_its_locals_and_include_shares_them(tmp_path):
    (tmp_path / "part.do").write_text("local v `1'\nglobal seen `1'\n")
    (tmp_path / "lists.do").write_text("local w x\n")
    main = tmp_path / "main.do"
    main.write_text("local v y\ndo part g\ninclude lists.do\nreg `v' `w' $seen\n")

    assert list(pr.stata(main, TABLE).coef().index) == ["x", "g", "_cons"]


def test_by_runs_an_estimation_for_each_group():
    fit, last = pr.stata("bysort s: regress y x", TABLE), TABLE[TABLE["s"] == "b"]

    assert fit.coef()["x"] == pytest.approx(last["y"].cov(last["x"]) / last["x"].var())


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("while 1 {\nreg y x\n}", "does not end"),
        ("local i 1\nwhile `i' > 0 {\nlocal ++i\n}", "10,000 rounds"),
        ("program again\nagain\nend\nagain", "at most 64 deep"),
        ("matrix A = J(1e6, 1e6, 0)", None),
        ("mata\nx = 1\nend", "Mata code is not run"),
        ("probit y x", r"probit is not supported\.$|outcome"),
    ],
)
def test_limits(script, message):
    if message is None:
        with pytest.warns(pr.PanelregWarning, match="at most 4,000,000 cells"):
            pr.stata(script, TABLE)
    else:
        with pytest.raises(pr.PanelregError, match=message):
            pr.stata(script, TABLE)


@pytest.mark.parametrize("command", ["outreg2 using t.doc", "graph export g.png", "xtsum y"])
def test_what_would_have_made_a_file_or_figures_warns(command):
    with pytest.warns(pr.PanelregWarning, match="were not made"):
        assert pr.stata(f"reg y x\n{command}", TABLE).nobs == 8
