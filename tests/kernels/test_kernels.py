"""The loops over rows, plain and compiled, against dense matrices."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from panelreg.data.factor import encode
from panelreg.kernels import compiled, compiled_grams, plain
from tests.dummies import panels

both_forms = pytest.mark.parametrize("kernels", [plain, compiled], ids=["plain", "compiled"])
generators = st.builds(np.random.default_rng, st.integers(0, 10_000))


def close(found, wanted):
    np.testing.assert_allclose(found, wanted, rtol=1e-11, atol=1e-11)


def random_piece(rng, n_rows, with_values):
    """Some levels may have no rows."""
    n_levels = rng.integers(1, 12)
    codes = rng.integers(n_levels, size=n_rows, dtype=np.int32)
    values, scale = rng.normal(size=n_rows) if with_values else None, rng.random(n_levels)
    dense = np.eye(n_levels)[codes] * scale * (values[:, None] if with_values else 1)
    return SimpleNamespace(codes=codes, values=values, scale=scale, dense=dense)


def random_table(rng, n_rows, n_columns):
    return rng.normal(size=(n_rows, n_columns)) * (rng.random((n_rows, n_columns)) < rng.random())


@both_forms
@given(generators, st.integers(1, 9), st.integers(1, 8), st.booleans(), st.booleans())
def test_sweep(kernels, rng, n_columns, n_pieces, is_weighted, subtracts):
    n_rows = rng.integers(1, 50)
    pieces = [random_piece(rng, n_rows, rng.random() < 0.5) for _ in range(n_pieces)]
    effects = np.hstack([each.dense for each in pieces])
    columns, weights = rng.normal(size=(n_columns, n_rows)), rng.random(n_rows) ** is_weighted
    amounts = rng.normal(size=(effects.shape[1], n_columns)) * subtracts
    left = columns.T - effects @ amounts

    sums, squares = kernels.sweep(
        list(columns), weights if is_weighted else None, pieces, amounts if subtracts else None
    )

    close(columns.T, left)
    close(sums, effects.T @ (left * weights[:, None]))
    close(squares, weights @ left**2)


@both_forms
@given(generators, st.integers(1, 23), st.sampled_from(["bare", "scaled", "with ones"]))
def test_cross_products(kernels, rng, n_columns, form):
    block = rng.normal(size=(n_columns, 400)).T
    rows = slice(rng.integers(100), rng.integers(100, 450))
    part = block[rows]
    scale = None if form == "bare" else rng.random(len(part))
    if form == "with ones":
        part = np.column_stack([part, np.ones(len(part))])
    scaled = part if scale is None else part * scale[:, None]
    close(kernels.cross_products(block, rows, scale, form == "with ones"), scaled.T @ scaled)


@both_forms
@given(generators, st.booleans())
def test_crosstabs(kernels, rng, with_values):
    n_rows = rng.integers(1, 80)
    rows, columns = random_piece(rng, n_rows, with_values), random_piece(rng, n_rows, False)
    arguments = (rows.codes, rows.scale, columns.codes, columns.scale, rows.values)
    close(kernels.crosstab(*arguments).toarray(), rows.dense.T @ columns.dense)
    close(kernels.dense_crosstab(*arguments), rows.dense.T @ columns.dense)


@both_forms
@given(generators, st.integers(1, 9))
def test_products_with_dense_columns(kernels, rng, n_columns):
    dense = random_table(rng, *rng.integers(1, 20, 2))
    table = sparse.csr_array(dense)
    by_row, by_column = (rng.normal(size=(n_columns, size)).T for size in dense.shape)
    close(kernels.transposed_times(table, by_row), dense.T @ by_row)
    left = by_row.copy()
    kernels.less_times(left, table, by_column)
    close(left, by_row - dense @ by_column)
    left = by_column.copy()
    kernels.less_gram_times(left, table, by_column)
    close(left, by_column - dense.T @ dense @ by_column)


def test_products_with_columns_too_long_for_the_cache():
    rng = np.random.default_rng(0)
    rows, columns = rng.integers(50, size=400), rng.integers(70_000, size=400)
    table = sparse.csr_array((rng.normal(size=400), (rows, columns)), shape=(50, 70_000))
    vectors, left = rng.normal(size=(70_000, 2)), np.zeros((70_000, 2))
    compiled.less_gram_times(left, table, vectors)
    close(left, -table.T @ (table @ vectors))


@both_forms
@pytest.mark.parametrize("limits", [(2**22, 2**27), (0, 2**27), (0, 0)])
@given(generators)
def test_less_gram_in_blocks_by_rows_and_in_scipy(kernels, limits, rng):
    size = rng.integers(1, 20)
    table, minuend = random_table(rng, 30, size), random_table(rng, size, size)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled_grams, "_MOST_BLOCK_ENTRIES", limits[0])
        patch.setattr(compiled_grams, "_MOST_RESERVED_ENTRIES", limits[1])
        found = kernels.less_gram(sparse.csr_array(minuend), sparse.csr_array(table))
    close(found.toarray(), minuend - table.T @ table)


@given(generators)
def test_merged_levels(rng):
    size, n_groups = rng.integers(1, 20, 2)
    matrix, shares = random_table(rng, size, size), rng.random(size)
    groups = rng.integers(n_groups, size=size, dtype=np.int32)
    merging = np.eye(n_groups)[groups] * shares[:, None]
    found = compiled_grams.merged_levels(sparse.csr_array(matrix), groups, shares, n_groups)
    close(found.toarray(), merging.T @ matrix @ merging)


@given(panels)
def test_compiled_components_agree_with_scipy(data):
    a, b = (pd.factorize(data[name])[0].astype(np.int32) for name in "ab")
    arguments = (a, a.max() + 1, b, b.max() + 1)
    assert (compiled.components(*arguments) == plain.components(*arguments)).all()


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("dtype", ["string[pyarrow]", pd.ArrowDtype(pa.string())])
@given(st.lists(st.text("ab\0é0", min_size=1, max_size=9), min_size=2, max_size=60))
def test_compiled_text_codes_agree_with_sorting(dtype, texts):
    from panelreg.kernels import compiled_text

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled_text, "_FIRST_TABLE_SIZE", 4)
        column = pd.Series(["cut off", *texts, *texts], dtype=dtype).iloc[1:]
        factor = encode(column, "id")
    assert list(factor.labels) == sorted(set(texts))
    assert list(factor.labels[factor.codes]) == texts * 2
