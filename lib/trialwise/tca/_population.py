"""Any recording as a tensor of bounded size, with the units and trials that cannot be used set aside."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from trialwise._base.text import card, counted
from trialwise._base.validation import check_positive
from trialwise.recordings import SpikeTrials, Sweeps, TrialTensor, as_tensor

FEWEST_ACTIVE_TRIALS = 4
_MOST_UNITS, _MOST_ENTRIES = 1000, 12_000_000
_SPIKE_BINS, _MOST_BINS = 20, 60
_SIGNED_SHARE = 0.1  # of the sum of squares in negative values; less is noise around a baseline


@dataclass(frozen=True, eq=False)
class Population:
    """`tensor` holds the rows of `units` and `trials` whose `left_out` is empty. It is `signed` if often negative.

    `remark` says what was averaged or sampled, with a leading space.
    """

    tensor: TrialTensor
    units: pd.DataFrame = field(repr=False)
    trials: pd.DataFrame = field(repr=False)
    signed: bool
    remark: str

    @property
    def conditions(self) -> np.ndarray:
        return self.trials.query("left_out == ''")["condition"].to_numpy(object)

    @property
    def groups(self) -> np.ndarray:
        """A number for each trial: the same within one condition and, if the file has such a column, one block."""
        labels = pd.DataFrame({"condition": self.conditions, "block": self.tensor.trials.get("block", 0)})
        return labels.groupby(["condition", "block"], sort=False, dropna=False).ngroup().to_numpy()

    def _repr_markdown_(self) -> str:
        n_units, n_bins, n_trials = self.tensor.values.shape
        facts = {
            "tensor": f"{counted(n_units, 'unit')} × {counted(n_bins, 'bin')} of {1000 * self.tensor.bin_s:.4g} ms × "
            f"{counted(n_trials, 'trial')}",
            "values": self.tensor.signal + (", often negative" if self.signed else ""),
        }
        for what, table in (("units", self.units), ("trials", self.trials)):
            reasons = table.query("left_out != ''")["left_out"].value_counts()
            facts[f"{what} left out"] = "; ".join(f"{n:,}: {reason}" for reason, n in reasons.items()) or "none"
        return card("What is analysed", facts)


def usable_population(recording: Any, bin_ms: float | None = None) -> Population:
    """Spikes are counted in 20 bins a trial, and signals averaged into at most 60, unless `bin_ms` is given."""
    tensor, remark = _binned(recording, None if bin_ms is None else check_positive(bin_ms, "bin_ms"))
    values, named = tensor.values, tensor if isinstance(recording, list | tuple) else recording
    labels = tensor.trials.get("condition", pd.Series("all", tensor.trials.index))
    trials = pd.DataFrame({"trial": named.trial_names, "condition": labels.map(str), "left_out": ""})
    trials.loc[np.isnan(values).all(axis=(0, 1)), "left_out"] = "nothing was observed"

    highest, lowest = np.fmax.reduce(values, axis=1), np.fmin.reduce(values, axis=1)
    active = (np.fmax(highest, -lowest) > 0).sum(axis=1)
    varies = (np.fmax.reduce(values, axis=2) > np.fmin.reduce(values, axis=2)).any(axis=1)
    units = pd.DataFrame({"unit": named.unit_names, "active_trials": active, "left_out": ""})
    units.loc[~varies, "left_out"] = "the same on every trial"
    units.loc[active < FEWEST_ACTIVE_TRIALS, "left_out"] = f"active on under {FEWEST_ACTIVE_TRIALS} trials"
    units.loc[active == 0, "left_out"] = "silent"
    if len(rest := units.query("left_out == ''").sample(frac=1, random_state=0).index[_MOST_UNITS:]):
        units.loc[rest, "left_out"] = f"not among the {_MOST_UNITS:,} sampled"
        remark += f" Of the usable units, {_MOST_UNITS:,} were sampled at random."
    units = units.join(tensor.neurons.drop(columns=["name", *units.columns], errors="ignore"))

    rows, columns = (table["left_out"].eq("").to_numpy() for table in (units, trials))
    kept = TrialTensor(
        values[rows][:, :, columns],
        tensor.bin_s,
        pd.DataFrame({"name": units["unit"][rows]}),
        tensor.trials.assign(trial_id=trials["trial"])[columns],
        {name: np.asarray(series, float)[:, columns] for name, series in tensor.behaviour.items()},
        tensor.signal,
        tensor.start_s,
        tensor.name,
    )
    negative = [np.nansum(each.clip(max=0) ** 2) / np.nansum(each**2) for each in kept.values]
    return Population(kept, units, trials, bool(negative and np.mean(negative) > _SIGNED_SHARE), remark)


def _binned(recording: Any, bin_ms: float | None) -> tuple[TrialTensor, str]:
    if isinstance(recording, list | tuple) and len(recording) == 1:
        recording = recording[0]
    if isinstance(recording, SpikeTrials):
        return _counted_spikes(recording, bin_ms)
    tensor = as_tensor(recording, bin_ms=500 / recording.sampling_rate_hz if isinstance(recording, Sweeps) else 1)
    n_units, n_bins, n_trials = tensor.values.shape
    most = np.clip(_MOST_ENTRIES // max(1, min(n_units, _MOST_UNITS) * n_trials), 2, _MOST_BINS)
    width = int(-(-n_bins // most) if bin_ms is None else np.clip(round(bin_ms / 1000 / tensor.bin_s), 1, n_bins))
    if width == 1:
        return tensor, ""
    values = np.array([_averaged(responses, width) for responses in tensor.values])
    behaviour = {name: _averaged(np.asarray(series, float), width) for name, series in tensor.behaviour.items()}
    coarse = replace(tensor, values=values, bin_s=tensor.bin_s * width, behaviour=behaviour)
    return coarse, f" Samples were averaged {width} at a time."


def _counted_spikes(spikes: SpikeTrials, bin_ms: float | None) -> tuple[TrialTensor, str]:
    """All trials stop where the shortest does, but one of under half the usual length is left unobserved instead."""
    start, stop = spikes.window_ms
    lengths = spikes.trials.get("end_ms", pd.Series(stop, spikes.trials.index)).fillna(stop).clip(upper=stop) - start
    brief = (lengths < lengths.median() / 2).to_numpy()
    length = lengths[~brief].min()
    n_bins = np.clip(_MOST_ENTRIES // max(1, spikes.n_units * spikes.n_trials), 4, _SPIKE_BINS)
    whole = replace(spikes, trials=spikes.trials.assign(end_ms=start + length)) if lengths.nunique() > 1 else spikes
    tensor = as_tensor(whole, bin_ms=bin_ms or length / n_bins)
    tensor.values[:, :, brief] = np.nan
    remark = f" Trials were cut to the {length:.4g} ms that they share." * (lengths.nunique() > 1)
    return replace(tensor, trials=spikes.trials), remark


def _averaged(series: np.ndarray, width: int) -> np.ndarray:
    """Time x trials, in means over `width` bins. The last may be over fewer."""
    starts, seen = np.arange(0, len(series), width), ~np.isnan(series)
    counts = np.add.reduceat(seen, starts, dtype=float)
    return np.add.reduceat(np.where(seen, series, 0), starts) / np.where(counts > 0, counts, np.nan)
