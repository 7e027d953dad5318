"""Does spike timing change from trial to trial: do gaps between neurons stretch, and does the response shift?"""

from trialwise._base.validation import Seed
from trialwise.questions import Answer, Design, Measure
from trialwise.questions.spike_timing._answer import QUESTIONS, answer_of, no_answer
from trialwise.questions.spike_timing._responses import Responses, find_responses
from trialwise.questions.spike_timing._shift import ShiftTest, compare_halves, fit_shifts
from trialwise.questions.spike_timing._shift_finding import checked_shift, shift_finding
from trialwise.questions.spike_timing._stretch import Stretch, measure_stretch
from trialwise.questions.spike_timing._stretch_finding import checked_stretch, stretch_finding
from trialwise.questions.spike_timing._trials import NEEDS, obstacle, usable_trials
from trialwise.recordings import Recording

__all__ = [
    "MEASURES",
    "NEEDS",
    "QUESTIONS",
    "Responses",
    "ShiftTest",
    "Stretch",
    "answer_of",
    "ask",
    "checked_shift",
    "checked_stretch",
    "compare_halves",
    "find_responses",
    "fit_shifts",
    "measure_stretch",
    "no_answer",
    "obstacle",
    "shift_finding",
    "stretch_finding",
    "usable_trials",
]

MEASURES = {
    "stretch": Measure("stretch of a gap (ms per SD of the witness)"),
    "shift": Measure("correlation of two halves' lateness"),
}


def ask(
    recording: Recording | Design,
    *,
    search_from_ms: float | None = None,
    search_to_ms: float | None = None,
    random_state: Seed = 0,
) -> Answer:
    """Whether the gaps between first spikes stretch with a shared state, and whether the whole response shifts.

    Parameters
    ----------
    recording : SpikeTrials or Design
        One session.
    search_from_ms, search_to_ms : float, optional
        Where windows may be chosen. By default anywhere in the trial, and for first spikes from the event on.
    random_state : int, Generator or None

    Returns
    -------
    Answer
        The findings `stretch` and `shift`. `trials` has each trial's `shift_ms`, and the table `pairs` each pair's
        stretch.

    Examples
    --------
    >>> from trialwise.simulate.first_spikes import simulate_responses
    >>> ask(simulate_responses(gains_ms=(2, 2), random_state=0))
    <Answer: stretch not found; shift found>
    """
    design = Design.of(recording)
    if obstacle(design):
        return no_answer(design)
    design = usable_trials(design, search_from_ms, search_to_ms)

    test = compare_halves(design, search_from_ms, search_to_ms, random_state)
    model = fit_shifts(test)
    shift = checked_shift(shift_finding(test), test, model, random_state)

    responses = find_responses(design, search_from_ms, search_to_ms)
    stretch = measure_stretch(responses)
    headline = checked_stretch(stretch_finding(stretch), stretch, random_state)
    return answer_of([headline, shift], stretch, test, model)
