"""How often the timing question is fooled, and how often it finds what was planted."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from trialwise.calibration import Study, surrogates
from trialwise.calibration.bench import Bench, Case
from trialwise.findings import Finding
from trialwise.questions import Design, spike_timing
from trialwise.questions.spike_timing._shift import mean_time_correlation
from trialwise.recordings import SpikeTrials
from trialwise.simulate.first_spikes import simulate_responses
from trialwise.spike_pairs import find_clusters, witness_test

__all__ = ["BENCH", "PAIR_STUDY", "STUDY"]

_N_WITNESSES = 8
_MOST_CONDITIONS, _MOST_TRIALS, _MOST_UNITS = 3, 300, 30  # of a real session, so that a run takes a moment
_BRISK, _SLOW = ("barrel",), ("cingulate", "V1", "reaching")
_BOTH = ("stretch", "shift")

Change = Callable[[SpikeTrials, np.random.Generator], SpikeTrials]


# Real recordings


def _part_of(session: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    """Of a rat, the blocks with most spikes on a trial. Of any other session, some units over its first trials."""
    if "whisker" in session.trials:
        richness = pd.Series(session.counts(*session.window_ms).sum(axis=1)).groupby(session.conditions).mean()
        return session.select_trials(np.isin(session.conditions, richness.nlargest(_MOST_CONDITIONS).index))
    some = session.select_units(rng.permutation(session.n_units) < _MOST_UNITS)
    return some.select_trials(np.arange(session.n_trials) < _MOST_TRIALS)


def _made(session: SpikeTrials, rng: np.random.Generator, *, changes: tuple[Change, ...]) -> SpikeTrials:
    spikes = _part_of(session, rng)
    for change in changes:
        spikes = change(spikes, rng)
    return spikes


def _rotated(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    """Each unit's trials are rotated within each condition, by its own amount. It keeps its drift and its memory."""
    new_trial = np.empty((spikes.n_units, spikes.n_trials), dtype=int)
    for rows in spikes.trials.groupby(spikes.conditions).indices.values():
        turns = rng.permutation(spikes.n_units) * len(rows) // spikes.n_units
        new_trial[:, rows] = [np.roll(rows, turn) for turn in turns]
    return replace(spikes, trial=new_trial[spikes.unit, spikes.trial])


def with_shared_fluctuation(spikes: SpikeTrials, rng: np.random.Generator, step_ms: float = 50) -> SpikeTrials:
    """All units keep a share of their spikes, from 30 to 100%, that wanders to a new value every `step_ms`."""
    start, stop = spikes.window_ms
    n_steps = int((stop - start) / step_ms) + 3
    shares = rng.uniform(0.3, 1, spikes.n_trials * n_steps)
    first_steps = n_steps * np.arange(spikes.n_trials) + rng.random(spikes.n_trials)
    steps = first_steps[spikes.trial] + (spikes.times_ms - start) / step_ms
    kept = rng.random(len(steps)) < np.interp(steps, np.arange(len(shares)), shares)
    return replace(spikes, times_ms=spikes.times_ms[kept], unit=spikes.unit[kept], trial=spikes.trial[kept])


def _with_state(spikes: SpikeTrials, rng: np.random.Generator, *, gains_ms: tuple[float, float]) -> SpikeTrials:
    """A state delays each unit by its own gain, from this range."""
    gains = rng.uniform(*gains_ms, spikes.n_units)
    return surrogates.with_shifts(spikes, np.outer(gains, rng.standard_normal(spikes.n_trials)))


def _case(name: str, families: tuple[str, ...], *changes: Change, **truth: tuple[str, ...]) -> Case:
    return Case(name, families, partial(_made, changes=changes), **truth)


def _planted(name: str, families: tuple[str, ...], gains_ms: tuple[float, float], **truth: tuple[str, ...]) -> Case:
    return _case(name, families, surrogates.shuffled_units, partial(_with_state, gains_ms=gains_ms), **truth)


def _tests(spikes: SpikeTrials, ids: tuple[str, ...], rng: np.random.Generator) -> Iterator[Finding]:
    design = spike_timing.usable_trials(Design.of(spikes))
    if "stretch" in ids:
        yield spike_timing.stretch_finding(spike_timing.measure_stretch(spike_timing.find_responses(design)))
    if "shift" in ids:
        yield spike_timing.shift_finding(spike_timing.compare_halves(design, random_state=rng))


def _plain_tests(spikes: SpikeTrials, rng: np.random.Generator) -> dict[str, bool]:
    r, p = mean_time_correlation(Design.of(spikes, screen=False), spikes.window_ms, np.arange(spikes.n_units) % 2)
    first_spikes = spikes.first_spikes(*spikes.window_ms)[spikes.conditions == spikes.conditions[0]]
    most_reliable = np.argsort(np.isnan(first_spikes).sum(axis=0))[:2]
    return {"stretch": _is_warped(first_spikes[:, most_reliable], rng), "shift": r > 0 and p < 0.05}


_NULLS: dict[str, tuple[Change, ...]] = {
    "shuffled units": (surrogates.shuffled_units,),
    "dealt spikes": (surrogates.dealt_spikes,),
    "rotated trials": (_rotated,),
    "a shared gain": (surrogates.shuffled_units, partial(surrogates.with_shared_gain, sd=0.3)),
    "shared 50 ms fluctuations": (surrogates.shuffled_units, with_shared_fluctuation),
    "two dead trials": (surrogates.shuffled_units, partial(surrogates.with_dead_trials, n_dead=2)),
    "a step in rates": (surrogates.shuffled_units, surrogates.with_step),
    "a unit sorted twice": (surrogates.shuffled_units, surrogates.with_doubled_unit),
}
BENCH = Bench(
    cases=[
        *(_case(f"brisk: {name}", _BRISK, *changes, absent=_BOTH) for name, changes in _NULLS.items()),
        *(_case(f"slow: {name}", _SLOW, *changes, absent=("shift",)) for name, changes in _NULLS.items()),
        _planted("brisk: a common jitter of 1 ms", _BRISK, (1, 1), absent=("stretch",), present=("shift",)),
        _planted("brisk: gains of 0.5 to 1.5 ms", _BRISK, (0.5, 1.5), present=("stretch",)),
        _planted("brisk: gains of 0 to 3 ms", _BRISK, (0, 3), present=("stretch",)),
        _planted("slow: a common jitter of 30 ms", _SLOW, (30, 30), absent=("stretch",), present=("shift",)),
    ],
    test=_tests,
    rival=_plain_tests,
    rival_name="the paper's angle test on one pair, and the correlation of two halves' mean spike times",
)


# Simulated populations


def _population(rng: np.random.Generator, **settings: Any) -> SpikeTrials:
    return simulate_responses(random_state=rng, **settings)


def _unequal_gains(rng: np.random.Generator, n_trials: int, spread_ms: float) -> SpikeTrials:
    return _population(rng, n_trials=n_trials, gains_ms=(1 - spread_ms / 2, 1 + spread_ms / 2), noise_ms=(0.3, 1))


def _headline(spikes: SpikeTrials, rng: np.random.Generator) -> Finding:
    return next(_tests(spikes, ("stretch",), rng))


def _is_warped(first_spikes_ms: np.ndarray, rng: np.random.Generator) -> bool:
    return any(cluster.warped for cluster in find_clusters(first_spikes_ms, n_bootstraps=1000, random_state=rng).stage2)


def _first_pair_is_warped(spikes: SpikeTrials, rng: np.random.Generator) -> bool:
    return _is_warped(spikes.first_spikes(5.4, 55.4)[:, :2], rng)


STUDY = Study(
    design="Ten units respond on 50 to 95% of 200 trials, among spontaneous spikes. A state moves them by 1 ms on "
    "average. Their own noise runs from 0.2 to 3 ms in the nulls, and from 0.3 to 1 ms where gains are planted.",
    nulls={
        "equal gains, very unequal noise": _population,
        "equal gains, unequal spontaneous rates": partial(_population, spontaneous_hz=(0, 30)),
        "equal gains, unequal adaptation": partial(_population, adaptation_ms=5),
        "independent neurons": partial(_population, gains_ms=(0, 0)),
        "independent neurons that drift": partial(_population, gains_ms=(0, 0), drift_ms=1.5),
    },
    planted=_unequal_gains,
    trials=(80, 140, 200, 400),
    effects=(0.25, 0.5, 1.0),
    effect_name="range of the gains (ms)",
    headline=_headline,
    rival=_first_pair_is_warped,
    rival_name="the paper's angle test, on one pair",
)


# One simulated pair. One block says which unit ranges wider, and a second block tests that.


def _two_blocks(
    rng: np.random.Generator, n_trials: int = 120, gain_gap_ms: float = 0, noise_ms: tuple[float, float] = (0.6, 0.6)
) -> np.ndarray:
    """Blocks x trials x units, of which the first two are the pair. Some spikes are stray, and some are missing."""
    gains = np.append([1 - gain_gap_ms / 2, 1 + gain_gap_ms / 2], np.ones(_N_WITNESSES))
    noise = np.append(noise_ms, np.full(_N_WITNESSES, 1.5))
    state = rng.standard_normal((2, n_trials, 1))
    times = 15 + state * gains + noise * rng.standard_normal((2, n_trials, len(gains)))
    times = np.where(rng.random(times.shape) < 0.05, rng.uniform(6, 55, times.shape), times)
    return np.where(rng.random(times.shape) < 0.2, np.nan, times)


def _confirmed(blocks: np.ndarray, rng: np.random.Generator) -> Finding:
    low, high = np.nanpercentile(blocks[0, :, :2], [25, 75], axis=0)
    spread_a, spread_b = high - low
    witness = witness_test(blocks[1:], (0, 1))
    found = witness is not None and witness.p < 0.05 and witness.stretch * (spread_b - spread_a) > 0
    return Finding("Does this pair's gap stretch?", "found" if found else "not found", "")


def _warped_in_first_block(blocks: np.ndarray, rng: np.random.Generator) -> bool:
    return _is_warped(blocks[0, :, :2], rng)


PAIR_STUDY = Study(
    design="A state moves two neurons and eight witnesses by 1 ms, over two blocks of 120 trials. The first neuron's "
    "noise is 0.3 ms in the nulls, and the second's is a multiple of that.",
    nulls={f"{ratio:g}": partial(_two_blocks, noise_ms=(0.3, 0.3 * ratio)) for ratio in (1, 1.5, 2, 3, 5)},
    planted=_two_blocks,
    trials=(60, 120, 240),
    effects=(0.2, 0.4, 0.6),
    effect_name="difference of the gains (ms)",
    headline=_confirmed,
    rival=_warped_in_first_block,
    rival_name="the paper's angle test",
)
