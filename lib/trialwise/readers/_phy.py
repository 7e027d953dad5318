"""Folders written by Kilosort, with or without Phy's curation."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from trialwise.readers._columns import CLUSTERS
from trialwise.readers._encoding import read_text
from trialwise.readers._numpy_files import open_npy
from trialwise.readers._request import ReadError, Request, listed
from trialwise.readers._spikes import check_spike_count, spikes_on_clock
from trialwise.readers._table_files import read_table
from trialwise.recordings import SpikeTrials

# The curator's word comes before Kilosort's.
_GROUP_FILES = ("cluster_group.tsv", "cluster_groups.csv", "cluster_info.tsv", "cluster_KSLabel.tsv")
_OLD_GROUP_CODES = {"0": "noise", "1": "mua", "2": "good", "3": "unsorted"}


def read_phy(folder: Path, request: Request) -> list[SpikeTrials]:
    rate_hz = _sampling_rate_hz(folder, request)
    samples = _whole_numbers(folder / "spike_times.npy", request)
    uncurated = not (folder / "spike_clusters.npy").exists() and (folder / "spike_templates.npy").exists()
    clusters_file = folder / ("spike_templates.npy" if uncurated else "spike_clusters.npy")
    clusters = _whole_numbers(clusters_file, request)
    if len(clusters) != len(samples):
        raise ReadError(f"spike_times.npy has {len(samples)} spikes, but {clusters_file.name} has {len(clusters)}")
    unit, ids = pd.factorize(clusters)
    units = pd.DataFrame({"name": [str(int(number)) for number in ids]})
    groups = _groups(folder, request)
    units["quality"] = [groups.get(name, "unsorted") for name in units["name"]]
    keep = _kept(units["quality"], request)
    kept = keep[unit]
    unit = (np.cumsum(keep) - 1).astype(np.int32)[unit[kept]]
    return [spikes_on_clock(samples[kept] * 1000.0 / rate_hz, unit, units[keep], request, rate_hz=rate_hz)]


def _sampling_rate_hz(folder: Path, request: Request) -> float:
    """params.py is searched as text, never run."""
    path = folder / "params.py"
    if request.options.sampling_rate_hz is None and path.is_file():
        with request.reading(path, "Kilosort's params.py"):
            text = read_text(path, Request(replace(request.options, encoding="latin-1"), request.name)).decode()
        found = re.findall(r"^sample_rate\s*=\s*(\d[\d_]*\.?\d*(?:[eE]\+?\d)?)\s*(?:#.*)?$", text, re.MULTILINE)
        if found and float(found[-1]) > 0:
            request.note(f"The sampling rate is {float(found[-1]):.10g} Hz, from params.py.")
            return float(found[-1])
    return request.sampling_rate_hz(f"{folder.name} has no params.py with a plain sample_rate.")


def _whole_numbers(path: Path, request: Request) -> np.ndarray:
    array = open_npy(path, request)
    check_spike_count(array.size, f"{path.name} holds", "Split the recording.")
    values = np.asarray(array).ravel()
    is_whole = values.dtype.kind in "iu" or (values.dtype.kind == "f" and (values % 1 == 0).all())
    if not is_whole or (array.size and array.size != max(array.shape, default=1)):
        raise ReadError(f"{path.name} must hold one whole number per spike, as Kilosort writes it")
    return values


def _groups(folder: Path, request: Request) -> dict[str, str]:
    files = {file.name.lower(): file for file in folder.iterdir()}
    for name in _GROUP_FILES:
        if name.lower() not in files:
            continue
        table = read_table(files[name.lower()], CLUSTERS, request, allow_empty=True)
        table.require("ks_label" if "ks_label" in table else "group")
        ids = table.full_names("unit")
        table.refuse_rows(np.array([not each.isdecimal() for each in ids]), "the cluster must be a whole number")
        table.refuse_rows(pd.Series(ids).duplicated().to_numpy(), "this cluster is listed twice")
        for role in ("group", "ks_label"):
            if role in table and (groups := table.names(role)).notna().any():
                request.note(f"The units' quality is the column {table.roles[role].header} of {table.name}.")
                pairs = zip(ids[groups.notna()], groups.dropna(), strict=True)
                return {str(int(each)): _OLD_GROUP_CODES.get(group, group.lower()) for each, group in pairs}
    return {}


def _kept(quality: pd.Series, request: Request) -> np.ndarray:
    wanted = request.options.quality
    keep = (quality.isin([name.lower() for name in wanted]) if wanted else quality != "noise").to_numpy()

    def counted(groups: pd.Series) -> str:
        return listed(f"{count} {group}" for group, count in groups.value_counts().sort_index().items()) or "none"

    if len(keep) and not keep.any():
        raise ReadError(f"No unit is left by the option `quality`. There are: {counted(quality)}")
    request.note(
        f"Units kept: {counted(quality[keep])}. Left out: {counted(quality[~keep])}. The option `quality` chooses."
    )
    return keep
