"""The folder that Sphinx reads. It mirrors the repository, for which the docs' links are written."""

import posixpath
import re
import shutil
from functools import partial
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat

from trialwise._base.files import write_atomically
from trialwise._base.paths import CHECKOUT, NOTEBOOKS, PACKAGE
from trialwise.reproduce._catalog import notebook_names
from trialwise.reproduce._results import read_results
from trialwise.reproduce.site._notebooks import notebook_for_site
from trialwise.reproduce.site._reference import reference_pages
from trialwise.reproduce.site._summary import Built, gallery, scorecard

_ROOT = NOTEBOOKS.parent
_DOCS = ("README.md", "CHANGELOG.md", "docs/*.md", "docs/*/*.md", "data/README.md")
_CODE_OR_LINK = re.compile(r"(?s)(?P<ticks>`+).+?(?P=ticks)|(?P<start>!?\[(?P<words>[^\[\]]*)\])\((?P<to>[^()\s]+)\)")


def write_sources(folder: Path, figures: Path, names: list[str]) -> None:
    """Fill `folder` with the pages of the build in `figures`, which holds the results of the notebooks `names`."""
    notebooks = {name: notebook_for_site(name, figures) for name in notebook_names()}
    runs = [Built(name=name, results=read_results(figures / name), notebook=notebooks[name]) for name in names]
    for name in names:
        for file in [figures / name / "results.json", *(figures / name).glob("*.png")]:
            _copy(file, folder / "figures" / name / file.name)

    docs = [path.relative_to(_ROOT).as_posix() for pattern in _DOCS for path in sorted(_ROOT.glob(pattern))]
    menu = [
        _menu("Results", ["Scorecard <self>", "gallery"]),
        _menu("Notebooks", [f"notebooks/{name}" for name in notebooks]),
        _menu("Docs", [*docs, "reference/index"]),
    ]
    pages = {"index.md": "\n\n".join([*menu, scorecard(runs)]), "gallery.md": gallery(runs), **reference_pages()}
    for page in docs:
        pages[page] = _adapted((_ROOT / page).read_text(encoding="utf-8"), page, folder)
    for name, notebook in notebooks.items():
        page = f"notebooks/{name}.ipynb"
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                cell.source = _adapted(cell.source, page, folder)
        pages[page] = nbformat.writes(notebook)
    for page, text in pages.items():
        write_atomically(folder / page, text)


def _menu(caption: str, pages: list[str]) -> str:
    return "\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```"])


def _adapted(markdown: str, page: str, folder: Path) -> str:
    without_comments = re.sub(r"(?ms)^<!--.*?-->$", "", markdown)
    return _CODE_OR_LINK.sub(partial(_adapted_link, page=page, folder=folder), without_comments)


def _adapted_link(link: re.Match[str], page: str, folder: Path) -> str:
    """The link as the site needs it. A file that it leads to is copied into `folder`."""
    address = urlsplit(link["to"] or "")
    if not link["to"] or address.scheme or address.netloc:
        return link[0]
    if address.fragment:  # Jupyter keeps a heading's capitals and punctuation
        heading = re.sub(r"[^\w-]", "", unquote(address.fragment).lower())
        return f"{link['start']}({address.path}#{heading})"
    target = posixpath.normpath(posixpath.join(posixpath.dirname(page), unquote(address.path)))
    if target in ("figures", "figures/README.md"):
        return f"{link['start']}(/index.md)"
    if target.endswith((".md", ".ipynb")) and CHECKOUT:
        return link[0]
    file = (PACKAGE.parent / target.removeprefix("lib/")) if target.startswith("lib/") else _ROOT / target
    if target.startswith(("..", "/")) or file.is_dir():
        return link["words"]
    if file.is_file() and not (folder / target).exists():
        _copy(file, folder / target)
    is_shipped = (folder / target).exists() or target.endswith(".ipynb")
    return link[0] if CHECKOUT or is_shipped else link["words"]  # a wheel lacks parts of the repository


def _copy(file: Path, to: Path) -> None:
    to.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(file, to)
