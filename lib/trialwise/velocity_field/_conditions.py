"""Any recording in parts that can be held out one at a time, as the paper holds out a direction."""

from collections.abc import Callable
from typing import Any

import numpy as np

from trialwise._base.text import card
from trialwise._base.validation import check_count, check_positive, generator
from trialwise.recordings import SpikeTrials, Trajectories, as_trajectories
from trialwise.recordings._conversions import Recording, as_session

Path = tuple[np.ndarray, np.ndarray]  # time x units, and time x inputs
Split = tuple[list[Path], list[Path]]  # to train on, and to test on

_FEWEST_CONDITIONS, _GROUPS = 4, 8
_MOST_RATES, _MOST_POINTS = 40_000_000, 20_000


class Conditions:
    """`groups` has, by name, each condition's average over its trials, as a list of one (activity, inputs).

    With fewer than four conditions, or with gaps in the trials, nothing is `averaged`: the trials are dealt into eight
    groups, and very few are first cut into pieces. `inputs(condition, times_ms)` replaces the recording's own inputs.
    A large recording is sampled, and `remark` says so.
    """

    def __init__(
        self,
        recording: Recording,
        bin_ms: float,
        smooth_ms: float = 0,
        inputs: Callable[[Any, np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self.remark = ""
        trials = as_trajectories(self._sampled(as_session(recording), bin_ms), bin_ms=bin_ms, smooth_ms=smooth_ms)
        self.bin_ms, self.is_rate = 1000 * trials.bin_s, trials.signal == "spikes/s"
        self.n_trials, self.n_units = len(trials.series), trials.series[0].shape[1]
        drives = trials.inputs or [x[:, :0] for x in trials.series]
        if inputs:
            labelled = zip(trials.trials["condition"], trials.series, strict=True)
            drives = [inputs(condition, self.bin_ms * np.arange(len(x))) for condition, x in labelled]
        self._paths = list(zip(trials.series, drives, strict=True))
        self._rows = _rows_by_condition(trials)
        self.averaged = bool(self._rows)
        self.groups = {name: [self._average(rows)] for name, rows in self._rows.items()} or self._dealt()

    def held_out(self, at_most: int) -> dict[Any, Split]:
        """Each group against all others, or `at_most` groups that are evenly spaced."""
        names, n = list(self.groups), min(check_count(at_most, "max_held_out"), len(self.groups))
        if len(names) < 3:
            raise ValueError("The recording is too short to be split into parts for training, choosing and testing.")
        return {
            name: ([path for other in names if other != name for path in self.groups[other]], self.groups[name])
            for name in (names[i * len(names) // n] for i in range(n))
        }

    def swapped_halves(self) -> list[Split]:
        """Every condition's average over alternate trials against the others', and the reverse; if each has two."""
        if min(map(len, self._rows.values()), default=0) < 2:
            return []
        even, odd = ([self._average(rows[first::2]) for rows in self._rows.values()] for first in (0, 1))
        return [(even, odd), (odd, even)]

    def departures(self, project: Callable[[np.ndarray], np.ndarray]) -> list[np.ndarray]:
        """Each trial through `project`, less its condition's average. Those that are too short or flat are left out."""
        paths = [project(x) for x, _ in self._paths]
        for name, rows in self._rows.items():
            usual = project(self.groups[name][0][0])
            for row in rows:
                paths[row] = paths[row][: len(usual)] - usual
        return [x for x in paths if len(x) >= 3 and x.any()]

    def _sampled(self, source: Any, bin_ms: float) -> Any:
        if not isinstance(source, SpikeTrials):
            return source
        n_bins = np.ptp(source.window_ms) / check_positive(bin_ms, "bin_ms")
        room = max(_GROUPS, int(_MOST_RATES / max(1, source.n_units * n_bins)))
        if source.n_trials <= room:
            return source
        self.remark = f"To fit in memory, a random {room:,} of the {source.n_trials:,} trials are used."
        return source.select_trials(generator(0).choice(source.n_trials, room, replace=False))

    def _average(self, rows: list[int]) -> Path:
        shortest = min(len(self._paths[row][0]) for row in rows)
        x, u = (np.mean([self._paths[row][part][:shortest] for row in rows], axis=0) for part in (0, 1))
        return x, u

    def _dealt(self) -> dict[Any, list[Path]]:
        cuts, longest = -(-_GROUPS // self.n_trials) if self.n_trials < 4 else 1, _MOST_POINTS // _GROUPS
        pieces = [p for x, u in self._paths for p in zip(np.array_split(x, cuts), np.array_split(u, cuts), strict=True)]
        pieces = [(x, u) for x, u in pieces if len(x) > 1]
        if (n_points := sum(len(x) for x, _ in pieces)) > _MOST_POINTS:
            pieces = [(x[:longest], u[:longest]) for x, u in pieces]
            pieces = pieces[:: -(-sum(len(x) for x, _ in pieces) // _MOST_POINTS)]
            kept = sum(len(x) for x, _ in pieces)
            self.remark += f" The models get {kept:,} of {n_points:,} time points, from evenly spaced stretches."
        return {f"group {n + 1}": pieces[n::_GROUPS] for n in range(min(_GROUPS, len(pieces)))}

    def __repr__(self) -> str:
        return f"<Conditions: {len(self.groups)} groups of trials, {self.n_units:,} units>"

    def _repr_markdown_(self) -> str:
        parts = "conditions, each averaged over its trials" if self.averaged else "groups of single trials"
        facts = {
            "held out in turn": f"{len(self.groups)} {parts}",
            "activity": f"{self.n_units:,} units, in bins of {self.bin_ms:g} ms",
            "inputs": self._paths[0][1].shape[1] or "none",
        }
        return card("Conditions", facts)


def _rows_by_condition(trials: Trajectories) -> dict[Any, list[int]]:
    about = trials.trials.reset_index(drop=True).reindex(columns=["condition", "trial"])
    if about["condition"].nunique() < _FEWEST_CONDITIONS or about["trial"].dropna().duplicated().any():
        return {}
    return {name: list(rows.index) for name, rows in about.groupby("condition", observed=True)}
