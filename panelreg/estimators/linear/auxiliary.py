"""Robust variances of the auxiliary regressions behind the tests of instruments."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from panelreg.errors import PanelregError, holding_warnings
from panelreg.estimators.linear.instrument_tests import Auxiliary, Tester, small_sample
from panelreg.formula.directives import Directive
from panelreg.support.arrays import Floats
from panelreg.support.distributions import wald_statistic
from panelreg.support.row_chunks import combine
from panelreg.variance.conventions import Convention
from panelreg.variance.regression import Regression, Sandwich
from panelreg.variance.table import cluster_by, compute_variance


def plain_sandwich(directive: Directive) -> Directive:
    """Return ordinary clustering in place of its refinements, which auxiliary tests do without."""
    is_refined = directive.name in ("bootstrap", "cr2", "cr3")
    return cluster_by(*directive.identifiers) if is_refined else directive


def robust_tester(
    sandwich_of: Callable[[Auxiliary], Sandwich], directive: Directive, convention: Convention
) -> Tester:
    """Test auxiliary regressions under the fit's variance."""
    directive = plain_sandwich(directive)
    # A repair would depend on the basis; an indefinite variance gives a missing test instead.
    scaled = replace(small_sample(convention), repair="never")
    unscaled = replace(scaled, k_adj=False, G_adj=False)
    of_scores = Directive("hc0", "hc0") if directive.name.startswith("hc") else directive

    def test(auxiliary: Auxiliary) -> tuple[float, float]:
        rules = (of_scores, unscaled) if auxiliary.is_score_test else (directive, scaled)
        try:
            with holding_warnings():  # the fit's own variance has given them
                variance = compute_variance(sandwich_of(auxiliary), *rules)
        except PanelregError:  # the further columns leave no degrees of freedom
            return math.nan, math.nan
        last = slice(-auxiliary.tested.size, None)
        wald = wald_statistic(auxiliary.tested, variance.cov[last, last], variance.rank)
        return wald, variance.df

    return test


def on_rows(regression: Regression, block: Floats, auxiliary: Auxiliary) -> Regression:
    """Return an auxiliary regression among the columns of `block` (n, m)."""
    k = auxiliary.basis.shape[1]
    columns = combine(block, np.column_stack([auxiliary.basis, auxiliary.resid]))
    own = replace(
        regression,
        x=columns[:, :k],
        resid=columns[:, k],
        bread=np.eye(k),
        spreads=np.ones(k),
        means=None,
    )
    vars(own)["structure"] = regression.structure  # the same effects: count them once
    return own
