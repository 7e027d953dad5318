"""One panel for each method's view of one recording, and the link between two of them."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trialwise._base.text import figure_text, short_names
from trialwise.plots._panels import against, histogram
from trialwise.plots._style import BLUE, GREY, INK, figure, note
from trialwise.plots.spike_pairs import by_state
from trialwise.plots.velocity_field import phase_portrait
from trialwise.spike_pairs import Cluster
from trialwise.velocity_field import VelocityField

__all__ = ["alone", "cluster", "decoders", "flow", "link", "orders", "time_factors", "trial_factors"]

_NO_STIMULI = "needs two stimuli with enough trials"


def alone(panel: Callable[..., object], *results: object) -> Figure:
    fig, ax = figure(". only .", height=2.3, width_ratios=[1, 2.5, 1])
    panel(ax["only"], *results)
    return fig


def cluster(ax: Axes, shown: Cluster | None) -> None:
    return by_state(ax, shown) if shown else note(ax, "no stationary cluster")


def time_factors(ax: Axes, factors: pd.DataFrame) -> None:
    for name, course in factors.items():
        ax.plot(course / max(course.max(), 1e-12), label=name)
    ax.set(xlabel="time (ms)", ylabel="time factor (share of peak)", ylim=(0, 1.1 + 0.13 * factors.shape[1]))
    ax.set_yticks([0, 0.5, 1])
    ax.legend(loc="upper right")


def trial_factors(ax: Axes, factors: pd.DataFrame, stimulus: pd.Series) -> None:
    ax.plot(factors.rolling(10, center=True, min_periods=1).mean().to_numpy(), linewidth=0.6)
    changes = stimulus[stimulus != stimulus.shift()]
    if len(changes) <= 12:
        top = ax.secondary_xaxis("top")
        top.set_ticks(changes.index, short_names(changes, 10), ha="left")
        top.set_xlabel("stimulus")
    ax.set(xlabel="trial, in order", ylabel="trial factor (mean of 10)")


def decoders(ax: Axes, correct: pd.DataFrame, n_stimuli: int) -> None:
    """A column per decoder, and a row per hold-out."""
    if correct.empty:
        return note(ax, _NO_STIMULI)
    sns.pointplot(correct, errorbar="sd", color=BLUE, linestyle="none", markersize=3, linewidth=1, ax=ax)
    _against_chance(ax, n_stimuli)


def orders(ax: Axes, correct: pd.Series, n_stimuli: int) -> None:
    if correct.empty:
        return note(ax, _NO_STIMULI)
    ax.plot(correct, "o-")
    ax.set(xticks=correct.index, xlabel="order of the kernel")
    _against_chance(ax, n_stimuli)


def _against_chance(ax: Axes, n_stimuli: int) -> None:
    ax.axhline(1 / n_stimuli, color=GREY, linestyle=":", label="chance")
    ax.set(ylim=(0, 1.05), ylabel="share named correctly")
    ax.legend(loc="lower right")


def flow(ax: Axes, field: VelocityField | None, paths: list[np.ndarray]) -> pd.DataFrame:
    """Returns the plotted numbers."""
    if field is None:
        note(ax, "needs three active units and ten trials")
        return pd.DataFrame()
    numbers = phase_portrait(ax, field, show_nullclines=False, support=pd.DataFrame())  # none was tested
    ax.plot(*np.mean(paths, axis=0).T, color=INK, linewidth=1.5, label="mean path")
    ax.set(xlabel="PC 1 (spikes/s)", ylabel="PC 2 (spikes/s)")
    ax.legend(loc="upper right", frameon=True)
    return numbers


def link(links: pd.DataFrame, control: pd.DataFrame, min_units: int) -> Figure:
    fig, ax = figure("a b c", height=2.4, width_ratios=[1, 1.3, 1])
    tensor = links[links["test"] == "tensor"]
    groups: Mapping[str, pd.DataFrame] = {
        "stationary": tensor[tensor["stationary"]],
        "others": tensor[~tensor["stationary"]],
    }
    points = {name: (rows["null_r2"], rows["r2"]) for name, rows in groups.items()}
    against(ax["a"], points, "R² under the null", "R² of state on tensor gains")
    if len(tensor):
        means, sizes = links.groupby(["test", "session"])["excess"].mean(), tensor["session"].value_counts()
        animals = means["tensor"].index
        for shift, test, color in ((-0.12, "tensor", BLUE), (0.12, "spike count", GREY)):
            ax["b"].plot(means[test], np.arange(len(animals)) + shift, "o", color=color, label=test)
        ax["b"].set_yticks(range(len(animals)), [figure_text(f"{name} ({sizes[name]})") for name in animals])
        ax["b"].axvline(0, color=INK, linestyle=":", linewidth=0.8)
        ax["b"].set(xlabel="mean excess R²", ylabel="animal (clusters)", ylim=(len(animals) - 0.5, -1.5))
        ax["b"].legend(ncols=2, loc="upper center")
    else:
        note(ax["b"], f"needs clusters in a session of {min_units} units")
    p_values = {"these sessions": tensor["p"], "simulated, no link": control["p"][control["test"] == "tensor"]}
    histogram(ax["c"], p_values, "p", "clusters", bins=np.linspace(0, 1, 21), colors=[BLUE, GREY])
    return fig
