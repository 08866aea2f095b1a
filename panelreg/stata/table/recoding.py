"""Commands that turn one variable into another: codes, text, quantiles and cut tails."""

import itertools
import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from panelreg.errors import PanelregError, warn
from panelreg.stata.formats import formatted
from panelreg.stata.syntax import varlist
from panelreg.stata.syntax.command import Command, first_word
from panelreg.stata.syntax.expression import Node
from panelreg.stata.syntax.scanning import (
    MOST_VALUES,
    NUMBER,
    number_list,
    spelled_out,
    unquoted,
    words,
)
from panelreg.stata.table import storage
from panelreg.stata.table.by_group import Grouped
from panelreg.stata.table.commands import assignment
from panelreg.stata.table.dataset import Dataset
from panelreg.stata.table.evaluation import Scope
from panelreg.stata.table.functions import ordered
from panelreg.stata.table.storage import Values, is_text
from panelreg.stata.table.text_functions import all_numerals, real
from panelreg.support.arrays import Floats, Mask

_VALUE = rf"(?:-?{NUMBER}|\.[a-z]?|min|max)"
_RULE = re.compile(
    rf"""\s*\(?([^=()]+)=\s*({_VALUE})(?:\s*("[^"]*")|\s+([^\W\d]\w*)\s*(?=\)))?\s*\)?"""
)


def _one_source(command: Command, dataset: Dataset) -> tuple[str, str]:
    name = command.options.text("Generate")
    if not name:
        raise PanelregError(f"{command.name} needs the option generate(name).")
    source = varlist.one_name(command.body.strip("()"), dataset.names, command.name)
    dataset.require_new(name)
    return source, name


def _pairs(command: Command, dataset: Dataset) -> list[tuple[str, str]]:
    """Return each listed variable with its target: itself, or its name in generate()."""
    sources = varlist.names(command.body.strip("()") or "_all", dataset.names)
    targets = (command.options.text("Generate") or "").split()
    if command.options.flag("replace") == bool(targets) or len(targets) not in (0, len(sources)):
        raise PanelregError(
            f"{command.name} needs replace, or generate() with a name for each variable."
        )
    for name in targets:
        dataset.require_new(name)
    return list(zip(sources, targets or sources, strict=True))


def _encode(command: Command, scope: Scope) -> None:
    command.allow("if", "in")
    dataset = scope.dataset
    source, name = _one_source(command, dataset)
    labels = scope.value_labels.setdefault(command.options.text("Label") or name, {})
    command.options.finish()
    if not is_text(dataset.values(source)):
        raise PanelregError(f"encode needs text, and {source!r} is numeric. Use egen group().")
    texts = np.where(scope.selected(command), dataset.values(source), "")
    distinct, places = storage.distinct(texts)
    fresh = sorted(set(distinct) - {"", *labels.values()})
    labels = labels | dict(enumerate(fresh, start=int(max(labels, default=0)) + 1))
    codes = {text: code for code, text in labels.items()}
    dataset.assign(
        name, np.array([codes.get(text, np.nan) for text in distinct], float)[places], "long"
    )
    dataset.change(name, labels=labels, title=dataset.variables[source].title)


def _as_text(values: Floats, text_of: Callable[[float], str]) -> Values:
    distinct, places = np.unique(values, return_inverse=True)
    return np.array([text_of(each) for each in distinct], object)[places]


def _decode(command: Command, scope: Scope) -> None:
    command.allow("if", "in")
    dataset = scope.dataset
    source, name = _one_source(command, dataset)
    command.options.finish()
    values = np.where(scope.selected(command), dataset.numbers(source), np.nan)
    if not (labels := dataset.variables[source].labels):
        raise PanelregError(f"{source!r} has no value labels. Use tostring.")
    dataset.assign(name, _as_text(values, lambda value: labels.get(value, "")), "str")


def _destring(command: Command, scope: Scope) -> None:
    command.allow()
    dataset, options = scope.dataset, command.options
    pairs, is_forced = _pairs(command, dataset), options.flag("force")
    is_percent, kind = options.flag("percent"), options.choice("float", "double")
    ignored = "".join(map(unquoted, words(options.text("Ignore") or ""))) + "%" * is_percent
    changes = {ord(","): "."} if options.flag("dpcomma") else {}
    changes |= {ord(each): "" for each in ignored}
    options.finish()
    for source, target in pairs:
        if not is_text(dataset.values(source)):
            continue
        distinct, places = storage.distinct(dataset.values(source))
        texts = np.array([text.translate(changes) for text in distinct], object)
        numbers = real(texts) / (100 if is_percent and "%" in "".join(distinct) else 1)
        if is_forced or all_numerals(texts, numbers):
            dataset.assign(target, numbers[places], storage.narrowest(numbers, kind))
        else:
            warn(
                f"{source} holds text that is no number, so destring left it. Add ignore() or "
                "force."
            )


def _tostring(command: Command, scope: Scope) -> None:
    command.allow()
    dataset, options = scope.dataset, command.options
    pairs, is_forced = _pairs(command, dataset), options.flag("force")
    given, has_own = options.text("Format"), options.flag("Usedisplayformat")
    options.finish()
    for source, target in pairs:
        if is_text(values := dataset.values(source)):
            continue
        variable = dataset.variables[source]
        shown_as = unquoted(given or "") or (has_own and variable.shown_as) or "%12.0g"
        texts = _as_text(values, partial(formatted, spelling=shown_as))
        if is_forced or np.array_equal(storage.stored(real(texts), variable.kind), values, True):
            dataset.assign(target, texts, "str")
            dataset.change(target, labels={})
        else:
            warn(f"{source} would lose digits as text, so tostring left it. Add format() or force.")


def _split(command: Command, scope: Scope) -> None:
    command.allow()
    dataset, options = scope.dataset, command.options
    source = varlist.one_name(command.body, dataset.names, "split")
    stub, limit = options.text("Generate") or source, options.integer("Limit", least=1)
    marks = [unquoted(word) for word in words(options.text("Parse") or "")] or [" "]
    is_numeric = options.flag("destring")
    options.finish()
    if not is_text(dataset.values(source)) or not all(marks):
        raise PanelregError("split needs a text variable, and separators that are not empty.")
    pattern = re.compile(" +" if marks == [" "] else "|".join(map(re.escape, marks)))
    distinct, places = storage.distinct(dataset.values(source))
    parts = [pattern.split(text.strip(" "))[:limit] for text in distinct]
    storage.require_room(len(dataset), max(map(len, parts), default=0), "split")
    for number, column in enumerate(itertools.zip_longest(*parts, fillvalue=""), start=1):
        texts = np.array(column, object)
        values = real(texts) if is_numeric and all_numerals(texts, real(texts)) else texts
        dataset.require_new(f"{stub}{number}")
        dataset.assign(f"{stub}{number}", values[places], "double")


def _value(text: str, values: Floats) -> float:
    if text in ("min", "max"):
        return float(getattr(np, f"f{text}").reduce(values, initial=np.nan))
    return Node("number", text).number


def _matching(text: str, values: Floats) -> Mask:
    """Return the rows that the left side of a rule of `recode` names."""
    found = np.zeros(len(values), bool)
    for item in re.sub(r"\s*(?:/|thru)\s*", "/", text).replace(",", " ").split():
        if item in ("else", "*") or spelled_out(item, ("MISsing", "NONMissing")):
            found |= item in ("else", "*") or np.isnan(values) == item.startswith("m")
        elif ends := re.fullmatch(rf"({_VALUE})(?:/({_VALUE}))?", item):
            low, high = ordered(
                np.array([_value(ends[1], values), _value(ends[2] or ends[1], values)])
            )
            found |= (ordered(values) >= low) & (ordered(values) <= high)
        else:
            raise PanelregError(f"Cannot read {item!r} in a rule. Write (1 2 = 0) (3/max = 1).")
    return found


def _recode(command: Command, scope: Scope) -> None:
    """The first rule that fits a value changes it."""
    command.allow("if", "in")
    dataset, options = scope.dataset, command.options
    start = re.search(r"\(|\s(?=[-.\d]|(?:min|max|else|mis\w*|nonm\w*|\*)\s*[=/])", command.body)
    listed, text = (
        (command.body[: start.start()], command.body[start.start() :]) if start else ("", "")
    )
    if not listed or _RULE.sub("", text).strip():
        raise PanelregError("Write 'recode x (1 2 = 0) (3/max = 1)'.")
    sources, rules = varlist.names(listed, dataset.names), _RULE.findall(text)
    prefix, named = options.text("PREfix") or "", (options.text("Generate", "into") or "").split()
    targets, copies = named or [prefix + name for name in sources], options.flag("COPYrest")
    options.ignore("Label Test")
    options.finish()
    if len(targets) != len(sources):
        raise PanelregError("generate() needs a name for each variable.")
    rows = scope.selected(command)
    for source, target in zip(sources, targets, strict=True):
        old = dataset.numbers(source)
        kind = dataset.variables[source].kind
        labels: dict[float, str] = {}
        new = np.where(rows | copies | (source == target), old, np.nan)
        for left, right, *label in reversed(rules):
            new = np.where(rows & _matching(left, old), value := _value(right, old), new)
            labels |= {value: unquoted("".join(label))} if any(label) else {}
        if source != target:
            dataset.require_new(target)
        dataset.assign(target, new, storage.promoted(kind, new))
        if labels:
            dataset.change(target, labels=labels)


def _missing_codes(command: Command, scope: Scope) -> None:
    """mvdecode makes the listed numbers missing, and mvencode does the reverse."""
    command.allow("if", "in")
    dataset, codes = scope.dataset, number_list(command.options.text("mv") or "")
    command.options.flag("Override")
    command.options.finish()
    if not codes or (command.name == "mvencode" and len(codes) > 1):
        raise PanelregError(f"{command.name} needs the option mv(#).")
    rows = scope.selected(command)
    for name in varlist.names(command.body, dataset.names):
        if not is_text(values := dataset.values(name)):
            if command.name == "mvdecode":
                values = np.where(rows & np.isin(values, codes), np.nan, values)
            else:
                values = np.where(rows & np.isnan(values), codes[0], values)
            dataset.assign(name, values, storage.promoted(dataset.variables[name].kind, values))


def quantile_cuts(
    command: Command, scope: Scope, values: Floats, percents: Sequence[float]
) -> Floats:
    rows, weights = scope.weighted(command)
    whole = Grouped(np.where(rows, values, np.nan), np.zeros(len(values), int), 1, weights)
    return np.array([whole.percentile(percent)[0] for percent in percents])


def even_percents(command: Command) -> list[float]:
    count = command.options.integer("Nquantiles", least=2) or 2
    if count > MOST_VALUES:
        raise PanelregError(f"nquantiles() may be at most {MOST_VALUES:,}.")
    return [100 * step / count for step in range(1, count)]


def _xtile(command: Command, scope: Scope) -> None:
    """Number the quantile groups from 1. A value on a cut belongs to the group below it."""
    command.allow("if", "in", "weights")
    dataset, (_, name, expression) = scope.dataset, assignment(command)
    given, percents = command.options.text("Cutpoints"), even_percents(command)
    command.options.finish()
    dataset.require_new(name)
    values = np.where(scope.weighted(command)[0], scope.numbers(expression), np.nan)
    cuts = (
        np.sort(scope.numbers(given)) if given else quantile_cuts(command, scope, values, percents)
    )
    if command.name == "pctile":
        dataset.assign(
            name, np.append(cuts, np.full(len(values), np.nan))[: len(values)], scope.default_type
        )
    else:
        dataset.assign(
            name, np.where(np.isnan(values), np.nan, np.searchsorted(cuts, values) + 1), "long"
        )


def _winsor2(command: Command, scope: Scope) -> None:
    command.allow("if", "in")
    dataset, options = scope.dataset, command.options
    is_trimmed, in_place = options.flag("Trim"), options.flag("replace")
    suffix = unquoted(options.text("Suffix") or ("_tr" if is_trimmed else "_w"))
    percents = sorted(number_list(options.text("Cuts") or "1 99"))
    groups = dataset.groups(varlist.names(options.text("by") or "", dataset.names))
    options.flag("Label")
    options.finish()
    if len(percents) != 2 or percents[0] < 0 or percents[1] > 100:
        raise PanelregError("cuts() takes two percentiles from 0 to 100, as in cuts(1 99).")
    rows = scope.selected(command)
    for source in varlist.names(command.body, dataset.names):
        old = dataset.numbers(source)
        grouped = Grouped(np.where(rows, old, np.nan), groups, groups.max(initial=0) + 1)
        new = np.clip(old, *(grouped.percentile(percent)[groups] for percent in percents))
        new = np.where(new == old, old, np.nan) if is_trimmed else new
        new = np.where(rows, new, old if in_place else np.nan)
        if not in_place:
            dataset.require_new(source + suffix)
        kind = storage.promoted(dataset.variables[source].kind, new)
        dataset.assign(source if in_place else source + suffix, new, kind)


def _winsor(command: Command, scope: Scope) -> None:
    """Give the h lowest and highest values the next one inwards; p() makes h = ⌊pN⌋."""
    command.allow("if", "in")
    dataset, options = scope.dataset, command.options
    source, name = _one_source(command, dataset)
    share, count = options.text("p"), options.integer("h", least=1)
    side = options.choice("LOWonly HIGHonly")
    options.finish()
    values = np.where(scope.selected(command), dataset.numbers(source), np.nan)
    known = np.sort(values[~np.isnan(values)])
    count = count or int(np.nan_to_num(scope.number(share or "0")) * len(known))
    if not 0 < count < len(known) / 2:
        raise PanelregError("p() or h() must change at least one value, and fewer than half.")
    ends = known[0 if side == "highonly" else count], known[-1 if side == "lowonly" else -1 - count]
    dataset.assign(name, np.clip(values, *ends), dataset.variables[source].kind)


def _clonevar(command: Command, scope: Scope) -> None:
    command.allow("if", "in")
    command.options.finish()
    dataset, (_, name, typed) = scope.dataset, assignment(command)
    values = dataset.values(source := dataset.resolve(typed))
    dataset.require_new(name)
    values = np.where(scope.selected(command), values, "" if is_text(values) else np.nan)
    dataset.variables[name] = dataset.variables[source]
    dataset.assign(name, values, dataset.variables[source].kind)


def _recast(command: Command, scope: Scope) -> None:
    command.allow()
    dataset, is_forced = scope.dataset, command.options.flag("force")
    command.options.finish()
    kind, listed = first_word(command.body)
    for name in varlist.names(listed, dataset.names):
        if is_text(values := dataset.values(name)) or kind not in storage.STATA_TYPES.values():
            continue
        if is_forced or np.array_equal(storage.stored(values, kind), values, True):
            dataset.assign(name, values, kind)


# Capitals mark the shortest abbreviation.
RECODING: dict[str, Callable[[Command, Scope], None]] = {
    "ENcode": _encode,
    "DECode": _decode,
    "destring": _destring,
    "tostring": _tostring,
    "split": _split,
    "recode": _recode,
    "mvdecode": _missing_codes,
    "mvencode": _missing_codes,
    "xtile": _xtile,
    "pctile": _xtile,
    "winsor2": _winsor2,
    "winsor": _winsor,
    "clonevar": _clonevar,
    "recast": _recast,
}
