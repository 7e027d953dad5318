"""Panels of this paper's figures. Black is the truth or the data, and orange is what a model makes of it."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from trialwise.plots import INK, RED, figure_text
from trialwise.plots.velocity_field import point_style
from trialwise.velocity_field import SlowPoint


def slow_points(ax: Axes, points: Iterable[SlowPoint], color: str = INK) -> None:
    """Filled circles are stable, open ones unstable, squares saddles and diamonds ghosts. The truth is drawn larger."""
    for point in points:
        ax.plot(*point.location, **point_style(point.kind, color), zorder=5 if color == INK else 6)


def arrows_along(ax: Axes, trajectories: Iterable[np.ndarray], spacing: float) -> None:
    """The direction of travel, each time a trajectory has gone a further `spacing`."""
    for path in trajectories:
        steps = np.diff(path, axis=0)
        lengths = np.linalg.norm(steps, axis=1)
        at = np.flatnonzero(np.diff(lengths.cumsum() // spacing, prepend=0))
        arrows = steps[at] / lengths[at, None]
        ax.quiver(*path[at].T, *arrows.T, color=INK, angles="xy", scale=16, width=0.007, headwidth=4, zorder=4)


def key(ax: Axes, lines: Mapping[str, tuple[str, str]], kinds: Iterable[str] = ()) -> None:
    """A legend above the whole figure: named (colour, line style) pairs, then kinds of slow point."""
    handles = [Line2D([], [], color=color, ls=style, label=figure_text(name)) for name, (color, style) in lines.items()]
    for kind in kinds:
        label = kind.replace("unsupported", "unsupported point")
        handles.append(Line2D([], [], **point_style(kind, "0.4"), label=label))
    ax.figure.legend(handles=handles, loc="outside upper center", ncols=len(handles), handlelength=2, columnspacing=1.2)


def prediction(
    ax: Axes,
    times: np.ndarray,
    actual: np.ndarray,
    predicted: np.ndarray,
    n_steps: int,
    color: str = RED,
    restarts: np.ndarray | None = None,
) -> None:
    """One variable and its `predict_segments` (so one point shorter), with a dot at each restart.

    The segments start from `restarts`, if they did not start from the variable itself.
    """
    restarts = actual if restarts is None else restarts
    ax.plot(times, actual, color=INK, linewidth=1.2)
    for start in range(0, len(predicted), n_steps):
        segment = np.r_[restarts[start], predicted[start : start + n_steps]]
        ax.plot(times[start : start + len(segment)], segment, color=color, marker="o", markevery=[0], ms=2.5, lw=0.7)
    ax.margins(x=0.01)


def bifurcations(ax: Axes, table: pd.DataFrame, x: str, y: str, color: str, **style: Any) -> None:
    """Slow points against a parameter, from a table with the column `kind`."""
    for kind, rows in table.groupby("kind"):
        mark: dict[str, Any] = {**point_style(str(kind), color), "ms": 2.5, "mew": 0.6, **style}
        ax.plot(rows[x], rows[y], **mark)


def errors_by_method(ax: Axes, errors: Mapping[str, ArrayLike]) -> None:
    """A dot per fit and a bar at each method's median, on a log scale."""
    for place, values in enumerate(map(np.asarray, errors.values())):
        ax.plot(place + np.linspace(-0.15, 0.15, len(values)), values, "o", color=RED, alpha=0.7, mew=0)
        ax.hlines(np.median(values), place - 0.25, place + 0.25, color=RED)
    ax.set_xticks(range(len(errors)), [figure_text(name) for name in errors])
    ax.set_yscale("log")
