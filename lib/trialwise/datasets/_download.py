"""Downloading a data set's missing files by the way that takes the fewest requests, and then by the other."""

import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

from trialwise._base.files import write_atomically
from trialwise._base.parallel import progress
from trialwise.datasets._git import commit_behind, files_by_git
from trialwise.datasets._http import files_by_http
from trialwise.datasets._registry import Dataset
from trialwise.datasets._retry import TransferError

_REQUESTS_BY_GIT = 5  # at the least
_ROUNDS = 3  # of a file that arrives with the wrong hash, as one that was cut short can


def download(dataset: Dataset, files: list[str], folder: Path, lost_hosts: dict[str, str]) -> str | None:
    """Store each file once it has arrived with the right hash. Returns why some could not be had, if so.

    Raises `ValueError` if a plain request keeps giving the wrong hash.
    """
    missing, commit = list(files), commit_behind(dataset.url)

    def by_git() -> Iterator[tuple[str, bytes]]:
        if commit:
            yield from files_by_git(commit, {file: dataset.path_below_url(file) for file in missing}, lost_hosts)

    def by_http() -> Iterator[tuple[str, bytes]]:
        for _ in range(_ROUNDS):
            yield from files_by_http({file: dataset.address(file) for file in missing}, lost_hosts)
        if missing:
            raise ValueError(f"{dataset.address(missing[0])} gave a file with the wrong SHA-256, which was discarded.")

    reasons = []
    with progress(None, f"Fetching {folder.name}", len(files)) as bar:
        for way in (by_git, by_http) if len(files) > _REQUESTS_BY_GIT else (by_http, by_git):
            try:
                for file, content in way():
                    if hashlib.sha256(content).hexdigest() == dataset.files[file]:
                        if trouble := _store(folder / file, content):
                            return trouble
                        missing.remove(file)
                        bar.update()
            except (TransferError, OSError) as error:  # the latter if git cannot start, or has no room to work
                reasons.append(str(error))
            if not missing:
                return None
    return f"the download failed: {'; '.join(dict.fromkeys(reasons))}"


def _store(path: Path, content: bytes) -> str | None:
    try:
        write_atomically(path, content)
    except OSError as error:
        return (
            f"the download could not be stored in {path.parent} ({os.strerror(error.errno or 0)}). "
            "Free some space with `trialwise cache --clear`, or set TRIALWISE_CACHE to another folder"
        )
    return None
