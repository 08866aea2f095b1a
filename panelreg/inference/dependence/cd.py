"""Pesaran's test for cross-sectional dependence."""

import math

import numpy as np

from panelreg.data.factor import Factor
from panelreg.data.panel import Panel, PanelIndex
from panelreg.errors import PanelregError
from panelreg.formula.model import identifier_name
from panelreg.inference.dependence.pair_correlations import correlation_sums
from panelreg.inference.panel_columns import has_effects_of, require_residuals, unit_and_time
from panelreg.results.fit import Fit, estimate_of, workings_of
from panelreg.results.wald import TestResult
from panelreg.support.arrays import Floats, Mask
from panelreg.support.distributions import two_sided_p
from panelreg.support.memory import require_memory

_BYTES_PER_CELL = 48  # the table of residuals, and its working copies


def cd_test(fit: Fit, unit: str | None = None, time: str | None = None) -> TestResult:
    """Test whether the residuals of a `fit` are, across units, correlated within a period.

        CD = Σ √T_ij·ρ_ij / √(number of pairs),  standard normal if they are not

    ρ_ij is the correlation of two units' residuals over the T_ij periods that they share. `unit`
    and `time` default to the fit's panel. `stats` adds mean_rho, n_pairs and n_pairs_omitted.

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ x1 | firm", pr.example_data())
    >>> round(pr.cd_test(fit, "firm", "year").statistic, 1)
    18.4
    """
    panel = Panel(*(columns := unit_and_time(fit, unit, time, "cd_test")))
    estimate, name = estimate_of(fit, "cd_test()"), identifier_name(columns[0])
    require_residuals(estimate, "cd_test")
    sample = estimate.design.sample
    units, periods = sample.factor(columns[0]), sample.factor((panel.time,))
    PanelIndex(panel, units, periods, np.arange(periods.n_levels)).require_unique()
    weighted, plain, n_pairs = correlation_sums(*_wide(estimate.resid, units, periods))
    if not n_pairs:
        raise PanelregError(
            f"cd_test() found no two values of {name!r} whose residuals vary over shared values "
            f"of {panel.time!r}. It needs a panel of units that overlap in two periods or more."
        )
    statistic = float(weighted / math.sqrt(n_pairs))
    pvalue = float(two_sided_p(np.array([statistic]), math.inf)[0])
    n_omitted = math.comb(units.n_levels, 2) - int(n_pairs)
    stats = {
        "statistic": statistic,
        "p": pvalue,
        "mean_rho": float(plain / n_pairs),
        "n_pairs": int(n_pairs),
        "n_pairs_omitted": n_omitted,
    }
    notes = [f"Mean correlation {stats['mean_rho']:.4f} over {int(n_pairs):,} pairs of {name}."]
    if n_omitted:
        notes.append(f"Left out {n_omitted:,} pairs that do not vary over two shared periods.")
    if sample.weighting:
        notes.append("The correlations take no account of the weights.")
    if has_effects_of(periods, estimate.resid, sample.weights):
        notes.append(
            "Period effects make each period's residuals add up to zero, which pulls the statistic "
            "towards −√(T/2) even without dependence; its p-value is then not reliable."
        )
    elif workings_of(fit, "cd_test()").directive.name == "cce":
        notes.append("The period averages of cce bias the statistic downwards, as effects would.")
    null = f"the residuals are uncorrelated across {name}"
    return TestResult("Pesaran's CD test", statistic, None, pvalue, "z", null, stats, tuple(notes))


def _wide(resid: Floats, units: Factor, periods: Factor) -> tuple[Floats, Mask]:
    shape = units.n_levels, periods.n_levels
    subject = f"cd_test() lays out {shape[0]:,} units by {shape[1]:,} periods, which need"
    require_memory(math.prod(shape) * _BYTES_PER_CELL, subject, "Test a subset of either.")
    values, present = np.zeros(shape), np.zeros(shape, bool)
    values[units.codes, periods.codes], present[units.codes, periods.codes] = resid, True
    return values, present
