"""What esttab, estout or `estimates table` is asked to show: the cells, whatever their layout."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError
from panelreg.stata.models.estimation import Estimation, Posted
from panelreg.stata.syntax.command import first_word
from panelreg.stata.syntax.options import Options
from panelreg.stata.syntax.scanning import NUMBER, items_of, split_outside, unquoted, words

_CELLS = {"estimate": "b", "tstat": "t", "pvalue": "p", "ci_low": "ci_l", "ci_high": "ci_u"}
_AUXILIARY = ("se", "p", "ci", "t", "z")


@dataclass(frozen=True)
class Element:
    """One statistic of `cells()`."""

    name: str
    has_stars: bool = False
    digits: int | None = None
    is_absolute: bool = False


@dataclass(frozen=True)
class Tabulation:
    models: Sequence[Estimation | Posted]
    lines: Sequence[Sequence[Element]]  # of each coefficient
    statistics: Mapping[str, str]  # names in e(), each with its label or ""
    stars: Mapping[str, float]
    labels: Mapping[str, str]
    level: float
    is_exponential: bool = False

    def cells(self, model: Estimation | Posted) -> pd.DataFrame:
        """Return a row for each coefficient, and a column for each element that it has."""
        if isinstance(model, Posted):
            numbers = model.numbers.copy()
            numbers.index = [
                each[-1] if isinstance(each, tuple) else each for each in numbers.index
            ]
            return numbers
        table, known = (
            model.fit.tidy(1 - self.level / 100).rename(columns=_CELLS),
            model.statistics(),
        )
        table = table.reindex([column.name for column in model.columns])
        table = table.assign(b=table["b"].fillna(0.0), z=table["t"], var=table["se"] ** 2)
        table["beta"] = [known.get(f"beta {name}", math.nan) for name in table.index]
        if self.is_exponential:
            table[["b", "ci_l", "ci_u"]] = np.exp(table[["b", "ci_l", "ci_u"]])
            table["se"] *= table["b"]
        return table

    def marks(self, pvalue: float) -> str:
        passed = [sign for sign, level in self.stars.items() if pvalue < level]
        return min(passed, key=self.stars.__getitem__, default="")


def _digits(spelling: str | None) -> int | None:
    found = re.fullmatch(r"(?:%-?\d+\.)?(\d)f?c?", ((spelling or "").split() or [""])[0])
    return int(found[1]) if found else None


def _elements(text: str) -> Iterator[Element]:
    for word in words(re.sub(r"\s+\(", "(", text.replace("&", " "))):
        name, inside = first_word(word)
        options = Options("cells()", inside[1:-1])
        options.ignore("par label nopar vacant drop keep nostar")
        element = Element(
            name, options.flag("Star"), _digits(options.text("Fmt")), options.flag("abs")
        )
        options.finish()
        if name != ".":
            yield from (
                replace(element, name=each)
                for each in (("ci_l", "ci_u") if name == "ci" else (name,))
            )


def read_lines(command: str, options: Options) -> list[list[Element]]:
    """Return the lines of each coefficient's cell."""
    if (listed := options.text("Cells")) is not None:
        rows = (unquoted(row) if row[0] != "(" else row[1:-1] for row in words(listed))
        return [list(_elements(row)) for row in rows if row != "none"]
    formats = {key: options.text(key) for key in ("b", "beta", *_AUXILIARY)}
    typed = [key for key in formats if options.flag(key) or formats[key] is not None]
    main, other = (first_word(options.text(key) or "")[0] for key in ("main", "aux"))
    is_esttab, has_stars = command == "esttab", command == "estimates" and options.flag("star")
    first = Element(
        main or ("beta" if "beta" in typed else "b"), is_esttab or has_stars, _digits(formats["b"])
    )
    below = [other] if other else [key for key in _AUXILIARY if key in typed]
    if command == "estimates":
        below = [key for key in ("se", "t", "p") if key in typed]
    elif is_esttab:
        below = [] if options.flag("not") else (below or ["t"])[:1]
    is_absolute = options.flag("abs")
    lines = [
        [first],
        *([replace(each, is_absolute=is_absolute) for each in _elements(key)] for key in below),
    ]
    return (
        [list(itertools.chain(*lines))] if options.flag("wide") | options.flag("onecell") else lines
    )


def read_stars(command: str, options: Options) -> dict[str, float]:
    given = split_outside(options.text("star", "STARLevels") or "", ",")[0]
    options.flag("star")
    signs = items_of(given or "* 0.05 ** 0.01 *** 0.001")
    if command == "estimates" and given:
        signs = [
            each for count, level in enumerate(signs, start=1) for each in ("*" * count, level)
        ]
    if len(signs) % 2 or not all(re.fullmatch(NUMBER, level) for level in signs[1::2]):
        raise PanelregError("Write star(* 0.10 ** 0.05 *** 0.01).")
    return (
        {}
        if options.flag("NOSTAR")
        else dict(zip(signs[::2], map(float, signs[1::2]), strict=True))
    )


def read_statistics(command: str, options: Options) -> dict[str, str]:
    """Return the statistics' names in e(), each with its label or ""."""
    asked = {} if options.flag("NOOBS") or command != "esttab" else {"N": ""}
    for option, name in (
        ("r2", "r2"),
        ("ar2", "r2_a"),
        ("pr2", "r2_p"),
        ("aic", "aic"),
        ("bic", "bic"),
    ):
        asked |= {name: ""} if options.flag(option) or options.text(option) is not None else {}
    for item in items_of(options.text("SCAlars") or ""):
        name, label = first_word(item)
        asked |= {name: label} if name else {}
    if listed := options.text("Stats"):
        names, _, rest = listed.partition(",")
        labels = split_outside(Options("stats()", rest).text("Labels") or "", ",")[0]
        asked = dict(
            zip(
                names.split(), itertools.chain(items_of(labels), itertools.repeat("")), strict=False
            )
        )
    return asked


def read_labels(options: Options) -> dict[str, str]:
    pairs = items_of(split_outside(options.text("COEFlabels", "VARLabels") or "", ",")[0])
    return dict(zip(pairs[::2], pairs[1::2], strict=False))
