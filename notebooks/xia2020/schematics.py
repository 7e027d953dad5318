"""Drawings that teach tensor components and the network's inputs. None shows a recording."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse, Polygon, Rectangle

from trialwise.plots import BLUE, GREEN, GREY, INK, RED


def latent_factors(ax: Axes) -> None:
    """Four trials of a neuron that sums a consistent and an inconsistent component."""
    time = np.linspace(0, 1, 100)
    driven, independent = (np.exp(-(((time - centre) / 0.07) ** 2)) for centre in (0.3, 0.7))
    for row, (steady, erratic) in enumerate(zip((0.8, 0.7, 0.85, 0.75), (0, 0.9, 0.1, 0), strict=True)):
        ax.fill_between(time, -row, steady * driven - row, color=GREEN, linewidth=0)
        ax.fill_between(time, -row, erratic * independent - row, color=RED, linewidth=0)
        ax.plot(time, steady * driven + erratic * independent - row, color=INK, linewidth=0.6)
    ax.text(0.25, 1, "stimulus-\ndriven", color=GREEN, ha="center", size=6)
    ax.text(0.75, 1, "stimulus-\nindependent", color=RED, ha="center", size=6)
    ax.set(xlabel="time", ylabel="trials", xticks=[], yticks=[], ylim=(-3.2, 2))


def wiring(ax: Axes, *, mixed: bool, sources: tuple[str, str], title: str) -> None:
    """Two sources that reach the same neurons, or different ones."""
    places = np.linspace(0.05, 0.95, 8)
    for x, color, name, own in zip((0.22, 0.78), (GREEN, RED), sources, np.split(places, 2), strict=True):
        for target in places if mixed else own:
            ax.plot([x, target], [0.75, 0.2], color=color, linewidth=0.6)
        ax.plot(x, 0.75, "s", color=color, markersize=6)
        ax.text(x, 0.83, name, color=color, ha="center", size=6)
    ax.plot(places, np.full(8, 0.2), "o", color=GREY, markersize=5)
    ax.text(0.5, 0.1, title, ha="center", va="top", size=6)
    ax.set(xlim=(-0.05, 1.05), ylim=(-0.15, 1.1))
    ax.set_axis_off()


def set_up(ax: Axes) -> None:
    """A head-fixed mouse under a microscope, facing a screen."""
    for stripe in range(7):
        ax.add_patch(Rectangle((0.25 * stripe, 0.3), 0.25, 1.7, facecolor=INK if stripe % 2 else "0.92"))
    ax.add_patch(Ellipse((4.5, 0.8), 2, 1, color=GREY))
    ax.add_patch(Polygon([(2.6, 0.85), (3.8, 1.3), (3.8, 0.5)], color=GREY))
    ax.add_patch(Ellipse((3.85, 1.35), 0.4, 0.45, color=GREY))
    ax.plot(3.15, 0.95, ".", color=INK)
    ax.plot([5.5, 5.9, 6.2], [0.7, 0.6, 0.95], color=GREY)
    ax.add_patch(Polygon([(3.4, 1.25), (3.2, 1.9), (3.6, 1.9)], color=GREEN, alpha=0.6, linewidth=0))
    ax.add_patch(Rectangle((3.1, 1.9), 0.6, 0.8, color=BLUE))
    ax.text(3.9, 2.3, "two-photon\nmicroscope", va="center", size=6)
    ax.text(0.9, 0.15, "film or\ngratings", ha="center", va="top", size=6)
    ax.text(4.3, 0.15, "awake mouse,\nhead fixed", ha="center", va="top", size=6)
    ax.set(xlim=(-0.3, 6.3), ylim=(-0.8, 2.9), aspect="equal")
    ax.set_axis_off()


def decomposition(ax: Axes) -> None:
    """A tensor as a sum of outer products."""
    faces = ([(0, 0), (2, 0), (2, 2), (0, 2)], [(0, 2), (2, 2), (2.6, 2.6), (0.6, 2.6)])
    for corners in (*faces, [(2, 0), (2.6, 0.6), (2.6, 2.6), (2, 2)]):
        ax.add_patch(Polygon(corners, facecolor="0.92", edgecolor=INK, linewidth=0.6))
    ax.text(-0.1, 1, "neurons", rotation=90, ha="right", va="center", size=6)
    ax.text(1, -0.1, "time", ha="center", va="top", size=6)
    ax.text(2.55, 0.1, "trials", rotation=45, ha="center", va="center", size=6)
    ax.text(3.4, 1.2, "≈ Σ", va="center", ha="center", size=8)
    ax.add_patch(Rectangle((4.2, 0), 0.22, 1.8, color=BLUE, linewidth=0))
    ax.add_patch(Rectangle((4.55, 1.85), 1.7, 0.22, color=BLUE, linewidth=0))
    ax.add_patch(Rectangle((4.4, 2.05), 0.9, 0.2, angle=45, color=BLUE, linewidth=0))
    ax.set(xlim=(-0.5, 6.3), ylim=(-0.6, 3), aspect="equal")
    ax.set_axis_off()


def expected_profiles(ax: Axes, *, constrained: bool) -> None:
    """Reliability of each component's top neurons, if reliability did or did not decide what a neuron encodes."""
    rng, components = np.random.default_rng(0), np.repeat(np.arange(20), 10)
    spread = rng.uniform(0, 1, len(components))
    ax.plot(0.8 * (1 - components / 19) + 0.2 * spread if constrained else spread, components, ".", color=GREY, ms=2)
    ax.plot([0.9, 0.1] if constrained else [0.5, 0.5], [0, 19], "--" if constrained else "-", color=INK)
    ax.set(xlabel="reliability", xticks=[], yticks=[], ylim=(20, -1), ylabel="more consistent →")
    ax.set_title(f"schematic:\n{'' if constrained else 'un'}constrained")
