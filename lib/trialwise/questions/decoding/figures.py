"""The figures of your_decoding."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy import signal

from trialwise.plots import BLUE, GREY, INK, PALETTE, figure, figure_text, histogram, intervals, note, short_names
from trialwise.questions._classifying import Classification, in_bins
from trialwise.questions._contrast import in_natural_order
from trialwise.questions._design import Design
from trialwise.questions.decoding._contest import Contest, Terms
from trialwise.questions.decoding._findings import selectivity
from trialwise.questions.decoding._responses import Responses

__all__ = ["conditions", "contest", "headline", "null", "one_shuffle", "order", "terms"]

_MOST_CONDITIONS, _MOST_TICKS, _MOST_TERMS, _MOST_TRIALS = 6, 12, 10, 60
_MOST_BINS = 40
_LONGEST_NAME = 14
_SHORTEST_SEGMENT = 16
_TIME = "time from the event (ms)"
_RATE = "held-out trials named correctly"


def order(design: Design) -> Figure:
    """Each trial's condition, in the order that is analysed."""
    fig, ax = figure("order", height=1.6)
    labels = pd.Series(design.conditions).replace("", "(none)")
    names = in_natural_order(set(labels))
    codes = pd.Index(names).get_indexer(pd.Index(labels))
    ax["order"].plot(np.arange(1, len(codes) + 1), codes, "|", color=INK, mew=0.4, ms=5)
    _name_ticks(ax["order"].yaxis, names)
    ax["order"].xaxis.set_major_locator(MaxNLocator(integer=True))
    ax["order"].set(xlabel="trial", ylabel="condition", ylim=(-0.5, max(len(names), 1) - 0.5))
    return fig


def conditions(responses: Responses) -> Figure:
    """For up to six conditions: one trace and the mean spectrum, or a population's two most selective units."""
    fig, ax = figure("a b", height=2.3)
    if responses.is_population:
        for panel, unit in zip(ax.values(), np.argsort(-selectivity(responses), kind="stable"), strict=False):
            _mean_responses(panel, responses, unit)
    else:
        _one_trace_each(ax["a"], responses)
        _mean_spectra(ax["b"], responses)
    fig.legend(*ax["a"].get_legend_handles_labels(), loc="outside right center", title="condition")
    return fig


def _shown(responses: Responses) -> list[tuple[str, str, np.ndarray]]:
    """The name, colour and rows of the file's first conditions, which have these colours in its overview too."""
    conditions, used = responses.design.conditions, responses.contrast.used
    in_file = responses.design.trial_table()["condition"].unique()
    names = [name for name in in_file if name in responses.contrast.names][:_MOST_CONDITIONS]
    colors = dict(zip(names, PALETTE, strict=False))
    names = in_natural_order(set(names))
    texts = short_names(names, _LONGEST_NAME)
    return [
        (text, colors[name], np.flatnonzero(used & (conditions == name)))
        for name, text in zip(names, texts, strict=True)
    ]


def _bin_centres_ms(responses: Responses, n_bins: int) -> np.ndarray:
    return responses.window_ms[0] + (np.arange(n_bins) + 0.5) * responses.length_ms / n_bins


def _mean_responses(ax: Axes, responses: Responses, unit: int) -> None:
    binned = in_bins(responses.activity[:, :, [unit]], min(responses.activity.shape[1], _MOST_BINS))[:, :, 0]
    time_ms = _bin_centres_ms(responses, binned.shape[1])
    for name, color, rows in _shown(responses):
        mean, error = binned[rows].mean(axis=0), binned[rows].std(axis=0, ddof=1) / np.sqrt(len(rows))
        ax.fill_between(time_ms, mean - error, mean + error, color=color, alpha=0.2, linewidth=0)
        ax.plot(time_ms, mean, ".-", color=color, label=name)
    ax.set_title(figure_text(f"unit {responses.design.recording.unit_names[unit]}"))
    ax.set(xlabel=_TIME, ylabel=figure_text(getattr(responses.design.recording, "signal", "spikes/s")))


def _one_trace_each(ax: Axes, responses: Responses) -> None:
    time_ms = _bin_centres_ms(responses, responses.trace.shape[1])
    spacing = 5 * responses.trace.std(axis=1).mean() or 1.0
    marker = "." if len(time_ms) < _SHORTEST_SEGMENT else ""
    shown = _shown(responses)
    for place, (name, color, rows) in enumerate(shown):
        trace = responses.trace[rows[0]]
        ax.plot(time_ms, (trace - trace.mean()) / spacing + place, color=color, lw=0.5, marker=marker, label=name)
    ax.set_yticks(range(len(shown)), [name for name, _, _ in shown])
    ax.set(xlabel=_TIME, ylabel="condition")


def _mean_spectra(ax: Axes, responses: Responses) -> None:
    n_samples = responses.trace.shape[1]
    if n_samples < _SHORTEST_SEGMENT:
        return note(ax, "too few samples for a spectrum")
    hz, power = signal.welch(responses.trace, responses.rate_hz, nperseg=max(n_samples // 4, _SHORTEST_SEGMENT))
    power = power[:, 1:] + 1e-12 * power.max() + np.finfo(float).tiny
    for _, color, rows in _shown(responses):
        ax.plot(hz[1:], 10 * np.log10(power[rows].mean(axis=0) / power.mean(axis=0)), color=color)
    ax.set(xlabel="frequency (Hz)", ylabel="power relative to all trials (dB)")


def one_shuffle(true_codes: np.ndarray, shuffled: Classification) -> Figure:
    """The first trials' labels before and after one shuffle, and what the decoder makes of the shuffled ones."""
    fig, ax = figure("a b", height=2.4, width_ratios=[1.7, 1])
    trials = np.arange(1, min(len(true_codes), _MOST_TRIALS) + 1)
    ax["a"].plot(trials, true_codes[: len(trials)], "o", color=INK, mfc="none", mew=0.5, ms=4.5, label="true label")
    ax["a"].plot(trials, shuffled.contrast.codes[: len(trials)], ".", color=BLUE, ms=4, label="shuffled label")
    _name_ticks(ax["a"].yaxis, shuffled.contrast.names)
    ax["a"].set(xlabel="trial", ylabel="condition")
    ax["a"].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    _confusion(ax["b"], shuffled, "shuffled label")
    return fig


def null(result: Classification, example: float) -> Figure:
    """The rates of all shuffles, with that of the `example` marked."""
    fig, ax = figure("null", height=1.9)
    _shuffled_rates(ax["null"], result)
    ax["null"].axvline(example, color=BLUE, label="the shuffle above")
    ax["null"].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return fig


def headline(result: Classification) -> Figure:
    """The held-out rate beside those of shuffled labels, and which conditions are taken for which."""
    fig, ax = figure("a b", height=2.4, width_ratios=[1.7, 1])
    _shuffled_rates(ax["a"], result)
    rate = result.rate
    halfway = ax["a"].get_ylim()[1] / 2
    bars = [[rate.value - rate.low], [rate.high - rate.value]]
    ax["a"].errorbar(rate.value, halfway, xerr=bars, fmt="o", color=INK, ms=4, label="true labels")
    ax["a"].set_xlim(0, 1.02)
    ax["a"].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    _confusion(ax["b"], result, "true condition")
    return fig


def _shuffled_rates(ax: Axes, result: Classification) -> None:
    histogram(ax, result.shuffled, _RATE, "shuffles", bins=15, colors=[GREY])
    ax.fill([], [], color=GREY, label="shuffled labels")
    ax.axvline(1 / len(result.contrast.names), color=INK, linestyle=":", linewidth=0.8, label="guessing")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _confusion(ax: Axes, result: Classification, ylabel: str) -> None:
    image = ax.imshow(100 * result.confusion, cmap="Blues", vmin=0, vmax=100)
    _name_ticks(ax.xaxis, result.contrast.names, may_turn=True)
    _name_ticks(ax.yaxis, result.contrast.names)
    ax.set(xlabel="named as", ylabel=ylabel, title=f"{result.rate.value:.0%} correct")
    ax.figure.colorbar(image, ax=ax, label="share of its trials (%)", pad=0.03)


def contest(decoders: Contest) -> Figure:
    """Each decoder's rate, and how much the equations gain over it."""
    fig, ax = figure("a b", height=2.2, sharey=bool(decoders.equations))
    table = 100 * decoders.table
    colors = [BLUE if "equations" in name else INK for name in table.index]

    def rows(*columns: str) -> dict[object, tuple[float, float, float]]:
        return dict(zip(table.index, table[list(columns)].itertuples(index=False, name=None), strict=True))

    guessing = 100 / len(decoders.contrast.names)
    intervals(ax["a"], rows("rate", "low", "high"), f"{_RATE} (%)", colors=colors, reference=guessing)
    ax["a"].set_xlim(0, 102)
    label = f"gain of the {decoders.equations} over it (points)"
    intervals(ax["b"], rows("equations_gain", "gain_low", "gain_high"), label, colors=colors, reference=0)
    return fig


def terms(found: Terms) -> Figure:
    """The terms that best tell conditions apart, and the two best, trial by trial."""
    fig, ax = figure("a b c", height=2.4)
    best = found.table.head(_MOST_TERMS)
    columns = (best["term"] + " in " + best["equation"]).tolist()
    titles = [column.replace("1 in", "constant in") for column in columns]
    ax["a"].barh(titles, best["separation"], color=np.where(best["q"] < 0.05, BLUE, GREY))
    ax["a"].set(xlabel="share of rank variance explained", xlim=(0, 1), ylim=(len(best) - 0.4, -0.6))
    condition = found.values["condition"].cat
    codes = condition.codes.to_numpy()
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(codes))
    for panel, column, title in zip((ax["b"], ax["c"]), columns, titles, strict=False):
        medians = found.values[column].groupby(codes).median()
        panel.scatter(codes + jitter, found.values[column], s=7, c=GREY, linewidths=0)
        panel.hlines(medians, medians.index - 0.35, medians.index + 0.35, color=INK)
        _name_ticks(panel.xaxis, list(condition.categories), may_turn=True)
        panel.set(xlabel="condition", ylabel="coefficient (per second)", title=title)
    return fig


def _name_ticks(axis: Axis, names: list[str], *, may_turn: bool = False) -> None:
    step = 1 + max(len(names) - 1, 0) // _MOST_TICKS
    texts = short_names(names, _LONGEST_NAME)[::step]
    crowded = may_turn and sum(map(len, texts)) > 24
    axis.set_ticks(range(0, len(names), step), texts, rotation=90 if crowded else 0)
