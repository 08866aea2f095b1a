"""esttab and estout, as tables of ours."""

import fnmatch
import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError, listing
from panelreg.report.exhibits.frames import finished, frame_grid
from panelreg.report.grid import Block, Cell, row_of
from panelreg.report.numerals import number
from panelreg.stata.commands.data_files import output_path
from panelreg.stata.commands.tabulation import (
    Element,
    Tabulation,
    read_labels,
    read_lines,
    read_stars,
    read_statistics,
)
from panelreg.stata.models.design import CONSTANT
from panelreg.stata.models.estimation import STORED_AS, Estimation, Posted
from panelreg.stata.session import Session
from panelreg.stata.syntax.command import Command
from panelreg.stata.syntax.options import Options
from panelreg.stata.syntax.scanning import (
    confidence_level,
    items_of,
    split_outside,
    unquoted,
    words,
)

_SHOWN = {"se": "se", "t": "t", "z": "t", "p": "p", "ci_l": "ci", "ci_u": "ci"}
_FORMATS = {
    "tex": ".tex",
    "booktabs": ".tex",
    "html": ".html",
    "csv": ".csv",
    "md": ".md",
    "rtf": ".rtf",
}
_LAYOUT_OPTIONS = (
    "NOGAPs GAPs compress NONUMbers NUMbers NOMTItles DEPvars NODEPvars PARentheses "
    "NOPARentheses BRackets NOLINes lines plain smcl fixed tab scsv alignment width longtable page "
    "Fragment VARWidth MODELWidth NOOMITted OMITted NOBASElevels BASElevels NOEQLines staraux "
    "LEgend "
    "NOISily Interaction COLlabels EQLabels SUBstitute sfmt obslast STYle PREHead POSTHead PREFoot "
    "POSTFoot NOLabel NOABbrev ABbrev NOLZ lz wrap NOFloat float hlinechar NOEQLabels TYpe STFmt "
    "STARDetach CONstant NOTEs NOTYpe"
)
# In a log, rows are found by their names, and the file is not written.
_ROW_OPTIONS = (
    "Keep Drop Order Indicate NOCONstant Label MTItles MLabels MGRoups TItle ADDNotes note NONOTEs "
    "Replace Append REFcat tex booktabs html csv md rtf"
)


def esttab(command: Command, session: Session) -> object:
    """Tabulate estimates through `etable`, with esttab's defaults: t values, and its stars."""
    command.allow("using")
    options, kind = command.options, command.name
    if session.is_rerun and command.using and not options.flag("NOISily", "TYpe"):
        return "(the file is not written)"
    names = session.matching(command.body) or session.listed or ["."]
    level = options.text("Level")
    tabulation = Tabulation(
        [session.results(name) for name in names],
        read_lines(kind, options),
        read_statistics(kind, options),
        read_stars(kind, options),
        read_labels(options),
        confidence_level(level) if level else session.level,
        options.flag("eform"),
    )
    options.ignore(_LAYOUT_OPTIONS)
    if session.is_rerun:
        options.ignore(_ROW_OPTIONS)
        options.finish()
        return tabulation
    captions, file = _captions(options, names), _file(command, session)
    elements = [each.name for line in tabulation.lines for each in line]
    is_usual = elements[:1] == ["b"] and set(elements[1:]) <= _SHOWN.keys()
    if (
        is_usual
        and not tabulation.is_exponential
        and all(isinstance(each, Estimation) for each in tabulation.models)
    ):
        return _of_estimates(tabulation, options, captions, file)
    return _of_cells(tabulation, options, captions, file)


def _of_estimates(
    tabulation: Tabulation, options: Options, captions: dict[str, Any], file: Path | None
) -> object:
    from panelreg.report.tables.etable import etable

    estimations = [each for each in tabulation.models if isinstance(each, Estimation)]
    first, *below = (each for line in tabulation.lines for each in line)
    rows, indicated = _indicated(options, estimations)
    added, stats = _statistics(tabulation.statistics, estimations)
    arguments = {
        **captions,
        "labels": tabulation.labels or (None if options.flag("Label") else False),
        "show": [_SHOWN[each.name] for each in below] or None,
        "digits": first.digits,
        "stars": (first.has_stars and dict(tabulation.stars)) or False,
        "rows": rows | added or None,
        "stats": stats,
        "alpha": 1 - tabulation.level / 100,
    }
    for key in ("keep", "drop", "order"):
        if listed := options.text(key.capitalize()):
            arguments[key] = _patterns(listed, estimations)
    if hidden := [*indicated, *[CONSTANT] * options.flag("NOCONstant")]:
        arguments["drop"] = [*arguments.get("drop", ()), *hidden]
    options.flag("Label")
    options.finish()
    return etable([estimation.fit for estimation in estimations], file=file, **arguments)


def _of_cells(
    tabulation: Tabulation, options: Options, captions: dict[str, Any], file: Path | None
) -> object:
    """Return a column for each statistic of each model, as for those of `estpost`."""
    elements, models = [each for line in tabulation.lines for each in line], tabulation.models
    titles = [
        title or f"({n})"
        for n, title in enumerate(captions["titles"] or [""] * len(models), start=1)
    ]
    parts = [
        each.numbers if isinstance(each, Posted) else tabulation.cells(each) for each in models
    ]
    if unknown := [each.name for each in elements if not any(each.name in part for part in parts)]:
        raise PanelregError(
            f"The results have no {unknown[0]}. In cells(), choose from: "
            f"{listing(parts[0].columns)}."
        )
    numbers = pd.concat(
        [part.reindex(columns=[each.name for each in elements]) for part in parts],
        axis=1,
        keys=titles,
    )
    names = numbers.index.get_level_values(-1)
    kept, dropped = (
        (options.text(key) or default).split() for key, default in (("Keep", "*"), ("Drop", ""))
    )
    dropped += [CONSTANT] * options.flag("NOCONstant")
    numbers = numbers[
        [
            any(fnmatch.fnmatchcase(n, p) for p in kept)
            and not any(fnmatch.fnmatchcase(n, p) for p in dropped)
            for n in names
        ]
    ]
    known = (
        {name: title for each in models for name, title in each.titles.items()}
        if options.flag("Label")
        else {}
    )
    options.finish()
    texts = numbers.astype(object)
    for place, each in enumerate(elements * len(models)):
        values, part = numbers.iloc[:, place], parts[place // len(elements)]
        pvalues = (
            part["p"].reindex(numbers.index) if each.has_stars and "p" in part else values * np.nan
        )
        texts.iloc[:, place] = [
            Cell(_text(v, each), tabulation.marks(p)) for v, p in zip(values, pvalues, strict=True)
        ]
    if len(models) == 1:
        texts, numbers = (each.droplevel(0, axis=1) for each in (texts, numbers))
    grid = frame_grid(texts.rename(index=known | dict(tabulation.labels)))
    scalars = [each.scalars() for each in models]
    foot = []
    for name, label in tabulation.statistics.items():
        style, blanks = Element("count" * (name == "N")), [""] * (len(elements) - 1)
        values = ([_text(each.get(name, math.nan), style), *blanks] for each in scalars)
        foot.append(row_of([label or name, *itertools.chain(*values)]))
    grid = replace(grid, blocks=(*grid.blocks, *[Block(tuple(foot))] * bool(foot)))
    return finished(grid, numbers, captions["caption"], None, captions["notes"], False, file)


def _text(value: float | str, element: Element) -> str:
    if isinstance(value, str) or math.isnan(value):
        return value if isinstance(value, str) else ""
    if element.digits is None:
        return f"{value:,.0f}" if element.name == "count" else number(value, None)
    return f"{abs(value) if element.is_absolute else value:,.{element.digits}f}"


def _patterns(listed: str, estimations: list[Estimation]) -> list[str]:
    """Spell out `*.year` and `L1.x`. Base levels have no row here, so they match nothing."""
    patterns = [re.sub(r"(?<![\w.])([LFD])1\.", r"\1.", word) for word in listed.split()]
    bases = {c.name for each in estimations for c in each.columns if c.status}
    shown = {c.name for each in estimations for c in each.columns if not c.status}
    return [p for p in patterns if fnmatch.filter(shown, p) or not fnmatch.filter(bases, p)]


def _indicated(options: Options, estimations: list[Estimation]) -> tuple[dict[str, Any], list[str]]:
    """Return the Yes/No rows of `indicate("Year FE = *.year")`, and the patterns they replace."""
    text = options.text("Indicate") or ""
    if len(split_outside(text, ",")) > 1:
        raise PanelregError("indicate() is supported without suboptions. Remove them.")
    rows, hidden = {}, []
    for group in words(text) if '"' in text or "=" not in text else [text]:
        title, _, listed = unquoted(group).rpartition("=")
        patterns = _patterns(listed, estimations)
        rows[(title or listed).strip()] = [
            "Yes" if any(fnmatch.filter(each.fit.coef().index, p) for p in patterns) else "No"
            for each in estimations
        ]
        hidden += patterns
    return rows, hidden


def _captions(options: Options, names: list[str]) -> dict[str, Any]:
    titles = items_of(split_outside(options.text("MTItles", "MLabels") or "", ",")[0])
    titles = names if options.flag("MTItles") else [] if titles == ["none"] else titles
    notes = options.text("ADDNotes", "note") or ""
    return {
        "titles": [*titles, *[None] * len(names)][: len(names)] if titles else None,
        "headers": _groups(options.text("MGRoups") or "", len(names)),
        "caption": unquoted(options.text("TItle") or "") or None,
        "notes": items_of(notes) if '"' in notes else notes or None,
        "legend": not options.flag("NONOTEs"),
    }


def _groups(text: str, n_models: int) -> list[str] | None:
    """In `mgroups("A" "B", pattern(1 0 1 0))`, each 1 starts the next group."""
    listed, *rest = split_outside(text, ",", 1)
    if (titles := items_of(listed)) in ([], ["none"]):
        return None
    pattern = (Options("mgroups()", "".join(rest)).text("Pattern") or "1").split()
    starts = [
        place == 0 or mark != "0"
        for place, mark in enumerate([*pattern, *"0" * n_models][:n_models])
    ]
    return [[*titles, *[""] * n_models][count - 1] for count in itertools.accumulate(starts)]


def _statistics(
    asked: Mapping[str, str], estimations: list[Estimation]
) -> tuple[dict[str, Any], list[str]]:
    """Return the rows that are labelled or come from `estadd`, and the keys of the plain ones."""
    rows, keys = {}, []
    known = [each.scalars() for each in estimations]
    for name, label in asked.items():
        is_added = any(name in each.added for each in estimations)
        if not any(name in each for each in known) and name not in STORED_AS:
            raise PanelregError(
                f"The table cannot show {name}. It knows {' '.join(STORED_AS)}, and what "
                "'estadd local' and 'estadd scalar' add."
            )
        key = STORED_AS.get(name, "")
        if is_added or label or not any(key in each.fit.stats for each in estimations):
            rows[label or name] = [
                each.added.get(name, each.fit.stats.get(key, own.get(name)))
                for each, own in zip(estimations, known, strict=True)
            ]
        else:
            keys.append(STORED_AS[name])
    return rows, list(dict.fromkeys(keys))


def _file(command: Command, session: Session) -> Path | None:
    options = command.options
    may_replace = options.flag("Replace")
    suffixes = [suffix for option, suffix in _FORMATS.items() if options.flag(option)]
    return (
        output_path(command.using, (suffixes or [".txt"])[0], may_replace, session)
        if command.using
        else None
    )
