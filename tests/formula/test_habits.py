"""Spellings from other programs either mean what they mean there, or are refused with advice."""

import numpy as np
import pandas as pd
import pytest

import panelreg as pr
from tests.dummies import assert_same_fit


@pytest.mark.parametrize(
    ("formula", "options", "advice"),
    [
        ("y ~ x1 + x2 > 0", {}, "in parentheses"),
        ("y ~ x1 * year == 2000", {}, "in parentheses"),
        ("y ~ x1 + year in 1990:1995", {}, "in parentheses"),
        ("y ~ !state + x1", {}, "in parentheses"),
        ("y ~~ x1", {}, "expected a term"),
        ("y ~ 1 | x1 ~~ x2", {}, "expected a term"),
        ("y ~ x1 + (1 | firm)", {}, r"re\(firm\)"),
        ("y ~ x1 + (1 + x1 | firm)", {}, r"re\(firm\)"),
        ("y ~ C(industry^state)", {}, "would be a power"),
        ("y ~ i(industry^state, x1)", {}, "would be a power"),
        ("y ~ lag(x1)", {}, r"A lag is l\(x\)"),
        ("y ~ L.x1", {}, r"write l\(x\)"),
        ("y ~ np.scale(x1)", {}, "Unknown function"),
        ("y ~ np.f(x1)", {"panel": ("firm", "year")}, "Unknown function"),
        ("y ~ round(x1, x2)", {}, "digits"),
        ("y ~ round(x1, 1e400)", {}, "digits"),
        ("y ~ x1", {"subset": "~year > 2000"}, "Leave it out"),
        ("y ~ x1", {"subset": "state not in industry"}, "list of values"),
        ("y ~ x1", {"cluster": "firm + year"}, r"\['firm', 'year'\]"),
        ("y ~ x1", {"weights": "~state"}, "~"),
        ("lists ~ x1", {}, "single value"),
    ],
)
def test_refused_with_advice(df, formula, options, advice):
    with pytest.raises(pr.PanelregError, match=advice):
        pr.feols(formula, df.assign(lists=[[1]] * len(df)), **options)


def test_conditions_that_are_not_in_doubt(df):
    marked = df.assign(late=df.year > 2000, early=df.year.between(1990, 1995))
    for written, by_hand in (("year > 2000", "late"), ("year in 1990:1995", "early")):
        assert_same_fit(pr.feols(f"y ~ {written}", df), pr.feols(f"y ~ {by_hand}", marked))
    for subset in ("~(year > 2000)", "~late", "!year > 2000"):
        assert pr.feols("y ~ x1", marked, subset=subset).stats["nobs"] == (~marked.late).sum()


def test_i_keeps_every_level_within_an_interaction(df):
    fit = pr.feols("y ~ i(industry):x1 | firm", df, subset="industry <= 3")
    from_fixest = {
        "industry::1:x1": 1.538545160548,
        "industry::2:x1": 1.725208799837,
        "industry::3:x1": 1.561070750704,
    }
    assert fit.coef().to_dict() == pytest.approx(from_fixest, rel=1e-10)


@pytest.mark.parametrize(
    ("effects", "cluster", "from_fixest"),  # 0.14.2, with ssc(K.exact = TRUE)
    [
        ("firm + year", "firm", 0.02715122251661),
        ("firm + industry^year", "year", 0.019956988386),
        ("firm + industry^year", "industry", 0.03347972113141),
        ("firm + year + state^industry", ["firm", "year"], 0.04146884384849),
        ("state + year", "industry", 0.02552359034526),
    ],
)
def test_exact_count_beside_clusters_is_fixests(df, effects, cluster, from_fixest):
    fit = pr.feols(f"y ~ x1 | {effects}", df, cluster=cluster, convention=pr.ssc(k_exact=True))
    assert fit.se()["x1"] == pytest.approx(from_fixest, rel=1e-8)


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]"])
@pytest.mark.parametrize("subset", ["rate == 0.1", "0.1 >= rate", "l(rate, 0) in [0.1]"])
def test_a_constant_meets_a_single_precision_column(df, dtype, subset):
    data = df.assign(rate=(df.industry / 10).astype(dtype))
    fit = pr.feols("y ~ x1", data, subset=subset, panel=("firm", "year"))
    assert fit.stats["nobs"] == (df.industry == 1).sum()


def test_the_result_of_a_users_function_keeps_to_its_rows(df):
    data = df.sample(frac=1, random_state=1)
    functions = {
        "applied": lambda x, by: x.groupby(by).apply(lambda each: each - each.mean()),
        "in_order": lambda x, by: (x - x.groupby(by).transform("mean")).sort_values(),
        "from_table": lambda x, by: data.x1 - data.groupby("state").x1.transform("mean"),
    }
    expected = pr.feols("y ~ net", data.assign(net=functions["from_table"](None, None)))
    for name in functions:
        assert_same_fit(pr.feols(f"y ~ {name}(x1, state)", data, functions=functions), expected)


def test_variances_of_a_table_may_come_as_an_array(df):
    fit, variances = pr.feols("y ~ x1", df), ["iid", "hetero"]
    for given in (np.array(variances), pd.Index(variances)):
        assert str(pr.etable(fit, vcov=given)) == str(pr.etable(fit, vcov=variances))


@pytest.mark.parametrize("term", ["l(x2)", "I(x1 / year)", "x2 ^ 2", "x2:x1", "l(x2,2)"])
def test_a_term_is_tested_as_the_formula_spelt_it(df, term):
    fit = pr.feols(f"y ~ x1 + {term.replace('x2:x1', 'x1:x2')}", df, panel=("firm", "year"))
    assert fit.lincom(f"{term} + x1")["estimate"] == pytest.approx(fit.coef().iloc[1:].sum())


@pytest.mark.parametrize("formula", ["y ~ x1 + C(late)", "y ~ x1 | late", "y ~ x1 | late^state"])
def test_true_and_one_are_the_same_level_in_new_data(df, formula):
    truths = df.assign(late=df.year > 2000)
    numbers = truths.astype({"late": int})
    for old, new in ((truths, numbers), (numbers, truths)):
        fit = pr.feols(formula, old, singletons="keep")
        np.testing.assert_allclose(fit.predict(new), df.y - fit.resid(), atol=1e-9)
