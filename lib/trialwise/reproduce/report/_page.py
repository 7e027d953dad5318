"""A report as one HTML file, which needs no network and runs no script. Answers come first, and the rest folds out."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

import trialwise
from trialwise import questions
from trialwise._base.text import counted, listed
from trialwise.findings import ANSWERS, Finding
from trialwise.plots._files import render
from trialwise.plots._recording import overview
from trialwise.readers._load import Reading
from trialwise.readers._summary import _rows as described_rows
from trialwise.readers._summary import summary
from trialwise.reproduce._catalog import STUDY, title_of
from trialwise.reproduce.report import _html
from trialwise.reproduce.report._study_page import study_sections
from trialwise.study import Study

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
    failed: str = ""

    @property
    def outcome(self) -> str:
        """In a few words, for the terminal."""
        if self.failed:
            return "failed"
        return next((finding["answer"] for finding in self.results["findings"]), "no finding")


@dataclass(frozen=True)
class About:
    """What a report is about: a name in plain text, and the HTML that stands above the answers."""

    name: str
    html: str


def report_page(about: About, parts: list[Part]) -> str:
    decided_first = sorted((part for part in parts if part.results), key=lambda part: part.outcome == "cannot tell")
    answered = [_answer(part) for part in decided_first]
    unanswered = [_no_answer(part) for part in parts if not part.results]
    return _PAGE.format(
        name=escape(about.name),
        style=Path(__file__).with_name("style.css").read_text(encoding="utf-8"),
        about=about.html,
        answers="\n".join(answered + unanswered),
        version=trialwise.__version__,
    )


def about_recording(reading: Reading) -> About:
    about = summary(reading)
    (session,) = about["sessions"]
    facts = [("format", about["format"]), *(row for row in described_rows(session) if row[0] != "read as")]
    fig, caption = overview(reading.sessions[0])
    picture = render(fig, with_pdf=False)["png"], caption
    size = f"{counted(session['n_units'], 'unit')}, {counted(session['n_trials'], 'trial')}"
    html = about_html(size, facts, notes=about["notes"], picture=picture, warnings=about["warnings"])
    return About(about["name"], html)


def about_html(
    size: str,
    facts: Iterable[tuple[str, str]],
    *,
    notes: Iterable[str] = (),
    picture: tuple[bytes, str] | None = None,
    warnings: Iterable[str] = (),
) -> str:
    """A line on what was read, which folds out. Warnings stay in view."""
    rows = "".join(f"<dt>{escape(label)}</dt><dd>{_html.text(text)}</dd>" for label, text in facts)
    pieces = [f"<dl>{rows}</dl>", *(_html.paragraph(note, "aside") for note in notes)]
    folded = _html.folded(f"What was read: {size}", [*pieces, _html.figure(*picture) if picture else ""])
    return "\n".join([folded, *(_html.paragraph(f"Warning: {warning}", "warning") for warning in warnings)])


def about_study(study: Study) -> About:
    """The sessions' own warnings fold out, since there may be some for each."""
    pieces = [f"<p><b>{study.size}.</b></p>", *(_html.paragraph(note, "aside") for note in study.notes)]
    pieces += [_html.paragraph(f"Warning: {warning}", "warning") for warning in study.warnings]
    left_out = [session.label for session in study.sessions if session.error]
    if left_out:
        pieces.append(_html.paragraph(f"Left out: {listed(left_out)}. The list of sessions says why.", "warning"))
    of_sessions = study.all_warnings[len(study.warnings) :]
    if of_sessions:
        folded = _html.folded(
            f"{counted(len(of_sessions), 'warning')} about the sessions", [_html.bullets(of_sessions)]
        )
        pieces.append(f'<div class="warning">{folded}</div>')
    return About(study.name, "\n".join(pieces))


def _answer(part: Part) -> str:
    if not part.results["findings"]:
        return ""
    if part.results.get("notebook") == STUDY:
        return study_sections(part.folder, part.results)
    headline, *others = (Finding(**finding) for finding in part.results["findings"])
    others = [finding for finding in others if finding.sentence != headline.sentence]  # one obstacle is said once
    pieces = _needs(part.name) if headline.answer == "cannot tell" else []
    if part.results["parameters"].get("profile") == "quick":
        pieces.append(_html.paragraph("This is the quick profile, which is only a first look.", "aside"))
    pieces += [
        _html.folded("Checks and limits", [*_checks(headline), *_caveats(part.results["caveats"])]),
        _html.folded(_tally(others), map(_further_finding, others)),
        _html.folded("Figures", _figures(part)),
        _html.folded("Methods and files", [_html.paragraph(part.results["methods"]), *_files(part)]),
    ]
    return _html.section(headline, part.name, pieces)


def _no_answer(part: Part) -> str:
    why = f"<b>The analysis failed.</b> {_html.text(part.failed)}"
    return f'<section class="finding"><h2>{escape(title_of(part.name))}</h2><p>{why}</p></section>'


def _needs(notebook: str) -> list[str]:
    if notebook.removeprefix("your_") not in questions.names():
        return []
    return [_html.paragraph(f"Needs: {questions.named(notebook).NEEDS.rstrip('.')}.", "aside")]


def _checks(finding: Finding) -> list[str]:
    checks = {
        "The plain rival": finding.rival,
        "What it rests on": finding.influence,
        "Other windows and bins": finding.neighbours,
    }
    return [f"<p><b>{label}.</b> {_html.text(sentence)}</p>" for label, sentence in checks.items() if sentence]


def _caveats(caveats: list[str]) -> list[str]:
    return ["<p><b>What this does not show.</b></p>", _html.bullets(caveats)] if caveats else []


def _tally(findings: list[Finding]) -> str:
    """So that a *found* does not hide behind a headline that is not."""
    answers = [finding.answer for finding in findings]
    counts = [f"{answers.count(answer)} {answer}" for answer in ANSWERS if answer in answers]
    return f"Further findings: {', '.join(counts)}"


def _further_finding(finding: Finding) -> str:
    return "".join([f"<h3>{escape(finding.question)}</h3>", _html.verdict(finding), *_checks(finding)])


def _figures(part: Part) -> list[str]:
    figures = []
    for figure in part.results["figures"]:
        file = part.folder / f"{figure['name']}.png"
        if file.is_file() and not figure["empty"]:
            figures.append(_html.figure(file.read_bytes(), figure["caption"]))
    return ['<p class="aside hint">Tap a figure to enlarge it.</p>', *figures] if figures else []


def _files(part: Part) -> list[str]:
    names = [name for name in part.results["files"] if _holds_numbers(part.folder / name)]
    return [_html.paragraph(f"The numbers are in {part.name}/: {', '.join(names)}.", "aside")] if names else []


def _holds_numbers(file: Path) -> bool:
    if file.suffix != ".csv":
        return file.suffix == ".npz"
    try:
        return not pd.read_csv(file, nrows=1).empty
    except (OSError, ValueError):  # deleted, or without even a header
        return False
