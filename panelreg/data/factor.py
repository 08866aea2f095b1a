"""Identifiers as int32 codes, shared by effects, clusters, dummies and the panel."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelreg.errors import PanelregError, warn
from panelreg.formula.nodes import number_text
from panelreg.kernels import can_compile, kernels_for
from panelreg.support.arrays import Ints, Mask
from panelreg.support.threads import is_large

MISSING = -1


@dataclass(frozen=True, eq=False)
class Factor:
    """Row i has level `codes[i]`, or MISSING. Levels are sorted, and every one occurs."""

    codes: Ints  # (n,) int32
    values: tuple[Any, ...]  # for each crossed column, an array of its value at each level
    has_missing: bool = False

    @property
    def n_levels(self) -> int:
        return len(self.values[0])

    @cached_property
    def labels(self) -> pd.Index:
        """The user's own values, by level."""
        if len(self.values) == 1:
            return pd.Index(self.values[0], tupleize_cols=False)
        return pd.MultiIndex.from_arrays(self.values)

    @cached_property
    def counts(self) -> Ints:
        """The number of rows of each level."""
        codes = self.codes[self.codes != MISSING] if self.has_missing else self.codes
        return kernels_for(codes.size).level_counts(codes, self.n_levels)

    def take(self, rows: Ints | Mask | None) -> "Factor":
        """Keep some rows (None is all), and only the levels that occur in them."""
        if rows is None:
            return self
        return _compacted(
            self.codes[rows],
            self.n_levels,
            lambda used: tuple(each.take(used) for each in self.values),
        )

    def by_level(self, values: Any = None) -> Any:
        """From `values` (n,) that are constant in each level, one for each: (levels,).

        Without `values`, the position of one row of each level.
        """
        values = np.arange(self.codes.size) if values is None else values
        found = np.empty(self.n_levels, values.dtype)
        found[self.codes] = values
        return found

    def is_nested_in(self, outer: "Factor") -> bool:
        """Say whether each level lies within one level of `outer`. Neither may have gaps."""
        if self is outer:
            return True
        if self.n_levels < outer.n_levels:
            return False
        return kernels_for(self.codes.size).is_nested(self.codes, self.n_levels, outer.codes)

    def separates_rows_with(self, other: "Factor") -> bool:
        """Say whether no two rows share a level of both. Neither may have gaps."""
        kernels = kernels_for(self.codes.size)
        return kernels.are_distinct_pairs(self.codes, self.n_levels, other.codes, other.n_levels)


def factor_of_codes(codes: Ints) -> Factor:
    """Wrap integers made by a computation, such as estimated groups."""
    return encode(pd.Series(codes, copy=False), "codes")


def encode(column: pd.Series, name: str) -> Factor:
    """Code a column of any type. Blank text is missing, like NaN; infinity is a level."""
    factor = _encode(unpacked(column), name)
    (values,) = factor.values
    if values.dtype in (np.float32, "Float32", "float32[pyarrow]"):  # 0.2 is the level 0.2
        shortest = np.asarray(values, np.float32).astype(str).astype(float)
        return replace(factor, values=(np.where(shortest % 1 == 0, values, shortest),))
    return factor if values.dtype.kind not in "OU" else _one_spelling(factor, name)


def unpacked(column: pd.Series) -> pd.Series:
    """Replace types that pandas can store but hardly work with."""
    if column.dtype in (np.float16, "halffloat[pyarrow]"):
        return column.astype(np.float16).astype(str).astype(float)
    kind = getattr(column.dtype, "pyarrow_dtype", None)
    if hasattr(kind, "index_type"):  # Arrow's dictionary
        from panelreg.data.files.columnar import converted

        return pd.Series(converted(column.array.__arrow_array__(), False)).set_axis(column.index)
    return column


def _one_spelling(factor: Factor, name: str) -> Factor:
    """Warn of 7 beside "7" or "7.0", as after two tables were joined, and merge mixed types."""
    labels = factor.labels
    if labels.inferred_type == "string":
        for word in labels[labels.isin(["nan", "NaN", "<NA>", "NaT"])]:
            warn(
                f"{name!r} has the text {word!r}, which counts as a level. If it stands for a "
                "missing value, as after astype(str), make it one."
            )
        if not labels.str.endswith(".0").any():
            return factor
    elif not labels.inferred_type.startswith("mixed"):
        return factor
    texts = pd.Series(labels.map(level_text)).str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)
    if not (repeats := np.flatnonzero(texts.duplicated())).size:
        return factor
    first, second = labels[texts == texts[repeats[0]]][:2]
    is_text = labels.inferred_type == "string"  # where 10 and 10.0 may be two codes
    warn(
        f"{name!r} mixes spellings of one number, such as {first!r} and {second!r}, as when text "
        f"and numbers are joined. They count as {'two levels' if is_text else 'one level'}; write "
        "the column one way."
    )
    if is_text:
        return factor
    codes, merged = pd.factorize(texts, sort=True)
    return _without_blanks(np.append(codes, MISSING)[factor.codes], merged)


def _encode(column: pd.Series, name: str) -> Factor:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _without_blanks(column.cat.codes.to_numpy(), column.cat.categories)
    is_numeric = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
    if is_numeric and len(column) and (factor := _encode_small_range(column.to_numpy())):
        return factor
    if column.dtype.kind in "OU" and is_large(len(column)) and can_compile():
        from panelreg.kernels.compiled_text import code_short_text

        if found := code_short_text(column):
            return _without_blanks(found[0], pd.Index(column.array.take(found[1])))
    try:
        codes, values = pd.factorize(column, sort=True)
    except (TypeError, NotImplementedError) as error:
        raise PanelregError(
            f"The values of {name!r} cannot serve as groups ({error}). Convert the column to "
            "numbers or to text."
        ) from error
    return _without_blanks(codes, values)


def _fits_a_table(n_cells: float, n_rows: int) -> bool:
    return n_cells <= min(8 * n_rows + 65_536, 2**31 - 1)


def _encode_small_range(values: np.ndarray) -> Factor | None:
    """Whole numbers in a small range need no hashing."""
    low, high = values.min(), values.max()
    if not _fits_a_table(high.item() - low.item() + 1, values.size):  # NaN and infinity fail too
        return None
    if values.dtype.kind == "f" and not np.array_equal(values, np.floor(values)):
        return None
    wide = np.dtype(f"{values.dtype.kind}8")  # so that the differences cannot overflow
    offsets = np.empty(values.size, np.int32)
    np.subtract(values, low, out=offsets, dtype=wide, casting="unsafe")
    n_cells = int(high.item() - low.item()) + 1
    return _compacted(
        offsets, n_cells, lambda used: ((used.astype(wide) + low).astype(values.dtype),)
    )


def _without_blanks(codes: Ints, values: pd.Index) -> Factor:
    codes = codes.astype(np.int32)
    blank = _is_blank(values)
    if blank.any():
        codes[np.append(blank, False)[codes]] = MISSING
    return _compacted(codes, len(values), lambda used: (values.take(used),))


def _is_blank(values: pd.Index) -> Mask:
    if values.dtype.kind == "f":
        return np.isnan(values.to_numpy(dtype=float))
    if values.dtype == object:
        return np.array([isinstance(value, str) and not value.strip() for value in values], bool)
    if pd.api.types.is_string_dtype(values.dtype):
        return np.asarray(values.str.strip() == "", bool)
    return np.zeros(len(values), bool)


def _compacted(codes: Ints, n_cells: int, values: Callable[[Ints], tuple[Any, ...]]) -> Factor:
    """Close the gaps in `codes`, in place; `values` maps the cells in use to their values."""
    used, counts = kernels_for(codes.size).compact(codes, n_cells)
    factor = Factor(codes, values(used), has_missing=bool(counts.sum() < codes.size))
    factor.__dict__["counts"] = counts  # found on the way
    return factor


def cross(first: Factor, second: Factor) -> Factor:
    """Return the combinations that occur; memory follows their number, not the product's."""
    width = max(second.n_levels, 1)
    n_cells = first.n_levels * width
    tabled = _fits_a_table(n_cells, first.codes.size)
    cells = first.codes * (np.int32(width) if tabled else np.full(1, width, np.int64))
    cells += second.codes
    has_missing = first.has_missing or second.has_missing
    if has_missing:
        cells[(first.codes == MISSING) | (second.codes == MISSING)] = MISSING

    def values(used: Ints) -> tuple[Any, ...]:
        in_first, in_second = np.divmod(used, width)
        leading = (each.take(in_first) for each in first.values)
        return (*leading, *(each.take(in_second) for each in second.values))

    if tabled:
        return _compacted(cells, n_cells, values)
    used, codes = np.unique(cells, return_inverse=True)
    return Factor(
        (codes - has_missing).astype(np.int32), values(used[int(has_missing) :]), has_missing
    )


def level_text(value: Any) -> str:
    """Write a level in a coefficient's name: 2005.0 is 2005, and a date has no time of day."""
    if isinstance(value, tuple):
        return "^".join(map(level_text, value))
    if isinstance(value, float | np.floating):
        return number_text(float(str(value)))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)
