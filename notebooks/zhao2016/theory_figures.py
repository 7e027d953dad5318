"""The figures of Zhao & Park 2016 on model systems. Each comes with the tables of what it draws.

Black is the truth, and orange is what a field learned.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trialwise.plots import BLUE, GREEN, GREY, INK, PURPLE, RED, figure
from trialwise.plots import velocity_field as portraits
from trialwise.recordings import Trajectories
from trialwise.velocity_field import Dynamics, SlowPoint, find_slow_points
from zhao2016 import panels, systems

__all__ = [
    "bifurcation",
    "by_hand",
    "decision_paths",
    "decisions",
    "embedding",
    "lorenz",
    "neuron",
    "noise",
    "points_table",
    "ring",
    "ring_paths",
    "rivals",
]

Drawn = tuple[Figure, dict[str, pd.DataFrame]]
Truths = Mapping[float, list[SlowPoint]]

_SQUARE = [[0, 1], [0, 1]]
_NULLCLINES = (PURPLE, GREEN)
_TRUE_AND_LEARNED = {"true": (INK, "-"), "learned": (RED, "--")}
_KINDS = ["stable", "unstable", "saddle", "ghost"]


def points_table(points: Sequence[SlowPoint]) -> pd.DataFrame:
    return pd.DataFrame([(*p.location, p.kind, p.speed) for p in points], columns=["x", "y", "kind", "speed_per_step"])


def _stacked(tables: Mapping[Any, Any], name: str) -> pd.DataFrame:
    return pd.concat({key: pd.DataFrame(table) for key, table in tables.items()}, names=[name, "row"])


def decision_paths(train: Trajectories) -> Figure:
    """The training paths, a panel per coherence."""
    fig, ax = figure("a b c", height=2.5, sharey=True)
    for panel, (coherence, rows) in zip(ax.values(), train.trials.groupby("condition"), strict=True):
        portraits.paths(panel, [train.series[row] for row in rows.index], linewidth=0.5, ms=3)
        panel.set(xlabel="$s_1$", ylabel="$s_2$", aspect="equal", title=f"coherence {coherence:g}")
    return fig


def by_hand(
    states: np.ndarray,
    inputs: np.ndarray,
    steps: np.ndarray,
    first: tuple[np.ndarray, np.ndarray],
    moved: tuple[np.ndarray, np.ndarray],
    library: np.ndarray,
) -> Figure:
    """Two fits, each as its centres and its steps at the `states`, and the second beside the `library`'s steps."""
    fig, ax = figure("a b c", height=2.9)
    rows = np.flatnonzero(inputs[:, 0] == 0)
    rows = rows[np.unique(np.round(9 * states[rows]), axis=0, return_index=True)[1]]  # one state to a grid cell
    arrows: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1 / 60}
    for name, (centres, fitted), title in (("a", first, "bumps at their start"), ("b", moved, "bumps moved")):
        ax[name].quiver(*states[rows].T, *steps[rows].T, color=INK, width=0.007, **arrows)
        ax[name].quiver(*states[rows].T, *fitted[rows].T, color=RED, width=0.005, **arrows)
        ax[name].plot(*centres.T, "o", color=BLUE, ms=4)
        ax[name].set(xlabel="$s_1$", ylabel="$s_2$", aspect="equal", title=title)
    ax["c"].plot(moved[1][::50, 0], library[::50, 0], ".", color=INK, ms=2)
    ax["c"].set(xlabel="step, by our lines", ylabel="step, by VelocityField", aspect="equal")
    ax["c"].locator_params(nbins=3)
    panels.key(ax["a"], {"true step": (INK, "-"), "fitted step": (RED, "-")})
    return fig


def embedding(paths: Sequence[np.ndarray], delay: int) -> Figure:
    """A voltage over time, and some paths of the voltage now and `delay` steps earlier."""
    fig, ax = figure("a a b", height=2.1)
    ax["a"].plot(0.1 * np.arange(len(paths[0])), paths[0][:, 0], color=INK)
    ax["a"].set(xlabel="time (model units)", ylabel="$v$")
    portraits.paths(ax["b"], paths, linewidth=0.4, ms=3)
    ax["b"].set(xlabel="$v$", ylabel=f"$v$, {delay} steps earlier")
    return fig


def ring_paths(paths: Trajectories) -> Figure:
    fig, ax = figure("a b b", height=2.2)
    portraits.paths(ax["a"], paths.series, linewidth=0.4, ms=3)
    ax["a"].set(xlabel="$x$", ylabel="$y$", aspect="equal")
    turning = (paths.inputs or [])[-1][:, 0]
    ax["b"].plot(paths.bin_s * np.arange(len(turning)), turning, color=INK, linewidth=0.4)
    ax["b"].set(xlabel="time (model units)", ylabel="turning rate $I$ (model units)")
    return fig


def _decision(ax: Axes, field: Dynamics, coherence: float, truths: Truths, colour_bar: bool) -> pd.DataFrame:
    label = "log₁₀ learned speed (1/s)" if colour_bar else None
    shading: dict[str, Any] = {"dt": 0.001, "levels": np.linspace(-0.8, 1.2, 11), "speed_label": label}
    grid = portraits.phase_portrait(ax, field, coherence, bounds=_SQUARE, show_nullclines=False, **shading)
    portraits.nullclines(ax, partial(systems.decision_velocity, coherence=coherence), _SQUARE, "-", _NULLCLINES)
    panels.slow_points(ax, truths[coherence])
    ax.set(xlabel="$s_1$", ylabel="$s_2$", aspect="equal", title=f"coherence {coherence:g}")
    return grid


def _decision_key(ax: Axes, lines: Mapping[str, tuple[str, str]]) -> None:
    nullclines = {"s₁ nullcline": (PURPLE, "-"), "s₂ nullcline": (GREEN, "-")}
    panels.key(ax, {**lines, **nullclines}, ["stable", "saddle", "ghost"])


def decisions(field: Dynamics, truths: Truths) -> Drawn:
    """Fig. 1, at the four coherences of `truths`. The last was never seen."""
    fig, ax = figure("a b; c d", height=6.3)
    starts, grids, found = np.array([[0.15, 0.25], [0.85, 0.7]]), {}, {}
    for name, coherence in zip("abcd", truths, strict=True):
        portraits.directions(ax[name], partial(systems.decision_velocity, coherence=coherence), _SQUARE)
        grids[coherence] = _decision(ax[name], field, coherence, truths, name in "bd")
        found[coherence] = points_table(field.slow_points(coherence, bounds=_SQUARE))
        held = np.full((2, 1001), coherence)
        portraits.paths(ax[name], systems.integrate(systems.decision_velocity, starts, held, 0.001))
        portraits.paths(ax[name], field.simulate(starts, 1000, coherence), RED, linestyle="--")
    ax["d"].set_title(f"{ax['d'].get_title()}, never seen")
    _decision_key(ax["a"], _TRUE_AND_LEARNED)
    return fig, {"velocities": _stacked(grids, "coherence"), "slow_points": _stacked(found, "coherence")}


def rivals(fits: pd.DataFrame, published: pd.DataFrame, truths: Truths) -> Figure:
    """Table 1, from a row per `fit`, with its `model`, `optimiser`, `training` and `prediction` error."""
    fig, ax = figure("a b; c d", height=5.8, height_ratios=[1, 1.6])
    groups = dict(list(fits.groupby(["model", "optimiser"], sort=False)))
    for name, column in (("a", "training"), ("b", "prediction")):
        panels.errors_by_method(ax[name], {"\n".join(method): rows[column] for method, rows in groups.items()})
        ax[name].set_xticks(range(len(groups)), [optimiser.replace(" ", "\n") for _, optimiser in groups], size=5.5)
        ax[name].secondary_xaxis("top").set_ticks([1, 4], ["field", "locally linear"])
        ax[name].axvline(2.5, color=GREY, linewidth=0.5)
        ax[name].hlines(published[column], [-0.3, 2.7], [2.3, 5.3], color=INK, linestyles=":")
        ax[name].set(ylabel=f"{column} error")
    for name, optimiser in (("c", "projection"), ("d", "Adam")):
        _decision(ax[name], groups["locally linear", optimiser]["fit"].iloc[0], 1, truths, name == "d")
        ax[name].set_title(f"locally linear by {optimiser}, coherence 1")
    _decision_key(ax["a"], {"as published": (INK, ":")})
    return fig


def bifurcation(
    true: pd.DataFrame,
    learned: Sequence[pd.DataFrame],
    ensembles: Mapping[str, Sequence[Dynamics]],
    training_sets: Mapping[str, Sequence[np.ndarray]],
    truths: Truths,
) -> Drawn:
    """Slow points by coherence, and the doubts of two named ensembles."""
    fig, ax = figure("a a; b c", height=5.9, height_ratios=[1, 1.4])
    panels.bifurcations(ax["a"], pd.concat(learned), "coherence", "x", RED, alpha=0.5, ms=4)
    panels.bifurcations(ax["a"], true, "coherence", "x", INK, ms=2)
    ax["a"].axvspan(-0.5, 0.5, color=GREY, alpha=0.15, linewidth=0)
    ax["a"].set(xlabel="coherence (shaded: the range of training)", ylabel="$s_1$ at the slow point")
    doubts = {}
    for name, (label, members) in zip("bc", ensembles.items(), strict=True):
        _decision(ax[name], members[0], 0, truths, name == "c")
        portraits.paths(ax[name], training_sets[label], BLUE, marker="", linewidth=0.3, alpha=0.5)
        doubts[label] = portraits.uncertainty(ax[name], members, 0, _SQUARE)
        ax[name].set_title(f"{label}, coherence 0")
    _decision_key(ax["a"], {"true": (INK, "-"), "learned": (RED, "-"), "training": (BLUE, "-")})
    by_repeat = _stacked(dict(enumerate(learned)), "repeat")
    return fig, {"true": true, "learned": by_repeat, "disagreement": _stacked(doubts, "training")}


def neuron(field: Dynamics, delay: int, familiar: Sequence[np.ndarray], strange: Sequence[np.ndarray]) -> Drawn:
    """Fig. 2. `familiar` and `strange` are each an embedded path and its current."""
    fig, ax = figure("a b; c c; d d", height=6.2, height_ratios=[2.3, 1, 1])
    plane, steady = [[-2.5, 2.5], [-1.0, 2.0]], partial(systems.fitzhugh_nagumo_velocity, current=0.3)
    paths = systems.integrate(systems.fitzhugh_nagumo_velocity, [[-1, 1.5], [0.5, 0]], np.full((2, 1201), 0.3), 0.1)
    true = portraits.log_speed(ax["a"], steady, plane, "log₁₀ true speed")
    portraits.directions(ax["a"], steady, plane)
    portraits.nullclines(ax["a"], steady, plane, "-", _NULLCLINES)
    panels.slow_points(ax["a"], find_slow_points(lambda points: 0.1 * steady(points), plane, max_speed=1e-6))
    portraits.paths(ax["a"], paths)
    ax["a"].set(xlabel="$v$", ylabel="$w$", title="the true system, at a current of 0.3")

    delayed = np.stack([paths[:, delay:, 0], paths[:, :-delay, 0]], axis=-1)
    grid = portraits.phase_portrait(
        ax["b"], field, 0.3, dt=0.1, speed_label="log₁₀ learned speed", show_nullclines=False
    )
    portraits.paths(ax["b"], delayed)
    panels.arrows_along(ax["b"], delayed, spacing=0.8)
    portraits.paths(ax["b"], field.simulate(delayed[:, 0], delayed.shape[1] - 1, 0.3), RED, linestyle="--")
    ax["b"].set(xlabel="$v$", ylabel=f"$v$, {delay} steps earlier", title="learned from $v$ alone")

    traces = {}
    for name, (x, u), n_steps, title in (
        ("c", familiar, 100, "a new noisy current"),
        ("d", strange, 200, "a sinusoidal current, never seen"),
    ):
        times, guess = 0.1 * np.arange(len(x)), field.predict_segments(x, u, n_steps=n_steps)[:, 0]
        panels.prediction(ax[name], times, x[:, 0], guess, n_steps)
        ax[name].set(xlabel="time (model units)", ylabel="$v$", title=f"{title}; restarts every {n_steps} steps")
        traces[name] = {"time": times[1:], "true": x[1:, 0], "predicted": guess}
    lines = {"true": (INK, "-"), "learned": (RED, "-"), "v nullcline": (PURPLE, "-"), "w nullcline": (GREEN, "-")}
    panels.key(ax["a"], lines, _KINDS)
    return fig, {"true": true, "learned": grid, "traces": _stacked(traces, "panel")}


def ring(fits: pd.DataFrame, actual: np.ndarray, turning: np.ndarray) -> Drawn:
    """Fig. 3, from three rows of a `version`, its `fit`, `powers` and slow `points`. The first predicts a new path."""
    fig, ax = figure("a b1; a b2; c d", height=6.3, height_ratios=[1, 1, 2.3])
    plane, circle, grids, found = [[-3, 3], [-3, 3]], 2 * np.exp(1j * np.linspace(0, 2 * np.pi, 200)), {}, {}
    for name, (_, row) in zip("acd", fits.iterrows(), strict=True):
        panel, field, rest = ax[name], row["fit"], np.zeros(len(row["powers"]))
        portraits.directions(panel, partial(systems.ring_velocity, turning=0), plane)
        shading: dict[str, Any] = {"dt": 0.01, "levels": np.linspace(-1.6, 0.4, 11), "show_nullclines": False}
        label = "log₁₀ learned speed" if name == "d" else None
        grids[name] = portraits.phase_portrait(panel, field, rest, bounds=plane, speed_label=label, **shading)
        found[name] = points_table(row["points"]).eval("radius = sqrt(x**2 + y**2)")
        panel.plot(circle.real, circle.imag, color=INK, linewidth=0.6)
        panel.set(xlabel="$x$", ylabel="$y$", aspect="equal", title=row["version"])
    guess, times = fits["fit"].iloc[0].simulate(actual[0], len(actual) - 1, turning), 0.01 * np.arange(len(actual))
    for column, variable in enumerate("xy"):
        panel = ax[f"b{column + 1}"]
        panel.plot(times, actual[:, column], color=INK, linewidth=1.4)
        panel.plot(times, guess[:, column], color=RED, linestyle="--")
        panel.set_ylabel(f"${variable}$")
    ax["b1"].set_title("a free run under a new input")
    ax["b2"].set_xlabel("time (model units)")
    panels.key(ax["a"], _TRUE_AND_LEARNED, _KINDS)
    path = pd.DataFrame(np.c_[times, actual, guess], columns=["time", "x", "y", "predicted_x", "predicted_y"])
    return fig, {"velocities": _stacked(grids, "panel"), "slow_points": _stacked(found, "panel"), "path": path}


def lorenz(field: Dynamics, actual: np.ndarray) -> Drawn:
    """Fig. 4."""
    rows = [f"a a b{row} b{row}" for row in "123"] + [f"c{row} c{row} c{row} c{row}" for row in "123"]
    fig, ax = figure(";".join(rows), height=6, height_ratios=[2, 2, 2, 1, 1, 1], in_3d="a")
    space: Any = ax["a"]
    shown, steps = actual[:300], np.arange(min(len(actual), 1001))
    space.quiver(*shown.T, *np.diff(actual[:301], axis=0).T, color=INK, linewidth=1.3, arrow_length_ratio=0.2)
    space.quiver(*shown.T, *field.velocity(shown).T, color=RED, linewidth=0.6, arrow_length_ratio=0.2)
    space.set(xlabel="$x$", ylabel="$y$", zlabel="$z$", title="one step ahead")
    space.view_init(15, -50)
    space.set_box_aspect(None, zoom=0.84)
    space.locator_params(nbins=4)
    space.tick_params(pad=-2)
    space.xaxis.labelpad = space.yaxis.labelpad = space.zaxis.labelpad = -6
    guess = field.predict_segments(actual, n_steps=50)
    for row, variable in enumerate("xyz"):
        for name, span in (("b", steps), ("c", steps[100:301])):
            panel = ax[f"{name}{row + 1}"]
            panels.prediction(panel, span, actual[span, row], guess[span[:-1], row], 50)
            panel.set(ylabel=f"${variable}$", xlabel="step" if variable == "z" else "")
            panel.tick_params(labelbottom=variable == "z")
    panels.key(space, {"true": (INK, "-"), "learned": (RED, "-")})
    columns = [*"xyz", "predicted_x", "predicted_y", "predicted_z"]
    return fig, {"path": pd.DataFrame(np.c_[actual[1:], guess][:1000], columns=columns)}


def noise(seen: np.ndarray, cycle: np.ndarray, fields: Mapping[str, Dynamics]) -> Figure:
    """Noisy paths, and a long free run of each of two named fields from a point of the true `cycle`."""
    fig, ax = figure("a b c", height=2.7, sharex=True, sharey=True)
    for path, color in zip(seen[:2], (GREY, BLUE), strict=False):
        portraits.paths(ax["a"], [path], color, marker=".", markevery=1, ms=2, linewidth=0.3)
    ax["a"].set_title("two of the noisy paths")
    for name, (title, field) in zip("bc", fields.items(), strict=True):
        portraits.phase_portrait(ax[name], field, speed_label=None, show_nullclines=False)
        portraits.paths(ax[name], [field.simulate(cycle[0], 1000)], RED, linestyle="--")
        ax[name].set_title(title)
    for panel in ax.values():
        portraits.paths(panel, [cycle], marker="", linewidth=0.6, zorder=3)
        panel.set(xlabel="$x$", ylabel="$y$")
    panels.key(ax["a"], {"true cycle": (INK, "-"), "free run": (RED, "--")}, _KINDS)
    return fig
