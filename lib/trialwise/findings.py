"""An answer about one recording."""

import math
import re
from dataclasses import KW_ONLY, dataclass

from trialwise._base.text import markdown_text
from trialwise._base.validation import check_choice

__all__ = ["Finding"]

ANSWERS = ("found", "not found", "cannot tell")
# The questions as results of format 1 word them. Those files have no ids, so no line here may change.
_RELEASED_IDS = {
    "Does the timing between neurons stretch with a shared state?": "stretch",
    "Are the neurons early and late on the same trials?": "shared_latency",
    "Do neurons vary together from trial to trial, beyond what the condition explains?": "covariation",
    "Does any component follow the condition?": "follows_condition",
    "Does any component follow a slow drift?": "follows_drift",
    "Does the shape of a trace tell the condition, on new trials?": "decoding",
    "Do fitted equations decode better than the plainer decoders?": "equations_help",
    "Does the trace tell the condition even before the stimulus?": "before_stimulus",
    "Does activity follow a flow that a linear system misses?": "flow",
    "Is there a stable point that the data support?": "stable_point",
    "Does the field predict new trials, and how far ahead?": "prediction",
    "Does each epoch or condition have a state that is recognised on new trials?": "states",
    "Is every state told from every other?": "every_pair",
    "Do products of rates beat a linear classifier?": "beyond_linear",
    "Do trajectories converge on the states?": "convergence",
    "Do single units tell the states apart?": "single_units",
}


@dataclass(frozen=True)
class Finding:
    """`answer` is found, not found or cannot tell, and `sentence` gives it in plain text, with its numbers.

    `low` and `high` bound the `estimate` at 95%. A number that does not exist is None.
    `id` names the finding in results.json and in tables. By default it is made from the question.
    `chance` is the estimate's mean where there is no effect, on which a study centres it.

    Three sentences may stand beside the answer: what the plainest `rival` gives on the same trials, the `influence` of
    the few trials or units that matter most, and whether it survives the `neighbours` of its window and bins.
    """

    question: str
    answer: str
    sentence: str
    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    p: float | None = None
    _: KW_ONLY
    id: str = ""
    chance: float | None = None
    rival: str = ""
    influence: str = ""
    neighbours: str = ""

    def __post_init__(self) -> None:
        check_choice(self.answer, "answer", ANSWERS)
        object.__setattr__(self, "id", self.id or _id_of(self.question))
        for name in ("estimate", "low", "high", "p", "chance"):
            value = getattr(self, name)
            object.__setattr__(self, name, float(value) if value is not None and math.isfinite(value) else None)

    def _repr_markdown_(self) -> str:
        answer = f"**{self.answer.capitalize()}.** {markdown_text(self.sentence)}"
        beside = [markdown_text(each) for each in (self.rival, self.influence, self.neighbours) if each]
        return "> " + "\n>\n> ".join([f"*{markdown_text(self.question)}*", answer, *beside])


def _id_of(question: str) -> str:
    if question in _RELEASED_IDS:
        return _RELEASED_IDS[question]
    followed = re.fullmatch(r"Does any component follow (.+)\?", question)
    if followed:
        return f"follows:{followed[1]}"
    return re.sub(r"\W+", "_", question.lower()).strip("_") or "finding"
