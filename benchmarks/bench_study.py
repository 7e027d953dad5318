"""How often a study is fooled, and what it costs: `bench_study.py [level] [bias] [scale]`.

level  Studies are drawn from a pool of real sessions, each of which is asked once. So the runs share sessions.
bias   Whether each question's estimate, minus its chance value, averages 0 on real sessions without any effect.
scale  Time and memory for 25 and for 100 sessions.
"""

import os
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from timing import row, watch

import trialwise
from trialwise import questions
from trialwise.calibration import surrogates
from trialwise.calibration.sessions import HALVES, session, sessions
from trialwise.intervals import proportion_interval
from trialwise.questions.behaviour.calibration import drifting, planted
from trialwise.recordings import SpikeTrials
from trialwise.simulate.animals import simulate_animals
from trialwise.study import Asked, Comparison, Results, pool, questions_named, with_animal

N_RUNS, N_TRIALS, MOST_UNITS, SESSIONS_EACH = 200, 100, 16, 3
WEAK, STRONG = 0.5, 1.5  # the planted effect, in SDs of the Poisson noise of a trial's whole population
ID = "behaviour:made up"
# Each real session stands for an animal, and stretches of it for that animal's sessions.
ANIMALS = [name for family in ("barrel", "cingulate") for half in HALVES for name in sessions(family, half)]


def stretch_of(animal: str, rng: np.random.Generator) -> SpikeTrials:
    spikes = session(animal)
    first = rng.integers(spikes.n_trials - N_TRIALS)
    spikes = spikes.take_trials(np.arange(first, first + N_TRIALS))
    busiest = np.argsort(-np.bincount(spikes.unit, minlength=spikes.n_units))[:MOST_UNITS]
    return spikes.select_units(np.isin(np.arange(spikes.n_units), busiest))


def with_effect(spikes: SpikeTrials, rng: np.random.Generator, size: float) -> SpikeTrials:
    return planted(spikes, rng, min(size / np.sqrt(len(spikes.unit) / spikes.n_trials), 1))


def with_areas(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    areas = np.where(rng.permutation(spikes.n_units) < spikes.n_units // 4, "small", "large")
    return replace(spikes, units=spikes.units.assign(area=areas))


def asked_once(recordings: list[tuple[str, SpikeTrials]], **options: object) -> Results:
    named = [replace(with_animal(spikes, animal), name=str(n)) for n, (animal, spikes) in enumerate(recordings)]
    return trialwise.ask(named, jobs=1, **{"only": "behaviour"} | options)


def drawn(results: Results, n_animals: int, rng: np.random.Generator, most_sessions: int = 2) -> list[Asked]:
    """Some animals, with 1 to `most_sessions` sessions each. Every other animal is in the `group` b."""
    asked = []
    for number, animal in enumerate(rng.choice(results.study.animals, n_animals, replace=False)):
        own = [each for each in results.asked if each.session.animal == animal]
        for place in rng.permutation(len(own))[: rng.integers(most_sessions) + 1]:
            grouped = replace(own[place].session, properties={"group": "ab"[number % 2]})
            asked.append(replace(own[place], session=grouped))
    return asked


def count(label: str, outcomes: list[bool]) -> None:
    low, high = proportion_interval(sum(outcomes), len(outcomes))
    row(label, f"{sum(outcomes)} of {len(outcomes)} ({low:.1%} to {high:.1%})")


def level() -> None:
    rng = np.random.default_rng(0)
    repeats = ANIMALS * SESSIONS_EACH
    sizes = dict(zip(ANIMALS, STRONG * rng.lognormal(0, 0.4, len(ANIMALS)), strict=True))
    null = asked_once([(name, drifting(stretch_of(name, rng), rng, memory=0.9)) for name in repeats])
    weak = asked_once([(name, with_effect(stretch_of(name, rng), rng, WEAK)) for name in repeats])
    with_both = [(name, with_areas(with_effect(stretch_of(name, rng), rng, sizes[name]), rng)) for name in repeats]
    strong = asked_once(with_both, compare="area")
    behaviour = questions_named(["behaviour"])

    def found(results: Results, asked: list[Asked], *comparisons: Comparison) -> bool:
        return pool(results.study, behaviour, asked, comparisons).findings["answer"].iloc[-1] == "found"

    for n in (4, 12):
        print(f"{n} animals: found in")
        count("real nulls", [found(null, drawn(null, n, rng)) for _ in range(N_RUNS)])
        studies = [drawn(strong, n, rng, SESSIONS_EACH) for _ in range(N_RUNS)]
        groups = Comparison(column="group", of="sessions")
        count("made-up groups of animals", [found(strong, asked, groups) for asked in studies])
        count("  by a t test over their sessions", [groups_differ_by_session(asked) for asked in studies])
        areas = Comparison(column="area", of="units")
        count("made-up areas, 3 to 1", [found(strong, drawn(strong, n, rng), areas) for _ in range(N_RUNS)])
    print("A weak effect: found in")
    count("single sessions", list(weak.sessions["answer"] == "found"))
    for most in (1, 3):
        count(f"8 animals, at most {most} each", [found(weak, drawn(weak, 8, rng, most)) for _ in range(N_RUNS)])


def groups_differ_by_session(asked: list[Asked]) -> bool:
    findings = [(each.session.properties["group"], each.answers["behaviour"][ID]) for each in asked]
    effects = [
        [f.estimate - f.chance for own, f in findings if own == group and f.chance is not None] for group in "ab"
    ]
    return bool(stats.ttest_ind(*effects).pvalue <= 0.05)


def without_any_effect(animal: str, rng: np.random.Generator) -> SpikeTrials:
    """Only the mean response is real. The conditions and the behaviour are made up."""
    spikes = stretch_of(animal, rng)
    # Spikes are dealt before there are labels. Dealt within them, a chance difference would become a real one.
    spikes = surrogates.dealt_spikes(replace(spikes, trials=spikes.trials[[]]), rng)
    return drifting(surrogates.with_made_up_labels(spikes, rng, "mixed"), rng, memory=0.9)


def bias() -> None:
    rng = np.random.default_rng(1)
    results = asked_once([(name, without_any_effect(name, rng)) for name in ANIMALS], only=questions.names())
    print(f"{len(ANIMALS)} real nulls: estimate minus chance, and its standard error")
    for id, rows in results.estimates.groupby("id", sort=False):
        effects = rows["effect"].dropna()
        row(id, f"{effects.mean():+.4f} ± {effects.sem():.4f} in {len(effects)} sessions; {results[id].answer}")


def as_table(spikes: SpikeTrials) -> pd.DataFrame:
    table = spikes.trials.iloc[spikes.trial].assign(trial=spikes.trial + 1, unit=spikes.unit + 1)
    return table.assign(time_ms=spikes.times_ms.round(2))


def report(file: Path, *options: str) -> tuple[float, float]:
    """CPU seconds and peak GB, with no step stored."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "trialwise", "report", str(file), "--out", scratch, "--jobs", "1", *options]
        return watch(command, env=os.environ | {"TRIALWISE_STEP_CACHE": f"{scratch}/steps"})


def scale() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        rows = []
        for number, spikes in enumerate(simulate_animals(25, 4, n_units=20, n_trials=100)):
            as_table(spikes).to_csv(Path(scratch, f"{number}.csv"), index=False)
            rows.append(f"{number}.csv")
        for n in (25, 100):
            Path(scratch, "study.csv").write_text("\n".join(["file", *rows[:n]]))
            seconds, gigabytes = report(Path(scratch, "study.csv"), "--only", "behaviour")
            row(f"{n} sessions", f"{seconds:.0f} CPU-s, {gigabytes:.2f} GB")


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["level", "bias", "scale"]
    for part in (level, bias, scale):
        if part.__name__ in chosen:
            part()
