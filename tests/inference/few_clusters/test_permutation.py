"""The permutation test against a refit with dummies for every assignment."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelreg as pr
from panelreg.inference.few_clusters import permutation, refits
from panelreg.inference.few_clusters.assignments import Shuffles
from tests.dense_clusters import EFFECTS, Dense, fit_of
from tests.panels import law_panel

WAYS = [refits.Refits, refits.PairRefits, refits.CurveRefits]


@pytest.fixture
def assignments(monkeypatch):
    """Collect the assignments that a test goes through."""
    seen, batches = [], Shuffles.batches

    def recording(self, reps, rng):
        for batch in batches(self, reps, rng):
            seen.extend(batch)
            yield batch

    monkeypatch.setattr(Shuffles, "batches", recording)
    return seen


def check(data, effects, treatment, way, assignments, monkeypatch):
    monkeypatch.setattr(permutation, "prepare_refits", lambda layout, y, *_: way(layout, y))
    fit = fit_of(data, effects, f"{treatment} + x", weights="w", convention="none")
    options = {"time": "year", "reps": 6, "null_value": 0.3}
    test = pr.permutation_test(fit, treatment, **options)
    paths = np.unique(data.pivot_table(treatment, "state", "year", "first"), axis=0)
    under_null = data.assign(y=data.y - 0.3 * data[treatment])
    fits = [
        Dense(under_null.assign(law=paths[each[data.state], data.year]), effects, weights="w")
        for each in assignments
    ]

    np.testing.assert_allclose(test.draws, [each.t(each.y) for each in fits], rtol=1e-7)
    coefs = pr.permutation_test(fit, treatment, statistic="coef", **options).draws
    np.testing.assert_allclose(coefs, [each.z[0] @ each.y for each in fits], rtol=1e-7)
    beyond = np.sum(np.abs(test.draws) >= abs(test.statistic) * (1 - 1e-9))
    assert test.pvalue == (1 + beyond) / 7


@pytest.mark.filterwarnings("ignore:Too few")
@pytest.mark.parametrize("way", WAYS)
class TestEachDrawIsARefit:
    @pytest.mark.parametrize("effects", EFFECTS[:2] + EFFECTS[4:5])
    def test_of_a_law(self, data, effects, way, assignments, monkeypatch):
        check(data, effects, "law", way, assignments, monkeypatch)

    @pytest.mark.parametrize("route", ["usual", "solver", "in pieces"], indirect=True)
    def test_of_a_dose(self, data, way, route, assignments, monkeypatch):
        check(data, "mover + industry^year", "dose", way, assignments, monkeypatch)


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), min_size=1, max_size=6))
def test_enumeration_lists_each_assignment_once(clusters):
    observed, stratum = np.array(clusters).T  # stratum 2 is held
    shuffles = Shuffles(observed, [np.flatnonzero(stratum == each) for each in (0, 1)])
    orders = map(np.array, itertools.permutations(range(len(clusters))))
    expected = {
        tuple(observed[order])
        for order in orders
        if (stratum[order] == stratum).all()
        and (order == np.arange(order.size))[stratum == 2].all()
    }

    listed = np.vstack(list(shuffles.batches(1_000, None)))
    assert sorted(map(tuple, listed)) == sorted(expected)
    assert shuffles.count == len(expected)


@pytest.mark.filterwarnings("ignore:Too few")
def test_random_draws_respect_fixed_clusters_and_strata(data, assignments):
    fit = fit_of(data, "firm + year", "dose")
    test = pr.permutation_test(fit, "dose", "year", reps=30, fixed=0, strata="region")
    drawn = np.array(assignments)

    assert test.stats["assignments"] == math.factorial(3) ** 2
    assert len(set(drawn[:, 0])) == 1
    assert len(set(drawn[:, 1::2].ravel())) == len(set(drawn[:, 2::2].ravel())) == 3


@pytest.mark.parametrize("statistic", ["t", "coef"])
def test_the_interval_ends_where_the_test_starts_to_reject(data, statistic):
    fit, options = fit_of(data, EFFECTS[2], panel=("firm", "year")), {"statistic": statistic}
    low, high = pr.permutation_test(fit, "law", **options).confint(0.2)

    for end, outwards in ((low, -1e-6), (high, 1e-6)):
        inside, outside = (
            pr.permutation_test(fit, "law", null_value=value, **options).pvalue
            for value in (end - outwards, end + outwards)
        )
        assert inside > 0.2 >= outside


def test_it_has_its_size_exactly(data):
    """If each assignment in turn is the observed one, the p-values are 1/n, 2/n, … 1."""
    pvalues = []
    for pair in itertools.combinations(range(7), 2):
        law = data.state.isin(pair) & (data.year >= 3)
        fit = fit_of(data.assign(law=law), "firm + year")
        pvalues.append(pr.permutation_test(fit, "law", "year").pvalue)
    assert sorted(pvalues) == pytest.approx(np.arange(1, 22) / 21)


def test_absorbed_assignments_are_counted_and_left_out(data):
    data["x"] = 1.0 * (data.state.isin([1, 3]) & (data.year >= 3))
    data["law"] = 1.0 * (data.state.isin([2, 4]) & (data.year >= 3))
    test = pr.permutation_test(fit_of(data, "firm + year"), "law", "year")

    assert [test.stats[key] for key in ("assignments", "draws", "n_absorbed")] == [21, 20, 1]


def test_gaps_are_filled_in_the_order_of_time(data):
    data = data[(data.state != 2) | ~data.year.isin([0, 4])]
    with pytest.warns(pr.PanelregWarning, match="2 cluster-periods have no rows"):
        found = [
            pr.permutation_test(fit_of(data.assign(t=t), "firm + year"), "law", "t")
            for t in (data.year, (data.year + 6).astype(str))
        ]
    assert [each.stats["assignments"] for each in found] == [105, 105]
    assert found[0].pvalue == found[1].pvalue


def test_too_few_assignments_for_the_level(data):
    fit = fit_of(data.assign(law=data.law * (data.state == 2)), "firm + year")
    with pytest.warns(pr.PanelregWarning, match="Too few distinct assignments.*5% level.*0.1429"):
        test = pr.permutation_test(fit, "law", "year")
    with pytest.warns(pr.PanelregWarning, match="10% level"):
        assert test.confint(0.1) == (-math.inf, math.inf)
    assert np.isfinite(test.confint(0.5)).all()


def test_a_mirror_image_doubles_the_smallest_p(data):
    data = data[data.state > 0].assign(law=lambda rows: (rows.state > 3) * (rows.year > 2))
    with pytest.warns(pr.PanelregWarning, match="Too few"):
        test = pr.permutation_test(fit_of(data, "firm + year"), "law", "year")
    assert (test.stats["assignments"], test.stats["p_min"]) == (20, 0.1)


def test_columns_made_from_the_treatment_get_a_warning(data):
    with pytest.warns(pr.PanelregWarning, match="law:x, made from the same columns"):
        pr.permutation_test(fit_of(data, "firm + year", "law * x"), "law", "year")


def test_cluster_serves_a_fit_without_clusters(data):
    plain = pr.permutation_test(fit_of(data, "year", vcov="iid"), "law", "year", "state")
    clustered = fit_of(data, "year")

    assert plain.pvalue == pr.permutation_test(clustered, "law", "year").pvalue
    assert plain.statistic == pytest.approx(clustered.tstat()["law"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"treatment": "x"}, "'x' varies within a cluster and period, such as state = "),
        ({"time": None}, "name the period with time="),
        ({"treatment": "law + x"}, "one regressor"),
        ({"treatment": "dose"}, "no coefficient 'dose'"),
        ({"fixed": ["DE"]}, "'DE', which is no state cluster"),
        ({"fixed": [0, 2, 4]}, "only the observed one"),
        ({"strata": "industry"}, "one stratum"),
        ({"statistic": "median"}, "Unknown statistic"),
        ({"null_value": math.nan}, "finite number"),
    ],
)
def test_bad_arguments(data, options, message):
    with pytest.raises(pr.PanelregError, match=message):
        pr.permutation_test(fit_of(data, "year"), **{"treatment": "law", "time": "year", **options})


def test_work_past_the_limits_is_refused(data, monkeypatch):
    monkeypatch.setattr(refits, "MOST_TABLE_BYTES", 0)
    monkeypatch.setattr(refits, "MOST_ROW_DRAWS", 1e4)
    with pytest.raises(pr.PanelregError, match=r"the limit is \d+ draws"):
        pr.permutation_test(fit_of(data, "year"), "law", "year")


def test_periods_need_an_order_only_to_fill_gaps(data):
    data["wave"] = np.array(list("fbadce"))[data.year]
    fit = fit_of(data, "year")
    assert len({pr.permutation_test(fit, "law", time).pvalue for time in ("year", "wave")}) == 1

    with pytest.raises(pr.PanelregError, match="must have an order in time"):
        pr.permutation_test(fit_of(data.query("state != 2 or year != 4"), "year"), "law", "wave")


@pytest.mark.parametrize("model", ["law*x", "x + law:x", "law*x + law:w"])
@pytest.mark.parametrize("null", [0, 0.3])
def test_an_interaction_equals_refits_with_the_law_moved(model, null):
    data = law_panel(1, treated=2, effect=1, n_states=6, n_firms=18, n_years=6)
    data["w"] = 1 + data.firm % 4 + data.year % 2

    def fitted(table):
        return pr.feols(f"y ~ {model} | firm + year", table, cluster="state", weights="w")

    paths = data.groupby(["state", "year"]).law.first().unstack().to_numpy()
    shifted = data.assign(y=data.y - null * data.law * data.x)
    name = "law:x"
    expected = [
        fitted(shifted.assign(law=np.array(each)[data.state, data.year])).tstat()[name]
        for each in set(itertools.permutations(map(tuple, paths)))
    ]
    test = pr.permutation_test(fitted(data), name, "year", null_value=null)
    np.testing.assert_allclose(np.sort(test.draws), np.sort(expected), rtol=1e-7)
    assert test.pvalue == np.mean(np.abs(expected) >= abs(test.statistic) - 1e-9)
