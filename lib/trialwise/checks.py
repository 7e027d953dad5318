"""Controls that say whether a verdict is conclusive: could it have come out the other way?"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from trialwise._base.text import markdown_text

__all__ = ["Check", "Revision", "excludes", "level", "planted", "surrogates", "unanimous"]

_FEWEST_RUNS = 5  # "1 time in 5" cannot be shown with fewer


@dataclass(frozen=True)
class Check:
    """A control's outcome, and the sentence that gives its numbers. `a & b` needs both to be conclusive."""

    conclusive: bool
    words: str

    def __and__(self, other: "Check") -> "Check":
        return Check(bool(self.conclusive and other.conclusive), f"{self.words} {other.words}")

    def _repr_markdown_(self) -> str:
        return f"> **{'Conclusive' if self.conclusive else 'Not conclusive'}.** {markdown_text(self.words)}"


@dataclass(frozen=True)
class Revision:
    """What was decided after a result had been seen, and whether the claim's rule was met without that."""

    change: str
    agreed_before: bool

    def __str__(self) -> str:
        return f"{self.change} Without that, the outcome is: {'agrees' if self.agreed_before else 'differs'}."


def excludes(
    interval: tuple[float, float], value: float | tuple[float, float], name: str, spec: str = ".3g", of: str = ""
) -> Check:
    """Whether a 95% interval leaves out a value or a whole range: chance, the opposite, or the published value.

    `name` completes "The interval excludes ...", `of` names the quantity, and `spec` formats the interval's ends.
    """
    low, high = interval
    subject = f"The 95% interval{f' of {of}' * bool(of)}"
    if np.isnan([low, high, *np.ravel(value)]).any():
        return Check(False, f"{subject} cannot be compared with {name}: there are too few data.")
    apart = bool(high < np.min(value) or low > np.max(value))
    return Check(apart, f"{subject}, {low:{spec}} to {high:{spec}}, {'excludes' if apart else 'allows'} {name}.")


def surrogates(passed: Iterable[bool], what: str) -> Check:
    """Whether data without the effect meet the rule at most 1 time in 5. `what` names those data, in the plural."""
    count, total = _tally(passed)
    return Check(total >= _FEWEST_RUNS and 5 * count <= total, f"The rule is met by {count} of {total} {what}.")


def planted(passed: Iterable[bool], what: str) -> Check:
    """Whether the published effect, planted at this recording's size, meets the rule at least 4 times in 5."""
    count, total = _tally(passed)
    return Check(total >= _FEWEST_RUNS and 5 * count >= 4 * total, f"The rule is met by {count} of {total} {what}.")


def level(fired: Iterable[bool], nominal: float, what: str) -> Check:
    """Whether a test, run on at least 20 nulls, fires no more often than its nominal rate allows."""
    from scipy.stats import binom

    count, total = _tally(fired)
    holds = total >= 20 and 5 * count <= total and binom.sf(count - 1, total, nominal) > 0.025
    return Check(bool(holds), f"The test fires on {count} of {total} {what}; its nominal rate is {100 * nominal:g}%.")


def unanimous(passed: Iterable[bool], what: str) -> Check:
    """Whether the rule has one outcome under all fair readings of a paper. `what` names those, in the plural."""
    count, total = _tally(passed)
    return Check(total > 0 and count in (0, total), f"The rule is met under {count} of {total} {what}.")


def _tally(outcomes: Iterable[bool]) -> tuple[int, int]:
    listed = [bool(outcome) for outcome in outcomes]
    return sum(listed), len(listed)
