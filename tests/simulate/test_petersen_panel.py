"""The simulator has the moments of Petersen's designs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import panelreg as pr
from panelreg.simulate import petersen_panel


def test_covariances_within_a_firm():
    df = petersen_panel(40_000, 4, firm_share=(0.25, 0.5), phi=(0.75, 0))
    lag = abs(np.subtract.outer(range(4), range(4)))
    x, error = df.x.to_numpy().reshape(-1, 4), (df.y - df.x).to_numpy().reshape(-1, 4)

    expected = np.zeros((8, 8))
    expected[:4, :4], expected[4:, 4:] = 0.25 + 0.75 * 0.75**lag, 0.5 + 0.5 * (lag == 0)
    assert_allclose(np.cov(x, error / 2, rowvar=False), expected, atol=0.025)


def test_covariances_within_a_year():
    df = petersen_panel(2, 20_000, time_share=(0.25, 0.75))

    assert_allclose(np.cov(df.x.to_numpy().reshape(2, -1))[0], [1, 0.25], atol=0.035)
    assert_allclose(np.cov((df.y - df.x).to_numpy().reshape(2, -1) / 2)[0], [1, 0.75], atol=0.035)


def test_the_seed_decides():
    assert petersen_panel(seed=1).equals(petersen_panel(seed=1))
    assert not petersen_panel(seed=1).equals(petersen_panel())


@pytest.mark.parametrize(
    "options",
    [
        {"n_firms": 0},
        {"seed": -1},
        {"phi": 2},
        {"firm_share": "a"},
        {"time_share": (0.1, 0.2, 0.3)},
        {"firm_share": 0.6, "time_share": (0, 0.6)},
    ],
)
def test_refusals(options):
    with pytest.raises(pr.PanelregError, match=next(iter(options))):
        petersen_panel(**options)


@pytest.mark.parametrize(
    "draw", [petersen_panel, pr.simulate.grouped_panel, pr.simulate.slopes_panel, pr.example_data]
)
@pytest.mark.parametrize("seed", [-1, "a", None])
def test_every_simulator_checks_its_seed(draw, seed):
    with pytest.raises(pr.PanelregError, match="seed must be"):
        draw(seed=seed)
