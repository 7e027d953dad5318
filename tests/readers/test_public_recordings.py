"""Real spikes, written out as a user's table, lose no trial and no spike to the search for unrecorded time."""

import numpy as np
import pandas as pd

from trialwise.datasets.barrel_cortex import load_barrel_cortex
from trialwise.datasets.reaching import load_reaching
from trialwise.readers._load import read


def read_back(spikes):
    table = pd.DataFrame({"unit": spikes.unit, "trial": spikes.trial, "time_ms": spikes.times_ms})
    labels = pd.DataFrame({"trial": range(spikes.n_trials), "label": spikes.conditions})
    again = read(table, {"labels": labels}).recording
    assert (again.n_trials, len(again.times_ms)) == (spikes.n_trials, len(spikes.times_ms))
    return again


def test_sparse_anaesthetised_cortex_keeps_its_silence(needs_dataset):
    needs_dataset("reyes-puerta-2015")
    for rat in load_barrel_cortex():
        assert not {"begin_ms", "end_ms"} & set(read_back(rat).trials)


def test_the_ends_of_reaches_are_found_from_their_spikes(needs_dataset):
    needs_dataset("macaque-reaching")
    reaches = load_reaching()
    np.testing.assert_allclose(read_back(reaches).observed_ms, reaches.observed_ms, atol=10)
