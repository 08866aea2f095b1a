"""`reconcile`: find the convention behind standard errors printed elsewhere."""

import itertools
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from panelreg.api.in_memory import refit
from panelreg.errors import PanelregError, holding_warnings, suggestion
from panelreg.formula.directives import Directive
from panelreg.formula.model import INTERCEPT
from panelreg.results.assemble import Workings
from panelreg.results.fit import Fit, record_of, workings_of
from panelreg.results.record import CONSTANT, standard_errors
from panelreg.stata.models.instrumental import SMALL
from panelreg.stata.models.model import crossing
from panelreg.stata.reconcile.figures import FIGURE, Figure
from panelreg.stata.reconcile.findings import Candidate, Reconciliation, reasons
from panelreg.support.progress import progress
from panelreg.variance.conventions import CONVENTIONS, Convention, ssc
from panelreg.variance.table import read_vcov

_NEAREST = 3
# Programs that no named convention covers, and the `ssc` that does.
_PROGRAMS = {
    "ivreg2, small": (SMALL, 'pr.ssc("ivreg2", k_adj=True, G_adj=True, t_df="min")'),
    "xtivreg2, small": (
        replace(SMALL, cluster_levels="slopes"),
        'pr.ssc("ivreg2", k_adj=True, G_adj=True, t_df="min", k_fixef="none")',
    ),
}


@dataclass(frozen=True)
class _Trial:
    name: str
    convention: Convention
    argument: str  # how to ask `feols` for the convention
    singletons: str
    vcov: Directive


def reconcile(
    fit: Fit,
    se: Mapping[str, str | float] | None = None,
    *,
    t: Mapping[str, str | float] | None = None,
) -> Reconciliation:
    """Name the conventions, singleton rules and scalings that reproduce printed standard errors.

    The search widens only while nothing matches: first each program's own rules, then those
    with the other rule for singletons, then single small-sample choices, then other variances.
    The result prints its findings; `matches` holds them, and `nearest` the closest if none do.

    fit : the same model, under any convention
    se  : the errors by coefficient, as printed: {"x1": "0.0536"}. Text keeps trailing zeros,
          which say how precise a figure is.
    t   : t statistics in their place, as many tables print them; their signs are ignored

    >>> import panelreg as pr
    >>> fit = pr.feols("y ~ x1 + x2 | firm + year", pr.example_data(), cluster="firm")
    >>> found = pr.reconcile(fit, se={"x1": f"{fit.se()['x1']:.6f}"})
    >>> len(found.matches) > 0
    True
    """
    workings = workings_of(fit, "reconcile")
    if (se is None) == (t is None):
        raise PanelregError("Give reconcile either se= or t=, as in se={'x1': '0.0536'}.")
    search = _Search(fit, _read_figures(fit, t if se is None else se, se is None), se is None)
    tried: list[Candidate] = []
    with holding_warnings():
        for stage in _stages(workings, search.has_singletons):
            with progress(len(stage), "Trying conventions") as advance:
                for trial in stage:
                    tried += search.candidate(trial)
                    advance(1)
            if any(candidate.matches for candidate in tried):
                break
    matches = tuple(candidate for candidate in tried if candidate.matches)
    distinct = {f"{each.distance:.9g}": each for each in reversed(tried)}
    nearest = (
        () if matches else sorted(distinct.values(), key=lambda each: each.distance)[:_NEAREST]
    )
    reported = fit.tstat().abs() if se is None else fit.se()
    own = {name: float(reported.get(name, each)) for name, each in search.figures(workings).items()}
    what = "t statistics" if se is None else "standard errors"
    return Reconciliation(search.printed, own, what, matches, tuple(nearest), len(tried))


def _read_figures(fit: Fit, se: Any, is_t: bool) -> dict[str, Figure]:
    se = se.to_dict() if hasattr(se, "to_dict") else se
    if not isinstance(se, Mapping) or not se:
        argument, what = ("t", "statistics") if is_t else ("se", "errors")
        raise PanelregError(
            f'{argument} must map coefficients to printed {what}, as in {{"x1": "0.0536"}}.'
        )
    record, printed = record_of(fit, "reconcile"), {}
    has_constant = record.constant is not None or {INTERCEPT, CONSTANT} & set(record.names)
    for name, value in se.items():
        if name not in record.names and not (has_constant and name in (INTERCEPT, CONSTANT)):
            hint = suggestion(str(name), record.names)
            raise PanelregError(f"The fit has no coefficient {name!r}. {hint}")
        text = repr(float(value)) if isinstance(value, numbers.Real) else str(value).strip(" ()[]")
        text = text.lstrip("-−").rstrip(")*") if is_t else text
        if (
            not re.fullmatch(FIGURE, text)
            or re.search(r",(?!\d{3})|^0,", text)
            or not 0 <= Figure(text).value < math.inf
        ):
            what = "t statistic" if is_t else "standard error"
            raise PanelregError(f"{value!r} is not a {what}. Write it like '0.0536'.")
        printed[name] = Figure(text)
    return printed


def _stages(workings: Workings, has_singletons: bool) -> Iterator[list[_Trial]]:
    vcov = workings.vcov
    named = {name: (each, f'"{name}"') for name, each in CONVENTIONS.items()}
    if workings.estimate.design.endogenous or workings.estimate.design.model.effects:
        named |= _PROGRAMS
    own = [_Trial(name, each, text, each.singletons, vcov) for name, (each, text) in named.items()]
    yield own
    if has_singletons:
        other = {"keep": "drop", "drop": "keep"}
        yield [replace(trial, singletons=other[trial.singletons]) for trial in own]
    yield list(_scalings(workings, ("drop", "keep") if has_singletons else ("drop",)))
    common = [
        trial for trial in own if trial.name in ("reghdfe", "areg", "xtreg", "cluster2", "none")
    ]
    yield [replace(trial, vcov=other) for other in _other_variances(workings) for trial in common]


def _scalings(workings: Workings, singletons: tuple[str, ...]) -> Iterator[_Trial]:
    has_effects, clusters = bool(workings.estimate.design.model.effects), workings.variance.clusters
    choices: dict[str, tuple[Any, ...]] = {
        "k_adj": (None, False),
        "G_adj": (None, False),
        "k_fixef": (None, "full", "none") if has_effects else (None,),
        "G_df": (None, "conventional") if len(clusters) > 1 else (None,),
    }
    for rule, values in itertools.product(singletons, itertools.product(*choices.values())):
        given = {
            key: value for key, value in zip(choices, values, strict=True) if value is not None
        }
        if given and not ("k_adj" in given and "k_fixef" in given):
            text = ", ".join(['ssc("reghdfe"', *(f"{k}={v!r}" for k, v in given.items())]) + ")"
            text = text.replace("'", '"')
            yield _Trial(text, ssc("reghdfe", **given), f"pr.{text}", rule, workings.vcov)


def _other_variances(workings: Workings) -> Iterator[Directive]:
    groups = [effect.identifier for effect in workings.estimate.design.model.effects]
    groups += workings.vcov.identifiers if workings.vcov.name == "cluster" else ()
    names = list(dict.fromkeys(map(crossing, groups)))[:4]
    texts = ["iid", "hetero", "hc2", "hc3", *(f"cluster({name})" for name in names)]
    texts += [f"cluster({a}, {b})" for a, b in itertools.combinations(names, 2)]
    if (lags := workings.variance.stats.get("lags")) is not None:  # a bandwidth is one more
        texts += [f"{workings.vcov.name}({other})" for other in (lags - 1, lags + 1) if other >= 0]
    for text in texts:
        if text != workings.vcov.text:
            yield read_vcov(text, workings.estimator.own_variances)


class _Search:
    """Variances of one fit, and of its refits on other samples."""

    def __init__(self, fit: Fit, printed: dict[str, Figure], is_t: bool) -> None:
        self.printed, self._fit, self._is_t = printed, fit, is_t
        self._own, record = workings_of(fit, "reconcile"), record_of(fit, "reconcile")
        self._sources = record.own_names
        is_kept = self._own.estimate.has_singletons(CONVENTIONS["reghdfe"])
        self.has_singletons = is_kept or bool(record.stats["n_singletons"])
        self._estimates = {
            self._key(self._own.convention, "keep" if is_kept else "drop"): self._own
        }

    def _key(self, convention: Convention, singletons: str) -> tuple[str, ...]:
        """What makes another estimate, and not merely another variance."""
        estimator = self._own.directive.name
        return (
            singletons if self.has_singletons else "",
            convention.variance_components if estimator == "re" else "",
            convention.differences if estimator == "fd" else "",
        )

    def errors(self, workings: Workings) -> dict[str, float]:
        return self._by_name(workings, standard_errors(workings.variance.cov.diagonal()))

    def figures(self, workings: Workings) -> dict[str, float]:
        """Return what was printed: the errors, or |t|."""
        errors, estimate = self.errors(workings), workings.estimate
        if not self._is_t:
            return errors
        constant = estimate.constant()
        sizes = self._by_name(
            workings, [*estimate.coef, math.nan if constant is None else constant]
        )
        return {name: abs(sizes[name]) / (errors[name] or math.nan) for name in errors}

    def _by_name(self, workings: Workings, values: Iterable[float]) -> dict[str, float]:
        found = dict(zip([*workings.estimate.names, CONSTANT], values, strict=False))
        found[INTERCEPT] = found[CONSTANT] = found.get(INTERCEPT, found.get(CONSTANT, math.nan))
        return {
            name: float(found.get(self._sources.get(name, name), math.nan)) for name in self.printed
        }

    def candidate(self, trial: _Trial) -> list[Candidate]:
        """Return the trial's outcome, or nothing if it does not apply to this fit."""
        key = self._key(trial.convention, trial.singletons)
        try:
            if key not in self._estimates:
                again = refit(self._fit, convention=trial.convention, singletons=trial.singletons)
                self._estimates[key] = workings_of(again, "reconcile")
            workings = self._estimates[key]
            variance = workings.estimate.variance(trial.vcov, trial.convention)
        except PanelregError:
            return []
        workings = replace(
            workings, vcov=trial.vcov, convention=trial.convention, variance=variance
        )
        figures = self.figures(workings)
        gaps = [
            abs(figures[name] - each.value) / (each.value or 1)
            for name, each in self.printed.items()
        ]
        if any(map(math.isnan, gaps)):
            return []
        arguments = [f'vcov="{trial.vcov.text}"'] * (trial.vcov is not self._own.vcov)
        arguments.append(f"convention={trial.argument}")
        if self.has_singletons and trial.singletons != trial.convention.singletons:
            arguments.append(f'singletons="{trial.singletons}"')
        matches = all(each.matches(figures[name]) for name, each in self.printed.items())
        return [
            Candidate(
                trial.name,
                ", ".join(arguments),
                self.errors(workings),
                matches,
                max(gaps),
                reasons(workings, self._own),
                figures,
            )
        ]
