"""Panels for velocity fields. Black is the truth or the data, and orange is what a model makes of it."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from trialwise.plots._style import GREEN, GREY, INK, ORANGE, RED
from trialwise.velocity_field import MIN_COVERAGE, Dynamics, disagreement

__all__ = [
    "directions",
    "fixed_points",
    "grid",
    "log_speed",
    "nullclines",
    "paths",
    "phase_portrait",
    "point_style",
    "uncertainty",
]

Velocity = Callable[[np.ndarray], np.ndarray]

_SPEED_COLORS = LinearSegmentedColormap.from_list("speed", ["#6FA8D2", "#C9DEEE", "#FFFFFF"])
_MARKS = {"stable": ("o", True), "saddle": ("s", False), "unstable": ("o", False), "ghost": ("D", False)}
_UNSUPPORTED: dict[str, Any] = {"marker": "X", "ms": 5, "mec": "white", "mfc": "0.4", "mew": 0.4, "ls": ""}


def phase_portrait(
    ax: Axes,
    field: Dynamics,
    constant_input: ArrayLike | None = None,
    *,
    bounds: ArrayLike | None = None,
    dt: float | None = None,
    speed_label: str | None = "log₁₀ speed (per step)",
    levels: ArrayLike | None = None,
    show_nullclines: bool = True,
    fade: bool = True,
    support: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """A two-dimensional model's log speed, directions, nullclines and slow points. Returns the velocities drawn.

    With `dt`, the length of a step, speed is per unit of time. A `speed_label` of None leaves out the colour bar.
    `fade` veils the field where the training data seldom went. With `support`, a table from `fixed_point_support`,
    its points are drawn in place of the slow points, and those without support as grey crosses.
    """
    box = np.asarray(field.bounds_ if bounds is None else bounds, dtype=float)
    if len(field.bounds_) != 2:
        raise ValueError(f"a phase portrait needs a model of 2 dimensions, but this one has {len(field.bounds_)}")

    def velocity(points: np.ndarray) -> np.ndarray:
        return field.velocity(points, constant_input) / (dt or 1)

    table = log_speed(ax, velocity, box, speed_label, levels)
    directions(ax, velocity, box, RED)
    if show_nullclines:
        nullclines(ax, velocity, box)
    if support is None:
        for point in field.slow_points(constant_input, bounds=box):
            veiled = fade and field.coverage(point.location) < MIN_COVERAGE
            ax.plot(*point.location, **point_style(point.kind, RED), zorder=1.8 if veiled else 6)
    else:
        fixed_points(ax, support)
    x, y, points = grid(box, 60)
    coverage = field.coverage(points)
    if fade and coverage.min() < MIN_COVERAGE:
        ax.contourf(x, y, coverage.reshape(x.shape), [-1, MIN_COVERAGE], colors="white", alpha=0.7, zorder=1.9)
        ax.contour(x, y, coverage.reshape(x.shape), [MIN_COVERAGE], colors=GREY, linewidths=0.3, zorder=1.9)
    return table.assign(coverage=coverage)


def fixed_points(ax: Axes, support: pd.DataFrame) -> None:
    """A table from `fixed_point_support`, in its first two dimensions. Points without support are grey crosses."""
    for _, point in support.iterrows():
        style = point_style(point["kind"], RED) | {"ms": 6, "mec": INK} if point["supported"] else _UNSUPPORTED
        ax.plot(point["x1"], point.get("x2", 0), **style, zorder=6)


def log_speed(
    ax: Axes, velocity: Velocity, bounds: ArrayLike, label: str | None, levels: ArrayLike | None = None
) -> pd.DataFrame:
    """Shading that is darker where the flow is slower. Returns the velocities on its grid."""
    x, y, points = grid(bounds, 60)
    flow = velocity(points)
    speed = np.log10(np.linalg.norm(flow, axis=1) + 1e-300).reshape(x.shape)
    if levels is None:
        levels = MaxNLocator(10).tick_values(*np.percentile(speed, [0.5, 99]))
    shading = ax.contourf(x, y, speed, levels=levels, cmap=_SPEED_COLORS, extend="both")
    if label:
        ax.figure.colorbar(shading, ax=ax, label=label, shrink=0.8, pad=0.02, ticks=np.asarray(levels)[::2])
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    return pd.DataFrame(np.hstack([points, flow]), columns=["x", "y", "velocity_x", "velocity_y"])


def directions(ax: Axes, velocity: Velocity, bounds: ArrayLike, color: str = INK, n: int = 14) -> None:
    """Arrows of one length."""
    box = np.asarray(bounds, dtype=float)
    sides = np.ptp(box, axis=1)
    points = grid(box + sides[:, None] * [0.5, -0.5] / n, n)[2]
    flow = velocity(points)
    arrows = 0.6 / n * flow / (np.linalg.norm(flow / sides, axis=1, keepdims=True) + 1e-300)
    ax.quiver(*points.T, *arrows.T, color=color, angles="xy", scale_units="xy", scale=1, width=0.004, headwidth=4)


def nullclines(
    ax: Axes, velocity: Velocity, bounds: ArrayLike, linestyle: str = "--", colors: Sequence[str] = (ORANGE, GREEN)
) -> None:
    """Where the horizontal (the first colour) and the vertical velocity is zero."""
    x, y, points = grid(bounds, 120)
    for component, color in zip(velocity(points).T, colors, strict=True):
        if component.min() < 0 < component.max():
            ax.contour(x, y, component.reshape(x.shape), [0], colors=color, linewidths=1, linestyles=linestyle)


def paths(ax: Axes, trajectories: Iterable[np.ndarray], color: str = INK, **style: Any) -> None:
    """Trajectories in the plane, each with a cross at its start."""
    for path in trajectories:
        ax.plot(*path.T, **{"color": color, "marker": "x", "markevery": [0], "ms": 4, "zorder": 4, **style})


def uncertainty(
    ax: Axes, members: Sequence[Dynamics], constant_input: ArrayLike | None, bounds: ArrayLike, limit: float = 0.25
) -> pd.DataFrame:
    """Hatch where an ensemble's `disagreement` is above `limit`. Returns the disagreement on its grid."""
    x, y, points = grid(bounds, 60)
    spread = disagreement(members, points, constant_input)
    if spread.max() > limit:
        z = spread.reshape(x.shape)
        hatching = ax.contourf(x, y, z, [limit, 2], colors=[(0.5, 0.5, 0.5, 0.25)], hatches=["////"], zorder=2)
        hatching.set_hatch_linewidth(0.3)
        ax.contour(x, y, z, [limit], colors="0.3", linewidths=0.4)
    return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "disagreement": spread})


def point_style(kind: str, color: str) -> dict[str, Any]:
    """The keywords of `plot` for a kind of slow point, or for one that is "unsupported"."""
    if kind == "unsupported":
        return _UNSUPPORTED
    marker, filled = _MARKS[kind]
    size = (7 if color == INK else 4) * (1 if marker == "o" else 0.85)
    return {"marker": marker, "ms": size, "mec": color, "mfc": color if filled else "white", "mew": 0.9, "ls": ""}


def grid(bounds: ArrayLike, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x and y as n x n, and the same points as rows."""
    x, y = np.meshgrid(*(np.linspace(low, high, n) for low, high in np.asarray(bounds)))
    return x, y, np.column_stack([x.ravel(), y.ravel()])
