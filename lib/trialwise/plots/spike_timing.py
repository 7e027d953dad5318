"""Figures for the witness test. Green is a stretch in the predicted direction, and grey is none."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trialwise._base.text import figure_text, p_text
from trialwise.plots._panels import intervals
from trialwise.plots._style import BLUE, GREEN, GREY, INK, RED, SKY, figure, note
from trialwise.spike_pairs import Responses, Stretch

__all__ = ["all_pairs", "gap_against_witness", "one_pair", "windows"]

_WITNESS = "the other units' lateness (SD)"
_MOST_ROWS = 30


def gap_against_witness(ax: Axes, witness: np.ndarray, gap: np.ndarray) -> None:
    """A dot per trial, and a line with its 95% band."""
    sns.regplot(
        x=witness,
        y=gap,
        ax=ax,
        color=GREEN,
        seed=0,
        n_boot=200,
        scatter_kws={"s": 7, "color": INK, "linewidths": 0},
        line_kws={"linewidth": 1.2},
    )
    ax.axhline(0, color=GREY, linestyle=":", label="equal gains")
    ax.margins(y=0.18)
    ax.set(xlabel=_WITNESS, ylabel="gap B − A (ms)")
    ax.legend(loc="upper left")


def windows(responses: Responses) -> Figure:
    """For the condition in which most units respond: their first spikes and windows, and their course over trials."""
    fig, ax = figure("a b", height=3)
    timed = max(responses.conditions, key=lambda each: len(each.responding), default=None)
    if timed is None or not len(timed.responding):
        for panel in ax.values():
            note(panel, "no unit has a response that can be timed")
        return fig
    spikes = pd.DataFrame(timed.first_spikes_ms)[timed.responding]
    spikes = spikes[spikes.count().nlargest(_MOST_ROWS).index]
    units = spikes.median().sort_values().index.to_numpy()
    start, stop = timed.windows.loc[units, ["start_ms", "stop_ms"]].to_numpy(float).T
    rows = np.arange(len(units))
    ax["a"].barh(rows, stop - start, 0.8, start, color=SKY, alpha=0.3, label="window")
    shown = spikes[units].head(200).to_numpy()
    ax["a"].plot(shown.ravel(), np.tile(rows, len(shown)), "|", color=INK, ms=3, mew=0.3, label="first spike")
    ax["a"].set_yticks(rows, [figure_text(name[:20]) for name in responses.recording.unit_names[units]], size=5)
    ax["a"].set(
        xlabel="time (ms)",
        ylabel="unit",
        title=figure_text(timed.condition[:40]),
        ylim=(len(rows), -0.12 * len(rows) - 1),
    )
    ax["a"].legend(ncols=2, loc="upper right")
    delay = (spikes - spikes.median()).median(axis=1)
    for chosen, color, name in ((~timed.held_out, GREY, "choosing"), (timed.held_out, BLUE, "held out")):
        ax["b"].plot(np.flatnonzero(chosen) + 1, delay[chosen], ".", color=color, label=name)
    ax["b"].set(xlabel="trial of this condition", ylabel="median delay over units (ms)")
    ax["b"].margins(y=0.15)
    ax["b"].legend(ncols=2, loc="upper right")
    return fig


def one_pair(stretch: Stretch, row: int = 0) -> Figure:
    """The held-out trials of one row of `stretch.pairs`."""
    fig, ax = figure("a b", height=2.5)
    if stretch.pairs.empty:
        for panel in ax.values():
            note(panel, "no pair could be tested")
        return fig
    pair, points = stretch.pairs.iloc[row], stretch.points[stretch.points["pair"] == stretch.pairs.index[row]]
    a, b = (figure_text(f"unit {pair[end][:20]}") for end in ("unit", "partner"))
    dots = ax["a"].scatter(
        points["a_ms"], points["b_ms"], 10, points["witness"], cmap="coolwarm", vmin=-2.5, vmax=2.5, ec=INK, lw=0.15
    )
    fig.colorbar(dots, cax=ax["a"].inset_axes((1.03, 0.15, 0.04, 0.7)), label=_WITNESS)
    ax["a"].set(xlabel=f"A, {a} (ms)", ylabel=f"B, {b} (ms)", title=figure_text(pair["condition"][:40]))
    gap_against_witness(ax["b"], points["witness"].to_numpy(), points["gap"].to_numpy())
    ax["b"].set_title(
        f"predicted {pair['predicted']:+.2f}, held out {pair['stretch']:+.2f} ms per SD, {p_text(pair['p'])}"
    )
    return fig


def all_pairs(stretch: Stretch) -> Figure:
    """The pooled stretch, each pair's against its prediction, and each unit's gain."""
    fig, ax = figure("a b c", height=3)
    if stretch.finding.estimate is None:
        for panel in ax.values():
            note(panel, "the test could not be run")
        return fig
    points, pairs = stretch.points, stretch.pairs
    # Pairs of one trial are not independent, so a trial gives one value to each fifth, weighted as in the test.
    sums = points.assign(gap=points["gap"] * points["weight"], weight=points["weight"].abs())
    fifth = pd.qcut(points["witness"], 5, labels=False, duplicates="drop")
    sums["centre"] = points["witness"].groupby(fifth).transform("mean")
    sums = sums.groupby(["centre", "row"], as_index=False)[["gap", "weight"]].sum().query("weight > 0")
    sums["gap"] /= sums["weight"]
    style = {"err_style": "bars", "marker": "o", "markersize": 5, "linestyle": "", "color": BLUE}
    sns.lineplot(sums, x="centre", y="gap", weights="weight", seed=0, n_boot=500, ax=ax["a"], **style)
    ends = np.array(ax["a"].get_xlim())
    ax["a"].plot(ends, stretch.finding.estimate * ends, color=GREEN, label="pooled stretch")
    ax["a"].axhline(0, color=GREY, linestyle=":", label="equal gains")
    ax["a"].margins(y=0.2)
    ax["a"].set(xlabel=_WITNESS, ylabel="gap, in the predicted direction (ms)")
    ax["a"].legend(loc="upper left")
    precise = pairs.nsmallest(300, "error")
    outcome = np.sign(precise["predicted"] * precise["stretch"]) * (precise["p"] < 0.05)
    for sign, color, name in ((0, GREY, "p ≥ 0.05"), (1, GREEN, "as predicted"), (-1, RED, "against")):
        rows = precise[outcome == sign]
        ax["b"].plot(rows["predicted"], rows["stretch"], ".", color=color, mew=0, ms=4, label=name)
    ax["b"].axhline(0, color=GREY, linestyle=":")
    ax["b"].margins(y=0.2)
    ax["b"].set(xlabel="predicted stretch (ms per SD)", ylabel="held-out stretch (ms per SD)")
    ax["b"].legend(loc="upper left")
    units = (
        stretch.units.dropna(subset="gain")
        .eval("width = high - low")
        .nsmallest(_MOST_ROWS, "width")
        .sort_values("gain")
    )
    intervals(
        ax["c"],
        dict(zip(units["unit"], units[["gain", "low", "high"]].to_numpy(), strict=True)),
        "gain (ms per SD)",
        reference=0,
    )
    ax["c"].set_yticks(range(len(units)), [figure_text(name[:20]) for name in units["unit"]], size=5)
    ax["c"].set_ylabel("unit")
    return fig
