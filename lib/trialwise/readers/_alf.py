"""ALF folders, as the International Brain Laboratory writes them: a file `object.attribute.npy` for each column."""

import io
import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from trialwise.readers._cells import natural_key
from trialwise.readers._encoding import read_text
from trialwise.readers._numpy_files import open_npy
from trialwise.readers._phy import described_clusters, one_per_spike, whole_numbers
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers._spikes import spikes_on_clock
from trialwise.readers._table_files import PARQUET_SUFFIXES, read_parquet
from trialwise.recordings import SpikeTrials
from trialwise.recordings._limits import check_size

_PROPERTIES = {
    "channels": "channel",
    "peakChannel": "channel",
    "depths": "depth",
    "acronym": "area",
    "brainLocationAcronyms_ccf_2017": "area",
    "probes": "probe",
}
_ANNOTATIONS = {0: "noise", 1: "mua", 2: "good", 3: "good"}  # as in the data of Steinmetz et al. 2019


def sortings_in(folder: Path) -> list[Path]:
    """`folder` may hold the spikes, or be a session, its alf folder, or a probe."""
    for above in ("", "*/", "*/*/", "alf/*/*/", "alf/*/*/*/"):
        if found := {file.parent for file in folder.glob(f"{above}*spikes.times.*npy")}:
            return sorted(found, key=lambda sorting: natural_key(str(sorting)))
    return []


def read_alf(folder: Path, request: Request) -> list[SpikeTrials]:
    sortings = {sorting.relative_to(folder).as_posix(): sorting for sorting in sortings_in(folder)}
    sorting = sortings[request.choose("variable", list(sortings), "sorting")]
    spikes = _attributes(sorting, "spikes")
    if "clusters" not in spikes:
        raise ReadError(
            f"{sorting.name} has no spikes.clusters.npy. If all its spikes are one unit's, name the file "
            f"{spikes['times'].name}, and set `axes` to spike and `time_unit` to s."
        )
    times_s, clusters = one_per_spike(spikes["times"], request), whole_numbers(spikes["clusters"], request)
    if len(times_s) != len(clusters):
        raise ReadError(f"spikes.times has {len(times_s)} spikes, but spikes.clusters has {len(clusters)}")
    request.note("The spike times of an ALF folder are in seconds.")
    unit, ids = pd.factorize(clusters)
    units = _clusters(ids.astype(int), sorting, request)
    above = [sorting, *sorting.absolute().parents[:3]]
    # The trials are beside the spikes, or in the alf folder above the probes.
    for place in (each for each in above if each == sorting or each.name == "alf" or each == folder.absolute()):
        if {"table", "intervals"} & (trials := _attributes(place, "trials")).keys():
            request.embedded = {"trials": partial(_trials, trials, request)}
            request.assume(events="trials")
            break
    return [spikes_on_clock(times_s.astype(float) * 1000, unit.astype(np.int32), units, request)]


def _attributes(folder: Path, name: str) -> dict[str, Path]:
    """A file's name may start with a namespace, as in _ibl_trials, and may have an ID before its suffix."""
    pattern = re.compile(rf"(?:_[^\W_]+_)?{name}\.(\w+)\.(?:.*\.)?(?:npy|pqt|parquet|csv|tsv)")
    found: dict[str, Path] = {}
    for file in sorted(folder.iterdir()):
        if (match := pattern.fullmatch(file.name)) and found.setdefault(match[1], file) != file:
            if match[1] in ("times", "clusters"):
                raise ReadError(f"{folder.name} has both {found[match[1]].name} and {file.name}. Move one away.")
            found[match[1]] = file
    return found


def _array(path: Path, request: Request) -> np.ndarray:
    array = open_npy(path, request)
    check_size(array.shape, path.name, "Split it.")
    return np.array(array.ravel() if array.shape[1:] == (1,) else array)


def _table(path: Path, request: Request) -> pd.DataFrame:
    if path.suffix in PARQUET_SUFFIXES:
        return read_parquet(path, request)
    with request.reading(path, "a table"):
        return pd.read_csv(io.BytesIO(read_text(path, request)), sep="\t" if path.suffix == ".tsv" else ",")


def _clusters(ids: np.ndarray, folder: Path, request: Request) -> pd.DataFrame:
    """A cluster's number is its row in each attribute."""
    units, files = described_clusters(ids, folder, request), _attributes(folder, "clusters")
    for attribute, column in (_PROPERTIES | {"_phy_annotation": "annotation"}).items():
        if attribute in files and files[attribute].suffix == ".npy":
            try:
                units[column] = pd.Series(_array(files[attribute], request)).reindex(ids).to_numpy()
            except ValueError as error:
                request.doubt(f"clusters.{attribute} is not used: {error}")
    if "annotation" in units:
        units["quality"] = units.pop("annotation").map(_ANNOTATIONS)
    if "area" not in units and "channel" in units and (path := _attributes(folder, "channels").get("brainLocation")):
        rows = units["channel"] - ("peakChannel" in files)  # which counts from 1
        units["area"] = _table(path, request).reindex(index=rows, columns=["allen_ontology"]).to_numpy()[:, 0]
    if path := files.get("metrics"):
        metrics = _table(path, request)
        metrics = metrics.groupby(metrics.get("cluster_id", metrics.index)).first().reindex(ids)
        if "ks2_label" in metrics and "quality" not in units:
            units["quality"] = metrics["ks2_label"].to_numpy()
        if "label" in metrics and metrics["label"].dtype.kind in "iuf":  # the share of quality tests that it passed
            request.note(f"A unit is good if its label in {path.name} is 1, and otherwise mua, unless it is noise.")
            is_noise = units["quality"] == "noise" if "quality" in units else False
            units["quality"] = np.where(is_noise, "noise", np.where(metrics["label"] >= 1, "good", "mua"))
    return units


def _trials(files: dict[str, Path], request: Request) -> pd.DataFrame:
    trials = read_parquet(files["table"], request) if "table" in files else pd.DataFrame()
    arrays = {name: _array(path, request) for name, path in files.items() if path.suffix == ".npy"}
    if "intervals" in arrays:
        trials["intervals_0"], trials["intervals_1"] = arrays.pop("intervals").reshape(-1, 2).T
    trials = trials.assign(**{name: array for name, array in arrays.items() if array.shape == (len(trials),)})
    if times := [name for name in trials if name.endswith("_times")]:
        request.note(f"To align to one of {listed(times)}, set `window_ms`, and `columns` to onset_s={times[0]}")
    return trials.rename(columns={"intervals_0": "start_s", "intervals_1": "stop_s"})
