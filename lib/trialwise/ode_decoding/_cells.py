"""One cell's sweeps, prepared as the paper prepares them, and what is noted about each of its stimuli."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.metrics import f1_score

from trialwise._base.text import card, counted
from trialwise.ode_decoding._deflection import baseline, deflection, peak_window
from trialwise.ode_decoding._equations import fit_equations
from trialwise.ode_decoding._hankel import HankelEmbedding
from trialwise.ode_decoding._preprocessing import cut_epoch, downsample, remove_spikes, response_epoch
from trialwise.ode_decoding._states import noise_table, tuning_table
from trialwise.recordings import Sweeps

_FEWEST_GROUPS = 3  # one to test, one to breed on, and one to learn from
_LISTED = 10


@dataclass(frozen=True, eq=False)
class Cell:
    """Whole `traces` at `rate`, and the `responses` within `epoch_ms`. `embedding` holds `HankelEmbedding`'s options.

    `trials` has the user's name for each `trial`, and its `group`. `remarks` says what was left out.
    """

    name: str
    unit: str
    rate: float
    onset_ms: float
    epoch_ms: tuple[float, float]
    embedding: dict[str, Any]
    traces: np.ndarray
    responses: np.ndarray
    trials: pd.DataFrame
    remarks: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        sweeps: Sweeps,
        epoch: str = "on",
        onset_ms: float | None = None,
        offset_ms: float | None = None,
        *,
        length_ms: float | None = None,
        spike_filter_ms: float = 5.0,
        window_ms: float | None = None,
        n_dimensions: int = 3,
        max_trials: int | None = None,
    ) -> Self:
        """By default the epoch is 500 ms and the longest delay 100 ms, as far as the sweeps allow.

        Flat trials are left out, and so are stimuli with too few trials if two others have enough. Beyond about
        `max_trials`, each stimulus keeps a sample that is spread evenly over the session.
        """
        traces, rate = downsample(sweeps.traces, sweeps.sampling_rate_hz)
        if spike_filter_ms and sweeps.unit in ("mV", "V"):
            traces = remove_spikes(traces, rate, spike_filter_ms)
        onset_ms, end_ms = 1000 * sweeps.onset_s if onset_ms is None else onset_ms, 1000 * traces.shape[1] / rate
        length = max(500, 100_000 / rate) if length_ms is None else length_ms  # 100 samples at least
        start, stop = response_epoch(epoch, onset_ms, offset_ms, length_ms=length)
        span = (start, min(stop, end_ms) if length_ms is None else stop)
        window_ms = min(max(100, 10_000 / rate), (span[1] - span[0]) / 5) if window_ms is None else window_ms
        embedding = {"sampling_rate": rate, "window_ms": window_ms, "n_dimensions": n_dimensions}
        trials = sweeps.trials.assign(trial=sweeps.trial_names, group=sweeps.trials.get("group", sweeps.trials.index))
        about = (sweeps.name or "your cell", sweeps.unit, rate, onset_ms, span, embedding)
        cell = cls(*about, traces, cut_epoch(traces, rate, span), trials)
        if not (varies := np.ptp(cell.responses, axis=1) > 0).any():
            raise ValueError(f"no trial of {cell.name} varies within the epoch")
        cell = cell._only(varies, "flat within the epoch")
        if not cell.decodable:
            remark = f"{cell.name} is not decoded: that takes two labels with three trials (or groups) each."
            cell = replace(cell, remarks=(*cell.remarks, remark))
        else:
            cell = cell._only(cell._plentiful(), "of a stimulus with too few trials")
        return cell._only(cell._sampled(max_trials or len(traces)), "to save time (see `max_trials`)")

    @property
    def labels(self) -> np.ndarray:
        return self.trials["label"].to_numpy()

    @property
    def groups(self) -> np.ndarray:
        return self.trials["group"].to_numpy()

    @property
    def decodable(self) -> bool:
        return "label" in self.trials and self.trials["label"][self._plentiful()].nunique() >= 2

    def deflection_window_ms(self, rows: Any = slice(None)) -> tuple[float, float]:
        return peak_window(self.traces[rows], self.rate, self.onset_ms, self.epoch_ms)

    def deflections(self, rows: Any = slice(None)) -> np.ndarray:
        """Of those trials, in a window that is placed on them alone."""
        return deflection(self.traces[rows], self.rate, self.onset_ms, self.deflection_window_ms(rows))

    def trajectories(self) -> list[np.ndarray]:
        return HankelEmbedding(**self.embedding).fit_transform(self.responses)

    def stimuli(self, predictions: pd.DataFrame, template: np.ndarray, n_examples: int | None = None) -> pd.DataFrame:
        """A row per stimulus: `tuning_table`, `noise_table`, the `f1` of the `dynamical` predictions, and the fixed
        points of `n_examples` trials under `template`. `scaled_` columns run from 0 to 1 within the cell.
        """
        table = tuning_table(self.deflections(), self.labels, circular="orientation" in self.name)
        truth, guess = (table.index.get_indexer(pd.Index(predictions[column])) for column in ("label", "dynamical"))
        table["f1"] = f1_score(truth, guess, labels=range(len(table)), average=None)
        evoked = self.responses - baseline(self.traces, self.rate, self.onset_ms)[:, None]
        table, paths = table.join(noise_table(evoked, self.labels)), self.trajectories()
        for label in table.index:
            rows = np.flatnonzero(self.labels == label)[:n_examples]
            points = [point for row in rows for point in fit_equations(paths[row], self.rate, template).fixed_points()]
            table.loc[label, "fixed_points"] = len(points) / len(rows)
            for kind in ("stable", "convergent"):
                table.loc[label, kind] = np.mean([getattr(point, kind) for point in points]) if points else np.nan
        measures = table[["deflection", "reliability", "f1", "rank", "noise", "fluctuation"]]
        scaled = (measures - measures.min()) / (measures.max() - measures.min())
        return table.join(scaled.add_prefix("scaled_")).reset_index().assign(name=self.name)

    def _plentiful(self) -> np.ndarray:
        counts = self.trials.groupby("label")["group"].nunique()
        return self.trials["label"].isin(counts.index[counts >= _FEWEST_GROUPS]).to_numpy()

    def _sampled(self, most: int) -> np.ndarray:
        share, kept = most / len(self.trials), []
        for _, groups in self.trials["group"].groupby(self.labels if self.decodable else np.zeros(len(self.trials))):
            names = groups.unique()
            n = min(max(round(share * len(names)), _FEWEST_GROUPS), len(names))
            kept += names[np.linspace(0, len(names) - 1, n).round().astype(int)].tolist()
        return self.trials["group"].isin(kept).to_numpy()

    def _only(self, kept: np.ndarray, reason: str) -> Self:
        if kept.all():
            return self
        names = self.trials["trial"][~kept].tolist()
        remark = f"{self.name}: left out {counted(len(names), 'trial')}, {reason}: {', '.join(names[:_LISTED])}"
        remarks = (*self.remarks, remark + (", …" if len(names) > _LISTED else "."))
        parts = {"traces": self.traces[kept], "responses": self.responses[kept], "trials": self.trials[kept]}
        return replace(self, remarks=remarks, **parts)  # type: ignore[arg-type]

    def _repr_markdown_(self) -> str:
        facts = {"trials": len(self.trials), "epoch": "{:g} to {:g} ms".format(*self.epoch_ms)}
        facts |= {"sampling": f"{self.rate:g} Hz", "longest delay": f"{self.embedding['window_ms']:g} ms"}
        return card(self.name, facts)
