"""A report as one HTML file, which needs no network and runs no script. Answers come first, and the rest folds out."""

import base64
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

import trialwise
from trialwise import questions
from trialwise._base.text import counted
from trialwise.findings import ANSWERS, Finding
from trialwise.plots._files import in_256_colours, render
from trialwise.plots._recording import overview
from trialwise.readers._flags import with_flags
from trialwise.readers._load import Reading
from trialwise.readers._summary import _rows as described_rows
from trialwise.readers._summary import summary
from trialwise.reproduce._catalog import title_of

_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Report on {name}</title>
<style>{style}</style>
</head>
<body>
<h1>Report on {name}</h1>
{about}
{answers}
<p class="aside"><b>Found</b>: a control rules out chance and the ordinary artefacts of a recording. <b>Not found</b>:
the test ran, and the effect is absent or smaller than stated. <b>Cannot tell</b>: these data cannot decide.</p>
<p class="aside">Made by trialwise {version}.</p>
</body>
</html>
"""


@dataclass(frozen=True)
class Part:
    """One notebook's share of a report: its results, or why there are none."""

    name: str
    _: KW_ONLY
    folder: Path = Path()
    results: dict[str, Any] = field(default_factory=dict)
    skipped: str = ""
    failed: str = ""

    @property
    def outcome(self) -> str:
        """In a few words, for the terminal."""
        if self.skipped:
            return f"not run: {self.skipped}"
        if self.failed:
            return "failed"
        return next((finding["answer"] for finding in self.results["findings"]), "no finding")


@dataclass(frozen=True)
class About:
    """What a report is about: a name in plain text, and the HTML that stands above the answers."""

    name: str
    html: str


def report_page(about: About, parts: list[Part]) -> str:
    answered = [_answer(part) for part in parts if part.results]
    unanswered = [_no_answer(part) for part in parts if not part.results]
    return _PAGE.format(
        name=escape(about.name),
        style=Path(__file__).with_name("style.css").read_text(encoding="utf-8"),
        about=about.html,
        answers="\n".join(answered + unanswered),
        version=trialwise.__version__,
    )


def about_recording(reading: Reading) -> About:
    """A line on what was read, which folds out. Warnings stay in view."""
    about = summary(reading)
    sessions = about["sessions"]
    rows = [("format", about["format"])]
    for session in sessions:
        if len(sessions) > 1:
            rows.append(("session", session["name"]))
        rows += [(label, text) for label, text in described_rows(session) if label != "read as"]
    facts = "".join(f"<dt>{escape(label)}</dt><dd>{escape(text)}</dd>" for label, text in rows)
    notes = [_paragraph(note, "aside") for note in about["notes"]]
    fig, caption = overview(reading.sessions[0])
    picture = _figure(render(fig, with_pdf=False)["png"], caption)
    size = f"{counted(sessions[0]['n_units'], 'unit')}, {counted(sessions[0]['n_trials'], 'trial')}"
    if len(sessions) > 1:
        size = counted(len(sessions), "session")
    folded = _folded(f"What was read: {size}", [f"<dl>{facts}</dl>", *notes, picture])
    warnings = [_paragraph(f"Warning: {warning}", "warning") for warning in about["warnings"]]
    return About(about["name"], "\n".join([folded, *warnings]))


def _answer(part: Part) -> str:
    if not part.results["findings"]:
        return ""
    headline, *others = (Finding(**finding) for finding in part.results["findings"])
    others = [finding for finding in others if finding.sentence != headline.sentence]  # one obstacle is said once
    pieces = [f"<h2>{escape(headline.question)}</h2>", _verdict(headline)]
    if headline.answer == "cannot tell":
        pieces += _needs(part.name)
    if part.results["parameters"]["profile"] == "quick":
        pieces.append(_paragraph("This is the quick profile, which is only a first look.", "aside"))
    pieces += [
        _folded("Checks and limits", [*_checks(headline), *_caveats(part.results["caveats"])]),
        _folded(_tally(others), map(_further_finding, others)),
        _folded("Figures", _figures(part)),
        _folded("Methods and files", [_paragraph(part.results["methods"]), *_files(part)]),
    ]
    return f'<section class="finding {headline.answer.replace(" ", "-")}" id="{part.name}">{"".join(pieces)}</section>'


def _no_answer(part: Part) -> str:
    why = f"<b>The analysis failed.</b> {_text(part.failed)}"
    if part.skipped:
        why = f"<b>Not run:</b> {_text(part.skipped)}."
    return f'<section class="finding"><h2>{escape(title_of(part.name))}</h2><p>{why}</p></section>'


def _verdict(finding: Finding) -> str:
    return f"<p><b>{finding.answer.capitalize()}.</b> {_text(finding.sentence)}</p>"


def _needs(notebook: str) -> list[str]:
    if notebook.removeprefix("your_") not in questions.names():
        return []
    return [_paragraph(f"Needs: {questions.named(notebook).NEEDS.rstrip('.')}.", "aside")]


def _checks(finding: Finding) -> list[str]:
    checks = {
        "The plain rival": finding.rival,
        "What it rests on": finding.influence,
        "Other windows and bins": finding.neighbours,
    }
    return [f"<p><b>{label}.</b> {_text(sentence)}</p>" for label, sentence in checks.items() if sentence]


def _caveats(caveats: list[str]) -> list[str]:
    items = "".join(f"<li>{_text(caveat)}</li>" for caveat in caveats)
    return [f"<p><b>What this does not show.</b></p><ul>{items}</ul>"] if caveats else []


def _tally(findings: list[Finding]) -> str:
    """So that a *found* does not hide behind a headline that is not."""
    answers = [finding.answer for finding in findings]
    counts = [f"{answers.count(answer)} {answer}" for answer in ANSWERS if answer in answers]
    return f"Further findings: {', '.join(counts)}"


def _further_finding(finding: Finding) -> str:
    return "".join([f"<h3>{escape(finding.question)}</h3>", _verdict(finding), *_checks(finding)])


def _figures(part: Part) -> list[str]:
    figures = []
    for figure in part.results["figures"]:
        file = part.folder / f"{figure['name']}.png"
        if file.is_file() and not figure["empty"]:
            figures.append(_figure(file.read_bytes(), figure["caption"]))
    return ['<p class="aside hint">Tap a figure to enlarge it.</p>', *figures] if figures else []


def _files(part: Part) -> list[str]:
    names = [name for name in part.results["files"] if _holds_numbers(part.folder / name)]
    return [_paragraph(f"The numbers are in {part.name}/: {', '.join(names)}.", "aside")] if names else []


def _holds_numbers(file: Path) -> bool:
    if file.suffix != ".csv":
        return file.suffix == ".npz"
    try:
        return not pd.read_csv(file, nrows=1).empty
    except (OSError, ValueError):  # deleted, or without even a header
        return False


def _figure(png: bytes, caption: str) -> str:
    content = base64.b64encode(in_256_colours(png)).decode()
    image = f'<img src="data:image/png;base64,{content}" alt="{escape(caption)}">'
    # The hidden checkbox lets a tap enlarge the picture, without a script.
    return f'<figure><label><input type="checkbox">{image}</label><figcaption>{escape(caption)}</figcaption></figure>'


def _folded(title: str, pieces: Iterable[str]) -> str:
    content = "".join(pieces)
    return f"<details><summary>{escape(title)}</summary>{content}</details>" if content else ""


def _paragraph(text: str, style: str = "plain") -> str:
    return f'<p class="{style}">{_text(text)}</p>' if text else ""


def _text(text: str) -> str:
    return escape(with_flags(text))
