"""Choosing a rank by the error on held-out entries."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trialwise._base.parallel import parallel_map
from trialwise._base.validation import Seed, check_choice, check_count, check_positive, spawn_seeds
from trialwise.tca._estimator import NonnegativeTCA
from trialwise.tca._input import Tensor, TooFewEntriesError, checked_tensor, empty_slice, zeroed
from trialwise.tca._responses import root_mean_square

_DRAWS = 20


def cross_validate(
    tensor: Tensor,
    ranks: Iterable[int],
    mask: ArrayLike | None = None,
    *,
    held_out: float = 0.5,
    n_repeats: int = 1,
    normalise: bool = False,
    hide: str = "entries",
    random_state: Seed = None,
    n_jobs: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """A row per repeat and rank, with its `train_error`, `test_error` and whether the fit `converged`.

    Each repeat hides a random share `held_out` of the observed entries from all ranks alike. With
    `hide="trials"` it hides whole trials of single neurons, so that a slow signal's neighbouring bins cannot give them
    away. With `normalise`, each neuron is divided by the root mean square of its training entries alone. Other options
    go to `NonnegativeTCA`.
    """
    check_choice(hide, "hide", ("entries", "trials"))
    values, observed = checked_tensor(tensor, mask)
    if not isinstance(ranks, Iterable) or not (ranks := [check_count(rank, "each rank") for rank in ranks]):
        raise ValueError("ranks must list at least one rank, such as [5, 10, 20]")
    if check_positive(held_out, "held_out") >= 1:
        raise ValueError(f"held_out must be a share between 0 and 1, not {held_out!r}")
    if name := empty_slice(observed):
        raise ValueError(f"every entry of {name} is masked, so nothing determines its factors: remove it first")

    def one_repeat(repeat: int, seed: int) -> list[dict[str, float]]:
        train = _training_entries(observed, held_out, hide, np.random.default_rng([seed, 1]))
        scaled = values
        if normalise:
            scales = root_mean_square(values, train)
            scaled = zeroed(values, observed)
            scaled /= np.where(scales > 0, scales, 1)[:, None, None]

        def one_rank(rank: int) -> dict[str, float]:
            model = NonnegativeTCA(rank, random_state=seed, **options).fit(scaled, mask=train)
            errors = {"train_error": model.error_, "test_error": model.error(scaled, mask=observed & ~train)}
            return {"repeat": repeat, "rank": rank, **errors, "converged": model.converged_}

        return parallel_map(one_rank, ranks, n_jobs, threads=True)

    seeds = spawn_seeds(random_state, check_count(n_repeats, "n_repeats"))
    return pd.DataFrame([row for repeat, seed in enumerate(seeds) for row in one_repeat(repeat, seed)])


def _training_entries(observed: np.ndarray, held_out: float, hide: str, rng: np.random.Generator) -> np.ndarray:
    n_neurons, _, n_trials = observed.shape
    turns = np.tile(np.arange(n_trials), (n_neurons, 1, 1))
    for _ in range(_DRAWS):
        if hide == "trials":
            train = observed & (rng.permuted(turns, axis=2) >= max(round(held_out * n_trials), 1))
        else:
            train = observed & (rng.random(observed.shape, np.float32) >= held_out)
        if not empty_slice(train) and (observed > train).any():
            return train
    raise TooFewEntriesError(
        f"too few observed entries: holding out {held_out:.0%} leaves nothing to test, or nothing to train on for "
        "some neuron, time bin or trial"
    )
