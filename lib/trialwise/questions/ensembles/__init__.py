"""Do neurons vary together from trial to trial, beyond what the condition explains, and in which groups?

>>> from trialwise.questions.ensembles.calibration import recording
>>> ask(recording(np.random.default_rng(0), shared=0.3))["covariation"].answer
'found'
"""

from trialwise.questions import Answer, Design, Measure
from trialwise.questions.ensembles._answer import answer_of
from trialwise.questions.ensembles._behaviour import beyond_behaviour
from trialwise.questions.ensembles._components import Components, find_components
from trialwise.questions.ensembles._covariation import COVARIATION, Covariation, covariation_finding, covariation_of
from trialwise.questions.ensembles._followed import Link, what_they_follow
from trialwise.questions.ensembles._population import NEEDS, Population, obstacle, population_of
from trialwise.questions.ensembles._shared_variance import SHARED_VARIANCE, SharedVariance, shared_variance_of
from trialwise.recordings import Recording

__all__ = [
    "MEASURES",
    "NEEDS",
    "QUESTIONS",
    "Components",
    "Covariation",
    "Link",
    "Population",
    "SharedVariance",
    "answer_of",
    "ask",
    "beyond_behaviour",
    "covariation_finding",
    "covariation_of",
    "find_components",
    "obstacle",
    "population_of",
    "shared_variance_of",
    "what_they_follow",
]

QUESTIONS = {"covariation": COVARIATION, "shared_variance": SHARED_VARIANCE}
MEASURES = {
    "covariation": Measure("correlation between units"),
    "shared_variance": Measure("share of variance that other units predict"),
}


def ask(recording: Recording | Design, *, bin_ms: float | None = None, random_state: int = 0) -> Answer:
    """Whether units vary together, how much of each the others predict, and which units form ensembles.

    Parameters
    ----------
    recording : container or Design
        One session of spikes or traces.
    bin_ms : float, optional
        The bins of the ensembles' time courses. By default spikes get 20 a trial, and signals at most 60.
    random_state : int
    """
    design = Design.of(recording)
    reason = obstacle(design)
    if reason:
        return Answer.cannot_tell(design, QUESTIONS, reason)
    population = population_of(design, bin_ms)
    covariation = covariation_of(population, random_state=random_state)
    headline = covariation_finding(covariation, random_state=random_state)
    shared = shared_variance_of(covariation)
    remaining = beyond_behaviour(covariation, random_state=random_state)
    components = find_components(covariation, random_state=random_state)
    links = what_they_follow(components, random_state=random_state)
    return answer_of(headline, covariation, shared, remaining, components, links)
