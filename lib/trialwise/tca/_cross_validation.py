"""Choosing a rank by the error on held-out entries."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from trialwise._base.parallel import parallel_map
from trialwise._base.validation import Seed, check_choice, check_count, check_positive, spawn_seeds
from trialwise.tca._estimator import NonnegativeTCA
from trialwise.tca._input import Tensor, TooFewEntriesError, check_no_empty_slice, checked_tensor, empty_slice, zeroed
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
    """The normalised error of each rank on entries that its fit did not see (Xia et al. 2020, Fig. 1H).

    Parameters
    ----------
    tensor, mask
        As in `NonnegativeTCA.fit`.
    ranks : list of int
    held_out, n_repeats : float, int
        Each repeat hides this share of the observed entries, at random, from all ranks alike.
    normalise : bool
        Whether to divide each neuron by the root mean square of its training entries alone.
    hide : "entries" or "trials"
        The latter hides whole trials of single neurons, which a slow signal's neighbouring bins cannot give away.
    random_state, n_jobs, **options
        As in `NonnegativeTCA`.

    Returns
    -------
    DataFrame
        A row per `repeat` and `rank`, with its `train_error`, `test_error` and whether the fit `converged`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> tensor = np.einsum("nr,tr,kr->ntk", *(rng.exponential(size=(n, 2)) for n in (20, 15, 10)))
    >>> errors = cross_validate(tensor, [1, 2], tol=1e-4, random_state=0)
    >>> int(errors.set_index("rank")["test_error"].idxmin())
    2
    """
    check_choice(hide, "hide", ("entries", "trials"))
    values, observed = checked_tensor(tensor, mask)
    ranks = [check_count(rank, "each rank") for rank in ranks] if isinstance(ranks, Iterable) else []
    if not ranks:
        raise ValueError("ranks must list at least one rank, such as [5, 10, 20]")
    if check_positive(held_out, "held_out") >= 1:
        raise ValueError(f"held_out must be a share between 0 and 1, not {held_out!r}")
    check_no_empty_slice(observed)

    def one_repeat(repeat: int, seed: int) -> list[dict[str, float]]:
        train = _training_entries(observed, held_out, hide, np.random.default_rng([seed, 1]))
        scaled = values
        if normalise:
            scales = root_mean_square(values, train)
            scaled = zeroed(values, observed)
            scaled /= np.where(scales > 0, scales, 1)[:, None, None]

        def one_rank(rank: int) -> dict[str, float]:
            model = NonnegativeTCA(rank, random_state=seed, **options).fit(scaled, mask=train)
            return {
                "repeat": repeat,
                "rank": rank,
                "train_error": model.error_,
                "test_error": model.error(scaled, mask=observed & ~train),
                "converged": model.converged_,
            }

        return parallel_map(one_rank, ranks, n_jobs, threads=True)

    seeds = spawn_seeds(random_state, check_count(n_repeats, "n_repeats"))
    return pd.DataFrame([row for repeat, seed in enumerate(seeds) for row in one_repeat(repeat, seed)])


def _training_entries(observed: np.ndarray, held_out: float, hide: str, rng: np.random.Generator) -> np.ndarray:
    """A random mask that leaves something of every neuron, bin and trial, and something to test."""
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
