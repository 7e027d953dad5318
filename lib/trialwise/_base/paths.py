"""Where shipped files are read from, and where caches are written."""

import os
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

PACKAGE = Path(__file__).resolve().parents[1]
_PACKED = PACKAGE / "_shipped"

# A wheel carries the notebooks and data/ inside the package; a checkout has them at its root.
CHECKOUT = None if _PACKED.is_dir() else PACKAGE.parents[1]
NOTEBOOKS = (CHECKOUT or _PACKED) / "notebooks"
DATA = (CHECKOUT or _PACKED) / "data"

_LEAST_FREE_BYTES = 50e6  # numba ends the run if it cannot save what it has compiled


def paper_packages() -> list[str]:
    """The names of the packages beside the notebooks, which hold each paper's figures and paper-only steps."""
    return sorted(file.parent.name for file in NOTEBOOKS.glob("*/__init__.py"))


def paper_files() -> list[Path]:
    """All that those packages hold."""
    paths = [path for package in paper_packages() for path in sorted((NOTEBOOKS / package).rglob("*"))]
    return [path for path in paths if path.is_file() and not {"__pycache__", ".ipynb_checkpoints"} & set(path.parts)]


def cache_dir() -> Path:
    chosen = os.environ.get("TRIALWISE_CACHE")
    return Path(chosen).expanduser().resolve() if chosen else user_cache_path("trialwise")


def kernels_dir() -> Path:
    return cache_dir() / "numba"


def can_cache_in(folder: Path) -> bool:
    """Make the folder. If it is read-only or its disk is full, say so."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        _warn_of_unwritable_cache(str(folder), error.strerror)
        return False
    if shutil.disk_usage(folder).free < _LEAST_FREE_BYTES:
        _warn_of_unwritable_cache(str(folder), "No space left on device")
        return False
    return True


@cache  # so that it is said once
def _warn_of_unwritable_cache(folder: str, reason: str | None) -> None:
    print(
        f"Nothing can be cached in {folder} ({reason}). The results are the same, but the next run will be as slow. "
        "Free some space with `trialwise cache --clear`, or set TRIALWISE_CACHE to another folder.",
        file=sys.stderr,
    )


def figures_dir() -> Path:
    return (CHECKOUT or Path.cwd()) / "figures"


def figures_beside(notebook_folder: Path) -> Path:
    """Only the clone's own notebooks write into the clone's figures/."""
    return figures_dir() if notebook_folder.resolve() == NOTEBOOKS else notebook_folder / "figures"


def shortened(path: Path) -> str:
    """The path as a person would type it from the working folder."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def from_here(path: Path) -> str:
    """Relative to the working folder even from outside it, so that a stored notebook names no home folder."""
    try:
        return os.path.relpath(path)
    except ValueError:  # on another drive
        return str(path)
