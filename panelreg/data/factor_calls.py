"""The arguments of `C()`, `factor()` and `i()`, and the levels that they name."""

import pandas as pd

from panelreg.data.factor import level_text
from panelreg.errors import PanelregError, listing
from panelreg.formula.effects import read_identifier
from panelreg.formula.literals import bind, literals
from panelreg.formula.nodes import Call, Computed, Name, Node, show, walk

CATEGORICAL = ("C", "factor", "as.factor")
BINS = "To merge levels, write i(clip(x, -5, 5), ref=-1), or i(ifelse(x in [1, 2], 1, x))."


def is_call(node: Node, *functions: str) -> bool:
    return isinstance(node, Call) and node.function in functions


def i_arguments(call: Call) -> dict[str, Node]:
    if {"bin", "bin2"} & dict(call.keywords).keys():
        raise PanelregError(f"i() has no option bin. {BINS}")
    bound = bind(call, ("factor", "var", "ref", "keep", "ref2", "keep2"))
    _refuse_crossing(bound["factor"], call)
    second = bound.get("var")
    if isinstance(second, Name) and second.name.startswith("i."):
        bound["var"] = Call("C", (Name(second.name.removeprefix("i.")),))
    elif second is not None and not any(isinstance(part, Name) for part in walk(second)):
        raise PanelregError(
            f"In {show(call)}, give the reference level by name: ref={show(second)}."
        )
    return bound


def c_arguments(call: Call) -> tuple[Node, Node | None]:
    """Return the variable of `C()` and its base level, however that is spelt."""
    bound = bind(call, ("x", "ref"))
    _refuse_crossing(bound["x"], call)
    base = bound.get("ref")
    if isinstance(base, Call) and base.function in ("Treatment", "contr.treatment"):
        base = next(iter(bind(base, ("base", "reference"), required=0).values()), None)
    return bound["x"], base


def _refuse_crossing(variable: Node, call: Call) -> None:
    """Among regressors a^b is a power, whose distinct values are not the combinations."""
    crossed = read_identifier(variable) or ()
    if len(crossed) > 1 and not any(isinstance(name, Computed) for name in crossed):
        raise PanelregError(
            f"In {show(call)}, '^' would be a power: it crosses columns only in effects and "
            "clusters. For a dummy of each combination, write i(a, C(b)) or C(a):C(b)."
        )


def level_positions(levels: pd.Index, wanted: Node, term: Node) -> set[int]:
    """Find levels by their text, so that ref=2005, ref='2005' and ref='2005-01-01' all serve."""
    position_of = {level_text(level): position for position, level in enumerate(levels)}
    texts = [level_text(value) for value in literals(wanted)]
    if levels.dtype.kind in "iufb":  # truth values are numbers in an expression
        aliases = {"True": "1", "False": "0", "1": "True", "0": "False"}
        position_of |= {b: position_of[a] for a, b in aliases.items() if a in position_of}
    if absent := [text for text in texts if text not in position_of]:
        raise PanelregError(
            f"In {show(term)}, the level {absent[0]!r} does not occur in the sample. "
            f"The levels are: {listing(map(level_text, levels), 40)}."
        )
    return {position_of[text] for text in texts}
