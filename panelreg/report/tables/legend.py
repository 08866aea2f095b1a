"""The note that says what is in the brackets and what the stars mean."""

import itertools
from collections.abc import Sequence

from panelreg.report.formats.latex_text import joined, raised
from panelreg.report.grid import Marked
from panelreg.report.tables.estimates import Estimates, Stars
from panelreg.report.tables.footer import Column, crossed
from panelreg.report.terms import Labels
from panelreg.results.record import Record


def legend_notes(
    estimates: Estimates,
    stars: Stars,
    columns: Sequence[Column],
    tags: Sequence[str],
    variance_names: Sequence[str],
    labels: Labels,
) -> list[str]:
    """`tags` name the columns; `variance_names` are the user's, or empty, for each variance."""
    sentences = []
    for variance, name in enumerate(variance_names):
        lines = [line for line in estimates.lines if line.variance == variance]
        if lines or variance == 0:
            subject = ", ".join(f"{line.meaning} in {line.place}" for line in lines)
            texts = [name or _variance(column[variance], labels) for column in columns]
            subject = _capital(subject or "standard errors")
            sentences.append(joined(subject, ": ", _by_column(texts, tags), "."))
    sentences += [
        f"{_capital(line.meaning)} in {line.place}."
        for line in estimates.lines
        if line.variance is None
    ]
    if len(set(conventions := [column[0].convention for column in columns])) > 1:
        sentences.append(f"Convention: {_by_column(conventions, tags)}.")
    sentences += _on_groups(columns, tags)
    notes = [joined(*sentences, separator=" ")]
    if stars.levels:
        ending = "; each variance has its own stars." * estimates.stars_stand_below
        notes.append(joined(stars_note(stars), ending))
    return notes


def stars_note(stars: Stars) -> str:
    return joined(*itertools.starmap(_level, stars.levels), separator=", ")


def _on_groups(columns: Sequence[Column], tags: Sequence[str]) -> list[str]:
    """Say where stars rest on errors that ignore, in whole or part, that groups were estimated."""
    places: dict[str, dict[str, None]] = {}
    for tag, column in zip(tags, columns, strict=True):
        for record in column:
            if record.stats.get("groups", 1) > 1 and "reps" not in record.stats:
                fault = "take the estimated groups as known"
                if "bandwidth" in record.stats:
                    fault = "need many units in each estimated group"
                places.setdefault(fault, {})[tag] = None
    return [
        f"Standard errors{f' in {_and(list(where))}' * (len(where) < len(tags))} {fault}, and can "
        "be too small; the bootstrap allows for the grouping."
        for fault, where in places.items()
    ]


def _capital(text: str) -> str:
    """The p of p-values and the t of t statistics stay small."""
    return text if text[1] in "- " else text[0].upper() + text[1:]


def _level(level: float, sign: str) -> str:
    return Marked(f"{sign} p < {level:g}", f"{raised(sign)} $p < {level:g}$")


def _variance(record: Record, labels: Labels) -> str:
    """Return the variance's description, with the clusters under their labels."""
    plain = list(record.clusters)
    before, found, after = record.vcov_label.partition(f" by {_and(plain)}")
    if not (plain and found):
        return record.vcov_label
    labelled = [labels.crossing(name, crossed(name, record)) for name in plain]
    return joined(before, " by ", _and(labelled), after)


def _and(names: Sequence[str]) -> str:
    if len(names) < 2:
        return joined(*names)
    return joined(joined(*names[:-1], separator=", "), " and ", names[-1])


def _by_column(texts: Sequence[str], tags: Sequence[str]) -> str:
    """Return the text that all columns share, or "iid in (1); robust in (2)–(4)"."""
    places: dict[str, list[str]] = {}
    for text, run in itertools.groupby(zip(texts, tags, strict=True), lambda pair: pair[0]):
        span = [tag for _, tag in run]
        places.setdefault(text, []).extend([f"{span[0]}–{span[-1]}"] if len(span) > 2 else span)
    if len(places) == 1:
        return texts[0]
    return joined(
        *(joined(text, " in ", _and(where)) for text, where in places.items()), separator="; "
    )
