"""From the units to a state of a few dimensions, once for each fold. Every choice is made on the other fold.

The state is how a trial departs from its condition's mean response. It is a linear map of the activity, and so a sum
over *parts* of the population, which share the state but not their noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from trialwise._base.text import card
from trialwise._base.validation import check_count
from trialwise.questions.flow._activity import Activity, rebinned

MOST_DIMENSIONS = 4

_MOST_PARTS, _UNITS_PER_PART = 4, 5
_FACTOR_ROUNDS, _LEAST_OWN = 6, 0.1  # no unit counts as more than 90% shared
_ABOVE_CHANCE = 1.5
_MOST_SHIFTS, _SHARPENINGS = 20, 2  # shifts are to either side
_UNBLURRING_RIDGE, _MOST_UNEXPLAINED = 0.01, 0.28  # onsets leave about a fifth at most, and a free rhythm more
_SIZES = (0.0, 3.0)  # of a trial's response, as multiples of the mean
_CLEAR_RESPONSE = 3.0  # times what noise alone would leave in a mean
_DRIFT_TERMS, _CLEAR_DRIFT = 4, 3.0  # cosines over the session, and standard errors
_ROUNDING = 1e-6  # of a unit's noise
_MOST_MISSING = 0.2  # of the units, in a bin that still counts as observed


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fold:
    """All trials, in the state that was learned from those that are not `held_out`.

    Attributes
    ----------
    parts : ndarray of shape (parts, trials, bins, dimensions)
        Each part's term of the state, which has a shared variance of about 1. No bin has seen a later one.
    aligned_parts : ndarray of the same shape
        The same, less each trial's own onset and size of the mean response. Those were fitted to the whole trial.
    observed : ndarray of shape (trials, bins)
        Both are 0 where this is false, and such bins must be left out.
    weights : ndarray of shape (units, dimensions)
    """

    held_out: np.ndarray
    parts: np.ndarray
    aligned_parts: np.ndarray
    observed: np.ndarray
    weights: np.ndarray

    @property
    def n_dimensions(self) -> int:
        return self.weights.shape[1]


@dataclass(frozen=True, eq=False, repr=False)
class States:
    """The state in each of the two `folds`."""

    activity: Activity
    folds: list[Fold]

    @property
    def dimensions_text(self) -> str:
        counts = sorted({fold.n_dimensions for fold in self.folds})
        return " or ".join(map(str, counts)) + (" dimension" if counts == [1] else " dimensions")

    def __repr__(self) -> str:
        return f"<States: {self.dimensions_text}>"

    def _repr_markdown_(self) -> str:
        facts = {
            "state": f"{self.dimensions_text}, in bins of {self.activity.bin_ms:g} ms",
            "parts of the population": len(self.folds[0].parts),
            "trials in each fold": " and ".join(f"{fold.held_out.sum():,}" for fold in self.folds),
            "measured inputs": self.activity.inputs.shape[2] or "none",
        }
        return card("States", facts)


def find_states(activity: Activity, n_dimensions: int | None = None) -> States:
    """Learn the state from each fold in turn. By default it has the dimensions that units clearly share, up to 4."""
    if n_dimensions is not None:
        check_count(n_dimensions, "n_dimensions")
    return States(activity, [_fold(activity, activity.fold == number, n_dimensions) for number in (0, 1)])


def read_apart(parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each part, the state as all other parts give it, and as it does itself. A lone part serves as both."""
    n_parts = len(parts)
    if n_parts == 1:
        return parts, parts
    return (parts.sum(axis=0) - parts) * n_parts / (n_parts - 1), parts * n_parts


def less_mean_of_repeats(values: np.ndarray, usable: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Parts x trials x times x columns, less each time's mean over a stratum. What is not `usable` becomes 0."""
    values = values * usable[:, :, None]
    for stratum in np.unique(strata):
        rows = strata == stratum
        n_usable = usable[rows].sum(axis=0).clip(1)
        values[:, rows] -= values[:, rows].sum(axis=1, keepdims=True) / n_usable[:, None]
    return values * usable[:, :, None]


def _fold(activity: Activity, held_out: np.ndarray, n_dimensions: int | None) -> Fold:
    training = ~held_out
    noise = _noise_of_units(activity.values[training])
    n_units = len(noise)
    n_parts = int(np.clip(n_units // _UNITS_PER_PART, 2, _MOST_PARTS)) if activity.is_population else 1
    part_of_unit = np.argsort(np.argsort(noise, kind="stable")) % n_parts  # so that parts are alike
    members = [np.flatnonzero(part_of_unit == part) for part in range(n_parts)]

    # Each part is treated on its own, so that parts which were independent stay so.
    plain, aligned = zip(*(_departures(activity, units, noise[units], training) for units in members), strict=True)
    trained_on = np.concatenate([each[training] for each in aligned], axis=2)
    axes = _axes(trained_on, n_dimensions, shared=activity.is_population)[np.argsort(np.concatenate(members))]
    if max(np.abs(each[training]).max() for each in plain) < _ROUNDING:  # the trials are copies, and have no state
        axes[:] = 0
    observed = np.isnan(activity.values).mean(axis=2) < _MOST_MISSING
    drift_terms = _drift_terms(activity)

    def terms_of_state(departures: tuple[np.ndarray, ...]) -> np.ndarray:
        terms = [each @ axes[units].astype(np.float32) for each, units in zip(departures, members, strict=True)]
        return np.array([_less_drift(term, drift_terms, training) for term in terms]) * observed[:, :, None]

    return Fold(
        held_out=held_out,
        parts=terms_of_state(plain),
        aligned_parts=terms_of_state(aligned),
        observed=observed,
        weights=axes / noise[:, None],
    )


def _noise_of_units(values: np.ndarray) -> np.ndarray:
    """Each unit's jitter from bin to bin. It has a floor, or a unit's rare spikes would be giants."""
    changes = np.diff(values, axis=1).reshape(-1, values.shape[2])
    seen = ~np.isnan(changes)
    changes[~seen] = 0
    variances = np.einsum("nu,nu->u", changes, changes) / (2 * seen.sum(axis=0).clip(1))
    if not variances.any():
        return np.ones(len(variances))
    return np.sqrt(variances + 0.1 * np.median(variances[variances > 0]))


def _departures(
    activity: Activity, units: np.ndarray, noise: np.ndarray, training: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Some units' departures from the mean response, in units of their noise: as they are, and aligned."""
    values = activity.values[:, :, units] / noise
    plain = np.empty(values.shape, dtype=np.float32)
    aligned = np.empty_like(plain)
    strata = activity.strata
    for stratum in np.unique(strata):
        rows = strata == stratum
        repeats, learns = values[rows], training[rows]
        seen = ~np.isnan(repeats)
        n_seen = seen[learns].sum(axis=0)
        mean = np.where(seen, repeats, 0)[learns].sum(axis=0) / n_seen.clip(1)
        seen &= n_seen > 0
        departures = np.where(seen, repeats - mean, 0).astype(np.float32)  # what was not seen adds nothing to a state
        plain[rows] = departures

        level = mean.sum(axis=0) / (n_seen > 0).sum(axis=0).clip(1)
        evoked = np.where(n_seen > 0, mean - level, 0).astype(np.float32)
        departures = _less_onset_and_size(departures, evoked, learns)
        if activity.is_population:
            departures = _less_overall_gain(departures, level.astype(np.float32))
        aligned[rows] = (departures - departures[learns].mean(axis=0)) * seen
    return plain, aligned


def _less_onset_and_size(departures: np.ndarray, evoked: np.ndarray, learns: np.ndarray) -> np.ndarray:
    """Give each trial the shift and size of the `evoked` response that fit it best, and take that away instead."""
    n_bins = departures.shape[1]
    template = gaussian_filter1d(evoked, 1, axis=0, mode="nearest")
    some = departures[learns][:40]
    some = gaussian_filter1d(some - some.mean(axis=1, keepdims=True), 1, axis=1, mode="nearest")
    left_by_noise = np.sum(some**2) / len(some) / (learns.sum() - 1)
    if not np.sum(template**2) > _CLEAR_RESPONSE * left_by_noise:  # it would only be an average of the state itself
        return departures

    responses = departures + template
    template = _sharpened(template, responses[learns])
    shifts, sizes = _best_shifts_and_sizes(responses, template)
    return responses - sizes[:, None, None] * template[_earlier_bins(n_bins, shifts)]


def _sharpened(template: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Onsets that vary have blurred the mean response, so it is taken again with them undone.

    That could also line up the phases of a free rhythm, and take the rhythm for a response. But a blur is undone by
    a weighted sum of shifted copies of the mean, and a rhythm that the mean lacks is no such sum.
    """
    n_trials, n_bins, _ = responses.shape
    sharper = template
    for _ in range(_SHARPENINGS):
        shifts, _ = _best_shifts_and_sizes(responses, sharper)
        undone = responses[np.arange(n_trials)[:, None], _earlier_bins(n_bins, -shifts)]
        sharper = gaussian_filter1d(undone.mean(axis=0), 0.7, axis=0, mode="nearest")

    copies = template[_earlier_bins(n_bins, _candidate_shifts(n_bins))].reshape(-1, template.size).astype(float)
    overlaps = copies @ sharper.ravel()
    gram = copies @ copies.T + _UNBLURRING_RIDGE * np.sum(template**2) * np.eye(len(copies))
    weights = np.linalg.solve(gram, overlaps)
    unexplained = np.sum((sharper.ravel() - weights @ copies) ** 2) / np.sum(sharper**2)
    return sharper if unexplained < _MOST_UNEXPLAINED else template


def _candidate_shifts(n_bins: int) -> np.ndarray:
    """Up to a quarter of the trial."""
    return np.unique(np.linspace(-n_bins / 4, n_bins / 4, 2 * _MOST_SHIFTS + 1).round().astype(int))


def _earlier_bins(n_bins: int, shifts: np.ndarray) -> np.ndarray:
    """Shifts x bins: the indices that delay a response by each shift."""
    return np.clip(np.arange(n_bins) - shifts[:, None], 0, n_bins - 1)


def _best_shifts_and_sizes(responses: np.ndarray, template: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each trial, by least squares."""
    n_trials, n_bins, _ = responses.shape
    shifts = _candidate_shifts(n_bins)
    candidates = template[_earlier_bins(n_bins, shifts)].reshape(len(shifts), -1)
    overlaps = responses.reshape(n_trials, -1) @ candidates.T
    energies = np.sum(candidates**2, axis=1).clip(1e-12)
    sizes = np.clip(overlaps / energies, *_SIZES)
    best = np.argmax(2 * sizes * overlaps - sizes**2 * energies, axis=1)
    return shifts[best], sizes[np.arange(n_trials), best]


def _less_overall_gain(departures: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Take away each trial's gain on the units' usual `level`."""
    gains = departures.mean(axis=1) @ level / max(float(level @ level), 1e-12)
    return departures - (np.clip(1 + gains, *_SIZES) - 1)[:, None, None] * level


def _axes(departures: np.ndarray, n_dimensions: int | None, *, shared: bool) -> np.ndarray:
    """Units x dimensions: the weights of what units have `shared` (factor analysis), or of principal components."""
    n_bins, n_units = departures.shape[1:]
    rows = rebinned(departures, max(1, n_bins // 16)).reshape(-1, n_units)
    covariance = (rows.T @ rows).astype(float) / len(rows)
    own_sd = np.ones(n_units)
    if shared:
        own_sd = np.sqrt(_own_variances(covariance, rank=n_dimensions or min(MOST_DIMENSIONS, n_units // 3)))
        covariance = covariance / np.outer(own_sd, own_sd) - np.eye(n_units)
    variances, axes = np.linalg.eigh(covariance)
    variances, axes = variances[::-1], axes[:, ::-1]
    if shared and n_dimensions is None:
        chance = (1 + np.sqrt(n_units / len(rows))) ** 2 - 1  # the largest eigenvalue of noise (Marchenko and Pastur)
        n_dimensions = min(int(np.sum(variances > _ABOVE_CHANCE * chance)), MOST_DIMENSIONS, n_units // 3)
    n_varying = int(np.sum(variances > 1e-5 * variances[0]))
    kept = max(1, min(n_varying, n_units if n_dimensions is None else n_dimensions))
    signs = np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(n_units)])
    return (axes * signs / own_sd[:, None])[:, :kept] / np.sqrt(variances[:kept].clip(1e-8))


def _own_variances(covariance: np.ndarray, rank: int) -> np.ndarray:
    """What `rank` factors leave of each unit's variance, by Lawley's iteration."""
    total = np.diag(covariance).clip(1e-12)
    own = total
    for _ in range(_FACTOR_ROUNDS):
        variances, axes = np.linalg.eigh(covariance / np.sqrt(np.outer(own, own)))
        common = own * (axes[:, -rank:] ** 2 @ (variances[-rank:] - 1).clip(0))
        own = np.maximum(total - common, _LEAST_OWN * total)
    return own


def _drift_terms(activity: Activity) -> np.ndarray:
    """Trials x terms: slow cosines over the session, or over each condition's repeats if the order is unknown."""
    design = activity.design
    runs_through = np.zeros(design.n_trials) if design.order_known else design.conditions
    progress = np.empty(design.n_trials)
    for label in np.unique(runs_through):
        rows = runs_through == label
        progress[rows] = (np.arange(rows.sum()) + 0.5) / rows.sum()
    terms = np.cos(np.pi * progress[:, None] * np.arange(1, min(_DRIFT_TERMS, design.n_trials // 16) + 1))
    everywhere = np.ones((design.n_trials, 1), dtype=bool)
    return less_mean_of_repeats(terms[None, :, None], everywhere, activity.strata)[0, :, 0]


def _less_drift(state: np.ndarray, terms: np.ndarray, training: np.ndarray) -> np.ndarray:
    """Take away each term of a drift that the training trials clearly show."""
    offsets = state[training].mean(axis=1, dtype=float)
    solver = np.linalg.pinv(terms[training])
    slopes = solver @ offsets
    errors = np.linalg.norm(solver, axis=1)[:, None] * (offsets - terms[training] @ slopes).std(axis=0)
    clear = np.abs(slopes) > _CLEAR_DRIFT * errors
    return state - (terms @ (slopes * clear))[:, None]
