"""What MkDocs needs beyond the pages: the README as the home page, and the reference."""

from pathlib import Path

import griffe
from mkdocs.structure.files import File

import panelreg


def on_files(files, config):
    readme = (Path(config.docs_dir).parent / "README.md").read_text("utf-8")
    public = [getattr(panelreg, name) for name in panelreg.__all__ if name != "__version__"]
    entries = "".join(f"::: {each.__module__}.{each.__qualname__}\n\n" for each in public)
    pages = {
        "index.md": readme.replace("](docs/", "]("),
        "reference.md": f"# Reference\n\n{entries}",
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


class KeepLayout(griffe.Extension):
    """The docstrings line their arguments up in columns, which Markdown would run together."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            summary, _, rest = obj.docstring.value.partition("\n\n")
            obj.docstring.value = summary + f"\n\n```text\n{rest}\n```" * bool(rest)
