"""What the question needs, and the trials and the span of time on which it is asked."""

import numpy as np
import pandas as pd

from trialwise._base.text import counted
from trialwise.questions import Design
from trialwise.recordings import SpikeTrials

NEEDS = "spike times of two units over 20 trials; a stretch needs three units with brisk responses, and 80 trials"
FEWEST_TRIALS = 20
FEWEST_REPEATS = 4  # of a condition, whose usual time course must be learned from them
_SHORTEST_MS = 8


def obstacle(design: Design) -> str:
    """Why neither test can be run on this recording, or nothing."""
    if not isinstance(design.recording, SpikeTrials):
        return "The question needs spike times, and these are sampled signals. Try the spikes, if you have them."
    if design.n_units < 2:
        return (
            f"The recording has only {counted(design.n_units, 'unit')}, and timing that is shared takes at least two. "
            "Try a recording with more units, multi-unit ones included."
        )
    usable = usable_trials(design)
    if usable.n_trials < FEWEST_TRIALS:
        largest = max(pd.Series(design.conditions).value_counts(), default=0)
        return (
            f"There are too few trials: {design.n_trials} in all, and {largest} in the largest condition. The question "
            f"needs {FEWEST_TRIALS}, in conditions of at least {FEWEST_REPEATS}. Try more trials, or one label for "
            "conditions that evoke the same response."
        )
    if np.ptp(usable.shared_ms) < _SHORTEST_MS:
        return (
            f"The trials share only {np.ptp(usable.shared_ms):g} ms. Check that times are in the right unit, or try "
            "a longer span, with the option `window_ms`."
        )
    return ""


def usable_trials(design: Design, search_from_ms: float | None = None, search_to_ms: float | None = None) -> Design:
    """The trials of conditions that are repeated, cut to the span of time that all of them observed.

    A trial that lacks part of the span to search, where that is given, is set aside.
    """
    if not design.n_trials:
        return design
    begins, ends = design.recording.observed_ms.T
    usual_begin, usual_end = np.median(begins), np.median(ends)
    start = usual_begin if search_from_ms is None else max(search_from_ms, usual_begin)
    stop = usual_end if search_to_ms is None else min(search_to_ms, usual_end)
    if not start < stop:
        raise ValueError(
            f"The span to search lies outside the trials, which run from {usual_begin:g} to {usual_end:g} ms."
        )
    starts_late = (begins > start + 1) & (search_from_ms is not None)
    ends_early = (ends < stop - 1) & (search_to_ms is not None)
    design = design.without_trials(starts_late | ends_early, "part of the span to search was not observed")
    design = design.shared_span()
    repeats = pd.Series(design.conditions).groupby(design.conditions).transform("size")
    return design.without_trials(repeats < FEWEST_REPEATS, f"its condition has under {FEWEST_REPEATS} trials")


def searched_span(design: Design, start_ms: float | None, stop_ms: float | None) -> tuple[float, float]:
    """The part of the shared span that lies between these times."""
    first, last = design.shared_ms
    return first if start_ms is None else max(first, start_ms), last if stop_ms is None else min(last, stop_ms)
