"""Figures in which a session is the unit: a dot or a thin line each, and their mean with its 95% t interval."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trialwise.intervals import mean_interval
from trialwise.kernel_space import Segregation
from trialwise.plots import BLUE, GREY, INK, ORANGE, figure

__all__ = ["against_bootstraps", "attraction", "differences", "fairness", "prediction"]


def against_bootstraps(result: Segregation) -> Figure:
    """One session's mean error over pairs of epochs, beside its bootstraps', with a panel per order."""
    fig, ax = figure(" ".join("AB"[: len(result.orders)]), 1.8, sharex=True, sharey=True)
    for panel, order, errors in zip(ax.values(), result.orders, result.errors.mean(axis=1), strict=True):
        sns.histplot(errors[1:], bins=np.arange(0, 0.65, 0.01), color=GREY, linewidth=0, label="bootstraps", ax=panel)
        panel.axvline(errors[0], color=BLUE, label="true labels")
        panel.set(xlabel="error on new trials", ylabel="bootstraps", title=f"order {order}")
    ax["A"].legend(loc="upper left")
    return fig


def prediction(errors: pd.DataFrame, shuffled: pd.DataFrame, normalised: pd.DataFrame) -> Figure:
    """Each table is sessions x orders. `shuffled` has the least error of any bootstrap."""
    fig, ax = figure("A B C", 2.4)
    ax["A"].plot(errors.columns, errors.T, color=BLUE, linewidth=0.4, alpha=0.6)
    ax["A"].plot(errors.mean(), "o-", color=BLUE, label="mean, and each session")
    ax["A"].plot(shuffled.min(), "v", color=GREY, label="the best bootstrap of all")
    ax["A"].axhline(0.5, color=INK, linestyle=":", linewidth=0.8, label="chance")
    ax["A"].set(xlabel="order", ylabel="error on new trials", xticks=errors.columns, ylim=(0, 0.53))
    ax["A"].legend(loc="lower left")
    readings = {"raw rates": errors, "densities": normalised}
    _against_order_one(ax["B"], readings)
    best = pd.concat({name: table.idxmin(axis=1) for name, table in readings.items()}, names=["scale"])
    counted = best.rename("order").reset_index()
    sns.countplot(
        counted, x="order", hue="scale", order=errors.columns, palette=[BLUE, ORANGE], saturation=1, ax=ax["C"]
    )
    middle = np.flatnonzero((errors.columns >= 3) & (errors.columns <= 6))
    ax["C"].axvspan(middle[0] - 0.5, middle[-1] + 0.5, color=GREY, alpha=0.2, lw=0, zorder=0, label="the paper's range")
    ax["C"].set(xlabel="best order", ylabel="sessions", yticks=range(len(errors) + 1))
    ax["C"].legend(loc="upper right")
    return fig


def fairness(changes: pd.DataFrame, tuned: pd.DataFrame, order: int) -> Figure:
    fig, ax = figure("A B", 2.6, width_ratios=[1.3, 1])
    _dots(ax["A"], changes, f"error at order {order}, minus that at order 1", 0)
    _against_order_one(ax["B"], {"centred rates, tuned scale and penalty": tuned})
    return fig


def attraction(signs: pd.DataFrame, order: int) -> Figure:
    """The three signs, from a row per kind of `data` and session."""
    labels = {
        "slowing": "slope, minus the reversed slope",
        "escapes": f"escapes, order {order} minus order 1",
        "ratio": "variance ratio",
    }
    return differences({label: signs[sign].unstack("data", sort=False) for sign, label in labels.items()}, (0, 0, 1))


def differences(panels: Mapping[str, pd.DataFrame], reference: tuple[float, ...] = ()) -> Figure:
    """A panel per axis label, with a row per column of its table. The dotted line is at 0, or at `reference`."""
    rows = max(len(table.columns) for table in panels.values())
    fig, ax = figure(" ".join("ABC"[: len(panels)]) if len(panels) > 1 else "alone", 0.9 + 0.33 * rows)
    for panel, (label, table), line in zip(ax.values(), panels.items(), reference or [0] * len(panels), strict=True):
        _dots(panel, table, label, line)
    return fig


def _dots(ax: Axes, table: pd.DataFrame, xlabel: str, reference: float) -> None:
    sns.stripplot(table, orient="h", jitter=False, color=BLUE, size=3.5, alpha=0.5, ax=ax)
    style: dict[str, Any] = {"linestyle": "none", "marker": "|", "markersize": 7, "linewidth": 1, "color": INK}
    sns.pointplot(table, orient="h", errorbar=mean_interval, zorder=4, ax=ax, **style)
    ax.axvline(reference, color=INK, linestyle=":", linewidth=0.8)
    ax.set(xlabel=xlabel, ylabel="")


def _against_order_one(ax: Axes, tables: Mapping[str, pd.DataFrame]) -> None:
    for (name, table), color in zip(tables.items(), (BLUE, ORANGE), strict=False):
        change = table.sub(table[1], axis=0).melt(var_name="order", value_name="change").astype(float)
        style = {"marker": "o", "mew": 0, "err_kws": {"linewidth": 0}}
        sns.lineplot(change, x="order", y="change", errorbar=mean_interval, color=color, label=name, ax=ax, **style)
        ax.set(xticks=table.columns, ylabel="error, minus that at order 1")
    ax.axhline(0, color=INK, linestyle=":", linewidth=0.8)
    ax.set_ylim(top=ax.get_ylim()[1] + 0.2 * np.ptp(ax.get_ylim()))
    ax.legend(loc="upper left")
