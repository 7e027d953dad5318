"""From single trials to the latent paths that a field is fitted to, and to starts that have not seen the future."""

import numpy as np

from trialwise.latents import GaussianProcessLatents
from trialwise.velocity_field import Conditions

__all__ = ["Bundle", "LatentSpace", "mean_inputs", "seconds_per_count"]

Bundle = list[tuple[np.ndarray, np.ndarray]]  # the trials of one average: each its activity and inputs, by time

_MOST_UNITS = 100
_MOST_TRIALS = 50  # in one average, as the paper had
_MOST_FITTED = 1_500_000  # bins x units, from which the loadings are learned
_PAST_SEGMENTS = 2  # a start is inferred from so many segments before it; latents forget much sooner


def seconds_per_count(conditions: Conditions) -> float | None:
    """What turns the activity into counts of spikes, or None if it is a trace or was smoothed."""
    bin_s = conditions.bin_ms / 1000
    counts = (activity * bin_s for bundles in conditions.bundles.values() for each in bundles for activity, _ in each)
    is_counted = conditions.is_rate and all(np.allclose(each, each.round().clip(0)) for each in counts)
    return bin_s if is_counted else None


def mean_inputs(bundle: Bundle) -> np.ndarray:
    return np.mean([inputs for _, inputs in bundle[:_MOST_TRIALS]], axis=0)


class LatentSpace:
    """Gaussian-process latents, learned from the single trials of `train` alone.

    `timescale` is in bins, and None chooses it on held-out trials of `train`. `count_s` is `seconds_per_count`.
    """

    def __init__(self, train: list[Bundle], n_latents: int, timescale: float | None, count_s: float | None) -> None:
        self._count_s = count_s
        self._units = _most_modulated(train)
        trials = [trial for bundle in train for trial in self.values(bundle)]
        stride = int(np.ceil(sum(trial.size for trial in trials) / _MOST_FITTED))
        self.model = GaussianProcessLatents(
            min(n_latents, len(self._units)),
            timescale=timescale,
            steady=0,
            likelihood="poisson" if count_s else "gaussian",
        ).fit(trials[::stride])

    def values(self, bundle: Bundle) -> np.ndarray:
        """Trials x bins x units, as the model takes them."""
        values = np.array([activity[:, self._units] for activity, _ in bundle[:_MOST_TRIALS]])
        if self._count_s:
            values = np.round(values * self._count_s)
        # The model takes two units or more, so a lone one gets a partner that was never observed.
        return values if len(self._units) > 1 else np.dstack([values, np.full(values.shape, np.nan)])

    def path(self, bundle: Bundle) -> np.ndarray:
        """Bins x latents, averaged over the trials. Each point has seen the bins after it."""
        return np.mean(self.model.transform(self.values(bundle)), axis=0)

    def pasts(self, bundle: Bundle, n_steps: int) -> np.ndarray:
        """Segments x bins x latents: the average path up to each segment's start, inferred without any later bin."""
        values, n_past = self.values(bundle), _PAST_SEGMENTS * n_steps
        starts = range(0, values.shape[1] - 1, n_steps)
        padded = np.pad(values, [(0, 0), (n_past, n_steps), (0, 0)], constant_values=np.nan)
        windows = np.concatenate([padded[:, start : start + n_past + 1 + n_steps] for start in starts])
        windows[:, n_past + 1 :] = np.nan
        latents = np.asarray(self.model.transform(windows))[:, : n_past + 1]
        return latents.reshape(len(starts), len(values), n_past + 1, -1).mean(axis=1)

    def weighted(self, activity: np.ndarray) -> np.ndarray:
        """Each bin's activity weighted by the loadings, with no smoothing."""
        return activity[:, self._units] @ self.model.components_[:, : len(self._units)].T


def _most_modulated(train: list[Bundle]) -> np.ndarray:
    """The units whose averages vary most, for the variance of their single bins."""
    trials = [[activity for activity, _ in bundle[:_MOST_TRIALS]] for bundle in train]
    of_averages = np.vstack([np.mean(each, axis=0) for each in trials]).var(axis=0)
    within = np.mean([np.var(each, axis=0).mean(axis=0) for each in trials], axis=0)
    shares = of_averages / np.maximum(of_averages + within, 1e-300)
    return np.sort(np.argsort(-shares, kind="stable")[:_MOST_UNITS])
