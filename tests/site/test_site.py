import base64
import json
import shutil

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from trialwise.cli import main
from trialwise.reproduce._catalog import notebook_names
from trialwise.reproduce.site._links import broken_links
from trialwise.reproduce.site._markdown import Renderer

NAME = "isbister2021_spike_pairs"
MARKUP = "<b onclick=x>*bold*</b> $x$ | [a](b)"
AS_TEXT = "&lt;b onclick=x&gt;*bold*&lt;/b&gt; $x$ | [a](b)"


def rendered(markdown):
    problems = []
    return Renderer(lambda link: link, problems.append)(markdown), problems


@pytest.fixture
def figures(tmp_path):
    folder = tmp_path / "figures" / NAME
    folder.mkdir(parents=True)
    claim = dict.fromkeys(["id", "where", "claim", "published", "rule", "reason"], "")
    results = {
        "format": 1,
        "parameters": {"profile": "standard", "seed": 0},
        "data": {"source": "own", "description": [MARKUP]},
        "versions": {},
        "metrics": {},
        "claims": [claim | {"ours": "our value", "evidence": "simulation", "verdict": "differs"}],
        "figures": [{"name": "fig 1", "caption": MARKUP}],
    }
    (folder / "results.json").write_text(json.dumps(results))
    (folder / "fig 1.png").write_bytes(b"picture")
    outputs = [
        new_output("stream", text=MARKUP),
        new_output("display_data", {"image/png": base64.b64encode(b"picture").decode()}),
        new_output("display_data", {"text/html": "<table><tr><td>cell</td></tr></table><script>x</script>"}),
    ]
    cells = [
        new_markdown_cell("# Title\n[trust](when_to_trust.ipynb), [docs](../docs/sweeps.md#the-folder), $a_1$"),
        new_code_cell('seed = 3\nout_dir = "/private/place"\n', metadata={"tags": ["injected-parameters"]}),
        new_code_cell("show()", outputs=outputs),
    ]
    nbformat.write(new_notebook(cells=cells), folder / f"{NAME}.ipynb")
    return folder.parent


def build(figures, out):
    return main(["site", str(figures), "--out", str(out)])


def test_every_link_and_equation_of_the_notebooks_and_docs_is_whole(figures, tmp_path, capsys):
    (figures / NAME / f"{NAME}.ipynb").unlink()  # so that its real text is read
    assert build(figures, tmp_path / "site") == 0, capsys.readouterr().err
    assert {path.stem for path in tmp_path.glob("site/notebooks/*.html")} >= set(notebook_names())
    assert "was not run" in (tmp_path / f"site/notebooks/{NAME}.html").read_text()


def test_results_are_shown_and_text_stays_text(figures, tmp_path):
    site = tmp_path / "site"
    build(figures, site)
    scorecard, gallery, notebook = (
        (site / f"{page}.html").read_text() for page in ("index", "gallery", f"notebooks/{NAME}")
    )
    for page in (scorecard, gallery, notebook):
        assert AS_TEXT in page
        assert "<b onclick" not in page
        assert "<script" not in page
    assert "our value" in scorecard
    assert "<strong>not checked</strong>" in scorecard
    assert "says: differs" in scorecard
    assert f'src="figures/{NAME}/fig%201.png"' in gallery
    assert (site / "figures" / NAME / "fig 1.png").read_bytes() == b"picture"
    for part in ('"when_to_trust.html"', '"../docs/sweeps.html#the-folder"', "<msub>", "<td>cell", "data:image/png"):
        assert part in notebook
    assert "/private/place" not in notebook


def test_a_rebuild_reports_a_missing_figure_and_removes_only_its_own_files(figures, tmp_path, capsys):
    site = tmp_path / "site"
    build(figures, site)
    (site / "CNAME").write_text("mine")
    (figures / NAME / "fig 1.png").unlink()
    assert build(figures, site) == 1
    assert "fig%201.png leads nowhere" in capsys.readouterr().err
    assert not (site / "figures" / NAME / "fig 1.png").exists()
    assert (site / "CNAME").read_text() == "mine"


def test_wrong_folders_are_refused(figures, tmp_path, capsys):
    assert build(figures, figures) == 1
    assert "neither empty nor an earlier site" in capsys.readouterr().err
    shutil.move(figures, tmp_path / "builds" / "simulated-quick")
    assert build(tmp_path / "builds", tmp_path / "site") == 1
    assert "simulated-quick" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("markdown", "part"),
    [
        (r"$\theta_i < 1$", "<msub><mi>θ</mi><mi>i</mi></msub><mo>&lt;</mo>"),
        ("Text\n$$\\frac{a}{b}$$\nmore", 'display="block"><mrow><mfrac>'),
        (r"$\text{<b>}$", "&lt;b&gt;"),
        ("`$x$`", "<code>$x$</code>"),
        ("![badge](https://example.org/a.png)", "<p>[badge]</p>"),
    ],
)
def test_markdown(markdown, part):
    html, problems = rendered(markdown)
    assert part in html
    assert not problems


@pytest.mark.parametrize("latex", [r"\nosuchcommand", r"\left( x"])
def test_an_equation_that_cannot_be_drawn_is_shown_and_reported(latex):
    html, problems = rendered(f"${latex}$")
    assert f"<code>{latex}</code>" in html
    assert len(problems) == 1


def test_the_link_check_finds_missing_files_and_headings():
    links = ["../b.html#here", "../b.html#gone", "b.html", "https://example.org"]
    files = {"in/a.html": "".join(f'<a href="{link}">' for link in links).encode(), "b.html": b'<h2 id="here">'}
    assert [line.split()[3] for line in broken_links(files)] == ["../b.html#gone", "b.html"]
