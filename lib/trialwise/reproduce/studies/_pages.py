"""Each session's own report, which the study's page links to."""

from dataclasses import asdict

from trialwise._base.text import counted, csv_text
from trialwise.reproduce.report._page import About, Part, about_html, report_page
from trialwise.study import Asked, Results
from trialwise.study._results import table_of

_LINKS = '<p><a href="trials.csv">trials.csv</a> and <a href="units.csv">units.csv</a> have its numbers.</p>'


def session_pages(results: Results) -> dict[str, bytes]:
    """By their paths within the study's folder: each session's report.html, trials.csv and units.csv."""
    files = {}
    for asked in results.asked:
        if asked.session.contents:
            folder = asked.session.folder
            files[f"{folder}/report.html"] = _page(asked).encode()
            files |= {f"{folder}/{what}.csv": csv_text(table_of(asked, what)).encode() for what in ("trials", "units")}
    return files


def _page(asked: Asked) -> str:
    session, contents = asked.session, asked.session.contents
    assert contents
    parts = []
    for name, answer in asked.answers.items():
        results = {"findings": list(map(asdict, answer.findings)), "caveats": answer.caveats, "methods": answer.methods}
        parts.append(Part(name, results=results | {"parameters": {}, "figures": [], "files": []}))
    parts += [Part(name, failed=error) for name, error in asked.errors.items()]
    size = f"{counted(len(contents.units), 'unit')}, {counted(len(contents.trials), 'trial')}"
    facts = [*session.properties.items(), *contents.facts]
    html = about_html(size, facts, picture=contents.picture, warnings=contents.warnings)
    return report_page(About(session.label, html + _LINKS), parts)
