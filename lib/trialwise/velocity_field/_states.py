"""From a recording to a state of a few dimensions. Every choice is made without the held-out trials."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trialwise._base.text import card, counted
from trialwise._base.validation import check_count
from trialwise.recordings._conversions import Recording
from trialwise.velocity_field._activity import Activity, activity_of
from trialwise.velocity_field._dimensions import halves, moments_of, predicted_by_dimensions, principal_axes, readout
from trialwise.velocity_field._lagged import MIN_BINS, Lagged, binned, persistence

MIN_TRIALS = 16
ENOUGH = 0.95  # of what the best number of dimensions predicts

_MOST_UNITS = 1000


@dataclass(frozen=True, eq=False)
class States:
    """`paths` are unbroken stretches of time x dimensions, in bins of `bin_ms`, with their `inputs`.

    Each is from a row `trial` of `trials`, and is `held_out` or not. `by_dimensions` and `by_width` show how the two
    were chosen. If there is no state, `obstacle` says why.
    """

    units: pd.DataFrame
    trials: pd.DataFrame
    obstacle: str = ""
    remark: str = ""
    bin_ms: float = np.nan
    paths: list[np.ndarray] = field(default_factory=list)
    inputs: list[np.ndarray] = field(default_factory=list)
    trial: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=int))
    held_out: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=bool))
    by_dimensions: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    by_width: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    _readings: list[Lagged] = field(default_factory=list)  # of held-out steps; `stretch` holds the trial

    @property
    def n_dimensions(self) -> int:
        return self.paths[0].shape[1] if self.paths else 0

    def half(self, *, held_out: bool) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The paths and inputs of the held-out trials, or of the others."""
        rows = np.flatnonzero(self.held_out == held_out)
        return [self.paths[row] for row in rows], [self.inputs[row] for row in rows]

    def _repr_markdown_(self) -> str:
        if self.obstacle:
            return card("No state", {"why": self.obstacle})
        training, held_out = (len(set(self.trial[self.held_out == side])) for side in (False, True))
        facts = {
            "units": f"{(self.units['left_out'] == '').sum():,} of {len(self.units):,}",
            "trials": f"{training:,} to choose and fit, {held_out:,} held out",
            "state": f"{counted(self.n_dimensions, 'dimension')}, in bins of {self.bin_ms:g} ms",
            "measured inputs": self.inputs[0].shape[1] or "none",
        }
        return card("States", facts)


def find_states(recording: Recording, *, bin_ms: float | None = None, n_dimensions: int | None = None) -> States:
    """Hold out every other trial of each condition, and find the state from the rest.

    `bin_ms` is the finest bin for spikes and sweeps: 20 ms, or less for short trials. `n_dimensions` overrides the
    choice. The state is a linear map of the activity, so that it cannot bend a linear flow.
    """
    if n_dimensions is not None:
        check_count(n_dimensions, "n_dimensions")
    activity = activity_of(recording, bin_ms)
    units, trials = activity.units, activity.trials
    lengths = np.array([len(x) for x in activity.series], dtype=int)
    rows = np.flatnonzero(lengths >= MIN_BINS)
    if obstacle := _too_little(activity, rows):
        return _no_state(activity, obstacle)
    length = int(np.median(lengths[rows]))
    trials["held_out"] = _alternate(trials, activity.trial[rows])
    training = [activity.series[row] for row in rows if not trials["held_out"].iloc[activity.trial[row]]]
    columns, mean, noise = _varying_units(training, activity)
    if not len(columns):
        return _no_state(activity, "No unit's activity changes within a training trial. Check the window and signal.")
    moments = [moments_of(training[i::2], columns, mean, noise, max(1, min(4, length // 16))) for i in (0, 1)]
    by_dimensions = predicted_by_dimensions(moments)
    if not by_dimensions.max() > 0 and n_dimensions is None:
        why = f"No activity carries over from one bin of {activity.bin_ms:g} ms to the next, so there is no state to "
        return _no_state(activity, why + "follow. Try more units or trials, or for spikes another `bin_ms`.")
    d = n_dimensions or int((by_dimensions >= ENOUGH * by_dimensions.max()).idxmax())
    axes = principal_axes(moments[0][0] + moments[1][0], d)
    readouts = [axes] + [readout(axes, half) for half in halves(axes)]
    units[[f"weight_{i + 1}" for i in range(axes.shape[1])]] = np.nan
    units.iloc[activity.kept[columns], -axes.shape[1] :] = axes / noise[:, None]
    units["mean"] = pd.Series(mean, activity.kept[columns])
    together = np.hstack(readouts) / noise[:, None]
    fine = {int(row): np.hsplit((activity.series[row][:, columns] - mean) @ together, len(readouts)) for row in rows}
    return _binned_states(activity, fine, by_dimensions)


def _binned_states(activity: Activity, fine: dict[int, list[np.ndarray]], curve: pd.Series) -> States:
    """`fine` has each stretch's state at the finest bin: from all units, and then from each half of them."""
    trials = activity.trials
    held_out = trials["held_out"].to_numpy()[activity.trial]
    training = [each[0] for row, each in fine.items() if not held_out[row]]
    by_width = persistence(training)
    width = int(by_width.idxmax())
    rows = np.array([row for row, each in fine.items() if len(each[0]) >= 3 * width])
    used = trials.index.isin(activity.trial[rows])
    trials.loc[~used, "left_out"] = f"no unbroken stretch of {max(MIN_BINS, 3 * width) * activity.bin_ms:g} ms"
    trials["held_out"] &= used
    if min(trials["held_out"].sum(), (used & ~trials["held_out"]).sum()) < MIN_TRIALS // 2:
        return _no_state(activity, "Too few trials are of a similar length. Try a window that most trials fill.")
    tested = rows[held_out[rows]]
    parts = list(zip(*(fine[row] for row in tested), strict=True))
    readings = []
    for earlier, later in [(1, 2), (2, 1)] if len(parts) == 3 else [(0, 0)]:
        sources = list(parts[earlier]), list(parts[later]), [activity.drives[row] for row in tested]
        steps = Lagged.of(*sources, width)
        place = activity.trial[tested][steps.stretch], activity.first[tested][steps.stretch] + steps.time
        readings.append(Lagged(steps.earlier, steps.now, steps.step, steps.inputs, *place))
    return States(
        activity.units,
        trials,
        remark=activity.remark,
        bin_ms=width * activity.bin_ms,
        paths=[binned(fine[row][0], width) for row in rows],
        inputs=[binned(activity.drives[row], width) for row in rows],
        trial=activity.trial[rows],
        held_out=held_out[rows],
        by_dimensions=curve,
        by_width=by_width.set_axis(by_width.index * activity.bin_ms),
        _readings=readings,
    )


def _too_little(activity: Activity, rows: np.ndarray) -> str:
    n_trials, n_long = len(activity.trials), len(set(activity.trial[rows]))
    if n_trials < MIN_TRIALS:
        return (
            f"There are too few trials: {n_trials}, where the test needs {MIN_TRIALS}. Try more trials, or cut a "
            "continuous recording into stretches with a table of events."
        )
    if n_long < MIN_TRIALS:
        return (
            f"The trials are too short: {n_long} of {n_trials} have {MIN_BINS} successive bins of {activity.bin_ms:g} "
            f"ms with every unit observed, and the test needs {MIN_TRIALS} such trials. Try a longer `window_ms`, or "
            f"for spikes a smaller `bin_ms`. {activity.remark}"
        ).strip()
    return ""


def _no_state(activity: Activity, obstacle: str) -> States:
    units, trials = (
        table.assign(left_out=table["left_out"].replace("", "no test could be made"))
        for table in (activity.units, activity.trials)
    )
    return States(units, trials.assign(held_out=False), obstacle)


def _alternate(trials: pd.DataFrame, usable: np.ndarray) -> np.ndarray:
    """Every other usable trial, counting through one condition after another."""
    rows = np.unique(usable)
    in_order = rows[np.argsort(pd.factorize(trials["condition"].iloc[rows])[0], kind="stable")]
    return trials.index.isin(in_order[1::2])


def _varying_units(training: list[np.ndarray], activity: Activity) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns to use, their means, and their noise: the jitter from bin to bin."""
    n = sum(map(len, training))
    mean = np.sum([x.sum(axis=0) for x in training], axis=0) / n
    variance = np.sum([np.sum((x - mean) ** 2, axis=0) for x in training], axis=0) / n
    jitter = np.sum([np.sum(np.diff(x, axis=0) ** 2, axis=0) for x in training], axis=0) / (2 * n)
    varies = np.flatnonzero(jitter > 0)
    columns = np.sort(varies[np.argsort(jitter[varies] / variance[varies], kind="stable")[:_MOST_UNITS]])
    reasons = np.where(
        jitter > 0, f"not among the {_MOST_UNITS:,} least noisy units", "constant in the training trials"
    )
    reasons[columns] = ""
    activity.units.loc[activity.kept, "left_out"] = reasons
    floor = 0.1 * np.median(jitter[columns]) if len(columns) else 0.0  # or a unit's rare spikes would be giants
    return columns, mean[columns], np.sqrt(jitter[columns] + floor)
