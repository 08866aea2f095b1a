"""Stata's own results for regress and xtreg, which the linearmodels package ships with their data.

Its authors simulated a panel of 1,000 firms by 3 years, and removed values lightly and heavily.
"""

import re
from importlib.metadata import distribution

import numpy as np
import pandas as pd
import pytest

import panelreg as pr

FOLDER = distribution("linearmodels").locate_file("linearmodels/tests/panel/results")
_, *PIECES = re.split(r"#+!(.*)!#+", (FOLDER / "stata-panel-simulated-results.txt").read_text())
RUNS = dict(zip(PIECES[::2], PIECES[1::2], strict=True))

PARTS = {
    "pooled": "0",
    "fixed_effect": "firm",
    "random_effect": "re(firm)",
    "between": "between(firm)",
}
VARIANCES = {"conventional": "iid", "robust": "hetero", "cluster": "cluster(firm)"}
EVERYWHERE = {"N": "nobs", "rmse": "rmse"}
PANEL = {
    "N": "nobs",
    "N_g": "n_groups",
    "r2_w": "r2_within",
    "r2_b": "r2_between",
    "r2_o": "r2_overall",
}
COMPONENTS = {key: key for key in ("sigma_u", "sigma_e", "rho")}
STATISTICS = {
    "pooled": {**EVERYWHERE, "rss": "rss", "r2": "r2", "r2_a": "r2_adj", "F": "f", "df_r": "df_t"},
    "fixed_effect": {**PANEL, **COMPONENTS, "corr": "corr_u_xb", "F": "f", "df_r": "df_t"},
    "random_effect": {**PANEL, **COMPONENTS},
    "between": {**EVERYWHERE, **PANEL, "F": "f", "df_r": "df_t"},
}


@pytest.fixture(scope="module")
def data():
    return pd.read_stata(FOLDER / "simulated-panel.dta")


@pytest.mark.filterwarnings("ignore::panelreg.PanelregWarning")
@pytest.mark.parametrize("run", RUNS)
def test_matches_stata(data, run):
    model, variance, option, suffix = run.split("-")
    regressors = [f"x{number}{suffix}" for number in range(1, 6)]
    part = "between(firm, wls=True)" if option == "wls" else PARTS[model]
    fit = pr.feols(
        f"y{suffix} ~ {' + '.join(regressors)} | {part}",
        data,
        VARIANCES[variance],
        weights="w" if option == "weighted" else None,
        convention="xtreg",
    )

    results, matrix = (
        {name: values for name, *values in map(str.split, filter(str.strip, half.splitlines()))}
        for half in re.split(r"\*+ Variance \*+", RUNS[run])
    )
    table = pd.concat([fit.tidy().loc[regressors], fit.constant().to_frame("_cons").T])
    cov = np.array([matrix[name] for name in table.index], float)
    np.testing.assert_allclose(
        table["estimate"], [float(results[name][0]) for name in table.index], rtol=1e-7
    )
    np.testing.assert_allclose(table["se"], np.sqrt(cov.diagonal()), rtol=1e-7)
    found = {key: fit.stats[ours] for key, ours in STATISTICS[model].items()}
    assert found == pytest.approx({key: float(results[key][0]) for key in found}, rel=1e-7)
