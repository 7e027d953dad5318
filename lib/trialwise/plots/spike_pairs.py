"""Panels of first-spike pairs that several notebooks draw. Blue is for clusters, and orange for all trials."""

from typing import Any

import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from trialwise.plots._style import BLUE, GREEN, GREY, INK, ORANGE, note
from trialwise.spike_pairs import Cluster

__all__ = ["by_state", "coloured", "distribution", "ellipse", "gap_against_witness"]

NO_EXAMPLE = "no such cluster was found"
NEURON_LABELS: dict[str, Any] = {"xlabel": "neuron A (ms)", "ylabel": "neuron B (ms)"}
WITNESS_LABEL = "the other units' lateness (SD)"


def ellipse(ax: Axes, mean: Any, covariance: Any, color: Any, n_sd: float = 4, **style: Any) -> None:
    variances, axes = np.linalg.eigh(covariance)
    height, width = 2 * n_sd * np.sqrt(variances.clip(0))
    angle = np.degrees(np.arctan2(axes[1, 1], axes[0, 1]))
    ax.add_patch(Ellipse(mean, width, height, angle=angle, **{"fill": False, "color": color, "lw": 0.9} | style))


def distribution(ax: Axes, times: np.ndarray | None, cluster: Cluster | None) -> None:
    """A pair's first spikes, with 4 SD ellipses for all trials and for both stages of a cluster."""
    if times is None or cluster is None:
        return note(ax, NO_EXAMPLE)
    ax.plot(*times.T, ".", color=GREY, mew=0, ms=4)
    ax.plot(*cluster.times.T, ".", color=BLUE, mew=0, ms=4)
    if cluster.flat:
        ellipse(ax, cluster.flat.centre, np.diag(cluster.flat.sd**2), GREEN, label="Stage 1")
        ax.set_title(f"ε = {cluster.epsilon:g} ms, θ = {cluster.angle:.0f}°")
    ellipse(ax, cluster.mean, cluster.covariance, BLUE, label="Stage 2")
    ax.autoscale_view()
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    left, bottom = np.maximum([left, bottom], np.minimum(times.min(axis=0), 0))  # no times before the stimulus
    ax.set(xlim=(left, right), ylim=(bottom, top + 0.45 * (top - bottom)), **NEURON_LABELS)
    ellipse(ax, times.mean(axis=0), np.diag(times.var(axis=0)), ORANGE, label="all trials")
    ax.legend(loc="upper right")


def by_state(ax: Axes, cluster: Cluster, neurons: str = "AB") -> None:
    coloured(ax, cluster, cluster.state, "state (SD)", cmap="coolwarm", vmin=-2.5, vmax=2.5)
    ax.set(xlabel=f"neuron {neurons[0]} (ms)", ylabel=f"neuron {neurons[1]} (ms)")


def coloured(ax: Axes, cluster: Cluster, values: np.ndarray, label: str, **scale: Any) -> None:
    points = ax.scatter(
        cluster.times[:, 0], cluster.times[:, 1], c=values, s=8, edgecolors=INK, linewidths=0.15, **scale
    )
    ax.figure.colorbar(points, cax=ax.inset_axes((1.03, 0.15, 0.04, 0.7)), label=label)
    ax.set(title=f"θ = {cluster.angle:.0f}°, r = {cluster.r:.2f}", **NEURON_LABELS)


def gap_against_witness(ax: Axes, witness: np.ndarray, gap: np.ndarray) -> None:
    """A dot per trial, and a line with its 95% band."""
    sns.regplot(
        x=witness,
        y=gap,
        ax=ax,
        color=GREEN,
        seed=0,
        n_boot=200,
        scatter_kws={"s": 7, "color": INK, "linewidths": 0},
        line_kws={"linewidth": 1.2},
    )
    ax.axhline(0, color=GREY, linestyle=":", label="equal gains")
    ax.margins(y=0.18)
    ax.set(xlabel=WITNESS_LABEL, ylabel="gap B − A (ms)")
    ax.legend(loc="upper left")
