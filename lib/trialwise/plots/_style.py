"""The look that all figures share."""

import re
import textwrap
from collections.abc import Hashable
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from trialwise._base.text import figure_text
from trialwise.plots._fonts import font_families

# Okabe and Ito's colour-blind-safe palette. Grey is for controls, nulls and chance.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY, INK = "#999999", "#222222"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK, GREY)

NOTE = "note"  # the id of a panel that says why it is empty

_PAGE_WIDTH_IN = 7.2
_FOOTER_IN = 0.14
_STYLE: dict[Any, Any] = {
    "font.size": 7,
    "axes.titlesize": 7,
    "axes.titlepad": 4,
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=PALETTE),
    "xtick.labelsize": 6,
    "ytick.labelsize": 6,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "legend.fontsize": 6,
    "legend.frameon": False,
    "legend.handlelength": 1.3,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.3,
    "legend.borderaxespad": 0.2,
    "lines.linewidth": 1.0,
    "lines.markersize": 3,
    "pdf.fonttype": 42,
}


def use_style() -> None:
    mpl.rcParams.update(_STYLE)
    mpl.rcParams["font.family"] = font_families()


def figure(
    layout: str, height: float, *, in_3d: str = "", **mosaic_options: Any
) -> tuple[Figure, dict[Hashable, Axes]]:
    """A page-wide figure, `height` inches tall, and its axes by name.

    `layout` names the axes, with rows parted by ";" and "." for a gap: "a1 a2 b; c c b".
    An axes called `a` or `a1` gets the panel letter a. `in_3d` names the three-dimensional axes: "a2 b".
    Other options go to `subplot_mosaic`.
    """
    use_style()
    rows: Any = [row.split() for row in layout.split(";")]
    fig = plt.figure(figsize=(_PAGE_WIDTH_IN, height))
    footer = _FOOTER_IN / height
    fig.set_layout_engine("constrained", rect=(0, footer, 1, 1 - footer))
    if in_3d:
        mosaic_options["per_subplot_kw"] = {name: {"projection": "3d"} for name in in_3d.split()}
    axes = fig.subplot_mosaic(rows, **mosaic_options)
    for name, ax in axes.items():
        if re.fullmatch("[a-zA-Z]1?", name):
            corner = offset_copy(ax.transAxes, fig, x=-24, y=5, units="points")
            Axes.text(ax, 0, 1, name[0], transform=corner, size=10, weight="bold", gid="letter")  # also in 3-D
    return fig, axes


def note(ax: Axes, reason: str) -> None:
    """Say why a panel is empty."""
    ax.set_axis_off()
    ax.set_gid(NOTE)
    words = figure_text(textwrap.fill(reason, 24))
    Axes.text(ax, 0.5, 0.5, words, transform=ax.transAxes, ha="center", va="center", color=GREY, size=6)


def stamp(fig: Figure, source: str) -> None:
    fig.text(
        0.995,
        0.03 / fig.get_figheight(),
        figure_text(source),
        ha="right",
        va="bottom",
        size=5.5,
        color="0.35",
    )
