"""The wild bootstrap against a refit with dummies for every draw."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import linalg

import panelreg as pr
from panelreg.inference.few_clusters import wild_draws
from tests.dense_clusters import EFFECTS, Dense, fit_of, indicators

pytestmark = pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")


def refitted(dense, matrix, values, vectors, drawn, terms, impose_null=True, digits="11"):
    """Return the observed statistic, then each draw's: t for one restriction, else F."""
    padded = np.zeros((len(matrix), dense.x.shape[1]))
    padded[:, :2] = matrix
    z, x, offset = padded @ dense.z, dense.x, 0
    if impose_null:
        x, offset = x @ linalg.null_space(padded), x @ np.linalg.pinv(padded) @ values
    maker = np.eye(len(x)) - x @ np.linalg.pinv(x, 1e-10)
    resid = maker @ (dense.y - offset)
    fitted = dense.y - resid
    if digits[0] == "3":
        resid = dense.blockwise(maker, -1) @ resid
    scoring = z @ dense.blockwise(dense.m, -1) if digits[1] == "3" else z

    def statistic(y, centre):
        scores = [(scoring * (dense.m @ y)) @ members for _, members in terms]
        cov = sum(factor * s @ s.T for (factor, _), s in zip(terms, scores, strict=True))
        gap = z @ y - centre
        if np.linalg.eigvalsh(cov)[0] <= 0:
            return np.nan
        return gap[0] / cov[0, 0] ** 0.5 if len(z) == 1 else gap @ np.linalg.solve(cov, gap) / 2

    centre = values if impose_null else z @ dense.y
    draws = [statistic(fitted + resid * (drawn @ v), centre) for v in vectors.T]
    return statistic(dense.y, values), draws


def vectors_of(kind, n_clusters, reps):
    rng = np.random.default_rng(0)
    return np.hstack(list(wild_draws.weight_vectors(kind, n_clusters, reps, rng)))


def assert_draws(test, statistic, draws):
    assert test.statistic == pytest.approx(statistic, rel=1e-8)
    np.testing.assert_allclose(test.draws, draws, rtol=1e-7, atol=1e-9)


def check(data, effects, hypothesis, weights="w", kind="webb", **options):
    fit, dense = fit_of(data, effects, weights=weights), Dense(data, effects, weights=weights)
    factor = (dense.t(dense.y) / fit.tstat()["law"]) ** 2
    digits = options.get("bootstrap_type", "11")
    terms = [(6 / 7 if digits[1] == "3" else factor, dense.members)]
    text, matrix, values = hypothesis
    expected = refitted(
        *(dense, np.array(matrix), np.array(values), vectors_of(kind, 7, 20), dense.members, terms),
        *(options.get("impose_null", True), digits),
    )
    assert_draws(pr.wild_bootstrap(fit, text, 20, draw_weights=kind, **options), *expected)


SINGLE = ("law + 2*x = 0.7", [[1, 2]], [0.7])
JOINT = (["law = 0.1", "x = 0.4"], [[1, 0], [0, 1]], [0.1, 0.4])


@pytest.mark.parametrize("effects", EFFECTS)
def test_each_draw_is_a_refit(data, effects, route):
    check(data, effects, SINGLE, bootstrap_type="33")


@pytest.mark.parametrize("hypothesis", [SINGLE, JOINT], ids=["single", "joint"])
@pytest.mark.parametrize("impose_null", [True, False])
@pytest.mark.parametrize("digits", ["11", "13", "31", "33"])
def test_each_type_is_a_refit(data, digits, impose_null, hypothesis):
    check(
        data, EFFECTS[2], hypothesis, None, "mammen", bootstrap_type=digits, impose_null=impose_null
    )


def test_many_clusters_take_the_factored_form(data, monkeypatch):
    monkeypatch.setattr(wild_draws, "_LARGEST_DENSE", 0)
    check(data, EFFECTS[2], SINGLE)
    monkeypatch.setattr(wild_draws, "MOST_WORK", 1e4)
    with pytest.raises(pr.PanelregError, match="the limit is"):
        check(data, EFFECTS[2], SINGLE)


@pytest.mark.parametrize("hypothesis", [SINGLE, JOINT], ids=["single", "joint"])
@pytest.mark.parametrize("by", [None, "state", "firm", "state^year"])
def test_two_way_clusters_are_a_refit(data, by, hypothesis):
    convention = pr.ssc("cluster2", k_adj=False)
    fit = fit_of(data, "industry + year", vcov="cluster(state, year)", convention=convention)
    sets = [indicators(data, *names) for names in (["state"], ["year"], ["state", "year"])]
    terms = [(s / (1 - 1 / each.shape[1]), each) for s, each in zip((1, 1, -1), sets, strict=True)]
    drawn = indicators(data, *(by or "year").split("^"))
    text, matrix, values = hypothesis
    vectors, dense = vectors_of("rademacher", drawn.shape[1], 30), Dense(data, "industry + year")

    expected = refitted(dense, np.array(matrix), np.array(values), vectors, drawn, terms)
    test = pr.wild_bootstrap(fit, text, 30, bootstrap_cluster=by)
    assert_draws(test, *expected)
    assert test.stats["draws"] == np.isfinite(expected[1]).sum()


def test_weights_have_their_moments_and_are_listed_once():
    listed = vectors_of("webb", 3, 216)
    assert {*map(tuple, listed.T)} == {*itertools.product(wild_draws.WEIGHTS["webb"], repeat=3)}
    assert listed.shape == (3, 216)
    for kind, third in (("rademacher", 0), ("webb", 0), ("mammen", 1)):
        drawn = vectors_of(kind, 50, 4_000)
        assert [np.mean(drawn**n) for n in (1, 2, 3)] == pytest.approx([0, 1, third], abs=0.02)


@pytest.mark.parametrize("alternative", ["two-sided", "equal-tailed", "greater", "less"])
def test_the_interval_ends_where_the_test_starts_to_reject(data, alternative):
    fit, options = fit_of(data, EFFECTS[2]), {"draw_weights": "webb", "alternative": alternative}
    low, high = pr.wild_bootstrap(fit, "x", 499, **options).confint(0.1)

    assert (np.isinf(low), np.isinf(high)) == (alternative == "less", alternative == "greater")
    for end, outwards in ((low, -1e-6), (high, 1e-6)):
        if np.isfinite(end):
            inside, outside = (
                pr.wild_bootstrap(fit, f"x = {value}", 499, **options).pvalue
                for value in (end - outwards, end + outwards)
            )
            assert inside > 0.1 >= outside


def test_frequency_weights_are_repeated_rows(data):
    weighted = fit_of(data, EFFECTS[2], weights="count", weights_type="fweights")
    repeated = fit_of(data.loc[data.index.repeat(data["count"])], EFFECTS[2])
    first, second = (pr.wild_bootstrap(fit, "law") for fit in (weighted, repeated))

    assert_draws(first, second.statistic, second.draws)


def test_the_result(data):
    fit = fit_of(data, EFFECTS[2])
    test = pickle.loads(pickle.dumps(pr.wild_bootstrap(fit, "x")))

    assert (test.coefficient, test.statistic) == ("x", pytest.approx(fit.tstat()["x"]))
    assert all(text in str(test) for text in ("all 128", "H0: x = 0", "webb", "95% interval"))
    assert pr.wild_bootstrap(fit, "x", alternative="less").name.endswith("one-sided")
    assert pr.wild_bootstrap(fit, "x + law").coefficient is None
    assert pr.wild_bootstrap(fit, "-2*x = -1").pvalue == pr.wild_bootstrap(fit, "x = 0.5").pvalue
    assert pr.wild_bootstrap(fit.with_vcov("cr2(state)"), "x").pvalue == test.pvalue
    assert sum(bar.get_height() for bar in test.plot().patches) == 128
    one, same, other = (pr.wild_bootstrap(fit, "x", 50, seed).draws for seed in (1, 1, 2))
    assert one.tolist() == same.tolist() != other.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hypothesis": "z"}, "no coefficient 'z'"),
        ({"hypothesis": 3}, "as text"),
        ({"reps": 0}, "reps must be"),
        ({"reps": 10**9}, "reps must be"),
        ({"seed": -1}, "seed must be"),
        ({"draw_weights": "web"}, "Did you mean 'webb'"),
        ({"bootstrap_type": "22"}, "bootstrap_type"),
        ({"impose_null": "no"}, "True or False"),
        ({"bootstrap_cluster": "nation"}, "no column"),
        ({"bootstrap_cluster": "firm", "bootstrap_type": "31"}, "same"),
        ({"hypothesis": ["law", "x"], "alternative": "less"}, "joint test"),
    ],
)
def test_bad_arguments(data, options, message):
    with pytest.raises(pr.PanelregError, match=message):
        pr.wild_bootstrap(fit_of(data, "year"), **{"hypothesis": "x", **options})


def test_joint_tests_have_no_interval_and_need_enough_clusters(data):
    with pytest.raises(pr.PanelregError, match="no interval"):
        pr.wild_bootstrap(fit_of(data, "year"), ["law", "x"]).confint()
    with pytest.raises(pr.PanelregError, match="2 clusters are too few"):
        pr.wild_bootstrap(fit_of(data, "year", vcov="cluster(region)"), ["law", "x"])
