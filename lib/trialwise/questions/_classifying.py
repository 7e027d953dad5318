"""Telling a contrast's labels from activity on held-out trials, with a model that the training trials choose.

The plain model is Fisher's linear discriminant with a shrunken covariance, on time bins. Other candidates compete with
it. Every shuffle of the labels repeats the whole choice, so the choice cannot pass for an effect.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from trialwise._base.text import counted
from trialwise._base.validation import Seed, generator
from trialwise.questions import _splits, inference
from trialwise.questions._contrast import Contrast
from trialwise.questions._discriminant import Expansion, Teacher
from trialwise.questions.inference import Estimate

PLAIN = "plain"
BIN_COUNTS = (1, 2, 5, 10, 20)
PENALTIES = (30.0, 3.0, 0.3, 0.03)  # times the total variance; the strongest first, since it wins a tie
N_SHUFFLES = 199
N_INNER_FOLDS = 10
MOST_TRAINING = 2000
_N_FOLDS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Candidate:
    """One way to describe the items to the discriminant.

    Attributes
    ----------
    name, family : str
        Results can be asked for by either. The family "plain" is the rival of all others.
    features : array of shape (n_items, ..., n_units)
        Made for each item alone, without its label. They are centred and scaled on the training items.
    order : int
        The most features that are multiplied together.
    standardise : bool
        Whether each unit (the last axis) is scaled by its own SD, or all by one number.
    """

    name: str
    features: np.ndarray
    family: str = PLAIN
    order: int = 1
    standardise: bool = True

    def __repr__(self) -> str:
        return f"<Candidate: {self.name}>"


def in_bins(activity: np.ndarray, n_bins: int, *, spikes: bool = False) -> np.ndarray:
    """Items x bins x units, averaged into `n_bins`. For `spikes`, the root makes noise alike at all rates."""
    parts = np.array_split(activity, n_bins, axis=1)
    means = np.stack([part.mean(axis=1) for part in parts], axis=1)
    return np.sqrt(means) if spikes else means


def plain_candidates(activity: np.ndarray, *, spikes: bool = False) -> list[Candidate]:
    """The linear model at each width of bin, and last at all widths together.

    `activity` is items x time bins x units, of spike counts or rates if `spikes`, or else of any signal.
    """
    counts = sorted({min(count, activity.shape[1]) for count in BIN_COUNTS})
    candidates = [
        Candidate(counted(count, "bin"), in_bins(activity, count, spikes=spikes), standardise=not spikes)
        for count in counts
    ]
    # Each width brings the same noise, so slow differences weigh more than fast ones.
    together = np.concatenate([each.features / count for each, count in zip(candidates, counts, strict=True)], axis=1)
    scalings = {True: "all widths, units scaled alike", False: "all widths"}
    candidates += [Candidate(scalings[scaled], together, standardise=scaled) for scaled in (spikes, not spikes)]
    return candidates


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Classification:
    """Held-out predictions of a contrast's labels. Arrays have an entry for each of its used items.

    Attributes
    ----------
    fold : array of int
        The fold in which each item was held out.
    shuffled : array
        The balanced rate of right answers with each shuffle of the labels.
    tried : DataFrame
        A row for each `fold`, `candidate` and `penalty`, with the `family` and the `inner_error` on the true labels.
    """

    contrast: Contrast
    candidates: Sequence[Candidate]
    fold: np.ndarray
    shuffled: np.ndarray
    tried: pd.DataFrame
    _scores: list[np.ndarray]  # for each row of `tried`, its fold's items x classes

    @property
    def choices(self) -> pd.DataFrame:
        """The row of `tried` that each fold chose."""
        return _best_of_each_fold(self.tried)

    @property
    def scores(self) -> np.ndarray:
        """Items x labels. The highest is the prediction."""
        return self._scores_of(self.choices)

    @property
    def predicted(self) -> np.ndarray:
        """As codes."""
        return self.scores.argmax(axis=1)

    @property
    def correct(self) -> np.ndarray:
        return self.predicted == self.contrast.codes

    @property
    def confusion(self) -> pd.DataFrame:
        """True x predicted labels, in shares of the true one."""
        names = self.contrast.names
        counts = np.zeros((len(names), len(names)))
        np.add.at(counts, (self.contrast.codes, self.predicted), 1)
        return pd.DataFrame(counts / counts.sum(axis=1, keepdims=True), pd.Index(names, name="true label"), names)

    @property
    def rate(self) -> Estimate:
        """The balanced rate of right answers. Its `chance` is the shuffles' mean, which a drift may move."""
        rate = balanced_rate(self.correct, self.contrast)
        if not len(self.shuffled):
            return rate
        return replace(rate, p=inference.permutation_p(rate.value, self.shuffled), chance=float(self.shuffled.mean()))

    @property
    def spare_items(self) -> int:
        """How many rightly named items could have been wrong, the weightiest first, with the rate still found."""
        losses = np.sort(self.contrast.weights[self.correct])[::-1].cumsum()
        rate = self.rate
        shuffles_limit = np.quantile(self.shuffled, 1 - inference.LEVEL / 2, method="higher")
        return int((losses < min(rate.value - shuffles_limit, rate.low - rate.chance)).sum())

    def rate_of(self, name: str) -> Estimate:
        """The rate had only this family or candidate been allowed. It has an interval, and no p."""
        return balanced_rate(self._correct_with(name), self.contrast)

    def gain(self, name: str, over: str = PLAIN) -> Estimate:
        """One family's or candidate's rate minus another's, on the same held-out items."""
        return paired_gain(self._correct_with(name), self._correct_with(over), self.contrast)

    def predicted_with(self, *names: str) -> np.ndarray:
        """The predictions, as codes, had only these families or candidates been allowed."""
        allowed = self.tried[self.tried["family"].isin(names) | self.tried["candidate"].isin(names)]
        if allowed.empty:
            raise ValueError(f"no candidate or family is called {' or '.join(map(repr, names))}")
        return self._scores_of(_best_of_each_fold(allowed)).argmax(axis=1)

    def _correct_with(self, name: str) -> np.ndarray:
        return self.predicted_with(name) == self.contrast.codes

    def _scores_of(self, choices: pd.DataFrame) -> np.ndarray:
        scores = np.empty((len(self.fold), len(self.contrast.names)))
        for row, fold in choices["fold"].items():
            scores[self.fold == fold] = self._scores[row]
        return scores

    def __repr__(self) -> str:
        return f"<Classification: {counted(len(self.fold), 'item')}, {counted(len(self.shuffled), 'shuffle')}>"


def classify(
    candidates: Sequence[Candidate],
    contrast: Contrast,
    *,
    n_shuffles: int = N_SHUFFLES,
    penalties: tuple[float, ...] = PENALTIES,
    random_state: Seed = 0,
) -> Classification:
    """Hold out each of the contrast's folds, and choose a candidate and a penalty by inner folds of the rest.

    The shuffles are `contrast.shuffles(n_shuffles, random_state)`, so calls with one integer seed share them.
    """
    labellings = np.vstack([contrast.codes, contrast.shuffles(n_shuffles, random_state)])
    fold = contrast.folds()
    predicted, tried, scores = _cross_validate(candidates, labellings, contrast.groups, fold, penalties)
    return Classification(
        contrast=contrast,
        candidates=candidates,
        fold=fold,
        shuffled=_balanced_rates(predicted, labellings)[1:],
        tried=tried,
        _scores=scores,
    )


def descriptive_rate(candidates: Sequence[Candidate], labels: np.ndarray, groups: np.ndarray) -> float:
    """The balanced rate on held-out parts of each label's own items. It is no test: a drift raises it too."""
    codes, groups = pd.factorize(labels)[0], pd.factorize(groups)[0]
    fold = _splits.consecutive_folds(groups, codes, _N_FOLDS)
    predicted, _, _ = _cross_validate(candidates, codes[None], groups, fold, PENALTIES)
    return float(_balanced_rates(predicted, codes[None])[0])


def rates_without(result: Classification, units: Sequence[int]) -> np.ndarray:
    """The held-out rate of the same fits, with each of these units in turn held at its training mean."""
    contrast, by_name = result.contrast, {candidate.name: candidate for candidate in result.candidates}
    predicted = np.empty((len(units), len(result.fold)), dtype=int)
    choices = result.choices.itertuples()
    for choice, (train, test, teacher) in zip(
        choices, _folds(contrast.codes[None], contrast.groups, result.fold), strict=True
    ):
        candidate = by_name[choice.candidate]
        expansion = Expansion(candidate.features[train], candidate.order, candidate.standardise)
        (fit,) = teacher.fit(expansion, (choice.penalty,))
        held_out = candidate.features[test]
        dots = expansion.dots(held_out)
        for row, unit in enumerate(units):
            projections = expansion.project(dots - expansion.dots(held_out, unit))
            predicted[row, test] = fit.scores(projections, [0])[0].argmax(axis=0)
    return (predicted == contrast.codes) @ contrast.weights


def balanced_rate(correct: np.ndarray, contrast: Contrast) -> Estimate:
    """The mean over labels of the share of `correct` items, with Wilson's interval and the chance of a guess.

    Items of one block or group count for less, as far as their scatter shows (Korn and Graubard 1998), but for no
    less than one item a piece.
    """
    weights = contrast.weights
    rate = min(float(weights @ correct), 1.0)
    of_pieces = np.bincount(contrast.pieces, weights * (correct - rate))
    n_pieces = len(of_pieces)
    variance = (of_pieces**2).sum() * n_pieces / (n_pieces - 1)
    for_few_pieces = (stats.norm.ppf(0.975) / stats.t.ppf(0.975, n_pieces - 1)) ** 2
    by_scatter = rate * (1 - rate) / max(variance, 1e-12) * for_few_pieces
    n_independent = max(contrast.n_independent, min(by_scatter, 1 / (weights**2).sum()))
    low, high = inference.rate_interval(rate, n_independent)
    return Estimate(value=rate, low=low, high=high, p=np.nan, chance=1 / len(contrast.names))


def paired_gain(correct: np.ndarray, others_correct: np.ndarray, contrast: Contrast) -> Estimate:
    """One model's balanced rate minus another's, from the items that each named rightly."""
    differences = correct.astype(float) - others_correct
    weights, groups = contrast.weights, contrast.groups
    gain = inference.ratio_over_runs(np.bincount(groups, weights * differences), np.bincount(groups, weights))
    # Two models that differ on a few items, or on none, may still differ as often as an event that was never seen.
    least_margin = inference.rate_interval(0, 1 / (weights**2).sum())[1]
    return replace(gain, low=min(gain.low, gain.value - least_margin), high=max(gain.high, gain.value + least_margin))


def _cross_validate(
    candidates: Sequence[Candidate],
    labellings: np.ndarray,
    groups: np.ndarray,
    fold: np.ndarray,
    penalties: tuple[float, ...],
) -> tuple[np.ndarray, pd.DataFrame, list[np.ndarray]]:
    """Each labelling's predictions by its own choices; and for the first, every setting's inner error and scores."""
    predicted = np.zeros_like(labellings)
    tried, scores = [], []
    for number, (train, test, teacher) in enumerate(_folds(labellings, groups, fold)):
        least_error = np.full(len(labellings), np.inf)
        for candidate in candidates:
            expansion = Expansion(candidate.features[train], candidate.order, candidate.standardise)
            projections = expansion.project(expansion.dots(candidate.features[test]))
            for penalty, fit in zip(penalties, teacher.fit(expansion, penalties), strict=True):
                better = np.flatnonzero(fit.inner_error < least_error)
                least_error[better] = fit.inner_error[better]
                predicted[np.ix_(better, test)] = fit.scores(projections, better).argmax(axis=1)
                tried.append((number, candidate.name, candidate.family, penalty, fit.inner_error[0]))
                scores.append(fit.scores(projections, [0])[0].T)
    return predicted, pd.DataFrame(tried, columns=["fold", "candidate", "family", "penalty", "inner_error"]), scores


def _folds(
    labellings: np.ndarray, groups: np.ndarray, fold: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, Teacher]]:
    """For each fold: the training rows, the test rows, and a teacher whose inner folds part no group."""
    for number in range(fold.max() + 1):
        train = np.flatnonzero(fold != number)
        train = np.sort(generator(number).permutation(train)[:MOST_TRAINING])
        inner = _splits.consecutive_folds(pd.factorize(groups[train])[0], np.zeros(len(train)), N_INNER_FOLDS)
        train = train[np.argsort(inner, kind="stable")]
        edges = np.r_[0, np.bincount(inner).cumsum()]
        teacher = Teacher(labellings[:, train], labellings.max() + 1, list(map(slice, edges, edges[1:])))
        yield train, np.flatnonzero(fold == number), teacher


def _balanced_rates(predicted: np.ndarray, labellings: np.ndarray) -> np.ndarray:
    """For each labelling. Blocks differ in length, so a shuffle's labels have their own sizes."""
    rates = [
        np.bincount(labels, guesses == labels) / np.bincount(labels)
        for guesses, labels in zip(predicted, labellings, strict=True)
    ]
    return np.mean(rates, axis=1)


def _best_of_each_fold(tried: pd.DataFrame) -> pd.DataFrame:
    return tried.loc[tried.groupby("fold")["inner_error"].idxmin()]
