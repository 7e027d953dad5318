"""Goodness of fit: how well a trial's equations foretell its derivative a few steps on."""

import numpy as np

from trialwise._base.jit import kernel
from trialwise.ode_decoding._library import factors
from trialwise.ode_decoding._sindy import TrialFits

_STEPS = 4


class ForecastError:
    """For each template, 1 - R² of the derivative after four Euler steps from every point.

    It is averaged over trials and dimensions. Each counts for at most 1, so one that diverges cannot swamp the rest.
    """

    def __init__(self, fits: TrialFits) -> None:
        # In SDs per step, single precision is enough whatever the unit, and twice as fast.
        starts = np.vstack([points[:-_STEPS] for points in fits.points])
        self._fits, self._sd = fits, starts.std(axis=0)
        later = [velocities[_STEPS:] / self._sd / fits.sampling_rate for velocities in fits.velocities]
        self._starts = np.array((starts / self._sd).T, dtype=np.float32, order="C")
        self._later = np.array(np.vstack(later).T, dtype=np.float32, order="C")
        self._spread = np.array([len(each) * each.var(axis=0) for each in later])
        self._edges = np.cumsum([0, *map(len, later)])

    def __call__(self, templates: np.ndarray) -> np.ndarray:
        values, bounds = self._fits.coefficients(templates, self._fits.no_scaling())
        _, equation, term = np.nonzero(templates.transpose(0, 2, 1))
        recipe = np.ascontiguousarray(np.column_stack([equation, factors(templates.shape[2])[term]]))
        scale = np.append(1, self._sd)[recipe[:, 1:]].prod(axis=1) / self._sd[equation] / self._fits.sampling_rate
        values = (values * scale[:, None]).astype(np.float32)
        missed, longest = np.empty((len(templates), *self._spread.shape)), int(np.diff(self._edges).max())
        _squared_errors(self._starts, self._later, self._edges, longest, values, bounds, recipe, missed)
        with np.errstate(all="ignore"):
            return np.fmin(missed / self._spread, 1).mean(axis=(1, 2))


@kernel(fastmath={"reassoc", "contract"})
def _squared_errors(
    starts: np.ndarray,
    later: np.ndarray,
    edges: np.ndarray,
    longest: int,
    values: np.ndarray,
    bounds: np.ndarray,
    recipe: np.ndarray,
    missed: np.ndarray,
) -> None:
    n_dimensions = len(starts)
    state = np.empty((n_dimensions + 1, longest), np.float32)
    velocity = np.empty((n_dimensions, longest), np.float32)
    for t in range(longest):
        state[0, t] = 1.0
    for trial in range(len(edges) - 1):
        first, n = edges[trial], edges[trial + 1] - edges[trial]
        for which in range(len(bounds) - 1):
            for d in range(n_dimensions):
                for t in range(n):
                    state[d + 1, t] = starts[d, np.uint64(first + t)]
            for step in range(_STEPS + 1):
                for row in range(bounds[which], bounds[which + 1]):
                    d, a, b, c = recipe[row, 0], recipe[row, 1], recipe[row, 2], recipe[row, 3]
                    value = values[row, trial]
                    if c == 0:  # the constant, with which each equation starts
                        for t in range(n):
                            velocity[d, t] = value
                    elif b == 0:
                        for t in range(n):
                            velocity[d, t] += value * state[c, t]
                    else:
                        for t in range(n):
                            velocity[d, t] += value * state[a, t] * state[b, t] * state[c, t]
                if step < _STEPS:
                    for d in range(n_dimensions):
                        for t in range(n):
                            state[d + 1, t] += velocity[d, t]
            for d in range(n_dimensions):
                error = np.float32(0)
                for t in range(n):
                    miss = velocity[d, t] - later[d, np.uint64(first + t)]
                    error += miss * miss
                missed[which, trial, d] = error
