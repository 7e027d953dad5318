import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize

from trialwise.latents import GaussianProcessLatents, MeanResponse, _variational


def planted(seed=0, n_trials=60, n_bins=40, n_units=24, n_latents=2, timescale=4):
    """Latents of unit variance, and the drive that they give each unit."""
    rng = np.random.default_rng(seed)
    latents = gaussian_filter1d(rng.normal(size=(n_trials, n_bins, n_latents)), timescale / 2**0.5, axis=1, mode="wrap")
    latents /= latents.std()
    return latents, latents @ rng.normal(0, 0.5, (n_latents, n_units)), rng


def explained(truth, found):
    truth, found = (np.vstack(each) for each in (truth, found))
    design = np.column_stack([found, np.ones(len(found))])
    return 1 - (truth - design @ np.linalg.lstsq(design, truth)[0]).var() / truth.var()


def test_it_finds_planted_latents_their_number_and_their_timescale():
    latents, drive, rng = planted()
    counts = rng.poisson(np.exp(drive))
    model = GaussianProcessLatents().fit(counts[:45])
    assert explained(latents[45:], model.transform(counts[45:])) > 0.93
    assert model.timescale_ == 4
    assert np.linalg.svd(model.components_, compute_uv=False)[2:].sum() < 0.5


def test_a_slow_and_a_fast_latent_are_parted():
    (slow, slow_drive, rng), (_, fast_drive, _) = (
        planted(each, n_bins=90, n_latents=1, timescale=each) for each in (16, 2)
    )
    counts = rng.poisson(np.exp(slow_drive + fast_drive))
    model = GaussianProcessLatents(2).fit(counts)
    assert model.timescales_.min() == 2
    assert model.timescales_.max() >= 8
    assert explained(slow, model.transform(counts)[:, :, [model.timescales_.argmax()]]) > 0.9


def test_traces_are_read_whatever_their_scale_and_noise():
    latents, drive, rng = planted()
    traces = drive + rng.normal(size=drive.shape) * rng.uniform(0.3, 2, 24)
    scales = 10.0 ** rng.integers(-6, 6, 24)
    plain = GaussianProcessLatents(2, likelihood="gaussian").fit(traces[:45])
    scaled = GaussianProcessLatents(2, likelihood="gaussian").fit((traces[:45] + 50) * scales)
    assert explained(latents[45:], plain.transform(traces[45:])) > 0.9
    assert scaled.score((traces[45:] + 50) * scales) == pytest.approx(plain.score(traces[45:]), abs=1e-3)


def test_independent_units_do_not_predict_each_other():
    counts = np.random.default_rng(0).poisson(np.exp(planted(n_latents=24)[0] / 2))
    assert GaussianProcessLatents().fit(counts[:40]).score(counts[40:]) < 0.003


def test_unobserved_bins_are_not_silence():
    latents, drive, rng = planted()
    counts = rng.poisson(np.exp(drive)).astype(float)
    lengths = rng.integers(15, 41, len(counts))
    counts[rng.random(counts.shape) < 0.2] = np.nan
    trials = [trial[:length] for trial, length in zip(counts, lengths, strict=True)]
    found = GaussianProcessLatents(2).fit_transform(trials)
    assert [len(trial) for trial in found] == lengths.tolist()
    assert explained([trial[:length] for trial, length in zip(latents, lengths, strict=True)], found) > 0.9


def test_a_unit_has_no_part_in_its_own_prediction():
    _, drive, rng = planted()
    counts = rng.poisson(np.exp(drive))
    model = GaussianProcessLatents(2, timescale=4, steady=0).fit(counts[:45])
    changed = counts[45:].copy()
    changed[:, :, 5] += 7
    assert np.array_equal(model.predict(changed)[:, :, 5], model.predict(counts[45:])[:, :, 5])


def test_latents_add_to_the_mean_response_only_what_trials_have_of_their_own():
    _, drive, rng = planted()
    conditions = np.arange(60) % 2
    for own_part, least, most in ((0, -0.01, 0.003), (1, 0.1, np.inf)):
        counts = rng.poisson(np.exp(drive[conditions] + own_part * planted(seed=1)[1]))
        training, test = (counts[:40], conditions[:40]), (counts[40:], conditions[40:])
        both = GaussianProcessLatents(mean_response=True).fit(*training).score(*test)
        assert least < both - MeanResponse().fit(*training).score(*test) < most


def test_the_mean_response_of_a_training_trial_comes_from_the_others():
    counts = np.random.default_rng(0).poisson(1, (40, 30, 5))
    residuals = counts - counts.mean(axis=(0, 1))
    assert np.corrcoef(residuals.ravel(), MeanResponse().fit_predict(counts, np.arange(40) // 2).ravel())[0, 1] < 0.02


def test_one_long_trial_with_a_silent_unit_is_fitted():
    latents, drive, rng = planted(n_trials=1, n_bins=1900)
    counts = rng.poisson(np.exp(drive))
    counts[:, :, 0] = 0
    assert explained(latents, GaussianProcessLatents(2, timescale=4).fit_transform(counts)) > 0.9


def test_the_posterior_is_the_maximum_of_the_evidence_bound():
    _, drive, rng = planted(n_trials=1, n_bins=12, n_units=6)
    counts = rng.poisson(np.exp(drive))
    loadings = rng.normal(0, 0.5, (6, 2)).astype(np.float32)
    model = _variational.Model(loadings, np.zeros(6, np.float32), None, [_variational.Prior(3, 0.2)] * 2)
    posterior = _variational.infer(model, _variational.Data.of(counts.astype(float), 0 * drive), tol=1e-5)
    basis = posterior.basis[0].astype(float)

    def negative_bound(flat):
        means, log_variances = flat.reshape(2, -1, 2)
        log_rates = basis @ means @ loadings.T
        rates = np.exp(log_rates + basis**2 @ np.exp(log_variances) @ loadings.T**2 / 2)
        return (rates - counts[0] * log_rates).sum() + (means**2 + np.exp(log_variances) - log_variances).sum() / 2

    best = minimize(negative_bound, np.zeros(2 * posterior.means.size)).x.reshape(2, -1, 2)
    np.testing.assert_allclose(posterior.means[0], best[0], atol=2e-3)
    np.testing.assert_allclose(posterior.variances[0], np.exp(best[1]), atol=2e-3)


@pytest.mark.parametrize(
    ("trials", "words"),
    [
        (np.full((9, 5, 4), 0.5), "counts of spikes"),
        ([np.ones((5, 4)), np.ones((5, 3))], "same units"),
        (np.ones((1, 5, 4)), "nothing to hold out"),
        (np.full((9, 5, 4), np.nan), "nothing was observed"),
    ],
)
def test_bad_input_is_refused(trials, words):
    with pytest.raises(ValueError, match=words):
        GaussianProcessLatents().fit(trials)
