"""Which table a file's name stands for: one saved earlier, the user's own, or one on disk."""

import filecmp
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from panelreg.data.files import column_names
from panelreg.errors import PanelregError, warn
from panelreg.stata import doubts
from panelreg.stata.files.dta import open_table
from panelreg.stata.files.importing import Delimited, Sheet
from panelreg.stata.session import Session
from panelreg.stata.shelf import likeness, literal, parts_of
from panelreg.stata.syntax.options import Options
from panelreg.stata.table.dataset import Dataset

Importer = Delimited | Sheet
_MOST_GUESSES = 200


def stem_of(file: str | Path) -> str:
    return parts_of(file, ".dta")[-1].rpartition(".")[0]


def key_of(file: str, session: Session, suffix: str = ".dta") -> tuple[str, ...]:
    """Return the path as the script's author saw it, from its last `cd`."""
    is_absolute = "://" in file or file.startswith(("/", "\\", "~")) or file[1:2] == ":"
    return parts_of(file if is_absolute else f"{session.working}/{file}", suffix)


def find(file: str, suffixes: Sequence[str], session: Session, by_name: bool = True) -> Path | None:
    """Return the file at its own path, or else the one of that name in the user's folders."""
    for suffix in suffixes:
        path = literal(file, session.folder, suffix)
        if path and (not session.is_rerun or session.shelf.holds(path)):
            return path
    for suffix in suffixes if by_name else ():
        if found := session.shelf.named(key_of(file, session, suffix), session.folder):
            if not session.is_rerun:
                warn(f"There is no file {file}, so {found[0]} is read in its place.")
            elif not all(filecmp.cmp(found[0], other, shallow=False) for other in found[1:]):
                doubts.note(
                    doubts.here(
                        f"Several different files are named {found[0].name}.", is_faint=True
                    )
                )
            return found[0]
    return None


def _saved(file: str, suffix: str, session: Session) -> Dataset | None:
    wanted = key_of(file, session, suffix)
    if wanted in session.saved or not session.is_rerun:
        return session.saved.get(wanted)
    # The same file may be named in two ways, as from two working folders.
    nearest = max(reversed(session.saved), key=lambda key: likeness(key, wanted), default=())
    rivals = session.shelf.named(wanted, session.folder) if likeness(nearest, wanted) else []
    least = max([1, *(likeness(parts_of(path), wanted) for path in rivals)])
    return session.saved[nearest] if likeness(nearest, wanted) >= least else None


def read_file(path: Path, importer: Importer | None, session: Session) -> Dataset:
    def read() -> Dataset:
        return importer.read(path, session.mentioned) if importer else open_table(path)

    key = (path, path.stat().st_mtime_ns, repr(importer))
    return session.shelf.once(key, read).copy()


def _given(importer: Importer | None, session: Session) -> Dataset:
    assert session.given is not None
    path = session.given_path
    if importer and path and path.suffix.lower() in (*importer.suffixes, ".tsv"):
        dataset = read_file(path, importer, session)
        dataset.panel = (
            session.given.panel if session.given.panel.time in dataset.names else dataset.panel
        )
        return dataset
    dataset = session.given.copy()
    if importer:
        dataset.keep_variables(dict(zip(dataset.names, importer.names(dataset.names), strict=True)))
    return dataset


def table_named(
    file: str, session: Session, importer: Importer | None = None, is_main: bool = False
) -> Dataset:
    """`is_main` is for the table that is opened, not joined: the user's may stand in for it."""
    suffixes, stem = importer.suffixes if importer else (".dta",), stem_of(file)
    saved = None if importer else _saved(file, suffixes[0], session)
    if saved is not None and not saved.is_doubtful:
        return saved.copy()
    is_free = is_main and saved is None and session.given is not None and not session.given_as
    if is_free and (session.is_rerun or not literal(file, session.folder, suffixes[0])):
        session.given_as = stem
        if "://" not in file and not session.is_rerun:
            warn(f"There is no file {file}, so the table given stands in for it.")
    is_given = session.given is not None and session.given_as == stem
    path = find(file, suffixes, session, by_name=not is_given or session.given_path is not None)
    # Two files may differ in their suffix alone, as raw.csv and raw.dta do.
    is_other = (
        path and session.given_path and path.suffix.lower() != session.given_path.suffix.lower()
    )
    if is_given and not is_other:
        dataset = _given(importer, session)
    elif path is not None:
        dataset = read_file(path, importer, session)
    elif saved is not None:
        return saved.copy()
    else:
        name = file.replace("\\", "/").rpartition("/")[2]
        remedy = (
            "Add it to the folder."
            if session.is_rerun
            else "Correct the path, or pass the table as data."
        )
        raise PanelregError(
            f"There is no file {name if session.is_rerun else file} here, and nothing is "
            f"downloaded. {remedy}"
        )
    dataset.doubt = doubts.current() or session.unlike.get(stem)
    if session.is_rerun and not importer and session.overwritten.get(stem, 0) > (saved is not None):
        dataset.doubt = doubts.here(
            f"The log later saves over {stem}.dta, so the file is not as it was here.",
            is_faint=True,
        )
    return dataset


def likeliest_table(words: set[str], session: Session) -> tuple[Path, Dataset] | None:
    """Return the data file in the user's folders that has the most of `words` as variables."""
    importers: dict[str, Importer | None] = {
        ".dta": None,
        ".csv": Delimited.of(Options("import", ""), session.default_type),
        **dict.fromkeys(Sheet.suffixes, Sheet.of(Options("import", "firstrow"), "")),
    }

    def names(path: Path) -> list[str]:
        try:
            return column_names(path)
        except PanelregError:
            return []

    files = [path for path in session.shelf.files if path.suffix.lower() in importers][
        :_MOST_GUESSES
    ]
    if not session.shelf.headings:
        session.shelf.headings = {path: names(path) for path in files}
    scores = {}
    for path, headings in session.shelf.headings.items():
        importer = importers[path.suffix.lower()]
        own = importer.names(headings) if importer else headings
        scores[path] = len(words.intersection(own)), not importer, stem_of(path) in words, -len(own)
    for path in sorted(scores, key=scores.__getitem__, reverse=True)[:3]:
        if scores[path][0]:
            with suppress(PanelregError):
                return path, read_file(path, importers[path.suffix.lower()], session)
    return None
