"""Whether components follow a behavioural variable, against a null that keeps its slow changes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import orth

from trialwise._base.validation import as_array
from trialwise.tca._factors import as_factors

_MAX_SHIFTS = 2000
_MIN_FREEDOM = 3


@dataclass(frozen=True)
class BehaviourLink:
    """`r` has a correlation per component, and `null` a row of them per shift of the behaviour (the first is none)."""

    r: np.ndarray
    null: np.ndarray

    @property
    def p(self) -> np.ndarray:
        """Two-sided, for each component, and corrected for trying them all."""
        return (np.abs(self.null).max(axis=1)[:, None] >= np.abs(self.r)).mean(axis=0)

    def together(self, components: ArrayLike) -> tuple[float, float]:
        """The mean r² of a group of components, and its p."""
        means = (self.null[:, np.atleast_1d(components)] ** 2).mean(axis=1)
        return float(means[0]), float((means >= means[0]).mean())


def behaviour_link(
    factors: Sequence[ArrayLike], behaviour: ArrayLike, *, blocks: ArrayLike | None = None
) -> BehaviourLink:
    """Correlate each trial factor with `behaviour` (time x trials), averaged over the time when that component acts.

    A straight drift over trials, and the mean of each of the `blocks` (a label per trial), are first removed from both.
    The null slides the behaviour round the whole session, so trials must be in the order of recording. A component
    that does not vary gets r = 0.
    """
    _, time, trials = as_factors(factors)
    series = as_array(behaviour, "behaviour", ("time", "trial"))
    if series.shape != (len(time), len(trials)):
        raise ValueError(f"behaviour must be time x trials, {(len(time), len(trials))}, not {series.shape}")
    labels = np.zeros(len(trials)) if blocks is None else np.asarray(blocks)
    if labels.shape != (len(trials),):
        raise ValueError(f"blocks must hold one label for each of the {len(trials)} trials")
    drift = orth(np.column_stack([np.arange(len(trials)), labels[:, None] == np.unique(labels)]))
    if len(trials) - drift.shape[1] < _MIN_FREEDOM:
        raise ValueError(f"{len(trials)} trials are too few to correlate once drift and blocks are removed")

    def beyond_drift(columns: np.ndarray) -> np.ndarray:
        rest = columns - drift @ (drift.T @ columns)
        return np.where(np.linalg.norm(rest, axis=0) > 1e-9 * np.linalg.norm(columns, axis=0), rest, 0)

    def standardised(columns: np.ndarray) -> np.ndarray:
        rest = beyond_drift(columns)
        return rest / np.where(rest.any(axis=0), np.linalg.norm(rest, axis=0), 1)

    session = beyond_drift(series.T)  # also without the part that is locked to the trial
    if not session.any():
        raise ValueError("behaviour does not vary between trials, apart from drift and blocks")
    shifts = np.linspace(0, session.size, min(session.size, _MAX_SHIFTS), endpoint=False).astype(int)
    gains = standardised(trials)
    null = np.array([(gains * standardised(np.roll(session, shift) @ time)).sum(axis=0) for shift in shifts])
    return BehaviourLink(null[0], null)
