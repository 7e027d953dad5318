"""Small sites. `make check-install` builds the whole one, and fails on any broken link, equation or docstring."""

import base64
import io
import json
import re
import shutil

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from PIL import Image

from trialwise import intervals
from trialwise._base.text import markdown_text
from trialwise.cli import main
from trialwise.reproduce.site import _reference, _sources
from trialwise.reproduce.site._extension import mathml

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # between Sphinx and its extensions

NAME, NOT_RUN = "isbister2021_spike_pairs", "when_to_trust"
MARKUP = "% <b onclick=x>*bold*</b> $x$ | [a](b) {eval}`1` -- 'q'"
AS_TEXT = "% &lt;b onclick=x&gt;*bold*&lt;/b&gt; $x$ | [a](b) {eval}`1` -- 'q'"
GUIDE = """# Guide
## The folder
<!-- hidden -->
![badge](https://example.org/a.png), [scorecard](../figures/README.md), [grid](../grid.yaml), `x[0](y)`, aardvark
"""


def write_build(figures):
    folder = figures / NAME
    folder.mkdir(parents=True)
    claim = dict.fromkeys(["published", "rule", "reason"], "") | {"evidence": "simulation", "verdict": "differs"}
    results = {
        "format": 1,
        "parameters": {"profile": "standard", "seed": 0},
        "data": {"source": "own", "description": [MARKUP]},
        "versions": {},
        "metrics": {},
        "claims": [
            claim | {"id": "numbered", "claim": "First", "where": "Fig. 2b", "ours": "our value"},
            claim | {"id": "in-words", "claim": "Second", "where": "Results", "ours": "another"},
        ],
        "figures": [{"name": "my control", "caption": MARKUP}, {"name": "fig2", "caption": "Two"}],
    }
    (folder / "results.json").write_text(json.dumps(results))
    png = io.BytesIO()
    Image.new("RGB", (8, 8)).save(png, format="png")
    for figure in results["figures"]:
        (folder / f"{figure['name']}.png").write_bytes(png.getvalue())
    picture = {"image/png": base64.b64encode(png.getvalue()).decode()}
    outputs = [
        new_output("display_data", picture, metadata={"image/png": {"alt": MARKUP}}),
        new_output("display_data", {"text/markdown": markdown_text(MARKUP)}),
        new_output("display_data", {"text/markdown": "> **differs**: *Second*"}),
        new_output("display_data", {"text/html": pd.DataFrame({"unit": ["<i>"]}).to_html() + "<script>own()</script>"}),
    ]
    cells = [
        new_markdown_cell(f"# Title\n[trust]({NOT_RUN}.ipynb), [docs](../docs/guide.md#The-folder), $a_1$"),
        new_code_cell('seed = 3\nout_dir = "/private/place"\n', metadata={"tags": ["injected-parameters"]}),
        new_code_cell("show()", outputs=outputs),
    ]
    # Where a fresh clone has it.
    figures.with_name("notebooks").mkdir()
    nbformat.write(new_notebook(cells=cells), figures.with_name("notebooks") / f"{NAME}.ipynb")


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A small clone, with its site."""
    root = tmp_path_factory.mktemp("clone")
    write_build(root / "figures")
    (root / "docs").mkdir()
    (root / "docs/guide.md").write_text(GUIDE)
    (root / "grid.yaml").write_text("seed: [0]")
    source = new_notebook(cells=[new_markdown_cell("# Not run")])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_sources, "_ROOT", root)
        patch.setattr(_sources, "notebook_names", lambda: [NAME, NOT_RUN])
        patch.setattr("trialwise.reproduce.site._notebooks.read_notebook", lambda _: nbformat.from_dict(source))
        patch.setattr(_sources, "reference_pages", lambda: reference_of(intervals))
        assert build(root / "figures", root / "site") == 0
        yield root


def reference_of(module):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_reference, "public_modules", lambda: [module])
        return _reference.reference_pages()


def build(figures, out):
    return main(["site", str(figures), "--out", str(out)])


def page(clone, name):
    return (clone / "site" / f"{name}.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["index", "gallery", f"notebooks/{NAME}"])
def test_users_text_stays_text(clone, name):
    assert AS_TEXT in page(clone, name)
    assert "<b onclick" not in page(clone, name)


def test_each_claim_has_an_anchor_and_a_link_to_its_figure(clone):
    prefix = NAME.replace("_", "-")
    for claim, figure in {"numbered": "fig2", "in-words": "my-control"}.items():
        quote = re.search(rf'(?s)<blockquote id="{prefix}-{claim}">.*?</blockquote>', page(clone, "index"))[0]
        assert f'href="gallery.html#{prefix}-figure-{figure}"' in quote
        assert f'id="{prefix}-figure-{figure}"' in page(clone, "gallery")
    assert "our value" in page(clone, "index")


def test_a_notebook_shows_its_tables_equations_and_links(clone):
    notebook = page(clone, f"notebooks/{NAME}")
    for part in ("<th>unit</th>", "<td>&lt;i&gt;</td>", "<msub>", "<img", '"../docs/guide.html#the-folder"'):
        assert part in notebook
    assert "own()" not in notebook
    assert "/private/place" not in notebook
    assert "was not run" in page(clone, f"notebooks/{NOT_RUN}")


def test_docs_are_shown_with_the_files_that_they_link_to(clone):
    guide = page(clone, "docs/guide")
    assert "[badge]" in guide
    assert "x[0](y)" in guide
    assert "&lt;!--" not in guide
    assert [file.read_text() for file in clone.glob("site/_downloads/*/grid.yaml")] == ["seed: [0]"]


def test_the_reference_follows_all(clone):
    for name in intervals.__all__:
        assert f'id="trialwise.intervals.{name}"' in page(clone, "reference/trialwise.intervals")
    names = [module.__name__ for module in _reference.public_modules()]
    assert {"trialwise", "trialwise.tca", "trialwise.datasets.reaching"} <= set(names)
    assert not [name for name in names if "._" in name]


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_search_works_from_a_folder_and_no_host_is_asked(clone):
    from playwright.sync_api import sync_playwright

    requests = []
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        tab.on("request", lambda request: requests.append(request.url))
        for file in clone.glob("site/*/*.html"):
            tab.goto(file.as_uri())
        tab.goto((clone / "site/search.html").as_uri() + "?q=aardvark")
        assert tab.locator("ul.search a").first.inner_text() == "Guide"
    assert [url for url in requests if not url.startswith(("file:", "data:"))] == []


def test_a_rebuild_lists_what_is_broken_and_removes_only_its_own_files(clone, tmp_path, monkeypatch, capsys):
    shutil.copytree(clone, tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(_sources, "_ROOT", tmp_path)
    (tmp_path / "site/CNAME").write_text("mine")
    (tmp_path / "figures" / NAME / "fig2.png").unlink()
    (tmp_path / "docs/guide.md").write_text("# Guide\n[gone](gone.md), $\\nosuchcommand$")
    assert build(tmp_path / "figures", tmp_path / "site") == 1
    said = capsys.readouterr().err
    for problem in ("fig2.png", "gone", "the-folder", "nosuchcommand"):
        assert problem in said
    assert not list(tmp_path.glob("site/**/fig2.png"))
    assert (tmp_path / "site/CNAME").read_text() == "mine"


def test_a_users_file_with_one_of_our_names_is_kept(clone, tmp_path, capsys):
    (tmp_path / ".trialwise-site.json").write_text("[]")
    (tmp_path / "search.html").write_text("mine")
    assert build(clone / "figures", tmp_path) == 1
    assert "would replace your file" in capsys.readouterr().err
    assert (tmp_path / "search.html").read_text() == "mine"


def test_wrong_folders_are_refused(clone, tmp_path, capsys):
    assert build(clone / "figures", clone / "docs") == 1
    assert "neither empty nor an earlier site" in capsys.readouterr().err
    shutil.copytree(clone / "figures", tmp_path / "builds" / "simulated-quick")
    assert build(tmp_path / "builds", tmp_path / "site") == 1
    assert "simulated-quick" in capsys.readouterr().err


def test_text_in_an_equation_stays_text():
    assert "&lt;b&gt;" in mathml(r"\text{<b>}", block=False)
