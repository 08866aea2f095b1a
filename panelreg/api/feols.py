"""The one line."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

from panelreg.api.routing import fit_requests
from panelreg.request.arguments import read_request
from panelreg.results.fit import Fit
from panelreg.results.fits import Fits
from panelreg.support.arguments import with_advice
from panelreg.variance.conventions import Convention

OTHER_PROGRAMS = {
    "offset": "Subtract it from the outcome, as in 'y - w ~ x'.",
    **dict.fromkeys(
        ["se", "robust", "cov_type", "cov_kwds", "vce"], "Write vcov='hetero' or cluster='firm'."
    ),
    "family": "Use feglm, or fepois.",
    "ssc": "Write convention=pr.ssc(...).",
    **dict.fromkeys(["panel_id", "panel.id"], "Write panel=('firm', 'year')."),
    **dict.fromkeys(
        ["panel_time_step", "panel.time.step"], "Write panel=('firm', 'year', 'period')."
    ),
    **dict.fromkeys(
        ["split_keep", "split_drop", "split.keep", "split.drop"],
        "Choose the values with subset='x in [1, 2]'.",
    ),
    **dict.fromkeys(["fixef_rm", "fixef.rm"], "Write singletons='drop' or 'keep'."),
    **dict.fromkeys(
        ["fixef", "absorb", "fe", "entity_effects", "time_effects"],
        "Write the effects after a '|', as in 'y ~ x | firm + year'.",
    ),
    "df": "Write data=.",
    "nthreads": "Write threads=.",
    "formula": "The formula comes first: feols('y ~ x', data).",
}


@with_advice(OTHER_PROGRAMS)
def feols(
    fml: str,
    data: Any,
    vcov: str | Mapping[str, str] | None = None,
    *,
    cluster: str | Sequence[str] | None = None,
    estimator: str | None = None,
    weights: Any = None,
    weights_type: str = "aweights",
    panel: Sequence[str | float | None] | None = None,
    subset: Any = None,
    split: str | None = None,
    fsplit: str | None = None,
    convention: str | Convention = "reghdfe",
    singletons: str | None = None,
    absorber: str = "auto",
    threads: int | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
) -> Fit:
    """Fit a linear panel model, and return a `Fit`; or `Fits`, for several models or a split.

    fml          : outcomes ~ regressors [| effects] [| endogenous ~ instruments]
                   [| estimator(...)] [| vcov(...)]
    data         : a pandas, Polars, Arrow or Dask table, a file, or "folder/*.parquet"
    vcov         : as in the formula: "iid" (the default), "hetero", "cluster(firm, year)", ...
    cluster      : a name or list of names; short for vcov="cluster(...)"
    estimator    : as in the formula: "re(firm)", "fm(year)", ...
    weights      : a column, an expression, or one value for each row
    weights_type : "aweights", "fweights" or "pweights", as in Stata
    panel        : (unit, time) or (time,), for lags, Newey–West and Driscoll–Kraay. A third
                   entry states the step: a number, "year", "3 months", ... or "period"
    subset       : a mask, or an expression such as "year >= 2000"; applied after lags
    split        : a column whose every value gets its own fit
    fsplit       : the same, after a fit of the whole sample
    convention   : whose small-sample rules to follow: "reghdfe", "fixest", ..., or `ssc(...)`
    singletons   : "drop" or "keep"; by default what the convention's program does
    absorber     : "auto", "direct", "cg" or "pyhdfe"
    threads      : the most cores to use; by default all
    functions    : your own functions by name, for use in the formula

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ x1 + x2 | firm + year", pr.example_data(), cluster="firm")
    >>> fit.coef().round(3).to_dict()
    {'x1': 1.428, 'x2': -0.722}
    """
    request = read_request(
        fml,
        vcov,
        cluster=cluster,
        estimator=estimator,
        weights=weights,
        weights_type=weights_type,
        panel=panel,
        subset=subset,
        split=split,
        fsplit=fsplit,
        convention=convention,
        singletons=singletons,
        absorber=absorber,
        threads=threads,
        functions=functions,
    )
    fits = fit_requests([request], data)
    return cast(Fit, Fits(fits)) if request.several else fits[0]
