"""The figures of Johnson et al.'s neuron models. A model that was not simulated leaves a note in its panels."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from johnson2020 import model_panels as panels
from johnson2020 import sketches
from johnson2020.panels import trajectories
from trialwise.plots import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY, figure, note

_COLORS = {"Lorenz X": ORANGE, "one compartment": GREEN, "pyramidal cell": BLUE}
_ABSENT = "NEURON is not installed"
_BREAKDOWNS = {
    "single_spikes": ("spikes, one compartment", GREEN, (0.563, 0.778)),
    "multi_spikes": ("spikes, pyramidal cell", BLUE, (0.05, 0.5)),
    "multi_synapses": ("synapses, pyramidal cell", BLUE, (0.05, 0.393)),
}

Trial = Mapping[str, np.ndarray]  # a trace with its spikes `kept` and `removed`


def by_hand(state: np.ndarray, velocity: np.ndarray, parts: np.ndarray) -> Figure:
    """One unit of Lorenz time: X, Y and Z, and the velocity of Y beside its fitted terms in X, Y and XZ."""
    fig, ax = figure("a b", height=2.1)
    time = np.linspace(0, 1, len(state))
    for name, values, color in zip("XYZ", state.T, (ORANGE, GREEN, BLUE), strict=True):
        ax["a"].plot(time, values, color=color, label=name)
    ax["b"].plot(time, velocity, color=INK, linewidth=1.6, label="dY/dt")
    for name, values, color in zip(("ρX", "−Y", "−XZ"), parts.T, (ORANGE, GREEN, BLUE), strict=True):
        ax["b"].plot(time, values, color=color, label=name)
    for panel, ylabel in zip(ax.values(), ("value", "per unit of time"), strict=True):
        panel.set(xlabel="Lorenz time", ylabel=ylabel)
        panel.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4)
    return fig


def one_trial(trial: Mapping[str, Trial], paths: Mapping[str, np.ndarray]) -> Figure:
    """By model: one trial's trace, and its trajectory."""
    fig, ax = figure("a1 a2 a3; b1 b2 b3", height=3.4, height_ratios=[1, 1.4], in_3d="b1 b2 b3")
    for n, (name, color) in enumerate(_COLORS.items(), start=1):
        if name in trial:
            _with_and_without_spikes(ax[f"a{n}"], trial[name], name, color)
            trajectories(ax[f"b{n}"], {"": (paths[name], color)})
            ax[f"b{n}"].set_title(name)
        else:
            note(ax[f"a{n}"], _ABSENT)
            note(ax[f"b{n}"], "")
    return fig


def _with_and_without_spikes(ax: Axes, trial: Trial, name: str, color: str) -> None:
    if name == "Lorenz X":
        return panels.traces(ax, {"": trial["kept"]}, [color], "X")
    panels.traces(ax, {"raw": trial["kept"], "5 ms median filter": trial["removed"]}, [color, INK], "mV")


def _below_threshold(ax: Axes, trace: np.ndarray) -> None:
    """Zooms in on where the potential spends most of its time, since the input moves it by only a few mV."""
    low, high = np.percentile(trace, [15, 85])
    ax.set_ylim(low - (high - low), high + (high - low))


def learning_curves(errors: pd.DataFrame, published: Mapping[str, Sequence[float]], guessing: float) -> Figure:
    """`errors` is indexed by `model` and `training` size. `published` has each model's three quartiles."""
    fig, ax = figure("a b c", height=2.5, sharey=True)
    for panel, (name, color) in zip(ax.values(), _COLORS.items(), strict=True):
        if name not in errors.index:
            note(panel, _ABSENT)
            continue
        rows, (lower, median, upper) = errors.loc[name], published[name]
        panel.axhspan(lower, upper, color=RED, alpha=0.12, linewidth=0, label="published quartiles")
        panel.axhline(median, color=RED, linewidth=0.8, label="published median")
        panel.axhline(guessing, color=GREY, linestyle=":", label="always guessing 30")
        bars = [rows["median"] - rows["low"], rows["high"] - rows["median"]]
        panel.errorbar(rows.index, rows["median"], bars, fmt="o-", color=color, elinewidth=0.6)
        panel.set(xscale="log", xlabel="training trials", title=name, ylim=(0, max(21, 1.05 * errors["high"].max())))
        panel.set_xticks(rows.index, [f"{n:,}" for n in rows.index])
        panel.minorticks_off()
    ax["a"].set_ylabel("median error of ρ, held out (%)")
    fig.legend(*ax["a"].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return fig


def models(
    attractor: np.ndarray,
    outline: Sequence[np.ndarray],
    trial: Mapping[str, Trial],
    by_synapses: Mapping[int, np.ndarray],
    spiking: Mapping[str, Trial],
    predictions: pd.DataFrame,
    breakdowns: Mapping[str, pd.DataFrame],
) -> Figure:
    """Fig. 6."""
    layout = "a1 a2 a3; b1 b2 b3; c1 c2 c3; d1 d2 d3; e1 e2 e3"
    fig, ax = figure(layout, height=8.6, height_ratios=[1.1, 0.7, 0.7, 1.3, 1.3], in_3d="a1")
    trajectories(ax["a1"], {"": (attractor, ORANGE)}, "XYZ")
    sketches.compartment(ax["a2"], GREEN)
    for n, (name, color) in enumerate(_COLORS.items(), start=1):
        ax[f"a{n}"].set_title(name + ", not the paper's" * (n == 3))
        if name in trial:
            rows = predictions[predictions["model"] == name]
            panels.traces(ax[f"b{n}"], {"": trial[name]["kept"]}, [color], "X" if n == 1 else "mV")
            panels.regression(ax[f"d{n}"], rows, color)
            ax[f"d{n}"].set_title(f"median error {rows.loc[rows['spikes'] == 'removed', 'error'].median():.1f}%")
            if n > 1:
                _below_threshold(ax[f"b{n}"], trial[name]["kept"])
                _with_and_without_spikes(ax[f"c{n}"], spiking[name], name, color)
                ax[f"d{n}"].legend(loc="upper left")
    for n, (key, (label, color, published)) in enumerate(_BREAKDOWNS.items(), start=1):
        if key in breakdowns:
            _breakdown(ax[f"e{n}"], breakdowns[key], label, color, published)
    if "pyramidal cell" in trial:
        panels.morphology(ax["a3"], outline, BLUE)
        panels.traces(ax["c1"], {f"{n} synapses": trace for n, trace in by_synapses.items()}, [SKY, INK], "mV")
    else:
        for name in ("a3", "b3", "c1", "c3", "d3", "e2", "e3"):
            note(ax[name], _ABSENT)
    key_to_e = [
        Line2D([], [], marker="o", color=INK, linestyle="", label="trained on all bins"),
        Line2D([], [], marker="o", color=INK, mfc="white", mew=0.6, linestyle="", label="trained within the bin"),
        Patch(color=RED, alpha=0.12, linewidth=0, label="published range"),
        Line2D([], [], color=GREY, linestyle=":", label="chance"),
    ]
    ax["e3" if "multi_synapses" in breakdowns else "e1"].legend(handles=key_to_e, loc="upper left")
    return fig


def _breakdown(ax: Axes, table: pd.DataFrame, xlabel: str, color: str, published: tuple[float, float]) -> None:
    panels.breakdown(ax, table, xlabel, color, 0)
    if len(table):
        ax.axhspan(*published, color=RED, alpha=0.12, linewidth=0)
        ax.axhline(1 / 6, color=GREY, linestyle=":")
        ax.plot(np.arange(len(table)) + 0.25, table["alone"], "o", color=color, mfc="white", mew=0.6)


def readings(errors: pd.DataFrame, published: Mapping[str, Sequence[float]], guessing: float) -> Figure:
    """`errors` is indexed by `model`, `lorenz_time` and `zscore`."""
    fig, ax = figure("a b c", height=2.4, sharex=True, sharey=True)
    for panel, (name, color) in zip(ax.values(), _COLORS.items(), strict=True):
        if name in errors.index:
            levels = {"always guessing 30": (guessing, GREY), "published median": (published[name][1], RED)}
            panels.sensitivity(panel, errors.loc[name], color, levels)
            panel.set(title=name, ylim=(0, 1.1 * max(guessing, errors["high"].max())))
        else:
            note(panel, _ABSENT)
    fig.legend(*ax["a"].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return fig
