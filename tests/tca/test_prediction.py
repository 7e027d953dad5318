"""The fit judged on what it has not seen: hidden entries, and new trials."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import nnls
from xia2020.fields import imaged_field

from trialwise import tca
from trialwise.datasets.v1_imaging import load_v1_fields
from trialwise.recordings import TrialTensor
from trialwise.tca import NonnegativeTCA

pytestmark = pytest.mark.filterwarnings("ignore:.*(no positive observed|components are zero|max_iter)")


def planted(shape=(30, 25, 16), rank=3, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    factors = [rng.exponential(size=(n, rank)) for n in shape]
    return tca.reconstruct(factors) + rng.normal(0, noise, shape), factors


def sparse_counts(seed):
    rng = np.random.default_rng(seed)
    factors = [rng.exponential(size=(n, 6)) * (rng.random((n, 6)) < 0.25) for n in (30, 40, 12)]
    counts = rng.poisson(tca.reconstruct(factors) + 0.02).astype(float)
    return counts, rng.random(counts.shape) < 0.5


def held_out(factors, tensor, train):
    return ((tensor - tca.reconstruct(factors))[~train] ** 2).sum() / (tensor[~train] ** 2).sum()


def test_a_sparse_tensor_is_predicted_better_than_by_zeros_and_only_with_shrinking():
    errors = {True: [], False: []}
    for seed in range(5):
        tensor, train = sparse_counts(seed)
        for shrink, found in errors.items():
            model = NonnegativeTCA(20, shrink=shrink, random_state=seed).fit(tensor, mask=train)
            found.append(model.error(tensor, ~train))
    assert max(errors[True]) < 1 < max(errors[False])


def test_held_out_error_is_no_worse_than_that_of_tensortools():
    tensortools = pytest.importorskip("tensortools")
    errors = []
    for seed in range(3):
        tensor, train = sparse_counts(seed)
        theirs = tensortools.ncp_hals(tensor * train, 20, mask=train, random_state=seed, verbose=False).factors
        ours = NonnegativeTCA(20, random_state=seed).fit(tensor, mask=train).factors_
        errors.append([held_out(list(each), tensor, train) for each in (ours, theirs)])
    ours, theirs = np.median(errors, axis=0)
    assert ours <= 1.02 * theirs


def test_rank_20_does_not_run_wild_on_the_sparsest_field(needs_dataset):
    needs_dataset("yu-smith-v1-gratings")
    field = imaged_field(load_v1_fields(4)[3])
    errors = tca.held_out_errors(field.values, [20], n_repeats=2, random_state=0)
    assert errors["test_error"].max() < 0.85


def test_hiding_whole_trials_stops_a_slow_signal_from_predicting_itself():
    rng = np.random.default_rng(0)
    private = rng.exponential(size=(12, 1, 10)) ** 2 * np.ones((1, 30, 1))
    entries, trials = (tca.held_out_errors(private, [8], hide=hide, random_state=0) for hide in ("entries", "trials"))
    assert entries["test_error"][0] < 0.2 < 0.7 < trials["test_error"][0]


def test_new_trials_get_their_planted_factors_and_leave_the_model_as_it_was():
    tensor, (_, _, trials) = planted()
    model = NonnegativeTCA(3, n_restarts=3, random_state=0).fit(tensor[:, :, :10])
    before = [factor.copy() for factor in model.factors_]
    found = model.transform(tensor[:, :, 10:])
    assert np.corrcoef(found.T, trials[10:].T)[:3, 3:].max(axis=1).min() > 0.999
    assert model.score(tensor[:, :, 10:]) > 0.9999
    assert model.score(planted(seed=1)[0]) < 0.7
    assert all(map(np.array_equal, before, model.factors_))


def test_trial_factors_are_non_negative_least_squares_on_the_observed_entries():
    tensor, _ = planted(noise=3)
    mask = np.random.default_rng(0).random(tensor.shape) < 0.6
    model = NonnegativeTCA(3, random_state=0).fit(tensor)
    design = model.factors_[0][:, None] * model.factors_[1]
    expected = [nnls(design[mask[:, :, k]], tensor[:, :, k][mask[:, :, k]])[0] for k in range(16)]
    np.testing.assert_allclose(model.transform(np.where(mask, tensor, np.nan), mask), expected, atol=1e-6)


def test_a_warm_start_carries_on():
    tensor, _ = planted(noise=0.5)
    first = NonnegativeTCA(3, random_state=0).fit(tensor)
    again = NonnegativeTCA(3, init=first.factors_).fit(tensor)
    assert again.loss_history_[0] == pytest.approx(first.error_, rel=1e-3)
    assert again.n_iter_ < first.n_iter_ / 2


def test_fixed_modes_stay_exactly_as_given():
    tensor, (neurons, time, trials) = planted()
    model = NonnegativeTCA(3, init=(neurons, time, None), fixed=("neuron", "time"), random_state=0).fit(tensor)
    np.testing.assert_array_equal(model.factors_[0], neurons)
    np.testing.assert_array_equal(model.factors_[1], time)
    np.testing.assert_allclose(model.factors_[2], trials, atol=0.01)


def test_only_the_modes_that_are_signed_go_negative():
    _, (neurons, time, trials) = planted()
    tensor = tca.reconstruct((neurons, time - 1, trials))
    signed, plain = (NonnegativeTCA(3, signed=s, n_restarts=3, random_state=0).fit(tensor) for s in ("time", ()))
    assert signed.error_ < 1e-4 < 0.05 < plain.error_
    assert [factor.min() < 0 for factor in signed.factors_] == [False, True, False]


def named(values, units):
    trials = pd.DataFrame({"trial_id": np.arange(values.shape[2]) + 101})
    return TrialTensor(values, 0.1, pd.DataFrame({"name": list(units)}), trials, start_s=-0.2)


def test_a_trial_tensor_gives_named_factors_and_its_nan_is_masked():
    values = planted((4, 6, 5), 1)[0]
    gappy = np.where(np.arange(values.size).reshape(values.shape) % 7, values, np.nan)
    model = NonnegativeTCA(1, random_state=0).fit(named(gappy, "abcd"))
    units, time, trials = model.named_factors_
    assert (list(units.index), list(time.index[:3]), str(trials.index[0])) == (list("abcd"), [-0.2, -0.1, 0], "101")
    np.testing.assert_allclose(model.reconstruct(), values, atol=0.01)
    with pytest.raises(ValueError, match="unit 'd' where the model has 'c'"):
        model.transform(named(values, "abdc"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": "time"}, "init must give it"),
        ({"signed": "units"}, "signed must name modes"),
        ({"init": [np.ones((3, 2)), None, None]}, "has the shape"),
        ({"init": [-np.ones((4, 2)), None, None]}, "negative values"),
        ({"init": [None, None]}, "three factors"),
        ({"fixed": [0, 1, 2]}, "nothing to fit"),
    ],
)
def test_a_bad_start_names_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        NonnegativeTCA(2, **options).fit(np.ones((4, 5, 3)))
