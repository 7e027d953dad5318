import numpy as np
import pandas as pd
import pytest

from trialwise.findings import Finding
from trialwise.questions import Answer, Design, Measure
from trialwise.recordings import SpikeTrials
from trialwise.study import Question


@pytest.fixture
def rate():
    """A toy question: spikes per unit and trial, against a chance of 2. Workers get it by value."""

    def ask(recording):
        design = Design.of(recording)
        if design.n_trials < 4 or not design.n_units:
            return Answer.cannot_tell(design, {"rate": "Do they fire?"}, "It needs 4 trials.")
        counts = design.recording.counts(0, 100)
        numbers = {"estimate": counts.mean(), "low": counts.mean() - 0.5, "high": counts.mean() + 0.5, "chance": 2}
        answer = "found" if numbers["low"] > 2 else "not found"
        sentence = f"{design.n_units} units, {sorted(design.conditions)}"
        return Answer(
            findings=[Finding("Do they fire?", answer, sentence, id="rate", **numbers)],
            units=design.unit_table({"mean": counts.mean(axis=0)}),
            trials=design.trial_table({"mean": counts.mean(axis=1)}),
        )

    return Question("rate", ask, {"rate": Measure("spikes")})


@pytest.fixture
def session():
    """Makes a session with exactly these `counts` (trials x units, or anything that spreads to that)."""
    rng = np.random.default_rng(0)

    def make(counts, *, shape=(20, 4), units=None, name="", **trials):
        counts = np.broadcast_to(counts, shape)
        trial, unit = np.divmod(np.arange(counts.size).repeat(counts.ravel()), shape[1])
        tables = pd.DataFrame(units, index=range(shape[1])), pd.DataFrame(trials, index=range(shape[0]))
        return SpikeTrials(rng.uniform(0, 99, len(unit)).round(2), unit, trial, *tables, (0, 100), name)

    return make


@pytest.fixture
def write():
    def as_csv(spikes, path):
        rows = spikes.trials.iloc[spikes.trial].reset_index(drop=True)
        rows = rows.join(spikes.units.iloc[spikes.unit].reset_index(drop=True).rename(columns={"name": "unit"}))
        path.parent.mkdir(exist_ok=True)
        rows.assign(trial=spikes.trial + 1, time_ms=spikes.times_ms).to_csv(path, index=False)
        return path

    return as_csv
