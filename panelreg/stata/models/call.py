"""The call of `feols` that a model stands for."""

from collections.abc import Callable, Sequence
from typing import Any

from panelreg.formula.nodes import quoted
from panelreg.stata.models.model import Effect, Model, crossing
from panelreg.stata.syntax.operators import Part


def formula(
    model: Model,
    outcome: str,
    lists: Sequence[Sequence[str]],
    slope: Callable[[Part], str] = lambda part: quoted(part.source),
) -> str:
    """Write the formula. `lists` has the regressors, the endogenous ones and the instruments."""
    regressors, endogenous, instruments = (" + ".join(terms) for terms in lists)
    if model.has_constant or model.absorbs_constant or model.estimator.startswith("clogit"):
        regressors = regressors or "1"
    else:
        regressors = f"{regressors} - 1" if regressors else "0"
    parts = [
        f"{outcome} ~ {regressors}",
        " + ".join(_effect(effect, slope) for effect in model.effects),
        f"{endogenous} ~ {instruments}" if model.equation.endogenous else "",
        model.estimator,
        f"vcov({model.errors.directive})" if model.errors.kind != "iid" else "",
    ]
    return " | ".join(filter(None, parts))


def _effect(effect: Effect, slope: Callable[[Part], str]) -> str:
    slopes = ", ".join(map(slope, effect.slopes))
    brackets = "" if not slopes else f"[{slopes}]" if effect.has_level else f"[[{slopes}]]"
    return crossing(effect.groups) + brackets


def function(model: Model) -> str:
    """Return the name of our function for the model."""
    return {"": "feols", "poisson": "fepois", "negbin": "fenegbin"}.get(model.likelihood, "feglm")


def options(model: Model, weights: str, weight_kind: str) -> dict[str, Any]:
    """Return the keyword arguments, but for the subset and the convention."""
    found: dict[str, Any] = {"weights": weights} if weights else {}
    if weights and weight_kind != "aweights":
        found["weights_type"] = weight_kind
    if model.errors.kind in ("nw", "dk") and not model.family.startswith("xtfmb"):
        found["panel"] = tuple(filter(None, (model.panel.unit, model.panel.time)))
    if function(model) == "feglm":
        found["family"] = model.likelihood
    if model.offset:
        found["exposure" if "exposure" in model.extras else "offset"] = quoted(model.offset)
    if model.singletons:
        found["singletons"] = model.singletons
    return found
