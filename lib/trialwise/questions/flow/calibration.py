"""Recordings whose flow we know: simulated populations, and real spikes made into nulls or given a flow."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from trialwise.calibration import Study, surrogates
from trialwise.calibration.bench import Bench, Case
from trialwise.findings import Finding
from trialwise.questions import Design, flow
from trialwise.questions.flow._fields import Fields, StablePoints
from trialwise.questions.flow._pull import PullTest
from trialwise.recordings import Container, SpikeTrials, Trajectories
from trialwise.simulate.population_flows import double_well, limit_cycle, noisy_paths, poisson_spikes

Velocity = Callable[[np.ndarray], np.ndarray]
Generator = np.random.Generator

_UNITS, _TRIALS, _BINS, _BIN_MS, _DT = 60, 300, 60, 20.0, 0.1
_LINKS: dict[str, Velocity] = {  # from a unit's drive, of SD about 1, to spikes/s
    "rectified": lambda drive: np.maximum(20 + 8 * drive, 0),
    "softplus": lambda drive: 10 * np.logaddexp(0, 1 + drive),
    "exponential": lambda drive: 10 * np.exp(drive / 2),
}
# What the rectified population tells of its state on a trial: 1,440 spikes, times a modulation of 0.4 squared
_INFORMATION, _DEEPEST = 230, 0.8


def linear(points: np.ndarray, decay: float, turn: float = 0.0) -> np.ndarray:
    return points @ np.array([[-decay, turn], [-turn, -decay]])


def wells(rng: Generator, n_trials: int) -> np.ndarray:
    """Paths that start on the ridge between two wells."""
    return noisy_paths(double_well, rng.normal(0, [0.3, 1], (n_trials, 2)), _BINS, _DT, 0.3, rng)


def cycles(rng: Generator, n_trials: int) -> np.ndarray:
    """Paths that make about two turns of a limit cycle."""
    return noisy_paths(limit_cycle, rng.normal(0, 0.6, (n_trials, 2)), _BINS, _DT, 0.3, rng)


def spirals(rng: Generator, n_trials: int) -> np.ndarray:
    """Paths of a damped linear rotation, whose noise keeps their SD near 1."""
    return noisy_paths(partial(linear, decay=0.5, turn=2.0), rng.normal(size=(n_trials, 2)), _BINS, _DT, 0.7, rng)


def population(
    rng: Generator, n_trials: int = _TRIALS, depth: float = 1.0, *, paths: Callable, link: str = "rectified"
) -> SpikeTrials:
    """Poisson units with random loadings, of the size `depth`, on such `paths`."""
    drive = depth * paths(rng, n_trials) @ rng.standard_normal((2, _UNITS))
    return poisson_spikes(_LINKS[link](drive), _BIN_MS, rng)


def evoked_bumps(rng: Generator, onset_sd_ms: float = 0.0, size_sd: float = 0.0) -> SpikeTrials:
    """Poisson units that each have a fixed bump of response, whose onset or size all share on a trial."""
    times_ms = _BIN_MS * (np.arange(_BINS)[:, None] + 0.5) - rng.normal(0, onset_sd_ms, (_TRIALS, 1, 1))
    bumps = np.exp(-0.5 * ((times_ms - rng.uniform(200, 1000, _UNITS)) / rng.uniform(40, 120, _UNITS)) ** 2)
    sizes = rng.lognormal(0, size_sd, (_TRIALS, 1, 1)) * rng.uniform(10, 50, _UNITS)
    return poisson_spikes(5 + sizes * bumps, _BIN_MS, rng)


def clustered_traces(rng: Generator, n_trials: int = 60) -> Trajectories:
    """A random walk from two clusters, seen through 20 channels whose noise is slow."""
    starts = rng.normal(0, 0.15, (n_trials, 2)) + rng.choice([-1, 1], (n_trials, 1)) * [1, 0]
    paths = noisy_paths(np.zeros_like, starts, _BINS, _DT, 0.1, rng)
    noise = lfilter([0.6], [1, -0.8], rng.standard_normal((n_trials, _BINS, 20)), axis=1)
    return Trajectories(list(paths @ rng.standard_normal((2, 20)) + noise), _BIN_MS / 1000)


def with_flow(spikes: SpikeTrials, rng: Generator, paths: Callable) -> SpikeTrials:
    """Real spikes whose rates also follow such `paths`. Spikes are dropped, or borrowed from other repeats.

    Fewer spikes are modulated more deeply, so that they tell about as much as the simulated units do.
    """
    states = paths(rng, spikes.n_trials)
    depth = min(np.sqrt(_INFORMATION * spikes.n_trials / len(spikes.unit)), _DEEPEST)
    loadings = rng.normal(0, depth, (spikes.n_units, 2))

    def gains(of: SpikeTrials) -> np.ndarray:
        place = ((of.times_ms - of.window_ms[0]) / np.ptp(of.window_ms) * _BINS).astype(int).clip(0, _BINS - 1)
        return 1 + np.sum(states[of.trial, place] * loadings[of.unit], axis=1)

    kept = np.flatnonzero(rng.random(len(spikes.unit)) < gains(spikes))
    dealt = surrogates.dealt_spikes(spikes, rng)
    copies = (gains(dealt) - 1).clip(0) + rng.random(len(dealt.unit))
    borrowed = np.arange(len(dealt.unit)).repeat(copies.astype(int))
    return replace(
        spikes,
        times_ms=np.r_[spikes.times_ms[kept], dealt.times_ms[borrowed]],
        unit=np.r_[spikes.unit[kept], dealt.unit[borrowed]],
        trial=np.r_[spikes.trial[kept], dealt.trial[borrowed]],
    )


def sixty_units_with_flow(spikes: SpikeTrials, rng: Generator, paths: Callable) -> SpikeTrials:
    """The session's units, repeated with their trials shuffled until there are 60 or more, and then given a flow."""
    n_copies = int(np.ceil(_UNITS / spikes.n_units))
    copies = [spikes, *(surrogates.shuffled_units(spikes, rng) for _ in range(n_copies - 1))]
    larger = replace(
        spikes,
        times_ms=np.tile(spikes.times_ms, n_copies),
        unit=np.concatenate([copy.unit + number * spikes.n_units for number, copy in enumerate(copies)]),
        trial=np.concatenate([copy.trial for copy in copies]),
        units=pd.DataFrame(index=range(n_copies * spikes.n_units)),
    )
    return with_flow(larger, rng, paths)


def with_varying_response(spikes: SpikeTrials, rng: Generator) -> SpikeTrials:
    """Real mean responses alone, with an onset that varies by 4% of the trial and a gain that varies by 30%."""
    shifts_ms = rng.normal(0, 0.04 * np.ptp(spikes.window_ms), spikes.n_trials)
    scaled = surrogates.with_shared_gain(surrogates.dealt_spikes(spikes, rng), rng, sd=0.3)
    return surrogates.with_shifts(scaled, shifts_ms)


@lru_cache(maxsize=1)  # the test and its rival read the same fits
def _fitted(recording: Container) -> tuple[PullTest, Fields] | None:
    activity = flow.bin_activity(Design.of(recording))
    if activity.obstacle:
        return None
    states = flow.find_states(activity)
    test, fields = flow.measure_pull(states), flow.fit_fields(states)
    return (test, fields) if test.ran and fields.folds else None


@lru_cache(maxsize=1)
def _points(test: PullTest, fields: Fields) -> StablePoints:
    return flow.find_stable_points(fields, test)


def _test(recording: Container, ids: tuple[str, ...], _: Generator) -> list[Finding]:
    """The question's own answers, without the sentences and further checks that stand beside them."""
    fitted = _fitted(recording)
    answers = dict.fromkeys(ids, "cannot tell")
    if fitted:
        test, fields = fitted
        answers["flow"] = test.answer
        if "stable_point" in ids:
            answers["stable_point"] = _points(test, fields).answer
        if "prediction" in ids:
            answers["prediction"] = flow.predict_ahead(fields).next_bin.answer
    return [Finding(flow.QUESTIONS[id], answers[id], "", id=id) for id in ids]


def _rival(recording: Container, _: Generator) -> dict[str, bool]:
    fitted = _fitted(recording)
    if not fitted:
        return {"flow": False, "stable_point": False}
    kinds = _points(*fitted).table["kind"]
    return {"flow": flow.error_saved(fitted[1]) > 0, "stable_point": bool((kinds == "stable").any())}


def _headline(recording: Container, rng: Generator) -> Finding:
    return _test(recording, ("flow",), rng)[0]


def _field_wins(recording: Container, _: Generator) -> bool:
    fitted = _fitted(recording)
    return fitted is not None and flow.error_saved(fitted[1]) > 0


_LINEAR_SYSTEMS: dict[str, Callable[[Generator], Container]] = {
    "evoked bumps, onset varies by 50 ms": partial(evoked_bumps, onset_sd_ms=50),
    "evoked bumps, size varies": partial(evoked_bumps, size_sd=0.4),
    "a linear spiral, softplus link": partial(population, paths=spirals, link="softplus"),
    "a linear spiral, exponential link": partial(population, paths=spirals, link="exponential"),
    "traces of a random walk from two clusters": clustered_traces,
}

STUDY = Study(
    design=(
        "60 Poisson units of about 20 spikes/s are recorded for 1.2 s on each of 300 trials. The planted flow has two "
        "wells, and moves a unit's rate by 8 spikes/s (SD) times the depth."
    ),
    nulls=_LINEAR_SYSTEMS,
    planted=partial(population, paths=wells),
    trials=(40, 80, 150, 300),
    effects=(0.6, 1.0),
    effect_name="depth of modulation",
    headline=_headline,
    rival=_field_wins,
    rival_name="a plain comparison of held-out errors",
)


def _simulated(make: Callable[[Generator], Container], _: None, rng: Generator) -> Container:
    return make(rng)


_FLOW, _BOTH, _ALL = ("flow",), ("flow", "stable_point"), ("flow", "stable_point", "prediction")
_CORTEX = ("cingulate", "V1", "reaching")

BENCH = Bench(
    cases=[
        Case("shuffled units", _CORTEX, surrogates.shuffled_units, absent=_ALL),
        Case("dealt spikes", _CORTEX, surrogates.dealt_spikes, absent=_ALL),
        Case("dealt spikes, onset and size vary", _CORTEX, with_varying_response, absent=_BOTH),
        *(Case(name, (), partial(_simulated, make), absent=_BOTH) for name, make in _LINEAR_SYSTEMS.items()),
        Case("two wells", (), partial(_simulated, partial(population, paths=wells)), present=_ALL),
        Case(
            "a limit cycle",
            (),
            partial(_simulated, partial(population, paths=cycles)),
            absent=("stable_point",),
            present=("flow", "prediction"),
        ),
        Case("two wells in 60 real units", ("cingulate",), partial(sixty_units_with_flow, paths=wells), present=_BOTH),
        Case("a cycle in 60 real units", ("cingulate",), partial(sixty_units_with_flow, paths=cycles), present=_FLOW),
        Case("a cycle in a session as it is", _CORTEX, partial(with_flow, paths=cycles), present=_FLOW),
    ],
    test=_test,
    rival=_rival,
    rival_name="the paper's: the field has the lower held-out error, or a stable point",
)
