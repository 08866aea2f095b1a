"""Files as earlier releases wrote them. They are never regenerated, and must always open."""

import json
import math
from pathlib import Path

import pytest

import panelreg as pr
from panelreg.results import saved
from panelreg.results.fit import record_of

FOLDER = Path(__file__).parents[1] / "fixtures" / "saved"


def test_every_format_version_has_its_file():
    versions = [json.loads(path.read_bytes())["format_version"] for path in FOLDER.glob("*.json")]
    assert sorted(versions) == list(range(1, saved.FORMAT_VERSION + 1))


def test_version_1_gives_the_figures_of_the_fit_that_was_saved():
    fit = pr.load(FOLDER / "version-1.json")
    assert fit.coef().to_dict() == {
        "x1": 0.8866508863846948,
        "x2": -0.44215828462800333,
        "year::2000:treat": 0.23151279676465042,
        "year::2002:treat": -0.006483269250970958,
    }
    assert fit.se().x1 == 0.16856716317896686
    test, constant = fit.test("x1 = x2"), fit.constant()
    assert (test.statistic, test.df) == (pytest.approx(50.44708681526115, rel=1e-12), (1, 49))
    assert (constant.estimate, constant.se) == (-0.3940244990616907, 0.06496672390960741)
    assert math.isnan(fit.stats["sargan"])
    assert (fit.dropped["singleton"], fit.dropped["collinear"]) == (22, ("twice",))
    assert "clustered by firm and state" in str(fit)

    (term,) = record_of(fit, "").level_terms
    assert (term.levels, term.names[1]) == ((2000, 2001, 2002), None)
    column = pr.etable(fit, keep=["x1", "treat:year::2000"]).to_frame()["(1)"]
    assert column[["Größe", "Firm FE", "Estimator", "Weights", "Clusters"]].tolist() == [
        "0.887***",
        "Yes",
        "2SLS",
        "size (aweights)",
        "346 / 50",
    ]
