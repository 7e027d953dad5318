"""One figure style. Each method's panels are in the module of its name, and take results and an Axes."""

from trialwise._base.text import figure_text
from trialwise.plots._panels import against, curve, histogram, intervals
from trialwise.plots._recording import overview
from trialwise.plots._style import BLUE, GREEN, GREY, INK, ORANGE, PALETTE, PURPLE, RED, SKY, figure, note

__all__ = [
    "BLUE",
    "GREEN",
    "GREY",
    "INK",
    "ORANGE",
    "PALETTE",
    "PURPLE",
    "RED",
    "SKY",
    "against",
    "curve",
    "figure",
    "figure_text",
    "histogram",
    "intervals",
    "note",
    "overview",
]
