import operator
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import panelreg as pr
from panelreg.estimators.averages.mean_group import UNITS, solve_units, unit_problem
from panelreg.estimators.averages.second_step import tally_groups
from panelreg.results.fit import estimate_of
from panelreg.squares import batched
from panelreg.support import memory
from tests.panels import unequal_slopes_panel


@pytest.fixture
def panel():
    return unequal_slopes_panel()


@given(
    sizes=st.lists(st.integers(1, 30), min_size=1, max_size=12),
    k=st.integers(1, 4),
    constant=st.booleans(),
    weighted=st.booleans(),
    seed=st.integers(0, 99),
)
def test_each_group_gets_its_own_least_squares(sizes, k, constant, weighted, seed):
    random = np.random.default_rng(seed)
    codes = random.permutation(np.repeat(np.arange(len(sizes), dtype=np.int32), sizes))
    columns = random.normal(3, 1, size=(k + 1, codes.size))
    weights = random.uniform(0.2, 3, codes.size) if weighted else np.ones(codes.size)
    found, resid = batched.solve_groups(
        columns, codes, np.array(sizes), constant=constant, weights=weights if weighted else None
    )
    design = np.column_stack([*[np.ones(codes.size)] * constant, *columns[:k]])
    for group, size in enumerate(sizes):
        assert (found.redundant[group] == batched.NO_COLUMN) == (size >= k + constant)
        if size >= k + constant:
            rows = codes == group
            roots = np.sqrt(weights[rows])
            inverse = np.linalg.pinv(design[rows] * roots[:, None])
            coef = inverse @ (columns[k, rows] * roots)
            assert_allclose(found.coef[group], coef, rtol=1e-8)
            assert_allclose(found.unscaled[group], np.square(inverse).sum(axis=1), rtol=1e-8)
            assert_allclose(resid[rows], columns[k, rows] - design[rows] @ coef, atol=1e-8)


def test_nearly_collinear_columns_keep_their_digits():
    random = np.random.default_rng(0)
    x, tiny, y = random.normal(size=(3, 12))
    z = x + 1e-5 * tiny
    found, _ = batched.solve_groups(
        [x, z, y], np.zeros(12, np.int32), np.array([12]), constant=False
    )

    def dot(a, b):
        return sum(Fraction(p) * Fraction(q) for p, q in zip(a, b, strict=True))

    exact = (dot(z, z) * dot(x, y) - dot(x, z) * dot(z, y)) / (
        dot(x, x) * dot(z, z) - dot(x, z) ** 2
    )
    assert found.coef[0, 0] == pytest.approx(float(exact), rel=1e-9)


def test_more_groups_than_sixteen_bits_hold():
    codes = np.random.default_rng(0).permutation(np.arange(140_000, dtype=np.int32) // 2)
    found, _ = batched.solve_groups([codes * 1.0], codes, np.full(70_000, 2), constant=True)
    assert_array_equal(found.coef[:, 0], np.arange(70_000))


@pytest.mark.parametrize("estimator", ["fm(year)", "mg(firm)"])
def test_threads_change_nothing(panel, estimator, as_if_large, monkeypatch):
    monkeypatch.setattr(batched, "_NUMBERS_IN_A_BATCH", 200)
    one, many = (pr.feols(f"y ~ x + z | {estimator}", panel, threads=n) for n in (1, 3))
    assert_array_equal(one.tidy(), many.tidy())


def test_tallies_of_separate_units_add_up(panel):
    panel = panel[(panel.firm > 1) | (panel.year < 2002)]
    with pytest.warns(pr.PanelregWarning):
        whole = estimate_of(pr.feols("y ~ x + z | mg(firm)", panel), "")

    def tally(unwanted):
        design = whole.source.on(whole.source.sample.without(unwanted.to_numpy(), "elsewhere"))
        problem = unit_problem(design, whole.directive, whole.convention, "auto")
        return tally_groups(solve_units(problem)[0])

    parts = [(0, 0), (1, 1), (2, 2), (3, 39)]  # the first two have no usable unit
    total = reduce(operator.add, (tally(~panel.firm.between(*part)) for part in parts))
    assert_allclose(total.mean, whole.coef)
    assert_allclose(total.cov, whole.tally.cov)
    assert total.sums == pytest.approx(whole.tally.sums)
    assert total.losses(UNITS) == ("Left out 2 units with too few periods: 0, 1.",)


def test_too_many_columns_for_memory_are_refused(panel, monkeypatch):
    monkeypatch.setattr(memory, "physical_memory", lambda: 10_000)
    with pytest.raises(pr.PanelregError, match="absorb it"):
        pr.feols("y ~ x + C(firm) | fm(year)", panel)
