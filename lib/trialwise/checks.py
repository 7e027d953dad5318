"""Controls that say whether a verdict is conclusive: could it have come out the other way?"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from trialwise._base.text import markdown_text
from trialwise._base.validation import check_choice

__all__ = [
    "Check",
    "Revision",
    "demanded",
    "excludes",
    "level",
    "one_reading",
    "planted",
    "rival",
    "surrogates",
    "unanimous",
]

_FEWEST_RUNS = 5  # "1 time in 5" cannot be shown with fewer

# What makes an outcome conclusive: for each thing that must be ruled out, the kinds of control that can do it.
_FOR_AN_EFFECT = {"data without the effect": {"interval", "null"}, "the plainest rival": {"rival"}}
_FOR_A_VALUE = {"the opposite, by an interval": {"interval"}}
_TO_AGREE = {"effect": _FOR_AN_EFFECT, "absence": _FOR_A_VALUE, "match": _FOR_A_VALUE}
_TO_DIFFER = {"too few data": {"interval", "power"}, "another reading of the text": {"readings"}}


@dataclass(frozen=True)
class Check:
    """A control's outcome, and the sentence that gives its numbers. `a & b` needs both to be conclusive."""

    conclusive: bool
    words: str
    kinds: frozenset[str] = field(default=frozenset(), repr=False)

    def __and__(self, other: "Check") -> "Check":
        return Check(
            bool(self.conclusive and other.conclusive), f"{self.words} {other.words}", self.kinds | other.kinds
        )

    def _repr_markdown_(self) -> str:
        return f"> **{'Conclusive' if self.conclusive else 'Not conclusive'}.** {markdown_text(self.words)}"


@dataclass(frozen=True)
class Revision:
    """What was decided after a result had been seen, and whether the claim's rule was met without that."""

    change: str
    agreed_before: bool

    def __str__(self) -> str:
        return f"{self.change} Without that, the outcome is: {'agrees' if self.agreed_before else 'differs'}."


def demanded(check: Check, kind: str, *, agrees: bool) -> Check:
    """The check, made inconclusive if it lacks a control that this outcome needs.

    `kind` says what the paper claims: an effect, an absence, or a match to a value.
    """
    check_choice(kind, "the kind of a claim", tuple(_TO_AGREE))
    needs = _TO_AGREE[kind] if agrees else _TO_DIFFER
    missing = [doubt for doubt, kinds in needs.items() if not kinds & check.kinds]
    if missing and check.conclusive:
        return check & Check(False, f"No control rules out {' or '.join(missing)}.")
    return check


def excludes(
    interval: tuple[float, float], value: float | tuple[float, float], name: str, spec: str = ".3g", of: str = ""
) -> Check:
    """Whether a 95% interval leaves out a value or a whole range: chance, the opposite, or the published value.

    `name` completes "The interval excludes ...", `of` names the quantity, and `spec` formats the interval's ends.
    """
    low, high = interval
    subject = f"The 95% interval{f' of {of}' * bool(of)}"
    if np.isnan([low, high, *np.ravel(value)]).any():
        return Check(
            False, f"{subject} cannot be compared with {name}: there are too few data.", frozenset({"interval"})
        )
    apart = bool(high < np.min(value) or low > np.max(value))
    return Check(
        apart,
        f"{subject}, {low:{spec}} to {high:{spec}}, {'excludes' if apart else 'allows'} {name}.",
        frozenset({"interval"}),
    )


def surrogates(passed: Iterable[bool], what: str) -> Check:
    """Whether data without the effect meet the rule at most 1 time in 5. `what` names those data, in the plural."""
    count, total = _tally(passed)
    return Check(
        total >= _FEWEST_RUNS and 5 * count <= total,
        f"The rule is met by {count} of {total} {what}.",
        frozenset({"null"}),
    )


def planted(passed: Iterable[bool], what: str) -> Check:
    """Whether the published effect, planted at this recording's size, meets the rule at least 4 times in 5."""
    count, total = _tally(passed)
    return Check(
        total >= _FEWEST_RUNS and 5 * count >= 4 * total,
        f"The rule is met by {count} of {total} {what}.",
        frozenset({"power"}),
    )


def level(fired: Iterable[bool], nominal: float, what: str) -> Check:
    """Whether a test, run on at least 20 nulls, fires no more often than its nominal rate allows."""
    from scipy.stats import binom

    count, total = _tally(fired)
    holds = total >= 20 and 5 * count <= total and binom.sf(count - 1, total, nominal) > 0.025
    return Check(
        bool(holds),
        f"The test fires on {count} of {total} {what}; its nominal rate is {100 * nominal:g}%.",
        frozenset({"null"}),
    )


def unanimous(passed: Iterable[bool], what: str) -> Check:
    """Whether the rule has one outcome under all fair readings of a paper. `what` names those, in the plural."""
    count, total = _tally(passed)
    return Check(
        total > 0 and count in (0, total), f"The rule is met under {count} of {total} {what}.", frozenset({"readings"})
    )


def one_reading(why: str) -> Check:
    """For a claim that the text leaves no other way to test. `why` says so in a sentence."""
    return Check(True, why, frozenset({"readings"}))


def rival(check: Check) -> Check:
    """Marks a check as being against the plainest rival: data or a model that lack the claimed mechanism."""
    return replace(check, kinds=frozenset({"rival"}))


def _tally(outcomes: Iterable[bool]) -> tuple[int, int]:
    listed = [bool(outcome) for outcome in outcomes]
    return sum(listed), len(listed)
