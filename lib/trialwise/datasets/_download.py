"""Downloading: pooch checks and stores each file, and urllib3 retries each request."""

import sys
from functools import partial
from pathlib import Path
from time import sleep
from urllib.parse import urlsplit

import pooch
import requests
from requests.adapters import HTTPAdapter
from urllib3 import BaseHTTPResponse, Retry

from trialwise._base.parallel import progress
from trialwise.datasets._registry import Dataset

_CONNECT_S = 4
_SILENCE_S = 20  # after which a transfer counts as stalled
_LONGEST_WAIT_S = 300
_RESTARTS = 3  # of a transfer that breaks off, or arrives with the wrong hash


class _HostLostError(Exception):
    """Asking this host for anything else would only take time."""


class _ServerError(Exception):
    """The host keeps failing on this data set, but may have the others."""


class _RefusedError(Exception):
    """The host answers, but not with this file."""


class _PoliteRetry(Retry):
    """Waits as long as the host asks, and says so. A host that asks for too long is left alone."""

    RETRY_AFTER_STATUS_CODES = frozenset({403, 429, 503})  # GitHub also throttles with 403

    def sleep_for_retry(self, response: BaseHTTPResponse) -> bool:
        wait_s = self.get_retry_after(response)
        if not wait_s:
            return False
        limiting = f"is limiting requests (HTTP {response.status})"
        if wait_s > _LONGEST_WAIT_S:
            raise _HostLostError(f"{limiting} for another {wait_s / 60:.0f} minutes")
        print(f"The host {limiting}. Trying again in {wait_s:.0f} s.", file=sys.stderr, flush=True)
        sleep(wait_s)
        return True


_RETRY = _PoliteRetry(
    total=6,
    connect=2,  # a machine without a network should not wait long to learn so
    other=2,
    backoff_factor=0.5,
    status_forcelist=(408, 429, 500, 502, 503, 504),
    raise_on_status=False,
)


def download(dataset: Dataset, files: list[str], folder: Path, lost_hosts: dict[str, str]) -> str | None:
    """Store each file in `folder` once it has arrived with the right hash. Returns why some could not be had, if so.

    `lost_hosts` says why each host was given up, and is added to. Raises `ValueError` if a hash stays wrong.
    """
    host = urlsplit(dataset.url).netloc
    if host in lost_hosts:
        return lost_hosts[host]
    addresses = {file: dataset.address(file) for file in files}
    store = pooch.Pooch(folder, base_url="", registry=dataset.files, urls=addresses, retry_if_failed=_RESTARTS)
    pooch.get_logger().setLevel("WARNING")  # it would announce every file

    trouble = None
    with requests.Session() as session:
        session.mount(dataset.url, HTTPAdapter(max_retries=_RETRY))
        for file in progress(files, f"Fetching {folder.name}"):
            try:
                (folder / file).parent.mkdir(parents=True, exist_ok=True)  # pooch's own fails in parallel runs
                store.fetch(file, downloader=partial(_receive, session))
            except _RefusedError as error:  # the other files may still be there
                trouble = f"the download failed: {host} {error}"
            except _ServerError as error:
                return f"the download failed: {host} {error}"
            except _HostLostError as error:
                lost_hosts[host] = f"the download failed: {host} {error}"
                return lost_hosts[host]
            except requests.RequestException:
                return f"the download failed: {host} kept breaking the transfer off"
            except OSError as error:
                return (
                    f"the download could not be stored in {folder} ({error.strerror or error}). "
                    "Free some space with `trialwise cache --clear`, or set TRIALWISE_CACHE to another folder"
                )
            except ValueError:
                raise ValueError(f"{addresses[file]} gave a file with the wrong SHA-256. It was discarded.") from None
    return trouble


def _receive(session: requests.Session, url: str, partial_file: str, _store: pooch.Pooch) -> None:
    """A downloader for pooch, which starts again if the body breaks off, but not after one of our own errors."""
    try:
        reply = session.get(url, stream=True, timeout=(_CONNECT_S, _SILENCE_S))
    except requests.RequestException as error:
        raise _HostLostError(f"could not be reached ({type(error).__name__})") from None
    with reply:
        if reply.status_code == 429 or (not reply.ok and "Retry-After" in reply.headers):
            raise _HostLostError(f"is limiting requests (HTTP {reply.status_code})")
        if reply.status_code in _RETRY.status_forcelist:
            raise _ServerError(f"kept answering HTTP {reply.status_code}")
        if not reply.ok:
            raise _RefusedError(f"answered HTTP {reply.status_code}")
        Path(partial_file).unlink()  # pooch made it for its owner alone, and labs share their data
        Path(partial_file).write_bytes(reply.content)
