"""The variances by name, and the ways in which users ask for one."""

import re
from collections.abc import Mapping
from typing import Any

from panelreg.data.panel import Panel
from panelreg.errors import PanelregError, suggestion
from panelreg.formula.directives import Directive, as_call, read_directive
from panelreg.formula.model import Identifier, Model
from panelreg.formula.nodes import Call, Name, Node, Text, Unary, quoted, walk
from panelreg.formula.stepwise import summands
from panelreg.formula.syntax import parse_expression
from panelreg.support.dispatch import load_entry
from panelreg.variance.conventions import Convention
from panelreg.variance.regression import Sandwich
from panelreg.variance.variance import Variance, VarianceKind

VARIANCES = {
    "iid": "unclustered:IID",
    "hetero": "unclustered:WHITE",
    "hc0": "unclustered:WHITE",
    "hc1": "unclustered:WHITE",
    "hc2": "unclustered:LEVERAGED",
    "hc3": "unclustered:LEVERAGED",
    "cluster": "cluster:CLUSTER",
    "nw": "newey_west:NEWEY_WEST",
    "dk": "driscoll_kraay:DRISCOLL_KRAAY",
    "conley": "conley:CONLEY",
    "survey": "survey:SURVEY",
    "bootstrap": "bootstrap:BOOTSTRAP",
    "cr2": "bias_reduced:CR2",
    "cr3": "bias_reduced:CR3",
}
_ALIASES = {
    **dict.fromkeys(["robust", "white"], "hetero"),
    **dict.fromkeys(["standard", "normal"], "iid"),
    "newey_west": "nw",
    "driscoll_kraay": "dk",
}
_WAYS = ("cluster", "twoway", "threeway", "fourway")  # alone, they cluster by the first effects
_ELSEWHERE = {
    "ssc": "Small-sample choices are not part of the variance. Pass convention=pr.ssc(...).",
}
_PYFIXEST_KEYS = {"CRV1": "cluster", "CRV3": "cr3"}


def variance_kind(name: str, own: Mapping[str, VarianceKind]) -> VarianceKind:
    """Look a variance up among an estimator's `own`, then among the general ones."""
    if name in own:
        return own[name]
    if name not in VARIANCES:
        raise PanelregError(
            f"Unknown variance {name!r} for this model. {suggestion(name, [*VARIANCES, *own])} "
            f"To cluster by a column, write cluster({name})."
        )
    return load_entry("panelreg.variance", VARIANCES[name])


def read_vcov(vcov: Any, own: Mapping[str, VarianceKind]) -> Directive:
    """Read "cluster(a, b)", a formula's node, fixest's "~a+b" or "NW(2) ~ id + t", or pyfixest's
    {"CRV1": "a+b"}."""
    if isinstance(vcov, Directive):
        return vcov
    if isinstance(vcov, Mapping) and len(vcov) == 1 and set(vcov) <= _PYFIXEST_KEYS.keys():
        ((key, columns),) = vcov.items()
        vcov = f"{_PYFIXEST_KEYS[key]}({columns})"
    if not isinstance(vcov, str | Node):
        raise PanelregError(
            f"vcov must be text such as 'hetero' or 'cluster(firm, year)', not {vcov!r:.60}. "
            "Clusters go by the name of their column."
        )
    vcov = vcov.value if isinstance(vcov, Text) else vcov
    node, columns = _with_columns(vcov) if isinstance(vcov, str) else (vcov, [])
    if isinstance(node, Unary) and node.operator == "not":  # how the parser reads "~a+b"
        columns, node = [node.operand], Name("cluster")
    call = as_call(node, "a variance", "hetero or cluster(firm, year)")
    if call.function == "vcov" and len(call.arguments) == 1 and not call.keywords:
        return read_vcov(call.arguments[0], own)
    for part in (part for each in (call, *columns) for part in walk(each)):
        if isinstance(part, Call) and part.function in _ELSEWHERE:
            raise PanelregError(_ELSEWHERE[part.function])
    name = _ALIASES.get(call.function.lower(), call.function.lower())
    if name in _WAYS and not (call.arguments or call.keywords or columns):
        return Directive("cluster", name, options={"ways": _WAYS.index(name) + 1})
    name, arguments = "cluster" if name in _WAYS else name, call.arguments
    keywords = [("lags" if key == "lag" else key, value) for key, value in call.keywords]
    if name in ("nw", "dk") and len(columns) < 3:
        keywords += zip(("unit", "time")[2 - len(columns) :], columns, strict=True)
    elif name == "conley":  # fixest writes conley(100) ~ lat + lon
        arguments = (*columns, *arguments)
    else:
        arguments += tuple(columns)
    signature = variance_kind(name, own).signature
    return read_directive(Call(name, arguments, tuple(keywords)), signature)


def _with_columns(text: str) -> tuple[Node, list[Node]]:
    """Split "NW(2) ~ id + t" into the variance and its columns."""
    kind, tilde, columns = text.partition("~")
    if not (tilde and re.fullmatch(r"\s*\w+\s*(\([^`'\"]*\))?\s*", kind)):
        return parse_expression(text), []
    return parse_expression(kind), [part for _, part in summands(parse_expression(columns))]


def with_default_clusters(directive: Directive, model: Model, panel: Panel | None) -> Directive:
    """As in fixest, a bare "cluster" is by the panel's unit or else the first effect, and
    "twoway" by the first two effects or else the panel's unit and time."""
    if not (ways := directive.options.get("ways")):
        return directive
    effects = [each.identifier for each in model.effects if each.has_level]
    indexing = list(panel.identifiers) if panel and panel.unit else []
    for known in (indexing, effects) if ways == 1 else (effects, indexing):
        if len(known) >= ways:
            return cluster_by(*known[:ways])
    raise PanelregError(
        f"vcov={directive.text!r} clusters by the first effects, and the model has "
        f"{len(effects)}. Name the columns: write cluster(a) or cluster(a, b)."
    )


def cluster_by(*identifiers: Identifier) -> Directive:
    text = ", ".join("^".join(map(quoted, identifier)) for identifier in identifiers)
    columns = {str(position): each for position, each in enumerate(dict.fromkeys(identifiers))}
    return Directive("cluster", f"cluster({text})", columns)


def resolved(
    directive: Directive, convention: Convention, first_effect: Identifier | None
) -> Directive:
    """Return the variance that a convention means by `directive`."""
    if directive.name == "hetero" and convention.robust_clusters_unit and first_effect:
        return cluster_by(first_effect)
    return directive


def compute_variance(
    regression: Sandwich, directive: Directive, convention: Convention
) -> Variance:
    directive = resolved(directive, convention, regression.first_effect)
    return variance_kind(directive.name, {}).compute(regression, directive, convention)
