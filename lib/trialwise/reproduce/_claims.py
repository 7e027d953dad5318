"""A paper's published claims, and what one run made of them."""

import csv
from collections.abc import Callable
from typing import Any

from trialwise._base.paths import DATA
from trialwise._base.validation import check_choice
from trialwise.checks import Check, Revision, demanded

EVIDENCE = ("authors' data", "paper's model", "other recordings")  # a simulation of ours is only a code check
CAUSES = ("the paper's text", "the authors' program", "our stand-in data", "unknown")

Claim = dict[str, Any]
Control = Check | Callable[[], Check] | None


def published_claims(notebook: str) -> dict[str, dict[str, str]]:
    """By id: where, claim, published, rule and kind."""
    path = DATA / "claims" / f"{notebook}.csv"
    if not path.is_file():
        return {}
    with path.open(encoding="utf-8", newline="") as file:
        return {row["id"]: row for row in csv.DictReader(file)}


def verdict_of(rule_met: bool | None, conclusive: bool) -> str:
    """What readers are shown. A rule's outcome counts only if a control shows that it could have been the other."""
    if rule_met is None:
        return "untestable"
    if not conclusive:
        return "inconclusive"
    return "agrees" if rule_met else "differs"


class Ledger:
    """The claims of one notebook, as one run judges them."""

    def __init__(self, notebook: str, catalogue: dict[str, dict[str, str]]) -> None:
        self._notebook, self._catalogue = notebook, catalogue
        self.claims: dict[str, Claim] = {}

    def published(self, id: str) -> dict[str, str]:
        if id not in self._catalogue:
            raise ValueError(f"{self._notebook} has no claim {id!r}")
        return {key: self._catalogue[id][key] for key in ("id", "where", "claim", "published", "rule")}

    def judge(
        self, id: str, ours: str, agrees: bool, evidence: str, control: Control, cause: str, revised: Revision | None
    ) -> None:
        cause, _, explanation = cause.partition(":")
        check_choice(cause, "cause", CAUSES)
        check = (control() if callable(control) else control) or Check(False, "")
        published = self.published(id)
        if evidence in EVIDENCE:
            check = demanded(check, self._catalogue[id].get("kind", ""), agrees=agrees)
        blamed = bool(check.conclusive) and not agrees
        self.claims[id] = published | {
            "ours": ours,
            "evidence": evidence,
            "verdict": verdict_of(agrees, bool(check.conclusive)),
            "rule_met": agrees,
            "reason": explanation.strip() if blamed else "",
            "conclusive": bool(check.conclusive),
            "check": check.words,
            "cause": cause if blamed else "",
            "revised": str(revised or ""),
        }

    def leave_open(self, id: str, ours: str, evidence: str, reason: str) -> None:
        self.claims[id] = self.published(id) | {"ours": ours, "evidence": evidence}
        self.withhold(id, reason)

    def withhold(self, id: str, reason: str) -> None:
        if self.claims[id].get("verdict") == "untestable":
            return
        self.claims[id] |= {"verdict": "untestable", "rule_met": None, "reason": reason, "conclusive": False}
        self.claims[id] |= {"check": f"None could be run: {reason}.", "cause": "", "revised": ""}

    def complete(self) -> list[Claim]:
        """In the catalogue's order."""
        missing = [id for id in self._catalogue if id not in self.claims]
        if missing:
            raise ValueError(f"these claims were neither judged nor called untestable: {', '.join(missing)}")
        return [self.claims[id] for id in self._catalogue]
