"""The paper's analyses of cells: their preparation, their tuning (Figs 3 and 5), and the tests over them (Table 1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.metrics import f1_score

from trialwise._base.text import card
from trialwise._base.validation import as_array
from trialwise.ode_decoding import _preprocessing as steps
from trialwise.ode_decoding._equations import fit_equations
from trialwise.ode_decoding._estimators import DynamicalDiscriminator
from trialwise.ode_decoding._forest import predict_new
from trialwise.ode_decoding._hankel import HankelEmbedding
from trialwise.ode_decoding._inputs import Traces, encode_classes, one_per_trial
from trialwise.recordings import Sweeps

_FEWEST_GROUPS = 3  # one to test, one to breed on, and one to learn from
_EPOCH_MS, _EPOCH_SAMPLES = 500, 100  # the default epoch is at least both
_DELAY_MS, _DELAY_SAMPLES = 100, 10  # and so is the default longest delay, up to a fifth of the epoch
_EVERY_TRIAL = slice(None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Cell:
    """One cell's sweeps, prepared as Johnson et al. 2020 prepare them. Make it with `Cell.of`.

    Attributes
    ----------
    traces, responses : array, trials x samples
        The whole sweeps and their part within `epoch_ms`, in `unit`, at `rate` Hz.
    embedding : dict
        The parameters of its `HankelEmbedding`.
    trials : DataFrame
        The sweeps' own table, with each one's name in `trial`, and its `group`.
    left_out : dict
        The names of the trials that were "flat", of a "rare" stimulus, or "surplus" to `max_trials`.

    Examples
    --------
    >>> from trialwise.simulate.visual_cortex import simulate_cell
    >>> Cell.of(simulate_cell(repeats=3, random_state=0)).responses.shape
    (18, 500)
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
    left_out: dict[str, list[str]]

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
        """Average down to 1 kHz, filter spikes out of a potential, and cut the `response_epoch`.

        By default the epoch is 500 ms and the longest delay 100 ms, as far as the sweeps allow. Flat trials are left
        out, and so are stimuli with too few trials if two others have enough. Beyond about `max_trials`, each stimulus
        keeps a sample that is spread evenly over the session.
        """
        traces, rate = steps.downsample(sweeps.traces, sweeps.sampling_rate_hz)
        if spike_filter_ms and sweeps.unit in ("mV", "V"):
            traces = steps.remove_spikes(traces, rate, spike_filter_ms)
        if onset_ms is None:
            onset_ms = 1000 * sweeps.onset_s
        default_length_ms = max(_EPOCH_MS, _EPOCH_SAMPLES * 1000 / rate)
        start_ms, stop_ms = steps.response_epoch(
            epoch, onset_ms, offset_ms, length_ms=default_length_ms if length_ms is None else length_ms
        )
        if length_ms is None:
            stop_ms = min(stop_ms, 1000 * traces.shape[1] / rate)
        if window_ms is None:
            window_ms = min(max(_DELAY_MS, _DELAY_SAMPLES * 1000 / rate), (stop_ms - start_ms) / 5)
        groups = sweeps.trials.get("group", sweeps.trials.index)
        cell = cls(
            name=sweeps.name or "your cell",
            unit=sweeps.unit,
            rate=rate,
            onset_ms=onset_ms,
            epoch_ms=(start_ms, stop_ms),
            embedding={"sampling_rate": rate, "window_ms": window_ms, "n_dimensions": n_dimensions},
            traces=traces,
            responses=steps.cut_epoch(traces, rate, (start_ms, stop_ms)),
            trials=sweeps.trials.assign(trial=sweeps.trial_names, group=groups),
            left_out={},
        )
        return cell._with_usable_trials(max_trials or len(traces))

    @property
    def labels(self) -> np.ndarray:
        return self.trials["label"].to_numpy()

    @property
    def groups(self) -> np.ndarray:
        return self.trials["group"].to_numpy()

    @property
    def decodable(self) -> bool:
        """Whether two stimuli have three trials, or groups, each."""
        return "label" in self.trials and self.trials["label"][self._has_enough_repeats()].nunique() >= 2

    def deflection_window_ms(self, rows: Any = _EVERY_TRIAL) -> tuple[float, float]:
        return steps.peak_window(self.traces[rows], self.rate, self.onset_ms, self.epoch_ms)

    def deflections(self, rows: Any = _EVERY_TRIAL) -> np.ndarray:
        """Of those trials, in a window that is placed on them alone."""
        return steps.deflection(self.traces[rows], self.rate, self.onset_ms, self.deflection_window_ms(rows))

    def trajectories(self) -> list[np.ndarray]:
        """For each trial, time x dimensions, on axes that are learnt from all trials."""
        return HankelEmbedding(**self.embedding).fit_transform(self.responses)

    def stimuli(self, predictions: pd.DataFrame, template: np.ndarray, n_examples: int | None = None) -> pd.DataFrame:
        """A row per stimulus, for Figs 3 and 5. Columns named `scaled_...` run from 0 to 1 within the cell.

        It joins `tuning_table`, `noise_table`, the `f1` of the column `dynamical` in the held-out `predictions`, and
        the fixed points of `n_examples` trials under `template`.
        """
        table = tuning_table(self.deflections(), self.labels, circular="orientation" in self.name)
        truth = table.index.get_indexer(pd.Index(predictions["label"]))
        guess = table.index.get_indexer(pd.Index(predictions["dynamical"]))
        table["f1"] = f1_score(truth, guess, labels=range(len(table)), average=None)
        evoked = self.responses - steps.baseline(self.traces, self.rate, self.onset_ms)[:, None]
        table = table.join(noise_table(evoked, self.labels))
        trajectories = self.trajectories()
        for label in table.index:
            examples = [trajectories[row] for row in np.flatnonzero(self.labels == label)[:n_examples]]
            for name, value in self._fixed_points(examples, template).items():
                table.loc[label, name] = value
        measures = table[["deflection", "reliability", "f1", "rank", "noise", "fluctuation"]]
        scaled = (measures - measures.min()) / (measures.max() - measures.min())
        return table.join(scaled.add_prefix("scaled_")).reset_index().assign(name=self.name)

    def _fixed_points(self, trajectories: list[np.ndarray], template: np.ndarray) -> dict[str, float]:
        """How many there are in a trial, and which shares of them are stable and convergent."""
        points = []
        for trajectory in trajectories:
            points += fit_equations(trajectory, self.rate, template).fixed_points()
        return {
            "fixed_points": len(points) / len(trajectories),
            "stable": float(np.mean([point.stable for point in points])) if points else np.nan,
            "convergent": float(np.mean([point.convergent for point in points])) if points else np.nan,
        }

    def _with_usable_trials(self, max_trials: int) -> Self:
        varies = np.ptp(self.responses, axis=1) > 0
        if not varies.any():
            raise ValueError(f"no trial of {self.name} varies within the epoch")
        cell = self._keeping(varies, "flat")
        if cell.decodable:
            cell = cell._keeping(cell._has_enough_repeats(), "rare")
        return cell._keeping(cell._even_sample(max_trials), "surplus")

    def _has_enough_repeats(self) -> np.ndarray:
        repeats = self.trials.groupby("label")["group"].nunique()
        return self.trials["label"].isin(repeats.index[repeats >= _FEWEST_GROUPS]).to_numpy()

    def _even_sample(self, n_trials: int) -> np.ndarray:
        share = n_trials / len(self.trials)
        stimulus = self.labels if self.decodable else np.zeros(len(self.trials))
        kept = []
        for _, groups in self.trials["group"].groupby(stimulus):
            names = groups.unique()
            n_kept = min(max(round(share * len(names)), _FEWEST_GROUPS), len(names))
            kept += names[np.linspace(0, len(names) - 1, n_kept).round().astype(int)].tolist()
        return self.trials["group"].isin(kept).to_numpy()

    def _keeping(self, kept: np.ndarray, reason: str) -> Self:
        if kept.all():
            return self
        return replace(
            self,
            traces=self.traces[kept],
            responses=self.responses[kept],
            trials=self.trials[kept],
            left_out=self.left_out | {reason: self.trials["trial"][~kept].tolist()},
        )

    def _repr_markdown_(self) -> str:
        facts = {
            "trials": len(self.trials),
            "epoch": "{:g} to {:g} ms".format(*self.epoch_ms),
            "sampling": f"{self.rate:g} Hz",
            "longest delay": f"{self.embedding['window_ms']:g} ms",
        }
        return card(self.name, facts)


def tuning_table(deflections: ArrayLike, labels: ArrayLike, *, circular: bool = False) -> pd.DataFrame:
    """A row per stimulus, in sorted order, from each trial's deflection. With `circular`, stimuli wrap round.

    Returns
    -------
    DataFrame
        The mean `deflection`, its `sd`, their ratio `reliability`, and the mean's `rank`. `closeness` is minus the
        number of steps to the most or least preferred stimulus, whichever is nearer, over the number of stimuli.
        `from_preferred` counts steps to the most preferred.

    Examples
    --------
    >>> tuning_table([1, 3, 7, 9], list("aabb"))["deflection"].tolist()
    [2.0, 8.0]
    """
    deflections = as_array(deflections, "deflections", ("trial",))
    classes, codes = encode_classes(labels, np.arange(len(deflections)), minimum=2)
    mean, sd = _mean_and_sd(deflections, codes)

    def steps_to(place: np.intp) -> np.ndarray:
        direct = np.abs(np.arange(len(classes)) - place)
        return np.minimum(direct, len(classes) - direct) if circular else direct

    from_most, from_least = steps_to(mean.argmax()), steps_to(mean.argmin())
    columns = {
        "deflection": mean,
        "sd": sd,
        "reliability": mean / sd,
        "rank": stats.rankdata(mean),
        "closeness": -np.minimum(from_most, from_least) / len(classes),
        "from_preferred": from_most,
    }
    return pd.DataFrame(columns, index=pd.Index(classes, name="label"))


def noise_table(responses: ArrayLike, labels: ArrayLike) -> pd.DataFrame:
    """A row per stimulus, from baseline-subtracted responses (trials x samples).

    `fluctuation` is a trial's SD over time, divided by its mean. `noise` is its mean absolute departure from the
    other trials of its stimulus, as a fraction of their mean at that moment. Both are medians over trials.

    >>> noise_table([[1, 3], [1, 3], [2, 2], [4, 4]], list("aabb")).to_numpy()
    array([[0.5 , 0.  ],
           [0.  , 0.75]])
    """
    responses = as_array(responses, "responses", ("trial", "sample"))
    classes, codes = encode_classes(labels, np.arange(len(responses)), minimum=2)
    rows = []
    for code in range(len(classes)):
        own = responses[codes == code]
        mean_of_others = (own.sum(axis=0) - own) / (len(own) - 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            fluctuation = own.std(axis=1) / np.abs(own.mean(axis=1))
            noise = np.abs(own / mean_of_others - 1).mean(axis=1)
        rows.append({"fluctuation": np.median(fluctuation), "noise": np.median(noise)})
    return pd.DataFrame(rows, index=pd.Index(classes, name="label"))


def decode_states(model: DynamicalDiscriminator, deflections: ArrayLike, traces: Traces) -> pd.DataFrame:
    """Decode through two state variables, as in the paper's Fig. 5.

    Parameters
    ----------
    model : DynamicalDiscriminator
        Fitted. Its templates are reused for regression.
    deflections : array
        Of its training trials.
    traces : array, trials x samples
        New trials.

    Returns
    -------
    DataFrame
        For each new trial, the predicted `deflection` and `reliability` of its stimulus, and the `label` from those
        two alone.
    """
    new = model._features(traces)
    codes = model._targets
    deflections = as_array(one_per_trial(deflections, len(codes), "deflections"), "deflections", ("trial",))
    mean, sd = _mean_and_sd(deflections, codes)
    known_and_new = np.hstack([model._known, new])
    states = np.array([model._regress(state[codes], known_and_new) for state in (mean, mean / sd)])
    known_states, new_states = np.hsplit(states, [len(codes)])
    named = predict_new(known_states, codes, len(model.classes_), new_states, model.vote_trees, model._seed)[0]
    return pd.DataFrame({"deflection": new_states[0], "reliability": new_states[1], "label": model.classes_[named]})


def _mean_and_sd(deflections: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    by_class = pd.Series(deflections).groupby(codes)
    floor = 1e-6 * deflections.std() or 1.0  # keeps the reliability of identical trials finite
    return by_class.mean().to_numpy(), np.maximum(by_class.std().to_numpy(), floor)


class Comparison(NamedTuple):
    """`effect` is Kerby's simple difference, from -1 to 1. `papers_effect` is on the scale of the paper's table.

    That table's values are the sum of the favourable ranks over 1 + 2 + ... + 2n, which reaches only about a quarter.
    """

    p: float
    effect: float
    papers_effect: float


def compare_rates(rates: ArrayLike, others: ArrayLike) -> Comparison:
    """One-sided Wilcoxon signed-rank test that `rates` exceed `others` (one per cell, or one for all).

    >>> compare_rates([0.3, 0.4, 0.5, 0.6, 0.7], 0.2).p
    0.03125
    """
    rates = as_array(rates, "rates", ("cell",))
    others = as_array(np.atleast_1d(others), "others", ("cell",))
    if len(others) not in (1, len(rates)):
        raise ValueError(f"there are {len(rates)} rates, but {len(others)} to compare them with")
    gains = np.round(rates - others, 12)  # rates are fractions, and rounding must not break their ties
    gains = gains[gains != 0]
    if not len(gains):
        return Comparison(p=1.0, effect=0.0, papers_effect=0.0)
    ranks = stats.rankdata(np.abs(gains))
    favourable = ranks[gains > 0].sum()
    return Comparison(
        p=float(stats.wilcoxon(gains, alternative="greater").pvalue),
        effect=2 * favourable / ranks.sum() - 1,
        papers_effect=favourable / (len(rates) * (2 * len(rates) + 1)),
    )


def rates_by_cell(predictions: pd.DataFrame, decoders: Sequence[str]) -> pd.DataFrame:
    """`chance` and each decoder's correct rate, in which stimuli count alike.

    `predictions` is indexed by `category` and `cell`. It has the true `label`, and a column for each decoder that ran.
    """
    cell = ["category", "cell"]
    rates = {"chance": 1 / predictions.groupby(cell, sort=False)["label"].nunique()}
    for decoder in predictions.filter(decoders):
        hits = (predictions[decoder] == predictions["label"]).astype(float).where(predictions[decoder].notna())
        by_stimulus = predictions.assign(hit=hits).groupby([*cell, "label"], sort=False)["hit"].mean()
        rates[decoder] = by_stimulus.groupby(cell, sort=False).mean()
    return pd.DataFrame(rates)


def compare_over_cells(rates: pd.DataFrame) -> pd.DataFrame:
    """The paper's Table 1, from `rates_by_cell`: each decoder's median, tested against chance and deflection."""
    rows = {}
    for category, cells in rates.groupby("category", sort=False):
        for decoder in cells.drop(columns="chance").dropna(axis=1):
            row = {"cells": len(cells), "median": cells[decoder].median()}
            for rival in {"chance", "deflection"} - {decoder}:
                comparison = compare_rates(cells[decoder], cells[rival])
                row |= {f"{name}_{rival}": value for name, value in comparison._asdict().items()}
            rows[category, decoder] = row
    return pd.DataFrame(rows).T.rename_axis(["category", "decoder"]).sort_index(axis=1)
