"""One look at the identifiers, then the one shuffle that brings each level of the key together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from panelreg.data.dataset import Dataset
from panelreg.distributed.engine import HASH, Engine
from panelreg.distributed.labels import Sketch, row_hashes
from panelreg.distributed.sources import Source, rows_in_a_partition
from panelreg.errors import PanelregError, suggestion
from panelreg.formula.model import Identifier
from panelreg.request.request import Request
from panelreg.support import limits

_FEWEST_PARTITIONS = 4  # so that a few cores have work, where the source has as many


@dataclass(frozen=True, eq=False)
class Survey:
    n_rows: int
    sketches: Mapping[Identifier, Sketch]
    # Of categorical columns, in order of appearance; None if too many to make dummies.
    categories: Mapping[str, pd.CategoricalDtype | None]

    def __add__(self, other: "Survey") -> "Survey":
        categories = {**other.categories, **self.categories}
        for name in self.categories.keys() & other.categories.keys():
            categories[name] = _united(self.categories[name], other.categories[name])
        sketches = {key: each + other.sketches[key] for key, each in self.sketches.items()}
        return Survey(self.n_rows + other.n_rows, sketches, categories)


def _united(*kinds: pd.CategoricalDtype | None) -> pd.CategoricalDtype | None:
    known = [kind for kind in kinds if kind is not None]
    if len(known) < len(kinds):
        return None
    levels = known[0].categories.append([kind.categories for kind in known[1:]]).unique()
    return pd.CategoricalDtype(levels, known[0].ordered) if len(levels) <= limits.COLUMNS else None


def _survey(frame: pd.DataFrame, identifiers: Sequence[Identifier]) -> Survey:
    data = Dataset(frame)
    kinds = frame.dtypes.items()
    return Survey(
        len(frame),
        {each: Sketch.of(data.factor(each)) for each in identifiers},
        {name: _united(kind) for name, kind in kinds if isinstance(kind, pd.CategoricalDtype)},
    )


@dataclass(frozen=True, eq=False)
class Arrangement:
    """How a source's rows are to be laid out for one model."""

    source: Source
    request: Request
    survey: Survey
    key: Identifier | None

    def partitions(self, engine: Engine, further: Sequence[Identifier] = ()) -> list[Any]:
        """Return delayed tables with the model's columns, and any `further` identifiers."""
        names = self.request.column_names() | {name for each in further for name in each}
        _require_columns(self.source, [name for each in further for name in each])
        columns = _present(self.source, names)
        read = self.source.partitions(columns)
        frames = engine.map(_uniform, read, self.survey.categories, self.key)
        if self.key is None:
            return frames
        width = max(len(columns), len(self.request.models[0].regressors) + 1)
        count = math.ceil(self.survey.n_rows / rows_in_a_partition(width))
        return engine.exchange(frames, max(count, min(len(read), _FEWEST_PARTITIONS)), "Shuffling")

    def surveyed(self, identifiers: Sequence[Identifier], engine: Engine) -> Survey:
        """Return a survey that covers these identifiers, which the model may not have named."""
        if all(each in self.survey.sketches for each in identifiers):
            return self.survey
        return _take_survey(self.source, identifiers, set(), engine)


def _take_survey(
    source: Source, identifiers: Sequence[Identifier], further: set[str], engine: Engine
) -> Survey:
    names = [name for each in identifiers for name in each]
    _require_columns(source, names)
    frames = source.partitions(_present(source, {*names, *further}))
    return engine.total(engine.map(_survey, frames, identifiers), "Counting levels")


def arrange(source: Source, request: Request, engine: Engine) -> Arrangement:
    effects = [each.identifier for each in request.models[0].effects]
    identifiers = list(dict.fromkeys([*effects, *request.identifiers]))
    survey = _take_survey(source, identifiers, request.column_names(), engine)
    if not survey.n_rows:
        raise PanelregError("The sample is empty: the data have no rows.")
    return Arrangement(source, request, survey, _key(request, survey))


def _require_columns(source: Source, names: Sequence[str]) -> None:
    if unknown := [name for name in names if name not in source.names]:
        hint = suggestion(unknown[0], source.names)
        raise PanelregError(f"The data have no column {unknown[0]!r}. {hint}")


def _present(source: Source, names: set[str]) -> list[str]:
    return [name for name in source.names if name in names] or source.names[:1]


def _key(request: Request, survey: Survey) -> Identifier | None:
    """Choose the groups to keep whole: the estimator's, or else the largest effect's."""
    effects = request.models[0].effects
    if request.directive.identifiers:
        return request.directive.identifiers[0]
    if sloped := [each for each in effects if each.slopes]:
        return sloped[0].identifier
    if not effects:
        return None
    largest = max(
        (each.identifier for each in effects), key=lambda each: survey.sketches[each].count
    )
    n_levels = max(survey.sketches[largest].count, 1)
    # A few huge levels would not fit in partitions, and need no shuffle: their system is small.
    is_huge = survey.n_rows / n_levels > rows_in_a_partition(len(request.column_names())) / 4
    return None if is_huge else largest


def _uniform(
    frame: pd.DataFrame,
    categories: Mapping[str, pd.CategoricalDtype | None],
    key: Identifier | None,
) -> pd.DataFrame:
    """Give each categorical column the same levels in every partition, and hash the key."""
    columns = {}
    for name, column in frame.items():
        is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
        if (kind := categories.get(name)) is not None:
            # In pandas 2 threads cannot share a lookup, and even an idle astype makes one.
            own = kind.categories.copy(deep=True)
            column = column if is_categorical else column.astype("category")
            column = column.cat.set_categories(own, kind.ordered)
        elif is_categorical:
            column = pd.Series(column.cat.categories.array.take(column.cat.codes, allow_fill=True))
        columns[name] = column
    if key is not None:
        columns[HASH] = row_hashes(Dataset(frame).factor(key))
    return pd.DataFrame(columns, copy=False)
