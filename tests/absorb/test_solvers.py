"""Each way of solving many effects, and the hand-over between them, against sparse dummies."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve

import panelreg as pr
from panelreg.absorb import factorising, hdfe, iterating, multigrid, solvers
from tests.dummies import DummyRegression, assert_same_fit, dummies, panels


def chain(n_firms, seed=0):
    """Each worker has two rows at one firm and two at the next: the worst-connected graph."""
    rng = np.random.default_rng(seed)
    worker = np.repeat(np.arange(n_firms - 1), 4)
    firm = worker + np.tile([0, 0, 1, 1], n_firms - 1)
    drift = np.cumsum(rng.normal(size=n_firms))[firm]
    x = drift + rng.normal(size=firm.size)
    return pd.DataFrame(
        {"worker": worker, "firm": firm, "x": x, "y": x + drift + rng.normal(size=x.size)}
    )


@pytest.mark.parametrize(("n_firms", "absorber"), [(300, "auto"), (300, "cg"), (30_000, "auto")])
def test_a_long_chain_is_solved_exactly(n_firms, absorber):
    data = chain(n_firms)
    # A chain has no cycle, so its effects fit each worker-firm pair's mean exactly.
    within = data[["x", "y"]] - data.groupby(["worker", "firm"])[["x", "y"]].transform("mean")
    slope = within.x @ within.y / (within.x @ within.x)
    fit = pr.feols("y ~ x | worker + firm", data, absorber=absorber)
    assert fit.coef()["x"] == pytest.approx(slope, rel=1e-10)
    np.testing.assert_allclose(fit.resid(), within.y - slope * within.x, atol=1e-8)


def movers(reach):
    rng = np.random.default_rng(1)
    worker = np.repeat(np.arange(6_000), 5)
    firm = (worker // 2 + rng.integers(-reach, reach, worker.size)) % 3_000
    data = pd.DataFrame({"worker": worker, "firm": firm, "year": np.tile(range(5), 6_000)})
    return data.assign(x=rng.normal(size=firm.size) + firm / 500, y=rng.normal(size=firm.size))


@pytest.mark.usefixtures("as_if_large")
def test_many_well_connected_levels_agree_with_pyhdfe():
    data, formula = movers(3_000), "y ~ x | worker + firm + year"
    assert_same_fit(pr.feols(formula, data), pr.feols(formula, data, absorber="pyhdfe"))


def test_many_poorly_connected_levels_agree_with_sparse_dummies():
    data = movers(3)
    codes = [pd.factorize(data[name])[0] for name in ("worker", "firm", "year")]
    tables = [sparse.csc_array((np.ones(len(data)), (data.index, each))) for each in codes]
    design = sparse.hstack([tables[0], tables[1][:, 1:], tables[2][:, 1:], data[["x"]]], "csc")
    expected = spsolve(design.T @ design, design.T @ data.y)[-1]
    assert pr.feols("y ~ x | worker + firm + year", data).coef()["x"] == pytest.approx(
        expected, rel=1e-9
    )


@pytest.mark.parametrize("absorber", ["cg", "pyhdfe"])
def test_running_out_of_iterations_is_an_error(monkeypatch, absorber):
    monkeypatch.setattr(iterating, "MAX_ITERATIONS", 3)
    monkeypatch.setattr(hdfe, "MAX_SWEEPS", 3)
    with pytest.raises(pr.PanelregError, match="worker, firm did not converge.*absorber='direct'"):
        pr.feols("y ~ x | worker + firm", chain(300), absorber=absorber)


def test_nan_on_the_way_is_an_error(monkeypatch):
    monkeypatch.setattr(
        factorising, "factorise", lambda matrix, ridge: lambda right: right * np.nan
    )
    with pytest.raises(pr.PanelregError, match="worker, firm did not converge"):
        pr.feols("y ~ x | worker + firm", chain(50))


def lenders(islands=1, n_rows=9_000):
    """Borrowers use nearby officers and branches, in `islands` sets that share no level."""
    rng = np.random.default_rng(islands)
    borrower = rng.integers(n_rows // 6, size=n_rows)
    place = borrower / (n_rows // 6)
    island = (place * islands).astype(int)

    def nearby(count, reach):
        return island * count + (place * count + rng.integers(reach, size=n_rows)).astype(int)

    data = pd.DataFrame({"a": borrower, "b": nearby(2_000, 9), "c": nearby(400, 4)})
    data["x"] = np.sin(9 * place) + rng.normal(size=n_rows)
    data["y"] = data.x + 5 * place + rng.normal(size=n_rows)
    return data.assign(t=rng.normal(size=n_rows), w=rng.lognormal(sigma=2, size=n_rows))


def net_of_sparse_dummies(data, slopes, weights):
    """Return x and y less their projection on a, b and c, and on slopes on t for some of them."""
    root = np.sqrt(data[weights].to_numpy() if weights else np.ones(len(data)))
    values = [*((name, root) for name in "abc"), *((name, root * data.t) for name in slopes)]
    design = sparse.hstack(
        [sparse.csc_array((v, (data.index, pd.factorize(data[name])[0]))) for name, v in values]
    ).tocsc()
    gram = design.T @ design
    # The ridge stands in for dropping redundant dummies, and the repeats undo its bias.
    factors = splu((gram + 1e-11 * sparse.diags_array(gram.diagonal())).tocsc(), "MMD_AT_PLUS_A")
    left = data[["x", "y"]].to_numpy() * root[:, None]
    for _ in range(20):
        left -= design @ factors.solve(design.T @ left)
    return left.T, root


def check_against_sparse_dummies(data, slopes="", weights=None):
    effects = " + ".join(f"{name}[t]" if name in slopes else name for name in "abc")
    fit = pr.feols(f"y ~ x | {effects}", data, weights=weights, singletons="keep")
    (x, y), root = net_of_sparse_dummies(data, slopes, weights)
    slope = x @ y / (x @ x)
    assert fit.coef()["x"] == pytest.approx(slope, rel=1e-10)
    np.testing.assert_allclose(fit.resid() * root, y - slope * x, atol=1e-7)


@pytest.fixture
def built(monkeypatch):
    """List the strong solvers as they are built."""
    names = []

    def listing(module, function, name):
        original = getattr(module, function)

        def listed(*arguments, **options):
            names.append(name)
            return original(*arguments, **options)

        monkeypatch.setattr(module, function, listed)

    listing(solvers, "direct_solver", "direct")
    listing(multigrid, "iteration_by_multigrid", "multigrid")
    return names


@pytest.fixture
def never_factorised(monkeypatch):
    for limit in ("_ALWAYS_FACTORISED", "_CHEAP", "_AFFORDABLE"):
        monkeypatch.setattr(solvers, limit, -1)


@pytest.mark.usefixtures("as_if_large", "never_factorised")
@pytest.mark.parametrize("islands", [1, 5])
@pytest.mark.parametrize(("slopes", "weights"), [("", None), ("", "w"), ("a", None), ("c", "w")])
def test_multigrid_agrees_with_sparse_dummies(built, islands, slopes, weights):
    check_against_sparse_dummies(lenders(islands), slopes, weights)
    assert built == ["multigrid"]


@pytest.mark.usefixtures("as_if_large", "never_factorised")
@pytest.mark.parametrize("coarsest", [0, 3, 500])
@given(panels, st.sampled_from([None, "w"]))
def test_multigrid_equals_the_dummy_regression_at_any_depth(coarsest, data, weights):
    expected = DummyRegression(data, "y", ["x1"], [dummies(data, name) for name in "abc"], weights)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solvers, "_STEPS_OF_A_STRONG_SOLVER", -100)
        patch.setattr(multigrid, "_FACTORISED_LEVELS", coarsest)
        fit = pr.feols("y ~ x1 | a + b + c", data, weights=weights, singletons="keep")
    np.testing.assert_allclose(fit.resid(), expected.resid, atol=1e-9)


@pytest.mark.usefixtures("as_if_large", "never_factorised")
def test_multigrid_takes_a_small_share_of_the_plain_steps(monkeypatch):
    monkeypatch.setattr(iterating, "MAX_ITERATIONS", 60)
    check_against_sparse_dummies(lenders())
    with pytest.raises(pr.PanelregError, match="did not converge"):
        pr.feols("y ~ x | a + b + c", lenders(), absorber="cg")


@pytest.mark.usefixtures("as_if_large")
def test_slow_multigrid_hands_over_to_a_factorisation(monkeypatch, built):
    monkeypatch.setattr(solvers, "_ALWAYS_FACTORISED", 0)
    monkeypatch.setattr(solvers, "_CHEAP", 0)
    monkeypatch.setattr(solvers, "narrow_band", lambda matrix: (np.arange(matrix.shape[0]), 3e6))
    check_against_sparse_dummies(lenders(), weights="w")
    assert built == ["multigrid", "direct"]


@pytest.mark.usefixtures("never_factorised")
@pytest.mark.parametrize(("steps", "expected"), [(5_000, []), (50, ["multigrid"])])
def test_a_small_fit_compiles_only_if_iteration_is_very_slow(monkeypatch, built, steps, expected):
    monkeypatch.setattr(solvers, "_STEPS_OF_COMPILING", steps)
    check_against_sparse_dummies(lenders())
    assert built == expected


@pytest.mark.usefixtures("as_if_large")
def test_well_connected_levels_need_no_strong_solver(built):
    pr.feols("y ~ x | worker + firm + year", movers(3_000))
    assert built == []


@pytest.mark.usefixtures("as_if_large", "never_factorised")
def test_threads_share_one_multigrid_and_change_nothing(built):
    formula, data = "y ~ x + t + w + I(x * t) + I(t^2) | a + b + c", lenders()
    alone, shared = (pr.feols(formula, data, threads=count) for count in (1, 3))
    assert_same_fit(alone, shared, rtol=1e-12)
    assert built == ["multigrid"] * 2


@pytest.mark.usefixtures("as_if_large", "never_factorised")
def test_multigrid_solves_the_sum_of_partitions(built):
    data = lenders(islands=5)
    fit = pr.feols("y ~ x | a + b + c[t]", dd.from_pandas(data, 3), weights="w", singletons="keep")
    (x, y), _ = net_of_sparse_dummies(data, "c", "w")
    assert fit.coef()["x"] == pytest.approx(x @ y / (x @ x), rel=1e-10)
    assert built == ["multigrid"]


@pytest.mark.parametrize(("reach", "is_narrow"), [(3, True), (400, False)])
def test_a_band_is_factorised_only_where_it_is_nearly_full(reach, is_narrow):
    rng = np.random.default_rng(0)
    rows = np.arange(400).repeat(3)
    links = sparse.csr_array((rng.normal(size=1200), (rows, rows + rng.integers(reach, size=1200))))
    shuffled = links[rng.permutation(400)]
    matrix, right = (shuffled @ shuffled.T).tocsr(), rng.normal(size=(400, 2))
    assert (factorising._banded_cholesky(matrix, 0.1) is not None) == is_narrow
    expected = np.linalg.solve(matrix.toarray() + 0.1 * np.eye(400), right)
    np.testing.assert_allclose(factorising.factorise(matrix, 0.1)(right), expected, rtol=1e-9)
