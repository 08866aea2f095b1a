"""Which rows a fit uses, and how identifiers, types and weights are read."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelreg as pr
from tests.dummies import DummyRegression, assert_same_fit, dummies, panels, random_panel

MODEL = "y ~ x1 + x2 | firm + industry^year | vcov(cluster(firm, year))"


def test_the_log_of_zero_is_counted_as_infinite(df):
    df["size"] = df.x1.abs()
    df.loc[:6, "size"], df.loc[20:22, "x2"] = 0, np.nan
    fit = pr.feols("y ~ log(size) + x2 | year", df)
    assert dict(fit.dropped.rows) == {"missing": 3, "infinite": 7, "zero weight": 0, "singleton": 0}
    assert "3 missing, 7 infinite" in str(fit)
    by_hand = df[df["size"] > 0].dropna().assign(logged=lambda rows: np.log(rows["size"]))
    assert_same_fit(fit, pr.feols("y ~ logged + x2 | year", by_hand))


@pytest.mark.parametrize("blank", [np.nan, None, "", "  "])
def test_blank_clusters_leave_the_fit_but_stop_with_vcov(df, blank):
    df["region"] = df.state.astype(str).astype(object)
    df.loc[df.firm <= 5, "region"] = blank
    fit = pr.feols("y ~ x1 | year", df, cluster="region", subset="year > 1990")
    assert_same_fit(
        fit, pr.feols("y ~ x1 | year", df.query("firm > 5 & year > 1990"), cluster="state")
    )
    with pytest.raises(pr.PanelregError, match="'region' is missing in .* refit"):
        pr.feols("y ~ x1 | year", df).with_vcov("cluster(region)")
    later = pr.feols("y ~ x1 | year", df, subset="firm > 5 & year > 1990").with_vcov("~region")
    assert_same_fit(later, fit)


@pytest.mark.parametrize("length", [2, 40])
def test_a_chain_of_singletons_goes_after_other_drops(length):
    core = random_panel(1, 200, levels=(5, 4, 2))
    # A ring of further levels, each with two rows, that one missing value cuts into a chain.
    steps = np.arange(2 * length)
    ring = core.iloc[: steps.size].assign(a=500 + steps // 2, b=500 + (steps + 1) // 2 % length)
    ring.loc[0, "y"] = np.nan
    fit = pr.feols("y ~ x1 | a + b | vcov(cluster(a))", pd.concat([core, ring]))
    assert (fit.dropped["missing"], fit.dropped["singleton"]) == (1, steps.size - 1)
    assert_same_fit(fit, pr.feols("y ~ x1 | a + b | vcov(cluster(a))", core))


def test_center_and_scale_ignore_a_missing_value(df):
    df.loc[3, ["x1", "x2"]] = np.nan
    by_hand = df.assign(c=df.x1 - df.x1.mean(), s=(df.x2 - df.x2.mean()) / df.x2.std())
    fit = pr.feols("y ~ center(x1) + scale(x2)", df)
    assert fit.dropped["missing"] == 1
    assert_same_fit(fit, pr.feols("y ~ c + s", by_hand))


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda df: df.iloc[:0], {}, "no rows"),
        (lambda df: df.assign(y=np.nan), {}, "missing.*y in 10,"),
        (lambda df: df.assign(y=None), {}, "missing.*y in 10,"),
        (lambda df: df.assign(firm=range(len(df))), {}, "singleton"),
        (lambda df: df, {"subset": "year > 3000"}, "subset"),
        (lambda df: df.assign(w=0), {"weights": "w"}, "zero weight"),
    ],
)
def test_an_empty_sample_says_what_emptied_it(df, change, options, cause):
    with pytest.raises(pr.PanelregError, match=f"sample is empty.*{cause}"):
        pr.feols("y ~ x1 | firm", change(df), **options)


def test_a_split_equals_fits_on_filtered_rows(df):
    df["half"] = np.where(df.state % 2, "west", "east")
    formula = "y ~ scale(x1) + C(industry) | state + year | vcov(cluster(state))"
    with pytest.warns(pr.PanelregWarning, match="1 rows have no value of 'half'"):
        fits = pr.feols(formula, df.assign(half=df.half.mask(df.index == 0)), split="half")
    assert len(fits) == 2
    for fit, half in zip(fits, ["east", "west"], strict=True):
        assert f"half = {half}" in str(fit)
        assert_same_fit(fit, pr.feols(formula, df.iloc[1:][df.half.iloc[1:] == half]))


def test_integers_are_converted_before_they_are_multiplied(df):
    small = df.assign(**{name: (df[name] * 10).astype("int8") for name in ("y", "x1", "x2")})
    formula = "y ~ x1 * x2 + I(x1 * x1) | firm[year] + year"
    assert_same_fit(pr.feols(formula, small), pr.feols(formula, small.astype(float)))


def test_only_levels_in_the_sample_get_columns(df):
    df["size"] = pd.cut(df.firm, [0, 100, 200, 300, 500], labels=["xs", "s", "m", "l"])
    for fit in (
        pr.feols("y ~ size", df[df.firm > 100]),
        pr.feols("y ~ size", df, subset="firm > 100"),
    ):
        assert list(fit.coef().index) == ["Intercept", "size[T.m]", "size[T.l]"]
        assert fit.coef()["Intercept"] == pytest.approx(df.y[df["size"] == "s"].mean())


RECODINGS = {
    "float": lambda ids: ids / 8,
    "text": lambda ids: ids.map(lambda id: f"id{id}", na_action="ignore"),
    "object": lambda ids: ids.map(lambda id: f"id{id}", na_action="ignore").astype(object),
    "string": lambda ids: ids.astype("Int64").astype("string"),
    "category": lambda ids: ids.astype(pd.CategoricalDtype(range(2100, -5, -1))),
    "nullable": lambda ids: ids.astype("Int64") + 2**60,
    "arrow": lambda ids: ids.astype("Int64").astype("int64[pyarrow]"),
    "dates": lambda ids: pd.to_datetime(ids, unit="D"),
    "mixed": lambda ids: ids.map(lambda id: id if id % 2 else str(id), na_action="ignore"),
}


@pytest.mark.parametrize("recode", RECODINGS.values(), ids=RECODINGS)
def test_any_coding_of_the_groups_gives_one_answer(df, recode):
    gappy = df.assign(firm=df.firm.mask(df.index % 97 == 0), year=df.year.mask(df.index % 89 == 0))
    recoded = gappy.assign(**{name: recode(gappy[name]) for name in ("firm", "industry", "year")})
    assert_same_fit(pr.feols(MODEL, recoded), pr.feols(MODEL, df.loc[gappy.dropna().index]))


@given(st.sampled_from(["int8", "uint8", "int16", "int32", "int64", "uint64"]), st.booleans())
def test_identifiers_at_the_ends_of_their_type(dtype, narrow):
    data = random_panel(2, levels=(4, 2, 2))
    ends = np.iinfo(dtype)
    values = np.array(
        [ends.max - 3 if narrow else ends.min, ends.max - 2, ends.max - 1, ends.max], dtype
    )
    fit = pr.feols("y ~ x1 | a", data.assign(a=values[data.a]))
    assert_same_fit(fit, pr.feols("y ~ x1 | a", data))
    assert list(fit.fixef()["a"].index) == list(values)


def test_level_counts_that_multiply_past_two_billion():
    rng = np.random.default_rng(0)
    pair = np.repeat(np.arange(60_000), 2)
    data = pd.DataFrame({"pair": pair, "a": pair, "b": rng.permutation(60_000)[pair]})
    data = data.assign(x=rng.normal(size=pair.size), y=rng.normal(size=pair.size))
    expected = pr.feols("y ~ x | pair | vcov(cluster(pair))", data)
    assert_same_fit(pr.feols("y ~ x | a^b | vcov(cluster(a^b))", data), expected)
    assert pr.feols("y ~ x | a + b | vcov(cluster(a, b))", data).se()["x"] == pytest.approx(
        expected.se()["x"]
    )


TABLES = {
    "polars": pl.from_pandas,
    "lazy polars": lambda df: pl.from_pandas(df).lazy(),
    "polars categorical": lambda df: pl.from_pandas(df).cast({"kind": pl.Categorical}),
    "arrow": pa.Table.from_pandas,
    "arrow batch": pa.RecordBatch.from_pandas,
    "indexed": lambda df: df.set_index(["firm", "year"]),
    "nullable": lambda df: df.convert_dtypes(),
    "arrow-backed": lambda df: df.convert_dtypes(dtype_backend="pyarrow"),
    "decimals": lambda df: df.assign(x2=df.x2.map(decimal.Decimal)),
    "python dates": lambda df: df.assign(year=[datetime.date(y, 12, 31) for y in df.year]),
}


@pytest.mark.parametrize("convert", TABLES.values(), ids=TABLES)
def test_other_tables_give_the_same_fit(df, convert):
    df["kind"] = np.array(["c", "a", "b"])[df.index % 3]
    df["flag"] = (df.x1 > 0).astype("boolean").mask(df.index == 7)
    df["firm"] = df.firm.astype("Int64").mask(df.index == 9)
    df.loc[5, "x1"] = np.nan
    formula = "y ~ l(x1) + x2 + kind + flag | firm + industry^year | vcov(cluster(firm, year))"
    fit, expected = (pr.feols(formula, each, panel=("firm", "year")) for each in (convert(df), df))
    assert list(fit.coef().index) == list(expected.coef().index)
    assert_same_fit(fit.with_vcov("cluster(state)"), expected.with_vcov("cluster(state)"))


def test_a_file_loads_other_columns_only_while_it_is_unchanged(df, tmp_path):
    df.to_csv(path := tmp_path / "panel.csv", index=False)
    fit, other = pr.feols(MODEL, path), pr.feols(MODEL, str(path))
    assert_same_fit(fit.with_vcov("~state"), pr.feols(MODEL, df).with_vcov("~state"))
    df.iloc[::-1][1:].to_csv(path, index=False)
    with pytest.raises(pr.PanelregError, match="has changed"):
        other.with_vcov("~state")


@pytest.mark.filterwarnings("ignore:The multi-way")
@given(
    panels,
    st.sampled_from(["iid", "hetero", "hc2", "hc3", "cluster(g)", "cluster(g, t)"]),
    st.sampled_from(["reghdfe", "fixest", "areg"]),
)
def test_frequency_weights_equal_the_expanded_rows(data, vcov, convention):
    data["n"] = np.floor(data.w * 2).clip(upper=5)
    data.loc[0, ["a", "n"]] = [999, 3]  # one row, but three observations: no singleton
    options = {"vcov": vcov, "convention": convention}
    fit = pr.feols("y ~ x1 + x2 | a + b", data, weights="n", weights_type="fweights", **options)
    expanded = pr.feols("y ~ x1 + x2 | a + b", data.loc[data.index.repeat(data.n)], **options)
    assert_same_fit(fit, expanded, rtol=1e-8)
    assert fit.dropped["zero weight"] == (data.n == 0).sum()
    np.testing.assert_allclose(fit.constant()[:2], expanded.constant()[:2], rtol=1e-7, atol=1e-9)


def test_frequencies_may_add_up_past_two_billion(df):
    fit = pr.feols(
        "y ~ x1 | firm", df.assign(n=np.int32(10**6)), weights="n", weights_type="fweights"
    )
    plain = pr.feols("y ~ x1 | firm", df)
    assert fit.stats["nobs"] == len(df) * 10**6
    shrink = np.sqrt(plain.stats["df_t"] / fit.stats["df_t"])
    assert fit.se()["x1"] == pytest.approx(plain.se()["x1"] * shrink)


@pytest.mark.parametrize("convention", ["reghdfe", "fixest"])
@pytest.mark.parametrize("vcov", ["iid", "hc3", "cluster(g)"])
def test_the_scale_of_analytic_weights_changes_nothing(vcov, convention):
    data = random_panel(4)
    fit, scaled = (
        pr.feols("y ~ x1 | a + b", data, vcov, weights=each, convention=convention)
        for each in ("w", data.w * 1000)
    )
    assert_same_fit(fit, scaled)


def test_probability_weights_are_robust_by_default():
    data = random_panel(4)
    fit = pr.feols("y ~ x1 | b", data, weights="w", weights_type="pweights", singletons="keep")
    expected = DummyRegression(data, "y", ["x1"], [dummies(data, "b")], "w")
    np.testing.assert_allclose(
        fit.cov(), expected.white() * expected.n / (expected.n - expected.rank)
    )


def test_a_series_is_matched_by_its_index(df):
    weights, mask = df.x1.abs(), df.year > 2000
    fit = pr.feols("y ~ x1", df.iloc[::-1], weights=weights, subset=mask)
    assert_same_fit(fit, pr.feols("y ~ x1", df, weights=weights.to_numpy(), subset=list(mask)))


@pytest.mark.parametrize("regressors", ["center(x1) * x2", "scale(x1) + x2"])
def test_standardising_counts_frequency_weights(df, regressors):
    data = df.assign(n=df.year % 4 * (1 + (df.x1 > 0)), late=df.year > 2000)
    formula = f"y ~ {regressors} | state"
    weighted = pr.feols(formula, data, weights="n", weights_type="fweights", split="late")
    expanded = data.loc[data.index.repeat(data.n)]
    for fit, (_, rows) in zip(weighted, expanded.groupby("late"), strict=True):
        net = rows.x1 - rows.x1.mean()
        by_hand = rows.assign(center=net, scale=net / net.std())
        assert_same_fit(fit, pr.feols(formula.replace("(x1)", ""), by_hand))
