"""The figures of `your_spike_timing`. Green is an effect in the predicted direction, and grey is none."""

from collections.abc import Iterable
from itertools import zip_longest

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trialwise._base.text import p_text
from trialwise.plots import BLUE, GREEN, GREY, INK, RED, SKY, figure, histogram, intervals, note, short_names
from trialwise.plots.spike_pairs import WITNESS_LABEL, gap_against_witness
from trialwise.questions.spike_timing._responses import Responses, Timed
from trialwise.questions.spike_timing._shift import ShiftTest
from trialwise.questions.spike_timing._stretch import Stretch
from trialwise.recordings import SpikeTrials
from trialwise.spike_pairs import PopulationShift

__all__ = ["aligned", "all_pairs", "one_pair", "recovered", "shift_test", "windows"]

_MOST_ROWS, _MOST_TRIALS, _MOST_PAIRS = 30, 200, 300
_MOST_DOTS, _MOST_RASTER_SPIKES = 600, 3000


def windows(responses: Responses) -> Figure:
    """For the condition in which most units respond: their first spikes and windows, and their course over trials."""
    fig, ax = figure("a b", height=3)
    timed = max(responses.conditions, key=lambda each: len(each.responding), default=None)
    if timed is None or not len(timed.responding):
        return _empty(fig, "no unit has a first spike that can be timed")
    spikes = pd.DataFrame(timed.first_spikes_ms)[timed.responding]
    spikes = spikes[spikes.count().nlargest(_MOST_ROWS).index]
    _first_spikes(ax["a"], timed, spikes, responses.design.recording.unit_names)
    ax["a"].set_title(_title(responses, timed.condition))

    delay = (spikes - spikes.median()).median(axis=1)
    held_out = responses.held_out[timed.rows]
    for chosen, color, name in ((~held_out, GREY, "choosing"), (held_out, BLUE, "held out")):
        ax["b"].plot(np.flatnonzero(chosen) + 1, delay[chosen], ".", color=color, label=name)
    ax["b"].set(xlabel="trial of this condition", ylabel="median delay over units (ms)")
    ax["b"].margins(y=0.15)
    ax["b"].legend(ncols=2, loc="upper right")
    return fig


def _first_spikes(ax: Axes, timed: Timed, spikes: pd.DataFrame, names: np.ndarray) -> None:
    units = spikes.median().sort_values().index.to_numpy()
    start, stop = timed.windows.loc[units, ["start_ms", "stop_ms"]].to_numpy(float).T
    rows = np.arange(len(units))
    ax.barh(rows, stop - start, 0.8, start, color=SKY, alpha=0.3, label="window")
    shown = spikes[units].head(_MOST_TRIALS).to_numpy()
    ax.plot(shown.ravel(), np.tile(rows, len(shown)), "|", color=INK, ms=3, mew=0.3, label="first spike")
    _name_rows(ax, names[units])
    ax.set(xlabel="time (ms)", ylim=(len(rows), -0.12 * len(rows) - 1))
    ax.legend(ncols=2, loc="upper right")


def one_pair(stretch: Stretch, row: int = 0) -> Figure:
    """The held-out trials of one row of `stretch.pairs`."""
    fig, ax = figure("a b", height=2.5)
    if stretch.obstacle:
        return _empty(fig, "no pair could be tested")
    pair = stretch.pairs.iloc[row]
    points = stretch.points[stretch.points["pair"] == pair.name]
    timed = stretch.responses[pair["condition"]]
    units = [pair["a"], pair["b"]]
    a_ms, b_ms = timed.first_spikes_ms[np.searchsorted(timed.rows, points["trial"])][:, units].T
    a, b = short_names(stretch.responses.design.recording.unit_names[units])

    dots = ax["a"].scatter(a_ms, b_ms, 10, points["witness"], cmap="coolwarm", vmin=-2.5, vmax=2.5, ec=INK, lw=0.15)
    fig.colorbar(dots, cax=ax["a"].inset_axes((1.03, 0.15, 0.04, 0.7)), label=WITNESS_LABEL)
    ax["a"].set(
        xlabel=f"A, unit {a} (ms)", ylabel=f"B, unit {b} (ms)", title=_title(stretch.responses, pair["condition"])
    )
    gap_against_witness(ax["b"], points["witness"].to_numpy(), points["gap"].to_numpy())
    slopes = f"predicted {pair['predicted']:+.2f}, held out {pair['stretch']:+.2f} ms per SD"
    ax["b"].set_title(f"{slopes}, {p_text(pair['p'])}")
    return fig


def all_pairs(stretch: Stretch) -> Figure:
    """The pooled stretch, each pair's against its prediction, and each unit's gain."""
    fig, ax = figure("a b c", height=3)
    if stretch.obstacle:
        return _empty(fig, "the test could not be run")
    _pooled_gaps(ax["a"], stretch)
    _against_prediction(ax["b"], stretch.pairs.nsmallest(_MOST_PAIRS, "error"))
    gains = stretch.gains.dropna().eval("width = high - low").nsmallest(_MOST_ROWS, "width").sort_values("gain")
    rows = {unit.Index: (unit.gain, unit.low, unit.high) for unit in gains.itertuples()}
    intervals(ax["c"], rows, "gain (ms per SD)", reference=0)
    _name_rows(ax["c"], stretch.responses.design.recording.unit_names[gains.index])
    return fig


def _pooled_gaps(ax: Axes, stretch: Stretch) -> None:
    # Pairs of one trial are not independent, so a trial gives one value to each fifth, weighted as in the test.
    points = stretch.points
    fifth = pd.qcut(points["witness"], 5, labels=False, duplicates="drop")
    weighted = points.assign(
        gap=points["gap"] * points["weight"],
        weight=points["weight"].abs(),
        centre=points["witness"].groupby(fifth).transform("mean"),
    )
    sums = weighted.groupby(["centre", "trial"], as_index=False)[["gap", "weight"]].sum().query("weight > 0")
    means = sums.assign(gap=sums["gap"] / sums["weight"])
    style = {"err_style": "bars", "marker": "o", "markersize": 5, "linestyle": "", "color": BLUE}
    sns.lineplot(means, x="centre", y="gap", weights="weight", seed=0, n_boot=500, ax=ax, **style)
    ends = np.array(ax.get_xlim())
    ax.plot(ends, stretch.pooled().value * ends, color=GREEN, label="pooled stretch")
    ax.axhline(0, color=GREY, linestyle=":", label="equal gains")
    ax.margins(y=0.2)
    ax.set(xlabel=WITNESS_LABEL, ylabel="gap, in the predicted direction (ms)")
    ax.legend(loc="upper left")


def _against_prediction(ax: Axes, pairs: pd.DataFrame) -> None:
    outcome = np.sign(pairs["predicted"] * pairs["stretch"]).where(pairs["p"] < 0.05, 0)
    for sign, color, name in ((0, GREY, "p ≥ 0.05"), (1, GREEN, "as predicted"), (-1, RED, "against")):
        shown = pairs[outcome == sign]
        ax.plot(shown["predicted"], shown["stretch"], ".", color=color, mew=0, ms=4, label=name)
    ax.axhline(0, color=GREY, linestyle=":")
    ax.margins(y=0.2)
    ax.set(xlabel="predicted stretch (ms per SD)", ylabel="held-out stretch (ms per SD)")
    ax.legend(loc="upper left")


def shift_test(test: ShiftTest) -> Figure:
    """The two halves' lateness in one shuffle, their agreement in all shuffles, and their lateness as recorded."""
    fig, ax = figure("a b c", height=2.5)
    if test.halves is None:
        return _empty(fig, "the test could not be run")
    first, second = test.halves.votes.lateness
    shown = slice(None, None, len(first) // _MOST_DOTS + 1)
    panels = (("a", second[test.orders[0]], GREY, "one shuffle"), ("c", second, BLUE, "as recorded"))
    for name, other, color, title in panels:
        ax[name].plot(first[shown], other[shown], ".", color=color, mew=0, ms=4, alpha=0.7)
        ax[name].set(xlabel="lateness in one half (SD)", ylabel="lateness in the other half (SD)")
        ax[name].set_title(f"{title}: r = {np.corrcoef(first, other)[0, 1]:z.2f}")

    histogram(ax["b"], test.shuffled, "correlation, beyond a shared rate", "shuffles", colors=[GREY])
    estimate, height = test.estimate, ax["b"].get_ylim()[1]
    margins = [[estimate.value - estimate.low], [estimate.high - estimate.value]]
    ax["b"].errorbar(estimate.value, 1.05 * height, xerr=margins, fmt="o", color=BLUE, label="as recorded")
    ax["b"].set_ylim(top=1.3 * height)
    ax["b"].legend(loc="upper left")
    return fig


def recovered(planted: SpikeTrials, true_ms: np.ndarray, plain_ms: np.ndarray, model: PopulationShift) -> Figure:
    """A unit of a recording with planted shifts, before and after alignment, and two fits of those shifts."""
    fig, ax = figure("a b c", height=2.5)
    _rasters(ax["a"], ax["b"], planted, _most_modulated(planted)[0], model.shifts_ms_)
    for fitted, color, name in ((plain_ms, GREY, "plain loop"), (model.shifts_ms_, BLUE, "PopulationShift")):
        r = pd.Series(fitted).corr(pd.Series(true_ms), method="spearman") if np.ptp(fitted) else 0
        ax["c"].plot(true_ms, fitted, ".", color=color, mew=0, ms=4, label=f"{name}, rank r = {r:z.2f}")
    ax["c"].axline((0, 0), slope=1, color=INK, linestyle=":", linewidth=0.8)
    ax["c"].margins(y=0.2)
    ax["c"].set(xlabel="planted shift (ms)", ylabel="fitted shift (ms)")
    ax["c"].legend(loc="upper left")
    return fig


def aligned(test: ShiftTest, model: PopulationShift) -> Figure:
    """Rasters of three units in one condition, before and after alignment, and the shifts of all trials."""
    fig, ax = figure("a1 a2 a3; b1 b2 b3; c c c", height=5.2, height_ratios=[1, 1, 0.7])
    if test.halves is None:
        return _empty(fig, "no shifts were fitted")
    spikes, trials = test.halves.example, test.halves.example_trials
    for column, unit in zip_longest("123", _most_modulated(spikes)[:3]):
        if unit is None:
            ax[f"a{column}"].remove()
            ax[f"b{column}"].remove()
        else:
            _rasters(ax[f"a{column}"], ax[f"b{column}"], spikes, unit, model.shifts_ms_[trials])

    numbers = np.arange(test.design.n_trials) + 1
    ax["c"].plot(numbers, model.shifts_ms_, ".", color=GREY, mew=0, ms=3)
    ax["c"].plot(numbers[trials], model.shifts_ms_[trials], ".", color=BLUE, mew=0, ms=3, label="drawn above")
    ax["c"].margins(y=0.3)
    ax["c"].set(xlabel="trial, of those used", ylabel="shift (ms)")
    ax["c"].legend(loc="upper right")
    return fig


def _most_modulated(spikes: SpikeTrials) -> list[int]:
    """The units, in order of how far their counts in 20 bins depart from a flat rate."""
    edges = [np.arange(spikes.n_units + 1), np.linspace(*spikes.window_ms, 21)]
    counts, *_ = np.histogram2d(spikes.unit, spikes.times_ms, edges)
    return np.argsort(-counts.var(axis=1) / counts.mean(axis=1).clip(1)).tolist()


def _rasters(before: Axes, after: Axes, spikes: SpikeTrials, unit: int, shifts_ms: np.ndarray) -> None:
    """One unit's spikes, with trials in order of their shift. Of a busy unit, only every so many trials are drawn."""
    every = np.count_nonzero(spikes.unit == unit) // _MOST_RASTER_SPIKES + 1
    ranks = np.argsort(np.argsort(shifts_ms))
    drawn = (spikes.unit == unit) & (ranks[spikes.trial] % every == 0)
    times, trials = spikes.times_ms[drawn], spikes.trial[drawn]
    name = short_names(spikes.unit_names)[unit]
    limits = _where_most_lie(times, spikes.window_ms)
    for ax, moved, title in ((before, times, "before"), (after, times - shifts_ms[trials], "aligned")):
        ax.plot(moved, ranks[trials] + 1, ".", color=INK, mew=0, ms=2)
        ax.set(xlim=limits, ylim=(len(ranks) + 1, 0), title=f"unit {name}, {title}")
        ax.set(xlabel="time (ms)", ylabel="trials, from early to late")


def _where_most_lie(times_ms: np.ndarray, window_ms: tuple[float, float]) -> tuple[float, float]:
    if len(times_ms) < _MOST_ROWS:
        return window_ms
    first, last = np.percentile(times_ms, [3, 97])
    margin = max(last - first, 2) / 3
    return max(first - margin, window_ms[0]), min(last + margin, window_ms[1])


def _title(responses: Responses, condition: str) -> str:
    conditions = [timed.condition for timed in responses.conditions]
    return short_names(conditions, 40)[conditions.index(condition)]


def _name_rows(ax: Axes, names: Iterable[str]) -> None:
    labels = short_names(names)
    ax.set_yticks(range(len(labels)), labels, size=5)
    ax.set_ylabel("unit")


def _empty(fig: Figure, reason: str) -> Figure:
    for ax in fig.axes:
        note(ax, reason)
    return fig
