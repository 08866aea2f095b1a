"""Conley's errors against the matrix of all pairs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import panelreg as pr
from panelreg.variance import conley
from tests.dummies import DummyRegression

pytestmark = pytest.mark.filterwarnings("ignore")
PLAIN = pr.ssc("none", repair=False)
CENTRES = [(0, 0), (-17, 180), (88, 20), (-89.5, -179), (60, -1)]


def sites(seed, centre, n_sites=60, n_years=3):
    rng = np.random.default_rng(seed)
    site, year = np.divmod(np.arange(n_sites * n_years), n_years)
    lat = np.clip(centre[0] + rng.normal(0, 3, n_sites), -90, 90)
    lon = (centre[1] + rng.normal(0, 4 if abs(centre[0]) < 80 else 150, n_sites) + 180) % 360 - 180
    x, y = rng.normal(size=(2, site.size))
    data = pd.DataFrame({"site": site, "year": year, "lat": lat[site], "lon": lon[site]})
    return data.assign(x=x, y=x + y, one=1.0).sample(frac=0.9, random_state=seed)


def all_pairs(data, cutoff, kernel, lags):
    lat, lon = np.radians(data[["lat", "lon"]].to_numpy().T)
    haversine = np.sin((lat - lat[:, None]) / 2) ** 2
    haversine += np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon - lon[:, None]) / 2) ** 2
    km = 2 * 6371 * np.arcsin(np.sqrt(haversine))
    weights = (km <= cutoff) * (1 - km / cutoff * (kernel == "bartlett"))
    if lags is not None:
        apart = np.abs(data.year.to_numpy() - data.year.to_numpy()[:, None])
        own = data.site.to_numpy() == data.site.to_numpy()[:, None]
        weights = np.where(apart == 0, weights, own * np.maximum(1 - apart / (lags + 1), 0))
    influence = DummyRegression(data, "y", ["x", "one"]).influence[:, 0]
    return influence @ weights @ influence


def variance(data, cutoff, kernel, lags):
    vcov = f"conley(lat, lon, cutoff={cutoff}, kernel={kernel}" + f", lags={lags}" * (
        lags is not None
    )
    fit = pr.feols("y ~ x", data, vcov + ")", panel=("site", "year"), convention=PLAIN)
    return fit.cov().loc["x", "x"]


@settings(max_examples=40)
@given(
    st.builds(sites, st.integers(0, 10_000), st.sampled_from(CENTRES)),
    st.sampled_from([1, 80, 300]),
    st.sampled_from(["uniform", "bartlett"]),
    st.sampled_from([None, 0, 1]),
)
def test_across_the_date_line_and_at_the_poles(data, cutoff, kernel, lags):
    assert variance(data, cutoff, kernel, lags) == pytest.approx(
        all_pairs(data, cutoff, kernel, lags), rel=1e-8
    )


@pytest.mark.parametrize("centre", CENTRES)
@pytest.mark.parametrize("kernel", ["uniform", "bartlett"])
def test_the_compiled_loop(monkeypatch, centre, kernel):
    monkeypatch.setattr(conley, "_WORTH_COMPILING", 0)
    data = sites(1, centre)
    assert variance(data, 200, kernel, None) == pytest.approx(all_pairs(data, 200, kernel, None))


@pytest.mark.parametrize(
    ("vcov", "message"),
    [
        ("conley(lon, lat, cutoff=50)", "swapped"),
        ("conley(b, a, cutoff=50)", "swapped"),
        ("conley(north, east, cutoff=50)", "projected"),
        ("conley(lat, lon)", "distance in km"),
        ("conley(lat, lon, cutoff=50, lags=1)", "panel"),
    ],
)
def test_mistakes_are_named(vcov, message):
    data = sites(0, (-17, 180)).eval("north = lat * 111000\neast = lon * 106000\na = lat\nb = lon")
    with pytest.raises(pr.PanelregError, match=message):
        pr.feols("y ~ x", data, vcov)


def test_a_cutoff_that_covers_the_data_is_warned_of():
    with pytest.warns(pr.PanelregWarning, match="shrink towards zero"):
        pr.feols("y ~ x", sites(0, (0, 0)), "conley(lat, lon, cutoff=900)")
