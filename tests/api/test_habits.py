"""What users of other packages type first works, or the error gives our form."""

import pickle
import re

import pytest

import panelreg as pr

DATA = pr.example_data()


@pytest.fixture(scope="module")
def fit():
    return pr.feols("y ~ x1 + x2 | firm", DATA)


@pytest.mark.parametrize(
    ("habit", "kind", "ours"),
    [
        (lambda fit: pr.reghdfe, AttributeError, "pr.feols("),
        (lambda fit: pr.etabel, AttributeError, "'etable'"),
        (lambda fit: fit.vcov("hetero"), AttributeError, "with_vcov("),
        (lambda fit: fit.coef("x1"), TypeError, "coef()['x']"),
        (lambda fit: fit.summary(cluster="firm"), TypeError, "with_vcov("),
        (lambda fit: fit.confint(level=0.9), TypeError, "alpha=0.1"),
        (lambda fit: fit.stats["N"], KeyError, "'nobs'"),
        (lambda fit: pr.etable(fit).to_excel("t.xlsx"), AttributeError, "save('table.xlsx')"),
        (lambda fit: pr.coefplot(fit, fit), TypeError, "[m1, m2]"),
        (lambda fit: pr.margins(fit, dydx="x1"), TypeError, "margins(fit, 'x')"),
        (lambda fit: pr.ssc(adj=False), TypeError, "k_adj="),
        (lambda fit: pr.feols("y ~ x1", DATA, absorb="firm"), TypeError, "| firm"),
        (lambda fit: pr.feols("y ~ x1 + EntityEffects", DATA), pr.PanelregError, "| firm"),
        (lambda fit: pr.feols("y ~ c.x1#c.x2", DATA), pr.PanelregError, "a:b"),
    ],
)
def test_the_error_gives_our_form(fit, habit, kind, ours):
    with pytest.raises(kind, match=re.escape(ours)):
        habit(fit)


def test_advice_leaves_the_usual_protocols_alone(fit):
    assert not hasattr(pr, "reghdfe")
    assert fit.stats.get("N") is None
    assert str(pickle.loads(pickle.dumps(pr.etable(fit)))) == str(pr.etable(fit))


def test_statas_b_names_a_coefficient_but_is_not_cut_from_a_name(fit):
    assert fit.test("_b[x1] = _b[x2]").pvalue == fit.test("x1 = x2").pvalue
    kinds = pr.feols("y ~ plan_b", DATA.assign(plan_b=(DATA.firm % 2).map({0: "a", 1: "b"})))
    assert kinds.nlcom("plan_b[T.b]")["estimate"] == pytest.approx(kinds.coef().iloc[1])
