"""From a recording to the binned rates that the paper starts from, with an epoch for each bin."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trialwise._base.validation import Seed, check_count, check_positive, generator
from trialwise.kernel_space._states import States, checked_epochs
from trialwise.recordings import Recording, SpikeTrials, Sweeps, Trajectories, as_session, as_trajectories

_PAPER_BIN_MS = 200.0
_FEWEST_BINS_PER_TRIAL = 20
_MOST_PARTS = 10  # of a bin, in which spikes are smoothed
_FEWEST_TRIALS, _FEWEST_UNITS = 40, 10  # that a sample leaves
_THIRDS = np.array(["first third", "middle third", "last third"])


def spike_densities(
    recording: Recording, *, bin_ms: float | None = None, smooth_ms: float | None = None
) -> Trajectories:
    """Rates smoothed with a Gaussian, and then binned (Balaguer-Ballester et al. 2011, Materials and Methods).

    Parameters
    ----------
    recording : container
        One that holds no spikes is not smoothed, and is averaged over the whole number of samples nearest to a bin.
    bin_ms : float, optional
        By default 200, or less if a trial would have under 20 bins.
    smooth_ms : float, optional
        The Gaussian's SD. By default half a bin.

    Returns
    -------
    Trajectories
        A series of time x units for each trial, in spikes/s or the signal's own unit.

    Examples
    --------
    >>> from trialwise.simulate.maze_ensemble import simulate_task
    >>> spike_densities(simulate_task(3, n_units=5), bin_ms=100).series[0].shape
    (46, 5)
    """
    source = as_session(recording)
    if isinstance(source, SpikeTrials):
        bin_ms = _bin_width(bin_ms, trial_ms=source.window_ms[1] - source.window_ms[0])
        smooth_ms = bin_ms / 2 if smooth_ms is None else check_positive(smooth_ms, "smooth_ms", allow_zero=True)
        n_parts = min(_MOST_PARTS, int(np.ceil(2 * bin_ms / smooth_ms))) if smooth_ms else 1
        return _averaged(as_trajectories(source, bin_ms=bin_ms / n_parts, smooth_ms=smooth_ms), n_parts)

    sampled = as_trajectories(source, bin_ms=1000 / source.sampling_rate_hz if isinstance(source, Sweeps) else 1)
    sample_ms = 1000 * sampled.bin_s
    usual_length = float(np.median([len(series) for series in sampled.series]))
    bin_ms = _bin_width(bin_ms, trial_ms=sample_ms * usual_length)
    return _averaged(sampled, max(1, round(bin_ms / sample_ms)))


def _bin_width(bin_ms: float | None, trial_ms: float) -> float:
    if bin_ms is None:
        return min(_PAPER_BIN_MS, trial_ms / _FEWEST_BINS_PER_TRIAL)
    return check_positive(bin_ms, "bin_ms")


def _averaged(recording: Trajectories, n_parts: int) -> Trajectories:
    """Each `n_parts` samples become one bin, with the epoch of the middle one."""
    n_bins = np.array([len(series) // n_parts for series in recording.series])
    if n_bins.max() < 2:
        raise ValueError(f"no trial lasts two bins of {1000 * n_parts * recording.bin_s:g} ms: lower bin_ms")
    recording = recording.take_trials(np.flatnonzero(n_bins))
    series, epochs = [], []
    for row, length in enumerate(n_bins[n_bins > 0]):
        samples = recording.series[row][: length * n_parts]
        series.append(samples.reshape(length, n_parts, -1).mean(axis=1))
        if recording.epochs:
            epochs.append(np.asarray(recording.epochs[row])[n_parts // 2 : len(samples) : n_parts])
    return replace(recording, series=series, bin_s=n_parts * recording.bin_s, inputs=None, epochs=epochs or None)


def with_epochs(recording: Trajectories, most: int = 8) -> tuple[Trajectories, str]:
    """The recording with two to `most` epochs, and a note on where they came from.

    They are its own epochs if it has two, or else its conditions, or else the thirds of each stretch.

    Examples
    --------
    >>> labelled, _ = with_epochs(Trajectories([np.zeros((6, 2))], bin_s=0.2))
    >>> labelled.epochs[0][::2].tolist()
    ['first third', 'middle third', 'last third']
    """
    most = check_count(most, "most", 2)
    lengths = [len(series) for series in recording.series]
    sources = {
        "the recording's own": epochs_of(recording) if recording.epochs else [np.array([""])],
        "the trials' conditions": list(map(np.full, lengths, recording.conditions)),
        "thirds of a trial, for want of labels": [_THIRDS[3 * np.arange(length) // length] for length in lengths],
    }
    for origin, epochs in sources.items():
        names = _longest_first(epochs)
        if len(names) > 1:
            which = f" (the {most} longest of {len(names)})" if len(names) > most else ""
            kept = [np.where(np.isin(labels, names[:most]), labels, "") for labels in epochs]
            return replace(recording, epochs=kept), f"Epochs are {origin}{which}."
    raise ValueError("the recording is too short to hold two epochs of two bins each")


def _longest_first(epochs: list[np.ndarray]) -> list[str]:
    """The names of the epochs that have two bins."""
    names, counts = np.unique(np.concatenate(epochs), return_counts=True)
    return [str(names[row]) for row in np.argsort(-counts, kind="stable") if names[row] and counts[row] > 1]


def within_size(recording: Trajectories, most_values: float, random_state: Seed = 0) -> tuple[Trajectories, str]:
    """With about `most_values` rates (bins x units) at most, and a note on what was kept (or "").

    It keeps a random sample of whole trials, in their order. If 40 are still too many, it keeps the most active units.

    Examples
    --------
    >>> smaller, _ = within_size(Trajectories([np.ones((10, 4))] * 100, bin_s=0.2), most_values=2000)
    >>> len(smaller.series)
    50
    """
    trials = trial_numbers(recording)
    sizes = np.bincount(trials, [series.size for series in recording.series])
    drawn = generator(random_state).permutation(len(sizes))
    n_fitting = np.searchsorted(sizes[drawn].cumsum(), most_values, side="right")
    chosen = drawn[: max(_FEWEST_TRIALS, int(n_fitting))]
    note = ""
    if len(chosen) < len(sizes):
        recording = recording.select_trials(np.isin(trials, chosen))
        note += f" To bound memory, we analyse a random {len(chosen):,} of the {len(sizes):,} trials."

    n_units = recording.series[0].shape[1]
    n_kept = max(_FEWEST_UNITS, int(n_units * min(1, most_values / sizes[chosen].sum())))
    if n_kept < n_units:
        activity = np.sum([np.abs(series).sum(axis=0) for series in recording.series], axis=0)
        busiest = np.argsort(-activity, kind="stable")[:n_kept]
        recording = recording.select_units(np.isin(np.arange(n_units), busiest))
        note += f" To bound memory, we analyse the {n_kept:,} most active of the {n_units:,} units."
    return recording, note


def reversed_in_epochs(recording: Trajectories) -> Trajectories:
    """The rates played backwards within each visit to an epoch: the control of the paper's Fig. 6.

    Examples
    --------
    >>> rising = Trajectories([np.arange(4.0)[:, None]], bin_s=0.2, epochs=[np.array(["a", "a", "b", "b"])])
    >>> reversed_in_epochs(rising).series[0].ravel().tolist()
    [1.0, 0.0, 3.0, 2.0]
    """
    states = States.from_series(recording.series, epochs_of(recording))
    new_time = np.where(states.epochs == "", states.time, -states.time)
    points = states.points[np.lexsort((new_time, states.run))]
    ends = np.cumsum([len(series) for series in recording.series])
    return replace(recording, series=np.split(points, ends[:-1]))


def epochs_of(recording: Trajectories) -> list[np.ndarray]:
    if recording.epochs is None:
        raise ValueError("the recording has no epochs: with_epochs can supply some")
    return checked_epochs(recording.epochs, recording.series)


def trial_numbers(recording: Trajectories) -> np.ndarray:
    """For each stretch, its trial, counted from 0. Only the stretches of a spliced trial share one."""
    if "trial" in recording.trials:
        return pd.factorize(recording.trials["trial"], use_na_sentinel=False)[0]
    return np.arange(len(recording.trials))
