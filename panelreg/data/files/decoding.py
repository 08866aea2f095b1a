"""The encoding of a text file."""

import codecs
import io
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from panelreg.data.files.options import option
from panelreg.data.files.sources import Source
from panelreg.errors import PanelregError, warn

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_SCRIPTS = ["cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1255", "cp1256"]
WESTERN = "panelreg.western"
_fallback = threading.local()


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Decode bytes that are not UTF-8 as cp1252, keeping its five unassigned bytes apart."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    _fallback.used = True
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(WESTERN, _as_western)


class Decoder:
    """Opens a source as text, and remembers whether that took a guess."""

    def __init__(self, source: Source, declared: str | None) -> None:
        self.source = source
        self.guess: str | None = None
        self._has_reported = False
        head = source.head(1 << 18)
        marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
        self.encoding = marked or declared or self._detected(head)
        self.is_utf8 = codecs.lookup(self.encoding).name.startswith("utf-8")
        self._errors = WESTERN if self.is_utf8 and not declared else "strict"

    def _detected(self, head: bytes) -> str:
        for start, name in ((1, "utf-16-le"), (0, "utf-16-be")):
            if head[start::2].count(0) > len(head) / 4 > 10 * head[1 - start :: 2].count(0):
                return name
        if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50 or head[0] == 0:
            raise unknown_format(self.source)
        try:
            codecs.getincrementaldecoder("utf-8")().decode(head)
        except UnicodeDecodeError:
            self.guess = _other_script(head)
        return self.guess or "utf-8"

    @contextmanager
    def open(self) -> Iterator[IO[str]]:
        """Yield the text, with every kind of line end turned into one."""
        _fallback.used = False
        try:
            with self.source.open() as stream:
                yield io.TextIOWrapper(stream, self.encoding, self._errors)
        except UnicodeError as error:
            raise PanelregError(
                f"{self.source.name} is not valid {self.encoding}, or is cut short ({error}). "
                f"Name its encoding, as with {option('encoding', 'cp1252')}."
            ) from error
        if _fallback.used:
            self.guess = "cp1252"

    def report_guess(self) -> None:
        """Say so, once, if the encoding was guessed."""
        if self.guess and not self._has_reported:
            self._has_reported = True
            warn(
                f"{self.source.name} is not UTF-8, so its text was read as {self.guess}. If names "
                f"look wrong, give the right code page, as with {option('encoding', self.guess)}."
            )


def _other_script(head: bytes) -> str | None:
    """Guess a code page of another script, whose words are whole runs of high bytes."""
    not_utf8 = head.decode("utf-8", "surrogateescape")
    runs = re.findall(r"[^\x00-\x7f]+", not_utf8)
    runs = [run for run in runs if re.search(r"[\udc80-\udcff]", run)]
    if 2 * sum(len(run) for run in runs if len(run) > 2) < sum(map(len, runs)):
        return None
    from charset_normalizer import from_bytes

    words = dict.fromkeys(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*(?=[,;\t\r\n])", head))
    best = from_bytes(b" ".join(words), cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else None


def unknown_format(source: Source) -> PanelregError:
    """Return the error for content that is no table in any known format."""
    return PanelregError(
        f"{source.name} is damaged, or is not in a supported format. Export the data again as "
        "CSV, Parquet, Feather, Stata, SAS, SPSS, Excel or .rds."
    )
