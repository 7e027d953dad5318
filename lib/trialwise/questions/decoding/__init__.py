"""Does activity tell the condition, on new trials? And do fitted equations (Johnson et al. 2020) add anything?"""

from trialwise.questions._answer import Answer, Measure
from trialwise.questions._classifying import Candidate, classify
from trialwise.questions._design import Design
from trialwise.questions.decoding._answer import answer, untested
from trialwise.questions.decoding._candidates import candidates, held_out_test
from trialwise.questions.decoding._contest import GENERATIONS, POPULATION, Contest, Terms, entries, held_out_guesses
from trialwise.questions.decoding._findings import QUESTIONS, before_finding, decoding_finding, equations_finding
from trialwise.questions.decoding._responses import BIN_MS, Responses
from trialwise.recordings import Recording

__all__ = [
    "MEASURES",
    "NEEDS",
    "QUESTIONS",
    "Candidate",
    "Contest",
    "Responses",
    "Terms",
    "answer",
    "ask",
    "before_finding",
    "candidates",
    "classify",
    "decoding_finding",
    "entries",
    "equations_finding",
    "held_out_guesses",
    "held_out_test",
    "obstacle",
    "untested",
]

MEASURES = {"decoding": Measure("held-out trials named correctly (balanced share)")}
NEEDS = "two conditions that are mixed in time, with 4 trials each and best with 20"


def obstacle(design: Design) -> str:
    """Why the conditions of this recording cannot be put to a test, or nothing."""
    return Responses.of(design).obstacle


def ask(
    recording: Recording | Design,
    *,
    start_ms: float | None = None,
    stop_ms: float | None = None,
    bin_ms: float = BIN_MS,
    interleaved: bool = False,
    minirocket: bool = False,
    generations: int = GENERATIONS,
    population: int = POPULATION,
    random_state: int = 0,
) -> Answer:
    """Name each held-out trial's condition from a population's activity or from one trace, against shuffled labels.

    Parameters
    ----------
    recording : container or Design
        One session.
    start_ms, stop_ms : float, optional
        The window, from the event. By default from the event to the end of the span that the trials share.
    bin_ms : float
        For pooling spikes into the trace to which spectra and equations are fitted.
    interleaved : bool
        Vouches that conditions were mixed in time, though the trials are sorted by them.
    minirocket : bool
        Whether this rival joins the table `decoders`, for a single trace. It needs sktime.
    generations, population : int
        The size of the search for a single trace's equations.

    Returns
    -------
    Answer
        With the findings `decoding`, `equations_help` and `before_stimulus`.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from trialwise.recordings import TrialTensor
    >>> side = np.tile([0, 1], 20)
    >>> counts = np.random.default_rng(0).poisson(3 + 2 * np.array([side, 1 - side])[:, None], (2, 10, 40))
    >>> ask(TrialTensor(counts, 0.05, trials=pd.DataFrame({"condition": side}))).headline.answer
    'found'
    """
    design = Design.of(recording)
    if interleaved:
        design = design.interleaved()
    responses = Responses.of(design, start_ms, stop_ms, bin_ms=bin_ms)
    if responses.obstacle:
        return untested(responses)
    result = held_out_test(responses, random_state)
    before = Responses.before_the_event(design, responses.length_ms, bin_ms=bin_ms)
    search = {"generations": generations, "population": population, "random_state": random_state}
    guesses = [
        held_out_guesses(entry, responses, before, **search) for entry in entries(responses, minirocket=minirocket)
    ]
    contest = Contest.of(result, guesses)
    findings = [
        decoding_finding(responses, result),
        equations_finding(responses, result, contest),
        before_finding(before, random_state),
    ]
    return answer(responses, result, contest, findings)
