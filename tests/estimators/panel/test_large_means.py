"""Columns whose means dwarf their spread, such as the year and its square, lose no digits."""

import pytest

import panelreg as pr
from panelreg.simulate import grouped_panel
from tests.reference import public_data


def test_variance_components_with_the_square_of_the_year():
    formula = "log(emp) ~ log(wage) + year + year^2 | re(firm)"
    fit = pr.feols(formula, public_data("plm/EmplUK"), convention="plm")
    # From plm's model="random", with the year counted from 1980.
    assert fit.stats["sigma_u"] == pytest.approx(1.28109351736431, rel=1e-8)
    assert fit.coef()["log(wage)"] == pytest.approx(-0.2609826665941747, rel=1e-8)


@pytest.mark.parametrize("estimator", ["0", "between(firm)", "re(firm)"])
def test_statistics_ignore_the_columns_origin(panel, estimator):
    moved = panel.assign(**{name: panel[name] + 1e5 for name in ("y", "x", "p", "z1")})
    near, far = (pr.feols(f"y ~ x | p ~ z1 + z2 | {estimator}", each) for each in (panel, moved))
    for key in ("r2", "rss", "first_stage_f", "sargan", "wu_hausman"):
        assert far.stats[key] == pytest.approx(near.stats[key], rel=1e-7), key


def test_fixed_t_errors_ignore_the_regressors_origin():
    data = grouped_panel(30, 6, 1)
    formula = "y ~ x1 + x2 | gfe(firm, year, groups=1) | vcov(fixed_t)"
    far = pr.feols(formula, data.assign(x1=data.x1 + 1e7))
    plain = pr.feols("y ~ x1 + x2 | year", data, cluster="firm", convention="none")
    assert far.se().tolist() == pytest.approx(plain.se().tolist(), rel=1e-7)
