"""The language: comments, macros, loops, abbreviations, and what is refused."""

import pickle

import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import panelreg as pr
from tests.reference import public_data


@pytest.mark.parametrize(
    "script",
    [
        "reg pri mpg wei, r",
        "regress price mpg weight, vce(r) noheader level(90) cformat(%9.2f)",
        "* reg price, oops\nregress price /* mpg, \n /* nested */ */ mpg /// why\n"
        " weight, robust // end",
        "#delimit ;\n* a comment\n of two lines;\nregress price\n mpg weight,\n robust;\n"
        "#delimit cr",
        'local x mpg\nglobal z "weight"\nlocal o = "rob" + "ust"\nregress price `x\' $z, `o\'',
        "local i 1\nlocal x1 mpg\nglobal z weight\nregress price `x`i'' ${z} `undefined', robust",
        "foreach v in mpg weight {\n local all `all' `v'\n}\nqui: reg price `all', r",
        "if _N > 100 {\n reg price mpg\n}\nelse if _N > 50 {\n reg price mpg weight, r\n}\n"
        "else {\n reg price\n}",
        "eststo first: quietly regress price m?g wei*, robust\nestimates store again",
        "\ufeffclear all\r\nset more off\r\ncapture log close\r\nsysuse auto, clear\r\n"
        "reg price mpg weight, r\r\n",
        "reghdfe price mpg weight, noabsorb vce(robust) dof(all) summarize\n",
        "reg price mpg weight [pw=1]\nexit\nreg price",
        "preserve\nkeep in 1/9\nrestore\ncapture drop nothing\n"
        "reg price mpg weight if(price > 0) in f/l, r",
    ],
)
def test_spellings_of_one_model_agree(script, auto):
    expected = pr.feols("price ~ mpg + weight | vcov(hetero)", auto).se()

    errors = pr.stata(script, auto).se()

    assert list(errors.index) == ["mpg", "weight", "_cons"]
    assert errors.to_numpy() == pytest.approx(expected[["mpg", "weight", "Intercept"]], rel=1e-10)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("\n\nregress price mpg, tsscons", r"line 3[\s\S]*option tsscons"),
        (
            "forvalues i = 1/2 {\n reg price mpg, vce(bootstrap)\n}",
            r"line 2[\s\S]*vce\(bootstrap\)",
        ),
        ("capture regress price mpg, mse1", "option mse1"),
        ("reghdfe price mpg, absorb(turn) dof(none)", r"dof\(none\)"),
        ("ivreg2 price (mpg = turn trunk), gmm2s", "option gmm2s"),
        ("ivregress liml price (mpg = turn)", "ivregress liml"),
        ("xtset turn\nxtreg price mpg, mle", "option mle"),
        ("xtset turn\nxtreg price mpg, fe re", "exclude each other"),
        ("xtset turn\nxtreg price mpg [aw=weight], re", "aweights"),
        ("regress price mpg [iw=weight]", "iweights"),
        ("regress price mpg, robust(x)", r"robust\(x\)"),
        ("bootstrap: regress price mpg", "bootstrap is not supported"),
        ("tobit foreign mpg", "tobit is not supported"),
        ("xtreg price mpg, fe", "xtset"),
        ("regress price L.mpg", "tsset"),
        ("xtset foreign turn", "duplicate"),
        ("regress price t", "abbreviates trunk, turn"),
        ("regress price wieght", "Did you mean 'weight'"),
        ("regress price make", "holds text"),
        ("regress price i.headroom", "whole numbers"),
        ("regress price ib9.rep78", "1, 2, 3, 4, 5"),
        ("regress price mpg if price < 0", "No observations"),
        ("regress price mpg if foreign = 1", "Use =="),
        ("regress price mpg in 1/99", "1/74"),
        ("generate price = 1", "already defined"),
        ("generate x = __import__(1)", "not supported"),
        ("generate x = runiform()", "draws"),
        ("generate x = " + "(" * 99 + "1" + ")" * 99, "nest"),
        ("global a \\$a\\$a\nforvalues i = 1/99999 {\n}", "at most"),
        ("regress price mpg /* open", "never closed"),
        ("test mpg", "no estimates"),
        ("use https://example.org/a.dta\nuse other", "nothing is downloaded"),
    ],
)
def test_what_cannot_be_run_is_an_error_that_says_why(script, message, auto):
    with pytest.raises(pr.PanelregError, match=message):
        pr.stata(script, auto)


def test_the_users_table_is_never_changed(grunfeld):
    shuffled = grunfeld.sample(frac=1, random_state=0)
    before = shuffled.copy(deep=True)

    pr.stata(
        "xtset firm year\nreplace inv = 0 in 1\ngen x = L.inv\ndrop capital\nreg inv x", shuffled
    )

    pd.testing.assert_frame_equal(shuffled, before)


def test_results_line_up_with_the_users_rows_and_outlive_edits(grunfeld):
    shuffled = grunfeld.sample(frac=1, random_state=0)
    expected = pr.feols("inv ~ l(value) | vcov(cluster(year))", shuffled, panel=("firm", "year"))

    fit = pr.stata("xtset firm year\nregress inv L.value", shuffled)
    shuffled["year"] = 0
    clustered = pickle.loads(pickle.dumps(fit)).with_vcov("cluster(year)")

    pd.testing.assert_series_equal(fit.resid(), expected.resid())
    assert clustered.se()["L.value"] == pytest.approx(expected.se().iloc[1], rel=1e-10)


def test_tables_of_other_kinds_and_files(grunfeld, tmp_path):
    grunfeld.to_stata(tmp_path / "g.dta", write_index=False)
    (tmp_path / "run.do").write_text("use g, clear\nxtset firm year\nxtreg inv value, fe\n")
    expected = pr.feols("inv ~ value | firm", grunfeld).coef()["value"]
    tables = (pl.from_pandas(grunfeld), tmp_path / "g.dta", grunfeld.set_index(["firm", "year"]))

    fits = [pr.stata("xtreg inv value, fe", table, ("firm", "year")) for table in tables]
    fits.append(pr.stata(tmp_path / "run.do"))

    assert [fit.coef()["value"] for fit in fits] == pytest.approx([expected] * 4)


def test_the_table_stands_in_for_a_missing_file_with_a_warning(auto):
    with pytest.warns(pr.PanelregWarning, match="stands in"):
        fit = pr.stata('use "C:\\data\\cars.dta" if foreign, clear\nregress price mpg', auto)

    assert fit.stats["nobs"] == 22


PIECES = (  # noqa: SIM905
    "regress areg reghdfe xtreg ivreg2 xtset gen replace egen keep drop test lincom local if in "
    "price mpg make rep78 turn i. c. L. D. ib2. 2. # ## ( ) [ ] aw = == , robust fe absorb( "
    "cluster( ` ' \" $ { } \n \n / * - + ^ . _n _b[ 1 0 1e999 mean( by: "
    "foreach forvalues esttab predict"
).split(" ")


@settings(max_examples=400)
@given(st.sampled_from(PIECES[:14]), st.lists(st.sampled_from([*PIECES, *" " * 30]), max_size=9))
def test_no_text_gives_a_raw_exception(command, pieces):
    script = f"{command} {''.join(pieces)}"
    try:
        pr.stata(script, public_data("causaldata/auto"))
    except pr.PanelregError as error:
        assert "line" in str(error).lower()  # noqa: PT017 - most of these scripts fail, some do not
