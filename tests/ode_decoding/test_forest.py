import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import datasets
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.metrics import f1_score

from trialwise.ode_decoding._forest import forest_predictions, predict_new
from trialwise.ode_decoding._search import mean_f1

TREES, REPEATS = 15, 6

CLASSES = {
    "six overlapping classes": lambda: datasets.make_classification(
        1500, 12, n_informative=5, n_classes=6, n_clusters_per_class=1, random_state=0
    ),
    "digits, with ties and constant features": lambda: datasets.load_digits(return_X_y=True),
    "moons": lambda: datasets.make_moons(1500, noise=0.3, random_state=0),
}
NUMBERS = {
    "Friedman": lambda: datasets.make_friedman1(1500, 12, noise=1, random_state=0),
    "linear, rounded": lambda: [
        each.round() for each in datasets.make_regression(1500, 6, n_informative=3, noise=10, random_state=0)
    ],
}


def paired_gaps(x, y, n_train, n_classes, peer, score):
    gaps = []
    for seed in range(REPEATS * (5 if n_train == 20 else 1)):
        order = np.random.default_rng(seed).permutation(len(y))
        train, test = order[:n_train], order[n_train:]
        ours = predict_new(x[train].T, y[train], n_classes, x[test].T, TREES, seed)[0]
        theirs = peer.set_params(random_state=seed).fit(x[train], y[train]).predict(x[test])
        gaps.append(score(ours, y[test]) - score(theirs, y[test]))
    return np.array(gaps)


def within_sampling_error(gaps):
    return abs(gaps.mean()) < min(4 * gaps.std(ddof=1) / np.sqrt(len(gaps)), 0.04)


@pytest.mark.parametrize("n_train", [20, 60, 1000])
@pytest.mark.parametrize("name", CLASSES)
def test_classes_are_named_as_well_as_by_scikit_learn(name, n_train):
    x, y = CLASSES[name]()
    peer = RandomForestClassifier(TREES, max_features=int(np.ceil(np.sqrt(x.shape[1]))))
    assert within_sampling_error(paired_gaps(x, y, n_train, y.max() + 1, peer, lambda a, b: np.mean(a == b)))


@pytest.mark.parametrize("n_train", [20, 150, 1000])
@pytest.mark.parametrize("name", NUMBERS)
def test_numbers_are_regressed_as_well_as_by_scikit_learn(name, n_train):
    x, y = NUMBERS[name]()
    # A leaf of five draws, as in MATLAB; min_samples_leaf would count distinct trials.
    peer = RandomForestRegressor(TREES, max_features=-(-x.shape[1] // 3), min_weight_fraction_leaf=4.99 / n_train)
    assert within_sampling_error(paired_gaps(x, y, n_train, 0, peer, lambda a, b: np.mean((a - b) ** 2) / y.var()))


@pytest.mark.parametrize("n_classes", [0, 6])
def test_the_searchs_coarser_cuts_score_like_scikit_learn(n_classes):
    x, y = (CLASSES["six overlapping classes"] if n_classes else NUMBERS["Friedman"])()
    held, n = np.arange(len(y)) % 4 == 0, 20
    bounds = 12 * np.arange(n + 1)
    ours = forest_predictions(np.tile(x.T, (n, 1)), bounds, y, n_classes, ~held[None], held[None], 5, np.arange(n))
    numbers = RandomForestRegressor(5, max_features=4, min_weight_fraction_leaf=4.99 / (~held).sum())
    peer = RandomForestClassifier(5, max_features=4) if n_classes else numbers
    theirs = [peer.set_params(random_state=seed).fit(x[~held], y[~held]).score(x[held], y[held]) for seed in range(n)]
    scores = (ours == y[held]).mean(axis=1) if n_classes else 1 - ((ours - y[held]) ** 2).mean(axis=1) / y[held].var()
    assert within_sampling_error(scores - theirs)


@pytest.mark.parametrize("n_classes", [0, 6])
def test_the_searchs_scores_do_not_jump_where_its_cuts_get_coarser(n_classes):
    x, y = (CLASSES["six overlapping classes"] if n_classes else NUMBERS["Friedman"])()
    query = np.arange(201) < 50
    train = ~query & (np.arange(201) < 200)  # so the last trial changes nothing but the size

    def score(rows, n):
        features, targets = np.tile(x[rows[:n]].T, (50, 1)), y[rows[:n]]
        masks = train[None, :n], query[None, :n]
        predicted = forest_predictions(features, 12 * np.arange(51), targets, n_classes, *masks, 5, np.arange(50))
        truth = targets[:50]
        return np.mean(predicted == truth) if n_classes else 1 - np.mean((predicted - truth) ** 2) / y.var()

    samples = [np.random.default_rng(seed).permutation(len(y)) for seed in range(30)]
    assert abs(np.mean([score(rows, 200) - score(rows, 201) for rows in samples])) < 0.01


@given(st.integers(0, 1000), st.integers(4, 150), st.sampled_from([0, 2, 6]))
def test_a_prediction_does_not_depend_on_the_other_trials_asked(seed, n, n_classes):
    rng = np.random.default_rng(seed)
    known, new, targets = rng.normal(size=(5, n)), rng.normal(size=(5, 6)), rng.integers(n_classes or 50, size=n)
    together = predict_new(known, targets, n_classes, new, 5, seed)
    alone = np.hstack([predict_new(known, targets, n_classes, new[:, [i]], 5, seed) for i in range(6)])
    np.testing.assert_array_equal(together, alone)


@given(st.integers(0, 1000), st.integers(4, 64))
def test_a_class_that_never_occurs_changes_no_tree(seed, n):
    rng = np.random.default_rng(seed)
    known, new, labels = rng.normal(size=(9, n)), rng.normal(size=(9, 40)), rng.integers(8, size=n)
    np.testing.assert_array_equal(*(predict_new(known, labels, n_classes, new, 3, seed) for n_classes in (8, 9)))


@pytest.mark.parametrize("n_classes", [0, 3])
def test_the_targets_of_queried_trials_are_never_read(n_classes):
    rng = np.random.default_rng(0)
    features, targets, held = rng.normal(size=(8, 60)), rng.integers(3, size=60), (np.arange(60) % 4 == 0)[None]
    first, second = (
        forest_predictions(features, np.array([0, 3, 8]), each, n_classes, ~held, held, 5, np.arange(2))
        for each in (targets, np.where(held[0], (targets + 1) % 3, targets))
    )
    np.testing.assert_array_equal(first, second)


def test_constant_features_give_the_commonest_class():
    assert predict_new(np.ones((3, 20)), np.arange(20) > 3, 2, np.zeros((3, 1)), 51, 0) == 1


@given(st.integers(0, 1000))
def test_mean_f1_is_scikit_learns(seed):
    predicted, truth = np.random.default_rng(seed).integers(4, size=(2, 24)), np.arange(24) % 4
    halves = (slice(12), slice(12, None))
    expected = [np.mean([f1_score(truth[half], row[half], average="macro") for half in halves]) for row in predicted]
    np.testing.assert_allclose(mean_f1(predicted, truth, np.arange(24) // 12, 4), expected)
