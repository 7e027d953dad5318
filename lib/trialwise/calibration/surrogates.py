"""Real spikes made into nulls, given an artefact, or given a known effect.

Each function takes a recording whose trials have one length, and a random generator, and gives a new recording.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from trialwise.recordings import SpikeTrials

__all__ = [
    "dealt_spikes",
    "joined_sessions",
    "shuffled_units",
    "with_dead_trials",
    "with_doubled_unit",
    "with_gains",
    "with_made_up_labels",
    "with_shared_gain",
    "with_shifts",
    "with_step",
]


# Nulls


def shuffled_units(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    """Each unit's trials are permuted within each condition: units stay as they are, but become independent."""
    new_trial = np.empty((spikes.n_units, spikes.n_trials), dtype=int)
    for rows in _rows_by_condition(spikes):
        new_trial[:, rows] = rng.permuted(np.tile(rows, (spikes.n_units, 1)), axis=1)
    return replace(spikes, trial=new_trial[spikes.unit, spikes.trial])


def dealt_spikes(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    """Each spike goes to a random trial of its condition: only the mean responses are left."""
    return replace(spikes, trial=_random_repeats(spikes, spikes.trial, rng))


def joined_sessions(parts: list[SpikeTrials], rng: np.random.Generator) -> SpikeTrials:
    """One random unit from each part, over a run of its commonest condition. They keep their drifts, and share nothing.

    A session may be listed several times: each unit's trials are rotated by a different amount.
    """
    repeats = [max(_rows_by_condition(part), key=len) for part in parts]
    n_trials = min(map(len, repeats))
    offsets = rng.permutation(len(parts)) * n_trials // len(parts)
    times, units, trials = [], [], []
    for number, (part, rows, offset) in enumerate(zip(parts, repeats, offsets, strict=True)):
        unit = rng.choice(part.unit)  # busy units are likelier
        one = part.select_units(np.arange(part.n_units) == unit).take_trials(np.roll(rows[:n_trials], offset))
        times.append(one.times_ms)
        units.append(one.unit + number)
        trials.append(one.trial)
    return SpikeTrials(
        times_ms=np.concatenate(times),
        unit=np.concatenate(units),
        trial=np.concatenate(trials),
        units=pd.DataFrame(index=range(len(parts))),
        trials=pd.DataFrame(index=range(n_trials)),
        window_ms=parts[0].window_ms,
    )


def with_made_up_labels(spikes: SpikeTrials, rng: np.random.Generator, schedule: str = "runs") -> SpikeTrials:
    """Two conditions that mean nothing: `mixed`, in `runs` of about 8, in 12 `blocks`, or along a `learning` curve."""
    progress = np.arange(spikes.n_trials) / spikes.n_trials
    second = {
        "mixed": lambda: rng.random(spikes.n_trials) < 0.5,
        "runs": lambda: np.cumsum(rng.random(spikes.n_trials) < 1 / 8) % 2 == 1,
        "blocks": lambda: np.floor(12 * progress + rng.random()) % 2 == 1,
        "learning": lambda: rng.random(spikes.n_trials) < 0.3 + 0.5 * progress,
    }[schedule]()
    return replace(spikes, trials=pd.DataFrame({"condition": np.where(second, "b", "a")}), epochs=None)


# Artefacts


def with_dead_trials(spikes: SpikeTrials, rng: np.random.Generator, n_dead: int = 1) -> SpikeTrials:
    """The amplifier saturates, and nothing is recorded on some trials."""
    return _only(spikes, ~np.isin(spikes.trial, rng.choice(spikes.n_trials, n_dead, replace=False)))


def with_step(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    """The probe slips: from one trial on, each unit keeps 30 to 100% of its spikes."""
    first = rng.integers(spikes.n_trials // 10, spikes.n_trials * 9 // 10)
    kept_share = rng.uniform(0.3, 1, spikes.n_units)
    return _only(spikes, (spikes.trial < first) | (rng.random(len(spikes.unit)) < kept_share[spikes.unit]))


def with_doubled_unit(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    """One of the five busiest units is sorted twice: a new unit has 80% of its spikes, timed 0.05 ms apart (SD)."""
    original = rng.choice(np.argsort(-np.bincount(spikes.unit))[:5])
    copied = np.flatnonzero((spikes.unit == original) & (rng.random(len(spikes.unit)) < 0.8))
    doubled = replace(
        spikes,
        times_ms=np.r_[spikes.times_ms, spikes.times_ms[copied] + rng.normal(0, 0.05, len(copied))],
        unit=np.r_[spikes.unit, np.full(len(copied), spikes.n_units)],
        trial=np.r_[spikes.trial, spikes.trial[copied]],
        units=pd.concat([spikes.units, spikes.units.iloc[[original]].assign(name="copy")]),
    )
    return doubled.cut(*spikes.window_ms)


# Effects


def with_gains(spikes: SpikeTrials, rng: np.random.Generator, gains: np.ndarray) -> SpikeTrials:
    """Rates times `gains` (per trial, or units x trials). Spikes are dropped, or borrowed from other repeats."""
    gains = np.broadcast_to(gains, (spikes.n_units, spikes.n_trials))
    kept = np.flatnonzero(rng.random(len(spikes.unit)) < gains[spikes.unit, spikes.trial])
    borrower = _random_repeats(spikes, spikes.trial, rng)
    copies = rng.poisson((gains[spikes.unit, borrower] - 1).clip(0))
    borrowed = np.arange(len(copies)).repeat(copies)
    chosen, trial = np.r_[kept, borrowed], np.r_[spikes.trial[kept], borrower[borrowed]]
    return replace(spikes, times_ms=spikes.times_ms[chosen], unit=spikes.unit[chosen], trial=trial)


def with_shared_gain(spikes: SpikeTrials, rng: np.random.Generator, sd: float) -> SpikeTrials:
    """All units share a gain on each trial, whose logarithm has this `sd`."""
    return with_gains(spikes, rng, rng.lognormal(0, sd, spikes.n_trials))


def with_shifts(spikes: SpikeTrials, shifts_ms: np.ndarray) -> SpikeTrials:
    """Spikes are later by `shifts_ms` (per trial, or units x trials), wrapped around so that no edge tells."""
    start, stop = spikes.window_ms
    shifts_ms = np.broadcast_to(shifts_ms, (spikes.n_units, spikes.n_trials))
    moved = spikes.times_ms + shifts_ms[spikes.unit, spikes.trial]
    return replace(spikes, times_ms=start + (moved - start) % (stop - start))


def _rows_by_condition(spikes: SpikeTrials) -> list[np.ndarray]:
    return list(spikes.trials.groupby(spikes.conditions, sort=False).indices.values())


def _random_repeats(spikes: SpikeTrials, trial: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each of `trial`, a random trial of the same condition."""
    codes = pd.factorize(spikes.conditions)[0]
    sizes = np.bincount(codes)
    firsts = np.cumsum(sizes) - sizes
    return np.argsort(codes, kind="stable")[firsts[codes[trial]] + rng.integers(sizes[codes[trial]])]


def _only(spikes: SpikeTrials, kept: np.ndarray) -> SpikeTrials:
    return replace(spikes, times_ms=spikes.times_ms[kept], unit=spikes.unit[kept], trial=spikes.trial[kept])
