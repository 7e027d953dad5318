"""A recording as states: all of it in one space, or its reference and prediction trials in the former's space."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trialwise._base.text import card, counted
from trialwise._base.validation import check_count
from trialwise.kernel_space._recordings import epochs_of, trial_numbers
from trialwise.kernel_space._states import States, StateSpace, longest_lag
from trialwise.recordings import Trajectories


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


def single_space(recording: Trajectories, *, phases: int = 1, **options: Any) -> States:
    """All of a recording in a space that was chosen on all of it. For in-sample use only.

    The parameters are those of `split_trials`. An epoch with under two bins loses its label, with a warning.

    Examples
    --------
    >>> rates = np.random.default_rng(0).random((100, 3))
    >>> single_space(Trajectories([rates], bin_s=0.2, epochs=[np.repeat(["a", "b"], 50)]), max_lag=1)
    States(99 bins in 6 dimensions, 2 epochs)
    """
    everything = np.ones(len(recording.series), dtype=bool)
    space = _fitted_space(recording, everything, phases, options)
    states = _embedded(recording, everything, space)
    return _with_only(states, _epochs_with_two_bins([states], "that have fewer than two bins"))


def split_trials(
    recording: Trajectories, *, phases: int = 1, first: ArrayLike | None = None, **options: Any
) -> dict[str, Split]:
    """The first half of the trials predicting the last, and the reverse, as in the paper's Fig. 3.

    Parameters
    ----------
    recording : Trajectories
        With epochs. One that either half lacks loses its label, with a warning.
    phases : int
        Of the task, in a trial. By default lags stay under 5% of one.
    first : array of bool, optional
        For each stretch, whether it is in the first half. By default the earlier trials are; if every trial is a
        single epoch, each epoch's earlier trials.
    **options
        For `StateSpace`, which is fitted to the reference half alone.

    Returns
    -------
    dict
        A `Split` for "forward" and "backward". It is empty if there is one trial, or the halves share under two epochs.

    Examples
    --------
    >>> series = list(np.random.default_rng(0).random((5, 10, 3)))
    >>> recording = Trajectories(series, bin_s=0.2, epochs=[np.repeat(["a", "b"], 5)] * 5)
    >>> forward = split_trials(recording, max_lag=0)["forward"]
    >>> len(forward.train), len(forward.test)
    (30, 20)
    """
    in_first = _first_half(recording) if first is None else np.asarray(first, dtype=bool)
    if in_first.shape != (len(recording.series),):
        raise ValueError(f"first must have an entry for each of the {len(recording.series)} stretches")
    if in_first.all() or not in_first.any():
        return {}
    splits = {}
    for direction, reference in (("forward", in_first), ("backward", ~in_first)):
        space = _fitted_space(recording, reference, phases, options)
        train = _embedded(recording, reference, space)
        test = _embedded(recording, ~reference, space)
        splits[direction] = Split(space=space, train=train, test=test)

    halves = [half for split in splits.values() for half in (split.train, split.test)]
    shared = _epochs_with_two_bins(halves, "that one half of the trials lacks")
    if len(shared) < 2:
        return {}
    return {
        direction: replace(split, train=_with_only(split.train, shared), test=_with_only(split.test, shared))
        for direction, split in splits.items()
    }


def without_strays(recording: Trajectories, **options: Any) -> tuple[Trajectories, str]:
    """Without the units and epochs that `split_trials(**options)` would warn of, and a note on them (or "").

    Examples
    --------
    >>> rates = np.column_stack([np.arange(8.0), np.full(8, 3.0)])
    >>> without_strays(Trajectories([rates], bin_s=0.2, epochs=[np.repeat(["a", "b"], 4)]))[1]
    ' Left out as constant: 1 unit.'
    """
    note = ""
    rates = np.concatenate(recording.series)
    constant = np.ptp(rates, axis=0) == 0
    stuck = constant & (rates[0] != 0)
    if stuck.any() and not constant.all():
        recording = recording.select_units(~stuck)
        note += f" Left out as constant: {counted(int(stuck.sum()), 'unit')}."

    with warnings.catch_warnings(action="ignore"):
        split = split_trials(recording, **options).get("forward")
    epochs = epochs_of(recording)
    names = set(np.concatenate(epochs).tolist()) - {""}
    lacking = sorted(names - set(split.train.names)) if split else []
    if lacking:
        recording = replace(recording, epochs=[np.where(np.isin(labels, lacking), "", labels) for labels in epochs])
        note += f" Left out, since half of the trials lack them: {', '.join(lacking)}."
    return recording, note


def _first_half(recording: Trajectories) -> np.ndarray:
    trials = trial_numbers(recording)
    epochs_of_trial: list[set[str]] = [set() for _ in range(trials.max() + 1)]
    for trial, labels in zip(trials, epochs_of(recording), strict=True):
        epochs_of_trial[trial] |= set(labels.tolist()) - {""}
    one_epoch_each = max(map(len, epochs_of_trial)) < 2
    kinds = pd.Series(["".join(names) if one_epoch_each else "" for names in epochs_of_trial])
    by_kind = kinds.groupby(kinds)
    earlier = by_kind.cumcount() < by_kind.transform("size") / 2
    return earlier.to_numpy()[trials]


def _fitted_space(recording: Trajectories, chosen: np.ndarray, phases: int, options: dict[str, Any]) -> StateSpace:
    series = [recording.series[row] for row in np.flatnonzero(chosen)]
    space = StateSpace(**options)
    if space.max_lag is None:
        lengths = pd.Series([len(stretch) for stretch in series])
        trial_bins = lengths.groupby(trial_numbers(recording)[chosen]).sum().median()
        phase_bins = trial_bins / check_count(phases, "phases")
        space.max_lag = min(longest_lag(phase_bins), int(lengths.median() // 2))
    return space.fit(series)


def _embedded(recording: Trajectories, chosen: np.ndarray, space: StateSpace) -> States:
    rows = np.flatnonzero(chosen)
    epochs = epochs_of(recording)
    series = [recording.series[row] for row in rows]
    states = space.transform(series, [epochs[row] for row in rows])
    n_states = np.array([len(stretch) for stretch in series]) - space.lags_.max()
    return replace(states, trial=recording.trial_names[rows].astype(str).repeat(n_states.clip(0)))


def _epochs_with_two_bins(parts: list[States], why_not: str) -> list[str]:
    names = sorted({name for part in parts for name in part.names})
    lacking = [name for name in names if any((part.epochs == name).sum() < 2 for part in parts)]
    if lacking:
        warnings.warn(f"epochs {why_not} are left out: {', '.join(map(repr, lacking))}", stacklevel=3)
    return [name for name in names if name not in lacking]


def _with_only(states: States, names: list[str]) -> States:
    return replace(states, epochs=np.where(np.isin(states.epochs, names), states.epochs, ""))
