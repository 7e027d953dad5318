import numpy as np
import pandas as pd
import pytest

from trialwise.questions import Design
from trialwise.questions.flow import find_latents
from trialwise.recordings import SpikeTrials, Trajectories, TrialTensor


@pytest.fixture(scope="module")
def planted():
    rng = np.random.default_rng(0)
    wave = np.sin(np.arange(40) / 4 + rng.uniform(0, 2 * np.pi, (48, 1)))
    return wave, rng.poisson(0.6 * np.exp(wave[:, :, None] * rng.normal(0, 0.7, 16))), rng.integers(25, 41, 48)


def as_spikes(counts, lengths):
    trial, place, unit = np.indices(counts.shape).reshape(3, -1).repeat(counts.ravel(), axis=1)
    times = 20 * (place + np.random.default_rng(0).random(len(place)))
    seen = place < lengths[trial]
    tables = pd.DataFrame(index=range(16)), pd.DataFrame({"end_ms": 20.0 * lengths})
    return SpikeTrials(times[seen], unit[seen], trial[seen], *tables, (0, 800))


def as_traces(counts, lengths):
    return TrialTensor(counts.T + 0.5, 0.02, trials=pd.DataFrame({"end_ms": 20.0 * lengths}))


def as_series(counts, lengths):
    return Trajectories([trial[:length] for trial, length in zip(counts, lengths, strict=True)], 0.02)


@pytest.mark.parametrize("container", [as_spikes, as_traces, as_series])
def test_each_trial_gets_its_latents_over_its_own_span(planted, container):
    wave, counts, lengths = planted
    latents = find_latents(Design.of(container(counts, lengths)))
    table = latents.table
    assert table.groupby("trial", sort=False).size().tolist() == lengths.tolist()
    truth = np.concatenate([trial[:length] for trial, length in zip(wave, lengths, strict=True)])
    assert abs(np.corrcoef(table["latent_1"], truth)[0, 1]) > 0.9
    assert latents.score > latents.mean_score + 0.03


def test_too_few_units_have_no_latents(planted):
    assert find_latents(Design.of(TrialTensor(planted[1].T[:3], 0.02))) is None
