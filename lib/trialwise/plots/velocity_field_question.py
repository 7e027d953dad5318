"""Figures for the test of a recording's flow. Orange is the field, blue the linear system, and grey a yardstick."""

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.spatial import KDTree

from trialwise._base.text import figure_text
from trialwise.plots._panels import against, curve
from trialwise.plots._recording import _short
from trialwise.plots._style import BLUE, GREEN, GREY, INK, PURPLE, RED, SKY, figure, note
from trialwise.plots.velocity_field import _grid, _mark, fixed_points
from trialwise.velocity_field import FlowTest, States
from trialwise.velocity_field._dynamics import MIN_COVERAGE

__all__ = ["ahead", "choices", "contest", "flow"]

_NO_STATE = "no state could be found"
_MOST_PATHS, _ARROWS, _NEIGHBOURS = 12, 17, 30
_CONDITION_COLORS = (SKY, GREEN, PURPLE, "#8C6D31", "#332288", "#BBBB44")  # none is a model's


def choices(states: States) -> Figure:
    """How the number of dimensions and the bin were chosen, and the state that results."""
    fig, ax = figure("a b c", height=2.2, width_ratios=[1, 1, 1.7])
    if states.obstacle:
        return _empty(fig)
    for panel, values, chosen in (
        (ax["a"], 100 * states.by_dimensions, states.n_dimensions),
        (ax["b"], states.by_width, states.bin_ms),
    ):
        panel.plot(values.index, values, "o-", color=INK)
        panel.axvline(chosen, color=GREY, linestyle=":")
    ax["a"].set(xlabel="dimensions", ylabel="next bin predicted (%)")
    ax["a"].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax["b"].set(xlabel="bin (ms)", ylabel="correlation of successive bins")
    _paths(ax["c"], states, against_time=True)
    ax["c"].legend(handles=_conditions(states), loc="upper left", bbox_to_anchor=(1, 1))
    return fig


def contest(test: FlowTest) -> Figure:
    """The two models' errors on each held-out trial, and the control."""
    fig, ax = figure("a b", height=2.7)
    if not test.models:
        return _empty(fig)
    errors = {"": (test.trials["linear_error"].dropna(), test.trials["field_error"].dropna())}
    against(ax["a"], errors, "the linear system's error", "the field's error", colors=[INK])
    ax["a"].set_title("who predicts the next bin?")
    ranks = test.bends["predicted"].rank(method="first", pct=True)
    groups = test.bends.assign(group=np.ceil(7 * ranks))
    by_trial = groups.groupby(["group", "trial"], as_index=False)["miss"].agg(["mean", "size"])
    by_trial["predicted"] = by_trial["group"].map(groups.groupby("group")["predicted"].mean())
    style = {"err_style": "bars", "marker": "o", "ms": 4, "color": RED, "n_boot": 300, "seed": 0}
    sns.lineplot(by_trial, x="predicted", y="mean", weights="size", ax=ax["b"], label="held-out steps", **style)
    ax["b"].axhline(0, color=BLUE, linestyle=":", label="a linear flow")
    ax["b"].set(xlabel="bend that the field predicts (SD)", ylabel="step that a linear system misses (SD)")
    ax["b"].set_title("the control: do the steps bend?")
    ax["b"].margins(y=0.25)
    ax["b"].legend(loc="upper left")
    return fig


def flow(test: FlowTest, support: pd.DataFrame) -> Figure:
    """Each model's flow over the held-out paths, where there are data, and the field's fixed points."""
    fig, ax = figure("a b", height=3.7, sharex=True, sharey=True)
    if not test.models:
        return _empty(fig)
    draw = _flow_on_a_line if test.states.n_dimensions == 1 else _flow_in_a_plane
    for panel, name, title, color in (("a", "field", "velocity field", RED), ("b", "linear", "linear system", BLUE)):
        draw(ax[panel], test, name, color)
        ax[panel].set_title(title)
    fixed_points(ax["a"], support)
    kinds = support["kind"].where(support["supported"].astype(bool), "unsupported").unique()
    marks = [Line2D([], [], **_mark(kind, RED), label=f"{kind} point") for kind in kinds]
    handles = (_conditions(test.states) if test.states.n_dimensions > 1 else []) + marks
    if handles:
        fig.legend(handles=handles, loc="outside upper center", ncols=min(5, len(handles)))
    return fig


def ahead(explained: pd.DataFrame) -> Figure:
    """Held-out R² against how far ahead it is predicted, from `FlowTest.horizon`."""
    fig, ax = figure("ahead", height=2.3)
    if explained.empty:
        return _empty(fig)
    panel = ax["ahead"]
    for name, color in (("standing still", GREY), ("linear", BLUE), ("field", RED)):
        rows = explained[explained["model"] == name]
        curve(panel, rows["ahead_ms"], rows["r2"], rows["low"], rows["high"], color, name)
        panel.plot(rows["ahead_ms"], rows["r2"], "o", color=color, ms=2)
    panel.axhline(0, color=INK, linestyle=":", linewidth=0.8, label="guessing the mean")
    panel.set(xlabel="time ahead (ms)", ylabel="held-out variance explained (R²)", ylim=(-0.25, 1.02), xlim=(0, None))
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return fig


def _empty(fig: Figure) -> Figure:
    for panel in fig.axes:
        note(panel, _NO_STATE)
    return fig


def _colors(states: States) -> dict[str, str]:
    labels = states.trials["condition"].map(str).unique()
    return dict(zip(labels, _CONDITION_COLORS, strict=False)) if len(labels) <= len(_CONDITION_COLORS) else {}


def _conditions(states: States) -> list[Line2D]:
    colors = _colors(states) or {"any condition": GREY}
    return [Line2D([], [], color=color, label=figure_text(_short(label))) for label, color in colors.items()]


def _paths(ax: Axes, states: States, *, against_time: bool) -> None:
    """A few held-out paths, and with several conditions each one's mean over its longer half of them."""
    rows, colors = np.flatnonzero(states.held_out), _colors(states)
    labels = states.trials["condition"].map(str).to_numpy()[states.trial]

    def draw(path: np.ndarray, label: str, **style: Any) -> None:
        x, y = (states.bin_ms * (np.arange(len(path)) + 0.5), path[:, 0]) if against_time else path[:, :2].T
        ax.plot(x, y, color=colors.get(label, GREY), **style)

    for row in np.random.default_rng(0).permutation(rows)[:_MOST_PATHS]:
        draw(states.paths[row], labels[row], linewidth=0.5, alpha=0.6, zorder=1)
    unbroken = rows[np.bincount(states.trial)[states.trial[rows]] == 1]
    for label in colors if len(colors) > 1 else []:
        if paths := [states.paths[row] for row in unbroken if labels[row] == label]:
            length = int(np.median([len(x) for x in paths]))
            mean = np.mean([x[:length] for x in paths if len(x) >= length], axis=0)
            draw(mean, label, linewidth=1.8, marker="o", markevery=[0], ms=5, zorder=4)
    if against_time:
        ax.set(xlabel="time from the path's start (ms)", ylabel="dimension 1 (a.u.)")
    else:
        ax.set(xlabel="dimension 1 (a.u.)", ylabel="dimension 2 (a.u.)")


def _flow_in_a_plane(ax: Axes, test: FlowTest, name: str, color: str) -> None:
    """Beyond two dimensions, an arrow is the mean over the nearest states in the plane, moved to its place."""
    _paths(ax, test.states, against_time=False)
    states = np.vstack(test.states.half(held_out=False)[0])
    box = np.percentile(states[:, :2], [0.2, 99.8], axis=0).T
    places, cell = _grid(box, _ARROWS)[2], np.ptp(box, axis=1) / (_ARROWS - 1) + 1e-300
    tree, k = KDTree(states[:, :2] / cell), min(_NEIGHBOURS, len(states))
    around = states[tree.query(places / cell, list(range(1, k + 1)))[1]]
    around[:, :, :2] = places[:, None]
    points = around.reshape(-1, states.shape[1])
    covered = test.models["field"].coverage(points).reshape(len(places), k).mean(axis=1) >= MIN_COVERAGE
    steps = test.models[name].velocity(points, test.mean_input).reshape(around.shape).mean(axis=1)[covered, :2]
    usual = np.linalg.norm(test.models["field"].velocity(states, test.mean_input)[:, :2] / cell, axis=1)
    size = np.linalg.norm(steps / cell, axis=1, keepdims=True)
    steps = 0.9 * steps / np.maximum(size, np.percentile(usual, 90) + 1e-300)
    ax.quiver(*places[covered].T, *steps.T, color=color, angles="xy", scale_units="xy", scale=1, width=0.005, zorder=3)


def _flow_on_a_line(ax: Axes, test: FlowTest, name: str, color: str) -> None:
    paths = test.states.half(held_out=True)[0]
    states, steps = np.vstack([x[:-1] for x in paths]), np.vstack([np.diff(x, axis=0) for x in paths])
    every = -(-len(states) // 1500)
    ax.plot(states[::every], steps[::every], ".", color=GREY, alpha=0.5, mew=0, label="held-out steps")
    line = np.linspace(test.models["field"].bounds_[:, 0], test.models["field"].bounds_[:, 1], 200)
    covered = test.models["field"].coverage(line) >= MIN_COVERAGE
    fitted = test.models[name].velocity(line, test.mean_input)[:, 0]
    ax.plot(line, np.where(covered, fitted, np.nan), color=color, linewidth=1.5, label="fitted")
    ax.axhline(0, color=INK, linestyle=":", linewidth=0.8)
    ax.set(xlabel="state (a.u.)", ylabel=f"step in {test.states.bin_ms:g} ms (a.u.)")
    ax.legend(loc="upper right")
