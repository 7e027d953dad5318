"""From a recording's design to the sweeps that the paper's method takes, and what to say of those left out."""

from dataclasses import replace

from trialwise._base.text import counted, listed
from trialwise.ode_decoding import Cell
from trialwise.questions import Design
from trialwise.recordings import Sweeps, as_sweeps

_REASONS = {
    "flat": "flat within the epoch",
    "rare": "of a stimulus with too few trials",
    "surplus": "to save time (see `max_trials`)",
}


def numbered(recordings: list[Sweeps], kind: str) -> list[Sweeps]:
    """Named by their kind and their place in the list, which tells a reader more than a folder's name does."""
    return [replace(each, name=f"{kind} {number}") for number, each in enumerate(recordings, start=1)]


def sweeps_of(design: Design, bin_ms: float) -> Sweeps:
    """One trace for each usable trial, in the order of recording and with its `group`. A population is pooled."""
    sweeps = as_sweeps(design.recording, bin_ms=bin_ms)
    return replace(sweeps, trials=sweeps.trials.assign(group=design.groups))


def remarks(design: Design, cell: Cell) -> list[str]:
    """A sentence on each thing that was cut or left out."""
    sentences = [f"{cell.name}: {remark}" for remark in design.remarks]
    for reason, names in cell.left_out.items():
        sentences.append(f"{cell.name}: left out {counted(len(names), 'trial')}, {_REASONS[reason]}: {listed(names)}.")
    if not cell.decodable:
        sentences.append(f"{cell.name} is not decoded: that takes two labels with three trials (or groups) each.")
    return sentences
