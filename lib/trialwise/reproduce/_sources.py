"""Where a notebook's data come from: a public recording, a simulation or the user."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from trialwise._base.files import sha256_of
from trialwise.datasets._registry import DataUnavailableError, fetch, fetch_each, registry
from trialwise.reproduce._fingerprint import fingerprint

EVIDENCE = ("authors' data", "paper's model", "other recordings")  # a simulation of ours is only a code check
_RAW_SUFFIXES = (".bin", ".cbin", ".dat", ".tif", ".tiff")


@dataclass(frozen=True)
class Source:
    """`kind` is recorded, simulated, model, schematic or own. `stamp` is printed on figures."""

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
    from trialwise.readers._load import read
    from trialwise.readers._summary import summary, summary_text

    reading = read(data, read_options)
    print(summary_text(summary(reading)), *(f"Warning: {doubt}" for doubt in reading.request.doubts), sep="\n")
    if not isinstance(data, str | Path):
        return reading.recording, Source("own", "Your recording", hashes={"recording": fingerprint(reading.recording)})
    above = Path(data).expanduser().absolute().parent
    files = [file.absolute() for file in reading.request.files]
    hashes: dict[str, str] = {}
    for file in dict.fromkeys(files):
        key = file.relative_to(above).as_posix() if file.is_relative_to(above) else file.name
        hashes[f"{key} ({len(hashes) + 1})" if key in hashes else key] = sha256_of(file)
    name = reading.request.name
    stamp = f"Your recording: {name if len(name) <= 60 else f'{name[:30]}…{name[-29:]}'}"
    return reading.recording, Source("own", stamp, hashes=hashes)


def hashes_of(path: Path) -> dict[str, str]:
    """Of a file, or of a folder without its raw voltages and movies, which are huge and never read."""
    inside = (file for file in path.rglob("*") if file.is_file() and file.suffix.lower() not in _RAW_SUFFIXES)
    files = sorted(inside) if path.is_dir() else [path]
    return {file.relative_to(path.parent).as_posix(): sha256_of(file) for file in files}
