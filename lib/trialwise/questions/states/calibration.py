"""How often the headline is fooled, and how often it finds what is there: on real spikes, and on simulations."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from trialwise._base.validation import spawn_seeds
from trialwise.calibration import Study, surrogates
from trialwise.calibration.bench import Bench, Case
from trialwise.findings import Finding
from trialwise.kernel_space import States, segregation
from trialwise.questions import states
from trialwise.questions._classifying import N_SHUFFLES
from trialwise.questions.inference import LEVEL
from trialwise.recordings import SpikeTrials

Change = Callable[[SpikeTrials, np.random.Generator], SpikeTrials]

_WINDOW_MS = (0.0, 1000.0)
_FIRST_SHUFFLES = 15
_BENCH_TRIALS = 200
_SCHEDULES = ("runs", "blocks", "learning")


def _headline(spikes: SpikeTrials, rng: np.random.Generator) -> Finding:
    """The answer that `ask` gives. The later shuffles are skipped if the first already put p above the level."""
    visits = states.find_visits(spikes)
    if visits.obstacle:
        return Finding(states.QUESTIONS["states"], "cannot tell", visits.obstacle, id="states")
    (seed,) = spawn_seeds(rng, 1)
    result = states.recognise(visits, n_shuffles=_FIRST_SHUFFLES, random_state=seed)
    least_p = 2 * (1 + np.count_nonzero(result.shuffled >= result.rate.value)) / (1 + N_SHUFFLES)
    if least_p <= LEVEL:
        result = states.recognise(visits, random_state=seed)
    return states.headline(visits, result)


# Real recordings


def _stretch(spikes: SpikeTrials, rng: np.random.Generator, n_trials: int = _BENCH_TRIALS) -> SpikeTrials:
    """Successive trials, from anywhere in the session."""
    n_trials = min(n_trials, spikes.n_trials)
    return spikes.select_trials(rng.integers(spikes.n_trials - n_trials + 1) + np.arange(n_trials))


def _made_up(
    spikes: SpikeTrials, rng: np.random.Generator, schedule: str | None = None, artefact: Change | None = None
) -> SpikeTrials:
    """Labels that mean nothing, on this schedule or a random one."""
    spikes = surrogates.with_made_up_labels(_stretch(spikes, rng), rng, schedule or str(rng.choice(_SCHEDULES)))
    return artefact(spikes, rng) if artefact else spikes


def _later_response(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    """One made-up condition has the same spikes 100 ms later, so no count over the window differs."""
    spikes = _made_up(_stretch(spikes, rng, 100), rng, "mixed")
    return surrogates.with_shifts(spikes, 100.0 * (spikes.conditions == "b"))


def _logistic_regression(spikes: SpikeTrials, rng: np.random.Generator) -> dict[str, bool]:
    """On counts, with random folds, and a binomial test against the rate that its own guesses would have by chance."""
    labels = pd.factorize(spikes.conditions)[0]
    model = make_pipeline(StandardScaler(), LogisticRegression(class_weight="balanced"))
    folds = StratifiedKFold(min(5, max(2, np.bincount(labels).min())), shuffle=True, random_state=rng.integers(2**31))
    predicted = cross_val_predict(model, spikes.counts(*spikes.window_ms), labels, cv=folds)
    chance = np.bincount(labels)[predicted].mean() / len(labels)
    test = stats.binomtest(int((predicted == labels).sum()), len(labels), chance, alternative="greater")
    return {"states": bool(test.pvalue <= LEVEL)}


def _null(name: str, make: Change, families: tuple[str, ...] = ("cingulate",)) -> Case:
    return Case(name, families, make, absent=("states",))


def _effect(name: str, make: Change) -> Case:
    return Case(name, ("cingulate",), make, present=("states",))


BENCH = Bench(
    cases=[
        _null("made-up labels in runs", partial(_made_up, schedule="runs")),
        _null("made-up labels in blocks", partial(_made_up, schedule="blocks")),
        _null("made-up labels along a learning curve", partial(_made_up, schedule="learning")),
        _null(
            "made-up labels, and dead trials",
            partial(_made_up, artefact=partial(surrogates.with_dead_trials, n_dead=2)),
        ),
        _null("made-up labels, and a step", partial(_made_up, artefact=surrogates.with_step)),
        _null("made-up labels, and a doubled unit", partial(_made_up, artefact=surrogates.with_doubled_unit)),
        _null("made-up labels, in other areas", _made_up, ("barrel", "V1", "reaching")),
        _effect("the real reward, in 60 trials", partial(_stretch, n_trials=60)),
        _effect("a response 100 ms later, in 100 trials", _later_response),
    ],
    test=lambda spikes, ids, rng: [_headline(spikes, rng)],
    rival=_logistic_regression,
    rival_name="logistic regression on spike counts, with random folds and a binomial test",
)


# Simulations


def recording(
    rng: np.random.Generator,
    n_trials: int = 100,
    shift: float = 0,
    *,
    n_units: int = 14,
    rare_share: float = 0.5,
    block: int = 0,
    drift: float = 0,
    drift_trials: float = 30,
) -> SpikeTrials:
    """`shift` and `drift` are SDs of the log rates. The conditions alternate in blocks, or else come at random."""
    second = np.arange(n_trials) // block % 2 == 1 if block else rng.permutation(n_trials) < rare_share * n_trials
    kept = np.exp(-1 / drift_trials)
    kicks = rng.standard_normal((n_trials, n_units))
    kicks[1:] *= np.sqrt(1 - kept**2)
    log_rates = rng.normal(np.log(8), 0.5, n_units) + np.outer(second, rng.normal(0, shift, n_units))
    log_rates += drift * lfilter([1], [1, -kept], kicks, axis=0)
    log_rates += rng.normal(0, 0.15, (n_trials, 1))  # a gain that the units share
    cells = np.repeat(np.arange(log_rates.size), rng.poisson(np.exp(log_rates)).ravel())
    return SpikeTrials(
        times_ms=rng.uniform(*_WINDOW_MS, len(cells)),
        unit=cells % n_units,
        trial=cells // n_units,
        units=pd.DataFrame(index=range(n_units)),
        trials=pd.DataFrame({"condition": np.where(second, "right", "left")}),
        window_ms=_WINDOW_MS,
    )


def _beats_bootstraps(spikes: SpikeTrials, rng: np.random.Generator) -> bool:
    """The first half of each condition's trials predicts the second, at order 5."""
    labels = spikes.trials["condition"]
    trials = States.from_series(list(spikes.counts(*_WINDOW_MS)[:, None]), list(labels.to_numpy(str)[:, None]))
    first = (labels.groupby(labels).cumcount() < labels.map(labels.value_counts()) / 2).to_numpy()
    return bool(segregation(trials[first], trials[~first], orders=[5], random_state=rng).by_order()["p"][0] < 0.05)


STUDY = Study(
    design="Fourteen units fire about 8 spikes on each of 100 trials, with a gain that they share. Two conditions come "
    "in random order, or in blocks while each unit's log rate drifts (SD 0.3, over about 30 trials).",
    nulls={
        "unrelated labels": recording,
        "unrelated labels, split 80 to 20": partial(recording, rare_share=0.2),
        "unrelated labels under a slow drift": partial(recording, drift=0.3),
        "two blocks under a slow drift": partial(recording, block=50, drift=0.3),
        "ten blocks under a slow drift": partial(recording, block=10, drift=0.3),
        "twenty blocks under a slow drift": partial(recording, block=5, drift=0.3),
    },
    planted=recording,
    trials=(20, 50, 100, 200),
    effects=(0.1, 0.2, 0.3),
    effect_name="shift of the log rates (SD)",
    headline=_headline,
    rival=_beats_bootstraps,
    rival_name="the paper's bootstraps, at order 5",
)
