"""Synaptic currents of one mouse retinal ganglion cell under moving bars (Summers & Feller 2022)."""

import pyabf

from trialwise.datasets._registry import fetch
from trialwise.recordings import Sweeps

__all__ = ["load_retina_currents"]

_FILES = {"excitation": "20806005.abf", "inhibition": "20806004.abf"}


def load_retina_currents() -> list[Sweeps]:
    """The excitatory and the inhibitory current: 30 sweeps of 6 s each. Which bar each sweep saw is not known."""
    files = fetch("mouse-retina-currents-unlabelled")
    recordings = {name: pyabf.ABF(str(files[file])) for name, file in _FILES.items()}
    return [
        Sweeps(abf.data[0].reshape(abf.sweepCount, -1), abf.dataRate, unit=abf.adcUnits[0], name=name)
        for name, abf in recordings.items()
    ]
