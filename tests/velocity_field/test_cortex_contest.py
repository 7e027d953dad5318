"""The contest of zhao2016_cortex: no prediction may see the bins that it predicts."""

import numpy as np
import pytest
from zhao2016 import contest
from zhao2016.latents import LatentSpace, seconds_per_count

from trialwise.recordings import Trajectories
from trialwise.velocity_field import Conditions

RULES = contest.Rules(n_latents=2, timescale=2, count_s=1, n_basis=4, n_steps=10, adam_steps=0, seed=0)


def bundles(n_conditions, n_units=12, seed=0):
    """Five trials a condition, of Poisson units that follow one wave."""
    rng = np.random.default_rng(seed)
    phases = np.linspace(0, 2 * np.pi, n_units, endpoint=False)
    rates = np.exp(1 + np.sin(np.arange(61)[:, None] / 2 + phases))
    return [[(rng.poisson(rates).astype(float), np.zeros((61, 0))) for _ in range(5)] for _ in range(n_conditions)]


def test_no_guess_changes_with_the_spikes_that_it_predicts():
    *train, test = bundles(6)
    silenced = [(np.where(np.arange(61)[:, None] > 30, 0, counts), inputs) for counts, inputs in test]
    usual, changed = contest.contest((train, [test, silenced]), RULES)
    assert np.abs(usual.actual[29] - changed.actual[29]).max() > 0.05  # the smoothed start would have leaked
    assert len(usual.guesses) == 8
    for name, guess in usual.guesses.items():
        np.testing.assert_allclose(guess[:40], changed.guesses[name][:40], atol=5e-3, err_msg=name)
    assert np.abs(usual.guesses["field"][40:] - changed.guesses["field"][40:]).max() > 0.1


def test_a_start_is_the_latents_with_every_later_bin_hidden():
    *train, test = bundles(4)
    space = LatentSpace(train, 2, 2, 1)
    hidden = space.values(test)
    hidden[:, 31:] = np.nan
    np.testing.assert_allclose(space.pasts(test, 10)[3, -1], space.model.transform(hidden).mean(axis=0)[30], atol=0.05)


def test_a_single_trace_has_a_latent():
    trace = np.sin(np.arange(200) / 5)[:, None]
    train = [[(sign * trace, trace[:, :0])] for sign in (1, -1, 2)]
    latent = LatentSpace(train, 5, 2, None).path(train[0])
    assert abs(np.corrcoef(latent.T, trace.T)[0, 1]) > 0.99


@pytest.mark.parametrize(("rate", "expected"), [(50.0, 0.02), (37.0, None)])
def test_only_whole_counts_get_the_poisson_model(rate, expected):
    recording = Trajectories(list(np.full((8, 30, 2), rate)), 0.02, signal="spikes/s")
    assert seconds_per_count(Conditions(recording, 20)) == expected


def test_the_share_of_an_oscillation_counts_size_and_phase():
    wave = np.sin(2 * np.pi * np.arange(60) / 15)[:, None]
    guesses = {"exact": wave + 3, "half": wave / 2, "flat": 0 * wave + 1, "opposite": -wave}
    outcome = contest.Outcome(actual=wave, guesses=guesses, variance=1, field_ridge=0)
    np.testing.assert_allclose(contest.oscillation_followed(outcome, 1 / 15, slice(None)), [1, 0.75, 0, -3], atol=1e-9)
