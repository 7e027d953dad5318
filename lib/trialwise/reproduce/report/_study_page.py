"""A study's part of the page, made from its folder: each finding with its forest plot, the sessions, the methods."""

from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from trialwise._base.text import counted, listed
from trialwise.findings import Finding
from trialwise.reproduce._results import read_table
from trialwise.reproduce.report import _html
from trialwise.study._sessions import file_name


def study_sections(folder: Path, results: dict[str, Any]) -> str:
    sessions, contrasts, recordings = (
        read_table(folder / f"{name}.csv", as_text=True) for name in ("sessions", "contrasts", "recordings")
    )
    links = {(row.animal, row.session): _link(folder, row) for row in recordings.itertuples()}
    captions = {figure["name"]: figure["caption"] for figure in results["figures"] if not figure["empty"]}
    findings = [Finding(**each) for each in results["findings"]]
    sections = [_overview(findings)]
    for finding in findings:
        name = f"forest_{file_name(finding.id)}"
        pieces = [_html.paragraph(f"{finding.rival} {finding.influence}".strip())]
        if name in captions and (folder / f"{name}.png").is_file():
            pieces.append(_html.figure((folder / f"{name}.png").read_bytes(), captions[name]))
        pieces += [*_each_session(_rows_of(sessions, finding), links), _each_pair(_rows_of(contrasts, finding))]
        sections.append(_html.section(finding, file_name(finding.id), pieces))
    files = [name for name in results["files"] if name.endswith(".csv") and "/" not in name]
    sections += [
        "<h2>What this does not show</h2>",
        _html.bullets(results["caveats"]),
        "<h2>Sessions</h2>",
        _html.paragraph("Each has its own report, with the checks and the methods of every question.", "aside"),
        _recordings(recordings, links),
        "<h2>Methods</h2>",
        _html.paragraph(results["methods"]),
        *map(_question_methods, read_table(folder / "question_methods.csv", as_text=True).itertuples()),
        _html.paragraph(f"The numbers are in {folder.name}/: {', '.join(files)}.", "aside"),
    ]
    return f'<div class="study">{"".join(sections)}</div>'


def _overview(findings: list[Finding]) -> str:
    items = [
        f'<li><a href="#{file_name(finding.id)}">{escape(finding.id)}</a>: <b>{finding.answer}</b></li>'
        for finding in findings
    ]
    return f"<ul>{''.join(items)}</ul>" if len(items) > 1 else ""


def _question_methods(row: Any) -> str:
    title = f"The question of {row.question.replace('_', ' ')}, as in {row.session}"
    return _html.folded(title, [_html.paragraph(row.methods)])


def _rows_of(table: pd.DataFrame, finding: Finding) -> pd.DataFrame:
    return table[table["id"] == finding.id] if "id" in table else table


def _link(folder: Path, row: Any) -> str:
    name = escape(row.session)
    return f'<a href="{quote(f"{folder.name}/{row.report}")}">{name}</a>' if row.report else name


def _each_session(rows: pd.DataFrame, links: dict[tuple[str, str], str]) -> list[str]:
    if rows.empty:
        return []
    answered, undecided = rows[rows["answer"] != "cannot tell"], rows[rows["answer"] == "cannot tell"]
    cells = [
        [escape(row.animal), links[row.animal, row.session], row.answer, _with_interval(row), _number(row.chance)]
        for row in answered.itertuples()
    ]
    numbers = _by_animal(["session", "answer", "estimate (95% interval)", "chance"], cells)
    reasons = [
        f"{listed((f'{row.animal} {row.session}'.strip() for row in same.itertuples()), len(same))}: {reason}"
        for reason, same in undecided.groupby("sentence", sort=False)
    ]
    return [
        _html.folded(f"The numbers of {counted(len(answered), 'session')}", [numbers] if cells else []),
        _html.folded(
            f"Why {counted(len(undecided), 'session')} cannot tell", [_html.bullets(reasons)] if reasons else []
        ),
    ]


def _each_pair(rows: pd.DataFrame) -> str:
    if len(rows) < 2:
        return ""
    cells = [
        [escape(f"{row.second} − {row.first}"), row.answer, _with_interval(row), _number(row.p)]
        for row in rows.itertuples()
    ]
    table = _html.table(["contrast", "answer", "difference (95% interval)", "corrected p"], cells)
    reasons = [f"{row.second} − {row.first}: {row.reason}" for row in rows.itertuples() if row.reason]
    return _html.folded(f"All {len(rows)} pairs of levels", [table, _html.bullets(reasons)])


def _recordings(recordings: pd.DataFrame, links: dict[tuple[str, str], str]) -> str:
    own = list(recordings.columns[recordings.columns.get_loc("error") + 1 :])
    own = [name for name in own if recordings[name].nunique() > 1]
    cells = [
        [escape(row["animal"]), links[row["animal"], row["session"]], *(escape(row[name]) for name in columns)]
        for columns in [["n_units", "n_trials", *own]]
        for _, row in recordings.iterrows()
    ]
    errors = [
        _html.paragraph(f"{row.animal} {row.session} failed. {row.error}".strip(), "warning")
        for row in recordings.itertuples()
        if row.error
    ]
    return "".join([_by_animal(["session", "units", "trials", *own], cells), *errors])


def _by_animal(header: list[str], rows: list[list[str]]) -> str:
    """Each row begins with its animal, which gets no column if none is named."""
    if any(row[0] for row in rows):
        return _html.table(["animal", *header], rows)
    return _html.table(header, [row[1:] for row in rows])


def _with_interval(row: Any) -> str:
    interval = f" ({_number(row.low)} to {_number(row.high)})" if row.low and row.high else ""
    return _number(row.estimate) + interval


def _number(cell: str) -> str:
    return f"{float(cell):z.3g}" if cell else ""
