"""Agreement with independently computed fits."""

import numpy as np
import pytest

import panelreg as pr
from tests.reference import cases, load_data


@pytest.mark.parametrize("case", cases("grouped"))
def test_agrees_with_reference(case):
    fit = pr.feols(case["formula"], load_data(case), convention="none")
    expected = case["expected"]

    stats = {name: fit.stats[name] for name in expected["stats"]}
    assert list(stats.pop("group_sizes")) == expected["stats"]["group_sizes"]
    assert stats == pytest.approx({name: expected["stats"][name] for name in stats}, rel=1e-9)
    found = {
        "coef": fit.coef(),
        "se_cluster_unscaled": fit.se(),
        "se_hetero_unscaled": fit.with_vcov("hetero").se(),
        "groups": fit.groups.rename(str),
        **pr.group_diagnostics(fit),
    }
    for name in found.keys() & expected.keys():
        assert found[name].to_dict() == pytest.approx(expected[name], rel=1e-6, abs=0), name
    if "theta" in expected:
        assert fit.group_effects.to_numpy() == pytest.approx(np.array(expected["theta"]), 1e-6)
