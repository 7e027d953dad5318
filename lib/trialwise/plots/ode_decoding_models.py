"""The sketches of Johnson et al.'s Fig. 1, and the panels of their neuron models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle

from trialwise.plots._style import BLUE, GREY, INK, ORANGE, note

__all__ = ["breakdown", "compartment", "gratings", "morphology", "pendulum", "regression", "sensitivity", "traces"]


def pendulum(ax: Axes) -> None:
    bob = np.array([np.sin(0.5), -np.cos(0.5)])
    turn = np.linspace(0, 2 * np.pi, 100)
    ax.plot([0, 0], [0, -1.1], ":", color=GREY)
    ax.plot(bob[0] * np.cos(turn), bob[1] + 0.1 * np.sin(turn), color=GREY, linewidth=0.6)
    ax.plot([0, bob[0]], [0, bob[1]], color=INK)
    ax.plot(*bob, "o", color=BLUE, ms=10)
    ax.annotate("", (0.2, 0.08), (-0.2, 0.08), arrowprops={"arrowstyle": "->", "connectionstyle": "arc3,rad=0.6"})
    for words, x, y in (("torque", 0, 0.16), ("length", 0.48, -0.4), ("mass", 0.68, -0.75), ("drag", -0.45, -0.73)):
        ax.text(x, y, words, ha="center", color=ORANGE)
    ax.set(xlim=(-0.8, 0.9), ylim=(-1.15, 0.3), aspect="equal", title="context sets the coefficients")
    ax.set_axis_off()


def gratings(ax: Axes) -> None:
    x, y = np.meshgrid(*[np.linspace(-1, 1, 80)] * 2)

    def patch(angle: float = 0, radius: float = 0.85, contrast: float = 1) -> np.ndarray:
        return contrast * np.sign(np.sin(12 * (x * np.cos(angle) + y * np.sin(angle)))) * (np.hypot(x, y) < radius)

    rows = [
        [patch(angle=angle) for angle in np.radians([0, 45, 90, 135])],
        [patch(radius=radius) for radius in np.geomspace(0.2, 0.9, 4)],
        [patch(contrast=contrast) for contrast in np.geomspace(0.1, 1, 4)],
    ]
    ax.imshow(np.block(rows), cmap="gray", vmin=-1, vmax=1)
    ax.set_yticks([40, 120, 200], ["orientation", "size", "contrast"])
    ax.set(xticks=[], title="the paper's contexts")


def morphology(ax: Axes, sections: Sequence[np.ndarray], color: str) -> None:
    ax.add_collection(LineCollection(sections, colors=color, linewidths=0.5))
    ax.autoscale()
    ax.set(aspect="equal", xlabel="µm", ylabel="µm")


def traces(ax: Axes, named: dict[str, np.ndarray], colors: Sequence[str], ylabel: str) -> None:
    """Traces at 1 kHz."""
    for (name, trace), color in zip(named.items(), colors, strict=False):
        ax.plot(trace, color=color, linewidth=0.6, label=name)
    ax.set(xlabel="time (ms)", ylabel=ylabel)
    if len(named) > 1:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, columnspacing=0.8)


def regression(ax: Axes, table: pd.DataFrame, color: str) -> None:
    """Median and quartiles of `predicted` by `rho`: filled where `spikes` is "removed", and open where "kept"."""
    ax.plot([20, 40], [20, 40], color=GREY, linewidth=0.6)
    for spikes, rows in table.groupby("spikes"):
        low, median, high = (rows.groupby("rho")["predicted"].quantile(q) for q in (0.25, 0.5, 0.75))
        shift, face = (0.3, "white") if spikes == "kept" else (0, color)
        bars = [median - low, high - median]
        look: dict[str, Any] = {"color": color, "mfc": face, "mew": 0.6, "elinewidth": 0.5}
        ax.errorbar(median.index + shift, median, bars, fmt="o", label=f"spikes {spikes}", **look)
    ax.set(xlabel="true ρ", ylabel="predicted ρ, held out", xlim=(19, 41), ylim=(19, 41))


def breakdown(ax: Axes, table: pd.DataFrame, xlabel: str, color: str, chance: float) -> None:
    """Each `bin`'s correct `rate`, with its interval from `low` to `high`."""
    if table.empty:
        return note(ax, "no bin has enough trials")
    bars = [table["rate"] - table["low"], table["high"] - table["rate"]]
    ax.errorbar(range(len(table)), table["rate"], np.maximum(bars, 0), fmt="o", color=color, elinewidth=0.6)
    ax.axhspan(0, chance, color=GREY, alpha=0.3, linewidth=0, label="chance")
    ax.set_xticks(range(len(table)), table["bin"], rotation=90 if len(table) > 5 else 0)
    ax.set(xlabel=xlabel, ylabel="correct rate, held out", ylim=(0, 1), xlim=(-0.6, len(table) - 0.4))


def compartment(ax: Axes, color: str) -> None:
    ax.add_patch(Circle((0, 0), 0.5, color=color, alpha=0.4, linewidth=0))
    ax.text(0, 0, "Na, K\nand leak", ha="center", va="center")
    ax.annotate("X, as current", (-0.4, 0.3), (-1.2, 0.65), arrowprops={"arrowstyle": "->"})
    ax.set(xlim=(-1.2, 0.9), ylim=(-0.7, 0.9), aspect="equal")
    ax.set_axis_off()


def sensitivity(ax: Axes, errors: pd.DataFrame, color: str, levels: dict[str, tuple[float, str]]) -> None:
    """`median` errors from `low` to `high`, indexed by `lorenz_time` and `zscore`, and named (level, colour) lines."""
    for zscore, rows in errors.reset_index().groupby("zscore"):
        shift, face = (1.12, "white") if zscore == "trial" else (1, color)
        bars = [rows["median"] - rows["low"], rows["high"] - rows["median"]]
        times, label = rows["lorenz_time"] * shift, f"{zscore} z-scores"
        ax.errorbar(times, rows["median"], bars, fmt="o-", color=color, mfc=face, elinewidth=0.6, label=label)
    for name, (level, line_color) in levels.items():
        ax.axhline(level, color=line_color, linestyle=":", label=name)
    ax.set(xscale="log", xlabel="Lorenz time in a trial", ylabel="median error of ρ (%)")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
