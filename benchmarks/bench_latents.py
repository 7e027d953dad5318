"""Single-trial latents beside elephant's GPFA and the mean response, in bits per spike of held-out units and trials.

Every fourth trial of each condition is held out. On those, each quarter of the units is predicted from the others.
"""

import contextlib
import io
import warnings

import neo
import numpy as np
import pandas as pd
import quantities as pq
from elephant.gpfa import GPFA
from sklearn.linear_model import PoissonRegressor
from timing import cpu_timed

from trialwise.calibration.sessions import session, sessions
from trialwise.latents import GaussianProcessLatents, MeanResponse
from trialwise.latents._trials import prediction_score
from trialwise.recordings import SpikeTrials, as_tensor

BIN_MS = 20
N_LATENTS = 10


def counts_and_split(spikes: SpikeTrials) -> tuple[np.ndarray, np.ndarray]:
    counts = (as_tensor(spikes, bin_ms=BIN_MS).values.T * BIN_MS / 1000).round()
    repeats = pd.Series(spikes.conditions).groupby(spikes.conditions).cumcount()
    return counts, (repeats % 4 == 3).to_numpy()


def trains_of(counts: np.ndarray) -> list[list[neo.SpikeTrain]]:
    centres = BIN_MS * (np.arange(counts.shape[1]) + 0.5)
    stop = BIN_MS * counts.shape[1]
    return [[neo.SpikeTrain(centres.repeat(unit), stop, "ms") for unit in trial.T.astype(int)] for trial in counts]


def gpfa(counts: np.ndarray, test: np.ndarray, hidden: np.ndarray) -> tuple[float, float]:
    """The time of a fit, and the score of the `hidden` units. It cannot leave units out, so they need a regression."""
    seen, predicted = counts[:, :, ~hidden], np.zeros_like(counts[test])
    model, training = GPFA(bin_size=BIN_MS * pq.ms, x_dim=N_LATENTS), trains_of(seen[~test])
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        seconds, _ = cpu_timed(lambda: model.fit(training))
        latents = np.array([trial.T for trial in model.transform(trains_of(seen))])
    for unit in np.flatnonzero(hidden):
        readout = PoissonRegressor(alpha=1e-3, solver="newton-cholesky")
        readout.fit(np.vstack(latents[~test]), counts[~test, :, unit].ravel())
        predicted[:, :, unit] = readout.predict(np.vstack(latents[test])).reshape(test.sum(), -1)
    return seconds, prediction_score(counts[test][:, :, hidden], predicted[:, :, hidden], "poisson")


def ours(name: str, with_gpfa: bool) -> dict[str, float]:
    spikes = session(name)
    (counts, test), labels = counts_and_split(spikes), spikes.conditions
    seconds, alone = cpu_timed(lambda: GaussianProcessLatents(N_LATENTS).fit(counts[~test]))
    beyond = GaussianProcessLatents(mean_response=True).fit(counts[~test], labels[~test])
    row = {
        "10 latents": alone.score(counts[test]),
        "seconds": seconds,
        "mean response": MeanResponse().fit(counts[~test], labels[~test]).score(counts[test], labels[test]),
        "both": beyond.score(counts[test], labels[test]),
    }
    if with_gpfa:
        hidden = np.arange(counts.shape[2]) % 4 == 0  # GPFA is slow, so it predicts only the first quarter
        quarter = prediction_score(counts[test][:, :, hidden], alone.predict(counts[test])[:, :, hidden], "poisson")
        gpfa_seconds, gpfa_score = gpfa(counts, test, hidden)
        row |= {"one quarter": quarter, "by GPFA": gpfa_score, "times faster": gpfa_seconds / seconds}
    return row


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = {name: ours(name, with_gpfa=True) for name in ("reaching", "V1")}
    for half in ("develop", "held out"):
        each = pd.DataFrame([ours(name, with_gpfa=False) for name in sessions("cingulate", half)])
        rows[f"cingulate, {half}, mean of {len(each)}"] = each.mean().to_dict()
    print(pd.DataFrame(rows).T.round(3).to_string())
    counts, _ = counts_and_split(session("V1"))
    for copies in (1, 2, 4):
        model = GaussianProcessLatents(N_LATENTS, timescale=4, steady=0.6)
        seconds, _ = cpu_timed(lambda: model.fit(np.tile(counts, (copies, 1, 1))))  # noqa: B023
        print(f"{copies * len(counts)} trials: {seconds:.2f} s")
