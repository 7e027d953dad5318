"""Finding, downloading and checking the files of a data set."""

import os
import tomllib
import warnings
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from urllib.parse import quote

from trialwise._files import sha256_of
from trialwise._parallel import progress
from trialwise._paths import DATA, cache_dir

_TIMEOUT_S = (4, 20)  # to connect, and between two chunks


class DataUnavailableError(OSError):
    """A recording is not on this machine and could not be downloaded."""


@dataclass(frozen=True)
class Dataset:
    label: str
    url: str
    files: dict[str, str]  # relative path -> SHA-256
    folders: dict[str, str] = field(default_factory=dict)  # a top folder of ours -> its path below `url`

    def address(self, file: str) -> str:
        top, slash, rest = file.partition("/")
        return self.url + quote(self.folders.get(top, top) + slash + rest)


@cache
def registry() -> dict[str, Dataset]:
    entries = tomllib.loads((DATA / "registry.toml").read_text(encoding="utf-8"))
    return {name: Dataset(**entry) for name, entry in entries.items()}


def fetch(name: str, *, download: bool = True) -> dict[str, Path]:
    """The checked local path of each file of a data set, downloading what is missing.

    Raises `DataUnavailableError` if a file cannot be had, and `ValueError` if its hash is wrong.
    """
    if name not in registry():
        raise ValueError(f"there is no data set {name!r}; there are {', '.join(registry())}")
    files = progress(registry()[name].files, f"Fetching {name}")
    return {file: _local_copy(name, file) or _download(name, file, download) for file in files}


def _local_copy(name: str, file: str) -> Path | None:
    given = os.environ.get("TRIALWISE_DATA")
    for folder in [*([Path(given).expanduser()] if given else []), cache_dir() / "data"]:
        path = folder / name / file
        if path.is_file():
            if sha256_of(path) != registry()[name].files[file]:
                raise ValueError(f"{path} has the wrong SHA-256. Replace it, or remove it and run `trialwise data`.")
            return path
    return None


def _download(name: str, file: str, allowed: bool) -> Path:
    def unavailable(reason: str) -> DataUnavailableError:
        return DataUnavailableError(
            f"{name}/{file} is not on this machine, and {reason}. Run `trialwise data` with a network "
            f"connection, or set TRIALWISE_DATA to a folder that holds {name}/."
        )

    if os.environ.get("TRIALWISE_OFFLINE", "") not in ("", "0"):
        raise unavailable("TRIALWISE_OFFLINE forbids downloads")
    if not allowed:
        raise unavailable("no download was tried")
    with warnings.catch_warnings(action="ignore"):  # in a notebook it asks for widgets that we do not use
        import pooch
    dataset, path = registry()[name], cache_dir() / "data" / name / file
    url = dataset.address(file)
    pooch.get_logger().setLevel("WARNING")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_S)
        pooch.retrieve(url, dataset.files[file], path.name, path.parent, downloader=downloader)
    except OSError as error:  # includes every network error of requests
        raise unavailable(f"its download failed ({type(error).__name__})") from error
    except ValueError as error:
        raise ValueError(f"{url} gave a file with the wrong SHA-256, which was discarded.") from error
    return path
