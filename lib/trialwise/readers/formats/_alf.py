"""ALF folders, as the International Brain Laboratory writes them: a file `object.attribute.npy` for each column.

A file's full name is `collection/#revision#/_namespace_object.attribute.extension`. A revision holds only the files
that changed. As in ONE, the client that downloads them, each file is taken from the last revision that has it, in
alphabetical order.
"""

import io
import re
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from trialwise.readers._files import open_npy, read_text
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers.assembly._spikes import spikes_on_clock
from trialwise.readers.formats._phy import described_clusters, one_per_spike, whole_numbers
from trialwise.readers.tables._cells import natural_key
from trialwise.readers.tables._sources import PARQUET_SUFFIXES, read_parquet
from trialwise.readers.trials._clock import ms_per_stored_time
from trialwise.recordings import SpikeTrials
from trialwise.recordings._limits import check_size

_PROPERTIES = {
    "channels": "channel",
    "peakChannel": "channel",
    "depths": "depth",
    "acronym": "area",
    "brainLocationAcronyms_ccf_2017": "area",
    "probes": "probe",
    "_phy_annotation": "annotation",
}
_ANNOTATIONS = {0: "noise", 1: "mua", 2: "good", 3: "good"}  # as in the data of Steinmetz et al. 2019
_REVISION = "#*#"


def read_alf(folder: Path, request: Request) -> list[SpikeTrials]:
    folder = folder.resolve()
    sorting = _chosen_sorting(folder, request)
    spikes = attributes(sorting, "spikes")
    if "clusters" not in spikes:
        raise ReadError(
            f"{sorting.name} has no spikes.clusters.npy. If all its spikes are one unit's, name the file "
            f"{spikes['times'].name}, and set `axes` to spike and `time_unit` to s."
        )
    times = one_per_spike(spikes["times"], request)
    clusters = whole_numbers(spikes["clusters"], request)
    if len(times) != len(clusters):
        raise ReadError(f"spikes.times has {len(times)} spikes, but spikes.clusters has {len(clusters)}")
    unit, ids = pd.factorize(clusters)
    units = _clusters(ids.astype(int), sorting, spikes["clusters"], request)
    _offer_trials(sorting, folder, request)
    times_ms = times.astype(float) * ms_per_stored_time(request)
    recording = spikes_on_clock(times_ms, unit.astype(np.int32), units, request)
    revised = [f"{file.parent.name}/{file.name}" for file in request.files if revision_of(file)]
    if revised:
        request.note(f"These revisions are read: {listed(revised)}.")
    return [recording]


def _chosen_sorting(folder: Path, request: Request) -> Path:
    sortings = {sorting.relative_to(folder).as_posix(): sorting for sorting in sortings_in(folder)}
    wanted = request.options.variable
    if wanted is None and "." in sortings:
        others = [name for name in sortings if name != "."]
        if others:
            request.note(f"There are other sortings in {listed(others)}. The option `variable` chooses them.")
        return folder
    # A probe's name is enough, though its spikes are one level further down, in the sorter's folder.
    matches = [name for name in sortings if f"/{wanted}/" in f"/{name}/"]
    if len(matches) == 1:
        return sortings[matches[0]]
    return sortings[request.choose("variable", list(sortings), "sorting")]


def _offer_trials(sorting: Path, folder: Path, request: Request) -> None:
    """The trials are beside the spikes, or in the alf folder above the probes, or there in a folder for each task."""
    above = [each for each in sorting.parents[:4] if each.name == "alf" or each == folder]
    for place in (sorting, *above):
        collections = {"trials": place} | {task.name: task for task in sorted(place.glob("task_*/"))}
        for name, collection in collections.items():
            files = attributes(collection, "trials")
            if "table" in files or "intervals" in files:
                request.embedded[name] = partial(_trials, files, request)
        if request.embedded:
            break
    if request.embedded and request.options.events is None:
        tables = ["trials"] if "trials" in request.embedded else list(request.embedded)
        request.assume(events=request.choose("events", tables, "task"))


def _array(path: Path, request: Request) -> np.ndarray:
    array = open_npy(path, request)
    check_size(array.shape, path.name, "Split it.")
    return np.array(array.ravel() if array.shape[1:] == (1,) else array)


def _table(path: Path, request: Request) -> pd.DataFrame:
    if path.suffix in PARQUET_SUFFIXES:
        return read_parquet(path, request)
    with request.reading(path, "a table"):
        return pd.read_csv(io.BytesIO(read_text(path, request)), sep="\t" if path.suffix == ".tsv" else ",")


def _clusters(ids: np.ndarray, sorting: Path, spike_clusters: Path, request: Request) -> pd.DataFrame:
    """A cluster's number is its row in each attribute."""
    units = described_clusters(ids, spike_clusters.parent, request)
    files = attributes(sorting, "clusters")

    def is_stale(path: Path, described: pd.Index) -> bool:
        stale = revision_of(path) < revision_of(spike_clusters) and not np.isin(ids, described).all()
        if stale:
            request.doubt(f"{path.name} is from an earlier sorting, with other clusters, and is not used.")
        return stale

    for attribute, column in _PROPERTIES.items():
        if attribute not in files or files[attribute].suffix != ".npy":
            continue
        try:
            values = pd.Series(_array(files[attribute], request))
        except ValueError as error:
            request.doubt(f"clusters.{attribute} is not used: {error}")
            continue
        if not is_stale(files[attribute], values.index):
            units[column] = values.reindex(ids).to_numpy()
    if "annotation" in units:
        units["quality"] = units.pop("annotation").map(_ANNOTATIONS)
    locations = attributes(sorting, "channels").get("brainLocation")
    if locations and "channel" in units and "area" not in units:
        rows = units["channel"] - 1 if "peakChannel" in files else units["channel"]
        units["area"] = _table(locations, request).reindex(index=rows, columns=["allen_ontology"]).to_numpy()[:, 0]
    if "metrics" in files:
        metrics = _table(files["metrics"], request)
        metrics = metrics.groupby(metrics.get("cluster_id", metrics.index)).first()
        if not is_stale(files["metrics"], metrics.index):
            _judge_by_metrics(units, metrics.reindex(ids), request)
    return units


def _judge_by_metrics(units: pd.DataFrame, metrics: pd.DataFrame, request: Request) -> None:
    if "ks2_label" in metrics and "quality" not in units:
        units["quality"] = metrics["ks2_label"].to_numpy()
    if "label" in metrics and metrics["label"].dtype.kind in "iuf":  # the share of quality tests that it passed
        request.note("A unit is good if its label in clusters.metrics is 1, and otherwise mua, unless it is noise.")
        is_noise = units["quality"] == "noise" if "quality" in units else False
        units["quality"] = np.where(is_noise, "noise", np.where(metrics["label"] >= 1, "good", "mua"))


def _trials(files: dict[str, Path], request: Request) -> pd.DataFrame:
    """Where both the table and a file of its own have a column, the later revision counts."""
    if "table" in files:
        trials = _table(files["table"], request)
    else:
        trials = pd.DataFrame(index=range(_array(files["intervals"], request).size // 2))
    table_revision = revision_of(files.get("table") or files["intervals"])
    for name, path in files.items():
        columns = ["intervals_0", "intervals_1"] if name == "intervals" else [name]
        is_superseded = columns[0] in trials and revision_of(path) < table_revision
        if path.suffix != ".npy" or is_superseded:
            continue
        array = _array(path, request)
        if array.size == len(trials) * len(columns):
            trials[columns] = array.reshape(len(trials), -1)
        elif columns[0] in trials:
            raise ReadError(f"{path.name} revises the table of trials, but does not have its {len(trials)} rows")
    times = [name for name in trials if name.endswith("_times")]
    if times:
        request.note(f"To align to one of {listed(times)}, set `window_ms`, and `columns` to onset_s={times[0]}")
    return trials.rename(columns={"intervals_0": "start_s", "intervals_1": "stop_s"})


def sortings_in(folder: Path) -> list[Path]:
    """The collections that have spikes. `folder` may be one of them, a probe, a session or its alf folder."""
    sortings = set()
    for alf, below, revision in product(("", "alf/"), ("", "*/", "*/*/"), ("", f"{_REVISION}/")):
        for file in folder.glob(f"{alf}{below}{revision}*spikes.times.*npy"):
            is_revised = revision_of(file) and file.parent != folder
            sortings.add(file.parent.parent if is_revised else file.parent)
    return sorted(sortings, key=lambda sorting: natural_key(str(sorting)))


def revision_of(file: Path) -> str:
    """Empty for a file that was never revised, so that it sorts first."""
    return file.parent.name.strip("#") if file.parent.match(_REVISION) else ""


def attributes(collection: Path, name: str) -> dict[str, Path]:
    """The current file of each attribute of an object. If `collection` is a revision, later ones are passed over."""
    last = None
    if collection.match(_REVISION):
        collection, last = collection.parent, collection
    revisions = sorted(collection.glob(f"{_REVISION}/"), key=lambda revision: revision.name.strip("#"))
    if last:
        revisions = revisions[: revisions.index(last) + 1]
    files: dict[str, Path] = {}
    for folder in (collection, *revisions):
        files |= _attributes_in(folder, name)
    return files


def _attributes_in(folder: Path, name: str) -> dict[str, Path]:
    """A file's name may start with a namespace, as in _ibl_trials, and may have an ID before its suffix."""
    pattern = re.compile(rf"(?:_[^\W_]+_)?{name}\.(\w+)\.(?:.*\.)?(?:npy|pqt|parquet|csv|tsv)")
    files: dict[str, Path] = {}
    for file in sorted(folder.iterdir()):
        match = pattern.fullmatch(file.name)
        if not match:
            continue
        attribute = match[1]
        if attribute in files and attribute in ("times", "clusters"):
            raise ReadError(f"{folder.name} has both {files[attribute].name} and {file.name}. Move one away.")
        files[attribute] = file
    return files
