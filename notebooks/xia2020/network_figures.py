"""The balanced network's figures. A result is a dict of its `fit`, first `raster`, `numbers` and perhaps `overlap`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trialwise.plots import BLUE, GREEN, GREY, INK, ORANGE, RED, figure, histogram
from trialwise.plots.tca import factor_maps
from trialwise.simulate.balanced_network import STEP_S, Network, Stimulus
from xia2020 import panels, schematics
from xia2020.figures import Drawn

Result = Mapping[str, Any]

_POOL = 20  # neurons averaged into one pixel
_BIN_S = 0.1


def raster(ax: Axes, active: np.ndarray, n_excitatory: int) -> None:
    """One trial, neurons x steps. Inhibitory neurons are above the dashed line."""
    neuron, step = np.nonzero(active)
    ax.plot(step * STEP_S, neuron, ".", color=INK, markersize=0.9, markeredgewidth=0, rasterized=True)
    ax.axhline(n_excitatory - 0.5, color=BLUE, linestyle="--", linewidth=0.8)
    ax.set(xlabel="time (s)", ylabel="neuron", xlim=(0, active.shape[1] * STEP_S), ylim=(0, len(active)))


def connectivity(ax: Axes, network: Network) -> np.ndarray:
    """Draw and return the weights among excitatory neurons (to x from), averaged in blocks."""
    size = network.n_excitatory // _POOL
    weights = network.weights[: size * _POOL, : size * _POOL].T.reshape(size, _POOL, size, _POOL).mean(axis=(1, 3))
    image = ax.imshow(weights / 1000, cmap="Greys", extent=(0, size * _POOL, size * _POOL, 0), aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="mean weight", location="top", pad=0.03, aspect=25)
    ax.set(xlabel="from excitatory neuron", ylabel="to excitatory neuron")
    return weights / 1000


def numbers_of(results: Sequence[Result]) -> pd.DataFrame:
    """A row for each seed."""
    return pd.DataFrame([each["numbers"] for each in results]).rename_axis("seed")


def inputs(stimuli: Mapping[str, Stimulus]) -> Figure:
    """The pulses of the first trial, for up to two stimuli."""
    fig, axes = figure(" ".join("ab"[: len(stimuli)]), height=1.9)
    for ax, (name, stimulus) in zip(axes.values(), stimuli.items(), strict=True):
        _, n_trials, n_steps, n_trains = stimulus.pulses.shape
        for kind, color in enumerate((GREEN, RED)):
            step, train = np.nonzero(stimulus.pulses[kind, 0])
            ax.plot(step * STEP_S, train + kind * n_trains, "|", color=color, markersize=2.5)
        ax.set(xlabel="time (s)", ylabel="train", xlim=(0, n_steps * STEP_S), ylim=(-1, 2 * n_trains))
        ax.set_title(f"{name}: {stimulus.pulses[1].sum():,.0f} varied pulses in all {n_trials} trials")
    return fig


def by_hand(ours: np.ndarray, library: np.ndarray, n_excitatory: int) -> Figure:
    """The start of a trial by hand, and all of it by the library."""
    fig, ax = figure("a b", height=2.4, width_ratios=[1, 2])
    raster(ax["a"], ours, n_excitatory)
    raster(ax["b"], library, n_excitatory)
    ax["a"].set_title("by hand")
    ax["b"].set_title("by the library")
    return fig


def balance(excitation: np.ndarray, inhibition: np.ndarray) -> Figure:
    """One neuron's inputs by step, with its bias less its threshold counted as excitation."""
    fig, ax = figure("a", height=1.9)
    time = np.arange(len(excitation)) * STEP_S
    for name, values, color in (("excitation", excitation, RED), ("inhibition", inhibition, BLUE)):
        ax["a"].plot(time, values, color=color, linewidth=0.8, label=name)
    ax["a"].plot(time, excitation + inhibition, color=INK, linewidth=0.8, label="their sum")
    ax["a"].axhline(0, color=GREY, linestyle=":", label="threshold")
    ax["a"].set(xlabel="time (s)", ylabel="input above threshold")
    ax["a"].legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return fig


def reset(calcium: Mapping[str, np.ndarray], reliability: Mapping[str, pd.Series]) -> Figure:
    """The mean trace and the neurons' reliability, for two ways of making calcium."""
    fig, ax = figure("a b", height=1.9)
    for (name, traces), color in zip(calcium.items(), (BLUE, ORANGE), strict=True):
        ax["a"].plot(np.arange(traces.shape[1]) * _BIN_S, traces.mean(axis=(0, 2)), color=color, label=name)
    ax["a"].set(xlabel="time (s)", ylabel="mean calcium (spikes)")
    ax["a"].legend()
    histogram(ax["b"], reliability, "reliability", "neurons", bins=30)
    return fig


def random_wiring(results: Sequence[Result], n_excitatory: int) -> Drawn:
    """Fig. 6."""
    fit, joint = results[0]["fit"], results[0]["overlap"].factors
    fig, ax = figure("A B B; C D E; F1 F2 F3; G G G; H1 H2 H3; I I I", height=9, height_ratios=[1.2, 1, 1, 1, 1, 1])
    schematics.wiring(ax["A"], mixed=True, sources=("frozen", "varied"), title="every neuron\nhears both")
    raster(ax["B"], results[0]["raster"], n_excitatory)
    histogram(ax["C"], fit.neurons["reliability"], "reliability", "neurons", bins=25)
    panels.fit_against(ax["D"], fit.neurons, "reliability")
    panels.fit_against(ax["E"], fit.neurons, "r2_shuffled")
    panels.sorted_maps([ax["F1"], ax["F2"], ax["F3"]], fit.factors, _BIN_S)
    panels.top_neurons(ax["G"], fit.top)
    panels.sorted_maps([ax["H1"], ax["H2"], ax["H3"]], joint, _BIN_S)
    ax["H3"].axvline(len(joint[2]) / 2 - 0.5, color=BLUE, linewidth=0.8)
    pairs = [each["overlap"].pairs for each in results]
    panels.correlation_groups(ax["I"], pairs, len(joint[0]))
    return fig, {
        "raster": _spikes(results[0]),
        "neurons": fit.neurons,
        "factors": panels.factor_table(fit.factors),
        "top_neurons": fit.top,
        "joint_factors": panels.factor_table(joint),
        "correlations": pd.concat(dict(enumerate(pairs)), names=["seed"]).droplevel(1),
    }


def variants(network: Network, clustered: Result, segregated: Result, n_excitatory: int) -> Drawn:
    """Fig. 7."""
    fig, ax = figure("A B B; C1 C2 C3; D E E; F1 F2 F3", height=6.8)
    weights, apart = connectivity(ax["A"], network), segregated["fit"]
    raster(ax["B"], clustered["raster"], n_excitatory)
    panels.sorted_maps([ax["C1"], ax["C2"], ax["C3"]], clustered["fit"].factors, _BIN_S)
    schematics.wiring(ax["D"], mixed=False, sources=("frozen", "varied"), title="each neuron hears one kind")
    panels.top_neurons(ax["E"], apart.top)
    maps, order = [ax["F1"], ax["F2"], ax["F3"]], np.argsort(apart.neurons["reliability"].to_numpy())
    factor_maps(maps, apart.factors, bin_s=_BIN_S, order=order, neuron_label="neuron, by rising reliability")
    for name in ("C2", "F2"):  # B and E keep a margin for their labels here, which would otherwise be a gap
        ax[name].set_ylabel("component")
        ax[name].tick_params(labelleft=True)
    return fig, {
        "weights": pd.DataFrame(weights),
        "raster": _spikes(clustered),
        "clustered_factors": panels.factor_table(clustered["fit"].factors),
        "top_neurons": apart.top,
        "segregated_factors": panels.factor_table(apart.factors),
    }


def no_recurrence(intact: Sequence[Result], cut: Sequence[Result], n_excitatory: int) -> Drawn:
    fig, ax = figure("A A A B C", height=2.1)
    raster(ax["A"], cut[0]["raster"], n_excitatory)
    seeds = pd.concat({"intact": numbers_of(intact), "cut": numbers_of(cut)}, names=["network"])
    labels = {"spike_r_same_input": "spike r, same input", "reliability": "median reliability"}
    for letter, (column, label) in zip("BC", labels.items(), strict=True):
        ax[letter].plot(["intact", "cut"], seeds[column].to_numpy().reshape(2, -1), "o-", color=BLUE, linewidth=0.5)
        ax[letter].set(ylabel=label, xlim=(-0.5, 1.5), ylim=(0, 1.02))
    return fig, {"raster": _spikes(cut[0]), "seeds": seeds[["spike_r", *labels]]}


def readings(seeds: pd.DataFrame) -> Figure:
    """Eight claims: `seeds` has a row for each `claim`, `rate` and seed, with a `value`, its `label`, and `holds`."""
    fig, ax = figure("A B C; D E F; G H key", height=4.8)
    for letter, (claim, table) in zip("ABCDEFGH", seeds.groupby("claim", sort=False), strict=True):
        places, rates = pd.factorize(table["rate"])
        offsets = 0.3 * (table.index - np.mean(table.index)) / max(table.index.max(), 1)
        ax[letter].scatter(places + offsets, table["value"], 12, np.where(table["holds"], BLUE, ORANGE), linewidths=0)
        ax[letter].axhline(0, color=GREY, linewidth=0.5)
        ax[letter].set(title=claim, ylabel=table["label"].iloc[0], xlim=(-0.5, len(rates) - 0.5))
        ax[letter].set_xticks(range(len(rates)), rates)
    for color, label in ((BLUE, "meets the rule"), (ORANGE, "does not")):
        ax["key"].plot([], [], "o", color=color, label=label)
    ax["key"].legend(loc="center")
    ax["key"].set_axis_off()
    return fig


def _spikes(result: Result) -> pd.DataFrame:
    neuron, step = np.nonzero(result["raster"])
    return pd.DataFrame({"neuron": neuron, "time_s": (step * STEP_S).round(2)})
