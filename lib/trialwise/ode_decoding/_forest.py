"""Many small random forests, each grown only as far as the trials to be predicted need.

The settings are MATLAB's defaults, which the paper uses. Trees see bootstrap samples. To classify, a split tries
ceil(sqrt(p)) features for the least Gini impurity, down to pure leaves. To regress, it tries ceil(p / 3) for the
least squared error, and a leaf holds at least five draws. In a large node it tries only some of a feature's cuts.
"""

import numpy as np

from trialwise.ode_decoding._trees import CUTS_PER_PASS, Lesson, Workspace, grow_forests

_FINAL_CUTS, _SMALL_SEARCH_CUTS, _SEARCH_CUTS = 256, 16, 8
_SMALL = 200  # trials; with so few, coarser cuts would cost accuracy and save little
_NEW_AT_ONCE = 4096


def forest_predictions(
    features: np.ndarray,
    bounds: np.ndarray,
    targets: np.ndarray,
    n_classes: int,
    train: np.ndarray,
    query: np.ndarray,
    n_trees: int,
    seeds: np.ndarray,
) -> np.ndarray:
    """One forest per feature set and split, for the search. Returns sets x queries, as ordered by `np.nonzero(query)`.

    `features` is features x trials, and set i is its rows `bounds[i]:bounds[i + 1]`. `train` and `query` are
    splits x trials. `targets` are class numbers, or real numbers if `n_classes` is 0; only those of training trials
    are used. A forest depends on its set's seed and its training trials, never on what it is asked.
    """
    tallies = _tallies(features, bounds, targets, n_classes, train, query, n_trees, seeds, final=False)
    return tallies.argmax(axis=2) if n_classes else tallies[..., 0] / n_trees


def votes_on_new(
    known: np.ndarray,
    targets: np.ndarray,
    n_classes: int,
    new: np.ndarray,
    n_trees: int,
    seed: int,
    bounds: np.ndarray | None = None,
) -> np.ndarray:
    """Sets x new trials x classes: the share of trees for each class, or their mean if `n_classes` is 0.

    The forests are grown on the known trials. Both are features x trials, and one set by default.
    """
    bounds = np.array([0, len(known)]) if bounds is None else bounds
    seeds = np.random.default_rng(seed).integers(2**63, size=len(bounds) - 1)
    parts = []
    for batch in np.array_split(new, 1 + new.shape[1] // _NEW_AT_ONCE, axis=1):
        features = np.hstack([known, batch])
        train = np.arange(features.shape[1])[None] < known.shape[1]
        padded = np.pad(np.asarray(targets, dtype=float), (0, batch.shape[1]))
        parts.append(_tallies(features, bounds, padded, n_classes, train, ~train, n_trees, seeds, final=True))
    return np.concatenate(parts, axis=1) / n_trees


def predict_new(
    known: np.ndarray,
    targets: np.ndarray,
    n_classes: int,
    new: np.ndarray,
    n_trees: int,
    seed: int,
    bounds: np.ndarray | None = None,
) -> np.ndarray:
    """Sets x new trials: the outcome of `votes_on_new`."""
    votes = votes_on_new(known, targets, n_classes, new, n_trees, seed, bounds)
    return votes.argmax(axis=2) if n_classes else votes[..., 0]


def _tallies(
    features: np.ndarray,
    bounds: np.ndarray,
    targets: np.ndarray,
    n_classes: int,
    train: np.ndarray,
    query: np.ndarray,
    n_trees: int,
    seeds: np.ndarray,
    *,
    final: bool,
) -> np.ndarray:
    targets = np.array(targets, dtype=np.float64)
    classes = (targets if n_classes else np.zeros(len(targets))).astype(np.uint32)
    search_cuts = _SMALL_SEARCH_CUTS if len(targets) <= _SMALL else _SEARCH_CUTS
    lesson = Lesson(
        classes=classes,
        targets=targets,
        by_class=np.argsort(classes, kind="stable").astype(np.uint32),
        n_classes=int(n_classes),
        n_trees=int(n_trees),
        most_passes=(_FINAL_CUTS if final else search_cuts) // CUTS_PER_PASS,
        stop_at_majority=bool(n_classes) and not final,
        step=np.uint64(1),
    )
    tallies = np.zeros((len(bounds) - 1, np.count_nonzero(query), max(n_classes, 1)))
    grow_forests(
        lesson,
        Workspace.of(np.diff(bounds).max(), len(targets), n_classes),
        features=np.ascontiguousarray(features, dtype=np.float64),
        bounds=np.array(bounds, dtype=np.int64),
        seeds=np.array(seeds, dtype=np.uint64),
        train=np.array(train, dtype=np.uint8, order="C"),
        query=np.array(query, dtype=np.uint8, order="C"),
        centred=np.zeros(train.shape, np.float32) if n_classes else _centred(targets, train.astype(bool)),
        tallies=tallies,
    )
    return tallies


def _centred(targets: np.ndarray, train: np.ndarray) -> np.ndarray:
    """Splits x trials: the training targets about their median, within -1 and 1."""
    medians = np.array([np.median(targets[mask]) for mask in train])
    centred = (targets - medians[:, None]) * train
    largest = np.abs(centred).max(axis=1, keepdims=True).clip(np.finfo(float).tiny)
    return (centred / largest).astype(np.float32)
