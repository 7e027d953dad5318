"""Each trial's latents."""

import numpy as np
from matplotlib.figure import Figure

from trialwise.plots._style import BLUE, GREY, figure

__all__ = ["latents_by_trial"]


def latents_by_trial(values: np.ndarray, times_ms: np.ndarray, scores: dict[str, float], measure: str) -> Figure:
    """Up to three latents (trials x bins x latents) as images, and bars of the held-out `scores` by name."""
    panels = list("abc"[: values.shape[2]])
    last = "abcd"[len(panels)]
    fig, axes = figure(" ".join([*panels, last]), 2.1, width_ratios=[3] * len(panels) + [2])
    half_bin = (times_ms[1] - times_ms[0]) / 2
    extent = (times_ms[0] - half_bin, times_ms[-1] + half_bin, len(values) + 0.5, 0.5)
    for number, panel in enumerate(panels):
        ax = axes[panel]
        image = ax.imshow(values[:, :, number], cmap="RdBu_r", vmin=-2.5, vmax=2.5, aspect="auto", extent=extent)
        ax.set(title=f"latent {number + 1}", xlabel="time (ms)", ylabel="trial")
    fig.colorbar(image, ax=ax, label="latent (SDs)", aspect=30)
    bars = axes[last].bar([name.replace(" ", "\n") for name in scores], list(scores.values()), color=[GREY, BLUE])
    axes[last].bar_label(bars, fmt="%.3f")
    axes[last].margins(y=0.12)
    axes[last].set(ylabel=measure, title="held-out units")
    return fig
