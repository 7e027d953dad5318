"""The scorecard and the gallery, as Markdown."""

import re
from dataclasses import dataclass
from typing import Any

from nbformat import NotebookNode

from trialwise._base.text import markdown_text
from trialwise.reproduce._catalog import title_of
from trialwise.reproduce._verdicts import findings_text, sentence, totals


@dataclass(frozen=True)
class Built:
    """One notebook of a build, with the content of its results.json."""

    name: str
    results: dict[str, Any]
    notebook: NotebookNode

    @property
    def judged_claims(self) -> list[dict[str, Any]]:
        return [] if self.results["parameters"].get("profile") == "quick" else self.results["claims"]


def scorecard(runs: list[Built]) -> str:
    """The totals, and each notebook's claims and findings. A claim's anchor is NOTEBOOK-ID."""
    claims = [claim for run in runs for claim in run.judged_claims]
    parts = ["# Scorecard", "Five papers on single-trial neural dynamics, redone in notebooks."]
    if claims:
        parts.append(totals(claims))
    else:
        parts.append("No claim is judged here: that takes the public recordings or a model, and a full-size profile.")
    for run in runs:
        parts += _heading(run)
        parts += [_claim(run, claim) for claim in run.judged_claims]
        parts += findings_text(run.results)
    return "\n\n".join(parts)


def gallery(runs: list[Built]) -> str:
    """Every figure over its caption."""
    parts = ["# Gallery"]
    for run in runs:
        parts += _heading(run)
        for figure in run.results["figures"]:
            caption = markdown_text(figure["caption"])
            parts.append(f"({_anchor(run.name, 'figure', figure['name'])})=")
            parts.append(f"![{caption}](<figures/{run.name}/{figure['name']}.png>)\\\n{caption}")
    return "\n\n".join(parts)


def _heading(run: Built) -> list[str]:
    parameters = run.results["parameters"]
    sources = "; ".join(run.results["data"]["description"])
    about = f"profile {parameters.get('profile')}, seed {parameters.get('seed')}. {sources}"
    links = f"[Read the notebook](notebooks/{run.name}.ipynb) ([results.json](figures/{run.name}/results.json))"
    return [f"## {title_of(run.name)}", f"{links}, {markdown_text(about)}."]


def _claim(run: Built, claim: dict[str, Any]) -> str:
    anchor = _anchor(run.name, claim["id"])
    figure = _figure_by_number(run, claim) or _figure_above(run, claim)
    if figure:
        evidence = f"[Our figure](#{_anchor(run.name, 'figure', figure)})"
    else:
        evidence = f"[The notebook](notebooks/{run.name}.ipynb)"
    return f"({anchor})=\n{sentence(claim, judged=True)}\n>\n> {evidence} · [Link to this claim](#{anchor})"


def _figure_by_number(run: Built, claim: dict[str, Any]) -> str | None:
    """Our counterpart of the paper's "Fig. 3d" is fig3, and that of its "Table 1" is table1."""
    place = re.match(r"(Fig|Table)\.? (\d+)", claim["where"])
    name = place[1].lower() + place[2] if place else None
    return name if name in [figure["name"] for figure in run.results["figures"]] else None


def _figure_above(run: Built, claim: dict[str, Any]) -> str | None:
    """The last figure that the notebook shows before it gives its verdict on the claim."""
    names = {figure["caption"]: figure["name"] for figure in run.results["figures"]}
    statement = f"*{markdown_text(claim['claim'])}*"
    latest = None
    for cell in run.notebook.cells:
        for output in cell.get("outputs", []):
            caption = output.get("metadata", {}).get("image/png", {}).get("alt")
            latest = names.get(caption, latest)
            if statement in output.get("data", {}).get("text/markdown", ""):
                return latest
    return None


def _anchor(*words: str) -> str:
    return re.sub(r"[\W_]+", "-", " ".join(words)).strip("-").lower()
