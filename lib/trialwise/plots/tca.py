"""Panels for tensor components and their fits."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from trialwise.plots._panels import curve
from trialwise.plots._style import BLUE, GREY, INK, ORANGE, figure, figure_text, note
from trialwise.tca import NonnegativeTCA
from trialwise.tca._factors import as_factors

__all__ = [
    "colorbar",
    "component",
    "cross_validation",
    "factor_grid",
    "factor_maps",
    "loss_history",
    "restarts",
    "rows_image",
]

_MAX_COLUMNS = 320  # about the pixels across a panel


def factor_grid(factors: Sequence[ArrayLike], *others: Sequence[ArrayLike], bin_s: float | None = None) -> Figure:
    """A figure with a row per component, and `others` in grey behind it: `factor_grid(*model.restarts_)`."""
    main, *rest = (as_factors(each) for each in (factors, *others))
    rank = main[0].shape[1]
    names = [[f"{mode}_{index}" for mode in ("neuron", "time", "trial")] for index in range(rank)]
    fig, axes = figure(";".join(map(" ".join, names)), height=0.7 + 0.5 * rank)
    for index, row in enumerate([axes[name] for name in each] for each in names):
        for other in rest:
            if index < other[0].shape[1]:
                component(row, other, index, bin_s=bin_s, color=GREY)
        component(row, main, index, bin_s=bin_s)
        for ax in row:
            ax.set(ylabel="", yticks=[])
            if index < rank - 1:
                ax.set(xlabel="", xticklabels=[])
        row[0].set_ylabel(str(index), rotation=0, ha="right", va="center")
    return fig


def component(
    axes: Sequence[Axes],
    factors: Sequence[ArrayLike],
    index: int,
    *,
    bin_s: float | None = None,
    color: str = BLUE,
    marked: int | None = None,
) -> None:
    """One component on three axes: its neuron, time and trial factors. The neuron `marked` gets a dot."""
    neurons, time, trials = (factor[:, index] for factor in as_factors(factors))
    axes[0].stairs(neurons, np.arange(len(neurons) + 1) - 0.5, fill=True, color=color, linewidth=0.4, edgecolor=color)
    if marked is not None:
        axes[0].plot(marked, neurons[marked], "o", color=INK, clip_on=False)
    axes[1].plot(np.arange(len(time)) * (bin_s or 1), time, color=color, linewidth=0.8)
    axes[2].plot(trials, ".", color=color, markersize=4, clip_on=False)
    labels = ("neuron", "time (s)" if bin_s else "time bin", "trial")
    for ax, label, values in zip(axes, labels, (neurons, time, trials), strict=True):
        top = max(ax.dataLim.y1, values.max()) or 1
        ax.set(xlabel=label, ylabel=f"{label.split()[0]} factor", ylim=(0, 1.08 * top))
    for axis in (axes[0].xaxis, axes[2].xaxis):
        axis.set_major_locator(MaxNLocator(4, integer=True))


def factor_maps(
    axes: Sequence[Axes],
    factors: Sequence[ArrayLike],
    *,
    bin_s: float | None = None,
    order: ArrayLike | None = None,
    neuron_label: str = "neuron",
    ylabel: str = "component",
) -> None:
    """The three factors as images with a row per component, each scaled to its peak. `order` sorts the neurons."""
    neurons, time, trials = as_factors(factors)
    shown = (neurons if order is None else neurons[np.asarray(order)], time, trials)
    spans = ((-0.5, len(neurons) - 0.5), (0, len(time) * (bin_s or 1)), (-0.5, len(trials) - 0.5))
    labels = (neuron_label, "time (s)" if bin_s else "time bin", "trial")
    for ax, factor, span, label in zip(axes, shown, spans, labels, strict=True):
        peaks = factor.max(axis=0)
        image = rows_image(ax, (factor / np.where(peaks > 0, peaks, 1)).T, span, "Greys", 0, 1)
        ax.set(xlabel=label)
        ax.tick_params(labelleft=ax is axes[0])
    axes[0].set(ylabel=ylabel)
    axes[2].xaxis.set_major_locator(MaxNLocator(4, integer=True))
    colorbar(axes[2], image, "share of row's peak")


def loss_history(ax: Axes, model: NonnegativeTCA) -> None:
    ax.plot(np.arange(1, model.n_iter_ + 1), model.loss_history_)
    ax.set(xlabel="iteration", ylabel="normalised error", title="converged" if model.converged_ else "not converged")


def restarts(ax: Axes, models: Iterable[NonnegativeTCA]) -> None:
    """How similar each model's other restarts are to its best, by rank."""
    for model in models:
        ax.plot(np.full(len(model.restarts_) - 1, model.rank), model.similarities_[1:], "o", color=BLUE, alpha=0.5)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="components", ylabel="similarity to the best fit", ylim=(0, 1.02))


def cross_validation(
    ax: Axes, table: pd.DataFrame, chosen: int | None = None, *, others: Sequence[pd.DataFrame] = ()
) -> None:
    """The table from `tca.cross_validate`: mean and range over its repeats, with the `chosen` rank dashed.

    Of `others`, the mean held-out error is drawn in grey.
    """
    if table.empty:
        return note(ax, "too few entries to hold any out")
    for column, color, label in (("train_error", BLUE, "training"), ("test_error", ORANGE, "held out")):
        errors = table.groupby("rank")[column].agg(["mean", "min", "max"])
        curve(ax, errors.index, errors["mean"], errors["min"], errors["max"], color, label)
        ax.plot(errors.index, errors["mean"], ".", color=color)
    for number, other in enumerate(others):
        means = other.groupby("rank")["test_error"].mean()
        ax.plot(means, color=GREY, linewidth=0.6, zorder=0, label="" if number else "held out, other fields")
    if chosen:
        ax.axvline(chosen, color=GREY, linestyle="--", linewidth=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax.set(xlabel="components", ylabel="normalised error")
    ax.legend(loc="upper left", ncols=3, bbox_to_anchor=(0, 1.15))


def rows_image(
    ax: Axes, values: np.ndarray, span: tuple[float, float], colors: str, low: float, high: float
) -> ScalarMappable:
    """Rows are numbered from the top. Columns too narrow to see are merged by their maximum, to lose no peak."""
    merged = np.fmax.reduceat(values, np.arange(0, values.shape[1], math.ceil(values.shape[1] / _MAX_COLUMNS)), axis=1)
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5]))
    ax.spines[:].set_visible(True)
    extent = (*span, len(values) - 0.5, -0.5)
    return ax.imshow(merged, cmap=colors, vmin=low, vmax=high, extent=extent, aspect="auto", interpolation="none")


def colorbar(ax: Axes, image: ScalarMappable, label: str) -> None:
    """Beside `ax`, with few ticks."""
    bar = ax.figure.colorbar(image, ax=ax, label=figure_text(label), pad=0.03, aspect=25)
    bar.ax.yaxis.set_major_locator(MaxNLocator(3))
