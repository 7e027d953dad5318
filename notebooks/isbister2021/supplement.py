"""The supplementary figures of Isbister et al. 2021, as the main text describes them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isbister2021 import memory, panels, searches
from trialwise.intervals import mean_interval
from trialwise.plots import BLUE, GREY, INK, PURPLE, RED, SKY, against, figure, figure_text, histogram, intervals, note
from trialwise.spike_pairs import Blocks

_P_BINS = np.linspace(0, 1, 21)


def single_trials(
    latencies: pd.DataFrame, examples: Sequence[tuple[str, np.ndarray]], autocorrelations: pd.DataFrame
) -> Figure:
    """Supplementary Figs 2a, 3 and 4. `latencies` has each unit's `change`, `session` and `group`."""
    fig, ax = figure("a1 a2 a3; a4 a5 a6; b c1 c2", height=5.2, height_ratios=[1, 1, 1.4])
    for number in range(6):
        panel = ax[f"a{number + 1}"]
        if number >= len(examples):
            note(panel, "too few units fire on 30 trials")
            continue
        name, times = examples[number]
        panel.plot(np.arange(len(times)) + 1, times, ".", color=INK, mew=0, ms=3.5)
        panel.set(xlabel="trial", ylabel="first spike (ms)", title=figure_text(name))

    by_rat = latencies.groupby(["group", "session"])["change"].mean()
    rows = {group: (rats.mean(), *mean_interval(rats)) for group, rats in by_rat.groupby("group")}
    intervals(ax["b"], rows, "change in latency (SD)", reference=0)

    versions = {0: "as recorded", memory.TREND_DEGREES[0]: "trend removed"}
    drawn = autocorrelations.assign(version=autocorrelations["degree"].map(versions)).dropna(subset="version")
    _by_lag(ax["c1"], drawn, "r", "autocorrelation", [INK, BLUE])
    _by_lag(ax["c2"], drawn, "partial", "partial autocorrelation", [INK, BLUE], legend=False)
    return fig


def lags(stationary: Mapping[str, pd.DataFrame], detrended: Mapping[str, pd.DataFrame]) -> Figure:
    """Supplementary Figs 8 to 10, from named tables of `memory.lagged_correlations`."""
    fig, ax = figure("a b c; d e f", height=4.4)
    for letters, tables, colors in (("abc", stationary, [BLUE, GREY]), ("def", detrended, [GREY, PURPLE, RED])):
        rows = pd.concat([table.assign(version=name) for name, table in tables.items()], ignore_index=True)
        rows = rows.infer_objects()  # an empty table has no types to give
        across, own, tests = (ax[letter] for letter in letters)
        _by_lag(across, rows[rows["between"] == "other neuron"], "r", "r with the other neuron", colors)
        _by_lag(own, rows[rows["between"] == "same neuron"], "r", "r with the same neuron", colors, legend=False)
        percent = rows[rows["lag"] > 0].eval("percent = 100.0 * (p < 0.05)")
        _by_lag(tests, percent, "percent", "of both kinds, p < 0.05 (%)", colors, chance=5, legend=False)
    return fig


def _by_lag(
    ax: Axes, rows: pd.DataFrame, column: str, label: str, colors: list[str], chance: float = 0, legend: bool = True
) -> None:
    """The mean and two standard errors, for each `version`."""
    if rows.empty:
        return note(ax, "no spike times to correlate")
    palette = colors[: rows["version"].nunique()]
    style = {"errorbar": ("se", 2), "marker": "o", "mew": 0, "legend": legend}
    sns.lineplot(rows, x="lag", y=column, hue="version", palette=palette, ax=ax, **style)
    ax.axhline(chance, color=INK, linestyle=":", linewidth=0.8)
    ax.set(xlabel="lag (trials)", ylabel=label, xticks=rows["lag"].unique())
    if legend:
        ax.margins(y=0.3)
        ax.legend(title=None, loc="upper right")


def angles_kept(angles: pd.DataFrame) -> Figure:
    """Supplementary Fig. 11, from `memory.angle_table`."""
    fig, ax = figure("a b", height=3)
    versions = {name: angles[angles["version"] == name] for name in ("stationary", "differenced", "ARIMA")}
    before = {name: (rows["original"], rows["angle"]) for name, rows in versions.items() if name != "stationary"}
    against(ax["a"], before, "θ before detrending (°)", "θ after detrending (°)", colors=[PURPLE, RED])
    ax["b"].vlines(angles["angle"], angles["shallowest"], angles["steepest"], color="0.8", linewidth=0.5, zorder=1)
    by_factor = {name: (rows["angle"], rows["factor_model"]) for name, rows in versions.items()}
    against(ax["b"], by_factor, "θ of the principal axis (°)", "θ of the factor model (°)", colors=[BLUE, PURPLE, RED])
    return fig


def window(blocks: Blocks, clusters: pd.DataFrame, stop_ms: float) -> Figure:
    """Supplementary Fig. 12, from `searches.in_a_longer_window`."""
    fig, ax = figure("a b", height=2.2)
    times = np.concatenate([block.times_ms for block in blocks.recordings])
    edges = np.linspace(min(0, blocks.window_ms[0]), stop_ms, 96)
    histogram(ax["a"], times, "time from stimulus (ms)", "spikes of all units", bins=edges, colors=[INK])
    ends = {"centre": clusters["centre_ms"], "last spike": clusters["last_ms"]}
    histogram(ax["b"], ends, "time from stimulus (ms)", "Stage 2 clusters", bins=edges[::5], colors=[BLUE, GREY])
    for panel in ax.values():
        if panel.axison:
            panel.axvspan(*blocks.window_ms, color=SKY, alpha=0.2, linewidth=0, zorder=0)
    return fig


def controls(uncorrelated: Mapping[str, pd.DataFrame], planted: Mapping[str, pd.DataFrame]) -> Figure:
    """Supplementary Figs 5-1 and 6: Stage 1 clusters in two controls, and the first two `searches.PLANTINGS`."""
    fig, ax = figure("a b; c d", height=3.8)
    for name, (control, table) in zip("ab", uncorrelated.items(), strict=True):
        histogram(ax[name], table["p"], f"p, {control}", "Stage 1 clusters", bins=_P_BINS, uniform=True, colors=[GREY])
    for name, control in zip("cd", searches.PLANTINGS, strict=False):
        panels.angles(ax[name], planted[control], f"45°, {control}")
    return fig


def mixtures(compared: pd.DataFrame) -> Figure:
    """Supplementary Figs 5-2 and 5-3, from `searches.by_each_method`."""
    fig, ax = figure("a b c", height=2.1)
    for name, method in zip("abc", searches.MIXTURE_METHODS, strict=True):
        rows = compared[compared["method"] == method]
        groups = {"unshuffled": rows["p"][~rows["shuffled"]], "shuffled": rows["p"][rows["shuffled"]]}
        histogram(ax[name], groups, "p of correlation", "clusters", bins=_P_BINS, colors=[BLUE, GREY])
        ax[name].set_title(method)
    return fig
