"""What follows the colon in `local n : word count a b`, and `display`'s own directives."""

import math
import re

from panelreg.errors import PanelregError
from panelreg.stata.formats import formatted, general
from panelreg.stata.syntax.command import first_word
from panelreg.stata.syntax.macros import Macros
from panelreg.stata.syntax.scanning import abbreviates, items_of, outline, split_outside
from panelreg.stata.table.evaluation import Scope
from panelreg.stata.table.text_functions import subinstr, subinword

_DIRECTIVES = re.compile(
    r"\b(?:as|in)\s+\w+|\b_(?:n|newline|c|continue|col\w*|s|skip|dup)\b(?:\(\d+\))?"
)


def displayed(text: str, scope: Scope) -> str:
    """Return what `display` shows: texts, and expressions under the format before them."""
    shown, shown_as = "", ""
    for piece in _pieces(text):
        if piece.startswith("%"):
            shown_as = piece
        elif isinstance(value := scope.scalar(piece), str):
            shown += value
        else:
            shown += formatted(value, shown_as) if shown_as else general(value, 10)
            shown_as = ""
    return shown


def _pieces(text: str) -> list[str]:
    pieces, start, shape = [], 0, outline(text)
    for cut in re.finditer(
        rf'(?<![=+"])\s*"+(?!"|\s*[=+!~])|%[-\w.~]+|,|{_DIRECTIVES.pattern}', shape
    ):
        pieces.append(text[start : cut.start()])
        if cut[0].lstrip()[0] in '"%':
            pieces.append(text[cut.start() : cut.end()])
        start = cut.end()
    return [piece.strip() for piece in (*pieces, text[start:]) if piece.strip()]


def macro_function(text: str, macros: Macros, scope: Scope) -> str:
    word, rest = first_word(text)
    if abbreviates(word, "DIsplay"):
        return displayed(rest, scope)
    if word == "list":
        return _of_lists(re.sub(r"\s*([-|&]|==)\s*", r" \1 ", rest), macros)
    dataset = scope.dataset
    match items_of(text):
        case ["word", "count", *items]:
            return str(len(items))
        case ["word", position, "of", *items] if position.isdecimal():
            return "".join(items[int(position) - 1 : int(position)])
        case [kind, label, name] if abbreviates(kind, "VARiable") and abbreviates(label, "Label"):
            return dataset.variables[dataset.resolve(name)].title
        case [kind, label, name] if abbreviates(kind, "VALue") and abbreviates(label, "Label"):
            scope.value_labels[name] = dataset.variables[dataset.resolve(name)].labels
            return name * bool(scope.value_labels[name])
        case [label, name, value] if abbreviates(label, "LABel"):
            is_variable = name.startswith("(")
            labels = (
                dataset.variables[dataset.resolve(name[1:-1])].labels
                if is_variable
                else scope.value_labels.get(name, {})
            )
            return labels.get(scope.number(value), value)
        case ["type", name]:
            values = dataset.values(name := dataset.resolve(name))
            return (
                f"str{max([1, *map(len, values)])}"
                if values.dtype == object
                else dataset.variables[name].kind
            )
        case ["colnames" | "rownames" | "colfullnames" | "rowfullnames", name]:
            return " ".join(getattr(scope.matrix(name), "index" if word[0] == "r" else "columns"))
        case ["length" | "strlen", "local" | "global" as kind, name]:
            return str(len(macros.text(kind, name)))
        case ["subinstr", *_]:
            main, *options = split_outside(rest, ",", 1)
            flags = "".join(options).split()
            if len(given := items_of(main)) == 4 and set(flags) <= {"all", "word"}:
                change = subinword if "word" in flags else subinstr
                return change(
                    macros.text(given[0], given[1]),
                    given[2],
                    given[3],
                    math.nan if "all" in flags else 1,
                )
    raise PanelregError(
        f"The macro function ': {text.strip()}' is not supported. Write out its text."
    )


def _of_lists(text: str, macros: Macros) -> str:
    def items(name: str) -> list[str]:
        kind, _, inside = name.removesuffix(")").rpartition("(")
        return items_of(macros.text(kind or "local", inside))

    match items_of(text):
        case ["sizeof", name]:
            return str(len(items(name)))
        case ["uniq" | "sort" | "clean" | "retokenize" as kind, name]:
            return " ".join({"uniq": dict.fromkeys, "sort": sorted}.get(kind, list)(items(name)))  # type: ignore[operator]
        case ["posof", item, "in", name]:
            return str(items(name).index(item) + 1 if item in items(name) else 0)
        case [left, "-" | "&" as sign, right]:
            others = set(items(right))
            return " ".join(item for item in items(left) if (item in others) == (sign == "&"))
        case [left, "|", right]:
            return " ".join(dict.fromkeys(items(left) + items(right)))
        case [left, "in" | "==" as sign, right]:
            return str(
                int(
                    set(items(left)) <= set(items(right))
                    if sign == "in"
                    else items(left) == items(right)
                )
            )
    raise PanelregError(f"The macro function ': list {text}' is not supported. Write out its text.")
