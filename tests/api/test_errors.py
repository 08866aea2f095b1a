"""Bad input gets an error that names its cause; input past a limit is refused."""

import numpy as np
import pandas as pd
import pytest

import panelreg as pr

PANEL = {"panel": ("firm", "year")}


@pytest.fixture(scope="module")
def data():
    df = pr.example_data()
    return df.assign(
        one=1,
        word=np.array(["a", "b"])[df.firm % 2],
        ret=df.x1.round(3).astype(str).mask(df.index == 4, "B"),
        digits=df.x1.round(1).astype(str),
        date=pd.to_datetime(df.year.astype(str), format="%Y"),
        row=df.index,
    )


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("y ~ x1 | frim", {}, "no column 'frim'. Did you mean 'firm'"),
        ("y ~ X1", {}, "Did you mean 'x1'"),
        ("y ~ x1", {"cluster": "one"}, "'one'.*only one cluster"),
        ("y ~ x1", {"weights": "x2"}, "'x2' are negative"),
        ("y ~ x1", {"weights": "abs(x2)", "weights_type": "fweights"}, "whole numbers"),
        ("y ~ x1", {"weights": [1, 2]}, "one value for each"),
        ("y ~ x1", {"weights": "word"}, "'word' must be numeric"),
        ("y ~ x1", {"weights_type": "fweights"}, "needs weights"),
        ("word ~ x1", {}, "'word' must be numeric"),
        ("y ~ ret", {}, "'ret'.*'B'"),
        ("ret ~ x1", {}, "'ret'.*'B'"),
        ("y ~ digits", {}, "numbers stored as text"),
        ("y ~ date", {}, r"C\(date\)"),
        ("y ~ l(x1)", {}, "panel="),
        ("y ~ l(x1)", {"panel": ("state", "year")}, "duplicate.*state = 1, year = 19"),
        ("y ~ l(x1)", {"panel": ("firm", "x2")}, "whole numbers"),
        ("y ~ l(x1, 0.5)", PANEL, "whole numbers"),
        ("y ~ x1", {"panel": ("firm", "yaer")}, "'yaer'"),
        ("y ~ x1 +", {}, "found the end"),
        ("y x1", {}, "expected '~'"),
        ("y ~ log(x1", {}, r"expected '\)'"),
        ("y ~ `x1", {}, "never closed"),
        ("y ~ x1 / x2", {}, r"I\(x1/x2\)"),
        ("y ~ x1 - x2", {}, "removes a term"),
        ("y ~ (x1 + x2)^2", {}, "all interactions"),
        ("y ~ 2 * x1", {}, "not a term"),
        ("y ~ y + x1", {}, "both the outcome and a regressor"),
        ("y ~ 0", {}, "no regressor"),
        ("y ~ x1 | firm | year", {}, "effects twice"),
        ("y ~ x1 | firm | cluster(firm)", {}, r"vcov\(cluster\(firm\)\)"),
        ("y ~ x1 | firm:year", {}, r"industry\^year"),
        ("y ~ x1 | vcov(clustr(firm))", {}, "Did you mean 'cluster'"),
        ("y ~ x1 | vcov(hetero)", {"cluster": "firm"}, "given twice"),
        ("y ~ x1 | re(firm)", {"estimator": "re(firm)"}, "given twice"),
        ("y ~ x1", {"convention": "regdhfe"}, "Did you mean 'reghdfe'"),
        ("y ~ x1", {"singletons": True}, "drop, keep"),
        ("y ~ x1", {"threads": 0}, "at least 1"),
        ("y ~ x1", {"subset": "year = 2000"}, "=="),
        ("y ~ x1", {"subset": "year"}, "true or false"),
        ("y ~ x1", {"subset": "year == '2000'"}, "numbers with text"),
        ("y ~ x1 + x2", {"subset": "row < 3"}, "no degrees of freedom"),
        ("y ~ I(x1 * 1e200)", {}, "too large"),
        ("y ~ x1 | firm[x2]", {"absorber": "pyhdfe"}, "varying slopes"),
        ("y ~ __import__('os')", {}, "Unknown function"),
        ("y ~ x1.mean()", {}, "Unknown function"),
        ("y ~ np.load('a')", {}, "Unknown function"),
        ("y ~ C(row)", {}, "10,248 columns.*Absorb it"),
        ("y ~ C(firm):C(year)", {}, "limit is 10,000.*Absorb it"),
        pytest.param("y ~ " + "x1 + " * 30_000 + "x2", {}, "limit is 100,000", id="long"),
        pytest.param("y ~ " + "(" * 500 + "x1" + ")" * 500, {}, "nests more than 40", id="deep"),
        pytest.param("y ~ " + "-" * 5_000 + "x1", {}, "nests more than 40", id="signs"),
        pytest.param("y ~ " + "*".join(f"v{i}" for i in range(40)), {}, "10,000 terms", id="terms"),
        pytest.param("y ~ " + "+".join(["sw(x1, x2)"] * 40), {}, "limit is 2,000", id="models"),
        ("y ~ l(x1, 0:99999999999)", PANEL, "at most 10,000 apart"),
        ("y ~ sw(x1, x2, x1, x2, x1)", {"split": "row"}, "limit is 50,000"),
    ],
)
def test_bad_input_names_its_cause(data, formula, options, cause):
    with pytest.raises(pr.PanelregError, match=cause):
        pr.feols(formula, data, **options)


def test_a_syntax_error_points_at_its_place(data):
    with pytest.raises(pr.PanelregError) as caught:
        pr.feols("y ~ x1 + $x2 | firm", data)
    _, text, caret = str(caught.value).splitlines()
    assert text[caret.index("^")] == "$"


def test_the_deepest_and_longest_formulas_allowed_work(data):
    deep = "I(1 + 2 * " * 38 + "x1" + ")" * 38
    assert pr.feols(f"y ~ {deep}", data).tstat().iloc[1] == pytest.approx(
        pr.feols("y ~ x1", data).tstat()["x1"]
    )
    assert len(pr.feols("y ~ " + "x1 + " * 5_000 + "x2", data).coef()) == 3


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda fit: fit.test("x3 = 0"), "no coefficient 'x3'"),
        (lambda fit: fit.test("x1 * x2 = 0"), "not linear"),
        (lambda fit: fit.test("x1 > 0"), "not a linear equation"),
        (lambda fit: fit.test("x1 = 1", "2*x1 = 3"), "contradict"),
        (lambda fit: fit.test(), "as text"),
        (lambda fit: fit.confint(95), "between 0 and 1"),
        (lambda fit: fit.predict(pd.DataFrame({"x1": [1.0]})), "no column 'x2'"),
        (lambda fit: fit.unit_coefs, "has no unit_coefs"),
        (lambda fit: pr.ssc(k_fixef="nested"), "'nonnested', 'full', 'none'"),
        (lambda fit: pr.feols("y ~ x", [1, 2]), "not list"),
        (lambda fit: pr.feols("y ~ x", pd.DataFrame([[1, 2, 3]], columns=list("yxx"))), "Several"),
    ],
)
def test_bad_questions_name_their_cause(data, ask, cause):
    with pytest.raises(pr.PanelregError, match=cause):
        ask(pr.feols("y ~ x1 + x2", data))
