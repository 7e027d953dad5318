"""The pictures of `your_behaviour`."""

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from trialwise import plots
from trialwise.plots import BLUE, GREY, INK, ORANGE, figure_text
from trialwise.questions import inference
from trialwise.questions.behaviour._carriers import Carriers
from trialwise.questions.behaviour._prediction import Prediction

_MOST_NAMED = 15


def over_trials(prediction: Prediction) -> Figure:
    """The variable, and what the condition and earlier trials leave of it."""
    fig, axes = plots.figure("a b", 1.9)
    if prediction.obstacle:
        return _untested(fig, axes)
    _dots(axes["a"], prediction.rows + 1, prediction.values, "trial", prediction.name)
    _dots(axes["b"], prediction.rows + 1, prediction.surprises[:, 0], "trial", "surprise (SDs)")
    return fig


def held_out(prediction: Prediction) -> Figure:
    """The variable and its surprises against their predictions, one shuffle, and all shuffles."""
    fig, axes = plots.figure("a b c d", 2.0)
    if prediction.obstacle:
        return _untested(fig, axes)
    truth, predicted, r = prediction.surprises, prediction.predicted_surprises, prediction.correlations
    _dots(axes["a"], prediction.predicted, prediction.values, "predicted from activity", prediction.name)
    _dots(axes["b"], predicted[:, 0], truth[:, 0], "predicted surprise (SDs)", "surprise (SDs)")
    _dots(axes["c"], predicted[:, 1], truth[:, 1], "predicted surprise (SDs)", "shuffled surprise (SDs)", GREY)
    axes["c"].sharex(axes["b"])
    axes["a"].set_title("as it is")
    axes["b"].set_title(f"beyond drift, r = {r[0]:z.2f}")
    axes["c"].set_title(f"one shuffle, r = {r[1]:z.2f}")
    plots.histogram(axes["d"], r[1:], "held-out correlation", "shuffles", colors=[GREY])
    axes["d"].axvline(r[0], color=BLUE, label="recorded")
    axes["d"].legend(loc="upper center", bbox_to_anchor=(0.5, 1.15))
    return fig


def carriers(found: Carriers, name: str) -> Figure:
    """The units, times and measures of the trial that go with one variable."""
    fig, axes = plots.figure("a b c", 2.6, width_ratios=[3, 4, 3])
    if name not in set(found.units["variable"]):
        return _untested(fig, axes)
    units, times, measures = (table[table["variable"] == name] for table in (found.units, found.times, found.measures))
    strongest = units.sort_values("r", key=abs).tail(_MOST_NAMED).sort_values("r")
    _bars(axes["a"], strongest["unit"], strongest["r"], strongest["p"])
    _bars(axes["c"], measures["measure"], measures["r"], measures["p"])
    axes["b"].stairs(times["r2"], [*times["start_ms"], times["stop_ms"].iloc[-1]], color=BLUE, baseline=None)
    axes["b"].axhline(times["limit"].iloc[0], color=INK, linestyle=":", label="limit of chance")
    axes["b"].set(xlabel="time (ms)", ylabel="mean r² of the units", ylim=(0, None))
    axes["b"].legend(loc="lower left")
    return fig


def _dots(ax: Axes, x: np.ndarray, y: np.ndarray, xlabel: str, ylabel: str, color: str = BLUE) -> None:
    ax.plot(x, y, ".", color=color, alpha=min(0.8, 12 / np.sqrt(len(x))), mew=0, ms=4)
    ax.set(xlabel=xlabel, ylabel=figure_text(ylabel))


def _bars(ax: Axes, names: ArrayLike, r: ArrayLike, p: ArrayLike) -> None:
    colors = np.where(np.asarray(p) <= inference.LEVEL, ORANGE, GREY)
    ax.barh(range(len(colors)), r, color=colors, tick_label=[figure_text(name) for name in np.asarray(names)])
    ax.axvline(0, color=INK, linewidth=0.6)
    ax.set(xlabel="correlation beyond drift")


def _untested(fig: Figure, axes: dict[Hashable, Axes]) -> Figure:
    for ax in axes.values():
        plots.note(ax, "this variable could not be tested")
    return fig
