"""`did`: difference-in-differences with staggered adoption."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

from panelreg.api.routing import fit_requests
from panelreg.errors import PanelregError, warn
from panelreg.estimators.estimate import Estimator
from panelreg.estimators.staggered.estimator import Staggered
from panelreg.estimators.staggered.plan import METHODS, Plan
from panelreg.estimators.staggered.reading import Timing
from panelreg.formula.directives import Directive
from panelreg.formula.nodes import Name
from panelreg.request.arguments import read_groups, read_request
from panelreg.results.fit import Fit, workings_of
from panelreg.results.fits import Fits
from panelreg.support.arguments import one_of, whole_number, with_advice
from panelreg.variance.conventions import read_convention
from panelreg.variance.table import cluster_by

_OTHER_PROGRAMS = {
    **dict.fromkeys(["idname", "ivar", "id", "panel"], "Write unit= and time=."),
    "tname": "Write time=.",
    **dict.fromkeys(["gname", "gvar", "first_treat"], "Write cohort=."),
    "control_group": "Write control='never' or 'not_yet'.",
    **dict.fromkeys(["yname", "xformla"], "The formula comes first: did('y ~ x', data, ...)."),
    "estimator": "Write method=.",
}


@with_advice(_OTHER_PROGRAMS)
def did(
    fml: str,
    data: Any,
    vcov: str | None = None,
    *,
    unit: str,
    time: str,
    cohort: str | None = None,
    treatment: str | None = None,
    method: str | Sequence[str] = "callaway_santanna",
    control: str | None = None,
    base_period: str | None = None,
    anticipation: int = 0,
    window: tuple[int, int] | None = None,
    cluster: str | None = None,
    weights: Any = None,
    subset: Any = None,
    threads: int | None = None,
) -> Fit:
    """Estimate the average effect on the treated, where units adopt in different periods.

    fml          : "y ~ 1", or "y ~ x1 + x2" with covariates. Unit and period effects are implied
    data         : a table or a file, with one row for each unit and period
    unit, time   : their columns; the periods are numbers
    cohort       : each unit's first treated period; 0, NaN or a later one if it is never treated
    treatment    : or else a column of 0 and 1
    method       : "callaway_santanna", "imputation", "sun_abraham", "two_stage", "wooldridge",
                   "stacked" or "twfe". A list gives `Fits`, with each choice where it applies
    control      : "not_yet" treated (the default where the method has it), or "never"
    base_period  : for Callaway and Sant'Anna: "universal" (the default), or "varying"
    anticipation : the periods before adoption in which the treatment may already act
    window       : the first and last event time of a stack; by default (-3, 3)
    cluster      : groups of whole units; by default the units
    vcov         : or else "cr3(state)", the cluster jackknife
    weights, subset, threads : as in `feols`

    >>> import panelreg as pr
    >>> df = pr.simulate.staggered_panel()
    >>> fit = pr.did("y ~ 1", df, unit="state", time="year", cohort="adopted")
    >>> fit.coef().round(2).to_dict()
    {'ATT': 2.49}
    """
    if (cohort is None) == (treatment is None):
        raise PanelregError(
            "Give either cohort=, each unit's first treated period, or treatment=, a column of 0 "
            "and 1."
        )
    adoption = treatment if cohort is None else cohort
    for argument, name in (("time", time), ("cohort or treatment", adoption)):
        if not isinstance(name, str):
            raise PanelregError(f"{argument} takes the name of a column. Add it to the data first.")
    timing = Timing(read_groups(unit, "unit"), time, Name(str(adoption)), cohort is None)
    is_list = isinstance(method, list | tuple) and bool(method)
    names = [one_of(each, "method", tuple(METHODS)) for each in (method if is_list else [method])]
    plans = _plans(
        names, control, base_period, whole_number(anticipation, "anticipation", 0), window
    )
    options = {"cluster": cluster, "weights": weights, "subset": subset, "threads": threads}
    request = read_request(fml, vcov, panel=(unit, time), singletons="keep", **options)
    if request.directive.name or any(each.effects or each.endogenous for each in request.models):
        raise PanelregError(
            "did() adds the unit and period effects itself, and takes no others and no "
            "instruments. Write 'y ~ 1', or 'y ~ x' with covariates."
        )
    columns = {"unit": timing.unit, "time": (time,)}
    requests = [
        replace(
            request,
            estimator=Estimator(Staggered(timing, plan), drops_singletons=False),
            directive=Directive("did", "", columns, {"adoption": adoption}),
            vcov=cluster_by(timing.unit)
            if request.vcov.name == "iid" and not vcov
            else request.vcov,
            convention=read_convention("reghdfe" if METHODS[plan.method].is_regression else "none"),
        )
        for plan in plans
    ]
    fits = fit_requests(requests, data)
    notes = (note for each in fits for note in workings_of(each, "did()").variance.notes)
    for note in dict.fromkeys(each for each in notes if "badly" in each):
        warn(note)
    return cast(Fit, Fits(fits)) if is_list or request.several else fits[0]


def _plans(
    names: list[str], control: Any, base_period: Any, anticipation: int, window: Any
) -> list[Plan]:
    if control is not None:
        one_of(control, "control", ("not_yet", "never"))
        if not any(control in METHODS[each].controls for each in names):
            raise PanelregError(f"{names[0]} has only control={METHODS[names[0]].controls[0]!r}.")
    for argument, value, owner in (
        ("base_period", base_period, "callaway_santanna"),
        ("window", window, "stacked"),
    ):
        if value is not None and owner not in names:
            raise PanelregError(f"{argument} is for method={owner!r}. Leave it out.")
    is_varying = (
        one_of(base_period or "universal", "base_period", ("universal", "varying")) == "varying"
    )
    window = (-3 - anticipation, 3) if window is None else window
    is_pair = isinstance(window, list | tuple) and [type(each) for each in window] == [int, int]
    if not is_pair or not -1_000 < window[0] < -anticipation <= 0 <= window[1] < 1_000:
        raise PanelregError(
            f"window takes two whole numbers, such as (-3, 3), and must hold event 0 and the base, "
            f"{-1 - anticipation}; not {window!r}."
        )
    return [
        Plan(
            name,
            control if control in METHODS[name].controls else METHODS[name].controls[0],
            is_varying and name == "callaway_santanna",
            anticipation,
            (window[0], window[1]),
        )
        for name in names
    ]
