"""Commands that change the table: variables, rows, order and the panel's declaration."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from panelreg.errors import PanelregError
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command
from panelreg.stata.syntax.scanning import NAME, whole_number, words
from panelreg.stata.table import storage
from panelreg.stata.table.dataset import Dataset, Panel
from panelreg.stata.table.evaluation import Scope
from panelreg.stata.table.storage import Values, is_missing, is_text

_ASSIGNMENT = re.compile(
    rf"(?:(byte|int|long|float|double|str\w*)\s+)?({NAME})(?:\s*:\s*\w+)?\s*=(?!=)(.*)", re.DOTALL
)
_MOST_CASCADE_CELLS = 2_000_000_000
_MOST_INDICATORS = 5_000


def assignment(command: Command) -> tuple[str, str, str]:
    """Return the storage type ("" if none is given), the name and the expression."""
    match = _ASSIGNMENT.fullmatch(command.body)
    if match is None:
        raise PanelregError(f"Write '{command.name} name = expression'.")
    return match[1] or "", match[2], match[3].strip()


def generate(command: Command, scope: Scope) -> None:
    """Add a variable. As in Stata it is single precision unless its type is given."""
    command.allow("if", "in", "by")
    before, after = command.options.text("before"), command.options.text("after")
    command.options.finish()
    kind, name, expression = assignment(command)
    dataset = scope.dataset
    dataset.require_new(name)
    rows = scope.selected(command)
    values = replace(scope, chosen=rows).evaluate(expression)
    if kind and kind.startswith("str") != is_text(values):
        raise PanelregError(f"The type {kind} does not fit the expression's values. Remove it.")
    dataset.assign(
        name, np.where(rows, values, "" if is_text(values) else np.nan), kind or scope.default_type
    )
    if before or after:
        _move(dataset, [name], before, after)


def replace_values(command: Command, scope: Scope) -> None:
    """Change a variable from the top row down, so that `x[_n-1]` carries a value forward."""
    command.allow("if", "in", "by")
    command.options.finish()
    _, name, expression = assignment(command)
    dataset = scope.dataset
    name = dataset.resolve(name)
    old = dataset.values(name)
    looks_up = re.search(r"\[|\w\.[^\W\d]", f"{expression} {command.condition}")
    new = old
    # Each pass settles at least one more row of every chain.
    for _ in range(_MOST_CASCADE_CELLS // max(len(old), 20_000)):
        seen = replace(scope, replaced=(name, new))
        rows = seen.selected(command)
        values = replace(seen, chosen=rows).evaluate(expression)
        if is_text(values) != is_text(old):
            raise PanelregError(f"{name!r} cannot change between text and numbers.")
        previous, new, kind = new, np.where(rows, values, old), dataset.variables[name].kind
        if not is_text(new):
            new = storage.stored(new, kind := storage.promoted(kind, new))
        if not looks_up or _same(new, previous):
            return dataset.assign(name, new, kind)
    raise PanelregError(f"The chain of rows that {name!r} looks back on is too long. Use sum().")


def _same(first: Values, second: Values) -> bool:
    return np.array_equal(first, second, equal_nan=not is_text(first))


def _keep_or_drop(command: Command, scope: Scope) -> None:
    command.options.finish()
    dataset, keeps = scope.dataset, command.name == "keep"
    if command.body:
        command.allow()
        listed = _present(command.body, dataset)
        dataset.keep_variables({name: name for name in dataset.names if (name in listed) == keeps})
        if not dataset.names:
            dataset.take(np.arange(0))
    elif command.condition or command.rows:
        command.allow("if", "in", "by")
        dataset.take(scope.selected(command) == keeps)
    else:
        raise PanelregError(f"{command.name} needs variables, 'if' or 'in'.")


def _present(text: str, dataset: Dataset) -> set[str]:
    """A table saved later may lack what a log goes on to drop, or what a failed step made."""
    found: set[str] = set()
    for item in re.sub(r"\s*-\s*", "-", text.strip("()")).split():
        try:
            found.update(varlist.names(item, dataset.names))
        except PanelregError:
            if not dataset.may_be_later:
                raise
    return found


def _sort(command: Command, scope: Scope) -> None:
    command.allow()
    is_stable = command.options.flag("Stable")
    command.options.finish()
    keys = []
    for sign, text in re.findall(r"([-+]?)\s*([\w*?~]+)", command.body):
        for name in varlist.names(text, scope.dataset.names):
            values = scope.dataset.values(name)
            if sign == "-":  # missing values still come last
                values = np.where(is_missing(values), np.nan, -storage.ranks(values))
            keys.append(values)
    if not keys or (command.name == "sort" and "-" in command.body):
        raise PanelregError("List the variables to sort by; gsort takes -x for a falling order.")
    scope.dataset.sort(keys, is_stable)


def _rename(command: Command, scope: Scope) -> None:
    command.allow()
    case = command.options.choice("Lower Upper")
    command.options.finish()
    dataset, sides = scope.dataset, [side.strip("()") for side in words(command.body)]
    if case:
        old = varlist.names(command.body, dataset.names)
        new = [getattr(name, case)() for name in old]
    elif len(sides) == 2 and "*" in sides[1] and " " not in sides[0]:
        old = varlist.names(sides[0], dataset.names)
        new = [_renamed(name, *sides) for name in old]
    elif len(sides) == 2:
        if dataset.may_be_later and sides[0] not in dataset.names and sides[1] in dataset.names:
            return
        old, new = varlist.names(sides[0], dataset.names), sides[1].split()
    else:
        raise PanelregError("Write 'rename old new'.")
    if len(old) != len(set(new)):
        raise PanelregError("rename needs one distinct new name for each old one.")
    for name in set(new) - set(old):
        dataset.require_new(name)
    dataset.keep_variables(
        {name: name for name in dataset.names} | dict(zip(old, new, strict=True))
    )


def _renamed(name: str, old: str, new: str) -> str:
    """Fill each * of `new` with what the same * of `old` stands for in `name`."""
    found = old.count("*") <= 3 and re.fullmatch(re.escape(old).replace(r"\*", "(.*?)"), name)
    if not found or new.count("*") != old.count("*"):
        raise PanelregError("Both sides of rename need the same number of *, at most three.")
    return new.replace("*", "{}").format(*found.groups()) if "{" not in new else new


def _order(command: Command, scope: Scope) -> None:
    command.allow()
    names = varlist.names(command.body, scope.dataset.names)
    before, after = command.options.text("Before"), command.options.text("After")
    rest = [name for name in scope.dataset.names if name not in names]
    if command.options.choice("first last") == "last" and rest:
        after = rest[-1]
    command.options.finish()
    _move(scope.dataset, names, before, after)


def _move(dataset: Dataset, names: list[str], before: str | None, after: str | None) -> None:
    rest = [name for name in dataset.names if name not in names]
    anchor = before or after
    place = rest.index(varlist.resolve(anchor, rest)) + (not before) if anchor else 0
    dataset.keep_variables({name: name for name in rest[:place] + names + rest[place:]})


def _tabulate(command: Command, scope: Scope) -> None:
    """Make the indicators that `generate()` asks for. The table itself is not shown."""
    stub = command.options.text("Generate")
    if stub is None:
        return
    command.allow("if", "in", "weights")
    command.options.ignore("NOLabel NOFreq plot sort")
    command.options.finish()
    dataset = scope.dataset
    values = dataset.coded(varlist.one_name(command.body, dataset.names, "tabulate, generate()"))[0]
    values = np.where(scope.selected(command), values, np.nan)
    levels = enumerate(np.unique(values[~np.isnan(values)]), start=1)
    add_indicators(dataset, values, {f"{stub}{number}": level for number, level in levels})


def add_indicators(dataset: Dataset, values: Values, levels: dict[str, float]) -> None:
    """Add a variable for each level, missing where `values` is."""
    if len(levels) > _MOST_INDICATORS:
        raise PanelregError(f"{len(levels):,} indicators are too many. Absorb them instead.")
    for name, level in levels.items():
        dataset.require_new(name)
        dataset.assign(name, np.where(np.isnan(values), np.nan, values == level), "byte")


def _declare(command: Command, scope: Scope) -> None:
    command.allow()
    dataset, options = scope.dataset, command.options
    options.ignore("Daily Weekly Monthly Quarterly Halfyearly Yearly Generic Format NOQuery")
    is_cleared, delta = options.flag("clear"), options.text("DELta") or "1"
    options.finish()
    names = varlist.names(command.body, dataset.names)
    if is_cleared:
        dataset.panel = Panel()
    elif len(names) > 2:
        raise PanelregError(f"Write '{command.name} unit time'.")
    elif command.name in ("iis", "tis") and names:
        part = {"unit" if command.name == "iis" else "time": names[0]}
        dataset.panel = replace(dataset.panel, **part)  # type: ignore[arg-type]
    elif names:
        unit, time = [*names, ""][:2] if command.name == "xtset" else ["", *names][-2:]
        steps = whole_number(
            re.sub(r"\s*(units?|years?|quarters?|months?|weeks?|days?)$", "", delta), "delta()", 1
        )
        dataset.declare(Panel(unit, time, steps))


# Capitals mark the shortest abbreviation.
TABLE_COMMANDS: dict[str, Callable[[Command, Scope], None]] = {
    "Generate": generate,
    "replace": replace_values,
    "keep": _keep_or_drop,
    "drop": _keep_or_drop,
    "SOrt": _sort,
    "gsort": _sort,
    "REName": _rename,
    "order": _order,
    "TAbulate": _tabulate,
    "xtset": _declare,
    "tsset": _declare,
    "iis": _declare,
    "tis": _declare,
}
