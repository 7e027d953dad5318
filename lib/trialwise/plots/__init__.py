"""One figure style, and the panels that several notebooks use."""

from trialwise._base.text import figure_text, short_names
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
    "short_names",
]
