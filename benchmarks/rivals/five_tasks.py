"""Five real tasks of telling conditions apart, and the plain rival: scikit-learn's shrinkage LDA on time bins."""

from itertools import pairwise

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import PredefinedSplit, cross_val_predict

from trialwise.calibration.sessions import session
from trialwise.questions import Contrast, Design
from trialwise.recordings import SpikeTrials, as_spikes

NAMES = ("reaching", "V1", "Charlie 7", "Charlie 9", "Jacob 26")  # the last one is in the held-out half
BIN_COUNTS = (1, 2, 5, 10)


def tasks() -> dict[str, SpikeTrials]:
    """Seven reach targets, 16 directions of a grating, and three levels of reward in the 700 ms after their cue."""
    return {name: session(name) for name in NAMES}


def lda_rates(design: Design, contrast: Contrast) -> dict[int, float]:
    """By the number of bins, the rival's balanced accuracy on the contrast's folds. Its priors are equal, as ours."""
    spikes, n_labels = as_spikes(design.recording), len(contrast.names)
    model = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=np.full(n_labels, 1 / n_labels))
    rates = {}
    for n_bins in BIN_COUNTS:
        edges = np.linspace(*design.shared_ms, n_bins + 1)
        counts = np.hstack([spikes.counts(start, stop) for start, stop in pairwise(edges)])[contrast.used]
        predicted = cross_val_predict(model, counts, contrast.codes, cv=PredefinedSplit(contrast.folds()))
        rates[n_bins] = balanced_accuracy_score(contrast.codes, predicted)
    return rates
