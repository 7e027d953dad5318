"""Seeded recordings of spikes, each damaged as a laboratory might damage it.

`KINDS[name](folder, seed, effect)` writes one and returns its path and its reading options. The units are independent
and the conditions mean nothing, unless `effect` plants a gain that they share and a difference between conditions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Written = tuple[Path, dict[str, Any]]

TRIAL_MS = 1000
PERIOD_MS = 2000
WINDOW = {"window_ms": (0, TRIAL_MS)}


@dataclass
class Session:
    """`spikes` has `unit`, `trial` and `time_ms`, which runs on through the interval after each trial."""

    spikes: pd.DataFrame
    conditions: np.ndarray
    rng: np.random.Generator

    @property
    def n_trials(self) -> int:
        return len(self.conditions)

    @property
    def events_ms(self) -> np.ndarray:
        return PERIOD_MS * np.arange(1.0, self.n_trials + 1)

    def in_trials(self) -> pd.DataFrame:
        rows = self.spikes[self.spikes["time_ms"] < TRIAL_MS]
        return rows.assign(condition=self.conditions[rows["trial"]])

    def on_clock(self) -> pd.DataFrame:
        times = self.spikes["time_ms"] + self.events_ms[self.spikes["trial"]]
        return pd.DataFrame({"unit": self.spikes["unit"], "time_ms": times.round(2)}).sort_values("time_ms")

    def some_trials(self) -> np.ndarray:
        n_chosen = self.rng.integers(3, self.n_trials // 6)
        return self.rng.choice(np.arange(1, self.n_trials - 1), n_chosen, replace=False)

    def lengths_ms(self) -> np.ndarray:
        """Reaction times, which are longer to the right."""
        usual = np.where(self.conditions == "left", 650, 850)
        return self.rng.normal(usual, self.rng.uniform(40, 80)).clip(400, TRIAL_MS).round()

    def some_time_ms(self) -> float:
        return PERIOD_MS * self.rng.uniform(4, self.n_trials / 5)


def simulated(seed: int, effect: bool) -> Session:
    rng = np.random.default_rng(seed)
    n_units, n_trials = int(np.exp(rng.uniform(np.log(6), np.log(60)))), int(rng.integers(60, 160))
    rates_hz = np.exp(rng.uniform(np.log(3), np.log(25))) * rng.lognormal(0, 0.3, (n_units, 1)) * np.ones(n_trials)
    conditions = rng.permutation(np.resize(["left", "right"], n_trials))
    if effect:
        prefers_left = np.arange(n_units)[:, None] % 2 == 0
        rates_hz *= np.where(prefers_left == (conditions == "left"), 1.4, 0.7) * rng.lognormal(0, 0.3, n_trials)
    counts = rng.poisson(rates_hz * PERIOD_MS / 1000)
    unit, trial = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), n_trials)
    times = rng.integers(0, 100 * PERIOD_MS, len(unit)) / 100
    spikes = pd.DataFrame({"unit": unit, "trial": trial, "time_ms": times}).drop_duplicates()
    return Session(spikes, conditions, rng)


def _table(folder: Path, rows: pd.DataFrame, name: str = "spikes.csv") -> Path:
    rows.to_csv(folder / name, index=False)
    return folder / name


def _events(folder: Path, session: Session, **columns: np.ndarray) -> dict[str, Any]:
    events = pd.DataFrame({"onset_ms": session.events_ms, "condition": session.conditions, **columns})
    return {"events": _table(folder, events, "events.csv"), **WINDOW}


def _without_time(folder: Path, session: Session, start_ms: float, stop_ms: float) -> Written:
    rows = session.on_clock()
    return _table(folder, rows[~rows["time_ms"].between(start_ms, stop_ms)]), _events(folder, session)


def clean(folder: Path, seed: int, effect: bool) -> Written:
    return _table(folder, simulated(seed, effect).in_trials()), {}


def unequal_lengths(folder: Path, seed: int, effect: bool) -> Written:
    session = simulated(seed, effect)
    rows = session.in_trials()
    return _table(folder, rows[rows["time_ms"] < session.lengths_ms()[rows["trial"]]]), {}


def unequal_lengths_in_window(folder: Path, seed: int, effect: bool) -> Written:
    return unequal_lengths(folder, seed, effect)[0], dict(WINDOW)


def random_lengths(folder: Path, seed: int, effect: bool) -> Written:
    session = simulated(seed, effect)
    rows, lengths = session.in_trials(), session.rng.uniform(500, TRIAL_MS, session.n_trials)
    return _table(folder, rows[rows["time_ms"] < lengths[rows["trial"]]]), {}


def aligned_to_end(folder: Path, seed: int, effect: bool) -> Written:
    session = simulated(seed, effect)
    rows = session.in_trials().eval(f"time_ms = time_ms - {TRIAL_MS}").round(2)
    return _table(folder, rows[rows["time_ms"] > -session.lengths_ms()[rows["trial"]]]), {}


def events_with_stops(folder: Path, seed: int, effect: bool) -> Written:
    session = simulated(seed, effect)
    lengths = session.lengths_ms()
    session.spikes = session.spikes[session.spikes["time_ms"] < lengths[session.spikes["trial"]]]
    return _table(folder, session.on_clock()), _events(folder, session, stop_ms=session.events_ms + lengths)


def dropped_trials(folder: Path, seed: int, effect: bool) -> Written:
    session = simulated(seed, effect)
    rows = session.in_trials()
    return _table(folder, rows[~rows["trial"].isin(session.some_trials())]), {}


def dropped_trials_without_conditions(folder: Path, seed: int, effect: bool) -> Written:
    path, _ = dropped_trials(folder, seed, effect)
    return _table(folder, pd.read_csv(path).drop(columns="condition")), {}


def dropped_trials_with_labels(folder: Path, seed: int, effect: bool) -> Written:
    path, _ = dropped_trials_without_conditions(folder, seed, effect)
    labels = pd.DataFrame({"label": simulated(seed, effect).conditions}).reset_index(names="trial")
    return path, {"labels": _table(folder, labels, "labels.csv")}


def starts_late(folder: Path, seed: int, effect: bool) -> Written:
    session = simulated(seed, effect)
    return _without_time(folder, session, 0, session.some_time_ms())


def paused(folder: Path, seed: int, effect: bool) -> Written:
    session = simulated(seed, effect)
    start_ms = session.events_ms[-1] * session.rng.uniform(0.2, 0.7)
    return _without_time(folder, session, start_ms, start_ms + session.some_time_ms())


def ends_early(folder: Path, seed: int, effect: bool) -> Written:
    session = simulated(seed, effect)
    return _without_time(folder, session, session.events_ms[-1] - session.some_time_ms(), np.inf)


def partial_sort(folder: Path, seed: int, effect: bool) -> Written:
    session = simulated(seed, effect)
    rows = session.on_clock()
    rows = rows[rows["time_ms"].between(session.some_time_ms(), session.events_ms[-1] - session.some_time_ms())]
    sort = folder / "sorted"
    sort.mkdir(exist_ok=True)
    (sort / "params.py").write_text("sample_rate = 30000.\n")
    np.save(sort / "spike_times.npy", (30 * rows["time_ms"]).to_numpy(np.uint64))
    np.save(sort / "spike_clusters.npy", rows["unit"].to_numpy(np.int32))
    return sort, _events(folder, session)


def doubled_rows(folder: Path, seed: int, effect: bool) -> Written:
    session = simulated(seed, effect)
    rows = session.in_trials()
    return _table(folder, pd.concat([rows, rows[rows["trial"].isin(session.some_trials())]])), {}


def stray_time(folder: Path, seed: int, effect: bool) -> Written:
    session = simulated(seed, effect)
    rows = session.in_trials()
    rows.loc[session.rng.choice(rows.index), "time_ms"] = round(10 ** session.rng.uniform(3.5, 7))
    return _table(folder, rows), {}


KINDS: dict[str, Callable[[Path, int, bool], Written]] = {
    kind.__name__: kind
    for kind in (
        clean,
        unequal_lengths,
        unequal_lengths_in_window,
        random_lengths,
        aligned_to_end,
        events_with_stops,
        dropped_trials,
        dropped_trials_without_conditions,
        dropped_trials_with_labels,
        starts_late,
        paused,
        ends_early,
        partial_sort,
        doubled_rows,
        stray_time,
    )
}
