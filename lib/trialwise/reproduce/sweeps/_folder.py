"""A sweep's folder on disk. docs/sweeps.md describes the format, which later releases must keep reading."""

import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from trialwise._base.files import sha256_of, write_atomically
from trialwise.reproduce._results import read_results, read_versioned
from trialwise.reproduce.outputs._keeping import alone_in, install, staging, write_folder, write_sealed
from trialwise.reproduce.outputs._private_paths import is_absolute_path, map_texts, with_names

FORMAT = 1
_MANIFEST_KEYS = ("notebook", "grid", "parameters", "metrics", "runs")
_DRAWN = ".plots.written"  # the hash of each plot as we drew it
_FAILURE_FILES = ("error.txt", "failed.ipynb")


@dataclass(frozen=True)
class Outcome:
    """What comes back from a run: its files by relative path, and why it failed if it did."""

    files: dict[str, bytes]
    error: str | None = None


@dataclass(frozen=True)
class FinishedRun:
    code: str
    results: dict[str, Any]


def read_manifest(out: Path) -> dict[str, Any]:
    try:
        return read_versioned(out / "sweep.json", FORMAT, _MANIFEST_KEYS)
    except FileNotFoundError:
        raise ValueError(f"{out} is not a sweep's folder: it has no sweep.json") from None


def read_request(out: Path) -> dict[str, Any]:
    """The manifest, with its paths absolute again, as they were when the sweep was asked for."""
    manifest = read_manifest(out)
    absolute = {path: os.path.normpath(out.resolve() / path) for path in manifest.get("paths", [])}
    return map_texts(manifest, lambda text: absolute.get(text, text))


def check_free_for(out: Path, notebook: str) -> None:
    """Refuse a folder in which a sweep of this notebook would overwrite something else."""
    if (out / "sweep.json").exists():
        earlier = read_manifest(out)["notebook"]
        if Path(earlier).stem != Path(notebook).stem:
            raise ValueError(f"{out} holds a sweep of {earlier}: choose another --out")
    elif out.is_file():
        raise ValueError(f"{out} is a file, not a folder: choose another --out")
    else:
        for name in ("results.csv", "plots", "runs"):
            if (out / name).exists():
                raise ValueError(f"{out} is not a sweep's folder, and already holds {name}: choose another --out")


def write_manifest(out: Path, **content: Any) -> None:
    """Paths are stored relative to the folder, and listed so that they can be told from other text."""
    paths: set[str] = set()

    def relative(text: str) -> str:
        if not is_absolute_path(text) or text.startswith("~"):
            return text
        try:
            path = Path(os.path.relpath(text, out)).as_posix()
        except ValueError:  # on another drive, to which no relative path leads
            return text
        path = path if path.startswith("../") else f"./{path}"
        paths.add(path)
        return path

    stored = map_texts(content, relative)
    write_atomically(out / "sweep.json", _as_json({"format": FORMAT, **stored, "paths": sorted(paths)}))


def store_table(out: Path, text: str, ids: list[str]) -> None:
    """An earlier table is kept if it was edited, or has runs that this one lacks."""
    with staging(out) as new:
        write_sealed(new / "results.csv", text, ids)
        with alone_in(out):
            install(new, out)


def run_ids(out: Path) -> list[str]:
    return sorted(folder.name for folder in (out / "runs").glob("*-*") if folder.is_dir())


def store(out: Path, id: str, outcome: Outcome, **record: Any) -> None:
    """A run's folder arrives whole. A failure leaves what an earlier attempt made."""
    runs = out / "runs"
    if outcome.error is None:
        record = with_names(record) | {"files": sorted(outcome.files)}
        write_folder(runs, id, {**outcome.files, "run.json": _as_json(record)})
    for name in _FAILURE_FILES:
        (runs / id / name).unlink(missing_ok=True)
    if outcome.error is not None:
        for name, content in {**outcome.files, "error.txt": f"{outcome.error}\n".encode()}.items():
            write_atomically(runs / id / name, content)


def finished_run(out: Path, id: str) -> FinishedRun | None:
    """None unless the run's results can be read."""
    folder = out / "runs" / id
    with suppress(OSError, ValueError, KeyError, TypeError):
        return FinishedRun(_record_in(folder)["code"], read_results(folder))
    return None


def error_of(out: Path, id: str) -> str | None:
    path = out / "runs" / id / "error.txt"
    return " ".join(path.read_text(encoding="utf-8").splitlines()) if path.is_file() else None


def store_plot(out: Path, metric: str, files: dict[str, bytes]) -> None:
    drawn = _drawn_in(out)
    for kind, content in files.items():
        path = _plot_path(out, metric, kind)
        write_atomically(path, content)
        drawn[path.name] = sha256_of(path)
    write_atomically(out / _DRAWN, _as_json(drawn))


def remove_plots(out: Path) -> None:
    """They show an earlier table. If a file named after a stored metric is not as we drew it, all move aside."""
    finished = filter(None, (finished_run(out, id) for id in run_ids(out)))
    metrics = {name for run in finished for name in run.results["metrics"]}
    paths = [_plot_path(out, metric, kind) for metric in metrics for kind in ("png", "pdf")]
    drawn = _drawn_in(out)
    if any(path.is_file() and sha256_of(path) != drawn.get(path.name) for path in paths):
        with staging(out) as nothing, alone_in(out):
            install(nothing, out, also_aside=["plots"])
    for path in paths:
        path.unlink(missing_ok=True)


def _drawn_in(out: Path) -> dict[str, str]:
    return json.loads((out / _DRAWN).read_text(encoding="utf-8")) if (out / _DRAWN).is_file() else {}


def _plot_path(out: Path, metric: str, kind: str) -> Path:
    return out / "plots" / re.sub(r"[^\w.+-]", "_", f"{metric}.{kind}")


def _record_in(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "run.json").read_text(encoding="utf-8"))


def _as_json(content: dict[str, Any]) -> bytes:
    return (json.dumps(content, indent=1, ensure_ascii=False, default=str) + "\n").encode()
