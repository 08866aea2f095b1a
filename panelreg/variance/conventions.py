"""Small-sample conventions: each program's choices as one frozen value."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Literal

import pandas as pd

from panelreg.errors import PanelregError, listing, suggestion
from panelreg.support.arguments import with_advice

Rule = Literal[
    "pairwise", "references", "exact", "slopes", "constant", "all or nothing"
]  # see absorb.degrees
LagRule = Literal["fourth root", "fourth root of longest", "two ninths", "plug-in"]


@dataclass(frozen=True)
class Kernel:
    """A program's choices for Newey–West or Driscoll–Kraay."""

    # N/(N−K), or T/(T−1)·(N−1)/(N−K); k_adj and G_adj switch their parts off.
    factor: Literal["rows", "periods", "none"] = "rows"
    df: Literal["rows", "periods", "units"] = "rows"  # t has N − K, T − 1, or the units less 1
    gaps: Literal["keep", "close"] = "keep"  # a period that no row has is a step, or is not
    lags: LagRule = "fourth root"  # the default in a panel
    series_lags: LagRule = "two ninths"  # and in a single time series
    scales_series: bool = True  # the factor applies there too
    # Effects nested in the periods: in K; as with clusters by time; or that, without the constant.
    time_effects: Literal["counted", "as clusters", "free"] = "counted"


@dataclass(frozen=True)
class Convention:
    """How a variance is scaled. Make one with `ssc`; the fields are not public."""

    name: str
    k_adj: bool = True  # (N−1)/(N−K) with clusters, N/(N−K) without
    clustered_n: bool = False  # N/(N−K) with clusters too
    G_adj: bool = True  # G/(G−1)
    G_df: Literal["min", "conventional"] = "min"  # one G for all terms, or each its own
    # With clusters, t has: G−1; that, but at most N−k−A; N−K; or N less all parameters.
    t_df: Literal["min", "capped", "conventional", "residual", "normal"] = "min"
    iid_has_t: bool = False  # "normal" holds for the other variances only
    levels: Rule = "exact"  # how the effects count in K without clusters
    cluster_levels: Rule = "exact"  # and with them
    nested_free: bool = False  # effects nested in the clusters are left out of K
    nested_constant: bool = True  # "pairwise" adds 1 for them; False only if no effect counts
    nesting: Literal["values", "names", "one effect"] = "values"  # see scaling.free_effects
    exact_as_fixest: bool = False  # "exact" with nested_free follows scaling.fixest_exact_count
    effects_adj: bool = False  # without k_adj or clusters, N less the effects' count divides
    rmse_levels: Rule = "exact"  # how they count in rmse and the adjusted R²
    rmse: Literal["df", "n", "df as weighted"] = "df"  # the last leaves weights unscaled
    counts_sigma: bool = False  # among the parameters of AIC and BIC
    weighted_loglik: Literal["scaled", "with log weights", "unweighted"] = "scaled"
    weights_as_given: bool = False  # rss uses the unscaled weights
    unadjusted_iid_df: int = 0  # without k_adj, RSS is divided by N less this
    singletons: Literal["drop", "keep"] = "keep"
    slopes_have_singletons: bool = True  # also in an effect without a level
    repair: Literal["standardised", "with constant", "as reported", "never"] = "standardised"
    eigenvalue_floor: float = 0.0
    weighted_leverage: bool = True  # False is the rule of Stata's regress under aweights
    robust_clusters_unit: bool = False  # `hetero` means clustered by the first effect
    variance_components: Literal["stata", "plm"] = "stata"  # of random effects
    differences: Literal["by time", "by row"] = "by time"  # plm differences across gaps
    panel_statistics: Literal["none", "areg", "xtreg"] = "none"  # extras beside one effect
    iv_statistics: Literal["stata", "fixest", "sandwich"] = "stata"
    period_mean_df: Literal["periods", "normal"] = "periods"  # plain Fama–MacBeth: t(T−1), or z
    observed_information: bool = False  # of a likelihood; or else the expected one
    truth_is_factor: bool = False  # in that program; here it is a number, with a warning
    nw: Kernel = Kernel()
    dk: Kernel = Kernel("periods", "periods", lags="two ninths")


_STATA = Convention("areg", weighted_leverage=False, observed_information=True)
_REGHDFE = replace(
    _STATA,
    name="reghdfe",
    t_df="capped",
    levels="pairwise",
    cluster_levels="pairwise",
    rmse_levels="pairwise",
    nested_free=True,
    singletons="drop",
)
_FIXEST_KERNEL = Kernel("periods", "periods", "close", series_lags="plug-in")
_SANDWICH_KERNEL = Kernel(gaps="close", series_lags="fourth root")  # vcovPL
_PLM_KERNEL = replace(_SANDWICH_KERNEL, factor="none", lags="fourth root of longest")
_R = Convention(
    "sandwich",
    weights_as_given=True,
    weighted_loglik="with log weights",
    rmse="df as weighted",
    repair="never",
    iv_statistics="sandwich",
    truth_is_factor=True,
)
_FIXEST = replace(
    _R,
    name="fixest",
    levels="references",
    cluster_levels="references",
    rmse_levels="references",
    nested_free=True,
    nesting="names",
    weighted_loglik="unweighted",
    exact_as_fixest=True,
    rmse="n",
    unadjusted_iid_df=1,
    singletons="drop",
    slopes_have_singletons=False,
    repair="as reported",
    eigenvalue_floor=1e-16,
    iv_statistics="fixest",
    nw=_FIXEST_KERNEL,
    dk=_FIXEST_KERNEL,
)
_NONE = Convention("none", k_adj=False, G_adj=False, t_df="normal")

CONVENTIONS = {
    each.name: each
    for each in (
        replace(_REGHDFE, dk=replace(_REGHDFE.dk, time_effects="free")),
        replace(_STATA, panel_statistics="areg"),
        replace(
            _STATA,
            name="xtreg",
            cluster_levels="references",
            nested_free=True,
            robust_clusters_unit=True,
            panel_statistics="xtreg",
        ),
        replace(_REGHDFE, name="ivreg2", k_adj=False, G_adj=False, t_df="normal", rmse="n"),
        replace(_STATA, name="cluster2", G_df="conventional"),
        _FIXEST,
        replace(
            _R,
            counts_sigma=True,
            G_df="conventional",
            t_df="conventional",
            nw=_SANDWICH_KERNEL,
            dk=_SANDWICH_KERNEL,
        ),
        replace(
            _R,
            name="plm",
            cluster_levels="slopes",
            t_df="residual",
            repair="as reported",
            variance_components="plm",
            differences="by row",
            period_mean_df="normal",
            nw=_PLM_KERNEL,
            dk=_PLM_KERNEL,
        ),
        Convention("surveyreg", G_df="conventional"),
        replace(_NONE, name="genmod"),
        replace(_FIXEST, name="pyfixest", nesting="values", repair="never", truth_is_factor=False),
        replace(
            _R,
            name="statsmodels",
            G_df="conventional",
            t_df="normal",
            iid_has_t=True,
            truth_is_factor=False,
            nw=Kernel(scales_series=False),
            dk=Kernel("periods", lags="two ninths"),
        ),
        Convention(
            "linearmodels",
            clustered_n=True,
            G_adj=False,
            t_df="residual",
            levels="references",
            cluster_levels="all or nothing",
            rmse_levels="references",
            nested_free=True,
            nesting="one effect",
            repair="never",
            dk=Kernel(gaps="close", lags="two ninths"),
        ),
        _NONE,
    )
}


_PROGRAMS = {
    "reghdfe": "Stata's reghdfe, regress and ivreghdfe",
    "areg": "Stata's areg",
    "xtreg": "Stata's xtreg",
    "ivreg2": "Stata's ivreg2 and ivregress, without small",
    "cluster2": "Petersen's cluster2 for Stata",
    "fixest": "R's fixest 0.14",
    "sandwich": "R's lm with dummies, and sandwich",
    "plm": "R's plm",
    "surveyreg": "SAS's SURVEYREG, from its manual",
    "genmod": "SAS's GENMOD, from its manual",
    "pyfixest": "pyfixest 0.60",
    "statsmodels": "statsmodels' OLS and WLS, with dummies",
    "linearmodels": "linearmodels' PanelOLS",
    "none": "no small-sample factor",
}


def conventions() -> pd.DataFrame:
    """List the values of `convention=`: the program that each follows, and its main rules.

    >>> import panelreg as pr
    >>> pr.conventions().loc["areg", "nested effects"]
    'counted'
    """
    rows = {
        name: {
            "follows": _PROGRAMS[name],
            "nested effects": "free"
            if each.nested_free or each.cluster_levels == "slopes"
            else "counted",
            "clustered tests": "normal" if each.t_df == "normal" else "t",
            "singletons": each.singletons,
        }
        for name, each in CONVENTIONS.items()
    }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("convention")


def read_convention(convention: str | Convention) -> Convention:
    if isinstance(convention, Convention):
        return convention
    if not isinstance(convention, str) or convention not in CONVENTIONS:
        raise PanelregError(
            f"Unknown convention {convention!r}. {suggestion(str(convention), CONVENTIONS)} "
            "conventions() lists them, and ssc(...) changes single choices."
        )
    return CONVENTIONS[convention]


@with_advice(
    {
        "adj": "Write k_adj=.",
        "fixef_k": "Write k_fixef=.",
        "cluster_adj": "Write G_adj=.",
        "cluster_df": "Write G_df=.",
    }
)
def ssc(
    base: str | Convention = "fixest",
    *,
    k_adj: bool | None = None,
    k_fixef: str | None = None,
    k_exact: bool | None = None,
    G_adj: bool | None = None,
    G_df: str | None = None,
    t_df: str | None = None,
    repair: bool | None = None,
) -> Convention:
    """Return the convention `base` with single small-sample choices changed.

    base    : the convention to start from, by name or from an earlier `ssc`
    k_adj   : scale by (N−1)/(N−K), or N/(N−K) without clusters
    k_fixef : which effects count in K: "nonnested", "full" or "none"
    k_exact : count only the levels that are identified
    G_adj   : scale by G/(G−1)
    G_df    : "min" uses the smallest G for all terms; "conventional" gives each its own
    t_df    : with clusters, "min" is G−1 and "conventional" is N−K; "normal" uses no t at all
    repair  : set the negative eigenvalues of a multi-way variance to zero

    >>> import panelreg as pr
    >>> pr.ssc("fixest", k_fixef="none").name
    "fixest (k_fixef='none')"
    """
    convention = read_convention(base)
    given = _checked(
        k_adj=(k_adj, (True, False)),
        k_fixef=(k_fixef, ("nonnested", "full", "none")),
        k_exact=(k_exact, (True, False)),
        G_adj=(G_adj, (True, False)),
        G_df=(G_df, ("min", "conventional")),
        t_df=(t_df, ("min", "conventional", "normal")),
        repair=(repair, (True, False)),
    )
    changes: dict[str, Any] = {
        key: given[key] for key in ("k_adj", "G_adj", "G_df", "t_df") if key in given
    }
    rule = convention.levels
    if k_exact is not None:
        rule = "exact" if k_exact else "references"
    if k_fixef == "none":
        changes |= {"levels": "slopes", "cluster_levels": "slopes"}
    elif k_fixef is not None or k_exact is not None:
        rule = convention.rmse_levels if rule == "slopes" else rule
        changes |= {"levels": rule, "cluster_levels": rule}
    if k_fixef is not None:
        changes["nested_free"] = k_fixef == "nonnested"
    if t_df is not None:
        changes["iid_has_t"] = False
    if repair is not None and repair != (convention.repair != "never"):
        changes["repair"] = "as reported" if repair else "never"
    if k_adj and convention.rmse == "n" and not convention.k_adj:
        changes["rmse"] = "df"  # as ivreg2's `small`
    changed = replace(convention, **changes)
    if changed == convention:
        return convention
    listed = ", ".join(f"{key}={value!r}" for key, value in given.items())
    return replace(changed, name=f"{convention.name} ({listed})")


def _checked(**options: tuple[Any, tuple[Any, ...]]) -> dict[str, Any]:
    for key, (value, allowed) in options.items():
        if value is not None and not (isinstance(value, Hashable) and value in allowed):
            raise PanelregError(
                f"{key} must be one of {listing(map(repr, allowed))}, not {value!r}."
            )
    return {key: value for key, (value, _) in options.items() if value is not None}
