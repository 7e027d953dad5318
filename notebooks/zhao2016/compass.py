"""Steps for the recorded ring of head-direction cells. Even stretches are fitted, and odd ones are held out."""

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from trialwise import velocity_field as vf

__all__ = ["errors", "learn", "share_pushed_forwards", "size_after_5_s", "states", "tuning"]

_STEPS_PER_S = 10


def states(rates: np.ndarray, training_rates: np.ndarray) -> np.ndarray:
    """Stretches x bins x 2: the rates on the first two principal components of `training_rates`."""
    plane = make_pipeline(StandardScaler(), PCA(2)).fit(np.sqrt(np.vstack(list(training_rates))))
    return plane.transform(np.sqrt(np.vstack(list(rates)))).reshape(len(rates), -1, 2)


def tuning(values: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The mean over the training stretches near every tenth degree."""
    nearness = np.exp(100 * np.cos(angles[::2].ravel() - np.radians(np.arange(0, 360, 10))[:, None]))
    return nearness @ np.vstack(list(values[::2])) / nearness.sum(axis=1, keepdims=True)


def learn(
    paths: np.ndarray,
    turns: np.ndarray,
    n_basis: int,
    n_refits: int,
    seed: int,
    ridge: float | str = "auto",
    smoothing: int | str = "auto",
) -> tuple[vf.VelocityField, pd.DataFrame]:
    """The field, and the support for its fixed points when the head is still."""
    field = vf.VelocityField(n_basis, ridge=ridge, smoothing=smoothing, scaling="common", random_state=seed)
    training = paths[::2], turns[::2]
    field.fit(*training)
    return field, vf.fixed_point_support(field, *training, constant_input=0, n_resamples=n_refits, random_state=seed)


def errors(field: vf.Dynamics, paths: np.ndarray, turns: np.ndarray) -> pd.DataFrame:
    """Held-out stretches x contestants: the error over 1 s, as a share of the training paths' variance."""
    linear = vf.LinearSystem(ridge="auto", smoothing="auto", scaling="common").fit(paths[::2], turns[::2])
    new, right = paths[1::2], turns[1::2]
    wrong = np.roll(right, len(turns) // 4, axis=0)
    rivals = {"field": (field, right), "linear": (linear, right), "wrong turns": (field, wrong)}
    table = {
        name: [vf.segment_error(model, x, u, n_steps=_STEPS_PER_S) for x, u in zip(new, drives, strict=True)]
        for name, (model, drives) in rivals.items()
    }
    still = new[:, np.arange(new.shape[1] - 1) // _STEPS_PER_S * _STEPS_PER_S]
    table["standing still"] = np.sum((new[:, 1:] - still) ** 2, axis=2).mean(axis=1)
    return pd.DataFrame(table) / paths[::2].var(axis=(0, 1)).sum()


def share_pushed_forwards(field: vf.Dynamics, ring: np.ndarray) -> float:
    """The share of the ring at which a turn of the head moves the state the right way."""
    pushes = field.velocity(ring, 1) - field.velocity(ring, 0)
    forwards = np.roll(ring, -1, 0) - np.roll(ring, 1, 0)
    return float(np.mean(np.sum(pushes * forwards, axis=1) > 0))


def size_after_5_s(field: vf.Dynamics, ring: np.ndarray) -> float:
    """The ring's size after a free run with the head still, over its size before."""
    ends = field.simulate(ring, 5 * _STEPS_PER_S, 0)[:, -1]
    return float(np.sqrt(ends.var(axis=0).sum() / ring.var(axis=0).sum()))
