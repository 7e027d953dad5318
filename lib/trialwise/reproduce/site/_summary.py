"""The scorecard and the gallery, as Markdown whose links start from the figures' folder."""

from typing import Any
from urllib.parse import quote

from mdit_py_plugins.anchors.index import slugify

from trialwise._base.text import markdown_text
from trialwise.reproduce._catalog import title_of
from trialwise.reproduce._verdicts import claims_table, findings_text, totals

Runs = dict[str, dict[str, Any]]


def scorecard(runs: Runs) -> str:
    judged = {name: run["claims"] for name, run in runs.items() if run["parameters"].get("profile") != "quick"}
    claims = [claim for each in judged.values() for claim in each]
    parts = ["# Scorecard", "Five papers on single-trial neural dynamics, redone in notebooks."]
    if claims:
        parts.append(totals(claims))
    else:
        parts.append("No claim is judged here: that takes the public recordings or a model, and a full-size profile.")
    parts.append(_jumps(runs))
    for name, results in runs.items():
        parts += _heading(name, results)
        if judged.get(name):
            parts.append(claims_table(judged[name]))
        parts += findings_text(results)
    return "\n\n".join(parts)


def gallery(runs: Runs) -> str:
    parts = ["# Gallery", _jumps(runs)]
    for name, results in runs.items():
        parts += _heading(name, results)
        for figure in results.get("figures", []):
            caption, image = markdown_text(figure["caption"]), f"{name}/{quote(figure['name'])}.png"
            parts += [f"[![{caption}]({image})]({image})", caption]
    return "\n\n".join(parts)


def contents(names: list[str], docs: dict[str, str]) -> str:
    """`docs` gives each page's title by its path."""
    notebooks = [f"- [{title_of(name)}](../notebooks/{name}.ipynb)" for name in names]
    pages = [f"- [{title}](../{quote(path)})" for path, title in docs.items()]
    return "\n".join(["# Notebooks and docs", "## Notebooks", *notebooks, "## Docs", *pages])


def _jumps(runs: Runs) -> str:
    return "\n".join(f"- [{title}](#{slugify(title)})" for title in map(title_of, runs))


def _heading(name: str, results: dict[str, Any]) -> list[str]:
    parameters = results["parameters"]
    about = f"profile {parameters.get('profile')}, seed {parameters.get('seed')}. "
    about += "; ".join(results["data"]["description"])
    links = f"[Read the notebook](../notebooks/{name}.ipynb) ([results.json]({name}/results.json))"
    return [f"## {title_of(name)}", f"{links}, {markdown_text(about)}."]
