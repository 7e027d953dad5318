"""A user's own copy of the notebooks, with the example grids and the docs that they link to."""

import hashlib
import re
import sys
from pathlib import Path

import jupytext
import nbformat

from trialwise._base.files import write_atomically
from trialwise._base.paths import NOTEBOOKS, paper_files
from trialwise.reproduce._catalog import notebook_from, notebook_names, source_of

_SHIPPED = NOTEBOOKS.parent
# In each notebook's metadata: a jupytext.toml would also govern the user's own notebooks, and hide their settings.
_PAIRING = {
    "formats": "ipynb,py:percent",
    "cell_metadata_filter": "tags,-all",
    "notebook_metadata_filter": "-jupytext.text_representation.jupytext_version",
}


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
    _mend_released_configuration(folder / "jupytext.toml")
    return written, kept


def _mend_released_configuration(path: Path) -> None:
    """The first release wrote one that paired every notebook in the folder, and let a stale .py win."""
    text = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
    if hashlib.sha256(text.encode()).hexdigest().startswith("c5e48930ddab49fc"):
        write_atomically(path, (NOTEBOOKS / "jupytext.toml").read_bytes())
        print(f"Updated {path.name}, which paired every notebook in this folder. It now pairs only ours.")
    elif re.search(r"(?m)^outdated_text_notebook_margin *= *inf", text):
        print(
            f"Warning: with `outdated_text_notebook_margin = inf`, {path} lets an old .py replace a notebook's cells. "
            "Remove that line.",
            file=sys.stderr,
        )


def _groups() -> list[dict[str, str | bytes]]:
    """Files to write together or not at all: a fresh half of a pair would replace the edited half."""
    groups: list[dict[str, str | bytes]] = []
    groups += [{file.relative_to(NOTEBOOKS).as_posix(): file.read_bytes()} for file in paper_files()]
    # The notebooks move up to the top of the folder, so links from and to them lose a step.
    for name in notebook_names():
        notebook = notebook_from(source_of(name).replace("](../", "]("))
        notebook.metadata["jupytext"] = dict(_PAIRING)
        script = jupytext.writes(notebook, fmt="py:percent")
        groups.append({f"{name}.ipynb": nbformat.writes(notebook) + "\n", f"{name}.py": script})
    for path in sorted([*_SHIPPED.glob("docs/**/*.md"), *_SHIPPED.glob("sweeps/*.yaml"), _SHIPPED / "data/README.md"]):
        text = path.read_text(encoding="utf-8").replace("../notebooks/", "../")
        if path.suffix == ".yaml":  # so that a sweep runs the user's edits
            text = re.sub(r"(?m)^notebook: (\w+)$", r"notebook: ../\1.py", text)
        groups.append({path.relative_to(_SHIPPED).as_posix(): text})
    return groups
