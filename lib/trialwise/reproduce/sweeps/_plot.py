"""One metric against each swept parameter."""

import textwrap
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from trialwise._base.text import figure_text
from trialwise.plots._files import render
from trialwise.plots._style import GREY, PALETTE, figure, stamp
from trialwise.reproduce.sweeps._table import as_cell

_PANELS_PER_ROW = 3
_MARKERS = "osD^vPX<"


def plot_metric(
    metric: str, values: pd.Series, points: pd.DataFrame, axes: dict[str, list[Any]], source: str
) -> dict[str, bytes]:
    """The figure as png and pdf. `points` gives each run's place along each of `axes`, as an index.

    Seeds are repeats: they are averaged, and get a panel only when nothing else varies.
    """
    varied = [name for name in axes if len(axes[name]) > 1 and name != "seed"]
    shown = varied or ["seed" if "seed" in axes else next(iter(axes))]
    width = min(len(shown), _PANELS_PER_ROW)
    slots = [f"panel{number}" for number in range(len(shown))] + ["."] * (-len(shown) % width)
    rows = [" ".join(slots[start : start + width]) for start in range(0, len(slots), width)]
    fig, panels = figure(";".join(rows), height=2.9 * len(rows), sharey=True)
    for ax, name in zip(panels.values(), shown, strict=True):
        _panel(ax, name, [other for other in varied if other != name], values, points, axes)
        if ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            ax.set_ylabel(figure_text(metric))
    title = "Each dot is a run, and open marks are means over seeds" if _repeated(axes, shown) else "Each mark is a run"
    absent = int(values.isna().sum())
    if absent:
        title += f". {absent} of {len(values)} runs gave no value"
    fig.suptitle(f"{title}.", size=7)
    stamp(fig, textwrap.shorten(source, 170))
    return render(fig)


def _repeated(axes: dict[str, list[Any]], shown: list[str]) -> bool:
    return "seed" not in shown and len(axes.get("seed", [])) > 1


def _panel(
    ax: Axes, name: str, others: list[str], values: pd.Series, points: pd.DataFrame, axes: dict[str, list[Any]]
) -> None:
    levels = axes[name]
    ordered = name != "seed" and all(isinstance(level, Real) and not isinstance(level, bool) for level in levels)
    places = np.array(levels if ordered else range(len(levels)), dtype=float)
    groups = list(points.groupby(others)) if others else [((), points)]
    named = len(groups) <= len(PALETTE)
    for number, (combination, rows) in enumerate(groups):
        colour, marker = (PALETTE[number], _MARKERS[number]) if named else (GREY, "o")
        x, y = places[rows[name]], values[rows.index]
        if _repeated(axes, [name]):
            ax.plot(x, y, ".", color=colour, alpha=0.5, markeredgewidth=0, markersize=5)
        means = y.groupby(x).mean()
        label = ", ".join(
            f"{figure_text(other)} = {_label(other, axes[other][at])}"
            for other, at in zip(others, combination, strict=True)
        )
        ax.plot(
            means.index,
            means,
            marker=marker,
            markersize=5,
            markerfacecolor="none",
            linestyle="-" if ordered else "",
            color=colour,
            label=label,
        )
    if ordered and places.min() > 0 and places.max() >= 30 * places.min():
        ax.set_xscale("log")
        ax.minorticks_off()
    if len(levels) <= 12 or not ordered:
        labels = [_label(name, level) for level in levels]
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 36 else {}
        ax.set_xticks(places, labels, **slant)
    if not ordered:
        ax.set_xlim(-0.5, len(levels) - 0.5)
    ax.set_xlabel(figure_text(name))
    if others and named:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1))
    elif others:
        ax.set_title(figure_text(textwrap.fill(f"One series per setting of {', '.join(others)}", 45)))


def _label(name: str, value: Any) -> str:
    text = f"{value:g}" if isinstance(value, float) else Path(value).name if name == "data" else str(as_cell(value))
    return figure_text(text if len(text) <= 30 else f"{text[:14]}…{text[-15:]}")
