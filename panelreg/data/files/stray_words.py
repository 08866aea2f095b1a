"""Words among numbers, which must never turn a measurement into a set of dummies."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from panelreg.data.files.numerals import MISSING_NUMBERS, Numerals, among, matches
from panelreg.data.files.options import option
from panelreg.errors import PanelregError, listing, warn
from panelreg.support.arrays import Ints, Mask

_NINES = re.compile(r"-9{2,}(\.9+)?")


def mostly_numbers(is_number: Mask, is_word: Mask, counts: Ints) -> bool:
    """Tell whether numbers fill half the rows, or are most of the distinct values.

    Each array has one entry for each distinct value; `counts` gives its number of rows.
    """
    return bool(is_number.any()) and bool(
        counts[is_number].sum() >= counts[is_word].sum() or is_number.sum() > is_word.sum()
    )


def stray_word_message(name: str, word: str, place: str, n_rows: int, words: list[str]) -> str:
    """Name a column's first stray word and its place, and say how to make such words missing."""
    others = f", and {n_rows - 1:,} more such value{'s' * (n_rows > 2)}" if n_rows > 1 else ""
    return (
        f"Column {name!r} holds numbers, but has {word!r} in {place}{others}. Correct the data, "
        f"or make such values missing with {option('missing', words[:4])}."
    )


def refuse_stray_words(name: str, values: pd.Series) -> None:
    """Refuse a text column that is used as a number or as dummies, if it is mostly numbers.

    A categorical column is a deliberate factor, unless it mixes words with fractions.
    """
    try:
        codes, distinct = pd.factorize(values)
    except TypeError as error:
        raise PanelregError(
            f"Column {name!r} holds lists or other collections. Give each row a single value."
        ) from error
    texts = pa.array([str(value).strip() for value in distinct], pa.string())
    counts = np.bincount(codes[codes >= 0], minlength=len(texts))
    is_number = Numerals.of(texts).is_number
    is_word = ~is_number & ~among(texts, MISSING_NUMBERS)
    if not mostly_numbers(is_number, is_word, counts):
        return
    if isinstance(values.dtype, pd.CategoricalDtype) and (
        is_number.all() or not matches(texts, r"\d\.\d")[is_number].any()
    ):
        return
    convert = f'pd.to_numeric(data[{name!r}], errors="coerce")'
    as_factor = f"If its values are categories, write C({name})."
    is_stray = is_word if is_word.any() else ~is_number
    if not is_stray.any():
        raise PanelregError(
            f"Column {name!r} holds numbers stored as text, such as {texts[0].as_py()!r}. Convert "
            f"it with {convert}, or read its file with {option('numeric', [name])}. {as_factor}"
        )
    row = int(np.argmax(is_stray[codes] & (codes >= 0)))

    place = f"row {row + 1} (index {values.index[row]})"
    words = texts.filter(is_stray).to_pylist()
    message = stray_word_message(name, words[0], place, int(counts[is_stray].sum()), words)
    raise PanelregError(
        f"{message} Where a file stores the column as text, add {option('numeric', [name])}; "
        f"in a DataFrame, use {convert}. {as_factor}"
    )


def warn_of_codes(frame: pd.DataFrame, file: str) -> None:
    """Warn where a column's lowest value is a repeated row of nines, well below all the others."""
    found: dict[str, float] = {}
    for name, column in frame.select_dtypes("number").items():
        if (lowest := column.min()) is pd.NA or not _NINES.fullmatch(f"{lowest:.7g}"):
            continue
        others = column[column > lowest]
        if (column == lowest).sum() > 1 and len(others) and others.min() > 0.9 * lowest:
            found[str(name)] = lowest
    if found:
        codes = ", ".join(dict.fromkeys(f"{code:.7g}" for code in found.values()))
        warn(
            f"In {file}, {codes} looks like a code for a missing value ({listing(found, 4)}), but "
            f"is read as a number. Pass missing=[{codes}] to pr.read, or missing=[] to keep it."
        )
