"""Panels of statistics in the expanded space. Grey is for bootstraps and other controls."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.cluster import hierarchy

from trialwise.intervals import proportion_interval
from trialwise.kernel_space import Clustering, Dimension, Slowing
from trialwise.plots import BLUE, GREY, INK, PALETTE, figure_text, note, short_names

__all__ = ["bootstraps", "by_pair", "correlation_sums", "dendrogram", "means", "separation", "shares", "speed"]

_NO_SPLIT = "needs two halves of the trials that share two epochs"


def means(
    ax: Axes,
    table: pd.DataFrame,
    ylabel: str,
    *,
    x: str = "order",
    y: str = "error",
    by: str | None = None,
    colors: Sequence[Any] = PALETTE,
    xlabel: str | None = None,
    title: str = "",
    empty: str = _NO_SPLIT,
) -> None:
    """`y` against `x`, a line for each value of `by`: the mean over pairs of epochs, with its standard error.

    An `x` other than the order is on a log scale. `empty` is said if there are no rows.
    """
    if table.empty:
        return note(ax, empty)
    groups = list(table.groupby(by, sort=False)) if by else [("", table)]
    for (name, rows), color in zip(groups, colors, strict=False):
        pairs = rows.groupby([x, "first", "second"])[y].mean().groupby(x)
        mean, style = pairs.mean(), {"color": color, "marker": "o", "ms": 2.5, "elinewidth": 0.5}
        ax.errorbar(mean.index, mean, pairs.sem().fillna(0), label=figure_text(name), **style)
    if x == "order":
        ax.set_xticks(np.unique(table[x]))
    else:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
    ax.set(xlabel=xlabel or x, ylabel=ylabel, title=title)
    ax.set_ylim(0, ax.get_ylim()[1] * (1 + 0.13 * len(groups) * bool(by)))  # room for the legend
    if by:
        ax.legend(loc="upper left")


def bootstraps(ax: Axes, by_order: pd.DataFrame) -> None:
    """The mean and range of the bootstraps in a `Segregation.by_order` table, behind a panel of errors."""
    if "shuffled" not in by_order:
        return
    order = by_order["order"]
    ax.fill_between(order, by_order["shuffled_low"], by_order["shuffled_high"], color=GREY, alpha=0.25, linewidth=0)
    ax.plot(order, by_order["shuffled"], color=GREY, label="bootstraps: mean, range")
    ax.axhline(0.5, color=INK, linestyle=":", linewidth=0.8)
    ax.set_ylim(0, max(0.72, 1.15 * by_order["shuffled_high"].max()))
    ax.legend(loc="upper left")


def by_pair(
    ax: Axes, table: pd.DataFrame, by: str, xlabel: str, *, colors: Sequence[str] = PALETTE, empty: str = _NO_SPLIT
) -> None:
    """The mean `error` of each pair of epochs, with a dot for each value of `by`."""
    if table.empty:
        return note(ax, empty)
    errors = table.pivot_table("error", ["first", "second"], by, sort=False)
    rows = np.arange(len(errors))
    ax.hlines(rows, errors.min(axis=1), errors.max(axis=1), color=GREY, linewidth=0.5)
    for name, color in zip(errors, colors, strict=False):
        ax.plot(errors[name], rows, "o", color=color, label=figure_text(name), clip_on=False)
    epochs = sorted({*table["first"], *table["second"]})
    short = dict(zip(epochs, short_names(epochs, 24), strict=True))
    names = [f"{short[first]} / {short[second]}" for first, second in errors.index]
    ax.set_yticks(rows, names, size=min(6, 90 / len(rows)))
    ax.set(xlabel=xlabel, ylim=(len(rows) - 0.5, -0.5), xlim=(0, None))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, columnspacing=0.6, handletextpad=0)


def speed(original: Axes, backwards: Axes, result: Slowing | None, order: int) -> None:
    """Log-likelihood against speed: each step, the groups and their line, with time each way."""
    for ax, column, color, words in (
        (original, "original", BLUE, "as it ran"),
        (backwards, "reversed", INK, "reversed"),
    ):
        if result is None or np.isnan(result.slope):
            note(ax, _NO_SPLIT if result is None else "too few steps within epochs")
            continue
        steps, groups = result.steps[:: 1 + len(result.steps) // 1000], result.groups
        slope = result.slope if column == "original" else result.reversed_slope
        line = groups[column].mean() + slope * (groups["speed"] - groups["speed"].mean())
        ax.plot(steps["speed"], steps[column], ".", color=GREY, ms=2.5, mew=0, alpha=0.6, label="a step")
        ax.plot(groups["speed"], groups[column], "o", color=color, label="a group of steps")
        ax.plot(groups["speed"], line, color=color, label="their line")
        ax.set(
            xlim=(0, 1.15 * groups["speed"].max()),
            ylim=(-14.3, 0.3),
            title=f"order {order}, {words}: slope {slope:.2f}",
        )
        ax.set(xlabel="speed (mean = 1)", ylabel="log-likelihood (peak = 0)")


def shares(ax: Axes, table: pd.DataFrame, by: str, tests: Sequence[str], *, colors: Sequence[str] = PALETTE) -> None:
    """The share of rows that pass each of `tests` (boolean columns), with Wilson's interval, for each value of `by`."""
    groups = table.groupby(by, sort=False)
    for i, ((name, rows), color) in enumerate(zip(groups, colors, strict=False)):
        counts, places = (
            rows[list(tests)].sum(),
            np.arange(len(tests)) + (i - (len(groups) - 1) / 2) * 0.8 / len(groups),
        )
        ax.bar(places, counts / len(rows), 0.75 / len(groups), color=color, label=figure_text(name))
        ax.vlines(places, *np.transpose([proportion_interval(n, len(rows)) for n in counts]), color=INK, linewidth=0.7)
    ax.axhline(0.05, color=INK, linestyle=":", linewidth=0.8)
    ax.set_xticks(range(len(tests)), [figure_text(test).replace(" (", "\n(") for test in tests])
    ax.set(ylabel="share of sessions that pass", ylim=(0, 1.03))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(groups))


def correlation_sums(ax: Axes, dimensions: Mapping[str, Dimension], colors: Mapping[str, str]) -> None:
    known = {name: each for name, each in dimensions.items() if np.isfinite(each.estimate)}
    if not known:
        return note(ax, "too few bins in every epoch")
    for (name, each), short in zip(dimensions.items(), short_names(list(dimensions), 24), strict=True):
        estimate = f"{each.estimate:.1f}" if name in known else "too few bins"
        sums, label = each.correlation_sum, f"{short}: {estimate}"
        ax.loglog(sums["radius"], sums["share"], color=colors[name], label=label)
    ax.minorticks_off()
    ax.set(xlabel="radius (RMS score = 1)", ylabel="share of pairs within it")
    ax.legend(title="epoch: dimension", title_fontsize=6, loc="center left", bbox_to_anchor=(1, 0.5))


def separation(ax: Axes, dimension: Dimension, name: str, color: str) -> None:
    """The space-time separation plot of one epoch."""
    table = dimension.separation
    if table.empty:
        return note(ax, "no bins lie close in time")
    ax.fill_between(table["gap"], table["q1"], table["q3"], color=color, alpha=0.25, linewidth=0)
    ax.plot(table["gap"], table["q2"], color=color)
    ax.set(xlabel="gap in time (bins)", ylabel="distance (quartiles)", title=figure_text(name), ylim=(0, None))


def dendrogram(ax: Axes, clustering: Clustering) -> None:
    """The last 20 merges of the best tree."""
    tree = hierarchy.dendrogram(clustering.tree, 20, "lastp", no_plot=True)
    ax.plot(np.transpose(tree["icoord"]), np.transpose(tree["dcoord"]), color=INK, linewidth=0.7)
    best = clustering.errors.iloc[0]
    ax.set(xticks=[], xlabel="clusters", ylabel="distance at merging", title=f"{best['linkage']}, {best['metric']}")
