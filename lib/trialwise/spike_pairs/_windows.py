"""Finding when each unit responds."""

import numpy as np
import pandas as pd
from scipy.special import xlogy

from trialwise.recordings import SpikeTrials

MIN_RESPONSES = 10
_MIN_LOG_LIKELIHOOD = 12  # chance reaches this in fewer than one unit in a thousand
_MIN_RATE_RATIO = 3
_MIN_SHARE_IN_PEAK = 0.6
_HALF_WIDTH_SD = 5.5  # a tight window cuts a noisy unit's tails, which would pass for a lower gain


def response_windows(spikes: SpikeTrials, search_ms: tuple[float, float]) -> pd.DataFrame:
    """A row per unit: the `start_ms` and `stop_ms` between which to time its first spike, or why it is `left_out`.

    The peak is the stretch whose rate stands out most from the rest of `search_ms`, by Poisson likelihood.
    The window is the median first spike in that peak, give or take 5.5 robust SDs.
    """
    peak_start, peak_stop, stands_out = _peaks(spikes, search_ms)
    in_peak = pd.DataFrame(first_spikes_within(spikes, peak_start, peak_stop))
    centre = in_peak.median()
    half_width = _HALF_WIDTH_SD * ((in_peak - centre).abs().median() / 0.6745).clip(lower=0.2)
    start, stop = (centre - half_width).clip(lower=search_ms[0]), (centre + half_width).clip(upper=search_ms[1])
    first = first_spikes_within(spikes, start.to_numpy(), stop.to_numpy())
    share = ((first >= peak_start) & (first < peak_stop)).sum(axis=0) / np.isfinite(first).sum(axis=0).clip(1)
    faults = {
        "no spikes": np.bincount(spikes.unit, minlength=spikes.n_units) == 0,
        "no peak in its rate": ~stands_out,
        "responds on too few trials": in_peak.count().to_numpy() < MIN_RESPONSES,
        "too many spontaneous spikes": share < _MIN_SHARE_IN_PEAK,
    }
    left_out = np.select(list(faults.values()), list(faults), "")
    return (
        pd.DataFrame({"start_ms": start, "stop_ms": stop})
        .where(pd.Series(left_out == ""), axis=0)
        .assign(left_out=left_out)
    )


def first_spikes_within(spikes: SpikeTrials, start_ms: np.ndarray, stop_ms: np.ndarray) -> np.ndarray:
    """Trials x units, like `SpikeTrials.first_spikes` but with a window for each unit."""
    inside = (spikes.times_ms >= start_ms[spikes.unit]) & (spikes.times_ms < stop_ms[spikes.unit])
    first = np.full(spikes.n_trials * spikes.n_units, np.nan)
    np.fmin.at(
        first, spikes.trial[inside].astype(np.int64) * spikes.n_units + spikes.unit[inside], spikes.times_ms[inside]
    )
    return first.reshape(spikes.n_trials, spikes.n_units)


def _peaks(spikes: SpikeTrials, search_ms: tuple[float, float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # The whole recorded window is the baseline, so that a narrow search does not hide a response.
    start, stop = spikes.window_ms
    n_bins = int(np.clip(stop - start, 100, 4000))
    edges = np.linspace(start, stop, n_bins + 1)
    counts = np.histogram2d(spikes.unit, spikes.times_ms, [np.arange(spikes.n_units + 1), edges])[0]
    before = np.pad(counts.cumsum(axis=1), ((0, 0), (1, 0)))
    total = before[:, -1:]
    best = np.zeros((4, spikes.n_units))  # log likelihood, rate ratio, start, stop
    for width in np.unique(np.geomspace(1, 0.75 * n_bins, 30).astype(int)):
        firsts = np.flatnonzero((edges[:-width] >= search_ms[0] - 1e-9) & (edges[width:] <= search_ms[1] + 1e-9))
        if not len(firsts):
            break
        sums = before[:, firsts + width] - before[:, firsts]
        first, inside, share = firsts[sums.argmax(axis=1)], sums.max(axis=1), width / n_bins
        outside, n = total[:, 0] - inside, total[:, 0].clip(1)
        likelihood = xlogy(inside, inside / (n * share)) + xlogy(outside, outside / (n * (1 - share)))
        ratio = inside / share / (outside / (1 - share)).clip(1e-9)
        best = np.where(
            (likelihood > best[0]) & (ratio > 1), [likelihood, ratio, edges[first], edges[first + width]], best
        )
    return best[2], best[3], (best[0] >= _MIN_LOG_LIKELIHOOD) & (best[1] >= _MIN_RATE_RATIO)
