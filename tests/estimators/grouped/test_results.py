"""What a grouped fit reports, and what it refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest

import panelreg as pr
from panelreg.simulate import grouped_panel


@pytest.fixture(scope="module")
def df():
    panel = grouped_panel(60, 8, 3, c_theta=1).sample(frac=0.9, random_state=1)
    return panel.assign(industry=panel.firm % 4)


@pytest.fixture(scope="module")
def fit(df):
    return pr.feols("y ~ x1 + x2 | firm | gfe(firm, year, groups=3, starts=3)", df)


@pytest.mark.parametrize("effects", ["", "firm +", "industry +"])
def test_one_group_is_the_time_effects_fit(df, effects):
    one = pr.feols(f"y ~ x1 + x2 | {effects} year | gfe(firm, year, groups=1)", df)
    plain = pr.feols(f"y ~ x1 + x2 | {effects} year", df, cluster="firm")
    pd.testing.assert_frame_equal(one.tidy(), plain.tidy())
    assert "as known" not in str(one)


@pytest.mark.parametrize("vcov", ["iid", "hetero", "cluster(firm)", "cluster(gfe_group, year)"])
@pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")
def test_ordinary_variances_take_the_groups_as_known(df, fit, vcov):
    known = pr.feols("y ~ x1 + x2 | firm + gfe_group^year", df.join(fit.groups, on="firm"), vcov)
    direct = pr.feols(f"y ~ x1 + x2 | firm | gfe(firm, year, groups=3) | vcov({vcov})", df)
    for found in (fit.with_vcov(vcov), direct):
        pd.testing.assert_frame_equal(found.tidy(), known.tidy())
        assert "groups as known" in " ".join(str(found).split())


def test_a_column_of_the_users_own_is_not_hidden(df, fit):
    own = df.assign(gfe_group=df.industry)
    other = pr.feols("y ~ x1 + x2 | firm | gfe(firm, year, groups=3)", own, cluster="gfe_group")
    pd.testing.assert_series_equal(other.se(), fit.with_vcov("cluster(industry)").se())
    assert other.groups.name == "gfe_group_"


def test_predict_uses_each_units_group(df, fit):
    restored = pickle.loads(pickle.dumps(fit))
    assert restored.predict(df).to_numpy() == pytest.approx((df.y - fit.resid()).to_numpy())
    new = df.head(3).assign(firm=[-1, *df.firm[1:3]], year=[*df.year[:2], 99])
    assert restored.predict(new).isna().tolist() == [True, False, True]


@pytest.mark.parametrize("effects", ["0", "industry"])
def test_group_effects_are_the_groups_mean_paths(df, effects):
    df = df.assign(y=df.y + 100 * df.group)
    gap = df[(df.group != 3) | (df.year != 2)]
    fit = pr.feols(f"y ~ x1 | {effects} | gfe(firm, year, groups=3)", gap)
    rest = gap.y - fit.coef()["x1"] * gap.x1
    if effects == "industry":
        industry = gap.industry.map(fit.fixef()["industry"])
        assert industry.mean() == pytest.approx(0, abs=1e-9)
        rest -= industry
    means = rest.groupby([gap.firm.map(fit.groups), gap.year]).mean().unstack()
    assert fit.group_effects.to_numpy() == pytest.approx(means.to_numpy(), nan_ok=True)
    assert fit.group_effects.isna().sum().sum() == 1


def test_a_range_picks_by_bic(df, fit):
    ranged = pr.feols("y ~ x1 + x2 | firm | gfe(firm, year, groups=1:5, starts=3)", df)
    table, n = ranged.selection, len(df)
    sigma2 = table.rss[5] / (n - 5 * 8 - 60 - 2)
    bic = table.rss / n + sigma2 * (table.index * 8 + 60 + 2) * np.log(n) / n
    assert table.bic.to_numpy() == pytest.approx(bic.to_numpy())
    assert ranged.stats["groups"] == bic.idxmin() == 3
    row = table.loc[3, ["rss", "x1", "se(x1)"]].tolist()
    assert row == pytest.approx([fit.stats["rss"], fit.coef()["x1"], fit.se()["x1"]])
    with pytest.warns(pr.PanelregWarning, match="BIC chose the largest"):
        pr.feols("y ~ x1 + x2 | firm | gfe(firm, year, groups=1:2, starts=3)", df)


@pytest.mark.parametrize("effects", ["0", "firm"])
def test_a_unit_seen_once_is_kept_and_counted(df, fit, effects):
    more = pd.concat([df, df.head(1).assign(firm=0)])
    found = pr.feols(f"y ~ x1 + x2 | {effects} | gfe(firm, year, groups=3)", more)
    assert found.stats["nobs"] == len(more)
    assert "seen only once: 1" in " ".join(str(found).split())
    if effects == "firm":
        assert found.groups[0] == 1
        pd.testing.assert_series_equal(found.coef(), fit.coef())


@pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")
def test_regressors_that_periods_or_groups_absorb_are_dropped_by_name(df):
    df = df.assign(y=df.y + 100 * df.group * df.year, rate=df.year**2)
    fit = pr.feols("y ~ rate + x1 + theta | gfe(firm, year, groups=3)", df)
    assert list(fit.coef().index) == ["x1"]
    assert "rate" in str(fit)
    assert "theta" in str(fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("groups=61", "61 groups from the 60 units"),
        ("groups=0", "groups must be a whole number"),
        ("groups=2.5", "groups must be a whole number"),
        ("groups=2, starts=0", "starts must be"),
        ("groups=2, starts=1e9", "over the limit"),
        ("groups=2, seed=-1", "seed must be"),
        ("groups=1:55", "at most 46 groups"),
        ("starts=3", "lacks its groups"),
    ],
)
def test_bad_options_are_refused(df, options, message):
    with pytest.raises(pr.PanelregError, match=message):
        pr.feols(f"y ~ x1 | gfe(firm, year, {options})", df)


def test_bad_panels_are_refused(df):
    repeated = pd.concat([df, *[df.head(1).assign(firm=7, year=3)] * 2])
    with pytest.raises(pr.PanelregError, match="duplicates.*firm = 7, year = 3"):
        pr.feols("y ~ x1 | gfe(firm, year, groups=2)", repeated)
    with pytest.raises(pr.PanelregError, match="only 2 units"):
        pr.feols("y ~ x1 | firm | gfe(firm, year, groups=3)", df.query("firm < 3 or year == 1"))


def test_compare_slopes(df, fit):
    two_way = pr.feols("y ~ x2 + x1 | firm + year", df, cluster="firm")
    table = pr.compare_slopes(fit, two_way)
    t = (two_way.coef() - fit.coef()) / np.sqrt(two_way.se() ** 2 + fit.se() ** 2)
    assert table.t.to_dict() == pytest.approx(t.to_dict())
    assert table.difference.to_dict() == pytest.approx(
        pr.group_diagnostics(fit).time_effects_bias.to_dict()
    )
    with pytest.raises(pr.PanelregError, match="grouped effects"):
        pr.group_diagnostics(two_way)


def test_group_overlap(df, fit):
    shares = pd.crosstab(fit.groups, df.groupby("firm").industry.first(), normalize="index")
    table = pr.group_overlap(fit, "industry")
    assert table.concentration.tolist() == pytest.approx((shares**2).sum(axis=1).tolist())
    assert table.largest_share.tolist() == pytest.approx(shares.max(axis=1).tolist())
    assert tuple(table.units) == fit.stats["group_sizes"]


def test_plots_show_the_fits_own_numbers(df):
    from matplotlib.figure import Figure

    fit = pr.feols("y ~ x1 + x2 | firm | gfe(firm, year, groups=2:4, starts=3)", df)
    paths, bic, slopes = Figure().subplots(3)
    pr.plot_groups(fit, ax=paths)
    pr.plot_groups(fit, "bic", ax=bic)
    pr.plot_groups(fit, "slopes", terms="x2", ax=slopes)

    assert np.array([line.get_ydata() for line in paths.lines]) == pytest.approx(
        fit.group_effects.to_numpy()
    )
    assert bic.lines[0].get_ydata() == pytest.approx(fit.selection.bic.to_numpy())
    interval = slopes.collections[0].get_segments()[1][:, 1]
    assert interval == pytest.approx(fit.confint().loc["x2"].to_numpy())
    with pytest.raises(pr.PanelregError, match="Unknown kind"):
        pr.plot_groups(fit, "path")


def test_simulated_two_way_bias_is_the_papers():
    fits = [pr.feols("y ~ x1 + x2 | firm + year", grouped_panel(250, seed=k)) for k in range(60)]
    # Published: 0.595, with a standard deviation of 0.206 over samples.
    assert np.mean([each.coef()["x1"] - 1 for each in fits]) == pytest.approx(0.595, abs=0.08)
    assert grouped_panel(10, 9, sparse=True).query("theta != 0").year.nunique() == 2


def test_tables_and_summaries_say_that_the_groups_were_estimated():
    data = pr.simulate.grouped_panel(n_firms=40, n_groups=2, c_theta=1)
    fit = pr.feols("y ~ x1 + x2 | gfe(firm, year, groups=1:3)", data)
    fits = [pr.feols("y ~ x1 + x2", data), fit, fit.with_vcov("fixed_t")]
    table = " ".join(str(pr.etable(fits)).split())

    assert "in (2) take the estimated groups as known" in table
    assert "in (3) need many units" in table
    assert "too small" not in str(pr.etable(fit.with_vcov("bootstrap(firm, reps=5)")))
    assert "does not show that groups exist" in " ".join(str(fit).split())
    assert all("vcov" in str(each) and "bootstrap" in str(each) for each in fits[1:])
