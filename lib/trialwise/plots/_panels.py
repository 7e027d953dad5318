"""Kinds of panel that every paper needs. Each says so if it is given nothing to draw."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from trialwise._base.text import figure_text
from trialwise.plots._style import BLUE, GREY, INK, PALETTE, note


def histogram(
    ax: Axes,
    groups: Mapping[Any, ArrayLike] | ArrayLike,
    xlabel: str,
    ylabel: str,
    *,
    bins: Any = 20,
    colors: Sequence[str] = PALETTE,
    reference: float | None = None,
    uniform: bool = False,
) -> None:
    """One sample, or named samples on common bins. NaN is left out.

    `reference` marks a value, and `uniform` the height that the first sample would have if it were flat.
    """
    named = groups if isinstance(groups, Mapping) else {"": groups}
    samples = {name: np.ravel(np.asarray(values, dtype=float)) for name, values in named.items()}
    samples = {name: values[np.isfinite(values)] for name, values in samples.items()}
    if not any(len(values) for values in samples.values()):
        return note(ax, f"no {ylabel} to show")
    edges = np.histogram_bin_edges(np.concatenate(list(samples.values())), bins)
    for (name, values), color in zip(samples.items(), colors, strict=False):
        counts, _ = np.histogram(values, edges)
        ax.stairs(counts, edges, fill=True, color=color, alpha=0.35 if len(samples) > 1 else 0.8, linewidth=0)
        ax.stairs(counts, edges, color=color, linewidth=0.8, label=figure_text(name))
    if reference is not None:
        ax.axvline(reference, color=INK, linestyle=":", linewidth=0.8)
    if uniform:
        ax.axhline(len(next(iter(samples.values()))) / (len(edges) - 1), color=INK, linestyle=":", linewidth=0.8)
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if len(samples) > 1:
        ax.set_ylim(top=ax.get_ylim()[1] * (1 + 0.14 * len(samples)))  # room for the legend
        ax.legend(loc="upper right")


def against(
    ax: Axes,
    groups: Mapping[Any, tuple[ArrayLike, ArrayLike]],
    xlabel: str,
    ylabel: str,
    *,
    colors: Sequence[str] = PALETTE,
    log: bool = False,
) -> None:
    """Named (x, y) samples of one quantity, on equal axes with the line y = x."""
    n = sum(np.size(x) for x, _ in groups.values())
    if not n:
        return note(ax, "nothing to compare")
    for (name, (x, y)), color in zip(groups.items(), colors, strict=False):
        ax.plot(x, y, ".", color=color, alpha=0.8 if n < 400 else 0.4, mew=0, ms=5, label=figure_text(name))
    if log:
        ax.set(xscale="log", yscale="log")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
    limits = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot(limits, limits, color=GREY, linewidth=0.6, zorder=0)
    ax.set(xlim=limits, ylim=limits, xlabel=xlabel, ylabel=ylabel)
    if len(groups) > 1:
        ax.legend()


def intervals(
    ax: Axes,
    rows: Mapping[Any, tuple[float, float, float]],
    xlabel: str,
    *,
    colors: Sequence[str] | str = BLUE,
    reference: float | None = None,
) -> None:
    """A row per name, from (estimate, low, high). `reference` marks chance, or no effect."""
    estimate, low, high = np.reshape(np.array(list(rows.values()), dtype=float), (-1, 3)).T
    if np.isnan(estimate).all():
        return note(ax, "nothing could be estimated")
    places = np.arange(len(rows))
    ax.hlines(places, low, high, colors=colors)
    ax.scatter(estimate, places, s=14, c=colors, linewidths=0, zorder=3)
    if reference is not None:
        ax.axvline(reference, color=INK, linestyle=":", linewidth=0.8)
    ax.set_yticks(places, [figure_text(name) for name in rows])
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel=xlabel)


def curve(ax: Axes, x: ArrayLike, y: ArrayLike, low: ArrayLike, high: ArrayLike, color: Any, label: Any = "") -> None:
    """A line within its shaded interval."""
    ax.fill_between(x, low, high, color=color, alpha=0.2, linewidth=0)
    ax.plot(x, y, color=color, label=figure_text(label))
