import maketables
import pytest
import statsmodels.formula.api as smf
from maketables.extractors import get_extractor


def test_the_plug_in_agrees_with_the_statsmodels_extractor(panel, pooled):
    other = smf.ols("y ~ x1 + x2", panel).fit()
    ours, theirs = get_extractor(pooled), get_extractor(other)
    for column in ("b", "se", "t", "p"):
        expected = theirs.coef_table(other)[column].to_dict()
        assert ours.coef_table(pooled)[column].to_dict() == pytest.approx(expected, rel=1e-7, abs=0)
    for columns, alpha in ((["ci95l", "ci95u"], 0.05), (["ci90l", "ci90u"], 0.1)):
        found = ours.coef_table(pooled)[columns].to_numpy()
        assert found == pytest.approx(other.conf_int(alpha).to_numpy())
    for key in ("N", "r2", "adj_r2", "fvalue", "ll", "aic", "bic"):
        assert ours.stat(pooled, key) == pytest.approx(theirs.stat(other, key))
    assert ours.stat(pooled, "r2_within") is None


def test_fits_sit_beside_other_packages_models(panel, pooled, within):
    other = smf.ols("y ~ x1 + x2", panel).fit()
    frame = maketables.ETable([other, pooled, within], model_stats=["N", "se_type"]).df
    cells = {label.strip(): row.tolist() for (_, label), row in frame.iterrows()}
    assert cells["x1"][0] == cells["x1"][1] != cells["x1"][2]
    assert cells["Intercept"][0] == cells["Intercept"][1]
    assert cells["firm"] == cells["year"] == ["-", "-", "x"]
    assert cells["S.E. type"][2] == "clustered by firm"
