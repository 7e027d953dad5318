"""Folders written by Kilosort, with or without Phy's curation."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from trialwise.readers._files import open_npy, read_text
from trialwise.readers._request import ReadError, Request
from trialwise.readers.assembly._spikes import SPIKE_CLOCK_HZ, check_spike_count, spikes_on_clock
from trialwise.readers.tables._columns import CLUSTERS
from trialwise.readers.tables._sources import read_table
from trialwise.readers.tables._table import Table
from trialwise.recordings import SpikeTrials
from trialwise.recordings._limits import check_size

_CLUSTER_FILES = ("cluster_group.tsv", "cluster_groups.csv", "cluster_info.tsv", "cluster_KSLabel.tsv")
_OLD_GROUP_CODES = {"0": "noise", "1": "mua", "2": "good", "3": "unsorted"}
_PROPERTIES = {"ch": "channel", "channel": "channel", "depth": "depth", "sh": "shank", "area": "area"}


def read_phy(folder: Path, request: Request) -> list[SpikeTrials]:
    rate_hz = _sampling_rate_hz(folder, request)
    request.doubt_rate(rate_hz, SPIKE_CLOCK_HZ, "spike times")
    samples = whole_numbers(folder / "spike_times.npy", request)
    uncurated = not (folder / "spike_clusters.npy").exists() and (folder / "spike_templates.npy").exists()
    clusters_file = folder / ("spike_templates.npy" if uncurated else "spike_clusters.npy")
    clusters = whole_numbers(clusters_file, request)
    if len(clusters) != len(samples):
        raise ReadError(f"spike_times.npy has {len(samples)} spikes, but {clusters_file.name} has {len(clusters)}")
    unit, ids = pd.factorize(clusters)
    units = described_clusters(ids, folder, request)
    if "quality" not in units:
        units["quality"] = "unsorted"
    if "channel" not in units:
        units = units.assign(**_peak_sites(folder, unit, request))
    return [spikes_on_clock(samples * 1000.0 / rate_hz, unit.astype(np.int32), units, request, rate_hz=rate_hz)]


def _sampling_rate_hz(folder: Path, request: Request) -> float:
    """params.py is searched as text, never run."""
    path = folder / "params.py"
    if path.is_file() and path.stat().st_size:
        with request.reading(path, "Kilosort's params.py"):
            text = read_text(path, Request(request.options.changed(encoding="latin-1"), request.name)).decode()
        number = r"(?:np\.float\d*\()?(\d[\d_]*\.?\d*(?:[eE]\+?\d+)?)\)?"
        found = re.findall(rf"^sample_rate\s*=\s*{number}\s*(?:#.*)?$", text, re.MULTILINE)
        if found and float(found[-1]) > 0:
            return request.rate_stated(float(found[-1]), "params.py")
    return request.sampling_rate_hz(f"{folder.name} has no params.py with a plain sample_rate.")


def one_per_spike(path: Path, request: Request) -> np.ndarray:
    array = open_npy(path, request)
    check_spike_count(array.size, f"{path.name} holds", "Split the recording.")
    if array.dtype.kind not in "iuf" or (array.size and array.size != max(array.shape, default=1)):
        raise ReadError(f"{path.name} must hold one number per spike")
    return np.asarray(array).ravel()


def whole_numbers(path: Path, request: Request) -> np.ndarray:
    values = one_per_spike(path, request)
    if values.dtype.kind == "f" and not (values % 1 == 0).all():
        raise ReadError(f"{path.name} must hold one whole number per spike, as Kilosort writes it")
    return values


def described_clusters(ids: np.ndarray, folder: Path, request: Request) -> pd.DataFrame:
    """What Phy's tables say of these clusters. The curator's word comes before Kilosort's."""
    units = pd.DataFrame({"name": [str(int(number)) for number in ids]})
    files = {file.name.lower(): file for file in folder.iterdir()}
    sources: dict[str, str] = {}
    for path in [files[name.lower()] for name in _CLUSTER_FILES if name.lower() in files]:
        try:
            table, numbers = _cluster_table(path, request)
        except ReadError as error:
            if not sources:
                raise
            request.doubt(f"{path.name} is not used: {error}")
            continue
        columns = {
            _PROPERTIES[name]: table.values_at(at) for name, at in table.other_columns().items() if name in _PROPERTIES
        }
        for role in ("group", "ks_label"):
            if role in table and role not in units and table.names(role).notna().any():
                # Kilosort also writes its own labels to cluster_group.tsv, under the header KSLabel.
                columns[role] = np.array([_group(each) for each in table.names(role)], dtype=object)
                sources[role] = f"the column {table.roles[role].header} of {table.name}"
        described = pd.DataFrame(columns, index=[str(int(each)) for each in numbers]).reindex(units["name"])
        units = units.assign(**{str(name): each.to_numpy() for name, each in described.items() if name not in units})
    if not sources:
        return units
    role = "group" if "group" in sources else "ks_label"
    request.note(f"The units' quality is {sources[role]}.")
    units["quality"] = units.pop(role).fillna("unsorted")
    return _with_sorter_labels(units, request) if "ks_label" in units else units


def _cluster_table(path: Path, request: Request) -> tuple[Table, np.ndarray]:
    table = read_table(path, CLUSTERS, request, allow_empty=True)
    if path.name.lower() != "cluster_info.tsv":
        table.require("ks_label" if "ks_label" in table else "group")
    numbers = table.full_names("unit")
    table.refuse_rows(np.array([not each.isdecimal() for each in numbers]), "the cluster must be a whole number")
    table.refuse_rows(pd.Series(numbers).duplicated().to_numpy(), "this cluster is listed twice")
    return table, numbers


def _group(name: object) -> str | None:
    return _OLD_GROUP_CODES.get(name, name.lower()) if isinstance(name, str) else None


def _with_sorter_labels(units: pd.DataFrame, request: Request) -> pd.DataFrame:
    """In the option `quality`, ks_good and ks_mua are Kilosort's labels for the clusters that the curator skipped."""
    wanted = [name.lower() for name in request.options.quality or []]
    skipped = (units["quality"] == "unsorted") & units["ks_label"].notna()
    by_sorter = "ks_" + units["ks_label"].fillna("").astype(str)
    if not units["quality"].isin(wanted).any() and (skipped & units["ks_label"].isin(wanted)).any():
        request.doubt(f"The curator called no unit {' or '.join(wanted)}, so Kilosort's label is used where none is.")
        return units.assign(quality=units["quality"].mask(skipped, units["ks_label"]))
    n_good = (skipped & (by_sorter == "ks_good") & ~by_sorter.isin(wanted)).sum()
    if n_good:
        request.note(f"Kilosort calls {n_good} of the unsorted units good. `quality` set to good,ks_good keeps them.")
    return units.assign(quality=units["quality"].mask(skipped & by_sorter.isin(wanted), by_sorter))


def _peak_sites(folder: Path, unit: np.ndarray, request: Request) -> dict[str, np.ndarray]:
    """The channel and depth at which each cluster's commonest template is largest."""
    paths = [folder / f"{name}.npy" for name in ("spike_templates", "templates", "channel_map", "channel_positions")]
    if not all(path.is_file() for path in paths):
        return {}
    try:
        template, shapes, channels, positions = (open_npy(path, request) for path in paths)
        check_size(shapes.shape, "templates.npy", "")
        if template.size != len(unit) or shapes.shape[2] != channels.size:  # sparse templates have their own channels
            return {}
        pairs = pd.DataFrame({"unit": unit, "template": template.ravel()}).value_counts().reset_index()
        commonest = pairs.drop_duplicates("unit").sort_values("unit")["template"]
        peaks = [np.argmax(np.ptp(shapes[int(each)], axis=0)) for each in commonest]
        return {"channel": channels.ravel()[peaks], "depth": positions[peaks, 1]}
    except (ValueError, IndexError) as error:
        request.note(f"The units' channels are not known: {error}")
        return {}
