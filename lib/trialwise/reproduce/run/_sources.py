"""Where a notebook's data come from: a public recording, a simulation or the user."""

import json
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from trialwise._base.files import sha256_of
from trialwise.datasets._registry import DataUnavailableError, fetch, fetch_each, registry
from trialwise.readers._flags import where_to_type
from trialwise.reproduce._parameters import is_path
from trialwise.reproduce.cache._fingerprint import fingerprint

_SHARED = "_TRIALWISE_READINGS"  # a folder in which a command has left what it read
_RAW_SUFFIXES = (".bin", ".cbin", ".dat", ".tif", ".tiff")


@dataclass(frozen=True)
class Source:
    """Where the data under a figure or a claim come from.

    Attributes
    ----------
    kind : str
        One of recorded, simulated, model, schematic and own.
    stamp : str
        What is printed on figures.
    evidence : str or None
        What a claim on these data counts as.
    hashes : dict
        Each file's SHA-256, by its name.
    """

    kind: str
    stamp: str
    evidence: str | None = None
    hashes: dict[str, str] = field(default_factory=dict)


SIMULATED = Source("simulated", "SIMULATED, not a recording", "simulation")
MODEL = Source("model", "Model: the paper's equations, simulated", "paper's model")
SCHEMATIC = Source("schematic", "Schematic, from a toy simulation")


def public_or_simulated(
    data: str, dataset: str, recorded: Callable[[], Any], simulated: Callable[[], Any], evidence: str
) -> tuple[Any, Source]:
    if data == "simulated":
        return simulated(), SIMULATED
    try:
        fetch(dataset)
    except DataUnavailableError as error:
        if data == "recorded":
            raise
        print(f"{error}\nRunning on SIMULATED data instead.", file=sys.stderr)
        return simulated(), SIMULATED
    entry = registry()[dataset]
    hashes = {f"{dataset}/{file}": sha256 for file, sha256 in entry.files.items()}
    return recorded(), Source("recorded", f"Recorded: {entry.label}", evidence, hashes)


def missing_datasets(datasets: list[str], data: str) -> dict[str, str]:
    """Fetch them all before any notebook starts, and say why any cannot be had. For "recorded" that is an error."""
    errors = {}
    for dataset, outcome in fetch_each(datasets):
        if isinstance(outcome, DataUnavailableError) and data != "recorded":
            errors[dataset] = outcome
        elif isinstance(outcome, Exception):
            raise outcome
    if errors:
        print(
            f"{next(iter(errors.values()))}\nRunning on SIMULATED data in place of {', '.join(errors)}.",
            file=sys.stderr,
        )
    return {dataset: error.reason for dataset, error in errors.items()}


def own_recording(data: Any, read_options: dict[str, Any]) -> tuple[Any, Source]:
    """Read the user's recording, and print how it was understood."""
    from trialwise.readers._load import read

    shared = _shared_file(os.environ[_SHARED], data, read_options) if _SHARED in os.environ and is_path(data) else None
    if shared and shared.is_file():
        recording, source, description = pickle.loads(shared.read_bytes())
    else:
        recording, source, description = _understood(read(data, read_options), data)
    print(description)
    return recording, source


@contextmanager
def shared_with_kernels(reading: Any, data: str, read_options: dict[str, Any]) -> Iterator[dict[str, str]]:
    """Environment variables under which a notebook takes this reading, and need not read the file again."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:  # only this user can write there
        _shared_file(folder, data, read_options).write_bytes(pickle.dumps(_understood(reading, data)))
        yield {_SHARED: folder}


def _shared_file(folder: str, data: str | Path, read_options: dict[str, Any]) -> Path:
    return Path(folder, fingerprint(json.dumps([data, read_options], sort_keys=True, default=str)))


def _understood(reading: Any, data: Any) -> tuple[Any, Source, str]:
    from trialwise.readers._summary import summary, summary_text

    warnings = [f"Warning: {doubt}" for doubt in reading.request.doubts]
    description = "\n".join([summary_text(summary(reading)), *warnings])
    description = f"{description}\n{where_to_type(description)}".rstrip()
    if not is_path(data):
        source = Source("own", "Your recording", hashes={"recording": fingerprint(reading.recording)})
        return reading.recording, source, description
    hashes = {file.absolute(): sha256_of(file) for file in reading.request.files}
    return reading.recording, _own_source("recording", reading.request.name, hashes, data), description


def own_study(study: Any, data: Any) -> tuple[Any, Source]:
    """Print how the user's study was understood."""
    print(study.description)
    if is_path(data):
        return study, _own_source("study", study.name, study.hashes, data)
    digests = {session.label: session.contents.digest for session in study.readable}
    return study, Source("own", "Your study", hashes=digests | {"table": fingerprint(study.table)})


def _own_source(what: str, name: str, files: dict[Path, str], data: str | Path) -> Source:
    above = Path(data).expanduser().absolute().parent
    hashes: dict[str, str] = {}
    for file, digest in files.items():
        key = file.relative_to(above).as_posix() if file.is_relative_to(above) else file.name
        if key in hashes:
            key = f"{key} ({len(hashes) + 1})"
        hashes[key] = digest
    if len(name) > 60:
        name = f"{name[:30]}…{name[-29:]}"
    return Source("own", f"Your {what}: {name}", hashes=hashes)


def hashes_of(path: Path) -> dict[str, str]:
    """Of a file, or of a folder without its raw voltages and movies, which are huge and never read."""
    inside = (file for file in path.rglob("*") if file.is_file() and file.suffix.lower() not in _RAW_SUFFIXES)
    files = sorted(inside) if path.is_dir() else [path]
    return {file.relative_to(path.parent).as_posix(): sha256_of(file) for file in files}
