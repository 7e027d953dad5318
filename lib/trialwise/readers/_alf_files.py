"""Finding the files of an ALF session: `collection/#revision#/_namespace_object.attribute.extension`.

A revision holds only the files that changed. As in ONE, the client that downloads them, each file is taken from
the last revision that has it, in alphabetical order.
"""

import re
from itertools import product
from pathlib import Path

from trialwise.readers._cells import natural_key
from trialwise.readers._request import ReadError

_REVISION = "#*#"


def sortings_in(folder: Path) -> list[Path]:
    """The collections that have spikes. `folder` may be one of them, a probe, a session or its alf folder."""
    sortings = set()
    for alf, below, revision in product(("", "alf/"), ("", "*/", "*/*/"), ("", f"{_REVISION}/")):
        for file in folder.glob(f"{alf}{below}{revision}*spikes.times.*npy"):
            is_revised = revision_of(file) and file.parent != folder
            sortings.add(file.parent.parent if is_revised else file.parent)
    return sorted(sortings, key=lambda sorting: natural_key(str(sorting)))


def revision_of(file: Path) -> str:
    """Empty for a file that was never revised, so that it sorts first."""
    return file.parent.name.strip("#") if file.parent.match(_REVISION) else ""


def attributes(collection: Path, name: str) -> dict[str, Path]:
    """The current file of each attribute of an object. If `collection` is a revision, later ones are passed over."""
    last = None
    if collection.match(_REVISION):
        collection, last = collection.parent, collection
    revisions = sorted(collection.glob(f"{_REVISION}/"), key=lambda revision: revision.name.strip("#"))
    if last:
        revisions = revisions[: revisions.index(last) + 1]
    files: dict[str, Path] = {}
    for folder in (collection, *revisions):
        files |= _attributes_in(folder, name)
    return files


def _attributes_in(folder: Path, name: str) -> dict[str, Path]:
    """A file's name may start with a namespace, as in _ibl_trials, and may have an ID before its suffix."""
    pattern = re.compile(rf"(?:_[^\W_]+_)?{name}\.(\w+)\.(?:.*\.)?(?:npy|pqt|parquet|csv|tsv)")
    files: dict[str, Path] = {}
    for file in sorted(folder.iterdir()):
        match = pattern.fullmatch(file.name)
        if not match:
            continue
        attribute = match[1]
        if attribute in files and attribute in ("times", "clusters"):
            raise ReadError(f"{folder.name} has both {files[attribute].name} and {file.name}. Move one away.")
        files[attribute] = file
    return files
