"""One shift in time for each trial, from all the spikes of a population."""

from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import log_softmax, softmax
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from trialwise._base.jit import kernel
from trialwise._base.validation import as_array, check_count, check_positive
from trialwise.spike_pairs._templates import Binned, Sums, binned_response

N_FOLDS = 5
_USUAL_REACH = 1 / 3  # of the window, either way
_STEPS_THAT_CHOOSE = (0, 2, 5, 9)
_SETTLED = 0.02  # the shifts' change in a step, as a share of their error
_N_PARTS = 2  # of the window, in each of which a unit has its own gain on each trial
_GAIN_SHAPES = (0.5, 300.0)  # from a very variable gain to a nearly fixed one
_LEAST_DISPERSION = 0.7
_MAX_TRIALS = 100_000


class PopulationShift(BaseEstimator):
    """How much later than usual the whole population's response came on each trial.

    Unit n fires on trial k as a Poisson process of rate ``gain[k, n] * template[n](t - shift[k])``, with a template
    for each condition. This is the shift-only model of Williams et al. (2020, Neuron 105:246), with gains, fitted by
    expectation-maximisation. A trial meets only templates that were made from other trials. The bins, the window, the
    smoothing and the shifts' spread are chosen from the data, so responses may last milliseconds or seconds.

    Noise alone gives shifts too. `trialwise.questions.spike_timing.ask` tests whether they are real.

    Parameters
    ----------
    max_shift_ms : float, optional
        Either way. By default a third of the window, and at most the whole of it.
    max_iter : int
        The most steps of expectation-maximisation.

    Attributes
    ----------
    shifts_ms_, errors_ms_ : array per trial
        The mean and SD of each trial's shift, given its spikes. Larger is later. Shifts count from the usual time of
        the trial's own condition, and one that few spikes support is drawn towards 0.
    window_ms_ : (float, float)
        The part of the span that was used.
    bin_ms_ : float
    smoothing_ms_ : array per unit
        The SD of its template's Gaussian. NaN for a unit that was not used: a silent one or, of hundreds, a flat one.
    n_iter_ : int

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> late_ms = rng.normal(0, 20, 50)
    >>> trial, unit = rng.integers(50, size=4000), rng.integers(8, size=4000)
    >>> times_ms = rng.normal(100 + 30 * unit + late_ms[trial], 15)
    >>> model = PopulationShift().fit(times_ms, trial, unit, span_ms=(0, 400))
    >>> bool(np.corrcoef(model.shifts_ms_, late_ms)[0, 1] > 0.98)
    True
    """

    def __init__(self, *, max_shift_ms: float | None = None, max_iter: int = 15) -> None:
        self.max_shift_ms = max_shift_ms
        self.max_iter = max_iter

    def fit(
        self,
        times_ms: ArrayLike,
        trial: ArrayLike,
        unit: ArrayLike,
        span_ms: tuple[float, float],
        *,
        conditions: ArrayLike | None = None,
        folds: ArrayLike | None = None,
    ) -> Self:
        """Fit a shift to each trial.

        Parameters
        ----------
        times_ms, trial, unit : array per spike
            Its time from the trial's event, and the numbers of its trial and its unit, from 0.
        span_ms : (float, float)
            The time that was observed on every trial. Spikes outside it are ignored.
        conditions : array per trial, optional
            Labels of trials whose responses differ. By default there is one, up to the last trial that has a spike.
        folds : array per trial, optional
            Trials of one fold are kept out of each other's templates. By default five folds take turns.
        """
        spikes = checked_spikes(times_ms, trial, unit, span_ms, conditions, folds)
        reach = _USUAL_REACH * spikes.n_bins
        if self.max_shift_ms is not None:
            reach = min(check_positive(self.max_shift_ms, "max_shift_ms") / spikes.bin_ms, spikes.n_bins)
        shifted = _Shifted(spikes, reach=max(int(reach), 1))
        shifts = shifted.shifts

        # Start from no shifts. A blurred start would lose each condition's own time, and the phase of a rhythm.
        posterior = np.tile(shifts == 0, (spikes.n_trials, 1)).astype(np.float32)
        means: np.ndarray = np.zeros(spikes.n_trials)
        for step in range(check_count(self.max_iter, "max_iter")):
            # 1. Templates: the other folds' spikes, each moved back by its trial's possible shifts.
            sums = shifted.aligned_sums(posterior)
            if step in _STEPS_THAT_CHOOSE:
                smoothing = sums.best_smoothing()
            rates = sums.held_out_rates(smoothing)
            if step in _STEPS_THAT_CHOOSE:
                weights = 1 / shifted.dispersions(rates, means)
            # 2. Shifts: how well each one explains the trial's spikes, times how common it is.
            posterior = _posterior(shifted.log_likelihoods(rates, weights), shifts)
            previous, means = means, posterior @ shifts
            errors = np.sqrt((posterior * (shifts - means[:, None]) ** 2).sum(axis=1))
            if step > _STEPS_THAT_CHOOSE[-2] and np.std(means - previous) < _SETTLED * errors.mean():
                break

        self.shifts_ms_ = (means - np.median(means)) * spikes.bin_ms
        self.errors_ms_ = errors * spikes.bin_ms
        self.window_ms_, self.bin_ms_, self.n_iter_ = spikes.window_ms, spikes.bin_ms, step + 1
        self.smoothing_ms_ = np.full(np.max(unit) + 1, np.nan)
        self.smoothing_ms_[spikes.units] = smoothing.bins * spikes.bin_ms
        return self

    def transform(self, times_ms: ArrayLike, trial: ArrayLike) -> np.ndarray:
        """The times of spikes or events on the fitted trials, each moved back by its trial's shift."""
        check_is_fitted(self)
        times = as_array(times_ms, "times_ms", ("spike",))
        return times - self.shifts_ms_[_numbers(trial, "trial", len(times), below=len(self.shifts_ms_))]


def checked_spikes(
    times_ms: ArrayLike,
    trial: ArrayLike,
    unit: ArrayLike,
    span_ms: tuple[float, float],
    conditions: ArrayLike | None = None,
    folds: ArrayLike | None = None,
) -> Binned:
    """The arguments of `PopulationShift.fit`, checked and binned."""
    times = as_array(times_ms, "times_ms", ("spike",))
    span = as_array(span_ms, "span_ms", ("end",))
    if len(span) != 2 or not span[0] < span[1]:
        raise ValueError(f"span_ms must be a start and a later stop, not {span_ms}")
    trials = _numbers(trial, "trial", len(times), below=_MAX_TRIALS if conditions is None else np.size(conditions))
    units = _numbers(unit, "unit", len(times), below=2**24)
    labels = np.zeros(trials.max(initial=0) + 1) if conditions is None else np.ravel(conditions)
    if len(labels) > _MAX_TRIALS:
        raise ValueError(f"there are {len(labels):,} trials; the limit is {_MAX_TRIALS:,}")
    condition = pd.factorize(labels, use_na_sentinel=False)[0]
    if folds is None:
        folds = np.argsort(np.argsort(condition, kind="stable")) % N_FOLDS
    fold = pd.factorize(np.ravel(folds), use_na_sentinel=False)[0]
    if len(fold) != len(condition) or fold.max(initial=0) < 1:
        raise ValueError(f"there must be two or more trials and folds, and a fold for each of the {len(labels)} trials")
    spikes = binned_response(times, trials, units, (span[0], span[1]), condition, fold)
    if not len(spikes.bin):
        raise ValueError(f"no spike lies between {span[0]:g} and {span[1]:g} ms")
    return spikes


def _numbers(values: ArrayLike, name: str, n_spikes: int, *, below: int) -> np.ndarray:
    numbers = np.asarray(values)
    if numbers.shape != (n_spikes,):
        raise ValueError(f"{name} has the shape {numbers.shape}, but there are {n_spikes} spikes")
    if n_spikes and (numbers.dtype.kind not in "iu" or numbers.min() < 0 or numbers.max() >= below):
        raise ValueError(f"{name} must hold whole numbers from 0 to {below - 1:,}")
    return numbers.astype(np.int64)


def _posterior(log_likelihoods: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Trials x shifts, under the logistic distribution of shifts whose scale makes all trials likeliest.

    Its tails suit reaction times. Heavier ones would let a spontaneous burst pass for a very late response.
    """
    scales = np.geomspace(0.15, shifts.max(), 48)[:, None]
    log_priors = log_softmax(-2 * np.logaddexp(shifts / scales / 2, -shifts / scales / 2), axis=1)
    likelihoods = np.exp((log_likelihoods - log_likelihoods.max(axis=1, keepdims=True)).clip(-300), dtype=float)
    best = np.log(likelihoods @ np.exp(log_priors.clip(-300)).T).sum(axis=0).argmax()
    posterior = softmax(log_likelihoods + log_priors[best], axis=1)
    return np.where(posterior > 1e-12, posterior, 0).astype(np.float32)  # tinier numbers slow the processor


class _Shifted:
    """Spikes, laid out to be tried at each of the `shifts` (in bins).

    A template is `reach` bins longer than the window at both ends. The shifts run from late to early, so that under
    shift number j, a spike in bin b meets the template's bin b + j: all of a spike's shifts are one slice.
    """

    def __init__(self, spikes: Binned, reach: int) -> None:
        self.spikes, self.reach = spikes, reach
        self.shifts = np.arange(reach, -reach - 1, -1)
        self.length = spikes.n_bins + 2 * reach
        self.starts = spikes.template * self.length + spikes.bin

        # A set of templates serves the trials of one fold and condition.
        n_folds, n_conditions, n_units = spikes.shape
        self.set_of_trial = spikes.fold * n_conditions + spikes.condition
        self.trials_of_set = [np.flatnonzero(self.set_of_trial == each) for each in range(n_folds * n_conditions)]

        # Parts x shifts x template bins: 1 where that part of the window shows that bin.
        window_bin = np.arange(self.length) - np.arange(len(self.shifts))[:, None]
        part = window_bin * _N_PARTS // spikes.n_bins
        self.shown = (part == np.arange(_N_PARTS)[:, None, None]).astype(np.float32)

        self.cell = spikes.trial * n_units + spikes.unit
        places = self.cell * _N_PARTS + spikes.bin * _N_PARTS // spikes.n_bins
        counts = np.bincount(places, minlength=spikes.n_trials * n_units * _N_PARTS)
        self.counts = counts.reshape(spikes.n_trials, n_units, _N_PARTS).astype(np.float32)
        self.gain_shapes = _gain_shapes(self.counts, spikes.condition)

    def aligned_sums(self, posterior: np.ndarray) -> Sums:
        """Each spike, and each trial's window, spread over the template by the trial's `posterior`."""
        n_folds, n_conditions, _ = self.spikes.shape
        counts = np.zeros((*self.spikes.shape, self.length), dtype=np.float32)
        _spread(posterior, self.spikes.trial, self.starts, counts.ravel())
        trials_by_shift = np.array([posterior[trials].sum(axis=0) for trials in self.trials_of_set])
        exposure = trials_by_shift @ self.shown.sum(axis=0)
        return Sums(counts, exposure.reshape(n_folds, n_conditions, 1, self.length))

    def log_likelihoods(self, rates: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Trials x shifts, with each unit's part times its weight.

        The gains have a gamma distribution, and are integrated out: that turns Poisson's penalty on the expected count
        into a penalty on its logarithm.
        """
        curves = np.zeros((self.spikes.n_trials, len(self.shifts)), dtype=np.float32)
        _gather((np.log(rates) * weights[:, None]).ravel(), self.spikes.trial, self.starts, curves)
        expected = rates.reshape(-1, self.length) @ self.shown.reshape(-1, self.length).T
        expected = expected.reshape(len(self.trials_of_set), len(weights), -1)
        penalties = np.log(expected + self.gain_shapes[:, None])
        amounts = ((self.counts + self.gain_shapes[:, None]) * weights[:, None]).reshape(len(curves), -1)
        for trials, penalty in zip(self.trials_of_set, penalties, strict=True):
            curves[trials] -= amounts[trials] @ penalty.reshape(-1, len(self.shifts))
        return curves

    def dispersions(self, rates: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Per unit, how much more it pulls against the trials' `shifts` than a Poisson unit would. Bursts raise it."""
        n_units = rates.shape[2]
        rates = rates.reshape(-1, n_units, self.length)
        first = np.round(self.reach - shifts).astype(int)  # the template's bin at the start of each trial's window
        slopes = np.gradient(np.log(rates), axis=2).ravel()[self.starts + first[self.spikes.trial]]

        last = first + self.spikes.n_bins - 1
        before = rates.cumsum(axis=2)
        rise = rates[self.set_of_trial, :, last] - rates[self.set_of_trial, :, first]
        area = before[self.set_of_trial, :, last] - before[self.set_of_trial, :, first]
        pulls = slopes - (rise / area.clip(1e-12)).ravel()[self.cell]  # less the mean slope, which a gain would add

        by_trial = np.bincount(self.cell, pulls, minlength=rise.size).reshape(rise.shape)
        poisson = np.bincount(self.spikes.unit, pulls**2).clip(1e-30)
        return ((by_trial**2).sum(axis=0) / poisson).clip(_LEAST_DISPERSION).astype(np.float32)


def _gain_shapes(counts: np.ndarray, condition: np.ndarray) -> np.ndarray:
    """Per unit, the shape of the gamma distribution that gives its counts (trials x units x parts) their variance."""
    table = pd.DataFrame(counts.reshape(len(counts), -1))
    usual = table.groupby(condition).transform("mean").to_numpy().reshape(counts.shape)
    excess = ((counts - usual) ** 2 - usual).sum(axis=(0, 2))
    return ((usual**2).sum(axis=(0, 2)) / excess.clip(1e-9)).clip(*_GAIN_SHAPES).astype(np.float32)


@kernel(fastmath=True)
def _gather(table: np.ndarray, trial: np.ndarray, starts: np.ndarray, curves: np.ndarray) -> None:
    """Add each spike's slice of the table to its trial's curve."""
    width = curves.shape[1]
    for spike in range(len(trial)):
        curve = curves[trial[spike]]
        piece = table[starts[spike] : starts[spike] + width]
        for shift in range(width):
            curve[shift] += piece[shift]


@kernel(fastmath=True)
def _spread(curves: np.ndarray, trial: np.ndarray, starts: np.ndarray, table: np.ndarray) -> None:
    """Add each spike's trial's curve to its slice of the table."""
    width = curves.shape[1]
    for spike in range(len(trial)):
        curve = curves[trial[spike]]
        piece = table[starts[spike] : starts[spike] + width]
        for shift in range(width):
            piece[shift] += curve[shift]
