"""The estimators by name."""

from panelreg.errors import PanelregError, suggestion
from panelreg.estimators.estimate import Estimator
from panelreg.formula.directives import Directive, as_call, read_directive
from panelreg.formula.nodes import Node
from panelreg.formula.syntax import parse_expression
from panelreg.support.dispatch import load_entry

ESTIMATORS = {
    "re": "panel.random_effects:RANDOM_EFFECTS",
    "between": "panel.between:BETWEEN",
    "fd": "panel.first_differences:FIRST_DIFFERENCES",
    "fm": "averages.fama_macbeth:FAMA_MACBETH",
    "mg": "averages.mean_group:MEAN_GROUP",
    "cce": "averages.mean_group:COMMON_CORRELATED_EFFECTS",
    "clogit": "likelihood.conditional:CONDITIONAL_LOGIT",
    "gfe": "grouped.estimator:GROUPED",
}
_WITHOUT_DIRECTIVE = {False: "linear.ols:OLS", True: "linear.two_stage:TWO_STAGE"}


def read_estimator(request: str | Node | None, instrumented: bool) -> tuple[Estimator, Directive]:
    """Find the estimator that a directive names; without one it is OLS or 2SLS."""
    if request is None:
        entry = _WITHOUT_DIRECTIVE[instrumented]
        return load_entry("panelreg.estimators", entry), Directive("", "")
    if not isinstance(request, str | Node):
        raise PanelregError(f"estimator must be text such as 're(firm)', not {request!r}.")
    node = parse_expression(request) if isinstance(request, str) else request
    call = as_call(node, "an estimator", "re(firm) or fm(year)")
    if call.function not in ESTIMATORS:
        raise PanelregError(
            f"Unknown estimator {call.function!r}. {suggestion(call.function, ESTIMATORS)} "
            "OLS, fixed effects and 2SLS need none."
        )
    estimator: Estimator = load_entry("panelreg.estimators", ESTIMATORS[call.function])
    return estimator, read_directive(call, estimator.signature)
