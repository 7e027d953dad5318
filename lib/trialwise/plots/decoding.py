"""The figures of your_decoding. Each says so if there is nothing to draw."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy import signal

from trialwise._base.text import figure_text
from trialwise.ode_decoding._headline import Decoding
from trialwise.ode_decoding._labelled import LabelledTraces
from trialwise.ode_decoding._rivals import Contest
from trialwise.ode_decoding._terms import Terms
from trialwise.plots._panels import histogram, intervals
from trialwise.plots._style import BLUE, GREEN, GREY, INK, ORANGE, PALETTE, PURPLE, RED, figure, note

__all__ = ["conditions", "contest", "headline", "terms"]

_NO_TEST = "the test could not be run"
_MOST_CONDITIONS, _MOST_TICKS, _MOST_TERMS, _LONGEST_NAME = 6, 12, 10, 14
_COLORS = {"deflection": RED, "summary statistics": GREEN, "spectrum": ORANGE, "equations": BLUE, "MiniRocket": PURPLE}


def _short(name: object) -> str:
    text = str(name)
    return figure_text(text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…")


def _name_ticks(axis: Axis, names: list[str], upright: bool = False) -> None:
    step = 1 + (len(names) - 1) // _MOST_TICKS
    texts = [_short(name) for name in names[::step]]
    turned = upright and sum(map(len, texts)) > 24
    axis.set_ticks(range(0, len(names), step), texts, rotation=90 * turned)


def _notes(layout: str, reason: str) -> Figure:
    fig, ax = figure(layout, height=1.2)
    for panel in ax.values():
        note(panel, reason)
    return fig


def conditions(traces: LabelledTraces) -> Figure:
    """A trace and the mean spectrum of each of the first conditions, and how all labels lie in the file."""
    fig, ax = figure("a b c", height=2.3)
    _order(ax["c"], traces.trials)
    if traces.obstacle:
        note(ax["a"], _NO_TEST)
        note(ax["b"], _NO_TEST)
        return fig
    responses, names = traces.responses, traces.conditions[:_MOST_CONDITIONS]
    time_ms, spacing = (
        np.linspace(*traces.epoch_ms, responses.shape[1], endpoint=False),
        5 * responses.std(axis=1).mean(),
    )
    hz, power = signal.welch(responses, traces.rate, nperseg=min(max(len(time_ms) // 4, 16), len(time_ms)))
    decibels = 10 * np.log10(power[:, 1:] + 1e-12 * power.max() + np.finfo(float).tiny)
    for code, (name, color) in enumerate(zip(names, PALETTE, strict=False)):
        own = traces.codes == code
        trace = responses[own][0]
        ax["a"].plot(time_ms, (trace - trace.mean()) / spacing + code, color=color, linewidth=0.5)
        ax["b"].plot(hz[1:], decibels[own].mean(axis=0) - decibels.mean(axis=0), color=color, label=_short(name))
    _name_ticks(ax["a"].yaxis, names)
    ax["a"].set(xlabel="time from the stimulus (ms)", ylabel="condition")
    ax["b"].set(xlabel="frequency (Hz)", ylabel="power relative to all trials (dB)")
    return fig


def _order(ax: Axes, trials: pd.DataFrame) -> None:
    codes, names = pd.factorize(trials["condition"].replace("", "(none)"))
    used, place = (trials["left_out"] == "").to_numpy(), np.arange(1, len(trials) + 1)
    for rows, color, label in ((used, INK, "used"), (~used, RED, "left out")):
        if rows.any():
            ax.plot(place[rows], codes[rows], "|", color=color, mew=0.4, ms=5, label=label)
    _name_ticks(ax.yaxis, list(names))
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax.set(xlabel="trial, in the file's order", ylabel="condition", ylim=(-0.5, len(names) - 0.5))
    if not used.all():
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)


def headline(traces: LabelledTraces, decoding: Decoding) -> Figure:
    """The held-out rate beside those of shuffled labels, and which conditions are taken for which."""
    if traces.obstacle:
        return _notes("a b", _NO_TEST)
    fig, ax = figure("a b", height=2.4, width_ratios=[1.5, 1])
    found, n = decoding.finding, len(traces.conditions)
    histogram(ax["a"], decoding.shuffled, "correct rate, held out", "shuffles", bins=15, colors=[GREY])
    height = ax["a"].get_ylim()[1]
    ax["a"].plot(np.array([found.low, found.high]), [height / 2] * 2, color=INK)
    ax["a"].plot(found.estimate or 0, height / 2, "o", color=INK, ms=4, label="true labels")
    ax["a"].axvline(1 / n, color=INK, linestyle=":", linewidth=0.8, label="chance")
    ax["a"].fill([], [], color=GREY, label="shuffled labels")
    ax["a"].set_xlim(0, 1.02)
    ax["a"].xaxis.set_major_formatter(PercentFormatter(1))
    ax["a"].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    counts = np.bincount(traces.codes * n + decoding.predicted, minlength=n * n).reshape(n, n)
    image = ax["b"].imshow(100 * counts / counts.sum(axis=1, keepdims=True), cmap="Blues", vmin=0, vmax=100)
    _name_ticks(ax["b"].xaxis, traces.conditions, upright=True)
    _name_ticks(ax["b"].yaxis, traces.conditions)
    ax["b"].set(xlabel="named as", ylabel="true condition")
    fig.colorbar(image, ax=ax["b"], label="share of its trials (%)", pad=0.03)
    return fig


def contest(traces: LabelledTraces, result: Contest) -> Figure:
    """Each decoder's rate, and how much the equations gain over it."""
    if traces.obstacle:
        return _notes("a b", _NO_TEST)
    fig, ax = figure("a b", height=2)
    for panel, columns, label, reference in (
        (ax["a"], ["rate", "low", "high"], "correct rate, held out (%)", 100 / len(traces.conditions)),
        (ax["b"], ["equations_gain", "gain_low", "gain_high"], "gain of the equations over it (points)", 0),
    ):
        table = 100 * result.table[columns].dropna()
        rows = {name: tuple(row) for name, row in table.iterrows()}
        intervals(panel, rows, label, colors=[_COLORS[name] for name in table.index], reference=reference)
    ax["a"].set_xlim(0, 102)
    return fig


def terms(found: Terms) -> Figure:
    """The terms that best tell conditions apart, and the two best, trial by trial."""
    if found.table.empty:
        return _notes("a b c", "no equations were fitted")
    fig, ax = figure("a b c", height=2.4)
    best = found.table.head(_MOST_TERMS)
    names = (best["term"] + " in " + best["equation"]).tolist()
    shown = [name.replace("1 in", "constant in") for name in names]
    ax["a"].barh(shown, best["separation"], color=np.where(best["q"] < 0.05, BLUE, GREY))
    ax["a"].set(xlabel="share of rank variance explained", xlim=(0, 1), ylim=(len(best) - 0.4, -0.6))
    codes, labels = found.values["condition"].cat.codes.to_numpy(), list(found.values["condition"].cat.categories)
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(codes))
    for panel, name, title in zip((ax["b"], ax["c"]), names, shown, strict=False):
        medians = found.values[name].groupby(codes).median()
        colors = [PALETTE[code] if code < _MOST_CONDITIONS else GREY for code in codes]
        panel.scatter(codes + jitter, found.values[name], s=7, c=colors, linewidths=0)
        panel.hlines(medians, medians.index - 0.35, medians.index + 0.35, color=INK)
        _name_ticks(panel.xaxis, labels, upright=True)
        panel.set(xlabel="condition", ylabel="coefficient (per second)", title=title)
    return fig
