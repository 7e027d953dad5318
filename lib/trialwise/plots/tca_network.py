"""Panels for the balanced network."""

import numpy as np
from matplotlib.axes import Axes

from trialwise.plots._style import BLUE, INK
from trialwise.simulate.balanced_network import STEP_S, Network

__all__ = ["connectivity", "raster"]

_POOL = 20  # neurons averaged into one pixel


def raster(ax: Axes, active: np.ndarray, n_excitatory: int) -> None:
    """One trial, neurons x steps. Inhibitory neurons are above the dashed line."""
    neuron, step = np.nonzero(active)
    ax.plot(step * STEP_S, neuron, ".", color=INK, markersize=0.9, markeredgewidth=0, rasterized=True)
    ax.axhline(n_excitatory - 0.5, color=BLUE, linestyle="--", linewidth=0.8)
    ax.set(xlabel="time (s)", ylabel="neuron", xlim=(0, active.shape[1] * STEP_S), ylim=(0, len(active)))


def connectivity(ax: Axes, network: Network) -> np.ndarray:
    """Draw and return the weights among excitatory neurons (to x from), averaged in blocks."""
    size = network.n_excitatory // _POOL
    weights = network.weights[: size * _POOL, : size * _POOL].T.reshape(size, _POOL, size, _POOL).mean(axis=(1, 3))
    image = ax.imshow(weights / 1000, cmap="Greys", extent=(0, size * _POOL, size * _POOL, 0), aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="mean weight", pad=0.03, aspect=25)
    ax.set(xlabel="from excitatory neuron", ylabel="to excitatory neuron")
    return weights / 1000
