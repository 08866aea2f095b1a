import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import panelreg as pr


def drawn(ax, series=0):
    """Return a series' points (n, 2), and the ends of its intervals (n, 2, 2)."""
    line, _, (bars,) = ax.containers[series]
    return line.get_xydata(), np.array(bars.get_segments())


def marks(ax, marker):
    lines = [x for x in ax.lines if x.get_marker() == marker and x.get_markerfacecolor() == "white"]
    return [point for line in lines for point in line.get_xydata().tolist()]


def texts(artists):
    return [each.get_text() for each in artists]


def test_coefplot_matches_by_name_and_uses_the_clusters_df(panel):
    fits = {
        "Few": pr.feols("y ~ x1 + x2", panel, cluster="region"),
        "_iid": pr.feols("y ~ x12 + x1", panel),
    }
    mine = plt.subplots()[1]
    ax = pr.coefplot(fits, keep=["x1", "x2"], order="x2", labels={"x1": "$_$"}, alpha=0.1, ax=mine)
    assert ax is mine
    ax.figure.canvas.draw()  # "$_$" is no valid mathematics
    assert texts(ax.get_yticklabels()) == ["x2", r"\$_\$"]
    assert texts(ax.get_legend().get_texts()) == ["Few", "_iid"]
    b, se = fits["Few"].coef()[["x2", "x1"]], fits["Few"].se()[["x2", "x1"]]
    margin = stats.t.ppf(0.95, 5) * se
    points, bars = drawn(ax)
    assert points[:, 0] == pytest.approx(b.to_numpy())
    assert bars[:, :, 0] == pytest.approx(np.column_stack([b - margin, b + margin]))
    points, bars = drawn(ax, 1)
    assert points[:, 1].round().tolist() == [1]
    assert bars[0, :, 0] == pytest.approx(
        smf.ols("y ~ x12 + x1", panel).fit().conf_int(0.1).loc["x1"].to_numpy()
    )


def test_iplot_shows_each_period_and_the_reference(panel, tmp_path):
    data = panel.query("year != 2006")
    fit = pr.feols("y ~ x1 + i(year, treat, ref=2003) | treat + year", data, cluster="region")
    fit.save(tmp_path / "m.json")
    years = [2000, 2001, 2002, 2004, 2005, 2007, 2008]
    names = [f"year::{year}:treat" for year in years]
    b, margin = fit.coef()[names], stats.t.ppf(0.975, 5) * fit.se()[names]
    for ax in (pr.iplot(fit), pr.iplot(pr.load(tmp_path / "m.json"))):
        points, bars = drawn(ax)
        assert points == pytest.approx(np.column_stack([years, b]))
        assert bars[:, :, 1] == pytest.approx(np.column_stack([b - margin, b + margin]))
        assert marks(ax, "o") == [[2003, 0]]
        assert "2003" in texts(ax.get_xticklabels())


def test_iplot_draws_a_stata_event_study(panel):
    ours = pr.iplot(pr.feols("y ~ i(year, treat, ref=2003) | firm + year", panel))
    with pytest.warns(pr.PanelregWarning):  # the effects absorb year and treat themselves
        theirs = pr.iplot(pr.stata("reghdfe y ib2003.year##c.treat, absorb(firm year)", panel))
    assert marks(theirs, "o") == marks(ours, "o") == [[2003, 0]]
    assert drawn(theirs)[1] == pytest.approx(drawn(ours)[1])


def test_a_dropped_period_is_not_drawn_as_an_estimate(panel):
    with pytest.warns(pr.PanelregWarning):
        ax = pr.iplot(pr.feols("y ~ i(year, treat) | firm + year", panel))
    assert 2008 not in drawn(ax)[0][:, 0]
    assert (marks(ax, "x"), marks(ax, "o")) == ([[2008, 0]], [])


def test_a_code_for_the_never_treated_stays_off_the_axis(panel):
    data = panel.assign(since=np.where(panel.treat, panel.year - 2004, -1000))
    ax = pr.iplot(pr.feols("y ~ i(since, ref=c(-1, -1000)) | firm + year", data))
    assert marks(ax, "o") == [[-1, 0]]
    assert ax.get_xlim()[0] > -6


def test_named_periods_keep_their_order_and_terms_can_be_chosen(panel):
    order = ["pre", "event", "after"]
    data = panel.assign(phase=pd.cut(panel.year, 3, labels=order))
    fit = pr.feols("y ~ i(phase, x1, ref='event') + i(phase, C(treat), ref='pre')", data)
    assert texts(pr.iplot(fit).get_xticklabels()) == order
    points, _ = drawn(pr.iplot(fit, term="phase:treat::1"))
    assert points[:, 1].tolist() == [fit.coef()[f"phase::{x}:treat::1"] for x in order[1:]]
    with pytest.raises(pr.PanelregError, match="Did you mean 'phase:x1'"):
        pr.iplot(fit, term="phase:x")


def test_what_cannot_be_drawn_is_explained(pooled, monkeypatch):
    with pytest.raises(pr.PanelregError, match=r"i\(year, treat, ref=2005\)"):
        pr.iplot(pooled)
    with pytest.raises(pr.PanelregError, match="no coefficient to draw"):
        pr.coefplot(pooled, drop="*")
    assert not plt.get_fignums()
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(pr.PanelregError, match=r"panelreg\[plot\]"):
        pr.coefplot(pooled)


@pytest.mark.parametrize(
    "term", ["i(year, ref=2003):treat", "treat:i(year, ref=2003)", "i(year, ref=2003)*treat"]
)
def test_an_event_study_written_as_a_product(panel, term):
    expected = pr.feols("y ~ i(year, treat, ref=2003) | firm + year", panel).coef()
    fit = pr.feols(f"y ~ {term}" + ("" if "*" in term else " | firm + year"), panel)
    if "*" in term:
        expected = fit.coef().filter(like=":treat")
    (drawn,) = pr.iplot(fit).containers
    np.testing.assert_allclose(drawn.lines[0].get_ydata().astype(float), expected)


@pytest.mark.parametrize("form", ["{}", "t{:+}"])
def test_periods_written_as_text_are_drawn_in_their_order(panel, form):
    texts = [form.format(n) for n in (-11, -10, -2, -1, 0, 1, 2, 10, 11)]
    data = panel.assign(period=np.array(texts)[panel.year - 2000])
    ax = pr.iplot(pr.feols(f"y ~ i(period, treat, ref='{texts[3]}') | firm + period", data))
    assert [tick.get_text() for tick in ax.get_xticklabels()] == texts


def test_period_zero_has_a_tick_and_a_joint_band_is_wider():
    data = pr.example_data().assign(rel=lambda d: d.year - 1998, treat=lambda d: d.firm % 2)
    fit = pr.feols("y ~ i(rel, treat, ref=-1) | firm + year", data, cluster="firm")
    alone, joint = pr.iplot(fit), pr.iplot(fit, joint=True)
    assert 0 in alone.get_xticks()
    assert np.ptp(joint.get_ylim()) > np.ptp(alone.get_ylim())
    assert "uniform" in joint.get_ylabel()
