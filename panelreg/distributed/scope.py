"""What can be fitted over partitions. All else is refused by name, before any data are read."""

from typing import NoReturn

from panelreg.data.expressions import STANDARDISING
from panelreg.errors import PanelregError
from panelreg.formula.directives import Directive
from panelreg.formula.literals import LAG_OPERATORS
from panelreg.formula.model import Model
from panelreg.formula.nodes import Call, Computed, Node, show, walk
from panelreg.request.request import Request

_VARIANCES = ("iid", "hetero", "hc0", "hc1", "cluster")
_ACROSS_ROWS = (*LAG_OPERATORS, *STANDARDISING, "winsor")


def _refuse(what: str, remedy: str) -> NoReturn:
    raise PanelregError(
        f"{what} is not available over Dask partitions or on data larger than memory. "
        f"{remedy}, or fit on a table in memory."
    )


def require_variance(directive: Directive) -> None:
    if directive.name not in _VARIANCES:
        _refuse(f"vcov({directive.text})", "Use iid, hetero or cluster(...)")


def require_in_scope(request: Request) -> None:
    directive = request.directive
    if directive.name not in ("", "mg", "fm"):
        _refuse(directive.text or directive.name, "Use OLS, fixed effects, 2SLS, mg or fm")
    if not request.is_linear:
        _refuse("A model of counts or binary outcomes", "Use feols")
    if not directive.name:
        require_variance(request.vcov)
    if options := [name for name in ("trend", "robust") if directive.options.get(name)]:
        _refuse(f"{options[0]}= in {directive.text}", "Leave it out")
    if computed := [name for name in request.group_names() if isinstance(name, Computed)]:
        _refuse(f"{computed[0]} as groups", "Compute it as a column first")
    if request.split is not None:
        _refuse("split=", "Fit each value with subset=")
    if request.absorber == "pyhdfe":
        _refuse("absorber='pyhdfe'", "Use absorber='auto'")
    if not isinstance(request.weights, str | None) or not isinstance(request.subset, Node | None):
        _refuse("An array as weights= or subset=", "Give a column's name or an expression")
    for node in request.expressions():
        for call in (part for part in walk(node) if isinstance(part, Call)):
            # A user's function may look across rows, as a mean or a rank does.
            name = call.function.rpartition(".")[2]
            if name in _ACROSS_ROWS or call.function in request.functions:
                _refuse(show(call), "Compute it as a column first")
    for model in request.models:
        _require_effects(model, directive)


def _require_effects(model: Model, directive: Directive) -> None:
    if directive.name == "mg":
        unit = set(directive.columns["unit"])
        if further := [each for each in model.effects if set(each.identifier) != unit]:
            _refuse(f"The effect {further[0].name} beside {directive.text}", "Leave it out")
    if not directive.name and len(sloped := [each for each in model.effects if each.slopes]) > 1:
        _refuse(f"A second effect with slopes, {sloped[1].name},", "Keep the slopes of one effect")
