"""From a column of text cells to numbers, truth values, dates or identifiers."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from panelreg.data.dates import parse_dates
from panelreg.data.files.numerals import (
    MISSING_NUMBERS,
    SPREADSHEET_ERRORS,
    Numerals,
    among,
    matches,
    to_floats,
)
from panelreg.data.files.options import ReadOptions, option
from panelreg.data.files.stray_words import mostly_numbers, stray_word_message
from panelreg.errors import PanelregError, warn
from panelreg.support.arrays import Floats, Ints, Mask
from panelreg.support.threads import parallel_map

EXACT_INTEGERS = 2**53
_PADDING = " \t\r\n\0\x1a\ufeff\u200b\u200e\u200f"
_TRUTH = {
    case(str(truth)): truth for truth in (True, False) for case in (str, str.lower, str.upper)
}


@dataclass(frozen=True)
class Setting:
    """What one column cannot tell by itself."""

    options: ReadOptions
    shown_mark: str | None = None  # the decimal mark of the file's other columns
    has_semicolons: bool = False
    place: Callable[[int], str] = lambda row: f"row {row + 1}"

    def mark_for(self, written: str) -> str | None:
        """Return the decimal mark that decides 1.234 or 1,234, whose mark is `written`."""
        by_custom = "." if written == "." and not self.has_semicolons else None
        return self.options.decimal or self.shown_mark or by_custom


def tidy(text: str) -> str:
    """Trim a cell, and give text that looks the same one spelling."""
    if not text.isascii():
        text = re.sub(r"[^\S\t\r\n]", " ", unicodedata.normalize("NFC", text))
    text = text.strip(_PADDING)
    # ="001004" is how exports stop Excel from dropping the zeros.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def narrowed(values: Floats) -> Floats | Ints:
    """Return whole numbers as integers, so that a year is 2005 in every format."""
    for part in (values[:100], values):
        if not len(part) or not ((np.abs(part) < EXACT_INTEGERS) & (part == np.rint(part))).all():
            return values
    return values.astype(np.int64)


def integers(values: pa.Array | pa.ChunkedArray) -> Any:
    """Convert Arrow integers. Gaps make them floats, unless that would merge long identifiers."""
    if values.null_count:
        extremes = pc.min_max(values).as_py().values()
        if any(abs(extreme or 0) >= EXACT_INTEGERS for extreme in extremes):
            nullable = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
            return values.to_pandas(types_mapper=nullable.get).array
    return values.to_numpy(zero_copy_only=False)


def typed_column(name: str, cells: pa.ChunkedArray, setting: Setting) -> pd.Series:
    """Give a column of text cells its type."""
    options = setting.options
    if name not in options.text and name not in options.dates:
        with suppress(pa.ArrowInvalid):
            if (numbers := _clean_numbers(cells, setting)) is not None:
                return without_codes(name, pd.Series(numbers), options)
    return _Column(name, cells, setting).typed()


def without_codes(name: str, numbers: pd.Series, options: ReadOptions) -> pd.Series:
    """Make the user's numeric codes for a missing value, such as -99, missing."""
    codes = pa.array([*options.missing.get(None, ()), *options.missing.get(name, ())], pa.string())
    if not len(codes):
        return numbers
    numerals = Numerals.of(codes)
    values = numerals.values(".", numerals.valid["."])[numerals.valid["."]]
    # A Stata float holds -99.99 in single precision.
    with np.errstate(over="ignore"):
        fractions = values[values != np.rint(values)].astype(np.float32)
    is_code = numbers.isin([*values.tolist(), *fractions.tolist()])
    if is_code.any() and numbers.dtype.kind == "i" and numbers.abs().max() >= EXACT_INTEGERS:
        numbers = numbers.astype("Int64")
    return numbers.mask(is_code)


def _clean_numbers(cells: pa.ChunkedArray, setting: Setting) -> Any:
    """Parse a column of plain numbers at full speed; None or ArrowInvalid if it is not one."""
    mark = setting.mark_for(".")
    if mark != "." and pc.any(pc.match_substring(cells, ".")).as_py():
        return None
    if any(cell and cell != cell.strip() for cell in cells[:100].to_pylist()):
        cells = pc.ascii_trim_whitespace(cells)
    # A failing cast is slow, so the first rows go ahead as a trial.
    for part in (cells[:100], cells):
        is_missing = pc.is_in(part, pa.array(MISSING_NUMBERS, part.type))
        texts = pc.if_else(is_missing, None, part) if pc.any(is_missing).as_py() else part
        if mark == ",":
            texts = pc.replace_substring(texts, ",", ".")
        values = to_floats(texts)
    from_zero = pc.and_not(pc.starts_with(texts, "0"), pc.starts_with(texts, "0."))
    if pc.any(pc.and_(from_zero, pc.greater(pc.binary_length(texts), 1))).as_py():
        return None
    if (np.abs(values - np.rint(np.nan_to_num(values))) > 0).any(where=np.isfinite(values)):
        return values
    return integers(texts.cast(pa.int64()))


class _Column:
    """A column as its distinct tidy texts, which are all that the rules below look at."""

    def __init__(self, name: str, cells: pa.ChunkedArray, setting: Setting) -> None:
        self.name, self.setting, self.options = name, setting, setting.options
        encoded = cells.cast(pa.large_string()).fill_null("").combine_chunks().dictionary_encode()
        self.codes = encoded.indices.to_numpy()
        texts = encoded.dictionary
        if (is_untidy := matches(texts, r'[^ -~]|^ | $|^="')).any():
            tidied = pa.array(map(tidy, texts.filter(is_untidy).to_pylist()), texts.type)
            texts = pc.replace_with_mask(texts, pa.array(is_untidy), tidied)
        self.texts = texts
        self.counts = np.bincount(self.codes, minlength=len(texts))
        self.is_blank = among(texts, ["", *SPREADSHEET_ERRORS, *self.options.missing.get(name, ())])
        self.is_missing = self.is_blank | among(texts, MISSING_NUMBERS)

    def typed(self) -> pd.Series:
        if self.name in self.options.text:
            return self._text(self.is_blank)
        if self.name in self.options.dates:
            return self._dates(self._parsed_dates())
        numerals = Numerals.of(self.texts)
        is_absent = self.is_missing | among(self.texts, self.options.missing.get(None, ()))
        is_number, is_word = numerals.is_number & ~is_absent, ~numerals.is_number & ~is_absent
        if self.name in self.options.numeric or self.is_missing.all():
            return self._numbers(numerals, ~is_absent)
        if mostly_numbers(is_number, is_word, self.counts):
            if self._is_identifier(is_number, is_word):
                return self._text(is_absent)
            return self._numbers(numerals, ~is_absent)
        return self._words()

    def _is_identifier(self, is_number: Mask, is_word: Mask) -> bool:
        """Tell codes such as 001004, 1234E5 and 59491X from measurements with stray words."""
        if matches(self.texts, r"^0\d")[is_number].any():
            return True
        is_code = is_number & matches(self.texts, r"^\d+[eE]\d+$")
        is_code |= is_word & matches(self.texts, r"^(\pL[\pL._/-]*)?\d[\pL\d._/*@#-]*$")
        is_whole = matches(self.texts, r"^\d+$|^\d{16,}\.0+$")
        is_long = is_whole & matches(self.texts, r"^(\d{20}|9[2-9]\d{17})")
        n_measurements = (is_number & ~is_code & ~is_whole).sum()
        return bool((is_code | is_long).sum() > n_measurements)

    def _numbers(self, numerals: Numerals, is_present: Mask) -> pd.Series:
        mark = self._decimal_mark(numerals, is_present)
        is_valid = numerals.valid[mark]
        if numerals.units is not None and (is_present & is_valid).any():
            usual = pd.Series(numerals.units.filter(is_present & is_valid).to_pylist()).mode()[0]
            is_valid = is_valid & (among(numerals.units, [usual]) | among(numerals.bare, "0"))
        if (is_stray := is_present & ~is_valid).any():
            raise self._stray_words(is_stray, numerals)
        values: Any = numerals.values(mark, is_present)
        by_row = narrowed(values[self.codes])
        if numerals.units is None and (np.abs(values) >= EXACT_INTEGERS).any():
            with suppress(pa.ArrowInvalid):
                exact = pc.replace_substring_regex(numerals.plain(mark, is_present), r"\.0*$", "")
                exact = exact.cast(pa.int64())
                by_row = integers(exact.take(self.codes))
        return without_codes(self.name, pd.Series(by_row), self.options)

    def _decimal_mark(self, numerals: Numerals, is_present: Mask) -> str:
        if self.options.decimal:
            return self.options.decimal
        votes = {mark: self.counts[is_present & numerals.only_with(mark)].sum() for mark in ".,"}
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)
        is_open = is_present & numerals.is_number & matches(self.texts, "[.,]")
        if not is_open.any():
            return "."
        example, place = self._first(is_open)
        if mark := self.setting.mark_for("," if matches(self.texts, ",")[is_open].any() else "."):
            return mark
        raise PanelregError(
            f"Column {self.name!r} is ambiguous: the mark in {example!r}, in {place}, may begin "
            "decimals or separate thousands. Name the decimal mark with "
            f"{option('decimal', '.')} or {option('decimal', ',')}."
        )

    def _stray_words(self, is_stray: Mask, numerals: Numerals) -> PanelregError:
        word, place = self._first(is_stray)
        if numerals.is_number[is_stray].all():
            message = (
                f"Column {self.name!r} has {word!r} in {place}, with another decimal mark or unit "
                "than expected. Write all its numbers one way, and check the option decimal."
            )
        else:
            words = list(dict.fromkeys(self.texts.filter(is_stray)[:20].to_pylist()))
            n_rows = int(self.counts[is_stray].sum())
            message = stray_word_message(self.name, word, place, n_rows, words)
        return PanelregError(
            f"{message} If the column holds codes, keep them with {option('text', [self.name])}."
        )

    def _first(self, chosen: Mask) -> tuple[str, str]:
        """Return the first of the `chosen` texts and its place in the file."""
        row = int(np.argmax(chosen[self.codes]))
        return self.texts[self.codes[row]].as_py(), self.setting.place(row)

    def _words(self) -> pd.Series:
        if (among(self.texts, _TRUTH) | self.is_missing).all():
            truths = pd.array([_TRUTH.get(text) for text in self.texts.to_pylist()], "boolean")
            column = pd.Series(truths[self.codes])
            return column if column.hasnans else column.astype(bool)
        if (matches(self.texts, r"\d\d") | self.is_missing).all():
            # What fails here stays text, and is an error only if it is used as the time index.
            with suppress(PanelregError):
                dates = self._parsed_dates()
                is_daily = isinstance(dates, pd.DatetimeIndex)
                # With a short year, 10.11.12 may as well be a code.
                has_century = (matches(self.texts, r"\d{4}") | self.is_missing).all()
                if is_daily and (has_century or self.options.dayfirst is not None):
                    return self._dates(dates)
                return self._text(self.is_missing)
        self._report_look_alikes()
        return self._text(self.is_blank)

    def _report_look_alikes(self) -> None:
        """Warn of IBM beside ibm: Stata keeps them apart too, but it may be a slip."""
        texts = pc.unique(self.texts.filter(~self.is_blank))
        keys = pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(texts, "NFKC")), ".")
        codes = keys.dictionary_encode().indices.to_numpy()
        if (is_shared := np.bincount(codes)[codes] > 1).any():
            first, second = texts.filter(codes == codes[is_shared][0])[:2].to_pylist()
            warn(
                f"Column {self.name!r} has both {first!r} and {second!r}, which count as different "
                "values. If they are one, correct the file; if not, say so with "
                f"{option('text', [self.name])}."
            )

    def _parsed_dates(self) -> pd.DatetimeIndex | pd.PeriodIndex:
        texts = self.texts.filter(~self.is_missing)
        if matches(texts, r"^\d{4}-\d\d-\d\d").all():
            with suppress(pa.ArrowInvalid):  # a short cut for millions of time stamps
                return pd.DatetimeIndex(texts.cast(pa.timestamp("us")).to_numpy())
        labels = pd.Index(texts.to_pylist(), dtype=object)
        return parse_dates(labels, self.name, dayfirst=self.options.dayfirst)

    def _dates(self, dates: pd.DatetimeIndex | pd.PeriodIndex) -> pd.Series:
        by_text = np.full(len(self.texts), "NaT", "datetime64[us]")
        by_text[~self.is_missing] = (
            dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
        )
        return pd.Series(by_text[self.codes])

    def _text(self, is_absent: Mask) -> pd.Series:
        return pc.if_else(is_absent, None, self.texts).take(self.codes).to_pandas()


def typed_table(cells: dict[str, pa.ChunkedArray], setting: Setting) -> pd.DataFrame:
    """Give each column of text cells its type."""
    is_large = any(len(column) > 50_000 for column in cells.values())
    names = list(cells)
    # Popping frees each column's text as soon as it has been converted.
    columns = parallel_map(lambda n: typed_column(n, cells.pop(n), setting), names, is_large)
    return pd.DataFrame(dict(zip(names, columns, strict=True)))
