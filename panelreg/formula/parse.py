"""A whole formula: its parts told apart by their form, and expanded into models."""

import functools
import itertools

from panelreg.errors import PanelregError, suggestion
from panelreg.formula.effects import read_effects
from panelreg.formula.literals import LAG_OPERATORS
from panelreg.formula.model import Formula, Model, Term
from panelreg.formula.nodes import Call, Node, Number, show, ungrouped
from panelreg.formula.stepwise import is_stepwise, require_few_models, steps
from panelreg.formula.syntax import FormulaFault, Parser, pointing_into
from panelreg.formula.terms import expand_terms, single_lags
from panelreg.formula.traps import outcome_traps, term_traps


def parse_formula(text: str, estimators: tuple[str, ...]) -> Formula:
    """Parse `outcomes ~ regressors | ...`; `estimators` are the directives' names."""
    if not isinstance(text, str):
        raise PanelregError(
            f"The formula must be text such as 'y ~ x | firm', not {type(text).__name__}. "
            "It comes first: feols(formula, data)."
        )
    return _parse(text, estimators)


@functools.lru_cache(maxsize=64)
def _parse(text: str, estimators: tuple[str, ...]) -> Formula:
    with pointing_into(text):
        parser = Parser(text, bar_splits=True)
        left = parser.expression()
        parser.expect("~", "'~' after the outcome, as in 'y ~ x1 + x2'")
        right = _right_side(parser)
        parts = _later_parts(parser, estimators)

        outcomes = _outcomes(left)
        (effects,) = parts.get("effects", (Number(0.0),))
        regressor_steps, effect_steps = steps(right), steps(effects)
        require_few_models(len(outcomes) * len(regressor_steps) * len(effect_steps))
        instrumenting = [_instrument_side(side) for side in parts.get("instruments", ())]
        models = tuple(
            Model(outcome, *regressors, absorbed, *instrumenting)
            for outcome, absorbed, regressors in itertools.product(
                outcomes, map(read_effects, effect_steps), map(expand_terms, regressor_steps)
            )
        )
        (estimator,), (vcov,) = parts.get("estimator", (None,)), parts.get("vcov", (None,))
        sums = (*regressor_steps, *parts.get("instruments", ()))
        traps = [*outcome_traps(left), *(trap for each in sums for trap in term_traps(each))]
        return Formula(
            models,
            several=len(models) > 1 or is_stepwise(right) or is_stepwise(effects),
            estimator=estimator if isinstance(estimator, Call) else None,
            vcov=vcov,
            traps=tuple(dict.fromkeys(traps)),
        )


def _right_side(parser: Parser) -> Node:
    parser.refuse("~", "a term")  # a doubled '~' would mean "not"
    return parser.expression()


def _later_parts(parser: Parser, estimators: tuple[str, ...]) -> dict[str, tuple[Node, ...]]:
    parts: dict[str, tuple[Node, ...]] = {}
    while parser.accept("|"):
        node = parser.expression()
        content: tuple[Node, ...] = (node,)
        if parser.accept("~"):
            kind, content = "instruments", (node, _right_side(parser))
        elif isinstance(node, Call) and node.function == "vcov":
            kind, content = "vcov", (_variance(node),)
        elif isinstance(node, Call) and node.function in estimators:
            kind = "estimator"
        else:
            kind = "effects"
        if kind in parts:
            for part in (node, *parts[kind]) if kind == "effects" else ():
                if isinstance(part, Call) and not is_stepwise(part):
                    read_effects(part)  # a variance without vcov() gets its own message
                    hint = suggestion(part.function, [*estimators, "vcov"])
                    raise FormulaFault(
                        f"{show(part)} is no directive, and effects take one part. {hint}",
                        part.position,
                    )
            raise FormulaFault(f"The formula gives its {kind} twice; keep one part.", node.position)
        parts[kind] = content
    parser.expect("end", "an operator such as '+' or '|'")
    return parts


def _variance(call: Call) -> Node:
    if len(call.arguments) != 1 or call.keywords:
        raise FormulaFault(
            "vcov() takes one variance, such as vcov(cluster(firm, year)).", call.position
        )
    (node,) = call.arguments
    return node


def _outcomes(node: Node) -> list[Node]:
    node = ungrouped(node)
    if isinstance(node, Call) and node.function in ("c", "sw") and not node.keywords:
        if not node.arguments:
            raise FormulaFault("The list of outcomes is empty.", node.position)
        return [outcome for argument in node.arguments for outcome in _outcomes(argument)]
    if isinstance(node, Call) and node.function in LAG_OPERATORS:
        return single_lags(node)
    return [node]


def _instrument_side(node: Node) -> tuple[Term, ...]:
    terms, intercept = expand_terms(node)
    if not terms or not intercept:
        raise FormulaFault(
            f"Each side of 'endogenous ~ instruments' lists columns, not {show(node)}. "
            "The constant is set among the regressors.",
            node.position,
        )
    return terms
