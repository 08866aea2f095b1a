"""Lists of variables: abbreviations, wildcards, ranges, operators and interactions."""

import fnmatch
import re
from collections.abc import Sequence
from dataclasses import replace

from panelreg.errors import PanelregError, listing, suggestion
from panelreg.stata.syntax.operators import Part, apply_operators
from panelreg.stata.syntax.scanning import MOST_VALUES, outline, split_outside, words

Term = tuple[Part, ...]

_DEEPEST_BRACKETS = 20


class NoVariable(PanelregError):
    """Where Stata found the variable, this shows that the data are not the same."""


def resolve(name: str, columns: Sequence[str] | None) -> str:
    """Return the one column that `name` spells or abbreviates. With no columns, trust it."""
    if columns is None or name in columns:
        return name
    pattern = name.replace("~", "*") if "~" in name else name + "*"
    found = [column for column in columns if fnmatch.fnmatchcase(column, pattern)]
    if len(found) == 1:
        return found[0]
    if found:
        raise PanelregError(f"{name!r} abbreviates {listing(found)}. Type more of the name.")
    raise NoVariable(f"There is no variable {name!r}. {suggestion(name, columns)}")


def names(text: str, columns: Sequence[str] | None) -> list[str]:
    """Expand a list of plain variables, with its wildcards and ranges."""
    items = re.sub(r"\s*-\s*", "-", text).split()
    return list(dict.fromkeys(name for item in items for name in _expand(item, columns)))


def one_name(text: str, columns: Sequence[str] | None, purpose: str) -> str:
    """Return the single variable that `text` names."""
    found = names(text, columns)
    if len(found) != 1:
        raise PanelregError(f"{purpose} takes one variable, not {len(found)}.")
    return found[0]


def _expand(item: str, columns: Sequence[str] | None) -> list[str]:
    if columns is not None and item in columns:
        return [item]
    if not re.fullmatch(r"[\w*?~]+(-[\w~]+)?", item):
        raise PanelregError(f"{item!r} is not a variable's name. Options go after a comma.")
    if item != "_all" and not re.search(r"[*?-]", item):
        return [resolve(item, columns)]
    if columns is None:
        raise PanelregError(f"{item!r} depends on the table's columns. Pass data= as well.")
    if "-" in item:
        first, last = (columns.index(resolve(end, columns)) for end in item.split("-"))
        if first > last:
            raise PanelregError(f"In {item!r} the first variable comes later in the table.")
        return list(columns[first : last + 1])
    pattern = "*" if item == "_all" else item.replace("~", "*")
    if found := [column for column in columns if fnmatch.fnmatchcase(column, pattern)]:
        return found
    raise NoVariable(f"No variable matches {item!r}. {suggestion(item, columns)}")


def terms(text: str, columns: Sequence[str] | None) -> list[Term]:
    """Expand a list with factor and time-series operators into terms, each once.

    Within a term the factors come first, as in Stata's names. `2.race 3.race` is one term.
    """
    merged: dict[tuple, Term] = {}
    for term in _terms(text, columns, 0):
        term = _tidy(term)
        key = term_key(term)
        merged[key] = _merge(merged[key], term) if key in merged else term
    return list(merged.values())


def term_key(term: Term) -> tuple:
    """What identifies a term, in whichever order its parts are written."""
    return tuple(sorted(part.key for part in term))


def _tidy(term: Term) -> Term:
    factors = {part.key: part for part in term if part.is_factor}
    return (*factors.values(), *(part for part in term if not part.is_factor))


def _merge(first: Term, second: Term) -> Term:
    others = {part.key: part for part in second}
    if sum(part.levels != others[part.key].levels for part in first) > 1:
        raise PanelregError(
            "Single cells of one interaction cannot be listed side by side. Generate their "
            "indicators, or list the whole interaction."
        )
    return tuple(_merge_parts(part, others[part.key]) for part in first)


def _merge_parts(first: Part, second: Part) -> Part:
    levels = sorted({*first.levels, *second.levels}) if first.levels and second.levels else ()
    return replace(first, levels=tuple(levels), base=first.base or second.base)


def _terms(text: str, columns: Sequence[str] | None, depth: int) -> list[Term]:
    if depth > _DEEPEST_BRACKETS:
        raise PanelregError(f"Brackets may nest at most {_DEEPEST_BRACKETS} deep.")
    text = re.sub(r"\s*([#-])\s*", r"\1", text)
    text = re.sub(r"(?<=[^\W\d]\.)\s+|(?<=[\d)]\.)\s+(?=[^\W\d]|\()", "", text)  # `L. x`
    found: list[Term] = []
    for word in words(text):
        sides = [_crossed(side, columns, depth) for side in split_outside(word, "##")]
        full = sides[0] if len(sides) == 1 else _as_factors(sides[0])
        for side in map(_as_factors, sides[1:]):
            full = [*full, *side, *_product(full, side)]
        found += full
    return found


def _crossed(text: str, columns: Sequence[str] | None, depth: int) -> list[Term]:
    sides = [_operand(side, columns, depth) for side in split_outside(text, "#")]
    product = sides[0]
    for side in sides[1:]:
        product = _product(_as_factors(product), _as_factors(side))
    return product


def _as_factors(found: list[Term]) -> list[Term]:
    """In an interaction, a variable without `c.` is a factor."""
    return [tuple(replace(p, is_factor=p.is_factor is not False) for p in term) for term in found]


def _product(left: list[Term], right: list[Term]) -> list[Term]:
    if len(left) * len(right) > MOST_VALUES:
        raise PanelregError(f"A list may expand to at most {MOST_VALUES:,} terms.")
    return [first + second for first in left for second in right]


def _operand(text: str, columns: Sequence[str] | None, depth: int) -> list[Term]:
    if columns is not None and text in columns:  # such as a column of R's, named `log.wage`
        return [(Part(text),)]
    dot = outline(text).rfind(".")
    operators, subject = text[: max(dot, 0)], text[dot + 1 :]
    if subject.startswith("(") and subject.endswith(")"):
        found = _terms(subject[1:-1], columns, depth + 1)
    elif ends := re.fullmatch(r"(.+?)\.(\w+)-\1\.(\w+)", text):  # `L.a-L.c`
        return _operand(f"{ends[1]}.{ends[2]}-{ends[3]}", columns, depth)
    else:
        found = [(Part(name),) for name in _expand(subject, columns)]
    return [
        operated
        for term in found
        for operated in zip(*(apply_operators(operators, part) for part in term), strict=True)
    ]
