"""A spiking ensemble in the radial maze or a briefer task, with attracting states or with look-alikes."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from trialwise._base.validation import Seed, check_choice, check_count, check_positive, generator
from trialwise.recordings import SpikeTrials

__all__ = ["simulate_maze", "simulate_task"]

_EPOCHS = ("training choice", "training reward", "delay", "test choice", "test reward", "wrong choice")
_STEP_S = 0.05
_SLOT_S = 0.2  # epochs start and stop on the edges of the paper's bins
_WANDER_SD = 0.5
_WANDER_S = 2.0


def simulate_maze(
    n_trials: int = 10,
    *,
    dynamics: str = "attractors",
    depth: float = 3.0,
    separation: float = 0.5,
    n_units: int = 16,
    rate_hz: float = 5.0,
    n_errors: int = 1,
    delay_s: float = 10.0,
    random_state: Seed | Sequence[int] = 0,
) -> SpikeTrials:
    """Trials of four choices and rewards, a delay, and four more with `n_errors` wrong choices among them.

    Units fire as Poisson processes, about `rate_hz` at rest. Their log rates z wander (SD 0.5, time constant 2 s),
    and each epoch has a pattern c of log rates, drawn with SD `separation`. During an epoch, `dynamics` is:

    - "attractors": z is also pulled to c, at `depth` (c - z) per second, so disturbances die out sooner;
    - "steps": a fixed shift is added to z, which wanders on as before;
    - "ramps": the same shift builds up as fast as an attractor would act.

    The shift is as large as the attractor's mean displacement. Nothing attracts in the last two.
    """
    n_errors, delay_s = check_count(n_errors, "n_errors", 0), check_positive(delay_s, "delay_s")
    model = dynamics, depth, separation, n_units, rate_hz
    return _simulate(n_trials, _EPOCHS, lambda rng: _schedule(n_errors, delay_s, rng), *model, random_state)


def simulate_task(
    n_trials: int = 100,
    *,
    dynamics: str = "attractors",
    depth: float = 3.0,
    separation: float = 0.5,
    n_units: int = 16,
    rate_hz: float = 5.0,
    epoch_s: float = 0.4,
    gaps_s: Sequence[float] = (0.6, 0.1, 0.0, 0.8, 0.9),
    random_state: Seed | Sequence[int] = 0,
) -> SpikeTrials:
    """The ensemble of `simulate_maze` in trials of fixed timing: an epoch of `epoch_s` after each of the `gaps_s`.

    The default timing is that of the macaques' two-step task.
    """
    names, schedule = [f"epoch {n + 1}" for n in range(len(gaps_s))], []
    for name, gap_s in zip(names, gaps_s, strict=True):
        schedule += [("", round(check_positive(gap_s, "each gap", allow_zero=True) / _STEP_S))]
        schedule += [(name, max(1, round(check_positive(epoch_s, "epoch_s") / _STEP_S)))]
    schedule = [part for part in schedule if part[1]] + [("", round(_SLOT_S / _STEP_S))]
    return _simulate(n_trials, names, lambda _: schedule, dynamics, depth, separation, n_units, rate_hz, random_state)


def _simulate(
    n_trials: int,
    names: Sequence[str],
    next_schedule: Callable[[np.random.Generator], list[tuple[str, int]]],
    dynamics: str,
    depth: float,
    separation: float,
    n_units: int,
    rate_hz: float,
    random_state: Seed | Sequence[int],
) -> SpikeTrials:
    check_choice(dynamics, "dynamics", ("attractors", "steps", "ramps"))
    depth = check_positive(depth, "depth", allow_zero=True)
    n_units = check_count(n_units, "n_units")
    rng = generator(random_state)  # type: ignore[arg-type]
    resting_hz = check_positive(rate_hz, "rate_hz") * rng.lognormal(0, 0.4, n_units)
    patterns = rng.normal(0, check_positive(separation, "separation", allow_zero=True), (len(names), n_units))
    shifts = dict(zip(names, patterns * depth / (depth + 1 / _WANDER_S), strict=True))

    spikes, spans, ends_ms = [], [], []
    for trial in range(check_count(n_trials, "n_trials")):
        schedule = next_schedule(rng)
        counts = rng.poisson(_STEP_S * resting_hz * np.exp(_log_rates(schedule, shifts, dynamics, depth, rng)))
        step, unit = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), n_units)
        spikes.append((1000 * _STEP_S * (step + rng.random(len(step))), unit, np.full(len(step), trial)))
        edges_ms = (1000 * _STEP_S * np.cumsum([0] + [n_steps for _, n_steps in schedule])).round(6)
        spans += [(trial, *edges_ms[i : i + 2], name) for i, (name, _) in enumerate(schedule) if name]
        ends_ms.append(edges_ms[-1])
    times_ms, units, trials = map(np.concatenate, zip(*spikes, strict=True))
    return SpikeTrials(
        times_ms,
        units,
        trials,
        pd.DataFrame(index=range(n_units)),
        pd.DataFrame({"end_ms": ends_ms}),
        (0.0, max(ends_ms)),
        f"simulated {dynamics}",
        epochs=pd.DataFrame(spans, columns=["trial", "start_ms", "stop_ms", "epoch"]),
    )


def _schedule(n_errors: int, delay_s: float, rng: np.random.Generator) -> list[tuple[str, int]]:
    """Each epoch ("" while the rat travels) with its number of steps."""

    def visit(phase: str) -> list[tuple[str, float]]:
        choice = [("", rng.uniform(2, 5)), (f"{phase} choice", 2.0)]
        return choice if phase == "wrong" else [*choice, ("", rng.uniform(0.2, 1.5)), (f"{phase} reward", 1.0)]

    test_phase = [*rng.permutation(["test"] * 3 + ["wrong"] * n_errors), "test"]
    before, after = ([part for phase in phases for part in visit(phase)] for phases in (["training"] * 4, test_phase))
    parts = [*before, ("", 1.0), ("delay", delay_s), *after, ("", 1.0)]
    return [(name, max(1, round(seconds / _SLOT_S)) * round(_SLOT_S / _STEP_S)) for name, seconds in parts]


def _log_rates(
    schedule: list[tuple[str, int]],
    shifts: dict[str, np.ndarray],
    dynamics: str,
    depth: float,
    rng: np.random.Generator,
) -> np.ndarray:
    z, parts = rng.normal(0, _WANDER_SD, len(next(iter(shifts.values())))), []
    for name, n_steps in schedule:
        shift, attracts = shifts.get(name, 0.0), bool(name) and dynamics == "attractors"
        decay = 1 / _WANDER_S + depth * attracts
        kept, centre = np.exp(-decay * _STEP_S), shift * attracts
        kicks = rng.normal(0, _WANDER_SD * np.sqrt((1 - kept**2) / (decay * _WANDER_S)), (n_steps, len(z)))
        kicks[0] += kept * (z - centre)
        path = centre + lfilter([1], [1, -kept], kicks, axis=0)
        z = path[-1]
        ramp = 1 - np.exp(-(depth + 1 / _WANDER_S) * _STEP_S * np.arange(1, n_steps + 1))[:, None]
        parts.append(path + shift * {"attractors": 0, "steps": 1, "ramps": ramp}[dynamics])
    return np.concatenate(parts)
