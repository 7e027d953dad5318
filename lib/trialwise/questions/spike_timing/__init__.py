"""Does spike timing change from trial to trial: do the gaps between neurons stretch?"""

from trialwise._base.validation import Seed
from trialwise.questions import Answer, Design, Measure
from trialwise.questions.spike_timing import _stretch_finding
from trialwise.questions.spike_timing._answer import answer_of
from trialwise.questions.spike_timing._responses import Responses, find_responses
from trialwise.questions.spike_timing._stretch import Stretch, measure_stretch
from trialwise.questions.spike_timing._stretch_finding import checked_stretch, stretch_finding
from trialwise.questions.spike_timing._trials import NEEDS, obstacle, usable_trials
from trialwise.recordings import Recording

__all__ = [
    "MEASURES",
    "NEEDS",
    "QUESTIONS",
    "Responses",
    "Stretch",
    "answer_of",
    "ask",
    "checked_stretch",
    "find_responses",
    "measure_stretch",
    "obstacle",
    "stretch_finding",
    "usable_trials",
]

QUESTIONS = {"stretch": _stretch_finding.QUESTION}
MEASURES = {"stretch": Measure("stretch of a gap (ms per SD of the witness)")}


def ask(
    recording: Recording | Design,
    *,
    search_from_ms: float | None = None,
    search_to_ms: float | None = None,
    random_state: Seed = 0,
) -> Answer:
    """Whether the gaps between first spikes stretch with a shared state."""
    design = Design.of(recording)
    if obstacle(design):
        return Answer.cannot_tell(design, QUESTIONS, obstacle(design))
    design = usable_trials(design, search_from_ms, search_to_ms)

    responses = find_responses(design, search_from_ms, search_to_ms)
    stretch = measure_stretch(responses)
    headline = checked_stretch(stretch_finding(stretch), stretch, random_state)
    return answer_of([headline], stretch)
