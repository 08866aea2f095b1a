"""`fepois`, `feglm` and `fenegbin`: the one line, for counts and binary outcomes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from panelreg.api.feols import OTHER_PROGRAMS
from panelreg.api.routing import fit_requests
from panelreg.errors import PanelregError
from panelreg.estimators.likelihood.estimator import likelihood_estimator
from panelreg.estimators.likelihood.families import FAMILIES, Family, NegativeBinomial
from panelreg.formula.directives import Directive, Signature, as_call, read_directive
from panelreg.formula.nodes import Node, quoted
from panelreg.formula.syntax import parse_expression
from panelreg.request.arguments import read_request
from panelreg.results.fit import Fit
from panelreg.results.fits import Fits
from panelreg.support.arguments import one_of, with_advice
from panelreg.variance.conventions import Convention

Vcov = str | Mapping[str, str] | None
_CORRECTIONS = {"analytical": Signature(("lags",)), "jackknife": Signature()}


@with_advice(OTHER_PROGRAMS)
def fepois(
    fml: str,
    data: Any,
    vcov: Vcov = None,
    *,
    offset: str | None = None,
    exposure: str | None = None,
    cluster: str | Sequence[str] | None = None,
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
    """Fit Poisson (pseudo-)maximum likelihood with absorbed effects, as ppmlhdfe does.

    fml, data, vcov : as in `feols`. The outcome need not be whole, but not negative
    offset          : a column or an expression that enters the index with a coefficient of 1
    exposure        : one whose log does

    As in `feols` too: cluster, weights, weights_type, panel, subset, split, fsplit, convention,
    singletons, absorber, threads and functions.

    >>> import panelreg as pr
    >>> fit = pr.fepois("(y > 2) ~ x1 | firm + year", pr.example_data(), cluster="firm")
    >>> fit.coef().round(2).to_dict()
    {'x1': 0.62}
    """
    return _fit(FAMILIES["poisson"], **locals())


@with_advice(OTHER_PROGRAMS)
def feglm(
    fml: str,
    data: Any,
    family: str,
    vcov: Vcov = None,
    *,
    offset: str | None = None,
    exposure: str | None = None,
    bias_correction: str | None = None,
    estimator: str | None = None,
    cluster: str | Sequence[str] | None = None,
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
    """Fit a generalised linear model with absorbed effects.

    fml, data, vcov  : as in `feols`. "y ~ x | clogit(firm)" is conditional logit,
                       and so is estimator="clogit(firm)"
    family           : "logit", "probit", "poisson", "gamma" (with a log link) or "gaussian"
    offset, exposure : as in `fepois`
    bias_correction  : for logit and probit: "analytical", "analytical(lags=1)" beside a lagged
                       outcome, or "jackknife". The last two need `panel`

    As in `feols` too: cluster, weights, weights_type, panel, subset, split, fsplit, convention,
    singletons, absorber, threads and functions.

    >>> import panelreg as pr
    >>> fit = pr.feglm("(y > 0) ~ x1 | firm + year", pr.example_data(), "logit")
    >>> fit.coef().round(2).to_dict()
    {'x1': 1.3}
    """
    return _fit(**locals() | {"family": _family(family)})


@with_advice(OTHER_PROGRAMS)
def fenegbin(
    fml: str,
    data: Any,
    vcov: Vcov = None,
    *,
    offset: str | None = None,
    exposure: str | None = None,
    cluster: str | Sequence[str] | None = None,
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
    """Fit a negative binomial model, whose variance is μ + αμ², with absorbed effects.

    fml, data, vcov  : as in `feols`
    offset, exposure : as in `fepois`

    As in `feols` too: cluster, weights, weights_type, panel, subset, split, fsplit, convention,
    singletons, absorber, threads and functions.

    >>> import panelreg as pr
    >>> fit = pr.fenegbin("floor(abs(y)) ~ x1 | industry", pr.example_data(), cluster="firm")
    >>> round(fit.stats["alpha"], 2)
    0.44
    """
    return _fit(NegativeBinomial(), **locals())


def _family(name: Any) -> Family:
    return FAMILIES[one_of("logit" if name == "binomial" else name, "family", tuple(FAMILIES))]


def _offset(offset: Any, exposure: Any) -> Node | None:
    parts = []
    for argument, text, form in (("offset", offset, "{}"), ("exposure", exposure, "log({})")):
        if text is not None and not isinstance(text, str):
            raise PanelregError(
                f"{argument} takes the name of a column, or an expression. Add the values to the "
                "data first."
            )
        if text is not None:
            is_name = " " in text and all(word.isidentifier() for word in text.split())
            parts.append(form.format(quoted(text) if is_name else text.strip().removeprefix("~")))
    return parse_expression(" + ".join(parts)) if parts else None


def _correction(text: Any, family: Family) -> Directive | None:
    if text is None:
        return None
    if not family.is_binary:
        raise PanelregError(
            f"bias_correction is for logit and probit, not for a {family.title} model."
        )
    call = as_call(parse_expression(str(text)), "a correction", "analytical or jackknife")
    return read_directive(
        call, _CORRECTIONS[one_of(call.function, "bias_correction", tuple(_CORRECTIONS))]
    )


def _fit(
    family: Family, data: Any, offset: Any, exposure: Any, bias_correction: Any = None, **rest: Any
) -> Fit:
    shift, correction = _offset(offset, exposure), _correction(bias_correction, family)
    request = read_request(is_linear=False, **rest)
    directive = request.directive
    if directive.name == "clogit" and (family is not FAMILIES["logit"] or correction):
        raise PanelregError("clogit() goes with family='logit', and needs no bias_correction.")
    if directive.name not in ("", "clogit") or request.models[0].endogenous:
        raise PanelregError(
            f"A {family.title} model does not take {directive.text or 'instruments'}, which is for "
            "least squares. Use feols, or leave that out."
        )
    request = replace(
        request,
        models=tuple(replace(model, offset=shift) for model in request.models),
        estimator=request.estimator if directive.name else likelihood_estimator(family, correction),
    )
    fits = fit_requests([request], data)
    return cast(Fit, Fits(fits)) if request.several else fits[0]
