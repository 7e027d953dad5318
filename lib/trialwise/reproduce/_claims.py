"""A paper's published claims, each with the rule for "agrees"."""

import csv

from trialwise._paths import DATA

VERDICTS = ("agrees", "differs", "untestable")


def published_claims(notebook: str) -> dict[str, dict[str, str]]:
    """By id: where, claim, published and rule. Empty for a notebook that redoes no paper."""
    path = DATA / "claims" / f"{notebook}.csv"
    if not path.is_file():
        return {}
    with path.open(encoding="utf-8", newline="") as file:
        return {row["id"]: row for row in csv.DictReader(file)}
