"""Pictures of the states themselves, coloured by epoch. Most are drawn on 3-D axes."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from trialwise.kernel_space import States
from trialwise.plots import GREY, INK, PALETTE, note, short_names
from trialwise.recordings import Trajectories

__all__ = ["cloud", "epoch_colors", "legend", "places_table", "rates", "visits"]

BETWEEN = "#D9D9D9"
_MOST_ARROWS = 400


def epoch_colors(names: Sequence[str]) -> dict[str, str]:
    return dict(zip(sorted(names), cycle(PALETTE)))


def legend(ax: Axes, colors: Mapping[str, str], n_columns: int = 1) -> None:
    """A key to the epochs, on axes of its own."""
    ax.set_axis_off()
    dots = [Line2D([], [], color=color, marker="o", ls="") for color in colors.values()]
    ax.legend(dots, short_names(list(colors), 30), loc="center", ncols=n_columns)


def places_table(states: States, **places: np.ndarray) -> pd.DataFrame:
    """Each bin's epoch, its three coordinates in each named picture, and its trial's name if that is known."""
    columns = {f"{name}_{axis + 1}": xyz[:, axis] for name, xyz in places.items() for axis in range(3)}
    return pd.DataFrame({"epoch": states.epochs, **columns} | ({} if states.trial is None else {"trial": states.trial}))


def rates(ax: Axes, recording: Trajectories, colors: Mapping[str, str]) -> None:
    """The first series, each unit scaled to its own range, under a strip of its epochs."""
    series = recording.series[0]
    states, n_units = States.from_series([series], (recording.epochs or [])[:1]), series.shape[1]
    scaled = (series - series.min(axis=0)) / np.where(np.ptp(series, axis=0) > 0, np.ptp(series, axis=0), 1)
    extent = (0, len(series), n_units + 0.5, 0.5)
    image = ax.imshow(scaled.T, "Greys", aspect="auto", interpolation="nearest", extent=extent, vmin=0, vmax=1)
    ax.figure.colorbar(
        image, ax.inset_axes((1.01, 0, 0.015, 1)), label="rate (share of\nthe unit's range)", ticks=[0, 1]
    )
    _, starts, lengths = np.unique(states.run, return_index=True, return_counts=True)
    strip = [colors.get(name, "none") for name in states.epochs[starts]]
    ax.broken_barh(list(zip(starts, lengths, strict=True)), (0.5 - 0.22 * n_units, 0.18 * n_units), facecolors=strip)
    ax.set(ylim=(n_units + 0.5, 0.5 - 0.22 * n_units), yticks=sorted({1, n_units}), xlabel="time (bins)", ylabel="unit")


def cloud(
    ax: Any, states: States, places: np.ndarray, colors: Mapping[str, str], title: str, *, flow: str | None = None
) -> None:
    """A dot per labelled bin. `flow` adds each step to the next bin, as a "path" or as "arrows".

    The view is of the central 96% on each axis, widened by a quarter: high orders throw a few bins far out.
    """
    seen = _frame(ax, places, title)
    steps = np.flatnonzero((np.diff(states.time) == 1) & seen[:-1] & seen[1:])
    if flow == "path" and len(steps):
        shades = [colors.get(name, BETWEEN) for name in states.epochs[steps]]
        segments = np.stack([places[steps], places[steps + 1]], axis=1)
        ax.add_collection(Line3DCollection(segments, colors=shades, linewidths=0.5, rasterized=True))
    for name, color in colors.items():
        ax.plot(*places[seen & (states.epochs == name)].T, ".", color=color, ms=3, mew=0, alpha=0.8)
        starts = steps[states.epochs[steps] == name][:_MOST_ARROWS]
        if flow == "arrows" and len(starts):
            moves = places[starts + 1] - places[starts]
            ax.quiver(*places[starts].T, *moves.T, color=color, linewidth=0.5, arrow_length_ratio=0.3)


def visits(ax: Any, states: States, places: np.ndarray, fates: pd.DataFrame, colors: Mapping[str, str]) -> None:
    """The three widest of the epochs' first visits that escape to no rival. A ring marks each start."""
    by_run = fates.groupby(["epoch", "run"])["escapes"].any().reset_index()
    examples = by_run[~by_run["escapes"]].groupby("epoch")["run"].first()
    widths = examples.map(lambda run: np.ptp(places[states.run == run][:60], axis=0).sum())
    examples = examples[widths.sort_values(kind="stable").index[-3:]]
    if examples.empty:
        return note(ax, "every trajectory escapes")
    shown = {name: places[states.run == run][:60] for name, run in examples.items()}
    _frame(ax, np.concatenate(list(shown.values())), "", trim=0)
    for (name, path), label in zip(shown.items(), short_names(list(map(str, shown)), 24), strict=True):
        ax.plot(*path.T, ".-", color=colors[str(name)], lw=0.7, ms=3, label=label)
        ax.plot(*path[:1].T, "o", color=INK, mfc="none", ms=5, mew=0.7)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 0.9))


def _frame(ax: Any, places: np.ndarray, title: str, trim: float = 2) -> np.ndarray:
    low, high = np.percentile(places, [trim, 100 - trim], axis=0)
    margin = np.where(high - low > 1e-9, (high - low) / 8, 1)
    low, high = low - margin, high + margin
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]), title=title)
    ax.set_box_aspect(None, zoom=0.92)
    for number, axis in enumerate((ax.xaxis, ax.yaxis, ax.zaxis), start=1):
        axis.set_ticks([])
        axis.set_label_text(f"axis {number}", size=6)
        axis.labelpad = -15
        axis.line.set_color(GREY)
    return ((places >= low) & (places <= high)).all(axis=1)
