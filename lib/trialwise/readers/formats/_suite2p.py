"""suite2p's folders, and its export Fall.mat. Its ops.npy and stat.npy are pickles, and are never opened."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from trialwise.readers._axes import given_axes
from trialwise.readers._files import open_npy
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers.assembly._imaging import curated_regions, regions_on_clock
from trialwise.readers.observation._filled_frames import filled_frames
from trialwise.readers.tables._cells import natural_key
from trialwise.recordings import TrialTensor
from trialwise.recordings._limits import check_size

_NEUROPIL = 0.7  # suite2p's own default
_SIGNALS = {
    "spks": "deconvolved activity",
    "F-Fneu": "F - {:g} Fneu",
    "F": "raw fluorescence",
    "Fneu": "neuropil fluorescence",
    "F_chan2": "raw fluorescence, channel 2",
}

Plane = Callable[[str], np.ndarray | None]  # gives an array by its name, if there is one


def planes_in(folder: Path) -> list[Path]:
    """`folder` may be a plane, the suite2p folder, or the one above it."""
    for root in (folder, folder / "suite2p"):
        for pattern in ("F.npy", "combined/F.npy", "plane*/F.npy"):
            found = [file.parent for file in root.glob(pattern)]
            if found:
                return sorted(found, key=lambda plane: natural_key(plane.name))
    return []


def read_suite2p(folder: Path, request: Request) -> list[TrialTensor]:
    def array_in(plane: Path, name: str) -> np.ndarray | None:
        path = plane / f"{name}.npy"
        return open_npy(path, request) if path.exists() else None

    planes = planes_in(folder)
    rate_hz = request.sampling_rate_hz(
        "suite2p keeps the frame rate (of one plane) in a pickle, which is never loaded, because it can run code."
    )
    if planes[0].name == "combined" and planes[0] != folder:
        planes = _curated_planes(planes[0], request)
    delays = np.concatenate([_delays_in_folder(plane, request) for plane in planes])
    return [_regions({plane.name: partial(array_in, plane) for plane in planes}, rate_hz, delays, _NEUROPIL, request)]


def _delays_in_folder(plane: Path, request: Request) -> np.ndarray:
    """How far through the scan of a volume each region was seen, from 0 to 1."""

    def n_regions(folder: Path) -> int:
        return len(np.atleast_1d(open_npy(folder / "F.npy", request)))

    plane = plane.resolve()
    matches = {folder: re.fullmatch(r"plane(\d+)", folder.name) for folder in plane.parent.glob("plane*")}
    numbers = {folder: int(match[1]) for folder, match in matches.items() if match}
    n_planes = max(numbers.values(), default=0) + 1
    if plane.name != "combined":
        return np.full(n_regions(plane), numbers.get(plane, 0) / n_planes)
    parts = sorted((number, n_regions(folder)) for folder, number in numbers.items() if (folder / "F.npy").exists())
    if sum(size for _, size in parts) == n_regions(plane):
        return np.concatenate([np.full(size, number / n_planes) for number, size in parts])
    request.doubt(
        "The planes' folders are not beside combined/, or hold other regions, so it is unknown when in each volume "
        "a region was scanned. Times may be up to a frame early. Fall.mat names each region's plane."
    )
    return np.zeros(n_regions(plane))


def _delays_in_export(variables: dict[str, Any], n_regions: int) -> np.ndarray:
    """The export of combined/ has each region's plane, and that of one plane has its folder."""
    folder = re.search(r"plane(\d+)\W*$", str(variables.get("ops.save_path", "")))
    planes = np.full(n_regions, int(folder[1]) if folder else _setting(variables, ["ops.iplane"], 0))
    if np.size(variables.get("stat.iplane", ())) == n_regions:
        planes = np.ravel(variables["stat.iplane"])
    return planes / max(_setting(variables, ["ops.nplanes"], 1), planes.max(initial=0) + 1)


def _setting(variables: dict[str, Any], names: list[str], default: float) -> float:
    """The first of these that the file has. suite2p's versions name their settings differently."""
    stated = (np.ravel(variables.get(name, ())) for name in names)
    return next((float(value[0]) for value in stated if value.size == 1 and value.dtype.kind in "iuf"), default)


def is_suite2p_export(variables: dict[str, Any], request: Request) -> bool:
    is_signal = request.options.variable in (None, *_SIGNALS) and given_axes(request) in ([], ["neuron", "time"])
    return is_signal and "iscell" in variables and bool(variables.keys() & _SIGNALS.keys())


def read_suite2p_export(variables: dict[str, Any], request: Request) -> TrialTensor:
    request.format = "suite2p"
    if np.size(variables.get("ops.fs", ())) == 1 and variables["ops.fs"] > 0:
        rate_hz = request.rate_stated(float(variables["ops.fs"].item()), "ops.fs")
    else:
        rate_hz = request.sampling_rate_hz(f"{request.name} has no ops.fs.")
    arrays = {name: np.atleast_2d(variables[name]) for name in _SIGNALS if name in variables}
    is_one_region = all(len(array) == 1 for array in arrays.values())
    arrays["iscell"] = np.atleast_2d(variables["iscell"]) if is_one_region else variables["iscell"]
    delays = _delays_in_export(variables, len(next(iter(arrays.values()))))
    names = ["ops.extraction.neuropil_coefficient", "settings.extraction.neuropil_coefficient", "ops.neucoeff"]
    return _regions({request.name: arrays.get}, rate_hz, delays, _setting(variables, names, _NEUROPIL), request)


def _regions(
    planes: dict[str, Plane], rate_hz: float, delays: np.ndarray, neuropil: float, request: Request
) -> TrialTensor:
    variable = _variable(next(iter(planes.values())), request)
    if variable != "F-Fneu":
        request.refuse("neuropil", f"the signal is {variable}. Set the option `variable` to F-Fneu.")
    neuropil = neuropil if request.options.neuropil is None else request.options.neuropil
    signal = request.options.signal or _SIGNALS[variable].format(neuropil)
    request.note(f"The signal is {variable} ({signal}). The option `variable` takes spks, F-Fneu or F.")
    arrays = {name: _traces(plane, variable, name) for name, plane in planes.items()}
    places = [(name, row) for name, (first, *_) in arrays.items() for row in range(len(first))]
    accepted = [_accepted(planes[name]("iscell"), len(first), name, request) for name, (first, *_) in arrays.items()]
    names = [f"{name}/{row}" if len(planes) > 1 else row for name, row in places]
    regions = curated_regions(names, np.concatenate(accepted), request)
    lengths = [first.shape[1] for first, *_ in arrays.values()]
    if max(lengths) > min(lengths) + 1:  # a scan may stop part of the way through the planes
        raise ReadError(f"The planes differ in their number of frames: {listed(lengths)}")
    check_size((len(regions), min(lengths)), "Cells x frames", "Read one plane's folder.")
    values = np.empty((len(regions), min(lengths)))
    for trace, (name, row) in zip(values, (places[place] for place in regions.index), strict=True):
        first, *others = (array[row, : len(trace)].astype(float) for array in arrays[name])
        trace[:] = first - neuropil * others[0] if others else first
    if variable == "spks" and request.options.unobserved != "keep":
        owners = np.array([places[place][0] for place in regions.index])
        for name, plane in planes.items():
            values[np.ix_(owners == name, _blank_frames(plane, values.shape[1], request))] = np.nan
    if not delays.any():
        return regions_on_clock(values, regions, rate_hz, signal, request)
    request.note("The planes were scanned in turn, so each is interpolated from its own frame times.")
    return regions_on_clock(values, regions, rate_hz, signal, request, delays=delays[regions.index])


def _blank_frames(plane: Plane, n_frames: int, request: Request) -> np.ndarray:
    """Deconvolution hides the frames that were dropped, but the raw fluorescence shows them."""
    raw = plane("F")
    if raw is None or raw.ndim != 2 or raw.shape[1] < n_frames:
        return np.zeros(n_frames, dtype=bool)
    blank = filled_frames(raw[:, :n_frames, None])[:, 0]
    if blank.any():
        request.doubt("Frames in which F is blank count as not recorded. Set `unobserved` to keep to read them.")
    return blank


def _variable(plane: Plane, request: Request) -> str:
    if request.options.variable:
        return request.choose("variable", list(_SIGNALS), "signal")
    # With deconvolution switched off, spks is all zeros.
    spks = plane("spks") if request.options.neuropil is None else None
    if spks is not None and spks.any():
        return "spks"
    return "F" if plane("Fneu") is None else "F-Fneu"


def _traces(plane: Plane, variable: str, name: str) -> list[np.ndarray]:
    arrays = [array for array in map(plane, variable.split("-")) if array is not None]
    if len(arrays) <= variable.count("-"):
        raise ReadError(f"{name} has no {variable}. Choose another signal with the option `variable`.")
    if arrays[0].ndim != 2 or arrays[-1].shape != arrays[0].shape:
        raise ReadError(f"The traces in {name} must all be regions x frames, but one is {arrays[0].shape}")
    return arrays


def _accepted(iscell: np.ndarray | None, n_regions: int, name: str, request: Request) -> np.ndarray:
    if iscell is None:
        request.doubt(f"{name} has no iscell.npy, so every region counts as a cell.")
        return np.ones(n_regions, dtype=bool)
    if iscell.shape[:1] != (n_regions,):
        raise ReadError(f"iscell in {name} has the shape {iscell.shape}, but there are {n_regions} regions")
    accepted = _first_column(iscell)
    request.note(f"{name}: iscell accepts {accepted.sum()} of {n_regions} regions.")
    return accepted


def _first_column(iscell: np.ndarray) -> np.ndarray:
    return np.asarray(iscell[:, 0] if iscell.ndim == 2 else iscell) != 0


def _curated_planes(combined: Path, request: Request) -> list[Path]:
    """Curating a plane does not update combined/, so the planes are read if only they were curated."""
    files = sorted(combined.parent.glob("plane*/iscell.npy"), key=lambda file: natural_key(file.parent.name))
    if not files or not (combined / "iscell.npy").exists():
        return [combined]
    together, *each = (open_npy(file, request) for file in (combined / "iscell.npy", *files))
    accepted, apart = _first_column(together), np.concatenate([_first_column(iscell) for iscell in each])
    if np.array_equal(accepted, apart):
        return [combined]
    has_traces = all(file.with_name("F.npy").exists() for file in files)
    if has_traces and any(map(_was_edited, each)) and not _was_edited(together):
        request.note("The planes were curated and combined/ was not, so the planes are read.")
        return [file.parent for file in files]
    if _was_edited(together) and not any(map(_was_edited, each)):
        request.note("combined/ was curated and the planes were not, so it is read.")
        return [combined]
    raise ReadError(
        f"The curations differ: the planes accept {apart.sum()} regions and combined/ {accepted.sum()}. "
        "If you curated combined/, name that folder. If the planes, name one of theirs, or move combined/ away."
    )


def _was_edited(iscell: np.ndarray) -> bool:
    """Whether no threshold on the classifier's probability, the second column, gives this choice."""
    if iscell.ndim != 2 or iscell.shape[1] < 2:
        return False
    accepted = _first_column(iscell)
    return bool(iscell[accepted, 1].min(initial=1) < iscell[~accepted, 1].max(initial=0))
