"""esttab, as a call of `etable`."""

import fnmatch
import itertools
import re
from pathlib import Path
from typing import Any

from panelreg.errors import PanelregError
from panelreg.stata.models.design import CONSTANT
from panelreg.stata.models.estimation import STORED_AS, Estimation
from panelreg.stata.session import Session
from panelreg.stata.syntax.command import Command, first_word
from panelreg.stata.syntax.options import Options
from panelreg.stata.syntax.scanning import (
    NUMBER,
    confidence_level,
    split_outside,
    unquoted,
    words,
)

_FORMATS = {
    "tex": ".tex",
    "booktabs": ".tex",
    "html": ".html",
    "csv": ".csv",
    "md": ".md",
    "rtf": ".rtf",
}
_LAYOUT_OPTIONS = (
    "NOGAPs GAPs compress wide NONUMbers NUMbers NOMTItles DEPvars NODEPvars PARentheses "
    "NOPARentheses BRackets NOLINes lines plain smcl fixed tab scsv alignment width longtable page "
    "Fragment varwidth modelwidth NOOMITted NOBASElevels NOEQLines onecell staraux legend NOISily "
    "interaction collabels eqlabels mgroups substitute sfmt obslast"
)


def esttab(command: Command, session: Session) -> object:
    """Tabulate estimates through `etable`, with esttab's defaults: t values, and its stars."""
    from panelreg.report.tables.etable import etable

    command.allow("using")
    options = command.options
    names = session.matching(command.body) or session.listed or ["."]
    estimations = [session.estimate(name) for name in names]
    level = options.text("Level")
    rows, indicated = _indicated(options, estimations)
    added, stats = _statistics(options, estimations)
    arguments = {
        **_cells(options),
        **_captions(options, names),
        "rows": rows | added or None,
        "stats": stats,
        "alpha": 1 - (confidence_level(level) if level else session.level) / 100,
    }
    for key in ("keep", "drop", "order"):
        if listed := options.text(key.capitalize()):
            arguments[key] = _patterns(listed, estimations)
    if hidden := [*indicated, *[CONSTANT] * options.flag("NOCONstant")]:
        arguments["drop"] = [*arguments.get("drop", ()), *hidden]
    file = _file(command, session)
    options.ignore(_LAYOUT_OPTIONS)
    options.finish()
    return etable([estimation.fit for estimation in estimations], file=file, **arguments)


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


def _cells(options: Options) -> dict[str, Any]:
    formats = {key: options.text(key) for key in ("b", "se", "t", "p", "ci")}
    shown = [key for key in ("se", "p", "ci", "t") if options.flag(key) or formats[key] is not None]
    decimals = re.fullmatch(r"(?:%\d+\.)?(\d)f?c?", formats["b"] or "")
    signs = words(options.text("star", "starlevels") or "* 0.05 ** 0.01 *** 0.001")
    options.ignore("star b")
    if len(signs) % 2 or not all(re.fullmatch(NUMBER, level) for level in signs[1::2]):
        raise PanelregError("Write star(* 0.10 ** 0.05 *** 0.01).")
    stars = {
        unquoted(sign): float(level) for sign, level in zip(signs[::2], signs[1::2], strict=True)
    }
    return {
        "show": None if options.flag("not") else (shown or ["t"])[0],
        "digits": int(decimals[1]) if decimals else None,
        "stars": False if options.flag("NOSTAR") else stars,
    }


def _captions(options: Options, names: list[str]) -> dict[str, Any]:
    titles = [unquoted(word) for word in words(options.text("MTItles") or "")]
    titles = names if options.flag("MTItles") else titles
    pairs = [unquoted(word) for word in words(options.text("COEFlabels", "VARLabels") or "")]
    labels = dict(zip(pairs[::2], pairs[1::2], strict=False))
    is_labelled = options.flag("Label")
    notes = options.text("ADDNotes", "note") or ""
    return {
        "titles": [*titles, *[None] * len(names)][: len(names)] if titles else None,
        "labels": labels or (None if is_labelled else False),
        "caption": unquoted(options.text("TItle") or "") or None,
        "notes": [unquoted(word) for word in words(notes)] if '"' in notes else notes or None,
        "legend": not options.flag("NONOTEs"),
    }


def _asked_statistics(options: Options) -> dict[str, str]:
    """Return the statistics' names in e(), each with its label or ""."""
    asked = {} if options.flag("NOOBS") else {"N": ""}
    for option, name in (("r2", "r2"), ("ar2", "r2_a")):
        asked |= {name: ""} if options.flag(option) or options.text(option) is not None else {}
    for word in words(options.text("SCAlars") or ""):
        name, label = first_word(unquoted(word))
        asked |= {name: label} if name else {}
    if listed := options.text("Stats"):
        names, _, rest = listed.partition(",")
        labels = split_outside(Options("stats()", rest).text("Labels") or "", ",")[0]
        titles = itertools.chain(map(unquoted, words(labels)), itertools.repeat(""))
        asked = dict(zip(names.split(), titles, strict=False))
    return asked


def _statistics(
    options: Options, estimations: list[Estimation]
) -> tuple[dict[str, Any], list[str]]:
    """Return the rows that are labelled or come from `estadd`, and the keys of the plain ones."""
    rows, keys = {}, []
    for name, label in _asked_statistics(options).items():
        is_added = any(name in each.added for each in estimations)
        if not is_added and name not in STORED_AS:
            raise PanelregError(
                f"The table cannot show {name}. It knows {' '.join(STORED_AS)}, and what "
                "'estadd local' and 'estadd scalar' add."
            )
        if is_added or label or not any(STORED_AS[name] in e.fit.stats for e in estimations):
            rows[label or name] = [
                each.added.get(name, each.fit.stats.get(STORED_AS.get(name, "")))
                for each in estimations
            ]
        else:
            keys.append(STORED_AS[name])
    return rows, list(dict.fromkeys(keys))


def _file(command: Command, session: Session) -> Path | None:
    options = command.options
    may_replace = options.flag("Replace")
    suffixes = [suffix for option, suffix in _FORMATS.items() if options.flag(option)]
    if not command.using or session.is_rerun:
        return None
    path = session.folder / command.using.replace("\\", "/")
    path = path if path.suffix else Path(f"{path}{(suffixes or ['.txt'])[0]}")
    if path.exists() and not may_replace:
        raise PanelregError(f"{path} exists already. Add the option replace.")
    return path
