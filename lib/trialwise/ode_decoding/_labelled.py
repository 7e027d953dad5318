"""From any recording to one labelled trace per trial, and the folds that every decoder is tested on."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import gammaln

from trialwise._base.text import card, counted
from trialwise._base.validation import Seed, generator
from trialwise._confounds import schedule
from trialwise.ode_decoding._preprocessing import downsample, samples_in
from trialwise.recordings import SpikeTrials, Sweeps, TrialTensor, as_sweeps, as_tensor
from trialwise.recordings._conversions import Recording, as_session

MOST_TRIALS, MOST_SAMPLES, FEWEST_SAMPLES = 1000, 2000, 4
_FOLDS, _FEWEST = 5, 4
_FEWEST_RELABELLINGS = 200

_Design = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class LabelledTraces:
    """The trials that can be decoded, in recording order, or an `obstacle` that says why there are none.

    `sweeps` holds every trial, and `rows` picks from it. For each of those, `codes` indexes `conditions`, `folds` says
    when it is held out, and `groups` what it is held out with. A control may swap labels between the `pieces` of one
    of the `strata`. `trials` and `units` have a row for everything in the recording, and say what was `left_out`.
    """

    sweeps: Sweeps
    epoch: slice
    signal: str
    trials: pd.DataFrame
    units: pd.DataFrame
    rows: np.ndarray
    conditions: list[str]
    codes: np.ndarray
    folds: np.ndarray
    groups: np.ndarray
    pieces: np.ndarray
    strata: np.ndarray
    remarks: str = ""
    obstacle: str = ""

    @property
    def rate(self) -> float:
        return self.sweeps.sampling_rate_hz

    @property
    def onset(self) -> int:
        return samples_in(1000 * self.sweeps.onset_s, self.rate)

    @property
    def responses(self) -> np.ndarray:
        return self.sweeps.traces[self.rows, self.epoch]

    @property
    def epoch_ms(self) -> tuple[float, float]:
        """From the stimulus."""
        return 1000 * (self.epoch.start - self.onset) / self.rate, 1000 * (self.epoch.stop - self.onset) / self.rate

    @property
    def n_folds(self) -> int:
        return len(np.unique(self.folds))

    @property
    def weights(self) -> np.ndarray:
        """Each trial's part in a rate that counts all conditions alike."""
        return 1 / np.bincount(self.codes)[self.codes] / len(self.conditions)

    def _repr_markdown_(self) -> str:
        facts = {"signal": self.signal, "epoch": "{:g} to {:g} ms".format(*self.epoch_ms) + f", at {self.rate:g} Hz"}
        facts["used"] = f"{counted(len(self.rows), 'trial')} of {counted(len(self.conditions), 'condition')}"
        reasons = self.trials["left_out"].replace("", None).value_counts()
        facts["left out"] = "; ".join(f"{n:,} ({reason})" for reason, n in reasons.items()) or "none"
        return card("What is decoded", facts | ({"obstacle": self.obstacle} if self.obstacle else {}))


def labelled_traces(
    recording: Recording,
    start_ms: float | None = None,
    stop_ms: float | None = None,
    *,
    bin_ms: float = 4.0,
    interleaved: bool = False,
    random_state: Seed = 0,
) -> LabelledTraces:
    """Times count from the stimulus, and run by default from it to the trial's end. Spikes are pooled in `bin_ms`.

    Trials are taken to be in recording order, unless they have an `event_ms`. `interleaved` vouches that conditions
    were mixed in time, for a file that has been sorted by condition.
    """
    sweeps, missing, units, signal = _one_trace(recording, bin_ms)
    epoch, remarks = _epoch(sweeps, start_ms, stop_ms, missing)
    given = sweeps.trials.get("label", pd.Series(np.nan, sweeps.trials.index))
    labels = np.array(["" if pd.isna(label) else str(label) for label in given], dtype=object)
    groups = pd.factorize(sweeps.trials.get("group", sweeps.trials.index))[0]
    groups = np.where(groups < 0, len(groups) + np.arange(len(groups)), groups)
    left_out = np.full(len(labels), "", dtype=object)
    if epoch.stop - epoch.start >= FEWEST_SAMPLES:
        left_out[np.ptp(sweeps.traces[:, epoch], axis=1) == 0] = "flat"
    left_out[missing[:, epoch].any(axis=1)] = "missing values"
    left_out[labels == ""] = "no label"
    order = np.argsort(sweeps.trials.get("event_ms", np.arange(len(labels))), kind="stable")
    if interleaved:
        order = generator(random_state).permutation(len(labels))
        remarks += " The order of trials is not known: conditions were taken to be interleaved."

    def usable() -> np.ndarray:
        return np.asarray(order)[left_out[order] == ""]

    sizes = pd.Series(groups[usable()]).groupby(labels[usable()]).transform("nunique").to_numpy()
    left_out[usable()[sizes < _FEWEST]] = f"its condition has under {_FEWEST} trials or groups"
    obstacle, pieces = _obstacle(labels, left_out, epoch), np.arange(len(labels))
    if not obstacle:
        rows = usable()
        pieces[rows], in_time, obstacle, remark = _pieces(labels[rows], groups[rows])
        left_out[rows[~in_time]], remarks = "confounded with time", remarks + remark
    if len(rows := usable()) > MOST_TRIALS:
        left_out[rows[~_sample(labels[rows], MOST_TRIALS / len(rows))]] = "not sampled"
        remarks += f" To save time, {len(usable()):,} of {len(rows):,} trials were sampled, evenly over the session."
    if dropped := sorted(set(labels[[reason.startswith("its condition") for reason in left_out]])):
        remarks += f" Left out for too few trials: {', '.join(dropped[:6])}{', …' * (len(dropped) > 6)}."

    rows = usable()[: 0 if obstacle else None]
    conditions = _in_order(set(labels[rows]))
    codes = pd.Index(conditions, dtype=object).get_indexer(labels[rows])
    design = _design(codes, groups[rows], pieces[rows]) if len(rows) else None
    if design is None:
        obstacle = obstacle or (
            f"There are too few independent trials: {counted(len(rows), 'trial')} in "
            f"{counted(len(set(pieces[rows])), 'separate piece')}, and no test could reach significance. Trials of one "
            "`group`, or of one run of a condition, count as one. Try more trials, or shorter runs."
        )
        rows, conditions, codes, design = rows[:0], [], codes[:0], (codes[:0], codes[:0], codes[:0], codes[:0])
    if obstacle:
        left_out[left_out == ""] = "the test could not be run"
    trials = pd.DataFrame({"trial": sweeps.trial_names, "condition": labels, "left_out": left_out})
    return LabelledTraces(sweeps, epoch, signal, trials, units, rows, conditions, codes, *design, remarks, obstacle)


def _one_trace(recording: Recording, bin_ms: float) -> tuple[Sweeps, np.ndarray, pd.DataFrame, str]:
    """Sweeps at 1 kHz or less, where their samples are missing, the table of units, and what the trace is."""
    source = as_session(recording)
    units = pd.DataFrame({"unit": source.unit_names, "left_out": ""})
    if isinstance(source, Sweeps | SpikeTrials):
        sweeps = as_sweeps(source, bin_ms=bin_ms)
        missing = np.zeros(sweeps.traces.shape, dtype=bool)
    else:
        tensor = as_tensor(source, bin_ms=bin_ms)
        gaps = np.isnan(tensor.values).any(axis=1).mean(axis=1)
        kept = gaps <= (0 if (gaps == 0).any() else max(gaps.min(), 0.1))
        units.loc[~kept, "left_out"] = "missing values"
        mean = tensor.values.mean(axis=0, where=kept[:, None, None], keepdims=True)
        one = TrialTensor(np.nan_to_num(mean), tensor.bin_s, trials=tensor.trials, start_s=tensor.start_s)
        sweeps, missing = replace(as_sweeps(one), unit=tensor.signal), np.isnan(mean[0].T)
    traces, rate = downsample(sweeps.traces, sweeps.sampling_rate_hz)
    if missing.any():
        missing = downsample(missing, sweeps.sampling_rate_hz)[0] > 0
    n_units = int((units["left_out"] == "").sum())
    signal = f"the mean of {n_units:,} units" if n_units > 1 else "the trace"
    if isinstance(source, SpikeTrials):
        signal = f"the summed rate of {counted(n_units, 'unit')}"
    return replace(sweeps, traces=traces, sampling_rate_hz=rate), missing[:, : traces.shape[1]], units, signal


def _epoch(sweeps: Sweeps, start_ms: float | None, stop_ms: float | None, missing: np.ndarray) -> tuple[slice, str]:
    rate, n = sweeps.sampling_rate_hz, sweeps.traces.shape[1]
    onset = samples_in(1000 * sweeps.onset_s, rate)
    start = onset + samples_in(start_ms or 0, rate)
    stop = n if stop_ms is None else onset + samples_in(stop_ms, rate)
    if (start_ms is not None or stop_ms is not None) and not 0 <= start < stop <= n:
        raise ValueError(
            f"start_ms and stop_ms must be in order and within the trials, which run from {-1000 * onset / rate:g} to "
            f"{1000 * (n - onset) / rate:g} ms, but they are {start_ms} and {stop_ms}"
        )
    if stop_ms is None and (seen := np.flatnonzero(missing.mean(axis=0) < 0.5)).size:
        stop = seen[-1] + 1  # short trials are often padded with NaN
    start = min(start, stop)
    if stop_ms is None and stop - start > MOST_SAMPLES:
        return slice(start, start + MOST_SAMPLES), f" Only the first {MOST_SAMPLES:,} samples were used: see `stop_ms`."
    return slice(start, int(stop)), ""


def _obstacle(labels: np.ndarray, left_out: np.ndarray, epoch: slice) -> str:
    if (n_labels := len(set(labels) - {""})) < 2:
        return (
            f"The recording has {'only one condition' if n_labels else 'no conditions'}, so there is nothing to tell "
            "apart. Try giving each trial its label, with the option `labels`."
        )
    if (n_samples := epoch.stop - epoch.start) < FEWEST_SAMPLES:
        return (
            f"The epoch holds only {counted(n_samples, 'sample')}, and a shape needs {FEWEST_SAMPLES}. Try longer "
            "trials, an earlier `start_ms`, or for spikes a smaller `bin_ms`."
        )
    if len(set(labels[left_out == ""])) < 2:
        reasons = pd.Series(left_out[left_out != ""]).value_counts()
        return (
            f"Under two conditions have {_FEWEST} usable trials. Of {counted(len(labels), 'trial')}, these were left "
            f"out: {'; '.join(f'{n:,} ({reason})' for reason, n in reasons.items())}. Try more trials, fewer "
            "conditions, or an epoch in which the trace varies and has no gaps."
        )
    return ""


def _pure(labels: np.ndarray, groups: np.ndarray) -> bool:
    return len(set(zip(labels, groups, strict=True))) == len(set(groups))


def _pieces(labels: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray, str, str]:
    """What moves as one (a trial, a group or a run), which trials are free of time, an obstacle and a remark."""
    pure = _pure(labels, groups)
    piece = pd.factorize(groups)[0] if pure else np.arange(len(labels))
    in_turn = labels[np.unique(piece, return_index=True)[1]]
    timing = schedule(in_turn)
    if timing.blocked:
        changes = in_turn[1:] != in_turn[:-1]
        piece = np.r_[0, np.cumsum(changes if pure else changes | (np.diff(groups) != 0))][piece]
    in_time = timing.usable[pd.factorize(groups)[0]] if pure else timing.usable
    obstacle = timing.obstacle and f"{timing.obstacle} If that order is lost, set `interleaved` to true."
    return piece, in_time, obstacle, "" if obstacle else timing.remark


def _sample(labels: np.ndarray, share: float) -> np.ndarray:
    kept = np.zeros(len(labels), dtype=bool)
    for rows in pd.Series(labels).groupby(labels).indices.values():
        kept[rows[np.linspace(0, len(rows) - 1, max(int(share * len(rows)), 2 * _FOLDS)).round().astype(int)]] = True
    return kept


def _in_order(names: set[str]) -> list[str]:
    try:
        return sorted(sorted(names), key=float)
    except ValueError:
        return sorted(names)


def _design(codes: np.ndarray, groups: np.ndarray, pieces: np.ndarray) -> _Design | None:
    """Folds, groups, pieces and strata. Folds follow the session, so that neighbours in time are held out together."""
    pieces = pd.factorize(pieces)[0]
    firsts = np.unique(pieces, return_index=True)[1]
    if _pure(codes, groups):
        by_condition = pd.Series(firsts).groupby(codes[firsts])
        place, size = by_condition.cumcount().to_numpy(), by_condition.transform("size").to_numpy()
        groups = pieces
        folds = strata = (place * min(_FOLDS, size.min()) // size)[pieces]
    else:
        groups = strata = pd.factorize(groups)[0]
        folds = groups * min(_FOLDS, groups.max() + 1) // (groups.max() + 1)
    counts = pd.crosstab(strata[firsts], codes[firsts]).to_numpy()
    log_relabellings = gammaln(counts.sum(axis=1) + 1).sum() - gammaln(counts + 1).sum()
    learnable = all(
        len(set(groups[(folds != fold) & (codes == code)])) >= 2 for fold in set(folds) for code in set(codes)
    )
    return (folds, groups, pieces, strata) if learnable and log_relabellings >= np.log(_FEWEST_RELABELLINGS) else None
