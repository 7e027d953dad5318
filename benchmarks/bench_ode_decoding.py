"""Scoring one generation of genetic SINDy, beside the released commit, and NumPy with scikit-learn's forest."""

import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from threadpoolctl import threadpool_limits
from timing import cpu_timed, row

from trialwise.ode_decoding import HankelEmbedding
from trialwise.ode_decoding._sindy import TrialFits
from trialwise.simulate.visual_cortex import simulate_cell

ON_THE_RELEASE = len(sys.argv) > 1  # this script also times the released library, which has these names elsewhere
if ON_THE_RELEASE:
    from trialwise.ode_decoding._genetic import first_population
    from trialwise.ode_decoding._objectives import DecodingObjective
    from trialwise.ode_decoding._splits import Splitter
else:
    from trialwise.ode_decoding._holdout import Splitter
    from trialwise.ode_decoding._search import DecodingObjective, first_population, mean_f1
    from trialwise.ode_decoding._sindy import library

RELEASED = "917a79f"
CLASSES, SPLITS, TREES = 6, 10, 5
SIZES = {68: (300, 30), 680: (60, 10), 5000: (12, 5)}  # trials: templates, and how many of them the peer scores


class Generation:
    """The trials, splits and templates that every side scores."""

    def __init__(self, n_trials: int) -> None:
        repeats = min(n_trials // CLASSES + 1, 120)  # in parts, or the simulation would set the peak of memory
        parts = [simulate_cell(repeats=repeats, random_state=n) for n in range(-(-n_trials // (CLASSES * repeats)))]
        traces = np.vstack([part.traces[:, 300:800] for part in parts])[:n_trials]
        labels = np.concatenate([part.trials["label"] for part in parts])[:n_trials]
        self.labels = np.unique(labels, return_inverse=True)[1]
        self.fits = TrialFits(HankelEmbedding().fit_transform(traces), 1000)
        rng = np.random.default_rng(0)
        self.splitter = Splitter(self.labels, np.arange(n_trials), classify=True)
        self.held = self.splitter.quarters(SPLITS, rng)
        self.templates = first_population(self.fits.sparsest_templates(), SIZES[n_trials][0], rng)

    def errors(self, n_classes: int) -> np.ndarray:
        objective = DecodingObjective(
            fits=self.fits,
            scaling=self.fits.pooled_scaling(),
            targets=self.labels if n_classes else 1.0 * self.labels,
            n_classes=n_classes,
            splitter=self.splitter,
            n_splits=SPLITS,
            n_trees=TREES,
            n_threads=1,
        )
        return objective.on_splits(self.templates, self.held, np.random.default_rng(0))

    def libraries(self) -> list[np.ndarray]:
        mean, sd = (each[:, 0] for each in self.fits.pooled_scaling())
        return [(library(points) - mean) / sd + (np.arange(len(sd)) == 0) for points in self.fits.points]

    def peer_features(self, libraries: list[np.ndarray], template: np.ndarray) -> np.ndarray:
        return np.array(
            [
                np.concatenate([np.linalg.lstsq(terms[:, used], dv[:, d])[0] for d, used in enumerate(template.T)])
                for terms, dv in zip(libraries, self.fits.velocities, strict=True)
            ]
        )

    def peer_errors(self, features: list[np.ndarray], n_classes: int) -> np.ndarray:
        stream = np.random.RandomState(0)  # one for all forests, so that their errors are independent
        return np.array([self._peer_error(each, n_classes, stream) for each in features])

    def _peer_error(self, features: np.ndarray, n_classes: int, stream: np.random.RandomState) -> float:
        n_features, n_known, (split, trial) = features.shape[1], (~self.held[0]).sum(), np.nonzero(self.held)
        if n_classes:
            forest = RandomForestClassifier(TREES, max_features=int(np.ceil(np.sqrt(n_features))))
        else:  # a leaf of five draws, as in MATLAB
            leaf = 4.99 / n_known
            forest = RandomForestRegressor(TREES, max_features=-(-n_features // 3), min_weight_fraction_leaf=leaf)
        predicted = np.concatenate(
            [
                forest.set_params(random_state=stream).fit(features[~test], self.labels[~test]).predict(features[test])
                for test in self.held
            ]
        )
        if n_classes:
            return 1 - mean_f1(predicted[None], self.labels[trial], split, CLASSES)[0]
        return np.mean((predicted - self.labels[trial]) ** 2) / self.labels.var()


def seconds_of(generation: Generation, n_classes: int) -> tuple[float, np.ndarray]:
    """The least of five runs, which leaves out compiling."""
    return cpu_timed(partial(generation.errors, n_classes), repeats=5)


def released_seconds(n_trials: int) -> list[float]:
    """Runs this script on the released library, for classes and for regression."""
    folder = Path(tempfile.gettempdir()) / f"trialwise-{RELEASED}"
    if not folder.is_dir():
        archive = subprocess.check_output(["git", "archive", RELEASED, "lib"], cwd=Path(__file__).parents[1])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    variables = os.environ | {"PYTHONPATH": str(folder / "lib")}
    return json.loads(subprocess.check_output([sys.executable, __file__, str(n_trials)], env=variables))


def compare(n_trials: int) -> None:
    generation, released = Generation(n_trials), released_seconds(n_trials)
    libraries, sample = generation.libraries(), generation.templates[: SIZES[n_trials][1]]
    fitting, features = cpu_timed(lambda: [generation.peer_features(libraries, template) for template in sample])
    for n_classes, before in zip((CLASSES, 0), released, strict=True):
        task, score = (f"{CLASSES} classes", "F1") if n_classes else ("regression", "R²")
        print(f"{n_trials} trials, {task}, {len(generation.templates)} templates, {SPLITS} splits, {TREES} trees")
        seconds, ours = seconds_of(generation, n_classes)
        growing, theirs = cpu_timed(partial(generation.peer_errors, features, n_classes))
        peer_seconds, gaps = (fitting + growing) * len(ours) / len(sample), theirs - ours[: len(sample)]
        row("trialwise, one core (CPU time)", f"{1000 * seconds:.0f} ms")
        row("times faster than the released commit", f"{before / seconds:.2f}")
        row(f"than NumPy and scikit-learn, from {len(sample)} templates", f"{peer_seconds / seconds:.0f}")
        row(f"{score} on those: trialwise, peer", f"{1 - ours[: len(sample)].mean():.3f}, {1 - theirs.mean():.3f}")
        row(
            "their difference, and its standard error", f"{gaps.mean():+.4f}, {gaps.std(ddof=1) / len(gaps) ** 0.5:.4f}"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        if ON_THE_RELEASE:
            generation = Generation(int(sys.argv[1]))
            print(json.dumps([seconds_of(generation, n_classes)[0] for n_classes in (CLASSES, 0)]))
        else:
            for n_trials in SIZES:
                compare(n_trials)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
            row("peak memory of the process, with the simulation and peer", f"{peak:.2f} GB")
