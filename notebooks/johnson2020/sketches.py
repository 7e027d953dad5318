"""The schematics of Figs 1 and 6."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from trialwise.plots import BLUE, GREY, INK, ORANGE


def pendulum(ax: Axes) -> None:
    bob = np.array([np.sin(0.5), -np.cos(0.5)])
    turn = np.linspace(0, 2 * np.pi, 100)
    ax.plot([0, 0], [0, -1.1], ":", color=GREY)
    ax.plot(bob[0] * np.cos(turn), bob[1] + 0.1 * np.sin(turn), color=GREY, linewidth=0.6)
    ax.plot([0, bob[0]], [0, bob[1]], color=INK)
    ax.plot(*bob, "o", color=BLUE, ms=10)
    ax.annotate("", (0.2, 0.08), (-0.2, 0.08), arrowprops={"arrowstyle": "->", "connectionstyle": "arc3,rad=0.6"})
    for words, x, y in (("torque", 0, 0.16), ("length", 0.48, -0.4), ("mass", 0.68, -0.75), ("drag", -0.45, -0.73)):
        ax.text(x, y, words, ha="center", color=ORANGE)
    ax.set(xlim=(-0.8, 0.9), ylim=(-1.15, 0.3), aspect="equal", title="context sets the coefficients")
    ax.set_axis_off()


def gratings(ax: Axes) -> None:
    x, y = np.meshgrid(*[np.linspace(-1, 1, 80)] * 2)

    def patch(angle: float = 0, radius: float = 0.85, contrast: float = 1) -> np.ndarray:
        return contrast * np.sign(np.sin(12 * (x * np.cos(angle) + y * np.sin(angle)))) * (np.hypot(x, y) < radius)

    rows = [
        [patch(angle=angle) for angle in np.radians([0, 45, 90, 135])],
        [patch(radius=radius) for radius in np.geomspace(0.2, 0.9, 4)],
        [patch(contrast=contrast) for contrast in np.geomspace(0.1, 1, 4)],
    ]
    ax.imshow(np.block(rows), cmap="gray", vmin=-1, vmax=1)
    ax.set_yticks([40, 120, 200], ["orientation", "size", "contrast"])
    ax.set(xticks=[], title="the paper's contexts")


def compartment(ax: Axes, color: str) -> None:
    ax.add_patch(Circle((0, 0), 0.5, color=color, alpha=0.4, linewidth=0))
    ax.text(0, 0, "Na, K\nand leak", ha="center", va="center")
    ax.annotate("X, as current", (-0.4, 0.3), (-1.2, 0.65), arrowprops={"arrowstyle": "->"})
    ax.set(xlim=(-1.2, 0.9), ylim=(-0.7, 0.9), aspect="equal")
    ax.set_axis_off()
