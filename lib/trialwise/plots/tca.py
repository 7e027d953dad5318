"""Panels for tensor components. Green is for consistent components and red for inconsistent ones."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from scipy import stats

from trialwise.plots._panels import curve
from trialwise.plots._style import BLUE, GREEN, GREY, INK, ORANGE, PALETTE, figure, figure_text, note
from trialwise.tca import NonnegativeTCA, dominant_order
from trialwise.tca._factors import Factors, as_factors

__all__ = [
    "component",
    "correlation_groups",
    "correlation_matrix",
    "cross_validation",
    "factor_grid",
    "factor_maps",
    "factor_table",
    "fit_against",
    "loss_history",
    "reliability_profiles",
    "restarts",
    "sorted_maps",
    "top_neurons",
    "trials_map",
]

_GROUP_COLORS = {"within first": BLUE, "within second": ORANGE, "across": GREEN}
_FIELD_COLORS = (*PALETTE[:6], "#8C510A", "#B5BD00")  # black and grey are kept for references
_BY_CONSISTENCY = "component,\nby consistency"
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
        image = _image(ax, (factor / np.where(peaks > 0, peaks, 1)).T, span, "Greys", 0, 1)
        ax.set(xlabel=label)
        ax.tick_params(labelleft=ax is axes[0])
    axes[0].set(ylabel=ylabel)
    axes[2].xaxis.set_major_locator(MaxNLocator(4, integer=True))
    _colorbar(axes[2], image, "share of row's peak")


def sorted_maps(axes: Sequence[Axes], factors: Sequence[ArrayLike], bin_s: float) -> None:
    """`factor_maps` with the neurons grouped by their main component."""
    factor_maps(axes, factors, bin_s=bin_s, order=dominant_order(factors), neuron_label="neuron, by main component")


def factor_table(factors: Factors) -> pd.DataFrame:
    """The numbers behind the factor plots: a row per neuron, time bin and trial, and a column per component."""
    parts = {mode: pd.DataFrame(factor) for mode, factor in zip(("neuron", "time", "trial"), factors, strict=True)}
    return pd.concat(parts, names=["mode", "index"]).add_prefix("component_").astype(np.float32)


def trials_map(
    ax: Axes, responses: np.ndarray, bin_s: float, label: str = "", *, like: ArrayLike | None = None
) -> None:
    """One neuron's time x trials, on the colour scale of `like` if given. A `label` adds the colour bar."""
    scale = np.asarray(responses if like is None else like)
    top = np.nanpercentile(scale, 99.8)
    image = _image(ax, responses.T, (0, len(responses) * bin_s), "Greys", 0, top if top > 0 else np.nanmax(scale) or 1)
    ax.set(xlabel="time (s)", ylabel="trial")
    if label:
        _colorbar(ax, image, label)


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


def fit_against(ax: Axes, neurons: pd.DataFrame, column: str) -> None:
    """Each neuron's `r2` against its `reliability`, or against `r2_shuffled` and coloured by reliability."""
    if column == "reliability":
        ax.scatter(neurons[column], neurons["r2"], s=6, color=BLUE, alpha=0.7, linewidths=0)
        ax.set(xlabel="reliability", ylabel="R²")
        return
    dots = ax.scatter(neurons[column], neurons["r2"], s=6, c=neurons["reliability"], linewidths=0)
    limits = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.plot(limits, limits, color=GREY, linewidth=0.6, zorder=0)
    ax.set(xlabel="R², trials shuffled", ylabel="R²", xlim=limits, ylim=limits)
    _colorbar(ax, dots, "reliability")


def top_neurons(ax: Axes, top: pd.DataFrame) -> None:
    """The `reliability` of each `component`'s top neurons, with `r2` as colour and size."""
    fit = top["r2"].fillna(0).clip(0, 1)
    dots = ax.scatter(top["reliability"], top["component"], s=3 + 18 * fit, c=fit, vmin=0, vmax=1, linewidths=0)
    _component_axis(ax, "reliability of the top neurons")
    _colorbar(ax, dots, "R²")


def reliability_profiles(ax: Axes, tops: Sequence[pd.DataFrame]) -> None:
    """For each table of top neurons, the mean and SD of `reliability` in each `component`."""
    for number, top in enumerate(tops):
        profile = top.groupby("component")["reliability"].agg(["mean", "std"])
        low, high, color = profile["mean"] - profile["std"], profile["mean"] + profile["std"], _FIELD_COLORS[number % 8]
        ax.fill_betweenx(profile.index, low, high, color=color, alpha=0.08, linewidth=0)
        ax.plot(profile["mean"], profile.index, color=color, label=f"field {number}")
    _component_axis(ax, "reliability of the top neurons (mean ± SD)")


def correlation_matrix(ax: Axes, pairs: pd.DataFrame, rank: int) -> None:
    """The table from `tca.factor_correlations`, with zero on the diagonal."""
    if pairs.empty:
        return note(ax, "no two neuron factors vary")
    matrix = np.zeros((rank, rank))
    matrix[pairs["first"], pairs["second"]] = pairs["r"]
    limit = np.abs(matrix).max()
    _colorbar(ax, _image(ax, matrix + matrix.T, (-0.5, rank - 0.5), "RdBu_r", -limit, limit), "r of neuron factors")
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax.set(xlabel="component", ylabel="component")


def correlation_groups(ax: Axes, tables: Sequence[pd.DataFrame], n_neurons: int) -> None:
    """Cumulative distributions of `r` by `group`: the first table bold, and the others faint.

    Chance is the correlation of two random Gaussian vectors of `n_neurons`, whose distribution is known.
    """
    if tables[0].empty or n_neurons < 3:
        return note(ax, "no two neuron factors vary")
    for number, table in reversed(list(enumerate(tables))):
        for group, r in table.groupby("group", observed=True)["r"]:
            style = {"alpha": 0.25, "linewidth": 0.6} if number else {"linewidth": 1.3, "label": group}
            ax.ecdf(r, color=_GROUP_COLORS[group], **style)
    shares = np.linspace(0.001, 0.999, 200)
    ax.plot(
        2 * stats.beta.ppf(shares, n_neurons / 2 - 1, n_neurons / 2 - 1) - 1, shares, ":", color=INK, label="chance"
    )
    ax.axvline(0, color=GREY, linewidth=0.5, zorder=0)
    ax.set(xlabel="r between neuron factors", ylabel="cumulative share\nof pairs")
    ax.legend(loc="lower right")


def _component_axis(ax: Axes, xlabel: str) -> None:
    ax.yaxis.set_inverted(True)
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5]))
    ax.set(xlabel=xlabel, ylabel=_BY_CONSISTENCY)


def _image(
    ax: Axes, values: np.ndarray, span: tuple[float, float], colors: str, low: float, high: float
) -> ScalarMappable:
    """Rows are numbered from the top. Columns too narrow to see are merged by their maximum, to lose no peak."""
    merged = np.fmax.reduceat(values, np.arange(0, values.shape[1], math.ceil(values.shape[1] / _MAX_COLUMNS)), axis=1)
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5]))
    ax.spines[:].set_visible(True)
    extent = (*span, len(values) - 0.5, -0.5)
    return ax.imshow(merged, cmap=colors, vmin=low, vmax=high, extent=extent, aspect="auto", interpolation="none")


def _colorbar(ax: Axes, image: ScalarMappable, label: str) -> None:
    bar = ax.figure.colorbar(image, ax=ax, label=figure_text(label), pad=0.03, aspect=25)
    bar.ax.yaxis.set_major_locator(MaxNLocator(3))
