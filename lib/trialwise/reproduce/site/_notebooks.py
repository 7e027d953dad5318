"""Finding each notebook's stored outputs, and keeping of them what a static page can show."""

import re
from pathlib import Path

import nbformat
import nh3
from nbformat import NotebookNode

from trialwise.reproduce._catalog import read_notebook

_NOT_RUN = "```{note}\nThis notebook was not run for this site, so it shows no results.\n```"
_STATIC_FORMS = ("image/png", "image/jpeg", "text/html", "text/latex", "text/markdown", "text/plain")
_TABLE_ATTRIBUTES = {"table": {"class"}, "th": {"colspan", "rowspan"}, "td": {"colspan", "rowspan"}}


def notebook_for_site(name: str, figures: Path) -> NotebookNode:
    """The notebook as it was run into `figures`, or else its source under a notice."""
    notebook = _executed(name, figures)
    if notebook is None:
        notebook = read_notebook(name)
        notebook.cells.insert(1, nbformat.v4.new_markdown_cell(_NOT_RUN))
    # Stored widgets would load their scripts from the network.
    notebook.metadata = NotebookNode(language_info={"name": "python"})
    for cell in notebook.cells:
        if "injected-parameters" in cell.metadata.get("tags", []):  # a path on the builder's machine
            cell.source = re.sub(r"(?m)^out_dir = .*\n?", "", cell.source)
        for output in cell.get("outputs", []):
            if "data" in output:
                output.data = _static(output.data)
    return notebook


def _executed(name: str, figures: Path) -> NotebookNode | None:
    if not (figures / name / "results.json").is_file():
        return None
    places = [figures / name / f"{name}.ipynb"]
    if figures.name == "figures":  # a fresh clone has the default build's notebooks only beside their sources
        places.append(figures.with_name("notebooks") / f"{name}.ipynb")
    for path in filter(Path.is_file, places):
        notebook = nbformat.read(path, as_version=4)
        if any(cell.get("outputs") for cell in notebook.cells):
            return notebook
    return None


def _static(forms: dict[str, str]) -> dict[str, str]:
    kept = {kind: content for kind, content in forms.items() if kind in _STATIC_FORMS}
    if "text/html" in kept:
        kept["text/html"] = nh3.clean(kept["text/html"], attributes=_TABLE_ATTRIBUTES)
    return kept or {"text/plain": ""}
