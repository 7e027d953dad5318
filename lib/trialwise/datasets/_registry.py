"""Finding, downloading and checking the files of a data set."""

import importlib
import json
import os
import tomllib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from urllib.parse import quote

from trialwise._base.files import sha256_of
from trialwise._base.paths import DATA, cache_dir

GIVEN_UP = "_TRIALWISE_GIVEN_UP"  # by which a build tells its notebooks which data sets it could not get, and why


class DataUnavailableError(OSError):
    """A recording is not on this machine and could not be downloaded."""

    reason = ""


@dataclass(frozen=True)
class Dataset:
    """An entry of data/registry.toml. `label` is stamped on figures, and `url` is pinned to a commit."""

    label: str
    url: str
    files: dict[str, str]  # relative path -> SHA-256
    folders: dict[str, str] = field(default_factory=dict)  # a top folder of ours -> its path below `url`

    def address(self, file: str) -> str:
        """Where one of `files` is downloaded from."""
        top, slash, rest = file.partition("/")
        return self.url + quote(self.folders.get(top, top) + slash + rest)


@cache
def registry() -> dict[str, Dataset]:
    """Every public data set, by its name."""
    entries = tomllib.loads((DATA / "registry.toml").read_text(encoding="utf-8"))
    return {name: Dataset(**entry) for name, entry in entries.items()}


def fetch(name: str, *, download: bool = True) -> dict[str, Path]:
    """The checked local path of each file of a data set, downloading what is missing.

    Files are looked for in the folder `TRIALWISE_DATA`, and then in the cache, which is where downloads go.

    Parameters
    ----------
    name : str
        A data set of data/registry.toml, such as "macaque-reaching".
    download : bool
        Whether missing files may be downloaded. `TRIALWISE_OFFLINE=1` forbids it too.

    Returns
    -------
    dict of str to Path
        Each file's place on this machine, by its path within the data set.

    Raises
    ------
    DataUnavailableError
        If a file cannot be had.
    ValueError
        If a file has the wrong SHA-256.
    """
    return _fetch(name, allowed=download, lost_hosts={})


def fetch_each(names: Iterable[str]) -> Iterator[tuple[str, dict[str, Path] | Exception]]:
    """What `fetch` gives or raises for each. A host that has proved to be out of reach is not waited for again."""
    lost_hosts: dict[str, str] = {}
    for name in names:
        try:
            yield name, _fetch(name, allowed=True, lost_hosts=lost_hosts)
        except (OSError, ValueError) as error:
            yield name, error


def _fetch(name: str, allowed: bool, lost_hosts: dict[str, str]) -> dict[str, Path]:
    if name not in registry():
        raise ValueError(f"there is no data set {name!r}; there are {', '.join(registry())}")
    folder = cache_dir() / "data" / name
    local = {file: _local_copy(name, file) for file in registry()[name].files}
    missing = [file for file, path in local.items() if path is None]
    if missing:
        reason = _why_not_download(name, allowed) or _download(name, missing, folder, lost_hosts)
        still_missing = [file for file in missing if not (folder / file).is_file()]
        if reason:
            raise _unavailable(name, still_missing or missing, reason)
    return {file: path or folder / file for file, path in local.items()}


def _unavailable(name: str, files: list[str], reason: str) -> DataUnavailableError:
    what = f"{name}/{files[0]} is" if len(files) == 1 else f"{len(files)} files of {name} are"
    error = DataUnavailableError(
        f"{what} not on this machine, and {reason}. Run `trialwise data` with a network "
        f"connection, or set TRIALWISE_DATA to a folder that holds {name}/."
    )
    error.reason = reason
    return error


def _local_copy(name: str, file: str) -> Path | None:
    given = os.environ.get("TRIALWISE_DATA")
    for folder in [*([Path(given).expanduser()] if given else []), cache_dir() / "data"]:
        path = folder / name / file
        if path.is_file():
            if sha256_of(path) != registry()[name].files[file]:
                raise ValueError(f"{path} has the wrong SHA-256. Replace it, or remove it and run `trialwise data`.")
            return path
    return None


def _why_not_download(name: str, allowed: bool) -> str | None:
    if os.environ.get("TRIALWISE_OFFLINE", "") not in ("", "0"):
        return "TRIALWISE_OFFLINE forbids downloads"
    return json.loads(os.environ.get(GIVEN_UP, "{}")).get(name) if allowed else "no download was tried"


def _download(name: str, files: list[str], folder: Path, lost_hosts: dict[str, str]) -> str | None:
    """Returns why it failed, if it did."""
    # By name, so that the step cache does not count the downloader as part of every analysis.
    return importlib.import_module("trialwise.datasets._download").download(registry()[name], files, folder, lost_hosts)
