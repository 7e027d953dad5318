"""Folders written by suite2p. Its ops.npy and stat.npy are pickles, and are never opened."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from trialwise.readers._cells import natural_key
from trialwise.readers._numpy_files import open_npy
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers._signals import signal_on_clock
from trialwise.recordings import TrialTensor
from trialwise.recordings._limits import check_size

_NEUROPIL = 0.7  # suite2p's own default


def planes_in(folder: Path) -> list[Path]:
    """`folder` may be a plane, the suite2p folder, or the one above it."""
    for root in (folder, folder / "suite2p"):
        for pattern in ("F.npy", "combined/F.npy", "plane*/F.npy"):
            if found := [file.parent for file in root.glob(pattern)]:
                return sorted(found, key=lambda plane: natural_key(plane.name))
    return []


def read_suite2p(folder: Path, request: Request) -> list[TrialTensor]:
    planes = planes_in(folder)
    rate_hz = request.sampling_rate_hz(
        "suite2p keeps the frame rate (of one plane) in a pickle, which is never loaded, because it can run code."
    )
    variable = _variable(planes[0], request)
    if variable != "F-Fneu":
        request.refuse("neuropil", f"the signal is {variable}. Set the option `variable` to F-Fneu.")
    neuropil = _NEUROPIL if request.options.neuropil is None else request.options.neuropil
    signal = {"spks": "deconvolved activity", "F": "raw fluorescence", "F-Fneu": f"F - {neuropil:g} Fneu"}[variable]
    request.note(f"The signal is {variable} ({signal}). The option `variable` takes spks, F-Fneu or F.")
    traces: list[np.ndarray] = []
    names: list[str] = []
    for plane in planes:
        first, *others = (open_npy(plane / f"{name}.npy", request) for name in variable.split("-"))
        if first.ndim != 2 or any(other.shape != first.shape for other in others):
            raise ReadError(f"The traces in {plane.name} must all be regions x frames, but one is {first.shape}")
        cells = _cells(plane, len(first), request)
        check_size((len(names) + len(cells), first.shape[1]), "Cells x frames", "Read one plane's folder.")
        traces.append(first[cells] - neuropil * others[0][cells].astype(float) if others else first[cells])
        names += [f"{plane.name}/{cell}" if len(planes) > 1 else str(cell) for cell in cells]
    if not names:
        raise ReadError(f"iscell.npy accepts no region of {request.name} as a cell")
    n_frames = min(each.shape[1] for each in traces)
    if max(each.shape[1] for each in traces) > n_frames + 1:  # a scan may stop part of the way through the planes
        raise ReadError(f"The planes differ in their number of frames: {listed(each.shape[1] for each in traces)}")
    tensor = signal_on_clock(np.concatenate([each[:, :n_frames] for each in traces]), rate_hz, signal, request)
    return [replace(tensor, neurons=pd.DataFrame({"name": names}))]


def _variable(plane: Path, request: Request) -> str:
    if request.options.variable:
        return request.choose("variable", ["spks", "F-Fneu", "F"], "signal")
    # With deconvolution switched off, spks.npy is all zeros.
    if (
        (plane / "spks.npy").exists()
        and request.options.neuropil is None
        and open_npy(plane / "spks.npy", request).any()
    ):
        return "spks"
    return "F-Fneu" if (plane / "Fneu.npy").exists() else "F"


def _cells(plane: Path, n_regions: int, request: Request) -> np.ndarray:
    if not (plane / "iscell.npy").exists():
        request.doubt(f"{plane.name} has no iscell.npy, so every region counts as a cell.")
        return np.arange(n_regions)
    accepted = open_npy(plane / "iscell.npy", request)
    if accepted.shape[:1] != (n_regions,):
        raise ReadError(f"iscell.npy in {plane.name} has the shape {accepted.shape}, but there are {n_regions} regions")
    cells = np.flatnonzero(accepted[:, 0] if accepted.ndim == 2 else accepted)
    request.note(f"{plane.name}: iscell.npy accepts {len(cells)} of {n_regions} regions.")
    return cells
