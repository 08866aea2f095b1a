"""Parquet files and folders give the fit of the table that was written."""

import dask.dataframe as dd
import pandas as pd
import pytest

import panelreg as pr
from panelreg.api import routing
from tests.dummies import assert_same_fit, random_panel


@pytest.fixture
def data():
    return random_panel(1)


@pytest.fixture(params=["in memory", "over partitions"])
def place(request, monkeypatch):
    if request.param != "in memory":
        monkeypatch.setattr(routing, "available_memory", lambda: 1)


@pytest.mark.filterwarnings("ignore:The model's columns")
@pytest.mark.usefixtures("place")
@pytest.mark.parametrize(
    ("codes", "model", "subset"),
    [
        (["01", "1", "001", "2"], "y ~ x1 | code", None),
        ([10**10, 10**10 + 1, 5, -3], "y ~ x1", "code > 5"),
        ([0.5, 1.5, 2.25, 4.5], "y ~ x1 + code", None),
        (["a b", "a/b", "é", "c"], "y ~ x1 + code", None),
    ],
)
def test_the_values_in_folders_names(data, tmp_path, codes, model, subset):
    data["code"] = [codes[b % 4] for b in data.b]
    data.to_parquet(tmp_path, partition_cols=["code"])
    (tmp_path / "_temporary" / "0").mkdir(parents=True)
    data.to_parquet(tmp_path / "_temporary" / "0" / "part.parquet")
    assert_same_fit(pr.feols(model, tmp_path, subset=subset), pr.feols(model, data, subset=subset))


def test_what_only_pandas_metadata_hold(data, tmp_path):
    data = data.astype({"b": "category"}).set_axis(pd.RangeIndex(1900, 2020, name="year"))
    data.to_parquet(tmp_path / "t.parquet")
    model = "y ~ b + year"
    assert_same_fit(pr.feols(model, tmp_path / "t.parquet"), pr.feols(model, data))
    assert_same_fit(pr.feols("y ~ b", tmp_path), pr.feols("y ~ b", data))


def test_files_that_store_a_column_in_two_ways(data, tmp_path, monkeypatch):
    (folder := tmp_path / "_draft [2]").mkdir()
    monkeypatch.chdir(folder)
    data["name"] = "firm " + data.b.astype(str)
    data[:50].astype({"name": "category", "g": str}).to_parquet("a.parquet")
    data[50:].to_parquet("b.parquet")
    assert_same_fit(pr.feols("y ~ x1 | name", "*.parquet"), pr.feols("y ~ x1 | name", data))
    with pytest.raises(pr.PanelregError, match="one type in all files"):
        pr.feols("y ~ g", "*.parquet")


def test_dask_makes_a_category_of_a_partition_column(data, tmp_path):
    data.to_parquet(tmp_path, partition_cols=["b"])
    with pytest.warns(pr.PanelregWarning, match=r"as.numeric\(b\)"):
        pr.feols("y ~ b", dd.read_parquet(tmp_path))
    assert_same_fit(
        pr.feols("y ~ as.numeric(b)", dd.read_parquet(tmp_path)), pr.feols("y ~ b", data)
    )
