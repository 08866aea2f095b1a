"""Fits over partitions equal those in memory, which other tests hold to outside results."""

import itertools
import pickle
import tempfile

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st

import panelreg as pr
from panelreg.api import routing
from panelreg.cli import main
from panelreg.distributed import scores, sources
from panelreg.variance.conventions import CONVENTIONS
from tests.dummies import random_panel
from tests.reference import assert_matches_stata, case_named, load_data

pytestmark = pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")

HEADLINE = "y ~ x1 + x2 | firm + industry^year | vcov(cluster(firm, year))"


def partitioned(data, cuts, change=lambda piece: piece):
    """Cut a table at the given rows; equal cuts make an empty partition."""
    edges = [0, *sorted(cuts), len(data)]
    pieces = [change(data.iloc[start:end]) for start, end in itertools.pairwise(edges)]
    return dd.from_map(
        lambda number: pieces[number], range(len(pieces)), meta=pieces[-1], enforce_metadata=False
    )


def assert_agree(found, expected):
    pd.testing.assert_series_equal(found.coef(), expected.coef(), rtol=1e-9, atol=1e-12)
    pd.testing.assert_frame_equal(found.cov(), expected.cov(), rtol=1e-9, atol=1e-14)
    assert dict(found.stats) == pytest.approx(
        {key: expected.stats[key] for key in found.stats}, rel=1e-8, nan_ok=True
    )
    assert (found.stats["nobs"], found.stats["df_t"]) == (
        expected.stats["nobs"],
        expected.stats["df_t"],
    )
    assert found.dropped == expected.dropped


def messy_panel(seed):
    """Gaps, zero weights, chains of singletons, two islands, text levels and instruments."""
    data = random_panel(seed, 260, (70, 25, 3), islands=2)
    rng = np.random.default_rng(seed)
    return data.assign(
        x2=data.x2.mask(rng.random(260) < 0.04),
        b=data.b.mask(rng.random(260) < 0.02),
        n=np.floor(data.w * 2).clip(upper=4),
        kind=np.array(["low", "mid", "high"])[np.arange(260) // 90],
        region=data.a // 9,
        z1=data.x1 + rng.normal(size=260),
        z2=data.x1 + rng.normal(size=260),
    )


MODELS = [
    "y ~ x1 + x2 + kind",
    "y ~ x1 + I(2 * x1) + kind:x2 | a",
    "y ~ x1 + x2 | b + a",
    "y ~ x1 + i(g, ref=3) | c + a + b",
    "y ~ log(x1 + 2) | c^g + a + region",
    "y ~ x1 | a + c[t]",
    "y ~ x1 | c[[t]]",
    "y ~ x2 | a + b | x1 ~ z1 + z2",
    "y ~ kind | x1 + x2 ~ z1 + z2 + t",
]
WEIGHTS = [{}, {"weights": "w"}, {"weights": "n", "weights_type": "fweights"}, {"subset": "t > -1"}]
VARIANCES = ["iid", "hetero", "cluster(region)", "cluster(a, g)", "cluster(g, b, c^kind)"]


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=3)
@given(
    st.integers(0, 1000),
    st.lists(st.sampled_from([0, 1, 90, 91, 170, 259]), max_size=4),
    st.sampled_from(WEIGHTS),
    st.sampled_from(VARIANCES),
    st.sampled_from(list(CONVENTIONS)),
)
def test_any_partitioning_gives_the_fit_in_memory(model, seed, cuts, options, vcov, convention):
    data = messy_panel(seed)
    expected = pr.feols(model, data, vcov, convention=convention, **options)
    fit = pr.feols(model, partitioned(data, cuts), vcov, convention=convention, **options)
    assert_agree(fit, expected)
    assert fit.explain() == expected.explain()


@pytest.mark.parametrize("vcov", VARIANCES)
def test_every_convention(vcov):
    data, formula = messy_panel(1), "y ~ x1 + x2 | b + a + c"
    fit = pr.feols(formula, partitioned(data, [0, 50, 50, 200]), vcov, weights="w")
    expected = pr.feols(formula, data, vcov, weights="w")
    assert expected.stats["n_singletons"]
    for convention in CONVENTIONS:
        assert_agree(
            fit.with_vcov(convention=convention), expected.with_vcov(convention=convention)
        )
    pd.testing.assert_series_equal(fit.constant(), expected.constant(), rtol=1e-8)


@pytest.mark.usefixtures("as_if_large")
def test_the_compiled_loops(df):
    formula = "y ~ x1 | firm + industry^year + year | vcov(cluster(state))"
    assert_agree(pr.feols(formula, partitioned(df, [5_000])), pr.feols(formula, df))


def test_published_stata_output():
    case = case_named("stata", "nlswork-reghdfe-1fe-2way")
    data = dd.from_pandas(load_data(case), npartitions=3)
    assert_matches_stata(pr.feols("ttl_exp ~ wks_ue + tenure | idcode", data, "~idcode+year"), case)


def test_types_and_categories_that_differ_by_partition(df):
    df = df.assign(firm=df.firm.mask(df.index == 9_000), kind=(df.firm // 200).map("k{}".format))

    def as_stored(piece):
        piece = piece.astype({"kind": "category", "state": "category"})
        return piece if piece.firm.hasnans else piece.astype({"firm": "int32"})

    formula = "y ~ x1 + kind:x2 | firm + year | vcov(cluster(state))"
    table = partitioned(df, [2_010, 7_007], as_stored)
    assert_agree(pr.feols(formula, table), pr.feols(formula, df))


def test_many_clusters_are_dealt_out_and_huge_levels_are_not(df, monkeypatch):
    monkeypatch.setattr(scores, "CLUSTERS_IN_ONE_PLACE", 45)
    table = dd.from_pandas(df, npartitions=3)
    formula = "y ~ x1 | year + industry | vcov(cluster(firm, state^industry))"
    assert_agree(pr.feols(formula, table), pr.feols(formula, df))
    monkeypatch.setattr(sources, "PARTITION_BYTES", 20_000)
    assert_agree(pr.feols(formula, table), pr.feols(formula, df))


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x1 + x2 | mg(firm, min_periods=15)",
        "y ~ x1 | firm[year] | mg(firm)",
        "y ~ x1 + C(state > 20) | fm(year)",
        "y ~ x1 + x2 | industry | fm(year, min_rows=150) | vcov(nw(3))",
    ],
)
def test_mean_group_and_fama_macbeth(df, formula):
    df = df[df.year != 2000]
    fit, expected = pr.feols(formula, partitioned(df, [0, 77, 5_000])), pr.feols(formula, df)
    assert_agree(fit, expected)
    member = "unit_coefs" if "mg" in formula else "period_coefs"
    pd.testing.assert_frame_equal(getattr(fit, member), getattr(expected, member), rtol=1e-8)


def test_a_cluster_of_two_worker_processes(df, monkeypatch):
    monkeypatch.setattr(scores, "CLUSTERS_IN_ONE_PLACE", 45)
    df["firm"] = "F" + df.firm.astype(str)
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        for formula in (HEADLINE, "y ~ x1 | firm | vcov(cluster(state^year))", "y ~ x1 | mg(firm)"):
            assert_agree(
                pr.feols(formula, partitioned(df, [0, 3_000, 6_001])), pr.feols(formula, df)
            )
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2
    assert all(executed.values())


@pytest.fixture
def folder(df, tmp_path):
    (tmp_path / "parts").mkdir()
    for number, rows in enumerate(np.array_split(np.arange(len(df)), 3)):
        piece = df.iloc[rows].astype({"firm": float} if number == 1 else {})
        piece.to_parquet(tmp_path / "parts" / f"{number}.parquet", row_group_size=1_000)
    return tmp_path / "parts"


def test_parquet_files_go_over_partitions_only_when_they_must(df, folder, monkeypatch, capsys):
    expected = pr.feols(HEADLINE, df)
    in_memory = pr.feols(HEADLINE, f"{folder}/*.parquet")
    assert_agree(in_memory.with_vcov("~state"), expected.with_vcov("~state"))
    assert len(in_memory.resid()) == len(df)

    monkeypatch.setattr(routing, "available_memory", lambda: 10_000)
    monkeypatch.setattr(sources, "PARTITION_BYTES", 100_000)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch := folder.parent / "scratch"))
    scratch.mkdir()
    with pytest.warns(pr.PanelregWarning, match="runs over partitions"):
        fit = pr.feols(HEADLINE, folder)
    assert not list(scratch.iterdir())
    assert_agree(pickle.loads(pickle.dumps(fit)).with_vcov("~state"), expected.with_vcov("~state"))
    assert main(["fit", f"{folder}/*.parquet", HEADLINE]) == 0
    shown = capsys.readouterr()
    assert (shown.out, "over partitions" in shown.err) == (f"{expected}\n", True)

    df.iloc[:100].to_parquet(folder / "0.parquet")
    with pytest.raises(pr.PanelregError, match="not what they were|Cannot read"):
        fit.with_vcov("~industry")


def test_folders_named_for_a_column(df, tmp_path):
    df.to_parquet(tmp_path / "by_year", partition_cols=["year"])
    assert_agree(pr.feols(HEADLINE, tmp_path / "by_year"), pr.feols(HEADLINE, df))


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("y ~ x1 | re(firm)", {}, r"re\(firm\) is not available"),
        ("y ~ x1 | vcov(hc3)", {}, r"vcov\(hc3\) is not available"),
        ("y ~ l(x1)", {"panel": ("firm", "year")}, r"l\(x1, 1\) is not available"),
        ("y ~ winsor(x1)", {}, r"winsor\(x1\) is not available"),
        ("y ~ x1", {"subset": "scale(x2) > 0"}, r"scale\(x2\) is not available"),
        ("y ~ own(x1)", {"functions": {"own": abs}}, r"own\(x1\) is not available"),
        ("y ~ x1 | year | mg(firm)", {}, "year beside mg"),
        ("y ~ x1", {"split": "state"}, "split="),
        ("y ~ x1 | firm[x2] + year[x2]", {}, "second effect with slopes"),
        ("y ~ x3 | firm", {}, "no column 'x3'"),
        ("y ~ x1 | frim", {}, "Did you mean 'firm'"),
        ("y ~ x1 | firm", {"weights": "x2"}, "negative"),
        ("y ~ x1 | firm^year", {}, "empty.*singleton"),
    ],
)
def test_all_else_is_refused_by_name(df, formula, options, cause):
    with pytest.raises(pr.PanelregError, match=cause):
        pr.feols(formula, dd.from_pandas(df, npartitions=2), **options)


def test_a_fit_without_rows_still_makes_tables(df):
    fit = pr.feols(HEADLINE, dd.from_pandas(df.set_index("firm"), npartitions=2))
    assert str(pr.etable(fit)) == str(pr.etable(pr.feols(HEADLINE, df)))
    for ask in (fit.resid, fit.fixef, fit.predict, lambda: pr.wild_bootstrap(fit, "x1")):
        with pytest.raises(pr.PanelregError, match="needs the rows"):
            ask()
