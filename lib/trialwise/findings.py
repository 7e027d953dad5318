"""An answer about one recording."""

import math
from dataclasses import dataclass

from trialwise._checks import check_choice
from trialwise._text import markdown_text

__all__ = ["Finding"]

ANSWERS = ("found", "not found", "cannot tell")


@dataclass(frozen=True)
class Finding:
    """`answer` is found, not found or cannot tell, and `sentence` gives it in plain text, with its numbers.

    `low` and `high` bound the `estimate` at 95%. A number that does not exist is None.
    """

    question: str
    answer: str
    sentence: str
    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    p: float | None = None

    def __post_init__(self) -> None:
        check_choice(self.answer, "answer", ANSWERS)
        for name in ("estimate", "low", "high", "p"):
            value = getattr(self, name)
            object.__setattr__(self, name, float(value) if value is not None and math.isfinite(value) else None)

    def _repr_markdown_(self) -> str:
        return (
            f"> *{markdown_text(self.question)}*\n>\n> **{self.answer.capitalize()}.** {markdown_text(self.sentence)}"
        )
