"""Reading and checking the arguments of `feols`."""

from collections.abc import Mapping
from typing import Any

from panelreg.absorb.absorber import METHODS
from panelreg.data.panel import Panel
from panelreg.data.sample import WEIGHT_TYPES
from panelreg.errors import PanelregError
from panelreg.estimators.estimate import Estimator
from panelreg.estimators.table import ESTIMATORS, read_estimator
from panelreg.formula.directives import Directive
from panelreg.formula.model import Identifier, Model
from panelreg.formula.parse import parse_formula
from panelreg.formula.syntax import parse_expression
from panelreg.request.request import Request
from panelreg.support.arguments import one_of
from panelreg.variance.conventions import read_convention
from panelreg.variance.table import cluster_by, read_vcov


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
    convention: Any = "reghdfe",
    singletons: str | None = None,
    absorber: str = "auto",
    threads: int | None = None,
    functions: Any = None,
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
    for model in formula.models:
        _require_supported(chosen, directive, model, weights is not None)

    clusters = None if cluster is None else _clusters(cluster)
    variance = _given_once(
        "variance", {"the formula": formula.vcov, "vcov=": vcov, "cluster=": clusters}
    )
    if variance is None and chosen.default_vcov:
        variance = chosen.default_vcov(directive)
    if variance is None:
        variance = "hetero" if weights_type == "pweights" else "iid"
    return Request(
        models=formula.models,
        several=formula.several or split is not None,
        estimator=chosen,
        directive=directive,
        vcov=read_vcov(variance, chosen.own_variances),
        convention=read_convention(convention),
        weights=weights,
        weights_type=weights_type,
        panel=_panel(panel, directive),
        subset=parse_expression(subset) if isinstance(subset, str) else subset,
        split=None if split is None else read_groups(split, "split"),
        singletons=singletons,
        absorber=absorber,
        threads=threads,
        functions=dict(functions or {}),
    )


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
    """Read a column's name, or "a^b" for a crossing. Backticks keep a ^ within a name."""
    if not isinstance(name, str) or not name.strip():
        raise PanelregError(f"{argument} takes the name of a column, not {name!r:.60}.")
    if "^" not in name and not name.startswith("`"):
        return (name,)
    return read_vcov(f"cluster({name})", {}).identifiers[0]


def _clusters(cluster: Any) -> Directive:
    names = cluster if isinstance(cluster, list | tuple) and cluster else [cluster]
    return cluster_by(*(read_groups(name, "cluster") for name in names))


def _panel(panel: Any, directive: Directive) -> Panel | None:
    """Without `panel`, an estimator that names a unit and a time supplies them."""
    if panel is None:
        unit, time = directive.columns.get("unit"), directive.columns.get("time", ())
        return Panel(unit, time[0]) if unit and len(time) == 1 else None
    names = [panel] if isinstance(panel, str) else panel
    if (
        not isinstance(names, list | tuple)
        or len(names) not in (1, 2)
        or not isinstance(names[-1], str)
    ):
        raise PanelregError(f"panel must be (unit, time) or (time,), as names, not {panel!r:.60}.")
    return Panel(read_groups(names[0], "panel") if len(names) == 2 else None, names[-1])
