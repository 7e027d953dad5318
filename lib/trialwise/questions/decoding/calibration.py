"""How often the headline is fooled, and how often it finds what is there: on real recordings, and on simulations."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import StratifiedKFold, cross_val_predict

from trialwise.calibration import Study, surrogates
from trialwise.calibration.bench import Bench, Case
from trialwise.findings import Finding
from trialwise.ode_decoding import HankelEmbedding, linear_template, surrogate_labels
from trialwise.ode_decoding._forest import forest_predictions
from trialwise.ode_decoding._sindy import TrialFits
from trialwise.questions import Design, decoding, inference
from trialwise.recordings import Container, SpikeTrials, Sweeps, as_sweeps, as_tensor
from trialwise.simulate.visual_cortex import simulate_oscillator

_N_SCRAMBLES, _N_FOLDS, _N_TREES = 19, 5, 15
_MOST_TRIALS, _MOST_UNITS = 150, 25  # of a real session, so that hundreds of runs can be afforded
_TRIALS_OF_AN_EFFECT = 80
_BIN_MS = 20
_HEADLINE = ("decoding",)


def headline(recording: Container, rng: np.random.Generator) -> Finding:
    """The steps of `ask`, as far as its first finding."""
    responses = decoding.Responses.of(Design.of(recording))
    if responses.obstacle:
        return Finding(decoding.QUESTIONS["decoding"], "cannot tell", responses.obstacle, id="decoding")
    return decoding.decoding_finding(responses, decoding.held_out_test(responses, rng), with_checks=False)


# Simulations


def rhythms(
    rng: np.random.Generator,
    *,
    sizes: tuple[int, ...] = (30, 30, 30),
    block: int = 1,
    step_hz: float = 0,
    drift: float = 0,
) -> Sweeps:
    """Runs of `block` trials in a random order. `drift` is the SD of a wander in frequency (Hz), offset and gain."""
    label_of_run = rng.permutation(np.repeat(np.arange(len(sizes)), np.array(sizes) // block))
    labels = np.repeat(label_of_run, block)
    walks = rng.standard_normal((3, len(labels))).cumsum(axis=1)
    hz, offset, gain = drift * (walks - walks.mean(axis=1, keepdims=True)) / walks.std(axis=1, keepdims=True)
    traces = simulate_oscillator(20 + step_hz * labels + hz, duration_ms=500, noise=1, random_state=rng)
    return Sweeps(traces * np.exp(gain / 20)[:, None] + offset[:, None], 1000.0, pd.DataFrame({"label": labels}))


def _planted(rng: np.random.Generator, n_trials: int, step_hz: float) -> Sweeps:
    return rhythms(rng, sizes=(n_trials // 3,) * 3, step_hz=step_hz)


def _beats_scrambles(sweeps: Sweeps, rng: np.random.Generator) -> bool:
    """The paper's check, with the linear template in place of a search. As there, all trials are embedded together."""
    fits = TrialFits(HankelEmbedding().fit_transform(sweeps.traces), sweeps.sampling_rate_hz)
    values, bounds = fits.coefficients(linear_template()[None], fits.pooled_scaling())
    labels = sweeps.trials["label"].to_numpy()
    seeds = rng.integers(2**63, size=1)
    held = rng.permutation(len(labels)) % _N_FOLDS == np.arange(_N_FOLDS)[:, None]

    def rate(given: np.ndarray) -> float:
        named = forest_predictions(values, bounds, given, labels.max() + 1, ~held, held, _N_TREES, seeds)[0]
        truth = given[np.nonzero(held)[1]]
        return float(np.mean(np.bincount(truth, named == truth) / np.bincount(truth)))

    scrambles = islice(surrogate_labels(labels, random_state=rng), _N_SCRAMBLES)
    return rate(labels) > max(map(rate, scrambles))


STUDY = Study(
    design="Three conditions have 30 trials each: 500 ms of a noisy 20 Hz rhythm, in white noise of the same size. A "
    "drift moves its frequency by 3 Hz (SD) over the session, and its offset and gain too.",
    nulls={
        "unrelated labels": rhythms,
        "unrelated labels, of unequal number": partial(rhythms, sizes=(66, 16, 8)),
        "interleaved labels under a slow drift": partial(rhythms, drift=3),
        "one block of each label under a slow drift": partial(rhythms, drift=3, block=30),
        "30 blocks of five under a slow drift": partial(rhythms, sizes=(50, 50, 50), drift=3, block=5),
    },
    planted=_planted,
    trials=(30, 60, 90, 180),
    effects=(1.0, 2.0, 4.0),
    effect_name="step between the rhythms (Hz)",
    headline=headline,
    rival=_beats_scrambles,
    rival_name="the paper's scrambled labels, on linear equations",
)


# Real recordings


def _excerpt(spikes: SpikeTrials, rng: np.random.Generator, n_trials: int = _TRIALS_OF_AN_EFFECT) -> SpikeTrials:
    """Some of the units, over successive trials."""
    first = rng.integers(max(spikes.n_trials - n_trials, 0) + 1)
    spikes = spikes.take_trials(np.arange(spikes.n_trials)[first : first + n_trials])
    return spikes.select_units(rng.permutation(spikes.n_units) < _MOST_UNITS)


def _thinned(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    """Some of the units, on trials from the whole session, so that its whole drift stays."""
    rows = np.sort(rng.permutation(spikes.n_trials)[:_MOST_TRIALS])
    return _excerpt(spikes.take_trials(rows), rng, _MOST_TRIALS)


def _made_up(
    spikes: SpikeTrials, rng: np.random.Generator, schedule: str, artefact: Callable[..., Container] | None = None
) -> Container:
    labelled = surrogates.with_made_up_labels(_thinned(spikes, rng), rng, schedule)
    return artefact(labelled, rng) if artefact else labelled


def _in_rounds(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    """Six made-up labels, each in one block of each of two or three rounds, in a fixed or a random order."""
    spikes = _thinned(spikes, rng)
    rounds = np.tile(np.arange(6), (int(rng.integers(2, 4)), 1))
    blocks = (rng.permuted(rounds, axis=1) if rng.random() < 0.5 else rounds).ravel()
    labels = blocks[np.arange(spikes.n_trials) * len(blocks) // spikes.n_trials]
    return replace(spikes, trials=pd.DataFrame({"condition": labels}), epochs=None)


def _as_one_trace(spikes: SpikeTrials, rng: np.random.Generator) -> Sweeps:
    return as_sweeps(spikes, bin_ms=4)


def _with_accidents(spikes: SpikeTrials, rng: np.random.Generator) -> SpikeTrials:
    return surrogates.with_doubled_unit(surrogates.with_dead_trials(spikes, rng, n_dead=2), rng)


def _plain_analysis(recording: Container, rng: np.random.Generator) -> dict[str, bool]:
    """A shrinkage discriminant on each unit's mean, in random folds. Its 95% interval must exclude guessing."""
    values = as_tensor(recording, bin_ms=_BIN_MS).values
    labels = pd.Series(recording.conditions)
    common = (labels.map(labels.value_counts()) >= _N_FOLDS).to_numpy()
    codes, names = pd.factorize(labels[common])
    if len(names) < 2:
        return {"decoding": False}
    model = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=np.full(len(names), 1 / len(names)))
    folds = StratifiedKFold(_N_FOLDS, shuffle=True, random_state=int(rng.integers(2**31)))
    rate = balanced_accuracy_score(codes, cross_val_predict(model, values.mean(axis=1).T[common], codes, cv=folds))
    return {"decoding": inference.rate_interval(rate, len(codes))[0] > 1 / len(names)}


def _null(name: str, make: Callable[..., Container], families: tuple[str, ...] = ("cingulate",)) -> Case:
    return Case(name, families, make, absent=_HEADLINE)


_in_runs = partial(_made_up, schedule="runs")
BENCH = Bench(
    cases=[
        _null("made-up labels in runs", _in_runs, ("cingulate", "barrel")),
        _null("made-up labels in 12 blocks", partial(_made_up, schedule="blocks"), ("cingulate", "barrel")),
        _null("made-up labels along a learning curve", partial(_made_up, schedule="learning")),
        _null("six made-up labels in rounds of blocks", _in_rounds, ("cingulate", "barrel")),
        _null("runs, with two dead trials and a unit sorted twice", partial(_in_runs, artefact=_with_accidents)),
        _null("a learning curve, with a step", partial(_made_up, schedule="learning", artefact=surrogates.with_step)),
        _null("runs, in one pooled trace", partial(_in_runs, artefact=_as_one_trace)),
        Case("real labels, in 80 trials", ("cingulate", "reaching"), _excerpt, present=_HEADLINE),
    ],
    test=lambda recording, ids, rng: [headline(recording, rng)],
    rival=_plain_analysis,
    rival_name="a shrinkage discriminant in random folds, against guessing",
)
