"""From sessions to animals: each question is asked of each session, and then of all.

`trialwise.ask` is the one call. Its steps are here, and `reproduce.studies` adds the workers and the storing:

1. a `Study` has the sessions, each with its animal;
2. `questions_named` and `comparisons_of` say what to ask, and what to contrast;
3. each session is asked, as a whole and in matched parts;
4. `pool` tests the sessions' estimates across animals, and gives the `Results`.
"""

from trialwise.study._asking import Asked, Question, questions_named
from trialwise.study._comparisons import Comparison, comparisons_of
from trialwise.study._results import Results, pool
from trialwise.study._sessions import Session, Study, with_animal

__all__ = [
    "Asked",
    "Comparison",
    "Question",
    "Results",
    "Session",
    "Study",
    "comparisons_of",
    "pool",
    "questions_named",
    "with_animal",
]
