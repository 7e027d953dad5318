"""Panels that several of the paper's figures share."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from scipy import stats

from trialwise.plots import BLUE, GREEN, GREY, INK, ORANGE, note
from trialwise.plots.tca import colorbar, factor_maps, rows_image
from trialwise.tca import Factors, dominant_order

_GROUP_COLORS = {"within first": BLUE, "within second": ORANGE, "across": GREEN}
_BY_CONSISTENCY = "component,\nby consistency"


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
    image = rows_image(
        ax, responses.T, (0, len(responses) * bin_s), "Greys", 0, top if top > 0 else np.nanmax(scale) or 1
    )
    ax.set(xlabel="time (s)", ylabel="trial")
    if label:
        colorbar(ax, image, label)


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
    colorbar(ax, dots, "reliability")


def top_neurons(ax: Axes, top: pd.DataFrame) -> None:
    """The `reliability` of each `component`'s top neurons, with `r2` as colour and size."""
    fit = top["r2"].fillna(0).clip(0, 1)
    dots = ax.scatter(top["reliability"], top["component"], s=3 + 18 * fit, c=fit, vmin=0, vmax=1, linewidths=0)
    _component_axis(ax, "reliability of the top neurons")
    colorbar(ax, dots, "R²")


def reliability_profile(ax: Axes, top: pd.DataFrame, everyone: pd.Series) -> None:
    """The mean and SD of the `top` neurons' reliability by component, beside the two extremes of Fig. 4A."""
    profile = top.groupby("component")["reliability"].agg(["mean", "std"])
    low, high = profile["mean"] - profile["std"], profile["mean"] + profile["std"]
    ax.fill_betweenx(profile.index, low, high, color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(profile["mean"], profile.index, color=BLUE)
    ends = [profile.index.min(), profile.index.max()]
    ax.plot([everyone.max(), everyone.min()], ends, "--", color=INK, linewidth=0.7)
    ax.plot([everyone.mean()] * 2, ends, color=INK, linewidth=0.7)
    ax.xaxis.set_major_locator(MaxNLocator(2))
    _component_axis(ax, "reliability")


def correlation_matrix(ax: Axes, pairs: pd.DataFrame, rank: int) -> None:
    """The table from `tca.factor_correlations`, with zero on the diagonal."""
    if pairs.empty:
        return note(ax, "no two neuron factors vary")
    matrix = np.zeros((rank, rank))
    matrix[pairs["first"], pairs["second"]] = pairs["r"]
    limit = np.abs(matrix).max()
    colorbar(ax, rows_image(ax, matrix + matrix.T, (-0.5, rank - 0.5), "RdBu_r", -limit, limit), "r of neuron factors")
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
