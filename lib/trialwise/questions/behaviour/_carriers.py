"""Which units, times and measures of the whole trial go with each variable."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from trialwise.questions import flow, inference, spike_timing
from trialwise.questions.behaviour._activity import Activity
from trialwise.questions.behaviour._prediction import Prediction, without_drift

_N_LATENTS = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Carriers:
    """Correlations beyond the condition and drift. Each p is corrected for the number of rows of its variable.

    Attributes
    ----------
    units : DataFrame
        For each `variable` and `unit`, `r` at the `start_ms` and `stop_ms` where it is largest.
    times : DataFrame
        For each `variable` and bin, `r2` averaged over units, and the `limit` that chance passes 1 time in 40.
    measures : DataFrame
        For each `variable` and `measure` of the trial, `r`.
    """

    units: pd.DataFrame
    times: pd.DataFrame
    measures: pd.DataFrame

    def __repr__(self) -> str:
        return f"<Carriers: {len(self.units)} units, {len(self.times)} bins, {len(self.measures)} measures>"


def trial_measures(activity: Activity) -> pd.DataFrame:
    """Trials x measures, each made without the behaviour: the population's `gain`, its `shift_ms`, and mean latents."""
    design = activity.design
    if not design.n_trials:
        return pd.DataFrame()
    levels = activity.values.mean(axis=1)
    spreads = levels.std(axis=0)
    measures = pd.DataFrame({"gain": ((levels - levels.mean(axis=0)) / np.where(spreads > 0, spreads, 1)).mean(axis=1)})
    if not spike_timing.obstacle(design):
        timed = spike_timing.usable_trials(design)
        shifts = spike_timing.fit_shifts(spike_timing.compare_halves(timed))
        if shifts is not None:
            measures["shift_ms"] = pd.Series(shifts.shifts_ms_, timed.rows).reindex(design.rows).to_numpy()
    latents = flow.find_latents(design)
    if latents is not None:
        for number, means in enumerate(np.nanmean(latents.values, axis=1).T[:_N_LATENTS], 1):
            measures[f"latent_{number}"] = means
    return measures


def find_carriers(activity: Activity, predictions: list[Prediction], measures: pd.DataFrame) -> Carriers:
    """For every variable that was tested. The shuffles are those of its prediction."""
    units, times, by_measure = [], [], []
    for prediction in predictions:
        if prediction.obstacle:
            continue
        units.append(_by_unit(activity, prediction).assign(variable=prediction.name))
        times.append(_by_time(activity, prediction).assign(variable=prediction.name))
        r = _correlations(activity, prediction, measures.fillna(measures.mean()).to_numpy())
        table = {"measure": measures.columns, "r": r[0], "p": _corrected(np.abs(r))}
        by_measure.append(pd.DataFrame(table).assign(variable=prediction.name))
    return Carriers(units=_joined(units), times=_joined(times), measures=_joined(by_measure))


def _by_unit(activity: Activity, prediction: Prediction) -> pd.DataFrame:
    n_trials, n_bins, n_units = activity.values.shape
    spans = [np.arange(n_bins), *np.array_split(np.arange(n_bins), min(n_bins, 5))]
    sums = np.stack([activity.values[:, span].sum(axis=1) for span in spans], axis=1)
    r = _correlations(activity, prediction, sums.reshape(n_trials, -1)).reshape(-1, len(spans), n_units)
    best = np.abs(r[0]).argmax(axis=0)
    return pd.DataFrame(
        {
            "unit": activity.design.recording.unit_names,
            "r": r[0, best, range(n_units)],
            "p": _corrected(np.abs(r).max(axis=1)),
            "start_ms": [activity.edges_ms[spans[each][0]] for each in best],
            "stop_ms": [activity.edges_ms[spans[each][-1] + 1] for each in best],
        }
    )


def _by_time(activity: Activity, prediction: Prediction) -> pd.DataFrame:
    n_trials, n_bins, n_units = activity.values.shape
    r = _correlations(activity, prediction, activity.values.reshape(n_trials, -1))
    r2 = (r**2).reshape(-1, n_bins, n_units).mean(axis=2)
    return pd.DataFrame(
        {
            "start_ms": activity.edges_ms[:-1],
            "stop_ms": activity.edges_ms[1:],
            "r2": r2[0],
            "limit": np.quantile(r2[1:].max(axis=1), 1 - inference.LEVEL / 2),
            "p": _corrected(r2),
        }
    )


def _correlations(activity: Activity, prediction: Prediction, features: np.ndarray) -> np.ndarray:
    """(1 + shuffles) x features."""
    steady = without_drift(features, activity.design, np.ones(len(features), dtype=bool))[prediction.rows]
    return _unit_length(prediction.surprises).T @ _unit_length(steady)


def _unit_length(columns: np.ndarray) -> np.ndarray:
    centred = columns - columns.mean(axis=0)
    return centred / np.linalg.norm(centred, axis=0).clip(1e-12)


def _corrected(sizes: np.ndarray) -> np.ndarray:
    return inference.corrected_p(sizes[0], sizes[1:])


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    if not tables:
        return pd.DataFrame(columns=["variable"])
    return pd.concat(tables).set_index("variable").reset_index()
