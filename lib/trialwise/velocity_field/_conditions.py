"""A recording in parts that can be held out one at a time, as the paper holds out a direction."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from trialwise._base.validation import check_count, check_positive, generator
from trialwise.recordings import Container, Recording, SpikeTrials, Trajectories, as_session, as_trajectories

Path = tuple[np.ndarray, np.ndarray]  # time x units, and time x inputs
Bundle = list[Path]  # the trials of one average, cut to one length
Split = tuple[list[Bundle], list[Bundle]]  # to train on, and to test on

_FEWEST_CONDITIONS = 4
_PARTS = 8
_MOST_RATES = 40_000_000
_MOST_POINTS = 20_000


class Conditions:
    """Each condition's average over its trials, as in section 5 of Zhao & Park (2016).

    With fewer than four conditions, or with gaps in the trials, nothing is averaged: the trials are dealt into eight
    parts, which keep each `group` whole. Under four trials are first cut into pieces. A large recording is sampled.

    Parameters
    ----------
    recording : container
    bin_ms, smooth_ms : float
        For spikes and sweeps: the bin, and the SD of a Gaussian that smooths them.
    inputs : callable, optional
        From a condition and the times in ms to an array of time x inputs, in place of the recording's own.

    Attributes
    ----------
    groups : dict
        By name, each part as a list of (activity, inputs). Activity is time x units.
    bundles : dict
        The same, with the list of single trials in place of each average.
    averaged : bool
    n_trials, n_units : int
        That are used.

    Examples
    --------
    >>> trials = pd.DataFrame({"condition": list("abcd") * 2})
    >>> conditions = Conditions(Trajectories(list(np.ones((8, 30, 3))), 0.01, trials=trials), bin_ms=10)
    >>> train, test = conditions.held_out(4)["a"]
    >>> len(train), len(test)
    (3, 1)
    """

    def __init__(
        self,
        recording: Recording,
        bin_ms: float,
        smooth_ms: float = 0,
        inputs: Callable[[Any, np.ndarray], np.ndarray] | None = None,
    ) -> None:
        session = _within_memory(as_session(recording), bin_ms)
        trials = as_trajectories(session, bin_ms=bin_ms, smooth_ms=smooth_ms)
        self.bin_ms = 1000 * trials.bin_s
        self.is_rate = trials.signal == "spikes/s"
        self.n_trials = len(trials.series)
        self.n_units = trials.series[0].shape[1]
        drives = trials.inputs or [x[:, :0] for x in trials.series]
        if inputs:
            labelled = zip(trials.trials["condition"], trials.series, strict=True)
            drives = [inputs(condition, self.bin_ms * np.arange(len(x))) for condition, x in labelled]
        self._paths = list(zip(trials.series, drives, strict=True))
        self._rows = _rows_by_condition(trials)
        self._unparted = _unparted(trials)
        self.averaged = bool(self._rows)
        self.bundles = {name: [self._bundle(rows)] for name, rows in self._rows.items()} or self._dealt()
        self.groups = {name: [_average(bundle) for bundle in part] for name, part in self.bundles.items()}

    def held_out(self, at_most: int) -> dict[Any, Split]:
        """By name, each part's bundles against all others, or `at_most` parts that are evenly spaced."""
        names = list(self.groups)
        n_held_out = min(check_count(at_most, "max_held_out"), len(names))
        if len(names) < 3:
            raise ValueError("The recording is too short to be split into parts for training, choosing and testing.")
        splits = {}
        for place in np.arange(n_held_out) * len(names) // n_held_out:
            others = names[:place] + names[place + 1 :]
            train = [bundle for other in others for bundle in self.bundles[other]]
            splits[names[place]] = train, self.bundles[names[place]]
        return splits

    def swapped_halves(self) -> list[Split]:
        """Every condition's alternate trials against its others, and the reverse; if each has two."""
        even, odd = [], []
        for rows in self._rows.values():
            is_odd = pd.factorize(self._unparted[rows])[0] % 2 == 1
            if not is_odd.any():
                return []
            even.append(self._bundle(rows[~is_odd]))
            odd.append(self._bundle(rows[is_odd]))
        return [(even, odd), (odd, even)] if even else []

    def departures(self, project: Callable[[np.ndarray], np.ndarray]) -> list[np.ndarray]:
        """Each trial through `project`, less its condition's average. Those that are too short or flat are left out."""
        paths = [project(activity) for activity, _ in self._paths]
        for name, rows in self._rows.items():
            [(average, _)] = self.groups[name]
            usual = project(average)
            for row in rows:
                paths[row] = paths[row][: len(usual)] - usual
        return [path for path in paths if len(path) >= 3 and path.any()]

    def _bundle(self, rows: np.ndarray) -> Bundle:
        paths = [self._paths[row] for row in rows]
        shortest = min(len(activity) for activity, _ in paths)
        return [(activity[:shortest], inputs[:shortest]) for activity, inputs in paths]

    def _dealt(self) -> dict[Any, list[Bundle]]:
        pieces, owners = self._paths, self._unparted
        if self.n_trials < 4:
            n_cuts = int(np.ceil(_PARTS / self.n_trials))
            cuts = [zip(np.array_split(x, n_cuts), np.array_split(u, n_cuts), strict=True) for x, u in pieces]
            pieces = [piece for cut in cuts for piece in cut]
            owners = np.arange(len(pieces))

        longest = _MOST_POINTS // _PARTS if sum(len(x) for x, _ in pieces) > _MOST_POINTS else None
        pieces = [(x[:longest], u[:longest]) for x, u in pieces]
        stride = int(np.ceil(sum(len(x) for x, _ in pieces) / _MOST_POINTS))
        rows = np.flatnonzero([len(x) > 1 for x, _ in pieces])[::stride]

        parts: dict[Any, list[Bundle]] = {}
        for row, owner in zip(rows, pd.factorize(owners[rows])[0], strict=True):
            parts.setdefault(f"group {owner % _PARTS + 1}", []).append([pieces[row]])
        return parts

    def __repr__(self) -> str:
        parts = "conditions, each averaged over its trials" if self.averaged else "groups of single trials"
        return f"<Conditions: {len(self.groups)} {parts}; {self.n_units:,} units in bins of {self.bin_ms:g} ms>"


def _average(bundle: Bundle) -> Path:
    activities, inputs = zip(*bundle, strict=True)
    return np.mean(activities, axis=0), np.mean(inputs, axis=0)


def _within_memory(session: Container, bin_ms: float) -> Container:
    """A random sample of the trials, if their binned spikes would not fit."""
    if not isinstance(session, SpikeTrials):
        return session
    n_bins = np.ptp(session.window_ms) / check_positive(bin_ms, "bin_ms")
    room = max(_PARTS, int(_MOST_RATES / max(1, session.n_units * n_bins)))
    if session.n_trials <= room:
        return session
    return session.select_trials(generator(0).choice(session.n_trials, room, replace=False))


def _rows_by_condition(trials: Trajectories) -> dict[Any, np.ndarray]:
    """Empty if the trials cannot be averaged."""
    about = trials.trials.reset_index(drop=True).reindex(columns=["condition", "trial"])
    has_gaps = about["trial"].dropna().duplicated().any()
    if has_gaps or about["condition"].nunique() < _FEWEST_CONDITIONS:
        return {}
    return {name: rows.index.to_numpy() for name, rows in about.groupby("condition", observed=True)}


def _unparted(trials: Trajectories) -> np.ndarray:
    """For each stretch, a number that it shares with the others of its `group`."""
    groups = pd.factorize(trials.trials.reindex(columns=["group"])["group"])[0]
    return np.where(groups >= 0, groups, len(groups) + np.arange(len(groups)))
