"""Panels for decoding from fitted equations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from trialwise._base.embedding import delay_embed
from trialwise.plots import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, curve, figure_text, note

_DECODER_COLORS = {
    "deflection": RED,
    "dynamical": BLUE,
    "two states": GREEN,
    "best fit": SKY,
    "occupancy": PURPLE,
    "spectral": ORANGE,
}
_SPAN_COLORS = {"baseline": GREY, "deflection": PURPLE}
_MOST_NAMED = 12


def sweep(
    ax: Axes, trace: np.ndarray, rate: float, unit: str, color: str, *, onset_ms: float, spans_ms: Mapping[str, Any]
) -> None:
    """A trace with its onset, its `epoch` (boxed) and the other spans (shaded)."""
    ax.plot(np.arange(len(trace)) * 1000 / rate, trace, color=color, linewidth=0.6)
    ax.axvline(onset_ms, color=ORANGE, linewidth=1.2, label="onset")
    for name, (start, stop) in spans_ms.items():
        look: dict[str, Any] = {"color": _SPAN_COLORS.get(name, SKY), "alpha": 0.3, "linewidth": 0}
        look = ({"fill": False, "edgecolor": INK, "linewidth": 0.6} if name == "epoch" else look) | {"label": name}
        ax.add_patch(Rectangle((start, 0.02), stop - start, 0.96, transform=ax.get_xaxis_transform(), **look))
    ax.set(xlabel="time (ms)", ylabel=figure_text(unit))


def delays(ax: Axes, trace: np.ndarray, rate: float, n_delays: int, color: str) -> None:
    """Six of the delayed copies, one above another."""
    lags = np.unique(np.linspace(0, n_delays, 6).astype(int))
    copies = delay_embed((trace - trace.mean()) / np.ptp(trace), lags)
    ax.plot(np.arange(n_delays, len(trace)) * 1000 / rate, copies + np.arange(len(lags)), color=color, linewidth=0.6)
    ax.set_yticks(np.arange(len(lags)), [f"{1000 * lag / rate:.4g}" for lag in lags])
    ax.set(xlabel="time in the epoch (ms)", ylabel="delay (ms)")


def trajectories(ax: Any, paths: Mapping[str, tuple[np.ndarray, str]], names: str = "xyz") -> None:
    """Named (path, colour) pairs on 3-D axes. Only the first three dimensions show."""
    for name, (path, color) in paths.items():
        padded = np.pad(path, ((0, 0), (0, 2)))[:, :3]
        ax.plot(*padded.T, color=color, linewidth=0.7, label=figure_text(name))
    for axis, name in zip((ax.xaxis, ax.yaxis, ax.zaxis), names, strict=True):
        axis.set_ticks([])
        axis.set_label_text(name)
        axis.labelpad = -14
    if len(paths) > 1:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.03), ncols=3, columnspacing=0.8)


def coefficients(ax: Axes, table: pd.DataFrame) -> None:
    """Standardized coefficients, with unused terms left blank."""
    values = table.to_numpy().T
    limit = np.abs(values).max()
    image = ax.imshow(np.where(values == 0, np.nan, values), cmap="coolwarm", vmin=-limit, vmax=limit, aspect="auto")
    step = 1 + len(table) // 36
    ax.set_xticks(range(0, len(table), step), table.index[::step], rotation=90)
    ax.set_yticks(range(table.shape[1]), table.columns)
    ax.figure.colorbar(image, ax=ax, label="coefficient (SD per SD)", pad=0.02, aspect=15)


def rates(ax: Axes, table: pd.DataFrame, marks: Mapping[Any, str] | None = None) -> None:
    """Correct rates: a row per cell, indexed by `category`, with a column per decoder and one for `chance`.

    `marks` are written above each (category, decoder).
    """
    decoders = [name for name in _DECODER_COLORS if name in table]
    categories, width = list(table.index.unique("category")), 0.8 / len(decoders)
    for place, category in enumerate(categories):
        cells = table.xs(category, level="category")
        ax.bar(place, cells["chance"].mean(), 0.92, color=GREY, alpha=0.3, linewidth=0, label="chance")
        for offset, decoder in enumerate(decoders):
            values, color = cells[decoder].dropna().to_numpy(), _DECODER_COLORS[decoder]
            if not len(values):
                continue
            x = place - 0.4 + width * (offset + 0.5)
            low, median, high = np.percentile(values, [25, 50, 75])
            ax.bar(x, high - low, 0.75 * width, low, color=color, alpha=0.3, linewidth=0)
            ax.hlines(median, x - 0.375 * width, x + 0.375 * width, color=color, label=decoder)
            jitter = width * 0.4 * ((np.arange(len(values)) + 0.5) / len(values) - 0.5)
            ax.plot(x + jitter, values, ".", color=color, mew=0, ms=3.5)
            ax.text(x, values.max() + 0.02, (marks or {}).get((category, decoder), ""), ha="center", size=6)
    names = [figure_text(category).replace(", ", "\n") for category in categories]
    ax.set_xticks(range(len(categories)), names, size=6 if len(categories) < 5 else 5.5)
    ax.set(ylabel="correct rate, held out", ylim=(0, 1.12), yticks=np.linspace(0, 1, 6))
    handles = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    ax.legend(handles.values(), handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=7, columnspacing=1)


def tuning(ax: Axes, stimuli: pd.DataFrame, unit: str, stimulus: str = "stimulus") -> None:
    """One cell's mean deflection ± SD, and each stimulus's F1 score."""
    place = np.arange(len(stimuli))
    ax.errorbar(place, stimuli["deflection"], stimuli["sd"], color=RED, marker="o", elinewidth=0.6)
    for row, marker in ((stimuli["deflection"].argmax(), "^"), (stimuli["deflection"].argmin(), "v")):
        ax.plot(row, stimuli["deflection"].iloc[row], marker, color=INK, ms=5, zorder=3)
    step = 1 + len(place) // _MOST_NAMED
    names = [f"{name:g}" if isinstance(name, float) else figure_text(name) for name in stimuli["label"][::step]]
    ax.set_xticks(place[::step], names, rotation=90 if max(map(len, names)) > 4 else 0)
    ax.set_xlabel(figure_text(stimulus))
    ax.set_ylabel(f"deflection ({figure_text(unit)})", color=RED)
    right = ax.twinx()
    right.plot(place, stimuli["f1"], "s-", color=BLUE)
    right.set_ylabel("F1, dynamical", color=BLUE)
    right.set_ylim(-0.03, 1.03)
    right.spines["right"].set_visible(True)


def by_deflection(ax: Axes, stimuli: pd.DataFrame, column: str, ylabel: str, *, legend: bool = False) -> None:
    """A column's median and quartiles within bins of `scaled_deflection`. The two extremes stand alone."""
    stimuli = stimuli.dropna(subset=["scaled_deflection", column])
    if stimuli.empty:
        return note(ax, f"{ylabel} is undefined on these data")
    size = stimuli["scaled_deflection"].to_numpy()
    n_bins = int(np.clip(len(stimuli) // 12, 1, 5))
    bins = stimuli.groupby(np.where(size >= 1, n_bins + 1, np.ceil(n_bins * size)))
    low, median, high = (bins[column].quantile(q) for q in (0.25, 0.5, 0.75))
    if len(stimuli) < 100:
        ax.plot(size, stimuli[column], ".", color=GREY, mew=0, label="a stimulus of a cell")
    curve(ax, bins["scaled_deflection"].median(), median, low, high, BLUE, "median and quartiles")
    ax.set(xlabel="deflection (scaled)", ylabel=ylabel)
    if legend:
        ax.figure.legend(*ax.get_legend_handles_labels(), loc="outside upper left", ncols=2)


def states(ax: Axes, table: pd.DataFrame, title: str) -> None:
    """Scaled reliability against scaled deflection, coloured by the stimulus's `scaled_rank`."""
    dots = ax.scatter(
        table["scaled_deflection"],
        table["scaled_reliability"],
        c=table["scaled_rank"],
        s=6 if len(table) < 600 else 2,
        linewidths=0,
        rasterized=True,
    )
    ax.set(xlabel="deflection (scaled)", ylabel="reliability (scaled)", title=title)
    bar = ax.figure.colorbar(dots, ax=ax, ticks=[0, 1], pad=0.02)
    bar.ax.set_yticklabels(["least", "most"], rotation=90, va="center")
    bar.set_label("preferred", labelpad=-6)


def by_distance(ax: Axes, stimuli: pd.DataFrame, column: str, ylabel: str) -> None:
    """Mean ± standard error of a column, against steps from the most preferred stimulus."""
    summary = stimuli.dropna(subset=column).groupby("from_preferred")[column].agg(["mean", "sem"])
    if summary.empty:
        return note(ax, "the equations have no isolated fixed points")
    ax.errorbar(summary.index, summary["mean"], summary["sem"].fillna(0), color=BLUE, marker="o", elinewidth=0.6)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="steps from preferred", ylabel=ylabel)
