"""The test: beyond any linear flow, do held-out steps lead to where the states gather?

An attractor gathers states *because* the flow leads there. States can gather for other reasons. If trials merely start
in clusters, what a linear flow misses of a step is unrelated to the past. If a curved link piles states up where it is
flat, the missed steps lead *away* from the pile: each power of a linear state decays faster than the state itself. So
the test is one-sided, and those artefacts fall on its safe side.

One does not: a slow, skewed offset under quicker noise, such as a gain that is now and then large. Such states crowd
their mean, while those of two wells or a cycle avoid it. So that is asked for too.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trialwise._base.validation import Seed, generator, spawn_seeds
from trialwise.questions.flow._states import States
from trialwise.questions.flow._steps import GAUSSIAN_DISTANCE, Steps
from trialwise.questions.inference import LEVEL, Estimate, permutation_p, ratio_over_runs

N_SURROGATES = 39

_STEPS_PER_FLOW, _FEWEST_FLOWS = 50, 3
_WEAK = 3.0  # sampling variances, below which a forecast does not count as seeing a direction
_LEAST_HOLLOW = 0.01  # SDs. A rectifying link gives up to about this much, and two clean wells give 0.2.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PullTest:
    """The test's numbers.

    Attributes
    ----------
    pull : Estimate
        The correlation between the way uphill to more crowded states, and what a linear flow misses of each step.
    hollowness : Estimate
        How much further from their mean the states lie than Gaussian ones would, in SDs, beyond a margin of 0.01.
    by_trial : ndarray of shape (trials,)
        Each trial's pull, in the design's order.
    steps : list of Steps
        Of each fold.
    """

    states: States
    steps: list[Steps]
    pull: Estimate
    hollowness: Estimate
    by_trial: np.ndarray
    seed: int

    @cached_property
    def surrogate_pulls(self) -> np.ndarray:
        """The pull of surrogates that share the trials' mean response and linear flow."""
        rng = generator(self.seed)
        pulls = []
        for _ in range(N_SURROGATES):
            sums = [pull_by_trial(steps.surrogate(rng)) for steps in self.steps]
            pulls.append(np.concatenate(sums).sum() / max(1, sum(steps.usable.sum() for steps in self.steps)))
        return np.array(pulls)

    @property
    def ran(self) -> bool:
        """Whether enough steps were observed for an interval."""
        return bool(np.isfinite(self.pull.p))

    @property
    def beats_surrogates(self) -> bool:
        return permutation_p(self.pull.value, self.surrogate_pulls) <= LEVEL

    @property
    def found(self) -> bool:
        return self.pull.found and self.hollowness.found and self.beats_surrogates

    @property
    def answer(self) -> str:
        """A pull that fails a further check may be an artefact, or may not."""
        if self.found:
            return "found"
        return "cannot tell" if self.pull.found else "not found"


def measure_pull(states: States, *, stretch: float = 1, random_state: Seed = 0) -> PullTest:
    """Test each fold with what the other has taught. `stretch` multiplies the chosen width of the windows."""
    *seeds, seed_of_surrogates = spawn_seeds(random_state, len(states.folds) + 1)
    seeded = zip(states.folds, seeds, strict=True)
    folds = [Steps.of(fold, states.activity, generator(seed), stretch) for fold, seed in seeded]
    n_steps = in_design_order(states, [steps.usable.sum(axis=1) for steps in folds])
    pulls = in_design_order(states, [pull_by_trial(steps) for steps in folds])
    distances = in_design_order(states, [_hollowness_by_trial(steps) for steps in folds])
    return PullTest(
        states=states,
        steps=folds,
        pull=over_trials(states, pulls, n_steps),
        hollowness=over_trials(states, distances, n_steps),
        by_trial=pulls / np.where(n_steps, n_steps, np.nan),
        seed=seed_of_surrogates,
    )


def in_design_order(states: States, by_fold: list[np.ndarray]) -> np.ndarray:
    """One value per trial, from each fold's values for its held-out trials."""
    values = np.zeros(states.activity.design.n_trials)
    for fold, own in zip(states.folds, by_fold, strict=True):
        values[fold.held_out] = own
    return values


def over_trials(states: States, above: np.ndarray, below: np.ndarray) -> Estimate:
    """The ratio of two sums over trials. Each fold's mean responses and linear flow have cost degrees of freedom."""
    activity = states.activity
    counted = below > 0
    runs = np.unique(activity.runs[counted], return_inverse=True)[1]
    n_runs = len(set(runs))
    share_of_means = len(states.folds) * len(set(activity.strata)) / len(above)
    share_of_flows = sum(fold.n_dimensions for fold in states.folds) / len(above)
    left = (1 - share_of_means) * (1 - share_of_flows) ** 2  # a flow is taken out of both factors of the pull
    freedom = min(n_runs - 1, max(n_runs * left, 1))
    return ratio_over_runs(np.bincount(runs, above[counted]), np.bincount(runs, below[counted]), freedom=freedom)


def pull_by_trial(steps: Steps, within: np.ndarray | None = None) -> np.ndarray:
    """Each held-out trial's summed pull. The mask `within` (parts x trials x times) confines it to some forecasts."""
    uphill, missed = uphill_and_missed(steps, within)
    return np.sum(uphill * missed, axis=(0, 2, 3)) / (uphill.shape[0] * uphill.shape[3])


def uphill_and_missed(steps: Steps, within: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The nonlinear part of the way uphill, and what a linear flow misses. Both are in SDs, along the hollow axes.

    Each time in the trial has a linear flow of its own, so that a response of any size and time course is linear too.
    With few trials, neighbouring times share one.
    """
    axes = steps.hollow_axes
    uphill = steps.crowding.uphill(steps.forecast @ axes) @ axes.T
    if within is not None:
        uphill = uphill * within[..., None]
    columns = steps.centred(np.concatenate([uphill, steps.forecast, steps.now, steps.later], axis=3))
    inputs = steps.centred(steps.inputs)[0]
    uphill, missed = np.zeros((2, *uphill.shape))
    n_steps, n_times = steps.usable.sum(), steps.usable.shape[1]
    n_periods = np.clip(n_steps // _STEPS_PER_FLOW, _FEWEST_FLOWS, None)
    for period in np.array_split(np.arange(n_times), min(n_periods, n_times)):
        trial, place = np.nonzero(steps.usable[:, period])
        if len(trial):
            time = period[place]
            rows, drives = columns[:, trial, time], inputs[trial, time]
            beyond_inputs = rows - drives @ (np.linalg.pinv(drives) @ rows)
            uphill[:, trial, time], missed[:, trial, time] = _beyond_linear(*np.split(beyond_inputs, 4, axis=2))

    plane = np.linalg.qr(axes)[0]
    uphill, missed = uphill @ plane, missed @ plane
    if not np.vdot(missed, missed) > _ROUNDING * np.sum(np.split(columns, 4, axis=3)[3] ** 2):
        return 0 * uphill, 0 * missed
    n_values = n_steps * len(uphill) * plane.shape[1]
    uphill, missed = (each / np.sqrt(np.vdot(each, each) / n_values + 1e-300) for each in (uphill, missed))
    return uphill, missed


def _beyond_linear(
    uphill: np.ndarray, forecast: np.ndarray, now: np.ndarray, later: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Take the linear flow out of the way uphill and out of the step. Each is parts x rows x dimensions.

    The forecast shares the state with `now` but not its noise, so as an instrument it gives the flow without the pull
    that noise feigns. With the linear part gone from both, an error in that flow hardly changes their product.
    """
    _, n_rows, n_dimensions = now.shape
    variances, axes = np.linalg.eigh(forecast.mT @ forecast / n_rows)
    instrument = forecast @ axes / np.sqrt(variances.clip(1e-9 * variances[:, -1:] + 1e-100))[:, None]
    seen = instrument.mT @ now / n_rows
    sampling_variance = np.sum(now**2, axis=(1, 2), keepdims=True) / n_rows**2
    ridge = (_WEAK * sampling_variance + 1e-100) * np.eye(n_dimensions)

    step = later - now
    flow = np.linalg.solve(seen.mT @ seen + ridge, seen.mT @ (instrument.mT @ step / n_rows))
    bent = uphill - instrument @ (instrument.mT @ uphill / n_rows)
    still_linear = np.linalg.solve(seen @ seen.mT + ridge, seen @ (now.mT @ bent / n_rows))
    return bent - instrument @ still_linear, step - now @ flow


def _hollowness_by_trial(steps: Steps) -> np.ndarray:
    """Each held-out trial's summed share of Geary's ratio, less a Gaussian's. Each time has its own mean and SD."""
    along = steps.forecast @ steps.hollow_axes[:, 0]
    n_usable = steps.usable.sum(axis=0).clip(1)
    along = (along - np.sum(along * steps.usable, axis=1, keepdims=True) / n_usable) * steps.usable
    along /= np.sqrt(np.sum(along**2, axis=1, keepdims=True) / n_usable + 1e-300)
    excess = np.abs(along) - GAUSSIAN_DISTANCE * (1 + along**2) / 2  # the square carries the error of the SD
    excess -= _LEAST_HOLLOW + GAUSSIAN_DISTANCE / (4 * n_usable)  # few Gaussian values look hollow by this much
    return np.sum(excess.mean(axis=0) * steps.usable, axis=1)
