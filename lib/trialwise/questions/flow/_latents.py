"""Each trial's latents, and what they add to the mean response on trials that the model never saw."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from trialwise._base.text import counted
from trialwise.latents import GaussianProcessLatents
from trialwise.questions._design import Design
from trialwise.recordings import SpikeTrials, as_padded_tensor

__all__ = ["LatentSignals", "find_latents"]

_FEWEST_UNITS, _FEWEST_GROUPS, _FEWEST_BINS = 4, 8, 5
_MOST_BINS, _MOST_UNITS = 100, 300
_FITTED_VALUES = 3_000_000  # more trials than fit in these add little to the loadings


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LatentSignals:
    """`values` is trials x bins x latents, at `times_ms`. They have seen the whole trial, so they forecast nothing.

    `score` and `mean_score` say how well each unit of held-out trials is predicted with and without them.
    """

    design: Design
    values: np.ndarray
    times_ms: np.ndarray
    timescale_ms: float
    likelihood: str
    score: float
    mean_score: float

    @property
    def table(self) -> pd.DataFrame:
        """A row for each trial and observed bin."""
        trial, place = np.nonzero(~np.isnan(self.values[:, :, 0]))
        names = [f"latent_{number + 1}" for number in range(self.values.shape[2])]
        about = {"trial": self.design.recording.trial_names[trial], "condition": self.design.conditions[trial]}
        rows = pd.DataFrame(about | {"time_ms": self.times_ms[place]})
        return rows.join(pd.DataFrame(self.values[trial, place].round(3), columns=names))

    @property
    def measure(self) -> str:
        return "bits per spike" if self.likelihood == "poisson" else "R²"

    @property
    def sentence(self) -> str:
        latents = (
            f"{counted(self.values.shape[2], 'latent')} of other units (timescale about {self.timescale_ms:.3g} ms)"
        )
        verdict = "" if self.score > self.mean_score else " So the latents add nothing here, and may be noise."
        return (
            f"On held-out trials, the mean response alone predicts each unit with {self.mean_score:z.3f} "
            f"{self.measure}. With {latents}, it is {self.score:z.3f}.{verdict}"
        )

    @property
    def methods(self) -> str:
        return (
            "Single-trial latents were Gaussian processes (Zhao & Park 2017), which drove "
            f"{self.likelihood.capitalize()} units beyond the mean response of each condition. Their number and "
            "timescale were chosen within the training trials."
        )

    def __repr__(self) -> str:
        return f"<LatentSignals: {counted(self.values.shape[2], 'latent')} on {counted(len(self.values), 'trial')}>"


def find_latents(design: Design, bin_ms: float = 20) -> LatentSignals | None:
    """Fit three of every four trials, score the fourth, and give the latents of all. None if the data are too few.

    Bins are widened until a trial has at most 100, and only the 300 most variable units are used.
    """
    if design.n_units < _FEWEST_UNITS or len(set(design.groups)) < _FEWEST_GROUPS:
        return None
    values, times_ms, likelihood = _binned(design, bin_ms)
    if len(times_ms) < _FEWEST_BINS:
        return None
    conditions, held_out = design.conditions, design.held_out(every=4)
    if not held_out.any():  # no condition has four trials
        held_out = design.groups % 4 == 3
    most = max(_FITTED_VALUES // values[0].size, 60)
    training, test = _at_most(~held_out, design, most), _at_most(held_out, design, most // 3)
    model = GaussianProcessLatents(likelihood=likelihood, mean_response=True)
    model.fit(values[training], conditions[training], design.groups[training])
    assert model.mean_response_ is not None

    parts = np.array_split(np.arange(design.n_trials), -(-design.n_trials // most))
    latents = np.concatenate([model.transform(values[rows], conditions[rows]) for rows in parts])
    latents[np.isnan(values).all(axis=2)] = np.nan
    return LatentSignals(
        design=design,
        values=latents,
        times_ms=times_ms,
        timescale_ms=np.median(model.timescales_) * (times_ms[1] - times_ms[0]),
        likelihood=likelihood,
        score=model.score(values[test], conditions[test]),
        mean_score=model.mean_response_.score(values[test], conditions[test]),
    )


def _binned(design: Design, bin_ms: float) -> tuple[np.ndarray, np.ndarray, str]:
    """Trials x bins x units, the bins' centres, and the likelihood that suits them."""
    recording = design.recording
    span_ms = np.ptp(recording.observed_ms)
    if isinstance(recording, SpikeTrials):
        busiest = np.argsort(-np.bincount(recording.unit, minlength=design.n_units), kind="stable")[:_MOST_UNITS]
        recording = recording.select_units(np.isin(np.arange(design.n_units), busiest))
        bin_ms = min(bin_ms * np.ceil(span_ms / bin_ms / _MOST_BINS), span_ms / 10)
    tensor = as_padded_tensor(recording, bin_ms=bin_ms)
    values = (tensor.values * tensor.bin_s).round() if isinstance(recording, SpikeTrials) else tensor.values
    if len(values) > _MOST_UNITS:
        spreads = pd.DataFrame(values.reshape(len(values), -1)).std(axis=1).fillna(0).to_numpy()
        values = values[np.sort(np.argsort(-spreads, kind="stable")[:_MOST_UNITS])]
    are_counts = not (np.abs(values - values.round().clip(0)) > 0).any() and np.nanmedian(values) < 20
    width = -(-values.shape[1] // _MOST_BINS)
    n_bins = values.shape[1] // width
    joined = values[:, : n_bins * width].reshape(len(values), n_bins, width, -1)
    joined = joined.sum(axis=2) if are_counts else joined.mean(axis=2)
    times_ms = 1000 * (tensor.start_s + tensor.bin_s * width * (np.arange(n_bins) + 0.5))
    return joined.T, times_ms.round(6), "poisson" if are_counts else "gaussian"


def _at_most(mask: np.ndarray, design: Design, most: int) -> np.ndarray:
    """Rows of the mask, evenly from each condition and from all over the session."""
    rows = np.flatnonzero(mask)
    rows = rows[np.argsort(design.conditions[rows], kind="stable")]
    return np.sort(rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)])
