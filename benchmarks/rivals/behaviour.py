"""Reaction times in the two-step task: ours beside ridge regression on the same folds, and from the wrong session."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from trialwise.calibration.sessions import HALVES, sessions
from trialwise.datasets.two_step import load_reactions
from trialwise.questions import Design, behaviour
from trialwise.recordings import SpikeTrials


def beside_ridge(spikes: SpikeTrials, stop_ms: float) -> dict[str, float | str]:
    activity = behaviour.binned_activity(Design.of(spikes), stop_ms=stop_ms)
    (finding,) = behaviour.findings(activity, behaviour.predict(activity))
    times, row = activity.variables["reaction_time_ms"], {"answer": finding.answer, "ours": finding.estimate}
    model = make_pipeline(StandardScaler(), RidgeCV(np.logspace(0, 5, 11)))
    for n_bins in (1, 5, 10, 20):
        counts = np.hstack([part.sum(axis=1) for part in np.array_split(activity.values, n_bins, axis=1)])
        predicted = cross_val_predict(model, counts, times, cv=PredefinedSplit(activity.design.folds()))
        row[f"ridge, {n_bins} bins"] = np.corrcoef(times, predicted)[0, 1]
    return row


def with_times_of(spikes: SpikeTrials, other: SpikeTrials, n_trials: int = 250) -> str:
    spikes = spikes.take_trials(np.arange(n_trials))
    trials = spikes.trials.assign(reaction_time_ms=other.trials["reaction_time_ms"][:n_trials])
    activity = behaviour.binned_activity(Design.of(replace(spikes, trials=trials)))
    return behaviour.findings(activity, behaviour.predict(activity))[0].answer


if __name__ == "__main__":
    loaded = {(half, name): load_reactions(name) for half in HALVES for name in sessions("cingulate", half)}
    for stop_ms in (200, 600):
        table = pd.DataFrame.from_dict({key: beside_ridge(each, stop_ms) for key, each in loaded.items()}, "index")
        print(f"\nHeld-out correlation with the reaction time, from -400 to {stop_ms} ms\n{table.round(2)}")
        print(table.drop(columns="answer").groupby(level=0).mean().round(3))
    answers = [(one[0], with_times_of(loaded[one], loaded[other])) for one, other in permutations(loaded, 2)]
    print(f"\nReaction times from another session\n{pd.Series(answers).value_counts()}")
