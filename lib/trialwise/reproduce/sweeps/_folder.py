"""A sweep's folder on disk. docs/sweeps.md describes the format, which later releases must keep reading."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from trialwise._files import write_atomically
from trialwise.reproduce._results import read_results, read_versioned

FORMAT = 1
_MANIFEST_KEYS = ("notebook", "grid", "parameters", "metrics", "runs")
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


def check_free_for(out: Path, notebook: str) -> None:
    """Refuse a folder in which a sweep of this notebook would overwrite something else."""
    if (out / "sweep.json").exists():
        earlier = read_manifest(out)["notebook"]
        if Path(earlier).stem != Path(notebook).stem:
            raise ValueError(f"{out} holds a sweep of {earlier}: choose another --out")
    elif out.is_file():
        raise ValueError(f"{out} is a file, not a folder: choose another --out")
    elif taken := [name for name in ("results.csv", "plots", "runs") if (out / name).exists()]:
        raise ValueError(f"{out} is not a sweep's folder, and already holds {taken[0]}: choose another --out")


def write_manifest(out: Path, **content: Any) -> None:
    _write_json(out / "sweep.json", {"format": FORMAT, **content})


def run_ids(out: Path) -> list[str]:
    return sorted(folder.name for folder in (out / "runs").glob("*-*") if folder.is_dir())


def store(out: Path, id: str, outcome: Outcome, **record: Any) -> None:
    """run.json is written last, so a run that is cut short while it is stored counts as missing."""
    folder = out / "runs" / id
    earlier: list[str] = []
    if outcome.error is None:
        with suppress(OSError, ValueError, KeyError):
            earlier = _record_in(folder)["files"]
        (folder / "run.json").unlink(missing_ok=True)
    for name in [*earlier, *_FAILURE_FILES]:
        if (folder / name).resolve().is_relative_to(folder.resolve()):
            (folder / name).unlink(missing_ok=True)
    for name, content in outcome.files.items():
        write_atomically(folder / name, content)
    if outcome.error is None:
        _write_json(folder / "run.json", record | {"files": sorted(outcome.files)})
    else:
        write_atomically(folder / "error.txt", outcome.error + "\n")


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
    for kind, content in files.items():
        write_atomically(_plot_path(out, metric, kind), content)


def remove_plots(out: Path) -> None:
    """They show an earlier table. Only files named after a stored metric go."""
    finished = filter(None, (finished_run(out, id) for id in run_ids(out)))
    for metric in {name for run in finished for name in run.results["metrics"]}:
        for kind in ("png", "pdf"):
            _plot_path(out, metric, kind).unlink(missing_ok=True)


def _plot_path(out: Path, metric: str, kind: str) -> Path:
    return out / "plots" / re.sub(r"[^\w.+-]", "_", f"{metric}.{kind}")


def _record_in(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "run.json").read_text(encoding="utf-8"))


def _write_json(path: Path, content: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(content, indent=1, ensure_ascii=False, default=str) + "\n")
