import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from trialwise import tca
from trialwise.simulate.calcium import simulate_ensembles
from trialwise.tca import NonnegativeTCA, _bands, _solver

shapes = st.tuples(st.sampled_from([1, 3, 9, 140]), st.integers(1, 40), st.integers(1, 9))
seeds = st.integers(0, 2**32)


def planted(shape=(30, 40, 12), rank=4, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    factors = [rng.exponential(size=(n, rank)) * (rng.random((n, rank)) < 0.7) + 0.01 for n in shape]
    return np.einsum("nr,tr,kr->ntk", *factors) + rng.normal(0, noise, shape), factors


def random_mask(shape, share=0.6):
    return np.random.default_rng(1).random(shape) < share


def assert_same_fit(one, other):
    for a, b in zip(one.factors_, other.factors_, strict=True):
        np.testing.assert_array_equal(a, b)


def contractions(bands, factors, rank, impute=False, of_mask=False):
    """The squared error, and the tensor summed against two factors for each mode, in the tensor's own order."""
    padded = [_bands.for_kernels(factors[axis]) for axis in bands.order]
    partial = _bands.aligned(bands.shape[1], *padded[2].shape)
    error = bands.contract_rows(padded, partial, impute=impute, of_mask=of_mask)
    found = [bands.contract_columns(padded, of_mask=of_mask)]
    found += [_bands.contract_partial(partial, padded, mode) for mode in (1, 2)]
    return error, [found[at][:rank, : bands.shape[at]].T for at in np.argsort(bands.order)]


def assert_contracted(found, tensor, factors):
    for axis, rule in enumerate(("ntk,tr,kr->nr", "ntk,nr,kr->tr", "ntk,nr,tr->kr")):
        expected = np.einsum(rule, tensor, *factors[:axis], *factors[axis + 1 :])
        np.testing.assert_allclose(found[axis], expected, rtol=1e-4, atol=1e-4)


@given(shapes, st.integers(1, 9), seeds)
def test_the_masked_contractions_equal_einsum(shape, rank, seed):
    rng = np.random.default_rng(seed)
    factors, data, observed = [rng.random((n, rank)) for n in shape], rng.random(shape), rng.random(shape) < 0.5
    data.flat[0], observed.flat[0] = 1, True
    model, bands = tca.reconstruct(factors), _bands.lay_out(data, observed).with_every_row()
    imputed = np.where(observed, data, model)
    error, found = contractions(bands, factors, rank, impute=True)
    assert error == pytest.approx(((imputed - model) ** 2).sum(), rel=1e-3, abs=1e-6)
    assert_contracted(found, imputed, factors)
    assert_contracted(contractions(bands, factors, rank, of_mask=True)[1], observed.astype(float), factors)


@given(shapes, st.integers(1, 9), seeds)
def test_skipping_empty_rows_changes_no_contraction(shape, rank, seed):
    rng = np.random.default_rng(seed)
    factors, data = [rng.random((n, rank)) for n in shape], rng.uniform(-1, 1, shape) * (rng.random(shape) < 0.03)
    data.flat[0] = 1
    assert_contracted(contractions(_bands.lay_out(data, np.ones(shape, bool)), factors, rank)[1], data, factors)


@pytest.mark.parametrize("noise", [0, 1])
def test_a_mostly_zero_tensor_is_fitted_as_a_dense_one_is(noise):
    rng = np.random.default_rng(0)
    members, bursts = np.repeat(np.eye(5), 6, axis=0), np.repeat(np.eye(5), 128, axis=0)
    tensor = np.einsum("nr,tr,kr->ntk", members, bursts * rng.random((640, 5)), rng.random((8, 5)))
    tensor *= 1 + noise * rng.random(tensor.shape)
    assert _bands.lay_out(tensor, np.ones(tensor.shape, bool)).values.size < tensor.size / 2
    sparse = NonnegativeTCA(5, n_restarts=3, random_state=0).fit(tensor)
    dense = clone(sparse).fit(tensor + 1e-9)
    assert [dense.error_, sparse.error(tensor)] == pytest.approx([sparse.error_] * 2, abs=1e-5)
    assert tca.similarity(sparse.factors_, dense.factors_, strict=True) > 0.999


@given(st.integers(1, 5), st.integers(1, 8), seeds)
def test_repeated_updates_solve_non_negative_least_squares(rank, n, seed):
    rng = np.random.default_rng(seed)
    design, targets = rng.normal(size=(30, rank)), rng.normal(size=(30, n))
    factor, contracted = _bands.for_kernels(rng.random((n, rank))), _bands.for_kernels(targets.T @ design)
    gram = _bands.single(np.pad(design.T @ design, (0, len(factor) - rank)))
    _solver._hals(factor, contracted, gram, np.zeros_like(factor), False, 300)
    np.testing.assert_allclose(factor[:rank, :n].T, [nnls(design, target)[0] for target in targets.T], atol=1e-5)


@pytest.mark.parametrize("shape", [(30, 40, 12), (60, 8, 12), (12, 8, 60)])
@pytest.mark.parametrize("share", [1, 0.5])
def test_planted_factors_are_recovered_whichever_axis_is_long(shape, share):
    tensor, truth = planted(shape)
    mask = random_mask(shape, share)
    model = NonnegativeTCA(4, n_restarts=3, random_state=0).fit(tensor, mask=mask)
    assert [factor.shape for factor in model.factors_] == [(n, 4) for n in shape]
    assert min(factor.min() for factor in model.factors_) >= 0
    assert tca.similarity(model.factors_, truth, strict=True) > 0.999
    assert np.linalg.norm(model.reconstruct() - tensor) < 1e-3 * np.linalg.norm(tensor)
    assert model.converged_


def test_planted_ensembles_are_recovered_from_noisy_calcium():
    imaged, truth = simulate_ensembles(80, 150, 20, n_ensembles=5, random_state=0)
    model = NonnegativeTCA(5, n_restarts=3, random_state=0).fit(imaged.values)
    assert (imaged.values < 0).mean() > 0.1
    assert tca.similarity(model.factors_, truth) > 0.95


@pytest.mark.parametrize("junk", [np.nan, np.inf, -1e300, 7.0])
def test_masked_entries_may_hold_anything(junk):
    tensor, _ = planted(noise=0.3)
    mask, model = random_mask(tensor.shape), NonnegativeTCA(4, n_restarts=2, random_state=0)
    spoilt = np.where(mask, tensor, junk)
    kept = spoilt.copy()
    assert_same_fit(clone(model).fit(spoilt, mask=mask), model.fit(tensor, mask=mask))
    np.testing.assert_array_equal(spoilt, kept)


def test_integer_float_boolean_and_numpy_masks_agree():
    tensor, _ = planted(noise=0.3)
    mask, model = random_mask(tensor.shape), NonnegativeTCA(4, random_state=0)
    expected = clone(model).fit(tensor, mask=mask)
    for kind in (int, np.uint8, float):
        assert_same_fit(model.fit(tensor, mask=mask.astype(kind)), expected)
    assert_same_fit(model.fit(np.ma.array(tensor, mask=~mask)), expected)


@pytest.mark.parametrize("share", [1, 0.6])
def test_the_loss_never_rises_and_ends_at_the_true_error(share):
    tensor, _ = planted(noise=1)
    mask = random_mask(tensor.shape, share)
    model = NonnegativeTCA(3, random_state=0).fit(tensor, mask=mask)
    expected = ((tensor - model.reconstruct())[mask] ** 2).sum() / (tensor[mask] ** 2).sum()
    assert (np.diff(model.loss_history_) <= 0).all()
    assert len(model.loss_history_) == model.n_iter_
    assert [model.error_, model.error(tensor, mask)] == pytest.approx([expected] * 2, rel=1e-4)
    np.testing.assert_allclose(sum(model.reconstruct(r) for r in range(3)), model.reconstruct())


def test_stopping_at_the_cap_is_not_called_convergence():
    with pytest.warns(ConvergenceWarning, match="max_iter=4"):
        model = NonnegativeTCA(4, max_iter=4, random_state=0).fit(planted()[0])
    assert (model.converged_, model.n_iter_) == (False, 4)


def test_restarts_differ_are_aligned_and_ignore_n_jobs():
    tensor, _ = planted(noise=0.3)
    mask = random_mask(tensor.shape)
    one, two = (NonnegativeTCA(4, n_restarts=4, random_state=3, n_jobs=n).fit(tensor, mask=mask) for n in (1, 2))
    assert_same_fit(one, two)
    assert len(set(one.restart_errors_)) == 4
    assert one.error_ == one.restart_errors_.min()
    np.testing.assert_allclose(one.restarts_[1][0], one.factors_[0], atol=0.05)


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_the_unit_does_not_matter(unit):
    tensor, _ = planted(noise=0.3)
    plain, scaled = (NonnegativeTCA(4, random_state=0).fit(tensor * each) for each in (1, unit))
    np.testing.assert_allclose(scaled.reconstruct() / unit, plain.reconstruct(), atol=0.02)


def test_working_memory_stays_within_three_tensors():
    tensor = planted((100, 200, 30), noise=1)[0].astype(np.float32)
    mask, model = tensor > 0, NonnegativeTCA(10, n_restarts=2, tol=1e-3, random_state=0)
    model.fit(tensor[:20], mask=mask[:20])  # compiles
    tracemalloc.start()
    model.fit(tensor, mask=mask)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * tensor.nbytes


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


ONES = np.ones((4, 5, 3))


@pytest.mark.parametrize(
    ("tensor", "mask", "rank", "message"),
    [
        (changed(ONES, (1, 2, 0), np.nan), None, 1, "NaN at neuron 1, time 2, trial 0, which is not masked"),
        (changed(ONES, (1, 2, 0), np.inf), ONES, 1, "an infinity"),
        (ONES, changed(ONES, 2, 0), 1, "every entry of neuron 2 is masked"),
        (ONES, changed(ONES, np.s_[:, 4], 0), 1, "every entry of time 4 is masked"),
        (ONES, changed(ONES, np.s_[:, :, 1], 0), 1, "every entry of trial 1 is masked"),
        (ONES, ONES / 2, 1, "mask must hold only"),
        (ONES, ONES[0], 1, "mask must have the tensor's shape"),
        (ONES[0], None, 1, "neuron x time x trial"),
        (ONES[:0], None, 1, "neuron x time x trial"),
        (ONES * 1j, None, 1, "real numbers"),
        (-ONES, None, 1, "no positive observed value"),
        (ONES, None, 0, "rank must be a whole number"),
        (ONES, None, 2.5, "rank must be a whole number"),
        (ONES, None, 13, "rank 13 is impossible"),
    ],
)
def test_bad_input_names_its_cause(tensor, mask, rank, message):
    with pytest.raises(ValueError, match=message):
        NonnegativeTCA(rank).fit(tensor, mask=mask)


def test_a_silent_neuron_is_warned_of_and_gets_zero_factors():
    tensor = changed(planted()[0], 5, 0)
    with pytest.warns(UserWarning, match="the first is neuron 5"):
        model = NonnegativeTCA(4, random_state=0).fit(tensor, mask=random_mask(tensor.shape))
    assert not model.factors_[0][5].any()


def test_a_single_trial_is_warned_of_and_fitted():
    with pytest.warns(UserWarning, match="single trial"):
        assert NonnegativeTCA(2, tol=1e-5, random_state=0).fit(planted((20, 30, 1), 2)[0]).error_ < 1e-4


def test_an_unfitted_model_says_so():
    with pytest.raises(NotFittedError):
        NonnegativeTCA(2).reconstruct()


def test_alignment_undoes_a_permutation_and_ignores_scale():
    _, (neurons, time, trials) = planted()
    order = [2, 0, 3, 1]
    moved = (neurons[:, order] * 4, time[:, order] / 4, trials[:, order])
    np.testing.assert_array_equal(tca.align(moved, (neurons, time, trials))[2], trials)
    assert tca.similarity(moved, (neurons, time, trials), strict=True) == pytest.approx(1)
    assert tca.similarity(moved, (2 * neurons, time, trials), strict=True) == pytest.approx(0.5)
    assert tca.similarity(moved, planted(seed=1)[1], strict=True) < 0.2


def test_similarity_equals_that_of_tensortools():
    tensortools = pytest.importorskip("tensortools")
    one, other = planted()[1], planted(seed=1)[1]
    expected = tensortools.kruskal_align(*(tensortools.KTensor([f.copy() for f in each]) for each in (one, other)))
    assert tca.similarity(one, other) == pytest.approx(expected)


def test_cross_validation_finds_the_planted_rank():
    tensor, _ = planted((20, 25, 10), rank=3, noise=0.5)
    table = tca.cross_validate(tensor, [1, 2, 3, 10], n_repeats=2, tol=1e-5, random_state=0)
    means = table.groupby("rank").mean()
    assert means["test_error"].idxmin() == 3
    assert means["train_error"].is_monotonic_decreasing


def test_held_out_entries_reach_neither_the_fit_nor_the_normalisation(monkeypatch):
    tensor, _ = planted(noise=0.3)
    train = random_mask(tensor.shape)
    monkeypatch.setattr("trialwise.tca._cross_validation._training_entries", lambda *_: train)
    plain, spoilt = (
        tca.cross_validate(each, [4], normalise=True, random_state=0) for each in (tensor, np.where(train, tensor, 50))
    )
    assert plain["train_error"][0] == spoilt["train_error"][0]
    assert plain["test_error"][0] < 0.2 < spoilt["test_error"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"ranks": []}, "ranks must list"), ({"held_out": 1}, "held_out"), ({"held_out": 0.999}, "too few")],
)
def test_cross_validation_refuses_what_it_cannot_do(options, message):
    with pytest.raises(ValueError, match=message):
        tca.cross_validate(ONES, **{"ranks": [1], "random_state": 0} | options)
