"""`trialwise init`: a user's own copy of the notebooks, their packages, the example grids and the docs."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import jupytext
import nbformat

from trialwise._base.files import write_atomically
from trialwise._base.paths import NOTEBOOKS, paper_files
from trialwise.reproduce._catalog import notebook_from, notebook_names, paired, source_of

_SHIPPED = NOTEBOOKS.parent


def copy_notebooks(folder: Path) -> tuple[list[str], list[str]]:
    """The files written, and those that were there already and are left alone."""
    if folder.is_file():
        raise ValueError(f"{folder} is a file, not a folder")
    written: list[str] = []
    kept: list[str] = []
    for group in _groups():
        present = [name for name in group if (folder / name).exists()]
        kept += present
        if not present:
            for name, content in group.items():
                write_atomically(folder / name, content)
                written.append(name)
    return written, kept


def _groups() -> Iterator[Mapping[str, str | bytes]]:
    """Files to write together or not at all: a fresh half of a pair would replace the edited half."""
    # The notebooks move up to the top of the folder, so links from and to them lose a step.
    for name in notebook_names():
        notebook = paired(notebook_from(source_of(name).replace("](../", "](")))
        yield {f"{name}.ipynb": nbformat.writes(notebook) + "\n", f"{name}.py": jupytext.writes(notebook, "py:percent")}
    for path in paper_files():
        yield {path.relative_to(NOTEBOOKS).as_posix(): path.read_bytes()}
    for path in sorted([*_SHIPPED.glob("docs/**/*.md"), *_SHIPPED.glob("sweeps/*.yaml"), _SHIPPED / "data/README.md"]):
        text = path.read_text(encoding="utf-8").replace("../notebooks/", "../")
        if path.suffix == ".yaml":  # so that a sweep runs the user's edits
            text = re.sub(r"(?m)^notebook: (\w+)$", r"notebook: ../\1.py", text)
        yield {path.relative_to(_SHIPPED).as_posix(): text}
