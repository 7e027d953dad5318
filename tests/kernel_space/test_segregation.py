from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from trialwise import kernel_space as ks
from trialwise.kernel_space._segregation import _labellings


def visits(seed, shift=0.0, n_trials=6, lengths=(4, 4, 12), names="abc"):
    """Bins of one visit are near copies, as in a smoothed recording."""
    rng, epochs = np.random.default_rng(seed), np.repeat(list(names), lengths)
    series = [
        np.repeat(3 + rng.normal(size=(len(names), 6)) + shift * np.eye(len(names), 6), lengths, axis=0)
        + rng.normal(0, 0.3, (len(epochs), 6))
        for _ in range(n_trials)
    ]
    return ks.States.from_series(series, [epochs] * n_trials)


def direct(train, taught, test, truth, order):
    posterior = ks.KernelFisher(order).fit(train.points, taught).predict_proba(test.points)
    wrong = posterior.argmax(axis=1) != truth
    p, q = (posterior.clip(1e-6) / posterior.clip(1e-6).sum(axis=0)).T
    return (wrong[truth].mean() + wrong[~truth].mean()) / 2, (stats.entropy(p, q) + stats.entropy(q, p)) / 2


@pytest.mark.parametrize("in_sample", [False, True])
def test_the_sweep_equals_one_fit_per_order_pair_and_bootstrap(in_sample):
    train = visits(0, 1)
    test = train if in_sample else visits(1, 1)
    result = ks.segregation(train, None if in_sample else test, orders=[1, 4], n_bootstraps=3, random_state=5)
    rng = np.random.default_rng(5)
    draws = [rng.random((18, 3))] * 2 if in_sample else [rng.random((18, 3)) for _ in range(2)]
    for column, pair in enumerate(result.pairs):
        a, b = train.labelled(pair), test.labelled(pair)
        labellings = list(zip(_labellings(a, pair[0], draws[0]).T, _labellings(b, pair[0], draws[1]).T, strict=True))
        for row, order in enumerate(result.orders):
            errors, divergences = zip(
                *[direct(a, taught, b, truth, order) for taught, truth in labellings], strict=True
            )
            np.testing.assert_allclose(result.errors[row, column], errors, atol=1e-12)
            assert result.divergence[row, column] == pytest.approx(divergences[0])


def test_a_bootstrap_is_an_even_shuffle_of_whole_visits():
    states = ks.States.from_series([np.zeros((8, 1))], [list("aabbbaab")])
    shuffled = _labellings(states, "a", np.random.default_rng(0).random((4, 6000)))[:, 1:]
    np.testing.assert_array_equal(shuffled, shuffled[[0, 0, 2, 2, 2, 5, 5, 7]])
    patterns, counts = np.unique(shuffled[[0, 2, 5, 7]].T, axis=0, return_counts=True)
    assert patterns.sum(axis=1).tolist() == [2] * 6
    assert stats.chisquare(counts).pvalue > 0.001


def test_shuffled_epochs_err_at_chance_unless_the_test_labels_leak():
    result = ks.segregation(visits(0, 4), visits(1, 4), orders=[1, 5], n_bootstraps=400)
    table = result.by_order()
    assert (table["error"] < 0.1).all()
    assert (table["p"] == 1 / 401).all()
    np.testing.assert_allclose(table["shuffled"], 0.5, atol=0.02)
    assert (result.by_order(leaky=True)["shuffled"] < 0.42).all()


def test_the_bootstrap_p_of_the_mean_over_pairs_is_calibrated():
    made = {"lengths": (3,) * 5, "names": "abcde", "n_trials": 8}
    tables = [
        ks.segregation(visits(2 * n, **made), visits(2 * n + 1, **made), orders=[2], n_bootstraps=39, random_state=n)
        for n in range(300)
    ]
    errors = np.array([table.errors[0].mean(axis=0) for table in tables])
    assert errors[:, 0].mean() == pytest.approx(0.5, abs=0.01)
    assert errors[:, 0].std() == pytest.approx(errors[:, 1:].std(), rel=0.15)
    assert np.mean([table.by_order()["p"][0] <= 0.05 for table in tables]) < 0.085


def test_an_epoch_missing_from_either_set_is_named():
    whole, part = visits(0), visits(1).labelled(["a", "b"])
    with pytest.raises(ValueError, match="epoch 'c' is missing from the training trials"):
        ks.segregation(part, whole)
    with pytest.warns(UserWarning, match=r"test trials lack are left out: \['c'\]"):
        assert ks.segregation(whole, part, orders=[1]).pairs == [("a", "b")]
    with pytest.raises(ValueError, match="train has 6 dimensions, but test has 2"):
        ks.segregation(whole, replace(whole, points=whole.points[:, :2]))
    with pytest.raises(ValueError, match="must be States"):
        ks.segregation(whole.points, whole.epochs)


def test_silent_epochs_are_at_chance():
    silent = replace(visits(0), points=np.zeros((120, 2)))
    np.testing.assert_array_equal(ks.segregation(silent, orders=[1, 5], n_bootstraps=2).errors, 0.5)


def test_groups_are_compared_over_pairs_with_a_jackknife_over_animals():
    offsets = {("good", 1): 0.0, ("good", 2): 0.02, ("bad", 3): 0.2, ("bad", 4): 0.2}
    rows = [(5, "a", pair, *rat, offset + pair / 100) for rat, offset in offsets.items() for pair in range(6)]
    table = pd.DataFrame(rows, columns=["order", "first", "second", "group", "animal", "error"])
    result = ks.compare_groups(table).iloc[0]
    p = stats.ranksums(range(6), range(6, 12)).pvalue
    np.testing.assert_allclose(result, [5, 0.035, 0.225, -0.19, np.sqrt(3 / 4 * 2 * 0.01**2), p, p])
    with pytest.raises(ValueError, match="two groups"):
        ks.compare_groups(table[table["group"] == "good"])
