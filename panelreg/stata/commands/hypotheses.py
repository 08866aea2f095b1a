"""test, testparm and lincom: Stata's hypotheses, rewritten for a fit's own tests."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from panelreg.errors import PanelregError
from panelreg.results.fit import record_of
from panelreg.results.wald import TestResult
from panelreg.stata.formats import fixed, general
from panelreg.stata.models.design import Column
from panelreg.stata.models.estimation import Estimation
from panelreg.stata.session import Session
from panelreg.stata.syntax.command import Command
from panelreg.stata.syntax.expression import Node, parse_expression
from panelreg.stata.syntax.scanning import confidence_level, outline, split_outside, words

# A linear form: the weight of each coefficient by name, and under "" a constant.
Form = dict[str, float]


@dataclass(frozen=True, repr=False)
class Combination(TestResult):
    """The result of `lincom`, which is also a test that the combination is zero."""

    def __repr__(self) -> str:
        shown = {key: general(self.stats[key]) for key in ("estimate", "se", "ci_low", "ci_high")}
        return (
            f"{self.null.removesuffix(' = 0')}: {shown['estimate']} (std. err. {shown['se']}), "
            f"{self.distribution} = {fixed(self.statistic, 2)}, p = {fixed(self.pvalue, 3)}, "
            f"{self.stats['level']:g}% interval {shown['ci_low']} to {shown['ci_high']}"
        )


def test(command: Command, session: Session) -> TestResult | None:
    command.allow()
    options, estimation = command.options, session.estimate()
    accumulates, is_silent = options.flag("Accumulate"), options.flag("NOTest")
    is_equal = options.flag("Equal")
    options.ignore("coef")
    options.finish()
    if command.name == "testparm" or is_equal:
        forms = [_of_column(c) for c in estimation.named(command.body) if c.status != "base"]
        forms = [_sum(form, forms[0], -1) for form in forms[1:]] if is_equal else forms
    elif command.body:
        forms = list(read_forms(command.body, estimation, session))
    else:
        forms, accumulates = [], True
    session.hypotheses = [*session.hypotheses, *forms] if accumulates else forms
    if is_silent:
        return None
    result = estimation.fit.test(as_equations(session.hypotheses))
    stats = result.stats
    session.returned = {
        "F": stats["f"],
        "chi2": stats["chi2"],
        "df": stats["df"],
        "df_r": stats["df_t"],
        "p": stats["p"],
    }
    return replace(result, null=result.null.replace("`", ""))


def lincom(command: Command, session: Session) -> Combination:
    command.allow()
    estimation, given = session.estimate(), command.options.text("Level")
    level = confidence_level(given) if given else session.level
    command.options.ignore("cformat pformat sformat")
    command.options.finish()
    text = _written(_form(parse_expression(with_equations(command.body)), estimation, session))
    row = estimation.fit.lincom(text, alpha=1 - level / 100)
    df = record_of(estimation.fit, "lincom").df
    stats = {
        **row.to_dict(),
        "coef": row["estimate"],
        "t": row["tstat"],
        "p": row["pvalue"],
        "df_t": df,
        "level": level,
    }
    session.returned = {
        "estimate": row["estimate"],
        "se": row["se"],
        "df": df,
        "p": row["pvalue"],
        "lb": row["ci_low"],
        "ub": row["ci_high"],
        "z" if math.isinf(df) else "t": row["tstat"],
    }
    law, degrees = ("z", None) if math.isinf(df) else ("t", df)
    null = f"{text.replace('`', '')} = 0"
    return Combination("Linear combination", row["tstat"], degrees, row["pvalue"], law, null, stats)


def bracketed(text: str) -> list[str]:
    """Return what each of `(a) (b)` holds, or else the whole text."""
    groups = words(text.replace(")(", ") ("))
    is_list = all(outline(group).replace("\0", "") == "()" for group in groups)
    return [group[1:-1] for group in groups] if is_list and groups else [text]


def with_equations(text: str) -> str:
    """Write `[eq]x` and `[eq]_b[x]` as `_b[eq:x]`."""
    return re.sub(
        r"(?<!\w)\[(\w+)\]\s*:?\s*(?:_b\[([^\]]*)\]|([\w.#]+))",
        lambda m: f"_b[{m[1]}:{m[2] or m[3]}]",
        text,
    )


def read_forms(text: str, estimation: Estimation, session: Session) -> Iterator[Form]:
    """Read `a b`, `a = b = 1`, or several of those in brackets, as forms that are to be zero."""
    for group in bracketed(text):
        if across := re.fullmatch(r"\s*\[(\w+)\s*=\s*(\w+)\]\s*:?(.*)", group):
            own, second = (
                estimation.named(f"{name}:{across[3].strip() or '*'}")
                for name in across.group(1, 2)
            )
            shared = {column.key: column for column in second}
            yield from (
                _sum(_of_column(c), _of_column(shared[c.key]), -1) for c in own if c.key in shared
            )
            continue
        group = with_equations(group)
        sides = split_outside(group, "==?")
        if len(sides) > 1:
            first, *others = (_form(parse_expression(side), estimation, session) for side in sides)
            yield from (_sum(first, other, -1) for other in others)
        elif any(mark in outline(group) for mark in "+-*/[") and not group.rstrip().endswith("*"):
            yield from _expression_or_list(group, estimation, session)
        else:
            yield from map(_of_column, estimation.named(group))


def _expression_or_list(text: str, estimation: Estimation, session: Session) -> list[Form]:
    """`a - b` is an expression, and `_b[a] _b[b]` a list of them."""
    pieces = words(text)
    is_list = all(piece.startswith(("_b[", "_coef[")) and piece.endswith("]") for piece in pieces)
    return [
        _form(parse_expression(each), estimation, session)
        for each in (pieces if is_list else [text])
    ]


def as_equations(forms: list[Form]) -> list[str]:
    """Write the forms for `Fit.test`. As in Stata, one on omitted coefficients alone is dropped."""
    equations = [
        f"{_written({**f, '': 0})} = {_written({'': -f.get('', 0.0)})}"
        for f in forms
        if any(f[n] for n in f if n)
    ]
    if not equations:
        raise PanelregError(
            "There is nothing to test: each coefficient named is a base or omitted."
        )
    return equations


def _written(form: Form) -> str:
    text = ""
    for name, weight in form.items():
        factors = [repr(abs(weight)).removesuffix(".0")] * (abs(weight) != 1 or not name)
        term = "*".join(factors + [f"`{name}`"] * bool(name))
        text += f" {'-' if weight < 0 else '+'} {term}" if weight else ""
    return text.removeprefix(" +").strip() or "0"


def _of_column(column: Column) -> Form:
    return {} if column.status else {column.name: 1.0}


def _sum(left: Form, right: Form, weight: float) -> Form:
    names = dict.fromkeys(itertools.chain(left, right))
    return {name: left.get(name, 0.0) + weight * right.get(name, 0.0) for name in names}


def _form(node: Node, estimation: Estimation, session: Session) -> Form:
    operands = [_form(operand, estimation, session) for operand in node.operands]
    numbers = [None if set(form) - {""} else form.get("", 0.0) for form in operands]
    match node.kind, node.value, numbers:
        case "number", _, _ if math.isfinite(node.number):
            return {"": node.number}
        case "name", name, _ if name not in session.scalars:
            return _of_column(estimation.one_named(name))
        case "stored", text, _ if text.startswith(("_b", "_coef")):
            return _of_column(estimation.one_named(text[text.index("[") + 1 : -1]))
        case "name" | "stored", text, _:
            return {"": float(session.scope().numbers(text)[0])}
        case "unary", "-", _:
            return _sum({}, operands[0], -1)
        case "binary", "+" | "-" as sign, _:
            return _sum(operands[0], operands[1], 1 if sign == "+" else -1)
        case "binary", "*", [float(factor), _]:
            return _sum({}, operands[1], factor)
        case "binary", "*" | "/" as sign, [_, float(factor)] if factor or sign == "*":
            return _sum({}, operands[0], factor if sign == "*" else 1 / factor)
        case "binary", "^", [float(base), float(power)] if base > 0 and abs(power) < 20:
            return {"": base**power}
    raise PanelregError("The expression must be linear in the coefficients, such as x1 + 2*x2.")
