"""Terms to columns: Stata's indicators, base levels and names."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from panelreg.errors import PanelregError, listing
from panelreg.stata.syntax.operators import Part
from panelreg.stata.syntax.varlist import Term, term_key
from panelreg.stata.table.dataset import Dataset
from panelreg.stata.table.storage import is_text
from panelreg.support import limits
from panelreg.support.arrays import Floats, Mask

CONSTANT = "_cons"
_MOST_CELLS = 1_500_000_000

Level = int | None  # None for a continuous part


@dataclass(frozen=True)
class Column:
    """One coefficient of a term, or a cell that has none."""

    term: Term
    levels: tuple[Level, ...]
    labels: tuple[str, ...] = ()  # each level's value label, or ""
    status: str = ""  # "base", "empty" or, once fitted, "omitted"
    is_added: bool = False  # by the estimator, under a name that Stata makes up anew each time
    equation: str = ""  # where there are several

    @property
    def name(self) -> str:
        return f"{self.equation}:" * bool(self.equation) + column_name(self.term, self.levels)

    @property
    def key(self) -> tuple:
        """What identifies the column, in whichever order its parts are written."""
        return tuple(sorted(zip((part.key for part in self.term), self.levels, strict=True)))


CONSTANT_COLUMN = Column((Part(CONSTANT),), (None,), ("",))


def column_name(term: Term, levels: Sequence[Level]) -> str:
    """Return Stata's name for a coefficient: `x`, `L.x`, `2.race`, `2.race#c.age`."""
    names = []
    for part, level in zip(term, levels, strict=True):
        kind = str(level) if level is not None else "c" if len(term) > 1 else ""
        operators = f"{kind}{part.shift}"
        names.append(f"{operators}.{part.variable}" if operators else part.variable)
    return "#".join(names)


def term_name(term: Term) -> str:
    """Return the heading of a term's block: `race`, `race#c.age`."""
    names = column_name(term, [None] * len(term)).split("#")
    return "#".join(p.source if p.is_factor else name for p, name in zip(term, names, strict=True))


class Design:
    """The columns of some terms on one table."""

    def __init__(
        self, dataset: Dataset, terms: Sequence[Term], slopes: Sequence[Part] = ()
    ) -> None:
        self._dataset = dataset
        self._keys = {term_key(term) for term in terms} | {()}
        parts = [part for term in (*terms, slopes) for part in term]
        self._bases = _bases(parts)
        self._sources = {part.key: self._source(part) for part in parts}

    def _source(self, part: Part) -> Floats:
        if not part.is_factor:
            return self._dataset.shifted(self._dataset.numbers(part.variable), part.shift)
        if part.shift.spans:
            raise PanelregError(
                f"A factor cannot be differenced: i.{part.variable}. Generate its indicators."
            )
        if is_text(self._dataset.values(part.variable)) and (part.levels or part.base.isdecimal()):
            raise PanelregError(
                f"{part.variable!r} holds text, so its levels have no numbers. Use encode, or "
                "read the file with its codes instead of its value labels."
            )
        return self._dataset.shifted(self._dataset.coded(part.variable)[0], part.shift)

    def is_complete(self) -> Mask:
        """Return the rows in which every variable has a value."""
        rows = np.ones(len(self._dataset), dtype=bool)
        for values in self._sources.values():
            rows &= np.isfinite(values)
        return rows

    def columns(self, terms: Iterable[Term], sample: Mask) -> list[Column]:
        """Return the terms' columns. Levels and bases are those of the rows in `sample`."""
        columns: list[Column] = []
        for term in terms:
            levels = [self._levels(part, sample) for part in term]
            count = len(columns) + math.prod(map(len, levels))
            if count > limits.COLUMNS or count * len(sample) > _MOST_CELLS:
                raise PanelregError(
                    f"The model would have {count:,} columns. Absorb the factors with many "
                    "levels: reghdfe ..., absorb()."
                )
            columns += self._cells(term, levels, sample)
        return columns

    def plain(self, part: Part) -> Floats:
        """Return a continuous variable, under its operator."""
        return self._sources[part.key]

    def values(self, column: Column) -> Floats:
        """Return a column on every row of the table."""
        if column.term == CONSTANT_COLUMN.term:
            return np.ones(len(self._dataset))
        factors = []
        for part, level in zip(column.term, column.levels, strict=True):
            source = self._sources[part.key]
            factors.append(
                source if level is None else np.where(np.isnan(source), np.nan, source == level)
            )
        return math.prod(factors[1:], start=factors[0])

    def _levels(self, part: Part, sample: Mask) -> Sequence[Level]:
        if not part.is_factor:
            return [None]
        present = np.unique(self._sources[part.key][sample])
        if np.any(present < 0) or np.any(present % 1 != 0):
            raise PanelregError(
                f"A factor must hold whole numbers that are not negative, and {part.variable!r} "
                f"does not. Write c.{part.variable} for a slope, or use egen group()."
            )
        return part.levels or [int(level) for level in present]

    def _base(self, part: Part, sample: Mask) -> Level:
        rule = self._bases.get(part.variable, "none" if part.levels else "first")
        if not part.is_factor or rule == "none":
            return None
        levels, counts = np.unique(self._sources[part.key][sample], return_counts=True)
        choices = {str(int(level)): level for level in levels}
        choices |= {f"#{place + 1}": level for place, level in enumerate(levels)}
        choices |= {"first": levels[0], "last": levels[-1]}
        choices |= dict.fromkeys(("freq", "frequent"), levels[counts.argmax()])
        if rule not in choices:
            raise PanelregError(
                f"The base {rule} of {part.variable} does not occur in the sample. Its levels "
                f"are {listing(int(level) for level in levels)}."
            )
        return int(choices[rule])

    def _cells(self, term: Term, levels: list[Sequence[Level]], sample: Mask) -> list[Column]:
        bases = [self._base(part, sample) for part in term]
        labels = [self._dataset.coded(p.variable)[1] if p.is_factor else {} for p in term]
        factors = [self._sources[part.key][sample] for part in term if part.is_factor]
        seen = set(map(tuple, np.unique(np.column_stack(factors), axis=0))) if factors else {()}
        cells = []
        for cell in itertools.product(*levels):
            at_base = [n for n, level in enumerate(cell) if level is not None and level == bases[n]]
            is_seen = tuple(level for level in cell if level is not None) in seen
            status = "base" if self._is_base(term, at_base) else "" if is_seen else "empty"
            texts = (str(known.get(level, "")) for known, level in zip(labels, cell, strict=True))  # type: ignore[arg-type]
            cells.append(Column(term, cell, tuple(texts), status))
        return cells

    def _is_base(self, term: Term, at_base: list[int]) -> bool:
        """A cell is left out if, without some factors at their base, its term is in the model."""
        return any(
            term_key(tuple(part for n, part in enumerate(term) if n not in removed)) in self._keys
            for size in range(1, len(at_base) + 1)
            for removed in itertools.combinations(at_base, size)
        )


def _bases(parts: Iterable[Part]) -> dict[str, str]:
    """A base given once holds for the variable in every term."""
    bases: dict[str, str] = {}
    for part in parts:
        if part.base and bases.setdefault(part.variable, part.base) != part.base:
            raise PanelregError(f"{part.variable} is given two different bases. Keep one.")
    return bases
