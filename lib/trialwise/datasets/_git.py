"""Many files of one commit in a few requests: a blobless fetch of the commit, and then only the blobs wanted.

Nothing is checked out, so no setting of the user's (line ends, filters, hooks) can touch the bytes.
"""

import io
import os
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from urllib.parse import unquote

from trialwise._processes import end_with_descendants
from trialwise.datasets import _retry
from trialwise.datasets._retry import TransferError, error_for, persistently

_BATCH = 64  # files to a transfer, which is the most that a broken connection can cost
_POLL_S = 0.2
_ABOUT_ANOTHER_REPOSITORY = re.compile(r"GIT_(DIR|WORK_TREE|COMMON_DIR|INDEX_FILE|NAMESPACE|.*OBJECT_DIRECTOR.*)")
_VARIABLES = {
    "GIT_TERMINAL_PROMPT": "0",  # nobody is asked for a password
    "GIT_ASKPASS": "",
    "GIT_ALLOW_PROTOCOL": "https:http:git:file",
    "GIT_TRACE_CURL": "1",  # the only way to see a reply's status and Retry-After
    "GIT_TRACE_CURL_NO_DATA": "1",
    "LC_ALL": "C",
}
_SETTINGS = ("protocol.version=2", "credential.helper=", "gc.auto=0", "maintenance.auto=false")
_FETCH = ("fetch", "--progress", "--no-tags", "--no-recurse-submodules", "--filter=blob:none")


@dataclass(frozen=True)
class Commit:
    repository: str
    id: str
    folder: str


def commit_behind(url: str) -> Commit | None:
    """For an address of the form HOST/OWNER/REPOSITORY/COMMIT/FOLDER, if git is installed."""
    found = re.fullmatch(r"(https?://[^/]+/[^/]+/[^/]+)/([0-9a-f]{40})/(.*)", url)
    if not (found and shutil.which("git")):
        return None
    repository = found[1].replace("://raw.githubusercontent.com/", "://github.com/")
    return Commit(f"{repository}.git", found[2], unquote(found[3]))


def files_by_git(commit: Commit, paths: dict[str, str], lost_hosts: dict[str, str]) -> Iterator[tuple[str, bytes]]:
    """Each file, given with its path below the commit's folder, and its content. Any that is not there is left out."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        git = partial(_git, Path(scratch))
        git("init", "--bare", "--template=", ".")
        git("config", "remote.origin.url", commit.repository)
        persistently(partial(git, *_FETCH, "--depth=1", "origin", commit.id), commit.repository, lost_hosts)
        entries = (line.partition(b"\t") for line in git("ls-tree", "-r", "-z", commit.id).split(b"\0") if line)
        ids = {path.decode(errors="replace"): about.split()[2].decode() for about, _, path in entries}
        wanted = [(file, ids[commit.folder + path]) for file, path in paths.items() if commit.folder + path in ids]
        for start in range(0, len(wanted), _BATCH):
            files, blobs = zip(*wanted[start : start + _BATCH], strict=True)
            fetch = partial(git, "-c", "fetch.negotiationAlgorithm=noop", *_FETCH, "origin", *dict.fromkeys(blobs))
            persistently(fetch, commit.repository, lost_hosts)
            stream = io.BytesIO(git("cat-file", "--batch", given="".join(f"{blob}\n" for blob in blobs)))
            for file in files:
                about = stream.readline().split()
                if about[1:2] == [b"blob"]:
                    yield file, stream.read(int(about[2]) + 1)[:-1]


def _git(folder: Path, *arguments: str, given: str = "") -> bytes:
    """What git prints. It has no time-out that covers every stall, so it is ended once it stops making progress."""
    variables = {key: value for key, value in os.environ.items() if not _ABOUT_ANOTHER_REPOSITORY.fullmatch(key)}
    command = ["git", "--git-dir=.", *(part for setting in _SETTINGS for part in ("-c", setting)), *arguments]
    source, output, log = (folder / name for name in ("given", "printed", "said"))
    source.write_bytes(given.encode())
    for lock in folder.glob("*.lock"):  # left by an attempt that was ended
        lock.unlink()
    with source.open("rb") as stdin, output.open("wb") as stdout, log.open("wb") as stderr:
        process = subprocess.Popen(
            command, cwd=folder, env=variables | _VARIABLES, stdin=stdin, stdout=stdout, stderr=stderr
        )
    try:
        finished = _wait_while_it_grows(process, folder)
    finally:
        if process.poll() is None:
            end_with_descendants(process.pid)
            process.wait()
    if finished and process.returncode == 0:
        return output.read_bytes()
    raise _error_in(log.read_text(encoding="utf-8", errors="replace"), stalled=not finished)


def _wait_while_it_grows(process: subprocess.Popen[bytes], folder: Path) -> bool:
    size, grown = -1, time.monotonic()
    while time.monotonic() - grown < _retry.SILENCE_S:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_S)
            return True
        with suppress(OSError):  # a file was renamed meanwhile
            if size != (size := sum(file.stat().st_size for file in folder.rglob("*"))):
                grown = time.monotonic()
    return False


def _error_in(log: str, *, stalled: bool) -> TransferError:
    _, replied, reply = log.rpartition("Recv header: HTTP/")
    status = re.match(r"[\d.]+ (\d{3})", reply) if replied else None
    if status and int(status[1]) >= 400:
        retry_after = re.search(r"(?i)Recv header: retry-after: *(.+)", reply)
        return error_for(int(status[1]), retry_after[1].strip() if retry_after else None)
    if "Send header" in log and not re.search(r"not our ref|unadvertised object|No space left|dumb http", log):
        return TransferError("stalled", "stopped sending") if stalled else TransferError("passing", "broke off a fetch")
    if stalled or "unable to access" in log:
        return TransferError("unreachable", "could not be reached by git")
    said = re.findall(r"(?m)^(?:fatal|error): (.+)", log)
    return TransferError("refused", f"could not be used by git ({said[0] if said else 'it gave no reason'})")
