"""Does each epoch or condition have a state of its own, and from when can it be read?

After Balaguer-Ballester et al. (2011), whose products of rates compete here with a plain linear model on time bins.
"""

from trialwise._base.validation import Seed
from trialwise.questions._answer import Answer, Measure
from trialwise.questions._classifying import Candidate, classify
from trialwise.questions._design import Design
from trialwise.questions.states._findings import (
    QUESTIONS,
    beyond_linear,
    converges,
    every_pair,
    headline,
    readable,
    single_units,
)
from trialwise.questions.states._report import answer, visit_table, without_test
from trialwise.questions.states._steps import (
    convergence,
    model_errors,
    recognise,
    robustness,
    state_pairs,
    time_course,
    unit_roles,
)
from trialwise.questions.states._visits import FEWEST_VISITS, Visits, find_visits
from trialwise.recordings import Recording

__all__ = [
    "MEASURES",
    "NEEDS",
    "QUESTIONS",
    "Candidate",
    "Visits",
    "answer",
    "ask",
    "beyond_linear",
    "classify",
    "convergence",
    "converges",
    "every_pair",
    "find_visits",
    "headline",
    "model_errors",
    "obstacle",
    "readable",
    "recognise",
    "robustness",
    "single_units",
    "state_pairs",
    "time_course",
    "unit_roles",
    "visit_table",
    "without_test",
]

MEASURES = {"states": Measure("balanced error", direction=-1)}
NEEDS = f"two or more conditions or epochs with at least {FEWEST_VISITS} trials each, interleaved in time"


def obstacle(design: Design) -> str:
    """Why the question cannot be tested on this recording with the default settings, or ""."""
    return find_visits(design).obstacle


def ask(
    recording: Recording | Design,
    *,
    states: str = "auto",
    start_ms: float | None = None,
    stop_ms: float | None = None,
    random_state: Seed = 0,
) -> Answer:
    """Whether the states are recognised on held-out trials, and what follows from that.

    Parameters
    ----------
    recording : container or Design
        Spikes, or any sampled activity.
    states : {"auto", "epochs", "conditions"}
        What to tell apart. "auto" takes the epochs if there are two.
    start_ms, stop_ms : float, optional
        The window for conditions. By default from the event to the end of the span that the trials share.

    Examples
    --------
    >>> from trialwise.simulate.maze_ensemble import simulate_task
    >>> ask(simulate_task(20, rate_hz=20, gaps_s=(1, 1))).headline.answer
    'found'
    """
    design = Design.of(recording)
    visits = find_visits(design, states, start_ms, stop_ms)
    if visits.obstacle:
        return without_test(visits)
    result = recognise(visits, random_state=random_state)
    roles = unit_roles(visits, result, random_state=random_state)
    course = time_course(visits, random_state=random_state)
    pairs = state_pairs(result)
    findings = [
        headline(visits, result, robustness(visits, roles)),
        readable(visits, course),
        every_pair(pairs, result),
        beyond_linear(result),
        converges(visits, convergence(visits)),
        single_units(visits, roles),
    ]
    return answer(visits, result, findings, roles, time_course=course, state_pairs=pairs)
