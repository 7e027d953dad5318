"""Gathering the pages and whatever they link to, and writing them out.

A link is written for the repository, so a page's `source` is its path there, and the site mirrors that layout.
"""

import json
import posixpath
import re
import sys
from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

import nbformat
from mdit_py_plugins.anchors.index import slugify

from trialwise._base.files import write_atomically
from trialwise._base.paths import CHECKOUT, NOTEBOOKS, PACKAGE, shortened
from trialwise.reproduce._catalog import notebook_names, read_notebook
from trialwise.reproduce._results import read_results
from trialwise.reproduce.site import _summary
from trialwise.reproduce.site._links import beside, broken_links
from trialwise.reproduce.site._markdown import Renderer, highlighted
from trialwise.reproduce.site._notebook import notebook_html
from trialwise.reproduce.site._page import framed, style_files

_ROOT = NOTEBOOKS.parent
_LIST = ".trialwise-site.json"
_COPIED = (".png", ".jpg", ".svg", ".pdf", ".csv", ".json")
_SCORECARD = "figures/README.md"
_NOT_RUN = '<p class="notice">This notebook was not run for this site, so it shows no results.</p>'


def build_site(figures: Path, out: Path) -> bool:
    """Write the site of the notebooks run into `figures`. Returns whether every link and equation is whole."""
    names = [name for name in notebook_names() if (figures / name / "results.json").is_file()]
    if not names:
        others = sorted({shortened(path.parents[1]) for path in figures.glob("*/*/results.json")})
        hint = f"Name one of {', '.join(others)}." if others else "Run `trialwise figures` first."
        raise ValueError(f"{shortened(figures)} holds no notebook's results. {hint}")
    earlier = _earlier_files(out)
    site = _Site(figures, {name: read_results(figures / name) for name in names})
    problems = list(dict.fromkeys([*site.problems, *broken_links(site.files)]))
    write_atomically(out / _LIST, json.dumps(sorted({*earlier, *site.files})))  # whole even if we are cut short
    for path, content in site.files.items():
        write_atomically(out / path, content)
    for path in set(earlier) - set(site.files):
        if (out / path).resolve().is_relative_to(out.resolve()):
            (out / path).unlink(missing_ok=True)
    write_atomically(out / _LIST, json.dumps(sorted(site.files)))
    print("".join(f"{problem}\n" for problem in problems), end="", file=sys.stderr)
    print(f"Open {shortened(out / 'index.html')}")
    return not problems


def _earlier_files(out: Path) -> list[str]:
    if (out / _LIST).is_file():
        return json.loads((out / _LIST).read_text(encoding="utf-8"))
    if out.exists() and (out.is_file() or any(out.iterdir())):
        raise ValueError(f"{out} is neither empty nor an earlier site: choose another --out")
    return []


class _Site:
    def __init__(self, figures: Path, runs: _summary.Runs) -> None:
        self.files = style_files()
        self.problems: list[str] = []
        self._figures, self._runs, self._notebooks = figures, runs, notebook_names()
        docs = [_ROOT / "README.md", *sorted(_ROOT.glob("docs/*.md")), *sorted(_ROOT.glob("docs/*/*.md"))]
        titles = {path.relative_to(_ROOT).as_posix(): _title(path) for path in docs if path.is_file()}
        for page, text in {
            "index.html": _summary.scorecard(runs),
            "gallery.html": _summary.gallery(runs),
            "contents.html": _summary.contents(self._notebooks, titles),
        }.items():
            self._add_page(page, _SCORECARD, partial(_rendered, text))

    def _add_page(self, page: str, source: str, body: Callable[[Renderer], str]) -> str:
        if page not in self.files:
            self.files[page] = b""  # pages link to each other in circles
            renderer = Renderer(partial(self._address, page, source), lambda what: self._complain(page, what))
            self.files[page] = framed(body(renderer), page).encode()
        return page

    def _complain(self, page: str, what: str) -> None:
        self.problems.append(f"{page}: {what}")

    def _address(self, page: str, source: str, link: str) -> str | None:
        parts = urlsplit(link)
        if parts.scheme or parts.netloc:
            return link
        # Jupyter keeps a heading's capitals and punctuation.
        fragment = f"#{slugify(unquote(parts.fragment))}" if parts.fragment else ""
        if not parts.path:
            return fragment or link
        target = self._include(beside(source, unquote(parts.path)))
        if target is None:
            if CHECKOUT or source == _SCORECARD:  # docs also link to parts of the repository that are not installed
                self._complain(page, f"the link {link} leads nowhere")
            return None
        return quote(posixpath.relpath(target, posixpath.dirname(page) or ".")) + fragment

    def _include(self, source: str) -> str | None:
        """Add what is at this path of the repository, and return its path on the site."""
        if source in (_SCORECARD, "figures"):
            return "index.html"
        if (found := re.fullmatch(r"notebooks/(\w+)\.(ipynb|py)", source)) and found[1] in self._notebooks:
            return self._add_page(f"notebooks/{found[1]}.html", source, partial(self._notebook, found[1]))
        file = self._file_at(source)
        if file is None:
            return None
        if file.is_dir():
            return self._add_page(f"{source}/index.html", f"{source}/index.html", partial(_rendered, _listing(file)))
        if file.suffix in _COPIED:
            self.files[source] = file.read_bytes()
            return source
        text = file.read_text(encoding="utf-8", errors="replace")
        if file.suffix == ".md":
            return self._add_page(f"{source.removesuffix('.md')}.html", source, partial(_rendered, text))
        code = f"<h1>{escape(source)}</h1><pre><code>{highlighted(text, file.suffix[1:])}</code></pre>"
        return self._add_page(f"{source}.html", source, lambda _: code)

    def _file_at(self, source: str) -> Path | None:
        if source.startswith(("..", "/")) or source == ".":
            return None
        homes = {"lib/trialwise/": PACKAGE} | {f"figures/{name}/": self._figures / name for name in self._runs}
        prefix = next((prefix for prefix in homes if source.startswith(prefix)), "")
        path = homes.get(prefix, _ROOT) / source.removeprefix(prefix)
        return path if path.exists() else None

    def _notebook(self, name: str, markdown: Renderer) -> str:
        places = [self._figures / name / f"{name}.ipynb"]
        if self._figures.name == "figures":  # a fresh clone has the default build's notebooks only beside their sources
            places.append(self._figures.with_name("notebooks") / f"{name}.ipynb")
        for path in places:
            if name in self._runs and path.is_file():
                notebook = nbformat.read(path, 4)
                if any(cell.get("outputs") for cell in notebook.cells):
                    return notebook_html(notebook, markdown)
        return _NOT_RUN + notebook_html(read_notebook(name), markdown)


def _rendered(text: str, markdown: Renderer) -> str:
    return markdown(text)


def _title(path: Path) -> str:
    heading = re.search(r"(?m)^# (.+)", path.read_text(encoding="utf-8"))
    return heading[1] if heading else path.stem


def _listing(folder: Path) -> str:
    files = [path for path in sorted(folder.iterdir()) if path.is_file() and not path.name.startswith(".")]
    return "\n".join([f"# `{folder.name}`", *(f"- [`{path.name}`]({quote(path.name)})" for path in files)])
