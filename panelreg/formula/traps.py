"""Spellings that mean one thing here and are often meant as another. They get a warning."""

from collections.abc import Iterator

from panelreg.formula.nodes import Chain, Group, Name, Node, Number, Unary, show


def outcome_traps(outcome: Node) -> Iterator[str]:
    if not isinstance(outcome, Chain) or set(outcome.operators) != {"+"}:
        return
    if not any(isinstance(each, Number) for each in outcome.operands):
        yield (
            f"The outcome is the sum {show(outcome)}. For a fit of each, write "
            f"c({', '.join(map(show, outcome.operands))}); for the sum, I({show(outcome)})."
        )


def term_traps(node: Node) -> Iterator[str]:
    """Look through a sum of terms, but not inside functions, where arithmetic is plain."""
    match node:
        case Chain(("^", *_), operands) if all(isinstance(each, Name) for each in operands):
            yield (
                f"Among the regressors {show(node)} is a power. To absorb each combination, write "
                f"it after the first '|'; for the power, write I({show(node)})."
            )
        case Chain(("*" | ":", *_), operands) if len(set(operands)) < len(operands):
            twice = show(next(each for each in operands if operands.count(each) > 1))
            yield (
                f"In {show(node)}, {twice} times itself is {twice} alone, as in R. For the square, "
                f"write I({twice}^2)."
            )
        case Chain(("+" | "-" | "*" | ":", *_), operands):
            for each in operands:
                yield from term_traps(each)
        case Group(inner) | Unary(_, inner):
            yield from term_traps(inner)
