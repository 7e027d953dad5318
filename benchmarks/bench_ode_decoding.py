"""Scoring one generation of genetic SINDy, beside NumPy least squares and scikit-learn's forest."""

import os
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from threadpoolctl import threadpool_limits
from timing import cpu_timed, peak_bytes, row, timed

from trialwise.ode_decoding import HankelEmbedding
from trialwise.ode_decoding._genetic import first_population
from trialwise.ode_decoding._library import library
from trialwise.ode_decoding._objectives import DecodingObjective, mean_f1
from trialwise.ode_decoding._sindy import TrialFits
from trialwise.ode_decoding._splits import Splitter
from trialwise.simulate.visual_cortex import simulate_cell

CLASSES, TEMPLATES, SPLITS, TREES = 6, 300, 10, 5


def peer_errors(fits: TrialFits, labels: np.ndarray, held: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The peer, too, has its libraries and derivatives ready, and shares our F1."""
    mean, sd = (each[:, 0] for each in fits.pooled_scaling())
    libraries = [(library(points) - mean) / sd + (np.arange(len(sd)) == 0) for points in fits.points]
    split, trial = np.nonzero(held)

    def error(template: np.ndarray) -> float:
        features = np.array(
            [
                np.concatenate([np.linalg.lstsq(terms[:, used], dv[:, d])[0] for d, used in enumerate(template.T)])
                for terms, dv in zip(libraries, fits.velocities, strict=True)
            ]
        )
        forest = RandomForestClassifier(TREES, max_features=int(np.ceil(np.sqrt(template.sum()))))
        predicted = [
            forest.set_params(random_state=seed).fit(features[~test], labels[~test]).predict(features[test])
            for seed, test in enumerate(held)
        ]
        return 1 - mean_f1(np.concatenate(predicted)[None], labels[trial], split, CLASSES)[0]

    return lambda templates: np.array([error(template) for template in templates])


def compare(n_trials: int, peer_sample: int) -> None:
    print(f"{n_trials} trials, {CLASSES} classes, {TEMPLATES} templates, {SPLITS} splits, {TREES} trees")
    rng = np.random.default_rng(0)
    cell = simulate_cell("size", "excitation", repeats=n_trials // CLASSES + 1, random_state=0)
    labels = np.unique(cell.trials["label"][:n_trials], return_inverse=True)[1]
    fits = TrialFits(HankelEmbedding().fit_transform(cell.traces[:n_trials, 300:800]), 1000)
    splitter = Splitter(labels, np.arange(n_trials), classify=True)
    held = splitter.quarters(SPLITS, rng)

    def ours(n_threads: int) -> np.ndarray:
        objective = DecodingObjective(fits, fits.pooled_scaling(), labels, CLASSES, splitter, SPLITS, TREES, n_threads)
        return objective.on_splits(templates, held, np.random.default_rng(0))

    started = time.process_time()
    templates = first_population(fits.sparsest_templates(), TEMPLATES, rng)
    errors = ours(1)
    row("first call, with any compiling", f"{time.process_time() - started:.2f} s")
    row("median terms in a template", f"{np.median(templates.sum(axis=(1, 2))):.0f}")
    our_time = cpu_timed(partial(ours, 1), repeats=7)[0]
    sample = np.arange(0, TEMPLATES, TEMPLATES // peer_sample)
    peer_time, theirs = cpu_timed(partial(peer_errors(fits, labels, held), templates[sample]))
    peer_time *= TEMPLATES / len(sample)
    row("trialwise, one core (CPU time)", f"{1000 * our_time:.1f} ms")
    row(f"NumPy and scikit-learn, one core, from {len(sample)} templates", f"{peer_time:.1f} s")
    row("ratio, core for core", f"{peer_time / our_time:.0f} x")
    row("mean F1 on those templates: trialwise, peer", f"{1 - errors[sample].mean():.3f}, {1 - theirs.mean():.3f}")
    cores = os.cpu_count() or 1
    one, every = (timed(partial(ours, n), repeats=7)[0] for n in (1, cores))
    row(f"trialwise on {cores} cores", f"{1000 * every:.1f} ms ({one / every:.2f} x one core)")
    row("peak memory", f"{peak_bytes(partial(ours, 1)) / 1e6:.0f} MB")


if __name__ == "__main__":
    with threadpool_limits(1):
        compare(68, peer_sample=60)
        compare(680, peer_sample=15)
