"""`trialwise run`: one notebook on a user's recording, into a folder that may hold the user's own files."""

import json
import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from trialwise._files import write_atomically
from trialwise._paths import shortened
from trialwise.reproduce._execute import execute
from trialwise.reproduce._results import publish, read_results


def run_into(
    name: str,
    parameters: Mapping[str, Any],
    out: Path,
    *,
    quiet: bool = False,
    unwanted: Callable[[], bool] = lambda: False,
) -> Path:
    """Run in a fresh folder inside `out`, and move the outputs to OUT/NAME unless one would replace a user's file.

    Returns the folder that holds NAME.
    """
    if out.exists() and not out.is_dir():
        raise ValueError(f"{shortened(out)} is a file, so it cannot be the output folder")
    out.mkdir(parents=True, exist_ok=True)
    fresh = Path(tempfile.mkdtemp(prefix="run-", dir=out))
    try:
        fresh.chmod(out.stat().st_mode & 0o7777 | 0o700)
        execute(name, parameters, fresh, quiet=quiet, unwanted=unwanted)
    finally:
        with suppress(OSError):
            fresh.rmdir()  # only if the run left nothing to look at
    files = {file.name: file.read_bytes() for file in (fresh / name).iterdir()}
    if clashes := _not_ours(out / name, list(files)):
        print(f"{shortened(clashes[0])} was not written by trialwise and is kept, so this run has a folder of its own.")
        return fresh
    results, notebook = json.loads(files.pop("results.json")), files.pop(f"{name}.ipynb")
    publish(out / name, results, files)
    write_atomically(out / name / f"{name}.ipynb", notebook.replace(f'/{fresh.name}\\"'.encode(), b'\\"'))
    shutil.rmtree(fresh)
    return out


def _not_ours(folder: Path, names: list[str]) -> list[Path]:
    if folder.exists() and not folder.is_dir():
        return [folder]
    ours: list[str] = []
    with suppress(OSError, ValueError):
        ours = [*read_results(folder).get("files", []), "results.json", f"{folder.name}.ipynb"]
    return [folder / name for name in sorted(names) if name not in ours and (folder / name).exists()]
