"""The HDF5 file in which CaImAn saves a fitted model."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers.assembly._imaging import curated_regions, regions_on_clock
from trialwise.recordings import TrialTensor
from trialwise.recordings._limits import check_size

_SIGNALS = {"C": "denoised fluorescence", "F_dff": "ΔF/F", "S": "deconvolved activity", "C+YrA": "fluorescence"}


def read_caiman(path: Path, request: Request) -> list[TrialTensor]:
    with request.reading(path, "an HDF5 file"), h5py.File(path, "r") as file:
        if _numbers(file, "estimates/C") is None:
            raise ReadError(
                f"{path.name} is not from CaImAn: it has no estimates/C, but {listed(file) or 'nothing'}. "
                "If it is NWB or MATLAB, end its name in .nwb or .mat. Otherwise save its arrays as NPZ."
            )
        parts = {name: [_numbers(file, f"estimates/{part}") for part in name.split("+")] for name in _SIGNALS}
        present = [name for name, arrays in parts.items() if all(each is not None for each in arrays)]
        request.assume(variable="C")
        variable = request.choose("variable", [f"estimates/{name}" for name in present], "signal").partition("/")[2]
        request.note(f"The signal is {variable} ({_SIGNALS[variable]}). The option `variable` takes {listed(present)}.")
        check_size(parts[variable][0].shape, f"{variable} in {path.name}", "Split it.")
        values = np.atleast_2d(sum(each[()] for each in parts[variable]))
        regions = curated_regions(range(len(values)), _accepted(file, len(values), request), request)
        stated = _numbers(file, "params/data/fr")
        if stated is None:
            rate_hz = request.sampling_rate_hz(f"{path.name} has no params/data/fr.")
        else:
            rate_hz = request.rate_stated(float(stated[()]), "params/data/fr")
    return [regions_on_clock(values[regions.index], regions, rate_hz, _SIGNALS[variable], request)]


def _numbers(file: h5py.File, name: str) -> Any:
    """CaImAn writes the text NoneType for what it has not computed."""
    node = file.get(name)
    return node if isinstance(node, h5py.Dataset) and node.dtype.kind in "iuf" else None


def _accepted(file: h5py.File, n_regions: int, request: Request) -> np.ndarray | None:
    """The choice made by hand in CaImAn's viewer comes before that of its automatic evaluation."""
    chosen, rejected = _marks(file, ("accepted_list", "rejected_list"), n_regions, request)
    if chosen.any():
        request.note("The regions are judged by estimates/accepted_list.")
        return chosen & ~rejected
    passed, failed = _marks(file, ("idx_components", "idx_components_bad"), n_regions, request)
    if rejected.any():
        request.note("The regions in estimates/rejected_list are rejected.")
    if passed.any() or failed.any():
        request.note("The regions are judged by estimates/idx_components.")
        lists_passed = _numbers(file, "estimates/idx_components") is not None
        return (passed if lists_passed else True) & ~failed & ~rejected
    if rejected.any():
        return ~rejected
    request.note("The file has no list of accepted regions, so all are read.")
    return None


def _marks(file: h5py.File, names: tuple[str, str], n_regions: int, request: Request) -> np.ndarray:
    """For each of a pair of lists, whether it names each region."""
    marks = np.zeros((len(names), n_regions), dtype=bool)
    for mark, name in zip(marks, names, strict=True):
        node = _numbers(file, f"estimates/{name}")
        if node is None:
            continue
        check_size((node.size,), f"estimates/{name}", "It is damaged.")
        regions = np.ravel(node[()])
        if (regions >= n_regions).any():
            request.doubt(
                f"{' and '.join(names)} name more than the {n_regions} regions, so they are stale, and not used."
            )
            return np.zeros_like(marks)
        mark[:] = np.isin(np.arange(n_regions), regions)
    return marks
