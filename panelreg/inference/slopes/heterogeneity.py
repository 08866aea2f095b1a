"""Do the units' slopes differ, and do the differences bias fixed effects?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from panelreg.data.design import match_levels
from panelreg.data.panel import Panel, PanelIndex
from panelreg.errors import PanelregError, listing, warn
from panelreg.estimators.averages.average import without_intercept
from panelreg.estimators.averages.mean_group import METHODS, MeanGroup
from panelreg.estimators.averages.unit_columns import further_effects, trend_column
from panelreg.estimators.linear.estimate import LinearEstimate
from panelreg.formula.model import identifier_name
from panelreg.inference.panel_columns import time_column
from panelreg.inference.slopes import slope_statistics
from panelreg.inference.slopes.slope_statistics import Contrast, UnitSlopes
from panelreg.inference.slopes.unit_slopes import (
    lagged_outcomes,
    mean_group_of,
    shown_names,
    slopes_of,
    within_estimate,
    within_scores,
)
from panelreg.results.fit import Fit, record_of
from panelreg.results.wald import TestResult
from panelreg.support.arguments import whole_number
from panelreg.support.distributions import chi2_p, two_sided_p
from panelreg.variance.bartlett import has_lagged_pair, two_ninths_lags
from panelreg.variance.lags import MOST_LAGS

_LEVEL = 0.05  # of the sentence that interprets a test
_FEW_UNITS = 50  # below this, not rejecting says little
_LONG_PANEL = 50  # mean periods that the HAC test needs
_NO_BIAS = "fixed effects estimate the mean slopes"


@dataclass(frozen=True, repr=False)
class SlopeTest(TestResult):
    """A test on the units' slopes, with a `table` of its parts."""

    table: pd.DataFrame = field(default_factory=pd.DataFrame, compare=False)

    def __repr__(self) -> str:
        from tabulate import tabulate

        lines = super().__repr__().split("\n")
        cells = self.table.astype(object).where(self.table.notna(), None)
        formats = ["", *(".4f" if name == "pvalue" else ".6g" for name in self.table)]
        table = tabulate(cells, headers="keys", floatfmt=formats, missingval=".")
        return "\n".join([*lines[:3], "", table, "", *lines[3:]])


def heterogeneity_bias(fit: Fit, *, unit: str | None = None) -> SlopeTest:
    """Test whether unequal slopes bias fixed effects (Campello, Galvao and Juhl).

    `fit` is an `mg` or `cce` fit, or least squares with unit effects. There the `unit` is by
    default the panel's, or else the first effect. `statistic` is the joint test, and `table` has
    the FE and MG slopes on the same units, with a test for each regressor.

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ w + z | mg(firm)", pr.simulate.slopes_panel(c=0.5))
    >>> pr.heterogeneity_bias(fit).table.loc["z", ["fe", "mg"]].round(2).tolist()
    [0.66, 1.08]
    """
    estimate = mean_group_of(fit, unit, "heterogeneity_bias")
    slopes = slopes_of(estimate)
    bias = slope_statistics.bias_contrast(slopes)
    stats = {**_joint("hb", bias), **_joint("hausman", slope_statistics.hausman_contrast(slopes))}
    name = "Heterogeneity bias test (Campello, Galvao and Juhl)"
    return _contrast_test(name, bias, stats, estimate, slopes, shown_names(fit, estimate))


def is_mean_group(fit: Any) -> bool:
    return record_of(fit, "hausman()").method.startswith(tuple(METHODS.values()))


def hausman_mean_group(a: Fit, b: Fit) -> SlopeTest:
    """Test FE against MG, in either order. Neither is efficient, so the variance of their
    difference comes from the units' slopes, and the fits' own variances play no part."""
    mean, within = (a, b) if is_mean_group(a) else (b, a)
    estimate = mean_group_of(mean, None, "hausman")
    _require_same_model(estimate, within_estimate(within, "Against a mean group fit, hausman"))
    slopes = slopes_of(estimate)
    contrast = slope_statistics.hausman_contrast(slopes)
    stats = {**_joint("hausman", contrast), "chi2": contrast.statistic, "df": contrast.df}
    name = "Hausman test of fixed effects against mean group"
    return _contrast_test(name, contrast, stats, estimate, slopes, shown_names(mean, estimate))


def _require_same_model(mean: MeanGroup, within: LinearEstimate) -> None:
    unit, sample = mean.identifier, within.design.sample

    def refusal(difference: str) -> PanelregError:
        return PanelregError(
            f"hausman needs the same model by FE and by MG, but {difference}. The MG fit alone "
            "is enough for heterogeneity_bias(fit), whose stats hold this test too."
        )

    def effects(estimate: LinearEstimate | MeanGroup) -> set[Any]:
        further = further_effects(estimate.design, unit)
        return {
            (frozenset(each.identifier), each.has_level, each.slopes)
            for each in estimate.design.model.effects
            if each in further or each.slopes
        }

    if mean.directive.name == "cce" or trend_column(mean.design.sample, mean.directive):
        raise refusal(f"{mean.directive.text} has terms that the FE fit lacks")
    if not any(each.identifier == unit and each.has_level for each in within.design.model.effects):
        raise refusal(f"the FE fit does not absorb {identifier_name(unit)!r}")
    if effects(mean) != effects(within) or not mean.fits.has_constant:
        raise refusal("their effects differ")
    if differing := set(mean.slope_names) ^ set(within.names):
        raise refusal(f"only one has {listing(sorted(differing))}")
    is_kept = match_levels(sample.factor(unit), mean.fits.labels[mean.fits.is_usable]) >= 0
    ours = mean.design.sample.numbers(mean.design.model.outcome)
    theirs = sample.numbers(within.design.model.outcome)[is_kept]
    has_more = sample.n_rows > mean.source.sample.n_rows
    if has_more or not np.array_equal(np.sort(ours), np.sort(theirs)):
        raise refusal("their outcomes or rows differ")


def _joint(key: str, contrast: Contrast) -> dict[str, float]:
    return {key: contrast.statistic, f"{key}_p": chi2_p(contrast.statistic, contrast.df)}


def _contrast_test(
    name: str,
    contrast: Contrast,
    stats: dict[str, Any],
    estimate: MeanGroup,
    slopes: UnitSlopes,
    names: Sequence[str],
) -> SlopeTest:
    columns = {
        "fe": slopes.within,
        "mg": slopes.mean,
        "difference": slopes.within - slopes.mean,
        "statistic": contrast.by_coef,
        "pvalue": special.chdtrc(1, contrast.by_coef),
    }
    table = pd.DataFrame(columns, index=list(names))
    pvalue, count = chi2_p(contrast.statistic, contrast.df), estimate.tally.count
    notes = [_sample_note(estimate)]
    if estimate.robust_cov is not None:
        notes.append("The test concerns the plain mean of the slopes, not the robust one.")
    if contrast.df < len(names):
        notes.append("FE equals MG by construction in some directions, which the df leave out.")
    notes.append(_bias_verdict(pvalue, table, count, _lagged_names(estimate, names)))
    if math.isnan(pvalue):
        warn(notes[-1])
    stats = {**stats, "n_groups": count, "nobs": estimate.design.sample.nobs}
    return SlopeTest(
        name, contrast.statistic, contrast.df, pvalue, "chi2", _NO_BIAS, stats, tuple(notes), table
    )


def _sample_note(estimate: MeanGroup) -> str:
    tally = estimate.tally
    note = f"On {tally.count:,} units ({identifier_name(estimate.identifier)}) and "
    note += f"{estimate.design.sample.nobs:,} rows"
    if tally.n_dropped:
        note += f", without the {tally.n_dropped:,} whose own slopes cannot be estimated"
    return note + ("; FE is pooled CCE." if estimate.directive.name == "cce" else ".")


def _lagged_names(estimate: MeanGroup, names: Sequence[str]) -> list[str]:
    columns = without_intercept(estimate.design.regressors)
    return [names[position] for position in lagged_outcomes(estimate.design, columns)]


def _bias_verdict(pvalue: float, table: pd.DataFrame, count: int, lagged: Sequence[str]) -> str:
    if math.isnan(pvalue):
        if count <= len(table):
            return f"The test is missing: {count} units are too few for {len(table)} slopes."
        return "The test is missing: FE equals MG by construction, so there is no bias to find."
    if lagged:
        return (
            f"At 5%, the two estimates {'differ' if pvalue < _LEVEL else 'do not differ'}. But "
            f"{listing(lagged)} is a lagged outcome, which biases both by about −1/T even if all "
            "slopes are equal, so the test cannot tell which is nearer the truth."
        )
    if pvalue < _LEVEL:
        biased = listing(table.index[table["pvalue"] < _LEVEL])
        which = f"slope of {biased}" if biased else "slopes"
        return (
            f"At 5%, the two estimates differ. One cause is that fixed effects are biased for the "
            f"mean {which}: they weigh each unit by its regressor's variance. Measurement error, "
            "feedback from the outcome and shocks that units share give the same result, and can "
            "bias mean group more. The test cannot tell these apart, so show both."
        )
    weak = f" With only {count} units the test has little power." * (count < _FEW_UNITS)
    return f"At 5%, there is no evidence that unequal slopes bias fixed effects.{weak}"


def slope_homogeneity(
    fit: Fit, *, unit: str | None = None, time: str | None = None, lags: int | None = None
) -> SlopeTest:
    """Test whether all units have the same slopes; `statistic` is Pesaran and Yamagata's adjusted
    delta. `table` and `stats` add their plain delta, Swamy's S, and the form of Blomquist and
    Westerlund, which allows for serial correlation and needs a `time` column (by default the
    fit's). Its `lags` are ⌊4·(T_i/100)^(2/9)⌋ unless given.
    `fit` and `unit` are as in `heterogeneity_bias`.

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ w + z | mg(firm)", pr.simulate.slopes_panel(c=0.5))
    >>> round(pr.slope_homogeneity(fit).statistic, 1)
    50.3
    """
    if lags is not None:
        lags = whole_number(lags, "lags", 0, MOST_LAGS)
    estimate = mean_group_of(fit, unit, "slope_homogeneity")
    slopes = slopes_of(estimate)
    _require_noise(estimate, slopes)
    count, k = slopes.coefs.shape
    found = slope_statistics.delta_statistics(slopes)
    found["delta_hac"], hac_notes = _hac_delta(fit, estimate, slopes, time, lags)
    pvalues = {key: float(two_sided_p(value, math.inf)) for key, value in found.items()}
    pvalues["swamy_s"] = chi2_p(found["swamy_s"], k * (count - 1))
    order = ["delta_adj", "delta", "delta_hac", "swamy_s"]
    stats = {
        **found,
        **{f"{key}_p": value for key, value in pvalues.items()},
        "swamy_df": k * (count - 1),
        "n_groups": count,
        "nobs": estimate.design.sample.nobs,
        "t_avg": float(slopes.sizes.mean()),
        "n_slopes": k,
        "n_nuisance": float(np.mean(slopes.n_nuisance)),
    }
    statistic, pvalue = found["delta_adj"], pvalues["delta_adj"]
    return SlopeTest(
        name="Slope homogeneity test (Pesaran and Yamagata's adjusted delta)",
        statistic=statistic,
        df=None,
        pvalue=pvalue,
        distribution="z",
        null="all units have the same slopes",
        stats=stats,
        notes=(_sample_note(estimate), *hac_notes, _homogeneity_verdict(statistic, pvalue)),
        table=pd.DataFrame({"statistic": found, "pvalue": pvalues}).loc[order],
    )


def _require_noise(estimate: MeanGroup, slopes: UnitSlopes) -> None:
    variances = slope_statistics.within_variances(slopes)
    total = estimate.fits.usable(estimate.fits.solutions.tss)
    if n_exact := np.count_nonzero(variances * slopes.sizes <= 1e-24 * total):
        raise PanelregError(
            f"slope_homogeneity divides by each unit's error variance, but the common slopes fit "
            f"{n_exact:,} of the {variances.size:,} units exactly. Leave those units out."
        )


def _hac_delta(
    fit: Fit, estimate: MeanGroup, slopes: UnitSlopes, time: str | None, lags: int | None
) -> tuple[float, tuple[str, ...]]:
    """Return the statistic and its notes. It is an error to lack it only if it was asked for."""
    try:
        if (name := time_column(fit, time)) is None:
            raise PanelregError("It needs the time: pass time='year' with your column's name.")
        index = estimate.design.sample.panel_index("delta_hac", Panel(estimate.identifier, name))
        index.require_unique()
        if lags != 0:
            _require_lagged_pair(index, lags or two_ninths_lags(slopes.sizes.max()))
    except PanelregError as error:
        message = f"delta_hac is missing. {error}"
        if time is None and lags is None:
            return math.nan, (message,)
        raise PanelregError(message) from None
    sizes, size_of_unit = np.unique(slopes.sizes, return_inverse=True)
    by_size = np.array([two_ninths_lags(size) if lags is None else lags for size in sizes])
    units = estimate.design.sample.factor(estimate.identifier).codes
    long_run = slope_statistics.long_run_variances(
        within_scores(estimate, slopes), units, index.periods, by_size[size_of_unit]
    )
    statistic = slope_statistics.hac_delta(slopes, long_run)
    if math.isnan(statistic):
        return statistic, ("delta_hac is missing: some unit's long-run variance is singular.",)
    span = " to ".join(map(str, dict.fromkeys([by_size[0], by_size[-1]])))
    notes = [f"delta_hac allows for serial correlation; lags: {span}."]
    if (periods := slopes.sizes.mean()) < _LONG_PANEL:
        notes.append(
            f"delta_hac needs a long panel: with {periods:.3g} periods a unit, under "
            f"{_LONG_PANEL}, its p-value is not reliable."
        )
        warn(notes[-1])
    return statistic, tuple(notes)


def _require_lagged_pair(index: PanelIndex, lags: int) -> None:
    """Without one, as in five-year waves, the test would not allow for serial correlation."""
    if not has_lagged_pair(index.periods, lags, index.unit.codes if index.unit else None):
        raise PanelregError(
            f"No unit has two rows within {lags:,} steps of {index.panel.time!r}. State the step, "
            "as in panel=(unit, time, 'period')."
        )


def _homogeneity_verdict(statistic: float, pvalue: float) -> str:
    if pvalue >= _LEVEL:
        return "At 5%, there is no evidence that the slopes differ."
    if statistic < 0:
        return "The slopes are closer than chance allows, as when units share their shocks."
    return (
        "At 5%, the slopes differ, or the errors are serially correlated. heterogeneity_bias "
        "tests whether fixed effects and mean group differ."
    )
