"""Campello, Galvao and Juhl's question: does the average slope tell the same story?"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from panelreg.data.factor import Factor, cross, factor_of_codes
from panelreg.data.panel import Panel
from panelreg.errors import PanelregError
from panelreg.estimators.averages.mean_group import MeanGroup
from panelreg.formula.model import identifier_name
from panelreg.formula.nodes import quoted
from panelreg.inference.audit.findings import INCONCLUSIVE, NO_CONCERN, Alternative, Check, judge
from panelreg.inference.audit.subject import Subject, clustered_error
from panelreg.inference.dependence.levels import raw_column
from panelreg.inference.panel_columns import has_effects_of
from panelreg.inference.slopes.unit_slopes import lagged_outcomes, mean_group_of
from panelreg.results.fit import estimate_of
from panelreg.support.arrays import Floats
from panelreg.support.distributions import two_sided_p
from panelreg.variance.lags import ranked_index
from panelreg.variance.table import cluster_by

_FALSE_ALARMS = 0.05
_FEWEST_GROUPS = 5
_SPARE_ROWS = 4  # with fewer, a unit's own slope has tails too heavy to average
_LEAST_VARIANCE = 0.2  # of the median unit's


def check_slopes(subject: Subject) -> Check:
    if isinstance(estimate_of(subject.fit, "audit()"), MeanGroup):
        return Check(
            NO_CONCERN, "The estimate is the average slope already.", deciding=subject.fitted
        )
    (units,), regression = subject.panel_factors("unit"), subject.regression
    has_unit_effects = has_effects_of(units, regression.resid, regression.weights)
    if has_unit_effects and subject.position in lagged_outcomes(
        subject.estimate.design, subject.estimate.columns
    ):
        return _lagged_outcome(subject, units)
    slopes, shares, label = _unit_slopes(subject, units)
    identifier, groups = subject.independent_groups()
    group_of = units.by_level(groups.codes)
    count = np.unique(group_of[shares > 0]).size
    if count < _FEWEST_GROUPS:
        raise PanelregError(
            f"{subject.name} changes within only {count} of the {identifier_name(identifier)} "
            "groups, too few to average their slopes."
        )
    mean = float(shares @ slopes)
    own = np.bincount(group_of, shares * (slopes - mean), groups.n_levels)
    gap = own - np.bincount(groups.codes, subject.influence)
    se, gap_se = (math.sqrt(each @ each * count / (count - 1)) for each in (own, gap))
    pvalue = (
        float(two_sided_p((mean - subject.coef) / gap_se, count - 1)) if gap_se > 1e-6 * se else 1.0
    )
    pooled_se = subject.under(cluster_by(identifier)).se
    differs, is_precise = pvalue <= _FALSE_ALARMS, se <= pooled_se
    # Dependence that crosses the groups, such as shocks to a period, widens both errors alike.
    se = math.sqrt(
        se**2 + max(subject.called_for.se**2 - pooled_se**2, 0) * _has_crossing(subject, groups)
    )
    evidence = f"The average slope {'differs' if differs else 'does not differ clearly'} from the "
    evidence += f"pooled one (p = {pvalue:.3f})" + ", and is as precise" * is_precise + "."
    if differs:
        evidence += " Unequal slopes can cause that, as can a lagged outcome or measurement error."
    if n_flat := np.count_nonzero(shares == 0):
        evidence += f" It leaves out the units with no slope of their own ({n_flat:,})."
    found = Alternative.from_t(label, mean, se, count - 1, subject.alpha)
    return judge(
        subject.fitted, subject.alpha, evidence, [replace(found, counts=differs or is_precise)]
    )


def _unit_slopes(subject: Subject, units: Factor) -> tuple[Floats, Floats, str]:
    """Return each unit's slope and its share of the mean, both (N,), and the estimator's name.

    That is mean group, where units have the rows for it. Otherwise only this slope differs by
    unit: b_i = b + Σ w x̃ e / A_i, with A_i = Σ w x̃². A unit with hardly any A_i then counts less.
    """
    values = raw_column(subject.estimate, subject.position)
    varies = np.bincount(units.codes, values != units.by_level(values)[units.codes]) > 0
    spare = units.counts - subject.estimate.coef.size - 1
    if not subject.stand_in and np.mean(spare >= _SPARE_ROWS) > 0.95:
        with suppress(PanelregError):
            assert subject.unit
            estimate = mean_group_of(subject.fit, "^".join(map(quoted, subject.unit)), "audit()")
            usable, name = estimate.fits.is_usable, subject.estimate.names[subject.position]
            if (usable & varies).sum() >= 0.9 * varies.sum() > 0 and name in estimate.names:
                slopes = np.zeros(units.n_levels)
                slopes[usable] = estimate.fits.coefs[:, estimate.names.index(name)]
                return slopes, (usable & varies) / (usable & varies).sum(), "Mean group"
    weighted = subject.weights * subject.net
    squares = np.bincount(units.codes, weighted * subject.net)
    varies &= squares > 0
    if not varies.any():
        raise PanelregError(f"{subject.name} never changes within a unit, so no unit has a slope.")
    sizes = np.bincount(units.codes, subject.weights)
    variances = squares / sizes * varies
    shares = np.minimum(variances / (_LEAST_VARIANCE * np.median(variances[varies])), 1)
    shares *= sizes / units.counts
    products = np.bincount(units.codes, weighted * subject.regression.resid)
    slopes = subject.coef + np.divide(products, squares, out=np.zeros(len(squares)), where=varies)
    return slopes, shares / shares.sum(), "Mean of the units' slopes"


def _lagged_outcome(subject: Subject, units: Factor) -> Check:
    """Dhaene and Jochmans' half-panel jackknife, 2b − b_half, removes the bias of order 1/T.

    b_half gives each unit one effect for its earlier rows and one for its later ones.
    """
    evidence = (
        f"{subject.name} is a lagged outcome. Unit effects bias its slope by about −1/T, and mean "
        "group no less."
    )
    if np.median(units.counts) < 4 or subject.time is None:
        need = "four periods" if subject.time else "the time: pass time="
        return Check(INCONCLUSIVE, f"{evidence} A correction needs {need}.", lacks_remedy=True)
    order = np.lexsort(
        (ranked_index(subject.sample, Panel(None, subject.time[0])).periods, units.codes)
    )
    place = np.argsort(order) - (np.cumsum(units.counts) - units.counts)[units.codes]
    halves = cross(units, factor_of_codes((2 * place >= units.counts[units.codes]).astype(int)))
    weights, mass = subject.weights, np.bincount(halves.codes, subject.weights)
    x, e = (
        each - (np.bincount(halves.codes, weights * each) / mass)[halves.codes]
        for each in (subject.net, subject.regression.resid)
    )
    shift = float((weights * x) @ e / ((weights * x) @ x))  # b_half − b
    influence = 2 * subject.influence - weights * x * (e - shift * x) / ((weights * x) @ x)
    groups = subject.independent_groups()[1]
    se, count = clustered_error(influence, groups), groups.n_levels
    found = Alternative.from_t(
        "Half-panel jackknife", subject.coef - shift, se, count - 1, subject.alpha
    )
    return judge(subject.fitted, subject.alpha, evidence, [found])


def _has_crossing(subject: Subject, groups: Factor) -> bool:
    return not all(
        subject.sample.factor(each.identifier).is_nested_in(groups) for each in subject.clusters
    )
