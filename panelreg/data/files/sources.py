"""Finding a file, unpacking it, and telling its format from its first bytes."""

import bz2
import errno
import gzip
import lzma
import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import IO, Any

from panelreg.data.files.options import FilePath, option
from panelreg.errors import PanelregError, listing, suggestion

_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_SIGNATURES = {
    "parquet": rb"PAR1\x15",
    "feather": rb"ARROW1\x00|FEA1\x00",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "sav": rb"\$FL[23]",
    "excel": rb"\xd0\xcf\x11\xe0|PK\x03\x04",
    "rds": rb"[XB]\n[\x00\x02\x03]\x00\x00|A\r?\n[23]\r?\n\d{6}\r?\n",
    "rdata": rb"RD[XA][23]\n",
}
_FORMAT_OF_SUFFIX = {
    **{f".{name}": name for name in ("parquet", "feather", "dta", "sas7bdat", "sav", "por", "rds")},
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "excel"),
    **dict.fromkeys((".csv", ".tsv", ".tab"), "text"),
    **dict.fromkeys((".rdata", ".rda"), "rdata"),
    ".arrow": "feather",
    ".xpt": "xport",
    ".zsav": "sav",
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


@dataclass(frozen=True)
class Source:
    """The bytes of one data file, which may lie in a zip archive and may be compressed."""

    path: Path
    member: str | None = None
    decompress: Callable[..., Any] | None = None

    @property
    def name(self) -> str:
        """The file as messages call it."""
        return f"{self.member} in {self.path.name}" if self.member else self.path.name

    @property
    def named_format(self) -> str | None:
        """The format that the suffix claims."""
        return _named_format(self.member or self.path.name)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Yield the unpacked bytes as a stream."""
        with ExitStack() as stack:
            stream: IO[bytes] = stack.enter_context(self.path.open("rb"))
            if self.member:
                archive = stack.enter_context(zipfile.ZipFile(stream))
                stream = stack.enter_context(archive.open(self.member))
            yield stack.enter_context(self.decompress(stream)) if self.decompress else stream

    def head(self, size: int) -> bytes:
        """Return the first `size` unpacked bytes."""
        with self.open() as stream:
            return stream.read(size)

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """Yield the path of the unpacked bytes, for libraries that want a real file."""
        if not self.member and not self.decompress:
            yield self.path
            return
        with scratch_file() as copy:
            with self.open() as stream, copy.open("wb") as target:
                shutil.copyfileobj(stream, target)
            yield copy


@contextmanager
def scratch_file() -> Iterator[Path]:
    """Yield a free path, and remove what was written there afterwards."""
    try:
        with tempfile.TemporaryDirectory(prefix="panelreg-", ignore_cleanup_errors=True) as folder:
            yield Path(folder, "data")
    except OSError as error:
        if errno.errorcode.get(error.errno or 0) not in ("ENOSPC", "EDQUOT", "EFBIG", "EROFS"):
            raise
        raise PanelregError(
            f"There is no room to unpack the file in the temporary folder ({error.strerror}). Free "
            "some space there, or set TMPDIR to a folder that has it."
        ) from error


def existing_file(path: FilePath) -> Path:
    """Return `path` if it is a local file, or say what it is instead."""
    if not isinstance(path, str | os.PathLike):
        raise PanelregError(f"read needs the path of a file, not a {type(path).__name__}.")
    if re.match(r"[A-Za-z][\w+.-]+://", str(path)):
        raise PanelregError(f"{path} is a URL. Download the file, and give its local path.")
    file = Path(os.path.expanduser(path))
    if os.path.isfile(file):
        return file
    if os.path.isdir(file):
        raise PanelregError(f"{file} is a folder. Give the path of one data file in it.")
    if os.path.exists(file):
        raise PanelregError(f"{file} is a pipe or a device. Save the data to a file first.")
    try:
        neighbours = sorted(name for name in os.listdir(file.parent) if _named_format(name))
    except (OSError, ValueError):
        neighbours = []
    hint = suggestion(file.name, neighbours) if neighbours else "Check the path."
    raise PanelregError(f"The file {file} does not exist. {hint}")


def unpacked(path: Path, member: str | None) -> Source:
    """Look through a zip archive and through compression to the data file itself."""
    source = Source(path)
    if source.head(4) in (b"PK\x03\x04", b"PK\x05\x06"):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if _WORKBOOK_PARTS.isdisjoint(names):
            source = Source(path, _chosen_member(names, member, path.name))
    if member and not source.member:
        raise PanelregError(f"{path.name} is not a zip archive, so leave out member={member!r}.")
    start = source.head(16)
    for signature, decompress in _COMPRESSIONS.items():
        if re.match(signature, start):
            return replace(source, decompress=decompress)
    return source


def _chosen_member(names: list[str], member: str | None, archive: str) -> str:
    files = [name for name in names if not re.search(r"/$|(^|/)(\.[^/]*$|__MACOSX/)", name)]
    if member is None:
        found = [name for name in files if _named_format(name)] or files
    else:
        found = [member] if member in files else [n for n in files if PurePath(n).name == member]
        if not found:
            raise PanelregError(f"{archive} has no member {member!r}. {suggestion(member, files)}")
    if not found:
        raise PanelregError(f"The archive {archive} is empty. Export the data again.")
    if len(found) > 1:
        raise PanelregError(
            f"{archive} holds several files: {listing(found)}. "
            f"Choose one with {option('member', found[0])}."
        )
    return found[0]


def _named_format(name: str) -> str | None:
    return _FORMAT_OF_SUFFIX.get(PurePath(re.sub(r"\.(gz|bz2|xz)$", "", name.lower())).suffix)


def file_format(source: Source) -> str:
    """Tell the format by content, since suffixes lie: many an ".xls" is text with tabs."""
    start = source.head(64)
    if not start:
        raise PanelregError(f"{source.name} is empty. Export or download the data again.")
    if start.startswith((b"version https://git-lfs", b"/annex/objects/")):
        raise PanelregError(
            f"{source.name} is a Git LFS or git-annex pointer, not the data. Fetch the file "
            "itself, as with 'git lfs pull'."
        )
    for name, signature in _SIGNATURES.items():
        if re.match(signature, start):
            return name
    return "por" if source.named_format == "por" else "text"
