"""Threads look up the same labels, whose hash table pandas 2 fills on first use, unlocked."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import panelreg as pr
from panelreg.data.design import match_levels
from panelreg.data.factor import cross, factor_of_codes
from panelreg.distributed.arrange import _uniform
from tests.distributed.test_dask import assert_agree

THREADS = 4


def at_once(task):
    barrier = threading.Barrier(THREADS, timeout=60)

    def run(_):
        barrier.wait()
        return task()

    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(run, range(THREADS)))


def never_looked_up(value):
    """Return a copy as a worker would receive it."""
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("crossed", [False, True])
def test_levels_are_matched_by_every_thread(crossed):
    values = np.random.default_rng(0).permutation(200_000)
    factor, known = factor_of_codes(values[-50:]), pd.Index(values)
    if crossed:
        factor = cross(factor, factor_of_codes(values[-50:] % 3))
        known = pd.MultiIndex.from_arrays([values, values % 3])
    for _ in range(5):
        fresh = never_looked_up(known)
        for found in at_once(lambda fresh=fresh: match_levels(factor, fresh)):
            np.testing.assert_array_equal(found, np.arange(199_950, 200_000))


def test_categories_are_recoded_by_every_thread():
    values = np.random.default_rng(0).permutation(200_000)
    shared = pd.DataFrame({"kind": pd.Categorical(values[-50:], values[::-1])})
    for _ in range(5):
        frame, kinds = never_looked_up((shared, {"kind": pd.CategoricalDtype(values)}))
        for found in at_once(lambda frame=frame, kinds=kinds: _uniform(frame.copy(), kinds, None)):
            assert found.kind.tolist() == values[-50:].tolist()


def test_threads_that_predict_from_one_fit_agree():
    rng = np.random.default_rng(0)
    firm = np.repeat(rng.permutation(10**6)[:40_000], 2)
    data = pd.DataFrame({"firm": firm, "x": rng.normal(size=80_000), "y": rng.normal(size=80_000)})
    for _ in range(5):
        fit = pr.feols("y ~ x | firm", data)
        expected = (data.y - fit.resid()).tail(200)
        for found in at_once(lambda fit=fit: fit.predict(data.tail(200))):
            np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")
def test_many_partitions_on_many_threads(df):
    formula = "y ~ x1 | firm + industry^year + state | vcov(cluster(firm, year))"
    table = dd.from_pandas(df.astype({"state": "category"}), npartitions=12)
    assert_agree(pr.feols(formula, table, threads=8), pr.feols(formula, df))
