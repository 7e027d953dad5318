"""Does activity follow a flow that a linear system misses? Where does it rest, and how far ahead is it predicted?"""

from trialwise._base.validation import Seed
from trialwise.questions._answer import Answer, Measure
from trialwise.questions._design import Design
from trialwise.questions.flow._activity import NEEDS, bin_activity, obstacle
from trialwise.questions.flow._fields import error_saved, find_stable_points, fit_fields, predict_ahead
from trialwise.questions.flow._latents import find_latents
from trialwise.questions.flow._pull import measure_pull
from trialwise.questions.flow._states import find_states
from trialwise.questions.flow._wording import (
    QUESTIONS,
    answer_of,
    flow_finding,
    prediction_finding,
    stable_finding,
    untested,
)
from trialwise.recordings import Recording

__all__ = [
    "MEASURES",
    "NEEDS",
    "QUESTIONS",
    "answer_of",
    "ask",
    "bin_activity",
    "error_saved",
    "find_latents",
    "find_stable_points",
    "find_states",
    "fit_fields",
    "flow_finding",
    "measure_pull",
    "obstacle",
    "predict_ahead",
    "prediction_finding",
    "stable_finding",
    "untested",
]

MEASURES = {
    "flow": Measure("pull beyond a linear flow (correlation)"),
    "stable_point": Measure("pull around stable points (correlation)"),
}


def ask(
    recording: Recording | Design,
    *,
    bin_ms: float | None = None,
    n_dimensions: int | None = None,
    random_state: Seed = 0,
) -> Answer:
    """Test one session for a nonlinear flow, a stable point, and a state that predicts its own future.

    Parameters
    ----------
    recording : container or Design
        Spikes or sampled signals, not smoothed.
    bin_ms : float, optional
        The finest bin for spikes and sweeps: by default 20 ms, or less for short trials.
    n_dimensions : int, optional
        Of the state. By default those that the units clearly share, up to 4.
    random_state : int or Generator

    Returns
    -------
    Answer
        With the findings `flow`, `stable_point` and `prediction`, and the tables `fixed_points`, `prediction` and
        `latents`.

    Examples
    --------
    >>> from trialwise.simulate.population_flows import simulate_two_choices
    >>> ask(simulate_two_choices(random_state=0))
    <Answer: flow found; stable_point found; prediction found>
    """
    design = Design.of(recording)
    latents = find_latents(design)
    activity = bin_activity(design, bin_ms)
    if activity.obstacle:
        return untested(activity, latents)
    states = find_states(activity, n_dimensions)
    test = measure_pull(states, random_state=random_state)
    fields = fit_fields(states, random_state)
    if not (test.ran and fields.folds):
        return untested(activity, latents)
    points = find_stable_points(fields, test)
    prediction = predict_ahead(fields)
    findings = [
        flow_finding(test, fields),
        stable_finding(points, test, fields),
        prediction_finding(prediction, fields),
    ]
    return answer_of(findings, test, points, prediction, latents)
