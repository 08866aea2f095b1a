"""Reading and checking the arguments of `feols`."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from panelreg.absorb.absorber import METHODS
from panelreg.data.clock import read_step
from panelreg.data.factor_calls import is_call
from panelreg.data.panel import Panel
from panelreg.data.sample import WEIGHT_TYPES
from panelreg.errors import PanelregError, warn
from panelreg.estimators.estimate import Estimator
from panelreg.estimators.table import ESTIMATORS, read_estimator
from panelreg.formula.directives import Directive
from panelreg.formula.literals import LAG_OPERATORS, lag_arguments
from panelreg.formula.model import Identifier, Model
from panelreg.formula.nodes import Call, Computed, label, walk
from panelreg.formula.parse import parse_formula
from panelreg.formula.stepwise import summands
from panelreg.formula.syntax import parse_expression
from panelreg.request.request import Request
from panelreg.support.arguments import one_of
from panelreg.variance.conventions import read_convention
from panelreg.variance.table import cluster_by, read_vcov, with_default_clusters


def read_request(
    fml: str,
    vcov: Any = None,
    *,
    cluster: Any = None,
    estimator: Any = None,
    weights: Any = None,
    weights_type: str = "aweights",
    panel: Any = None,
    subset: Any = None,
    split: Any = None,
    fsplit: Any = None,
    convention: Any = "reghdfe",
    singletons: str | None = None,
    absorber: str = "auto",
    threads: int | None = None,
    functions: Any = None,
    is_linear: bool = True,
) -> Request:
    formula = parse_formula(fml, tuple(ESTIMATORS))
    one_of(weights_type, "weights_type", WEIGHT_TYPES)
    one_of(absorber, "absorber", METHODS)
    if singletons is not None:
        one_of(singletons, "singletons", ("drop", "keep"))
    if weights is None and weights_type != "aweights":
        raise PanelregError(f"weights_type={weights_type!r} needs weights. Pass weights= too.")
    if not isinstance(functions or {}, Mapping) or not all(
        map(callable, (functions or {}).values())
    ):
        raise PanelregError("functions must map names to functions, as in {'winsor': winsor}.")

    named = _given_once("estimator", {"the formula": formula.estimator, "estimator=": estimator})
    chosen, directive = read_estimator(named, bool(formula.models[0].endogenous))
    parts = (part for model in formula.models for term in model.regressors for part in term)
    if any(is_call(each, "sunab") for each in parts) and "sunab" not in (functions or {}):
        if directive.name or not is_linear:
            raise PanelregError("sunab() goes with least squares in feols, and no other estimator.")
        from panelreg.estimators.staggered.sunab import read_sunab

        models, chosen, directive = read_sunab(formula.models)
        formula = replace(formula, models=models)
    if is_linear and directive.name == "clogit":
        raise PanelregError("clogit() is a logit model. Write feglm(formula, data, 'logit').")
    for model in formula.models:
        _require_supported(chosen, directive, model, weights is not None)

    split = _given_once("split", {"split=": split, "fsplit=": fsplit})
    clusters = None if cluster is None else read_clusters(cluster)
    variance = _given_once(
        "variance", {"the formula": formula.vcov, "vcov=": vcov, "cluster=": clusters}
    )
    if variance is None and chosen.default_vcov:
        variance = chosen.default_vcov(directive)
    if variance is None:
        variance = "hetero" if weights_type == "pweights" else "iid"
    request = Request(
        models=formula.models,
        several=formula.several or split is not None,
        estimator=chosen,
        directive=directive,
        vcov=read_vcov(variance, chosen.own_variances),
        convention=read_convention(convention),
        weights=weights,
        weights_type=weights_type,
        panel=None,
        subset=parse_expression(subset) if isinstance(subset, str) else subset,
        split=None if split is None else read_groups(split, "split"),
        is_linear=is_linear,
        whole_too=fsplit is not None,
        singletons=singletons,
        absorber=absorber,
        threads=threads,
        functions=dict(functions or {}),
    )
    for trap in (*formula.traps, *_subset_traps(subset)):
        warn(trap)
    return _with_clusters(_with_panel(request, panel))


def _subset_traps(subset: Any) -> Iterator[str]:
    if isinstance(subset, str) and subset.lstrip().startswith("~"):
        rest = subset.strip()[1:].strip()
        yield (
            f"In subset={subset!r}, '~' means not, as in pandas; in fixest it only starts the "
            f"formula. Write {rest!r} to keep those rows, or 'not {rest}' for the others."
        )


def _with_clusters(request: Request) -> Request:
    """Give a bare "cluster" or "twoway" its columns."""
    first, *others = (
        with_default_clusters(request.vcov, model, request.panel) for model in request.models
    )
    if any(each != first for each in others):
        raise PanelregError(
            f"With vcov={request.vcov.text!r} these models would have different clusters, since "
            f"their effects differ. Name the columns, as in {first.text}."
        )
    return replace(request, vcov=first)


def _given_once(what: str, ways: Mapping[str, Any]) -> Any:
    given = {way: value for way, value in ways.items() if value is not None}
    if len(given) > 1:
        raise PanelregError(f"The {what} is given twice, by {' and by '.join(given)}. Keep one.")
    return next(iter(given.values()), None)


def _require_supported(
    estimator: Estimator, directive: Directive, model: Model, weighted: bool
) -> None:
    for what, wanted, taken in (
        ("absorbed effects", model.effects, estimator.takes_effects),
        ("instruments", model.endogenous, estimator.takes_instruments),
        ("weights", weighted, estimator.takes_weights),
    ):
        if wanted and not taken:
            remedy = (
                "Write them as dummies, C(name)" if what.endswith("effects") else "Leave them out"
            )
            raise PanelregError(
                f"{directive.text} does not take {what}. {remedy}, or use another estimator."
            )


def read_groups(name: Any, argument: str) -> Identifier:
    """Read a column's name, "a^b" for a crossing, or an expression such as "year(date)".
    Backticks keep a ^ within a name."""
    if not isinstance(name, str) or not name.strip():
        raise PanelregError(
            f"{argument} takes the name of a column, not {type(name).__name__}. "
            "Add any values to the data as a column first."
        )
    if re.search("%(keep|drop)%", name):
        raise PanelregError(f"To fit some values only, add subset='x in [1, 2]' to {argument}='x'.")
    if "^" in name or name.startswith(("`", "~")):
        found = read_vcov(f"cluster({name.removeprefix('~')})", {}).identifiers
        if len(found) > 1:
            raise PanelregError(f"{argument} takes one column, or a crossing a^b; not {name!r}.")
        return found[0]
    if re.fullmatch(r"[\w.]*\(.+\)|.+(<|>|[=!]=).+", name):
        with suppress(PanelregError):  # a column of this very name still comes first
            return (Computed.of(parse_expression(name), name),)
    return (name,)


def read_clusters(cluster: Any) -> Directive:
    if isinstance(cluster, str) and re.match(r"\s*~|.*\^.*\+|.*\+.*\^", cluster):
        return read_vcov(f"~{cluster.strip().removeprefix('~')}", {})
    names = cluster if isinstance(cluster, list | tuple) and cluster else [cluster]
    return cluster_by(*(read_groups(name, "cluster") for name in names))


def read_panel(panel: Any) -> Panel:
    """Read (unit, time), (time,), either with a step, or fixest's "~unit+time"."""
    parts = _listed_names(panel) if isinstance(panel, str) else panel
    if isinstance(parts, list | tuple) and len(parts) in (1, 2, 3):
        has_step = len(parts) == 3 or (len(parts) == 2 and not isinstance(parts[1], str))
        unit, time = (None, *parts[: len(parts) - has_step])[-2:]
        if isinstance(time, str):
            units = None if unit is None else read_groups(unit, "panel")
            return Panel(units, time, read_step(parts[-1]) if has_step else None)
    raise PanelregError(
        f"panel must be (unit, time), (time,) or (unit, time, step), not {panel!r:.60}."
    )


def _listed_names(text: str) -> list[str]:
    """Split fixest's "~a+b". Without its tilde, the text may be one column's name."""
    if not text.lstrip().startswith("~"):
        return [text]
    return [label(part) for _, part in summands(parse_expression(text.replace("~", " ", 1)))]


def _with_panel(request: Request, panel: Any) -> Request:
    """Without `panel`, an estimator that names a unit and a time supplies them."""
    unit, time = (request.directive.columns.get(key, ()) for key in ("unit", "time"))
    if panel is None and not (unit and len(time) == 1):
        return request
    calls = (part for node in request.expressions() for part in walk(node))
    lags = [
        lag
        for call in calls
        if isinstance(call, Call) and call.function in set(LAG_OPERATORS) - set(request.functions)
        for lag in lag_arguments(call)[1]
    ]
    lags += [1] * (request.directive.name == "fd")
    named = Panel(unit, time[0]) if panel is None else read_panel(panel)
    return replace(request, panel=replace(named, lags=math.gcd(*lags)))
