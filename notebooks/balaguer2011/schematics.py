"""Toy pictures of why the space is expanded, and of what counts as attraction."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from trialwise.plots import BLUE, GREY, INK, ORANGE

__all__ = ["fates", "unfolding"]


def unfolding(plane: Axes, delayed: Any, product: Any) -> None:
    """Two paths that cross in the plane of two rates, parted there by a lagged rate and further by a product."""
    t, lag, middle = np.linspace(-0.4, 0.4, 41), 0.35, 20
    paths = {}
    for direction, color in ((1, BLUE), (-1, ORANGE)):
        first, second = 1.5 + direction * t, 1.5 + 0.2 * np.sin(3 * t)
        first_before, second_before = first - direction * lag, 1.5 + 0.2 * np.sin(3 * (t - lag))
        paths[color] = first, second, first_before, first_before**2 * second_before**3
        plane.plot(first, second, color=color, label="one path" if direction > 0 else "another")
        plane.annotate("", (first[-1], second[-1]), (first[-2], second[-2]), arrowprops=_arrow(color))
    plane.plot(1.5, 1.5, "o", color=INK)
    plane.set(xticks=[], yticks=[], xlabel="ν₁(t)", ylabel="ν₂(t)", title="two rates: the paths meet")
    plane.set_box_aspect(0.8)
    plane.legend(loc="upper center")
    third_axes = ((delayed, 2, "ν₁(t − τ)", "a lag parts them"), (product, 3, "ν₁²ν₂³ (t − τ)", "a product, further"))
    for ax, which, label, title in third_axes:
        heights = {color: path[which] / paths[BLUE][which][middle] for color, path in paths.items()}
        for color, path in paths.items():
            ax.plot(path[0], path[1], heights[color], color=color)
        ax.plot([1.5, 1.5], [1.5, 1.5], [height[middle] for height in heights.values()], "o:", color=INK)
        ax.set(xticks=[], yticks=[], zticks=[], xlabel="ν₁(t)", ylabel="ν₂(t)", zlabel=label, title=title)
        ax.set_zlim(0.2, 3.6)
        ax.set_box_aspect((1, 1, 1), zoom=0.9)
        ax.view_init(12, -25)
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.labelpad = -14


def fates(ax: Axes) -> None:
    """The four things that a trajectory can do about a state."""
    ax.add_patch(Circle((0, 0), 1, color=GREY, alpha=0.2, linewidth=0, label="the epoch's state"))
    s = np.linspace(0, 1, 13)
    paths = {
        "confined": (0.15 + 0.15 * s, 5.5 * s + 2, (0.38, -0.47)),
        "returns": (0.65 + 0.75 * np.sin(np.pi * s), 0.3 + 1.2 * s, (1.15, 1.35)),
        "attracted": (1.8 - 1.2 * s, 2.2 + 0.8 * s, (-1.05, 1.66)),
        "escapes": (0.6 + 1.1 * s, 4.4 + s, (0.9, -1.6)),
    }
    for name, (radius, angle, place) in paths.items():
        x, y, inside = radius * np.cos(angle), radius * np.sin(angle), radius[:-1] <= 1
        ax.plot(x, y, color=INK, linewidth=0.6)
        for shown, face, label in ((inside, "white", "bin classified rightly"), (~inside, INK, "misclassified")):
            ax.plot(x[:-1][shown], y[:-1][shown], "o", color=INK, mfc=face, mew=0.5, label=label * (name == "returns"))
        ax.annotate("", (x[-1], y[-1]), (x[-2], y[-2]), arrowprops=_arrow(INK))
        ax.text(*place, name, ha="center", va="center", size=6)
    ax.set(xlim=(-1.6, 3.8), ylim=(-1.8, 1.8), aspect="equal")
    ax.legend(loc="center right")
    ax.set_axis_off()


def _arrow(color: str) -> dict[str, Any]:
    return {"arrowstyle": "-|>", "color": color, "shrinkA": 0, "shrinkB": 0}
