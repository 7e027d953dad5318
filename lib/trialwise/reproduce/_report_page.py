"""A report as one HTML file, which needs no network and runs no script."""

import base64
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import trialwise
from trialwise.readers._flags import with_flags
from trialwise.readers._summary import _rows as described_rows
from trialwise.reproduce._catalog import title_of
from trialwise.reproduce._rendering import light

_STYLE = """
body { max-width: 54rem; margin: 0 auto; padding: 0 1rem 4rem; color: #222; background: #fff;
  font: 16px/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { margin-bottom: .3rem; font-size: 1.6rem; line-height: 1.2; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd; font-size: 1.25rem; line-height: 1.3; }
h3 { font-size: 1rem; }
a { color: #0062a0; }
dl { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: .1rem 1rem; font-size: .9rem; }
dt, figcaption, .aside { color: #555; }
dd { margin: 0; }
figcaption, .aside { font-size: .9rem; }
figure { margin: 1.2rem 0; }
figure label { display: block; overflow-x: auto; }
figure input { position: absolute; opacity: 0; }
img { width: 100%; }
.hint { display: none; }
@media (max-width: 44rem) {
  figure input:checked + img { width: 50rem; }
  .hint { display: block; }
}
.finding { margin: .8rem 0; padding: .6rem .9rem; border-left: 5px solid #777; background: #f5f5f5; }
.finding h3, .finding p { margin: .2rem 0; }
.found { border-color: #009e73; background: #edf8f4; }
.cannot-tell, .warning { border-color: #e69f00; background: #fff7e5; }
.warning { padding: .5rem .9rem; }
"""


@dataclass(frozen=True)
class Part:
    """One question notebook's share of a report: its results, or why there are none."""

    name: str
    folder: Path = Path()
    results: dict[str, Any] = field(default_factory=dict)
    skipped: str = ""
    failed: str = ""


def report_page(about: dict[str, Any], picture: bytes, caption: str, parts: list[Part]) -> str:
    answered = [part for part in parts if part.results]
    body = [
        f"<h1>Report on {escape(about['name'])}</h1>",
        *_what_was_read(about),
        _figure(picture, caption),
        '<p class="aside hint">Tap a figure to enlarge it.</p>',
        "<h2>Answers</h2>",
        *(_headline(part) for part in answered),
        *(_unanswered(part) for part in parts if not part.results),
        '<p class="aside"><b>Found</b>: a control rules out chance. <b>Not found</b>: the test ran, and the effect is '
        "absent or smaller than stated. <b>Cannot tell</b>: these data cannot decide.</p>",
        *(piece for part in answered for piece in _section(part)),
        f'<p class="aside">Made by trialwise {trialwise.__version__}.</p>',
    ]
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<meta http-equiv="Content-Security-Policy" '
            "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
            f"<title>Report on {escape(about['name'])}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            *body,
            "</body>\n</html>\n",
        ]
    )


def _what_was_read(about: dict[str, Any]) -> list[str]:
    rows = [("format", about["format"])]
    for session in about["sessions"]:
        rows += [("session", session["name"])] * (len(about["sessions"]) > 1)
        rows += [row for row in described_rows(session) if row[0] != "read as"]
    facts = "".join(f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in rows)
    warnings = [f'<p class="warning">Warning: {escape(with_flags(text))}</p>' for text in about["warnings"]]
    notes = [f'<p class="aside">{escape(with_flags(text))}</p>' for text in about["notes"]]
    return [f"<dl>{facts}</dl>", *warnings, *notes]


def _headline(part: Part) -> str:
    quick = part.results["parameters"]["profile"] == "quick"
    caution = " This is the quick profile, which is only a first look." * quick
    more = f'<p class="aside"><a href="#{part.name}">Figures and methods</a>.{caution}</p>'
    return "".join(_finding(finding, more) for finding in part.results["findings"][:1])


def _unanswered(part: Part) -> str:
    why = f"<b>Not run:</b> {escape(with_flags(part.skipped))}." if part.skipped else ""
    why = why or f"<b>The analysis failed.</b> {escape(with_flags(part.failed))}"
    return f'<div class="finding"><h3>{escape(title_of(part.name))}</h3><p>{why}</p></div>'


def _finding(finding: dict[str, Any], more: str = "") -> str:
    answer = finding["answer"]
    return (
        f'<div class="finding {answer.replace(" ", "-")}"><h3>{escape(finding["question"])}</h3>'
        f"<p><b>{answer.capitalize()}.</b> {escape(with_flags(finding['sentence']))}</p>{more}</div>"
    )


def _section(part: Part) -> list[str]:
    results = part.results
    figures = [figure for figure in results["figures"] if not figure["empty"]]
    figures = [figure for figure in figures if (part.folder / f"{figure['name']}.png").is_file()]  # or it was deleted
    files = ", ".join(name for name in results["files"] if name.endswith((".csv", ".npz")))
    return [
        f'<h2 id="{part.name}">{escape(title_of(part.name))}</h2>',
        *(_figure((part.folder / f"{each['name']}.png").read_bytes(), each["caption"]) for each in figures),
        *map(_finding, results["findings"][1:]),
        f"<h3>Methods</h3><p>{escape(results['methods'])}</p>",
        f'<p class="aside">The numbers are in {escape(part.name)}/: {escape(files)}.</p>',
    ]


def _figure(png: bytes, caption: str) -> str:
    image = f'<img src="data:image/png;base64,{base64.b64encode(light(png)).decode()}" alt="{escape(caption)}">'
    return f'<figure><label><input type="checkbox">{image}</label><figcaption>{escape(caption)}</figcaption></figure>'
