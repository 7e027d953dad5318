"""A user's own copy of the notebooks, with the example grids and the docs that they link to."""

import re
from pathlib import Path

import nbformat

from trialwise._files import write_atomically
from trialwise._paths import NOTEBOOKS
from trialwise.reproduce._catalog import notebook_from, notebook_names, source_of

_SHIPPED = NOTEBOOKS.parent


def copy_notebooks(folder: Path) -> tuple[list[str], list[str]]:
    """The files written, and those that were there already and are left alone."""
    if folder.is_file():
        raise ValueError(f"{folder} is a file, not a folder")
    written: list[str] = []
    kept: list[str] = []
    for group in _groups():
        if present := [name for name in group if (folder / name).exists()]:
            kept += present
            continue
        for name, content in group.items():
            write_atomically(folder / name, content)
            written.append(name)
    return written, kept


def _groups() -> list[dict[str, str]]:
    """Files to write together or not at all: a fresh half of a pair would replace the edited half."""
    groups = []
    # The notebooks move up to the top of the folder, so links from and to them lose a step.
    for name in notebook_names():
        source = source_of(name).replace("](../", "](")
        groups.append({f"{name}.ipynb": nbformat.writes(notebook_from(source)) + "\n", f"{name}.py": source})
    groups.append({"jupytext.toml": (NOTEBOOKS / "jupytext.toml").read_text(encoding="utf-8")})
    for path in sorted([*_SHIPPED.glob("docs/**/*.md"), *_SHIPPED.glob("sweeps/*.yaml"), _SHIPPED / "data/README.md"]):
        text = path.read_text(encoding="utf-8").replace("../notebooks/", "../")
        if path.suffix == ".yaml":  # so that a sweep runs the user's edits
            text = re.sub(r"(?m)^notebook: (\w+)$", r"notebook: ../\1.py", text)
        groups.append({path.relative_to(_SHIPPED).as_posix(): text})
    return groups
