"""Predicting each variable on held-out trials: as it is, and beyond what the condition and the past already tell."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter

from trialwise._base.validation import Seed, check_choice, generator
from trialwise.questions._design import Design
from trialwise.questions.behaviour._activity import FEWEST_TRIALS, Activity
from trialwise.questions.behaviour._ridge import averaged, ridge

N_SHUFFLES = 199
BIN_COUNTS = (1, 5, 20)
ACTIVITY_MEMORY = 15  # the half-life, in trials, of the running mean that follows a unit's drift

_MEMORIES = (2, 8, 30)  # the same for a variable, beside its last two values
_CHANCE_SHUFFLES = 20
_LEAST_SURPRISE = 0.03  # of a variable's variance


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Prediction:
    """One variable. Arrays have an entry for each trial in `rows`, on which it is known.

    Attributes
    ----------
    values, predicted, plain : array
        The variable, its held-out prediction from activity, and that of plain ridge regression on five bins.
    chance : float
        Their mean correlation when the variable is shuffled among nearby repeats of a condition.
    surprises, predicted_surprises : array, trials x (1 + shuffles)
        What the condition and earlier trials leave of the variable, and its held-out prediction. The first column is
        the truth.
    by_bins : dict
        The held-out prediction of the true surprises from each number of bins alone.
    obstacle : str
        Why it could not be tested, if so.
    """

    name: str
    rows: np.ndarray
    values: np.ndarray
    predicted: np.ndarray
    plain: np.ndarray
    chance: float
    surprises: np.ndarray
    predicted_surprises: np.ndarray
    by_bins: dict[int, np.ndarray]
    obstacle: str

    @property
    def correlations(self) -> np.ndarray:
        """Of the surprises with their prediction: the truth, and then each shuffle."""
        return correlation(self.surprises, self.predicted_surprises)

    def __repr__(self) -> str:
        return f"<Prediction of {self.name} on {len(self.rows)} trials>"


def correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Pearson's, column by column. It is 0 where either is constant."""
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    spread = np.sqrt((first**2).sum(axis=0) * (second**2).sum(axis=0))
    return (first * second).sum(axis=0) / np.where(spread > 0, spread, np.inf)


def _surprises(values: np.ndarray, design: Design) -> np.ndarray:
    """What is left of a variable once its condition and its own past have predicted it.

    It is taken by rank, so that no outlier can carry a result.
    """
    training = np.ones(len(values), dtype=bool)
    scores = _beyond_condition(_normal_scores(values, training)[:, None], design, training)
    return _beyond_past(scores, _past_of(scores, design), training)[:, 0]


def without_drift(features: np.ndarray, design: Design, training: np.ndarray) -> np.ndarray:
    """Trials x features, less the condition's mean on `training` and a running mean of the earlier trials."""
    residuals = _beyond_condition(features, design, training)
    return residuals - _running_mean(residuals, design, ACTIVITY_MEMORY)


def predict(activity: Activity, *, n_shuffles: int = N_SHUFFLES, random_state: Seed = 0) -> list[Prediction]:
    """Hold out each fold in turn. Each shuffle repeats the whole fit, with its choice of bins and penalty."""
    rng, predictions = generator(random_state), {}
    variables = activity.variables
    known_alike: dict[bytes, list[str]] = {}
    for name, column in variables.items():
        known_alike.setdefault(column.notna().to_numpy().tobytes(), []).append(name)
    for names in known_alike.values():  # these share their fits
        for prediction in _predict(activity, variables[names].dropna(), n_shuffles, rng):
            predictions[prediction.name] = prediction
    return [predictions[name] for name in variables]


def prediction_of(name: str | None, predictions: list[Prediction]) -> Prediction:
    """That of one variable, by default the first that could be tested."""
    by_name = {each.name: each for each in predictions}
    if name is None:
        return min(predictions, key=lambda each: bool(each.obstacle))
    check_choice(name, "variable", tuple(by_name))
    return by_name[name]


def _views(activity: Activity) -> dict[int, np.ndarray]:
    """Trials x features, for each number of bins. The root of a count has much the same noise at any rate."""
    n_bins = activity.values.shape[1]
    binned = {}
    for count in sorted({min(count, n_bins) for count in BIN_COUNTS}):
        sums = np.hstack([part.sum(axis=1) for part in np.array_split(activity.values, count, axis=1)])
        binned[count] = np.sqrt(sums + 3 / 8) if activity.are_spikes else sums
    return binned


def _predict(activity: Activity, known: pd.DataFrame, n_shuffles: int, rng: np.random.Generator) -> list[Prediction]:
    rows = known.index.to_numpy()
    folds = activity.design.folds()[rows] if len(rows) else rows
    if len(rows) < FEWEST_TRIALS or len(set(folds)) < 3:
        reason = f"It is known on {len(rows):,} usable trials, and the test needs {FEWEST_TRIALS} across the session."
        return [_untested(name, reason) for name in known]
    design = activity.design.without_trials(~np.isin(np.arange(activity.design.n_trials), rows), "")
    obstacles = {name: _nothing_left(column.to_numpy(), design) for name, column in known.items()}
    untested = [_untested(name, reason) for name, reason in obstacles.items() if reason]
    known = known.drop(columns=[each.name for each in untested])
    return untested + (_held_out(activity, known, design, n_shuffles, rng) if known.size else [])


def _held_out(
    activity: Activity, known: pd.DataFrame, design: Design, n_shuffles: int, rng: np.random.Generator
) -> list[Prediction]:
    """Of variables that are known on the same trials, whose narrower `design` this is."""
    rows = known.index.to_numpy()
    folds = activity.design.folds()[rows]
    orders = np.vstack([np.arange(len(rows)), design.shuffles(n_shuffles, rng)]).T
    features = {count: view[rows] for count, view in _views(activity).items()}
    values = known.to_numpy()
    # The fit of the variable as it is only describes, so a few shuffles are enough for its chance level.
    as_it_is = np.stack([column[orders[:, : 1 + _CHANCE_SHUFFLES]] for column in values.T], axis=1)
    shuffled = np.stack([_surprises(column, design)[orders] for column in values.T], axis=1)

    predicted, plain = np.empty_like(as_it_is), np.empty_like(values)
    left, predicted_left = np.empty_like(shuffled), np.empty_like(shuffled)
    by_bins = {count: np.empty_like(values) for count in features}
    for fold in np.unique(folds):
        test, training = folds == fold, folds != fold
        scaled = {count: _standardised(view, training) for count, view in features.items()}
        steady = {
            count: _standardised(without_drift(view, design, training), training) for count, view in features.items()
        }

        candidates = [*scaled.values(), _all_widths(scaled), _all_widths(features), _all_widths(steady)]
        fits = [_fit(view, _tamed(as_it_is, training), training, folds) for view in candidates]
        predicted[test] = averaged(fits, training.sum()).reshape(-1, *as_it_is.shape[1:])
        plain[test] = _fit(candidates[min(1, len(scaled) - 1)], values, training, folds)[0]

        targets = _fold_surprises(values, shuffled, design, training)
        fits = [_fit(view, targets, training, folds) for view in steady.values()]
        left[test] = targets[test]
        predicted_left[test] = averaged(fits, training.sum()).reshape(left[test].shape)
        for count, (alone, _) in zip(steady, fits, strict=True):
            by_bins[count][test] = alone.reshape(left[test].shape)[:, :, 0]

    return [
        Prediction(
            name=name,
            rows=rows,
            values=values[:, place],
            predicted=predicted[:, place, 0],
            plain=plain[:, place],
            chance=float(correlation(as_it_is[:, place, 1:], predicted[:, place, 1:]).mean()),
            surprises=left[:, place],
            predicted_surprises=predicted_left[:, place],
            by_bins={count: each[:, place] for count, each in by_bins.items()},
            obstacle="",
        )
        for place, name in enumerate(known)
    ]


def _fold_surprises(values: np.ndarray, shuffled: np.ndarray, design: Design, training: np.ndarray) -> np.ndarray:
    """Trials x variables x (1 + shuffles). Shuffled surprises pass the same fit as the truth (Freedman & Lane 1983)."""
    targets = shuffled.copy()
    for place, column in enumerate(values.T):
        targets[:, place, 0] = _normal_scores(column, training)
        residuals = _beyond_condition(targets[:, place], design, training)
        targets[:, place] = _beyond_past(residuals, _past_of(residuals[:, :1], design), training)
    return targets


def _fit(
    view: np.ndarray, targets: np.ndarray, training: np.ndarray, folds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return ridge(view, targets.reshape(len(targets), -1), training, folds[training])


def _tamed(targets: np.ndarray, training: np.ndarray) -> np.ndarray:
    """A few very slow trials would set the whole fit, so values are held within Tukey's outer fences."""
    low, high = np.quantile(targets[training], [0.25, 0.75], axis=0)
    reach = np.where(high > low, 3 * (high - low), np.inf)
    return targets.clip(low - reach, high + reach)


def _nothing_left(values: np.ndarray, design: Design) -> str:
    left = _surprises(values, design)
    # A counter of trials leaves only its first and last ranks unforeseen, so the extremes are not counted.
    usual = np.clip(left, *np.quantile(left, [0.02, 0.98]))
    if usual.var() > _LEAST_SURPRISE * _normal_scores(values, np.ones(len(values), dtype=bool)).var():
        return ""
    return (
        "It follows almost wholly from the condition and from earlier trials, so nothing can set it apart from them or "
        "from a drift. If it names a condition, try the question of decoding."
    )


def _untested(name: str, obstacle: str) -> Prediction:
    nothing = np.empty(0)
    return Prediction(
        name=name,
        rows=np.empty(0, dtype=int),
        values=nothing,
        predicted=nothing,
        plain=nothing,
        chance=np.nan,
        surprises=nothing,
        predicted_surprises=nothing,
        by_bins={},
        obstacle=obstacle,
    )


def _normal_scores(values: np.ndarray, training: np.ndarray) -> np.ndarray:
    known = np.sort(values[training])
    ranks = (np.searchsorted(known, values, "left") + np.searchsorted(known, values, "right")) / 2
    return stats.norm.ppf((ranks + 0.5) / (len(known) + 1))


def _beyond_condition(values: np.ndarray, design: Design, training: np.ndarray) -> np.ndarray:
    values = values - values[training].mean(axis=0)
    means = pd.DataFrame(values[training]).groupby(design.conditions[training]).mean()
    return values - means.reindex(design.conditions, fill_value=0).to_numpy()


def _past_of(residuals: np.ndarray, design: Design) -> np.ndarray:
    last_two = [pd.DataFrame(residuals).groupby(_sequences(design)).shift(lag, fill_value=0) for lag in (1, 2)]
    return np.hstack([*last_two, *(_running_mean(residuals, design, memory) for memory in _MEMORIES)])


def _beyond_past(residuals: np.ndarray, past: np.ndarray, training: np.ndarray) -> np.ndarray:
    past = np.column_stack([past, np.ones(len(past))])
    return residuals - past @ np.linalg.lstsq(past[training], residuals[training], rcond=1e-8)[0]


def _running_mean(values: np.ndarray, design: Design, half_life: float) -> np.ndarray:
    """Of the earlier trials of each trial's sequence, and 0 on its first."""
    means, sequences = np.zeros_like(values), _sequences(design)
    fading = [1, -(0.5 ** (1 / half_life))]
    for sequence in np.unique(sequences):
        rows = np.flatnonzero(sequences == sequence)
        weights = lfilter([1], fading, np.ones((len(rows), 1)), axis=0)
        means[rows[1:]] = (lfilter([1], fading, values[rows], axis=0) / weights)[:-1]
    return means


def _sequences(design: Design) -> np.ndarray:
    """The trials that are known to follow one another."""
    return design.blocks if design.order_known else design.strata


def _standardised(features: np.ndarray, training: np.ndarray) -> np.ndarray:
    spreads = features[training].std(axis=0)
    return features / np.where(spreads > 1e-9 * spreads.max(), spreads, np.inf)


def _all_widths(by_count: dict[int, np.ndarray]) -> np.ndarray:
    """Each width of bin weighs the same."""
    return np.hstack([view / np.sqrt(count) for count, view in by_count.items()])
