"""Does activity follow the animal's behaviour, trial by trial?"""

from trialwise._base.validation import Seed
from trialwise.questions._answer import Answer
from trialwise.questions._design import Design
from trialwise.questions.behaviour._activity import NEEDS, Activity, binned_activity, numeric_variables, obstacle
from trialwise.questions.behaviour._carriers import Carriers, find_carriers, trial_measures
from trialwise.questions.behaviour._prediction import Prediction, predict, prediction_of
from trialwise.questions.behaviour._wording import MEASURES, QUESTIONS, answer, cannot_tell, findings
from trialwise.recordings import Recording

__all__ = [
    "MEASURES",
    "NEEDS",
    "QUESTIONS",
    "Activity",
    "Carriers",
    "Prediction",
    "answer",
    "ask",
    "binned_activity",
    "cannot_tell",
    "find_carriers",
    "findings",
    "numeric_variables",
    "obstacle",
    "predict",
    "prediction_of",
    "trial_measures",
]


def ask(
    recording: Recording | Design,
    *,
    start_ms: float | None = None,
    stop_ms: float | None = None,
    random_state: Seed = 0,
) -> Answer:
    """For each numeric property of the trials: does activity predict it, beyond the condition and slow drift?

    Parameters
    ----------
    recording : container or Design
        Its variables are the further columns of its `trials`, and the mean of each input or tracked behaviour.
    start_ms, stop_ms : float, optional
        The window of activity. By default it is all that was observed on every trial.

    Returns
    -------
    Answer
        With a finding `behaviour:NAME` for each variable. Its estimate is the correlation of the variable with its
        prediction on held-out trials.

    Examples
    --------
    >>> from trialwise.recordings import TrialTensor
    >>> rng = np.random.default_rng(0)
    >>> speed = rng.normal(size=80)
    >>> traces = rng.normal(size=(6, 5, 80)) + speed
    >>> ask(TrialTensor(traces, 0.1, trials=pd.DataFrame({"speed": speed})))
    <Answer: behaviour:speed found>
    """
    design = Design.of(recording)
    if obstacle(design):
        return cannot_tell(design)
    activity = binned_activity(design, start_ms, stop_ms)
    predictions = predict(activity, random_state=random_state)
    results = findings(activity, predictions)
    measures = trial_measures(activity)
    carriers = find_carriers(activity, predictions, measures)
    return answer(activity, predictions, results, carriers, measures)
