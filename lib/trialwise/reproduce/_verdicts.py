"""Verdicts as readers see them, in Markdown: under a figure, at a notebook's top, and on the scorecard."""

import re
from collections import Counter
from typing import Any

from trialwise._base.text import counted, markdown_table, markdown_text
from trialwise.findings import Finding
from trialwise.reproduce._claims import EVIDENCE, Claim

_VERDICTS = ("agrees", "differs", "inconclusive", "untestable")
_KEY = (
    "A claim **agrees** or **differs** only if its rule says so and a control shows that the outcome could have been "
    "the other one. Otherwise it is **inconclusive**, or **untestable** if the rule could not be applied. "
    "*Revised* marks a rule or a choice that was made after a result "
    "had been seen. A *code check* rests on our own simulation, says nothing about the brain, and is not counted."
)


def is_code_check(claim: Claim) -> bool:
    return claim["evidence"] not in EVIDENCE


def sentence(claim: Claim, *, judged: bool) -> str:
    text = {key: markdown_text(value) for key, value in claim.items()}
    ours = "not defined on these data" if re.search(r"\bnan\b", text["ours"]) else text["ours"] or text["reason"]
    values = f"Published: {text['published']}. {'Ours' if judged else 'Here'}: {ours}."
    if not judged:
        return f"> *{text['claim']}* ({text['where']}). {values}"
    return f"> {_label(claim)}: *{text['claim']}* ({text['where']}). {values}\n>\n> {_grounds(claim)}"


def summary(claims: list[Claim]) -> str:
    """The claims grouped by their verdict."""
    parts = []
    for code_checks in (False, True):
        for name in _VERDICTS:
            group = [claim for claim in claims if claim["verdict"] == name and is_code_check(claim) == code_checks]
            if group:
                heading = f"**{name.capitalize()}**, {counted(len(group), 'code check' if code_checks else 'claim')}:"
                parts += [heading, "\n".join(map(_item, group))]
    return "\n\n".join(parts)


def totals(claims: list[Claim]) -> str:
    n_code_checks = sum(map(is_code_check, claims))
    aside = [f"Beside these: {counted(n_code_checks, 'code check')}."] if n_code_checks else []
    return "\n\n".join([_KEY, totals_table(claims), *aside])


def totals_table(claims: list[Claim]) -> str:
    counts = Counter((claim["evidence"], claim["verdict"]) for claim in claims)
    columns = _VERDICTS if any(counts[evidence, "untestable"] for evidence in EVIDENCE) else _VERDICTS[:3]
    rows = [[evidence, *(str(counts[evidence, name]) for name in columns)] for evidence in EVIDENCE]
    return markdown_table(["evidence", *columns], rows)


def claims_table(claims: list[Claim]) -> str:
    """The verdict comes first, so that a narrow screen shows it."""
    rows = []
    for claim in claims:
        text = {key: markdown_text(value) for key, value in claim.items()}
        what = f"{text['claim']} ({text['where']}; {text['evidence']})"
        rows.append([_label(claim), what, text["published"], text["ours"], _grounds(claim)])
    return markdown_table(["verdict", "claim", "published", "ours", "check"], rows)


def findings_text(results: dict[str, Any]) -> list[str]:
    return [Finding(**finding)._repr_markdown_() for finding in results["findings"]]


def _item(claim: Claim) -> str:
    mark = ", *revised*" if claim.get("revised") else ""
    return f"- {markdown_text(claim['claim'])} ({markdown_text(claim['where'])}{mark})"


def _label(claim: Claim) -> str:
    marks = [f"**{claim['verdict']}**"]
    if is_code_check(claim):
        marks.append("*code check*")
    if claim["revised"]:
        marks.append("*revised*")
    return ", ".join(marks)


def _grounds(claim: Claim) -> str:
    if claim["verdict"] == "untestable":
        return markdown_text(f"Untestable: {claim['reason']}.")
    outcome = "agrees" if claim["rule_met"] else "differs"
    parts = [f"The rule ({claim['rule']}) says: {outcome}.", claim["check"] or "No control was run."]
    if claim.get("cause"):
        explanation = f" ({claim['reason'].rstrip('.')})" if claim["reason"] else ""
        parts.append(f"Likeliest cause: {claim['cause']}{explanation}.")
    if claim.get("revised"):
        parts.append(f"Revised: {claim['revised']}")
    return markdown_text(" ".join(parts))
