"""From a recording to the states that are analysed: densities, epochs, and reference and prediction trials."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from trialwise._base.text import card, counted
from trialwise._base.validation import Seed, check_count, check_positive, generator
from trialwise.kernel_space._states import States, StateSpace, checked_epochs, longest_lag
from trialwise.kernel_space._visits import trial_numbers
from trialwise.recordings import SpikeTrials, Sweeps, Trajectories, as_trajectories

_PAPER_BIN_MS = 200.0
_MIN_BINS_PER_TRIAL = 20
_FEWEST_TRIALS, _FEWEST_UNITS = 40, 10  # that a sample leaves
_THIRDS = np.array(["first third", "middle third", "last third"])


@dataclass(frozen=True)
class Split:
    """A space chosen on the reference trials, with those trials (`train`) and the others (`test`) in it."""

    space: StateSpace
    train: States
    test: States

    def _repr_markdown_(self) -> str:
        space = self.space
        facts = {
            "units kept": f"{len(space.units_)} of {space.n_features_in_}",
            "lags": f"{space.lags_.min()} to {space.lags_.max()} bins",
            "epochs": ", ".join(self.train.names),
            "bins": f"{len(self.train.labelled()):,} to fit, {len(self.test.labelled()):,} to test",
        }
        return card("Split", facts)


def spike_densities(recording: Any, *, bin_ms: float | None = None, smooth_ms: float | None = None) -> Trajectories:
    """Rates smoothed with a Gaussian of SD `smooth_ms` (half a bin by default), and then binned.

    Bins are 200 ms by default, or shorter if a trial would have under 20. A recording that holds no spikes is
    not smoothed, and is averaged over the whole number of samples nearest to a bin.
    """
    source = recording[0] if isinstance(recording, list | tuple) and len(recording) == 1 else recording
    if isinstance(source, SpikeTrials):
        bin_ms = _bin_width(bin_ms, source.window_ms[1] - source.window_ms[0])
        smooth_ms = bin_ms / 2 if smooth_ms is None else check_positive(smooth_ms, "smooth_ms", allow_zero=True)
        parts = min(10, int(np.ceil(2 * bin_ms / smooth_ms))) if smooth_ms else 1
        return _averaged(as_trajectories(source, bin_ms=bin_ms / parts, smooth_ms=smooth_ms), parts)
    sampled = as_trajectories(source, bin_ms=1000 / source.sampling_rate_hz if isinstance(source, Sweeps) else 1)
    sample_ms = 1000 * sampled.bin_s
    bin_ms = _bin_width(bin_ms, sample_ms * float(np.median([len(x) for x in sampled.series])))
    return _averaged(sampled, max(1, round(bin_ms / sample_ms)))


def _bin_width(bin_ms: float | None, trial_ms: float) -> float:
    return min(_PAPER_BIN_MS, trial_ms / _MIN_BINS_PER_TRIAL) if bin_ms is None else check_positive(bin_ms, "bin_ms")


def _averaged(recording: Trajectories, parts: int) -> Trajectories:
    kept = {row: len(x) // parts * parts for row, x in enumerate(recording.series) if len(x) >= parts}
    if max(kept.values(), default=0) < 2 * parts:
        raise ValueError(f"no trial lasts two bins of {1000 * parts * recording.bin_s:g} ms: lower bin_ms")
    series = [recording.series[row][:n].reshape(n // parts, parts, -1).mean(axis=1) for row, n in kept.items()]
    epochs = recording.epochs and [np.asarray(recording.epochs[row])[parts // 2 : n : parts] for row, n in kept.items()]
    trials = recording.trials.assign(trial_id=recording.trial_names).iloc[list(kept)]
    return replace(recording, series=series, bin_s=parts * recording.bin_s, inputs=None, epochs=epochs, trials=trials)


def with_epochs(recording: Trajectories, most: int = 8) -> tuple[Trajectories, str]:
    """The recording with two to `most` epochs, and a sentence on where they came from.

    They are its own epochs if it has two, or else its conditions, or else the thirds of each stretch.
    """
    lengths = [len(x) for x in recording.series]
    conditions = recording.trials.reindex(columns=["condition"])["condition"].astype(object).fillna("")
    for origin, epochs in (
        ("the recording's own", recording.epochs and checked_epochs(recording.epochs, recording.series)),
        ("the trials' conditions", [np.full(n, str(name)) for n, name in zip(lengths, conditions, strict=True)]),
        ("thirds of a trial, for want of labels", [_THIRDS[3 * np.arange(n) // n] for n in lengths]),
    ):
        found, counts = np.unique(np.concatenate(epochs or [[""]]), return_counts=True)
        names = [str(found[i]) for i in np.argsort(-counts, kind="stable") if found[i] and counts[i] > 1]
        if epochs and len(names) > 1:
            kept = names[: check_count(most, "most", 2)]
            which = f" (the {most} longest of {len(names)})" if len(names) > most else ""
            labels = [np.where(np.isin(each, kept), each, "") for each in epochs]
            return replace(recording, epochs=labels), f"Epochs are {origin}{which}."
    raise ValueError("the recording is too short to hold two epochs of two bins each")


def within_size(recording: Trajectories, most_values: float, random_state: Seed = 0) -> tuple[Trajectories, str]:
    """With about `most_values` rates (bins x units) at most, and a sentence on what was kept (or "").

    It keeps a random sample of whole trials, in their order. If 40 are still too many, it keeps the most active units.
    """
    trials, words = trial_numbers(recording), ""
    n_trials, n_units = trials.max() + 1, recording.series[0].shape[1]
    sizes, drawn = (
        np.bincount(trials, [x.size for x in recording.series]),
        generator(random_state).permutation(n_trials),
    )
    chosen = drawn[: max(_FEWEST_TRIALS, np.searchsorted(sizes[drawn].cumsum(), most_values, side="right"))]
    if len(chosen) < n_trials:
        rows = np.flatnonzero(np.isin(trials, chosen))
        parts = {name: getattr(recording, name) for name in ("series", "inputs", "epochs")}
        kept: dict[str, Any] = {name: part and [part[row] for row in rows] for name, part in parts.items()}
        recording = replace(
            recording, **kept, trials=recording.trials.assign(trial_id=recording.trial_names).iloc[rows]
        )
        words += f" To bound memory, we analyse a random {len(chosen):,} of the {n_trials:,} trials."
    if (n_kept := max(_FEWEST_UNITS, int(n_units * min(1, most_values / sizes[chosen].sum())))) < n_units:
        units = np.sort(np.argsort(-sum(np.abs(x).sum(axis=0) for x in recording.series), kind="stable")[:n_kept])
        recording = replace(recording, series=[x[:, units] for x in recording.series])
        words += f" To bound memory, we analyse the {n_kept:,} most active of the {n_units:,} units."
    return recording, words


def without_strays(recording: Trajectories, **options: Any) -> tuple[Trajectories, str]:
    """Without the units and epochs that `split_trials(**options)` would warn of, and a sentence on them (or "")."""
    rates, epochs = np.concatenate(recording.series), _epochs_of(recording)
    stuck = (np.ptp(rates, axis=0) == 0) & (rates[0] != 0) & np.ptp(rates, axis=0).any()
    if stuck.any():
        recording = replace(recording, series=[x[:, ~stuck] for x in recording.series])
    with warnings.catch_warnings(action="ignore"):
        split = split_trials(recording, **options).get("forward")
    names = sorted(set(np.concatenate(epochs).tolist()) - {""})
    lacking = [name for name in names if split and name not in split.train.names]
    recording = replace(recording, epochs=[np.where(np.isin(each, lacking), "", each) for each in epochs])
    words = f" Left out as constant: {counted(int(stuck.sum()), 'unit')}." * bool(stuck.any())
    return recording, words + f" Left out, since half of the trials lack them: {', '.join(lacking)}." * bool(lacking)


def single_space(recording: Trajectories, *, phases: int = 1, **options: Any) -> States:
    """All of a recording in a StateSpace (with these `options`) chosen on all of it. For in-sample use only."""
    everything = np.ones(len(recording.series), dtype=bool)
    states = _embedded(recording, everything, _fitted(recording, everything, phases, options))
    return _keep_epochs(states, _epochs_with_two_bins([states], "that have fewer than two bins"))


def split_trials(recording: Trajectories, *, phases: int = 1, **options: Any) -> dict[str, Split]:
    """The first half of the trials predicting the last ("forward"), and the reverse ("backward").

    `options` go to StateSpace, whose `max_lag` is by default under 5% of a trial's length over `phases`.
    If every trial is a single epoch, each epoch's trials are halved. An epoch that either half lacks loses its
    label, with a warning. The result is empty if there is one trial, or if the halves share under two epochs.
    """
    trials = trial_numbers(recording)
    first = _first_half(trials, _epochs_of(recording))
    if first.all():
        return {}
    splits = {}
    for direction, reference in (("forward", first), ("backward", ~first)):
        space = _fitted(recording, reference, phases, options)
        splits[direction] = Split(
            space, _embedded(recording, reference, space), _embedded(recording, ~reference, space)
        )
    halves = [half for split in splits.values() for half in (split.train, split.test)]
    shared = _epochs_with_two_bins(halves, "that one half of the trials lacks")
    return {
        direction: Split(split.space, _keep_epochs(split.train, shared), _keep_epochs(split.test, shared))
        for direction, split in splits.items()
        if len(shared) > 1
    }


def reversed_in_epochs(recording: Trajectories) -> Trajectories:
    """The rates played backwards within each visit to an epoch."""
    states = States.from_series(recording.series, _epochs_of(recording))
    rows = np.lexsort((np.where(states.epochs == "", states.time, -states.time), states.run))
    return replace(recording, series=np.split(states.points[rows], np.cumsum([len(x) for x in recording.series])[:-1]))


def _first_half(trials: np.ndarray, epochs: list[np.ndarray]) -> np.ndarray:
    names: list[set[str]] = [set() for _ in range(trials.max() + 1)]
    for trial, labels in zip(trials, epochs, strict=True):
        names[trial] |= set(labels.tolist()) - {""}
    strata = pd.Series(["".join(each) for each in names] if max(map(len, names)) < 2 else [""] * len(names))
    groups = strata.groupby(strata)
    return (groups.cumcount() < groups.transform("size") / 2).to_numpy()[trials]


def _fitted(recording: Trajectories, chosen: np.ndarray, phases: int, options: dict[str, Any]) -> StateSpace:
    series = [recording.series[row] for row in np.flatnonzero(chosen)]
    space = StateSpace(**options)
    if space.max_lag is None:
        lengths = pd.Series([len(x) for x in series])
        trial_bins = lengths.groupby(trial_numbers(recording)[chosen]).sum().median()
        space.max_lag = min(longest_lag(trial_bins / check_count(phases, "phases")), int(lengths.median() // 2))
    return space.fit(series)


def _embedded(recording: Trajectories, chosen: np.ndarray, space: StateSpace) -> States:
    rows, epochs = np.flatnonzero(chosen), _epochs_of(recording)
    states = space.transform([recording.series[row] for row in rows], [epochs[row] for row in rows])
    lengths = np.array([len(recording.series[row]) for row in rows]) - space.lags_.max()
    return replace(states, trial=recording.trial_names[rows].astype(str).repeat(lengths.clip(0)))


def _epochs_of(recording: Trajectories) -> list[np.ndarray]:
    if recording.epochs is None:
        raise ValueError("the recording has no epochs: with_epochs can supply some")
    return checked_epochs(recording.epochs, recording.series)


def _epochs_with_two_bins(parts: list[States], why_not: str) -> list[str]:
    names = sorted({name for part in parts for name in part.names})
    lacking = [name for name in names if any((part.epochs == name).sum() < 2 for part in parts)]
    if lacking:
        warnings.warn(f"epochs {why_not} are left out: {', '.join(map(repr, lacking))}", stacklevel=3)
    return [name for name in names if name not in lacking]


def _keep_epochs(states: States, names: list[str]) -> States:
    return replace(states, epochs=np.where(np.isin(states.epochs, names), states.epochs, ""))
