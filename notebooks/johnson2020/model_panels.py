"""The panels of the neuron models' figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from trialwise.plots import GREY, note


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
        ax.errorbar(
            median.index + shift, median, bars, fmt="o", label="raw" if spikes == "kept" else "filtered", **look
        )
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
